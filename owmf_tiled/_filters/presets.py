"""The presets: settings of the one kernel, as functions of the noise."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from .._kernels import patches
from .._kernels.average import Averaging, half_window
from .._kernels.detect import Detector, Texture
from .._kernels.guards import OBJECTS, RIDGES, Guards
from .._kernels.planes import FAR
from .._kernels.reweigh import Weighing
from .._noise.stabilise import Scale
from .._options import FilterOptions
from .published import Published
from .refine import Refined, Round
from .refine_tuning import RoundTuning, rounds_for
from .stages import OptimalWeights, Stage
from .tuning import Tuning, tuning_for

_IGNORED = 1e-3
"""A pixel with less weight than this gets none."""
_SPARSE = 0.1
"""Above this impulse fraction, spots merge with impulses, and no wider window helps."""


class _Noise(NamedTuple):
    """A channel's noise, in the kernels' units."""

    sigma: float
    grey: float
    fraction: float

    @classmethod
    def of(cls, scale: Scale, factor: float = 1.0) -> "_Noise":
        return cls(scale.sigma * factor, scale.grey_level * factor, scale.noise.impulse_fraction)

    def variance(self, sigmas: float, greys: float) -> float:
        return (sigmas * self.sigma) ** 2 + (greys * self.grey) ** 2


class _Effort(NamedTuple):
    search_radius: int
    roundness: float
    """How far the search window's corners reach, in radii."""
    patch_radius: int


_EFFORTS = {
    "balanced": _Effort(6, 1.07, 10),
    "best": _Effort(6, 1.07, 10),
    "fast": _Effort(4, 1.0, 7),
}


def _detector(noise: _Noise, tuning: Tuning, spots: str) -> Detector:
    sigma, grey = noise.sigma, noise.grey
    least = 1e-4 * grey  # keeps the widths positive where there is no noise
    if spots == "remove" and noise.fraction < _SPARSE:
        # Half of a 9×9 window is more than a spot 5 pixels across, or a track 4 wide, can fill.
        ridges = Guards(RIDGES, sigma, tuning.skirt, line_variation=0.1)
        width = sigma + least
        return Detector(4, 40, 1.5 * sigma, width, width, 0.0, Texture(slope=0.5), _IGNORED, ridges)
    objects = Guards(
        OBJECTS,
        sigma,
        tuning.skirt,
        tuning.line_variation,
        tuning.line_doubt_greys * grey,
        tuning.end_doubt_greys * grey,
    )
    return Detector(
        radius=2,
        rank=12,
        offset=tuning.offset_sigmas * sigma,
        h1=tuning.h1_sigmas * sigma + least,
        h2=tuning.h2_sigmas * sigma + least,
        near_share=tuning.near_share,
        texture=Texture(
            slope=tuning.offset_spreads,
            plain=tuning.plain_sigmas * sigma,
            full=tuning.texture_greys * grey,
            offset=tuning.offset_greys * grey,
            h1=tuning.h1_greys * grey,
            h2=tuning.h2_greys * grey,
        ),
        cutoff=_IGNORED,
        guards=objects if spots == "keep" else Guards(),
    )


def _averaging(noise: _Noise, tuning: Tuning, effort: _Effort) -> Averaging:
    return Averaging(
        offsets=half_window(effort.search_radius, effort.search_radius * effort.roundness),
        noise_distance=tuning.distance_sigmas * noise.sigma,
        variance=noise.variance(tuning.bandwidth_sigmas, tuning.bandwidth_greys),
        impulse_variance=noise.variance(
            tuning.impulse_bandwidth_sigmas, tuning.impulse_bandwidth_greys
        ),
        detail_relief=tuning.detail_relief,
        largest_change=5 * noise.sigma + 20 * tuning.bandwidth_greys * noise.grey,
    )


def _tuned(noise: _Noise, options: FilterOptions) -> OptimalWeights:
    tuning = tuning_for(noise.fraction)
    effort = _EFFORTS[options.preset]._replace(**_radii(options))
    detector = _detector(noise, tuning, options.spots)
    if not noise.fraction:
        detector = detector._replace(offset=FAR)  # it still finds the small objects
    patch = patches.cascade(effort.patch_radius, tuning.box_growth)
    averaging = _averaging(noise, tuning, effort)
    return OptimalWeights(detector, patch, averaging)


def _weighing(noise: _Noise, tuning: RoundTuning) -> Weighing:
    least = noise.variance(0, 1e-4)
    fraction = max(noise.fraction, 1e-6)
    return Weighing(
        own_pull=tuning.own_pull,
        neighbour_pull=tuning.neighbour_pull,
        error_floor=noise.variance(tuning.error_sigmas, tuning.error_greys) + least,
        error_share=tuning.error_share,
        bend_share=tuning.bend_share,
        # Impulses spread over 255 grey levels, and a unit Gaussian's density peaks at about 0.4.
        odds=tuning.odds * (1 - fraction) / fraction * 100 * noise.grey,
        trust=tuning.trust,
        protection=tuning.protection,
        usual_share=1 - fraction,
        boost=tuning.boost,
        fill=tuning.fill,
        guide_share=tuning.guide_share,
        noise_floor=noise.variance(tuning.noise_sigmas, tuning.noise_greys) + least,
        noise_share=tuning.noise_share,
        largest_noise=noise.variance(5, 1000 * fraction),
        largest_residual=math.sqrt(noise.variance(10, 255 * min(1, 50 * fraction))),
    )


def _best(scales: Sequence[Scale], options: FilterOptions) -> Refined:
    # Impulses leave errors even where there is no other noise.
    levels = [
        math.sqrt(own.variance(1, 0.01 + 10 * own.fraction)) for own in map(_Noise.of, scales)
    ]
    factors = tuple(max(min(levels) / level, 1 / 64) for level in levels)
    noises = list(map(_Noise.of, scales, factors))
    rounds = (
        Round(tuple(map(_weighing, noises, own)), own[0].knee, own[0].overshoot, own[0].shelter)
        for own in zip(*(rounds_for(noise.fraction) for noise in noises), strict=True)
    )
    return Refined(tuple(_tuned(noise, options) for noise in noises), factors, tuple(rounds))


def _radii(options: FilterOptions) -> dict[str, Any]:
    radii = {"search_radius": options.search_radius, "patch_radius": options.patch_radius}
    return {name: radius for name, radius in radii.items() if radius is not None}


def choose_stage(scales: Sequence[Scale], options: FilterOptions) -> Stage:
    """The filter that `options` ask for."""
    if options.method == "trilateral":
        usual = Published(search_radius=2, detection_radius=1, rank=4)
        return replace(usual, **_radii(options)).trilateral(*scales)
    if options.method == "owf":
        return Published(**_radii(options)).owf(*scales)
    if options.preset == "paper":
        return Published(**_radii(options)).owmf(*scales)
    return _best(scales, options) if options.refines else _tuned(_Noise.of(scales[0]), options)
