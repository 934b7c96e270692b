"""Zarr arrays and groups outside OME-Zarr."""

import json
import shutil
import zipfile

import numpy as np
import pytest
import xarray as xr
import zarr
from zarr.codecs import BloscCodec, GzipCodec, ZstdCodec

from ..reading import assert_reads, assert_refused, cut, noise, notes_of, source_of

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
IMAGE = noise((40, 50))


@pytest.mark.parametrize(
    "options",
    [
        {"zarr_format": 2},
        {"zarr_format": 2, "order": "F"},
        {"zarr_format": 2, "chunk_key_encoding": {"name": "v2", "separator": "/"}},
        {"zarr_format": 3},
        {"zarr_format": 3, "shards": (32, 32)},
    ],
    ids=str,
)
@pytest.mark.parametrize("dtype", [">u2", "<f2", "i8"])
def test_arrays(store, options, dtype):
    image = IMAGE.astype("uint8").astype(dtype)
    zarr.create_array(store, data=image, chunks=(16, 16), **options)
    source = assert_reads(store, image, "YX")
    assert source.reader.chunks == (16, 16)
    assert source.metadata.nodata is None
    assert notes_of(store) == ""


def test_large_chunks(store):
    image = noise((900, 1100))
    zarr.create_array(store, data=image, chunks=(800, 800), compressors=None)
    assert_reads(store, image)


def test_absent_chunks_are_the_fill_value_which_is_not_nodata(store):
    zarr.create_array(store, shape=(8, 8), chunks=(4, 4), dtype="int16", fill_value=-9)
    assert assert_reads(store, np.full((8, 8), -9, "int16")).metadata.nodata is None
    assert "such as c/0/0, aren't stored, and read as -9" in notes_of(store)


@pytest.mark.parametrize(
    ("shape", "dtype", "axes", "rgb"),
    [
        ((20, 30, 3), "uint8", "YXS", True),
        ((20, 30, 3), "float32", "YXC", False),
        ((6, 20, 30, 2), "uint8", "ZYXC", False),
        ((3, 20, 30), "uint8", "ZYX", False),
        ((2, 3, 3), "uint8", "ZYX", False),
        ((2, 3, 4, 20, 30), "uint8", "TQZYX", False),
    ],
)
def test_axes_are_guessed_and_said(store, shape, dtype, axes, rgb):
    zarr.create_array(store, data=noise(shape, dtype))
    source = source_of(store)
    assert (source.axes, source.metadata.rgb) == (axes, rgb)
    assert f"as {axes}; `axes` corrects" in notes_of(store)
    assert notes_of(store, axes=axes) == ""


@pytest.mark.parametrize(
    ("names", "axes"),
    [
        (("band", "y", "x"), "CYX"),
        (("lat", "lon", "time"), "YXT"),
        (("run", "X", "Y"), "QXY"),
        (("u", "v", "channel"), "YXC"),
        (("time", "u", "v"), "TYX"),
    ],
)
def test_dimension_names(store, names, axes):
    zarr.create_array(store, shape=(5, 6, 7), dtype="uint8", dimension_names=names)
    source = source_of(store)
    assert (source.axes, source.metadata.dimension_names) == (axes, names)


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize(("dtype", "fill"), [("float32", -9999.0), ("uint16", 0), ("uint16", None)])
def test_xarray(store, zarr_format, dtype, fill):
    image = noise((2, 6, 8), dtype)
    coords = {
        "band": [4, 8],
        "y": ("y", 100 - 10.0 * np.arange(6), {"units": "m"}),
        "x": np.arange(8) ** 2,
    }
    data = xr.DataArray(image, coords, ("band", "y", "x"), attrs={"long_name": "radiance"})
    encoding = {"radiance": {"_FillValue": fill}}
    data.to_dataset(name="radiance").to_zarr(store, zarr_format=zarr_format, encoding=encoding)
    for path in (store, store / "radiance"):
        metadata = assert_reads(path, image, "CYX").metadata
        assert metadata.nodata == fill
        assert (metadata.scale, metadata.translation) == ({"Y": -10}, {"Y": 100})
        assert (metadata.units, metadata.channel_names) == ({"Y": "meter"}, ("4", "8"))
        assert metadata.attributes["long_name"] == "radiance"


def test_default_fill_beside_dimension_names_is_not_nodata(store):
    zarr.create_array(
        store, data=IMAGE, zarr_format=2, attributes={"_ARRAY_DIMENSIONS": ["y", "x"]}
    )
    assert source_of(store).metadata.nodata is None


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_group_gives_its_largest_array_and_lists_the_rest(store, zarr_format):
    group = zarr.create_group(store, zarr_format=zarr_format)
    assert_refused(store, "no numeric array")
    group.create_array("dark", data=IMAGE[:4])
    group.create_array("scans/raw", data=IMAGE)
    group.create_array("times", data=np.arange(5))
    (store / "notes.txt").write_text("not a node")
    assert_reads(store, IMAGE)
    assert notes_of(store).endswith(
        "1 'scans/raw' (40×50); `series` picks another: 0 'dark' (4×50)"
    )
    assert_reads(store, IMAGE[:4], series="dark")
    assert_reads(store / "dark", IMAGE[:4])


def test_labels_are_listed_but_not_taken(store):
    group = zarr.create_group(store)
    group.create_array("labels", data=IMAGE // 9)
    group.create_array("raw", data=IMAGE)
    assert_reads(store, IMAGE)
    assert "0 'labels'" in notes_of(store)


@pytest.mark.parametrize("options", [{"zarr_format": 2}, {"shards": (32, 32)}], ids=str)
@pytest.mark.parametrize("folder", ["", "image.zarr"])
def test_zip(tmp_path, store, options, folder):
    zarr.create_array(store, data=IMAGE, chunks=(16, 16), **options)
    archive = tmp_path / "an [archive].zip"
    shutil.make_archive(
        archive.with_suffix(""), "zip", tmp_path if folder else store, folder or None
    )
    before = archive.read_bytes()
    assert_reads(archive, IMAGE)
    assert archive.read_bytes() == before
    cut(archive, -30)
    assert_refused(archive, archive.name, "truncated")


def test_zip_written_by_zarr_and_then_corrupted(tmp_path):
    archive = tmp_path / "a.zarr.zip"
    with zarr.storage.ZipStore(archive, mode="w") as zipped:
        zarr.create_array(zipped, name="raw", data=IMAGE, compressors=None)
    assert_reads(archive, IMAGE)
    archive.write_bytes(archive.read_bytes().replace(IMAGE[3].tobytes(), bytes(100)))
    assert_refused(archive, "chunk c/0/0", "CRC", late=True)


def test_zip_of_other_things(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.tif", b"")
    assert_refused(tmp_path / "a.zip", "no Zarr store")


@pytest.mark.parametrize("size", [0, 10, 200, -1])
@pytest.mark.parametrize(
    "options",
    [
        {"compressors": None},
        {"compressors": ZstdCodec()},
        {"compressors": GzipCodec()},
        {"compressors": BloscCodec()},
        {"compressors": BloscCodec(clevel=0)},
        {"shards": (16, 32)},
        {"shards": {"shape": (16, 32), "index_location": "start"}},
        {"shards": {"shape": (16, 32), "index_location": "start"}, "compressors": BloscCodec()},
        {"zarr_format": 2, "compressors": {"id": "blosc"}},
        {"zarr_format": 2, "compressors": {"id": "zlib"}},
    ],
    ids=range(10),
)
def test_truncated_chunk_is_named(store, options, size):
    zarr.create_array(store, data=IMAGE, chunks=(16, 16), **options)
    key = "1.0" if "zarr_format" in options else "c/1/0"
    cut(store / key, size)
    assert_refused(store, store.name, f" {key} is corrupt", late=True)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"shape": [2**40, 2**40]}, "the limits are"),
        ({"shape": [10**9, 10**9]}, "the limits are"),
        ({"shape": [0, 5]}, "no pixels"),
        ({"chunks": [10**6, 10**6]}, "the limit is 4 GiB"),
        ({"shape": [50], "chunks": [50]}, "1-D"),
        ({"dtype": "<c8", "fill_value": None}, "complex64"),
        ({"dtype": "|b1", "fill_value": None}, "bool"),
        ({"compressor": {"id": "unheard-of"}}, "unheard-of"),
        ({"shape": "large"}, "metadata"),
    ],
    ids=str,
)
def test_bad_metadata(store, change, words):
    zarr.create_array(store, data=IMAGE, zarr_format=2)
    path = store / ".zarray"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    assert_refused(store, store.name, words)


def test_cut_metadata(store):
    zarr.create_array(store, data=IMAGE)
    assert_refused(store / "zarr.json", "Give the folder")
    cut(store / "zarr.json", 50)
    assert_refused(store, store.name, "metadata is corrupt")
