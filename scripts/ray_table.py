"""Print what `spots="sharp"` does to cosmic rays and stars, beside astroscrappy (L.A.Cosmic).

astroscrappy is told the gain and the read noise. It runs with its defaults, and with the limits at
which it removes most while it hurts at most 2% of the stars. FITS is astroscrappy's own test
frame, with the extensions SCI, VAR and SKYFIT. Its tracks are what astroscrappy finds given those.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product

import astroscrappy
import numpy as np
from astropy.io import fits
from generator.fields import StarField, star_field

import owmf_tiled as ot

Filter = Callable[[np.ndarray], np.ndarray]
OURS = {
    "sharp, impulses_only": partial(ot.denoise, spots="sharp", impulses_only=True),
    "sharp": partial(ot.denoise, spots="sharp"),
}


def scrappy(frame: np.ndarray, **options) -> np.ndarray:
    options = {"gain": 1, "readnoise": 0, "satlevel": np.inf, "cleantype": "medmask"} | options
    mask, clean = astroscrappy.detect_cosmics(frame.astype("f4"), **options)
    return np.where(mask, clean, frame)


def scores(fields: list[StarField], clean: Filter) -> tuple[float, float, float]:
    """Return the tracks' flux that is gone, the stars that lose a tenth, and the ns a pixel."""
    began, found = time.process_time(), [clean(field.frame) for field in fields]
    seconds, pairs = time.process_time() - began, list(zip(fields, found, strict=True))
    gone = np.mean([field.tracks_gone(result) for field, result in pairs])
    hurt = np.mean([field.flux_kept(result) < 0.9 for field, result in pairs])
    return gone, hurt, 1e9 * seconds / np.size(found)


def generated(fwhm: float) -> None:
    fields = [star_field(seed, fwhm, tracks=60, spacing=24) for seed in range(5)]
    found = {name: scores(fields, clean) for name, clean in OURS.items()}
    found["astroscrappy"] = scores(fields, scrappy)
    tries = {
        f"astroscrappy, sigclip {clip}, objlim {limit}": scores(
            fields, partial(scrappy, sigclip=clip, objlim=limit)
        )
        for clip, limit in product((3.5, 4.5, 6), (1, 2, 5, 10, 20))
    }
    best = max(tries, key=lambda name: (min(0.02 - tries[name][1], 0), tries[name][0]))
    print(f"FWHM {fwhm}: tracks' flux gone, stars that lose a tenth, ns a pixel")
    for name, (gone, hurt, nanoseconds) in (found | {best: tries[best]}).items():
        print(f"  {name:<40}{gone:8.1%}{hurt:8.1%}{nanoseconds:8.0f}")


def real(path: str) -> None:
    frame, variance, sky = (
        fits.getdata(path, name).astype("f4") for name in ("SCI", "VAR", "SKYFIT")
    )
    clean = scrappy(frame, invar=variance, inbkg=sky)
    # In counts, the variance is counts / gain + (read noise / gain)².
    tracks, (slope, floor) = clean != frame, np.polyfit(frame.ravel(), variance.ravel(), 1)
    peer = partial(scrappy, gain=1 / slope, readnoise=np.sqrt(floor) / slope)
    print(f"{path}: flux gone of {tracks.sum()} pixels of tracks, and other pixels changed")
    for name, action in (OURS | {"astroscrappy": peer}).items():
        result = action(frame)
        gone = (frame - result)[tracks].sum() / (frame - clean)[tracks].sum()
        print(f"  {name:<40}{gone:8.1%}{np.sum((result != frame) & ~tracks):8}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fits", nargs="?", metavar="FITS")
    path = parser.parse_args().fits
    warnings.simplefilter("ignore", ot.NoiseWarning)
    OURS["sharp"](star_field(0, 2).frame)  # Load the kernels before anything is timed.
    if path:
        real(path)
    for fwhm in (2.0, 3.3):
        generated(fwhm)


if __name__ == "__main__":
    main()
