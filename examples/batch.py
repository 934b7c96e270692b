"""Treat a batch of files alike: estimate the noise on the first, and use it for all.

Usage: python batch.py OUTPUT_FOLDER INPUT...
"""

import sys

import owmf_tiled as ot

folder, *sources = sys.argv[1:]

noise = ot.denoise_file(sources[0], dry_run=True).noise
print(noise)

# Running this again skips the files that are finished.
for report in ot.denoise_files(sources, folder, noise=noise):
    if report.resumed_pixels < report.pixels:
        print("wrote", report.target)
