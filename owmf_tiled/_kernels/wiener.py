"""A Wiener filter on the cosine transforms of overlapping square blocks.

Blocks start on a grid that is fixed in the whole image, so no tile can
shift it. Each lane of a vector holds one block. For that, rows are stored "dealt": first every
step-th pixel from the first on, then from the second on, and so on.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from .cosine import backward, forward
from .jit import inline, kernel, step
from .maths import clip
from .memory import recycled
from .planes import Tile
from .vector import (
    LANES,
    Pointer,
    Vector,
    absolute,
    element,
    fma,
    maximum,
    minimum,
    pointer,
    rough_exp2,
    rough_log2,
    splat,
    where,
)

MERGING_REACH = 24
"""How far to each side of a block the brightness of two planes is compared."""
_LARGEST_POWER = 1e15


class Shrinking(NamedTuple):
    """What share of a coefficient is kept. All powers are multiples of the noise's.

    The odds of keeping it are ``signal ** signal_power * prior ** prior_power``. The signal is what
    this block shows, and the prior is what the image shows elsewhere at this frequency.
    """

    side: int
    gaps: tuple[int, int]
    """How far apart blocks start, down and across."""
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


class Merging(NamedTuple):
    """How much a neighbouring plane's coefficient counts beside the plane's own.

    Its usual weight is divided by ``(1 + change) ** 2``, where the change is how far the two planes
    differ here by more than their noise. The defaults are for no neighbours.
    """

    weights: np.ndarray = np.zeros((0, 0), np.float32)
    """For each neighbour and coefficient, the usual weight."""
    shape: np.ndarray = np.zeros(0, np.float32)
    """For each coefficient, its share in the measure of how much a whole block has changed."""
    unit: float = 1.0
    """1 over the power that noise alone gives a difference."""
    shared: float = 0.0
    """The share of the noise that is the same in all planes, such as a fixed pattern."""
    flicker: float = 0.0
    """The share of a coefficient's power by which it may differ by brightness alone."""
    block_threshold: float = 0.0
    block_weight: float = 0.0
    threshold: float = 0.0
    excess_weight: float = 0.0
    """The change weighs how far the differences exceed noise, in the block and nearby."""


_ALONE = Merging()
_LONE_POWER, _LONE_WEIGHT = 5.0, 0.3


class _Block(NamedTuple):
    """The coefficients of a vector of blocks, and room to work on them."""

    noisy: Pointer
    guide: Pointer
    powers: Pointer
    spare: Pointer
    other: Pointer
    """A neighbouring plane's."""
    shift: Pointer
    """The weighted sum of the neighbours' differences, and then what the mean of all adds."""
    weights: Pointer
    """The sum of the weights, and then by how much the mean's noise is weaker."""


class _Scratch(NamedTuple):
    strips: np.ndarray  # (loss, noisy, guide or neighbour; frequency; dealt column)
    sums: np.ndarray  # (variance, weight or a neighbour's difference; dealt column)
    blocks: np.ndarray  # (see _Block; coefficient; lane)
    taper: np.ndarray
    real: np.ndarray  # (block): 1, or 0 for those that only fill up the last vector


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


@inline
def power_of(coefficient: Vector, precision: Vector) -> Vector:
    """Return its square over the noise's. The small term keeps denormals out."""
    return minimum(fma(coefficient * precision, coefficient, 1e-9), _LARGEST_POWER)


@step
def _liveliness(block: _Block, unit: Vector, settings: Shrinking) -> Vector:
    """Turn the guide into its powers, and give how much more they hold than a usual block's."""
    energy = splat(1e-6)
    for k in range(1, settings.side * settings.side):
        at = k * LANES
        block.guide[at] = power_of(block.guide[at], unit * element(settings.precision, k))
        energy += block.guide[at]
    return rough_exp2(rough_log2(energy / settings.usual_energy) * settings.energy_power)


@step
def _merge(
    block: _Block, neighbour: int, offset: Vector, unit: Vector, settings: Shrinking, how: Merging
) -> None:
    """Add a neighbour's differences, as far as they look like noise."""
    count, powers = settings.side * settings.side, block.powers
    change, own, theirs, apart = splat(0), splat(0), splat(0), splat(0)
    for k in range(1, count):
        at = k * LANES
        own, theirs = own + absolute(block.noisy[at]), theirs + absolute(block.other[at])
        block.other[at] = block.other[at] - block.noisy[at]
        apart += absolute(block.other[at])
        precision = unit * how.unit * element(settings.precision, k)
        powers[at] = power_of(block.other[at], precision)
        beyond = maximum(powers[at] - power_of(block.noisy[at], precision * how.flicker), 0)
        change = fma(beyond, element(how.shape, k), change)
    # Of the means, only what sets the block apart from those beside it: planes keep their light.
    block.other[0] = block.other[0] - block.noisy[0] - offset
    powers[0] = power_of(block.other[0], unit * how.unit * element(settings.precision, 0))
    # A faint, wide object shows in the mean alone, which the smoothing would dilute.
    lone = maximum(powers[0] - _LONE_POWER, 0) * _LONE_WEIGHT
    _smooth(powers, block.spare, settings.side)
    change = maximum(change - how.block_threshold, 0) * how.block_weight
    # A blank block must stay blank. Neither it nor a copy tells another anything.
    useful = where(minimum(minimum(own, theirs), apart) > 0, 1, 0)
    for k in range(count):
        at, usual = k * LANES, element(how.weights, neighbour * count + k)
        excess = maximum(fma(powers[at], 1 / 9, -how.threshold), 0)
        doubt = fma(excess, how.excess_weight, fma(change, element(how.shape, max(k, 1)), 1))
        is_low = max(k // settings.side, k % settings.side) < 3
        doubt = minimum(doubt + lone if is_low else doubt, 1e5)
        weight = useful * usual / (doubt * doubt)
        block.shift[at] = fma(weight, block.other[at], block.shift[at])
        block.weights[at] += weight


@inline
def _shrink(
    block: _Block, unit: Vector, lively: Vector, settings: Shrinking, merged: bool
) -> Vector:
    """Turn the noisy coefficients into what is taken off them; give the blocks' weights."""
    side, noisy, powers = settings.side, block.noisy, block.powers
    for k in range(1, side * side):
        at, precision = k * LANES, unit * element(settings.precision, k)
        if merged:
            powers[at] = power_of(noisy[at] + block.shift[at], precision * block.weights[at])
        else:
            powers[at] = power_of(noisy[at], precision)
    powers[0] = (powers[LANES] + powers[side * LANES]) / 2
    _smooth(powers, block.spare, side)
    noisy[0] = 0 - block.shift[0] if merged else splat(0)  # the mean always stays
    passed = splat(1 / settings.precision[0])
    for k in range(1, side * side):
        at = k * LANES
        excess = maximum(fma(powers[at], 1 / 9, -settings.threshold), 0)
        signal = fma(
            block.guide[at], settings.guide_weight, fma(excess, settings.excess_weight, 1e-7)
        )
        certain = maximum(fma(powers[at], 1 / 9, -settings.certainty), 0)
        scale = lively * block.weights[at] if merged else lively
        prior = fma(scale, element(settings.scene, k), certain + settings.least_prior)
        odds = rough_log2(minimum(prior, settings.most_prior)) * settings.prior_power
        odds = fma(rough_log2(signal), settings.signal_power, odds)
        loss = 1 / (1 + rough_exp2(clip(odds, splat(-20), splat(50))))
        noisy[at] = fma(loss - 1, block.shift[at], noisy[at] * loss) if merged else noisy[at] * loss
        passed = fma((1 - loss) * (1 - loss), 1 / settings.precision[k], passed)
    # The less of its noise a block lets through, the more it counts. To favour the blocks with the
    # least noise too would favour those that are dark by chance, and lose light.
    return 1 / passed


@step
def _transform(strips: Pointer, line: int, pitch: int, settings: Shrinking, out: Pointer) -> None:
    """Finish the transform of a vector of blocks, along their rows."""
    side, gap = settings.side, settings.gaps[1]
    for column in range(side):
        at = column % gap * pitch + column // gap
        for row in range(side):
            out[(row * side + column) * LANES] = strips[row * line + at]
    for row in range(0, side * side * LANES, side * LANES):
        forward(side, out + row, LANES, out + row, LANES)


@step
def _wide_mean(columns: Pointer, pitch: int, settings: Shrinking) -> Vector:
    """Of the sums down the columns of a block and its surroundings, as a first coefficient."""
    side, gap, total = settings.side, settings.gaps[1], splat(0)
    for column in range(-MERGING_REACH, side + MERGING_REACH):
        total += columns[column % gap * pitch + column // gap]
    return total * (side / (side + 2 * MERGING_REACH) ** 2)


@step
def _filter_blocks(
    first: int, pitch: int, settings: Shrinking, how: Merging, scratch: _Scratch
) -> None:
    """Transform a vector of blocks along their rows, shrink them, and add up their losses."""
    side, line, taper, gap = settings.side, scratch.strips.shape[2], scratch.taper, settings.gaps[1]
    losses, sums = pointer(scratch.strips) + first, pointer(scratch.sums) + first
    start, size, variance = pointer(scratch.blocks), side * side * LANES, splat(0)
    block = _Block(
        start, start + size, start + 2 * size, start + 3 * size,
        start + 4 * size, start + 5 * size, start + 6 * size,
    )  # fmt: skip
    for column in range(side):
        variance = fma(sums[column % gap * pitch + column // gap], element(taper, column), variance)
    _transform(losses + side * line, line, pitch, settings, block.noisy)
    _transform(losses + 2 * side * line, line, pitch, settings, block.guide)
    unit = 1 / variance
    lively = _liveliness(block, unit, settings)
    if len(how.weights):
        for at in range(0, size, LANES):
            block.shift[at], block.weights[at] = splat(0), splat(1)
        for neighbour in range(len(how.weights)):
            other = losses + (3 + neighbour) * side * line
            _transform(other, line, pitch, settings, block.other)
            offset = _wide_mean(sums + (2 + neighbour) * line, pitch, settings)
            _merge(block, neighbour, offset, unit, settings, how)
        for at in range(0, size, LANES):
            share = 1 / block.weights[at]
            block.shift[at] *= share
            block.weights[at] = 1 / fma(share, 1 - how.shared, how.shared)
        weight = _shrink(block, unit, lively, settings, True)
    else:
        weight = _shrink(block, unit, lively, settings, False)
    weight *= pointer(scratch.real)[first]
    for row in range(0, size, side * LANES):
        backward(side, start + row, LANES, start + row, LANES)
    # From the last column down, so that a pixel gets its blocks from left to right in any lane.
    for column in range(side - 1, -1, -1):
        at, share = column % gap * pitch + column // gap, weight * element(taper, column)
        sums[line + at] += share
        for row in range(side):
            loss = start[(row * side + column) * LANES]
            losses[row * line + at] = fma(loss, share, losses[row * line + at])


@kernel
def _filter(
    dealt: np.ndarray, blocks: int, settings: Shrinking, how: Merging, scratch: _Scratch
) -> None:
    """`dealt` is (loss, weight, variance, noisy, guide or neighbour; row; phase; block)."""
    planes, rows, gap, pitch = dealt.shape
    side, line, size, taper = settings.side, gap * pitch, rows * gap * pitch, scratch.taper
    losses, sums, column = pointer(scratch.strips), pointer(scratch.sums), pointer(scratch.blocks)
    around = MERGING_REACH if planes > 5 else 0
    for top in range(around, rows - around - side + 1, settings.gaps[0]):
        total = pointer(dealt) + top * line
        weight, variances = total + size, total + 2 * size
        for col in range(0, line, LANES):
            for plane in range(3, planes):
                strip = losses + ((plane - 2) * side * line + col)
                forward(side, total + (plane * size + col), line, strip, line)
            variance = splat(0)
            for row in range(side):
                variance = fma(variances[row * line + col], element(taper, row), variance)
                losses[row * line + col] = splat(0)
            sums[col], sums[line + col] = variance, splat(0)
            for plane in range(5, planes):
                own, other = total + (3 * size + col), total + (plane * size + col)
                difference = splat(0)
                for at in range(-around * line, (side + around) * line, line):
                    difference += other[at] - own[at]
                sums[(plane - 3) * line + col] = difference
        for first in range(around // gap, around // gap + blocks, LANES):
            _filter_blocks(first, pitch, settings, how, scratch)
        for col in range(0, line, LANES):
            backward(side, losses + col, line, column, LANES)
            for row in range(side):
                at, share = row * line + col, element(taper, row)
                total[at] = fma(column[row * LANES], share, total[at])
                weight[at] = fma(sums[line + col], share, weight[at])


@kernel
def deal(plane: np.ndarray, top: int, left: int, cols: int, dealt: np.ndarray) -> None:
    rows, gap, _ = dealt.shape
    for row in range(rows):
        for phase in range(gap):
            source, target = plane[top + row, left + phase :], dealt[row, phase]
            for block in range(np.uint64(cols // gap)):
                target[block] = source[block * np.uint64(gap)]
            target[cols // gap :] = 1  # Spare lanes would divide by 0.


@kernel
def _collect(sums: np.ndarray, top: int, left: int, cols: int, plane: np.ndarray) -> None:
    """The inverse of `deal`, for the ratio of two planes."""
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


def covered(tile: Tile, axis: int, side: int, gap: int, around: int) -> range:
    """The rows or columns that blocks cover. Those that don't touch the image are left out."""
    origin, length = tile.origin[axis], (tile.planes.shape[1], tile.width)[axis]
    first, last = origin + tile.margin + around, origin + length - tile.margin - around - side
    if tile.image is not None:
        first, last = max(first, gap - side), min(last, tile.image[axis] - 1)
    return range(-(-first // gap) * gap - origin, last // gap * gap + side - origin)


def noise_in(
    noisy: Tile,
    guide: np.ndarray,
    variance: np.ndarray,
    settings: Shrinking,
    neighbours: Sequence[np.ndarray] = (),
    how: Merging = _ALONE,
) -> np.ndarray:
    """What the filter takes off a one-channel tile. All planes are laid out like it."""
    side, gap, around = settings.side, settings.gaps[1], MERGING_REACH * bool(neighbours)
    rows, cols = (covered(noisy, axis, side, settings.gaps[axis], around) for axis in (0, 1))
    top, left, width = rows.start - around, cols.start - around, len(cols) + 2 * around
    blocks = (len(cols) - side) // gap + 1
    # Room for whole vectors of blocks, and a row is whole vectors too.
    unit = max(LANES // gap, 1)
    lanes = math.ceil(blocks / LANES) * LANES
    pitch = math.ceil((lanes + (side + 2 * around) // gap - 1) / unit) * unit
    dealt = recycled(5 + len(neighbours), len(rows) + 2 * around, gap, pitch)
    dealt[:2] = 0
    for plane, target in zip((variance, noisy.planes, guide, *neighbours), dealt[2:], strict=True):
        deal(plane[0], top, left, width, target)
    strips, sums = (
        recycled(len(dealt) - 2, side, gap * pitch),
        recycled(len(dealt) - 3, gap * pitch),
    )
    real = (np.arange(pitch) < around // gap + blocks).astype(np.float32)
    room = recycled(len(_Block._fields), side**2, LANES)
    _filter(dealt, blocks, settings, how, _Scratch(strips, sums, room, taper(side), real))
    result = noisy.blank()
    _collect(dealt[:2], top, left, width, result[0])
    return result
