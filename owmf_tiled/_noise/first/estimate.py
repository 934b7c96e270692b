"""A first estimate of one channel's noise, as white noise and impulses.

It stands any share of impulses. The paper's filters use it as it is, so its figures are fixed.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..model import RAREST, ChannelNoise, rounded
from ..sample import without_far_padding
from .cells import SMALLEST_SIDE, Cells, measure_cells
from .mixture import fit_mixture, local_median
from .photons import bear_out, find_sparks, lit_cells
from .variance import Variance, fit_variance, unclipped

SET_SIGMA = "set `sigma`"
SET_FRACTION = "set `impulse_fraction`"
UNEVEN = f"the noise varies over the image, and the lowest is used; {SET_SIGMA}"
NO_FLAT_AREA = f"no flat area was found, so the noise estimate is rough; {SET_SIGMA}"
MOSTLY_IMPULSES = "most pixels look like impulses; check `impulse_fraction`"
MAYBE_PHOTONS = f"the impulses may be single photons; if so, {SET_FRACTION} to 0"
_FEWEST_PIXELS = 256


def estimate_roughly(
    patches: np.ndarray, given: dict[str, float], model: str
) -> tuple[ChannelNoise, list[str]]:
    """The figures that aren't `given`, and the doubts about them."""
    patches = without_far_padding(patches)
    values = patches[np.isfinite(patches)]
    if "sigma" in given and model == "auto":
        model = "gaussian"
    if values.size < _FEWEST_PIXELS:
        level = float(np.median(values)) if values.size else 0.0
        noise = ChannelNoise(0.0, 0.0, _span(values, 0) or 1.0, level=level)
        lacking = [f"`{name}`" for name in ("sigma", "impulse_fraction") if name not in given]
        doubt = "too few pixels vary to estimate the noise, so none is assumed; set "
        return noise.given(given), [doubt + " and ".join(lacking)] * bool(lacking)
    # Work near 0 and on a range near 1, where float32 is enough.
    centre = float(np.median(values))
    unit = _span(values, 0.001) or _span(values, 0)
    with np.errstate(over="ignore"):
        patches = np.clip((patches - centre) / unit, -1e6, 1e6).astype(np.float32)
    if min(patches.shape[1:]) < SMALLEST_SIDE:
        variance, fraction, doubts = _from_differences(patches)
    else:
        variance, fraction, doubts = _from_cells(patches, model)
    sigma = given.get("sigma", unit * np.sqrt(variance.at_level))
    level = centre + unit * variance.level
    gain = variance.gain / variance.at_level * sigma**2 / unit if variance.gain else 0.0
    if model == "poisson" and not gain and sigma:
        gain = sigma**2 / level if level > 0 else 0.0
        assumed = "it is taken to grow from zero" if gain else "it is taken to be Gaussian"
        doubts.append(f"no shot noise is seen, so {assumed}; check `noise`")
    data_range = max(
        unit * _data_range(patches, given.get("impulse_fraction", fraction)), 8 * sigma
    )
    noise = ChannelNoise(
        rounded(sigma), min(rounded(fraction), 0.9999), rounded(data_range or unit), rounded(gain)
    )
    noise = replace(noise, level=rounded(level, sigma or noise.data_range)).given(given)
    for name, remedy in (("sigma", SET_SIGMA), ("impulse_fraction", SET_FRACTION)):
        doubts = [doubt for doubt in doubts if name not in given or remedy not in doubt]
    if fraction > 0.6 and "impulse_fraction" not in given:
        doubts.append(MOSTLY_IMPULSES)
    return noise, doubts


def _span(values: np.ndarray, tail: float) -> float:
    if not values.size:
        return 0.0
    low, high = np.quantile(values / 2, [tail, 1 - tail])  # halved, lest the difference overflow
    return min(2 * float(high - low), 1e300)


def _data_range(patches: np.ndarray, fraction: float) -> float:
    """The span of the scene. Frequent impulses show the range that the scene was scaled to."""
    medians = local_median(patches, 1)
    scene = _span(medians[np.isfinite(patches)], 0.001)
    return max(scene, min(1.0, 3 * scene)) if fraction > 0.02 else scene


def _quantum(patches: np.ndarray) -> float:
    """The step between neighbouring pixel values, such as one count."""
    levels = np.unique(patches[np.isfinite(patches)])
    steps = np.diff(levels)
    # Two levels are a drawing, or salt on one. Three even ones are counts.
    counts = len(steps) > 2 or (len(steps) == 2 and np.isclose(*steps))
    return float(np.quantile(steps, 0.25, method="lower")) if counts else 0.0


def _from_differences(patches: np.ndarray) -> tuple[Variance, float, list[str]]:
    """A rough estimate for planes only a few pixels across."""
    steps = np.abs(np.diff(patches, axis=1 + int(np.argmax(patches.shape[1:]))))
    steps = steps[np.isfinite(steps)] if np.isfinite(steps).any() else np.zeros(1)
    sigma = float(np.median(steps)) / 0.954
    fraction = max(float(np.mean(steps > 7 * sigma)) / 2, RAREST)
    doubt = f"the planes are too narrow for a good noise estimate; {SET_SIGMA}"
    return Variance(0.0, sigma**2), fraction, [doubt]


def _from_cells(patches: np.ndarray, model: str) -> tuple[Variance, float, list[str]]:
    mixture = fit_mixture(patches, _quantum(patches))
    cells, drawn = measure_cells(patches, mixture)
    variance, fraction, doubts = _from_measures(patches, cells, drawn, model)
    sparks = find_sparks(mixture, np.isfinite(patches))
    if sparks is None:
        return variance, fraction, doubts
    lit = lit_cells(cells, sparks)
    suspect = not len(lit) and sparks.share > 0.03 and sparks.height**2 < 400 * variance.at_level
    if not (sparks.counted or suspect or np.any(lit.variance > sparks.height**2 / 4)):
        return variance, fraction, doubts
    # If the sparks are photons, the variance grows with the intensity by about their height.
    measures = measure_cells(patches, fit_mixture(patches, sparks.height))
    counts, rest, others = _from_measures(patches, *measures, "auto")
    if 0.4 < counts.gain / sparks.height < 5:
        if sparks.counted or (len(lit) and bear_out(lit, counts)):
            return counts._replace(gain=0.0) if model == "gaussian" else counts, rest, others
        if suspect:
            doubts.append(MAYBE_PHOTONS)
    return variance, fraction, doubts


def _from_measures(
    patches: np.ndarray, noisy: Cells, drawn: int, model: str
) -> tuple[Variance, float, list[str]]:
    # A mosaic's patches are mostly noisy once the blank ones are gone; a drawing's are not.
    if len(noisy) < 0.1 * drawn or not len(noisy):
        doubt = f"no noise was found in the sample; if there is some, {SET_SIGMA}"
        return Variance(0.0, 0.0), _lone_pixels(patches, 0.0), [doubt]
    variance = fit_variance(noisy, model)
    flat = noisy.flattest(0.1, 24)
    doubts = []
    if len(noisy) < 9:
        doubts.append(f"the noise estimate rests on few pixels; {SET_SIGMA}")
    elif np.median(flat.structure) > 25 * np.median(flat.variance) or _has_runs(patches, variance):
        # Edges everywhere pass for noise and for impulses. Take only what they can't explain.
        rough = min(
            _from_differences(patches)[0].at_level, variance.at_level, 2 * noisy.variance.min()
        )
        fraction = min(_impulse_fraction(noisy), 1.5 * _lone_pixels(patches, np.sqrt(rough)))
        return Variance(variance.level, rough), fraction, [NO_FLAT_AREA]
    elif variance.uneven:
        doubts.append(UNEVEN)
    return variance, _impulse_fraction(noisy), doubts


def _impulse_fraction(cells: Cells) -> float:
    """From the flatter cells, where detail can't pass for impulses."""
    cells = unclipped(cells)
    # Impulses strike anywhere. What shows only in the dark is single photons.
    bright = cells[cells.mean >= np.quantile(cells.mean, 0.7)]
    overall, in_light = (float(some.flattest(0.5, 24).impulses.mean()) for some in (cells, bright))
    return min(max(min(overall, 3 * in_light + 0.003), RAREST), 0.9)


def _has_runs(patches: np.ndarray, variance: Variance) -> bool:
    """Whether neighbours are far more alike than the fitted noise would let them be."""
    typical = _from_differences(patches)[0].at_level
    return not variance.gain and 9 * (typical + _quantum(patches) ** 2) < variance.at_level


def _lone_pixels(patches: np.ndarray, sigma: float) -> float:
    """The share of pixels that are like at most one of their eight neighbours."""
    squares = sliding_window_view(patches, (3, 3), (1, 2))
    centres = patches[:, 1:-1, 1:-1]
    unlike = (np.abs(squares - centres[..., None, None]) > 4 * sigma).sum((-2, -1))
    return max(float(np.sum(unlike >= 7) / max(np.isfinite(centres).sum(), 1)), RAREST)
