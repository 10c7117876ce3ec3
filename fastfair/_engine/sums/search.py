"""The best list so far of a problem under sums, and what is proved of it."""

import math
from functools import cached_property

import numpy as np

from ..._kernels.arrays import Int64s
from ..._kernels.boundary import (
    FEASIBLE,
    INFEASIBLE,
    OPTIMAL,
    SORT,
    UNDECIDED,
)
from .prices import SumPrices
from .problem import Misses, SumProblem

# Two values are equal if they differ by less than this share of their terms' sizes: each term was
# rounded twice, by 1.1e-16, and the scores themselves as often.
_EQUAL_VALUES = 5e-16


class SumSearch:
    """All that is known of a problem. Its own lists are not empty, but that may be a rival.

    Attributes:
        order: The best list so far, as items, or None.
        misses: Its misses, one for each soft stage.
        bound: No list that misses as little is worth more. It is inf until that is known.
        is_proved: Whether the list is the best, or else that there is none.
    """

    def __init__(self, problem: SumProblem, may_be_empty: bool = False) -> None:
        self.problem = problem
        self.query = problem.query
        self.order: Int64s | None = np.empty(0, np.int64) if may_be_empty else None
        self.misses: Misses = ()
        self.value = 0.0
        self.bound = np.inf
        self.is_proved = False
        self.solver = SORT
        self.tried_length = problem.least  # of the last set that the greedy found

    @property
    def status(self) -> int:
        if self.order is None:
            return INFEASIBLE if self.is_proved else UNDECIDED
        return OPTIMAL if self.is_proved else FEASIBLE

    @property
    def is_valid(self) -> bool:
        return self.order is not None and not any(self.misses)

    @property
    def is_settled(self) -> bool:
        if self.is_proved or self.order is None:
            return self.is_proved
        gap = self.query.plan.options.gap
        return gap > 0 and self.bound - self.value <= gap * abs(self.value)

    @cached_property
    def prices(self) -> SumPrices:
        return SumPrices(self.problem)

    def _is_better(self, order: Int64s, wins_ties: bool) -> bool:
        """By value; and of equal values the shorter."""
        assert self.order is not None
        terms = np.append(self.query.terms(order), -self.query.terms(self.order)) / 4
        gain = math.fsum((terms / max(len(terms), 1)).tolist())
        rounding = _EQUAL_VALUES * np.abs(terms / max(len(terms), 1)).sum()
        if abs(gain) > rounding or len(order) == len(self.order):
            return gain > rounding or (wins_ties and gain >= -rounding)
        return len(order) < len(self.order)

    def offer(self, order: Int64s, solver: int, is_best: bool = False) -> bool:
        """Keep a list if it is the best so far. Returns whether it keeps every rule."""
        problem = self.problem
        misses = problem.misses(order) if problem.least <= len(order) <= problem.most else None
        if misses is None:
            return False
        if self.order is None or misses != self.misses:
            is_kept = self.order is None or is_best or misses < self.misses
        else:
            is_kept = self._is_better(order, wins_ties=is_best)
        if is_kept:
            self.order = order
            self.misses = misses
            self.value = float(self.query.terms(order).sum())
            self.solver = solver
            # With every position worthless, the shortest valid list is as good as any.
            is_shortest = len(order) == problem.least
            self.is_proved = is_shortest and not any(misses) and not self.query.weights.any()
        return not any(misses)

    def prove(self, solver: int) -> None:
        self.is_proved = True
        self.solver = solver

    def open_lengths(self) -> Int64s:
        """Those at which a list might be as good as the one in hand, the most promising first."""
        ceilings = self.prices.ceilings
        is_open = ceilings >= self.value if self.order is not None else ceilings > -np.inf
        counts = np.flatnonzero(is_open)
        return counts[np.argsort(-ceilings[counts], kind="stable")] + len(self.problem.pinned)
