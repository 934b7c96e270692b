"""The whole command on one image stored as tiles, as one raw strip, and as compressed rows."""

from pathlib import Path

import numpy as np
import tifffile
from job_tools import TILE, arguments, noisy_scene, timed, verdict, workspace

FAST_DEFLATE = {"compression": "zlib", "compressionargs": {"level": 1}}
LAYOUTS = {
    "tiles": {"tile": (TILE, TILE), **FAST_DEFLATE},
    "one uncompressed strip": {},
    "one-row compressed strips": {"rowsperstrip": 1, **FAST_DEFLATE},
}


def write_layouts(folder: Path, side: int) -> dict[str, Path]:
    """The same uint16 pixels in every layout."""
    scene = noisy_scene()
    raw = folder / "pixels.raw"
    image = np.memmap(raw, np.uint16, "w+", shape=(side, side))
    band = np.tile(scene, (1, -(-side // scene.shape[1])))[:, :side]
    for top in range(0, side, len(band)):
        image[top : top + len(band)] = band[: side - top]
    paths = {name: folder / f"{number}.tif" for number, name in enumerate(LAYOUTS)}
    for name, options in LAYOUTS.items():
        tifffile.imwrite(paths[name], image, bigtiff=True, **options)
    del image
    raw.unlink()
    return paths


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("side", type=int, nargs="?", default=16_384, help="of the square image")
    parser.add_argument("--repeats", type=int, default=2, help="interleaved; the fastest counts")
    args = parser.parse_args()
    runs = {name: [] for name in LAYOUTS}
    with workspace(args) as folder:
        paths = write_layouts(folder, args.side)
        for _ in range(args.repeats):
            for name, path in paths.items():
                runs[name].append(timed(path, "--workers", args.workers))
                print(f"{name:<28}{runs[name][-1]}", flush=True)

    fastest = {name: min(run.seconds for run in own) for name, own in runs.items()}
    for name in list(LAYOUTS)[1:]:
        ratio, peak = fastest[name] / fastest["tiles"], max(run.peak for run in runs[name])
        verdict(f"{name}: time", f"{ratio:.2f}x", "1.25x the tiles'", ratio <= 1.25)
        verdict(f"{name}: peak memory", f"{peak / 1e6:.0f} MB", "under 1 GB", peak < 1e9)


if __name__ == "__main__":
    main()
