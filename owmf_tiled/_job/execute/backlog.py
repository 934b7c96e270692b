"""The order of a job's windows: each as soon as what it needs is written, and none twice."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from ..resume.written import Units
from .tasks import Stage, WindowTask


@dataclass
class _Cursor:
    """A stage's place in its windows."""

    stage: Stage
    units: Sequence[Units]
    tasks: Iterator[WindowTask]
    next: WindowTask | None


class Backlog:
    """Hands out tasks lazily.

    There is no barrier between stages or images: pyramid windows go between the filtered ones,
    while their input is still in the system's cache, and the next image starts as soon as the
    ones before have nothing ready.
    """

    def __init__(self, images: Iterable[tuple[Sequence[Stage], Sequence[Units]]]) -> None:
        self._images = iter(images)
        self._cursors: list[_Cursor] = []
        self._running: dict[int, Sequence[Units]] = {}

    def take(self) -> WindowTask | None:
        """The next task that can run, if any."""
        while True:
            for cursor in list(self._cursors):
                if task := self._advance(cursor):
                    self._running[id(task)] = cursor.units
                    return task
            if (image := next(self._images, None)) is None:
                return None
            stages, units = image
            for stage in reversed(stages):
                tasks = _tasks(stage)
                self._cursors.append(_Cursor(stage, units, tasks, next(tasks)))

    def complete(self, task: WindowTask) -> int:
        """Note what `task` wrote. Return how many pixels are newly filtered."""
        units = self._running.pop(id(task))
        pixels = 0 if task.stage.level else units[0].pixels_left(task.region)
        for level, region in task.writes():
            units[level].add(region)
        return pixels

    def _advance(self, cursor: _Cursor) -> WindowTask | None:
        level = cursor.stage.level
        while cursor.next is not None and cursor.units[level].has(cursor.next.region):
            cursor.next = next(cursor.tasks, None)
        task = cursor.next
        if task is None:
            self._cursors = [other for other in self._cursors if other is not cursor]
        elif not level or cursor.units[level - 1].has(task.below):
            cursor.next = next(cursor.tasks, None)
            return task
        return None


def _tasks(stage: Stage) -> Iterator[WindowTask]:
    return (WindowTask(stage, region) for region in stage.windows)
