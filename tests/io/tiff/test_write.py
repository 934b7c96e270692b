import json
import tracemalloc
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
import zarr

from owmf_tiled import InputError
from owmf_tiled._io.output.pyramid import halve
from owmf_tiled._io.tiff.write import sink as tiff_sink

from ..writing import (
    GEO_TAGS,
    GEO_TRANSFORM,
    HOSTILE,
    PROVENANCE,
    fill,
    noise,
    sink_for,
    source_of,
    write,
)

both_flavors = pytest.mark.parametrize("name", ["out.tif", "out.ome.tif"])
CALIBRATION = {
    "scale": {"T": 1.5, "Z": 2.0, "Y": 0.5, "X": 0.1625},
    "translation": {"X": 13.0, "Z": 4.0},
    "units": dict.fromkeys("ZYX", "micrometer") | {"T": "second"},
    "channel_names": ("DAPI", HOSTILE + "\x01"),
    "channel_colors": ("FF0000", "0080FF"),
}


@pytest.fixture(autouse=True)
def no_complaints(caplog):
    """tifffile logs what it finds wrong in a file, and reads on."""
    yield
    assert not [r.message for r in caplog.get_records("call") if r.name.startswith("tifffile")]


@pytest.mark.parametrize("big", [False, True])
@pytest.mark.parametrize(
    ("name", "axes", "shape", "stored", "order"),
    [
        ("o.tif", "YX", (1, 1), "YX", (0, 1)),
        ("o.TIFF", "XY", (70, 40), "YX", (1, 0)),
        ("o.tif", "CYX", (3, 40, 70), "CYX", (0, 1, 2)),
        ("o.tif", "SYX", (3, 40, 70), "SYX", (0, 1, 2)),
        ("o.tif", "YXS", (40, 70, 5), "YXS", (0, 1, 2)),
        ("o.tif", "IYX", (3, 40, 70), "ZYX", (0, 1, 2)),
        ("o.tif", "CZTYX", (2, 3, 4, 20, 20), "CZTYX", (0, 1, 2, 3, 4)),
        ("o.tif", "RQYXTC", (2, 3, 9, 20, 2, 2), "RQTCYX", (0, 1, 4, 5, 2, 3)),
        ("o.ome.tif", "YX", (40, 70), "YX", (0, 1)),
        ("o.ome.tif", "CZTYX", (2, 3, 4, 20, 20), "CZTYX", (0, 1, 2, 3, 4)),
        ("o.OME.tiff", "YXS", (40, 70, 5), "CYX", (2, 0, 1)),
        ("o.ome.tif", "QRYX", (2, 3, 20, 20), "TZYX", (0, 1, 2, 3)),
    ],
)
@pytest.mark.parametrize("layout", ["tiles", "strips"])
def test_axes_and_pyramid(
    layout, tmp_path, small_chunks, monkeypatch, big, name, axes, shape, stored, order
):
    if big:
        monkeypatch.setattr(tiff_sink, "CLASSIC_BYTES", 0)
    image = noise(shape)
    source = source_of(image, axes)
    sink = write(tmp_path / name, source, levels=3, tiff_layout=layout)
    with tifffile.TiffFile(tmp_path / name) as tiff:
        (series,) = tiff.series
        assert (series.axes, tiff.is_bigtiff) == (stored, big)
        assert tiff.is_ome or "ome" not in name.lower()
        assert tiff.pages.first.is_tiled == (layout == "tiles")
        assert tiff.pages.first.photometric == tifffile.PHOTOMETRIC.MINISBLACK
        for level, _ in zip(series.levels, sink.images[0], strict=True):
            np.testing.assert_array_equal(level.asarray(), image.transpose(order))
            image = halve(image, source)


@pytest.mark.parametrize(
    ("axes", "shape", "stored", "order"),
    [
        ("CYX", (3, 9, 9), "CYX", (0, 1, 2)),
        ("QYX", (3, 9, 9), "ZYX", (0, 1, 2)),
        ("ZYXS", (2, 9, 9, 3), "ZYXS", (0, 1, 2, 3)),
        ("CZTYX", (2, 3, 4, 9, 9), "TZCYX", (2, 1, 0, 3, 4)),
    ],
)
def test_a_stack_without_a_pyramid_is_a_hyperstack(tmp_path, axes, shape, stored, order):
    write(tmp_path / "o.tif", source_of(noise(shape), axes))
    with tifffile.TiffFile(tmp_path / "o.tif") as tiff:
        assert (tiff.is_imagej, tiff.series[0].axes) == (True, stored)
        np.testing.assert_array_equal(tiff.asarray(), noise(shape).transpose(order))


@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u4", "i4", "i8", "u8", "f2", "f4", "f8"])
@both_flavors
def test_every_dtype_keeps_its_bits_or_is_refused(tmp_path, small_chunks, name, dtype):
    image = noise((2, 20, 35), dtype)
    if name == "out.ome.tif" and dtype in ("i8", "u8", "f2"):
        with pytest.raises(InputError, match="`dtype`"):
            sink_for(tmp_path / name, source_of(image, "ZYX"))
        return
    write(tmp_path / name, source_of(image, "ZYX"))
    np.testing.assert_array_equal(tifffile.imread(tmp_path / name), image, strict=True)


@both_flavors
@pytest.mark.parametrize(("axes", "shape"), [("YXS", (20, 35, 4)), ("SYX", (4, 20, 35))])
def test_rgb_with_alpha(tmp_path, small_chunks, name, axes, shape):
    image = noise(shape, "u1")
    write(tmp_path / name, source_of(image, axes, rgb=True, alpha=(3,)))
    with tifffile.TiffFile(tmp_path / name) as tiff:
        assert tiff.pages.first.photometric == tifffile.PHOTOMETRIC.RGB
        assert tiff.pages.first.extrasamples == (tifffile.EXTRASAMPLE.UNASSALPHA,)
        np.testing.assert_array_equal(tiff.asarray(), image)


def test_a_hyperstack_is_calibrated(tmp_path):
    write(tmp_path / "o.tif", source_of(noise((4, 3, 2, 9, 9)), "TZCYX", **CALIBRATION))
    with tifffile.TiffFile(tmp_path / "o.tif") as tiff:
        facts, page = tiff.imagej_metadata, tiff.pages.first
        assert page.resolution == pytest.approx((1 / 0.1625, 2))
        item = ElementTree.fromstring(page.tags[42112].value).find("Item[@name='owmf_tiled']")
    assert [facts[key] for key in ("frames", "slices", "channels")] == [4, 3, 2]
    assert [facts[key] for key in ("unit", "spacing", "finterval")] == ["micron", 2, 1.5]
    assert facts["xorigin"] == -80
    assert facts["Labels"] == ["DAPI", HOSTILE + "\ufffd"] * 12
    assert facts["LUTs"][1][:, -1].tolist() == [0, 128, 255]
    assert json.loads(facts["Info"].removeprefix("owmf_tiled = ")) == PROVENANCE
    assert json.loads(item.text) == PROVENANCE


@pytest.mark.parametrize(
    ("name", "unit", "resolution", "code"),
    [
        ("o.tif", "inch", 300, 2),
        ("o.tif", "centimeter", 300, 3),
        ("o.ome.tif", "millimeter", 3000, 3),
    ],
)
def test_resolution_tags(tmp_path, name, unit, resolution, code):
    calibration = {"scale": dict.fromkeys("YX", 1 / 300), "units": dict.fromkeys("YX", unit)}
    write(tmp_path / name, source_of(noise((9, 9)), **calibration))
    with tifffile.TiffFile(tmp_path / name) as tiff:
        assert tiff.pages.first.tags["XResolution"].value == (resolution, 1)
        assert tiff.pages.first.resolutionunit == code


def test_ome_xml_is_valid_and_complete(tmp_path):
    ome_types = pytest.importorskip("ome_types")
    source = source_of(noise((4, 2, 3, 9, 8)), "TCZYX", name=HOSTILE + "\udc80", **CALIBRATION)
    write(tmp_path / "o.ome.tif", source)
    ome = ome_types.from_tiff(tmp_path / "o.ome.tif")
    assert 'PhysicalSizeXUnit="µm"' in tifffile.tiffcomment(tmp_path / "o.ome.tif")
    pixels = ome.images[0].pixels
    assert ome.images[0].name == HOSTILE + "\ufffd"
    assert (pixels.size_t, pixels.size_c, pixels.size_z, pixels.size_x) == (4, 2, 3, 8)
    assert (pixels.physical_size_x, pixels.physical_size_x_unit.value) == (0.1625, "µm")
    assert (pixels.physical_size_z, pixels.time_increment) == (2, 1.5)
    assert [channel.name for channel in pixels.channels] == ["DAPI", HOSTILE + "\ufffd"]
    assert [channel.color.as_rgb_tuple() for channel in pixels.channels] == [
        (255, 0, 0),
        (0, 128, 255),
    ]
    assert (pixels.planes[2].position_x, pixels.planes[2].position_z) == (13, 8)
    assert json.loads(ome.structured_annotations.comment_annotations[0].value) == PROVENANCE


@both_flavors
@pytest.mark.parametrize(("dtype", "nodata"), [("i2", -32768), ("f4", np.nan), ("f8", -3.4e38)])
def test_rasterio_finds_the_georeference(tmp_path, small_chunks, name, dtype, nodata):
    rasterio = pytest.importorskip("rasterio")
    items = (
        '<GDALMetadata><Item name="STATISTICS_MEAN" sample="0">5</Item>'
        '<Item name="SCALE" sample="1" role="scale">0.01</Item></GDALMetadata>'
    )
    image, tags = noise((2, 40, 70), dtype), GEO_TAGS | {42112: items}
    source = source_of(image, "CYX", tiff_tags=tags, nodata=nodata, channel_names=("nir", HOSTILE))
    write(tmp_path / name, source, levels=3)
    with rasterio.open(tmp_path / name) as dataset:
        assert (dataset.crs.to_epsg(), list(dataset.transform)[:6]) == (32633, GEO_TRANSFORM)
        np.testing.assert_equal(dataset.nodata, nodata)
        np.testing.assert_array_equal(dataset.read(), image)
        assert (dataset.descriptions, dataset.scales) == (("nir", HOSTILE), (1, 0.01))
        assert (dataset.overviews(1), dataset.tags(1)) == ([2, 4], {})
        assert json.loads(dataset.tags()["owmf_tiled"]) == PROVENANCE


@both_flavors
@pytest.mark.parametrize(("axes", "order"), [("YXS", (1, 2, 0)), ("SYX", (0, 1, 2))])
def test_rasterio_finds_the_mask(tmp_path, small_chunks, name, axes, order):
    rasterio = pytest.importorskip("rasterio")
    mask = np.zeros((3, 40, 70), bool)
    mask[:, :21, 33:] = True
    image = np.ma.masked_array(noise(mask.shape, "u1"), mask)
    source = source_of(image.transpose(order), axes, rgb=True, tiff_tags=GEO_TAGS)
    write(tmp_path / name, source, levels=2 if name == "out.tif" else 1)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / name), source.reader.array.data)
    with rasterio.open(tmp_path / name) as dataset:
        np.testing.assert_array_equal(dataset.read(), image.data)
        np.testing.assert_array_equal(dataset.read_masks() == 0, mask)


def test_a_georeference_survives_a_stop_in_zarr(tmp_path):
    rasterio = pytest.importorskip("rasterio")
    image = noise((9, 9))
    write(tmp_path / "o.zarr", source_of(image, tiff_tags=GEO_TAGS))
    attributes = dict(zarr.open(tmp_path / "o.zarr", mode="r").attrs)
    write(tmp_path / "o.tif", source_of(image, attributes=attributes))
    with rasterio.open(tmp_path / "o.tif") as dataset:
        assert (dataset.crs.to_epsg(), list(dataset.transform)[:6]) == (32633, GEO_TRANSFORM)


def test_orientation_and_display_tags(tmp_path):
    ramp = tuple(range(0, 65536, 256)) * 3
    out, image = tmp_path / "o.tif", noise((9, 9), "u1")
    for tags, dtype, photometric in [
        ({262: 3, 320: ramp}, "u1", 3),
        ({262: 3, 320: ramp}, "f4", 1),
        ({262: 0}, "u1", 0),
    ]:
        write(out, source_of(image, tiff_tags=tags | {274: 6}), dtype=dtype, overwrite=True)
        with tifffile.TiffFile(out) as tiff:
            page = tiff.pages.first
            assert (page.photometric, page.tags[274].value) == (photometric, 6)
            assert (page.colormap is not None) == (photometric == 3)


def test_publishing_holds_few_tiles_in_memory(tmp_path):
    source = source_of(np.broadcast_to(noise((128, 128), "f8"), (128, 128, 128)), "ZYX")
    sink = sink_for(tmp_path / "o.tif", source)
    sink.create()
    fill(sink, source)
    tracemalloc.start()
    sink.publish([PROVENANCE])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "o.tif").stat().st_size / 8
