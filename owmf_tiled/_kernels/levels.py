"""How the noise's variance changes with the intensity and the place, relative to σ²."""

from typing import NamedTuple

import numpy as np

from .jit import inline
from .vector import Vector, fma, maximum, minimum, pointer, splat

EVEN = np.zeros((0, 0, 0), np.float32)
"""In place of a plane of local factors, where the place doesn't matter."""
_LEAST, _MOST = 1e-8, 1e12


class Curve(NamedTuple):
    """The relative variance by intensity, in straight pieces. The default is 1 everywhere."""

    darkest: float = 1.0
    pieces: np.ndarray = np.zeros((0, 3), np.float32)
    """The start, width and slope of each."""

    def at(self, intensities: np.ndarray) -> np.ndarray:
        """Its values, outside a kernel."""
        total = np.full_like(intensities, self.darkest)
        for start, width, slope in self.pieces:
            total += np.clip(intensities - start, 0, width) * slope
        return np.clip(total, _LEAST, _MOST)


@inline
def relative_variance(intensity: Vector, curve: Curve, local: np.ndarray, at: int) -> Vector:
    """The curve's value, times the factor at the flat index `at` of `local` unless that is EVEN."""
    total, pieces = splat(curve.darkest), curve.pieces
    for k in range(len(pieces)):
        along = minimum(maximum(intensity - pieces[k, 0], 0), pieces[k, 1])
        total = fma(along, pieces[k, 2], total)
    if local.size:
        total *= pointer(local)[at]
    return minimum(maximum(total, _LEAST), _MOST)
