"""Finding and reading the images in a Zarr store."""
