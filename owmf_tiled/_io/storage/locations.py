"""A location is a local path or an fsspec URL."""

import os
import re
from pathlib import Path

import fsspec
from fsspec.implementations.local import LocalFileSystem

from ..._errors import InputError

_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+::)*[A-Za-z][A-Za-z0-9+.-]+://")
# A path in an archive, as in zip://inner::outer.zip.
_INSIDE = re.compile(r"(zip|tar)://.*::")


def is_url(location: str) -> bool:
    """Whether `location` needs fsspec. Use `normalize` first, which makes ``file://`` a path."""
    return _URL.match(location) is not None


def normalize(location: str | os.PathLike[str]) -> str:
    """A URL, or a path that any working folder agrees on, without a trailing separator."""
    text = os.fspath(location).removeprefix("file://")
    if not text:
        raise InputError("the path is empty; name a file or a folder")
    if is_url(text):
        return text.rstrip("/")
    # Not `resolve`: the members of a multi-file image lie beside the link, not beside its target.
    return str(Path(os.path.expanduser(text)).absolute())  # noqa: PTH111 (Path raises on "~x.tif")


def filesystem(location: str) -> tuple[fsspec.AbstractFileSystem, str]:
    """The file system of `location`, and its path there."""
    if not is_url(location):
        return LocalFileSystem(), location
    try:
        # Cached listings would hide what other workers write or replace.
        return fsspec.core.url_to_fs(location, use_listings_cache=False)
    except ImportError as error:
        raise InputError(
            f"{location}: this kind of URL needs a package that is missing ({error}); "
            "pip install 'owmf-tiled[remote]' adds S3 and HTTP"
        ) from None
    except ValueError as error:
        raise InputError(f"{location}: not a URL that fsspec can open ({error})") from None


def join(location: str, *names: str) -> str:
    """`location` with `names` appended. Empty names are skipped."""
    parts = [name for name in names if name]
    if _INSIDE.match(location):
        protocol, _, rest = location.partition("://")
        inner, _, outer = rest.partition("::")
        return f"{protocol}://{'/'.join(filter(None, [inner, *parts]))}::{outer}"
    if is_url(location):
        return "/".join([location.rstrip("/"), *parts])
    return str(Path(location, *parts))


def parent(location: str) -> str:
    """The folder that holds `location`."""
    return location.rpartition("/")[0] if is_url(location) else str(Path(location).parent)


def basename(location: str) -> str:
    """The last part of `location`."""
    return location.rpartition("/")[2] if is_url(location) else Path(location).name
