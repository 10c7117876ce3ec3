"""One query under disjoint groups: the cheapest exact method that settles it.

The solvers are tried in this order. `solve_disjoint` has the first two, which read the stream of
candidates. `_choose_solver` picks one of the other three, which take the first one's shortlist.

1. GREEDY is the optimum under the caps alone. It stands if it keeps the floors too.
2. FLOOR_GREEDY is the optimum under the floors alone. It stands if it keeps the caps too.
3. TWO_TYPES takes a shortlist of two types.
4. BAND takes more types, if the bounds hold each count within a narrow band.
5. FLOW takes anything.

A call that relaxes, or that names the flow, goes straight to 5. Pins below a free position rule
out 3 and 4.
"""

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
from ..problem.query import Query
from ..problem.shortlist import choose, heaviest_weight, number_types, pose_problem, take_in_turn
from ..problem.values import Problem, size_of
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

_UNSOLVED = -1  # no solver's code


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
        greedy=greedy,
        moves=new_moves(len(bounds.row), memory.arena),
        arena=take(memory.arena, task.words, np.int64),
    )


@inline
def _choose_solver(query: Query, task: Task, problem: Problem, q: int) -> int:
    """Which solver takes a posed shortlist of q types."""
    if task.relax or task.method == FLOW or has_later_pins(query):
        return FLOW
    if q == 2:
        return TWO_TYPES
    if q > 2 and is_band(problem):
        return BAND
    return FLOW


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
    network_fits = n * q * BYTES_PER_NODE <= 8 * len(arena)
    if overdrawn(arena) or not network_fits:
        return TOO_LARGE, FLOW, 0.0

    for type_ in range(q):
        # Only pins stand above a group's best item on the shortlist, so its rank counts them.
        best_entry = problem.entry[problem.start[type_]]
        pinned = scratch.greedy.rank[best_entry]
        copy_bounds(bounds, groups[type_], query.first, pinned, problem.lower, problem.upper, type_)
        if has_later_pins(query):
            take_off_later_pins(query, types, groups[type_], problem, type_)

    solver = _choose_solver(query, task, problem, q)
    if solver != BAND and not task.relax:
        for type_ in range(q):
            if not tighten(problem.lower, problem.upper, type_, size_of(problem, type_)):
                return INFEASIBLE, GREEDY, 0.0

    # This one compares places on the shortlist and adds nothing up, so outliers cannot blur it.
    if solver == TWO_TYPES:
        if not fill_two_types(problem, items):
            return INFEASIBLE, TWO_TYPES, 0.0
        choose(query, shortlist, items, chosen)
        return OPTIMAL, TWO_TYPES, 0.0

    tiers = find_tiers(problem, gains, arena)
    if overdrawn(arena):
        return TOO_LARGE, FLOW, 0.0
    words_taken = arena[0]
    while is_open(tiers):  # once, unless some scores are outliers
        set_tiered_gains(problem, tiers)
        arena[0] = words_taken
        if solver == BAND:
            status = solve_band(problem, items, scratch.moves, arena)
        else:
            later_pins = query.pinned[query.first :]
            status = solve_flow(problem, later_pins, task.relax, items, arena, stream.control)
        if status != OPTIMAL:
            return status, solver, np.inf
        take_in_turn(problem, items, used, items)
        record(problem, tiers, items, 0.0)

    choose(query, shortlist, tiers.best, chosen)
    gap = gap_left(tiers) * heaviest_weight(query, metric)
    status = FEASIBLE if gap else OPTIMAL
    return status, solver, gap


@inline
def solve_disjoint(instance: Instance, scratch: Disjoint) -> tuple[int, int, float]:
    """Write the best list to `instance.chosen`. Returns a status, the solver and the gap."""
    query, types, bounds, _, task, _, chosen = instance
    greedy = scratch.greedy
    size, is_enough = fill_under_caps(instance, greedy)

    solver = _UNSOLVED
    if is_enough and not task.relax and task.method != FLOW:
        if is_on_time(query, bounds, size, greedy):
            solver = GREEDY
        elif fill_over_floors(query, bounds, size, chosen, greedy):
            solver = FLOOR_GREEDY
    forget_later_pins(query, types, greedy.later)
    if solver != _UNSOLVED:
        return OPTIMAL, solver, 0.0

    lacks_items = not is_enough and not task.relax
    # Without an arena the rules are on one side only, for which the greedies are exact.
    is_one_sided = len(scratch.arena) == 0
    if lacks_items or is_one_sided:
        return INFEASIBLE, GREEDY, 0.0
    return _solve_shortlist(instance, size, scratch)
