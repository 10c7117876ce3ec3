"""One query under overlapping groups, spans, priorities or pins, by constraint generation.

Most caps are slack, so only the groups that have floors or that the plain order breaks are active
at first. Others join when an answer breaks them (mathematics.md §5).
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Int32s, Int64s, Integers
from ..boundary import (
    DP,
    FEASIBLE,
    FLOOR,
    INFEASIBLE,
    OPTIMAL,
    SORT,
    UNDECIDED,
    WORK,
    Batch,
    Bounds,
    Members,
    Memory,
    Metric,
    Task,
    Types,
)
from ..instance import Instance
from ..problem.bounds import bound_at
from ..problem.constraints import count_constraints, fill_constraints, new_constraints
from ..problem.outliers import find_tiers
from ..problem.query import Query, groups_of, is_pinned, score_at, type_at, write_rows
from ..problem.shortlist import (
    Shortlist,
    choose,
    heaviest_weight,
    new_shortlist,
    number_types,
    pose_problem,
)
from ..problem.values import combine, gain_of, weight_of
from ..runtime.budget import clear, overdrawn, spend
from ..runtime.intrinsics import take
from ..runtime.jit import inline, kernel
from ..select.stream import open_stream
from ..short_cuts.graph import Graph, new_graph
from ..tolerances import VALUE_ROUNDING
from ..verify import Tally, broken_groups, new_tally
from .active_set import (
    ActiveSet,
    activate,
    draw_shortlist,
    list_members,
    new_active_set,
    new_projection,
    order_types,
)
from .certificate import HASTY, PATIENT, RESUMED
from .dual_simplex import MOST_ROWS
from .search import search, try_short_cuts

_LAZY_ROUNDS = 12  # after so many, a short list activates every group on its shortlist
_LONG = 256  # positions


class Overlap(NamedTuple):
    active: ActiveSet
    shortlist: Shortlist
    tally: Tally
    order: Int64s  # by position: the incumbent, as catalogue rows
    kept: Int32s  # by position: the best answer so far that broke no group left out
    graph: Graph
    arena: Arena  # for one round


class Round(NamedTuple):
    """The active groups, and the shortlist drawn under them."""

    groups: Int32s
    size: int  # of the shortlist
    members: Members


@inline
def new_overlap(batch: Batch, types: Types, bounds: Bounds, task: Task, memory: Memory) -> Overlap:
    return Overlap(
        new_active_set(batch, types, bounds, task, memory),
        new_shortlist(batch, types, memory),
        new_tally(bounds, memory),
        take(memory.arena, bounds.tables.shape[2], np.int64),
        take(memory.arena, bounds.tables.shape[2], np.int32),
        new_graph(len(task.queries), memory.arena),
        take(memory.arena, task.words, np.int64),
    )


@inline
def _copy_free(query: Query, source: Int32s, target: Int32s) -> None:
    for position in range(query.first, query.end):
        if not is_pinned(query, position):
            target[position] = source[position]


@inline
def _broken_groups(instance: Instance, own: Overlap) -> Int32s:
    write_rows(instance.query, instance.chosen, own.order)
    order = own.order[: instance.query.end]
    return broken_groups(order, instance.types, instance.bounds, own.tally)


@kernel
def _free_value(query: Query, metric: Metric, chosen: Int32s) -> float:
    """What a list earns at the free positions."""
    total = 0.0
    m = query.candidates
    for position in range(query.first, query.end):
        if not is_pinned(query, position):
            index = chosen[position]
            gain = gain_of(metric, score_at(query.scores, index), query.place, m, index)
            total += combine(metric.kind, metric.matrix, gain, weight_of(metric, m, position))
    return total


@inline
def _activate_all(groups: Integers, active: ActiveSet, p: int) -> int:
    for group in groups:
        p = activate(group, active, p)
    return p


@inline
def _draw_round(
    instance: Instance, pool: Int32s, drained: bool, own: Overlap, p: int
) -> tuple[Round, int]:
    """Also returns how many pools it read. Check `overdrawn(own.arena)` before using the round."""
    arena = own.arena
    shortlist = own.shortlist
    size = 0
    pools = 1
    arena[0] = 0
    projection = new_projection(instance.query, instance.types, p, arena)
    rows = take(arena, len(projection.mask), np.int64)
    if not overdrawn(arena):
        size, pools = draw_shortlist(instance, pool, drained, own.active, projection, shortlist)
    rows = rows[: number_types(shortlist, size, rows)]
    order_types(projection, shortlist.type_of[:size], rows, arena)
    return Round(own.active.groups[:p], size, list_members(projection, rows, arena)), pools


@inline
def _solve_round(
    instance: Instance, drawn: Round, patience: int, is_easy: bool, own: Overlap
) -> tuple[int, int, float]:
    """Solve under the active groups' bounds alone, by a short cut or the DP."""
    query, types, bounds, metric, task, stream, chosen = instance
    arena = own.arena
    n = query.end - query.first
    q = len(drawn.members.start) - 1
    p = len(drawn.groups)
    count = count_constraints(bounds, drawn.groups)
    control = stream.control
    if not overdrawn(arena) and drawn.size < query.free:
        return INFEASIBLE, DP, 0.0
    if p >= MOST_ROWS and query.end > _LONG:  # with no multipliers, the search would get nowhere
        return UNDECIDED, DP, np.inf
    scratch = take(arena, (2, query.end + count), np.int64)
    constraints = new_constraints(drawn.members, p, count, n, arena)
    problem, gains = pose_problem(query, metric, own.shortlist, drawn.size, q, count, arena)
    tiers = find_tiers(problem, gains, arena)
    if overdrawn(arena) or not spend(control, 10 * n * count + 20 * len(gains)):
        return UNDECIDED, DP, np.inf
    horizon = fill_constraints(
        query, types, bounds, drawn.groups, task.relax, problem, constraints, scratch
    )
    if horizon < 0:
        return INFEASIBLE, DP, 0.0
    status = OPTIMAL
    solver = DP
    gap = 0.0
    if not task.relax:
        solver = try_short_cuts(problem, constraints, tiers, own.graph, is_easy, arena)
    if solver == DP:
        status, gap = search(problem, constraints, horizon, tiers, task, patience, arena, control)
    if status in (OPTIMAL, FEASIBLE) or (status == UNDECIDED and gap < np.inf):
        choose(query, own.shortlist, tiers.best, chosen)
    return status, solver, gap * heaviest_weight(query, metric) if gap < np.inf else gap


@kernel
def solve_overlapping(instance: Instance, own: Overlap) -> tuple[int, int, float]:
    """Choose the best ranking found, or else some list that breaks rules."""
    query, types, bounds, metric, task, stream, chosen = instance
    stream.control[WORK], active, all_groups = task.work_limit, own.active, len(bounds.row) - 1
    pool, drained = open_stream(query, stream, True)
    _copy_free(query, stream.plain, chosen)
    broken = _broken_groups(instance, own)
    p = 0
    if len(broken) == 0:
        return OPTIMAL, SORT, 0.0
    for group in bounds.floored:
        if bound_at(bounds, FLOOR, group, query.end) > 0:
            p = activate(group, active, p)
    p = _activate_all(broken, active, p)

    # Proof is worth its cost only once the incumbent breaks no group left out.
    status = UNDECIDED
    rounds = 0
    is_complete = False
    kept_solver = DP
    kept_gap = -1.0
    is_easy, bound = True, np.inf  # the bound is the least of any round, at the free positions
    while spend(stream.control, 4 * query.end):
        patience = RESUMED if is_complete else PATIENT if p == all_groups else HASTY
        drawn, pools = _draw_round(instance, pool, drained, own, p)
        found, solver, gap = _solve_round(instance, drawn, patience, is_easy, own)
        is_easy = solver != DP  # more groups would only make it harder
        if not task.relax:  # or else breaking a group left out may cost more than value
            bound = min(bound, _free_value(query, metric, chosen) + gap)
        if found in (INFEASIBLE, UNDECIDED):
            status = found
            break
        if p < all_groups:
            p = _activate_all(_broken_groups(instance, own), active, p)
        is_complete = p == len(drawn.groups)
        rounds = rounds + 1
        if is_complete and (kept_gap < 0 or gap <= kept_gap):
            _copy_free(query, chosen, own.kept)
            kept_solver = solver
            kept_gap = gap
        if is_complete and (patience != HASTY or gap == 0):
            break
        if rounds >= _LAZY_ROUNDS and query.end <= _LONG:
            for index in own.shortlist.candidate[: drawn.size]:
                p = _activate_all(groups_of(types, type_at(query, index)), active, p)
        if pools > 1:
            pool, drained = open_stream(query, stream, True)
    clear(active.constraint, active.groups[:p])

    if kept_gap >= 0:
        _copy_free(query, own.kept, chosen)
    if kept_gap == 0:
        return OPTIMAL, kept_solver, 0.0
    value = _free_value(query, metric, chosen)
    gap = bound - value + VALUE_ROUNDING * query.end * (abs(bound) + abs(value))
    if kept_gap > 0:
        return FEASIBLE, kept_solver, gap if 0 < gap < kept_gap else kept_gap
    # Any list is a relaxation, and `chosen` holds one.
    return FEASIBLE if task.relax else status, DP, gap if gap < np.inf else np.inf
