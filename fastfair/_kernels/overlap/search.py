"""The order in which a problem is settled: each priority's violation, then each tier's value."""

import numpy as np

from ..arrays import Arena, Int32s, Int64s
from ..boundary import FEASIBLE, INFEASIBLE, OPTIMAL, UNDECIDED, WORK, Task
from ..problem.constraints import Columns
from ..problem.outliers import Tiers, gap_left, is_open, record, set_tiered_gains
from ..problem.shortlist import take_in_turn
from ..problem.values import Problem, is_product
from ..runtime.budget import overdrawn
from ..runtime.intrinsics import real, take
from ..runtime.jit import inline, kernel
from ..short_cuts.branch import solve_by_branching
from ..short_cuts.graph import Graph, solve_by_graph
from .certificate import Aim, Answer, merit_of, prove
from .dp import Model
from .lagrangian import new_prices
from .lookahead import find_families, new_families
from .states import new_encoding


@inline
def _list_by_score(problem: Problem, by_score: Int32s) -> None:
    for kind in range(len(problem.start) - 1):
        for item in range(problem.start[kind], problem.start[kind + 1]):
            by_score[problem.entry[item], 0], by_score[problem.entry[item], 1] = item, kind


@inline
def _offset(model: Model, tiers: Tiers, unit: float) -> float:
    """What shifting the gains took off every ranking's value, in their new unit."""
    problem, filled, total = model.problem, model.columns.filled, 0.0
    for position in range(len(problem.weight) if is_product(problem.kind) else 0):
        if filled[position + 1] > filled[position]:
            entry = filled[position]
            shift = real(tiers.gains[entry]) / unit - real(problem.gain[model.by_score[entry, 0]])
            total += shift * real(problem.weight[position])
    return total


@kernel
def _add_level(model: Model, level: int, answer: Answer, arena: Arena, control: Int64s) -> None:
    """Make a priority's violations count, and those above it outweigh all that it could save.

    The answer in hand breaks the higher ones least, so its violation here is the most to save.
    """
    columns, before = model.columns, merit_of(model, answer, arena, control).real
    for column in range(len(columns.cost)):
        if columns.level[column] == level:
            columns.cost[column] = 1.0
    after = merit_of(model, answer, arena, control).real
    for column in range(len(columns.cost)):
        if columns.level[column] > level and after > -np.inf:
            columns.cost[column] = min(columns.cost[column] * (before - after + 1), 2.0**60)


@kernel
def try_short_cuts(
    problem: Problem, columns: Columns, tiers: Tiers, graph: Graph, arena: Arena
) -> bool:
    """Leave the best ranking in `tiers.best`, if the problem is plain enough for one of them."""
    n, mark = len(problem.weight), arena[0]
    items = take(arena, n, np.int32)
    is_plain = columns.everyone + 1 == len(columns.cost) and columns.filled[n] == n
    is_solved = is_plain and len(tiers.least_step) == 0 and not overdrawn(arena)
    if is_solved:
        set_tiered_gains(problem, tiers)
        is_solved = solve_by_branching(problem, columns, items, arena) or solve_by_graph(
            problem, columns, graph, items, arena
        )
    if is_solved:
        record(problem, tiers, items, 0.0)
    arena[0] = mark
    return is_solved


@kernel
def search(
    problem: Problem,
    columns: Columns,
    horizon: int,
    tiers: Tiers,
    task: Task,
    patience: int,
    arena: Arena,
    control: Int64s,
) -> tuple[int, float]:
    """Leave the best ranking found in `tiers.best`. Returns its status, and its gap in gain times
    weight, which is inf while a ranking might break less."""
    n, q = len(problem.weight), len(problem.start) - 1
    answer = Answer(take(arena, n, np.int32), take(arena, n, np.int32))
    items, used = take(arena, n, np.int32), take(arena, q, np.int32)
    by_score, families = take(arena, (len(problem.gain), 2), np.int32), new_families(problem, arena)
    encoding, prices = new_encoding(problem, columns, arena), new_prices(problem, arena)
    if overdrawn(arena):
        return UNDECIDED, np.inf
    families, can_fit = find_families(problem, columns, task.relax, families)
    if not can_fit:
        return INFEASIBLE, 0.0
    _list_by_score(problem, by_score)
    model = Model(problem, columns, prices, families, encoding, by_score, horizon)

    level, is_least, mark, answer.best[0], columns.cost[:] = 0, True, arena[0], -1, 1.0
    for own in columns.level[: len(columns.level) if task.relax else 0]:
        level = max(level, own)
    for column in range(len(columns.cost) if level else 0):
        columns.cost[column] = columns.level[column] == level
    while is_open(tiers):
        unit, fineness = set_tiered_gains(problem, tiers)
        offset = _offset(model, tiers, unit) if task.gap else 0.0
        aim = Aim(task.relax, patience, level == 0, fineness, task.gap, offset)
        kept = control[WORK] // 2 if level else 0  # for the lower priorities
        control[WORK] -= kept
        gap = prove(model, aim, answer, arena, control)
        control[WORK], arena[0] = max(control[WORK], 0) + kept, mark
        if answer.best[0] < 0:
            return UNDECIDED if gap else INFEASIBLE, gap
        if level:
            level, is_least = level - 1, is_least and gap == 0
            _add_level(model, level, answer, arena, control)
        else:
            take_in_turn(problem, answer.best, used, items)
            record(problem, tiers, items, gap if is_least else np.inf)
    return FEASIBLE if gap_left(tiers) else OPTIMAL, gap_left(tiers)
