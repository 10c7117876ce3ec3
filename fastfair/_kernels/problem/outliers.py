"""Scores far from the rest, as a mask of -1e9 or a boost of +1e9 makes them.

In floating point they would blur the others. So the steps between neighbouring gains are sorted
into tiers, each far wider than all below it together, and a solver gets gains whose wide steps are
narrowed. What that takes away is a reward for standing above those steps. The answer is optimal
for the true gains if it earns as much of that reward as can be earned:

1. With every tier narrowed, it does if it has the plain order's tier at each position.
2. Otherwise some outlier is out of place, and the tiers are settled from the widest down. Each
   solve narrows one more, and must earn what the one before did of those already narrowed.

A solver runs `while is_open(tiers)`: `set_tiered_gains`, solve, `record`.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Floats, Int32s
from ..runtime.budget import overdrawn
from ..runtime.intrinsics import real, take
from ..runtime.jit import inline, kernel
from .shortlist import set_gains
from .values import Problem, is_product

_JUMP = 300.0  # how many times wider a tier's steps are than all those below, at least
_MOST_TIERS = 3
_FIRST_MARGIN, _WIDEST_SPREAD = 1e2, 1e8  # the same once narrowed: at first, and over all tiers
_NOISE = 1e-15  # of a gain; smaller steps are rounding

# The cells of `Tiers.progress`.
_STAGE, _MARGIN, _GAP, _UNIT, _BLUR = range(5)  # the last is what further tiers could be worth
_FIRST_TRY, _DONE = -1, -2  # other stages count the tiers narrowed


class Tiers(NamedTuple):
    gains: Floats  # by entry, falling
    least_step: Floats  # of each tier that can be narrowed, widest first
    narrowed: Floats  # by entry
    best: Int32s  # by position: the entry that stands there in the best answer so far, or -1
    progress: Floats


@inline
def _step(gains: Floats, entry: int) -> float:
    """Half the fall to an entry from the one before, as the whole can overflow."""
    return real(gains[entry - 1] / 2 - gains[entry] / 2)


@inline
def _is_real(gains: Floats, entry: int) -> bool:
    return _step(gains, entry) > _NOISE * abs(gains[entry])


@inline
def _looks_even(gains: Floats) -> bool:
    """Whether few steps are far below their mean. This spares most queries the search for tiers."""
    steps, small, tiny = 0, 0, 0
    for entry in range(1, len(gains)):
        steps += int(_is_real(gains, entry))
    mean = real(gains[0] / 2 - gains[len(gains) - 1] / 2) / max(steps, 1)
    for entry in range(1, len(gains)):
        small += int(_is_real(gains, entry) and _step(gains, entry) < 1e-2 * mean)
        tiny += int(_is_real(gains, entry) and _step(gains, entry) < 1e-7 * mean)
    return tiny == 0 and 10 * small <= steps


@kernel
def _survey(gains: Floats, ceiling: float) -> tuple[float, float, float]:
    """Of the steps below a ceiling: their sum, the widest, and the least that is near it."""
    total, widest, least_near = 0.0, 0.0, ceiling
    for entry in range(1, len(gains)):
        step = _step(gains, entry)
        if step < ceiling and _is_real(gains, entry):
            total, widest = total + step, max(widest, step)
            least_near = min(least_near, step) if step > ceiling / _JUMP else least_near
    return total, widest, least_near


@kernel
def find_tiers(problem: Problem, gains: Floats, arena: Arena) -> Tiers:
    """The result may not fit: check `overdrawn(arena)`. O(shortlist) on ordinary scores."""
    least_step, progress = take(arena, _MOST_TIERS, np.float64), take(arena, 5, np.float64)
    narrowed, best = take(arena, len(gains), np.float64), take(arena, len(problem.weight), np.int32)
    count = 0
    if not overdrawn(arena):
        is_uneven = is_product(problem.kind) and not _looks_even(gains)
        step = _survey(gains, np.inf)[1] if is_uneven else 0.0
        progress[_BLUR] = 0.0
        while step > 0:
            below, widest, least_near = _survey(gains, step)
            if 0 < below < step / _JUMP:
                if count == _MOST_TIERS:
                    progress[_BLUR] = 2 * len(best) * below
                    break
                least_step[count] = step
                count += 1
            step = least_near if least_near < step else widest
        progress[_STAGE], progress[_MARGIN] = _FIRST_TRY, _FIRST_MARGIN
        progress[_GAP] = np.inf
        best[:] = -1
    return Tiers(gains, least_step[:count], narrowed, best, progress)


@inline
def is_open(tiers: Tiers) -> bool:
    return tiers.progress[_STAGE] != _DONE


@inline
def gap_left(tiers: Tiers) -> float:
    """How much better than `best` a ranking can be, in gain times weight; 0 if it is optimal."""
    return real(tiers.progress[_GAP]) + real(tiers.progress[_BLUR])


@inline
def _tier_of(tiers: Tiers, entry: int) -> int:
    """From 0 for the widest steps to len(least_step) for ordinary ones."""
    tier = 0
    for least in tiers.least_step:
        tier += int(_step(tiers.gains, entry) < least)
    return tier


@kernel
def _sum_steps(tiers: Tiers, tier: int, factor: float) -> float:
    """Lower `narrowed` by the steps of one tier, times a factor. Returns the whole fall."""
    fall = 0.0
    for entry in range(1, len(tiers.gains)):
        if _tier_of(tiers, entry) == tier:
            fall += _step(tiers.gains, entry) * factor
        tiers.narrowed[entry] -= fall
    return fall


@kernel
def set_tiered_gains(problem: Problem, tiers: Tiers) -> tuple[float, float]:
    """Give the problem the gains for its next solve.

    Returns what a unit of them stands for, and the share of their range that ordinary steps make.
    """
    count, stage = len(tiers.least_step), int(tiers.progress[_STAGE])
    gains, doubled, ordinary = tiers.gains, 1.0, 1.0
    if count:
        tiers.narrowed[:] = 0.0
        gains, doubled, total, factor = tiers.narrowed, 2.0, 0.0, 1.0
        for tier in range(count, -1, -1):
            if tier < (count if stage == _FIRST_TRY else stage):
                factor = min(factor, real(tiers.progress[_MARGIN] * total / tiers.least_step[tier]))
            else:
                ordinary = 0.0
            total += _sum_steps(tiers, tier, factor)
            ordinary = ordinary or total
        ordinary /= total
    tiers.progress[_UNIT] = unit = doubled * set_gains(problem, gains)
    return unit, ordinary


@kernel
def _earns_as_much(problem: Problem, tiers: Tiers, entries: Int32s, narrowed_tiers: int) -> bool:
    """Whether a ranking earns what `best` does of each of the widest tiers' rewards."""
    earns = True
    for tier in range(narrowed_tiers):
        tiers.narrowed[:] = 0.0
        fall, lead = _sum_steps(tiers, tier, 1.0), 0.0
        for position in range(len(entries)):
            if entries[position] >= 0:
                rise = tiers.narrowed[entries[position]] - tiers.narrowed[tiers.best[position]]
                lead += problem.weight[position] * (rise / fall)
        earns &= lead > -1e-13
    return earns


@kernel
def record(problem: Problem, tiers: Tiers, items: Int32s, gap: float) -> None:
    """Take a solver's ranking of `items` and its gap, and decide what is to be solved next."""
    progress, count, stage = tiers.progress, len(tiers.least_step), int(tiers.progress[_STAGE])
    plain = 0
    for position in range(len(items)):
        if items[position] >= 0:
            items[position] = problem.entry[items[position]]
            if stage == _FIRST_TRY:
                tiers.best[position] = plain
                plain += 1
    earns = _earns_as_much(problem, tiers, items, count if stage == _FIRST_TRY else stage)
    if earns or stage == _FIRST_TRY:
        for position in range(len(items)):
            tiers.best[position] = items[position]
    gap = gap * real(progress[_UNIT]) if gap else 0.0
    if stage == _FIRST_TRY:
        progress[_GAP] = gap if earns else np.inf
        progress[_STAGE] = _DONE if earns else 0
    elif earns:
        # Until the last stage, what lies below the tiers narrowed so far is not settled.
        below = 2 * len(items) * _survey(tiers.gains, tiers.least_step[min(stage, count - 1)])[0]
        progress[_GAP] = gap + below if stage < count else gap
        progress[_STAGE] = stage + 1 if stage < count and not gap else _DONE
    else:
        progress[_MARGIN] *= 1e2
        progress[_STAGE] = stage if progress[_MARGIN] ** stage <= _WIDEST_SPREAD else _DONE
