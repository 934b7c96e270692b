"""What `stack_axis` gains and what it costs, with nothing else given."""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from real_frames import read_frames
from scipy import ndimage
from skimage import data
from skimage.draw import line
from stack_cases import beads, moving_beads, real_stacks

import owmf_tiled as ot

PRESETS = ("fast", "balanced", "best")


def both(stack: np.ndarray, preset: str) -> list[np.ndarray]:
    """Each plane alone, and along the stack."""
    return [ot.denoise(stack, preset=preset, stack_axis=axis, dtype="f4") for axis in (None, 0)]


def gain(stack: np.ndarray, clean: np.ndarray, preset: str) -> str:
    alone, together = (np.mean((result - clean) ** 2) for result in both(stack, preset))
    return f"{10 * np.log10(alone / together):+.2f} dB"


def lone_beads(preset: str) -> str:
    rng = np.random.default_rng(0)
    places = 16.0 + 32 * np.argwhere(np.ones((8, 8)))
    clean = np.full((5, 256, 256), 100.0)
    clean[2] += beads(places, np.full(64, 200), 1.2, 256)
    result = both(rng.poisson(clean).astype("u2"), preset)[1][:, 16::32, 16::32] - 100
    return f"{np.median(result[2]) / 200:.0%}, next {np.median(result[[1, 3]]) / 200:.1%}"


def cosmic_rays(preset: str) -> str:
    rng = np.random.default_rng(0)
    places = 16.0 + 32 * np.argwhere(np.ones((8, 8))) + rng.uniform(-0.5, 0.5, (64, 2))
    stars = beads(places, 200 * 100 ** np.linspace(0, 1, 64), 2.5 / 2.355, 256)
    tracks = np.zeros((5, 256, 256))
    for plane in tracks:
        for start in rng.integers(12, 244, (40, 2)):
            plane[line(*start, *(start + rng.integers(-12, 13, 2)))] += rng.uniform(300, 5000)
    tracks = ndimage.gaussian_filter(tracks, (0, 0.45, 0.45))
    quiet = rng.poisson(100 + stars, tracks.shape)
    result = ot.denoise(quiet + tracks, preset=preset, stack_axis=0, spots="remove") - 100
    left = (result - stars)[tracks > 1].sum() / tracks.sum()
    kept, true = (
        ndimage.uniform_filter(p, (1, 9, 9))[:, 16::32, 16::32] for p in (result, quiet - 100.0)
    )
    return f"{1 - left:.1%}, stars {np.median((kept / true)[:, 0]):.1%}"


def cost(preset: str) -> str:
    stack = np.random.default_rng(0).poisson(np.tile(data.camera(), (32, 1, 1)) + 20.0).astype("u2")
    noise, times = ot.estimate_noise(stack, stack_axis=0), {None: [], 0: []}
    for axis in [None, 0] * 2:
        start = time.process_time()
        ot.denoise(stack, noise=noise, preset=preset, stack_axis=axis)
        times[axis].append(time.process_time() - start)
    return f"{min(times[0]) / min(times[None]):.2f}x"


def row(label: str, figures: list[str]) -> None:
    print(f"{label:<44}" + "".join(f"{figure:>22}" for figure in figures), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--real", nargs=2, type=Path, metavar=("FRAMES", "STACKS"))
    parser.add_argument("--fmd", type=Path, help="a set in which each four frames show one scene")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    row("", list(PRESETS))
    if args.fmd:
        frames = read_frames(args.fmd)
        stacks = [frames[start : start + 4] for start in range(0, len(frames), 4)]
        errors = [
            [
                list(
                    map(
                        type(four[0]).error,
                        four,
                        ot.denoise(
                            np.array([f.noisy for f in four]),
                            preset=preset,
                            stack_axis=0,
                            dtype="f4",
                        ),
                    )
                )
                for four in stacks
            ]
            for preset in PRESETS
        ]
        row("FMD, PSNR", [f"{np.mean(10 * np.log10(255**2 / np.array(e))):.2f} dB" for e in errors])
    for frame, stack in real_stacks(*args.real) if args.real else ():
        gains = [[frame.gain(result[2]) for result in both(stack, preset)] for preset in PRESETS]
        row(f"{frame.name}, gain", [f"{b - a:+.2f} dB" for a, b in gains])
    rng = np.random.default_rng(1)
    scenes = [
        getattr(data, name)()[100:356, 100:356]
        for name in ("camera", "moon", "brick", "grass", "cell")
    ]
    for label, clean in (
        ("Unrelated planes, gain", np.array(scenes) + 10.0),
        ("Beads that move 3 pixels a plane, gain", moving_beads(rng, 60, 150)),
        ("Many faint ones", moving_beads(rng, 300, 30)),
    ):
        stack = rng.poisson(clean).astype("u2")
        row(label, [gain(stack, clean, preset) for preset in PRESETS])
    row("Beads in one plane: peak", list(map(lone_beads, PRESETS)))
    row("Tracks' flux removed, and 20σ to 35σ stars' kept", list(map(cosmic_rays, PRESETS)))
    row("Time a pixel", list(map(cost, PRESETS)))


if __name__ == "__main__":
    main()
