"""How kernels are compiled and cached."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba
from numba.core import event

Kernel = Callable[..., Any]


def kernel(**flags: Any) -> Callable[[Kernel], Kernel]:
    """`numba.njit`, cached on disk where a cache can be written and compiled afresh where not."""

    def compile_lazily(function: Kernel) -> Kernel:
        try:
            return numba.njit(cache=True, nogil=True, error_model="numpy", **flags)(function)
        except RuntimeError:  # numba found no writable folder
            return numba.njit(nogil=True, error_model="numpy", **flags)(function)

    return compile_lazily


@contextmanager
def on_compile(callback: Callable[[], None]) -> Iterator[None]:
    """Call back whenever a kernel has to be compiled because the cache does not hold it."""

    class Listener(event.Listener):
        def on_start(self, _: object) -> None:
            callback()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
