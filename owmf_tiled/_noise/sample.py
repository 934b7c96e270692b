"""A bounded sample of an image, at positions that depend on its shape alone."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from .._pixels import Region, missing_pixels

_SIDE = 64
_PIXELS = 512 * 512
_MOST_PATCHES = 512
"""In one round."""
_MOST_ROUNDS = 32
_IN_A_BAND = 8
"""Patches that share their rows, so that a file of strips is decoded in few places."""


@dataclass(frozen=True)
class Planes:
    """An image whose axes end in (channel, row, column), and a way to read batches of regions."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Sequence[Region]], list[np.ndarray]]


def as_floats(patches: Sequence[np.ndarray], nodata: float | None) -> np.ndarray:
    """Patches as one float64 array (patch, channel, row, column), with NaN where missing."""
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.array([np.ma.getdata(patch) for patch in patches], np.float64)
    values[np.array([missing_pixels(patch, nodata) for patch in patches])] = np.nan
    return values.reshape(-1, *values.shape[-3:])


def varied(patches: np.ndarray) -> np.ndarray:
    """For each patch and channel of `as_floats`, whether it holds more than one value."""
    return np.fmin.reduce(patches, (2, 3)) < np.fmax.reduce(patches, (2, 3))


def _scattered(count: int) -> int:
    """A step that visits each of `count` places once, spreading the visits evenly."""
    step = round(count * (math.sqrt(5) - 1) / 2)
    while math.gcd(step, count) != 1:
        step += 1
    return step


def patch_regions(shape: tuple[int, ...]) -> Iterator[Region]:
    """Patches that cover the image, in an order in which any first few are a fair sample."""
    *stack, channels, height, width = shape
    tall, wide = min(_SIDE, height), min(_SIDE, width)
    rows, columns = -(-height // tall), -(-width // wide)
    bands = math.prod(stack) * rows
    band_step, column_step = _scattered(bands), _scattered(columns)
    for sweep in range(0, columns, _IN_A_BAND):
        for visit in range(bands):
            plane, row = divmod((bands // 2 + visit * band_step) % bands, rows)
            lead = [slice(int(i), int(i) + 1) for i in np.unravel_index(plane, stack)]
            top = min(row * tall, height - tall)
            for turn in range(sweep, min(sweep + _IN_A_BAND, columns)):
                column = (visit * _IN_A_BAND + turn) * column_step % columns
                left = min(column * wide, width - wide)
                yield (*lead, slice(0, channels), slice(top, top + tall), slice(left, left + wide))


def _patches_a_round(shape: tuple[int, ...]) -> int:
    return min(_PIXELS // math.prod(min(_SIDE, size) for size in shape[-2:]), _MOST_PATCHES)


def sample_rounds(planes: Planes, nodata: float | None) -> Iterator[np.ndarray]:
    """A bounded number of batches of patches, as `as_floats`."""
    regions, wanted = patch_regions(planes.shape), _patches_a_round(planes.shape)
    for _ in range(_MOST_ROUNDS):
        batch = sorted(islice(regions, wanted), key=lambda region: [s.start for s in region])
        if not batch:
            return
        yield as_floats(planes.read(batch), nodata)


def take_sample(planes: Planes, nodata: float | None, channels: Sequence[int]) -> list[np.ndarray]:
    """For each of `channels`, patches (patch, row, column) that aren't blank, as `as_floats`.

    Reading goes on, within a bound, until each has enough: a mosaic may be mostly empty.
    """
    tall, wide = (min(_SIDE, size) for size in planes.shape[-2:])
    wanted = _patches_a_round(planes.shape)
    found: list[list[np.ndarray]] = [[] for _ in channels]
    for patches in sample_rounds(planes, nodata):
        busy = varied(patches)
        for kept, channel in zip(found, channels, strict=True):
            kept.extend(patches[busy[:, channel], channel][: wanted - len(kept)])
        if all(2 * len(kept) > wanted for kept in found):
            break
    return [np.array(kept).reshape(-1, tall, wide) for kept in found]


def without_padding(patches: np.ndarray) -> np.ndarray:
    """`patches` with NaN for areas of one value far from all others: an undeclared nodata value."""
    for extreme in (np.nanmin, np.nanmax) if patches.size else ():
        there = patches == extreme(patches)
        rest = patches[np.isfinite(patches) & ~there]
        solid = there[:, 1:, 1:] & there[:, :-1, 1:] & there[:, 1:, :-1]
        if 2 * solid.sum() > there.sum() and len(np.unique(rest[:10_000])) > 16:
            low, high = np.quantile(rest / 2, [0.001, 0.999])
            if max(low - extreme(patches) / 2, extreme(patches) / 2 - high) > high - low:
                patches = np.where(there, np.nan, patches)
    return patches
