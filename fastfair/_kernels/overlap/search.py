"""The order in which a problem is settled: each priority, then the value (mathematics.md §6)."""

import numpy as np

from ..arrays import Arena, Int32s, Int64s
from ..boundary import (
    BRANCH,
    DP,
    EXCHANGE,
    FEASIBLE,
    GRAPH,
    INFEASIBLE,
    OPTIMAL,
    UNDECIDED,
    WORK,
    Task,
)
from ..containers.pairs import violation_of
from ..problem.constraints import Constraints, is_free
from ..problem.outliers import Tiers, gap_left, is_open, record, set_tiered_gains
from ..problem.shortlist import take_in_turn
from ..problem.values import Problem, is_product
from ..runtime.budget import overdrawn
from ..runtime.intrinsics import real, take
from ..runtime.jit import inline, kernel
from ..short_cuts.branch import solve_by_branching
from ..short_cuts.exchange import solve_by_exchanges
from ..short_cuts.graph import Graph, solve_by_graph
from ..tolerances import MOST_VIOLATION
from .certificate import StopRule, objective_of, prove
from .dp import Search
from .lagrangian import new_lagrangian
from .lookahead import find_families, new_families
from .states import Model, new_encoding


@inline
def _list_by_score(problem: Problem, by_score: Int32s) -> None:
    for type_ in range(len(problem.start) - 1):
        for item in range(problem.start[type_], problem.start[type_ + 1]):
            by_score[problem.entry[item], 0] = item
            by_score[problem.entry[item], 1] = type_


@inline
def _offset(model: Model, tiers: Tiers, unit: float) -> float:
    """What shifting the gains took off every ranking's value, in their new unit."""
    problem = model.problem
    filled = model.constraints.filled
    total = 0.0
    for position in range(len(problem.weight) if is_product(problem.kind) else 0):
        if is_free(model.constraints, position):
            entry = filled[position]
            shift = real(tiers.gains[entry]) / unit - real(problem.gain[model.by_score[entry, 0]])
            total += shift * real(problem.weight[position])
    return total


@kernel
def _add_level(model: Model, level: int, own: Search) -> None:
    """Make a priority's violations count, and those above it outweigh all that it could save.

    The incumbent breaks the higher ones least, so its violation here is the most to save (§6).
    """
    cost = model.constraints.cost
    levels = model.constraints.level
    above = violation_of(objective_of(model, own))
    for row in range(len(cost)):
        cost[row] = 1.0 if levels[row] == level else cost[row]
    total = violation_of(objective_of(model, own))
    for row in range(len(cost)):
        if levels[row] > level and total < np.inf:
            cost[row] = min(cost[row] * (total - above + 1), 1024 * MOST_VIOLATION)


@kernel
def try_short_cuts(
    problem: Problem,
    constraints: Constraints,
    tiers: Tiers,
    graph: Graph,
    is_easy: bool,
    arena: Arena,
) -> int:
    """The short cut that has left the best ranking in `tiers.best`, or DP if none applies.

    The search by exchanges finds out only by trying, so it waits for a query that `is_easy` so far.
    """
    n = len(problem.weight)
    mark = arena[0]
    solver = DP
    items = take(arena, n, np.int32)
    is_plain = constraints.cardinality + 1 == len(constraints.cost) and constraints.filled[n] == n
    if len(tiers.least_step) == 0 and not overdrawn(arena):
        set_tiered_gains(problem, tiers)
        if is_plain and solve_by_branching(problem, constraints, items, arena):
            solver = BRANCH
        elif is_plain and solve_by_graph(problem, constraints, graph, items, arena):
            solver = GRAPH
        elif is_easy and solve_by_exchanges(problem, constraints, items, arena):
            solver = EXCHANGE
    if solver != DP:
        record(problem, tiers, items, 0.0)
    arena[0] = mark
    return solver


@kernel
def search(
    problem: Problem,
    constraints: Constraints,
    horizon: int,
    tiers: Tiers,
    task: Task,
    patience: int,
    arena: Arena,
    control: Int64s,
) -> tuple[int, float]:
    """Leave the best ranking found in `tiers.best`. Returns its status, and its gap in gain times
    weight, which is inf while a ranking might break less. Without a ranking, a finite gap is from
    the shortlist's plain order, which is left there instead."""
    n = len(problem.weight)
    q = len(problem.start) - 1
    own = Search(take(arena, n, np.int32), take(arena, n, np.int32), arena, control)
    items = take(arena, n, np.int32)
    used = take(arena, q, np.int32)
    by_score = take(arena, (len(problem.gain), 2), np.int32)
    families = new_families(problem, arena)
    encoding = new_encoding(problem, constraints, arena)
    duals = new_lagrangian(problem, arena)
    if overdrawn(arena):
        return UNDECIDED, np.inf
    families, can_fit = find_families(problem, constraints, task.relax, families)
    if not can_fit:
        return INFEASIBLE, 0.0
    _list_by_score(problem, by_score)
    model = Model(problem, constraints, duals, families, encoding, by_score, horizon)

    level = 0
    is_least = True
    mark = arena[0]
    own.best[0] = -1
    constraints.cost[:] = 1.0
    for each in constraints.level[: len(constraints.level) if task.relax else 0]:
        level = max(level, each)
    for row in range(len(constraints.cost) if level else 0):
        constraints.cost[row] = constraints.level[row] == level
    while is_open(tiers):
        unit, resolution = set_tiered_gains(problem, tiers)
        offset = _offset(model, tiers, unit) if task.gap else 0.0
        stop = StopRule(task.relax, patience, level == 0, resolution, task.gap, offset)
        kept = control[WORK] // 2 if level else 0  # for the lower priorities
        control[WORK] -= kept
        gap = prove(model, stop, own)
        control[WORK] = max(control[WORK], 0) + kept
        arena[0] = mark
        if gap == -np.inf:
            return INFEASIBLE, 0.0
        if own.best[0] < 0:
            for position in range(n):
                entry = constraints.filled[position]
                items[position] = by_score[entry, 0] if is_free(constraints, position) else -1
            record(problem, tiers, items, gap)
            return UNDECIDED, gap_left(tiers)
        if level:
            level = level - 1
            is_least = is_least and gap == 0
            _add_level(model, level, own)
        else:
            take_in_turn(problem, own.best, used, items)
            record(problem, tiers, items, gap if is_least else np.inf)
    return FEASIBLE if gap_left(tiers) else OPTIMAL, gap_left(tiers)
