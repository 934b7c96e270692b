"""The settings of the finishing rounds, as functions of the noise."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._kernels import matching
from ..._kernels.matching import Matching
from ..._kernels.reweigh import Settling, Weighing
from ..._kernels.wiener import Merging, Shrinking
from ..._noise.agreement import correlation, hidden_power, likeness
from ..._noise.profile import Agreement, Spectra
from ..._noise.spectrum import noise_power, scene_power
from ..._options import FilterOptions
from .finish import Round
from .judgement import Regime
from .kernel_noise import Noise
from .tuning import tuning

_LARGEST_CHANGE = 5.0
_TRUST: dict[Regime | None, float] = {Regime.RARE: 1.0, Regime.FREQUENT: 0.35}
"""`Weighing.trust`. The second was chosen on a photograph with 4% to 11% impulses."""
_COLOUR_UNDERSHOOT = 0.22
"""Chosen on the camera frames."""
_RETUNED = (
    "guide_weight",
    "excess_weight",
    "threshold",
    "least_prior",
    "most_prior",
    "undershoot",
    "shelter",
)


class Blocking(NamedTuple):
    """The side of square blocks, and how far apart they start, down and across."""

    side: int
    gaps: tuple[int, int]
    grouped: bool = False
    """Whether groups of similar blocks have a share in the result."""


def fading(fraction: float, start: float, end: float) -> float:
    """1 up to the impulse fraction `start`, and 0 from `end` on."""
    return float(np.interp(fraction, (start, end), (1, 0)))


def _weighing(
    noise: Noise, regime: Regime | None, tuned: dict[str, float], options: FilterOptions
) -> Weighing:
    least, crowding = noise.variance(0, 1e-4), noise.crowding
    fraction, removing = max(noise.fraction, 1e-6), options.spots == "remove"
    # Impulses spread over the range, which leaves out rare ones, however high they are.
    span = max(255 * noise.grey, 40 * noise.sigma * fading(noise.fraction, 0.01, 0.05))
    odds = tuned["odds"] * (1 - fraction) / fraction * 0.4 * span  # 0.4 is a unit Gaussian's peak
    force = options.strength**2
    return Weighing(
        curve=noise.curve,
        own_pull=tuned["own_pull"],
        neighbour_pull=tuned["neighbour_pull"],
        error_variance=noise.variance(tuned["error_sigmas"], 0),
        error_floor=noise.variance(0, tuned["error_greys"] * crowding) + least,
        error_share=tuned["error_share"],
        tail=0.0 if removing else 0.15 * noise.tail,
        odds=odds / 20 if removing else odds,
        ruled=regime is not None,
        trust=_TRUST.get(regime, 0.0),
        usual_share=1 - fraction,
        boost=1 + tuned["boost"] * crowding,
        fill=tuned["fill"],
        guide_share=tuned["guide_share"] * crowding,
        noise_variance=force * noise.variance(tuned["noise_sigmas"], 0),
        noise_floor=force * noise.variance(0, tuned["noise_greys"] * crowding) + least,
        noise_share=force * tuned["noise_share"] * crowding,
        largest_noise=noise.variance(5, 1000 * fraction),
        largest_residual=math.sqrt(noise.variance(10, 255 * min(1, 50 * fraction))),
    )


def _table(values: np.ndarray) -> np.ndarray:
    """Twelve bits of each value, so that machines agree on them."""
    fractions, exponents = np.frexp(values)
    return np.ldexp(np.rint(fractions * 4096) / 4096, exponents).astype(np.float32).reshape(-1)


def _shrinking(
    spectra: Spectra, blocks: Blocking, tuned: dict[str, float], strength: float, hidden: np.ndarray
) -> Shrinking:
    side = blocks.side
    # The noise that a lower strength lets be is part of the scene, and the reverse.
    scene = _table(np.maximum((scene_power(spectra, side) + 1) / (1 + hidden) / strength**2 - 1, 0))
    # Correlated noise has more at low frequencies than flat blocks, where it is fitted, let show.
    power = noise_power(spectra, side)
    power *= np.maximum(power / power.mean(), 1) ** tuned["colour_power"]
    return Shrinking(
        side=side,
        gaps=blocks.gaps,
        precision=_table(1 / (power * (1 + hidden))),
        scene=scene,
        usual_energy=math.fsum(scene[1:]) + 1,
        **{name: tuned[name] for name in Shrinking._fields[5:]},
    )


def _matching(spectra: Spectra, tuned: dict[str, float]) -> Matching:
    precision = _table(1 / noise_power(spectra, matching.SIDE))
    return Matching(precision, **{name: tuned[f"group_{name}"] for name in Matching._fields[1:]})


def _merging(noise: Noise, side: int, tuned: dict[str, float], options: FilterOptions) -> Merging:
    """With the weights at each distance from 1 to the stack radius."""
    if not options.stack_reach:
        return Merging()
    agreement, own = noise.profile.agreement, tuning("stack", noise.fraction)
    shared, scene = agreement.shared, scene_power(noise.profile.spectra, side)
    alike = (correlation(agreement, lag + 1, side) for lag in range(options.stack_reach))
    # A block has changed if it has done so where the scene has power, or at least where noise has.
    shape = scene / (1 + scene) + 0.002
    shape[0, 0] = 0
    shape /= shape.sum()
    lenience = own["hidden_lenience"] if agreement.hidden else 1
    chance = math.sqrt(2 * np.sum(shape**2))
    return Merging(
        weights=np.array(
            [_table(np.maximum(rho, 0.01) ** own["correlation_power"]) for rho in alike]
        ),
        shape=_table(shape),
        unit=round(
            (tuned["noise_sigmas"] * options.strength) ** 2 / (2 * (1 - shared) * lenience), 9
        ),
        shared=shared,
        block_threshold=round(own["block_threshold"] + own["block_deviations"] * chance, 4),
        block_weight=round(own["block_weight"] * 2 / chance**2, 2),
        flicker=own["flicker"],
        threshold=own["threshold"],
        excess_weight=own["excess_weight"],
    )


def _spectra(noises: Sequence[Noise]) -> list[Spectra]:
    """Of the one channel, or of the sum and the differences of several."""
    profiles = [noise.profile for noise in noises]
    if len(noises) == 1:
        return [profiles[0].spectra]
    if len(profiles[0].group) == len(noises) and len({p.group for p in profiles}) == 1:
        return [profile.mixed for profile in profiles]
    return [Spectra(profiles[0].spectra.covariance)] * len(noises)


def make_round(
    noises: Sequence[Noise],
    regimes: Sequence[Regime | None],
    name: str,
    blocks: Blocking,
    options: FilterOptions,
) -> Round:
    """The round whose constants have this `name`.

    Each channel has one of the `regimes`, or None if no classifier has judged its suspects.
    """
    leader = max(noises, key=lambda noise: noise.fraction)
    tuned = tuning(name, leader.fraction) | {"shelter": 1.0}
    agreement = leader.profile.agreement if options.stack_reach else Agreement()
    if options.stack_reach:
        # The mean of several planes is less noisy than the guide, which comes from one.
        own = tuning("stack", leader.fraction)
        trust = likeness(leader.profile.spectra, agreement)
        tuned |= {key: round(tuned[key] * own[f"{key}_factor"] ** trust, 6) for key in _RETUNED}
    # Hidden noise is measured on average, and is strongest where the scene is.
    speckle = tuning("stack", leader.fraction)["hidden_factor"]
    hidden, spectra = speckle * hidden_power(agreement, blocks.side), _spectra(noises)
    undershoot = tuned["undershoot"]
    if leader.profile.demosaiced:  # A guide that three channels have made deserves more weight.
        undershoot = max(undershoot, _COLOUR_UNDERSHOOT)
    overshoot = tuned["overshoot"] * leader.crowding - undershoot
    return Round(
        tuple(
            _weighing(noise, own, tuning(name, noise.fraction), options)
            for noise, own in zip(noises, regimes, strict=True)
        ),
        tuple(_shrinking(own, blocks, tuned, options.strength, hidden) for own in spectra),
        _merging(leader, blocks.side, tuned, options),
        tuple(_matching(own, tuned) for own in spectra) if blocks.grouped else (),
        tuned["group_share"] if blocks.grouped else 0.0,
        tuple(
            Settling(_LARGEST_CHANGE, 4 * noise.tail, overshoot, tuned["shelter"] * (1 + overshoot))
            for noise in noises
        ),
    )
