"""Order statistics of each pixel's neighbours."""

from functools import cache
from typing import NamedTuple

import numpy as np

from .jit import inline, step
from .planes import FAR
from .vector import LANES, Pointer, Vector, absolute, maximum, minimum, splat, where


class Window(NamedTuple):
    """A square of neighbours, without its centre."""

    radius: int
    size: int
    network: np.ndarray
    """The pairs to compare and swap, in order, to sort them."""


@cache
def window(radius: int) -> Window:
    count = (2 * radius + 1) ** 2 - 1
    return Window(radius, count, np.array(_merge_exchange(count), np.uint64).reshape(-1))


def _merge_exchange(count: int) -> list[tuple[int, int]]:
    """Batcher's sorting network (Knuth, TAOCP volume 3, algorithm 5.2.2 M)."""
    pairs = []
    powers = [1 << k for k in reversed(range((count - 1).bit_length()))]
    for bit in powers:
        rounds = [(bit, 0)] + [(power - bit, bit) for power in powers if power > bit]
        for gap, wanted in rounds:
            pairs += [(i, i + gap) for i in range(count - gap) if i & bit == wanted]
    return pairs


@step
def sort_neighbours(y: Pointer, stride: int, around: Window, ranked: Pointer) -> None:
    """Put the neighbours of ``y[0]`` into `ranked`, in rising order.

    A missing (NaN) neighbour is stood in for by the one opposite, or else by the centre.
    """
    radius, centre, at = around.radius, y[0], 0
    for down in range(radius + 1):
        for right in range(-radius if down else 1, radius + 1):
            one, two = y[down * stride + right], y[-down * stride - right]
            two = where(two == two, two, where(one == one, one, centre))
            ranked[at], ranked[at + LANES] = where(one == one, one, two), two
            at += 2 * LANES
    network = around.network
    for pair in range(len(network) // 2):
        low = ranked + np.int64(network[2 * pair]) * LANES
        high = ranked + np.int64(network[2 * pair + 1]) * LANES
        one, two = low[0], high[0]
        low[0], high[0] = minimum(one, two), maximum(one, two)


@inline
def mean_of_nearest(ranked: Pointer, count: int, centre: Vector, rank: int) -> Vector:
    """The mean of the `rank` smallest differences between `centre` and the sorted values."""
    # The nearest values are consecutive, so exactly one lies at each position modulo `rank`.
    total = splat(0)
    for first in range(rank):
        nearest = splat(FAR)
        for at in range(first, count, rank):
            nearest = minimum(absolute(ranked[at * LANES] - centre), nearest)
        total += nearest
    return total / rank


@inline
def shortest_half(ranked: Pointer, count: int) -> Vector:
    """The narrowest range that holds half of the sorted values: a spread that edges don't swell."""
    width = splat(FAR)
    for at in range(count // 2 + 1):
        width = minimum(ranked[(at + count // 2 - 1) * LANES] - ranked[at * LANES], width)
    return width


@inline
def middle_pair(ranked: Pointer, count: int) -> tuple[Vector, Vector]:
    """The two middle values. The centre, clipped to them, is the median of the whole square."""
    return ranked[(count // 2 - 1) * LANES], ranked[count // 2 * LANES]
