"""Kill the command at random moments, run it again, and compare with an unbroken run.

The runs take turns through OME-Zarr, OME-TIFF and an impulse map, and through SIGKILL, SIGTERM
and Ctrl-C. Every fifth waits for the short last phase, in which the output is published.
After about every third kill, one finished part is removed or damaged. Every byte of every output
file is compared.
"""

import os
import random
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

from job_tools import arguments, checksum, remove, run, start, verdict, workspace, write_tiff

KINDS = (("out.zarr",), ("out.ome.tif",), ("out.zarr", "--impulse-map", "map.tif"))
SIGNALS = (signal.SIGKILL, signal.SIGKILL, signal.SIGTERM, signal.SIGINT)


class Trial:
    """One kind of job, in a folder of its own."""

    def __init__(self, source: Path, folder: Path, kind: tuple[str, ...], workers: int) -> None:
        folder.mkdir()
        self.folder, self.target = folder, folder / kind[0]
        paths = [word if word.startswith("--") else folder / word for word in kind]
        self.words = [source, *paths, "--workers", workers]
        process = self._begin()
        began = time.perf_counter()
        if process.wait():
            sys.exit("the unbroken run failed")
        self.seconds = time.perf_counter() - began
        self.expected = self._collect()

    def _begin(self) -> subprocess.Popen[str]:
        """Start the job, and wait out its imports, during which a kill shows nothing."""
        process = start(*self.words, stderr=subprocess.DEVNULL)
        while process.poll() is None and not any(self.folder.iterdir()):
            time.sleep(0.002)
        return process

    def _collect(self) -> str:
        found = checksum(self.folder)
        for path in self.folder.iterdir():
            remove(path)
        return found

    def attempt(
        self, number: signal.Signals, share: float, vandal: random.Random | None, *, late: bool
    ) -> tuple[str, float, bool]:
        """When the signal came, how long the job took to stop, and whether all ended the same."""
        process = self._begin()
        work = Path(f"{self.target}.partial")
        while late and process.poll() is None and not (work / "publishing").exists():
            time.sleep(0.0005)
        time.sleep(share * (0.02 if late else self.seconds))
        process.send_signal(number)
        sent = time.perf_counter()
        process.wait()
        stopping = time.perf_counter() - sent
        publishing = (work / "publishing").exists()
        if self.target.exists() and not (work / "job.json").exists():
            phase = "after the end"
            if work.exists():
                remove(work)
        else:
            spoiled = vandal is not None and _spoil(work, vandal)
            report = run(*self.words).report
            done = report["resumed_pixels"] / report["pixels"]
            phase = {0: "before the first window", 1: "pyramid"}.get(done, "filtering")
            phase = ("publishing" if publishing else phase) + ", a part lost" * spoiled
        return phase, stopping, self._collect() == self.expected


def _spoil(work: Path, rng: random.Random) -> bool:
    """Remove or halve one finished file of the output, if there is one yet."""
    paths = (
        path for name in ("output", "tiles") for path in (work / name, *(work / name).rglob("*"))
    )
    parts = sorted(filter(Path.is_file, paths))
    if not parts:
        return False
    part = rng.choice(parts)
    part.unlink() if rng.random() < 0.5 else os.truncate(part, part.stat().st_size // 2)
    return True


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--kills", type=int, default=50, help="those after the end don't count")
    parser.add_argument("--side", type=int, default=3000, help="of the image, in pixels")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    rng = random.Random(args.seed)
    phases: Counter[str] = Counter()
    different, slowest = 0, 0.0
    with workspace(args) as folder:
        source = write_tiff(folder / "input.tif", args.side)
        trials = [Trial(source, folder / str(n), k, args.workers) for n, k in enumerate(KINDS)]
        while (count := phases.total() - phases["after the end"]) < args.kills:
            trial, number = trials[count % len(trials)], SIGNALS[count % len(SIGNALS)]
            phase, stopping, same = trial.attempt(
                number, rng.random(), rng if rng.random() < 1 / 3 else None, late=count % 5 == 4
            )
            print(f"{trial.target.name:<12} {number.name:<8} {phase:<38} same: {same}", flush=True)
            phases[phase] += 1
            different += not same
            slowest = max(slowest, stopping)
    print(", ".join(f"{count} {phase}" for phase, count in phases.most_common()))
    verdict("outputs that differ", f"{different} of {phases.total()}", "none", not different)
    verdict("slowest stop", f"{slowest:.2f} s", "2 s", slowest < 2)
    sys.exit(different > 0)


if __name__ == "__main__":
    main()
