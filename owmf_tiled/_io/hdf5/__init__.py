"""HDF5 and NeXus files, through h5py."""
