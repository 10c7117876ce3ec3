"""Rules on the whole list, as the choice of a set: the order is then a sort.

With items best first, let C[i] count the chosen among the first i. The value is the sum over i of
F_i(C[i]), where F_i(c) is what item i earns beyond the next at the first c positions. Monge values
make each F_i concave, so it lies under its tangents. See mathematics.md §14.
"""

import copy
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._kernels.arrays import Floats, Int64s
from ..._kernels.boundary import FEASIBLE, LOWER, OPTIMAL, Members
from ..._kernels.tolerances import HIGHS_BOUND_MARGIN, HIGHS_SPAN, HIGHS_TOLERANCE, OPTIMALITY
from ..._model.item_types import ranks_within
from ..dense import Limits
from ..outliers import MOST_NARROWED, Narrowing, has_outliers
from .process import Highs
from .solve import Solution, beside_outliers, least_violation, within_one

# F is modelled exactly this far from a known count.
_LP_BAND = 4  # in the linear program
_BAND = 1  # in the integer programs after it


class SetProgram:
    """Variables: how many are chosen of each run of tied items of one type, and any violations.

    Attributes:
        matrix, sides: The constraints, as sides[LOWER] <= matrix @ variables <= sides[UPPER].
    """

    def __init__(
        self, of_item: Int64s, ties: Int64s, members: Members, limits: Limits, n: int, relax: bool
    ) -> None:
        """The items are best first; `of_item` has their types, and `ties` rises where they fall."""
        keys = ties * len(members.start) + of_item
        _, self.first, self._run = np.unique(keys, return_index=True, return_inverse=True)
        sizes = np.bincount(self._run)
        self.levels = limits.level if relax else np.empty(0, np.int64)  # by violation
        self.fewest = np.zeros(len(sizes) + len(self.levels))
        self.most = np.append(sizes, np.full(len(self.levels), np.inf))
        group_count = max(members.groups.max(initial=0), limits.group.max(initial=0)) + 1
        shape = len(members.start) - 1, group_count
        belongs = sparse.csr_array(
            (np.ones(len(members.groups)), members.groups, members.start), shape
        )
        # HiGHS finds sets sooner if a floor and a cap share a row. When relaxing, they may cross.
        keys = np.arange(len(limits.side)) if relax else limits.group
        _, example, row = np.unique(keys, return_index=True, return_inverse=True)
        counts = belongs[of_item[self.first]].T.tocsr()[limits.group[example]]
        sign = np.where(limits.side == LOWER, 1.0, -1.0)
        violations = sparse.diags_array(sign).tocsc()[example, : len(self.levels)]
        self.matrix = sparse.block_array(
            [[counts, violations], [np.ones((1, len(sizes))), None]], format="csc"
        )
        self.sides = np.tile([[-np.inf], [np.inf]], len(example) + 1)
        self.sides[limits.side, row] = limits.bound
        self.sides[:, -1] = n

    def model(self, cost: Floats) -> dict[str, Any]:
        return {
            "c": cost,
            "integrality": np.ones(len(self.most)),
            "bounds": (self.fewest, self.most),
            "constraints": (self.matrix, *self.sides),
        }

    def violations(self) -> list[Floats]:
        """The cost that is the total violation, for each priority, highest first."""
        runs = np.zeros(len(self.first))
        return [np.append(runs, self.levels == level) for level in np.unique(self.levels)[::-1]]

    def hold(self, cost: Floats, most: float) -> None:
        self.matrix = sparse.vstack([self.matrix, cost[None]], "csc")
        self.sides = np.append(self.sides, [[-np.inf], [most]], axis=1)

    def items(self, solution: Floats | Int64s) -> Int64s:
        return np.flatnonzero(ranks_within(self._run) < solution.round()[self._run])


def _ones_at(row: Int64s, rows: int, columns: int) -> Any:
    """A matrix with a 1 in each of its first columns, unless that would lie below it."""
    column = np.flatnonzero(row < rows)
    return sparse.coo_array((np.ones(len(column)), (row[column], column)), (rows, columns))


class _Band(NamedTuple):
    """By run, the counts between which F is modelled exactly. Tangents take over beyond them."""

    low: Int64s
    high: Int64s

    @classmethod
    def around(cls, counts: Floats, width: float, n: int) -> "_Band":
        reach = np.where(counts < n - 0.5, width, 0)  # past the last that is chosen, a tangent
        low = np.floor(counts - reach + 1e-6).astype(np.int64).clip(0, n - 1)
        high = np.ceil(counts + reach - 1e-6).astype(np.int64).clip(low + 1, n)
        return cls(low, high)

    def joined(self, other: "_Band") -> "_Band":
        return _Band(np.minimum(self.low, other.low), np.maximum(self.high, other.high))


class _Value:
    """The F of each run, from values that are `scores` times `weights`, as in `as_product`."""

    def __init__(self, scores: Floats, weights: Floats) -> None:
        steps = -np.diff(scores, axis=0, append=0)
        if scores.shape[1] == 1:  # every run has the same slopes, times its own step
            self._scale = steps[:, 0]
            self._slopes = weights[None]
            self._row = np.zeros(len(steps), np.int64)
        else:
            self._scale = np.ones(len(steps))
            self._slopes = steps * weights
            self._row = np.arange(len(steps))
        self._sums = np.cumsum(np.pad(self._slopes, ((0, 0), (1, 0))), axis=1)
        self._n = len(weights)

    def slope(self, counts: Any, runs: Any = slice(None)) -> Floats:
        """How much F rises from each count to the next."""
        return self._scale[runs] * self._slopes[self._row[runs], counts]

    def total(self, counts: Int64s, band: _Band) -> float:
        """The sum of F as the band models it, which is never less than the true one."""
        edge = counts.clip(*band)
        beyond = self.slope(np.minimum(edge, band.high - 1)) * (counts - edge)
        return float(self._scale @ self._sums[self._row, edge] + beyond.sum())

    def model(self, program: SetProgram, runs: Int64s, band: _Band) -> tuple[dict[str, Any], float]:
        """The program on some runs, and a constant. A set is worth the constant less its cost.

        A run whose F bends within its band has a variable for each step, which sum to its count.
        """
        is_bent = self.slope(band.low) > self.slope(band.high - 1)
        bent = np.flatnonzero(is_bent)
        widths = (band.high - band.low)[is_bent]
        row = np.repeat(np.arange(len(bent)), widths)
        run = bent[row]
        step = ranks_within(row)
        count = band.low[run] + step
        # A band's first step takes in all the counts below it, and its last all those above.
        below = np.where(step == 0, count, 0)
        above = np.where(step == widths[row] - 1, self._n - count - 1, 0)
        most = below + 1 + above
        columns = np.append(runs, np.arange(len(program.first), len(program.most)))
        # Each bent run's count, less that of the one before, is what was chosen between them.
        owner = np.searchsorted(bent, np.arange(len(runs)))
        rows = len(bent)
        chosen = _ones_at(owner, rows, len(columns))
        rises = _ones_at(row, rows, len(row)) - _ones_at(row + 1, rows, len(row))
        matrix = sparse.block_array([[program.matrix[:, columns], None], [-chosen, rises]])
        # An item adds to the count of its own run and of every later one.
        straight_slopes = np.where(is_bent, 0.0, self.slope(band.low))
        linear = np.cumsum(straight_slopes[::-1])[::-1]
        model = {
            "c": -np.concatenate([linear, np.zeros(len(program.levels)), self.slope(count, run)]),
            "integrality": np.arange(matrix.shape[1]) < len(columns),
            "bounds": (
                np.append(program.fewest[columns], np.zeros_like(most)),
                np.append(program.most[columns], most),
            ),
            "constraints": (matrix, *np.pad(program.sides, ((0, 0), (0, rows)))),
        }
        return model, self.total(np.zeros_like(band.low), band)


def _fix_runs(program: SetProgram, model: dict[str, Any], most_cost: float, highs: Highs) -> None:
    """Hold each run to the counts that its reduced cost allows a set that costs less."""
    bounds = np.column_stack(model["bounds"])
    sides = (program.sides * [[-1], [1]]).ravel()
    rows = sparse.vstack([-program.matrix, program.matrix], "csr")[sides < np.inf]
    answer = highs.minimise(
        {"c": model["c"], "A_ub": rows, "b_ub": sides[sides < np.inf], "bounds": bounds}
    )
    reduced = answer.solution
    if answer.status != OPTIMAL or reduced is None:
        return
    spare_cost = max(most_cost - answer.least_cost, 0) + HIGHS_BOUND_MARGIN
    with np.errstate(divide="ignore"):
        leeway = np.floor(spare_cost / np.abs(reduced))
    most = program.most
    fewest = program.fewest
    program.most = np.where(reduced > 0, np.minimum(most, fewest + leeway), most)
    is_wanted = (reduced < 0) & (leeway < most) & (most < np.inf)
    program.fewest = np.subtract(most, leeway, out=fewest.copy(), where=is_wanted)


def _best_set(
    program: SetProgram, scores: Floats, weights: Floats, span: float, enough: float, highs: Highs
) -> Solution:
    """HiGHS sees the values scaled to `span`.

    The tangents at the LP's counts leave a linear program in integers, whose answer is most often
    the optimum. Its value rules most runs out, and F is then modelled in full on those left.
    """
    program = copy.copy(program)
    n = len(weights)
    values, half = within_one(scores, weights[:1])
    scores = (values[program.first] - values[-1]) * span
    weights = weights / (weights[0] or 1.0)
    unit = half / span * 2
    value = _Value(scores, weights)
    runs = np.arange(len(scores))
    counts = np.minimum(program.most[: len(scores)].cumsum(), n)
    is_curved = (value.slope(0) > value.slope(n - 1)).any()
    if is_curved:  # the linear program shows where to draw the tangents
        for width in (0, _LP_BAND):
            model, _ = value.model(program, runs, _Band.around(counts, width, n))
            answer = highs.minimise(model | {"integrality": None})
            if answer.solution is None:
                return Solution(answer.status)
            counts = answer.solution[: len(runs)].cumsum()
    band = _Band.around(counts, 0, n)
    best = -np.inf
    bound = np.inf
    known = Solution(FEASIBLE)
    options = {"mip_rel_gap": enough / unit / (2 * n * span)}  # no cost is more than n spans
    while True:
        model, constant = value.model(program, runs, band)
        answer = highs.minimise(model | {"options": options})
        if answer.solution is None:
            return Solution(answer.status) if known.items is None else known
        chosen = np.zeros(len(scores), np.int64)
        chosen[runs] = answer.solution[: len(runs)].round()
        found = chosen[runs].cumsum()
        exact = value.total(found, _Band.around(found, 0, n))
        modelled = value.total(found, band)
        if answer.status == OPTIMAL and not enough:
            bound = min(bound, modelled)
        else:
            bound = min(bound, constant - answer.least_cost + HIGHS_BOUND_MARGIN)
        items = program.items(chosen) if exact > best else known.items
        best = max(exact, best)
        if bound - best <= HIGHS_TOLERANCE:
            return Solution(OPTIMAL, items, 0.0)
        is_first = known.items is None
        known = Solution(FEASIBLE, items, (bound - best) * unit)
        is_cut_short = answer.status != OPTIMAL
        is_modelled_exactly = modelled <= exact
        if known.gap <= enough or is_cut_short or is_modelled_exactly:
            return known
        if is_first:
            _fix_runs(program, model, constant - best, highs)
            runs = np.flatnonzero(program.most[: len(scores)] > 0)
            value = _Value(scores[runs], weights)
            band = _Band.around(counts[runs], 2 * _BAND, n)
            found = found[runs]
        band = band.joined(_Band.around(found, _BAND, n))


def solve_set(
    program: SetProgram, scores: Floats, weights: Floats, enough: float, highs: Highs
) -> Solution:
    """The best set for values as in `as_product`, or one whose gap is small `enough`."""
    least = least_violation(program, highs)
    if least.status != OPTIMAL:
        return least
    is_outlying = has_outliers(scores)
    if is_outlying and scores.shape[1] == 1 and scores.size <= MOST_NARROWED:
        ones = np.ones(len(weights))
        best = beside_outliers(
            Narrowing(scores, weights),
            lambda values, span: _best_set(program, values, ones, span, 0, highs),
        )
    else:
        best = _best_set(program, scores, weights, HIGHS_SPAN, enough, highs)
        if is_outlying and best.items is not None:
            blur = OPTIMALITY * float(np.ptp(scores)) * weights[0]
            best = Solution(FEASIBLE, best.items, best.gap + blur)
    if best.items is None and least.items is not None:
        return least._replace(status=FEASIBLE)
    return best
