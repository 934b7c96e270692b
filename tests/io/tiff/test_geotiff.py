"""Files as GDAL writes them."""

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from rasterio.transform import Affine

from ..reading import assert_reads, assert_refused, cut, noise, notes_of, source_of

NORTH_UP = Affine(30, 0, 500_000, 0, -20, 4_000_000)


def write(path, bands, mask=None, *, transform=NORTH_UP, tags=None, **options):
    count, height, width = bands.shape
    size = {"count": count, "height": height, "width": width, "dtype": bands.dtype}
    with rasterio.open(
        path, "w", "GTiff", crs="EPSG:32633", transform=transform, **size, **options
    ) as file:
        file.write(bands)
        file.update_tags(**tags or {})
        file.set_band_description(1, "near <infrared> & red")
        if mask is not None:
            file.write_mask(~mask)


@pytest.mark.parametrize("pixel_is", ["Area", "Point"])
def test_transform_gives_the_centre_of_the_first_pixel(tif, pixel_is):
    bands = noise((2, 20, 30), "int16")
    write(tif, bands, nodata=-32768, interleave="band", tags={"AREA_OR_POINT": pixel_is})
    metadata = assert_reads(tif, bands, "SYX").metadata
    assert metadata.scale == {"X": 30, "Y": -20}
    assert metadata.translation == {"X": 500_015, "Y": 3_999_990}
    assert metadata.units == {"X": "meter", "Y": "meter"}
    assert metadata.nodata == -32768
    assert metadata.channel_names == ("near <infrared> & red", "")
    assert metadata.tiff_tags.keys() >= {33550, 33922, 34735, 34737, 42112, 42113}


def test_rotated_image_has_tags_but_no_scale(tif):
    write(tif, noise((1, 20, 30)), transform=Affine(30, 5, 100, 5, -20, 400))
    metadata = source_of(tif).metadata
    assert metadata.tiff_tags[34264][:4] == (30, 5, 0, 100)
    assert metadata.scale == metadata.translation == {}


@pytest.mark.parametrize(
    "options",
    [
        {"compress": "lzw", "predictor": 2},
        {"compress": "zstd", "predictor": 3, "endianness": "big"},
        {"compress": "lerc"},
        {"compress": "lerc_deflate", "tiled": True, "blockxsize": 16, "blockysize": 16},
    ],
    ids=str,
)
def test_floats_with_nan(tif, options):
    bands = noise((1, 20, 30), "float32")
    bands[0, 3:9, 5] = np.nan
    write(tif, bands, nodata=np.nan, **options)
    with rasterio.open(tif) as file:
        assert np.isnan(assert_reads(tif, file.read(1)).metadata.nodata)


@pytest.mark.parametrize(
    ("dtype", "bits"), [("uint16", 11), ("uint32", 20), ("float32", 16), ("float32", 24)]
)
@pytest.mark.parametrize("endianness", ["little", "big"])
def test_unusual_depths(tif, dtype, bits, endianness):
    write(tif, (noise((2, 9, 13)) % 2000).astype(dtype), nbits=bits, endianness=endianness)
    expected = np.moveaxis(noise((2, 9, 13)) % 2000, 0, -1)
    assert_reads(tif, expected.astype("float16" if bits == 16 else dtype))


def test_sparse_tiles_are_nodata(tif):
    bands = noise((1, 32, 48), "int16")
    bands[0, :16, 16:] = -5
    write(tif, bands, nodata=-5, tiled=True, blockxsize=16, blockysize=16, sparse_ok=True)
    assert_reads(tif, bands[0])


@pytest.mark.parametrize("kind", ["internal", "beside", "cog"])
def test_mask(tmp_path, tif, kind):
    bands, mask = noise((3, 150, 203), "uint8"), noise((150, 203), "uint8") > 200
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=kind != "beside"):
        write(tif, bands, mask)
    if kind == "cog":
        rasterio.shutil.copy(tif, tif := tmp_path / "cog.tif", driver="COG", blocksize=128)
    expected = np.ma.MaskedArray(np.moveaxis(bands, 0, -1), np.dstack([mask] * 3))
    assert_reads(tif, expected, "YXS")
    assert notes_of(tif) == ""
    cut(tif, -200)
    assert_refused(tif, "truncated")


def test_tiles_of_a_mosaic_are_no_stack(tmp_path):
    for i in range(3):
        write(
            tmp_path / f"{i}.tif", noise((1, 5, 6)), transform=Affine(1, 0, 6 * (i == 1), 0, -1, 5)
        )
    assert_refused(tmp_path, "1.tif lies elsewhere")
