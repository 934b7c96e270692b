"""Formats that need a file each: MRC, NPY, PNG, JPEG, and those of bioio; and arrays."""
