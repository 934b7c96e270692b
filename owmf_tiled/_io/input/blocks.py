"""Putting a region together from the blocks of a regular grid."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from ..._pixels import Region

T = TypeVar("T")
R = TypeVar("R")
Index = tuple[int, ...]

_CONNECTIONS = 8


def extent(region: Region) -> tuple[int, ...]:
    """The shape of `region`."""
    return tuple(part.stop - part.start for part in region)


def each(function: Callable[[T], R], items: Iterable[T], *, remote: bool) -> list[R]:
    """`function` of every item, several at once where each waits for a server."""
    if not remote:
        return [function(item) for item in items]
    with ThreadPoolExecutor(_CONNECTIONS) as pool:
        return list(pool.map(function, items))


def assemble(
    region: Region,
    block: Sequence[int],
    dtype: np.dtype,
    fetch: Callable[[Index, Region], np.ndarray],
    *,
    masked: bool = False,
    remote: bool = False,
) -> np.ndarray:
    """A new array of `region`, from `fetch(index of a block, region within that block)`."""
    shape = extent(region)
    result = np.empty(shape, dtype)
    if masked:
        result = np.ma.MaskedArray(result, np.zeros(shape, bool))

    def fill(cuts: tuple[tuple[int, slice, slice], ...]) -> None:
        index, inside, outside = zip(*cuts, strict=True)
        result[outside] = fetch(index, inside)

    if result.size:
        each(fill, itertools.product(*map(_cuts, region, block)), remote=remote)
    return result


def _cuts(part: slice, step: int) -> list[tuple[int, slice, slice]]:
    """For each block that `part` touches: its index, and the overlap in it and in `part`."""
    cuts = []
    for index in range(part.start // step, (part.stop - 1) // step + 1):
        origin = index * step
        start, stop = max(part.start, origin), min(part.stop, origin + step)
        inside = slice(start - origin, stop - origin)
        cuts.append((index, inside, slice(start - part.start, stop - part.start)))
    return cuts
