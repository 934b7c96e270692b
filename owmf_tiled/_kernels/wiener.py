"""A Wiener filter on the cosine transform of every 12×12 block.

Each pixel gets the mean of all the blocks that hold it, so there is no grid for a tile to shift.
"""

import math
from typing import TypeAlias

import numpy as np

from .jit import inline, kernel, step
from .planes import Tile, aligned
from .vector import LANES, Pointer, Vector, fma, minimum, pointer, splat

SIDE = 12
_HALF = SIDE // 2
_STRIP = 128
"""The blocks of a row that are in hand at once."""
_COLUMN = SIDE * LANES
_SQUARE = SIDE * _COLUMN
_STATE = 3 * _SQUARE + _COLUMN
"""What a vector of blocks keeps from row to row: two inputs, the correction and the weights."""
_PITCH = _STRIP + 48

# Rounded, so that the last digit of a machine's cosine can't reach the pixels.
_BASIS = np.array(
    [
        [
            round(math.sqrt((2 if k else 1) / SIDE) * math.cos(math.pi * (i + 0.5) * k / SIDE), 9)
            for i in range(_HALF)
        ]
        for k in range(SIDE)
    ],
    np.float32,
)
_EVEN, _ODD = _BASIS[0::2].T.copy(), _BASIS[1::2].T.copy()
_ROOT = math.sqrt(SIDE)

_Six: TypeAlias = tuple[Vector, Vector, Vector, Vector, Vector, Vector]


@inline
def _start(first: Vector) -> _Six:
    zero = splat(0)
    return first, zero, zero, zero, zero, zero


@inline
def _add(sums: _Six, x: Vector, table: np.ndarray, row: int) -> _Six:
    return (
        fma(x, table[row, 0], sums[0]),
        fma(x, table[row, 1], sums[1]),
        fma(x, table[row, 2], sums[2]),
        fma(x, table[row, 3], sums[3]),
        fma(x, table[row, 4], sums[4]),
        fma(x, table[row, 5], sums[5]),
    )


@step
def _forward(x: Pointer, gap: int, out: Pointer, out_gap: int) -> None:
    """Transform values `gap` apart. Taking off the first gives a constant exact zeros."""
    sums, twice = _start(x[0] * _ROOT), x[0] + x[0]
    for i in range(_HALF):
        sums = _add(sums, x[i * gap] + x[(SIDE - 1 - i) * gap] - twice, _EVEN, i)
    for k in range(_HALF):
        out[2 * k * out_gap] = sums[k]
    sums = _start(splat(0))
    for i in range(_HALF):
        sums = _add(sums, x[i * gap] - x[(SIDE - 1 - i) * gap], _ODD, i)
    for k in range(_HALF):
        out[(2 * k + 1) * out_gap] = sums[k]


@step
def _backward(x: Pointer, gap: int, out: Pointer, out_gap: int) -> None:
    sums = _start(splat(0))
    for k in range(0, SIDE, 2):
        sums = _add(sums, x[k * gap], _BASIS, k)
    for i in range(_HALF):
        out[i * out_gap] = sums[i]
    sums = _start(splat(0))
    for k in range(1, SIDE, 2):
        sums = _add(sums, x[k * gap], _BASIS, k)
    for i in range(_HALF):
        even = out[i * out_gap]
        out[i * out_gap], out[(SIDE - 1 - i) * out_gap] = even + sums[i], even - sums[i]


@inline
def _take_row(pixels: Pointer, rows: Pointer) -> None:
    """Drop the oldest of the transformed `rows`, which are laid out (frequency, row)."""
    for at in range(0, _SQUARE - LANES, LANES):
        rows[at] = rows[at + LANES]
    _forward(pixels, 1, rows + (_COLUMN - LANES), _COLUMN)


@inline
def _losses(
    state: Pointer, precision: Vector, knee: float, lost: Pointer, spare: Pointer
) -> Vector:
    """Put what the filter takes off each coefficient into `lost`; give the block's weight."""
    passed = splat(0)
    for column in range(0, _SQUARE, _COLUMN):
        _forward(state + column, LANES, spare, LANES)
        _forward(state + (_SQUARE + column), LANES, lost + column, LANES)
        for at in range(0, _COLUMN, LANES):
            power = minimum(fma(spare[at] * precision, spare[at], 1e-9), 1e9)
            loss = 1 / fma(power, power + knee, 1) if column + at else splat(0)
            lost[column + at] *= loss
            passed = fma(1 - loss, 1 - loss, passed)
    # The less noise a block lets through, the more it counts.
    return 1 / passed


@inline
def _accumulate(sums: Pointer, values: Pointer, weight: Vector) -> None:
    """Move a column of `sums` up a row, and add a block's. The first is then complete."""
    for at in range(0, _COLUMN - LANES, LANES):
        sums[at] = fma(values[at], weight, sums[at + LANES])
    sums[_COLUMN - LANES] = values[_COLUMN - LANES] * weight


@step
def _add_blocks(state: Pointer, precision: Vector, knee: float, work: Pointer) -> None:
    lost, spare, sums = work, work + _SQUARE, state + 2 * _SQUARE
    weight = _losses(state, precision, knee, lost, spare)
    for column in range(0, _SQUARE, _COLUMN):
        _backward(lost + column, LANES, spare, LANES)
        _accumulate(sums + column, spare, weight)
    for at in range(0, _COLUMN, LANES):
        spare[at] = splat(1)
    _accumulate(sums + _SQUARE, spare, weight)


@inline
def _mean_loss(parts: Pointer) -> Vector:
    """Row i of `parts` has each block's loss at its column i; the last has the weights."""
    total, weight = splat(0), splat(0)
    for i in range(SIDE):
        total += parts[i * _PITCH + SIDE - 1 - i]
        weight += parts[SIDE * _PITCH + i]
    return total / weight


@kernel
def _filter_strip(
    planes: tuple[np.ndarray, np.ndarray, np.ndarray],
    box: tuple[int, int, int],
    knee: float,
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray],
    out: np.ndarray,
) -> None:
    guide, noisy, variance = pointer(planes[0]), pointer(planes[1]), pointer(planes[2])
    states, work, parts = pointer(scratch[0]), pointer(scratch[1]), pointer(scratch[2])
    (corner, rows, blocks), stride = box, out.shape[1]
    for row in range(rows):
        start = corner + row * stride
        top = start - (SIDE - 1) * stride
        for col in range(0, blocks, LANES):
            state = states + col // LANES * _STATE
            _take_row(guide + (start + col), state)
            _take_row(noisy + (start + col), state + _SQUARE)
            if row >= SIDE - 1:
                middle = variance + (top + col + (_HALF - 1) * (stride + 1))
                mean = ((middle[0] + middle[1]) + (middle[stride] + middle[stride + 1])) / 4
                _add_blocks(state, 1 / mean, knee, work)
                _backward(state + 2 * _SQUARE, _COLUMN, parts + col, _PITCH)
                parts[SIDE * _PITCH + col] = state[3 * _SQUARE]
        if row >= 2 * (SIDE - 1):
            for col in range(0, blocks - (SIDE - 1), LANES):
                at = top + SIDE - 1 + col
                pointer(out)[at] = _mean_loss(parts + col)


def noise_in(noisy: Tile, guide: np.ndarray, variance: np.ndarray, knee: float) -> Tile:
    """What the filter takes off each channel, by the spectra of `guide`. They share `variance`.

    A coefficient is kept by u(u + knee) to 1, where u is the guide's power over the variance.
    """
    result = noisy.shrunk(SIDE - 1, noisy.blank())
    scratch = (
        aligned(_STRIP // LANES, _STATE),
        aligned(SIDE + 1, _COLUMN),
        aligned(SIDE + 1, _PITCH),
    )
    corner, rows, cols = noisy.box
    for left in range(0, cols - 2 * (SIDE - 1), _STRIP - (SIDE - 1)):
        box = corner + left, rows, min(_STRIP, cols - (SIDE - 1) - left)
        for own, values, out in zip(guide, noisy.planes, result.planes, strict=True):
            _filter_strip((own, values, variance[0]), box, knee, scratch, out)
    return result
