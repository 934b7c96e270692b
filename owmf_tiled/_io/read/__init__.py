"""Readers of TIFF and Zarr, and of their metadata."""
