"""Putting a matrix of values to a solver, in the form that it needs."""

import contextlib
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._kernels.arrays import Floats, Int64s
from .._kernels.boundary import APPROX, AUTO, MILP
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


def _monge_order(matrix: Floats, epsilon: float, most: float) -> Int64s | None:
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


def _is_closely_monge(ordered: Floats, epsilon: float) -> bool:
    """The test of `_monge_order`, where each cell may be off only by `epsilon` of itself."""
    cell_rounding = epsilon * np.abs(ordered)
    leads = ordered[:, :-1] - ordered[:, 1:]
    lead_rounding = cell_rounding[:, :-1] + cell_rounding[:, 1:]
    return all(
        (table - rounding <= np.minimum.accumulate(table + rounding)).all()
        for table, rounding in ((ordered, cell_rounding), (leads, lead_rounding))
    )


def _as_product(matrix: Floats) -> tuple[Floats, Floats] | None:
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

    matrix: Floats
    order: Int64s | None  # of the rows, best first, if the values are Monge
    rulebook: Rulebook
    options: Options

    def _rank(self, valuation: Valuation, scores: Floats | None = None, **options: Any) -> Ranking:
        if scores is None:
            order = self.order
            if order is None:
                order = np.argsort(-self.matrix.sum(axis=1), kind="stable")
            scores = -np.argsort(order).astype(np.float64)
        plan = Plan(
            self.rulebook, valuation, replace(self.options, **options), monge=self.order is not None
        )
        return rank_one(plan, single_query(scores, None, None, len(scores), None))

    def value_of(self, order: Int64s) -> float:
        return float(self.matrix[order, np.arange(len(order))].sum())

    def as_given(self, **options: Any) -> Ranking:
        """For HiGHS and the approximation, which take values of any size."""
        return self._rank(Valuation(None, None, self.matrix), **options)

    def scaled(self, order: Int64s) -> Ranking:
        """For the kernels. Every position gets filled, so values can be brought to [0, 1]."""
        ends = self.matrix[np.concatenate([order[:1], order[-1:]])]
        lowest = ends.min(axis=0, initial=np.inf)
        unit = float((ends - lowest).max(initial=0)) or 1.0
        # A gap is a share of the value, and shifting must not make that larger.
        gap = self.options.gap if lowest.min(initial=0) >= 0 else 0.0
        found = self._rank(Valuation(None, None, (self.matrix - lowest) / unit), gap=gap)
        length = len(found.order) if found.status == Status.SHORTENED else self.matrix.shape[1]
        value = self.value_of(found.order)
        free = self.value_of(order[:length])
        if found.bound == np.inf:
            bound = np.inf
        elif len(found.order) == length:
            bound = value + (found.bound - found.value) * unit
        else:
            bound = free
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
            # The kernels deal with outlying scores themselves. Dividing by 4 keeps every score
            # clear of those that exclude an item.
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
        if not has_outliers(self.matrix, share=0.5):  # the wide steps are the ordinary ones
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
        is_outside_kernels = method in (APPROX, MILP)
        # The first column has the widest steps and the last the narrowest, so try those two first.
        is_outlying = matrix.size > 0 and has_outliers(matrix[:, [0, -1]]) and has_outliers(matrix)
        if not is_outlying:
            return self.as_given() if is_outside_kernels else self.scaled(order)
        # An outlier's rounding can hide that the other cells are not Monge.
        is_monge = _is_closely_monge(matrix[order], epsilon)
        if method == APPROX and is_monge:
            return self.as_given()
        if is_outside_kernels or (method == AUTO and not is_monge):
            return replace(self, order=None).as_given()
        deadline = clock() + self.options.time_limit
        found = self.scaled(order)
        # The greedy goes by the order of the rows alone, so nothing can blur it.
        if (is_monge and found.method == "greedy") or len(found.order) == 0:
            return found
        seconds = max(deadline - clock(), self.options.time_limit / 4)
        return self.beside_outliers(found, seconds)


def rank_matrix(matrix: Floats, dtype: Any, rulebook: Rulebook, options: Options) -> Ranking:
    """The best ranking under checked float64 values, which came in `dtype`."""
    # A power of two divides exactly, and keeps any sum of values from overflowing.
    largest = max(matrix.max(initial=0), -matrix.min(initial=0))
    unit = 1.0
    if largest > 2.0**900:
        unit = 2.0**64
        matrix = matrix / unit
    epsilon, most = MONGE_ROUNDING["float32" if dtype == np.float32 else "float64"]
    found = _Problem(matrix, _monge_order(matrix, epsilon, most), rulebook, options).solve(epsilon)
    if unit == 1:
        return found
    return replace(
        found,
        value=found.value * unit,
        bound=found.bound * unit,
        unconstrained_value=found.unconstrained_value * unit,
    )
