"""Tuning a process that is smdr's own: a command, or a batch's worker. The Python API does none of this.

Importing the libraries takes longer than fitting a map, and a third of that goes on parts that smdr never uses.
"""

from __future__ import annotations

import atexit
import gc
import os
import sys
import warnings
from contextlib import suppress
from importlib import import_module, util

# SciPy touches these as it loads, and numba that.
UNUSED = ("numpy.f2py", "numpy.testing", "yaml")
M_TRIM_THRESHOLD = -1  # from malloc.h
M_MMAP_THRESHOLD = -3
LARGEST_KEPT_BYTES = 32 * 2**20  # the most that glibc allows


def tune_process() -> None:
    # No step has large matrices, and idle BLAS threads would compete with the solver's.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The heavy imports make many objects that never die. Sweeping them, then and at exit, is a tenth of a run.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    _keep_freed_memory()
    # The parsers remark on every quirk of a header. smdr reports those that matter itself.
    warnings.filterwarnings("ignore", module="nibabel|pydicom|highdicom|nitransforms")


def import_libraries() -> None:
    """Import numpy and nibabel without what they would bring in for nothing."""
    if "nibabel" in sys.modules or "pydicom" in sys.modules:
        return
    for name in UNUSED:
        _defer(name)
    # nibabel imports pydicom, if it is there, only to parse a rare NIfTI extension.
    sys.modules["pydicom"] = None  # type: ignore[assignment]
    try:
        import_module("nibabel")
    finally:
        del sys.modules["pydicom"]


def _keep_freed_memory() -> None:
    """Have glibc reuse large arrays' memory. Fetching it from the system anew each time is a sixth of a large fit."""
    import ctypes

    with suppress(OSError, AttributeError):  # another C library
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(M_MMAP_THRESHOLD, LARGEST_KEPT_BYTES)
        mallopt(M_TRIM_THRESHOLD, 8 * LARGEST_KEPT_BYTES)


def _defer(name: str) -> None:
    """Put a module in place that loads itself only when something in it is used."""
    spec = util.find_spec(name)
    if name in sys.modules or spec is None or spec.loader is None:
        return
    spec.loader = util.LazyLoader(spec.loader)
    module = util.module_from_spec(spec)
    sys.modules[name] = module
    spec.loader.exec_module(module)
    parent, _, child = name.rpartition(".")
    if parent:
        setattr(sys.modules[parent], child, module)
