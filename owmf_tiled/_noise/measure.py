"""The full estimate of one channel: from the first one, and the spectra of the sample's blocks."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from . import curve, spectrum, texture, uneven
from .correlation import MOSTLY_SHARED, Correlation, find_correlation
from .first.mixture import box_sum, fit_mixture, local_median
from .impulses import Judged, judge_sample
from .model import FREQUENT, RAREST, ChannelNoise, rounded
from .oddities import without_fills
from .profile import Profile, Spectra
from .quiet import TOO_QUIET, quiet_share, quiet_tail
from .shot import louder_shot_noise
from .spectrum import Blocks, as_table

_FEWEST_BLOCKS = 24
_MANY_OBJECTS = 0.08
"""If more of the pixels lie near objects, those have misled the first estimate's gain."""
_FEWEST_FREE = 0.15
"""If a smaller share of the blocks is free of objects, those hold the ones that were missed."""
_FAR_OFFSETS = 8.0
"""An impulse is mended if it lies this many times as far out as those around it do: about 5σ."""
_SLIGHT_GAIN = 0.1
"""In σ. Shot noise with this gain has too little skew for a sample to rule it out."""
_HIDDEN_POINTS = 0.15
"""Among more supposed impulses, chance clusters pass for stars."""


class Measured(NamedTuple):
    noise: ChannelNoise
    thorough: bool
    """Whether the level was measured anew, so that doubts about the first estimate are void."""
    maybe_correlated: bool = False
    """Whether what was left to the scene may well be correlated noise."""


class _Sample(NamedTuple):
    """The patches in units of the first σ, and what has been found in them."""

    patches: np.ndarray
    mended: np.ndarray
    """With medians for impulses."""
    kept: np.ndarray
    """1 for each pixel that was not mended."""
    objects: np.ndarray
    waves: np.ndarray


class _Survey(NamedTuple):
    blocks: Blocks
    levels: curve.Levels
    covariance: np.ndarray
    """With a variance of 1."""
    clipped: np.ndarray
    whole: np.ndarray
    """Which of the sample's squares are among the blocks."""
    textured: bool
    """Whether most blocks have fine detail beside their noise."""

    def means(self, patches: np.ndarray) -> np.ndarray:
        """Each block's mean of `patches`, which are laid out like the sample."""
        return spectrum.block_means(patches, self.blocks.power.shape[1])[self.whole]


def measure(patches: np.ndarray, rough: ChannelNoise, sloped: bool, fixed: bool) -> Measured:
    """Improve on the `rough` figures. The variance may be `sloped`, unless σ is `fixed`."""
    if not rough.sigma or min(patches.shape[1:]) < 16 or np.isfinite(patches).sum() < 256:
        return Measured(rough, False)
    # From here on, the level is 0 and the first σ is 1.
    patches = standardised(patches, rough)
    first = replace(rough, sigma=1.0, gain=rough.gain / rough.sigma, level=0.0)
    first = replace(first, data_range=rough.data_range / rough.sigma)
    waves = spectrum.find_waves(patches)
    median = local_median(patches, 2).astype(np.float64)
    # The first estimate takes the crests of strong stripes for impulses.
    striped = waves[:, 2].sum() > 0.5 * np.nanvar(patches - local_mean(patches, 2))
    first, (judged, _, struck, objects, hidden) = _judged_between_objects(patches, first)
    # Fainter outliers may be noise that is skewed or uneven, which is yet to be measured.
    offsets = np.abs(patches - median)
    struck &= offsets > _FAR_OFFSETS * local_median(offsets, 2)
    fraction = judged.impulse_fraction if hidden else struck.sum() / np.isfinite(patches).sum()
    first = replace(first, impulse_fraction=RAREST if striped else max(fraction, RAREST))
    crowded = first.impulse_fraction > FREQUENT
    mended, kept = _mended(patches, median, struck, crowded)
    mended = without_fills(mended)
    seen = find_correlation(mended, waves)
    if objects.any() and not seen.clear:  # They may have made a correlation, or hidden one.
        between = find_correlation(np.where(objects, np.nan, mended), waves)
        seen = between._replace(clear=False, objects=between.objects or seen.objects)
    found = _measured(_Sample(patches, mended, kept, objects, waves), seen, first, sloped, fixed)
    if found is None:
        return Measured(rough, False)
    survey, fitted, correlation = found
    plain = survey.covariance is spectrum.WHITE and not (len(waves) or fitted.profile.uneven)
    # Stars could pass for photons, and would be erased.
    starry = "points" in judged.profile.seen and first.impulse_fraction < _HIDDEN_POINTS
    if sloped and plain and not (fixed or starry) and (shot := louder_shot_noise(patches, fitted)):
        fitted, mended = shot
    elif plain and not (fixed or crowded or correlation.sharp_shoulder):
        strength = texture.smoothing_share(mended, fitted, sloped, correlation.objects)
        fitted = replace(fitted, profile=replace(fitted.profile, strength=strength))
    waves = waves / [1, 1, fitted.sigma**2]
    spectra = _spectra(survey, mended, _pixel_variance(mended, fitted), waves)
    return Measured(
        _in_image_units(fitted, spectra, rough), fitted.sigma != 1, plain and seen.likely
    )


def _measured(
    sample: _Sample, correlation: Correlation, first: ChannelNoise, sloped: bool, fixed: bool
) -> tuple[_Survey, ChannelNoise, Correlation] | None:
    """Fit the correlation and the variance to the flat blocks, unless those hold texture."""
    patches, mended, kept, objects, waves = sample
    if first.impulse_fraction > FREQUENT and not (
        correlation.clear and correlation.white_share < MOSTLY_SHARED
    ):
        correlation = Correlation()
    wide = correlation.width > uneven.WIDEST
    if correlation.clear:  # It has fooled the first estimate, which took its bumps for objects.
        objects = np.zeros_like(objects)
    # A sharp star or a letter has as flat a spectrum as noise has.
    survey = _survey(np.where(objects, np.nan, mended), kept, waves, first.gain, correlation)
    covered = survey is None or survey.whole.mean() < _FEWEST_FREE * np.isfinite(mended).mean()
    if covered:
        survey = _survey(mended, kept, waves, first.gain, Correlation())
    if survey is None:
        return None
    fitted = first if fixed or covered else _fitted(survey, mended, first, sloped)
    if fitted.profile.uneven and (objects.any() or wide):
        # What is left of a texture between its objects can pass for louder noise, and for wider.
        correlation = Correlation() if wide else correlation
        survey = _survey(mended, kept, waves, first.gain, correlation) or survey
        fitted = _fitted(survey, mended, first, sloped)
    variance = fitted.sigma**2 if correlation.clear else 1
    if waves[:, 2].sum() > spectrum.STRONG_WAVES * variance and fitted.sigma > 1.05:
        return survey._replace(covariance=spectrum.WHITE), first, correlation
    if not fixed and (covered or _took_texture(patches, fitted, survey.covariance)):
        share = min(quiet_share(patches, first, spectrum.WHITE), 1)
        lowered = replace(first, sigma=np.sqrt(share), gain=first.gain * share)
        return survey._replace(covariance=spectrum.WHITE), lowered, correlation
    return survey, fitted, correlation


def standardised(patches: np.ndarray, noise: ChannelNoise) -> np.ndarray:
    """Less the level, and over σ."""
    with np.errstate(over="ignore"):
        return np.clip((patches - noise.level) / noise.sigma, -1e9, 1e9)


def mixed_spectra(
    patches: np.ndarray, noises: list[ChannelNoise], basis: np.ndarray
) -> list[Spectra]:
    """The spectra of a group's sum and differences, whose noise the channels may share.

    `patches` is (patch, channel, row, column). The result is empty if they can't be measured.
    """
    if any(not n.sigma or n.impulse_fraction > FREQUENT for n in noises):
        return []
    planes, variances = [], []
    for own, noise in zip(patches.swapaxes(0, 1), noises, strict=True):
        median = local_median(standardised(own, noise), 1) * np.float64(noise.sigma) + noise.level
        variances.append(curve.variance_at(noise, median))
        far = np.abs(own - median) > 8 * noise.sigma * np.sqrt(variances[-1]) + 5 * noise.tail
        planes.append(standardised(np.where(far, median, own), noise))
    variance, found = np.mean(variances, axis=0), []
    photon = max(noise.gain / noise.sigma for noise in noises)
    for mix in np.tensordot(basis, planes, 1):
        waves = spectrum.find_waves(mix)
        if not (survey := _survey(mix, np.ones_like(mix), waves, photon, Correlation())):
            return []
        share = np.median((survey.levels.variance / survey.means(variance))[survey.levels.flat])
        share = min(share, 1) if survey.textured else share
        survey = survey._replace(covariance=survey.covariance * np.clip(share, 0.01, len(noises)))
        found.append(_spectra(survey, mix, variance, waves))
    return found


def _judged_between_objects(
    patches: np.ndarray, first: ChannelNoise
) -> tuple[ChannelNoise, Judged]:
    """Judge the sample, and lower the `first` gain if objects have misled it.

    They add variance as they add light, so only the skew between them can show the gain. Too high
    a gain hides impulses, which add skew in their turn, so this may take a few rounds.
    """
    for _ in range(3):
        judged, gain = judge_sample(patches, first), first.gain
        near = box_sum(judged.objects, 3) > 0
        if near.mean() > _MANY_OBJECTS:
            tail = quiet_tail(np.where(near | judged.false, np.nan, patches))
            first = replace(first, gain=min(gain, max(tail, _SLIGHT_GAIN)))
        if first.gain >= gain / 2:
            break
    return first, judged


def with_census(patches: np.ndarray, noise: ChannelNoise) -> ChannelNoise:
    """Return `noise` with the impulse fraction and the census that hold at its level."""
    if not np.isfinite(patches).any():
        return noise
    factors = None
    if noise.profile.uneven and noise.sigma:
        centred = replace(noise, level=0.0)
        factors = uneven.local_factors(
            *_gauged(patches - noise.level, centred), noise.profile.uneven
        )
    return judge_sample(patches, noise, factors).noise


def _mended(
    patches: np.ndarray, median: np.ndarray, struck: np.ndarray, crowded: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The patches with medians for impulses and lone missing pixels, and 1 for all others."""
    if crowded:
        span = np.ptp(np.nanquantile(patches, [1e-4, 1 - 1e-4]))
        struck = fit_mixture((patches / span).astype(np.float32), 0.0).clean < 0.5
    missing = np.isnan(patches)
    struck = (struck & ~missing) | (missing & (box_sum(missing, 1) < 4))
    return np.where(struck, median, patches), 1.0 - struck


def _survey(
    patches: np.ndarray,
    kept: np.ndarray,
    waves: np.ndarray,
    photon: float,
    correlation: Correlation,
) -> _Survey | None:
    """None if there are too few blocks, or waves at nearly every frequency.

    `photon` is the height of one in σ.
    """
    side = 32 if len(waves) > 4 else 16
    if min(patches.shape[1:]) < side:
        return None
    blocks, whole = spectrum.cut_blocks(patches, side, waves)
    if len(blocks.mean) < _FEWEST_BLOCKS or blocks.band(0.35).sum() < 16:
        return None
    share = np.maximum(spectrum.block_means(kept, side)[whole], 0.2)
    blocks = blocks._replace(power=blocks.power / share[:, None, None])
    clipped = spectrum.block_means(1.0 * (patches == np.nanmax(patches)), side)[whole]
    flat = curve.flat_power(blocks)

    def assuming(chosen: Correlation) -> _Survey:
        expected = spectrum.expected_power(chosen.covariance, side)
        levels = curve.block_levels(blocks, flat, expected, chosen.width)
        scatter = curve.scatter(blocks, levels, expected, clipped)
        # Single photons scatter far more than Gaussian noise does.
        textured = scatter > 1.5 + 8 * max(photon - 0.1, 0) and np.median(levels.structure) > 1.3
        # Texture under white noise fits as partly correlated noise, but is less even.
        textured |= chosen.white_share > 0.15 and chosen.width > 0 and scatter > 1.2
        return _Survey(
            blocks, levels, chosen.covariance, clipped, whole, textured and not chosen.clear
        )

    survey = assuming(correlation)
    # Texture is correlated too.
    return assuming(Correlation()) if survey.textured else survey


def _took_texture(patches: np.ndarray, fitted: ChannelNoise, covariance: np.ndarray) -> bool:
    """Tell whether the quietest squares rule out the `fitted` noise. Uneven noise has such too."""
    return not fitted.profile.uneven and quiet_share(patches, fitted, covariance) < TOO_QUIET


def _fitted(
    survey: _Survey, patches: np.ndarray, first: ChannelNoise, sloped: bool
) -> ChannelNoise:
    """The variance by intensity and place, and the skew."""
    bins = curve.measure_bins(survey.blocks, survey.levels, survey.clipped)
    gain, constant = curve.fit_line(bins, sloped)
    spans, tail = curve.spans_intensities(bins), _tail(patches, survey)
    if first.gain and not spans:  # only the skew can show the gain
        gain = min(first.gain * constant, max(tail, _SLIGHT_GAIN * np.sqrt(constant)))
        constant -= gain * float(np.mean(bins.mean))
    bent = curve.noise_of(bins, first, gain, constant, bends=sloped and spans)
    noise, sigma = replace(bent, profile=Profile()), bent.sigma
    # Where impulses were mended, stripes leave what looks like more noise.
    crowded = first.impulse_fraction > FREQUENT
    striped = np.isnan(survey.blocks.radius).any()
    if sloped and not (crowded and striped) and (limits := _factor_range(survey, bent)):
        noise = noise if first.gain else replace(noise, gain=0.0, floor=0.0)
        limits = _factor_range(survey, noise) or limits
        return replace(
            noise, profile=Profile(uneven=(*limits, _unit_roughness(survey, patches, noise)))
        )
    if crowded and survey.covariance is spectrum.WHITE:
        return replace(first, gain=min(first.gain, gain / sigma**2))
    if survey.textured:
        return _lowered(survey, patches, first)
    return replace(bent, skew=tail / sigma)


def _lowered(survey: _Survey, patches: np.ndarray, first: ChannelNoise) -> ChannelNoise:
    """The first estimate, but no higher than the quietest blocks allow."""
    whole = (survey.clipped < 0.02) & (survey.means(patches == np.nanmin(patches)) < 0.02)
    factors = (survey.levels.variance / curve.variance_at(first, survey.blocks.mean))[whole]
    # Of blocks of Gaussian noise, one in thirty has two thirds of the variance or less.
    share = np.clip(1.5 * np.quantile(factors, 1 / 30), 0.1, 1) if len(factors) else 1.0
    return replace(first, sigma=np.sqrt(share), gain=first.gain * share)


def _factor_range(survey: _Survey, noise: ChannelNoise) -> tuple[float, ...]:
    expected = noise.sigma**2 * curve.variance_at(noise, survey.blocks.mean)
    usable = (survey.clipped < 0.02) & (survey.levels.variance > 1e-5)
    levels = survey.levels
    columns = survey.blocks.place, levels.variance / expected, levels.slope, levels.structure
    return uneven.factor_range(*(column[usable] for column in columns))


def _gauged(patches: np.ndarray, noise: ChannelNoise) -> tuple[np.ndarray, uneven.Variance]:
    """The arguments with which `uneven` measures every pixel of the patches."""
    padded = np.pad(patches, [(0, 0), *[(uneven.REACH,) * 2] * 2], constant_values=np.nan)
    return padded / noise.sigma, lambda sigmas: curve.variance_at(noise, sigmas * noise.sigma)


def _unit_roughness(survey: _Survey, patches: np.ndarray, noise: ChannelNoise) -> float:
    """What `uneven.roughness` reads in flat blocks, for noise of just the expected variance."""
    seen = survey.means(uneven.roughness(*_gauged(patches, noise)))
    factors = survey.levels.variance / curve.variance_at(noise, survey.blocks.mean) / noise.sigma**2
    return rounded(np.nanmedian((seen / factors**0.25)[survey.levels.flat]), digits=3)


def local_mean(patches: np.ndarray, radius: int) -> np.ndarray:
    """Return the mean of the square around each pixel, missing pixels aside."""
    present = np.isfinite(patches)
    return box_sum(np.where(present, patches, 0), radius) / np.maximum(box_sum(present, radius), 1)


def _pixel_variance(patches: np.ndarray, noise: ChannelNoise) -> np.ndarray:
    variance = noise.sigma**2 * curve.variance_at(noise, local_mean(patches, 2))
    if not noise.profile.uneven:
        return variance
    return variance * uneven.local_factors(*_gauged(patches, noise), noise.profile.uneven)


def _tail(patches: np.ndarray, survey: _Survey) -> float:
    """The noise's third moment over its variance, in the flat blocks; 0 unless it is clear."""
    errors = np.nan_to_num(patches - local_mean(patches, 1))
    second, third = survey.means(errors**2), survey.means(errors**2 * errors)
    # An object at a block's edge hardly shows in its spectrum, but would rule its moments.
    plain = survey.levels.flat & (second < 1.3 * survey.levels.variance)
    second, third = second[plain], third[plain]
    if len(third) < _FEWEST_BLOCKS or abs(third.mean()) < 6 * third.std() / np.sqrt(len(third)):
        return 0.0
    return float(9 / 7 * third.mean() / second.mean())  # taking off the mean leaves 7/9


def _spectra(
    survey: _Survey, patches: np.ndarray, variance: np.ndarray, waves: np.ndarray
) -> Spectra:
    known = Spectra(spectrum.covariance_table(survey.covariance), waves=as_table(waves))
    return replace(known, scene=spectrum.measure_scene(patches, variance, known))


def _in_image_units(noise: ChannelNoise, spectra: Spectra, rough: ChannelNoise) -> ChannelNoise:
    unit = rough.sigma
    sigma = unit if noise.sigma == 1 else rounded(noise.sigma * unit)

    def intensity(value: float) -> float:
        return rounded(rough.level + value * unit, sigma) if value else rough.level

    bends = tuple((intensity(at), rounded(factor, digits=3)) for at, factor in noise.profile.curve)
    return ChannelNoise(
        sigma=sigma,
        impulse_fraction=rounded(noise.impulse_fraction),
        data_range=rough.data_range,
        gain=rounded(noise.gain * unit),
        level=intensity(noise.level),
        floor=rounded(noise.floor * unit),
        skew=round(noise.skew, 2),
        profile=replace(noise.profile, curve=bends, spectra=spectra),
    )
