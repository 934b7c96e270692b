"""What every output format offers to a job."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .source import Region


@dataclass(frozen=True, kw_only=True)
class OutputOptions:
    """How an output is laid out."""

    levels: int | None = None
    """Pyramid levels, full resolution included. None picks them from the size."""
    zarr_format: int = 3
    bare: bool = False
    """A plain Zarr array in the input's axis order, in place of OME-Zarr."""
    overwrite: bool = False


class Level(Protocol):
    """One resolution of one unfinished image, in the input's axis order.

    It pickles small, and any thread or worker may use it.
    """

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def unit(self) -> tuple[int, ...]:
        """The shape of a stored file. One task writes each, whole."""

    def write(self, region: Region, pixels: np.ndarray) -> None:
        """Store whole units. Each lands atomically, and may be written again."""

    def read(self, region: Region) -> np.ndarray:
        """Read back what was written."""


class Sink(Protocol):
    """An output that is built in a work folder and appears at its path only when whole.

    Making one checks the target and touches nothing.
    """

    @property
    def work(self) -> str:
        """The path or URL of the work folder. Names in it that start with ``job`` are the job's."""

    @property
    def images(self) -> tuple[tuple[Level, ...], ...]:
        """For each source, its levels. Each halves the Y and X of the one before, rounding up."""

    def create(self) -> None:
        """Lay out the work folder, keeping any pixels that are already in it."""

    def publish(self, provenance: list[dict[str, Any]]) -> None:
        """Add metadata and one provenance a source, and move the output into place.

        After a kill at any point, calling it again completes it. It leaves the job's own files,
        and the job removes the work folder.
        """
