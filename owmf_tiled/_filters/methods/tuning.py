"""The tuned constants of the presets, as functions of the impulse fraction.

`scripts/fit_constants.py` fits them all, and writes `constants.json`. Each has one to three values,
which are spread evenly from no impulses to 50%, along the cube root of the fraction. Names that end
in ``_sigmas`` are multiples of σ, and in ``_greys`` 255ths of the range.
"""

import json
from functools import cache
from pathlib import Path

import numpy as np

CONSTANTS_FILE = Path(__file__).with_name("constants.json")
Constants = dict[str, dict[str, list[float]]]
"""By stage, then by name."""


@cache
def constants() -> Constants:
    return json.loads(CONSTANTS_FILE.read_text())


def density(fraction: float) -> float:
    """0 without impulses, and 1 from 50% on."""
    return round(min(2 * fraction, 1) ** (1 / 3), 6)


def tuning(stage: str, fraction: float) -> dict[str, float]:
    """The constants of one stage at this impulse fraction."""
    # Rounded, so that no difference between machines in the last digit can reach the pixels.
    return {
        name: round(float(np.interp(density(fraction), np.linspace(0, 1, len(row)), row)), 6)
        for name, row in constants()[stage].items()
    }
