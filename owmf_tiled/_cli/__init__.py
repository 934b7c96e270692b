"""The ``owmf-tiled`` command."""
