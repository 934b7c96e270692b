"""Treat a batch of files alike: estimate the noise on the first, and use it for all.

Usage: python batch.py OUTPUT_FOLDER INPUT...
"""

import sys
from pathlib import Path

import owmf_tiled as ot

folder, *sources = map(Path, sys.argv[1:])

noise = ot.denoise_file(sources[0], dry_run=True).noise
print(noise)

for source in sources:
    target = folder / f"{source.stem}.tif"
    # An output appears only when it is whole, so running this again picks up where it stopped.
    if not target.exists():
        ot.denoise_file(source, target, noise=noise)
        print("wrote", target)
