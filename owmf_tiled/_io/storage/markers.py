"""What marks a TIFF file, a Zarr store and this package's outputs, without loading a library."""

from .locations import join
from .ranges import probe

TIFF_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray")
PROVENANCE_KEY = "owmf_tiled"
COPIES_KEY = "owmf_tiled_copies"
"""The attribute that lists the labels and tables that an output was written with."""
MASK_LABEL = "valid"


def is_litter(name: str) -> bool:
    """Whether a path's last part is what macOS and Windows leave in folders that they show."""
    leaf = name.rpartition("/")[2].lower()
    return leaf.startswith("._") or leaf in (".ds_store", "thumbs.db", "desktop.ini")


def is_store(location: str) -> bool:
    """Whether the folder at `location` is a Zarr array or group."""
    return any(probe(join(location, marker)) for marker in ZARR_MARKERS)
