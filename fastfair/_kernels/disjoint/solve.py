"""One query under disjoint groups: the cheapest exact method that settles it."""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena
from ..boundary import (
    BAND,
    FEASIBLE,
    FLOOR_GREEDY,
    FLOW,
    GREEDY,
    INFEASIBLE,
    OPTIMAL,
    TOO_LARGE,
    TWO_TYPES,
    Batch,
    Bounds,
    Memory,
    Task,
    Types,
)
from ..instance import Instance
from ..problem.bounds import copy_bounds, tighten
from ..problem.outliers import find_tiers, gap_left, is_open, record, set_tiered_gains
from ..problem.shortlist import choose, heaviest_weight, number_types, pose_problem, take_in_turn
from ..problem.values import size_of
from ..runtime.budget import overdrawn
from ..runtime.intrinsics import take
from ..runtime.jit import inline
from ..short_cuts.band import Moves, is_band, new_moves, solve_band
from .flow import BYTES_PER_NODE, solve_flow
from .greedy import (
    Greedy,
    fill_over_floors,
    fill_two_types,
    fill_under_caps,
    is_on_time,
    new_greedy,
)
from .later_pins import forget_later_pins, has_later_pins, take_off_later_pins


class Disjoint(NamedTuple):
    greedy: Greedy
    moves: Moves
    arena: Arena  # for the flow


@inline
def new_disjoint(
    batch: Batch, types: Types, bounds: Bounds, task: Task, memory: Memory
) -> Disjoint:
    greedy = new_greedy(batch, types, bounds.tables.shape[2], memory)
    return Disjoint(
        greedy, new_moves(len(bounds.row), memory.arena), take(memory.arena, task.words, np.int64)
    )


@inline
def _solve_shortlist(instance: Instance, size: int, scratch: Disjoint) -> tuple[int, int, float]:
    """Pose the shortlist as a problem, for the two-type greedy, the band or the flow."""
    query, types, bounds, metric, task, stream, chosen = instance
    shortlist = scratch.greedy.shortlist
    groups = scratch.greedy.touched
    arena = scratch.arena
    n = query.end - query.first
    q = number_types(shortlist, size, groups)
    arena[0] = 0
    items = take(arena, n, np.int32)
    used = take(arena, q, np.int32)
    problem, gains = pose_problem(query, metric, shortlist, size, q, q, arena)
    if overdrawn(arena) or n * q * BYTES_PER_NODE > 8 * len(arena):  # before it is used
        return TOO_LARGE, FLOW, 0.0
    for type_ in range(q):
        pinned = scratch.greedy.rank[problem.entry[problem.start[type_]]]
        copy_bounds(bounds, groups[type_], query.first, pinned, problem.lower, problem.upper, type_)
        if has_later_pins(query):
            take_off_later_pins(query, types, groups[type_], problem, type_)
    may_cut_short = not (task.relax or task.method == FLOW or has_later_pins(query))
    is_narrow = may_cut_short and q > 2 and is_band(problem)
    for type_ in range(0 if task.relax or is_narrow else q):
        available = size_of(problem, type_)
        if not tighten(problem.lower, problem.upper, type_, available):
            return INFEASIBLE, GREEDY, 0.0
    if q == 2 and may_cut_short:
        if not fill_two_types(problem, items):
            return INFEASIBLE, TWO_TYPES, 0.0
        choose(query, shortlist, items, chosen)
        return OPTIMAL, TWO_TYPES, 0.0

    tiers = find_tiers(problem, gains, arena)
    mark = arena[0]
    solver = BAND if is_narrow else FLOW
    if overdrawn(arena):
        return TOO_LARGE, FLOW, 0.0
    while is_open(tiers):
        set_tiered_gains(problem, tiers)
        arena[0] = mark
        if is_narrow:
            status = solve_band(problem, items, scratch.moves, arena)
        else:
            status = solve_flow(
                problem, query.pinned[query.first :], task.relax, items, arena, stream.control
            )
        if status != OPTIMAL:
            return status, solver, np.inf
        take_in_turn(problem, items, used, items)
        record(problem, tiers, items, 0.0)
    choose(query, shortlist, tiers.best, chosen)
    gap = gap_left(tiers) * heaviest_weight(query, metric)
    return FEASIBLE if gap else OPTIMAL, solver, gap


@inline
def solve_disjoint(instance: Instance, scratch: Disjoint) -> tuple[int, int, float]:
    query, types, bounds, _, task, _, chosen = instance
    size, is_enough = fill_under_caps(instance, scratch.greedy)
    may_stop = is_enough and not task.relax and task.method != FLOW
    solver = FLOW
    if may_stop and is_on_time(query, bounds, size, scratch.greedy):
        solver = GREEDY
    elif may_stop and fill_over_floors(query, bounds, size, chosen, scratch.greedy):
        solver = FLOOR_GREEDY
    forget_later_pins(query, types, scratch.greedy.later)
    if solver != FLOW:
        return OPTIMAL, solver, 0.0
    # Without an arena the rules are on one side only, for which the greedies are exact.
    if not (is_enough or task.relax) or len(scratch.arena) == 0:
        return INFEASIBLE, GREEDY, 0.0
    return _solve_shortlist(instance, size, scratch)
