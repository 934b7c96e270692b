"""Sums of a field under the patch kernel.

Each adds positive terms in a fixed order around every pixel. A running sum would be cheaper,
but its rounding would depend on where the tile starts.
"""

from typing import NamedTuple

import numpy as np

from .jit import inline, step
from .vector import LANES, Pointer, Vector, element, fma, maximum, splat, sqrt

_RINGS, _SEPARABLE, _CASCADE = range(3)
_USUAL_RADIUS = 12
USUAL_STRIDE = 176 if LANES <= 16 else 208
"""The rows of scratch memory that the paper's patch and search window need."""


class Patch(NamedTuple):
    """A patch kernel, in the form that sums it fastest."""

    form: int
    radius: int
    weights: np.ndarray
    spacings: np.ndarray


def _patch(form: int, radius: int, weights: np.ndarray, spacings: list[int]) -> Patch:
    return Patch(form, radius, weights.astype(np.float32), np.array(spacings, np.int64))


def nested_boxes(radius: int) -> Patch:
    """The paper's κ0: one box of each radius up to `radius`, each with the same total weight."""
    if radius == 0:
        return gaussian(0, 1.0)
    return _patch(_RINGS, radius, 1 / (2 * np.arange(1, radius + 1) + 1) ** 2, [])


def gaussian(radius: int, variance: float) -> Patch:
    """The paper's other kernel, ``exp(-|u|² / (2 variance))``."""
    taps = np.exp(-(np.arange(radius + 1) ** 2) / (2 * variance))
    return _patch(_SEPARABLE, radius, np.where(taps > 1e-12, taps, 0), [])


def cascade(radius: int, growth: float) -> Patch:
    """A cheap likeness of κ0: boxes 3, 9, 27... pixels wide, each made of nine of the one before.

    The last is squeezed to end at `radius`. Each has `growth` times the total weight of the one
    before.
    """
    spacings: list[int] = []
    while sum(spacings) < radius:
        spacings.append(min(3 ** len(spacings), radius - sum(spacings)))
    if not spacings:
        return gaussian(0, 1.0)
    boxes = [growth**k / 9 ** (k + 1) for k in range(len(spacings))]
    weights = np.array([0, *boxes[:-1]]) / boxes[-1]
    return _patch(_CASCADE, radius, weights[::-1], spacings[::-1])


class Target(NamedTuple):
    """Where sums go. With `divides`, they are weights, and what is stored is ρ."""

    start: Pointer
    stride: int
    divides: bool
    squares: Pointer
    """The sums of the weighted squares, in the field's layout."""
    noise_distance: np.float32


@inline
def _deliver(total: Vector, target: Target, row: int, col: int, stride: int) -> None:
    # Here the divider works beside the adders. In a loop of its own, each would wait for the other.
    if target.divides:
        distance = sqrt(target.squares[row * stride + col] / total)
        total = maximum(distance - target.noise_distance, 0)
    target.start[row * target.stride + col] = total


@inline
def _nest_columns(
    middle: Pointer, nests: Pointer, stride: int, radius: int, weights: np.ndarray
) -> None:
    """Row k of `nests` gets this column's share of the boxes up to radius k + 1."""
    column, boxes = middle[0], splat(0)
    for k in range(radius):
        column += middle[-(k + 1) * stride] + middle[(k + 1) * stride]
        boxes = fma(column, element(weights, k), boxes)
        nests[k * stride] = boxes


@inline
def _across_nests(nests: Pointer, stride: int, radius: int) -> Vector:
    # Count every box in every column, then take off the boxes too narrow to reach that column.
    # What is left of each term is at least the widest box's share, so little precision is lost.
    width = 2 * radius + 1
    total, left, right = splat(-0.0), splat(-0.0), splat(-0.0)
    for k in range(width // 5):
        total += nests[radius * stride + 5 * k]
    for k in range(width // 5 * 5, width):
        total += nests[(radius - 1) * stride + k]
    for k in range(radius - 1):
        left += nests[k * stride + radius - k - 2]
        right += nests[k * stride + radius + k + 2]
    return total - (left + right)


@inline
def _sum_rings(
    field: Pointer,
    out: Target,
    spare: Pointer,
    size: tuple[int, int, int],
    radius: int,
    weights: np.ndarray,
) -> None:
    stride, rows, cols = size
    every, fives = spare + (radius - 1) * stride, spare + radius * stride
    # Going across is bound by loads, and going down by additions, so one loop does both: it
    # finishes a row while it overwrites that row's nests with the next one's.
    for row in range(rows + 1):
        for col in range(0, cols + 2 * radius, LANES):
            due = row > 0 and col < cols
            total = _across_nests(spare + col, stride, radius) if due else splat(0)
            if row < rows:
                middle = field + ((row + radius) * stride + col)
                _nest_columns(middle, spare + col, stride, radius, weights)
            if due:
                _deliver(total, out, row - 1, col, stride)
        for col in range(0, cols + 2 * radius - 4, LANES):
            run = every + col
            fives[col] = (run[0] + run[1]) + (run[2] + run[3]) + run[4]


@inline
def _symmetric(middle: Pointer, unit: int, taps: np.ndarray) -> Vector:
    total = middle[0]
    for k in range(1, len(taps)):
        total = fma(middle[-k * unit] + middle[k * unit], taps[k], total)
    return total


@step
def _sum_separable(
    field: Pointer, out: Target, spare: Pointer, stride: int, rows: int, cols: int, patch: Patch
) -> None:
    radius, taps = patch.radius, patch.weights
    for row in range(rows):
        for col in range(0, cols + 2 * radius, LANES):
            spare[col] = _symmetric(field + ((row + radius) * stride + col), stride, taps)
        for col in range(0, cols, LANES):
            _deliver(_symmetric(spare + (radius + col), 1, taps), out, row, col, stride)


@step
def _sum_cascade(
    field: Pointer, out: Target, spare: Pointer, stride: int, rows: int, cols: int, patch: Patch
) -> None:
    # Horner's rule, widest spacing first: sum nine spaced samples, then add the field again.
    source, left = field, patch.radius
    for stage in range(len(patch.spacings)):
        gap, weight = patch.spacings[stage], splat(patch.weights[stage])
        left -= gap
        between = spare + stage % 2 * (rows + 2 * patch.radius) * stride
        target = Target(between, stride, False, spare, out.noise_distance) if left else out
        own = field + (patch.radius - left) * (stride + 1)
        down, height = gap * stride, rows + 2 * left
        one, two, three = source, source + gap, source + 2 * gap
        for col in range(0, cols + 2 * left, LANES):
            for first in range(min(gap, height)):
                at = first * stride + col
                above = one[at] + two[at] + three[at]
                here = one[at + down] + two[at + down] + three[at + down]
                for row in range(first, height, gap):
                    at = row * stride + col
                    below = one[at + 2 * down] + two[at + 2 * down] + three[at + 2 * down]
                    _deliver(fma(own[at], weight, above + here + below), target, row, col, stride)
                    above, here = here, below
        source = between


@step
def patch_sums(
    field: Pointer, out: Target, spare: Pointer, stride: int, rows: int, cols: int, patch: Patch
) -> None:
    """Sum the patch whose top left corner is at each of `rows` × `cols` pixels of `field`.

    `spare` has twice the rows of `field`.
    """
    if patch.form == _RINGS and patch.radius == _USUAL_RADIUS and stride == USUAL_STRIDE:
        # With constants the compiler unrolls the loops over the radius.
        _sum_rings(field, out, spare, (USUAL_STRIDE, rows, cols), _USUAL_RADIUS, patch.weights)
    elif patch.form == _RINGS:
        _sum_rings(field, out, spare, (stride, rows, cols), patch.radius, patch.weights)
    elif patch.form == _SEPARABLE:
        _sum_separable(field, out, spare, stride, rows, cols, patch)
    else:
        _sum_cascade(field, out, spare, stride, rows, cols, patch)
