"""An image larger than the memory allowed, checked against the array API; and a sparse giant."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import zarr
from job_tools import (
    arguments,
    noisy_scene,
    peak_memory,
    run,
    side_of,
    start,
    verdict,
    workspace,
    write_tiff,
)

import owmf_tiled as ot

REGION = 600


def capped(folder: Path, side: int, cap: int, workers: int, regions: int) -> bool:
    """The system enforces the cap too, through RLIMIT_DATA."""
    source, target = write_tiff(folder / "large.tif", side), folder / "large.zarr"
    result = run(source, target, "--memory", cap, "--workers", workers, cap=cap)
    print(f"{side} x {side} uint16, {2 * side**2 / 1e9:.2f} GB: {result}")
    verdict("peak memory", f"{result.peak / 1e6:.0f} MB", f"{cap / 1e6:.0f} MB", result.peak < cap)

    noise, halo = ot.NoiseEstimate(**result.report["noise"]), result.report["images"][0]["halo"]
    pixels, stored = ot.open_image(source).data, zarr.open_array(target / "0", mode="r")
    last = side - REGION
    corners = [(0, 0), (0, last), (last, 0), (last, last)]
    wrong = 0
    for y, x in [*corners, *np.random.default_rng(0).integers(last, size=(regions - 4, 2))]:
        # A crop keeps the whole image's grid of cosine blocks if it starts at a multiple of 16.
        top, left = (max(at - halo, 0) // 16 * 16 for at in (y, x))
        around = np.asarray(pixels[top : y + REGION + halo, left : x + REGION + halo])
        expected = ot.denoise(around, noise=noise)[y - top :, x - left :][:REGION, :REGION]
        wrong += not np.array_equal(stored[y : y + REGION, x : x + REGION], expected)
    verdict("regions that differ from the array API's", f"{wrong} of {regions}", "none", not wrong)
    return not wrong


def sparse(folder: Path, side: int, workers: int) -> None:
    """A Zarr array with data in its first corner and its middle, and nothing stored elsewhere."""
    source, target = folder / "sparse.zarr", folder / "sparse-out.zarr"
    array = zarr.create_array(source, shape=(side, side), chunks=(1024, 1024), dtype="uint16")
    for at in (0, side // 2):
        array[at : at + 2048, at : at + 2048] = noisy_scene()
    dry = run(source, target, "--dry-run", "--workers", workers)
    print(f"sparse {side} x {side}\n{dry.messages}", end="")
    verdict("dry run", f"{dry.seconds:.1f} s", "15 s", dry.seconds < 15)
    verdict("its peak memory", f"{dry.peak / 1e6:.0f} MB", "1 GB", dry.peak < 1e9)

    began = time.perf_counter()
    process = start(source, target, "--workers", workers, stderr=subprocess.DEVNULL)
    # The job saves its progress as soon as a window is stored.
    while process.poll() is None and not Path(f"{target}.partial/job.done").exists():
        time.sleep(0.02)
    first = time.perf_counter() - began
    time.sleep(5)
    peak = peak_memory(process)
    process.terminate()
    if process.wait() not in (0, 143):
        sys.exit(f"the command failed with status {process.returncode}")
    verdict("first tile written", f"{first:.1f} s", "30 s", first < 30)
    verdict("peak memory 5 s later", f"{peak / 1e6:.0f} MB", "1 GB", 0 < peak < 1e9)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--gigapixels", type=float, default=4.0, help="0 skips this part")
    parser.add_argument("--cap", type=float, default=2.0, help="memory allowed, in GB")
    parser.add_argument("--regions", type=int, default=40, help="to check, the corners included")
    parser.add_argument("--sparse-side", type=int, default=1_000_000, help="0 skips this part")
    args = parser.parse_args()
    with workspace(args) as folder:
        if args.sparse_side:
            sparse(folder, args.sparse_side, args.workers)
        if args.gigapixels:
            side, cap = side_of(args.gigapixels), int(args.cap * 1e9)
            sys.exit(not capped(folder, side, cap, args.workers, args.regions))


if __name__ == "__main__":
    main()
