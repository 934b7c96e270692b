"""Time every preset beside other denoisers: one core each, interleaved, the best of some rounds."""

import argparse
import os
import time
from collections.abc import Callable
from functools import partial

import cv2
import numpy as np
from paper_table import add_noise, as_uint8, psnr
from skimage import data, restoration

import owmf_tiled as ot

SIGMA, FRACTION = 20, 0.2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=2048)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    cv2.setNumThreads(1)
    size = arguments.size
    truth = np.pad(data.camera(), (0, size), "symmetric")[:size, :size].astype(float)
    image = as_uint8(add_noise(truth, SIGMA, FRACTION))
    ours = partial(ot.denoise, sigma=SIGMA, impulse_fraction=FRACTION)
    filters: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        **{preset: partial(ours, preset=preset) for preset in ("paper", "balanced", "fast")},
        "OpenCV 7×7": lambda x: cv2.fastNlMeansDenoising(x, None, 2 * SIGMA, 7, 13),
        "OpenCV 25×25": lambda x: cv2.fastNlMeansDenoising(x, None, 2 * SIGMA, 25, 13),
        "scikit-image": lambda x: restoration.denoise_nl_means(
            x, patch_size=7, patch_distance=6, h=2 * SIGMA, preserve_range=True
        ),
    }
    rates, scores = dict.fromkeys(filters, 0.0), {}
    for _ in range(arguments.rounds):
        for name, function in filters.items():
            function(image[:64, :64])
            start = time.perf_counter()
            result = function(image)
            rates[name] = max(rates[name], image.size / (time.perf_counter() - start) / 1e6)
            scores[name] = psnr(result, truth)
    peers = list(filters)[3:]
    print(f"{'':14}{'Mpx/s':>7}{'PSNR':>7}", *(f"{'× ' + peer:>15}" for peer in peers))
    for name, rate in rates.items():
        ratios = (f"{rate / rates[peer]:15.2f}" for peer in peers)
        print(f"{name:14}{rate:7.2f}{scores[name]:7.2f}", *ratios)


if __name__ == "__main__":
    main()
