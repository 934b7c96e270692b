"""Limits on the detector's verdict, so that small real objects are not taken for impulses.

Each gives the most evidence that may be held against a pixel: none if its neighbours bear it out.
They look two pixels far.
"""

from typing import NamedTuple

from .jit import inline, step
from .planes import FAR
from .vector import Pointer, Vector, absolute, fma, maximum, minimum, splat, where

RADIUS = 2
_STEEPNESS = 8.0
_COMPASS = ((0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1), (-1, 0), (-1, 1))


class Guards(NamedTuple):
    """Intensities are in the planes' units. The defaults guard nothing."""

    on: bool = False
    noise: float = 0.0
    """σ."""
    skirt: float = float(FAR)
    """A peak is real if the pixels around it reach this share of its height."""
    line_variation: float = 0.0
    """The share of its contrast by which a line may vary along its course."""
    line_doubt: float = float(FAR)
    """The evidence that still stands against a pixel in the middle of a line."""
    end_doubt: float = float(FAR)
    """The same at a line's end or corner, which impulses mimic more often."""


@inline
def peak_limit(
    y: Vector, near: tuple[Vector, Vector], background: Vector, guards: Guards
) -> Vector:
    """Optics give a bead or a star a skirt; an impulse rises straight from the background."""
    skirt = where(y > background, near[0] - background, background - near[1])
    return _STEEPNESS * (absolute(y - background) - maximum(skirt, 0) / guards.skirt)


@inline
def _gap(y: Pointer, stride: int, direction: int, first: int) -> Vector:
    """The difference to the pixel one step on from `first`; FAR if that is missing."""
    down, right = _COMPASS[direction & 7]
    return minimum(absolute(y[first + down * stride + right] - y[0]), FAR)


@step
def line_limit(y: Pointer, stride: int, contrast: Vector, guards: Guards) -> Vector:
    """A pixel on a line has a chain of like pixels: two on one side, and one on the other."""
    end, line = splat(FAR), splat(FAR)
    for way in range(8):
        first = _COMPASS[way][0] * stride + _COMPASS[way][1]
        onward, back = splat(FAR), splat(FAR)
        for turn in range(-1, 2):
            onward = minimum(_gap(y, stride, way + turn, first), onward)
            back = minimum(_gap(y, stride, way + 4 + turn, 0), back)
        arm = maximum(_gap(y, stride, way, 0), onward)
        end, line = minimum(arm, end), minimum(maximum(arm, back), line)
    line = maximum(line - fma(contrast, guards.line_variation, 2 * guards.noise), 0)
    end = maximum(end - 2 * guards.noise, 0)
    return minimum(fma(line, _STEEPNESS, guards.line_doubt), fma(end, _STEEPNESS, guards.end_doubt))
