"""TIFF in all its dialects. tifffile parses tags; which planes exist is checked here."""
