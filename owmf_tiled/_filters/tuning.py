"""The constants of the presets, as functions of the impulse fraction.

They were fitted for PSNR on 23 BSD68 photographs and, for rare impulses, on generated detector
frames too. The first two columns were then moved by hand to meet the bars for small objects,
neutron frames and lightly noisy photographs that docs/measurements.md lists.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np


class Tuning(NamedTuple):
    """Names that end in ``_sigmas`` are multiples of σ, and in ``_greys`` 255ths of the range."""

    offset_sigmas: float
    offset_greys: float
    offset_spreads: float
    plain_sigmas: float
    texture_greys: float
    h1_sigmas: float
    h1_greys: float
    h2_sigmas: float
    h2_greys: float
    near_share: float
    distance_sigmas: float
    bandwidth_sigmas: float
    bandwidth_greys: float
    impulse_bandwidth_sigmas: float
    impulse_bandwidth_greys: float
    detail_relief: float
    box_growth: float
    skirt: float
    line_variation: float
    line_doubt_greys: float
    end_doubt_greys: float


# fmt: off
FRACTIONS =                     (0.002,  0.005,  0.04,   0.2,    0.5)
TABLE = {
    "offset_sigmas":            (2.0,    0.8,    0.5,    0.05,   0.1),
    "offset_greys":             (40.0,   3.0,    1.6,    5.0,    11.5),
    "offset_spreads":           (0.8,    0.5,    0.1,    0.1,    0.0),
    "plain_sigmas":             (1.2,    0.0,    0.0,    0.0,    0.0),
    "texture_greys":            (4.0,    10.0,   16.0,   21.0,   37.0),
    "h1_sigmas":                (2.0,    1.5,    2.3,    0.9,    0.4),
    "h1_greys":                 (3.6,    3.6,    5.3,    10.0,   9.0),
    "h2_sigmas":                (4.0,    2.5,    0.9,    0.05,   0.05),
    "h2_greys":                 (55.0,   32.0,   32.0,   23.0,   14.0),
    "near_share":               (0.5,    0.4,    0.8,    0.7,    0.25),
    "distance_sigmas":          (1.41,   1.41,   1.41,   1.35,   1.3),
    "bandwidth_sigmas":         (1.5,    1.5,    1.6,    1.5,    2.4),
    "bandwidth_greys":          (0.0,    0.0,    0.0,    9.3,    22.0),
    "impulse_bandwidth_sigmas": (2.1,    2.1,    0.5,    0.2,    0.2),
    "impulse_bandwidth_greys":  (6.0,    6.0,    12.0,   18.5,   20.5),
    "detail_relief":            (0.95,   0.95,   0.9,    0.0,    0.0),
    "box_growth":               (1.1,    1.1,    1.8,    2.2,    3.3),
    "skirt":                    (0.19,   0.235,  0.235,  0.35,   2.0),
    "line_variation":           (0.2,    0.12,   0.12,   0.1,    0.1),
    "line_doubt_greys":         (0.0,    0.0,    0.0,    80.0,   500.0),
    "end_doubt_greys":          (0.0,    25.0,   60.0,   300.0,  500.0),
}
# fmt: on


def interpolated(
    fractions: Sequence[float], table: Mapping[str, Sequence[float]], fraction: float
) -> dict[str, float]:
    """The constants at this impulse fraction, linear in its root between the columns."""
    place, columns = math.sqrt(fraction), np.sqrt(fractions)
    # Rounded, so that no difference between machines in the last digit can reach the pixels.
    return {name: round(float(np.interp(place, columns, row)), 6) for name, row in table.items()}


def tuning_for(fraction: float) -> Tuning:
    return Tuning(**interpolated(FRACTIONS, TABLE, fraction))
