"""Denoise an array larger than memory: lazily for a look at one region, and whole as a file job.

Usage: python larger_than_memory.py FOLDER [SIDE]
"""

import sys
from pathlib import Path

import dask.array as da
import numpy as np
import zarr

import owmf_tiled as ot

folder = Path(sys.argv[1])
side = int(sys.argv[2]) if len(sys.argv) > 2 else 32_768  # 2 GB of uint16

noisy = da.random.default_rng(0).normal(1000, 50, (side, side), chunks=1024)
noisy.astype(np.uint16).to_zarr(folder / "noisy.zarr")

# This reads only a sample, for the noise estimate, and then the tiles that the region touches.
lazy = ot.denoise(zarr.open_array(folder / "noisy.zarr", mode="r"))
region = lazy[100:400, 100:400].compute()

# One Dask graph over the whole image would grow with it. A file job's memory doesn't.
report = ot.denoise_file(folder / "noisy.zarr", folder / "clean.zarr", memory="1GB", quiet=False)

clean = ot.open_image(folder / "clean.zarr").data
assert np.array_equal(clean[100:400, 100:400].compute(), region)
print(f"sigma {report.noise.sigma:.1f} before, {region.std():.1f} after")
