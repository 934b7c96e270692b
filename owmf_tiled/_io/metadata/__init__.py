"""Axes, units and georeferences, as they are read and written in any format."""
