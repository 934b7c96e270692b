"""What a job relies on: small pickles, threads, decoding once, and noticing change."""

import os
import pickle
import shutil
import struct
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import numpy as np
import psutil
import pytest
import tifffile
import zarr

from owmf_tiled import InputError, open_image
from owmf_tiled._io.storage import cache
from owmf_tiled._io.tiff.read import reader as tiff_reader
from owmf_tiled._io.tiff.read.decoder import PageDecoder

from .reading import noise, source_of, whole

STACK = noise((5, 64, 96))


def write_tiff(path, image):
    tifffile.imwrite(path, image, tile=(16, 16), compression="packbits")


def write_zarr(path, image):
    zarr.create_array(path, data=image, chunks=(1, 32, 32), compressors=None, overwrite=True)


def write_slices(path, image):
    path.mkdir(exist_ok=True)
    for z, plane in enumerate(image):
        tifffile.imwrite(path / f"{z}.tif", plane)


WRITERS = pytest.mark.parametrize("write", [write_tiff, write_zarr, write_slices])


def sent(reader):
    return pickle.loads(pickle.dumps(reader))


def age(path):
    """File systems date files in steps of some milliseconds."""
    for file in [path, *path.rglob("*")]:
        os.utime(file, (1, 1))


@pytest.fixture
def inflations(monkeypatch):
    calls, inflate = [], PageDecoder.inflate
    monkeypatch.setattr(PageDecoder, "inflate", lambda *args: calls.append(1) or inflate(*args))
    return calls


@WRITERS
def test_threads(tmp_path, write):
    write(tmp_path / "a", STACK)
    reader = sent(source_of(tmp_path / "a").reader)
    regions = [np.s_[z : z + 1, y : y + 20, 3:90] for z in range(5) for y in range(0, 44, 4)]
    with ThreadPoolExecutor(8) as pool:
        for region, pixels in zip(regions, pool.map(reader.read, regions), strict=True):
            np.testing.assert_array_equal(pixels, STACK[region])


@WRITERS
def test_what_is_read_is_the_callers_own(tmp_path, write):
    write(tmp_path / "a", STACK)
    reader, region = source_of(tmp_path / "a").reader, np.s_[0:1, 0:16, 0:16]
    reader.read(region)[...] = 0
    np.testing.assert_array_equal(reader.read(region), STACK[region])


@WRITERS
def test_replaced_at_the_same_path(tmp_path, write):
    path = tmp_path / "a"
    write(path, STACK)
    age(path)
    old = source_of(path).reader
    unopened, before = sent(source_of(path).reader), old.fingerprint()
    np.testing.assert_array_equal(whole(sent(old)), STACK)
    assert sent(old).fingerprint() == source_of(path).reader.fingerprint() == before
    write(path, STACK[::-1])
    np.testing.assert_array_equal(whole(sent(source_of(path).reader)), STACK[::-1])
    assert old.fingerprint() != before
    for reader in (old, sent(old), unopened):
        with pytest.raises(InputError, match="changed or removed"):
            whole(reader)


@WRITERS
def test_removed_while_open(tmp_path, write):
    (tmp_path / "in").mkdir()
    write(tmp_path / "in" / "a", STACK)
    reader = source_of(tmp_path / "in" / "a").reader
    shutil.rmtree(tmp_path / "in")
    with pytest.raises(InputError, match="changed or removed"):
        whole(reader)


@pytest.mark.parametrize("side", [64, 10**6])
def test_one_changed_chunk_changes_the_fingerprint(store, side):
    array = zarr.create_array(store, shape=(side, side), chunks=(16, 16), dtype="uint8")
    array[:32, :32] = 1
    age(store)
    reader = source_of(store).reader
    before = reader.fingerprint()
    array[5, 20] = 2
    assert reader.fingerprint() != before


@pytest.mark.parametrize("rows", [1, 8, 64])
def test_strips_are_decoded_once(tif, inflations, rows):
    tifffile.imwrite(tif, STACK[0], rowsperstrip=rows, compression="zlib")
    reader = source_of(tif).reader
    regions = [np.s_[y : y + 24, x : x + 24] for y in (0, 20, 40) for x in (0, 24, 48, 72)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda region: sent(reader).read(region), regions))
    assert len(inflations) == 64 // rows


def test_giant_strips_of_all_channels_stay_decoded(tif, inflations, monkeypatch):
    for module in (cache, tiff_reader):
        monkeypatch.setattr(module, "GIANT_BYTES", 1000)
    tifffile.imwrite(tif, STACK[:3], photometric="rgb", planarconfig="separate", compression="zlib")
    reader = source_of(tif).reader
    assert reader.chunks == (3, 64, 96)
    for y in range(0, 64, 8):
        reader.read(np.s_[0:3, y : y + 8, 0:96])
    assert len(inflations) == 3


def test_only_touched_tiles_are_decoded(tif, inflations):
    write_tiff(tif, STACK)
    source_of(tif).reader.read(np.s_[2:3, 15:17, 16:32])
    assert len(inflations) == 2


def test_cache_is_bounded():
    kept, made = cache.Cache(), []
    for key in [1, 2, 1, 3, 1, 2]:
        kept.get(key, lambda key=key: made.append(key) or key, room=25, cost=10)
    assert made == [1, 2, 3, 2]


def peak_bytes(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_huge_raw_strip_is_read_by_offset(tif):
    tifffile.imwrite(tif, shape=(30_000, 30_000), dtype="uint16")
    assert peak_bytes(lambda: source_of(tif).reader.read(np.s_[9000:9500, 500:1000])) < 5e6


def test_huge_sparse_zarr(store):
    zarr.create_array(store, shape=(10**6, 10**6), chunks=(512, 512), dtype="uint16")[-1, -1] = 7
    region = (slice(10**6 - 2, 10**6),) * 2
    assert peak_bytes(lambda: source_of(store).reader.read(region)) < 5e6
    assert source_of(store).reader.read(region).tolist() == [[0, 0], [0, 7]]


def test_many_pages(tif):
    count, size = 100_000, 2 + 5 * 12 + 4 + 2
    with tif.open("wb") as file:
        file.write(b"II*\0\x08\0\0\0")
        for page in range(count):
            end = 8 + (page + 1) * size
            tags = [(256, 1), (257, 1), (258, 16), (273, end - 2), (279, 2)]
            file.write(b"\5\0" + b"".join(struct.pack("<HHII", code, 4, 1, v) for code, v in tags))
            file.write(struct.pack("<IH", end * (page < count - 1), page % 50_000))
    reader = source_of(tif).reader
    assert reader.shape == (count, 1, 1)
    assert reader.read(np.s_[99_998:100_000, 0:1, 0:1]).ravel().tolist() == [49_998, 49_999]
    assert len(pickle.dumps(reader)) < 2000


def test_many_slices_hold_no_files_open(tmp_path):
    image = noise((300, 2, 5))
    write_slices(tmp_path, image)
    before = len(psutil.Process().open_files())
    reader = source_of(tmp_path).reader
    np.testing.assert_array_equal(whole(reader), image)
    assert len(psutil.Process().open_files()) <= before
    assert len(pickle.dumps(reader)) < 2000


@WRITERS
def test_open_image(tmp_path, write):
    write(tmp_path / "a", STACK)
    image = open_image(tmp_path / "a", axes="CYX")
    assert isinstance(image.data, da.Array)
    assert (image.axes, image.channel_axis, image.nodata) == ("CYX", 0, None)
    assert (image.shape, image.dtype) == (STACK.shape, STACK.dtype)
    for key in (
        np.s_[:],
        np.s_[3, ::-5, 7:90:4],
        np.s_[..., -1],
        np.s_[[4, 1], 9:9],
        np.s_[None, 1, 2, 3],
    ):
        np.testing.assert_array_equal(sent(image.data[key]).compute(), STACK[key], strict=True)


def test_open_image_is_lazy_in_blocks_that_suit_the_file(tif, store, inflations):
    tifffile.imwrite(tif, np.zeros((600, 20_000), "uint8"), compression="zstd", rowsperstrip=16)
    assert open_image(tif).data.chunksize == (256, 20_000)
    assert not inflations
    zarr.create_array(store, shape=(10**5, 128, 128), chunks=(1, 128, 128), dtype="uint8")
    assert open_image(store).data.chunksize == (256, 128, 128)


def test_open_image_warns_of_other_series(tif):
    tifffile.imwrite(tif, STACK)
    tifffile.imwrite(tif, STACK[0], append=True)
    with pytest.warns(UserWarning, match="holds 2 images"):
        assert open_image(tif).shape == STACK.shape
