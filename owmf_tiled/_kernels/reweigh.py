"""A second look at the impulses, once there is an estimate of the image to hold pixels against."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .detect import Verdict
from .jit import inline, kernel, step
from .levels import Curve, relative_variance
from .maths import clip
from .planes import Tile
from .vector import (
    LANES,
    Pointer,
    Vector,
    absolute,
    fma,
    maximum,
    minimum,
    pointer,
    splat,
    sqrt,
    where,
)

_ERRORS, _SHARE = 3, 2
"""The radii over which prediction errors, and the share of clean pixels, are averaged."""
REACH = 1 + _ERRORS + _SHARE
_IGNORED = 1e-3


class Weighing(NamedTuple):
    """The settings of one round, in the planes' units."""

    curve: Curve
    own_pull: float
    """The share of a pixel's residual that is taken off the estimate, to leave the centre out."""
    neighbour_pull: float
    """How far the prediction moves from the estimate to the four neighbours' mean."""
    error_variance: float
    error_floor: float
    error_share: float
    """The prediction's variance is the first, along the curve, plus the floor, plus this share of
    the errors nearby."""
    tail: float
    """The variance grows by this times the error, which lets skewed noise have its long tail."""
    odds: float
    """That a pixel is clean, if it equals a prediction of variance 1."""
    ruled: bool
    """Whether the verdict's suspects were ruled on, so that their J2 is their probability."""
    trust: float
    """Any other pixel's probability is at least its J2 times this."""
    usual_share: float
    """Of clean pixels."""
    boost: float
    """Of the residuals, which are also divided by the share of clean pixels nearby."""
    fill: float
    """The share of its neighbours' residuals that an impulse gets."""
    guide_share: float
    """The share of the residuals that the guide gets."""
    noise_variance: float
    noise_floor: float
    noise_share: float
    """The mended image's variance is made up like the prediction's, with a share of that."""
    largest_noise: float
    """Of that share. Without it, a very bright object would ring far into its surroundings."""
    largest_residual: float
    """The most that is boosted, for the same reason."""


class Mended(NamedTuple):
    """An image with its impulses filled in, ready for a filter of Gaussian noise."""

    clean: np.ndarray
    """The probability that a pixel is no impulse; 0 where it is missing."""
    noisy: np.ndarray
    guide: np.ndarray
    variance: np.ndarray


class _Planes(NamedTuple):
    y: np.ndarray
    estimate: np.ndarray
    clean: np.ndarray
    """From the last weighing."""
    local: np.ndarray


class _Scratch(NamedTuple):
    """Planes but for `columns`, which is two rows."""

    error: np.ndarray
    terms: np.ndarray
    shares: np.ndarray
    columns: np.ndarray


_Box = tuple[int, int, int]


@inline
def _error(y: Vector, x: Vector) -> Vector:
    return where(y == y, y - x, 0)


@inline
def _rows(box: _Box, stride: int, reach: int) -> tuple[range, int]:
    """Where the rows of `box` start, and their length, without a border of `reach`."""
    corner, rows, cols = box
    first = corner + reach * (stride + 1)
    return range(first, first + (rows - 2 * reach) * stride, stride), cols - 2 * reach


@inline
def _sum(middle: Pointer, gap: int, radius: int) -> Vector:
    total = middle[0]
    for k in range(1, radius + 1):
        total += middle[-k * gap] + middle[k * gap]
    return total


@inline
def _sum_columns(row: Pointer, stride: int, cols: int, radius: int, out: Pointer) -> Pointer:
    """Sum down the columns around a row. Summing across the result gives the square's sum."""
    for col in range(0, cols + 2 * radius, LANES):
        out[col] = _sum(row + (col - radius), stride, radius)
    return out + radius


@step
def _predict(planes: _Planes, box: _Box, settings: Weighing, scratch: _Scratch) -> None:
    """Each pixel's error against what it would be going by the others, and its weighted square."""
    y, x, clean = pointer(planes.y), pointer(planes.estimate), pointer(planes.clean)
    stride = planes.y.shape[2]
    starts, cols = _rows(box, stride, 1)
    for start in starts:
        for at in range(start, start + cols, LANES):
            around = splat(0)
            for shift in (-stride, -1, 1, stride):
                around += x[at + shift] - x[at]
            own = clean[at] * _error(y[at], x[at]) * settings.own_pull
            error = _error(y[at], x[at] + (around * (settings.neighbour_pull / 4) - own))
            pointer(scratch.error)[at] = error
            pointer(scratch.terms)[at] = clean[at] * error * error


@inline
def _probability(error: Vector, variance: Vector, odds: float) -> Vector:
    """Of being clean. The errors of clean pixels follow Student's t with 23 degrees of freedom."""
    base = maximum(variance / fma(error, error / 23, variance), 0.02)
    cube = base * base * base
    chance = (cube * cube) * (cube * cube) * (odds / sqrt(variance))
    return chance / (1 + chance)


@step
def _weigh(
    planes: _Planes, verdict: Verdict, box: _Box, settings: Weighing, scratch: _Scratch, out: Mended
) -> None:
    """Hold each error against those around it, for the probability and the variance."""
    y, before, terms = pointer(planes.y), pointer(planes.clean), pointer(scratch.terms)
    stride, columns = planes.y.shape[2], pointer(scratch.columns)
    starts, cols = _rows(box, stride, 1 + _ERRORS)
    for start in starts:
        squares = _sum_columns(terms + start, stride, cols, _ERRORS, columns)
        weights = _sum_columns(before + start, stride, cols, _ERRORS, columns + stride)
        for col in range(0, cols, LANES):
            at = start + col
            count = _sum(weights + col, 1, _ERRORS) - before[at] + 1.5
            others = maximum(_sum(squares + col, 1, _ERRORS) - terms[at], 0) / count
            brightness, error = pointer(planes.estimate)[at], pointer(scratch.error)[at]
            level = relative_variance(brightness, settings.curve, planes.local, at)
            variance = fma(level, settings.error_variance, settings.error_floor)
            variance = fma(others, settings.error_share, variance)
            chance = _probability(
                error, fma(absolute(error), settings.tail, variance), settings.odds
            )
            chance = maximum(chance, pointer(verdict.detail)[at])
            if settings.ruled:
                j2, suspect = pointer(verdict.j2)[at], pointer(verdict.suspects)[at] > 0
                chance = where(suspect, j2, maximum(chance, j2 * settings.trust))
            chance = where(chance > _IGNORED, chance, 0)
            pointer(out.clean)[at] = where(y[at] == y[at], chance, 0)
            pointer(scratch.shares)[at] = where(y[at] == y[at], chance, settings.usual_share)
            noise = minimum(variance * settings.noise_share, settings.largest_noise)
            noise += fma(level, settings.noise_variance, settings.noise_floor)
            pointer(out.variance)[at] = noise
            pointer(scratch.error)[at] = chance * _error(y[at], brightness)


@step
def _restore(
    planes: _Planes, box: _Box, settings: Weighing, scratch: _Scratch, out: Mended
) -> None:
    """Add the clean pixels' residuals to the estimate, scaled up to speak for the impulses too."""
    x, clean, kept = pointer(planes.estimate), pointer(out.clean), pointer(scratch.error)
    stride, columns, most = planes.y.shape[2], pointer(scratch.columns), settings.largest_residual
    starts, cols = _rows(box, stride, REACH)
    for start in starts:
        shares = _sum_columns(pointer(scratch.shares) + start, stride, cols, _SHARE, columns)
        near = _sum_columns(kept + start, stride, cols, 1, columns + stride)
        for col in range(0, cols, LANES):
            at = start + col
            share = fma(_sum(shares + col, 1, _SHARE), 0.8 / (2 * _SHARE + 1) ** 2, 0.2)
            residual = fma(_sum(near + col, 1, 1) * (settings.fill / 9), 1 - clean[at], kept[at])
            boosted = clip(residual, splat(-most), splat(most)) * (settings.boost / share - 1)
            pointer(out.noisy)[at] = x[at] + (residual + boosted)
            pointer(out.guide)[at] = fma(residual + boosted, settings.guide_share, x[at])


@kernel
def _mend(
    planes: _Planes, verdict: Verdict, box: _Box, settings: Weighing, scratch: _Scratch, out: Mended
) -> None:
    _predict(planes, box, settings, scratch)
    _weigh(planes, verdict, box, settings, scratch, out)
    _restore(planes, box, settings, scratch, out)


def mend(
    y: np.ndarray,
    estimate: Tile,
    clean: np.ndarray,
    verdict: Verdict,
    local: Sequence[np.ndarray],
    settings: Sequence[Weighing],
    reach: int,
) -> Mended:
    """Weigh each channel of `y` again. `clean` is its last weighing, and `local` its factors.

    The result holds from `REACH` inside the estimate's margin. Later stages look `reach` far.
    """
    room = estimate.blanks(len(Mended._fields))
    out = Mended(*room)
    scratch = _Scratch(*estimate.channel(0).blanks(len(_Scratch._fields)))
    for index, own in enumerate(settings):
        one = np.s_[index : index + 1]
        planes = _Planes(y[one], estimate.planes[one], clean[one], local[index])
        judged = Verdict(*(plane[one] for plane in verdict))
        _mend(
            planes,
            judged,
            estimate.box(REACH),
            own,
            scratch,
            Mended(*(plane[one] for plane in out)),
        )
    estimate.shrunk(REACH).mirror(room, reach)
    return out


class Settling(NamedTuple):
    """How a round's result is made of the noise that it has found."""

    largest_change: float
    """How far a pixel may move, in deviations of its own noise..."""
    tail: float
    """...and how much further, since the noise is skewed."""
    overshoot: float
    """How far the estimate goes on past the result, as a share of the step to it."""
    spared: float
    """The share of that step that small objects are spared, since it lowers sharp peaks."""


@kernel
def settle(
    mended: Mended,
    before: np.ndarray,
    detail: np.ndarray,
    box: _Box,
    settings: Settling,
    noise: np.ndarray,
) -> None:
    """Turn the `noise` of one channel into its next estimate after the one `before`."""
    starts, cols = _rows(box, noise.shape[2], 0)
    for start in starts:
        for at in range(start, start + cols, LANES):
            # Otherwise the noise of a bright object would spill into its dark surroundings.
            limit = fma(sqrt(pointer(mended.variance)[at]), settings.largest_change, settings.tail)
            result = pointer(mended.noisy)[at] - clip(pointer(noise)[at], 0 - limit, limit)
            onward = fma(pointer(detail)[at], -settings.spared, settings.overshoot)
            pointer(noise)[at] = fma(result - pointer(before)[at], onward, result)
