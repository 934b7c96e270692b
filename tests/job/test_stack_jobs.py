"""File jobs along a stack, on impulses alone, and with a map of bad pixels."""

import distributed
import numpy as np
import pytest
import tifffile

import owmf_tiled as ot
from owmf_tiled._cli.main import main

from .execute.test_cluster import ON_LOOPBACK
from .helpers import interrupt, names, noisy, provenance, stored, tiff

pytestmark = pytest.mark.filterwarnings("ignore::owmf_tiled.NoiseWarning")
STACK = noisy((9, 60, 560))
DEFECTS = np.zeros(STACK.shape[1:], np.uint8)
DEFECTS[31] = DEFECTS[:, 511:513] = 1


@pytest.fixture
def stack(tmp_path):
    return tiff(tmp_path / "in.tif", STACK, imagej=True, metadata={"axes": "ZYX"})


@pytest.fixture
def defects(tmp_path):
    return tiff(tmp_path / "bad.tif", DEFECTS)


@pytest.mark.parametrize("name", ["a.zarr", "a.tif"])
def test_a_stack_job_has_the_bits_of_denoise(stack, out, name):
    ot.denoise_file(stack, out / name, stack_axis="Z", tile=200)
    np.testing.assert_array_equal(stored(out / name), ot.denoise(STACK, stack_axis=0))


def test_on_a_cluster_workers_read_the_map(stack, defects, out):
    with distributed.LocalCluster(n_workers=1, **ON_LOOPBACK) as cluster, cluster.get_client():
        assert ot.denoise_file(stack, out / "a.zarr", stack_axis="Z", bad_pixels=defects).scheduler
    expected = ot.denoise(STACK, stack_axis=0, bad_pixels=DEFECTS)
    np.testing.assert_array_equal(stored(out / "a.zarr"), expected)
    assert "bad.tif" in str(provenance(out / "a.zarr"))


def test_a_stack_job_resumes(tmp_path, out):
    pixels = noisy((3, 30, 2100))
    source = tiff(tmp_path / "in.tif", pixels, imagej=True, metadata={"axes": "TYX"})
    interrupt(source, out / "a.zarr", writes=8, stack_axis="T")
    assert ot.denoise_file(source, out / "a.zarr", stack_axis="T").resumed_pixels > 0
    np.testing.assert_array_equal(stored(out / "a.zarr"), ot.denoise(pixels, stack_axis=0))


def test_tiles_of_another_map_are_not_reused(stack, defects, out):
    interrupt(stack, out / "a.zarr", bad_pixels=defects)
    tifffile.imwrite(defects, DEFECTS[::-1])
    with pytest.raises(ot.InputError, match="overwrite"):
        ot.denoise_file(stack, out / "a.zarr", bad_pixels=defects)


def test_the_map_is_never_overwritten(stack, defects):
    with pytest.raises(ot.InputError):
        ot.denoise_file(stack, defects, bad_pixels=defects, overwrite=True)
    np.testing.assert_array_equal(stored(defects), DEFECTS)


@pytest.mark.parametrize("flags", [[], ["--spots", "remove", "--stack-axis", "Z"]], ids=str)
def test_changed_pixels_lie_in_the_impulse_map(stack, defects, out, flags):
    words = [stack, out / "a.tif", "--impulses-only", "--bad-pixels", defects, *flags]
    assert main([*map(str, words), "--impulse-map", str(out / "map.tif")]) == 0
    changed, marked = stored(out / "a.tif") != STACK, stored(out / "map.tif") > 0
    assert changed.mean() > 0.02
    assert marked.mean() < 0.1
    assert marked[changed].all()


def test_preview_and_dry_run(stack, defects, out):
    words = [str(stack), "--stack-axis", "Z", "--bad-pixels", str(defects)]
    assert main([*words, "--preview", str(out / "look.png")]) == 0
    assert main([*words, str(out / "a.zarr"), "--dry-run"]) == 0
    assert names(out) == ["look.png"]


@pytest.mark.parametrize("alike", [True, False])
def test_alike_planes_are_pointed_out(tmp_path, out, capsys, alike):
    pixels = noisy((5, 200, 200))
    if not alike:
        pixels = np.array([np.roll(plane, 23 * n, 0) for n, plane in enumerate(pixels)])
    source = tiff(tmp_path / "in.tif", pixels, imagej=True, metadata={"axes": "TYX"})
    assert main([str(source), str(out / "a.zarr")]) == 0
    assert ("--stack-axis T" in capsys.readouterr().err) == alike


def test_an_axis_that_the_file_lacks_is_refused(stack, out):
    with pytest.raises(ot.InputError, match="stack_axis"):
        ot.denoise_file(stack, out / "a.zarr", stack_axis="T")
    assert names(out) == []
