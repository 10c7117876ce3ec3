"""Putting a matrix of values to a solver, in the form that it needs."""

import contextlib
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._kernels.boundary import APPROX, MILP, Array
from .._kernels.runtime.jit import clock
from .._limits import MILP_CELLS
from .._model.metrics import Valuation
from .._model.queries import single_query
from .._model.rulebook import Rulebook
from .._results import Ranking, Status
from .outliers import Gaps, unit_of
from .plan import Options, Plan
from .run import rank_one


def _monge_order(matrix: Array, dtype: Any) -> Array | None:
    """The rows best first, if values and each position's lead over the next fall in that order.

    Cells may be off by the rounding of the largest; but beside outliers, only by their own.
    """
    if matrix.size == 0:
        return np.arange(len(matrix))
    order = np.argsort(-matrix[:, 0], kind="stable")  # where Monge rows differ most
    ordered, is_close = matrix[order], True
    epsilon, most = (2.0**-20, 1e-5) if dtype == np.float32 else (2.0**-49, 1e-11)
    rounding = min(
        epsilon * np.abs(ordered[[0, -1]]).max(), most * (ordered[0] - ordered[-1]).max()
    )
    for table, shift in ((ordered, 0), (ordered[:, :-1] - ordered[:, 1:], 1)):
        rises = table - np.minimum.accumulate(table)
        if rises.max(initial=0) > rounding:
            return None
        row, column = np.unravel_index(np.flatnonzero(rises > 0), rises.shape)
        sizes = np.abs([ordered[row, column], ordered[row, column + shift]]).max(axis=0)
        is_close &= bool((rises[row, column] <= epsilon * sizes).all())
    return order if is_close or Gaps.of_matrix(matrix).ordinary_range() is None else None


def _as_product(matrix: Array) -> tuple[Array, Array] | None:
    """Scores and falling position weights whose products the values are, to within rounding."""
    scores = matrix[:, 0]
    largest = matrix[np.abs(scores).argmax()]
    weights = largest / (largest[0] or 1.0)
    if (np.diff(weights, append=0) > 0).any():
        return None
    is_product = np.abs(np.outer(scores, weights) - matrix) <= 2.0**-50 * np.abs(matrix)
    return (scores, weights) if is_product.all() else None


def _is_proved(ranking: Ranking) -> bool:
    return ranking.status != Status.FEASIBLE and ranking.bound <= ranking.value


@dataclass(frozen=True)
class _Problem:
    """Values and rules, to be put to a solver in the form that it needs."""

    matrix: Array
    order: Array | None  # of the rows, best first, if the values are Monge
    rulebook: Rulebook
    options: Options

    def _rank(self, valuation: Valuation, scores: Array | None = None, **options: Any) -> Ranking:
        if scores is None:
            order = self.order
            order = np.argsort(-self.matrix.sum(axis=1), kind="stable") if order is None else order
            scores = -1.0 * np.argsort(order)
        plan = Plan(
            self.rulebook, valuation, replace(self.options, **options), monge=self.order is not None
        )
        return rank_one(plan, single_query(scores, None, None, len(scores), None))

    def value_of(self, order: Array) -> float:
        return float(self.matrix[order, np.arange(len(order))].sum())

    def as_given(self, **options: Any) -> Ranking:
        """For HiGHS and the approximation, which take values of any size."""
        return self._rank(Valuation(None, None, self.matrix), **options)

    def scaled(self, order: Array) -> Ranking:
        """For the kernels. Every position gets filled, so values can be brought to [0, 1]."""
        ends = self.matrix[np.concatenate([order[:1], order[-1:]])]
        lowest = ends.min(axis=0, initial=np.inf)
        unit = float((ends - lowest).max(initial=0)) or 1.0
        # A gap is a share of the value, and shifting must not make that larger.
        gap = self.options.gap * (lowest.min(initial=0) >= 0)
        found = self._rank(Valuation(None, None, (self.matrix - lowest) / unit), gap=gap)
        length = len(found.order) if found.status == Status.SHORTENED else self.matrix.shape[1]
        value, free = self.value_of(found.order), self.value_of(order[:length])
        bound = value + (found.bound - found.value) * unit if len(found.order) == length else free
        bound = np.inf if found.bound == np.inf else bound
        return replace(found, value=value, bound=bound, unconstrained_value=free)

    def _by_highs(self, seconds: float) -> Ranking | None:
        """None if the program is too large, or HiGHS cannot start."""
        policy = "skip" if self.options.on_infeasible == "raise" else self.options.on_infeasible
        if self.matrix.size <= MILP_CELLS.most:
            with contextlib.suppress(RuntimeError):
                return self.as_given(method=MILP, on_infeasible=policy, time_limit=seconds)
        return None

    def beside_outliers(self, found: Ranking, seconds: float) -> Ranking:
        """Mend a ranking from `scaled`, in which a few huge values may have blurred the rest."""
        if product := _as_product(self.matrix):
            # As scores, the kernels set them apart themselves. No score may be one that excludes.
            scores, weights = product
            found = self._rank(Valuation(weights * 4, None), scores / 4, time_limit=seconds)
            value = self.value_of(found.order)
            return replace(found, value=value, bound=value + (found.bound - found.value))
        exact = self._by_highs(seconds)
        if exact and len(exact.order) == len(found.order) and _is_proved(exact):
            positions = np.arange(len(found.order))
            cells = self.matrix[exact.order, positions], -self.matrix[found.order, positions]
            is_as_good = _is_proved(found) and math.fsum(np.concatenate(cells)) <= 0
            return found if is_as_good else exact
        blur = 1e-9 * float(np.ptp(self.matrix, axis=0).sum())
        status = Status.FEASIBLE if found.status == Status.OPTIMAL else found.status
        bound = np.inf if status == Status.SHORTENED else found.bound + blur
        return replace(found, status=status, bound=bound)

    def solve(self) -> Ranking:
        if self.order is None or self.options.method in (APPROX, MILP):
            return self.as_given()
        deadline, found = clock() + self.options.time_limit, self.scaled(self.order)
        # The greedy goes by the order of the rows alone, so nothing can blur it.
        is_safe = found.method == "greedy" or len(found.order) == 0
        # The first column has the widest gaps and the last the narrowest, so most need no more.
        for columns in ([0, -1], slice(None)):
            if is_safe or not Gaps.of_matrix(self.matrix[:, columns], self.order).ordinary_range():
                return found
        return self.beside_outliers(found, max(deadline - clock(), self.options.time_limit / 4))


def rank_matrix(matrix: Array, dtype: Any, rulebook: Rulebook, options: Options) -> Ranking:
    """The best ranking under checked float64 values, which came in `dtype`."""
    unit = unit_of(matrix)
    matrix = matrix if unit == 1 else matrix / unit
    found = _Problem(matrix, _monge_order(matrix, dtype), rulebook, options).solve()
    if unit == 1:
        return found
    value, bound, free = (
        each * unit for each in (found.value, found.bound, found.unconstrained_value)
    )
    return replace(found, value=value, bound=bound, unconstrained_value=free)
