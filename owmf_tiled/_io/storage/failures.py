"""Telling damaged input, which is final, from trouble with the storage, which may pass."""

import gzip
from collections.abc import Iterator
from contextlib import contextmanager

from ..._errors import InputError

# Their errors of connection and permission don't derive from OSError.
_NETWORK = {"aiobotocore", "aiohttp", "azure", "botocore", "fsspec", "gcsfs", "google", "s3fs"}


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
    text = " ".join(str(error).split())[:160] or type(error).__name__
    return "".join(char if char.isprintable() else "?" for char in text)


@contextmanager
def blaming(location: str, what: str) -> Iterator[None]:
    """Let only `InputError` and `OSError` out: parsers and codecs raise anything on bad bytes."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and not isinstance(error, gzip.BadGzipFile):
            raise
        if type(error).__module__.partition(".")[0] in _NETWORK:
            raise OSError(f"{location}: {brief(error)}") from error
        raise damaged(location, f"{what} is corrupt ({brief(error)})") from error
