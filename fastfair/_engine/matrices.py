"""Putting a matrix of values to a solver, in the form that it needs."""

import contextlib
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._kernels.boundary import APPROX, AUTO, MILP, Array
from .._kernels.runtime.jit import clock
from .._kernels.tolerances import MONGE_ROUNDING, OPTIMALITY, PRODUCT_ROUNDING
from .._limits import MILP_CELLS
from .._model.metrics import Valuation
from .._model.queries import single_query
from .._model.rulebook import Rulebook
from .._results import Ranking, Status
from .outliers import has_outliers
from .plan import Options, Plan
from .run import rank_one


def _monge_order(matrix: Array, epsilon: float, most: float) -> Array | None:
    """The rows best first, if values and each position's lead over the next fall in that order.

    Cells may be off by `epsilon` of the largest, up to a share `most` of the range.
    """
    if matrix.size == 0:
        return np.arange(len(matrix))
    order = np.argsort(-matrix[:, 0], kind="stable")  # where Monge rows differ most
    ordered = matrix[order]
    ends = matrix[order[[0, -1]]]
    rounding = min(epsilon * np.abs(ends).max(), most * (ends[0] - ends[1]).max())
    for table in (ordered, ordered[:, :-1] - ordered[:, 1:]):
        if (table - np.minimum.accumulate(table)).max(initial=0) > rounding:
            return None
    return order


def _is_closely_monge(ordered: Array, epsilon: float) -> bool:
    """The same with each cell off by its own rounding only, at both ends of a rise."""
    own = epsilon * np.abs(ordered)
    leads = ordered[:, :-1] - ordered[:, 1:], own[:, :-1] + own[:, 1:]
    return all(
        (table - rounding <= np.minimum.accumulate(table + rounding)).all()
        for table, rounding in ((ordered, own), leads)
    )


def _as_product(matrix: Array) -> tuple[Array, Array] | None:
    """Scores and falling position weights whose products the values are, to within rounding."""
    scores = matrix[:, 0]
    largest = matrix[np.abs(scores).argmax()]
    weights = largest / (largest[0] or 1.0)
    if (np.diff(weights, append=0) > 0).any():
        return None
    is_product = np.abs(np.outer(scores, weights) - matrix) <= PRODUCT_ROUNDING * np.abs(matrix)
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
        value = self.value_of(found.order)
        free = self.value_of(order[:length])
        bound = value + (found.bound - found.value) * unit if len(found.order) == length else free
        bound = np.inf if found.bound == np.inf else bound
        return replace(found, value=value, bound=bound, unconstrained_value=free)

    def _by_highs(self, seconds: float) -> Ranking | None:
        """None if the program is too large, or HiGHS cannot start."""
        policy = "skip" if self.options.on_infeasible == "raise" else self.options.on_infeasible
        if self.matrix.size <= MILP_CELLS.most:
            with contextlib.suppress(RuntimeError):
                each_apart = replace(self, order=None)  # narrowed, the values are not Monge
                return each_apart.as_given(method=MILP, on_infeasible=policy, time_limit=seconds)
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
        if not has_outliers(self.matrix, 0.5):  # the wide steps are the ordinary ones
            return found
        blur = OPTIMALITY * float(np.ptp(self.matrix, axis=0).sum())
        status = Status.FEASIBLE if found.status == Status.OPTIMAL else found.status
        bound = np.inf if status == Status.SHORTENED else found.bound + blur
        return replace(found, status=status, bound=bound)

    def solve(self, epsilon: float) -> Ranking:
        matrix = self.matrix
        order = self.order
        method = self.options.method
        if order is None:
            return self.as_given()
        # The first column has the widest steps and the last the narrowest, so most need no more.
        if not (matrix.size and has_outliers(matrix[:, [0, -1]]) and has_outliers(matrix)):
            return self.as_given() if method in (APPROX, MILP) else self.scaled(order)
        # An outlier's rounding can hide that the other cells are not Monge.
        is_monge = _is_closely_monge(matrix[order], epsilon)
        if method in (APPROX, MILP) or (method == AUTO and not is_monge):
            return replace(self, order=order if is_monge and method == APPROX else None).as_given()
        deadline = clock() + self.options.time_limit
        found = self.scaled(order)
        # The greedy goes by the order of the rows alone, so nothing can blur it.
        if (is_monge and found.method == "greedy") or len(found.order) == 0:
            return found
        seconds = max(deadline - clock(), self.options.time_limit / 4)
        return self.beside_outliers(found, seconds)


def rank_matrix(matrix: Array, dtype: Any, rulebook: Rulebook, options: Options) -> Ranking:
    """The best ranking under checked float64 values, which came in `dtype`."""
    # A power of two divides exactly, and keeps any sum of values from overflowing.
    unit = 2.0**64 if max(matrix.max(initial=0), -matrix.min(initial=0)) > 2.0**900 else 1.0
    matrix = matrix if unit == 1 else matrix / unit
    epsilon, most = MONGE_ROUNDING["float32" if dtype == np.float32 else "float64"]
    found = _Problem(matrix, _monge_order(matrix, epsilon, most), rulebook, options).solve(epsilon)
    if unit == 1:
        return found
    value, bound, free = (
        each * unit for each in (found.value, found.bound, found.unconstrained_value)
    )
    return replace(found, value=value, bound=bound, unconstrained_value=free)
