"""What earlier releases stored still serves."""

import hashlib
import io
import json
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest

import owmf_tiled as ot
from owmf_tiled._job.provenance import digest

from ..helpers import NOISE, interrupt, provenance, stored

RELEASE, COMMIT = "0.2.0", "09e3fd5"


def pattern():
    y, x = np.indices((90, 150))
    scramble = (y * 150 + x) ** 2 * 7919 % 10007
    steps = 40 + (x // 20 + y // 30) % 4 * 50 + scramble % 23
    return np.where(scramble % 31 == 0, scramble % 256, steps).astype(np.uint8)


@pytest.mark.parametrize(
    ("options", "checksum"),
    [
        ({"preset": "paper"}, "f57a0652c1da5bab"),
        ({"preset": "paper", "patch_radius": 5}, "7db9c6158e315a2c"),
        ({"method": "owf"}, "6b3083445633e1df"),
        ({"method": "trilateral"}, "7b86c9a30e41e60d"),
    ],
)
def test_the_papers_filters_keep_their_bits(options, checksum):
    noises = ot.NoiseEstimate(7.0, 0.03, 255.0, 0.3, 100.0), ot.NoiseEstimate(7, 0.3, 255, 0, 100)
    results = [ot.denoise(pattern(), noise=noise, dtype="f4", **options) for noise in noises]
    assert hashlib.sha256(np.array(results)).hexdigest()[:16] == checksum


@pytest.fixture(scope="session")
def in_release(tmp_path_factory):
    """Runs a program with the released code, and that release's test helpers."""
    command = ["git", "archive", COMMIT, "owmf_tiled", "tests"]
    archive = subprocess.run(command, cwd=Path(__file__).parents[3], capture_output=True)
    if archive.returncode:
        pytest.skip("the git history is needed")
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")

    def run(program):
        start = "import numpy as np, owmf_tiled as ot; from tests.job.helpers import *\n"
        check = f"assert ot.__version__ == {RELEASE!r}\n"
        environment = os.environ | {"PYTHONPATH": str(folder)}
        command = [sys.executable, "-c", start + check + program]
        subprocess.run(command, cwd=folder, env=environment, check=True)

    return run


def test_jobs_that_the_release_began_are_finished(in_release, source, out, pixels):
    """In one test, since the release has to compile its kernels."""
    jobs = {
        "paper.zarr": "preset='paper'",
        "paper.tif": "preset='paper', noise=NOISE",
        "default.zarr": "",
        "default.tif": "noise=NOISE",
        "passed.zarr": "preset='fast', noise=ot.estimate_noise(pixels)",
    }
    program = f"pixels = stored({str(source)!r})\n"
    for name, options in jobs.items():
        program += f"interrupt({str(source)!r}, {str(out / name)!r}, **dict({options}))\n"
    program += f"np.save({str(out / 'blind')!r}, ot.denoise(pixels, preset='paper', dtype='f4'))"
    in_release(program)
    blind = ot.denoise(pixels, preset="paper", dtype="f4")
    assert blind.tobytes() == np.load(out / "blind.npy").tobytes()
    for name, text in jobs.items():
        options = eval(f"dict({text})", {"ot": ot, "NOISE": NOISE, "pixels": pixels})
        report = ot.denoise_file(source, out / name, **options)
        redone = [note for note in report.notes if f"begun by version {RELEASE}" in note]
        same_filter = name.startswith("paper")
        assert (report.resumed_pixels > 0, len(redone)) == (same_filter, not same_filter)
        np.testing.assert_array_equal(stored(out / name), ot.denoise(pixels, **options))
        assert not (out / f"{name}.partial").exists()
    assert provenance(out / "default.zarr")["version"] == ot.__version__


def backdate(path, version):
    """Make a record what 0.1.0 wrote, which lacks what was added since."""
    record = json.loads(path.read_text())
    record["identity"]["version"] = version
    del record["identity"]["options"]["strength"]
    for noise in (*record["noise"], record["identity"]["options"]["noise"]):
        if isinstance(noise, dict):
            for name in ("correlated", "floor", "skew", "profiles"):
                del noise[name]
    body = {key: value for key, value in record.items() if key not in ("format", "checksum")}
    path.write_text(json.dumps({"format": 1, "checksum": digest(body), **body}))


@pytest.mark.parametrize("noise", ["auto", NOISE], ids=["estimated", "given"])
def test_what_a_record_lacks_has_its_default(source, out, pixels, noise):
    options = {"noise": noise, "preset": "paper"}
    interrupt(source, out / "a.zarr", **options)
    backdate(out / "a.zarr.partial/job.json", "0.1.0")
    with pytest.raises(ot.InputError, match=r"`strength` was 1\.0 and is now 2\.0"):
        ot.denoise_file(source, out / "a.zarr", strength=2, **options)
    assert ot.denoise_file(source, out / "a.zarr", **options).resumed_pixels > 0
    np.testing.assert_array_equal(stored(out / "a.zarr"), ot.denoise(pixels, **options))


def test_a_job_begun_by_an_unknown_version_is_refused(source, out):
    interrupt(source, out / "a.zarr")
    backdate(out / "a.zarr.partial/job.json", "9.0.0")
    with pytest.raises(ot.InputError, match=r"begun by version 9\.0\.0"):
        ot.denoise_file(source, out / "a.zarr")
