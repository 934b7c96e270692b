"""FITS in and out, against astropy."""

import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import owmf_tiled as ot

from ..job.helpers import NOISE, interrupt, noisy, stored

PIXELS = noisy((70, 600))


def checked(path):
    """Its HDUs, which must be standard and match their checksums."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        hdus = fits.open(path, checksum=True, lazy_load_hdus=False, memmap=False)
        hdus.verify("exception")
    return hdus


def same(result, source):
    expected = ot.denoise(source, noise=NOISE)
    assert result.dtype.newbyteorder("=") == expected.dtype.newbyteorder("=")
    np.testing.assert_array_equal(result, expected)


@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"])
def test_every_type_comes_back(dtype):
    cube = noisy((3, 30, 50)).astype(int) // 2 - 50 * (dtype[0] != "u")
    fits.writeto("in.fits", cube.astype(dtype), fits.Header({"OBJECT": "M 13"}), checksum=True)
    ot.denoise_file("in.fits", "out.fits", noise=NOISE)
    with checked("out.fits") as hdus:
        same(hdus[0].data, cube.astype(dtype))
        assert hdus[0].header["OBJECT"] == "M 13"
        assert "owmf-tiled" in str(hdus[0].header["HISTORY"])
        assert {"CHECKSUM", "DATASUM"} <= set(hdus[0].header)


@pytest.mark.parametrize("cards", [{"BSCALE": 0.7, "BZERO": 3.5}, {"BLANK": 120}])
def test_scaled_and_blank_integers_are_floats_as_in_astropy(cards):
    hdu = fits.PrimaryHDU(PIXELS.astype("i2"))
    hdu.header.update(cards)
    hdu.writeto("in.fits")
    ot.denoise_file("in.fits", "out.fits", noise=NOISE)
    with checked("out.fits") as hdus:
        same(hdus[0].data, fits.getdata("in.fits"))


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        ("u1", {}),
        ("u2", {}),
        ("i4", {"tile_shape": (1, 32, 32)}),
        ("f4", {}),
        ("f8", {"compression_type": "GZIP_1", "quantize_level": 0}),
    ],
)
def test_compressed_images_stay_so_without_loss(dtype, options):
    cube = np.array([PIXELS, PIXELS[::-1]], dtype)
    if dtype[0] == "f":
        cube[0, 5, 7] = np.nan
    fits.CompImageHDU(cube, name="SCI", **options).writeto("in.fits", checksum=True)
    ot.denoise_file("in.fits", "out.fits", noise=NOISE, workers=3, tile=100)
    with checked("out.fits") as hdus:
        assert (type(hdus[1]), hdus[1].name) == (fits.CompImageHDU, "SCI")
        same(hdus[1].data, fits.getdata("in.fits"))


@pytest.fixture
def mosaic():
    table = fits.BinTableHDU.from_columns([fits.Column("t", "E", array=[1, 2])], name="TIMES")
    hdus = [fits.PrimaryHDU(header=fits.Header({"TELESCOP": "Gemini"}))]
    for version, pixels in enumerate((PIXELS, PIXELS.T), 1):
        wcs = fits.Header({"CRVAL1": 10.5 * version, "BUNIT": "adu"})
        hdus += [fits.ImageHDU(pixels, wcs, name, ver=version) for name in ("SCI", "VAR", "DQ")]
    fits.HDUList([*hdus, table]).writeto("in.fits", checksum=True)
    return "in.fits"


def test_every_science_image_is_filtered_and_the_rest_copied(mosaic):
    report = ot.denoise_file(mosaic, "out.fits", noise=NOISE, impulse_map="map.fits")
    assert [image.key for image in report.images] == ["1", "4"]
    with checked("out.fits") as ours, fits.open(mosaic) as theirs, checked("map.fits") as flags:
        for new, old in zip(ours, theirs, strict=True):
            if old.name == "SCI":
                same(new.data, old.data)
                assert new.header["CRVAL1"] == old.header["CRVAL1"]
            else:
                assert fits.HDUDiff(new, old).identical
        assert [hdu.shape for hdu in flags] == [PIXELS.shape, PIXELS.T.shape]


def test_other_formats_take_one_image_and_say_so(mosaic):
    with pytest.warns(UserWarning, match="`series` picks another"):
        report = ot.denoise_file(mosaic, "a.zarr", noise=NOISE)
    assert "WCS" in report.notes[-1]
    same(stored("a.zarr"), PIXELS)
    ot.denoise_file(mosaic, "b.tif", noise=NOISE, series="SCI,2")
    same(stored("b.tif"), PIXELS.T)


def test_a_job_resumes_and_its_output_gives_its_noise():
    fits.writeto("in.fits", wide := noisy((20, 4000)))
    interrupt("in.fits", "out.fits", writes=1, tile=512, memory="420MB")
    report = ot.denoise_file("in.fits", "out.fits")
    assert report.resumed_pixels
    np.testing.assert_array_equal(fits.getdata("out.fits"), ot.denoise(wide))
    assert ot.denoise_file("in.fits", dry_run=True, noise="out.fits").noise == report.noise


@pytest.mark.parametrize("cut", [100, 2880 + 50, 2880 * 20, -3000])
def test_a_truncated_file_is_refused(mosaic, cut):
    Path(mosaic).write_bytes(Path(mosaic).read_bytes()[:cut])
    with pytest.raises(ot.InputError, match="damaged"):
        ot.denoise_file(mosaic, "out.fits")


def test_data_that_fails_its_checksum_is_refused(mosaic):
    content = bytearray(Path(mosaic).read_bytes())
    content[2880 * 3] ^= 1
    Path(mosaic).write_bytes(content)
    with pytest.raises(ot.InputError, match="DATASUM"):
        ot.denoise_file(mosaic, "out.fits")


def test_a_missing_library_gets_its_install_command(mosaic, monkeypatch):
    monkeypatch.setitem(sys.modules, "astropy.io.fits", None)
    with pytest.raises(ot.InputError, match=r'pip install "owmf-tiled\[fits\]"'):
        ot.denoise_file(mosaic, "out.zarr")


def test_odd_cards_stay_byte_for_byte_and_a_stale_checksum_is_pointed_out():
    fits.writeto("in.fits", PIXELS, fits.Header({"A": "tab", "B": "Muller"}), checksum=True)
    content = Path("in.fits").read_bytes().replace(b"'tab", b"'t\tb").replace(b"Mull", b"M\xfcll")
    Path("in.fits").write_bytes(content)
    with pytest.warns(UserWarning, match="doesn't match its CHECKSUM"):
        ot.denoise_file("in.fits", "out.fits", noise=NOISE)
    assert all(odd in Path("out.fits").read_bytes() for odd in (b"'t\tb", b"M\xfcller"))


@pytest.mark.parametrize(
    ("primary", "names", "taken"),
    [
        (PIXELS, ["BADPIX", "LAMBDA", "MYSTERY", "CCD2"], ["0", "4"]),
        (None, ["N12", "FLAT", "S3"], ["1", "3"]),
        (None, ["SCI", "SKYFIT", "SCI_B", "SCI_ERR"], ["1", "3"]),
    ],
)
def test_which_images_are_science(primary, names, taken):
    extensions = [fits.ImageHDU(PIXELS, name=name) for name in names]
    fits.HDUList([fits.PrimaryHDU(primary), *extensions]).writeto("in.fits")
    assert [
        image.key for image in ot.denoise_file("in.fits", dry_run=True, noise=NOISE).images
    ] == taken
