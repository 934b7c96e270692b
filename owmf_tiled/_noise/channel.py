"""The estimate for one channel, from its sample."""

from dataclasses import replace

import numpy as np

from .first.estimate import (
    MAYBE_PHOTONS,
    MOSTLY_IMPULSES,
    NO_FLAT_AREA,
    SET_FRACTION,
    UNEVEN,
    estimate_roughly,
)
from .measure import measure, with_census
from .model import ChannelNoise
from .oddities import count_classes, find_padding, is_mosaic, phases, wide_mosaic, without_padding

_MOSAIC = (
    "the image looks like a raw colour mosaic, whose colours this filter would average; "
    "the default `preset` and `method` filter each colour alone"
)
_WIDE_MOSAIC = (
    "the image looks like a raw colour mosaic with cells of {0}×{0} pixels, "
    "whose colours the filter would average; demosaic it first"
)
_MAYBE_CORRELATED = (
    "an even mottle is kept as part of the scene, but may be correlated noise; "
    "if the result stays mottled, raise `strength`"
)
_SHOT_NOISE = (
    "the noise grows with the intensity, but a given `sigma` is taken to hold everywhere; "
    "to smooth more or less use `strength`, "
    "or else set `noise='poisson'`"
)
_MANY_PHOTONS = 0.05
"""If fewer pixels are taken for impulses, the photons are mostly kept."""
Estimated = tuple[ChannelNoise, list[str]]


def estimate_channel(
    patches: np.ndarray, papers: np.ndarray, given: dict[str, float], model: str, full: bool
) -> Estimated:
    """The figures that aren't `given`, and the doubts. Only a `full` estimate has a profile.

    `papers` is the sample of the paper's filters, which is `patches` itself in a small image.
    """
    padding = find_padding(patches)
    data = without_padding(patches, padding)
    mosaic = is_mosaic(data)
    plain = phases(data) if mosaic else data
    theirs = data if papers is patches else without_padding(papers, find_padding(papers))
    first, doubts = _for_the_paper(papers, theirs, given, model)
    if full:
        rough = (first, doubts) if plain is papers else estimate_roughly(plain, given, model)
        noise, doubts = _full(plain, rough, given, model)
        noise = replace(noise, profile=replace(noise.profile, padding=padding, mosaic=mosaic))
    else:
        noise, doubts = first, doubts + [_MOSAIC] * mosaic
    if side := 0 if mosaic else wide_mosaic(data):
        doubts = [*doubts, _WIDE_MOSAIC.format(side)]
    if "sigma" in given:
        if model == "auto" and given["sigma"] and _shows_shot_noise(plain):
            doubts.append(_SHOT_NOISE)
    elif classes := count_classes(patches):
        doubt = f"the pixels have only {classes} values, which look like class codes"
        if full and "impulse_fraction" not in given:
            noise = ChannelNoise(0.0, 0.0, noise.data_range, level=noise.level)
            doubts = [f"{doubt}, so they are left as they are; to filter them, {SET_FRACTION}"]
        else:
            doubts.append(f"{doubt}, and filtering them makes codes that never occurred")
    return (noise.remembering(first) if full else noise), doubts


def _for_the_paper(
    patches: np.ndarray, data: np.ndarray, given: dict[str, float], model: str
) -> Estimated:
    """The paper's filters keep their bits, so padding is set aside only where it misled."""
    plain = estimate_roughly(patches, given, model)
    if data is patches:
        return plain
    better = estimate_roughly(data, given, model)
    return better if better[0].sigma > 2 * plain[0].sigma else plain


def _full(patches: np.ndarray, first: Estimated, given: dict[str, float], model: str) -> Estimated:
    rough, doubts = first
    noise, thorough, maybe_correlated = measure(
        patches, rough, sloped=model != "gaussian", fixed="sigma" in given
    )
    if model == "poisson" and not noise.gain:
        noise = replace(noise, gain=rough.gain)
    # A given fraction would hide what the sample shows, so it comes in afterwards.
    levels = {name: value for name, value in given.items() if name != "impulse_fraction"}
    noise = with_census(patches, noise.given(levels))
    void = {
        UNEVEN: thorough and model != "gaussian",
        NO_FLAT_AREA: "sigma" not in given and min(patches.shape[1:]) >= 32,
        MAYBE_PHOTONS: noise.impulse_fraction < _MANY_PHOTONS,
        MOSTLY_IMPULSES: noise.impulse_fraction <= 0.6,
    }
    if maybe_correlated and "sigma" not in given:
        doubts = [*doubts, _MAYBE_CORRELATED]
    return noise.given(given), [doubt for doubt in doubts if not void.get(doubt)]


def _shows_shot_noise(patches: np.ndarray) -> bool:
    """Whether the variance would at least double over the range."""
    noise, _ = estimate_roughly(patches, {}, "auto")
    low, high = np.nanquantile(patches, [0.02, 0.98]) - noise.level if noise.gain else (0, 0)
    return bool(noise.sigma**2 + noise.gain * high > 2 * max(noise.sigma**2 + noise.gain * low, 0))
