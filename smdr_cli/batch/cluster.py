"""The same work on a Dask cluster."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from smdr_cli.errors import InputError
from smdr_cli.workers import Died

CONNECT_SECONDS = 15


def on_cluster(address: str, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
    """As `workers.in_parallel`. Dask gives a dead worker's scan to another, a few times, before it fails."""
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            "--scheduler needs Dask. Install the cluster extra: in smdr's source folder, pip install '.[cluster]'"
        ) from error
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, and check the address."
        ) from error
    with client:
        # Bound in a closure, or Dask would take the task's dataclasses apart in search of futures.
        futures = {client.submit(_call(function, item), pure=False): index for index, item in enumerate(items)}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                yield futures[future], future.result()
            except distributed.KilledWorker:
                yield futures[future], Died("on each attempt")
            except Exception as error:
                yield futures[future], Died(f"or was lost: {type(error).__name__}: {error}")


def _call(function: Callable[[Any], Any], item: Any) -> Callable[[], Any]:
    def smdr_scan() -> Any:
        return function(item)

    return smdr_scan
