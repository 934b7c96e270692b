"""The constants of `best`'s two rounds, as functions of the impulse fraction.

They were fitted for PSNR on crops of 23 BSD68 photographs (some enlarged, some with stripes added)
and on generated detector frames, for σ up to 50. `trust`, `protection` and `shelter` were set by
hand. Each row was fitted as one smooth curve: columns fitted apart go badly wrong in between.
"""

from typing import NamedTuple

from .tuning import interpolated


class RoundTuning(NamedTuple):
    """See `Weighing` and `Round`. ``_sigmas`` and ``_greys`` are as in `Tuning`."""

    own_pull: float
    neighbour_pull: float
    error_sigmas: float
    error_greys: float
    error_share: float
    bend_share: float
    odds: float
    trust: float
    protection: float
    boost: float
    fill: float
    guide_share: float
    noise_sigmas: float
    noise_greys: float
    noise_share: float
    knee: float
    overshoot: float
    shelter: float


# fmt: off
FRACTIONS =                 (0.005,  0.04,   0.2,    0.5)
TABLES = ({
    "own_pull":             (0.499,  0.536,  0.607,  0.681),
    "neighbour_pull":       (0.37,   0.388,  0.42,   0.455),
    "error_sigmas":         (1.05,   0.965,  0.816,  0.684),
    "error_greys":          (0.0,    0.0,    3.63,   5.7),
    "error_share":          (0.317,  0.309,  0.295,  0.28),
    "bend_share":           (0.0766, 0.0666, 0.051,  0.0385),
    "odds":                 (4.25,   4.02,   3.62,   3.24),
    "protection":           (1.0,    1.0,    0.0,    0.0),
    "boost":                (1.37,   1.39,   1.42,   1.45),
    "fill":                 (0.955,  0.936,  0.9,    0.863),
    "guide_share":          (0.0846, 0.151,  0.277,  0.41),
    "noise_sigmas":         (0.583,  0.545,  0.478,  0.417),
    "noise_greys":          (0.0,    0.0,    8.83,   13.8),
    "noise_share":          (0.18,   0.675,  2.21,   2.69),
    "knee":                 (0.117,  0.118,  0.118,  0.119),
    "overshoot":            (-0.167, -0.0564,0.155,  0.376),
    "shelter":              (0.8,    0.7,    0.0,    0.0),
}, {
    "own_pull":             (0.0278, 0.0119, -0.0185,-0.0505),
    "neighbour_pull":       (0.422,  0.356,  0.228,  0.094),
    "error_sigmas":         (0.241,  0.253,  0.279,  0.308),
    "error_greys":          (0.0,    0.0,    0.511,  0.769),
    "error_share":          (0.506,  0.503,  0.498,  0.492),
    "bend_share":           (0.0089, 0.0092, 0.0097, 0.0102),
    "odds":                 (0.656,  0.67,   0.697,  0.727),
    "protection":           (1.0,    1.0,    0.0,    0.0),
    "boost":                (1.14,   1.15,   1.19,   1.23),
    "fill":                 (1.11,   1.09,   1.07,   1.05),
    "guide_share":          (0.0423, 0.0497, 0.0637, 0.0784),
    "noise_sigmas":         (1.72,   1.42,   0.976,  0.661),
    "noise_greys":          (0.0,    0.0,    0.406,  0.609),
    "noise_share":          (0.158,  0.729,  3.53,   6.46),
    "knee":                 (0.998,  1.02,   1.05,   1.08),
    "overshoot":            (0.0822, 0.165,  0.325,  0.492),
    "shelter":              (0.8,    0.7,    0.0,    0.0),
})
# fmt: on


def rounds_for(fraction: float) -> list[RoundTuning]:
    # The rarer the impulses, the likelier that what stands out is real.
    trust = interpolated((0.003, 0.01), {"trust": (1.0, 0.0)}, fraction)
    return [RoundTuning(**interpolated(FRACTIONS, table, fraction), **trust) for table in TABLES]
