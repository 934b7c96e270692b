"""Print the dB that each preset gains on real frames with nothing given, beside tuned peers.

Each FOLDER is a set as real_frames.py describes. BM3D needs `pip install bm3d`, and about a minute
a frame; --cache keeps the peers' figures for the next run.
"""

import argparse
import importlib.util
import json
import warnings
from pathlib import Path

import numpy as np
from peers import PEERS
from real_frames import Frame, read_frames

import owmf_tiled as ot

PRESETS = ("fast", "balanced", "best")


def peer_gains(frame: Frame, cache: Path | None) -> dict[str, float]:
    known = json.loads(cache.read_text()) if cache and cache.exists() else {}
    gains = known.setdefault(frame.name, {})
    for name, peer in PEERS.items():
        if name not in gains and (name != "BM3D" or importlib.util.find_spec("bm3d")):
            gains[name] = peer(frame)
    if cache:
        cache.write_text(json.dumps(known, indent=1))
    return {name: gains.get(name, np.nan) for name in PEERS}


def print_set(folder: Path, cache: Path | None) -> None:
    def line(name: str, values: list[float]) -> None:
        print(f"{name:28}", *(f"{value:9.2f}" for value in values), flush=True)

    print(f"{folder.name:28}", *(f"{name:>9}" for name in (*PRESETS, *PEERS)))
    frames, gains, fluxes = read_frames(folder), [], []
    for frame in frames:
        results = [ot.denoise(frame.noisy, preset=p, dtype="f4", **frame.options) for p in PRESETS]
        gains.append([*map(frame.gain, results), *peer_gains(frame, cache).values()])
        if frame.spots == "keep":
            fluxes.append([result.mean(dtype=float) / frame.noisy.mean() for result in results])
        line(frame.name, gains[-1])
    line("mean gain, dB", np.mean(gains, 0))
    line("least gain, dB", np.min(gains, 0))
    if all(frame.noisy.dtype == np.uint8 for frame in frames):
        before = np.mean([10 * np.log10(255**2 / frame.error(frame.noisy)) for frame in frames])
        line(f"mean PSNR, from {before:.2f}", before + np.mean(gains, 0))
    line("largest change of flux, %", 100 * np.abs(np.subtract(fluxes, 1)).max(0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER")
    parser.add_argument("--cache", type=Path, metavar="JSON")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ot.NoiseWarning)
    for folder in arguments.folders:
        print_set(folder, arguments.cache)


if __name__ == "__main__":
    main()
