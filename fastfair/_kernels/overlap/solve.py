"""One query under overlapping groups.

Most caps are slack, so the search starts with few groups, and takes in those that its answer
breaks. Items that differ only in groups left out share a type, which keeps the types few.
"""

import numpy as np

from ..boundary import (
    CAP,
    CHOSEN,
    COLUMN,
    COUNT,
    DEPTH,
    DEPTH_UNIT,
    DP,
    FEASIBLE,
    FLOOR,
    INDEX,
    INFEASIBLE,
    KIND,
    LOCAL,
    MET_GROUPS,
    MET_TYPES,
    OPTIMAL,
    STATE,
    TOUCHED,
    TYPE_SIZE,
    UNDECIDED,
    Array,
    Members,
    Metric,
    Pool,
    Problem,
    Query,
    QueryBounds,
    Scratch,
    Types,
)
from ..containers.hash_set import intern, slots_for
from ..problem.bounds import bound_at, copy_bounds, tighten
from ..problem.shortlist import choose, number_types, pose_problem
from ..problem.values import is_product, weight_of
from ..runtime.budget import overdrawn, spend
from ..runtime.intrinsics import lowest_bit, take
from ..runtime.jit import inline, kernel
from ..select.candidates import clear
from ..select.stream import CLOSED, OPEN, learn_depth, next_pool, open_stream, type_at
from .search import search

_FEW_GROUPS = 8  # so few are all taken in at once
_LAZY_ROUNDS = 12  # after these, any number are


@inline
def _take_in(group: int, scratch: Scratch, p: int) -> int:
    """Give a group a column among the p that the search knows, unless it has one."""
    if scratch.by_group[COLUMN, group]:
        return p
    scratch.lists[TOUCHED, p], scratch.by_group[COLUMN, group] = group, p + 1
    return p + 1


@kernel
def _take_in_broken(
    query: Query, types: Types, bounds: QueryBounds, scratch: Scratch, p: int
) -> int:
    """Take in each group whose cap the chosen ranking breaks."""
    count = scratch.by_group[COUNT]
    for position in range(query.end):
        if position < query.first:
            kind = types.of_item[query.pinned[position]]
        else:
            kind = type_at(query, scratch.by_position[CHOSEN, position])
        for group in types.groups[types.start[kind] : types.start[kind + 1]]:
            count[group] += 1
            if count[group] > bound_at(bounds, CAP, group, position + 1):
                p = _take_in(group, scratch, p)
    return p


@inline
def _project_types(types: Types, scratch: Scratch, met: Array, masks: Array, table: Array) -> int:
    """Reduce each type met to a bitmask of the groups taken in. LOCAL gets its row in `masks`."""
    table[:] = -1
    distinct = 0
    for kind in met:
        masks[distinct] = 0
        for group in types.groups[types.start[kind] : types.start[kind + 1]]:
            column = scratch.by_group[COLUMN, group] - 1
            if column >= 0:
                masks[distinct, column >> 6] |= np.uint64(1) << np.uint64(column & 63)
        row = intern(table, masks, distinct)
        scratch.by_type[LOCAL, kind] = row
        distinct += row == distinct
    return distinct


@inline
def _list_columns(mask: Array, columns: Array) -> int:
    size = 0
    for word in range(len(mask)):
        bits = mask[word]
        while bits:
            columns[size] = 64 * word + lowest_bit(bits)
            bits &= bits - np.uint64(1)
            size += 1
    return size


@kernel
def _draw_shortlist(query: Query, pool: Pool, scratch: Scratch, met: Array, quota: Array) -> int:
    """List the best `quota` candidates of each projected type, and return how many."""
    shortlist, local, state = scratch.by_candidate, scratch.by_type[LOCAL], scratch.by_type[STATE]
    wanted, size, pools = 0, 0, 1
    for share in quota:
        wanted += share
    pooled, drained = open_stream(
        query, pool, scratch.control[DEPTH] // DEPTH_UNIT, scratch.by_position
    )
    while True:
        for index in pool.candidate[0, :pooled]:
            kind = local[type_at(query, index)]
            shortlist[INDEX, size], shortlist[KIND, size] = index, kind
            listed = quota[kind] > 0
            quota[kind] -= listed
            size += listed
        if drained or size == wanted:
            break
        for kind in met:
            state[kind] = OPEN if quota[local[kind]] else CLOSED
        pooled, drained = next_pool(query, pool, pooled, pools, state, OPEN)
        pools += 1
    learn_depth(query, pools, scratch.control)
    clear(state, met)
    return size


@inline
def _bound_problem(
    query: Query,
    bounds: QueryBounds,
    problem: Problem,
    members: Members,
    groups: Array,
    pinned: Array,
    available: Array,
    relax: bool,
) -> bool:
    """Fill in the problem's tables, tightened unless relaxed. False if a group's cannot be met."""
    available[:] = 0
    for kind in range(len(problem.start) - 1):
        for column in members.groups[members.start[kind] : members.start[kind + 1]]:
            available[column] += problem.start[kind + 1] - problem.start[kind]
    for column in range(len(groups)):
        lower, upper = problem.lower[:, column], problem.upper[:, column]
        copy_bounds(bounds, groups[column], query.first, pinned[column], lower, upper)
        if not relax and not tighten(lower, upper, available[column]):
            return False
    for prefix in range(len(problem.lower)):
        problem.lower[prefix, -1] = problem.upper[prefix, -1] = prefix
    return True


@inline
def _solve_round(
    query: Query,
    types: Types,
    bounds: QueryBounds,
    metric: Metric,
    relax: bool,
    patient: bool,
    pool: Pool,
    scratch: Scratch,
    met: Array,
    groups: Array,
    arena: Array,
) -> tuple[int, float]:
    """Solve under the bounds of `groups` alone, and write the ranking to CHOSEN."""
    n, p = query.end - query.first, len(groups)
    arena[0] = 0
    masks = take(arena, (len(met), p // 64 + 1), np.uint64)
    table = take(arena, slots_for(len(met)), np.int32)
    quota, origin = take(arena, len(met), np.int32), take(arena, len(met), np.int32)
    pinned, columns = take(arena, p, np.int64), take(arena, p + 1, np.int64)
    items = take(arena, n, np.int32)
    if overdrawn(arena) or not spend(scratch.control, masks.size + 20 * len(met)):
        return UNDECIDED, np.inf

    local = scratch.by_type[LOCAL]
    distinct = _project_types(types, scratch, met, masks, table)
    quota[:], pinned[:] = 0, 0
    for kind in met:
        quota[local[kind]] += scratch.by_type[TYPE_SIZE, kind]
    for item in query.pinned[: query.first]:
        for column in columns[: _list_columns(masks[local[types.of_item[item]]], columns)]:
            pinned[column] += 1
    memberships = distinct
    for row in range(distinct):
        quota[row] = min(quota[row], n)
        for column in columns[: _list_columns(masks[row], columns)]:
            memberships += 1
            room = bound_at(bounds, CAP, groups[column], query.end) - pinned[column]
            quota[row] = quota[row] if relax else min(quota[row], room)
    size = _draw_shortlist(query, pool, scratch, met, quota[:distinct])
    clear(local, met)
    if size < n:
        return INFEASIBLE, 0.0

    shortlist = scratch.by_candidate
    q = number_types(shortlist[KIND, :size], local, origin)
    members = Members(take(arena, q + 1, np.int64), take(arena, memberships, np.int64))
    problem, gains = pose_problem(
        query, metric, bounds.candidates, shortlist, size, q, p + 1, arena
    )
    if overdrawn(arena):
        return UNDECIDED, np.inf
    members.start[0] = 0
    for kind in range(q):
        own = members.groups[members.start[kind] :]
        listed = _list_columns(masks[origin[kind]], own)
        own[listed], members.start[kind + 1] = p, members.start[kind] + listed + 1
    if not _bound_problem(query, bounds, problem, members, groups, pinned, columns, relax):
        return INFEASIBLE, 0.0

    status, gap = search(problem, members, gains, relax, patient, items, arena, scratch.control)
    if status in (OPTIMAL, FEASIBLE):
        choose(problem, items, query.first, scratch)
    heaviest = weight_of(metric, bounds.candidates, query.first) if is_product(metric.kind) else 1.0
    return status, 0.0 if status == OPTIMAL else np.inf if relax else gap * heaviest


@kernel
def solve_overlapping(
    query: Query,
    types: Types,
    bounds: QueryBounds,
    metric: Metric,
    relax: bool,
    pool: Pool,
    scratch: Scratch,
    met_types: int,
    met_groups: int,
    arena: Array,
) -> tuple[int, int, float]:
    """Turn the plain order in CHOSEN into the best ranking found.

    Returns the status, the method, and how much better the optimum can be.
    """
    met, present = scratch.lists[MET_TYPES, :met_types], scratch.lists[MET_GROUPS, :met_groups]
    status, gap, p, rounds, patient = UNDECIDED, np.inf, 0, 0, False
    for group in bounds.floored:
        if bound_at(bounds, FLOOR, group, query.end) > 0:
            p = _take_in(group, scratch, p)
    while True:
        known = p
        p = _take_in_broken(query, types, bounds, scratch, p)
        clear(scratch.by_group[COUNT], present)
        # A proof is worth its cost only once the ranking in hand breaks no group left out.
        keeps_all = rounds > 0 and p == known
        if keeps_all and (status == OPTIMAL or patient):
            break
        rounds += 1
        takes_all = rounds > _LAZY_ROUNDS or met_groups <= _FEW_GROUPS
        patient = keeps_all or takes_all
        if takes_all:
            for group in present:
                p = _take_in(group, scratch, p)
        groups = scratch.lists[TOUCHED, :p]
        found, slack = _solve_round(
            query, types, bounds, metric, relax, patient, pool, scratch, met, groups, arena
        )
        if found == UNDECIDED and keeps_all:
            break  # CHOSEN still holds the last round's ranking
        status, gap = found, slack
        if status in (INFEASIBLE, UNDECIDED):
            break
    clear(scratch.by_group[COLUMN], scratch.lists[TOUCHED, :p])
    return status, DP, gap
