import numpy as np
import pytest
import zarr

from owmf_tiled import InputError, JobError
from owmf_tiled._io.output.pyramid import halve

from ..writing import (
    GEO_TAGS,
    GEO_TRANSFORM,
    HOSTILE,
    PROVENANCE,
    fill,
    noise,
    sink_for,
    source_of,
    strict_json,
    validate,
    write,
)

both_formats = pytest.mark.parametrize("zarr_format", [2, 3])


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.zarr"


def pixels(path, level="0"):
    return zarr.open_array(path / level, mode="r")[...]


@both_formats
def test_a_calibrated_image_validates_and_reads_back(out, zarr_format):
    ngff_zarr = pytest.importorskip("ngff_zarr")
    image = noise((2, 2, 600, 1030)) // 64 + 100
    source = source_of(
        image,
        "ZCYX",
        name=HOSTILE,
        scale={"Z": 2.0, "Y": 0.5, "X": 0.25},
        translation={"Y": 10.0, "X": -4.0},
        units=dict.fromkeys("ZYX", "micrometer"),
        channel_names=("DAPI", HOSTILE),
        channel_colors=("0000FF", None),
        attributes={"note": float("nan"), "multiscales": "stale"},
    )
    write(out, source, zarr_format=zarr_format)

    attributes = validate(out)
    assert attributes["owmf_tiled"] == PROVENANCE
    assert attributes["note"] == "NaN"
    assert attributes["multiscales"][0]["name"] == HOSTILE
    first, second = attributes["omero"]["channels"]
    assert (first["label"], first["color"], second["label"]) == ("DAPI", "0000FF", HOSTILE)
    assert 100 < first["window"]["start"] < first["window"]["end"] < 1124
    assert strict_json(out / {2: ".zattrs", 3: "zarr.json"}[zarr_format])
    assert [path.name for path in out.parent.iterdir()] == ["out.zarr"]

    levels = ngff_zarr.from_ngff_zarr(str(out)).images
    assert len(levels) == 3
    for k, level in enumerate(levels):
        np.testing.assert_array_equal(level.data, image.transpose(1, 0, 2, 3))
        assert (level.scale["z"], level.scale["y"], level.scale["x"]) == (2, 2**k / 2, 2**k / 4)
        assert level.translation["y"] == 10 + 0.5 * (2**k - 1) / 2
        assert level.axes_units["x"] == "micrometer"
        image = halve(image, source)


@both_formats
@pytest.mark.parametrize(
    ("axes", "shape", "names", "order"),
    [
        ("YX", (1, 1), "yx", (0, 1)),
        ("XY", (40, 70), "yx", (1, 0)),
        ("YXS", (40, 70, 3), "cyx", (2, 0, 1)),
        ("YXZ", (40, 35, 5), "zyx", (2, 0, 1)),
        ("IYX", (70, 5, 6), "zyx", (0, 1, 2)),
        ("QRYX", (2, 3, 20, 20), "tzyx", (0, 1, 2, 3)),
        ("ZQTYX", (2, 3, 4, 9, 9), "tczyx", (2, 1, 0, 3, 4)),
        ("RTZCYX", (1, 2, 3, 4, 9, 9), "tczyx", (0, 1, 3, 2, 4, 5)),
        ("RTZCYX", (2, 1, 3, 4, 9, 9), "tczyx", (1, 0, 3, 2, 4, 5)),
    ],
)
def test_any_axes_are_put_in_order(out, small_chunks, zarr_format, axes, shape, names, order):
    image = noise(shape)
    sink = write(out, source_of(image, axes), zarr_format=zarr_format)
    assert "".join(axis["name"] for axis in validate(out)["multiscales"][0]["axes"]) == names
    expected = image.transpose(order)
    np.testing.assert_array_equal(pixels(out), expected.reshape(expected.shape[-len(names) :]))
    renamed = any(size > 1 for axis, size in zip(axes, shape, strict=True) if axis in "IQR")
    assert bool(sink.notes) == renamed


def test_too_many_axes_are_refused_with_the_remedy(out):
    with pytest.raises(InputError, match=r"RTZCYX.*`bare=True`"):
        sink_for(out, source_of(noise((2,) * 6), "RTZCYX"))


@both_formats
@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u4", "i8", "u8", "f2", "f4", "f8"])
def test_every_dtype_keeps_its_bits(out, small_chunks, zarr_format, dtype):
    image = noise((50, 70), dtype)
    image[:16, :16], image[16:32, :16] = 0, -0.0
    write(out, source_of(image), zarr_format=zarr_format)
    assert pixels(out).dtype == dtype
    assert pixels(out).tobytes() == image.tobytes()


def test_shards_keep_the_file_count_down(out):
    ngff_zarr = pytest.importorskip("ngff_zarr")
    image = noise((2100, 4, 4))
    image[5:100] = 0
    write(out, source_of(image, "ZYX"))
    assert zarr.open_array(out / "0", mode="r").chunks == (1, 4, 4)
    assert sum(path.is_file() for path in out.rglob("*")) < 100
    np.testing.assert_array_equal(ngff_zarr.from_ngff_zarr(str(out)).images[0].data, image)


@pytest.mark.parametrize(("zarr_format", "shape"), [(2, (16, 16)), (3, (16, 16)), (3, (64, 64))])
def test_a_flipped_bit_is_noticed(out, small_chunks, zarr_format, shape):
    write(out, source_of(noise(shape)), zarr_format=zarr_format)
    chunk = out / {2: "0/0/0", 3: "0/c/0/0"}[zarr_format]
    data = bytearray(chunk.read_bytes())
    data[100] ^= 1
    chunk.write_bytes(data)
    with pytest.raises(Exception, match=r"checksum|blosc decompression"):
        pixels(out)


@both_formats
@pytest.mark.parametrize(
    ("dtype", "nodata", "stored"),
    [("f4", np.nan, "NaN"), ("f4", -np.inf, "-Infinity"), ("i2", -99.0, -99)],
)
def test_nodata_is_the_fill_value_and_valid_json(
    out, small_chunks, zarr_format, dtype, nodata, stored
):
    image = np.full((64, 64), nodata, dtype)
    image[1, 1] = 8
    write(out, source_of(image, nodata=nodata), zarr_format=zarr_format)
    assert validate(out)["nodata"] == stored
    array = strict_json(out / "0" / {2: ".zarray", 3: "zarr.json"}[zarr_format])
    assert array["fill_value"] == stored
    np.testing.assert_array_equal(pixels(out), image)
    np.testing.assert_array_equal(pixels(out, "2")[0, :2], [8, nodata])


@both_formats
def test_a_mask_becomes_a_label_image(out, small_chunks, zarr_format):
    mask = np.zeros((40, 70, 3), bool)
    mask[:21, 30:] = True
    image = np.ma.masked_array(noise(mask.shape, "u1"), mask)
    source = source_of(image, "YXS", rgb=True)
    write(out, source, zarr_format=zarr_format)
    validate(out)
    validate(out / "labels/valid", "ImageLabel")
    for level in "012":
        np.testing.assert_array_equal(pixels(out, level), image.data.transpose(2, 0, 1))
        np.testing.assert_array_equal(pixels(out / "labels/valid", level)[0], ~image.mask[..., 0])
        image = halve(image, source)


def test_a_georeference_is_kept(out):
    placed = {"scale": {"Y": -30.0, "X": 30.0}, "translation": {"Y": 3_999_985.0, "X": 500_015.0}}
    write(out, source_of(noise((9, 9)), tiff_tags=GEO_TAGS, **placed))
    attributes = validate(out)
    assert (attributes["proj:code"], attributes["spatial:transform"]) == (
        "EPSG:32633",
        GEO_TRANSFORM,
    )
    scale, translation = attributes["multiscales"][0]["datasets"][0]["coordinateTransformations"]
    assert (scale["scale"], translation["translation"]) == ([30, 30], [-3_999_985, 500_015])


def test_display_ranges_are_kept_unless_the_dtype_changes(out):
    window = {"min": "0", "max": "10", "start": "1", "end": "9"}
    omero = {"channels": [{"window": window, "color": "#00ffff", "wavelength_id": "A01"}]}
    source = source_of(np.arange(100, 164, dtype="u2").reshape(8, 8), attributes={"omero": omero})
    write(out, source)
    (channel,) = validate(out)["omero"]["channels"]
    assert (channel["window"]["end"], channel["color"], channel["wavelength_id"]) == (
        9,
        "00FFFF",
        "A01",
    )
    write(out, source, dtype="f4", overwrite=True)
    assert validate(out)["omero"]["channels"][0]["window"]["end"] == 163


@both_formats
def test_a_bare_array_keeps_the_input_order_and_opens_in_xarray(
    tmp_path, small_chunks, zarr_format
):
    xarray = pytest.importorskip("xarray")
    image = noise((2, 20, 2, 35, 2, 3), "u1")
    image[0] = 0
    names = ("angle", "row", "time", "column", "repeat", "band")
    source = source_of(image, "QYTXRC", dimension_names=names, scale={"X": 0.5})
    zarr.create_group(tmp_path / "data.zarr", zarr_format=zarr_format)
    write(tmp_path / "data.zarr/clean", source, bare=True, zarr_format=zarr_format)
    array = zarr.open(tmp_path / "data.zarr/clean", mode="r")
    np.testing.assert_array_equal(array[...], image)
    assert array.attrs["owmf_tiled"] == PROVENANCE
    variable = xarray.open_zarr(tmp_path / "data.zarr", consolidated=False)["clean"]
    assert (variable.dims, variable.dtype) == (names, np.uint8)
    assert variable.attrs["axis_scales"] == {"column": 0.5}
    np.testing.assert_array_equal(variable, image)


@pytest.mark.parametrize("name", ["out.zarr", "out.tif"])
def test_a_level_takes_only_whole_units_of_its_dtype(tmp_path, small_chunks, name):
    image = noise((64, 64))
    sink = sink_for(tmp_path / name, source_of(image))
    sink.create()
    level = sink.images[0][0]
    with pytest.raises(ValueError, match="whole shards"):
        level.write(np.s_[0:16, 0:64], image[:16])
    with pytest.raises(ValueError, match="float32"):
        level.write(np.s_[0:64, 0:64], image.astype("f4"))
    level.write(np.s_[0:64, 0:64], image)
    np.testing.assert_array_equal(level.read(np.s_[7:41, 30:63]), image[7:41, 30:63])


@pytest.mark.parametrize(
    ("name", "zarr_format", "unit"),
    [("o.zarr", 3, "output/0/c/1/1"), ("o.zarr", 2, "output/0/1/1"), ("o.tif", 3, "tiles/0/1/1")],
)
def test_a_lost_or_damaged_unit_is_never_read_as_zeros(
    tmp_path, small_chunks, name, zarr_format, unit
):
    source = source_of(noise((64, 64)))
    sink = sink_for(tmp_path / name, source, zarr_format=zarr_format)
    sink.create()
    fill(sink, source)
    file = tmp_path / f"{name}.partial" / unit
    for content in (file.read_bytes()[:-1], file.read_bytes()[50:], b""):
        file.write_bytes(content)
        with pytest.raises(JobError, match=f"{unit}.*damaged"):
            sink.images[0][0].read(np.s_[0:64, 0:64])
    file.unlink()
    with pytest.raises(JobError, match=f"{unit}.*missing"):
        sink.publish([PROVENANCE])
    assert not (tmp_path / name).exists()
