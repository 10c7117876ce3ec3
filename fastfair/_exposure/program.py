"""A small batch as one mixed-integer program, which settles what prices cannot."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._engine.dense import DenseProblem, QueryView
from .._engine.milp.process import Highs
from .._kernels.arrays import Array, Int64s, Integers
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
_NODES_TIMES_CELLS = 200_000  # a count, unlike a time, stops the same way on every run


class Solved(NamedTuple):
    rows: Integers | None  # the lists, laid end to end
    least: float  # proven, of what was minimised
    is_optimal: bool


def _belonging(types: Types | Members, kinds: Integers, groups: int) -> Any:
    """(groups, len(kinds)), with a 1 for each membership."""
    owner, group = groups_of(types, kinds)  # type: ignore[arg-type]
    return sparse.csr_array((np.ones(len(owner)), (group, owner)), (groups, len(kinds)))


def _list_rows(
    problem: DenseProblem, first_items: Int64s, is_deferred: bool
) -> tuple[Any, Array, Array]:
    """One list's constraints, on x[item, position] and then a slack for each of its bounds.

    The slacks of a priority may add up to what the query's first list needed, usually nothing.
    A deferred list has none before its first break.
    """
    (m, n) = problem.values.shape
    limits = problem.limits
    sign = np.where(limits.side == LOWER, 1, -1)
    members = _belonging(problem.members, np.arange(m), problem.groups)[limits.group].tocoo()
    within = (limits.start[:, None] <= np.arange(n)) & (np.arange(n) < limits.stop[:, None])
    entry, position = np.nonzero(within[members.row])
    limit = members.row[entry]
    cell = members.col[entry] * n + position
    counts = sparse.csr_array((sign[limit], (limit, cell)), (len(sign), m * n))
    needed = np.maximum(
        sign * limits.bound - counts[:, first_items * n + np.arange(n)].sum(axis=1), 0
    )
    levels = (np.unique(limits.level)[:, None] == limits.level) * 1
    has_slack = limits.stop >= limits.stop.min(initial=n, where=needed > 0) * is_deferred
    matrix = sparse.block_array(
        [
            [sparse.kron(np.ones((1, m)), sparse.eye_array(n)), None],
            [sparse.kron(sparse.eye_array(m), np.ones((1, n))), None],
            [-counts, -sparse.diags_array(has_slack * 1.0)],
            [None, sparse.csr_array(levels)],
        ]
    )
    most = np.concatenate([np.ones(n + m), -sign * limits.bound, levels @ needed])
    return matrix, np.where(np.arange(len(most)) < n, 1, -np.inf), most


class Program:
    """Variables: each list's, then each group's shortfall and excess.

    Attributes:
        ceiling: The value of a batch with no regret: each query's best score in every free place.
    """

    def __init__(self, passes: Passes, ledger: Ledger, quotas: Quotas, pinned_value: float) -> None:
        self._passes = passes
        self.ceiling = pinned_value
        self._views: dict[int, QueryView] = {}
        self._unit = passes.weights.max() / _HEAVIEST
        lists = []
        exposure = []
        cells = []
        regrets = []
        for query in range(passes.queries.count):
            span = passes.span(slice(query, query + 1))
            slots = span.start + np.flatnonzero(~passes.is_pinned[span])
            if len(slots) == 0:
                continue
            problem = self._problem(query)
            weights = passes.weights[slots]
            first_items = (passes.first.rows[slots, None] == problem.rows).argmax(axis=1)
            lists.append(_list_rows(problem, first_items, passes.is_deferred[query]))
            slacks = len(problem.limits.side)
            belongs = _belonging(ledger.types, ledger.types.of_item[problem.rows], ledger.p)
            exposure += [
                sparse.kron(belongs, weights[None] / self._unit),
                sparse.csr_array((ledger.p, slacks)),
            ]
            cells += [
                np.reshape(np.meshgrid(problem.rows, slots, indexing="ij"), (2, -1)),
                np.full((2, slacks), -1),
            ]
            regrets += [(problem.values.max(axis=0) - problem.values).ravel(), np.zeros(slacks)]
            self.ceiling += float(problem.values.max(axis=0).sum())
        self._row, self._slot = np.hstack([*cells, np.full((2, 2 * ledger.p), -1)])
        self._regret = np.concatenate([*regrets, np.zeros(2 * ledger.p)])
        self._nodes = _NODES_TIMES_CELLS // len(self._row) + 1
        self._is_miss = np.arange(len(self._row)) >= len(self._row) - 2 * ledger.p

        matrices, least, most = zip(*lists, strict=True)
        given = sparse.hstack(exposure)
        each = sparse.eye_array(ledger.p)
        self._matrix = sparse.block_array(
            [
                [sparse.block_diag(matrices), None, None],
                [given, each, None],
                [given, None, -each],
                [None, np.ones((1, ledger.p)), np.ones((1, ledger.p))],
            ],
            format="csr",
        )
        pinned = ledger.totals(passes.first.rows, passes.weights * passes.is_pinned)
        endless = np.full(ledger.p, np.inf)
        floor = (quotas.floor * (1 - BOUND_TOLERANCE) - pinned) / self._unit
        cap = (quotas.cap * (1 + BOUND_TOLERANCE) - pinned) / self._unit
        self._least = np.concatenate([*least, floor, -endless, [0]])
        self._most = np.concatenate([*most, endless, cap])

    def _problem(self, query: int) -> DenseProblem:
        plan = self._passes.plan
        batch = self._passes.batch(slice(query, query + 1))
        bounds = plan.rulebook.bounds(
            plan.longest(census_of(plan.rulebook.types, batch, 0).candidates)
        )
        end = int(self._passes.lengths[query])
        view = self._views[query] = QueryView(batch, 0, plan.rulebook.types, bounds, end)
        return view.instance(plan.valuation.metric(end), view.free, by_type=False)

    def _keeps_list_rules(self, rows: Integers) -> bool:
        for query, view in self._views.items():
            span = self._passes.span(slice(query, query + 1))
            is_worse = view.violation(rows[span]) > view.violation(self._passes.first.rows[span])
            if is_worse or len(set(rows[span].tolist())) < view.end:
                return False
        return True

    def _minimise(
        self, cost: Array, unit: float, most_missed: float, options: dict[str, Any], highs: Highs
    ) -> Solved:
        is_cell = self._row >= 0
        answer = highs.minimise(
            {
                "c": cost,
                "integrality": is_cell,
                "bounds": (0, np.where(is_cell, 1, np.inf)),
                "constraints": (
                    self._matrix,
                    self._least,
                    np.append(self._most, most_missed / self._unit),
                ),
                "options": options,
            }
        )
        if answer.solution is None:
            return Solved(None, -np.inf, False)
        rows = self._passes.first.rows.astype(np.int32)
        chosen = is_cell & (answer.solution > 0.5)
        rows[self._slot[chosen]] = self._row[chosen]
        found = rows if self._keeps_list_rules(rows) else None
        if self._passes.is_deferred.any():  # under other scores, such a list may break more
            return Solved(found, -np.inf, False)
        return Solved(found, answer.least_cost * unit, answer.status == OPTIMAL)

    def least_missed(self, highs: Highs) -> Solved:
        options = {"node_limit": 10 * self._nodes}
        solved = self._minimise(self._is_miss * 1.0, self._unit, np.inf, options, highs)
        return solved._replace(least=solved.least - 1e-3 * self._unit)  # well past its tolerance

    def least_regret(self, most_missed: float, known: float, gap: float, highs: Highs) -> Solved:
        """To within `gap`. `known` is the regret of some such batch.

        No better one makes a dearer choice, so capping costs there keeps masks from drowning the
        scores. If they still do, the answer is not called optimal.
        """
        regret = np.minimum(self._regret, 2 * max(known, 0))
        unit = regret.max() / _DEAREST or 1.0
        options = {
            "node_limit": self._nodes,
            "mip_rel_gap": gap / max(known, gap) * 0.9 if gap else 0,
        }
        solved = self._minimise(regret / unit, unit, most_missed, options, highs)
        steps = np.diff(np.unique(regret))
        if len(steps) and np.median(steps) < unit:
            return Solved(solved.rows, solved.least - 1e-3 * unit, False)
        return solved._replace(least=solved.least - 1e-5 * unit)
