"""Windows, memory and the order of tasks, on images far too large to filter here."""

import math
import random
import re
import threading
from collections import Counter

import numpy as np
import pytest
import zarr

import owmf_tiled as ot
from owmf_tiled._job.execute.backlog import Backlog
from owmf_tiled._job.execute.tasks import LevelPlan
from owmf_tiled._job.execute.threads import Threads
from owmf_tiled._job.execute.work import Work, drive
from owmf_tiled._job.job import Job
from owmf_tiled._job.plan import machine
from owmf_tiled._job.plan.budget import Resources, make_plan
from owmf_tiled._job.request import make_request
from owmf_tiled._job.resume.written import Written
from owmf_tiled._quantities import parse_bytes
from owmf_tiled._regions import Grid, whole

from ..helpers import NOISE


@pytest.fixture
def planned(tmp_path):
    """The image and plan for an empty Zarr array."""

    def plan(shape, chunks, threads=2, memory=8e9, **options):
        source = tmp_path / "in.zarr"
        zarr.create_array(source, shape=shape, chunks=chunks, dtype="uint16", overwrite=True)
        request = make_request(source=source, target=tmp_path / "a.zarr", noise=NOISE, **options)
        images = Job(request).all_images()
        return images[0], make_plan(images, Resources(threads, int(memory)), request)

    return plan


def test_memory_does_not_grow_with_the_image(planned):
    shapes = [(10_000, 10_000), (10**6, 10**6), (100_000, 128, 128), (500, 4096, 4096)]
    peaks = [planned(shape, (1, 512, 512)[-len(shape) :])[1].memory for shape in shapes]
    assert max(peaks) < 1e9
    assert max(peaks) < 1.25 * peaks[0]


@pytest.mark.parametrize("memory", [5e8, 7e8, 2e9, 3e10])
def test_the_plan_fits_the_memory(planned, memory):
    _, plan = planned((60_000, 60_000), (512, 512), threads=64, memory=memory)
    assert plan.memory <= memory
    assert (plan.threads == 64) if memory > 1e10 else (plan.threads >= 1)


def test_the_figure_in_a_refusal_is_enough(planned):
    with pytest.raises(ot.InputError, match="strip or chunk of 20000 x 20000") as refusal:
        planned((20_000, 20_000), (20_000, 20_000), memory=1e9)
    need = parse_bytes("memory", re.search(r"at least (\S+ \S+)", str(refusal.value))[1])
    assert planned((20_000, 20_000), (20_000, 20_000), memory=need)[1].memory <= need


def test_windows_span_strips_if_memory_allows(planned):
    assert planned((50_000, 50_000), (1, 50_000))[1].tilings[0].window[1] == 50_000
    assert planned((50_000, 50_000), (1, 50_000), memory=5e8)[1].tilings[0].window[1] < 50_000


def test_windows_cover_deep_chunks_and_bundle_small_planes(planned):
    assert planned((256, 4096, 4096), (32, 256, 256))[1].tilings[0].window[0] >= 32
    tiling = planned((100_000, 128, 128), (1, 128, 128))[1].tilings[0]
    assert min(tiling.window[0], tiling.batch[0]) >= 32


def test_one_shard_is_shared_among_workers(planned):
    image, plan = planned((512, 512), (512, 512), threads=4)
    assert len(Grid(whole(image.shape), plan.tilings[0].batch)) >= 4


@pytest.mark.parametrize("shape", [(9001, 7003), (30_000, 29_999), (3, 1025, 5000), (9000, 90, 90)])
def test_each_shard_is_written_once_and_after_what_it_needs(planned, tmp_path, shape):
    image, plan = planned(shape, (1, 512, 512)[-len(shape) :], levels=6, axes="ZYX"[-len(shape) :])
    progress = Written(str(tmp_path), "job", [image.levels])
    stages = [LevelPlan(image, plan.tilings[0], level, None, "", "") for level in range(6)]
    backlog, shards = Backlog([(stages, progress.images[0])]), progress.images[0]
    rng, running, written, filtered = random.Random(0), [], Counter(), 0
    while running := running + [task for _ in range(3) if (task := backlog.take())]:
        task = running.pop(rng.randrange(len(running)))
        assert not task.plan.level or shards[task.plan.level - 1].has(task.below)
        filtered += backlog.complete(task)
        for level, region in task.writes():
            written.update((level, str(shard)) for shard in Grid(region, image.levels[level].shard))
    every = {
        (number, str(shard))
        for number, level in enumerate(image.levels)
        for shard in Grid(whole(level.shape), level.shard)
    }
    assert set(written) == every
    assert set(written.values()) == {1}
    assert progress.complete
    assert filtered == math.prod(shape)


def test_the_record_of_a_terapixel_job_is_small(planned, tmp_path):
    image, _ = planned((10**6, 10**6), (1024, 1024))
    progress = Written(str(tmp_path), "job", [image.levels])
    rows = 200 * image.levels[0].shard[0]
    progress.images[0][0].add(np.s_[0:rows, 0 : 10**6])
    progress.save()
    assert (tmp_path / "job.done").stat().st_size < 2000
    assert Written(str(tmp_path), "job", [image.levels]).pixels_left == (10**6 - rows) * 10**6
    assert Written(str(tmp_path), "other job", [image.levels]).pixels_left == 10**12


def test_threads_share_one_task_and_open_no_more():
    together, opened, most = threading.Barrier(4, timeout=60), [], []

    class Task:
        def begin(self):
            opened.append(self)
            most.append(len(opened))
            return Work([together.wait] * 4, opened.pop)

    tasks, finished = iter([Task() for _ in range(20)]), []
    with Threads(workers=4, windows=1) as pool:
        drive(pool, lambda: next(tasks, None), lambda task, result: finished.append(task is result))
    assert finished == [True] * 20
    assert max(most) == 1


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/slurm/job/step",
            "sys/fs/cgroup/slurm/job/step/memory.max": "max",
            "sys/fs/cgroup/slurm/job/step/cpu.max": "max 100000",
            "sys/fs/cgroup/slurm/job/memory.max": "700000000",
            "sys/fs/cgroup/slurm/job/cpu.max": "250000 100000",
        },
        {
            "proc/self/cgroup": "4:memory:/docker/abc\n1:cpu,cpuacct:/docker/abc",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "700000000",
            "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "300000",
            "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000",
        },
    ],
    ids=["SLURM, v2", "Docker, v1"],
)
def test_control_groups_and_affinity_limit_the_defaults(tmp_path, monkeypatch, files):
    monkeypatch.setattr(machine.os, "sched_getaffinity", lambda _: range(6), raising=False)
    assert machine.usable_cores(tmp_path) == 6
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert (machine.usable_cores(tmp_path), machine.usable_memory(tmp_path)) == (3, 700_000_000)


@pytest.mark.parametrize(
    ("text", "size"),
    [("2GB", 2e9), ("1.5 GiB", 1.5 * 2**30), ("512m", 512e6), ("2e9", 2e9), (7, 7)],
)
def test_sizes(text, size):
    assert parse_bytes("memory", text) == size
