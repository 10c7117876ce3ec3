"""Whether a search is closing in on a proof, and so may have more work (mathematics.md §9).

A search that may stall starts with only a part of its work, and the rest is held in
`control[RESERVE]`. If that part runs out, the search has stalled. No proof rests on this.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Int64s
from ..boundary import GRANTED, RESERVE, WORK
from ..runtime.jit import inline

# Each sweep is 4 times as wide as the last. One of two signs comes before nearly every proof.
# The gap falls to a share of what it was. A narrow beam is still finding a good list, so under one
# it must fall further to mean anything.
_CLOSING_GAP = 0.25
_CLOSING_GAP_IF_NARROW = 0.02
_WIDTH_TO_CLOSE = 256
# Or the sweep costs less than this many times the last, as most layers no longer fill the beam.
_THINNING_WORK = 3.2
_WIDTH_TO_THIN = 1024
_EXTENSION = 4  # times all the work so far, which pays for the next sweep and its multipliers


class Progress(NamedTuple):
    """Where a search stands after a sweep."""

    gap: float  # the bound, less the threshold; inf while there is no incumbent
    work: int  # of that sweep


@inline
def is_closing(width: int, before: Progress, after: Progress) -> bool:
    share = _CLOSING_GAP if width >= _WIDTH_TO_CLOSE else _CLOSING_GAP_IF_NARROW
    has_gap_fallen = after.gap < share * before.gap < np.inf
    has_beam_thinned = width >= _WIDTH_TO_THIN and after.work < _THINNING_WORK * before.work
    return has_gap_fallen or has_beam_thinned


@inline
def extend(control: Int64s) -> None:
    """Move work from the reserve, to let the search go on."""
    if control[RESERVE] > 0:
        done = control[GRANTED] - control[WORK]
        more = min(max(_EXTENSION * done - control[GRANTED], 0), control[RESERVE])
        control[WORK] += more
        control[GRANTED] += more
        control[RESERVE] -= more
