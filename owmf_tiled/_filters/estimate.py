"""Blind estimation of the noise, once for the whole image and separately for each channel."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from .._checks import spread
from .._messages import Message
from .._noise.agreement import measure_agreement
from .._noise.channel import estimate_channel
from .._noise.colour import demosaiced_noise
from .._noise.detector import has_bad_columns, shares_pattern
from .._noise.groups import correlated_channels, sum_and_differences
from .._noise.measure import mixed_spectra, with_census
from .._noise.model import FREQUENT, ChannelNoise, NoiseEstimate, join_channels, split_channels
from .._noise.oddities import without_padding
from .._noise.sample import (
    IN_A_BAND,
    Planes,
    Sample,
    as_floats,
    has_few_bands,
    patch_regions,
    take_sample,
    varied,
)
from .._options import FilterOptions
from .._regions import Region
from .advice import PATTERN_REMOVED, RAW, advice_for, is_advice
from .suitability import UNSUITABLE, unsuitable
from .trial import try_on_sample

_GIVEN = ("sigma", "impulse_fraction", "data_range")
_BLANK = ChannelNoise(0.0, 0.0, 255.0)
_SPECKLE = (
    "faint patches that are new in every plane are taken for speckle, and removed; "
    "if they are real, leave out `stack_axis`"
)


def _given(options: FilterOptions, dtype: np.dtype, channels: int) -> list[dict[str, float]]:
    """What the user gave for each channel, and what follows from the dtype."""
    follows = dtype.itemsize == 1 and isinstance(options.noise, str)
    known = [{"data_range": 255.0} if follows else {} for _ in range(channels)]
    for name in _GIVEN:
        if (values := getattr(options, name)) is not None:
            for figures, value in zip(known, spread(name, values, channels), strict=True):
                figures[name] = value
    return known


def _all_given(options: FilterOptions, dtype: np.dtype, channels: int) -> bool:
    """Whether the figures alone leave nothing to estimate."""
    complete = set(_given(options, dtype, channels)[0]) >= set(_GIVEN)
    return complete and options.noise in ("auto", "gaussian")


def needs_level(planes: Planes, options: FilterOptions) -> bool:
    """Whether all is given, but the pixels may lie on an offset that a float32 can't resolve."""
    given = 0 not in planes.shape and _all_given(options, planes.dtype, planes.shape[-3])
    return given and not np.can_cast(planes.dtype, np.float32)


def level_regions(shape: tuple[int, ...]) -> list[Region]:
    """The few patches that `with_level` looks at."""
    return list(islice(patch_regions(shape), 0, 64, 9))


def with_level(
    noise: NoiseEstimate, patches: Sequence[np.ndarray], nodata: float | None
) -> NoiseEstimate:
    """`noise` with each channel's level set to the median of the `patches` that aren't blank."""
    floats = as_floats(patches, nodata)
    channels = split_channels(noise, floats.shape[1])
    for index, chosen in enumerate(varied(floats).T):
        if chosen.any():
            channels[index] = replace(
                channels[index], level=float(np.nanmedian(floats[chosen, index]))
            )
    return join_channels(channels, noise.warnings, noise.correlated)


def estimate(
    planes: Planes,
    options: FilterOptions,
    skip: tuple[int, ...] = (),
    *,
    find_level: bool = True,
    check: bool = False,
) -> NoiseEstimate:
    """Complete what `options` say about the noise. The channels in `skip` aren't looked at.

    Without `find_level`, the caller sees to `needs_level`. With `check`, an earlier estimate is
    held against a sample.
    """
    if 0 in planes.shape:
        return NoiseEstimate(0.0, 0.0, 255.0)
    if options.bad_pixels:
        planes = options.bad_pixels.hidden_in(planes)
    noise = _of_planes(planes, options, skip, find_level)
    if check and isinstance(options.noise, NoiseEstimate):
        noise = _checked(noise, planes, options, skip)
    return _for_this_run(_with_agreement(noise, planes, options, skip), planes, options)


def _of_channel(channel: int, count: int, doubts: Sequence[str]) -> list[str]:
    return [f"channel {channel}: {doubt}" if count > 1 else doubt for doubt in doubts]


def _checked(
    noise: NoiseEstimate, planes: Planes, options: FilterOptions, skip: tuple[int, ...]
) -> NoiseEstimate:
    """Return an earlier estimate with a warning for each channel that it doesn't suit."""
    count = planes.shape[-3]
    warnings = [text for text in noise.warnings if not text.endswith(UNSUITABLE)]
    wanted = [channel for channel in range(count) if channel not in skip]
    if options.sigma is None and options.impulse_fraction is None and wanted:
        samples, own = take_sample(planes, options.nodata, wanted), split_channels(noise, count)
        for channel, patches in zip(wanted, samples.channels, strict=True):
            warnings += _of_channel(channel, count, unsuitable(patches, own[channel]))
    return replace(noise, warnings=tuple(warnings))


def _for_this_run(noise: NoiseEstimate, planes: Planes, options: FilterOptions) -> NoiseEstimate:
    """Return `noise` with the warnings that hold under these `options`, though it may be older."""
    warnings = [text for text in noise.warnings if not is_advice(text)]
    if options.stack_axis is None:
        warnings = [text for text in warnings if "stack_axis" not in Message(text).options]
    count = planes.shape[-3]
    for channel, own in enumerate(split_channels(noise, count)):
        warnings += _of_channel(channel, count, advice_for(own, options, planes.dtype))
    if planes.has_flats and not options.impulses_only:
        warnings = [text for text in warnings if not text.endswith(PATTERN_REMOVED)] + [RAW]
    return replace(noise, warnings=tuple(warnings))


def _with_agreement(
    noise: NoiseEstimate, planes: Planes, options: FilterOptions, skip: tuple[int, ...]
) -> NoiseEstimate:
    """`noise` with what is known along the stack axis, unless an earlier estimate has that."""
    axis = options.stack_axis
    if not isinstance(axis, int) or options.impulses_only:
        return noise
    channels = split_channels(noise, planes.shape[-3])
    for index, own in enumerate(channels):
        if index not in skip and own.profile.agreement.axis != axis:
            found = measure_agreement(
                planes, axis, options.stack_radius, index, own, options.nodata
            )
            channels[index] = replace(own, profile=replace(own.profile, agreement=found))
    speckled = any(own.profile.agreement.hidden for own in channels)
    warnings = dict.fromkeys((*noise.warnings, *[_SPECKLE] * speckled))
    return join_channels(channels, list(warnings), noise.correlated)


def _of_planes(
    planes: Planes, options: FilterOptions, skip: tuple[int, ...], find_level: bool
) -> NoiseEstimate:
    count = planes.shape[-3]
    given = _given(options, planes.dtype, count)
    if isinstance(earlier := options.noise, NoiseEstimate):
        passed = [n if options.tuned else n.for_the_paper() for n in split_channels(earlier, count)]
        noises = list(map(ChannelNoise.given, passed, given))
        return join_channels(noises, earlier.warnings, earlier.correlated)
    wanted = [channel for channel in range(count) if channel not in skip]
    if not _all_given(options, planes.dtype, count):
        return _from_sample(planes, options, wanted, given)
    noises, groups = list(map(_BLANK.given, given)), []
    if options.groups_channels and len(wanted) > 1:
        groups = _group(take_sample(planes, options.nodata, wanted), wanted, noises)
    noise = join_channels(noises, [], tuple(groups))
    if find_level and needs_level(planes, options):
        return with_level(noise, planes.read(level_regions(planes.shape)), options.nodata)
    return noise


def _from_sample(
    planes: Planes, options: FilterOptions, wanted: list[int], given: list[dict[str, float]]
) -> NoiseEstimate:
    """Estimate each of the `wanted` channels, then what they share, and try the result."""
    count, model = planes.shape[-3], str(options.noise)
    papers = sample = take_sample(planes, options.nodata, wanted)
    if options.tuned and not has_few_bands(planes.shape):
        sample = take_sample(planes, options.nodata, wanted, IN_A_BAND)
    noises, doubts, warnings, groups = [_BLANK] * count, {}, [], []
    for channel, ours, theirs in zip(wanted, sample.channels, papers.channels, strict=True):
        found = estimate_channel(ours, theirs, given[channel], model, options.tuned)
        noises[channel], doubts[channel] = found
    if options.tuned and options.sigma is None and model != "gaussian":
        groups = _colours(sample, wanted, noises, given)
    patterned = shares_pattern(planes, options.nodata) if options.tuned else np.zeros(count)
    for channel, patches in zip(wanted, sample.channels, strict=True):
        own, more = try_on_sample(patches, noises[channel], options)
        columns = options.tuned and has_bad_columns(patches, own)
        noises[channel] = own.having_seen(pattern=patterned[channel], columns=columns)
        if not own.profile.demosaiced:  # Those doubts are about a channel on its own.
            warnings += _of_channel(channel, count, doubts[channel] + more)
    if options.groups_channels and len(wanted) > 1 and not groups:
        groups = _group(sample, wanted, noises)
    return join_channels(noises, warnings, tuple(groups))


def _together(sample: Sample, wanted: list[int], noises: list[ChannelNoise]) -> np.ndarray:
    """Return the sample as (patch, channel, row, column), with NaN for padding."""
    patches = sample.together.copy()
    for index, channel in enumerate(wanted):
        patches[:, index] = without_padding(patches[:, index], noises[channel].profile.padding)
    return patches


def _colours(
    sample: Sample, wanted: list[int], noises: list[ChannelNoise], given: list[dict[str, float]]
) -> list[tuple[int, ...]]:
    """If the first three channels are a camera's colours, put their noise into `noises`.

    A fourth may be alpha or infrared. Return the group of the three, or none.
    """
    if len(wanted) not in (3, 4):
        return []
    group, patches = tuple(wanted[:3]), _together(sample, wanted, noises)[:, :3]
    if not (found := demosaiced_noise(patches, [noises[channel] for channel in group], group)):
        return []
    found = list(map(with_census, patches.swapaxes(0, 1), found))
    if any(noise.impulse_fraction > FREQUENT for noise in found):
        return []  # The channels alone had fewer, so this noise is too low.
    for channel, noise in zip(group, found, strict=True):
        noises[channel] = noise.given(given[channel]).remembering(noises[channel].for_the_paper())
    return [group]


def _group(sample: Sample, wanted: list[int], noises: list[ChannelNoise]) -> list[tuple[int, ...]]:
    """Find the groups, and give their members in `noises` the spectra of the mixed channels."""
    patches, groups = _together(sample, wanted, noises), []
    for members in correlated_channels(patches, [noises[channel] for channel in wanted]):
        group = tuple(wanted[index] for index in members)
        basis = sum_and_differences(len(group))
        spectra = mixed_spectra(patches[:, members], [noises[channel] for channel in group], basis)
        for channel, mixed in zip(group, spectra, strict=False):
            profile = replace(noises[channel].profile, group=group, mixed=mixed)
            noises[channel] = replace(noises[channel], profile=profile)
        groups.append(group)
    return groups
