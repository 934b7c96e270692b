"""What earlier releases stored still serves."""

import hashlib
import json

import numpy as np
import pytest

import owmf_tiled as ot
from owmf_tiled._job.provenance import digest

from .helpers import NOISE, interrupt, stored


def pattern():
    y, x = np.indices((90, 150))
    scramble = (y * 150 + x) ** 2 * 7919 % 10007
    steps = 40 + (x // 20 + y // 30) % 4 * 50 + scramble % 23
    return np.where(scramble % 31 == 0, scramble % 256, steps).astype(np.uint8)


@pytest.mark.parametrize(
    ("options", "checksum"),
    [
        ({}, "7b95b65d5f61591d"),
        ({"preset": "fast"}, "52c38f15d3c8ea0b"),
        ({"preset": "paper"}, "f57a0652c1da5bab"),
        ({"preset": "paper", "patch_radius": 5}, "7db9c6158e315a2c"),
        ({"spots": "remove"}, "e4ad1b05a793e254"),
        ({"method": "owf"}, "6b3083445633e1df"),
        ({"method": "trilateral"}, "7b86c9a30e41e60d"),
    ],
)
def test_the_filters_make_the_bits_of_0_1_0(options, checksum):
    """Its unfinished jobs are resumed, so its tiles end up beside this version's."""
    noises = ot.NoiseEstimate(7.0, 0.03, 255.0, 0.3, 100.0), ot.NoiseEstimate(7, 0.3, 255, 0, 100)
    results = [ot.denoise(pattern(), noise=noise, dtype="f4", **options) for noise in noises]
    assert hashlib.sha256(np.array(results)).hexdigest()[:16] == checksum


def backdate(path, version):
    """Make a record what 0.1.0 wrote, which knew no correlated channels."""
    record = json.loads(path.read_text())
    record["identity"]["version"] = version
    for noise in (*record["noise"], record["identity"]["options"]["noise"]):
        if isinstance(noise, dict):
            del noise["correlated"]
    body = {key: value for key, value in record.items() if key not in ("format", "checksum")}
    path.write_text(json.dumps({"format": 1, "checksum": digest(body), **body}))


@pytest.mark.parametrize("name", ["a.zarr", "a.tif"])
@pytest.mark.parametrize("noise", ["auto", NOISE], ids=["estimated", "given"])
def test_a_job_begun_by_0_1_0_is_resumed(source, out, pixels, name, noise):
    interrupt(source, out / name, noise=noise)
    backdate(out / f"{name}.partial/job.json", "0.1.0")
    assert ot.denoise_file(source, out / name, noise=noise).resumed_pixels > 0
    np.testing.assert_array_equal(stored(out / name), ot.denoise(pixels, noise=noise))


def test_a_job_begun_by_an_unknown_version_is_refused(source, out):
    interrupt(source, out / "a.zarr")
    backdate(out / "a.zarr.partial/job.json", "9.0.0")
    with pytest.raises(ot.InputError, match=r"begun by version 9\.0\.0"):
        ot.denoise_file(source, out / "a.zarr")
