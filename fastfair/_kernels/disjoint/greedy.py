"""The exact greedies for disjoint groups. The first also draws the shortlist for all the rest."""

from ..boundary import (
    CHOSEN,
    COUNT,
    DEADLINE,
    DEPTH,
    DEPTH_UNIT,
    FLOOR,
    INDEX,
    KIND,
    RANK,
    RELEASE,
    STATE,
    TOUCHED,
    Array,
    Pool,
    Problem,
    Query,
    QueryBounds,
    Scratch,
)
from ..containers.slots import first_free, free_all, occupy
from ..problem.bounds import bound_at, tighten, window_edge
from ..runtime.jit import kernel
from ..select.candidates import clear
from ..select.stream import CLOSED, OPEN, OWED, learn_depth, next_pool, open_stream, type_at


@kernel
def fill_under_caps(
    query: Query, bounds: QueryBounds, pool: Pool, scratch: Scratch, relax: bool
) -> tuple[int, int, int, bool]:
    """Give each candidate, best first, the earliest free position that its caps allow.

    This is optimal for caps alone (Theorem 3.3). With floors too, some optimum uses only the
    items placed here and those that a floor is owed: any other could trade places with a
    better one. These form the shortlist. When relaxing, caps may give way, so the items passed
    over before the list was full join it too.

    Returns the shortlist's size, the positions left empty, the items that floors are still
    owed, and whether every floor was met in time. O(m + n log n) on ordinary input.
    """
    count, state, touched = scratch.by_group[COUNT], scratch.by_type[STATE], scratch.lists[TOUCHED]
    shortlist, free, end = scratch.by_candidate, scratch.slots, query.end
    free_all(free, end)
    empty, owed, size, groups, on_time = end - query.first, 0, 0, 0, True
    for item in query.pinned:
        touched[groups] = query.types[item]
        groups += count[query.types[item]] == 0
        count[query.types[item]] += 1
    for group in bounds.floored:
        due = min(bound_at(bounds, FLOOR, group, end), end + 1) - count[group]
        if due > 0:
            owed += due
            state[group] = OWED

    pooled, drained = open_stream(
        query, pool, scratch.control[DEPTH] // DEPTH_UNIT, scratch.by_position
    )
    if owed > empty and not relax:  # the floors cannot fit, and their items might not either
        pooled, drained = 0, True
    pools = 1
    while True:
        for index in pool.candidate[0, :pooled]:
            if empty + owed == 0:
                break
            group = type_at(query, index)
            if state[group] == CLOSED:
                continue
            rank = count[group]
            touched[groups] = group
            groups += rank == 0
            count[group] = rank + 1
            release = window_edge(bounds, RELEASE, group, rank)
            position = first_free(free, min(max(release, query.first), end))
            if position < end:
                occupy(free, position)
                scratch.by_position[CHOSEN, position] = index
                empty -= 1
            if state[group] == OWED:
                owed -= 1
                on_time &= position <= window_edge(bounds, DEADLINE, group, rank)
                if rank >= min(bound_at(bounds, FLOOR, group, end) - 1, end):
                    state[group] = OPEN if rank < end else CLOSED
            elif position == end and not (relax and empty and rank < end):
                state[group] = CLOSED
                continue
            shortlist[INDEX, size], shortlist[KIND, size] = index, group
            shortlist[RANK, size] = rank
            size += 1
        if drained or empty + owed == 0:
            break
        # One more pool of all comers often does, and costs less than reading every item's type.
        wanted = OWED if empty == 0 else CLOSED if pools == 1 else OPEN
        pooled, drained = next_pool(query, pool, pooled, pools, state, wanted)
        pools += 1

    learn_depth(query, pools, scratch.control)
    clear(count, touched[:groups])
    clear(state, touched[:groups])
    clear(state, bounds.floored)
    return size, empty, owed, on_time


@kernel
def fill_over_floors(query: Query, bounds: QueryBounds, scratch: Scratch, size: int) -> bool:
    """Choose the items with deadlines and the best of the rest; place each, worst first, as late
    as its deadline allows.

    This is optimal for floors alone. Returns whether it worked and kept the caps too. O(n).
    """
    shortlist, first, end = scratch.by_candidate, query.first, query.end
    free, last = scratch.slots, end - 1  # slots count back from the last position
    free_all(free, end)
    surplus = size - (end - first)
    for entry in range(size - 1, -1, -1):
        group, rank = shortlist[KIND, entry], shortlist[RANK, entry]
        deadline = window_edge(bounds, DEADLINE, group, rank)
        if deadline >= end and surplus > 0:
            surplus -= 1
            continue
        position = last - first_free(free, last - min(deadline, last))
        if position < max(first, window_edge(bounds, RELEASE, group, rank)):
            return False
        occupy(free, last - position)
        scratch.by_position[CHOSEN, position] = shortlist[INDEX, entry]
    return True


@kernel
def fill_two_types(problem: Problem, sequence: Array) -> bool:
    """With two types, one's floor is the other's cap: take the better item that fits. O(n)."""
    start, lower, upper = problem.start, problem.lower, problem.upper
    for prefix in range(1, len(sequence) + 1):
        lower[prefix, 0] = max(lower[prefix, 0], prefix - upper[prefix, 1])
        upper[prefix, 0] = min(upper[prefix, 0], prefix - lower[prefix, 1])
    if not tighten(lower[:, 0], upper[:, 0], start[1]):
        return False
    count = 0
    for position in range(len(sequence)):
        if count < lower[position + 1, 0]:
            kind = 0
        elif count >= upper[position + 1, 0]:
            kind = 1
        else:
            kind = int(problem.entry[start[1] + position - count] < problem.entry[count])
        sequence[position] = kind
        count += 1 - kind
    return True
