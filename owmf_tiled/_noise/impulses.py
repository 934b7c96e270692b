"""Whether what the first estimate took for impulses is so, or only the tail of skewed noise."""

import numpy as np

from .first.mixture import box_sum
from .model import RAREST


class Outliers:
    """How far the pixels of some patches lie from their local `median`."""

    def __init__(self, patches: np.ndarray, median: np.ndarray) -> None:
        present = np.isfinite(patches)
        self._ends = np.quantile(patches[present], [1e-4, 1 - 1e-4])
        self._median, self._offsets = median, np.abs(patches - median)
        light = box_sum(np.nan_to_num(median).astype(np.float32), 7) / np.maximum(
            box_sum(present, 7), 1
        )
        dark, bright = np.quantile(light[present][::3], [0.3, 0.7])
        self._parts = present, present & (light <= dark), present & (light >= bright)

    @property
    def span(self) -> float:
        """Of the values."""
        return float(np.ptp(self._ends))

    def fraction(self, limit: np.ndarray) -> float:
        """The impulse fraction, going by the pixels further than `limit` from their median.

        Impulses reach the ends of the range and strike anywhere. A tail dies away, and shot noise
        is weak in the dark.
        """
        (low, high), median, struck = self._ends, self._median, self._offsets > limit
        if high <= low:
            return RAREST
        # The share of evenly spread impulses that would be so far away.
        seen = np.maximum(high - median - limit, 0) + np.maximum(median - limit - low, 0)
        seen = np.clip(seen / (high - low), 0.2, 1)
        overall, *ends = (
            float(np.count_nonzero(struck & part) / seen[part].sum()) for part in self._parts
        )
        return max(min(overall, 1.5 * min(ends) + 0.003, 0.99), RAREST)
