"""The filters and their constants: the published ones, and the presets that build on them."""
