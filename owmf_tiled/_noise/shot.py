"""A second opinion on shot noise, for frames whose photons the first estimate takes for impulses.

An impulse strikes a dark place as often as a bright one. Photons add variance where the pixels
around are bright, and unlike texture they add it to all frequencies alike. The first estimate works
up from the quietest pixels. This one starts from all pixels, and leaves out only what even it
can't explain.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from . import curve
from .first.mixture import box_sum
from .model import RAREST, ChannelNoise

_RANKS = np.array([0.1, 0.25, 0.4, 0.55, 0.7, 0.8, 0.88, 0.94, 0.97, 0.985, 0.993, 0.997])
"""Where the ranges of brightness end. Bright areas may be small, and matter most."""
_FEWEST_PIXELS = 150
_FEWEST_CARRIERS = 25
"""A variance that fewer pixels carry may be that of impulses, or of the tips of stars."""
_ROUNDS = 7
_FAR_SIGMAS, _FAR_PHOTONS = 5.0, 4.0
"""A pixel is an impulse if it lies this many σ, plus this many photons, from those around it."""
_WHITE = 1.35
"""Noise is white if its middle frequencies have less than this many times the finest's power."""
_RISE = 2.0
"""From dark to bright, the variance must grow by this factor..."""
_LOUDER = 1.7
"""...and in all it must be this many times what the first opinion holds."""


class ShotNoise(NamedTuple):
    """What the second opinion finds."""

    noise: ChannelNoise
    mended: np.ndarray
    """The patches, with the mean of the pixels around in place of each impulse."""


def _ring_mean(patches: np.ndarray) -> np.ndarray:
    """Return the mean of the 7×7 pixels around each, without the middle 3×3 and their noise."""
    present = np.isfinite(patches)
    sums, counts = (box_sum(p, 3) - box_sum(p, 1) for p in (np.where(present, patches, 0), present))
    return sums / np.maximum(counts, 1)


def _fine_and_middle(patches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the squares of two filters of 3×3 pixels, each of which keeps white noise's variance."""
    fine = np.diff(np.diff(patches, 2, 1), 2, 2) / 6
    steps = patches[:, 2:] - patches[:, :-2]
    return fine**2, np.square((steps[..., 2:] - steps[..., :-2]) / 2)


def _white_bins(patches: np.ndarray, around: np.ndarray, carriers: int) -> tuple[curve.Bins, np.ndarray]:
    """Return the ranges of brightness in which the fine detail is white, and their sizes.

    Each has at least so many `carriers`: (Σ e²)² / Σ e⁴ pixels carry the variance of the errors e.
    """
    fine, middle = _fine_and_middle(patches)
    whole = np.isfinite(fine)
    values, around = patches[:, 1:-1, 1:-1][whole], around[:, 1:-1, 1:-1][whole]
    ends = np.quantile(around[::7], _RANKS) if len(around) else _RANKS
    numbers = np.searchsorted(ends, around)
    counts = np.bincount(numbers)
    columns = values, fine[whole], middle[whole], fine[whole] ** 2
    mean, fine, middle, squares = (np.bincount(numbers, c) / np.maximum(counts, 1) for c in columns)
    white = (counts >= _FEWEST_PIXELS) & (middle < _WHITE * fine)
    white &= counts * fine**2 >= carriers * squares
    error = np.hypot(np.sqrt(10 / counts[white]), 0.03)  # The filter ties neighbours together.
    return curve.Bins(mean[white], fine[white], error, np.zeros(white.sum(), bool)), counts[white]


def louder_shot_noise(patches: np.ndarray, known: ChannelNoise) -> ShotNoise | None:
    """Return the shot noise of the `patches`, if it is clearly there and far above the `known`."""
    mended, far = patches, np.zeros(patches.shape, bool)
    for rounds_left in reversed(range(_ROUNDS)):
        around = _ring_mean(mended)
        bins, counts = _white_bins(mended, around, 0 if rounds_left else _FEWEST_CARRIERS)
        expected = known.sigma**2 * curve.variance_at(known, bins.mean)
        if len(counts) < 3 or counts @ bins.variance < _LOUDER * (counts @ expected):
            return None
        noise = curve.noise_of(bins, known, *curve.fit_line(bins, sloped=True), bends=True)
        # A narrow object is brighter than the ring around it.
        nearby = np.maximum(around, (box_sum(np.nan_to_num(mended), 1) - mended) / 8)
        limit = _FAR_SIGMAS * noise.sigma * np.sqrt(curve.variance_at(noise, nearby))
        far = (patches - nearby > limit + _FAR_PHOTONS * noise.gain) | (around - patches > limit)
        mended = np.where(far, around, patches)
    dark, bright = curve.variance_at(noise, np.array([bins.mean.min(), bins.mean.max()]))
    # Dead pixels add variance where it is bright too, but they point downwards.
    if bright < _RISE * dark or np.nansum((mended - around) ** 3) < 0:
        return None
    fraction = max(far.sum() / np.isfinite(patches).sum(), RAREST)
    return ShotNoise(replace(noise, impulse_fraction=fraction), mended)
