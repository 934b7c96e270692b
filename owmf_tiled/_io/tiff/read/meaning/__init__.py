"""What a TIFF's tags, descriptions and sidecars say about its pixels."""
