"""Whether what the first estimate took for impulses is so, or only the tail of skewed noise."""

import numpy as np

from .first.mixture import box_sum
from .model import RAREST


def far_fraction(patches: np.ndarray, median: np.ndarray, limit: np.ndarray) -> float:
    """The impulse fraction, going by the pixels further than `limit` from their `median`.

    Impulses reach the ends of the range and strike anywhere. A tail dies away, and shot noise is
    weak in the dark.
    """
    present = np.isfinite(patches)
    low, high = np.quantile(patches[present], [1e-4, 1 - 1e-4])
    if high <= low:
        return RAREST
    struck = np.abs(patches - median) > limit
    # The share of evenly spread impulses that would be so far away.
    seen = np.maximum(high - median - limit, 0) + np.maximum(median - limit - low, 0)
    seen = np.clip(seen / (high - low), 0.2, 1)
    light = box_sum(np.nan_to_num(median), 7) / np.maximum(box_sum(present * 1.0, 7), 1)
    dark, bright = np.quantile(light[present], [0.3, 0.7])
    parts = present, present & (light <= dark), present & (light >= bright)
    overall, *ends = (float(struck[part].sum() / seen[part].sum()) for part in parts)
    return max(min(overall, 1.5 * min(ends) + 0.003, 0.99), RAREST)
