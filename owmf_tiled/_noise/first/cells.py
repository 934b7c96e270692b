"""Statistics of the small squares of a sample, from which the flat ones are picked."""

from dataclasses import dataclass, fields

import numpy as np

from .mixture import Mixture

_BLOCK = 3
_BLOCKS = 4
SMALLEST_SIDE = 2 * _BLOCK
_LAGS = (3, 5)


@dataclass(frozen=True)
class Cells:
    """One figure a cell. Impulses count only in `impulses`."""

    mean: np.ndarray
    variance: np.ndarray
    """Of the prediction errors: the noise, plus what fine detail there is."""
    skew: np.ndarray
    """Their third moment."""
    structure: np.ndarray
    """The variance at a coarser scale. For white noise it equals `variance`, and is all but
    independent of it, so picking cells by it doesn't bias the estimate."""
    impulses: np.ndarray
    far_variance: np.ndarray
    """Half the mean square difference of pixels 3 and 5 apart, as (cell, 2)."""
    at_floor: np.ndarray
    """Whether the noise is cut off at the sample's lowest value."""
    at_ceiling: np.ndarray
    at_ends: np.ndarray
    """The share of pixels at either value."""

    def __len__(self) -> int:
        return len(self.mean)

    def __getitem__(self, chosen: np.ndarray) -> "Cells":
        return Cells(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @property
    def roughness(self) -> np.ndarray:
        """Near 1 for white noise, and higher where there is more than noise."""
        return self.structure / (self.variance + 1e-30)

    def without_objects(self) -> "Cells":
        """The cells that are not much rougher than the smoothest quarter."""
        roughness = self.roughness
        return self[roughness <= 2.5 * max(1.0, float(np.quantile(roughness, 0.25)))]

    def flattest(self, share: float, least: int) -> "Cells":
        """The cells with the least structure, of those without a pattern too fine to show in it."""
        fine = self.variance > 4 * np.quantile(self.variance, 0.03)
        order = np.lexsort((self.structure, fine))[: np.sum(~fine)]
        return self[order[: max(round(share * len(self)), least)]]


def _cut(patches: np.ndarray) -> np.ndarray:
    """Patches as cells (cell, row, column)."""
    count, rows, cols = patches.shape
    tall, wide = (min(size // _BLOCK, _BLOCKS) * _BLOCK for size in (rows, cols))
    top, left = rows % tall // 2, cols % wide // 2
    inner = patches[:, top : top + rows // tall * tall, left : left + cols // wide * wide]
    cells = inner.reshape(count, rows // tall, tall, cols // wide, wide).swapaxes(2, 3)
    return cells.reshape(-1, tall, wide).astype(np.float64)


def _mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    total = np.einsum("ijk,ijk->i", *np.broadcast_arrays(values, weights), dtype=float)
    return total / (np.einsum("ijk->i", weights, dtype=float) + 1e-30)


def _pairs(cells: np.ndarray, down: int, right: int) -> tuple[np.ndarray, np.ndarray]:
    _, rows, cols = cells.shape
    one = cells[:, : rows - down, max(-right, 0) : cols - max(right, 0)]
    return one, cells[:, down:, max(right, 0) : cols - max(-right, 0)]


def _semivariance(values: np.ndarray, clean: np.ndarray, down: int, right: int) -> np.ndarray:
    differences = np.subtract(*_pairs(values, down, right))
    return _mean(differences**2, np.multiply(*_pairs(clean, down, right))) / 2


def _structure(values: np.ndarray, clean: np.ndarray) -> np.ndarray:
    """The variance of block means about their rows' and columns' trend, scaled to one pixel."""
    count, rows, cols = values.shape
    blocks = (count, rows // _BLOCK, _BLOCK, cols // _BLOCK, _BLOCK)
    weights = clean.reshape(blocks).sum((2, 4)) + 1e-30
    rest = (values * clean).reshape(blocks).sum((2, 4)) / weights
    for trend in (1.0, *(axis - axis.mean() for axis in np.indices(rest.shape[1:]))):
        slope = _mean(rest * trend, weights) / (_mean(np.square(trend), weights) + 1e-30)
        rest = rest - slope[:, None, None] * trend
    return (weights * rest**2).sum((1, 2)) / (rest[0].size - 3)


def _is_drawn(values: np.ndarray, clean: np.ndarray) -> np.ndarray:
    """Whether a cell is free of noise: constant, saturated, or made of constant shapes.

    A dim image has runs of equal counts too, but its pixels are unrelated to their neighbours.
    """
    repeats = [_mean(np.equal(*_pairs(values, *way)), np.multiply(*_pairs(clean, *way)))
               for way in ((0, 1), (1, 0))]  # fmt: skip
    total = _mean(values**2, clean)
    ways = ((0, 1), (1, 0), (1, 1), (1, -1))
    smoothest = np.min([_semivariance(values, clean, *way) for way in ways], axis=0)
    return (np.max(repeats, axis=0) > 0.6) & (smoothest <= 0.7 * total + 1e-14)


def _is_clipped(at_end: np.ndarray) -> np.ndarray:
    """Whether a cell has more pixels at an end of the range than salt or pepper puts in all."""
    shares = at_end.mean((1, 2))
    usual = np.quantile(shares, 0.03)
    return shares > usual + 0.02 + 4 * np.sqrt(usual / at_end[0].size)


def measure_cells(patches: np.ndarray, mixture: Mixture) -> tuple[Cells, int]:
    """The cells that show noise, and how many others are free of it."""
    pixels, clean, error = _cut(patches), _cut(mixture.clean), _cut(mixture.error)
    present = np.isfinite(pixels)
    mean = _mean(np.nan_to_num(pixels), clean)
    values = np.where(present, pixels - mean[:, None, None], 0)
    far = [
        (_semivariance(values, clean, lag, 0) + _semivariance(values, clean, 0, lag)) / 2
        for lag in _LAGS
    ]
    lowest, highest = pixels == np.nanmin(patches), pixels == np.nanmax(patches)
    cells = Cells(
        mean=mean,
        variance=_mean(error**2, clean),
        skew=_mean(values**3, clean),
        structure=_structure(values, clean),
        impulses=1 - _mean(clean, present),
        far_variance=np.stack(far, axis=-1),
        at_floor=_is_clipped(lowest),
        at_ceiling=_is_clipped(highest),
        at_ends=(lowest | highest).mean((1, 2)),
    )
    filled = (present.mean((1, 2)) > 0.4) & (clean.mean((1, 2)) > 0.1)
    drawn = _is_drawn(values, clean)
    return cells[filled & ~drawn], int(np.sum(filled & drawn))
