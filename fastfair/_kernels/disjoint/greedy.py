"""The exact greedies for disjoint groups. The first also draws the shortlist for all the rest."""

from typing import NamedTuple

import numpy as np

from ..boundary import DEADLINE, FLOOR, RELEASE, Array, Batch, Memory, Types
from ..containers.slots import first_free, free_all, occupy
from ..problem.bounds import QueryBounds, bound_at, tighten, window_edge
from ..problem.query import Query, type_at
from ..problem.shortlist import Shortlist, new_shortlist
from ..problem.values import Problem
from ..runtime.budget import clear
from ..runtime.intrinsics import integer, take
from ..runtime.jit import inline, kernel
from ..select.stream import CLOSED, OPEN, OWED, Stream, learn_depth, next_pool, open_stream


class Greedy(NamedTuple):
    shortlist: Shortlist
    rank: Array  # by entry of the shortlist: how many of its group stand above it
    placed: Array  # by group; zeroed
    touched: Array  # the groups with a count
    slots: Array  # the free positions


@inline
def new_greedy(batch: Batch, types: Types, length: int, memory: Memory) -> Greedy:
    return Greedy(
        new_shortlist(batch, types, memory),
        take(memory.arena, batch.width, np.int32),
        take(memory.zeroed, len(types.start), np.int32),
        take(memory.arena, len(types.start), np.int32),
        take(memory.arena, (2, length // 64 + 1), np.int64),
    )


@kernel
def fill_under_caps(
    query: Query,
    types: Types,
    bounds: QueryBounds,
    relax: bool,
    stream: Stream,
    chosen: Array,
    greedy: Greedy,
) -> tuple[int, int, int, bool]:
    """Give each candidate, best first, the earliest free position that its caps allow.

    This is optimal for caps alone (Theorem 3.3). With floors too, some optimum uses only the
    items placed here and those that a floor is owed: any other could trade places with a
    better one. These form the shortlist. When relaxing, caps may give way, so the items passed
    over before the list was full join it too.

    Returns the shortlist's size, the positions left empty, the items that floors are still
    owed, and whether every floor was met in time. O(m + n log n) on ordinary input.
    """
    count, state, touched = greedy.placed, stream.state, greedy.touched
    shortlist, free, end = greedy.shortlist, greedy.slots, query.end
    free_all(free, end)
    empty, owed, size, groups, on_time = query.free, 0, 0, 0, True
    for item in query.pinned:
        group = types.of_item[item]
        touched[groups] = group
        groups += int(count[group] == 0)
        count[group] += 1
    for group in bounds.floored:
        due = min(bound_at(bounds, FLOOR, group, end), end + 1) - integer(count[group])
        if due > 0:
            owed += due
            state[group] = OWED

    pool, drained = open_stream(query, stream, True)
    if owed > empty and not relax:  # the floors cannot fit, and their items might not either
        pool, drained = pool[:0], True
    pools = 1
    while True:
        for index in pool:
            if empty + owed == 0:
                break
            group = type_at(query, index)
            if state[group] == CLOSED:
                continue
            rank = integer(count[group])
            touched[groups] = group
            groups += rank == 0
            count[group] = rank + 1
            release = window_edge(bounds, RELEASE, group, rank)
            position = first_free(free, min(max(release, query.first), end))
            if position < end:
                occupy(free, position)
                chosen[position] = index
                empty -= 1
            if state[group] == OWED:
                owed -= 1
                on_time &= position <= window_edge(bounds, DEADLINE, group, rank)
                if rank >= min(bound_at(bounds, FLOOR, group, end) - 1, end):
                    state[group] = OPEN if rank < end else CLOSED
            elif position == end and not (relax and empty and rank < end):
                state[group] = CLOSED
                continue
            shortlist.candidate[size], shortlist.kind[size], greedy.rank[size] = index, group, rank
            size += 1
        if drained or empty + owed == 0:
            break
        # One more pool of all comers often does, and costs less than reading every item's type.
        wanted = OWED if empty == 0 else CLOSED if pools == 1 else OPEN
        pool, drained = next_pool(query, stream, pool, pools, wanted)
        pools += 1

    learn_depth(query, stream, pools)
    clear(count, touched[:groups])
    clear(state, touched[:groups])
    clear(state, bounds.floored)
    return size, empty, owed, on_time


@kernel
def fill_over_floors(
    query: Query, bounds: QueryBounds, size: int, chosen: Array, greedy: Greedy
) -> bool:
    """Choose the items with deadlines and the best of the rest; place each, worst first, as late
    as its deadline allows.

    This is optimal for floors alone. Returns whether it worked and kept the caps too. O(n).
    """
    shortlist, first, end = greedy.shortlist, query.first, query.end
    free, last = greedy.slots, end - 1  # slots count back from the last position
    free_all(free, end)
    surplus = size - (end - first)
    for entry in range(size - 1, -1, -1):
        group, rank = shortlist.kind[entry], integer(greedy.rank[entry])
        deadline = window_edge(bounds, DEADLINE, group, rank)
        if deadline >= end and surplus > 0:
            surplus -= 1
            continue
        position = last - first_free(free, last - min(deadline, last))
        if position < max(first, window_edge(bounds, RELEASE, group, rank)):
            return False
        occupy(free, last - position)
        chosen[position] = shortlist.candidate[entry]
    return True


@kernel
def fill_two_types(problem: Problem, entries: Array) -> bool:
    """With two types, one's floor is the other's cap: take the better item that fits. O(n)."""
    start, lower, upper = problem.start, problem.lower, problem.upper
    for prefix in range(1, len(entries) + 1):
        lower[prefix, 0] = max(lower[prefix, 0], prefix - upper[prefix, 1])
        upper[prefix, 0] = min(upper[prefix, 0], prefix - lower[prefix, 1])
    if not tighten(lower, upper, 0, start[1]):
        return False
    count = 0
    for position in range(len(entries)):
        if count < lower[position + 1, 0]:
            kind = 0
        elif count >= upper[position + 1, 0]:
            kind = 1
        else:
            kind = int(problem.entry[start[1] + position - count] < problem.entry[count])
        entries[position] = problem.entry[start[1] + position - count if kind else count]
        count += 1 - kind
    return True
