"""A small batch as one mixed-integer program, which settles what prices cannot.

A cell x[item, position] of a list is 1 if the item stands there. Its *regret* is how much less it
is worth than the query's best item would be in that position.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._engine.dense import DenseProblem, QueryView
from .._engine.milp.process import Highs
from .._kernels.arrays import Floats, Int64s, Integers
from .._kernels.boundary import LOWER, OPTIMAL, Members, Types
from .._kernels.exposure.tolerances import BOUND_TOLERANCE
from .._model.item_types import groups_of
from .._model.queries import census_of
from .ledger import Ledger, Quotas
from .passes import Passes

# HiGHS's tolerances are absolute, about 1e-6, so the dearest choice and the heaviest position
# are scaled to these.
_DEAREST = 1e6
_HEAVIEST = 1e4
# What is taken off HiGHS's bounds, in those units: past its tolerance, and well past it.
_MARGIN = 1e-5
_WIDE_MARGIN = 1e-3
_NODES_TIMES_CELLS = 200_000  # a count, unlike a time, stops the same way on every run
_NO_CELL = -1  # the row and slot of a variable that is a slack


class BatchAnswer(NamedTuple):
    rows: Integers | None  # the lists, laid end to end
    least: float  # proven, of what was minimised
    is_optimal: bool


class _ListPart(NamedTuple):
    """One list's part of the program. Its variables are its cells, and a slack for each bound."""

    matrix: Any  # least <= matrix @ variables <= most
    least: Floats
    most: Floats
    exposure: Any  # (groups, variables)
    row: Int64s  # by variable, in the catalogue
    slot: Int64s  # by variable, among the lists laid end to end
    regret: Floats  # by variable
    ceiling: float  # the list's value if it had no regret


def _belonging(types: Types | Members, kinds: Integers, groups: int) -> Any:
    """(groups, len(kinds)), with a 1 for each membership."""
    owner, group = groups_of(types, kinds)  # type: ignore[arg-type]
    return sparse.csr_array((np.ones(len(owner)), (group, owner)), (groups, len(kinds)))


def _list_constraints(
    problem: DenseProblem, first_items: Int64s, is_deferred: bool
) -> tuple[Any, Floats, Floats]:
    """One list's constraints: a matrix, and the least and most of each of its rows.

    The slacks of a priority may add up to what the query's first list needed, usually nothing.
    A deferred list has none before its first break.
    """
    m, n = problem.values.shape
    limits = problem.limits
    positions = np.arange(n)

    # Each bound counts its group's cells within its span. A cap is negated to make it a floor.
    sign = np.where(limits.side == LOWER, 1, -1)
    members = _belonging(problem.members, np.arange(m), problem.groups)[limits.group].tocoo()
    within = (limits.start[:, None] <= positions) & (positions < limits.stop[:, None])
    entry, position = np.nonzero(within[members.row])
    limit = members.row[entry]
    cell = members.col[entry] * n + position
    counts = sparse.csr_array((sign[limit], (limit, cell)), (len(sign), m * n))

    first_counts = counts[:, first_items * n + positions].sum(axis=1)
    needed = np.maximum(sign * limits.bound - first_counts, 0)
    in_level = (np.unique(limits.level)[:, None] == limits.level).astype(int)
    first_break = limits.stop.min(initial=n, where=needed > 0) if is_deferred else 0
    has_slack = limits.stop >= first_break

    one_item_a_position = sparse.kron(np.ones((1, m)), sparse.eye_array(n))
    one_position_an_item = sparse.kron(sparse.eye_array(m), np.ones((1, n)))
    matrix = sparse.block_array(
        [
            [one_item_a_position, None],
            [one_position_an_item, None],
            [-counts, -sparse.diags_array(has_slack.astype(float))],
            [None, sparse.csr_array(in_level)],
        ]
    )
    most = np.concatenate([np.ones(n + m), -sign * limits.bound, in_level @ needed])
    least = np.full(len(most), -np.inf)
    least[:n] = 1
    return matrix, least, most


class BatchProgram:
    """Variables: each list's, then each group's shortfall and excess.

    Attributes:
        ceiling: The value of a batch with no regret: each query's best score in every free place.
    """

    def __init__(self, passes: Passes, ledger: Ledger, quotas: Quotas, pinned_value: float) -> None:
        self._passes = passes
        self._ledger = ledger
        self._views: dict[int, QueryView] = {}
        self._unit = passes.weights.max() / _HEAVIEST
        self.ceiling = pinned_value
        parts = []
        for query in range(passes.queries.count):
            span = passes.span(slice(query, query + 1))
            slots = span.start + np.flatnonzero(~passes.is_pinned[span])
            if len(slots):
                parts.append(self._list_part(query, slots))
                self.ceiling += parts[-1].ceiling

        p = ledger.p
        no_cells = np.full(2 * p, _NO_CELL)
        self._row = np.concatenate([*(part.row for part in parts), no_cells])
        self._slot = np.concatenate([*(part.slot for part in parts), no_cells])
        self._regret = np.concatenate([*(part.regret for part in parts), np.zeros(2 * p)])
        variables = len(self._row)
        self._is_miss = np.arange(variables) >= variables - 2 * p
        self._nodes = _NODES_TIMES_CELLS // variables + 1

        exposure = sparse.hstack([part.exposure for part in parts])
        each = sparse.eye_array(p)
        self._matrix = sparse.block_array(
            [
                [sparse.block_diag([part.matrix for part in parts]), None, None],
                [exposure, each, None],  # the floors
                [exposure, None, -each],  # the caps
                [None, np.ones((1, p)), np.ones((1, p))],  # the sum of the misses
            ],
            format="csr",
        )
        pinned = ledger.totals(passes.first.rows, passes.weights * passes.is_pinned)
        floor = (quotas.floor * (1 - BOUND_TOLERANCE) - pinned) / self._unit
        cap = (quotas.cap * (1 + BOUND_TOLERANCE) - pinned) / self._unit
        endless = np.full(p, np.inf)
        self._least = np.concatenate([*(part.least for part in parts), floor, -endless, [0]])
        self._most = np.concatenate([*(part.most for part in parts), endless, cap])

    def _problem(self, query: int) -> DenseProblem:
        plan = self._passes.plan
        batch = self._passes.batch(slice(query, query + 1))
        candidates = census_of(plan.rulebook.types, batch, 0).candidates
        bounds = plan.rulebook.bounds(plan.longest(candidates))
        end = int(self._passes.lengths[query])
        view = QueryView(batch, 0, plan.rulebook.types, bounds, end)
        self._views[query] = view
        return view.instance(plan.valuation.metric(end), view.free, by_type=False)

    def _list_part(self, query: int, slots: Int64s) -> _ListPart:
        """`slots` are the list's free positions, among the lists laid end to end."""
        passes = self._passes
        ledger = self._ledger
        problem = self._problem(query)
        first_items = (passes.first.rows[slots, None] == problem.rows).argmax(axis=1)
        matrix, least, most = _list_constraints(problem, first_items, passes.is_deferred[query])
        slacks = len(problem.limits.side)
        no_cells = np.full(slacks, _NO_CELL)
        belongs = _belonging(ledger.types, ledger.types.of_item[problem.rows], ledger.p)
        exposure = sparse.kron(belongs, passes.weights[None, slots] / self._unit)
        best = problem.values.max(axis=0)
        return _ListPart(
            matrix=matrix,
            least=least,
            most=most,
            exposure=sparse.hstack([exposure, sparse.csr_array((ledger.p, slacks))]),
            row=np.append(np.repeat(problem.rows, len(slots)), no_cells),
            slot=np.append(np.tile(slots, len(problem.rows)), no_cells),
            regret=np.append(best - problem.values, np.zeros(slacks)),
            ceiling=float(best.sum()),
        )

    def _keeps_list_rules(self, rows: Integers) -> bool:
        for query, view in self._views.items():
            span = self._passes.span(slice(query, query + 1))
            is_worse = view.violation(rows[span]) > view.violation(self._passes.first.rows[span])
            has_repeats = len(set(rows[span].tolist())) < view.end
            if is_worse or has_repeats:
                return False
        return True

    def _minimise(
        self, cost: Floats, unit: float, most_missed: float, options: dict[str, Any], highs: Highs
    ) -> BatchAnswer:
        is_cell = self._row != _NO_CELL
        most = np.append(self._most, most_missed / self._unit)
        answer = highs.minimise(
            {
                "c": cost,
                "integrality": is_cell,
                "bounds": (0, np.where(is_cell, 1, np.inf)),
                "constraints": (self._matrix, self._least, most),
                "options": options,
            }
        )
        if answer.solution is None:
            return BatchAnswer(None, -np.inf, is_optimal=False)
        rows = self._passes.first.rows.astype(np.int32)
        chosen = is_cell & (answer.solution > 0.5)
        rows[self._slot[chosen]] = self._row[chosen]
        found = rows if self._keeps_list_rules(rows) else None
        if self._passes.is_deferred.any():  # under other scores, such a list may break more
            return BatchAnswer(found, -np.inf, is_optimal=False)
        return BatchAnswer(found, answer.least_cost * unit, answer.status == OPTIMAL)

    def least_missed(self, highs: Highs) -> BatchAnswer:
        options = {"node_limit": 10 * self._nodes}
        answer = self._minimise(self._is_miss.astype(float), self._unit, np.inf, options, highs)
        return answer._replace(least=answer.least - _WIDE_MARGIN * self._unit)

    def least_regret(
        self, most_missed: float, known: float, gap: float, highs: Highs
    ) -> BatchAnswer:
        """To within `gap`. `known` is the regret of some such batch.

        No better one makes a dearer choice, so capping costs there keeps masks from drowning the
        scores. If they still do, the answer is not called optimal.
        """
        regret = np.minimum(self._regret, 2 * max(known, 0))
        unit = regret.max() / _DEAREST or 1.0
        relative_gap = gap / max(known, gap) * 0.9 if gap else 0
        options = {"node_limit": self._nodes, "mip_rel_gap": relative_gap}
        answer = self._minimise(regret / unit, unit, most_missed, options, highs)
        steps = np.diff(np.unique(regret))
        is_drowned = len(steps) and np.median(steps) < unit
        if is_drowned:
            return BatchAnswer(answer.rows, answer.least - _WIDE_MARGIN * unit, is_optimal=False)
        return answer._replace(least=answer.least - _MARGIN * unit)
