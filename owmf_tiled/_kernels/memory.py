"""Aligned float32 arrays. Large ones are recycled, since fresh pages cost as much as a stage."""

import math
import threading
import weakref

import numpy as np

_KEPT = 2
LINE = 16
"""The floats in a cache line."""


def aligned(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line."""
    size = math.prod(shape)
    return _on_a_line(np.zeros(size + LINE, np.float32), size).reshape(shape)


def _on_a_line(memory: np.ndarray, size: int) -> np.ndarray:
    start = -memory.ctypes.data // 4 % LINE
    return memory[start : start + size]


class _Spares(threading.local):
    def __init__(self) -> None:
        self.free: list[memoryview] = []


_spares = _Spares()


def recycled(*shape: int) -> np.ndarray:
    """Like `aligned`, but it may hold what a kernel has left in it on this thread.

    Memory from anywhere else might hold denormal numbers, which are slow even in unused lanes.
    """
    size, free = math.prod(shape), _spares.free
    fitting = [i for i, spare in enumerate(free) if size <= len(spare) <= 1.5 * size]
    if fitting:
        memory = free.pop(fitting[-1])
    else:
        del free[:-_KEPT]  # So that tiles of many shapes don't add up.
        memory = aligned(size).data
    array = np.frombuffer(memory, np.float32, size)
    weakref.finalize(array, free.append, memory).atexit = False
    return array.reshape(shape)
