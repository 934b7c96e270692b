"""A Wiener filter on the cosine transforms of overlapping square blocks.

Blocks start every quarter of their side, on a grid that is fixed in the whole image, so no tile can
shift it. Each lane of a vector holds one block. For that, rows are stored "dealt": first every
step-th pixel from the first on, then from the second on, and so on.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from .cosine import backward, forward
from .jit import inline, kernel, step
from .maths import clip
from .planes import Tile, aligned
from .vector import (
    LANES,
    Pointer,
    Vector,
    element,
    fma,
    maximum,
    minimum,
    pointer,
    rough_exp2,
    rough_log2,
    splat,
)

_OVERLAP = 4
"""The blocks that hold a pixel, along each axis."""
_LARGEST_POWER = 1e15


class Shrinking(NamedTuple):
    """What share of a coefficient is kept. All powers are multiples of the noise's.

    The odds of keeping it are ``signal ** signal_power * prior ** prior_power``. The signal is what
    this block shows, and the prior is what the image shows elsewhere at this frequency.
    """

    side: int
    precision: np.ndarray
    """For each coefficient, 1 over the share of a pixel's variance that it gets."""
    scene: np.ndarray
    """For each coefficient, the scene's usual power."""
    usual_energy: float
    """The sum of that power, over a usual block."""
    energy_power: float
    """The prior grows with this power of the guide's energy in the block."""
    guide_weight: float
    excess_weight: float
    threshold: float
    """The signal weighs the guide's power, and how far the noisy powers around exceed this."""
    certainty: float
    """Power beyond this can't be noise, and is added to the prior: a rare object survives too."""
    least_prior: float
    most_prior: float
    signal_power: float
    prior_power: float


class _Scratch(NamedTuple):
    strips: np.ndarray  # (noisy, guide or loss; frequency; dealt column)
    sums: np.ndarray  # (variance or weight, dealt column)
    blocks: np.ndarray  # (noisy, guide, power or spare; coefficient; lane)
    taper: np.ndarray


@inline
def _smooth(powers: Pointer, spare: Pointer, side: int) -> None:
    """Replace each coefficient's power with the sum over its 3×3 neighbourhood."""
    line = side * LANES
    for row in range(0, side * line, line):
        before, here = powers[row + LANES], powers[row]
        for at in range(0, line, LANES):
            after = powers[row + min(at + LANES, line - LANES)]
            spare[row + at] = before + here + after
            before, here = here, after
    for row in range(0, side * line, line):
        above, below = spare + abs(row - line), spare + min(row + line, (side - 1) * line)
        for at in range(0, line, LANES):
            powers[row + at] = above[at] + spare[row + at] + below[at]


@step
def _shrink(blocks: np.ndarray, variance: Vector, settings: Shrinking) -> Vector:
    """Turn the noisy coefficients into what is taken off them; give the blocks' weights."""
    side, count = settings.side, settings.side * settings.side
    noisy = pointer(blocks)
    guide, powers, spare = (
        noisy + count * LANES,
        noisy + 2 * count * LANES,
        noisy + 3 * count * LANES,
    )
    unit, energy = 1 / variance, splat(1e-6)
    for k in range(1, count):
        at, precision = k * LANES, unit * element(settings.precision, k)
        # The small term keeps denormals out.
        powers[at] = minimum(fma(noisy[at] * precision, noisy[at], 1e-9), _LARGEST_POWER)
        guide[at] = minimum(fma(guide[at] * precision, guide[at], 1e-6), _LARGEST_POWER)
        energy += guide[at]
    powers[0] = (powers[LANES] + powers[side * LANES]) / 2
    _smooth(powers, spare, side)
    liveliness = rough_exp2(rough_log2(energy / settings.usual_energy) * settings.energy_power)
    noisy[0], passed = splat(0), splat(1 / settings.precision[0])  # the mean always stays
    for k in range(1, count):
        at = k * LANES
        excess = maximum(fma(powers[at], 1 / 9, -settings.threshold), 0)
        signal = fma(guide[at], settings.guide_weight, excess * settings.excess_weight)
        certain = maximum(fma(powers[at], 1 / 9, -settings.certainty), 0)
        prior = fma(liveliness, element(settings.scene, k), certain + settings.least_prior)
        odds = rough_log2(minimum(prior, settings.most_prior)) * settings.prior_power
        odds = fma(rough_log2(signal), settings.signal_power, odds)
        loss = 1 / (1 + rough_exp2(clip(odds, splat(-20), splat(50))))
        noisy[at] *= loss
        passed = fma((1 - loss) * (1 - loss), 1 / settings.precision[k], passed)
    # The less of its noise a block lets through, the more it counts. To favour the blocks with the
    # least noise too would favour those that are dark by chance, and lose light.
    return 1 / passed


@inline
def _place(column: int, side: int, pitch: int) -> int:
    """Where a block's column lies in a dealt row, from the block's number on."""
    gap = side // _OVERLAP
    return column % gap * pitch + column // gap


@step
def _filter_blocks(first: int, pitch: int, settings: Shrinking, scratch: _Scratch) -> None:
    """Transform a vector of blocks along their rows, shrink them, and add up their losses."""
    side, line, taper = settings.side, scratch.strips.shape[2], scratch.taper
    strips, sums = pointer(scratch.strips) + first, pointer(scratch.sums) + first
    blocks, variance = pointer(scratch.blocks), splat(0)
    for column in range(side):
        at = _place(column, side, pitch)
        variance = fma(sums[at], element(taper, column), variance)
        for row in range(2 * side):
            blocks[(row * side + column) * LANES] = strips[row * line + at]
    for row in range(0, 2 * side * side * LANES, side * LANES):
        forward(side, blocks + row, LANES, blocks + row, LANES)
    weight = _shrink(scratch.blocks, variance, settings)
    for row in range(0, side * side * LANES, side * LANES):
        backward(side, blocks + row, LANES, blocks + row, LANES)
    losses = strips + 2 * side * line
    # From the last column down, so that a pixel gets its blocks from left to right in any lane.
    for column in range(side - 1, -1, -1):
        at, share = _place(column, side, pitch), weight * element(taper, column)
        sums[line + at] += share
        for row in range(side):
            loss = blocks[(row * side + column) * LANES]
            losses[row * line + at] = fma(loss, share, losses[row * line + at])


@kernel
def _filter(dealt: np.ndarray, blocks: int, settings: Shrinking, scratch: _Scratch) -> None:
    """`dealt` is (noisy, guide, variance, loss or weight; row; column in step; block)."""
    _, rows, gap, pitch = dealt.shape
    side, line, size, taper = settings.side, gap * pitch, rows * gap * pitch, scratch.taper
    strips, sums, column = pointer(scratch.strips), pointer(scratch.sums), pointer(scratch.blocks)
    losses = strips + 2 * side * line
    for top in range(0, rows - side + 1, gap):
        noisy = pointer(dealt) + top * line
        for col in range(0, line, LANES):
            forward(side, noisy + col, line, strips + col, line)
            forward(side, noisy + (size + col), line, strips + (side * line + col), line)
            variance = splat(0)
            for row in range(side):
                variance = fma(noisy[2 * size + row * line + col], element(taper, row), variance)
                losses[row * line + col] = splat(0)
            sums[col], sums[line + col] = variance, splat(0)
        for first in range(0, blocks, LANES):
            _filter_blocks(first, pitch, settings, scratch)
        total, weight = noisy + 3 * size, noisy + 4 * size
        for col in range(0, line, LANES):
            backward(side, losses + col, line, column, LANES)
            for row in range(side):
                at, share = row * line + col, element(taper, row)
                total[at] = fma(column[row * LANES], share, total[at])
                weight[at] = fma(sums[line + col], share, weight[at])


@kernel
def _deal(plane: np.ndarray, top: int, left: int, cols: int, dealt: np.ndarray) -> None:
    rows, gap, _ = dealt.shape
    for row in range(rows):
        for phase in range(gap):
            source, target = plane[top + row, left + phase :], dealt[row, phase]
            for block in range(np.uint64(cols // gap)):
                target[block] = source[block * np.uint64(gap)]


@kernel
def _collect(sums: np.ndarray, top: int, left: int, cols: int, plane: np.ndarray) -> None:
    """The inverse of `_deal`, for the ratio of two planes."""
    _, rows, gap, _ = sums.shape
    for row in range(rows):
        for phase in range(gap):
            total, weight = sums[0, row, phase], sums[1, row, phase]
            target = plane[top + row, left + phase :]
            for block in range(np.uint64(cols // gap)):
                target[block * np.uint64(gap)] = total[block] / weight[block]


@cache
def taper(side: int) -> np.ndarray:
    """The weight of each of a block's rows or columns. They add up to 1."""
    arch = [round(0.25 + math.sin(math.pi * (i + 0.5) / side) ** 2, 6) for i in range(side)]
    return (np.array(arch) / math.fsum(arch)).astype(np.float32)


def noise_in(noisy: Tile, guide: np.ndarray, variance: np.ndarray, settings: Shrinking) -> Tile:
    """What the filter takes off a one-channel tile. The other planes are laid out like it."""
    side, gap = settings.side, settings.side // _OVERLAP
    top, left = (noisy.margin + -(start + noisy.margin) % gap for start in noisy.origin)
    rows = (noisy.planes.shape[1] - noisy.margin - top) // gap * gap
    cols = (noisy.width - noisy.margin - left) // gap * gap
    blocks = cols // gap - (_OVERLAP - 1)
    pitch = (-(-blocks // LANES) + 1) * LANES
    dealt = aligned(5, rows, gap, pitch)
    dealt[2, :, :, cols // gap :] = 1  # the spare lanes would divide by 0
    for plane, target in zip((noisy.planes, guide, variance), dealt, strict=False):
        _deal(plane[0], top, left, cols, target)
    strips, sums = aligned(3, side, gap * pitch), aligned(2, gap * pitch)
    _filter(
        dealt, blocks, settings, _Scratch(strips, sums, aligned(4, side**2, LANES), taper(side))
    )
    result = noisy.shrunk(side - 1, noisy.blank())
    _collect(dealt[3:], top, left, cols, result.planes[0])
    return result
