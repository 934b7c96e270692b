"""An upper limit on the noise, from the quietest of a sample's smallest squares.

Noise is everywhere. Print or crowded cells leave no block of 16×16 pixels empty, but they do leave
squares of 4×4, and those are far quieter than the blocks suggest.
"""

import numpy as np

from .curve import variance_at
from .model import ChannelNoise

TOO_QUIET = 0.55
"""A `quiet_share` below this shows the noise to be too high. The tuning frames have over 0.75."""
_SIDE = 4
_QUANTILE, _NORMAL_QUANTILE = 0.1, -1.2816
"""The share of the squares that count as quiet, and where it ends in a unit Gaussian."""
_FEWEST = 40
_ROWS, _COLS = np.indices((_SIDE, _SIDE)).reshape(2, -1)
_PLANES = np.column_stack([np.ones(_SIDE**2), _ROWS, _COLS])
_WITHOUT_PLANE = np.eye(_SIDE**2) - _PLANES @ np.linalg.pinv(_PLANES)
"""The matrix that takes the best-fitting plane off a square's pixels."""


def quiet_share(patches: np.ndarray, noise: ChannelNoise, covariance: np.ndarray) -> float:
    """Return the power of the quietest squares, over what `noise` would give them.

    It is near 1 if the noise is right, above if it is too low or the scene has texture everywhere,
    and below if it is too high. `covariance` is that of pixels 0 to 3 rows and columns apart.
    """
    count, rows, cols = len(patches), *(size // _SIDE for size in patches.shape[1:])
    squares = patches[:, : rows * _SIDE, : cols * _SIDE].reshape(count, rows, _SIDE, cols, _SIDE)
    squares = squares.swapaxes(2, 3).reshape(-1, _SIDE**2)
    # Clipped and painted squares lack noise for other reasons.
    low, high = squares.min(1), squares.max(1)
    squares = squares[(low > np.nanmin(patches)) & (high < np.nanmax(patches)) & (low < high)]
    if len(squares) < _FEWEST:
        return 1.0
    variance = noise.sigma**2 * variance_at(noise, squares.mean(1))
    powers = np.square(squares @ _WITHOUT_PLANE).sum(1) / variance
    shared = _WITHOUT_PLANE @ covariance[abs(_ROWS[:, None] - _ROWS), abs(_COLS[:, None] - _COLS)]
    # The power is about χ² with k = (tr S)² / tr S² degrees of freedom, whose quantile is
    # k (1 − 2/9k + z √(2/9k))³ (Wilson and Hilferty, 1931).
    spread = 2 / 9 * np.trace(shared @ shared) / np.trace(shared) ** 2
    expected = np.trace(shared) * (1 - spread + _NORMAL_QUANTILE * np.sqrt(spread)) ** 3
    return float(np.quantile(powers, _QUANTILE) / expected)
