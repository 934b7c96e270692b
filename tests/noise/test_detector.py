"""Warnings about the detector, and about an estimate that was made for another image."""

import warnings

import dask.array as da
import numpy as np
import pytest
import tifffile
from scipy import ndimage

import owmf_tiled as ot

from ..scenes import landscape, mixed

SHAPE = (128, 128)
SCENE = 2000 + 3000 * landscape(SHAPE)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def said(image, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ot.denoise(image, preset="fast", **options)
    return " ".join(str(warning.message) for warning in caught)


def test_a_pattern_that_planes_share_is_pointed_out(rng):
    raw = rng.poisson(SCENE * rng.normal(1, 0.02, SHAPE), (12, *SHAPE))
    assert "flat field first" in said(raw)
    assert "flat field" not in said(raw, impulses_only=True)


def test_a_scene_that_stands_still_is_no_pattern(rng):
    texture = 1500 * ndimage.gaussian_filter(rng.normal(size=SHAPE), 0.7)
    assert "pattern" not in said(rng.poisson(SCENE + texture, (12, *SHAPE)))


@pytest.mark.parametrize("flats", ["data_white", "image_key", None])
def test_a_file_with_flat_fields_is_pointed_out(tmp_path, rng, flats):
    h5py = pytest.importorskip("h5py")
    stack = rng.poisson(SCENE, (4, *SHAPE)).astype("u2")
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file["exchange/data"] = stack
        if flats:
            file[f"exchange/{flats}"] = stack[:2] if flats == "data_white" else [1, 0, 0, 0]
    for name, only in (("a.zarr", False), ("b.zarr", True)):
        report = ot.denoise_file(tmp_path / "in.h5", tmp_path / name, impulses_only=only)
        assert ("holds flat fields" in " ".join(report.warnings)) == bool(flats and not only)


@pytest.mark.parametrize(("column", "value"), [(40, 0), (40, 9000), (1, 0), (63, 0), (64, 9000)])
def test_a_dead_or_hot_column_is_pointed_out(rng, column, value):
    image, bad = rng.poisson(SCENE), np.zeros(SHAPE, bool)
    image[:, column], bad[:, column] = value, True
    assert "bad_pixels" in said(image)
    assert said(image, bad_pixels=bad) == ""


def test_a_line_that_the_optics_have_spread_is_no_bad_column(rng):
    line = 3000 * np.exp(-((np.arange(128) - 40) ** 2) / (2 * 0.7**2))
    assert "bad_pixels" not in said(rng.poisson(SCENE + line))


@pytest.mark.parametrize(
    "cell", ["GGRGGB GGBGGR BRGRBG GGBGGR GGRGGB RBGBRG", "RRGG RRGG GGBB GGBB"]
)
def test_a_mosaic_with_larger_cells_is_pointed_out(rng, cell):
    levels = [[{"R": 1150, "G": 1000, "B": 800}[c] for c in row] for row in cell.split()]
    image = rng.normal(np.tile(levels, (32, 32)), 40)
    assert f"cells of {len(levels)}×{len(levels)}" in said(image)


@pytest.mark.parametrize(("sigma", "fraction"), [(2, 0), (50, 0), (10, 0.3)])
def test_an_estimate_for_another_noise_is_pointed_out(sigma, fraction):
    scene = 50 + 150 * landscape(SHAPE)
    noise = ot.estimate_noise(mixed(scene, 10, 0))
    other = mixed(scene, sigma, fraction, seed=1)
    assert "the given estimate has" in said(other, noise=noise)
    assert said(mixed(scene, 11, 0, seed=1), noise=noise) == ""
    # A lazy image is not read until its result is.
    assert said(da.from_array(other), noise=noise) == ""


def test_that_warning_is_not_handed_on(tmp_path, rng):
    for name, scale in (("a", 1), ("b", 0.01)):
        tifffile.imwrite(tmp_path / f"{name}.tif", (scale * rng.normal(SCENE, 50)).astype("f4"))

    def run(source, target, **options):
        paths = tmp_path / f"{source}.tif", tmp_path / f"{target}.tif"
        return ot.denoise_file(*paths, preset="fast", **options).warnings

    assert run("a", "a1") == ()
    assert "the given estimate has" in run("b", "b1", noise=tmp_path / "a1.tif")[0]
    assert run("a", "a2", noise=tmp_path / "b1.tif") == ()
