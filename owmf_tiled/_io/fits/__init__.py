"""FITS files, whose headers astropy reads."""
