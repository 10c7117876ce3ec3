"""One query under overlapping groups, spans, priorities or pins below the top.

Most caps are slack, so the search starts with the groups that have floors or that the plain order
breaks, and takes in others only when its answer breaks them. Leaving a group out can only raise
the optimum, so an answer that keeps them all is the answer.
"""

from typing import NamedTuple

import numpy as np

from ..boundary import (
    DP,
    FEASIBLE,
    FLOOR,
    FUEL,
    GREEDY,
    INFEASIBLE,
    OPTIMAL,
    UNDECIDED,
    Array,
    Batch,
    Bounds,
    Memory,
    Metric,
    Task,
    Types,
)
from ..problem.bounds import QueryBounds, bound_at
from ..problem.outliers import find_tiers
from ..problem.query import Query, is_pinned, type_at, write_rows
from ..problem.shortlist import (
    Shortlist,
    choose,
    heaviest_weight,
    new_shortlist,
    number_types,
    pose_problem,
)
from ..runtime.budget import clear, overdrawn, spend
from ..runtime.intrinsics import take
from ..runtime.jit import inline, kernel
from ..select.stream import Stream, open_stream
from ..verify import Tally, broken_groups, new_tally
from .columns import columns_of, count_columns, fill_columns, new_columns
from .graph import Graph, new_graph
from .projection import (
    Intake,
    draw_shortlist,
    list_members,
    new_intake,
    new_projection,
    order_types,
    take_in,
)
from .proof import HASTY, PATIENT, RESUMED
from .search import search, try_short_cuts

# After so many rounds, a short list takes in every group on its shortlist.
_LAZY_ROUNDS, _SHORT_LIST = 12, 256


class Overlap(NamedTuple):
    intake: Intake
    shortlist: Shortlist
    tally: Tally
    order: Array  # by position: the answer in hand, as catalogue rows
    kept: Array  # by position: the best answer so far that broke no group left out
    graph: Graph
    arena: Array  # for one round


@inline
def new_overlap(batch: Batch, types: Types, bounds: Bounds, task: Task, memory: Memory) -> Overlap:
    return Overlap(
        new_intake(batch, types, bounds, task, memory),
        new_shortlist(batch, types, memory),
        new_tally(bounds, memory),
        take(memory.arena, bounds.tables.shape[2], np.int64),
        take(memory.arena, bounds.tables.shape[2], np.int32),
        new_graph(len(task.queries), memory.arena),
        take(memory.arena, task.words, np.int64),
    )


@inline
def _copy_free(query: Query, source: Array, target: Array) -> None:
    for position in range(query.first, query.end):
        if not is_pinned(query, position):
            target[position] = source[position]


@kernel
def _broken_by(
    query: Query, types: Types, bounds: QueryBounds, chosen: Array, own: Overlap
) -> Array:
    write_rows(query, chosen, own.order)
    return broken_groups(own.order[: query.end], types, bounds, own.tally)


@inline
def _solve_round(
    query: Query,
    types: Types,
    bounds: QueryBounds,
    metric: Metric,
    task: Task,
    patience: int,
    stream: Stream,
    pool: Array,
    drained: bool,
    chosen: Array,
    own: Overlap,
    groups: Array,
) -> tuple[int, float, int, int]:
    """Solve under the bounds of `groups` alone, and write the ranking to `chosen`.

    Returns the status, the gap, the shortlist's size, and how many pools it took.
    """
    arena, n, p = own.arena, query.end - query.first, len(groups)
    arena[0], count = 0, count_columns(bounds, groups)
    projection = new_projection(query, types, p, arena)
    rows, scratch = (
        take(arena, len(projection.mask), np.int64),
        take(arena, (3, query.end + p + 1), np.int64),
    )
    if overdrawn(arena) or not spend(stream.control, 10 * n * count + 4 * len(rows)):
        return UNDECIDED, np.inf, 0, 1
    size, pools = draw_shortlist(
        query,
        types,
        bounds,
        task.relax,
        stream,
        pool,
        drained,
        own.intake,
        projection,
        own.shortlist,
    )
    if size < query.free:
        return INFEASIBLE, 0.0, size, pools

    q = number_types(own.shortlist, size, rows)
    kinds = own.shortlist.kind[:size]
    order_types(projection, kinds, rows[:q], arena)
    columns = new_columns(list_members(projection, rows[:q], arena), p, count, n, arena)
    problem, gains = pose_problem(query, metric, own.shortlist, size, q, count, arena)
    if overdrawn(arena):
        return UNDECIDED, np.inf, size, pools
    horizon = fill_columns(
        query, types, bounds, groups, kinds, task.relax, problem, columns, scratch
    )
    if horizon < 0:
        return INFEASIBLE, 0.0, size, pools

    tiers = find_tiers(problem, gains, arena)
    if overdrawn(arena):
        return UNDECIDED, np.inf, size, pools
    status, gap = OPTIMAL, 0.0
    if task.relax or not try_short_cuts(problem, columns, tiers, own.graph, arena):
        status, gap = search(
            problem, columns, horizon, tiers, task, patience, arena, stream.control
        )
    if status in (OPTIMAL, FEASIBLE):
        choose(query, own.shortlist, tiers.best, chosen)
    return status, gap * heaviest_weight(query, metric) if gap < np.inf else gap, size, pools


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
    pool, drained = open_stream(query, stream, True)
    _copy_free(query, stream.plain, chosen)
    broken, p = _broken_by(query, types, bounds, chosen, own), 0
    if len(broken) == 0:
        return OPTIMAL, GREEDY, 0.0
    for group in bounds.floored:
        if bound_at(bounds, FLOOR, group, query.end) > 0:
            p = take_in(group, own.intake, p)
    for group in broken:
        p = take_in(group, own.intake, p)

    # Proof is worth its cost only once the ranking in hand breaks no group left out.
    rounds, is_complete, kept_gap = 0, False, -1.0
    while True:
        patience = RESUMED if is_complete else PATIENT if p == len(bounds.row) - 1 else HASTY
        status, gap, size, pools = _solve_round(
            query,
            types,
            bounds,
            metric,
            task,
            patience,
            stream,
            pool,
            drained,
            chosen,
            own,
            own.intake.groups[:p],
        )
        if status in (INFEASIBLE, UNDECIDED):
            break
        known, rounds = p, rounds + 1
        for group in (
            _broken_by(query, types, bounds, chosen, own) if p < len(bounds.row) - 1 else broken[:0]
        ):
            p = take_in(group, own.intake, p)
        is_complete = p == known
        if is_complete and (kept_gap < 0 or gap <= kept_gap):
            _copy_free(query, chosen, own.kept)
            kept_gap = gap
        if is_complete and (patience != HASTY or gap == 0):
            break
        for index in own.shortlist.candidate[
            : size if rounds >= _LAZY_ROUNDS and query.end <= _SHORT_LIST else 0
        ]:
            for group in columns_of(types, type_at(query, index)):
                p = take_in(group, own.intake, p)
        if pools > 1:
            pool, drained = open_stream(query, stream, True)
    clear(own.intake.column, own.intake.groups[:p])

    if kept_gap >= 0:
        _copy_free(query, own.kept, chosen)
        return FEASIBLE if kept_gap else OPTIMAL, DP, kept_gap
    # Any list is a relaxation, and `chosen` holds one.
    return FEASIBLE if task.relax else status, DP, np.inf
