"""One query under disjoint groups: the cheapest exact method that settles it."""

import numpy as np

from ..boundary import (
    FLOW,
    GREEDY,
    INFEASIBLE,
    KIND,
    LOCAL,
    OPTIMAL,
    RANK,
    TOUCHED,
    UNDECIDED,
    Array,
    Metric,
    Pool,
    Query,
    QueryBounds,
    Scratch,
    Task,
)
from ..problem.bounds import copy_bounds, tighten
from ..problem.shortlist import choose, number_types, pose_problem, set_gains, take_in_turn
from ..runtime.budget import overdrawn
from ..runtime.intrinsics import take
from ..runtime.jit import inline
from .flow import solve_flow
from .greedy import fill_over_floors, fill_two_types, fill_under_caps


@inline
def _solve_shortlist(
    query: Query,
    bounds: QueryBounds,
    metric: Metric,
    task: Task,
    scratch: Scratch,
    size: int,
    arena: Array,
) -> tuple[int, int]:
    shortlist, groups = scratch.by_candidate, scratch.lists[TOUCHED]
    q = number_types(shortlist[KIND, :size], scratch.by_type[LOCAL], groups)
    arena[0] = 0
    sequence, used = take(arena, query.end - query.first, np.int32), take(arena, q, np.int32)
    problem, gains = pose_problem(query, metric, bounds.candidates, shortlist, size, q, q, arena)
    if overdrawn(arena):
        return UNDECIDED, FLOW
    set_gains(problem, gains)
    for kind in range(q):
        lower, upper = problem.lower[:, kind], problem.upper[:, kind]
        pinned = shortlist[RANK, problem.entry[problem.start[kind]]]
        copy_bounds(bounds, groups[kind], query.first, pinned, lower, upper)
        available = problem.start[kind + 1] - problem.start[kind]
        if not task.relax and not tighten(lower, upper, available):
            return INFEASIBLE, GREEDY
    if q == 2 and not task.relax and task.method != FLOW:
        status, method = OPTIMAL if fill_two_types(problem, sequence) else INFEASIBLE, GREEDY
    else:
        status, method = solve_flow(problem, task.relax, sequence, arena, scratch.control), FLOW
    if status == OPTIMAL:
        take_in_turn(problem, sequence, used)
        choose(problem, sequence, query.first, scratch)
    return status, method


@inline
def solve_disjoint(
    query: Query,
    bounds: QueryBounds,
    metric: Metric,
    task: Task,
    pool: Pool,
    scratch: Scratch,
    arena: Array | None,
) -> tuple[int, int]:
    """Write the best ranking to CHOSEN; return the status and the method that found it.

    Rules with caps alone or floors alone pass no arena, and the flow is then never compiled.
    """
    size, empty, owed, on_time = fill_under_caps(query, bounds, pool, scratch, task.relax)
    if not task.relax:
        if empty or owed:
            return INFEASIBLE, GREEDY
        if task.method != FLOW and (on_time or fill_over_floors(query, bounds, scratch, size)):
            return OPTIMAL, GREEDY
    if arena is None:
        return INFEASIBLE, GREEDY
    return _solve_shortlist(query, bounds, metric, task, scratch, size, arena)
