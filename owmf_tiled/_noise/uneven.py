"""Noise whose level changes with the place: a deep stack, two amplifiers, a flat-fielded rim.

No bounded sample could map it. The sample only shows that it does, and the filter then measures
the level around each pixel.
"""

from collections.abc import Callable
from itertools import compress

import numpy as np

from .model import rounded

Variance = Callable[[np.ndarray], np.ndarray]
"""The variance that is expected at each intensity."""
REACH = 13
"""How far `roughness` looks."""
WIDEST = 1.25
"""Noise that is correlated over more pixels is too smooth for `roughness` to measure."""
_CLEAR = 1.7
"""The ratio of variances, between places, from which one level won't do."""


def factor_range(
    place: np.ndarray, factors: np.ndarray, slope: np.ndarray, structure: np.ndarray
) -> tuple[float, ...]:
    """The least and the most factor of the variance to allow, given each block's; none if even.

    Texture is rough too, but it fades towards the highest frequencies, which gives it a `slope`.
    """
    logs, slopes = np.log(factors), np.log(slope)
    places = [members for n in np.unique(place) if len(members := np.flatnonzero(place == n)) >= 4]
    if len(places) < 4:
        return ()
    level, spread = _middles_and_spreads(logs, places)
    usual = np.quantile(spread, 0.4)
    plain = (np.array([slopes[members].mean() for members in places]) < 0.25) & (spread < 2 * usual)
    if plain.sum() < 3:
        return ()
    low, high = np.quantile(level, 0.05), np.quantile(level[plain], 0.96)
    if high - low < max(np.log(_CLEAR), 3.5 * usual):
        return ()
    loud = np.concatenate(list(compress(places, plain & (level > (low + high) / 2))))
    flat = loud[structure[loud] <= np.median(structure[loud])]  # an edge gives a slope too
    if np.median(slopes[flat]) > 0.05 + 0.6 / np.sqrt(len(flat)):
        return ()
    limits = np.exp(level.min()) / 4, np.exp(level[plain].max()) * 4
    return tuple(rounded(limit, digits=2) for limit in limits)


def _middles_and_spreads(values: np.ndarray, groups: list[np.ndarray]) -> np.ndarray:
    found, sizes = np.empty((2, len(groups))), np.array(list(map(len, groups)))
    for size in np.unique(sizes):
        members = np.array(list(compress(groups, sizes == size)))
        low, middle, high = np.quantile(values[members], [0.25, 0.5, 0.75], axis=1)
        found[:, sizes == size] = middle, high - low
    return found


def _spaced_sum(values: np.ndarray, count: int, gap: int) -> np.ndarray:
    for _ in range(2):
        length = values.shape[-1] - (count - 1) * gap
        total = values[..., :length].copy()
        for k in range(1, count):
            total += values[..., k * gap : k * gap + length]
        values = total.swapaxes(-1, -2)
    return values


def roughness(pixels: np.ndarray, variance: Variance) -> np.ndarray:
    """A measure that grows with the root of the noise's deviation, over what `variance` expects.

    It covers `pixels` but for a border of `REACH`, and is NaN where all around are missing. Each
    step is rounded correctly and in a fixed order, so tiles agree to the bit.
    """
    bends = pixels
    for _ in range(2):
        bends = (bends[..., :-2] - bends[..., 1:-1]) + (bends[..., 2:] - bends[..., 1:-1])
        bends = bends.swapaxes(-1, -2)
    sizes = np.abs(bends) / np.sqrt(variance(_spaced_sum(pixels, 3, 1) / 9))
    # An impulse or an edge seldom reaches both of two places.
    sizes = np.sqrt(np.minimum(sizes[..., 1:-3, :-4], sizes[..., 3:-1, 4:]))
    known = ~np.isnan(sizes)
    terms = np.where(known, sizes, 0), known.astype(sizes.dtype)
    total, count = (_spaced_sum(_spaced_sum(term, 3, 1), 7, 3) for term in terms)
    with np.errstate(invalid="ignore"):
        return total / count


def local_factors(pixels: np.ndarray, variance: Variance, uneven: tuple[float, ...]) -> np.ndarray:
    """The factor of the `variance` around each pixel, within the limits of `Profile.uneven`."""
    least, most, unit = uneven
    ratio = np.square(np.square(np.minimum(roughness(pixels, variance) / max(unit, 1e-3), 1e6)))
    return np.clip(np.nan_to_num(ratio, nan=1), least, most)
