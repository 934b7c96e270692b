"""Print how often the default fails on generated frames of every kind, and whether it says so.

A frame fails if it ends over 0.5 dB worse than it came, or over 2 dB below a thresholded median and
a Gaussian blur that are tuned with the truth. Tracks are kept by default, so their pixels are not
scored. The seeds from 600,000 on have served no fitting.
"""

import argparse
import multiprocessing
import warnings
from itertools import count, islice
from typing import NamedTuple

import numpy as np
from generator.frames import random_frame
from peers import median_and_blur
from real_frames import Frame

import owmf_tiled as ot

WORSE, BELOW = 0.5, 2.0


class Outcome(NamedTuple):
    seed: int
    gain: float
    """In dB over the input, as is the peer's."""
    peer: float
    warned: bool


def outcome(seed: int) -> Outcome | None:
    """None for a frame that has no noise, which nothing could improve."""
    made = random_frame(np.random.default_rng(seed), 256)
    scored = np.isfinite(made.frame) & (made.tracks == 0)
    sigma = float(np.std((made.frame - made.clean - made.impulses - made.spots)[scored]))
    if sigma < 1e-6:
        return None
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        result = ot.denoise(made.frame)
    before, after = (np.mean((image - made.clean)[scored] ** 2) for image in (made.frame, result))
    peer = median_and_blur(Frame(str(seed), made.frame, made.clean), sigma, scored)
    # What it says of tracks and spots is no doubt about the result.
    warned = any("spots" not in str(warning.message) for warning in said)
    return Outcome(seed, 10 * np.log10(before / after), 10 * np.log10(before / peer), warned)


def print_outcomes(outcomes: list[Outcome]) -> None:
    seeds, gain, peer, warned = map(np.array, zip(*outcomes, strict=True))
    below, ahead = gain < peer - BELOW, gain > peer
    print(f"{len(gain)} frames gain {gain.mean():.2f} dB on average, the peer {peer.mean():.2f}")
    print(f"over {WORSE} dB worse than the input: {np.mean(gain < -WORSE):.1%}")
    print(f"over {BELOW} dB below the peer: {below.mean():.1%}")
    print(f"with a warning: {warned[below].sum()} of those {below.sum()}")
    print(f"with a warning, of those that beat the peer: {warned[ahead].mean():.1%}")
    for name, values in (("input", gain), ("peer", gain - peer)):
        print(f"worst against the {name}: {values.min():+.1f} dB, seed {seeds[values.argmin()]}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=300)
    parser.add_argument("--seed", type=int, default=600_000, help="the first one")
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    seeds = islice(count(arguments.seed), 2 * arguments.frames)
    with multiprocessing.get_context("spawn").Pool(arguments.workers) as pool:
        found = filter(None, pool.imap(outcome, seeds, 4))
        print_outcomes(list(islice(found, arguments.frames)))


if __name__ == "__main__":
    main()
