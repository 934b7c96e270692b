"""The impulse detector: ROADG, the weights J1 and J2 (steps 1 and 2), and the suspects."""

from typing import NamedTuple

import numpy as np

from .jit import inline, kernel
from .levels import EVEN, Curve, relative_variance
from .maths import clip, decay
from .memory import aligned
from .planes import Tile
from .ranks import (
    RUN,
    Window,
    clipped_mean,
    mean_of_nearest,
    middle_pair,
    shortest_half,
    sort_neighbours,
    window,
)
from .ridges import most_evidence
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

_SMALLEST_J1 = 1e-8
_SMALLEST_J2 = 1e-20
SUSPECT_SIGMAS = 3.0
"""A pixel that stands out by more is a suspect. Of Gaussian noise, about one pixel in 200 is."""
_LONE = 0.6
"""A pixel is lone if its three closest neighbours lie this share of its height away. At the peak
of a star of FWHM 2, they lie at most half of it away."""
PLAIN_SPREAD = 1.5
"""In σ: noise alone seldom spreads the nearer half of a window's values more widely."""


class Texture(NamedTuple):
    """How the detector grows more lenient as a pixel's neighbours spread among themselves."""

    slope: float = 0.0
    """The offset grows by this much of the spread."""
    plain: float = 0.0
    """The spread that noise alone gives, which is no texture."""
    full: float = 1.0
    """The further spread from which the next three are added in full to their namesakes."""
    offset: float = 0.0
    h1: float = 0.0
    h2: float = 0.0


class Spread(NamedTuple):
    """How far clean pixels stray: `sigma`, and the rest relative to it.

    The rest scales each setting that follows from σ.
    """

    sigma: float = 0.0
    curve: Curve = Curve()
    pattern: float = 0.0
    """The variance of a fine periodic signal, which is no reason to suspect a pixel."""
    tail: float = 0.0
    """Added to the deviation where the noise is skewed."""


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
    texture: Texture = Texture()
    cutoff: float = 0.0
    """A weight below this becomes 0, so that no outlier is too large to ignore."""
    spares_ridges: bool = False
    names_lone: bool = True
    """If not, a pixel that none of its neighbours bears out is no suspect, and left to ROADG."""
    spread: Spread = Spread()


class Verdict(NamedTuple):
    """What the detector makes of each pixel. All but the deviation are 0 where it is missing."""

    y: np.ndarray
    median: np.ndarray
    evidence: np.ndarray
    """ROADG, with the paper's settings."""
    suspects: np.ndarray
    """For a pixel that stands out, how far noise strays there. For all others, 0."""
    detail: np.ndarray
    """How surely the pixel is part of a small real object. It is 0 until suspects are judged."""
    j1: np.ndarray
    j2: np.ndarray
    deviation: np.ndarray
    """The pixel's noise over σ."""
    relative_j1: np.ndarray
    """J1 over the deviation."""


@inline
def _weight(ratio: Vector, smallest: float, cutoff: float, present: Vector) -> Vector:
    weight = maximum(decay(ratio * ratio), smallest)
    return where(weight > cutoff, weight * present, 0)


@inline
def _variance(
    y: Vector, wide: Pointer, count: int, settings: Detector, local: np.ndarray, at: int
) -> Vector:
    """The pixel's relative variance, going by its window's brightness without the impulses."""
    curve, brightness = settings.spread.curve, middle_pair(wide, count)[0]
    if len(curve.pieces):
        # The median alone is 0 wherever photons are few.
        deviation = sqrt(relative_variance(brightness, curve, local, at))
        room = fma(deviation, 3, 10 * settings.spread.tail) * settings.spread.sigma
        brightness = clipped_mean(wide, count, y, brightness - room, brightness + room)
    return relative_variance(brightness, curve, local, at)


@inline
def _evidence(
    y: Pointer,
    stride: int,
    settings: Detector,
    count: int,
    ranked: tuple[Pointer, Pointer],
    scale: Vector,
) -> tuple[Vector, Vector, Vector]:
    """Return the pixel's ROADG, the roughness of its neighbours, and `Verdict.suspects`."""
    near, wide = ranked
    spread, texture = shortest_half(wide, count), settings.texture
    rough = minimum(maximum(spread - scale * texture.plain, 0) / texture.full, 1)
    contrast = mean_of_nearest(wide, count, y[0], settings.rank)
    closest = mean_of_nearest(near, 8, y[0], 3)
    standing = fma(closest - contrast, settings.near_share, contrast)
    offset = fma(rough, texture.offset, scale * settings.offset)
    evidence = standing - fma(spread, texture.slope, offset)
    (low, high), noise = middle_pair(wide, count), scale * settings.spread.sigma
    background, middle = clip(y[0], low, high), middle_pair(near, 8)
    if settings.spares_ridges:
        most = most_evidence(y, stride, settings.radius, middle, background, contrast, noise)
        evidence = minimum(evidence, most)
    height = maximum(absolute(y[0] - background), absolute(y[0] - clip(y[0], *middle)))
    textured = maximum(spread - PLAIN_SPREAD * noise, 0)
    limit = fma(textured, texture.slope, SUSPECT_SIGMAS * noise)
    suspect = where(maximum(height, standing) > limit, noise, 0)
    if not settings.names_lone:
        # On a star's flank, a pixel is far from its neighbours but near their median.
        suspect = where(closest < _LONE * height, suspect, where(closest > height, suspect, 0))
    return maximum(evidence, 0), rough, suspect


@inline
def _judge(
    planes: tuple[np.ndarray, np.ndarray],
    at: int,
    settings: Detector,
    count: int,
    ranked: tuple[Pointer, Pointer],
    out: Verdict,
) -> None:
    y, (near, wide) = pointer(planes[0]) + at, ranked
    variance = _variance(y[0], wide, count, settings, planes[1], at)
    # The periodic signal may fill only part of the image.
    swing = (wide[(count - 1 - count // 8) * RUN] - wide[count // 8 * RUN]) / settings.spread.sigma
    scale = sqrt(variance + minimum(swing * swing / 4, settings.spread.pattern))
    scale += settings.spread.tail
    evidence, rough, suspect = _evidence(y, planes[0].shape[2], settings, count, ranked, scale)
    h1 = fma(rough, settings.texture.h1, scale * settings.h1)
    h2 = fma(rough, settings.texture.h2, scale * settings.h2)
    low, high = middle_pair(near, 8)
    there = y[0] == y[0]
    present = where(there, 1, 0)
    pointer(out.y)[at] = where(there, y[0], 0)
    pointer(out.median)[at] = where(there, clip(y[0], low, high), 0)
    pointer(out.evidence)[at] = where(there, evidence, 0)
    j1 = _weight(evidence / h1, _SMALLEST_J1, settings.cutoff, present)
    j2 = _weight(evidence / h2, _SMALLEST_J2, settings.cutoff, present)
    pointer(out.j1)[at], pointer(out.j2)[at] = j1, j2
    pointer(out.suspects)[at], pointer(out.detail)[at] = where(there, suspect, 0), splat(0)
    deviation = sqrt(variance)
    pointer(out.deviation)[at], pointer(out.relative_j1)[at] = deviation, j1 / deviation


@kernel
def _detect(
    planes: np.ndarray,
    local: np.ndarray,
    box: tuple[int, int, int],
    settings: Detector,
    windows: tuple[Window, Window],
    scratch: np.ndarray,
    out: Verdict,
) -> None:
    corner, rows, cols = box
    stride = planes.shape[2]
    near, wide = pointer(scratch), pointer(scratch) + 8 * RUN
    for row in range(rows):
        for left in range(0, cols, RUN):
            first, run = corner + row * stride + left, min(RUN, cols - left)
            sort_neighbours(pointer(planes) + first, stride, windows[0], run, near)
            sort_neighbours(pointer(planes) + first, stride, windows[1], run, wide)
            for col in range(0, run, LANES):
                ranked = near + col, wide + col
                _judge((planes, local), first + col, settings, windows[1].size, ranked, out)


def detect(
    tile: Tile, settings: Detector, local: np.ndarray = EVEN, room: np.ndarray | None = None
) -> Verdict:
    """Judge every pixel of a one-channel tile that has its whole window.

    `local` has a factor of the variance for each. The verdict's planes are those of `room`.
    """
    out = Verdict(*(tile.blanks(len(Verdict._fields)) if room is None else room))
    windows = window(1), window(settings.radius)
    scratch = aligned(8 + windows[1].size, RUN)
    _detect(tile.planes, local, tile.shrunk(settings.radius).box(), settings, windows, scratch, out)
    return out


def all_clean(tile: Tile) -> Verdict:
    """The verdict without a detector."""
    missing = np.isnan(tile.planes)
    y, weights, zeros = aligned(3, *tile.planes.shape)
    np.copyto(y, tile.planes, where=~missing)
    np.copyto(weights, ~missing)

    return Verdict(y, y, zeros, zeros, zeros, weights, weights, weights, weights)
