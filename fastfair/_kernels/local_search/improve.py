"""Min-conflicts repair with rising penalties, and then ejection chains for value."""

from typing import NamedTuple

import numpy as np

from ..boundary import UPPER, WORK
from ..containers.sort import count_below
from ..runtime.budget import spend
from ..runtime.intrinsics import integer
from ..runtime.jit import inline, kernel
from .moves import (
    BROKEN,
    LOGGED,
    LocalSearch,
    best_spare,
    can_swap,
    draw,
    gain_from,
    log_uniform,
    sort_spares,
    swap,
    swap_and_log,
    undo,
)
from .violation import (
    MOST,
    ORIGIN,
    ROW,
    WINDOW,
    edges,
    no_edit,
    positions_of,
    rank_count,
    violation,
)

_SAMPLES = 32  # swaps tried for one conflict
_MOST_SCANS = 8  # of those, how many look at every spare, once repairs fail
_LEAST_REACH = 8  # positions; far swaps cost more value, so the reach grows only as repairs fail
_PATIENCE = 4  # failures in a row, after which a repair raises a penalty and moves sideways
_CHAIN = 4  # repairs that may follow one swap for value
_TRIES_PER_POSITION = 150  # without a gain, after which improving stops


class Conflict(NamedTuple):
    """A member that misses its release or its deadline."""

    group: int
    rank: int
    is_early: bool
    edge: int


@kernel
def _find_conflict(search: LocalSearch, group: int, near: int) -> Conflict:
    """The group's first from about a position on, or else its first of all."""
    groups = search.groups
    stop = rank_count(search.groups, group)
    first = min(count_below(positions_of(groups, group), near), stop)
    step = 1
    while first < stop and violation(groups, group, first, min(first + step, stop), no_edit()) == 0:
        first = first + step
        step = 2 * step
    first, stop = (first, min(first + step, stop)) if first < stop else (0, stop)
    while stop - first > 1:
        middle = (first + stop) >> 1
        is_before = violation(groups, group, first, middle, no_edit()) > 0
        first, stop = (first, middle) if is_before else (middle, stop)
    position, release, deadline = edges(groups, group, first, no_edit())
    caps = groups.stated[groups.span[group, ROW], UPPER]
    is_early = caps[release] > caps[position]
    return Conflict(group, first, is_early, release if is_early else deadline)


@inline
def _propose(search: LocalSearch, conflict: Conflict, reach: int) -> tuple[int, int]:
    """Two slots whose swap might ease the conflict. They may lie anywhere."""
    groups = search.groups
    (group, rank, is_early, edge) = conflict
    n = len(search.is_free)
    positions = positions_of(groups, group)
    span = groups.span[group]
    bits = draw(search)
    kind = bits & 3
    near = bits >> 2
    far = draw(search)
    if is_early:  # one of the members that crowd it moves away, or out
        one = integer(positions[rank - log_uniform(near, min(rank, span[MOST]) + 1)])
        spares = len(search.item) - n
        step = log_uniform(far, reach)
        if kind == 0 and spares:
            return one, n + log_uniform(far, spares)
        return one, edge + step if kind == 1 else one + 1 + step if kind == 2 else one - 1 - step
    # A member comes in by the deadline: the late one, another that is placed, or a spare.
    last = min(edge, n - 1)
    one = last - log_uniform(near, max(min(reach, last - span[ORIGIN] + 1), 1))
    members = groups.member[groups.start[group] : groups.start[group + 1]]
    if kind == 0 and rank < len(positions):
        return one, integer(positions[rank])
    step = log_uniform(far, len(members) + 1)
    index = (rank if kind == 1 else len(positions)) + (step if far >> 60 & 3 else -step)
    return one, integer(search.slot[members[index]]) if 0 <= index < len(members) else -1


@kernel
def _best_repair(
    search: LocalSearch, conflict: Conflict, failures: int, most_loss: float, kept: int
) -> tuple[int, int, float]:
    """Of some swaps that leave position `kept` alone, the one that loses least value for each
    violation that it mends; or else one that mends none and makes none. Returns its slots and its
    change in the penalties, which is inf if there is no such swap."""
    window = search.groups.span[conflict.group, WINDOW]
    n = len(search.is_free)
    reach = min(max(_LEAST_REACH, 2 * window) << min(failures, 24), n)
    best = (-1, -1)
    change = np.inf
    least_loss = np.inf
    # Under many quotas, few spares fit a position.
    scans = min(failures, _MOST_SCANS) * int(window == 0)
    for _ in range(_SAMPLES):
        one, other = _propose(search, conflict, reach)
        if scans and other >= n and can_swap(search, one, other):
            other = best_spare(search, one, most_loss)
            scans = scans - 1
        if one == kept or other == kept or not can_swap(search, one, other):
            continue
        loss = -gain_from(search, one, other)
        own = swap(search, one, other, False) if loss < most_loss else np.inf
        loss = loss / -own if own < 0 < loss else loss
        is_as_good = change < np.inf and (own < 0) == (change < 0)
        if own <= 0 and (loss < least_loss if is_as_good else own < change):
            best = (one, other)
            change = own
            least_loss = loss
    search.groups.control[WORK] -= 20 * _SAMPLES
    return best[0], best[1], change


@kernel
def repair(search: LocalSearch, least_work: int) -> None:
    """Leave the list that broke least. Stop when nothing is broken, when the work left falls to
    `least_work`, or when as many tries as the log holds have brought no better list."""
    counters = search.counters
    control = search.groups.control
    n = len(search.is_free)
    excess = 0.0
    failures = 0
    tries = 0
    while counters[BROKEN] and tries < len(search.log) and spend(control, 1):
        if control[WORK] <= least_work:
            break
        group = integer(search.broken[draw(search) % counters[BROKEN]])
        conflict = _find_conflict(search, group, draw(search) % n)
        one, other, change = _best_repair(search, conflict, failures, np.inf, -1)
        failures = failures // 2 if change < 0 else failures + 1
        tries = tries + 1
        if change >= 0 and failures > _PATIENCE:
            search.penalty[group] += search.priority[group]
        if change < 0 or (change == 0 and failures > _PATIENCE):
            excess += swap_and_log(search, one, other)
        if excess < 0 or counters[BROKEN] == 0:
            excess = 0.0
            tries = 0
            counters[LOGGED] = 0
    undo(search)
    for group in range(len(search.penalty)):
        search.penalty[group] = search.priority[group]


@inline
def _try_chain(search: LocalSearch, one: int, other: int, gain: float, length: int) -> bool:
    """Swap for a gain, and spend less than it on repairs. Undo it all unless those suffice."""
    if length == 0 and swap(search, one, other, False) > 0:
        return False
    least_gain, excess = 1e-9 * gain, swap_and_log(search, one, other)  # more than its rounding
    near = one
    for _ in range(length):
        if excess <= 0:
            break
        group = integer(search.broken[max(search.counters[BROKEN] - 1, 0)])
        conflict = _find_conflict(search, group, near)
        first, second, change = _best_repair(search, conflict, 0, gain - least_gain, one)
        if change > 0:
            break
        gain = gain + gain_from(search, first, second)
        near = min(first, second)
        excess += swap_and_log(search, first, second)
    if excess > 0:
        undo(search)
    search.counters[LOGGED] = 0
    return excess <= 0


@kernel
def improve(search: LocalSearch) -> None:
    """Raise the value without breaking more: by single swaps, and then by chains of them."""
    n = len(search.is_free)
    slots = len(search.item)
    control = search.groups.control
    for length in (0, _CHAIN):
        sort_spares(search)
        tries = 0
        patience = (n + 20) * _TRIES_PER_POSITION // (1 if length else 8)
        while tries < patience and spend(control, 20):
            bits = draw(search)
            far = draw(search)
            tries = tries + 1
            one = log_uniform(bits >> 3, n) if bits & 1 else (bits >> 3) % n
            other = one + 1 + log_uniform(far, n - one)
            if bits & 6 == 0 and slots > n:
                other = n + log_uniform(far, slots - n)
            if can_swap(search, one, other):
                gain = gain_from(search, one, other)
                if 0 < gain < np.inf and _try_chain(search, one, other, gain, length):
                    tries = 0
