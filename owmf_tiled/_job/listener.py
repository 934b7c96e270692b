"""The events that a running job reports, for a display to show."""

from .._errors import NoiseWarning, warn
from .._messages import Message
from .report import Report


class Listener:
    """Says nothing but warnings. Only `note` may be called from another thread."""

    def __enter__(self) -> "Listener":
        return self

    def __exit__(self, *_: object) -> None:
        """The job has ended, well or not."""

    def worded(self, text: str) -> str:
        """A note or warning as this listener's user should read it."""
        return Message.of(text)

    def activity(self, text: str) -> None:
        """The job is now at a step of unknown length."""

    def note(self, text: str) -> None:
        """Something that is good to know."""

    def warn(self, text: str, category: type[Warning] = NoiseWarning) -> None:
        """Something that must be known."""
        warn(text, category)

    def planned(self, report: Report) -> None:
        """The noise is estimated, and the plan made."""

    def progress(self, done: int, total: int) -> None:
        """So many pixels are filtered and written. The first call gives where the run began."""

    def files(self, done: float, total: int) -> None:
        """So many files of a batch are done."""

    def finished(self, report: Report) -> None:
        """The job has succeeded."""
