"""How kernels are compiled and cached. A cache that is damaged, full or missing only costs the time to compile."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numba
from numba.core import caching, event
from numba.core.runtime import rtsys

Kernel = Callable[..., Any]
CACHE_BYTES = 1_000_000  # about what all the kernels take
_caches: list[Any] = []  # of every kernel; None for one that has none


class _ForgivingCache(caching.FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba's own method first imports all that compiling needs, which takes half a second.
        try:
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # a full disk, or an index that cannot be read
            super().save_overload(sig, data)


def kernel(**flags: Any) -> Callable[[Kernel], Kernel]:
    """`numba.njit`, cached on disk where a cache can be written, and compiled afresh where not."""

    def compile_lazily(function: Kernel) -> Kernel:
        compiled = numba.njit(nogil=True, error_model="numpy", **flags)(function)
        try:
            compiled._cache = _ForgivingCache(function)
            _caches.append(compiled._cache)
        except RuntimeError:  # numba found no folder that it can write to
            _caches.append(None)
        return compiled

    return compile_lazily


def can_cache() -> bool:
    """Tell whether what is compiled now can be kept for the next run."""
    if None in _caches:
        return False
    try:
        with tempfile.TemporaryFile(dir=_caches[0].cache_path) as trial:
            trial.write(bytes(CACHE_BYTES))
    except OSError:
        return False
    return True


@contextmanager
def on_compile(callback: Callable[[], None]) -> Iterator[None]:
    """Call back whenever one of these kernels has to be compiled because the cache does not hold it."""

    class Listener(event.Listener):
        def on_start(self, started: Any) -> None:
            if started.data["dispatcher"].py_func.__module__.startswith("smdr_cli"):
                callback()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
