"""Worker processes for batches and simulations.

Unlike the standard library's pools, a worker that dies takes only its own item with it, and no worker outlives
its parent, however that ends.
"""

from __future__ import annotations

import gc
import math
import multiprocessing
import os
import pickle
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing import connection, resource_tracker
from pathlib import Path
from typing import Any

from smdr_cli.startup import import_libraries, tune_process

CGROUPS = Path("/sys/fs/cgroup")
OWN_CGROUPS = Path("/proc/self/cgroup")


@dataclass(frozen=True)
class Died:
    """Stands in for the result of an item whose worker died."""

    how: str


def usable_cores() -> int:
    """Count the cores that this process may use, within any quota that its container sets."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, math.ceil(min([cores, *_quotas()])))


def _quotas() -> Iterator[float]:
    """Yield, in cores, the CPU quota of this process's control group and of those above it, in either version."""
    groups = {Path("/")}
    with suppress(OSError):
        groups |= {Path(line.split(":", 2)[-1]) for line in OWN_CGROUPS.read_text("ascii", "replace").splitlines()}
    for group in {folder for own in groups for folder in (own, *own.parents)}:
        for top, names in (("", ["cpu.max"]), ("cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"])):
            with suppress(OSError, ValueError, ZeroDivisionError):  # no such file, or the word "max"
                folder = CGROUPS / top / group.relative_to("/")
                quota, period = map(int, " ".join((folder / name).read_text("ascii") for name in names).split())
                if quota > 0:
                    yield quota / period


def in_parallel(function: Callable[[Any], Any], items: Sequence[Any], jobs: int) -> Iterator[tuple[int, Any]]:
    """Yield each item's index and result, as they finish. Closing the iterator stops the workers at once."""
    waiting = deque(enumerate(items))
    processes: dict[Any, Any] = {}  # by the pipe that leads to each
    busy: dict[Any, int] = {}  # the index of the item that went down each pipe
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                idle = [pipe for pipe in processes if pipe not in busy]
                pipe = idle[0] if idle else _start(function, processes)
                index, item = waiting.popleft()
                busy[pipe] = index
                with suppress(OSError):  # the worker's death shows when its result is read
                    pipe.send(item)
            for pipe in connection.wait(list(busy)):
                result = _receive(pipe, processes)
                yield busy.pop(pipe), result
    finally:
        for process in processes.values():
            process.kill()
        for process in processes.values():
            process.join()


def _receive(pipe: Any, processes: dict[Any, Any]) -> Any:
    try:
        return pipe.recv()
    except (EOFError, OSError):
        process = processes.pop(pipe)
        process.join()
        code = process.exitcode
        return Died(f"by signal {-code}" if code < 0 else f"with exit code {code}")


def _start(function: Callable[[Any], Any], processes: dict[Any, Any]) -> Any:
    context = multiprocessing.get_context("spawn")  # a fork would inherit the state of thread pools
    ours, theirs = context.Pipe()
    # The function goes as bytes, so that the worker is tuned before it imports the function's module.
    process = context.Process(target=_serve, args=(pickle.dumps(function), theirs), daemon=True)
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


def _serve(pickled_function: bytes, pipe: Any) -> None:
    threading.Thread(target=_die_with_parent, daemon=True).start()
    tune_process()
    import_libraries()
    function = pickle.loads(pickled_function)
    with suppress(EOFError, ConnectionError):
        while True:
            pipe.send(function(pipe.recv()))
            gc.collect(0)  # collections are rare in a tuned process, and an item can leave large arrays in cycles


def _die_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    os._exit(1)
