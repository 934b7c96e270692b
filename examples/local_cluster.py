"""Run a file job on a Dask cluster. The workers read and write the files themselves.

Usage: python local_cluster.py INPUT OUTPUT
"""

import sys

from distributed import Client, LocalCluster

import owmf_tiled as ot

# The workers import this file, so the guard is needed.
if __name__ == "__main__":
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster):
        report = ot.denoise_file(sys.argv[1], sys.argv[2], quiet=False)
    print(f"{report.pixels:,} pixels on {report.workers} workers at {report.scheduler}")
