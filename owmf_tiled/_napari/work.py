"""What the panel does off the window's thread. Nothing here needs napari."""

import os
import shlex
import subprocess
import threading
import warnings
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np

from .._cli.parser import flag_of
from .._errors import JobError, NoiseWarning
from .._filters.denoise import denoise, estimate_noise
from .._job.listener import Listener
from .._job.report import Report
from .._job.request import make_request
from .._job.run import run_job
from .._noise.model import NoiseEstimate
from .._options import FilterOptions

LONGEST_SIDE = 1024
_MARGIN, _GRID = 224, 16
"""The widest halo, and the grid on which a crop gets the whole image's bits."""


@dataclass
class Previewer:
    """Filters parts of one image, whose noise it estimates once."""

    data: Any
    rgb: bool
    _noise: NoiseEstimate | None = None

    def filtered(
        self, plane: tuple[int, ...], spans: tuple[slice, ...], options: dict[str, Any]
    ) -> tuple[np.ndarray, np.ndarray, tuple[str, ...]]:
        """The result in two `spans` of a `plane`, what was removed, and the estimate's doubts."""
        channel_axis = -1 if self.rgb else None
        starts = [max(span.start - _MARGIN, 0) // _GRID * _GRID for span in spans]
        wide = [slice(at, span.stop + _MARGIN) for at, span in zip(starts, spans, strict=True)]
        inner = tuple(slice(s.start - at, s.stop - at) for at, s in zip(starts, spans, strict=True))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NoiseWarning)
            if self._noise is None:
                data = self.data if isinstance(self.data, np.ndarray) else da.asarray(self.data)
                self._noise = estimate_noise(data, channel_axis=channel_axis)
        pixels = np.asarray(self.data[(*plane, *wide)])
        result = denoise(pixels, noise=self._noise, channel_axis=channel_axis, **options)[inner]
        removed = pixels[inner].astype(np.float32) - result
        return result, removed.mean(-1) if self.rgb else removed, self._noise.warnings


def changed_options(values: dict[str, Any]) -> dict[str, Any]:
    """Those that differ from their defaults, and have an effect."""
    idle = ("preset", "strength") if values["impulses_only"] else ()
    idle += ("spots",) * (values["preset"] == "paper" and not idle)
    return {k: v for k, v in values.items() if v != getattr(FilterOptions, k) and k not in idle}


def command(source: str, target: str, options: dict[str, Any]) -> str:
    """The command line that runs the same job."""
    words = ["owmf-tiled", source, target]
    for name, value in options.items():
        words += [flag_of(name)] + [str(value)] * (value is not True)
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)(words)


class Watcher(Listener):
    """Runs a file job, keeps its state for the window to read, and stops it when told to."""

    def __init__(self) -> None:
        self.share, self.doing, self.remarks = 0.0, "", list[str]()
        self.cancelled = threading.Event()

    def run(self, source: Any, target: str, options: dict[str, Any]) -> Report:
        return run_job(make_request(source=source, target=target, **options), self)

    def activity(self, text: str) -> None:
        self.doing = text
        self._stop_if_cancelled()

    def note(self, text: str) -> None:
        self.remarks.append(text)

    def warn(self, text: str, category: type[Warning] = NoiseWarning) -> None:
        self.remarks.append(text)

    def progress(self, done: int, total: int) -> None:
        self.share, self.doing = done / total, "Filtering"
        self._stop_if_cancelled()

    def _stop_if_cancelled(self) -> None:
        if self.cancelled.is_set():
            raise JobError("Cancelled")
