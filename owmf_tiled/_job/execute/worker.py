"""What runs on a cluster's workers."""

import pickle
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from ..._errors import InputError, JobError
from ..._io.source import Reader
from ..provenance import digest
from ..resume.lock import Claim
from .allocator import reusing_freed_memory
from .work import run_whole


@dataclass(frozen=True)
class Survey:
    """What a worker must see just as the client does."""

    input: str
    reader: Reader
    fingerprint: str
    claims: tuple[Claim, ...]


@lru_cache(maxsize=8)
def unfitness(pickled: bytes) -> str | None:
    """Why this process can't do the job of a pickled `Survey`, if it can't."""
    survey: Survey = pickle.loads(pickled)
    remedy = "keep input and output on storage that all workers share, under the same paths"
    try:
        if digest(survey.reader.fingerprint()) != survey.fingerprint:
            return f"doesn't see the same input at {survey.input}; {remedy}"
    except (InputError, OSError) as error:
        return f"doesn't see the input {survey.input} ({error}); {remedy}"
    for claim in survey.claims:
        try:
            if not claim.holds():
                return f"doesn't see the output's work folder {claim.work}; {remedy}"
        except (InputError, JobError) as error:
            return f"doesn't see the output ({error})"
    return None


def attempt(pickled: bytes) -> tuple[Exception | None, Any]:
    """Run a pickled task. An expected failure is returned, or Dask would log its traceback."""
    try:
        with reusing_freed_memory():
            return None, run_whole(pickle.loads(pickled))
    except (InputError, JobError) as error:
        return error, None


def entry_points(
    version: str,
) -> tuple[Callable[[bytes, bytes], bytes], Callable[[bytes], Awaitable[str | None]]]:
    """The functions that run a task on a worker, and that inspect a worker.

    Being nested, they are pickled by value and use nothing of this module: so they can report
    from a worker that lacks the package, or has another version.
    """

    def check(survey: bytes) -> str | None:
        try:
            import owmf_tiled

            if owmf_tiled.__version__ != version:
                return f"has owmf-tiled {owmf_tiled.__version__}; install {version} there too"
            from . import worker as remote
        except ImportError as error:
            return f"can't import owmf-tiled ({error}); install {version} there"
        return remote.unfitness(survey)

    def run(survey: bytes, task: bytes) -> bytes:
        if why := check(survey):
            from distributed import get_worker

            return pickle.dumps((f"worker {get_worker().address} {why}", None, None))
        from . import worker as remote

        return pickle.dumps((None, *remote.attempt(task)))

    async def inspect(survey: bytes) -> str | None:
        import asyncio

        return await asyncio.to_thread(check, survey)

    return run, inspect
