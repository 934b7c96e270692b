"""A job's progress and messages on standard error."""

import time
from collections.abc import Iterator

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    SpinnerColumn,
    TaskID,
    TaskProgressColumn,
    TextColumn,
)
from rich.text import Text

from .._messages import printable
from .._noise.model import NoiseEstimate, PerChannel
from .._quantities import format_bytes, format_seconds, sized
from .listener import Listener
from .report import ImageReport, Report

_FIRST_LOG_SECONDS = 2.0
_LOG_SECONDS = 30.0
_IMAGES_SHOWN = 4


class Display(Listener):
    """A live bar on a terminal; in a log file, a line now and then."""

    def __init__(self, console: Console | None = None) -> None:
        self._console = console or Console(stderr=True)
        self._bar = Progress(
            SpinnerColumn(),
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TextColumn("{task.fields[pace]}", markup=False),
            console=self._console,
            transient=True,
            refresh_per_second=4,
            redirect_stdout=False,
        )
        self._live = self._console.is_interactive or self._console.is_jupyter
        self._step: TaskID | None = None
        self._began: tuple[float, int] | None = None
        self._log_at = 0.0

    def __enter__(self) -> "Display":
        if self._live:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._bar.stop()

    def say(self, text: str, label: str = "", style: str = "") -> None:
        """Print `text` as it is: it may come from a file, so it is never markup."""
        line = Text.assemble((label, style), printable(self.worded(text)))
        self._console.print(line, soft_wrap=True)

    def activity(self, text: str) -> None:
        if self._step is not None:
            self._bar.remove_task(self._step)
        self._step = self._bar.add_task(text, total=None, pace="")

    def note(self, text: str) -> None:
        self.say(text, "note: ", "cyan")

    def planned(self, report: Report) -> None:
        for label, text in _plan_lines(report):
            self.say(text, f"{label:<9}", "bold")

    def progress(self, done: int, total: int) -> None:
        now = time.monotonic()
        if self._began is None:
            self._began, self._log_at = (now, done), now + _FIRST_LOG_SECONDS
            self.activity("Filtering")
        assert self._step is not None
        seconds, pixels = now - self._began[0], done - self._began[1]
        pace = ""
        if pixels and seconds:
            left = format_seconds((total - done) * seconds / pixels)
            pace = f"{pixels / seconds / 1e6:.1f} Mpx/s, {left} left"
        self._bar.update(self._step, total=total, completed=done, pace=pace)
        if not self._live and pace and now >= self._log_at:
            self.say(f"{100 * done // total}%, {pace}", f"{'progress':<9}")
            self._log_at = now + _LOG_SECONDS

    def finished(self, report: Report) -> None:
        for label, text in _result_lines(report):
            self.say(text, f"{label:<9}", "bold")


def _plan_lines(report: Report) -> Iterator[tuple[str, str]]:
    yield "input", report.source
    for image in report.images[:_IMAGES_SHOWN]:
        key = f"{image.key}: " if image.key else ""
        nodata = "" if image.nodata is None else f", nodata {image.nodata}"
        shape = sized(image.shape, " x ")
        yield "image", f"{key}{shape}, axes {image.axes}, {image.dtype}{nodata}"
        yield "noise", _noise_line(image)
    if len(report.images) > _IMAGES_SHOWN:
        yield "", f"and {len(report.images) - _IMAGES_SHOWN} more images, each with its own noise"
    first = report.images[0]
    windows = f"{sum(image.windows for image in report.images):,} window(s)"
    tiles = f"tiles of {first.tile} with a halo of {first.halo}"
    yield "tiling", f"{windows} of {sized(first.window, ' x ')}, {tiles}"
    where = f" at {report.scheduler}" if report.scheduler else ""
    memory = f"up to {format_bytes(report.memory)} of memory{' a process' * bool(where)}"
    yield "running", f"{report.workers} worker(s){where}, {memory}"


def _noise_line(image: ImageReport) -> str:
    noise = image.noise
    line = (
        f"sigma {_figures(noise.sigma)}, impulse fraction {_figures(noise.impulse_fraction)}, "
        f"data range {_figures(noise.data_range)}"
    )
    if any(_each(noise.gain)):
        line += f", shot-noise gain {_figures(noise.gain)} at level {_figures(noise.level)}"
    line += "".join(f"; {trait}" for trait in _traits(noise))
    for group in noise.correlated:
        line += f"; channels {', '.join(map(str, group))} are alike"
    return line


def _traits(noise: NoiseEstimate) -> Iterator[str]:
    """What else the estimate found, in any channel."""
    profiles = noise.profiles
    if any(profile.spectra.covariance for profile in profiles):
        yield "correlated between neighbours"
    if any(profile.uneven for profile in profiles):
        yield "uneven, so measured around each pixel"
    if any(profile.mosaic for profile in profiles):
        yield "a colour mosaic, so each colour is filtered alone"
    for value in sorted({p.padding for p in profiles if p.padding is not None}):
        yield f"constant areas of {value:g} are left as they are"


def _each(value: PerChannel) -> tuple[float, ...]:
    return value if isinstance(value, tuple) else (value,)


def _figures(value: PerChannel) -> str:
    """In a form that the flags take back."""
    return ",".join(f"{x:.0f}" if 1e4 <= abs(x) < 1e9 else f"{x:.4g}" for x in _each(value))


def _result_lines(report: Report) -> Iterator[tuple[str, str]]:
    if report.preview is not None:
        yield "preview", report.preview
    if report.expected_seconds is not None and report.expected_bytes is not None:
        first = report.images[0]
        size = f"{format_bytes(report.expected_bytes)} before compression"
        yield "output", f"{first.output_dtype}, {first.levels} level(s), {size}"
        expected = format_seconds(report.expected_seconds)
        yield "time", f"about {expected}, or less if much is empty"
    elif report.target is not None:
        if report.impulse_map is not None:
            yield "impulses", report.impulse_map
        rate = (report.pixels - report.resumed_pixels) / max(report.seconds, 1e-3) / 1e6
        yield "wrote", f"{report.target} in {format_seconds(report.seconds)} ({rate:.1f} Mpx/s)"
