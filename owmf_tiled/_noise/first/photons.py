"""Single photons, which a camera with little read noise shows as lone bright pixels.

Taking them for impulses would remove most of a dim image's light.
"""

from typing import NamedTuple

import numpy as np

from .cells import Cells
from .mixture import Mixture
from .variance import Variance

_LEAST_SHARE = 0.003


class Sparks(NamedTuple):
    """Pixels that stand out upwards, beyond as many as stand out downwards."""

    share: float
    height: float
    """Of the commonest kind."""
    counted: bool
    """Whether the heights are whole multiples of that, as counts of photons are."""


def find_sparks(mixture: Mixture, present: np.ndarray) -> Sparks | None:
    """What `mixture` takes for impulses and might be photons, if that is enough to matter."""
    errors = mixture.error[present & (mixture.clean < 0.5)]
    up = errors[errors > 0]
    share = (2 * up.size - errors.size) / present.sum()
    if share < _LEAST_SHARE or up.size < 50:
        return None
    height = float(np.quantile(up, 0.2))
    height = float(np.median(up[up < 1.6 * height]))
    one, between, two = (np.sum(np.abs(up / height - at) < 0.15) for at in (1, 1.5, 2))
    return Sparks(float(share), height, bool(one > 0.3 * up.size and two > between + 10))


def lit_cells(cells: Cells, sparks: Sparks) -> Cells:
    """The cells bright enough that photons of that height would have passed for noise."""
    if not len(cells):
        return cells
    lit = cells.mean > cells.mean.min() + 1.5 * sparks.height
    return cells[lit & (lit.sum() >= 6)]


def bear_out(lit: Cells, counts: Variance) -> bool:
    """Whether the `lit` cells are as noisy without their impulses as `counts` would have them."""
    expected = counts.at_level + counts.gain * (lit.mean - counts.level)
    return bool(np.mean(lit.variance > 0.5 * expected) > 0.4)
