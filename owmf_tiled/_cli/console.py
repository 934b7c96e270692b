"""The command's display: it names flags, and prints libraries' messages safely."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console

from .._errors import NoiseWarning
from .._job.display import Display
from .parser import with_flags


class CommandDisplay(Display):
    """Warnings are printed, even when all else is quiet."""

    def __init__(self, *, quiet: bool) -> None:
        console = Console(quiet=True, force_interactive=False) if quiet else Console(stderr=True)
        super().__init__(with_flags, console)
        self._alerts = Display(with_flags, None if quiet else console)

    def warn(self, text: str, category: type[Warning] = NoiseWarning) -> None:
        self._alerts.say(text, "warning: ", "yellow")

    @contextmanager
    def showing_library_messages(self) -> Iterator[None]:
        """Libraries' warnings and logs quote files too, so they take the same way out."""
        fallback, logging.lastResort = logging.lastResort, _Relay(self)
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: self.warn(str(message))
                yield
        finally:
            logging.lastResort = fallback


class _Relay(logging.Handler):
    def __init__(self, display: CommandDisplay) -> None:
        super().__init__(logging.WARNING)
        self._display = display

    def emit(self, record: logging.LogRecord) -> None:
        self._display.warn(record.getMessage())
