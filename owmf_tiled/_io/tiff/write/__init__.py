"""Plain, ImageJ and OME-TIFF outputs."""
