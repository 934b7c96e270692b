"""Print what `best` gains by filtering the channels of scikit-image's colour images together."""

from dataclasses import replace

from scoring import add_noise, as_uint8, psnr
from skimage import data

import owmf_tiled as ot


def main() -> None:
    print("image                sigma    p  balanced  apart  together  groups")
    for name in ("astronaut", "chelsea", "coffee", "immunohistochemistry"):
        truth = getattr(data, name)().astype(float)
        for sigma, p in ((10, 0.2), (20, 0.3), (25, 0)):
            image = as_uint8(add_noise(truth, sigma, p))
            found = ot.estimate_noise(image, channel_axis=-1)
            ways = ("balanced", found), ("best", replace(found, correlated=())), ("best", found)
            results = (ot.denoise(image, channel_axis=-1, preset=k, noise=n) for k, n in ways)
            scores = (f"{psnr(result, truth):8.2f}" for result in results)
            print(f"{name:21}{sigma:5}{p:5}", *scores, found.correlated, flush=True)


if __name__ == "__main__":
    main()
