"""A trial on the sample: is what goes like the noise, and can the rest be rounded?"""

import math
from dataclasses import replace

import numpy as np

from .._kernels.planes import Tile
from .._noise.curve import variance_at
from .._noise.model import ChannelNoise
from .._noise.oddities import phases, without_padding
from .._noise.quiet import TOO_QUIET, quiet_share
from .._noise.spectrum import WHITE
from .._noise.stabilise import Scale
from .._options import FilterOptions
from .methods.presets import choose_stage
from .methods.stages import Stage

_ADVICE = "look at the result, and set `strength` or `sigma`"
_ROUNDED = (
    "rounding the result to whole numbers will change its flux by about {:+.0%}; "
    "to keep the flux, use `dtype='float32'`"
)
_BORDER = 4
"""Of each patch, where its neighbour in the trial's sheet is not its neighbour in the image."""
_FLUX_TOLERANCE = 0.01
_DITHERING = 8.0
"""From this σ on, in counts, enough noise outlasts a filter for its rounding errors to cancel."""
_PEDESTAL = 0.02
"""If this share of the pixels has the lowest value, that value is the one for no light."""


def doubts_from_trial(
    patches: np.ndarray, noise: ChannelNoise, options: FilterOptions, rounds: bool
) -> list[str]:
    """Return what a filter's work on one channel's sample gives reason to say.

    That is the default filter, unless the `options` ask for one of the paper's. If it `rounds`,
    the result will be whole numbers.
    """
    patches = without_padding(patches, noise.profile.padding)
    if noise.profile.mosaic:
        patches = phases(patches)
    ample = min(patches.shape[1:]) >= 32 and np.isfinite(patches).sum() >= 4096
    checks = options.tuned and not options.impulses_only and ample
    rounds = rounds and (options.tuned or noise.sigma < _DITHERING)
    if not (noise.sigma and np.isfinite(patches).any() and (checks or rounds)):
        return []
    scale, tried = Scale(noise, stabilises=False), FilterOptions() if options.tuned else options
    before = scale.forward(patches)
    after = _filtered(before, choose_stage([scale], tried))
    result = after.astype(float) / scale.factor + scale.origin
    doubts = _rounded_away(patches, result) if rounds else []
    if checks:
        removed = (before - after) / (scale.sigma * np.sqrt(variance_at(noise, result)))
        doubts += _unlike_the_noise(removed[:, _BORDER:-_BORDER, _BORDER:-_BORDER], noise, patches)
    return doubts


def _rounded_away(patches: np.ndarray, result: np.ndarray) -> list[str]:
    """Warn if rounding moves the flux: an even 0.3 counts a pixel all round to 0."""
    values, result = patches[np.isfinite(patches)], result[np.isfinite(patches)]
    on_pedestal = np.mean(values == values.min()) > _PEDESTAL
    with np.errstate(over="ignore"):
        flux = np.abs(values - (values.min() if on_pedestal else 0)).sum()
    change = np.sum(np.rint(result) - result) / (flux or 1)
    return [_ROUNDED.format(change)] if abs(change) > _FLUX_TOLERANCE else []


def _filtered(patches: np.ndarray, stage: Stage) -> np.ndarray:
    """Side by side in one sheet, since each patch's own halo would cost three times as much."""
    count, rows, cols = patches.shape
    across = math.isqrt(count - 1) + 1
    sheet = np.resize(patches, (-(-count // across), across, rows, cols)).swapaxes(1, 2)
    padded = np.pad(sheet.reshape(-1, across * cols), stage.halo, "symmetric")
    height, width = (side - 2 * stage.halo for side in padded.shape)
    tile = Tile.new(1, len(padded), padded.shape[1], (-stage.halo, -stage.halo))
    tile = replace(tile, image=(height, width))
    tile.pixels[0] = padded
    result = stage.run(tile).pixels[0].reshape(sheet.shape).swapaxes(1, 2)
    return np.where(np.isnan(patches), np.nan, result.reshape(-1, rows, cols)[:count])


def _unlike_the_noise(removed: np.ndarray, noise: ChannelNoise, patches: np.ndarray) -> list[str]:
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
    covariance = np.array(noise.profile.spectra.covariance or WHITE[3:, 3:])
    # Where objects are everywhere, little goes though the noise is right.
    if (
        most < 0.3
        and not noise.profile.uneven
        and quiet_share(patches, noise, covariance) < TOO_QUIET
    ):
        share = f"{math.sqrt(most):.0%}"
        return [
            f"what would be removed is only {share} as strong as the noise should be; {_ADVICE}"
        ]
    pairs = removed[:, 1:] * removed[:, :-1], removed[:, :, 1:] * removed[:, :, :-1]
    expected = covariance[1][0], covariance[0][1]
    if max(p.sum() / (power.sum() + 1e-30) - e for p, e in zip(pairs, expected, strict=True)) > 0.2:
        return [f"what would be removed has structure that the noise should not have; {_ADVICE}"]
    return []
