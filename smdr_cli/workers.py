"""Worker processes for batches and simulations.

Unlike the standard library's pools, a worker that dies takes only its own item with it, and no worker outlives
its parent, however that ends.
"""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing import connection, resource_tracker
from typing import Any


@dataclass(frozen=True)
class Died:
    """Stands in for the result of an item whose worker died."""

    how: str


def in_parallel(function: Callable[[Any], Any], items: Sequence[Any], jobs: int) -> Iterator[tuple[int, Any]]:
    """Each item's index and result, as they finish. Closing the iterator stops the workers at once."""
    waiting = deque(enumerate(items))
    processes: dict[Any, Any] = {}
    busy: dict[Any, int] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                pipe = next((idle for idle in processes if idle not in busy), None) or _start(function, processes)
                busy[pipe], item = waiting.popleft()
                with suppress(OSError):  # its death shows below
                    pipe.send(item)
            ready: list[Any] = connection.wait(list(busy))
            for pipe in ready:
                try:
                    result = pipe.recv()
                except (EOFError, OSError):
                    process = processes.pop(pipe)
                    process.join()
                    code = process.exitcode
                    result = Died(f"by signal {-code}" if code < 0 else f"with exit code {code}")
                yield busy.pop(pipe), result
    finally:
        for process in processes.values():
            process.kill()
        for process in processes.values():
            process.join()


def _start(function: Callable[[Any], Any], processes: dict[Any, Any]) -> Any:
    context = multiprocessing.get_context("spawn")  # a fork would inherit the state of thread pools
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(function, theirs), daemon=True)
    # Ctrl-C goes to the whole process group. The worker inherits this mask, and leaves it to its parent.
    resource_tracker.ensure_running()  # starting it would lift the mask
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        process.start()
        processes[ours] = process
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    theirs.close()
    return ours


def _serve(function: Callable[[Any], Any], pipe: Any) -> None:
    threading.Thread(target=_die_with_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError):
        while True:
            pipe.send(function(pipe.recv()))


def _die_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    os._exit(1)
