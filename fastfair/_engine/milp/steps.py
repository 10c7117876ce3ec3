"""The steps that put one query to HiGHS, whose modules are imported only once it is needed."""

import numpy as np

from ..._kernels.arrays import Int64s
from ..._kernels.boundary import ASSIGNMENT, FEASIBLE, MILP, OPTIMAL, RELAXED, UNDECIDED
from ..._kernels.runtime.jit import clock
from ..._kernels.tolerances import OPTIMALITY
from ..._limits import MILP_CELLS, VALUE_CELLS
from ..dense import DenseProblem
from ..job import HardQuery
from ..outliers import is_blurred
from ..verdict import Verdict
from ..workspace import Workspace

_SECONDS_PER_CELL = 3e-6  # to build a model and hand it over
_LEAST_SECONDS = 0.1  # to solve one


def _shortlist(query: HardQuery) -> Int64s:
    return query.view.best_of_types if query.plan.monge else query.view.free


def fits_highs(query: HardQuery) -> bool:
    view = query.view
    return (
        len(_shortlist(query)) * view.positions <= MILP_CELLS.most
        and len(view.census.groups) * view.end <= VALUE_CELLS.most
    )


def assign_freely(instance: DenseProblem, workspace: Workspace) -> Int64s:
    """The best ranking under no rules, for any values."""
    from scipy.optimize import linear_sum_assignment

    return workspace.watch(lambda: linear_sum_assignment(instance.values.T, maximize=True)[1])


def _without_rules(query: HardQuery, problem: DenseProblem) -> Verdict:
    """What the best assignment shows, for values that are not Monge."""
    items = assign_freely(problem, query.chunk.workspace)
    order = problem.order_of(items)
    free = problem.value_of(items)
    known = query.best._replace(unconstrained=free)
    if not any(query.view.violation(order)):
        if not is_blurred(problem.values, items):
            return known.with_list(OPTIMAL, ASSIGNMENT, order, free, free)
        rounding = OPTIMALITY * float(np.abs(problem.values).max())
        return known.with_list(FEASIBLE, ASSIGNMENT, order, free, free + rounding)
    MILP_CELLS.check(problem.values.size)
    if query.relax:
        return known.with_list(RELAXED, ASSIGNMENT, order, free, np.inf)
    return known.without_list(UNDECIDED, MILP)


def ask_highs(query: HardQuery, share: float) -> Verdict:
    """What HiGHS adds to what is known, in a share of the time left. Building its model counts."""
    plan = query.plan
    view = query.view
    known = query.best
    seconds = query.seconds_left * share
    if view.positions == 0:
        return known
    deadline = clock() + seconds
    is_only_solver = not plan.in_kernel
    shortlist = _shortlist(query)
    metric = plan.valuation.metric(view.end)
    cells = len(shortlist) * view.positions
    if plan.monge:
        MILP_CELLS.check(cells)
        has_time_to_build = seconds >= cells * _SECONDS_PER_CELL
        if seconds == 0 or not (has_time_to_build or is_only_solver):
            return known
    problem = view.instance(metric, shortlist, by_type=plan.monge)
    if not plan.monge:
        known = _without_rules(query, problem)
    if known.status == OPTIMAL or seconds == 0 or cells > MILP_CELLS.most:
        return known

    from .process import Highs
    from .solve import solve_milp

    options = plan.options
    seconds = max(deadline - clock(), min(seconds, _LEAST_SECONDS))
    with Highs(
        seconds, options.memory_limit, query.chunk.workspace, required=is_only_solver
    ) as highs:
        status, chosen, gap = solve_milp(problem, query.relax, options.gap, highs)
    found = known.without_list(status, MILP)
    if chosen is not None:
        order = problem.order_of(chosen)
        value = problem.value_of(chosen)
        found = known.with_list(status, MILP, order, value, value + gap)
        if any(view.violation(order)):
            # Without `relax`, only HiGHS's tolerances can lead here, and the answer is no use.
            found = found._replace(status=RELAXED) if query.relax else known
    return known.merge(found, view)
