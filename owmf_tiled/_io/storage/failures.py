"""Telling damaged input, which is final, from trouble with the storage, which may pass."""

import gzip
from collections.abc import Iterator
from contextlib import contextmanager

from ..._errors import InputError
from ..._messages import printable
from .retries import is_storage_error


def damaged(location: str, cause: str) -> InputError:
    """The error for an input whose bytes are wrong."""
    return InputError(f"{location} is damaged: {cause}. Copy or export it again")


def truncated(location: str, what: str) -> InputError:
    """The error for a file that ends before `what` does."""
    return InputError(
        f"{location} is truncated or damaged: {what} lies past the end of the file. "
        "Copy or export it again"
    )


def changed(location: str) -> InputError:
    """The error for an input that is no longer what was opened."""
    return InputError(f"{location} was changed or removed after it was opened. Start again")


def brief(error: BaseException) -> str:
    """A library's error as part of one line. It may quote the file, so it is made printable."""
    return printable(" ".join(str(error).split())[:160] or type(error).__name__)


@contextmanager
def blaming(location: str, what: str) -> Iterator[None]:
    """Let only `InputError` and `OSError` out: parsers and codecs raise anything on bad bytes."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, gzip.BadGzipFile) or not is_storage_error(error):
            raise damaged(location, f"{what} is corrupt ({brief(error)})") from error
        if isinstance(error, OSError):
            raise
        raise OSError(f"{location}: {brief(error)}") from error
