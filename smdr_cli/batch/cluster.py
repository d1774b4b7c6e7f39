"""The same work on a Dask cluster."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from smdr_cli.errors import InputError
from smdr_cli.stats.progress import Progress
from smdr_cli.workers import Died

CONNECT_SECONDS = 15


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
    """As `workers.in_parallel`. Dask gives a dead worker's scan to another, a few times, before it fails."""
    import distributed

    if not client.nthreads():
        progress("Waiting for the cluster's workers", 0, len(items))
    futures = {client.submit(_call(function, item), pure=False): index for index, item in enumerate(items)}
    for future in distributed.as_completed(futures, loop=client.loop):
        try:
            result = future.result()
        except distributed.KilledWorker:
            result = Died("on each attempt")
        except Exception as error:  # scans report their own failures, so this is the cluster's
            raise InputError(
                f"The cluster was lost, or a worker lacks smdr ({type(error).__name__}). "
                "Check the scheduler and the workers, and run the same command again."
            ) from error
        yield futures[future], result


def _call(function: Callable[[Any], Any], item: Any) -> Callable[[], Any]:
    """A closure, or Dask would take the item's dataclasses apart in search of futures."""

    def smdr_scan() -> Any:
        return function(item)

    return smdr_scan
