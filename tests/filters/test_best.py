"""The `best` preset: its gain, and channels filtered together."""

from dataclasses import replace
from functools import partial

import dask.array as da
import numpy as np
import pytest
import tifffile
from skimage import data

import owmf_tiled as ot

from ..job.helpers import provenance, stored
from ..scenes import as_uint8, beads, landscape, mixed, psnr

COLOUR = data.astronaut()[40:232, 140:332].astype(float)
NOISY_COLOUR = as_uint8(mixed(COLOUR, 20, 0.1))


@pytest.mark.filterwarnings("ignore::owmf_tiled.NoiseWarning")
@pytest.mark.parametrize("fraction", [0, 0.015, 0.08, 0.3, 0.5])
@pytest.mark.parametrize("sigma", [5, 20, 50])
def test_it_beats_balanced_at_any_noise(sigma, fraction):
    scene = data.camera()[100:292, 150:342].astype(float)
    image = as_uint8(mixed(scene, sigma, fraction))
    noise = ot.estimate_noise(image)
    best, balanced = (ot.denoise(image, noise=noise, preset=name) for name in ("best", "balanced"))
    assert psnr(best, scene) > psnr(balanced, scene)


@pytest.mark.parametrize("fraction", [0.002, 0.04, 0.3])
@pytest.mark.parametrize("outlier", [1e4, -3e38, np.nan])
def test_outliers_and_holes_leave_no_trace(outlier, fraction):
    image = np.random.default_rng(0).normal(1000, 5, (120, 120)).astype(np.float32)
    image[20::17, 20::19] = outlier
    image[:, :15] = np.nan
    result = ot.denoise(image, preset="best", sigma=5, impulse_fraction=fraction, data_range=255)
    assert np.array_equal(np.isnan(result), np.isnan(image))
    assert np.nanmax(np.abs(result - 1000)) < 10


@pytest.mark.parametrize("fraction", [0.001, 0.01, 0.2])
@pytest.mark.parametrize("height", [1e5, 3e38])
def test_a_very_bright_object_does_not_ring(height, fraction):
    image = np.random.default_rng(0).normal(100, 5, (2, 100, 100)).astype(np.float32)
    image[0, 45:55, 45:55] = height
    noise = ot.NoiseEstimate(5.0, fraction, 255.0, correlated=[[0, 1]])
    error = np.abs(ot.denoise(image, channel_axis=0, preset="best", noise=noise) - 100)
    error[0, 43:57, 43:57] = 0
    assert error.max() < np.abs(image[1] - 100).max()  # the noise that was there


def test_colour_channels_gain_from_each_other():
    noise = ot.estimate_noise(NOISY_COLOUR, channel_axis=-1)
    assert noise.correlated == ((0, 1, 2),)
    together = ot.denoise(NOISY_COLOUR, channel_axis=-1, preset="best")
    apart = ot.denoise(
        NOISY_COLOUR, channel_axis=-1, preset="best", noise=replace(noise, correlated=())
    )
    assert psnr(together, COLOUR) > psnr(apart, COLOUR) + 1


def test_a_much_clearer_channel_is_left_out_of_the_group():
    image = np.random.default_rng(0).normal(COLOUR, (2, 20, 20))
    assert ot.estimate_noise(image, channel_axis=-1).correlated == ((1, 2),)


def test_unrelated_channels_are_filtered_apart():
    shape = (192, 192)
    scenes = [500 * landscape(shape), beads(shape, 2, (200, 2000))[0], np.zeros(shape)]
    image = np.random.default_rng(0).poisson(100 + np.array(scenes)).astype(np.uint16)
    assert ot.estimate_noise(image, channel_axis=0).correlated == ()
    result = ot.denoise(image, channel_axis=0, preset="best")
    np.testing.assert_array_equal(result, [ot.denoise(plane, preset="best") for plane in image])


def test_an_object_in_one_of_several_alike_channels_stays_in_it():
    spots, places = beads((192, 192), 1.5, (1000, 3000))
    scene = np.array([3000 * landscape((192, 192))] * 2)
    scene[0] += spots
    noise = ot.NoiseEstimate(10.0, 0.001, 4000.0, correlated=[[0, 1]])
    image = np.random.default_rng(0).normal(scene, 10)
    error = ot.denoise(image, channel_axis=0, preset="best", noise=noise) - scene
    assert np.median(np.abs(error[0][places]) / spots[places]) < 0.02
    assert abs(np.mean(error[1][places])) < 0.002 * spots[places].mean()


def test_joint_channels_keep_their_bits_under_tiling():
    image = np.dstack([NOISY_COLOUR * [1, 3, 0.7], np.flipud(NOISY_COLOUR[..., 0])])
    image[:130, :120] = 7.3
    image[150:160, 20:60, 1] = np.nan
    noise = replace(ot.estimate_noise(image, channel_axis=2), correlated=[[0, 1, 2]])
    options = {"channel_axis": 2, "preset": "best", "noise": noise}
    tiled = ot.denoise(da.from_array(image, (60, 65, 1)), **options)
    assert tiled.compute().tobytes() == ot.denoise(image, **options).tobytes()


@pytest.mark.parametrize("name", ["a.zarr", "a.tif"])
def test_a_colour_file_gives_the_same_bits(tmp_path, name):
    tifffile.imwrite(tmp_path / "in.tif", np.dstack([NOISY_COLOUR, NOISY_COLOUR[..., 0]]))
    report = ot.denoise_file(tmp_path / "in.tif", tmp_path / name, preset="best", tile=64)
    assert report.noise.correlated == ((0, 1, 2),)  # not the alpha channel
    result = stored(tmp_path / name)
    if name == "a.zarr":
        assert ot.NoiseEstimate(**provenance(tmp_path / name)["noise"]) == report.noise
        result = np.moveaxis(result, 0, -1)
    expected = ot.denoise(NOISY_COLOUR, channel_axis=-1, preset="best")
    np.testing.assert_array_equal(result, np.dstack([expected, NOISY_COLOUR[..., 0]]))


@pytest.mark.parametrize("groups", [[0, 1], [[0, 1], [1, 2]], [[0, 3]], [[-1, 0]]])
def test_bad_groups_are_refused(groups):
    best = partial(ot.denoise, NOISY_COLOUR, channel_axis=-1, preset="best")
    with pytest.raises(ot.InputError, match=r"correlated|groups"):
        best(noise=ot.NoiseEstimate(10.0, 0.1, 255.0, correlated=groups))
