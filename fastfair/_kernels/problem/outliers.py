"""Scores far from the rest, as a mask of -1e9 or a boost of +1e9 makes them (mathematics.md §12).

In floating point they would blur the others. So the steps between neighbouring gains are sorted
into tiers, each far wider than all below it together, and a solver gets gains whose wide steps are
narrowed. What that takes away is a reward for standing above those steps. The answer is optimal
for the true gains if it earns as much of that reward as can be earned:

1. With every tier narrowed, it does if it has the plain order's tier at each position.
2. Otherwise the tiers are settled from the widest down. Each solve narrows one more, and must earn
   what the one before did of those already narrowed.
3. If wide steps differ in size, each tier is solved twice, with its steps tilted both ways.
   Should the two answers differ, a trade between outliers is too close to call, and a gap is left.

Any solver runs `while is_open(tiers)`: `set_tiered_gains`, solve, `record`.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Floats, Int32s
from ..runtime.budget import overdrawn
from ..runtime.intrinsics import real, take
from ..runtime.jit import inline, kernel
from ..tolerances import (
    EQUAL_REWARD,
    FINEST_RESOLUTION,
    FIRST_MARGIN,
    OUTLYING,
    STEP_NOISE,
    TILT,
    WIDEST_MARGIN,
)
from .shortlist import set_gains
from .values import Problem, is_product

_MOST_TIERS = 3  # each takes a FIRST_MARGIN out of the precision

# The cells of `Tiers.progress`.
_STAGE = 0  # how many tiers the next solve narrows, or _FIRST_TRY or _DONE
_MARGIN = 1  # a narrowed step is this many times the sum of all the steps below it
_TILT = 2  # the next solve's tilt
_UNIT = 3  # what a unit of the problem's gains stands for
_GAP = 4  # the gap of the best answer so far
_BLUR = 5  # a gap that no solve closes
_ORDINARY = 6  # the sum of the steps below all the tiers
_CELLS = 7

_FIRST_TRY = -1  # every tier is narrowed, and the answer is held to the plain order
_DONE = -2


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
def is_above_noise(gains: Floats, entry: int) -> bool:
    return _step(gains, entry) > STEP_NOISE / 2 * abs(gains[entry])


@inline
def _is_alike(excess: float, least: float, ordinary: float) -> bool:
    """Whether a wide step exceeds its tier's least by no more than ordinary scores could add."""
    return abs(excess) <= min(OUTLYING * ordinary, least / OUTLYING)


@inline
def looks_even(gains: Floats) -> bool:
    """Whether few steps are far below their mean. This spares most queries the search for tiers."""
    steps = 0
    small = 0
    tiny = 0
    for entry in range(1, len(gains)):
        steps += int(is_above_noise(gains, entry))

    mean = real(gains[0] / 2 - gains[len(gains) - 1] / 2) / max(steps, 1)
    for entry in range(1, len(gains)):
        small += int(is_above_noise(gains, entry) and _step(gains, entry) < 1e-2 * mean)
        tiny += int(is_above_noise(gains, entry) and _step(gains, entry) < 1e-7 * mean)
    return tiny == 0 and 10 * small <= steps


@kernel
def _survey(gains: Floats, ceiling: float) -> tuple[float, float, float]:
    """Of the steps below a ceiling: their sum, the widest, and the least that is near it."""
    total = 0.0
    widest = 0.0
    least_near = ceiling
    for entry in range(1, len(gains)):
        step = _step(gains, entry)
        if step < ceiling and is_above_noise(gains, entry):
            total += step
            widest = max(widest, step)
            if step > ceiling / OUTLYING:
                least_near = min(least_near, step)
    return total, widest, least_near


@kernel
def find_tiers(problem: Problem, gains: Floats, arena: Arena) -> Tiers:
    """Find the tiers of wide steps, widest first. O(shortlist) on ordinary scores.

    The result may not fit: check `overdrawn(arena)`.
    """
    least_step = take(arena, _MOST_TIERS, np.float64)
    progress = take(arena, _CELLS, np.float64)
    narrowed = take(arena, len(gains), np.float64)
    best = take(arena, len(problem.weight), np.int32)

    count = 0
    whole = 0.0
    step = 0.0
    if not overdrawn(arena):
        progress[:] = 0.0
        best[:] = -1
        progress[_STAGE] = _FIRST_TRY
        progress[_MARGIN] = FIRST_MARGIN
        progress[_GAP] = np.inf
        if is_product(problem.kind) and not looks_even(gains):
            whole, step, _ = _survey(gains, np.inf)

    # Walk down the sizes of step. A tier ends at a step that dwarfs the sum of all below it.
    greatest = step
    while step > 0:
        below, widest, least_near = _survey(gains, step)
        if 0 < below < step / OUTLYING:
            if count == _MOST_TIERS:
                progress[_BLUR] = 2 * len(best) * below
                break
            least_step[count] = step
            count += 1
            # A trade takes wide steps of two sizes, and matters if it can hide the ordinary ones.
            has_one_size = _is_alike(greatest - step, step, below)
            is_resolved = below >= FINEST_RESOLUTION * whole
            progress[_TILT] = 0.0 if has_one_size or is_resolved else TILT
            progress[_ORDINARY] = below
        step = least_near if least_near < step else widest
    return Tiers(
        gains=gains, least_step=least_step[:count], narrowed=narrowed, best=best, progress=progress
    )


@inline
def is_open(tiers: Tiers) -> bool:
    return tiers.progress[_STAGE] != _DONE


@inline
def gap_left(tiers: Tiers) -> float:
    """How much better than `best` a ranking can be, in gain times weight; 0 if it is optimal."""
    return real(tiers.progress[_GAP]) + real(tiers.progress[_BLUR])


@kernel
def _sum_steps(tiers: Tiers, tier: int, factor: float, tilt: float) -> float:
    """Lower `narrowed` by the steps of one tier, times a factor. Returns their whole size.

    Tier 0 has the widest steps, and the last tier has the ordinary ones. A step that is like its
    tier's least counts as that least, and its excess counts as an ordinary step. Such a step gets
    the whole tilt. Every other step gets an irrational share of it, so that no two are in balance.
    """
    gains = tiers.gains
    count = len(tiers.least_step)
    fall = 0.0
    size = 0.0
    steps = 1
    is_settling = tiers.progress[_STAGE] != _FIRST_TRY  # the plain order makes no trades
    for entry in range(1, len(gains)):
        step = _step(gains, entry)
        step_tier = 0
        while step_tier < count and step < tiers.least_step[step_tier]:
            step_tier += 1

        # excess = high - low - least. The two large terms go first, and cancel exactly.
        high = real(gains[entry - 1]) / 2
        low = real(gains[entry]) / 2
        least = real(tiers.least_step[min(step_tier, count - 1)])
        excess = high - least - low if high > -low else high - (low + least)

        share = 1.0
        is_wide = step_tier < count
        if is_settling and is_wide and _is_alike(excess, least, tiers.progress[_ORDINARY]):
            if tier == count:
                step = excess
                step_tier = count
            else:
                step = least
        elif step_tier == tier:
            steps += 1
            share = math.sqrt(steps) - int(math.sqrt(steps))

        if step_tier == tier:
            fall += step * (factor + tilt * share)
            size += abs(step) * (factor + tilt)
        tiers.narrowed[entry] -= fall
    return size


@kernel
def set_tiered_gains(problem: Problem, tiers: Tiers) -> tuple[float, float]:
    """Give the problem the gains for its next solve.

    Returns what a unit of them stands for, and the share of their range that must not be blurred.
    """
    count = len(tiers.least_step)
    stage = int(tiers.progress[_STAGE])
    gains = tiers.gains
    doubled = 1.0
    resolution = 1.0
    if count:
        tiers.narrowed[:] = 0.0
        gains = tiers.narrowed
        doubled = 2.0  # steps are halves
        narrowed_tiers = count if stage == _FIRST_TRY else stage
        total = 0.0
        factor = 1.0
        for tier in range(count, -1, -1):  # from the ordinary steps up to the widest
            is_narrowed = tier < narrowed_tiers
            if is_narrowed:
                factor = min(factor, real(tiers.progress[_MARGIN] * total / tiers.least_step[tier]))
            is_tilted = tier == stage and stage < count
            tilt = real(tiers.progress[_TILT]) if is_tilted else 0.0
            total += _sum_steps(tiers, tier, factor, tilt)
            if not is_narrowed or resolution == 0:
                resolution = total
        resolution /= total

    unit = doubled * set_gains(problem, gains)
    tiers.progress[_UNIT] = unit
    return unit, resolution


@kernel
def _lead(problem: Problem, gains: Floats, entries: Int32s, other: Int32s, unit: float) -> float:
    """What one ranking earns beyond another from these gains, in a unit."""
    lead = 0.0
    for position, entry in enumerate(entries):
        if entry >= 0:
            rise = gains[entry] / 2 - gains[other[position]] / 2
            lead += problem.weight[position] * (rise / unit * 2)
    return lead


@kernel
def _reward_lead(problem: Problem, tiers: Tiers, entries: Int32s, tier: int, tilt: float) -> float:
    """What a ranking earns beyond `best` from one tier's steps, or else from their tilt alone."""
    tiers.narrowed[:] = 0.0
    fall = _sum_steps(tiers, tier, 1.0 - tilt, tilt)
    return _lead(problem, tiers.narrowed, entries, tiers.best, fall)


@kernel
def record(problem: Problem, tiers: Tiers, items: Int32s, gap: float) -> None:
    """Take a solver's ranking of `items` and its gap, and decide what is to be solved next.

    The first ranking is held to the plain order, unless the caller has put another ceiling in
    `best`. `items` is turned into entries of the shortlist.
    """
    progress = tiers.progress
    count = len(tiers.least_step)
    stage = int(tiers.progress[_STAGE])
    n = len(items)
    gap = gap * real(progress[_UNIT]) if gap else 0.0

    plain_entry = 0
    for position in range(n):
        if items[position] >= 0:
            items[position] = problem.entry[items[position]]
            if tiers.best[position] < 0:
                tiers.best[position] = plain_entry
            plain_entry += 1

    # The ranking must earn as much as `best` does from each tier that was narrowed.
    narrowed_tiers = count if stage == _FIRST_TRY else stage
    earns = True
    for tier in range(narrowed_tiers):
        earns &= _reward_lead(problem, tiers, items, tier, 0.0) > -EQUAL_REWARD

    # Until the last stage, what lies below the tiers narrowed so far is not settled.
    tilt = 0.0
    unsettled = 0.0
    if 0 <= stage < count:
        tilt = real(progress[_TILT])
        unsettled = _survey(tiers.gains, tiers.least_step[stage])[0]
        if unsettled:
            unsettled += len(tiers.gains) * OUTLYING * progress[_ORDINARY]

    # A tier's second solve has the negative tilt. Unless it agrees with the first, doubt remains.
    doubt = 2 * n * abs(tilt) * real(progress[_UNIT])
    is_second_tilt = tilt < 0
    if is_second_tilt and (
        gap or abs(_reward_lead(problem, tiers, items, stage, 1.0)) > EQUAL_REWARD
    ):
        progress[_BLUR] = max(progress[_BLUR], doubt)

    # Where doubt remains, the true gains decide which ranking is kept.
    is_kept = earns
    if progress[_BLUR] and stage >= 0:
        whole = _survey(tiers.gains, np.inf)[0]
        is_kept &= _lead(problem, tiers.gains, items, tiers.best, whole) >= 0
    if is_kept or stage == _FIRST_TRY:
        for position in range(n):
            tiers.best[position] = items[position]

    if stage == _FIRST_TRY:
        progress[_GAP] = gap if earns else np.inf
        progress[_STAGE] = _DONE if earns else 0
    elif not earns:  # the steps were narrowed too far, so try this stage with a wider margin
        progress[_MARGIN] *= FIRST_MARGIN
        progress[_STAGE] = stage if progress[_MARGIN] ** stage <= WIDEST_MARGIN else _DONE
    else:
        progress[_GAP] = gap + 2 * n * unsettled + doubt
        progress[_TILT] = -tilt
        if gap or stage == count:
            progress[_STAGE] = _DONE
        elif tilt <= 0:  # a positive tilt is followed by the same stage, tilted the other way
            progress[_STAGE] = stage + 1
