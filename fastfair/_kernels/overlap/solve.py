"""One query under overlapping groups.

Most caps are slack, so the search starts with few groups, and takes in those that its answer
breaks. Items that differ only in groups left out share a type, which keeps the types few.
"""

from typing import NamedTuple

import numpy as np

from ..boundary import (
    CAP,
    DP,
    FEASIBLE,
    FLOOR,
    FUEL,
    INFEASIBLE,
    OPTIMAL,
    UNDECIDED,
    Array,
    Batch,
    Bounds,
    Members,
    Memory,
    Metric,
    Task,
    Types,
)
from ..containers.hash_set import intern, slots_for
from ..problem.bounds import QueryBounds, bound_at, copy_bounds, tighten
from ..problem.outliers import find_tiers
from ..problem.query import Query, type_at, write_rows
from ..problem.shortlist import (
    Shortlist,
    choose,
    heaviest_weight,
    new_shortlist,
    number_types,
    pose_problem,
)
from ..problem.values import Problem
from ..runtime.budget import clear, overdrawn, spend
from ..runtime.intrinsics import integer, lowest_bit, take
from ..runtime.jit import inline, kernel
from ..select.census import Census, forget_census, new_census, take_census
from ..select.stream import CLOSED, OPEN, Stream, learn_depth, next_pool, open_stream
from ..verify import Tally, broken_groups, new_tally
from .search import search

_FEW_GROUPS = 8  # so few are all taken in at once
_LAZY_ROUNDS = 12  # after these, any number are


class Overlap(NamedTuple):
    shortlist: Shortlist
    census: Census
    tally: Tally
    order: Array
    column: Array
    groups: Array
    local: Array
    rules: Bounds
    arena: Array


@inline
def new_overlap(batch: Batch, types: Types, bounds: Bounds, task: Task, memory: Memory) -> Overlap:
    return Overlap(
        new_shortlist(batch, types, memory),
        new_census(types, bounds, memory),
        new_tally(bounds, memory),
        take(memory.arena, bounds.tables.shape[2], np.int64),
        take(memory.zeroed, len(bounds.row), np.int32),
        take(memory.arena, len(bounds.row), np.int32),
        take(memory.arena, len(types.start), np.int32),
        bounds,
        take(memory.arena, task.words, np.int64),
    )


@inline
def _take_in(group: int, own: Overlap, p: int) -> int:
    """Give a group a column among the p that the search knows, unless it has one."""
    if own.column[group]:
        return p
    own.groups[p], own.column[group] = group, p + 1
    return p + 1


@inline
def _project_types(types: Types, own: Overlap, met: Array, masks: Array, table: Array) -> int:
    """Reduce each type met to a bitmask of the groups taken in. LOCAL gets its row in `masks`."""
    table[:] = -1
    distinct = 0
    for kind in met:
        masks[distinct] = 0
        for group in types.groups[types.start[kind] : types.start[kind + 1]]:
            column = integer(own.column[group]) - 1
            if column >= 0:
                masks[distinct, column >> 5] |= 1 << (column & 31)
        row = intern(table, masks, distinct)
        own.local[kind] = row
        distinct += int(row == distinct)
    return distinct


@inline
def _list_columns(mask: Array, columns: Array) -> int:
    size = 0
    for word in range(len(mask)):
        bits = mask[word]
        while bits:
            columns[size] = 32 * word + lowest_bit(bits)
            bits &= bits - 1
            size += 1
    return size


@kernel
def _draw_shortlist(query: Query, stream: Stream, own: Overlap, met: Array, quota: Array) -> int:
    """List the best `quota` candidates of each projected type, and return how many."""
    shortlist, local, state = own.shortlist, own.local, stream.state
    wanted, size, pools = 0, 0, 1
    for share in quota:
        wanted += share
    pool, drained = open_stream(query, stream, True)
    while True:
        for index in pool:
            kind = local[type_at(query, index)]
            shortlist.candidate[size], shortlist.kind[size] = index, kind
            listed = int(quota[kind] > 0)
            quota[kind] -= listed
            size += listed
        if drained or size == wanted:
            break
        for kind in met:
            state[kind] = OPEN if quota[local[kind]] else CLOSED
        pool, drained = next_pool(query, stream, pool, pools, OPEN)
        pools += 1
    learn_depth(query, stream, pools, len(pool))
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
        lower, upper = problem.lower, problem.upper
        copy_bounds(bounds, groups[column], query.first, pinned[column], lower, upper, column)
        if not relax and not tighten(lower, upper, column, available[column]):
            return False
    for prefix in range(len(problem.lower)):
        problem.lower[prefix, len(groups)] = problem.upper[prefix, len(groups)] = prefix
    return True


@inline
def _solve_round(
    query: Query,
    types: Types,
    bounds: QueryBounds,
    metric: Metric,
    relax: bool,
    patient: bool,
    stream: Stream,
    chosen: Array,
    own: Overlap,
    met: Array,
    groups: Array,
) -> tuple[int, float]:
    """Solve under the bounds of `groups` alone, and write the ranking to CHOSEN."""
    n, p = query.end - query.first, len(groups)
    arena = own.arena
    arena[0] = 0
    masks = take(arena, (len(met), p // 32 + 1), np.int64)
    table = take(arena, slots_for(len(met)), np.int32)
    quota, origin = take(arena, len(met), np.int32), take(arena, len(met), np.int32)
    pinned, columns = take(arena, p, np.int64), take(arena, p + 1, np.int64)
    if overdrawn(arena) or not spend(stream.control, masks.size + 20 * len(met)):
        return UNDECIDED, np.inf

    local = own.local
    distinct = _project_types(types, own, met, masks, table)
    quota[:], pinned[:] = 0, 0
    for kind in met:
        quota[local[kind]] += own.census.type_size[kind]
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
    size = _draw_shortlist(query, stream, own, met, quota[:distinct])
    if size < n:
        return INFEASIBLE, 0.0

    shortlist = own.shortlist
    q = number_types(shortlist, size, origin)
    members = Members(take(arena, q + 1, np.int64), take(arena, memberships, np.int64))
    problem, gains = pose_problem(query, metric, shortlist, size, q, p + 1, arena)
    if overdrawn(arena):
        return UNDECIDED, np.inf
    members.start[0] = 0
    for kind in range(q):
        mine = members.groups[members.start[kind] :]
        listed = _list_columns(masks[origin[kind]], mine)
        mine[listed], members.start[kind + 1] = p, members.start[kind] + listed + 1
    if not _bound_problem(query, bounds, problem, members, groups, pinned, columns, relax):
        return INFEASIBLE, 0.0

    tiers = find_tiers(problem, gains, arena)
    status, gap = search(problem, members, tiers, relax, patient, arena, stream.control)
    if status in (OPTIMAL, FEASIBLE):
        choose(query, shortlist, tiers.best, chosen)
    heaviest = heaviest_weight(query, metric)
    return (
        status,
        0.0 if status == OPTIMAL else np.inf if relax or gap == np.inf else gap * heaviest,
    )


@kernel
def solve_overlapping(
    query: Query,
    types: Types,
    bounds: QueryBounds,
    metric: Metric,
    task: Task,
    stream: Stream,
    chosen: Array,
    own: Overlap,
) -> tuple[int, int, float]:
    """Write the best ranking found to `chosen`. Returns the status, the method and the gap."""
    stream.control[FUEL] = task.fuel
    open_stream(query, stream, False)
    for position in range(query.first, query.end):
        chosen[position] = stream.plain[position]
    write_rows(query, chosen, own.order)
    if len(broken_groups(own.order[: query.end], types, bounds, own.tally)) == 0:
        return OPTIMAL, 1, 0.0
    census = take_census(query, query.pinned, types, own.rules, own.census)
    status, gap, p, rounds, patient = UNDECIDED, np.inf, 0, 0, False
    for group in bounds.floored:
        if bound_at(bounds, FLOOR, group, query.end) > 0:
            p = _take_in(group, own, p)
    while True:
        known = p
        write_rows(query, chosen, own.order)
        for group in broken_groups(own.order[: query.end], types, bounds, own.tally):
            p = _take_in(group, own, p)
        # A proof is worth its cost only once the ranking in hand breaks no group left out.
        keeps_all = rounds > 0 and p == known
        if keeps_all and (status == OPTIMAL or patient):
            break
        rounds += 1
        takes_all = rounds > _LAZY_ROUNDS or len(census.groups) <= _FEW_GROUPS
        patient = keeps_all or takes_all
        if takes_all:
            for group in census.groups:
                p = _take_in(group, own, p)
        found, slack = _solve_round(
            query,
            types,
            bounds,
            metric,
            task.relax,
            patient,
            stream,
            chosen,
            own,
            census.types,
            own.groups[:p],
        )
        if found == UNDECIDED and keeps_all:
            break  # `chosen` still holds the last round's ranking
        status, gap = found, slack
        if status in (INFEASIBLE, UNDECIDED):
            break
    clear(own.column, own.groups[:p])
    forget_census(census)
    if task.relax and status == UNDECIDED:
        status, gap = FEASIBLE, np.inf
    return status, DP, gap
