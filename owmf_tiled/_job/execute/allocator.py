"""When glibc gives freed memory back to the system. Elsewhere, nothing here has any effect."""

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # as mallopt numbers them
_USUAL_MMAP_THRESHOLD = 128 * 2**10

_lock = threading.Lock()
_tasks = 0


def _call(name: str, *arguments: int) -> None:
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):
            getattr(ctypes.CDLL(None), name)(*arguments)


def release_freed_memory() -> None:
    """Give back the gaps in the heaps, which would add up over a long job."""
    _call("malloc_trim", 0)


@contextmanager
def reusing_freed_memory() -> Iterator[None]:
    """Set aside, while tasks run, Dask's setting that returns every freed array at once.

    Under it each tile's arrays are fresh pages, which cost a tenth of a worker's time.
    """
    global _tasks
    trim = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if not trim.isdecimal() or "MALLOC_MMAP_THRESHOLD_" in os.environ:
        yield
        return
    with _lock:
        _tasks += 1
        _set_thresholds(64 * 2**20, 16 * 2**20)
    try:
        yield
    finally:
        with _lock:
            _tasks -= 1
            if not _tasks:
                _set_thresholds(int(trim), _USUAL_MMAP_THRESHOLD)
                release_freed_memory()


def _set_thresholds(trim: int, mmap: int) -> None:
    _call("mallopt", _TRIM_THRESHOLD, trim)
    _call("mallopt", _MMAP_THRESHOLD, mmap)
