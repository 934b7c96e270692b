"""OME-Zarr images and plates, and bare arrays."""
