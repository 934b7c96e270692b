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
    return "`spots=" in warning or "`dtype=" in warning or warning.endswith(_SPOTS_REMOVED)
