"""How long work reports on itself without printing."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]  # what is being done, steps done, steps in all


def no_progress(stage: str, done: int, total: int) -> None:
    """Progress that nobody watches."""
