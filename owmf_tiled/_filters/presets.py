"""The presets: settings of the one kernel, as functions of the noise."""

import math
from collections.abc import Sequence

import numpy as np

from .._kernels import patches
from .._kernels.average import Averaging, half_window
from .._kernels.detect import Detector
from .._kernels.guards import Guards
from .._kernels.planes import FAR, FINEST
from .._noise.stabilise import Scale
from .._options import FilterOptions
from .published import Published
from .stages import OptimalWeights, Stage

FRACTIONS = (0.002, 0.05, 0.2, 0.5)
T = {
 "off_s": (2.0, 1.2, 0.8, 0.6), "off_g": (0.0, 0.0, 0.0, 0.0), "off_t": (2.0, 0.7, 0.1, 0.0),
 "h1_s": (1.0, 1.0, 0.5, 0.3), "h1_g": (0.5, 8.0, 10.0, 7.0),
 "h2_s": (1.0, 0.8, 0.4, 0.2), "h2_g": (0.5, 8.0, 14.0, 10.0), "h_t": (0.5, 0.3, 0.1, 0.0),
 "near": (0.3, 0.3, 0.3, 0.1), "dist": (1.41, 1.41, 1.35, 1.3), "band": (1.0, 1.0, 1.0, 1.0),
 "band_g": (0.0, 0.5, 1.0, 3.0), "imp_g": (3.0, 6.0, 8.0, 8.0), "imp_s": (1.0, 1.0, 0.5, 0.5),
 "centre": (0.1, 0.1, 0.1, 0.1), "growth": (1.5, 1.5, 2.0, 2.0), "start": (0.5, 0.5, 0.5, 0.5),
 "skirt": (0.18, 0.25, 0.45, 10.0), "line_doubt": (0.0, 0.0, 60.0, 500.0), "end_doubt": (0.0, 100.0, 300.0, 500.0),
 "line_var": (0.3, 0.2, 0.1, 0.1),
}
GEOMETRY = {"balanced": (6, 6.4, 10, 3), "best": (6, 6.4, 10, 3), "fast": (4, 4.2, 7, 2)}


def tuned(scale: Scale, options: FilterOptions) -> OptimalWeights:
    sigma, p, grey = scale.sigma, scale.noise.impulse_fraction, scale.grey_level
    c = {k: float(np.interp(math.sqrt(p), np.sqrt(FRACTIONS), v)) for k, v in T.items()}
    search, reach, radius, rounds = GEOMETRY[options.preset]
    if options.search_radius is not None:
        search, reach = options.search_radius, options.search_radius * reach / search
    if options.patch_radius is not None:
        radius = options.patch_radius
    h1, h2 = c["h1_s"] * sigma + c["h1_g"] * grey, c["h2_s"] * sigma + c["h2_g"] * grey
    guards = Guards(options.spots == "keep", sigma, c["skirt"], c["line_var"], c["line_doubt"] * grey, c["end_doubt"] * grey)
    detector = Detector(2, 12, c["off_s"] * sigma + c["off_g"] * grey, h1, h2, c["near"], c["off_t"], c["h_t"] / h2, 1e-3, guards)
    averaging = Averaging(
        half_window(search, reach), c["dist"] * sigma, (c["band"] * sigma) ** 2 + (c["band_g"] * grey) ** 2,
        (c["imp_s"] * sigma) ** 2 + (c["imp_g"] * grey) ** 2, rounds, 5 * sigma + 200 * p * grey, c["start"])
    return OptimalWeights(detector if p else None, patches.cascade(radius, c["centre"], c["growth"]), averaging, 2)


def choose_stage(scales: Sequence[Scale], options: FilterOptions) -> Stage:
    """The filter that `options` ask for."""
    if options.method == "owmf" and options.preset != "paper":
        return tuned(scales[0], options)
    radii = {"search_radius": options.search_radius, "patch_radius": options.patch_radius}
    given: dict = {name: value for name, value in radii.items() if value is not None}
    if options.method == "trilateral":
        given = {"search_radius": 2, "detection_radius": 1, "rank": 4} | given
    return getattr(Published(**given), options.method)(scales[0])
