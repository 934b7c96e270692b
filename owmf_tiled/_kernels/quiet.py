"""Take the smoothing back where an image has far less noise than its estimate says.

No sample sees every plane and area. Each pixel's surroundings are held against the estimate here,
in a fixed order, so that tiles agree to the bit.
"""

from typing import NamedTuple

import numpy as np

from .jit import kernel, step
from .levels import Curve, relative_variance
from .maths import clip
from .memory import recycled
from .vector import LANES, absolute, any_lane, fma, minimum, pointer, splat, sqrt, where

_CELLS = 10
"""The surroundings are this many cells of 2×2 pixels each way."""
REACH = _CELLS
_QUIET, _SILENT = 0.2, 0.05
"""The mean of min(e², 1) from which the smoothing fades, and at which it ends. Here e is a cell's
mixed difference over what the noise would give. The right σ gives 0.52, half of it 0.23, and a
fifth of it 0.04."""
_IMPULSE_SIGMAS = 5.0
"""A pixel that the filter has moved further was an impulse, and stays replaced."""


class Expected(NamedTuple):
    """The noise of one channel, in the planes' units."""

    variance: float
    curve: Curve
    cell_share: float
    """The share of the variance that a cell's mixed difference gets: 1 for white noise."""
    least_variance: float
    """Below it photons are so few that most cells have none, and look quiet."""


@step
def _score(y: np.ndarray, box: tuple[int, int, int], noise: Expected, scores: np.ndarray) -> None:
    """Score the cell that starts at each pixel: positive if quiet, and 0 if it tells nothing."""
    (corner, rows, cols), stride = box, y.shape[2]
    first = corner - REACH * (stride + 1)
    for start in range(first, first + (rows + 2 * REACH - 2) * stride, stride):
        for at in range(start, start + cols + 2 * REACH - 2, LANES):
            upper, lower = pointer(y) + at, pointer(y) + (at + stride)
            error = ((upper[0] - upper[1]) - (lower[0] - lower[1])) * 0.5
            mean = ((upper[0] + upper[1]) + (lower[0] + lower[1])) * 0.25
            variance = relative_variance(mean, noise.curve, scores[:0], at) * noise.variance
            score = _QUIET - minimum(error * error / (variance * noise.cell_share), 1)
            # Missing, clipped and painted cells have no difference at all.
            score = where(absolute(error) > 0, score, 0)
            pointer(scores)[at] = where(variance > noise.least_variance, score, 0)


@kernel
def _take_back(
    y: np.ndarray,
    box: tuple[int, int, int],
    noise: Expected,
    scratch: tuple[np.ndarray, np.ndarray],
    result: np.ndarray,
) -> None:
    (corner, rows, cols), stride = box, y.shape[2]
    scores, columns = pointer(scratch[0]), pointer(scratch[1])
    _score(y, box, noise, scratch[0])
    for start in range(corner, corner + rows * stride, stride):
        for col in range(0, cols + 2 * REACH - 2, LANES):
            total, first = splat(0), scores + (start + col - REACH * (stride + 1))
            for cell in range(_CELLS):
                total += first[2 * cell * stride]
            columns[col] = total
        for col in range(0, cols, LANES):
            total, at = splat(0), start + col
            for cell in range(_CELLS):
                total += columns[col + 2 * cell]
            if any_lane(total > 0):
                share = clip(total * (1 / (_CELLS**2 * (_QUIET - _SILENT))), splat(0), splat(1))
                before, after = pointer(y)[at], pointer(result)[at]
                variance = (
                    relative_variance(after, noise.curve, scratch[0][:0], at) * noise.variance
                )
                near = absolute(before - after) < _IMPULSE_SIGMAS * sqrt(variance)
                back = where(share < 1, fma(before - after, share, after), before)
                pointer(result)[at] = where(near, where(total > 0, back, after), after)


def take_back(
    y: np.ndarray, result: np.ndarray, box: tuple[int, int, int], noise: Expected
) -> None:
    """Move the `result` of one channel back towards its input `y`, where that is quiet."""
    _take_back(y, box, noise, (recycled(*y.shape), recycled(2 * y.shape[2])), result)
