"""Limits on the detector's verdict, so that small real objects are not taken for impulses.

Each gives the most evidence that may be held against a pixel: none if its neighbours bear it out.
"""

from typing import NamedTuple

from .jit import inline
from .maths import clip
from .planes import FAR, FINEST
from .vector import Pointer, Vector, absolute, fma, maximum, minimum, splat, sqrt, where

NOTHING, OBJECTS, RIDGES = range(3)
"""What is guarded. Objects need a detection radius of 2 or more."""
_STEEPNESS = 8.0
_COMPASS = ((0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1), (-1, 0), (-1, 1))


class Guards(NamedTuple):
    """Intensities are in the planes' units. The defaults guard nothing."""

    kind: int = NOTHING
    noise: float = 0.0
    """σ."""
    skirt: float = float(FAR)
    """A peak is real if the pixels around it reach this share of its height."""
    line_variation: float = 0.0
    """The share of its contrast by which a line may vary along its course."""
    faintest: tuple[float, float, float] = (1.0, 1.0, 1.0)
    """In σ: a skirt, a peak and a line begin to count as detail here, and do in full from twice."""
    line_doubt: float = float(FAR)
    """The evidence that still stands against a pixel in the middle of a line."""
    end_doubt: float = float(FAR)
    """The same at a line's end or corner, which impulses mimic more often."""


class Surroundings(NamedTuple):
    """What the detector knows of a pixel."""

    near: tuple[Vector, Vector]
    """The middle pair of the 8 neighbours."""
    background: Vector
    """The window's median."""
    base: Vector
    """One of the window's lowest values."""
    contrast: Vector
    noise: Vector
    """σ at this pixel."""


@inline
def _gap(y: Pointer, stride: int, direction: int, first: int) -> Vector:
    """The difference to the pixel one step on from `first`; FAR if that is missing."""
    down, right = _COMPASS[direction & 7]
    return minimum(absolute(y[first + down * stride + right] - y[0]), FAR)


@inline
def _chains(y: Pointer, stride: int) -> tuple[Vector, Vector]:
    """The largest difference along the best chain of pixels through the centre, and from it.

    The first has two pixels on one side and one on the other; the second only the two.
    """
    end, line = splat(FAR), splat(FAR)
    for way in range(8):
        first = _COMPASS[way][0] * stride + _COMPASS[way][1]
        onward, back = splat(FAR), splat(FAR)
        for turn in range(-1, 2):
            onward = minimum(_gap(y, stride, way + turn, first), onward)
            back = minimum(_gap(y, stride, way + 4 + turn, 0), back)
        arm = maximum(_gap(y, stride, way, 0), onward)
        end, line = minimum(arm, end), minimum(maximum(arm, back), line)
    return line, end


@inline
def _broken_line(y: Pointer, stride: int) -> Vector:
    """The largest difference along the best straight line, of whose four pixels one may be lost."""
    best = splat(FAR)
    for way in range(4):
        first = _COMPASS[way][0] * stride + _COMPASS[way][1]
        one, two = _gap(y, stride, way, 0), _gap(y, stride, way, first)
        three, four = _gap(y, stride, way + 4, 0), _gap(y, stride, way + 4, -first)
        lesser = maximum(minimum(one, two), minimum(three, four))
        best = minimum(maximum(minimum(maximum(one, two), maximum(three, four)), lesser), best)
    return best


@inline
def _ridge_limit(
    y: Pointer, stride: int, radius: int, around: Surroundings, guards: Guards
) -> Vector:
    """A ridge runs straight through the whole window, at an even height."""
    ridge = splat(FAR)
    for way in range(4):
        along, worst = _COMPASS[way][0] * stride + _COMPASS[way][1], splat(0)
        for k in range(-radius, radius + 1):
            worst = maximum(absolute(y[k * along] - y[0]), worst)
        ridge = minimum(worst, ridge)
    return _STEEPNESS * (ridge - fma(around.contrast, guards.line_variation, 4 * around.noise))


@inline
def _flank_limit(y: Pointer, stride: int, base: Vector, guards: Guards) -> Vector:
    """On a bright bead's side no neighbour is alike, but the logarithm falls smoothly."""
    left, right, above, below = y[-1] - base, y[1] - base, y[-stride] - base, y[stride] - base
    height, highest = y[0] - base, maximum(maximum(left, right), maximum(above, below))
    between = minimum(maximum(left, 0) * maximum(right, 0), maximum(above, 0) * maximum(below, 0))
    share = minimum(sqrt(between), FAR) / (height + FINEST)
    # For a Gaussian of width 1 the share is 0.61. An impulse that is too dark gets far more.
    limit = where(share > 2.2 * guards.skirt, where(share < 1.2, 0, FAR), FAR)
    return where(height < highest, limit, FAR)


@inline
def _ramp(x: Vector, start: float, noise: Vector) -> Vector:
    """0 up to `start` σ, and 1 from twice that."""
    return clip(x / (start * noise + FINEST) - 1, splat(0), splat(1))


@inline
def examine(
    y: Pointer, stride: int, radius: int, around: Surroundings, guards: Guards
) -> tuple[Vector, Vector]:
    """The limit, and how clearly the pixel is part of a small object, from 0 to 1."""
    near, background, base, contrast, noise = around
    # Optics give a bead or a star a skirt; an impulse rises straight from the background.
    height = absolute(y[0] - background)
    skirt = where(y[0] > background, near[0] - background, background - near[1])
    peak = _STEEPNESS * (height - maximum(skirt, 0) / guards.skirt)
    if guards.kind == RIDGES:
        # A track is sharp or uneven, and a spectral line is neither. An edge is its own median.
        ridge = maximum(peak, _ridge_limit(y, stride, radius, around, guards))
        return minimum(ridge, height - 2 * noise), splat(0)
    # And along both axes, the two pixels beside a real peak reach twice the skirt's share.
    for way in (1, stride):
        flanks = (y[-way] + y[way]) * 0.5 - background
        flanks = where(y[0] > background, flanks, 0 - flanks)
        peak = maximum(_STEEPNESS * (height - flanks / (2 * guards.skirt)), peak)
    peak = minimum(_flank_limit(y, stride, base, guards), peak)
    through, ending = _chains(y, stride)
    through = minimum(through, _broken_line(y, stride))
    line = maximum(through - fma(contrast, guards.line_variation, 2 * noise), 0)
    line = fma(line, _STEEPNESS, guards.line_doubt)
    end = fma(maximum(ending - 2 * noise, 0), _STEEPNESS, guards.end_doubt)
    clearly = _ramp(skirt, guards.faintest[0], noise) * _ramp(height, guards.faintest[1], noise)
    clearly = maximum(clearly, _ramp(contrast - through, guards.faintest[2], noise))
    return minimum(peak, minimum(line, end)), clearly
