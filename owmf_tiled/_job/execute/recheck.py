"""Finding the shards that a record calls written, and that a power cut or a person has taken."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice

from ..._regions import Grid, Region, whole
from ..resume.output import Output
from .tasks import CheckTask
from .work import Executor, drive

_SHARDS_A_TASK = 16


def recheck(outputs: Sequence[Output], executor: Executor) -> int:
    """Read every written shard, mark the bad ones as unwritten, and return their number."""
    levels = [
        (level, written, output.sink.target)
        for output in outputs
        if not output.is_moved
        for image in zip(output.sink.images, output.written.images, strict=True)
        for level, written in zip(*image, strict=True)
    ]

    def tasks() -> Iterator[CheckTask]:
        for number, (level, written, target) in enumerate(levels):
            shards = filter(written.has, Grid(whole(level.shape), level.shard))
            while some := tuple(islice(shards, _SHARDS_A_TASK)):
                yield CheckTask(number, level, some, target)

    count = 0

    def done(task: CheckTask, lost: list[Region]) -> None:
        nonlocal count
        count += len(lost)
        for shard in lost:
            levels[task.number][1].remove(shard)

    drive(executor, partial(next, tasks(), None), done)
    return count
