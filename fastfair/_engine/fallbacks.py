"""The solvers that take one query at a time, and the merging of what several attempts found."""

from dataclasses import dataclass, replace

import numpy as np

from .._kernels.boundary import (
    APPROX,
    APPROXIMATE,
    FEASIBLE,
    INFEASIBLE,
    METHOD,
    MILP,
    OPTIMAL,
    RELAXED,
    STATUS,
    UNDECIDED,
    Array,
    Outcome,
)
from .._kernels.runtime.jit import clock
from .._limits import MILP_CELLS, VALUE_CELLS
from .approx import solve_approx
from .dense import DenseProblem, QueryView
from .milp.process import Highs
from .outliers import Gaps
from .plan import Plan
from .workspace import Workspace

_NO_ORDER = np.empty(0, np.int64)
_COMPARED_CELLS = 10_000_000  # groups x positions, past which counting violations takes too long
_SECONDS_PER_CELL, _LEAST_SECONDS = 3e-6, 0.1  # to build a model and hand it over; to solve one
_EXACT_RATIO = 1e5


@dataclass(frozen=True)
class Verdict:
    """One query's row of an `Outcome`."""

    status: int
    method: int
    order: Array
    value: float
    bound: float
    unconstrained: float

    @classmethod
    def read(cls, outcome: Outcome, number: int) -> "Verdict":
        order, codes = outcome.order[number], outcome.codes[number].tolist()
        return cls(
            codes[STATUS], codes[METHOD], order[order >= 0], *outcome.figures[number].tolist()
        )

    def write(self, outcome: Outcome, number: int) -> None:
        outcome.order[number] = -1
        outcome.order[number, : len(self.order)] = self.order
        outcome.figures[number] = self.value, self.bound, self.unconstrained
        outcome.codes[number, [STATUS, METHOD]] = self.status, self.method

    @property
    def is_final(self) -> bool:
        return self.status in (OPTIMAL, INFEASIBLE) or (
            self.status == RELAXED and self.bound <= self.value
        )

    def merge(self, later: "Verdict", view: QueryView) -> "Verdict":
        """The better ranking of the two, with all that either has proved."""
        # Beside a mask, a sum of floats cannot tell which of two is better, so a proof decides.
        if len(self.order) == 0 and (later.is_final or len(later.order) == 0):
            return later
        if later.is_final and len(later.order):
            return later
        ranked = [verdict for verdict in (later, self) if len(verdict.order)]
        best = max(_least_broken(ranked, view), key=lambda verdict: verdict.value)
        # A relaxed list has a finite bound once no other can break less.
        peers = [each for each in (later, self) if best.status != RELAXED or each.status == RELAXED]
        bound = min(each.bound for each in peers)
        if best.status == RELAXED and bound == np.inf:
            return best
        return replace(best, bound=max(best.value, min(bound, self.unconstrained)))


def _least_broken(ranked: list[Verdict], view: QueryView) -> list[Verdict]:
    """Those of some rankings, the latest first, that break least."""
    whole = [each for each in ranked if each.status != RELAXED]
    proved = [each for each in ranked if each.bound < np.inf]
    if whole or len(proved) == len(ranked) or len(ranked) == 1:
        return whole or ranked
    if len(view.census.ruled_groups(view.bounds)) * view.end > _COMPARED_CELLS:
        return proved or ranked[:1]  # the later search went on from where the other stopped
    totals = [view.violation(each.order) for each in ranked]
    return [each for each, total in zip(ranked, totals, strict=True) if total == min(totals)]


def _highs_shortlist(plan: Plan, view: QueryView) -> Array:
    return view.shortlist(view.positions if plan.monge else None)


def fits_highs(plan: Plan, view: QueryView) -> bool:
    return (
        len(_highs_shortlist(plan, view)) * view.positions <= MILP_CELLS.most
        and len(view.census.groups) * view.end <= VALUE_CELLS.most
    )


def _assign_freely(instance: DenseProblem, workspace: Workspace) -> Array:
    """The best ranking under no rules, for any values."""
    from scipy.optimize import linear_sum_assignment

    return workspace.watch(lambda: linear_sum_assignment(instance.values.T, maximize=True)[1])


def _is_exact(values: Array, items: Array) -> bool:
    """Whether an assignment took no value so large that rounding it hides the others' gaps."""
    most = min(len(values), 2 * len(items) + 8)
    gaps = Gaps.of_matrix(np.partition(values, -most, axis=0)[-most:])
    taken = np.abs(values[items, np.arange(len(items))]).max() / gaps.unit
    return all(taken <= _EXACT_RATIO * finer.sizes.sum() for _, finer in gaps.scales())


def _without_rules(
    view: QueryView, problem: DenseProblem, relax: bool, workspace: Workspace
) -> Verdict:
    """What the best assignment shows, for values that are not Monge."""
    items = _assign_freely(problem, workspace)
    order, free = problem.order_of(items), problem.value_of(items)
    if not any(view.violation(order)):
        if _is_exact(problem.values, items):
            return Verdict(OPTIMAL, MILP, order, free, free, free)
        rounding = 1e-12 * float(np.abs(problem.values[items, np.arange(len(items))]).sum())
        return Verdict(FEASIBLE, MILP, order, free, free + rounding, free)
    MILP_CELLS.check(problem.values.size)
    if relax:
        return Verdict(RELAXED, MILP, order, free, np.inf, free)
    return Verdict(UNDECIDED, MILP, _NO_ORDER, 0.0, free, free)


def by_highs(
    plan: Plan, view: QueryView, known: Verdict, relax: bool, seconds: float, workspace: Workspace
) -> Verdict:
    """What HiGHS adds to what is known. Building its model counts too."""
    from .milp.solve import solve_milp

    if view.positions == 0:
        return known
    deadline, is_only_solver = clock() + seconds, not plan.in_kernel
    shortlist, metric = _highs_shortlist(plan, view), plan.valuation.metric(view.end)
    cells = len(shortlist) * view.positions
    if plan.monge:
        MILP_CELLS.check(cells)
        if seconds == 0 or (seconds < cells * _SECONDS_PER_CELL and not is_only_solver):
            return known
    problem = view.instance(metric, shortlist, by_type=plan.monge)
    if not plan.monge:
        known = _without_rules(view, problem, relax, workspace)
    if known.status == OPTIMAL or seconds == 0 or cells > MILP_CELLS.most:
        return known

    seconds = max(deadline - clock(), min(seconds, _LEAST_SECONDS))
    with Highs(seconds, plan.options.memory_limit, workspace, is_only_solver) as highs:
        status, chosen, bound = solve_milp(problem, plan.monge, relax, plan.options.gap, highs)
    found = Verdict(status, MILP, _NO_ORDER, 0.0, known.unconstrained, known.unconstrained)
    if chosen is not None:
        order, value = problem.order_of(chosen), problem.value_of(chosen)
        found = replace(found, order=order, value=value, bound=bound)
        if any(view.violation(order)):
            # Without `relax`, only HiGHS's tolerances can lead here, and the answer is no use.
            found = replace(found, status=RELAXED) if relax else known
    return known.merge(found, view)


def by_approximation(plan: Plan, view: QueryView, known: Verdict, workspace: Workspace) -> Verdict:
    if known.status == INFEASIBLE:  # the pins break the rules
        return known
    if view.positions == 0:
        return replace(known, status=APPROXIMATE)
    # Each of the two phases takes at most n items of a type.
    shortlist = view.shortlist(2 * view.positions if plan.monge else None)
    instance = view.instance(plan.valuation.metric(view.end), shortlist, by_type=False)
    if (instance.limits.bound < 0).any():  # so do some below a free position
        return Verdict(INFEASIBLE, APPROX, _NO_ORDER, 0.0, known.unconstrained, known.unconstrained)
    if instance.values.min() < 0:
        raise ValueError(
            "method 'approx' needs values of at least 0, for its guarantee to mean anything; "
            "shift the scores, or use method='auto'"
        )
    if plan.monge and known.status == OPTIMAL:
        return replace(known, status=APPROXIMATE)
    free = known.unconstrained
    if not plan.monge:
        free = instance.value_of(_assign_freely(instance, workspace))
    items, stuck = solve_approx(instance, plan.monge, workspace)
    if stuck and plan.options.on_infeasible == "raise":
        raise ValueError(
            f"method 'approx' needs abundant items, and its filling stuck at position {stuck}. "
            "The rules may be feasible: use method='auto'"
        )
    if stuck:
        return Verdict(UNDECIDED, APPROX, _NO_ORDER, 0.0, free, free)
    order, value = instance.order_of(items), instance.value_of(items)
    bound = min(free, (instance.most_groups + 2) * value) if view.positions == view.end else free
    return Verdict(APPROXIMATE, APPROX, order, value, bound, free)
