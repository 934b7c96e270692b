"""Sums of a field under the patch kernel.

Each adds positive terms in a fixed order around every pixel. A running sum would be cheaper,
but its rounding would depend on where the tile starts.
"""

from typing import NamedTuple

import numpy as np

from .jit import inline, step
from .vector import LANES, Pointer, element, fma, splat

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


@inline
def _sum_rings(
    field: Pointer,
    out: Pointer,
    spare: Pointer,
    size: tuple[int, int, int],
    radius: int,
    weights: np.ndarray,
) -> None:
    # Count every box in every column, then take off the boxes too narrow to reach that column.
    # What is left of each term is at least the widest box's share, so little precision is lost.
    stride, rows, cols = size
    width = 2 * radius + 1
    every, fives = spare + (radius - 1) * stride, spare + radius * stride
    for row in range(rows):
        for col in range(0, cols + 2 * radius, LANES):
            middle = field + ((row + radius) * stride + col)
            column, boxes = middle[0], splat(0)
            for k in range(radius):
                column += middle[-(k + 1) * stride] + middle[(k + 1) * stride]
                boxes = fma(column, element(weights, k), boxes)
                spare[k * stride + col] = boxes
        for col in range(0, cols + width - 5, LANES):
            run = every + col
            fives[col] = (run[0] + run[1]) + (run[2] + run[3]) + run[4]
        for col in range(0, cols, LANES):
            total, left, right = splat(-0.0), splat(-0.0), splat(-0.0)
            for k in range(width // 5):
                total += fives[col + 5 * k]
            for k in range(width // 5 * 5, width):
                total += every[col + k]
            for k in range(radius - 1):
                left += spare[k * stride + col + radius - k - 2]
                right += spare[k * stride + col + radius + k + 2]
            out[row * stride + col] = total - (left + right)


@step
def _sum_separable(
    field: Pointer, out: Pointer, spare: Pointer, stride: int, rows: int, cols: int, patch: Patch
) -> None:
    radius, taps = patch.radius, patch.weights
    for row in range(rows):
        for source, target, width, unit in (
            (field + (row + radius) * stride, spare, cols + 2 * radius, stride),
            (spare + radius, out + row * stride, cols, 1),
        ):
            for col in range(0, width, LANES):
                total = source[col]
                for k in range(1, radius + 1):
                    total = fma(source[col - k * unit] + source[col + k * unit], taps[k], total)
                target[col] = total


@step
def _sum_cascade(
    field: Pointer, out: Pointer, spare: Pointer, stride: int, rows: int, cols: int, patch: Patch
) -> None:
    # Horner's rule, widest spacing first: sum nine spaced samples, then add the field again.
    source, left = field, patch.radius
    for stage in range(len(patch.spacings)):
        gap, weight = patch.spacings[stage], splat(patch.weights[stage])
        left -= gap
        target = spare + stage % 2 * (rows + 2 * patch.radius) * stride if left else out
        own = field + (patch.radius - left) * (stride + 1)
        down, end = gap * stride, (rows + 2 * left) * stride
        one, two, three = source, source + gap, source + 2 * gap
        for col in range(0, cols + 2 * left, LANES):
            for first in range(col, min(down, end), stride):
                above = one[first] + two[first] + three[first]
                here = one[first + down] + two[first + down] + three[first + down]
                for at in range(first, end, down):
                    below = one[at + 2 * down] + two[at + 2 * down] + three[at + 2 * down]
                    target[at] = fma(own[at], weight, above + here + below)
                    above, here = here, below
        source = target


@step
def patch_sums(
    field: Pointer, out: Pointer, spare: Pointer, stride: int, rows: int, cols: int, patch: Patch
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
