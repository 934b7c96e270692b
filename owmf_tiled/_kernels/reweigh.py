"""A second look at the impulses, once there is an estimate of the image to hold pixels against."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .detect import Verdict
from .jit import inline, kernel
from .maths import clip
from .planes import Tile
from .vector import LANES, Pointer, Vector, fma, maximum, minimum, pointer, splat, sqrt, where

_ERRORS, _SHARE = 3, 2
"""The radii over which prediction errors, and the share of clean pixels, are averaged."""
REACH = 1 + _ERRORS + _SHARE
_IGNORED = 1e-3


class Weighing(NamedTuple):
    """The settings of one round, in the planes' units."""

    own_pull: float
    """The share of a pixel's residual that is taken off the estimate, to leave the centre out."""
    neighbour_pull: float
    """How far the prediction moves from the estimate to the four neighbours' mean."""
    error_floor: float
    error_share: float
    bend_share: float
    """The prediction's variance is the floor, plus these shares of nearby errors and curvature."""
    odds: float
    """That a pixel is clean, if it equals a prediction of variance 1."""
    trust: float
    """How far the detector's verdict stands."""
    protection: float
    """The least probability that a small real object gets."""
    usual_share: float
    """Of clean pixels."""
    boost: float
    """Of the residuals, which are also divided by the share of clean pixels nearby."""
    fill: float
    """The share of its neighbours' residuals that an impulse gets."""
    guide_share: float
    """The share of the residuals that the guide gets."""
    noise_floor: float
    noise_share: float
    """The mended image's variance is the floor, plus this share of the prediction's."""
    largest_noise: float
    largest_residual: float
    """Without these limits, a very bright object would ring far into its surroundings."""


class Mended(NamedTuple):
    """An image with its impulses filled in, ready for a filter of Gaussian noise."""

    clean: np.ndarray
    """The probability that a pixel is no impulse; 0 where it is missing."""
    noisy: np.ndarray
    guide: np.ndarray
    variance: np.ndarray


@inline
def _error(y: Pointer, x: Pointer, at: int) -> Vector:
    return where(y[at] == y[at], y[at] - x[at], 0)


@inline
def _predict(y: Pointer, x: Pointer, clean: Pointer, stride: int, settings: Weighing) -> Vector:
    """What the pixel would be, going by the others."""
    around = splat(0)
    for at in (-stride, -1, 1, stride):
        around += x[at] - x[0]
    own = clean[0] * _error(y, x, 0) * settings.own_pull
    return x[0] + (around * (settings.neighbour_pull / 4) - own)


@inline
def _doubt(y: Pointer, x: Pointer, clean: Pointer, stride: int, settings: Weighing) -> Vector:
    """The variance of the prediction `x`, with the noise."""
    squares, weights, bends = splat(0), splat(1.5), splat(0)
    for down in range(-_ERRORS, _ERRORS + 1):
        for at in range(down * stride - _ERRORS, down * stride + _ERRORS + 1):
            if at:
                error = _error(y, x, at)
                squares, weights = fma(clean[at] * error, error, squares), weights + clean[at]
    for down in range(-1, 2):
        for at in range(down * stride - 1, down * stride + 2):
            bend = (x[at - 1] + x[at + 1]) + (x[at - stride] + x[at + stride]) - x[at] * 4
            bends = fma(bend, bend, bends)
    local = fma(squares / weights, settings.error_share, settings.error_floor)
    return fma(bends, settings.bend_share / 9, local)


@inline
def _probability(error: Vector, variance: Vector, odds: float) -> Vector:
    """Of being clean. The errors of clean pixels follow Student's t with 23 degrees of freedom."""
    base = maximum(variance / fma(error, error / 23, variance), 0.02)
    cube = base * base * base
    chance = (cube * cube) * (cube * cube) * (odds / sqrt(variance))
    return chance / (1 + chance)


@inline
def _residual(y: Pointer, x: Pointer, clean: Pointer, stride: int, settings: Weighing) -> Vector:
    """What the clean pixels add to the estimate, scaled up to speak for the impulses too."""
    share, near = splat(0), splat(0)
    for down in range(-_SHARE, _SHARE + 1):
        for at in range(down * stride - _SHARE, down * stride + _SHARE + 1):
            share += where(y[at] == y[at], clean[at], settings.usual_share)
    for down in range(-1, 2):
        for at in range(down * stride - 1, down * stride + 2):
            near = fma(clean[at], _error(y, x, at), near)
    residual = fma(clean[0], _error(y, x, 0), (1 - clean[0]) * near * (settings.fill / 9))
    residual = clip(residual, splat(-settings.largest_residual), splat(settings.largest_residual))
    return residual * settings.boost / fma(share, 0.8 / (2 * _SHARE + 1) ** 2, 0.2)


@inline
def _rows(box: tuple[int, int, int], stride: int, reach: int) -> tuple[range, int]:
    """Where the rows of `box` start, and their length, without a border of `reach`."""
    corner, rows, cols = box
    first = corner + reach * (stride + 1)
    return range(first, first + (rows - 2 * reach) * stride, stride), cols - 2 * reach


@kernel
def _mend(
    planes: tuple[np.ndarray, np.ndarray, np.ndarray],
    verdict: Verdict,
    box: tuple[int, int, int],
    settings: Weighing,
    predictions: np.ndarray,
    out: Mended,
) -> None:
    y, x, before = pointer(planes[0]), pointer(planes[1]), pointer(planes[2])
    guess, clean, stride = pointer(predictions), pointer(out.clean), predictions.shape[2]
    starts, cols = _rows(box, stride, 1)
    for start in starts:
        for at in range(start, start + cols, LANES):
            guess[at] = _predict(y + at, x + at, before + at, stride, settings)
    starts, cols = _rows(box, stride, 1 + _ERRORS)
    for start in starts:
        for at in range(start, start + cols, LANES):
            variance = _doubt(y + at, guess + at, before + at, stride, settings)
            chance = _probability(_error(y, guess, at), variance, settings.odds)
            chance = fma(pointer(verdict.j2)[at] - chance, settings.trust, chance)
            chance = maximum(chance, pointer(verdict.detail)[at] * settings.protection)
            clean[at] = where(y[at] == y[at], where(chance > _IGNORED, chance, 0), 0)
            noise = minimum(variance * settings.noise_share, settings.largest_noise)
            pointer(out.variance)[at] = noise + settings.noise_floor
    starts, cols = _rows(box, stride, REACH)
    for start in starts:
        for at in range(start, start + cols, LANES):
            residual = _residual(y + at, x + at, clean + at, stride, settings)
            pointer(out.noisy)[at] = x[at] + residual
            pointer(out.guide)[at] = fma(residual, settings.guide_share, x[at])


def mend(
    y: np.ndarray, estimate: Tile, clean: np.ndarray, verdict: Verdict, settings: Sequence[Weighing]
) -> Mended:
    """Weigh each channel of `y` again. `clean` is its last weighing.

    The result holds from `REACH` inside the estimate's margin.
    """
    out = Mended(*estimate.blanks(len(Mended._fields)))
    predictions = estimate.channel(0).blank()
    for index, own in enumerate(settings):
        planes = y[index], estimate.planes[index], clean[index]
        judged = Verdict(*(plane[index] for plane in verdict))
        _mend(
            planes, judged, estimate.box, own, predictions, Mended(*(plane[index] for plane in out))
        )
    return out
