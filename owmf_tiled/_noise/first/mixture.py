"""Tell impulses from noise in a sample of patches, by expectation-maximisation.

Each pixel is predicted from its neighbours. Its error is either Gaussian, with a variance that
varies from place to place, or that of an impulse.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..model import RAREST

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
    middle = np.maximum(box_sum(np.isfinite(patches).astype(np.int16), radius) - 1, 0) // 2
    return np.take_along_axis(ranked, middle[..., None], -1)[..., 0]


def _padded(patches: np.ndarray, radius: int, value: float = 0) -> np.ndarray:
    return np.pad(patches, ((0, 0), (radius, radius), (radius, radius)), constant_values=value)


def box_sum(patches: np.ndarray, radius: int) -> np.ndarray:
    """The sum of the square around each pixel, as far as it lies in the patch."""
    _, rows, cols = patches.shape
    padded = _padded(patches, radius)
    tall = np.asarray(sum(padded[:, k : k + rows] for k in range(2 * radius + 1)))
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


def _likeliest_share(odds: np.ndarray, others: float) -> float:
    """The likeliest share of impulses, given each pixel's likelihood as noise over that as one.

    `others` counts further pixels that are known to be noise.
    """
    low, high = np.log(RAREST), np.log(0.9)
    for _ in range(12):
        share = np.exp(middle := (low + high) / 2)
        rising = np.sum((1 - odds) / (share + (1 - share) * odds), dtype=np.float64) > others / (
            1 - share
        )
        low, high = (middle, high) if rising else (low, middle)
    return float(np.exp((low + high) / 2))


def _clean_at_end(at_end: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """For the pixels at one end of the range: is it clipped noise, or salt or pepper?

    `distance` is from each pixel's prediction to that end, in deviations.
    """
    far = distance > 4
    share = float(at_end[far].mean()) if far.sum() > 200 else 0.0
    tail = 1 / (
        1 + np.exp(np.clip(distance[at_end] * (1.6 + 0.07 * distance[at_end] ** 2), -40, 40))
    )
    return tail / (tail + max(share, RAREST))


def fit_mixture(patches: np.ndarray, quantum: float) -> Mixture:
    """Fit float32 `patches`, most of whose values lie within a range of 1.

    `quantum` is the step between pixel values.
    """
    present = np.isfinite(patches)
    ends = np.nanmin(patches), np.nanmax(patches)
    at_ends = [patches == end for end in ends]
    inside = present & ~at_ends[0] & ~at_ends[1]
    # Salt and pepper may be the majority, so the first guess does without them.
    median = local_median(np.where(inside, patches, np.nan), 2)
    median = np.where(np.isnan(median), np.nan_to_num(patches), median)
    offsets = np.where(present, patches - median, 0)
    spread = local_median(np.where(inside, np.abs(offsets), np.nan), 2)
    variance = np.nan_to_num(spread) ** 2
    error, inflation = offsets, np.ones_like(offsets)
    for _ in range(_ROUNDS):
        # The last term is Bernstein's bound: it gives the counts of a dim image their long tail.
        width = variance * inflation + (1e-12 + quantum * (quantum / 12 + np.abs(error) / 3))
        deviation, exponent = np.sqrt(width), error**2 / (2 * width)
        # Impulses spread over the range, or over more than the noise does where that is wider.
        typical = float(np.median(deviation[::3, ::3]))
        span = max(1.0, min(float(ends[1] - ends[0]), 12 * typical), 16 * quantum)
        odds = np.exp(-np.minimum(exponent, 40)) / deviation * float(span / np.sqrt(2 * np.pi))
        clean, prediction = np.zeros_like(odds), offsets + median - error
        for sign, end, at_end in zip((-1, 1), ends, at_ends, strict=True):
            distance = present * (sign * (end - prediction) - quantum / 2) / deviation
            clean[at_end] = _clean_at_end(at_end, np.clip(distance, -20, 20))
        share = _likeliest_share(odds[inside][::3], float(clean.sum()) / 3)
        clean += inside * odds / (odds + share / (1 - share))
        clean[clean < 1e-6] = 0
        error, inflation = _predict(offsets, median, clean)
        variance = box_sum(clean * error**2 / inflation, 4) / (box_sum(clean, 4) + 1e-6)
    return Mixture(clean, error / np.sqrt(inflation))
