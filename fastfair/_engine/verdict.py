"""What is known of one query, and how the findings of several steps add up."""

from typing import NamedTuple

import numpy as np

from .._kernels.arrays import Int64s
from .._kernels.boundary import (
    INFEASIBLE,
    LOCAL_SEARCH,
    OPTIMAL,
    RELAXED,
    SOLVER,
    STATES,
    STATUS,
    Outcome,
)
from .dense import QueryView

_NO_ORDER = np.empty(0, np.int64)
_COMPARED_CELLS = 10_000_000  # tables x positions, past which counting violations takes too long


class Verdict(NamedTuple):
    """One query's row of an `Outcome`."""

    status: int
    solver: int
    order: Int64s  # empty if there is no list
    value: float
    bound: float
    unconstrained: float
    states: int

    @classmethod
    def read(cls, outcome: Outcome, number: int) -> "Verdict":
        order = outcome.order[number]
        codes = outcome.codes[number].tolist()
        value, bound, free = outcome.figures[number].tolist()
        return cls(
            status=codes[STATUS],
            solver=codes[SOLVER],
            order=order[order >= 0],
            value=value,
            bound=bound,
            unconstrained=free,
            states=codes[STATES],
        )

    def write(self, outcome: Outcome, number: int) -> None:
        outcome.order[number] = -1
        outcome.order[number, : len(self.order)] = self.order
        outcome.figures[number] = self.value, self.bound, self.unconstrained
        outcome.codes[number, [STATUS, SOLVER, STATES]] = self.status, self.solver, self.states

    def with_list(
        self, status: int, solver: int, order: Int64s, value: float, bound: float
    ) -> "Verdict":
        """Another step's finding on the same query."""
        return self._replace(status=status, solver=solver, order=order, value=value, bound=bound)

    def without_list(self, status: int, solver: int) -> "Verdict":
        return self.with_list(status, solver, _NO_ORDER, 0.0, self.unconstrained)

    @property
    def is_final(self) -> bool:
        if self.status == RELAXED:
            return self.bound <= self.value
        return self.status in (OPTIMAL, INFEASIBLE)

    def merge(self, later: "Verdict", view: QueryView) -> "Verdict":
        """The better ranking of the two, with all that either has proved."""
        # Beside an outlier, a sum of floats cannot tell which list is better, so a proof decides.
        would_lose_list = len(self.order) > 0 and len(later.order) == 0
        if later.is_final and not would_lose_list:
            return later
        ranked = [verdict for verdict in (later, self) if len(verdict.order)]
        if not ranked:
            return later._replace(bound=min(self.bound, later.bound))
        best = max(_least_broken(ranked, view), key=lambda verdict: verdict.value)
        best = best._replace(states=later.states)
        # A relaxed list has a finite bound once no other can break less.
        peers = [later, self]
        if best.status == RELAXED:
            peers = [each for each in peers if each.status == RELAXED]
        bound = min(each.bound for each in peers)
        if best.status == RELAXED and bound == np.inf:
            return best
        return best._replace(bound=max(best.value, min(bound, self.unconstrained)))


def _least_broken(ranked: list[Verdict], view: QueryView) -> list[Verdict]:
    """The rankings that break the rules least. They are given, and returned, latest first."""
    valid = [each for each in ranked if each.status != RELAXED]
    if valid:
        return valid
    proved = [each for each in ranked if each.bound < np.inf]
    if len(ranked) == 1 or len(proved) == len(ranked):
        return ranked
    tables = len(view.bounds.tables)
    if view.bounds.by_share:  # each group may then have tables of its own
        tables = len(view.census.ruled_groups(view.bounds))
    if tables * view.end > _COMPARED_CELLS:
        # On so long a list, an exact search that is cut short seldom gets past the plain order.
        built = [each for each in ranked if each.solver == LOCAL_SEARCH]
        return proved or (built or ranked)[:1]
    totals = [view.violation(each.order) for each in ranked]
    return [each for each, total in zip(ranked, totals, strict=True) if total == min(totals)]
