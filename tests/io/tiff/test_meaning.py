"""Palettes, alpha, resolution and the other tags that say what the numbers mean."""

import numpy as np
import pytest
import tifffile

from ..reading import assert_reads, assert_refused, noise, notes_of, source_of, write_by_hand

RAMP = np.arange(256, dtype="uint16") * 257
INDICES = noise((10, 12), "uint8")


@pytest.mark.parametrize(
    ("table", "color"),
    [
        ([RAMP] * 3, "FFFFFF"),
        ([RAMP[::-1]] * 3, "FFFFFF"),
        ([0 * RAMP, RAMP, 0 * RAMP], "00FF00"),
        ([RAMP, RAMP // 512 * 257, 0 * RAMP], "FF7F00"),
    ],
)
def test_ramp_is_intensity(tif, table, color):
    tifffile.imwrite(tif, INDICES, colormap=np.array(table))
    metadata = assert_reads(tif, INDICES, "YX").metadata
    assert metadata.channel_colors == (color,)
    assert metadata.tiff_tags == {262: 3, 320: tuple(np.ravel(table).tolist())}


@pytest.mark.parametrize("factor", [257, 256, 1, None])
def test_colour_palette_is_expanded(tif, factor):
    colors = noise((3, 256), "uint8" if factor else "uint16")
    tifffile.imwrite(tif, INDICES, colormap=colors.astype("uint16") * (factor or 1))
    metadata = assert_reads(tif, colors.T[INDICES], "YXS").metadata
    assert metadata.rgb
    assert not metadata.tiff_tags
    assert "palette" in notes_of(tif)


def test_shuffled_grey_palette_is_looked_up(tif):
    grey = np.random.default_rng(0).permutation(256).astype("uint8")
    tifffile.imwrite(tif, INDICES, colormap=np.array([grey] * 3, "uint16") * 257)
    assert_reads(tif, grey[INDICES], "YX")


def test_each_page_has_its_own_palette(tif):
    tables = noise((2, 3, 256))
    with tifffile.TiffWriter(tif) as writer:
        for table in tables:
            writer.write(INDICES, colormap=table, metadata=None)
    assert_reads(tif, np.stack([table.T[INDICES] for table in tables]), "IYXS")


def test_ramp_and_colour_palette_in_one_stack(tif):
    with tifffile.TiffWriter(tif) as writer:
        for table in (np.array([RAMP] * 3), noise((3, 256))):
            writer.write(INDICES, colormap=table, metadata=None)
    assert_refused(tif, "page 1", "palette")


def test_map_of_classes(tif):
    tifffile.imwrite(tif, INDICES, colormap=noise((3, 256)), extratags=[(42113, "s", 0, "0")])
    assert_refused(tif, "map of classes", "gdal_translate")


@pytest.mark.parametrize(
    ("image", "photometric", "word"),
    [
        (INDICES > 100, None, "bilevel"),
        (noise((10, 12, 3), "uint8"), "cielab", "Lab"),
        (INDICES, "cfa", "Demosaic"),
        (INDICES.astype("complex64"), None, "complex"),
    ],
)
def test_what_is_no_intensity(tif, image, photometric, word):
    tifffile.imwrite(tif, image, photometric=photometric)
    assert_refused(tif, tif.name, word)


@pytest.mark.parametrize(
    ("photometric", "extra", "alpha"),
    [
        ("rgb", [2], (3,)),
        ("rgb", [1], (3,)),
        ("rgb", [0], ()),
        ("minisblack", [2], (1,)),
        ("minisblack", [0, 0], ()),
    ],
)
def test_alpha(tif, photometric, extra, alpha):
    image = noise((10, 12, len(extra) + (3 if photometric == "rgb" else 1)))
    tifffile.imwrite(tif, image, photometric=photometric, extrasamples=extra, planarconfig="contig")
    metadata = assert_reads(tif, image, "YXS").metadata
    assert (metadata.alpha, metadata.rgb) == (alpha, photometric == "rgb")


def test_cmyk_is_noted(tif):
    image = noise((10, 12, 4), "uint8")
    tifffile.imwrite(tif, image, photometric="separated")
    assert assert_reads(tif, image).metadata.alpha == ()
    assert "CMYK" in notes_of(tif)


@pytest.mark.parametrize(("tags", "carried"), [({}, {}), ({262: 0, 274: 6}, {262: 0, 274: 6})])
def test_photometric_and_orientation_are_carried_not_applied(tif, tags, carried):
    write_by_hand(tif, [INDICES.tobytes()], {256: 12, 257: 10, 258: 8, **tags})
    assert assert_reads(tif, INDICES).metadata.tiff_tags == carried


@pytest.mark.parametrize(
    ("options", "scale", "unit"),
    [
        ({}, {}, None),
        ({"resolution": (2000, 4000)}, {"X": 0.0005, "Y": 0.00025}, "inch"),
        ({"resolution": (200, 400)}, {}, None),
        ({"resolution": (72, 72), "resolutionunit": 1}, {}, None),
        ({"resolution": (37.8, 37.8), "resolutionunit": 3}, {}, None),
        ({"resolution": (1e4, 1e4), "resolutionunit": 3}, {"X": 1e-4, "Y": 1e-4}, "centimeter"),
        ({"resolution": (2, 4), "resolutionunit": 1}, {"X": 0.5, "Y": 0.25}, None),
        ({"resolution": (0, 0)}, {}, None),
    ],
)
def test_resolution(tif, options, scale, unit):
    tifffile.imwrite(tif, INDICES, **options)
    metadata = source_of(tif).metadata
    assert metadata.scale == scale
    assert metadata.units == (dict.fromkeys("YX", unit) if unit else {})


@pytest.mark.parametrize("unit", ["um", "micron", "\\u00B5m"])
def test_imagej_metadata(tif, unit):
    ramp, dark = np.arange(256, dtype="uint8"), np.zeros(256, "uint8")
    noted = {"axes": "TZCYX", "unit": unit, "spacing": 3.0, "finterval": 0.5, "tunit": "min"}
    noted |= {"xorigin": 8, "Labels": ["DAPI", "GFP"] * 4}
    noted["LUTs"] = [np.array([dark, dark, ramp]), np.array([dark, ramp, dark])]
    tifffile.imwrite(tif, noise((2, 2, 2, 5, 6)), imagej=True, resolution=(4, 2), metadata=noted)
    metadata = source_of(tif).metadata
    assert metadata.scale == {"X": 0.25, "Y": 0.5, "Z": 3, "T": 0.5}
    assert metadata.units == {**dict.fromkeys("XYZ", "micrometer"), "T": "minute"}
    assert metadata.translation == {"X": -2}
    assert metadata.channel_names == ("DAPI", "GFP")
    assert metadata.channel_colors == ("0000FF", "00FF00")


@pytest.mark.parametrize(
    ("dtype", "text", "nodata"),
    [
        ("uint8", None, None),
        ("uint8", "0", 0),
        ("uint8", "255.0", 255),
        ("uint8", "-9999", None),
        ("uint8", "nan", None),
        ("uint64", str(2**64 - 1), 2**64 - 1),
        ("float32", "-3.39999999999999996e+38", float(np.float32(-3.4e38))),
        ("float32", "-1.7e308", None),
        ("float32", " -9999,5", -9999.5),
        ("float32", "-inf", -np.inf),
    ],
)
def test_nodata(tif, caplog, dtype, text, nodata):
    tifffile.imwrite(tif, noise((5, 6), dtype), extratags=[(42113, "s", 0, text)] * bool(text))
    assert source_of(tif).metadata.nodata == nodata
    assert not caplog.records
