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
# The columns of a waiting branch: the entries left, and those that its answer is known to hold.
_LEFT, _HELD = range(2)


class Sets(NamedTuple):
    members: Int64s  # by row: the entries in its group
    deadline: Int64s  # (rows, positions): the last position for its item of each rank
    item: Int64s  # by entry
    latest: Int64s  # by entry: the last position that it may take


@inline
def _best_of(entries: int, count: int) -> int:
    """The `count` best entries of a set."""
    rest = entries
    for _ in range(count):
        rest &= rest - 1  # drops the lowest bit
    return entries ^ rest


@kernel
def _list_sets(problem: Problem, constraints: Constraints, sets: Sets) -> bool:
    """Fill in the sets, and say whether the bounds are of the kind that the greedy can take."""
    n = len(problem.weight)
    sets.members[:] = 0
    for type_ in range(len(problem.start) - 1):
        entries = 0
        for item in range(problem.start[type_], problem.start[type_ + 1]):
            entry = problem.entry[item]
            sets.item[entry] = item
            entries |= 1 << entry
        for row in groups_of(constraints.members, type_):
            sets.members[row] |= entries

    applies = True
    under_floors = 0  # the entries of the groups with floors so far
    for row, members in enumerate(sets.members[: constraints.cardinality]):
        # No prefix may have a tighter cap than `most`. A group with a floor may have no cap at all.
        most = integer(problem.upper[n, row])
        if problem.lower[n, row] > 0:
            applies &= under_floors & members == 0
            under_floors |= members
            most = count_bits(members)
        for prefix in range(n, 0, -1):
            applies &= problem.upper[prefix, row] >= min(prefix, most)
            floor = problem.lower[prefix, row]
            if floor > 0:
                sets.deadline[row, floor - 1] = prefix - 1
    return applies


@inline
def _keep_floors(problem: Problem, sets: Sets, left: int, items: Int32s) -> tuple[int, float]:
    """Run the greedy on the entries left. Returns those chosen, and their value or else -inf."""
    n = len(items)

    # Each floor is owed its group's best entries, and gives each a deadline.
    owed = 0
    for row in range(len(sets.members) - 1):
        members = sets.members[row] & left
        floor = integer(problem.lower[n, row])
        if count_bits(members) < floor:
            return 0, -np.inf
        for rank in range(floor):
            sets.latest[lowest_bit(members)] = sets.deadline[row, rank]
            owed |= members & -members  # its lowest bit
            members &= members - 1
    chosen = owed | _best_of(left & ~owed, n - count_bits(owed))

    # Place the chosen worst first, each as late as it may stand.
    unplaced = chosen
    vacant = (1 << n) - 1  # a set of positions
    value = 0.0
    while unplaced:
        entry = bit_length(unplaced) - 1
        allowed = vacant
        if (owed >> entry) & 1:
            allowed &= (2 << sets.latest[entry]) - 1
        if allowed == 0:
            return 0, -np.inf
        position = bit_length(allowed) - 1
        items[position] = sets.item[entry]
        value += value_at(problem, sets.item[entry], position)
        unplaced ^= 1 << entry
        vacant ^= 1 << position
    if vacant:  # too few entries were left
        return chosen, -np.inf
    return chosen, value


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
        members=take(arena, p + 1, np.int64),
        deadline=take(arena, (p, n), np.int64),
        item=take(arena, size, np.int64),
        latest=take(arena, size, np.int64),
    )
    stack = take(arena, (_MOST_NODES + n + 1, 2), np.int64)
    trial = take(arena, n, np.int32)
    if overdrawn(arena) or not _list_sets(problem, constraints, sets):
        return False

    caps = problem.upper[n]
    stack[0, _LEFT] = (1 << size) - 1
    stack[0, _HELD] = 0
    waiting = 1
    nodes = 1
    best = -np.inf
    while waiting and nodes < _MOST_NODES:
        waiting -= 1
        left = stack[waiting, _LEFT]
        held = stack[waiting, _HELD]
        chosen, value = _keep_floors(problem, sets, left, trial)
        if value <= best + BRANCH_TIE:
            continue

        # Find the first cap that the greedy broke. If there is none, this is the best list so far.
        row = 0
        while row < p and count_bits(chosen & sets.members[row]) <= caps[row]:
            row += 1
        if row == p:
            best = value
            for position in range(n):
                items[position] = trial[position]
            continue

        # Each branch drops one of the crowd, and holds the better ones, so no two branches overlap.
        # The last one pushed drops the worst, and is tried first.
        crowd = _best_of(chosen & sets.members[row], caps[row] + 1) & ~held
        while crowd:
            dropped = crowd & -crowd  # the best of them
            stack[waiting, _LEFT] = left ^ dropped
            stack[waiting, _HELD] = held
            waiting += 1
            nodes += 1
            held |= dropped
            crowd ^= dropped
    return waiting == 0 and best > -np.inf
