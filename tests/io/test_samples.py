"""Real files, from the folder that OWMF_SAMPLES names; its MANIFEST.tsv lists them."""

import csv
import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr

from owmf_tiled import denoise, denoise_file
from owmf_tiled._io.open import open_input

from .reading import whole

FOLDER = Path(os.environ.get("OWMF_SAMPLES", "no samples"))
MANIFEST = FOLDER / "MANIFEST.tsv"
LINES = MANIFEST.read_text("utf-8").splitlines() if MANIFEST.exists() else []
SAMPLES = pytest.mark.parametrize(
    "name", [row["file"] for row in csv.DictReader(LINES, delimiter="\t")]
)


def reference(path, key):
    if path.suffix == ".zarr":
        return zarr.open_array(path / key / "0", mode="r")[...]
    if path.parent.name.startswith("ome_"):
        members = sorted(path.parent.glob("*.tiff"))
        return np.stack([tifffile.imread(member, is_ome=False) for member in members])
    with tifffile.TiffFile(path) as tiff:
        pixels, colormap = tiff.asarray(), tiff.pages[0].colormap
    return pixels if colormap is None else colormap.T[pixels]


@SAMPLES
def test_sample(name):
    for source in open_input(FOLDER / name).sources:
        pixels = np.ma.getdata(whole(source.reader))
        np.testing.assert_array_equal(pixels, reference(FOLDER / name, source.key), strict=True)


@SAMPLES
@pytest.mark.filterwarnings("ignore::owmf_tiled.NoiseWarning")
def test_job_gives_the_pixels_of_denoise(tmp_path, name):
    denoise_file(FOLDER / name, tmp_path / "out.zarr")
    outputs = open_input(tmp_path / "out.zarr").sources
    for source, output in zip(open_input(FOLDER / name).sources, outputs, strict=True):
        pixels, axis = reference(FOLDER / name, source.key), source.channel_axis
        if source.metadata.masked:
            pixels = np.ma.MaskedArray(pixels, whole(source.reader).mask)
        expected = denoise(pixels, channel_axis=axis, nodata=source.metadata.nodata)
        if "S" in source.axes:
            expected = np.moveaxis(expected, axis, 0)
        result = whole(output.reader)
        np.testing.assert_array_equal(np.ma.getdata(result), np.ma.getdata(expected), strict=True)
