"""The real command, killed at exact points and run again."""

import json
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import owmf_tiled as ot
from owmf_tiled._cli.main import main

from ..helpers import FLAGS, contents, names, noisy, stored, tiff


def saboteur(*words):
    command = [sys.executable, "-m", "tests.job.resume.saboteur", *map(str, words)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, cwd=Path(__file__).parents[3], **pipes)


@pytest.mark.parametrize(
    ("name", "number", "pattern", "status"),
    [
        ("a.zarr", "SIGKILL", r"rename .*output/0/c/0/7", -9),
        ("a.zarr", "SIGKILL", r"rename .*output/3/", -9),
        ("a.ome.tif", "SIGKILL", r"rename .*/a\.ome\.tif$", -9),
        ("a.tif", "SIGTERM", r"rename .*/a\.tif$", 143),
        ("a.zarr", "SIGINT", r"rename .*output/0/zarr\.json", 130),
    ],
    ids=["filtering", "pyramid", "finishing", "SIGTERM", "Ctrl-C"],
)
def test_same_files_as_an_unbroken_run(source, out, name, number, pattern, status):
    words = [str(source), str(out / name), "--workers", "2"]
    assert main(words) == 0
    unbroken = contents(out)
    shutil.rmtree(out)
    process = saboteur("strike", number, pattern, *words)
    _, messages = process.communicate()
    assert process.returncode == status, messages
    assert "Traceback" not in messages
    assert names(out) == [f"{name}.partial"]
    assert main(words) == 0
    assert contents(out) == unbroken


def visible(files, name):
    return {path: mark for path, mark in files.items() if path.split("/")[0] == name}


@pytest.mark.parametrize("overwrite", [False, True])
def test_every_kill_point_of_a_job_with_two_outputs(tmp_path, out, overwrite):
    source = tiff(tmp_path / "in.tif", noisy((6, 520)))
    outputs = ("a.tif", "map.zarr") if overwrite else ("a.zarr", "map.tif")
    words = [str(source), str(out / outputs[0]), "--impulse-map", str(out / outputs[1]), "-q"]
    if overwrite:
        assert main([*words, "--sigma", "1", "--levels", "1"]) == 0
        words.append("--overwrite")
    process = saboteur("sweep", out, *words, *FLAGS, "--workers", 1)
    printed, messages = process.communicate()
    assert process.returncode == 0, messages
    sweep = json.loads(printed)
    assert len(sweep["outcomes"]) > 40
    for killed, status, after in sweep["outcomes"]:
        for name in outputs:
            old, new = visible(sweep["start"], name), visible(sweep["unbroken"], name)
            assert visible(killed, name) in ({}, old, new)
            assert visible(after, name) == new
        if status == 0:
            assert after == sweep["unbroken"]
        else:
            # Only a job that had published all and dropped its record is refused, as finished.
            assert (status, overwrite) == (2, False), messages
            assert visible(killed, outputs[0])
            assert f"{outputs[0]}.partial/job.json" not in killed


@pytest.mark.parametrize(
    ("module", "name", "number"),
    [("execute.tasks", "filter_region", signal.SIGINT), ("run", "drive", signal.SIGTERM)],
    ids=["worker thread", "main thread"],
)
def test_a_signal_ends_the_job_within_a_call_that_never_returns(source, out, module, name, number):
    words = [str(source), str(out / "a.zarr"), *FLAGS]
    with saboteur("hang", f"owmf_tiled._job.{module}", name, *words, "--workers", 1) as process:
        try:
            assert process.stdout.readline() == "hanging\n"
            assert main(words) == 2  # The lock holds between processes.
            process.send_signal(number)
            assert process.wait(60) == 128 + number
        finally:
            process.kill()
        assert "run the same command to resume" in process.stderr.read()
    assert main(words) == 0


def test_the_lease_on_s3_dies_with_its_process(source, bucket):
    words = [str(source), f"{bucket}/a.zarr", *FLAGS]
    with saboteur("hang", "owmf_tiled._job.execute.tasks", "filter_region", *words) as process:
        try:
            assert process.stdout.readline().startswith("hanging")
            assert main(words) == 2
        finally:
            process.kill()
    assert main(words) == 0


@pytest.mark.parametrize("room", [100, 5_000, 30_000], ids=["record", "pixels", "finishing"])
def test_a_full_disk(source, out, pixels, room):
    """The limit on a file's size makes the system refuse writes as a full disk does."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    expected = ot.denoise(pixels)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(ot.JobError, match="make room"):
            ot.denoise_file(source, out / "a.tif")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not (out / "a.tif").exists()
    report = ot.denoise_file(source, out / "a.tif")
    assert report.resumed_pixels == (pixels.size if room == 30_000 else 0)
    np.testing.assert_array_equal(stored(out / "a.tif"), expected)
    assert names(out) == ["a.tif"]
