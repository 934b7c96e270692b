from fractions import Fraction

import numpy as np
import pytest

from owmf_tiled._io.output import pyramid
from owmf_tiled._io.output.pyramid import halve

from ..writing import noise, source_of

INTEGERS = [f"{kind}{size}" for kind in "ui" for size in (1, 2, 4, 8)]


def halved(pixels, axes="YX", **metadata):
    return halve(pixels, source_of(pixels, axes, **metadata))


@pytest.mark.parametrize("dtype", INTEGERS)
@pytest.mark.parametrize("share_missing", [0, 0.4])
def test_integers_get_the_exact_mean_of_valid_pixels(dtype, share_missing):
    pixels = noise((31, 33), dtype)
    pixels[:2, :2], pixels[2:4, :2] = np.iinfo(dtype).max, np.iinfo(dtype).min
    mask = np.random.default_rng(1).random(pixels.shape) < share_missing
    result = halved(np.ma.masked_array(pixels, mask))
    assert (result.shape, result.dtype) == ((16, 17), dtype)
    for y, x in np.ndindex(result.shape):
        block = np.s_[2 * y : 2 * y + 2, 2 * x : 2 * x + 2]
        valid = pixels[block][~mask[block]].tolist()
        assert result.mask[y, x] == (not valid)
        if valid:
            assert int(result[y, x]) == round(Fraction(sum(valid), len(valid)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dtype", ["f2", "f4", "f8"])
def test_floats_leave_out_what_is_missing_and_never_overflow(dtype):
    top, nan, inf = np.finfo(dtype).max, np.nan, np.inf
    pixels = np.array(
        [
            [1, nan, nan, nan, -9, -9, top, top, inf, 2],
            [2, -9, nan, nan, -9, -9, top, top, -inf, 5],
        ],
        dtype,
    )
    np.testing.assert_array_equal(halved(pixels, nodata=-9), [[1.5, nan, -9, top, 3.5]])


def test_nodata_is_compared_as_the_pixels_hold_it():
    pixels = np.array([[-3.4e38, 1], [3, -3.4e38]], "f4")
    assert halved(pixels, nodata=-3.4e38) == 2
    assert halved(np.array([[241, 3]], "u1"), nodata=-9999) == 122


@pytest.mark.parametrize("dtype", ["i2", "f4"])
def test_a_valid_block_never_becomes_nodata(dtype):
    result = halved(np.array([[-1, 1], [1, -1]], dtype), nodata=0)
    assert 0 < result[0, 0] <= 1


@pytest.mark.parametrize(("dtype", "nodata"), [("u1", 255), ("f4", float(np.finfo("f4").max))])
@pytest.mark.filterwarnings("error")
def test_nodata_at_the_top_of_the_range(dtype, nodata):
    pixels = np.array([[nodata, nodata, nodata, 4]], dtype)
    assert halved(pixels, nodata=nodata).tolist() == [[nodata, 4]]


@pytest.mark.parametrize("dtype", ["u1", "f4", "f8"])
def test_tiling_and_axis_order_do_not_change_the_bits(dtype, monkeypatch):
    pixels = noise((3, 45, 37), dtype)
    pixels[:, 3:9, 2:7] = 7
    expected = halved(pixels, "CYX", nodata=7)
    monkeypatch.setattr(pyramid, "_BAND_PIXELS", 200)
    parts = [
        [halved(pixels[:, y : y + 16, x : x + 10], "CYX", nodata=7) for x in range(0, 37, 10)]
        for y in range(0, 45, 16)
    ]
    assert np.block(parts).tobytes() == expected.tobytes()
    turned = halved(pixels.transpose(2, 1, 0), "XYS", nodata=7)
    assert turned.transpose(2, 1, 0).tobytes() == expected.tobytes()
