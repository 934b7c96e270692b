"""Outputs in the layouts that ImageJ and GIS programs need."""

import json
import zlib
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
import zarr
from rio_cogeo.cogeo import cog_validate

import owmf_tiled as ot

from ..job.helpers import NOISE, noisy, tiff

FAST = {"noise": NOISE, "preset": "fast"}


def geotiff(shape, overviews=(), mask=False):
    pixels = noisy(shape)
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)}
    size = dict(zip(("count", "height", "width"), shape, strict=True))
    with rasterio.open("in.tif", "w", dtype="uint8", **place, **size) as file:
        file.write(pixels)
        if mask:
            file.write_mask(pixels[0] > 60)
        file.build_overviews(list(overviews))
    return "in.tif"


def test_a_large_stack_is_a_hyperstack_in_strips_without_a_predictor():
    pixels = noisy((2, 40, 4200), "u2")
    tiff("in.tif", pixels, imagej=True, resolution=(2, 2), metadata={"axes": "ZYX", "unit": "um"})
    ot.denoise_file("in.tif", "out.tif", **FAST)
    with tifffile.TiffFile("out.tif") as file:
        page = file.pages.first
        assert (page.is_tiled, page.predictor, file.is_bigtiff) == (False, 1, False)
        assert (file.imagej_metadata["slices"], page.resolution) == (2, (2, 2))
        np.testing.assert_array_equal(file.asarray(), ot.denoise(pixels, **FAST))


@pytest.mark.parametrize(
    ("shape", "overviews", "mask", "count"),
    [
        ((1, 300, 200), (), False, 0),
        ((1, 300, 200), (2, 4), False, 2),
        ((3, 600, 1100), (), True, 2),
    ],
)
def test_a_georeferenced_tiff_is_a_cog(shape, overviews, mask, count):
    source = geotiff(shape, overviews, mask)
    ot.denoise_file(source, "out.tif", **FAST)
    assert cog_validate("out.tif", strict=True, quiet=True) == (True, [], [])
    with rasterio.open("out.tif") as ours, rasterio.open(source) as theirs:
        assert (len(ours.overviews(1)), ours.transform) == (count, theirs.transform)
        expected = ot.denoise(theirs.read(masked=True), channel_axis=0, **FAST)
        np.testing.assert_array_equal(ours.read(), expected.data)
        np.testing.assert_array_equal(ours.read_masks(), theirs.read_masks())


@pytest.mark.parametrize("layout", ["strips", "tiles", "cog"])
def test_the_layout_can_be_chosen(layout):
    source = geotiff((1, 70, 601), mask=True)
    ot.denoise_file(source, "out.tif", tiff_layout=layout, **FAST)
    with rasterio.open("out.tif") as ours, rasterio.open(source) as theirs:
        assert (ours.block_shapes[0][1] == 601) == (layout == "strips")
        np.testing.assert_array_equal(ours.read_masks(), theirs.read_masks())


def test_a_stack_is_no_cog():
    with pytest.raises(ot.InputError, match="COG"):
        ot.denoise_file(noisy((5, 20, 20)), "out.tif", tiff_layout="cog")


def test_a_georeferenced_zarr_has_codecs_that_gdal_knows_and_a_checksum():
    ot.denoise_file(geotiff((1, 70, 90)), "out.zarr", **FAST)
    codecs = json.loads(Path("out.zarr/0/zarr.json").read_text())["codecs"]
    assert [codec["name"] for codec in codecs] == ["bytes", "blosc"]
    chunk = Path("out.zarr/0/c/0/0")
    assert zlib.decompress(chunk.read_bytes()[24:]) == zarr.open("out.zarr/0")[:].tobytes()
