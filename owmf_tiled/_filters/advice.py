"""What a run should say about what its sample shows, given what its options will do to that."""

import numpy as np

from .._noise.agreement import likeness
from .._noise.model import ChannelNoise
from .._options import FilterOptions

_TRACKS_KEPT = (
    "tracks or clusters with hard edges are kept; if they are cosmic rays or zingers, "
    "`spots='sharp'` removes them and keeps stars"
)
_SPOTS_REMOVED = (
    "sharp spots of a few pixels are taken for gamma spots or zingers, and removed; "
    "if they are real, set `impulse_fraction=0`"
)
_POINTS_ERASED = (
    "`spots='remove'` erases what looks like stars or beads in this image; "
    "`spots='sharp'` removes cosmic rays and zingers, and keeps them"
)
_POINTS_UNALIGNED = (
    "`spots='remove'` erases stars or beads that the other planes don't show in the same place; "
    "if the planes aren't aligned, use `spots='sharp'`"
)
_ROUNDED = (
    "rounding the result to whole numbers will change its flux by about {:+.0%}; "
    "to keep the flux, use `dtype='float32'`"
)
_FLAT_FIELD = (
    "if these are raw projections, smoothing them will print rings in the reconstruction, "
    "so apply the flat field first, or use `impulses_only=True`"
)
PATTERN_REMOVED = f"the planes share a fixed pattern, which will be removed; {_FLAT_FIELD}"
RAW = f"the file holds flat fields, whose pattern the filter takes for noise; {_FLAT_FIELD}"
_BAD_COLUMNS = (
    "whole columns are unlike their neighbours, and are kept; "
    "if they are dead or hot, give a map of them as `bad_pixels`"
)
_PEAKS_KEPT = (
    "pixels stand out only where the image is rough, so none is taken for an impulse; "
    "if some are, set `impulse_fraction`"
)
_SMOOTHED_LESS = (
    "fine detail everywhere hides the noise, so the image is hardly smoothed; "
    "if it stays grainy, raise `strength`"
)
_MUCH_LESS, _FEW_IMPULSES = 0.4, 1e-4
"""Below such a `Profile.strength` and impulse fraction, a user would wonder why nothing changed."""
_ALIGNED = 0.5
"""From this `likeness` on, neighbouring planes show their stars in the same places."""


def advice_for(noise: ChannelNoise, options: FilterOptions, source: np.dtype) -> list[str]:
    """Return the warnings that one channel calls for, if its pixels have the type `source`."""
    profile, said = noise.profile, []
    rounds = np.dtype(options.dtype or source).kind != "f" and not options.impulses_only
    if rounds and profile.rounding:
        said.append(_ROUNDED.format(profile.rounding))
    if not options.tuned:
        return said
    if "peaks" in profile.seen and not noise.impulse_fraction and options.impulse_fraction is None:
        said.append(_PEAKS_KEPT)
    hardly_changed = profile.strength < _MUCH_LESS and noise.impulse_fraction < _FEW_IMPULSES
    if hardly_changed and not options.impulses_only:
        said.append(_SMOOTHED_LESS)
    if "pattern" in profile.seen and not options.impulses_only:
        said.append(PATTERN_REMOVED)
    if "columns" in profile.seen and not options.bad_pixels:
        said.append(_BAD_COLUMNS)
    if options.spots == "keep" and "tracks" in profile.seen:
        said.append(_TRACKS_KEPT)
    if options.spots == "keep" and "spots" in profile.seen and noise.impulse_fraction:
        said.append(_SPOTS_REMOVED)
    if options.spots == "remove" and "points" in profile.seen:
        if not options.stack_reach:
            said.append(_POINTS_ERASED)
        elif likeness(profile.spectra, profile.agreement) < _ALIGNED:
            said.append(_POINTS_UNALIGNED)
    return said


def is_advice(warning: str) -> bool:
    """Tell whether an earlier estimate's `warning` depended on the options of its own run."""
    return (
        "`spots=" in warning
        or "`dtype=" in warning
        or warning.endswith(
            (_SPOTS_REMOVED, _FLAT_FIELD, _BAD_COLUMNS, _PEAKS_KEPT, _SMOOTHED_LESS)
        )
    )
