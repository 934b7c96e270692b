"""Time every preset beside other denoisers: one core each, interleaved, the best of some rounds."""

import argparse
import importlib
import os
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from functools import partial
from types import ModuleType

import cv2
import numpy as np
import tifffile
from job_tools import unpack
from scoring import add_noise, as_uint8
from skimage import data, restoration

import owmf_tiled as ot

SIGMA, FRACTION = 20, 0.2
PRESETS = ("paper", "balanced", "fast", "best")
PEERS = {
    "OpenCV 7×7": lambda x: cv2.fastNlMeansDenoising(x, None, SIGMA, 7, 13),
    "scikit-image": lambda x: restoration.denoise_nl_means(x, 7, 6, h=SIGMA, preserve_range=True),
}
Run = Callable[[], np.ndarray]


def race(runs: Mapping[str, Run], rounds: int) -> dict[str, float]:
    """The Mpx/s of each."""
    rates = dict.fromkeys(runs, 0.0)
    for _ in range(rounds):
        for name, run in runs.items():
            start = time.perf_counter()
            pixels = run().size
            rates[name] = max(pixels / (time.perf_counter() - start) / 1e6, rates[name])
    return rates


def awkward_inputs(image: np.ndarray) -> dict[str, np.ndarray]:
    """The same scene in forms that often slow a filter down."""
    floats = image.astype(np.float32)
    struck = np.random.default_rng(0).random(image.shape) < 0.05
    count = len(image) // 128
    return {
        "uint8, odd width": image[:-37, :-37],
        "uint8, power of two": image,
        "float32": floats,
        "float64": floats.astype(np.float64),
        "5% at 1e38": np.where(struck, np.float32(1e38), floats),
        "5% NaN": np.where(struck, np.float32("nan"), floats),
        "5% denormal": np.where(struck, np.float32(1e-41), floats),
        "all denormal": floats * np.float32(1e-42),
        "128² planes": image.reshape(count, 128, count, 128).swapaxes(1, 2).copy(),
    }


def time_inputs(image: np.ndarray, preset: str, rounds: int) -> None:
    runs = {}
    for name, pixels in awkward_inputs(image).items():
        unit = 1e-42 if name == "all denormal" else 1
        noise = ot.NoiseEstimate(SIGMA * unit, FRACTION, 255 * unit)
        runs[name] = partial(ot.denoise, pixels, noise=noise, preset=preset)
    rates = race(runs, rounds)
    usual = next(iter(rates.values()))
    print(f"time per pixel of {preset}, against the first")
    for name, rate in rates.items():
        print(f"  {name:22}{usual / rate:5.2f}")


def release(commit: str, folder: str) -> ModuleType:
    """The package as it was at `commit`, under another name."""
    unpack(commit, folder, "then")
    sys.path.append(folder)
    return importlib.import_module("then")


def presets(package: ModuleType, image: np.ndarray, label: str) -> dict[str, Run]:
    """With the noise estimated beforehand, and the kernels compiled."""
    denoise = partial(package.denoise, noise=package.estimate_noise(image))
    denoise(image[:64, :64], preset="best")
    return {preset + label: partial(denoise, image, preset=preset) for preset in PRESETS}


def _repeated(image: np.ndarray, size: int) -> np.ndarray:
    return np.pad(image, (0, size), "symmetric")[:size, :size]


def _frame() -> np.ndarray:
    """Like a fluorescence camera's: 16 bits, shot noise over an offset, and a few hot pixels."""
    rng, scene = np.random.default_rng(0), data.cell()
    counts = rng.normal(100 + 2 * rng.poisson(5 + 0.3 * scene), 2)
    return np.rint(counts + 2000 * (rng.random(scene.shape) < 0.001)).astype(np.uint16)


def _estimating(package: ModuleType, image: np.ndarray) -> Run:
    def run() -> np.ndarray:
        package.estimate_noise(image)
        return image

    return run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=2048, help="a multiple of 128")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--frame", metavar="TIFF", help="repeat this in place of a generated frame")
    parser.add_argument("--photograph", action="store_true", help="8 bits, σ = 20, 20%% impulses")
    parser.add_argument("--beside", metavar="COMMIT", help="time that commit's presets too")
    parser.add_argument("--inputs", choices=PRESETS, help="time this preset on awkward inputs")
    arguments = parser.parse_args()
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    cv2.setNumThreads(1)
    size = arguments.size
    if arguments.photograph or arguments.inputs:
        image = as_uint8(add_noise(_repeated(data.camera(), size), SIGMA, FRACTION))
    else:
        image = _repeated(tifffile.imread(arguments.frame) if arguments.frame else _frame(), size)
    runs = presets(ot, image, "")
    if arguments.inputs:
        time_inputs(image, arguments.inputs, arguments.rounds)
        return
    with tempfile.TemporaryDirectory() as folder:
        if arguments.beside:
            then = release(arguments.beside, folder)
            runs |= presets(then, image, f" at {arguments.beside}")
            runs[f"estimate at {arguments.beside}"] = _estimating(then, image)
        runs["estimate"] = _estimating(ot, image)
        eight_bits = as_uint8(image * (255 / image.max()))
        runs |= {name: partial(peer, eight_bits) for name, peer in PEERS.items()}
        rates = race(runs, arguments.rounds)
    print(f"{'':22}{'Mpx/s':>7}{'× OpenCV':>10}")
    for name, rate in rates.items():
        print(f"{name:22}{rate:7.2f}{rate / rates['OpenCV 7×7']:10.2f}")


if __name__ == "__main__":
    main()
