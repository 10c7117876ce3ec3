"""What is known of one query, and how the findings of several steps add up."""

from typing import NamedTuple

import numpy as np

from .._kernels.boundary import INFEASIBLE, OPTIMAL, RELAXED, SOLVER, STATES, STATUS, Array, Outcome
from .dense import QueryView

_NO_ORDER = np.empty(0, np.int64)
_COMPARED_CELLS = 10_000_000  # groups x positions, past which counting violations takes too long


class Verdict(NamedTuple):
    """One query's row of an `Outcome`."""

    status: int
    solver: int
    order: Array
    value: float
    bound: float
    unconstrained: float
    states: int

    @classmethod
    def read(cls, outcome: Outcome, number: int) -> "Verdict":
        order = outcome.order[number]
        codes = outcome.codes[number].tolist()
        value, bound, free = outcome.figures[number].tolist()
        order = order[order >= 0]
        return cls(codes[STATUS], codes[SOLVER], order, value, bound, free, codes[STATES])

    def write(self, outcome: Outcome, number: int) -> None:
        outcome.order[number] = -1
        outcome.order[number, : len(self.order)] = self.order
        outcome.figures[number] = self.value, self.bound, self.unconstrained
        outcome.codes[number, [STATUS, SOLVER, STATES]] = self.status, self.solver, self.states

    def with_list(
        self, status: int, solver: int, order: Array, value: float, bound: float
    ) -> "Verdict":
        """Another step's finding on the same query."""
        return Verdict(status, solver, order, value, bound, self.unconstrained, self.states)

    def without_list(self, status: int, solver: int) -> "Verdict":
        return self.with_list(status, solver, _NO_ORDER, 0.0, self.unconstrained)

    @property
    def is_final(self) -> bool:
        return self.status in (OPTIMAL, INFEASIBLE) or (
            self.status == RELAXED and self.bound <= self.value
        )

    def merge(self, later: "Verdict", view: QueryView) -> "Verdict":
        """The better ranking of the two, with all that either has proved."""
        # Beside a mask, a sum of floats cannot tell which of two is better, so a proof decides.
        if later.is_final and (len(later.order) or not len(self.order)):
            return later
        ranked = [verdict for verdict in (later, self) if len(verdict.order)]
        if not ranked:
            return later._replace(bound=min(self.bound, later.bound))
        best = max(_least_broken(ranked, view), key=lambda verdict: verdict.value)
        best = best._replace(states=later.states)
        # A relaxed list has a finite bound once no other can break less.
        peers = [each for each in (later, self) if best.status != RELAXED or each.status == RELAXED]
        bound = min(each.bound for each in peers)
        if best.status == RELAXED and bound == np.inf:
            return best
        return best._replace(bound=max(best.value, min(bound, self.unconstrained)))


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
