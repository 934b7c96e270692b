import numpy as np
import rasterio
import tifffile

import owmf_tiled as ot

from ..job.helpers import NOISE, noisy

PIXELS = noisy((40, 48), "uint16")
PLACE = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)}


def run(source, target, **options):
    """The job's notes, as one text."""
    report = ot.denoise_file(source, target, **{"noise": NOISE, "preset": "fast", **options})
    return " ".join(report.notes)


def geotiff(path, bands=PIXELS[None], **options):
    """An open file, so that more can be set."""
    count, height, width = bands.shape
    size = {"count": count, "height": height, "width": width, "dtype": bands.dtype}
    file = rasterio.open(path, "w", driver="GTiff", **size, **(PLACE | options))
    file.write(bands)
    return file


def tags_of(path):
    with tifffile.TiffFile(path) as file:
        return [{tag.code: tag.value for tag in page.aspage().tags} for page in file.pages]


def stack(*shape):
    return np.ascontiguousarray(np.broadcast_to(PIXELS, (*shape, *PIXELS.shape)))
