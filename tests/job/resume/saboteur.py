"""Runs the real command, and strikes at an exact point of it through Python's audit events.

python -m tests.job.resume.saboteur strike SIGNAL PATTERN ARGUMENTS...
python -m tests.job.resume.saboteur hang MODULE NAME ARGUMENTS...
python -m tests.job.resume.saboteur sweep FOLDER ARGUMENTS...
"""

import importlib
import json
import os
import re
import shutil
import signal
import sys
import threading
from contextlib import suppress
from pathlib import Path

from owmf_tiled._cli.main import main

from ..helpers import contents

_CHANGES = ("os.rename", "os.remove", "os.rmdir", "os.mkdir", "open")


def at_each_change(pattern, action):
    """Call `action` just before each change to files that matches `pattern`."""

    def hook(event, args):
        changes = event in _CHANGES and (event != "open" or args[2] & os.O_CREAT)
        if changes and re.search(pattern, f"{event} {args[0]} {args[1]}"):
            action()

    sys.addaudithook(hook)


def at_change(pattern, action):
    """Likewise, but only before the first."""
    first = threading.Lock()
    at_each_change(pattern, lambda: first.acquire(blocking=False) and action())


def strike(name, pattern, *words):
    at_change(pattern, lambda: os.kill(os.getpid(), signal.Signals[name]))
    return main(words)


def hang(module, name, *words):
    """Put in a function's place a call that, like a kernel's, no signal cuts short."""

    def forever(*_):
        signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
        print("hanging", flush=True)
        threading.Event().wait()

    setattr(importlib.import_module(module), name, forever)
    return main(words)


def sweep(folder, *words):
    """Run the job again from each state in which a kill could have left `folder`."""
    folder, states, watching = Path(folder), [], threading.RLock()

    def remember():
        with watching:
            if states is not None and (state := _state(folder)) not in states:
                states.append(state)

    start = contents(folder)
    at_each_change("", remember)
    assert main(words) == 0
    killed_in, states = states, None
    unbroken, outcomes = contents(folder), []
    for state in killed_in:
        shutil.rmtree(folder)
        folder.mkdir()
        for path, content in sorted(state.items()):
            path.mkdir() if content is None else path.write_bytes(content)
        outcomes.append((contents(folder), main(words), contents(folder)))
    print(json.dumps({"start": start, "unbroken": unbroken, "outcomes": outcomes}))
    return 0


def _state(folder):
    """Each file's bytes, drafts aside. Another thread may be halfway through one last change."""
    state = None
    while True:
        with suppress(FileNotFoundError):
            paths = (path for path in folder.rglob("*") if not re.fullmatch(r"\w{32}", path.name))
            last, state = state, {p: None if p.is_dir() else p.read_bytes() for p in paths}
            if state == last:
                return state


if __name__ == "__main__":
    sys.exit({"strike": strike, "hang": hang, "sweep": sweep}[sys.argv[1]](*sys.argv[2:]))
