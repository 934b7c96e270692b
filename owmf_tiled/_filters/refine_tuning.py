"""The constants of `best`'s two rounds, as functions of the impulse fraction.

They were fitted for PSNR, by Gauss-Newton steps, on crops of 23 BSD68 photographs (some enlarged,
some with stripes added) and, in the first two columns, on generated detector frames.
"""

from typing import NamedTuple

from .tuning import interpolated


class RoundTuning(NamedTuple):
    """See `Weighing` and `Round`. ``_sigmas`` and ``_greys`` are as in `Tuning`."""

    own_pull: float
    neighbour_pull: float
    neighbour_residual: float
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
    "own_pull":             (0.857,  -0.0213,0.901,  1.02),
    "neighbour_pull":       (0.604,  0.844,  0.55,   0.608),
    "neighbour_residual":   (-0.556, 0.177,  -0.613, -0.933),
    "error_sigmas":         (0.863,  0.0921, 0.851,  0.899),
    "error_greys":          (0.0,    0.0,    5.1,    10.1),
    "error_share":          (0.26,   0.871,  0.381,  0.223),
    "bend_share":           (0.0194, 0.0407, 0.0125, 0.0092),
    "odds":                 (1.27,   1.56,   1.27,   1.72),
    "trust":                (1.0,    -0.244, 0.0,    0.0),
    "protection":           (1.0,    1.0,    1.0,    1.0),
    "boost":                (1.33,   1.12,   4.54,   2.87),
    "fill":                 (1.26,   2.02,   1.21,   1.29),
    "guide_share":          (0.249,  0.307,  0.0959, 0.0937),
    "noise_sigmas":         (1.48,   0.573,  0.173,  0.15),
    "noise_greys":          (0.0,    0.0,    14.8,   25.4),
    "noise_share":          (0.107,  0.871,  3.28,   1.21),
    "knee":                 (0.26,   0.115,  0.0137, 0.0112),
    "overshoot":            (-0.344, -0.181, -0.155, -0.0716),
    "shelter":              (0.0,    0.0,    0.0,    0.0),
}, {
    "own_pull":             (-0.386, 0.0131, -0.338, -0.281),
    "neighbour_pull":       (-0.141, 0.124,  -0.158, -0.677),
    "neighbour_residual":   (-0.347, -0.373, -0.348, -1.05),
    "error_sigmas":         (0.686,  0.0858, 0.726,  0.629),
    "error_greys":          (0.0,    0.0,    0.277,  0.459),
    "error_share":          (0.251,  0.0758, 0.249,  0.118),
    "bend_share":           (0.0055, 0.0154, 0.0047, 0.0306),
    "odds":                 (0.176,  0.0676, 0.176,  0.712),
    "trust":                (1.0,    0.0532, 0.0,    0.0),
    "protection":           (1.0,    1.0,    1.0,    1.0),
    "boost":                (0.295,  0.808,  0.97,   1.29),
    "fill":                 (0.945,  1.09,   0.918,  0.85),
    "guide_share":          (-0.0357,-0.247, 0.3,    0.399),
    "noise_sigmas":         (0.541,  0.877,  0.312,  0.629),
    "noise_greys":          (0.0,    0.0,    0.306,  0.355),
    "noise_share":          (0.113,  0.349,  2.73,   6.91),
    "knee":                 (0.468,  0.262,  0.157,  0.0542),
    "overshoot":            (0.0349, -0.138, 0.308,  0.0913),
    "shelter":              (0.0,    0.0,    0.0,    0.0),
})
# fmt: on


def rounds_for(fraction: float) -> list[RoundTuning]:
    return [RoundTuning(**interpolated(FRACTIONS, table, fraction)) for table in TABLES]
