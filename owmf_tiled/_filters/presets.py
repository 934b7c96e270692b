"""The presets: settings of the one kernel, as functions of the noise."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from .._kernels import patches
from .._kernels.average import Averaging, half_window
from .._kernels.detect import Detector, Texture
from .._kernels.guards import OBJECTS, RIDGES, Guards
from .._kernels.planes import FAR
from .._noise.stabilise import Scale
from .._options import FilterOptions
from .published import Published
from .stages import OptimalWeights, Stage
from .tuning import Tuning, tuning_for

_IGNORED = 1e-3
"""A pixel with less weight than this gets none."""
_SPARSE = 0.1
"""Above this impulse fraction, spots merge with impulses, and no wider window helps."""


class _Effort(NamedTuple):
    search_radius: int
    roundness: float
    """How far the search window's corners reach, in radii."""
    patch_radius: int


_EFFORTS = {
    "balanced": _Effort(6, 1.07, 10),
    "fast": _Effort(4, 1.0, 7),
}


def _detector(scale: Scale, tuning: Tuning, spots: str) -> Detector:
    sigma, grey = scale.sigma, scale.grey_level
    least = 1e-4 * grey  # keeps the widths positive where there is no noise
    if spots == "remove" and scale.noise.impulse_fraction < _SPARSE:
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


def _averaging(scale: Scale, tuning: Tuning, effort: _Effort) -> Averaging:
    def variance(sigmas: float, greys: float) -> float:
        return (sigmas * scale.sigma) ** 2 + (greys * scale.grey_level) ** 2

    return Averaging(
        offsets=half_window(effort.search_radius, effort.search_radius * effort.roundness),
        noise_distance=tuning.distance_sigmas * scale.sigma,
        variance=variance(tuning.bandwidth_sigmas, tuning.bandwidth_greys),
        impulse_variance=variance(tuning.impulse_bandwidth_sigmas, tuning.impulse_bandwidth_greys),
        detail_relief=tuning.detail_relief,
        largest_change=5 * scale.sigma + 20 * tuning.bandwidth_greys * scale.grey_level,
    )


def _tuned(scale: Scale, options: FilterOptions) -> OptimalWeights:
    fraction = scale.noise.impulse_fraction
    tuning = tuning_for(fraction)
    effort = _EFFORTS[options.preset]._replace(**_radii(options))
    detector = _detector(scale, tuning, options.spots)
    if not fraction:
        detector = detector._replace(offset=FAR)  # it still finds the small objects
    patch = patches.cascade(effort.patch_radius, tuning.box_growth)
    averaging = _averaging(scale, tuning, effort)
    return OptimalWeights(detector, patch, averaging)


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
    return _tuned(scales[0], options)
