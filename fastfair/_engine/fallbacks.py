"""The solvers that take one query at a time, and the merging of what several attempts found."""

from dataclasses import dataclass, replace

import numpy as np

from .._kernels.boundary import (
    APPROX,
    APPROXIMATE,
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
from .._limits import MILP_CELLS, VALUE_CELLS
from .approx import solve_approx
from .dense import DenseProblem, QueryView
from .highs.process import Highs
from .plan import Plan
from .workspace import Workspace

_NO_ORDER = np.empty(0, np.int64)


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
        ranked = [verdict for verdict in (later, self) if len(verdict.order)]
        if not ranked:
            return later
        if later.is_final and len(later.order):
            return later  # beside a mask, a sum of floats cannot tell which of two is better
        if len(ranked) == 2 and RELAXED in (self.status, later.status):
            best = min(ranked, key=lambda verdict: (view.violation(verdict.order), -verdict.value))
        else:
            best = max(ranked, key=lambda verdict: verdict.value)
        if best.status == RELAXED:
            return best
        return replace(
            best, bound=max(best.value, min(self.bound, later.bound, self.unconstrained))
        )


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


def by_highs(
    plan: Plan, view: QueryView, known: Verdict, relax: bool, seconds: float, workspace: Workspace
) -> tuple[Verdict, float]:
    """What HiGHS adds to what is known, and the seconds left."""
    from .highs.milp import solve_milp

    if view.positions == 0:
        return known, seconds
    shortlist, metric = _highs_shortlist(plan, view), plan.valuation.metric(view.end)
    if plan.monge:
        MILP_CELLS.check(len(shortlist) * view.positions)
    instance = view.instance(metric, shortlist, by_type=plan.monge)
    if not plan.monge:
        items = _assign_freely(instance, workspace)
        order, free = instance.order_of(items), instance.value_of(items)
        if not any(view.violation(order)):
            return Verdict(OPTIMAL, MILP, order, free, free, free), seconds
        MILP_CELLS.check(instance.values.size)
        known = Verdict(UNDECIDED, MILP, _NO_ORDER, 0.0, free, free)
        if relax:
            known = Verdict(RELAXED, MILP, order, free, np.inf, free)
    if seconds == 0:
        return known, seconds

    with Highs(seconds, plan.options.memory_limit, workspace, required=not plan.searches) as highs:
        status, chosen, bound = solve_milp(instance, plan.monge, relax, plan.options.gap, highs)
    found = Verdict(status, MILP, _NO_ORDER, 0.0, known.unconstrained, known.unconstrained)
    if chosen is not None:
        order, value = instance.order_of(chosen), instance.value_of(chosen)
        found = replace(found, order=order, value=value, bound=bound)
        if any(view.violation(order)):
            proven = value if status == OPTIMAL else np.inf
            # Without `relax`, only HiGHS's tolerances can lead here, and the answer is no use.
            found = replace(found, status=RELAXED, bound=proven) if relax else known
    return known.merge(found, view), highs.seconds_left


def by_approximation(plan: Plan, view: QueryView, known: Verdict, workspace: Workspace) -> Verdict:
    if known.status == INFEASIBLE:  # the pins break the rules
        return known
    if view.positions == 0:
        return replace(known, status=APPROXIMATE)
    # Each of the two phases takes at most n items of a type.
    shortlist = view.shortlist(2 * view.positions if plan.monge else None)
    instance = view.instance(plan.valuation.metric(view.end), shortlist, by_type=False)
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
