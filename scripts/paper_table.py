"""Print PSNR on the paper's test cases beside the published figures.

FOLDER holds NAME.png for each image, and published.csv with the columns image, sigma, p,
patch_radius, published_owmf, expected_owmf, published_trilateral and published_owf.
"""

import argparse
import csv
import warnings
from pathlib import Path

import imagecodecs
import numpy as np
from scoring import add_noise, as_uint8, psnr

import owmf_tiled as ot


def score(truth: np.ndarray, case: dict[str, str]) -> dict[str, float]:
    sigma, p, radius = float(case["sigma"]), float(case["p"]), int(case["patch_radius"])
    noisy = [add_noise(truth, sigma, p, seed) for seed in range(1 if len(truth) > 256 else 4)]
    exact = [ot.owmf(image, sigma, p, patch_radius=radius, data_range=255) for image in noisy]
    row = {name: float(value) for name, value in case.items() if "_ow" in name and value}
    row |= {"sigma": sigma, "p": p}
    row["owmf"] = float(np.mean([psnr(result, truth) for result in exact]))
    if case["published_owf"]:
        row["owf"] = psnr(ot.owf(noisy[0], sigma, patch_radius=radius, data_range=255), truth)
    if case["published_trilateral"]:
        row["published_trilateral"] = float(case["published_trilateral"])
        # Its authors advise a second pass above p = 0.25.
        result = ot.trilateral(noisy[0], max(sigma, 10), passes=1 + (p > 0.25), data_range=255)
        row["trilateral"] = psnr(result, truth)
    image = as_uint8(noisy[0])
    noise = ot.estimate_noise(image)
    for preset in ("balanced", "best"):
        row[preset] = psnr(ot.denoise(image, noise=noise, preset=preset), truth)
    if sigma and p:
        row["given"] = psnr(ot.denoise(image, sigma=sigma, impulse_fraction=p), truth)
        row["fast"] = psnr(ot.denoise(image, noise=noise, preset="fast"), truth)
    return row


COLUMNS = ["published_owmf", "expected_owmf", "owmf", "balanced", "given", "fast", "best"]
COLUMNS += ["published_owf", "owf", "published_trilateral", "trilateral"]
GAPS = [
    ("all", "owmf", "expected_owmf"),
    ("all", "owf", "published_owf"),
    ("all", "trilateral", "published_trilateral"),
    ("mixed", "balanced", "published_owmf"),
    ("mixed", "balanced", "given"),
    ("mixed", "fast", "balanced"),
    ("all", "best", "published_owmf"),
    ("all", "best", "balanced"),
    ("mixed", "best", "published_owmf"),
    ("twelve", "best", "published_owmf"),
]
TWELVE = {(10, 0.2), (20, 0.3), (30, 0.5)}


def belongs(row: dict[str, float], cases: str) -> bool:
    noise = row["sigma"], row["p"]
    return {"all": True, "mixed": all(noise), "twelve": noise in TWELVE}[cases]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore", ot.NoiseWarning)
    print("image    sigma p   ", *COLUMNS)
    rows = []
    for case in csv.DictReader((folder / "published.csv").read_text().splitlines()):
        rows.append(score(imagecodecs.imread(folder / f"{case['image']}.png").astype(float), case))
        cells = (f"{rows[-1].get(name, np.nan):{max(len(name), 5)}.2f}" for name in COLUMNS)
        print(f"{case['image']:8} {case['sigma']:5} {case['p']:4}", *cells, flush=True)
    for cases, one, other in GAPS:
        chosen = [row for row in rows if one in row and belongs(row, cases)]
        ours, theirs = np.transpose([(row[one], row[other]) for row in chosen])
        gaps = ours - theirs
        print(
            f"{one} {ours.mean():.2f} against {other} {theirs.mean():.2f} over {len(gaps)} cases:"
            f" differences from {gaps.min():+.2f} to {gaps.max():+.2f};"
            f" {np.sum(gaps >= 0)} are not below 0"
        )


if __name__ == "__main__":
    main()
