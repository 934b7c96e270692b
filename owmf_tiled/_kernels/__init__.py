"""Numba kernels. They know nothing of Dask or files."""
