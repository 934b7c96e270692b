"""What every input format is turned into: a reader of pixels, and their metadata."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from .._regions import Region, Stored


class Reader(Protocol):
    """Pixels on storage. It pickles small, opens files once a process, and is thread-safe.

    If its format leaves out empty areas, it may also have ``stored()``, to list the others.
    """

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype:
        """In native byte order."""

    @property
    def chunks(self) -> tuple[int, ...]:
        """The block that is decoded whole to read any pixel in it; 1 where nothing is decoded."""

    def read(self, region: Region) -> np.ndarray:
        """The pixels of `region`, as a masked array if the file has a validity mask.

        Damage raises `InputError`; trouble with the storage, which may pass, raises `OSError`.
        """

    def fingerprint(self) -> dict[str, Any]:
        """Plain JSON that is cheap to take and changes when the stored pixels do."""


@dataclass(frozen=True, kw_only=True)
class Metadata:
    """What carries over from an input to its output. Dictionaries are keyed by axis letter."""

    name: str | None = None
    scale: dict[str, float] = field(default_factory=dict)
    translation: dict[str, float] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    """OME-Zarr's names, such as ``micrometer`` and ``second``."""
    channel_names: tuple[str, ...] = ()
    channel_colors: tuple[str | None, ...] = ()
    """``RRGGBB``."""
    rgb: bool = False
    """Whether the first three channels are red, green and blue."""
    alpha: tuple[int, ...] = ()
    """The channels that pass through unfiltered."""
    nodata: float | None = None
    masked: bool = False
    """Whether the file has a validity mask, so that reads give masked arrays."""
    tiff_tags: dict[int, Any] = field(default_factory=dict)
    """By code: georeference, orientation, and how intensities are shown.

    Each value is an int, a str or a flat tuple of numbers.
    """
    attributes: dict[str, Any] = field(default_factory=dict)
    """A Zarr input's own attributes, such as ``omero``, without the ``ome`` wrapper."""
    dimension_names: tuple[str, ...] = ()
    """The input's own names for its axes, where it has them."""


@dataclass(frozen=True, kw_only=True)
class Source:
    """One image of an input."""

    reader: Reader
    axes: str
    """A distinct letter an axis: Y, X, at most one of C and S, and T, Z or others for stacks."""
    metadata: Metadata
    key: str = ""
    """Its group inside a plate or a bioformats2raw root."""
    location: str | None = None
    """The path or URL of its OME-Zarr group, where labels and tables lie."""

    @property
    def channel_axis(self) -> int | None:
        """The position of C or S."""
        return next((i for i, axis in enumerate(self.axes) if axis in "CS"), None)

    @property
    def plane_axes(self) -> tuple[int, int]:
        """The positions of Y and X."""
        return self.axes.index("Y"), self.axes.index("X")

    @property
    def stack_axes(self) -> tuple[int, ...]:
        """The positions of all other axes."""
        return tuple(i for i, axis in enumerate(self.axes) if axis not in "CSYX")


@dataclass(frozen=True, kw_only=True)
class Input:
    """All that a path or URL gives to a job."""

    sources: tuple[Source, ...]
    paths: tuple[str, ...]
    """Every file, folder or store that is read, and so must never be written."""
    container: str | None = None
    """The path or URL of the plate or bioformats2raw root whose layout the output keeps."""
    notes: tuple[str, ...] = ()
    """What the user must be told, such as which series was taken and which were left."""


def stored_in(reader: Any) -> Stored | None:
    """None unless the reader's format leaves out chunks."""
    return reader.stored() if hasattr(reader, "stored") else None
