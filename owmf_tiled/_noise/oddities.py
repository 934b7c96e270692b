"""Things in a sample that are not a scene under noise: padding, colour mosaics and class codes."""

from functools import reduce

import numpy as np

from .first.mixture import box_sum

PADDING_REACH = 8
_MOST_CLASSES = 64
_FADING = 0.4
"""Data fades into a value if its rim is off by less than this share of what lies just behind."""


def _solid(patches: np.ndarray) -> np.ndarray:
    """The pixels near the middle of a 6×6 square of one value."""
    same = (patches[:, 1:, 1:] == patches[:, :-1, 1:]) & (patches[:, 1:, 1:] == patches[:, 1:, :-1])
    return np.pad(box_sum(same, 2) == 25, [(0, 0), (1, 0), (1, 0)])


def find_padding(patches: np.ndarray) -> float | None:
    """The value of constant areas that end abruptly at noisy data, as around a stitched mosaic.

    Clipped noise, and zeros among few photons or between beads, fade into the data instead.
    """
    solid = _solid(patches)
    values, counts = np.unique(patches[solid], return_counts=True)
    if not len(values) or counts.max() < 0.005 * patches.size:
        return None
    value = float(values[counts.argmax()])
    there = patches == value
    rest = np.isfinite(patches) & ~there
    pairs = rest[:, 1:] & rest[:, :-1]
    if not pairs.any() or np.mean((patches[:, 1:] == patches[:, :-1])[pairs]) > 0.6:
        return None  # a drawing
    areas = box_sum((solid & there), 3) > 0
    shore = ~areas & (box_sum(areas, 4) > 0) & np.isfinite(patches)
    if not shore.any() or there[shore].mean() >= 0.25:
        return None
    rim = box_sum(there, 1) > 0
    outer, inner = (np.abs(patches[shore & rest & ring] - value) for ring in (rim, ~rim))
    fades = outer.size and inner.size and np.median(outer) < _FADING * np.median(inner)
    return None if fades else value


def _within(mask: np.ndarray, radius: int, combine: np.ufunc) -> np.ndarray:
    """Whether any, or all, of the square around each pixel is set. The result lacks the border."""
    for _ in range(2):
        length = mask.shape[-1] - 2 * radius
        mask = reduce(combine, (mask[..., k : k + length] for k in range(2 * radius + 1)))
        mask = mask.swapaxes(-1, -2)
    return mask


def padded_areas(equal: np.ndarray, radius: int = 1) -> np.ndarray:
    """Which of the pixels that `equal` the padding's value are padding, and not impulses.

    They have a like neighbour, and lie near a full square of this `radius`. The result lacks a
    border of `PADDING_REACH`.
    """
    near = _within(_within(equal, radius, np.logical_and), PADDING_REACH - radius, np.logical_or)
    rows, cols = near.shape[-2:]

    def moved(down: int, right: int) -> np.ndarray:
        return equal[..., PADDING_REACH + down :, PADDING_REACH + right :][..., :rows, :cols]

    return near & moved(0, 0) & (moved(0, 1) | moved(0, -1) | moved(1, 0) | moved(-1, 0))


def without_padding(patches: np.ndarray, value: float | None) -> np.ndarray:
    """`patches` with NaN where they are padded with `value`."""
    if value is None:
        return patches
    equal = np.pad(patches == value, [(0, 0), *[(PADDING_REACH,) * 2] * 2], "edge")
    return np.where(padded_areas(equal), np.nan, patches)


def without_fills(patches: np.ndarray) -> np.ndarray:
    """`patches` with NaN in constant areas that are neither the darkest nor the brightest."""
    inside = (patches > np.nanmin(patches)) & (patches < np.nanmax(patches))
    return np.where(box_sum((_solid(patches) & inside), 3) > 0, np.nan, patches)


def is_mosaic(patches: np.ndarray) -> bool:
    """Whether the pixels of each 2×2 cell differ by more than the noise, as in a Bayer frame."""
    count, rows, cols = patches.shape
    if min(rows, cols) < 16 or not count:
        return False
    cells = patches[:, : rows // 2 * 2, : cols // 2 * 2].reshape(count, rows // 2, 2, cols // 2, 2)
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.abs(np.diff(cells, axis=1))
        steps = steps[np.isfinite(steps)]
        (one, two), (three, four) = np.moveaxis(cells, (2, 4), (0, 1))
        contrasts = one + two - three - four, one - two + three - four, one - two - three + four
        down, across, checker = (_typical(contrast / 4) for contrast in contrasts)
    # Rows or columns that merely alternate are periodic signal like any other, until they differ
    # by so much that each would pass for a line of impulses.
    strongest = np.max([checker, np.minimum(down, across), down / 10, across / 10], axis=0)
    return bool(steps.size and np.quantile(strongest, 0.7) > 0.7 * np.median(steps))


def _typical(values: np.ndarray) -> np.ndarray:
    """For each patch, the size of the quartile nearer to 0 if both have one sign, else about 0."""
    ranked = np.sort(np.where(np.isfinite(values), values, 0).reshape(len(values), -1))
    low, middle, high = (
        ranked[:, round(share * (ranked.shape[1] - 1))] for share in (0.3, 0.5, 0.7)
    )
    return np.where(low * np.sign(high) > 0, np.abs(middle), 0)


def wide_mosaic(patches: np.ndarray) -> int:
    """Return the side of a mosaic's cells if it is 4 (quad Bayer) or 6 (X-Trans), and else 0."""
    for side in (4, 6):
        count, rows, cols = len(patches), *((size - 4) // side for size in patches.shape[1:])
        if not count or min(rows, cols) < 4:
            continue
        with np.errstate(over="ignore", invalid="ignore"):
            fine = (patches - box_sum(patches, 2) / 25)[:, 2 : 2 + rows * side, 2 : 2 + cols * side]
            cells = fine.reshape(count, rows, side, cols, side)
            pattern = np.median(cells, (1, 3))
            rest = np.median(np.abs(cells - pattern[:, None, :, None]), (1, 2, 3, 4))
            # Stripes vary along one axis alone.
            down, across = (pattern.std(axis).mean(1) for axis in (1, 2))
            if np.mean(np.minimum(down, across) > 1.5 * rest) > 0.5:
                return side
    return 0


def phases(patches: np.ndarray) -> np.ndarray:
    """Each patch of a mosaic as four of one colour each."""
    rows, cols = (size // 2 * 2 for size in patches.shape[1:])
    return np.concatenate([patches[:, y:rows:2, x:cols:2] for y in (0, 1) for x in (0, 1)])


def count_classes(patches: np.ndarray) -> int:
    """How many class codes the patches hold, or 0 if they look like measurements.

    Codes are a few whole numbers that each form areas. Few photons are as few, but scattered.
    """
    values, counts = np.unique(patches[np.isfinite(patches)], return_counts=True)
    if not 2 <= len(values) <= _MOST_CLASSES or np.any(values != np.rint(values)):
        return 0
    one, two = patches[:, :, 1:], patches[:, :, :-1]
    steps = np.abs(one - two)
    if len(values) >= 8 and np.sum(steps == 1) > 0.8 * np.sum(steps >= 1):
        return 0  # a dim scene, with little noise
    repeated = np.bincount(np.searchsorted(values, one[one == two]), minlength=len(values))
    shares, rates = counts / counts.sum(), repeated / counts
    beyond_chance = (rates - shares) / (1 - shares)
    others = np.arange(len(values)) != counts.argmax()
    salted = np.any((beyond_chance < 0.1) & (shares > 0.002))
    in_areas = np.average(rates[others], weights=counts[others]) > 0.42
    return len(values) if in_areas and not salted else 0
