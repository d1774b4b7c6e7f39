"""Text for people: results on standard output, progress and warnings on standard error."""

from __future__ import annotations

import shutil
import sys
import textwrap
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import click

from smdr_cli.output.tables import printable
from smdr_cli.stats.progress import Progress, no_progress

COMPILING = "Compiling the solver for this machine. This takes a few seconds, on the first run only."
LOG_STEPS = 10  # lines that one long stage may add to a log


def say(text: str, err: bool = False, **style: Any) -> None:
    """One paragraph; wrapped for a terminal, and left whole for a log."""
    text = printable(text)
    if (sys.stderr if err else sys.stdout).isatty() and "\n" not in text:
        width = min(shutil.get_terminal_size().columns, 110)
        text = textwrap.fill(text, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)
    click.secho(text, err=err, **style)


def warn(code: str, message: str) -> None:
    say(f"WARNING ({code}): {message}", err=True, fg="yellow", bold=code == "no_activation")


@contextmanager
def showing_progress(quiet: bool, verbose: bool = False, compiles: bool = True) -> Iterator[Progress]:
    """A bar that redraws on a terminal, and lines that append in a log."""
    if quiet:
        yield no_progress
        return
    with ExitStack() as stack:
        show = stack.enter_context(_bar()) if sys.stderr.isatty() and not verbose else _lines(verbose)
        if compiles:
            from smdr_cli.stats.jit import on_compile

            unsaid = [COMPILING]
            stack.enter_context(on_compile(lambda: print(unsaid.pop(), file=sys.stderr) if unsaid else None))
        yield show


@contextmanager
def _bar() -> Iterator[Progress]:
    from rich import console, progress

    label = progress.TextColumn("{task.description}", markup=False)
    columns = (label, progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeElapsedColumn())
    with progress.Progress(*columns, console=console.Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Starting", total=None)
        yield lambda stage, done, total: bar.update(task, description=stage, completed=done, total=total)


def _lines(verbose: bool) -> Progress:
    started, shown = time.perf_counter(), set()

    def show(stage: str, done: int, total: int) -> None:
        now = time.perf_counter() - started
        # A stage gets one line, and more only once the command has become a long one.
        step = done * LOG_STEPS // max(total, 1) if verbose or now > 10 else 0
        if (stage, step) not in shown:
            shown.add((stage, step))
            line = f"{stage} ({done} of {total} done)" if step and total > LOG_STEPS else f"{stage}..."
            say(f"{now:6.2f} s  {line}" if verbose else line, err=True)

    return show
