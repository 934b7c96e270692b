"""The presets: settings of shared kernels, as functions of the noise."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.average import half_window
from ..._kernels.bands import Smoothing, band_patch
from ..._kernels.classifier import Kind, context_features
from ..._kernels.detect import SUSPECT_SIGMAS, Detector, Texture
from ..._kernels.fill import Filling
from ..._kernels.planes import FAR
from ..._noise.model import FREQUENT, TAIL_SHARE
from ..._noise.stabilise import Scale
from ..._options import FilterOptions
from .finish import Finished
from .impulses import ImpulsesOnly
from .judgement import Judge, Regime
from .kernel_noise import Noise
from .passing import WithoutPassingSpots
from .pilot import Gauge, Pilot
from .published import Published
from .rounds import Blocking, fading, make_round
from .stages import Stage, Untouched
from .tuning import density, tuning

_IGNORED = 1e-3
"""A pixel with less weight than this gets none."""
_DENSE = 0.12
"""Above this impulse fraction, ROADG and the finishing rounds restore more than a ruling does."""
_SPARSE = 0.1
"""Above this impulse fraction, spots merge with impulses, and no wider window helps."""


class _Preset(NamedTuple):
    search_radius: int
    rounds: tuple[tuple[str, Blocking], ...] = ()
    """For each, the name of its constants and its blocks."""
    roundness: float = 1.0
    """How far the search window's corners reach, in radii."""
    patch_radius: int = 7


_FIRST_ROUND = ("round", Blocking(16, (4, 4)))
_PRESETS = {
    "fast": _Preset(4),
    "balanced": _Preset(4, (_FIRST_ROUND,)),
    "best": _Preset(
        6,
        (_FIRST_ROUND, ("last_round", Blocking(32, (8, 8), grouped=True))),
        roundness=1.07,
    ),
}
_BAND_ROWS = 4
_FAST_ROUND = ("round", Blocking(16, (8, 8)))
"""Planes are merged in cosine blocks, so along a stack even `fast` has a round."""
_FARTHEST_DEFECT = 24


def _detector(noise: Noise, spots: str) -> Detector:
    tuned, sigma, grey = tuning("detector", noise.fraction), noise.sigma, noise.grey
    least = 1e-4 * grey  # keeps the widths positive where there is no noise
    # Among impulses, a window's swing is theirs, and not the periodic signal's.
    spread = noise.spread._replace(
        pattern=noise.spread.pattern * fading(noise.fraction, 0.01, 0.05)
    )
    if spots == "remove" and noise.fraction < _SPARSE:
        # Half of a 9×9 window is more than a spot 5 pixels across, or a track 4 wide, can fill.
        width, texture = sigma + least, Texture(slope=0.5)
        return Detector(
            radius=4,
            rank=40,
            offset=1.5 * sigma,
            h1=width,
            h2=width,
            texture=texture,
            cutoff=_IGNORED,
            spares_ridges=True,
            spread=spread,
        )
    # Where there is no noise, a pixel that is no suspect must keep its weight.
    offset = tuned["offset_sigmas"] * sigma or SUSPECT_SIGMAS * spread.sigma
    # To doubt the pixels that have caught a photon would lose light.
    offset += TAIL_SHARE * noise.tail
    return Detector(
        radius=2,
        rank=12,
        # With no impulses to find, it still names suspects, some of which are stars.
        offset=offset if noise.fraction else FAR,
        h1=tuned["h1_sigmas"] * sigma + least,
        h2=tuned["h2_sigmas"] * sigma + least,
        near_share=tuned["near_share"],
        texture=Texture(
            slope=tuned["offset_spreads"],
            plain=tuned["plain_sigmas"] * sigma,
            full=tuned["texture_greys"] * grey,
            offset=tuned["offset_greys"] * grey,
            h1=tuned["h1_greys"] * grey,
            h2=tuned["h2_greys"] * grey,
        ),
        cutoff=_IGNORED,
        spread=spread,
    )


def _pilot(noise: Noise, preset: _Preset, options: FilterOptions) -> Pilot:
    tuned, strength = tuning("average", noise.fraction), options.strength
    greys = tuned["bandwidth_greys"] * noise.crowding
    # Under fine stripes few candidates are alike, and the usual bandwidth would take in the rest.
    sigmas = tuned["bandwidth_sigmas"] / (1 + min(4 * noise.spread.pattern, 1))
    averaging = Smoothing(
        offsets=half_window(preset.search_radius, preset.search_radius * preset.roundness),
        noise_distance=strength * tuned["distance_sigmas"] * noise.sigma,
        variance=strength**2 * noise.variance(sigmas, greys),
        impulse_variance=noise.variance(
            tuned["impulse_bandwidth_sigmas"], tuned["impulse_bandwidth_greys"]
        ),
        detail_relief=(1 - tuned["detail_share"])
        * min(2.5 * (1 - density(noise.fraction)) ** 1.5, 1),
        largest_change=5 * noise.sigma + 4 * noise.tail + 20 * greys * noise.grey,
        even=not (len(noise.curve.pieces) or noise.profile.uneven) and noise.curve.darkest == 1,
    )
    patch = band_patch(preset.patch_radius, _BAND_ROWS, tuned["patch_width"])
    limits = noise.profile.uneven
    gauge = Gauge(noise.curve, noise.sigma**2, limits) if limits and noise.sigma else None
    detector = _detector(noise, options.spots)
    judge = None if detector.spares_ridges else _judge(noise, options)
    detector = detector._replace(names_lone=judge is not None and judge.regime is not Regime.DENSE)
    return Pilot(detector, judge, patch, averaging, gauge)


def _judge(noise: Noise, options: FilterOptions) -> Judge:
    unwanted = {Kind.IMPULSE, Kind.SPOT} if noise.fraction else set()
    asked = options.spots != "keep" or options.impulse_fraction is not None
    wary = "peaks" in noise.profile.seen and not asked
    if wary:
        unwanted.discard(Kind.SPOT)
    if options.spots != "keep":
        unwanted |= {Kind.SPOT, Kind.TRACK}
    if options.impulses_only or wary or noise.fraction <= FREQUENT:
        regime = Regime.RARE
    elif noise.fraction <= _DENSE or options.spots == "sharp":
        regime = Regime.FREQUENT
    else:
        regime = Regime.DENSE
    return Judge(
        context=context_features(noise.fraction, noise.profile.census),
        unwanted=tuple(sorted(unwanted)),
        noise=noise.spread.sigma * (1 + noise.spread.tail),
        regime=regime,
        wary=wary,
    )


def _impulses_only(noise: Noise, options: FilterOptions) -> ImpulsesOnly:
    pilot = _pilot(noise, _PRESETS["fast"], options)
    return ImpulsesOnly(pilot, filling(noise, options, 4 if options.spots == "keep" else 8))


def _assumed_share(strength: float) -> float:
    """Return the share of σ that a `strength` s stands for: s from 1 on, and 1 − (1 − s)² below.

    Noise that the filter doesn't expect passes for detail, so a share of 0.7 would leave much.
    """
    return max(strength, 1 - (1 - strength) ** 2)


def _tuned(scales: Sequence[Scale], options: FilterOptions) -> Stage:
    if options.impulses_only:
        return _impulses_only(Noise.of(scales[0]), options)
    trusted = min(scale.noise.profile.strength for scale in scales)
    options = replace(options, strength=_assumed_share(options.strength) * trusted)
    preset = _PRESETS[options.preset]._replace(**_radii(options))
    # Impulses leave errors even where there is no other noise.
    levels = np.sqrt([own.variance(1, 0.01 + 10 * own.fraction) for own in map(Noise.of, scales)])
    factors = tuple(max(float(min(levels) / level), 1 / 64) for level in levels)
    noises = list(map(Noise.of, scales, factors))

    pilots = tuple(_pilot(noise, preset, options) for noise in noises)

    chosen = preset.rounds
    if options.stack_reach:  # The other planes are better than any similar blocks of this one.
        chosen = chosen[:1] or (_FAST_ROUND,)
    if not chosen:
        return pilots[0]
    regimes = [pilot.regime for pilot in pilots]
    rounds = tuple(make_round(noises, regimes, name, blocks, options) for name, blocks in chosen)
    return Finished(pilots, factors, rounds, options.stack_reach)


def filling(noise: Noise, options: FilterOptions, farthest: int = _FARTHEST_DEFECT) -> Filling:
    """How single pixels are replaced."""
    radii = {"search_radius": 2, "patch_radius": 2} | (
        _radii(options) if options.impulses_only else {}
    )
    return Filling(**radii, farthest=farthest, variance=noise.sigma**2, curve=noise.curve)


def _radii(options: FilterOptions) -> dict[str, Any]:
    radii = {"search_radius": options.search_radius, "patch_radius": options.patch_radius}
    return {name: radius for name, radius in radii.items() if radius is not None}


def choose_stage(scales: Sequence[Scale], options: FilterOptions) -> Stage:
    """The filter that `options` ask for."""
    if options.tuned and all(scale.noise.is_absent for scale in scales):
        return Untouched()
    if options.tuned and options.spots != "keep" and options.stack_reach:
        # What is left of a spot is in the other planes too, and so is a star or a hot pixel.
        rest = _tuned(scales, replace(options, spots="keep"))
        noises = tuple(map(Noise.of, scales))
        alone = tuple(_impulses_only(noise, options) for noise in noises)
        return WithoutPassingSpots(
            rest, noises, alone, options.stack_reach, options.spots == "sharp"
        )
    if options.tuned:
        return _tuned(scales, options)
    settings = Published(strength=options.strength)
    if options.method == "trilateral":
        settings = replace(settings, search_radius=2, detection_radius=1, rank=4)
        return replace(settings, **_radii(options)).trilateral(*scales)
    settings = replace(settings, **_radii(options))
    return settings.owf(*scales) if options.method == "owf" else settings.owmf(*scales)
