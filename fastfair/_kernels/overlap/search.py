"""How one round's problem is solved. `solve_problem` tries these in order:

1. branching on the caps;
2. the graph of all states;
3. the search by exchanges;
4. the DP, which settles each priority and then the value (mathematics.md §6).

The first three are short cuts (§11). Each may stand aside, and none is tried when relaxing.
"""

import numpy as np

from ..arrays import Arena, Floats, Int32s, Int64s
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
from .dp import NO_INCUMBENT, BeamSearch
from .lagrangian import new_lagrangian
from .lookahead import find_families, new_families
from .states import ITEM, TYPE, Model, new_encoding

SHORT_CUTS_ONLY = -1  # a patience below all of the DP's
_MOST_COST = 1024 * MOST_VIOLATION  # keeps costs finite; `prove` gives up well below it


@inline
def _list_by_score(problem: Problem, by_score: Int32s) -> None:
    for type_ in range(len(problem.start) - 1):
        for item in range(problem.start[type_], problem.start[type_ + 1]):
            by_score[problem.entry[item], ITEM] = item
            by_score[problem.entry[item], TYPE] = type_


@inline
def _offset(model: Model, tiers: Tiers, unit: float) -> float:
    """What shifting the gains took off every ranking's value, in their new unit."""
    problem = model.problem
    filled = model.constraints.filled
    total = 0.0
    if not is_product(problem.kind):
        return total
    for position in range(len(problem.weight)):
        if is_free(model.constraints, position):
            entry = filled[position]
            item = model.by_score[entry, ITEM]
            shift = real(tiers.gains[entry]) / unit - real(problem.gain[item])
            total += shift * real(problem.weight[position])
    return total


@inline
def _rival_value(model: Model, tiers: Tiers, unit: float, rival: Floats) -> float:
    """What a ranking with these scores is worth in the solver's gains; -inf beside outliers."""
    if len(rival) == 0 or len(tiers.least_step) > 0:
        return -np.inf
    problem = model.problem
    top = real(problem.gain[model.by_score[0, ITEM]])
    value = 0.0
    for position, weight in enumerate(problem.weight):
        if is_free(model.constraints, position):
            value += weight * (top + (real(rival[position]) - real(tiers.gains[0])) / unit)
    return value


@inline
def _start_levels(constraints: Constraints, relax: bool) -> int:
    """Make only the highest priority's violations count, and return that priority.

    Priorities matter only when relaxing. Otherwise every row counts, at level 0.
    """
    constraints.cost[:] = 1.0
    highest = 0
    if relax:
        for level in constraints.level:
            highest = max(highest, level)
    if highest > 0:
        for row in range(len(constraints.cost)):
            constraints.cost[row] = constraints.level[row] == highest
    return highest


@kernel
def _add_level(model: Model, level: int, search: BeamSearch) -> None:
    """Make a priority's violations count, and those above it outweigh all that it could save.

    The incumbent breaks the higher ones least, so its violation here is the most to save (§6).
    """
    cost = model.constraints.cost
    levels = model.constraints.level
    above = violation_of(objective_of(model, search))
    for row in range(len(cost)):
        if levels[row] == level:
            cost[row] = 1.0

    total = violation_of(objective_of(model, search))
    if total < np.inf:  # otherwise time ran out
        for row in range(len(cost)):
            if levels[row] > level:
                cost[row] = min(cost[row] * (total - above + 1), _MOST_COST)


@inline
def _write_plain_order(model: Model, items: Int32s) -> None:
    """Put the shortlist's best items at the free positions, and -1 at the pins."""
    for position in range(len(items)):
        items[position] = -1
        if is_free(model.constraints, position):
            items[position] = model.by_score[model.constraints.filled[position], ITEM]


@kernel
def _try_short_cuts(
    problem: Problem,
    constraints: Constraints,
    tiers: Tiers,
    graph: Graph,
    is_easy: bool,
    arena: Arena,
    control: Int64s,
) -> int:
    """The short cut that has left the best ranking in `tiers.best`, or DP if none applies.

    The search by exchanges finds out only by trying, so it runs only if the query `is_easy` so far.
    """
    n = len(problem.weight)
    mark = arena[0]
    items = take(arena, n, np.int32)
    has_outliers = len(tiers.least_step) > 0
    has_spans = len(constraints.cost) != constraints.cardinality + 1
    has_pins = constraints.filled[n] != n
    is_plain = not has_spans and not has_pins

    solver = DP
    if not has_outliers and not overdrawn(arena):
        set_tiered_gains(problem, tiers)
        if is_plain and solve_by_branching(problem, constraints, items, arena):
            solver = BRANCH
        elif is_plain and solve_by_graph(problem, constraints, graph, items, arena):
            solver = GRAPH
        elif is_easy and solve_by_exchanges(problem, constraints, items, arena, control):
            solver = EXCHANGE
    if solver != DP:
        record(problem, tiers, items, 0.0)
    arena[0] = mark
    return solver


@kernel
def _solve_by_dp(
    problem: Problem,
    constraints: Constraints,
    horizon: int,
    tiers: Tiers,
    task: Task,
    patience: int,
    rival: Floats,
    arena: Arena,
    control: Int64s,
) -> tuple[int, float]:
    """Call `prove` for each priority, and then for each set of gains that `tiers` asks for (§12).

    Returns a status and a gap, as `solve_problem` does.
    """
    n = len(problem.weight)
    q = len(problem.start) - 1
    search = BeamSearch(
        best=take(arena, n, np.int32), trial=take(arena, n, np.int32), arena=arena, control=control
    )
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
    model = Model(
        problem=problem,
        constraints=constraints,
        duals=duals,
        families=families,
        encoding=encoding,
        by_score=by_score,
        horizon=horizon,
    )

    search.best[0] = NO_INCUMBENT
    level = _start_levels(constraints, task.relax)
    breaks_least = True  # whether that is proved for every priority above `level`
    mark = arena[0]
    while is_open(tiers):
        unit, resolution = set_tiered_gains(problem, tiers)
        stop = StopRule(
            relax=task.relax,
            patience=patience,
            for_value=level == 0,
            resolution=resolution,
            gap=task.gap,
            offset=_offset(model, tiers, unit) if task.gap else 0.0,
            rival=_rival_value(model, tiers, unit, rival),
        )

        reserved = control[WORK] // 2 if level > 0 else 0  # for the lower priorities
        control[WORK] -= reserved
        status, gap = prove(model, stop, search)
        control[WORK] = max(control[WORK], 0) + reserved
        arena[0] = mark

        if status == INFEASIBLE:
            return INFEASIBLE, 0.0
        if status == UNDECIDED:
            _write_plain_order(model, items)
            record(problem, tiers, items, gap)
            return UNDECIDED, gap_left(tiers)
        if level > 0:
            breaks_least = breaks_least and status == OPTIMAL
            level -= 1
            _add_level(model, level, search)
        else:
            take_in_turn(problem, search.best, used, items)
            record(problem, tiers, items, gap if breaks_least else np.inf)

    gap = gap_left(tiers)
    return (OPTIMAL if gap == 0 else FEASIBLE), gap


@inline
def solve_problem(
    problem: Problem,
    constraints: Constraints,
    horizon: int,
    tiers: Tiers,
    task: Task,
    graph: Graph,
    is_easy: bool,
    patience: int,
    rival: Floats,
    arena: Arena,
    control: Int64s,
) -> tuple[int, int, float]:
    """Leave the best ranking found in `tiers.best`. Returns a status, the solver and a gap.

    The gap is in gain times weight, and is inf while a ranking might break less. If the status is
    UNDECIDED and the gap is finite, it is measured from the shortlist's plain order, which is left
    in `tiers.best` instead. Unless `rival` is empty, it has the scores of a valid ranking, by
    position, and INFEASIBLE may mean only that none beats it.
    """
    if not task.relax:
        solver = _try_short_cuts(problem, constraints, tiers, graph, is_easy, arena, control)
        if solver != DP:
            return OPTIMAL, solver, 0.0
    if patience == SHORT_CUTS_ONLY:
        return UNDECIDED, DP, np.inf
    status, gap = _solve_by_dp(
        problem, constraints, horizon, tiers, task, patience, rival, arena, control
    )
    return status, DP, gap
