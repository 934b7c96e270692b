"""A trial on the sample: is what goes like the noise, and can the rest be rounded?"""

import math
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from .._kernels.planes import Tile
from .._noise.curve import variance_at
from .._noise.first.estimate import MAYBE_PHOTONS
from .._noise.measure import local_mean
from .._noise.model import ChannelNoise
from .._noise.oddities import phases, without_padding
from .._noise.quiet import TOO_QUIET, quiet_share
from .._noise.spectrum import WHITE
from .._noise.stabilise import Scale
from .._options import FilterOptions
from .methods.presets import choose_stage
from .methods.stages import Stage

_ADVICE = "look at the result, and set `strength` or `sigma`"
_BORDER = 4
"""Of each patch, where its neighbour in the trial's sheet is not its neighbour in the image."""
# The next few were chosen on generated frames, to tell the failures from the successes.
_GRAINY, _RULING, _VISIBLE = 1.5, 0.25, 0.3
"""A result is grainy if the variance of its fine detail exceeds these multiples of that of its
coarse detail, of its whole variance, and of σ²."""
_SKEWED, _SPARSE = 0.7, 200.0
"""Blurred photons have more skewness than the first, and less kurtosis than the second."""
_TOO_MANY, _UPWARD = 0.35, 0.4
"""So many impulses may be photons, if the mean of what goes is this many of its deviations."""
_SMOOTH_NOISE = 0.87
"""The correlation of neighbours."""
_STRUCTURED = 0.2
"""By how much what goes may correlate more than the noise does. An estimate gets twice as much,
since it was already held against texture."""
_FLUX_TOLERANCE = 0.01
_DITHERING = 8.0
"""From this σ on, in counts, enough noise outlasts a filter for its rounding errors to cancel."""
_PEDESTAL = 0.02
"""If this share of the pixels has the lowest value, that value is the one for no light."""


def try_on_sample(
    patches: np.ndarray, noise: ChannelNoise, options: FilterOptions
) -> tuple[ChannelNoise, list[str]]:
    """Filter one channel's sample. Return `noise` with what rounding does, and any doubts."""
    patches = without_padding(patches, noise.profile.padding)
    if noise.profile.mosaic:
        patches = phases(patches)
    if options.impulses_only or not (noise.sigma and np.isfinite(patches).any()):
        return noise, []
    scale = Scale(noise, stabilises=False)
    before = scale.forward(patches)

    @cache
    def result_with(**chosen: Any) -> np.ndarray:
        after = _filtered(before, choose_stage([scale], FilterOptions(**chosen)))
        return after.astype(float) / scale.factor + scale.origin

    values, doubts = patches[np.isfinite(patches)], []
    if options.tuned and min(patches.shape[1:]) >= 32 and values.size >= 4096:
        result = result_with(preset="balanced", method="owmf", strength=1.0)
        removed = (patches - result) / (noise.sigma * np.sqrt(variance_at(noise, result)))
        inner = removed[:, _BORDER:-_BORDER, _BORDER:-_BORDER]
        doubts = _unlike_the_noise(inner, noise, patches, options.sigma is not None)
        doubts = doubts or _left_in_doubt(result, patches, noise)
    # Counts may be rounded by a later run that is given this estimate.
    whole = np.dtype(options.dtype or "f4").kind != "f" or np.all(values == np.rint(values))
    if whole and noise.sigma < _DITHERING:
        preset = "balanced" if options.preset == "best" else options.preset
        result = result_with(preset=preset, method=options.method, strength=options.strength)
        change = _rounding_change(values, result[np.isfinite(patches)])
        if abs(change) > _FLUX_TOLERANCE:
            noise = replace(noise, profile=replace(noise.profile, rounding=round(change, 2)))
    return noise, doubts


def _rounding_change(values: np.ndarray, result: np.ndarray) -> float:
    """Return the share of the flux that rounding adds: an even 0.3 counts all round to 0."""
    on_pedestal = np.mean(values == values.min()) > _PEDESTAL
    with np.errstate(over="ignore"):
        flux = np.abs(values - (values.min() if on_pedestal else 0)).sum()
    # Rounding that only brings the input's flux back does no harm.
    changes = (float(np.sum(np.rint(result) - unrounded)) for unrounded in (result, values))
    return min(changes, key=abs) / float(flux or 1)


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


def _unlike_the_noise(
    removed: np.ndarray, noise: ChannelNoise, patches: np.ndarray, given: bool
) -> list[str]:
    """`removed` is in deviations of each pixel's noise, whose σ may have been `given`."""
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
    covariance = np.array(noise.profile.spectra.covariance or WHITE)
    # Where objects are everywhere, little goes though the noise is right.
    if (
        most < 0.3 * noise.profile.strength**2
        and not noise.profile.uneven
        and quiet_share(patches, noise, covariance) < TOO_QUIET
    ):
        share = f"{math.sqrt(most):.0%}"
        return [
            f"what would be removed is only {share} as strong as the noise should be; {_ADVICE}"
        ]
    pairs = removed[:, 1:] * removed[:, :-1], removed[:, :, 1:] * removed[:, :, :-1]
    expected = covariance[1][0], covariance[0][1]
    excess = max(p.sum() / (power.sum() + 1e-30) - e for p, e in zip(pairs, expected, strict=True))
    if excess > (_STRUCTURED if given else 2 * _STRUCTURED):
        return [f"what would be removed has structure that the noise should not have; {_ADVICE}"]
    return []


def _left_in_doubt(result: np.ndarray, patches: np.ndarray, noise: ChannelNoise) -> list[str]:
    """Return a warning if the `result` is of a kind for which the estimate is often wrong."""
    with np.errstate(over="ignore"):
        result, patches = ((p - noise.level) / noise.sigma for p in (result, patches))
        result, removed = (np.clip(p, -1e9, 1e9) for p in (result, patches - result))
    fine, coarse = result - local_mean(result, 2), local_mean(result, 3) - local_mean(result, 8)
    grain = np.nanvar(fine)
    least = max(_GRAINY * np.nanvar(coarse), _RULING * np.nanvar(result), _VISIBLE)
    like_photons = (
        np.nanmean(fine**3) > _SKEWED * grain**1.5 and np.nanmean(fine**4) < _SPARSE * grain**2
    )
    if grain > least and like_photons and not noise.profile.spectra.waves:
        return [f"fine grain is kept as part of the scene, but may be noise; {_ADVICE}"]
    if noise.impulse_fraction > _TOO_MANY and np.nanmean(removed) > _UPWARD * np.nanstd(removed):
        return [MAYBE_PHOTONS]
    covariance = noise.profile.spectra.covariance
    if covariance and max(covariance[0][1], covariance[1][0]) > _SMOOTH_NOISE:
        return [f"the noise is so smooth that it is hard to tell from the scene; {_ADVICE}"]
    return []
