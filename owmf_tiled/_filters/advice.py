"""What a run should say about the small things in its sample, given what it will do to them."""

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


def about_spots(noise: ChannelNoise, options: FilterOptions) -> list[str]:
    """Return the warnings that one channel's sample calls for under these `options`."""
    seen, said = noise.profile.seen, []
    if not options.tuned:
        return []
    if options.spots == "keep" and "tracks" in seen:
        said.append(_TRACKS_KEPT)
    if options.spots == "keep" and "spots" in seen and noise.impulse_fraction:
        said.append(_SPOTS_REMOVED)
    # Along a stack, the other planes vouch for a star.
    if options.spots == "remove" and "points" in seen and not options.stack_reach:
        said.append(_POINTS_ERASED)
    return said


def is_about_spots(warning: str) -> bool:
    """Tell whether an earlier estimate's `warning` depended on the options of its own run."""
    return "`spots=" in warning or warning.endswith(_SPOTS_REMOVED)
