"""The exact greedies for disjoint groups, and the shortlist for all (mathematics.md §2, §3)."""

from typing import NamedTuple

import numpy as np

from ..arrays import Int32s, Int64s
from ..boundary import DEADLINE, RELEASE, Batch, Memory, Types
from ..containers.slots import free_all, take_first_free
from ..instance import Instance
from ..problem.bounds import QueryBounds, tighten
from ..problem.query import Query, type_at
from ..problem.shortlist import Shortlist, new_shortlist
from ..problem.values import Problem
from ..runtime.budget import clear
from ..runtime.intrinsics import integer, take
from ..runtime.jit import inline, kernel, vectorised
from ..select.stream import CLOSED, OPEN, OWED, learn_depth, next_pool, open_stream
from .later_pins import (
    LaterPins,
    due_among_pins,
    edge_among_pins,
    has_later_pins,
    list_later_pins,
    new_later_pins,
    take_pinned_slots,
)

# Candidates are drawn this many at a time. A larger draw wastes more on groups that close in it.
_AT_A_TIME = 32


class Greedy(NamedTuple):
    shortlist: Shortlist
    rank: Int32s  # by entry of the shortlist: how many of its group stand above it
    placed: Int32s  # by group; zeroed
    position: Int32s  # by entry
    closed: Int32s  # a list of the groups that were closed, after its length in cell 0
    touched: Int32s  # the groups on the shortlist, for the flow
    slots: Int64s  # the free positions
    later: LaterPins


@inline
def new_greedy(batch: Batch, types: Types, length: int, memory: Memory) -> Greedy:
    return Greedy(
        shortlist=new_shortlist(batch, types, memory),
        rank=take(memory.arena, batch.width + 1, np.int32),
        placed=take(memory.zeroed, len(types.start), np.int32),
        position=take(memory.arena, batch.width, np.int32),
        closed=take(memory.arena, batch.width + 1, np.int32),
        touched=take(memory.arena, len(types.start), np.int32),
        slots=take(memory.arena, (2, length // 64 + 1), np.int64),
        later=new_later_pins(batch, types, memory),
    )


@vectorised
def _draw(
    query: Query,
    pool: Int32s,
    read: int,
    state: Int32s,
    least_state: int,
    out: Shortlist,
    size: int,
    most: int,
) -> tuple[int, int]:
    """Append the pool's next candidates of the types still wanted, without a branch on each."""
    while size < most and read < len(pool):
        index = pool[read]
        type_ = type_at(query, index)
        out.candidate[size] = index
        out.type_of[size] = type_
        size += int(state[type_] >= least_state)
        read += 1
    return read, size


@vectorised
def _place(
    query: Query,
    bounds: QueryBounds,
    relax: bool,
    state: Int32s,
    chosen: Int32s,
    greedy: Greedy,
    size: int,
    drawn: int,
) -> tuple[int, int]:
    """Place the entries from `size` to `drawn`, and close the groups that have no room left.

    Returns the shortlist's new size, and how many were placed.
    """
    shortlist = greedy.shortlist
    first = query.first
    end = query.end
    placed = drawn - size
    for entry in range(size, drawn):
        index = shortlist.candidate[entry]
        group = shortlist.type_of[entry]
        rank = integer(greedy.placed[group])
        release = edge_among_pins(query, bounds, greedy.later, RELEASE, group, rank)
        position = take_first_free(greedy.slots, min(max(release, first), end), end)
        if position < end:
            chosen[position] = index
        else:
            placed -= 1
            # An item with no position is kept only if a floor or a relaxation may need it.
            needed = due_among_pins(query, bounds, greedy.later, group)
            if relax:
                needed = max(needed, end)
            if rank >= needed:
                state[group] = CLOSED
                greedy.closed[greedy.closed[0] + 1] = group
                greedy.closed[0] += 1
                continue

        greedy.placed[group] = rank + 1
        shortlist.candidate[size] = index
        shortlist.type_of[size] = group
        greedy.rank[size] = rank
        greedy.position[size] = position
        size += 1
    return size, placed


@kernel
def _repay(state: Int32s, greedy: Greedy, size: int, drawn: int) -> int:
    """Keep those of the entries from `size` to `drawn` that floors still need. Returns the size.

    Every entry is written, and only a needed one is counted. That spares a branch for each.
    """
    shortlist = greedy.shortlist
    for entry in range(size, drawn):
        group = shortlist.type_of[entry]
        is_owed = int(state[group] >= OWED)
        shortlist.candidate[size] = shortlist.candidate[entry]
        shortlist.type_of[size] = group
        greedy.rank[size] = greedy.placed[group]
        greedy.placed[group] += is_owed
        state[group] -= is_owed
        size += is_owed
    return size


@kernel
def _note_debts(query: Query, bounds: QueryBounds, state: Int32s, greedy: Greedy) -> int:
    """Set the state of each group that is short of its floor. Returns their total."""
    owed = 0
    for group in bounds.floored:
        due = due_among_pins(query, bounds, greedy.later, group) - integer(greedy.placed[group])
        if due > 0:
            state[group] = due
            owed += due
    return owed


@inline
def _forget(
    query: Query, types: Types, bounds: QueryBounds, size: int, state: Int32s, greedy: Greedy
) -> None:
    """Put back the zeros that this query wrote over."""
    clear(state, bounds.floored)
    clear(state, greedy.closed[1 : greedy.closed[0] + 1])
    if len(greedy.placed) <= size:
        greedy.placed[:] = 0
        return
    clear(greedy.placed, greedy.shortlist.type_of[:size])
    for item in query.pinned[: query.first]:
        greedy.placed[types.of_item[item]] = 0


@kernel
def fill_under_caps(instance: Instance, greedy: Greedy) -> tuple[int, bool]:
    """Give each candidate, best first, the earliest free position that its caps allow.

    This is optimal for caps alone (Theorem 3.3). The shortlist is the items placed here and those
    that a floor is owed; when relaxing, also those passed over before the list was full.

    Returns the shortlist's size, and whether it has items for every position and every floor.
    O(m + n log n) on ordinary input.
    """
    query, types, bounds, _, task, stream, chosen = instance
    state = stream.state
    shortlist = greedy.shortlist
    relax = task.relax

    free_all(greedy.slots, query.end)
    for item in query.pinned[: query.first]:
        greedy.placed[types.of_item[item]] += 1
    fits = True
    if has_later_pins(query):
        take_pinned_slots(query, greedy.slots, False)
        fits = list_later_pins(query, types, bounds, greedy.placed, greedy.later)

    pool, drained = open_stream(query, stream, True)
    empty = query.free  # positions still to fill
    owed = 0  # items that floors still need, once the positions are filled
    size = 0
    read = 0
    pools = 1
    greedy.closed[0] = 0
    if not relax and (not fits or _note_debts(query, bounds, state, greedy) > empty):
        # There is no ranking, and the shortlist may lack room for all that is owed. Read nothing.
        pool = pool[:0]
        drained = True

    while empty + owed > 0 and not (drained and read == len(pool)):
        wanted = OPEN if empty else OWED
        if read == len(pool):
            # One more pool of all comers often does, and costs less than reading every item's type.
            least_state = CLOSED if empty and pools == 1 else wanted
            pool, drained = next_pool(query, stream, pool, pools, least_state)
            read = 0
            pools += 1

        most = size + min(empty + owed, _AT_A_TIME)
        read, drawn = _draw(query, pool, read, state, wanted, shortlist, size, most)
        if empty:
            size, placed = _place(query, bounds, relax, state, chosen, greedy, size, drawn)
            empty -= placed
            if empty == 0:
                clear(state, bounds.floored)
                owed = _note_debts(query, bounds, state, greedy)
        else:
            kept = _repay(state, greedy, size, drawn)
            owed -= kept - size
            size = kept

    learn_depth(query, stream, pools, read)
    _forget(query, types, bounds, size, state, greedy)
    return size, empty + owed == 0


@kernel
def is_on_time(query: Query, bounds: QueryBounds, size: int, greedy: Greedy) -> bool:
    """Whether the answer under caps alone keeps the floors too."""
    if size > query.free:
        return False
    if len(bounds.floored) == 0:
        return True
    for entry in range(size):
        group = greedy.shortlist.type_of[entry]
        rank = integer(greedy.rank[entry])
        deadline = edge_among_pins(query, bounds, greedy.later, DEADLINE, group, rank)
        if greedy.position[entry] > deadline:
            return False
    return True


@vectorised
def fill_over_floors(
    query: Query, bounds: QueryBounds, size: int, chosen: Int32s, greedy: Greedy
) -> bool:
    """Place each item, worst first, as late as its deadline allows.

    The items are those with deadlines, and the best of the rest.

    This is optimal for floors alone. Returns whether it worked and kept the caps too. O(n).
    """
    shortlist = greedy.shortlist
    first = query.first
    end = query.end
    last = end - 1
    free = greedy.slots  # here slots count back from the last position
    free_all(free, end)
    if has_later_pins(query):
        take_pinned_slots(query, free, True)

    surplus = size - query.free
    for entry in range(size - 1, -1, -1):
        group = shortlist.type_of[entry]
        rank = integer(greedy.rank[entry])
        deadline = edge_among_pins(query, bounds, greedy.later, DEADLINE, group, rank)
        if deadline >= end and surplus > 0:
            surplus -= 1
            continue
        latest = min(deadline, last)
        position = last - take_first_free(free, last - latest, end)
        release = edge_among_pins(query, bounds, greedy.later, RELEASE, group, rank)
        if position < max(first, release):
            return False
        chosen[position] = shortlist.candidate[entry]
    return True


@kernel
def fill_two_types(problem: Problem, entries: Int32s) -> bool:
    """With two types, one's floor is the other's cap: take the better item that fits. O(n)."""
    start = problem.start
    lower = problem.lower
    upper = problem.upper
    for prefix in range(1, len(entries) + 1):
        lower[prefix, 0] = max(lower[prefix, 0], prefix - upper[prefix, 1])
        upper[prefix, 0] = min(upper[prefix, 0], prefix - lower[prefix, 1])
    if not tighten(lower, upper, 0, start[1]):
        return False

    count = 0  # of type 0
    for position in range(len(entries)):
        next_of_first = count
        next_of_second = start[1] + position - count
        if count < lower[position + 1, 0]:
            type_ = 0
        elif count >= upper[position + 1, 0]:
            type_ = 1
        else:  # the better item has the earlier entry; no branch, as this is hard to foresee
            type_ = int(problem.entry[next_of_second] < problem.entry[next_of_first])
        item = next_of_second if type_ else next_of_first
        entries[position] = problem.entry[item]
        count += 1 - type_
    return True
