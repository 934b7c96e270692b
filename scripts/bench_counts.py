"""Time inputs of many files, pages and wells, at a usual count and at ten times that.

The noise is given and the planes are small, so that the time is that of handling the files.
"""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import tifffile
import zarr
from job_tools import arguments, verdict, workspace

import owmf_tiled as ot

PLANE = np.random.default_rng(0).integers(90, 110, (16, 16), np.uint8)


def slices(folder: Path, count: int) -> Path:
    for z in range(count):
        tifffile.imwrite(folder / f"z{z}.tif", PLANE, description=f"angle {z}", metadata=None)
    return folder


def pages(folder: Path, count: int) -> Path:
    with tifffile.TiffWriter(folder / "a.tif") as file:
        for _ in range(count):
            file.write(PLANE, metadata=None)
    return folder / "a.tif"


def ome_set(folder: Path, count: int) -> Path:
    """70 files whose pages alternate, each with the whole XML."""
    frames = count // 70
    planes = "".join(
        f'<TiffData FirstZ="{z}" FirstT="{t}" IFD="{t}"><UUID FileName="z{z}.ome.tif">'
        f"urn:uuid:{z}</UUID></TiffData>"
        for z in range(70)
        for t in range(frames)
    )
    for z in range(70):
        xml = (
            f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{z}">'
            '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint8" '
            f'SizeX="16" SizeY="16" SizeC="1" SizeZ="70" SizeT="{frames}">{planes}</Pixels>'
            "</Image></OME>"
        )
        stack = np.broadcast_to(PLANE, (frames, 16, 16))
        tifffile.imwrite(folder / f"z{z}.ome.tif", stack, description=xml, metadata=None)
    return folder / "z0.ome.tif"


def plate(folder: Path, count: int) -> Path:
    root = zarr.create_group(folder / "a.zarr", zarr_format=2)
    wells = [f"R{number // 48}/{number % 48}" for number in range(count)]
    root.attrs["plate"] = {"wells": [{"path": well} for well in wells]}
    for well in wells:
        group = root.create_group(well, attributes={"well": {"images": [{"path": "0"}]}})
        pyramid = {"axes": ["y", "x"], "datasets": [{"path": "0"}]}
        group.create_group("0", attributes={"multiscales": [pyramid]}).create_array("0", data=PLANE)
    return folder / "a.zarr"


CASES: dict[str, tuple[Callable[[Path, int], Path], int, str]] = {
    "slices": (slices, 10_000, "out.tif"),
    "pages": (pages, 20_000, "out.tif"),
    "planes of a set": (ome_set, 28_000, "out.zarr"),
    "wells": (plate, 1536, "out.zarr"),
}


def main() -> None:
    args = arguments(__doc__).parse_args()
    noise = ot.NoiseEstimate(sigma=6.0, impulse_fraction=0.0, data_range=255.0)
    with workspace(args) as root:
        for name, (make, most, target) in CASES.items():
            each = []
            for count in (most // 10, most):
                (folder := root / f"{name} {count}" / "in").mkdir(parents=True)
                source, start = make(folder, count), time.perf_counter()
                ot.denoise_file(
                    source, folder.parent / target, noise=noise, preset="fast", workers=args.workers
                )
                seconds = time.perf_counter() - start
                each.append(seconds / count)
                print(f"{count:>7,} {name:<16}{seconds:7.1f} s", flush=True)
            ratio = each[1] / each[0]
            verdict(f"{name}: time for each, at ten times", f"{ratio:.2f}x", "1.5x", ratio < 1.5)


if __name__ == "__main__":
    main()
