"""Scores far from the rest, as a mask of -1e9 or a boost of +1e9 makes them.

They would stretch the range of values, and the search's tolerance with it. So the search first
runs with each such chasm narrowed. What that takes away is a reward for the tier above a chasm,
which the plain order earns in full: a ranking with the same tier at every position does too,
and is then optimal for the true scores.
"""

import numpy as np

from ..boundary import Array, Problem
from ..runtime.jit import inline, kernel

_CHASM = 1e4  # times all the small gaps together
_NARROWED = 1e2


@inline
def _narrowed_width(gains: Array) -> float:
    """What to narrow the chasms between falling gains to; inf if there are none."""
    width = np.inf
    while True:
        widest, rest = 0.0, 0.0
        for entry in range(1, len(gains)):
            gap = gains[entry - 1] - gains[entry]
            widest = max(widest, gap) if gap < width else widest
        for entry in range(1, len(gains)):
            gap = gains[entry - 1] - gains[entry]
            rest += gap if 1e-12 * abs(gains[entry]) < gap < 1e-3 * widest else 0.0
        if not 0 < _CHASM * rest < widest:
            return width
        width = _NARROWED * rest


@kernel
def narrow_chasms(gains: Array, narrowed: Array, tier: Array) -> bool:
    """Write the falling gains with their chasms narrowed, and their tiers; False if none."""
    width = _narrowed_width(gains)
    narrowed[0], tier[0] = 0.0, 0
    for entry in range(1, len(gains)):
        gap = gains[entry - 1] - gains[entry]
        narrowed[entry] = narrowed[entry - 1] - min(gap, width)
        tier[entry] = tier[entry - 1] + (gap > width)
    return tier[-1] > 0


@inline
def keeps_tiers(problem: Problem, items: Array, tier: Array) -> bool:
    keeps = True
    for position in range(len(items)):
        keeps &= tier[problem.entry[items[position]]] == tier[position]
    return keeps
