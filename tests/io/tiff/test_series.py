"""Which pages make an image, and what its axes are."""

import numpy as np
import pytest
import tifffile

from ..reading import assert_reads, assert_refused, noise, notes_of, source_of, write_by_hand


def write_pages(path, pages, **options):
    with tifffile.TiffWriter(path) as writer:
        for page in pages:
            writer.write(page, **options)


@pytest.mark.parametrize(
    "options", [{}, {"truncate": True}, {"compression": "zlib"}, {"byteorder": ">"}], ids=str
)
def test_imagej_hyperstack(tif, options):
    image = noise((2, 3, 4, 10, 12))
    tifffile.imwrite(tif, image, imagej=True, metadata={"axes": "TZCYX"}, **options)
    assert_reads(tif, image, "TZCYX")


def test_imagej_rgb_stack(tif):
    image = noise((4, 10, 12, 3), "uint8")
    tifffile.imwrite(tif, image, imagej=True, metadata={"axes": "ZYXS"})
    assert_reads(tif, image, "ZYXS")


@pytest.mark.parametrize(
    ("text", "shape", "axes"),
    [
        ("images=6", (6,), "I"),
        ("", (6,), "I"),
        ("images=6\nchannels=2\nslices=3\norder=zct", (2, 3), "CZ"),
        ("images=6\nslices=4", (6,), "I"),
        ("images=6\nslices=40", (6,), "I"),
    ],
)
def test_imagej_descriptions(tif, text, shape, axes):
    image = noise((6, 10, 12))
    tifffile.imwrite(tif, image, description=f"ImageJ=1.54f\n{text}\n", metadata=None)
    assert_reads(tif, image.reshape(*shape, 10, 12), axes + "YX")


@pytest.mark.parametrize(
    "text",
    [b"ImageJ=1.54f\nimages=50\nslices=50\n", b'{"shape": [50, 6, 8]}', b'{"shape": [60, 80]}'],
)
def test_description_left_by_another_program(tif, text):
    image = noise((6, 8), "uint8")
    write_by_hand(tif, [image.tobytes()], {256: 8, 257: 6, 258: 8, 262: 1, 270: text})
    assert_reads(tif, image, "YX")


@pytest.mark.parametrize(
    ("shape", "axes"),
    [
        ((1, 9, 8), "QYX"),
        ((2, 1, 5, 9, 8), "IJQYX"),
        ((1, 1), "YX"),
        ((9, 1), "YX"),
        ((5, 1, 8), "QYX"),
        ((9, 8, 1), "YXQ"),
    ],
)
@pytest.mark.parametrize("truncate", [False, True])
def test_arrays_keep_their_shape(tif, shape, axes, truncate):
    image = noise(shape)
    tifffile.imwrite(tif, image, truncate=truncate)
    assert_reads(tif, image, axes)


def test_two_channels_last_are_no_width(tif):
    image = noise((9, 8, 2))
    tifffile.imwrite(tif, image, photometric="minisblack", planarconfig=None)
    assert_reads(tif, image, "YXC")
    assert "`axes`" in notes_of(tif)


@pytest.mark.parametrize("options", [{}, {"metadata": None}, {"contiguous": True}], ids=str)
def test_repeated_writes_are_one_stack(tif, options):
    image = noise((5, 10, 12))
    write_pages(tif, image, **options)
    assert_reads(tif, image)


def test_one_of_repeated_writes(tif):
    image = noise((3, 2, 10, 12))
    write_pages(tif, image)
    assert_reads(tif, image)
    assert "`series=0` to 2" in notes_of(tif)
    assert_reads(tif, image[1], series=1)


def test_pages_of_mixed_compression_stay_in_order(tif):
    image = noise((4, 10, 12))
    with tifffile.TiffWriter(tif) as writer:
        for page, compression in zip(image, [None, "lzw", None, "lzw"], strict=True):
            writer.write(page, compression=compression, metadata=None)
    assert_reads(tif, image, "IYX")


def test_each_page_has_its_own_layout(tif):
    image = noise((6, 20, 32))
    layouts = [{}, {}, {}, {"predictor": True}, {"rowsperstrip": 3}, {"tile": (16, 16)}]
    with tifffile.TiffWriter(tif) as writer:
        for page, layout in zip(image, layouts, strict=True):
            writer.write(page, compression="zlib", metadata=None, **layout)
    assert_reads(tif, image, "IYX")


@pytest.mark.parametrize("options", [{}, {"metadata": None}], ids=str)
def test_other_series_are_listed(tif, options):
    first, second, third = noise((10, 12)), noise((5, 6)), noise((10, 12), "float32")
    write_pages(tif, [first, second, third], **options)
    assert_reads(tif, first)
    assert "Took series 0 (10×12); `series` picks another: 1 (5×6), 2 (10×12)" in notes_of(tif)
    assert_reads(tif, second, series=1)
    assert_reads(tif, third, series="2")
    for series in (3, -1, "other"):
        assert_refused(tif, "no series", "2 (10×12)", series=series)


def test_series_by_name_and_names_stay_text(tif):
    with tifffile.TiffWriter(tif) as writer:
        writer.write(noise((5, 6)), metadata={"name": "\x1b[31mred\n"})
        writer.write(noise((5, 6), seed=1), metadata={"name": "dark"})
    assert_reads(tif, noise((5, 6), seed=1), series="dark")
    assert notes_of(tif).isprintable()


@pytest.mark.parametrize("metadata", [None, {}])
@pytest.mark.parametrize("subifds", [0, 2])
def test_pyramid_gives_full_resolution(tif, subifds, metadata):
    image = noise((65, 99))
    with tifffile.TiffWriter(tif) as writer:
        writer.write(image, subifds=subifds, tile=(16, 16), metadata=metadata)
        for step in (2, 4):
            writer.write(image[::step, ::step], subfiletype=1, tile=(16, 16), metadata=metadata)
    assert_reads(tif, image)
    assert notes_of(tif) == ""


@pytest.mark.parametrize("subifds", [0, 1])
def test_thumbnail_before_the_image(tif, subifds):
    image = noise((64, 96))
    with tifffile.TiffWriter(tif) as writer:
        writer.write(noise((8, 8), "uint8"), subfiletype=1, subifds=subifds, metadata=None)
        writer.write(image, metadata=None)
    assert_reads(tif, image)
    assert "0 (8×8)" in notes_of(tif)


@pytest.mark.parametrize("planar", [False, True])
def test_channels_and_samples_become_one_axis(tif, planar):
    image = noise((2, 10, 12, 4), "uint8")
    channels_first = np.moveaxis(image, -1, 1)
    metadata = {"axes": "CSYX" if planar else "CYXS"}
    options = {"photometric": "rgb", "planarconfig": 1 + planar, "metadata": metadata}
    tifffile.imwrite(tif, channels_first if planar else image, **options)
    metadata = assert_reads(tif, channels_first.reshape(8, 10, 12), "CYX").metadata
    assert (metadata.alpha, metadata.rgb) == ((3, 7), False)
    assert metadata.channel_names[4:6] == ("1 R", "1 G")


def test_one_channel_of_rgb_stays_rgb(tif):
    image = noise((1, 10, 12, 3), "uint8")
    tifffile.imwrite(tif, image, metadata={"axes": "CYXS"})
    assert assert_reads(tif, image[0], "YXS").metadata.rgb


def test_axes_correct_a_stack_stored_as_rgba(tif):
    image = noise((4, 10, 12))
    tifffile.imwrite(tif, image, photometric="rgb", planarconfig="separate", resolution=(5, 5))
    assert source_of(tif).metadata.alpha == (3,)
    assert "`axes`" in notes_of(tif)
    source = assert_reads(tif, image, "ZYX", axes="zyx")
    assert (source.channel_axis, source.metadata.alpha, source.metadata.rgb) == (None, (), False)
    assert source.metadata.scale == {"X": 0.2, "Y": 0.2}
    assert notes_of(tif, axes="ZYX") == ""


@pytest.mark.parametrize("axes", ["CYX", "ZYX"])
def test_named_axes_outrank_rgba_tags(tif, axes):
    image, options = noise((4, 10, 12)), {"photometric": "rgb", "planarconfig": "separate"}
    tifffile.imwrite(tif, image, metadata={"axes": axes}, **options)
    metadata = assert_reads(tif, image, axes).metadata
    assert (metadata.rgb, metadata.alpha) == (False, ())


@pytest.mark.parametrize("axes", ["YX", "TZYX", "YYX", "ZCX", "1YX", ""])
def test_axes_that_do_not_fit(tif, axes):
    tifffile.imwrite(tif, noise((5, 10, 12)))
    assert_refused(tif, "`axes`", "5×10×12", "3 different letters", axes=axes)
