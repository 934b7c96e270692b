"""All that this package uses of zarr beyond its public interface."""

from collections.abc import Coroutine
from typing import Any, TypeVar

from zarr.core.sync import sync

T = TypeVar("T")


def wait_for(coroutine: Coroutine[Any, Any, T]) -> T:
    """Run `coroutine` on zarr's own event loop, to which a user's remote store is tied."""
    return sync(coroutine)
