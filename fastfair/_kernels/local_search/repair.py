"""Mend a list by min-conflicts, with penalties that rise where it is stuck (mathematics.md §15)."""

import numpy as np

from ..boundary import WORK
from ..runtime.budget import spend
from ..runtime.intrinsics import integer
from ..runtime.jit import kernel
from .conflicts import Conflict, find_conflict, propose
from .moves import (
    BROKEN,
    LOGGED,
    NO_SLOT,
    ONLY_PRICE,
    LocalSearch,
    best_spare,
    can_swap,
    draw,
    gain_from,
    swap,
    swap_and_log,
    undo,
)
from .violation import WINDOW

_SAMPLES = 32  # swaps tried for one conflict
_MOST_SCANS = 8  # how many of those may scan the spares, once repairs fail
_LEAST_REACH = 8  # positions; far swaps cost more value, so the reach grows only as repairs fail
_MOST_DOUBLINGS = 24  # of the reach
_PATIENCE = 4  # with more failures than this, a repair is stuck


@kernel
def best_repair(
    search: LocalSearch, conflict: Conflict, failures: int, most_loss: float, kept: int
) -> tuple[int, int, float]:
    """Sample swaps for a conflict. Return the best one's slots, and its change in the penalties.

    A swap must add no penalty, lose less value than `most_loss`, and leave position `kept` alone.
    One that lowers the penalties beats one that does not. After that, the least loss of value for
    each unit mended wins. If no swap will do, the change is inf.
    """
    window = search.groups.span[conflict.group, WINDOW]
    n = len(search.is_free)
    first_reach = max(_LEAST_REACH, 2 * window)
    reach = min(first_reach << min(failures, _MOST_DOUBLINGS), n)
    # Under many quotas few spares fit a position, and a random one seldom does.
    scans_left = min(failures, _MOST_SCANS) if window == 0 else 0

    best_one = NO_SLOT
    best_other = NO_SLOT
    best_change = np.inf
    best_loss = np.inf
    for _ in range(_SAMPLES):
        one, other = propose(search, conflict, reach)
        is_spare = other >= n
        if scans_left and is_spare and can_swap(search, one, other):
            other = best_spare(search, one, most_loss)
            scans_left -= 1
        if one == kept or other == kept or not can_swap(search, one, other):
            continue

        loss = -gain_from(search, one, other)
        change = swap(search, one, other, ONLY_PRICE) if loss < most_loss else np.inf
        if change > 0:
            continue
        mends = change < 0
        if mends and loss > 0:
            loss /= -change

        mends_as_the_best_does = best_change < np.inf and mends == (best_change < 0)
        is_better = loss < best_loss if mends_as_the_best_does else change < best_change
        if is_better:
            best_one = one
            best_other = other
            best_change = change
            best_loss = loss
    search.groups.control[WORK] -= 20 * _SAMPLES
    return best_one, best_other, best_change


@kernel
def repair(search: LocalSearch, least_work: int) -> None:
    """Mend conflicts one at a time, and end on the list whose true cost was least.

    It stops when nothing is broken, when the work left falls to `least_work`, or when as many tries
    as the log can hold have brought no better list.
    """
    counters = search.counters
    control = search.groups.control
    n = len(search.is_free)
    excess = 0.0  # the true cost, less that of the best list; the log leads back to that list
    tries = 0  # since the best list
    failures = 0  # halved by each success
    while counters[BROKEN] and tries < len(search.log):
        if not spend(control, 1) or control[WORK] <= least_work:
            break
        tries += 1
        group = integer(search.broken[draw(search) % counters[BROKEN]])
        conflict = find_conflict(search.groups, group, draw(search) % n)
        one, other, change = best_repair(search, conflict, failures, np.inf, NO_SLOT)

        if change < 0:
            failures //= 2
        else:
            failures += 1
        is_stuck = change >= 0 and failures > _PATIENCE
        if is_stuck:
            search.penalty[group] += search.priority[group]
        moves_sideways = is_stuck and change == 0
        if change < 0 or moves_sideways:
            excess += swap_and_log(search, one, other)

        if excess < 0 or counters[BROKEN] == 0:  # this is the best list so far
            excess = 0.0
            tries = 0
            counters[LOGGED] = 0

    undo(search)
    for group in range(len(search.penalty)):
        search.penalty[group] = search.priority[group]
