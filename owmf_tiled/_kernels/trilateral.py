"""The trilateral filter of Garnett, Huegerich, Chui and He (2005)."""

from typing import NamedTuple

import numpy as np

from .detect import Verdict
from .jit import inline, kernel
from .maths import decay
from .planes import FAR, Tile
from .vector import LANES, Pointer, Vector, fma, minimum, pointer, splat, where


class Trilateral(NamedTuple):
    """Each weight is ``exp(-rate × x²)``. Rates are in the planes' units."""

    radius: int
    spatial_rate: float
    radiometric_rate: float
    impulse_rate: float
    """Of ROADG, like the next."""
    joint_rate: float


@inline
def _penalty(y: Pointer, road: Pointer, shift: int, distance: int, settings: Trilateral) -> Vector:
    """Minus the logarithm of the weight of the pixel `shift` on."""
    both, difference = road[0] + road[shift], y[shift] - y[0]
    joint = decay(both * both * settings.joint_rate)
    radiometric = minimum(difference * difference * settings.radiometric_rate, FAR)
    impulsive = road[shift] * road[shift] * settings.impulse_rate
    return fma(joint, radiometric, (1 - joint) * impulsive) + distance * settings.spatial_rate


@kernel
def _trilateral(
    verdict: Verdict, box: tuple[int, int, int], settings: Trilateral, out: np.ndarray
) -> None:
    corner, rows, cols = box
    stride, radius = verdict.y.shape[2], settings.radius
    for row in range(rows):
        for at in range(corner + row * stride, corner + row * stride + cols, LANES):
            y, road = pointer(verdict.y) + at, pointer(verdict.evidence) + at
            present, anchor = pointer(verdict.j2) + at, pointer(verdict.median)[at]
            # Weights are kept relative to the largest so far: among impulses all would underflow.
            least, weights, total = splat(FAR * FAR), splat(0), splat(0)
            for down in range(-radius, radius + 1):
                for right in range(-radius, radius + 1):
                    shift = down * stride + right
                    there = present[shift] > 0
                    penalty = _penalty(y, road, shift, down * down + right * right, settings)
                    lower = where(there, minimum(penalty, least), least)
                    old, new = _relative(least - lower), where(there, _relative(penalty - lower), 0)
                    weights = fma(weights, old, new)
                    total = fma(total, old, new * (y[shift] - anchor))
                    least = lower
            pointer(out)[at] = where(weights > 0, anchor + total / weights, anchor)


@inline
def _relative(excess: Vector) -> Vector:
    return where(excess < 30, decay(excess), 0)


def trilateral(tile: Tile, verdict: Verdict, settings: Trilateral) -> Tile:
    """Filter a one-channel tile, given the detector's verdict on what lies inside its margin."""
    result = tile.shrunk(settings.radius, tile.blank())
    _trilateral(verdict, result.box(), settings, result.planes)
    return result
