"""The same work on a Dask cluster."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from smdr_cli.errors import InputError
from smdr_cli.stats.progress import Progress
from smdr_cli.workers import Died

CONNECT_SECONDS = 15
POLL_SECONDS = 0.02
COUNT_WORKERS_SECONDS = 2
NO_WORKERS = "The cluster has no workers. Waiting for some to join"


def connect(address: str) -> Any:
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            "--scheduler needs Dask. Install the cluster extra: in smdr's source folder, pip install '.[cluster]'"
        ) from error
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}. Check it, or start `dask scheduler`.") from error


def on_cluster(
    client: Any, function: Callable[[Any], Any], items: Sequence[Any], progress: Progress
) -> Iterator[tuple[int, Any]]:
    """Yield each item's index and result, as `workers.in_parallel` does.

    When a scan kills its workers, Dask blames every scan that they held. Those are run again, one at a time.
    """
    suspects = []
    for index, result in _run(client, function, dict(enumerate(items)), progress):
        if isinstance(result, Died):
            suspects.append(index)
        else:
            yield index, result
    for index in suspects:
        yield from _run(client, function, {index: items[index]}, progress)


def _run(
    client: Any, function: Callable[[Any], Any], items: dict[int, Any], progress: Progress
) -> Iterator[tuple[int, Any]]:
    import distributed

    try:
        futures = {client.submit(_call(function, item), pure=False): index for index, item in items.items()}
        finishing = distributed.as_completed(futures, loop=client.loop)
        while futures:
            _wait_for_one(client, finishing, lambda: progress(NO_WORKERS, len(items) - len(futures), len(items)))
            future = next(finishing)
            try:
                result = future.result()
            except distributed.KilledWorker:
                result = Died("on each attempt")
            yield futures.pop(future), result
    except Exception as error:  # scans report their own failures, so this is the cluster's
        raise InputError(
            f"The cluster was lost, or its scheduler or a worker lacks smdr ({type(error).__name__}). The scheduler "
            "and every worker need this version of smdr. Check them, and run the same command again."
        ) from error


def _wait_for_one(client: Any, finishing: Any, say_no_workers: Callable[[], None]) -> None:
    counted = time.monotonic()
    while not finishing.has_ready():
        time.sleep(POLL_SECONDS)
        if time.monotonic() - counted > COUNT_WORKERS_SECONDS:
            counted = time.monotonic()
            if not client.nthreads():
                say_no_workers()


def _call(function: Callable[[Any], Any], item: Any) -> Callable[[], Any]:
    """Wrap the call in a closure, or Dask would take the item's dataclasses apart in search of futures."""

    def smdr_scan() -> Any:
        return function(item)

    return smdr_scan
