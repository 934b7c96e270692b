"""Tell impulses from noise in a sample of patches, by expectation-maximisation.

Each pixel is predicted from its neighbours. Its error is either Gaussian, with a variance that
varies from place to place, or that of an impulse.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_ROUNDS = 8
_NEIGHBOURS = [(y, x, 1 / (y * y + x * x)) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x]


class Mixture(NamedTuple):
    """Arrays (patch, row, column)."""

    clean: np.ndarray
    """The probability that the pixel is no impulse; 0 where it is missing."""
    error: np.ndarray
    """Its prediction error, scaled so that white noise keeps its variance."""


def local_median(patches: np.ndarray, radius: int) -> np.ndarray:
    """The median of the square around each pixel, missing pixels aside."""
    side = 2 * radius + 1
    squares = sliding_window_view(_padded(patches, radius, np.nan), (side, side), (1, 2))
    ranked = np.sort(squares.reshape(*patches.shape, side * side), axis=-1)
    middle = np.maximum(_box(np.isfinite(patches).astype(np.int16), radius) - 1, 0) // 2
    return np.take_along_axis(ranked, middle[..., None], -1)[..., 0]


def _padded(patches: np.ndarray, radius: int, value: float = 0) -> np.ndarray:
    return np.pad(patches, ((0, 0), (radius, radius), (radius, radius)), constant_values=value)


def _box(patches: np.ndarray, radius: int) -> np.ndarray:
    _, rows, cols = patches.shape
    padded = _padded(patches, radius)
    tall = sum(padded[:, k : k + rows] for k in range(2 * radius + 1))
    return np.asarray(sum(tall[:, :, k : k + cols] for k in range(2 * radius + 1)))


def _predict(
    offsets: np.ndarray, median: np.ndarray, clean: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's error against its clean neighbours' mean, and the error's relative variance."""
    _, rows, cols = offsets.shape
    weights, values = _padded(clean, 1), _padded(offsets + median, 1)
    # The median stands in where all neighbours are impulses.
    total, weight, square = np.zeros_like(clean), np.full_like(clean, 0.05), np.zeros_like(clean)
    for down, right, closeness in _NEIGHBOURS:
        there = np.s_[:, 1 + down : 1 + down + rows, 1 + right : 1 + right + cols]
        share = closeness * weights[there]
        total += share * (values[there] - median)
        weight += share
        square += share * share
    return offsets - total / weight, 1 + square / weight**2


def fit_mixture(patches: np.ndarray, quantum: float, fraction: float | None) -> Mixture:
    """Fit float32 `patches`, whose impulses spread over a range of about 1.

    `quantum` is the step between pixel values. `fraction` is the share of impulses, if known.
    """
    present = np.isfinite(patches)
    median = np.nan_to_num(local_median(patches, 2))
    offsets = np.where(present, patches - median, 0)
    spread = np.nan_to_num(local_median(np.where(present, np.abs(offsets), np.nan), 2))
    variance = (1.2 * spread) ** 2
    error, inflation = offsets, np.ones_like(offsets)
    share = 0.1 if fraction is None else max(fraction, 1e-5)
    for _ in range(_ROUNDS):
        # The last term is Bernstein's bound: it gives the counts of a dim image their long tail.
        width = variance * inflation + (1e-12 + quantum * (quantum / 12 + np.abs(error) / 3))
        density = np.exp(-np.minimum(error**2 / (2 * width), 40)) / np.sqrt(2 * np.pi * width)
        likely = (1 - share) * np.where(error**2 < 80 * width, density, 0)
        clean = present * likely / (likely + share)
        if fraction is None:
            share = min(max(1 - float(clean.sum() / present.sum()), 1e-5), 0.9)
        error, inflation = _predict(offsets, median, clean)
        variance = _box(clean * error**2 / inflation, 4) / (_box(clean, 4) + 1e-6)
    return Mixture(clean, error / np.sqrt(inflation))
