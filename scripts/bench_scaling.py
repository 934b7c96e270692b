"""Memory and time as the image grows, one worker against several, and a cluster against threads.

Every figure is for the whole command with default options, start-up included.
"""

import os
from pathlib import Path
from unittest.mock import patch

from distributed import LocalCluster
from job_tools import Run, arguments, side_of, timed, verdict, workspace, write_tiff


def on_cluster(source: Path, workers: int) -> Run:
    """On single-threaded worker processes that have already loaded the program."""
    # Dask leaves its workers' allocator settings in our environment, for later runs to inherit.
    with (
        patch.dict(os.environ),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
    ):
        flags = ("--scheduler", cluster.scheduler_address)
        timed(write_tiff(source.with_name("small.tif"), 2048), *flags)
        return timed(source, *flags)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--gigapixels", type=float, nargs="+", default=[0.1, 0.3, 1.0])
    parser.add_argument("--compare", type=float, default=0.3, help="size for workers and cluster")
    args = parser.parse_args()
    runs = {}
    with workspace(args) as folder:
        for size in sorted({*args.gigapixels, args.compare}):
            source = write_tiff(folder / "input.tif", side_of(size))
            runs[size] = timed(source, "--workers", args.workers)
            print(f"{size:5g} Gpx, {args.workers} threads   {runs[size]}", flush=True)
            if size == args.compare:
                single = timed(source, "--workers", 1)
                print(f"{size:5g} Gpx, 1 thread    {single}", flush=True)
                cluster = on_cluster(source, args.workers)
                print(f"{size:5g} Gpx, {args.workers} processes {cluster} (client)", flush=True)

    peaks = [runs[size].peak for size in args.gigapixels]
    rates = [runs[size].rate for size in args.gigapixels]
    growth, drift = max(peaks) / min(peaks) - 1, max(rates) / min(rates) - 1
    speedup, share = runs[args.compare].rate / single.rate, cluster.rate / runs[args.compare].rate
    wanted = 0.9 * args.workers
    verdict("peak memory", f"{max(peaks) / 1e6:.0f} MB", "under 1 GB", max(peaks) < 1e9)
    verdict("its spread over the sizes", f"{growth:.1%}", "15%", growth <= 0.15)
    verdict("spread of the time per pixel", f"{drift:.1%}", "10%", drift <= 0.10)
    verdict("several workers against one", f"{speedup:.2f}x", f"{wanted:g}x", speedup >= wanted)
    verdict("cluster against threads", f"{share:.0%}", "85%", share >= 0.85)


if __name__ == "__main__":
    main()
