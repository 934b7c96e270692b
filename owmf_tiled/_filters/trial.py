"""A trial of the estimate: filter its sample, and see whether what goes looks like that noise."""

import math
from dataclasses import replace

import numpy as np

from .._kernels.planes import Tile
from .._noise.curve import variance_at
from .._noise.first.mixture import box_sum, local_median
from .._noise.model import ChannelNoise
from .._noise.oddities import phases, without_padding
from .._noise.stabilise import Scale
from .._options import FilterOptions
from .methods.presets import choose_stage

_ADVICE = "look at the result, and set `strength` or `sigma`"
_SPOTS_KEPT = (
    "sharp bright spots of several pixels are kept; "
    "if they are gamma spots or cosmic rays, use `spots='remove'`"
)
_BORDER = 4
"""Of each patch, where its neighbour in the trial's sheet is not its neighbour in the image."""
_FEWEST_SPOTS, _SPOTS_A_PIXEL = 2, 3e-5


def doubts_from_trial(patches: np.ndarray, noise: ChannelNoise) -> list[str]:
    """What the default filter's work on one channel's sample gives reason to say."""
    patches = without_padding(patches, noise.profile.padding)
    if noise.profile.mosaic:
        patches = phases(patches)
    if not noise.sigma or min(patches.shape[1:]) < 32 or np.isfinite(patches).sum() < 4096:
        return []
    scale = Scale(noise, stabilises=False)
    before = scale.forward(patches)
    after = _filtered(before, scale)
    deviation = scale.sigma * np.sqrt(
        variance_at(noise, after.astype(float) / scale.factor + scale.origin)
    )
    inner = np.s_[:, _BORDER:-_BORDER, _BORDER:-_BORDER]
    doubts = _unlike_the_noise(((before - after) / deviation)[inner], noise)
    spots = _sharp_spots(after, deviation)[inner]
    return doubts + [_SPOTS_KEPT] * bool(
        spots.sum() >= max(_FEWEST_SPOTS, _SPOTS_A_PIXEL * spots.size)
    )


def _filtered(patches: np.ndarray, scale: Scale) -> np.ndarray:
    """Side by side in one sheet, since each patch's own halo would cost three times as much."""
    count, rows, cols = patches.shape
    across = math.isqrt(count - 1) + 1
    sheet = np.resize(patches, (-(-count // across), across, rows, cols)).swapaxes(1, 2)
    stage = choose_stage([scale], FilterOptions())
    padded = np.pad(sheet.reshape(-1, across * cols), stage.halo, "symmetric")
    height, width = (side - 2 * stage.halo for side in padded.shape)
    tile = Tile.new(1, len(padded), padded.shape[1], (-stage.halo, -stage.halo))
    tile = replace(tile, image=(height, width))
    tile.pixels[0] = padded
    result = stage.run(tile).pixels[0].reshape(sheet.shape).swapaxes(1, 2)
    return np.where(np.isnan(patches), np.nan, result.reshape(-1, rows, cols)[:count])


def _unlike_the_noise(removed: np.ndarray, noise: ChannelNoise) -> list[str]:
    """`removed` is in deviations of each pixel's noise."""
    if noise.impulse_fraction > 0.1:
        return []  # most of what goes is impulses
    plain = np.abs(removed) < 5 + 4 * noise.tail / noise.sigma
    removed = np.where(plain, removed, 0)
    power = (removed**2).sum((1, 2))
    filled = plain.mean((1, 2)) > 0.3
    if not filled.any():
        return []
    # Detail shields some noise, so the patches that lose most are the ones to go by.
    most = np.quantile(power[filled] / plain.sum((1, 2))[filled], 0.9)
    if most < 0.3 and not noise.profile.uneven:
        share = f"{math.sqrt(most):.0%}"
        return [
            f"what would be removed is only {share} as strong as the noise should be; {_ADVICE}"
        ]
    pairs = removed[:, 1:] * removed[:, :-1], removed[:, :, 1:] * removed[:, :, :-1]
    covariance = noise.profile.spectra.covariance or ((1, 0), (0, 0))
    expected = covariance[1][0], covariance[0][1]
    if max(p.sum() / (power.sum() + 1e-30) - e for p, e in zip(pairs, expected, strict=True)) > 0.2:
        return [f"what would be removed has structure that the noise should not have; {_ADVICE}"]
    return []


def _sharp_spots(result: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """Peaks of 10σ that fall off faster than optics allow, far from any line, edge or texture."""
    heights = result - local_median(result, 2)
    rough = np.abs(heights) > 2 * deviation
    alone = (_ring_sum(rough) <= 6) & (heights > 5 * np.maximum(deviation, np.nanmedian(deviation)))
    # A wide bead lifts its own median, so its flanks are judged against the ring around it.
    heights = result - _ring_sum(result) / _ring_sum(np.ones_like(result[:1]))
    peaks, narrow = heights > 10 * deviation, np.zeros_like(alone)
    for axis in (1, 2):
        one, two = (np.roll(heights, way, axis) for way in (1, -1))
        peaks &= (heights >= np.maximum(one, two)) & (np.minimum(one, two) < 0.7 * heights)
        narrow |= np.minimum(one, two) < 0.2 * heights
    return peaks & narrow & alone


def _ring_sum(values: np.ndarray) -> np.ndarray:
    return box_sum(values, 8) - box_sum(values, 4)
