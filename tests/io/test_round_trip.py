"""The job's own outputs read back with their pixels and metadata."""

import numpy as np
import pytest
import tifffile

from owmf_tiled import denoise, denoise_file, open_image

from .reading import assert_reads, noise, source_of
from .tiff.test_geotiff import write

NOISE = {"sigma": 20, "impulse_fraction": 0.1, "data_range": 255}
OUTPUTS = pytest.mark.parametrize("name", ["out.zarr", "out.tif", "out.ome.tif"])


@pytest.mark.parametrize("name", ["out.zarr", "out.tif", "out.ome.tif", "bare.zarr"])
def test_microscope_stack(tmp_path, tif, name):
    image = noise((2, 3, 12, 16), "uint8")
    noted = {"axes": "CZYX", "PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 2}
    noted["Channel"] = {"Name": ["<DAPI> é", "GFP"], "Color": [65535, 16711935]}
    tifffile.imwrite(tif, image, ome=True, photometric="minisblack", metadata=noted)
    denoise_file(tif, tmp_path / name, bare=name == "bare.zarr", nodata=7, **NOISE)
    result, given = open_image(tmp_path / name), source_of(tif).metadata
    pixels = result.data.compute().transpose([result.axes.index(axis) for axis in "CZYX"])
    np.testing.assert_array_equal(pixels, denoise(image, channel_axis=0, nodata=7, **NOISE))
    assert result.nodata == 7
    for field in ("scale", "units", "channel_names", "channel_colors"):
        assert getattr(result.metadata, field) == getattr(given, field), field


@OUTPUTS
def test_rgba(tmp_path, tif, name):
    tifffile.imwrite(tif, noise((12, 16, 4), "uint8"), photometric="rgb")
    denoise_file(tif, tmp_path / name, **NOISE)
    metadata = source_of(tmp_path / name).metadata
    assert (metadata.rgb, metadata.alpha) == (True, (3,))


@OUTPUTS
def test_mask_and_georeference(tmp_path, tif, name):
    bands, mask = noise((2, 12, 16), "uint8"), noise((12, 16), "uint8") > 200
    write(tif, bands, mask, interleave="band")
    denoise_file(tif, tmp_path / name, levels=2, **NOISE)
    denoise_file(tmp_path / name, tmp_path / "again.zarr", **NOISE)
    denoise_file(tmp_path / "again.zarr", tmp_path / "again.tif", **NOISE)
    expected = denoise(np.ma.MaskedArray(bands, [mask] * 2), channel_axis=0, **NOISE)
    assert_reads(tmp_path / name, expected)
    given, kept = source_of(tif).metadata, source_of(tmp_path / "again.tif").metadata
    assert (kept.masked, kept.scale, kept.translation) == (True, given.scale, given.translation)
    assert kept.channel_names[0] == given.channel_names[0]
