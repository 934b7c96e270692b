"""The impulse detector: ROADG and the weights J1 and J2 (steps 1 and 2)."""

from typing import NamedTuple

import numpy as np

from .guards import Guards, line_limit, peak_limit
from .jit import inline, kernel
from .maths import clip, decay
from .planes import Tile, aligned
from .ranks import Window, mean_of_nearest, middle_pair, shortest_half, sort_neighbours, window
from .vector import LANES, Pointer, Vector, fma, maximum, minimum, pointer, where

_SMALLEST_J1 = 1e-8
_SMALLEST_J2 = 1e-20


class Detector(NamedTuple):
    """The detector's settings, in the planes' units. The defaults give the paper's."""

    radius: int
    rank: int
    offset: float
    """Taken off the mean of the smallest differences: σ in ROADG."""
    h1: float
    h2: float
    near_share: float = 0.0
    """How far the 3×3 neighbours decide in place of the whole window."""
    texture_offset: float = 0.0
    """The offset grows by this much of the neighbours' own spread..."""
    texture_width: float = 0.0
    """...and H1 and H2 by this share of themselves for each unit of it."""
    cutoff: float = 0.0
    """A weight below this becomes 0, so that no outlier is too large to ignore."""
    guards: Guards = Guards()


class Verdict(NamedTuple):
    """What the detector makes of each pixel. All are 0 where it is missing."""

    y: np.ndarray
    median: np.ndarray
    evidence: np.ndarray
    """ROADG, with the paper's settings."""
    j1: np.ndarray
    j2: np.ndarray


@inline
def _weight(ratio: Vector, smallest: float, cutoff: float, present: Vector) -> Vector:
    weight = maximum(decay(ratio * ratio), smallest)
    return where(weight > cutoff, weight * present, 0)


@inline
def _evidence(
    y: Pointer, stride: int, settings: Detector, count: int, wide: Pointer, near: Pointer
) -> tuple[Vector, Vector]:
    """How far the pixel stands out from its sorted neighbours, and how far they spread."""
    spread = shortest_half(wide, count)
    contrast = mean_of_nearest(wide, count, y[0], settings.rank)
    standing = fma(mean_of_nearest(near, 8, y[0], 3) - contrast, settings.near_share, contrast)
    evidence = standing - fma(spread, settings.texture_offset, settings.offset)
    if settings.guards.on:
        low, high = middle_pair(wide, count)
        background = clip(y[0], low, high)
        peak = peak_limit(y[0], middle_pair(near, 8), background, settings.guards)
        evidence = minimum(evidence, minimum(peak, line_limit(y, stride, contrast, settings.guards)))
    return maximum(evidence, 0), spread


@kernel
def _detect(
    planes: np.ndarray,
    box: tuple[int, int, int],
    settings: Detector,
    windows: tuple[Window, Window],
    scratch: np.ndarray,
    out: Verdict,
) -> None:
    corner, rows, cols = box
    stride = planes.shape[2]
    near, wide = pointer(scratch), pointer(scratch) + 8 * LANES
    for row in range(rows):
        for at in range(corner + row * stride, corner + row * stride + cols, LANES):
            y = pointer(planes) + at
            sort_neighbours(y, stride, windows[0], near)
            sort_neighbours(y, stride, windows[1], wide)
            evidence, spread = _evidence(y, stride, settings, windows[1].count, wide, near)
            scaled = evidence / fma(spread, settings.texture_width, 1)
            low, high = middle_pair(near, 8)
            there = y[0] == y[0]
            present = where(there, 1, 0)
            pointer(out.y)[at] = where(there, y[0], 0)
            pointer(out.median)[at] = where(there, clip(y[0], low, high), 0)
            pointer(out.evidence)[at] = where(there, evidence, 0)
            j1 = _weight(scaled / settings.h1, _SMALLEST_J1, settings.cutoff, present)
            j2 = _weight(scaled / settings.h2, _SMALLEST_J2, settings.cutoff, present)
            pointer(out.j1)[at], pointer(out.j2)[at] = j1, j2


def detect(tile: Tile, settings: Detector) -> Verdict:
    """Judge every pixel of a one-channel tile that has its whole window."""
    out = Verdict(*(tile.blank() for _ in Verdict._fields))
    windows = window(1), window(settings.radius)
    scratch = aligned(8 + windows[1].count, LANES)
    _detect(tile.planes, tile.shrunk(settings.radius).box, settings, windows, scratch, out)
    return out


def all_clean(tile: Tile) -> Verdict:
    """The verdict without a detector."""
    missing = np.isnan(tile.planes)
    y, weights = tile.blank(), tile.blank()
    np.copyto(y, tile.planes, where=~missing)
    np.copyto(weights, ~missing)
    return Verdict(y, y, tile.blank(), weights, weights)
