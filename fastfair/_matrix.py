"""The paper's problem, on arrays."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._engine.batches import rank_one
from ._engine.dense import QueryView
from ._engine.highs.process import Highs
from ._engine.outliers import Gaps, unit_of
from ._engine.plan import Options, Plan
from ._engine.workspace import Workspace
from ._errors import UndecidedError
from ._kernels.boundary import APPROX, LOWER, MILP, UNBOUNDED, UPPER, Array
from ._limits import MEMORY_BUDGET, MILP_CELLS, VALUE_CELLS
from ._model.arrays import split_mask
from ._model.catalogue import Catalogue
from ._model.labels import BARE_ATTRIBUTE, from_memberships
from ._model.metrics import Valuation
from ._model.queries import single_query
from ._model.rulebook import Rulebook
from ._model.rules import count_table, table_rule
from ._ranker import Method, Policy
from ._results import FractionalRanking, Ranking, Status


def _unmasked(name: str, given: ArrayLike) -> Array:
    cells, mask = split_mask(given)
    if np.any(mask):
        raise ValueError(f"{name} has masked cells; fill them, as every cell is read")
    return np.asarray(cells)


def _read_values(matrix: Array) -> Array:
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise ValueError("values must be a 2-D array of real numbers, items by positions")
    VALUE_CELLS.check(matrix.size)
    matrix = matrix[:, : len(matrix)].astype(np.float64, order="C")
    for item, position in np.argwhere(~np.isfinite(matrix))[:1]:
        raise ValueError(f"values[{item}, {position}] is {matrix[item, position]}, not finite")
    return matrix


def _read_membership(membership: ArrayLike) -> Array:
    member = _unmasked("membership", membership)
    if member.ndim != 2 or (member.dtype != bool and not np.isin(member, (0, 1)).all()):
        raise ValueError("membership must be a 2-D boolean array, items by groups")
    return member.astype(bool, copy=False)


def _read_table(side: int, table: ArrayLike, shape: tuple[int, int]) -> Array:
    counts = count_table(side, table, 2)
    if counts.shape != shape:
        name = "lower" if side == LOWER else "upper"
        raise ValueError(f"{name} has shape {counts.shape}, but (positions, groups) is {shape}")
    return counts


def _read_rulebook(shape: tuple[int, ...], membership: Any, lower: Any, upper: Any) -> Rulebook:
    """Column g of the membership becomes the label g of the attribute "group"."""
    (m, n), member = shape, _read_membership(membership)
    p = member.shape[1]
    if len(member) != m:
        raise ValueError(f"values has {m} rows, but membership has {len(member)}")
    given = {LOWER: lower, UPPER: upper}
    tables = {
        side: _read_table(side, own, (n, p)) for side, own in given.items() if own is not None
    }
    rules = [
        table_rule(BARE_ATTRIBUTE, group, {side: own[:, group] for side, own in tables.items()})
        for group in range(p if tables else 0)
    ]
    column = from_memberships(list(range(p)), m, *np.nonzero(member))
    return Rulebook(Catalogue(m, {BARE_ATTRIBUTE: column}), rules, n)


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


@dataclass(frozen=True)
class _Problem:
    """Values and rules, to be put to a solver in the form that it needs."""

    matrix: Array
    order: Array | None  # of the rows, best first, if the values are Monge
    rulebook: Rulebook
    options: Options

    def _rank(self, valuation: Valuation, scores: Array | None = None, **options: Any) -> Ranking:
        if scores is None:
            scores = self.matrix.sum(axis=1) if self.order is None else -1.0 * self.order.argsort()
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

    def beside_outliers(self, found: Ranking) -> Ranking:
        """Mend a ranking from `scaled`, in which a few huge values may have blurred the rest."""
        if product := _as_product(self.matrix):
            # As scores, the kernels set them apart themselves. No score may be one that excludes.
            scores, weights = product
            found = self._rank(Valuation(weights * 4, None), scores / 4)
            value = self.value_of(found.order)
            return replace(found, value=value, bound=value + (found.bound - found.value))
        if self.matrix.size <= MILP_CELLS.most:
            policy = self.options.on_infeasible
            exact = self.as_given(
                method=MILP, on_infeasible="skip" if policy == "raise" else policy
            )
            if len(exact.order) == len(found.order) and exact.bound <= exact.value:
                positions = np.arange(len(found.order))
                cells = self.matrix[exact.order, positions], -self.matrix[found.order, positions]
                is_as_good = found.bound <= found.value and math.fsum(np.concatenate(cells)) <= 0
                return found if is_as_good else exact
        blur = 1e-9 * float(np.ptp(self.matrix, axis=0).sum())
        status = Status.FEASIBLE if found.status == Status.OPTIMAL else found.status
        bound = np.inf if status == Status.SHORTENED else found.bound + blur
        return replace(found, status=status, bound=bound)

    def solve(self) -> Ranking:
        if self.order is None or self.options.method in (APPROX, MILP):
            return self.as_given()
        found = self.scaled(self.order)
        # The greedy goes by the order of the rows alone, so nothing can blur it.
        is_safe = found.method == "greedy" or len(found.order) == 0
        # The first column has the widest gaps and the last the narrowest, so most need no more.
        for columns in ([0, -1], slice(None)):
            if is_safe or not Gaps.of_matrix(self.matrix[:, columns], self.order).ordinary_range():
                return found
        return self.beside_outliers(found)


def solve(
    values: ArrayLike,
    membership: ArrayLike,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    *,
    method: Method = "auto",
    on_infeasible: Policy = "raise",
    time_limit: float | None = 10,
    memory_limit: float = MEMORY_BUDGET,
    gap: float = 0,
) -> Ranking:
    """Maximise the sum of values[item, position] under bounds on every prefix.

    The answer is exact for any values; monotone Monge ones get the fast solvers. Results and
    errors call column g of `membership` the label g of the attribute "group".

    Args:
        values: W, shape (m, n), rows in any order.
        membership: Boolean, shape (m, p).
        lower, upper: Shape (n, p), row k - 1 bounding the top k. `upper` may hold inf.

    >>> ff.solve([[6, 3], [4, 2], [2, 1]], [[True], [True], [False]], upper=[[1], [1]]).order
    array([0, 2])
    """
    values = _unmasked("values", values)
    matrix = _read_values(values)
    options = Options.read(values.shape[1], method, on_infeasible, time_limit, memory_limit, gap)
    rulebook = _read_rulebook(values.shape, membership, lower, upper)

    unit = unit_of(matrix)
    matrix = matrix if unit == 1 else matrix / unit
    found = _Problem(matrix, _monge_order(matrix, values.dtype), rulebook, options).solve()
    figures = {
        name: getattr(found, name) * unit for name in ("value", "bound", "unconstrained_value")
    }
    return found if unit == 1 else replace(found, **figures)


def solve_lp(
    values: ArrayLike,
    membership: ArrayLike,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
) -> FractionalRanking:
    """The linear relaxation of `solve`, whose arguments it takes: an item may be split.

    Its `placement` has shape (m, n). Raises InfeasibleError if not even a split ranking exists.

    >>> ff.solve_lp([[6, 3], [4, 2], [2, 1]], [[True], [True], [False]], upper=[[1], [1]]).value
    7.0
    """
    from ._engine.highs.milp import solve_relaxation

    values = _unmasked("values", values)
    MILP_CELLS.check(values.size)
    matrix, placement = _read_values(values), np.zeros(values.shape)
    rulebook, (m, n) = _read_rulebook(values.shape, membership, lower, upper), matrix.shape
    if matrix.size == 0:
        return FractionalRanking(0.0, placement)
    batch = single_query(np.zeros(m), None, None, m, None)
    view = QueryView(batch, 0, rulebook.types, rulebook.bounds(n), n)
    instance = view.instance(Valuation(None, None, matrix).metric(n), view.free, by_type=False)
    with Highs(np.inf, MEMORY_BUDGET * 4, Workspace()) as highs:
        is_infeasible, shares = solve_relaxation(instance, highs)
    if is_infeasible:  # so no whole ranking exists either, and solve says why
        solve(np.zeros(values.shape), membership, lower, upper, time_limit=None)
    if shares is None:
        raise UndecidedError(0)
    placement[:, :n] = shares
    return FractionalRanking(float((matrix * placement[:, :n]).sum()), placement)


def is_abundant(membership: ArrayLike, upper: ArrayLike) -> bool:
    """The paper's condition (4), under which method="approx" always fills the ranking.

    For every k, at least n items have all their groups among those whose cap rises at k. A cap
    of inf counts as rising. `membership` has shape (m, p), and `upper` (n, p).

    >>> ff.is_abundant([[True], [False], [False]], [[1], [1]])
    True
    """
    member = _read_membership(membership)
    caps = _read_table(UPPER, upper, (len(np.atleast_1d(upper)), member.shape[1]))
    stalls = (np.diff(caps, axis=0, prepend=0) < 1) & (caps < UNBOUNDED)
    return all(
        np.count_nonzero(~member[:, stalled].any(axis=1)) >= len(caps)
        for stalled in np.unique(stalls, axis=0)
    )
