"""Time every preset beside other denoisers: one core each, interleaved, the best of some rounds."""

import argparse
import importlib.util
import os
import time
from collections.abc import Callable, Mapping
from functools import partial

import cv2
import numpy as np
from paper_table import add_noise, as_uint8, psnr
from skimage import data, restoration

import owmf_tiled as ot

SIGMA, FRACTION = 20, 0.2
PRESETS = ("paper", "balanced", "fast", "best")
Filter = Callable[[np.ndarray], np.ndarray]


def peers() -> dict[str, Filter]:
    found: dict[str, Filter] = {
        "OpenCV 7×7": lambda x: cv2.fastNlMeansDenoising(x, None, 2 * SIGMA, 7, 13),
        "OpenCV 25×25": lambda x: cv2.fastNlMeansDenoising(x, None, 2 * SIGMA, 25, 13),
        "scikit-image": lambda x: restoration.denoise_nl_means(
            x, patch_size=7, patch_distance=6, h=2 * SIGMA, preserve_range=True
        ),
    }
    if importlib.util.find_spec("bm3d"):
        found["BM3D"] = partial(importlib.import_module("bm3d").bm3d, sigma_psd=2 * SIGMA)
    return found


def race(
    runs: Mapping[str, Callable[[], np.ndarray]], rounds: int
) -> tuple[dict[str, float], dict[str, np.ndarray]]:
    """The Mpx/s and the result of each. One that takes over a minute runs only once."""
    seconds, results = {}, {}
    for _ in range(rounds):
        for name, run in runs.items():
            if seconds.get(name, 0) < 60:
                start = time.perf_counter()
                results[name] = run()
                seconds[name] = min(time.perf_counter() - start, seconds.get(name, np.inf))
    return {name: results[name].size / seconds[name] / 1e6 for name in runs}, results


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
    rates, _ = race(runs, rounds)
    usual = next(iter(rates.values()))
    print(f"time per pixel of {preset}, against the first")
    for name, rate in rates.items():
        print(f"  {name:22}{usual / rate:5.2f}")


def plot(rates: dict[str, float], scores: dict[str, float], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure((6.4, 3.8), dpi=110, layout="constrained")
    axes = figure.subplots()
    for name, rate in rates.items():
        axes.plot(rate, scores[name], "o", color="C0" if name in PRESETS else "C7")
        left = name in ("paper", "OpenCV 25×25")
        place = {"xytext": (-7 if left else 7, -3), "ha": "right" if left else "left"}
        axes.annotate(name, (rate, scores[name]), textcoords="offset points", **place)
    axes.set(xscale="log", xlabel="Mpx/s on one core", ylabel="PSNR, dB")
    axes.set_title(f"σ = {SIGMA}, with {FRACTION:.0%} impulses")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.margins(0.12)
    axes.grid(alpha=0.3)
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=2048, help="a multiple of 128")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--plot", metavar="PNG", help="draw PSNR against speed")
    parser.add_argument("--inputs", choices=PRESETS, help="time this preset on awkward inputs")
    arguments = parser.parse_args()
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    cv2.setNumThreads(1)
    size = arguments.size
    truth = np.pad(data.camera(), (0, size), "symmetric")[:size, :size].astype(float)
    image = as_uint8(add_noise(truth, SIGMA, FRACTION))
    ours = partial(ot.denoise, sigma=SIGMA, impulse_fraction=FRACTION)
    ours(image[:64, :64], preset="best")  # compiles
    if arguments.inputs:
        time_inputs(image, arguments.inputs, arguments.rounds)
        return
    filters = {preset: partial(ours, preset=preset) for preset in PRESETS} | peers()
    rates, results = race({n: partial(f, image) for n, f in filters.items()}, arguments.rounds)
    scores = {name: psnr(result, truth) for name, result in results.items()}
    others = [name for name in filters if name not in PRESETS]
    print(f"{'':14}{'Mpx/s':>7}{'PSNR':>7}", *(f"{'× ' + peer:>15}" for peer in others))
    for name, rate in rates.items():
        ratios = (f"{rate / rates[peer]:15.2f}" for peer in others)
        print(f"{name:14}{rate:7.3f}{scores[name]:7.2f}", *ratios)
    if arguments.plot:
        plot(rates, scores, arguments.plot)


if __name__ == "__main__":
    main()
