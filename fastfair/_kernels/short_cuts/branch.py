"""A short cut past the DP, by branch and bound around the greedy for floors (mathematics.md §11).

Exact if no two groups with floors share an item, and the other groups cap only the whole list.

Where the greedy's answer holds more of a group than the cap, one of the best cap + 1 must go, and
each choice is a branch. Sets of the shortlist's entries are bitmasks.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Int32s, Int64s
from ..problem.constraints import Constraints
from ..problem.query import groups_of
from ..problem.values import Problem, value_at
from ..runtime.budget import overdrawn
from ..runtime.intrinsics import bit_length, count_bits, integer, lowest_bit, take
from ..runtime.jit import inline, kernel, vectorised
from ..tolerances import BRANCH_TIE

_MOST_ENTRIES = 62
_MOST_NODES = 400


class Sets(NamedTuple):
    members: Int64s  # by row
    deadline: Int64s  # (rows, positions): the last position for its item of each rank
    item: Int64s  # by entry
    latest: Int64s  # by entry: the last position that it may take


@inline
def _best_of(entries: int, count: int) -> int:
    """The `count` best entries of a set."""
    rest = entries
    for _ in range(count):
        rest &= rest - 1
    return entries ^ rest


@kernel
def _list_sets(problem: Problem, constraints: Constraints, sets: Sets) -> bool:
    """Fill in the sets, and say whether the bounds are of the kind that the greedy can take."""
    n = len(problem.weight)
    floored = 0
    applies = True
    sets.members[:] = 0
    for type_ in range(len(problem.start) - 1):
        entries = 0
        for item in range(problem.start[type_], problem.start[type_ + 1]):
            sets.item[problem.entry[item]], entries = item, entries | 1 << problem.entry[item]
        for row in groups_of(constraints.members, type_):
            sets.members[row] |= entries
    for row, members in enumerate(sets.members[: constraints.cardinality]):
        most = integer(problem.upper[n, row])
        if problem.lower[n, row] > 0:
            applies = applies and not floored & members
            floored = floored | members
            most = count_bits(members)
        for prefix in range(n, 0, -1):
            applies &= problem.upper[prefix, row] >= min(prefix, most)
            if problem.lower[prefix, row] > 0:
                sets.deadline[row, problem.lower[prefix, row] - 1] = prefix - 1
    return applies


@inline
def _keep_floors(problem: Problem, sets: Sets, left: int, items: Int32s) -> tuple[int, float]:
    """The greedy on the entries left: those chosen, and their value, which is -inf if it fails."""
    n = len(items)
    owed = 0
    for row in range(len(sets.members) - 1):
        rest = sets.members[row] & left
        floor = integer(problem.lower[n, row])
        if count_bits(rest) < floor:
            return 0, -np.inf
        for rank in range(floor):
            sets.latest[lowest_bit(rest)] = sets.deadline[row, rank]
            owed = owed | rest & -rest
            rest = rest & rest - 1
    chosen = rest = owed | _best_of(left & ~owed, n - count_bits(owed))
    free = (1 << n) - 1
    value = 0.0
    while rest:  # worst first, each as late as it may stand
        entry = bit_length(rest) - 1
        allowed = free & (2 << sets.latest[entry]) - 1 if owed >> entry & 1 else free
        if allowed == 0:
            return 0, -np.inf
        position = bit_length(allowed) - 1
        items[position] = sets.item[entry]
        value = value + value_at(problem, sets.item[entry], position)
        rest = rest ^ 1 << entry
        free = free ^ 1 << position
    return chosen, -np.inf if free else value


@vectorised
def solve_by_branching(
    problem: Problem, constraints: Constraints, items: Int32s, arena: Arena
) -> bool:
    """Write the best ranking, if the problem is of this kind, has one, and takes few branches."""
    n = len(items)
    size = len(problem.gain)
    p = constraints.cardinality
    if size > _MOST_ENTRIES:
        return False
    sets = Sets(
        take(arena, p + 1, np.int64),
        take(arena, (p, n), np.int64),
        take(arena, size, np.int64),
        take(arena, size, np.int64),
    )
    # Each waiting branch is the entries left, and those that its answer is known to hold.
    stack = take(arena, (_MOST_NODES + n + 1, 2), np.int64)
    trial = take(arena, n, np.int32)
    if overdrawn(arena) or not _list_sets(problem, constraints, sets):
        return False
    stack[0, 0] = (1 << size) - 1
    stack[0, 1] = 0
    waiting = 1
    nodes = 1
    best = -np.inf
    while waiting and nodes < _MOST_NODES:
        waiting -= 1
        left = stack[waiting, 0]
        held = stack[waiting, 1]
        chosen, value = _keep_floors(problem, sets, left, trial)
        if value <= best + BRANCH_TIE:
            continue
        row = 0
        while row < p and count_bits(chosen & sets.members[row]) <= problem.upper[n, row]:
            row += 1
        if row == p:
            best = value
            for position in range(n):
                items[position] = trial[position]
            continue
        crowd = _best_of(chosen & sets.members[row], problem.upper[n, row] + 1) & ~held
        while crowd:  # the last pushed drops the worst, and is tried first
            goes = crowd & -crowd
            stack[waiting, 0] = left ^ goes
            stack[waiting, 1] = held
            waiting = waiting + 1
            nodes = nodes + 1
            held = held | goes
            crowd = crowd ^ goes
    return waiting == 0 and best > -np.inf
