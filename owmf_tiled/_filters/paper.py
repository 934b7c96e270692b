"""The paper's filters and statistics, exactly as published and tiled like `denoise`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._checks import from_keywords
from .._errors import InputError
from .._noise.stabilise import Scale
from .._options import Figure
from .arrays import UserImage
from .denoise import options_for
from .driver import run
from .methods.published import Published
from .methods.stages import Stage


def _run(method: Callable[[Published, Scale], Stage], keywords: dict[str, Any]) -> Any:
    """Apply one of the methods of `Published`, with the `keywords` of the function of that name."""
    user = UserImage(keywords["image"], keywords["channel_axis"])
    settings = from_keywords(Published, keywords)
    given = {"sigma": 0, "impulse_fraction": 0, "noise": "gaussian", "preset": "paper", **keywords}
    for name in ("sigma", "impulse_fraction"):
        if given[name] is None:
            raise InputError(f"{name} must be given; denoise(preset='paper') estimates it")
    if statistic := method in (Published.road, Published.roadg):
        given["dtype"] = np.result_type(user.planes.dtype, np.float32)
    options = options_for(given, user)
    return run(user, options, lambda scales: method(settings, *scales), statistic=statistic)


def owmf(
    image: Any,
    sigma: Figure,
    impulse_fraction: Figure,
    *,
    search_radius: int = 6,
    patch_radius: int = 12,
    detection_radius: int = 2,
    rank: int = 12,
    H1: float | None = None,
    H2: float | None = None,
    patch_kernel: str = "boxes",
    gaussian_variance: float | None = None,
    passes: int = 1,
    data_range: Figure | None = None,
    channel_axis: int | str | None = None,
    nodata: float | None = None,
    dtype: DTypeLike | None = None,
) -> Any:
    """The Optimal Weights Mixed Filter [1]_.

    It takes objects a few pixels across for impulses, which `denoise` does not. The halo is
    ``passes * (search_radius + patch_radius + detection_radius)``.

    Parameters
    ----------
    image, sigma, impulse_fraction, passes, data_range, channel_axis, nodata, dtype
        As in `denoise`. Only `data_range` is estimated if None.
    search_radius : int
        h: pixels this far away are averaged. Time grows with its square.
    patch_radius : int
        η: their surroundings are compared this far out.
    detection_radius, rank : int
        d and K: the detector takes the `rank` smallest differences to pixels within this radius.
    H1, H2 : float, optional
        The ROADG, in the image's units, at which a pixel's weight falls to 1/e: in comparing
        patches, and in the average. By default they follow from the noise.
    patch_kernel : {"boxes", "gaussian"}
        The paper's nested boxes κ0, or ``exp(-|u|² / (2 * gaussian_variance))``.
    gaussian_variance : float, optional
        The paper's h_g, in pixels². ``(patch_radius / 3)**2`` by default.

    References
    ----------
    .. [1] Q. Jin, I. Grama and Q. Liu, "Optimal Weights Mixed Filter for Removing Mixture of
       Gaussian and Impulse Noises", PLoS ONE 12(7), 2017. https://doi.org/10.1371/journal.pone.0179051

    Examples
    --------
    >>> import numpy as np, owmf_tiled as ot
    >>> image = np.full((32, 32), 100, np.uint8)
    >>> image[8, 8] = 255
    >>> int(ot.owmf(image, 5, 0.1)[8, 8])
    100
    """
    return _run(Published.owmf, locals())


def owf(
    image: Any,
    sigma: Figure,
    *,
    search_radius: int = 6,
    patch_radius: int = 12,
    patch_kernel: str = "boxes",
    gaussian_variance: float | None = None,
    passes: int = 1,
    data_range: Figure | None = None,
    channel_axis: int | str | None = None,
    nodata: float | None = None,
    dtype: DTypeLike | None = None,
) -> Any:
    """The Optimal Weights Filter, for Gaussian noise alone: `owmf` without its detector.

    The parameters are those of `owmf`. The halo is ``passes * (search_radius + patch_radius)``.
    """
    return _run(Published.owf, locals())


def trilateral(
    image: Any,
    sigma: Figure,
    *,
    search_radius: int = 2,
    detection_radius: int = 1,
    rank: int = 4,
    sigma_spatial: float = 5.0,
    sigma_radiometric: float | None = None,
    sigma_impulse: float | None = None,
    sigma_joint: float | None = None,
    passes: int = 1,
    data_range: Figure | None = None,
    channel_axis: int | str | None = None,
    nodata: float | None = None,
    dtype: DTypeLike | None = None,
) -> Any:
    """The trilateral filter of Garnett et al.: a bilateral filter that discounts impulses by ROAD.

    The halo is ``passes * (search_radius + detection_radius)``.

    Parameters
    ----------
    sigma_spatial : float
        The width of the weight on distance, in pixels.
    sigma_radiometric : float, optional
        That of the weight on differences, in the image's units like the next two. ``2 * sigma``
        by default.
    sigma_impulse : float, optional
        That of the weight on ROAD. 40/255 of `data_range` by default.
    sigma_joint : float, optional
        The ROAD at which the last weight takes over. 50/255 of `data_range` by default.

    The other parameters are those of `owmf`.
    """
    return _run(Published.trilateral, locals())


def road(
    image: Any,
    *,
    detection_radius: int = 1,
    rank: int = 4,
    data_range: Figure | None = None,
    channel_axis: int | str | None = None,
    nodata: float | None = None,
) -> Any:
    """ROAD: the sum of the `rank` smallest absolute differences to a pixel's neighbours.

    The parameters are those of `owmf`. The result is a float array in the image's units, with NaN
    for missing pixels.

    Examples
    --------
    >>> import numpy as np, owmf_tiled as ot
    >>> image = np.zeros((3, 3), np.uint8)
    >>> image[1, 1] = 10
    >>> float(ot.road(image)[1, 1])
    40.0
    """
    return _run(Published.road, locals())


def roadg(
    image: Any,
    sigma: Figure,
    *,
    detection_radius: int = 2,
    rank: int = 12,
    data_range: Figure | None = None,
    channel_axis: int | str | None = None,
    nodata: float | None = None,
) -> Any:
    """ROADG: the mean of the differences that `road` sums, less `sigma`, and never below 0."""
    return _run(Published.roadg, locals())
