"""Telling masks, such as -1e9, from scores that are only low (mathematics.md §17).

A mask lies under a step that the engine calls outlying (§12): one that is OUTLYING times all the
smaller steps together. Only differences count, so adding a constant changes nothing.
"""

import numpy as np

from ..arrays import Floats
from ..problem.query import LEAST_DOUBLE
from ..runtime.intrinsics import real
from ..runtime.jit import kernel, vectorised
from ..tolerances import OUTLYING
from .tolerances import LEAST_MASK

_MOST_LEVELS = 8  # sizes of mask among one query's scores


@kernel
def lowest_from(cut: float, scores: Floats) -> float:
    """The lowest of the scores that are at least `cut`."""
    lowest = np.inf
    for score in scores:
        lowest = min(lowest, real(score) if score >= cut else np.inf)
    return lowest


@kernel
def _highest_under(cut: float, scores: Floats) -> float:
    highest = -np.inf
    for score in scores:
        highest = max(highest, real(score) if score < cut else -np.inf)
    return highest


@vectorised
def count_under(cut: float, scores: Floats) -> int:
    """How many scores are under `cut`, but over -inf."""
    count = 0
    for index in range(len(scores)):
        count += int((scores[index] < cut) & (scores[index] > -np.inf))
    return count


@kernel
def _is_masking(scores: Floats, lowest: float, above: float, length: int, spread: float) -> bool:
    """Whether the scores under `lowest` are masks. `above` is the range of the others."""
    foot = _highest_under(lowest, scores)
    step = lowest - foot

    # The scores below fall into levels, between steps that are at least half as wide as this.
    below = 0.0  # the sum of the levels' own ranges
    levels = 0
    while foot > -np.inf:
        level_end = lowest_from(max(foot - step / 2, real(LEAST_DOUBLE)), scores)
        below += foot - level_end
        levels += 1
        if step <= OUTLYING * (above + below) or levels > _MOST_LEVELS:
            return False
        foot = _highest_under(level_end, scores)
    is_one_value = levels == 1 and below == 0

    if above == 0:
        # With no ordinary step in sight, go by the spread of earlier requests. Were that always to
        # count, it could hide masks, learn from them, and so go on hiding them.
        return is_one_value and step > max(LEAST_MASK, OUTLYING * (spread or LEAST_MASK))
    fills_list = count_under(np.inf, scores) - count_under(lowest, scores) >= length
    are_boosts_above = below > 0 and not fills_list
    return is_one_value or (step > LEAST_MASK and not are_boosts_above)


@kernel
def mask_cut(scores: Floats, best: float, known: float, length: int, spread: float) -> float:
    """The lowest score that is no mask, or LEAST_DOUBLE if none is one. -inf counts as no score.

    `known` is a score that is known to be no mask, `length` is the list's, and `spread` is that of
    earlier requests, or 0. Each turn takes in all the scores that no outlying step can part from
    those before, so there are few turns.
    """
    lowest = known
    while True:
        above = best - lowest
        reach = max(lowest - OUTLYING * above, real(LEAST_DOUBLE))
        if count_under(reach, scores) == 0:
            return real(LEAST_DOUBLE)
        reached = lowest_from(reach, scores)
        if reached < lowest:
            lowest = reached
        elif _is_masking(scores, lowest, above, length, spread):
            return lowest
        else:
            lowest = _highest_under(lowest, scores)
