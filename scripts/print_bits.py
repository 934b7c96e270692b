"""Print a checksum of each filter's result, to compare between processors.

The input is made with integer arithmetic, so it is the same everywhere. Each preset runs with given
noise figures, which tries the kernels, and then blind, which tries the estimate too.
"""

import hashlib
import platform
import warnings

import numpy as np

import owmf_tiled as ot


def main() -> None:
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    y, x = np.ogrid[:160, :200]
    image = 300 + 4 * abs(x - y) + 400 * (x // 40 % 2) + rng.integers(-30, 31, (4, 160, 200)).sum(0)
    image[rng.integers(0, 50, image.shape) == 0] = 4000
    given = {"sigma": 35, "impulse_fraction": 0.02, "data_range": 4095}
    print(platform.machine())
    for preset in ("paper", "fast", "balanced", "best"):
        for label, options in (("given", given), ("blind", {})):
            result = ot.denoise(image.astype("float32"), preset=preset, **options)
            print(f"{preset:<9}{label:<6}{hashlib.sha256(result.tobytes()).hexdigest()[:16]}")


if __name__ == "__main__":
    main()
