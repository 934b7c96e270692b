"""Time and memory of large FITS and HDF5 jobs, and of a long stack filtered along its axis."""

import math
import resource
from pathlib import Path

import h5py
import numpy as np
import tifffile
from astropy.io import fits
from job_tools import arguments, noisy_scene, remove, run, verdict, workspace

import owmf_tiled as ot
from owmf_tiled._io.tiff.read.reader import TiffReader
from owmf_tiled._regions import volume


def formats(folder: Path, gigabytes: float, workers: int) -> None:
    scene, count = noisy_scene().astype(np.float32), math.ceil(gigabytes * 1e9 / 2048**2 / 4)
    for name in ("in.fits", "in.h5"):
        if name == "in.fits":
            header = fits.PrimaryHDU(scene[None]).header
            header["NAXIS3"] = count
            with fits.StreamingHDU(str(folder / name), header) as stream:
                for _ in range(count):
                    stream.write(scene)
        else:
            with h5py.File(folder / name, "w") as file:
                data = file.create_dataset("data", (count, 2048, 2048), "f4", chunks=(1, 64, 2048))
                for index in range(count):
                    data[index] = scene
        target = folder / name.replace("in", "out")
        result = run(folder / name, target, "--memory", "700MB", "--workers", workers)
        print(f"{f'{gigabytes:g} GB, {name} to {target.name}':<34}{result}", flush=True)
        verdict("peak memory", f"{result.peak / 1e6:.0f} MB", "700 MB", result.peak < 700e6)
        remove(folder / name)
        remove(target)


def stack(folder: Path, count: int, workers: int) -> None:
    """In this process, to count what is read."""
    source, plane, read = folder / "in.tif", noisy_scene()[:512, :512], []
    planes = (np.roll(plane, index // 4, 0) for index in range(count))
    tifffile.imwrite(source, planes, shape=(count, 512, 512), dtype="u2", metadata={"axes": "ZYX"})
    original = TiffReader.read
    TiffReader.read = lambda self, region: read.append(volume(region)) or original(self, region)
    report = ot.denoise_file(source, folder / "out.zarr", stack_axis="Z", workers=workers)
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"{count} planes of 512 x 512 along Z: {report.seconds:.0f} s")
    verdict("peak memory", f"{peak / 1e6:.0f} MB", "1 GB", peak < 1e9)
    times = sum(read) / report.pixels
    verdict("times that a pixel is read", f"{times:.2f}", "little more than 1", times < 1.3)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--gigabytes", type=float, default=2, help="of each file; 0 skips them")
    parser.add_argument("--planes", type=int, default=2000, help="of the stack; 0 skips it")
    args = parser.parse_args()
    with workspace(args) as folder:
        if args.planes:
            stack(folder, args.planes, args.workers)
        if args.gigabytes:
            formats(folder, args.gigabytes, args.workers)


if __name__ == "__main__":
    main()
