"""Writing outputs. `open_sink` picks the format by the target's ending."""

import os
from collections.abc import Sequence

import numpy as np

from .._errors import InputError
from .output.staging import work_folder
from .output.target import refuse_overlap, refuse_unwritable, resolve
from .sink import OutputOptions, Sink
from .source import Input, Source
from .storage.locations import normalize
from .tiff.write.sink import TiffSink
from .zarr.write.sink import BareZarrSink, OmeZarrSink


def open_sink(
    target: str | os.PathLike[str], input: Input, dtypes: Sequence[np.dtype], options: OutputOptions
) -> Sink:
    """Check that `input` can be written to `target`, with one dtype a source. Touch nothing."""
    given = normalize(target)
    location, ending = resolve(given), given.lower()
    dtypes = [np.dtype(dtype).newbyteorder("=") for dtype in dtypes]
    _check_dtypes(location, dtypes)
    for path in dict.fromkeys((given, location, work_folder(location))):
        refuse_overlap(path, input.paths)
    refuse_unwritable(location)
    if ending.endswith((".tif", ".tiff")):
        if options.bare:
            raise InputError("{}: `bare` is for Zarr; leave it out, or write a .zarr", location)
        source = _only_source(location, input, "a TIFF")
        ome = ending.endswith((".ome.tif", ".ome.tiff"))
        return TiffSink(location, source, dtypes[0], options, ome=ome)
    if options.bare:
        source = _only_source(location, input, "a bare array")
        return BareZarrSink(location, source, dtypes[0], options)
    if not ending.endswith(".zarr"):
        raise InputError(
            f"{location}: the ending picks the output's format; use .zarr, .tif or .ome.tif"
        )
    return OmeZarrSink(location, input, dtypes, options)


def _check_dtypes(location: str, dtypes: Sequence[np.dtype]) -> None:
    for dtype in dtypes:
        if dtype.kind not in "iuf" or dtype.itemsize > 8:
            raise InputError("{}: can't hold {} pixels; add `dtype='float64'`", location, dtype)


def _only_source(location: str, input: Input, output: str) -> Source:
    if len(input.sources) > 1:
        raise InputError(
            "{}: {} holds one image, and the input has {}; write OME-Zarr (.zarr), or "
            "pick one with `series`",
            location,
            output,
            len(input.sources),
        )
    return input.sources[0]
