"""A batch as one program for HiGHS, which settles what prices cannot.

Each list brings the engine's own program for it, with a type for each item. Rows for the groups'
floors and caps join those. An item's *regret* at a position is how much less it is worth there than
the query's best item would be.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._engine.dense import DenseProblem
from .._engine.milp.process import Highs
from .._engine.milp.program import CountProgram
from .._engine.milp.sets import SetProgram
from .._kernels.arrays import Floats, Int64s, Integers
from .._kernels.boundary import LOWER, OPTIMAL, Members, Types
from .._kernels.exposure.tolerances import BOUND_TOLERANCE, HIGHS_HEAVIEST
from .._kernels.tolerances import HIGHS_BOUND_MARGIN, HIGHS_SPAN, HIGHS_TOLERANCE
from .._model.item_types import groups_of, ranks_within
from .ledger import Ledger, Quotas
from .passes import Passes

_NODES_TIMES_CELLS = 200_000  # a count, unlike a time, stops the same way on every run


class BatchAnswer(NamedTuple):
    rows: Integers | None  # the lists, laid end to end
    least: float  # proven, of what was minimised
    is_optimal: bool


def _belonging(types: Types | Members, kinds: Integers, groups: int) -> Any:
    """(groups, len(kinds)), with a 1 for each membership."""
    owner, group = groups_of(types, kinds)  # type: ignore[arg-type]
    return sparse.csr_array((np.ones(len(owner)), (group, owner)), (groups, len(kinds)))


def _violations_of(problem: DenseProblem, items: Int64s) -> Floats:
    """By how much a list of these items breaks each of the problem's limits."""
    limits = problem.limits
    members = _belonging(problem.members, items, problem.groups).toarray()
    before = np.pad(members.cumsum(axis=1), ((0, 0), (1, 0)))
    counts = before[limits.group, limits.stop] - before[limits.group, limits.start]
    sign = np.where(limits.side == LOWER, 1, -1)
    return np.maximum(sign * (limits.bound - counts), 0)


class _ListProgram:
    """One list's part of the program. It may break its rules as much as its first ranking did.

    Attributes:
        slots: Its free positions, among the lists laid end to end.
        exposure: (groups, variables): what each variable gives each group.
    """

    def __init__(self, passes: Passes, ledger: Ledger, query: int) -> None:
        self.slots = passes.free_slots(query)
        self.view = view = passes.view(query)
        first_rows = passes.first.rows[self.slots]
        # Of items that no rule tells apart, a list can need only the best few.
        kinds = passes.joint_types(ledger, view.rows[view.free])
        is_needed = ranks_within(kinds) < view.positions
        shortlist = view.free[is_needed | np.isin(view.rows[view.free], first_rows)]
        metric = passes.plan.valuation.metric(view.end)
        self.problem = problem = view.instance(metric, shortlist, by_type=False)
        broken = _violations_of(problem, (first_rows[:, None] == problem.rows).argmax(axis=1))

        relax = bool(broken.any())
        m, n = problem.values.shape
        belongs = _belonging(ledger.types, ledger.types.of_item[problem.rows], ledger.p)
        self._program: CountProgram | SetProgram
        if passes.chooses_sets:
            each = np.arange(m)
            self._program = SetProgram(each, each, problem.members, problem.limits, n, relax)
            self.exposure = sparse.csr_array(belongs * problem.weights[0])
        else:
            # Its first variables count each item in each prefix, and so earn a step of the weights.
            self._program = CountProgram(problem, relax)
            steps = -np.diff(problem.weights, append=0)
            self.exposure = sparse.kron(belongs, steps[None], format="csr")
        if relax:
            self._hold_violations(broken, passes.is_deferred[query])
        self.size = len(self.cost(np.zeros((m, n))))
        self.exposure.resize(ledger.p, self.size)
        self.model = self._program.model(np.zeros(self.size))

    def _hold_violations(self, broken: Floats, is_deferred: bool) -> None:
        limits = self.problem.limits
        costs = self._program.violations()
        for cost, level in zip(costs, np.unique(limits.level)[::-1], strict=True):
            self._program.hold(cost, broken[limits.level == level].sum())
        if is_deferred:  # nothing may break before the first break
            is_early = np.sum(costs, axis=0)
            is_early[is_early > 0] = limits.stop < limits.stop[broken > 0].min()
            self._program.hold(is_early, 0)

    @property
    def regrets(self) -> Floats:
        values = self.problem.values
        return values.max(axis=0) - values

    def cost(self, regrets: Floats) -> Floats:
        """The cost that sums a table's cells, (items, positions), over the list."""
        if isinstance(self._program, CountProgram):
            return self._program.regret(regrets)
        return np.append(regrets[:, 0], np.zeros(len(self._program.levels)))

    def rows(self, solution: Floats) -> Int64s:
        return self.problem.rows[self._program.items(solution)]


class BatchProgram:
    """Variables: each list's, then each group's shortfall, then each group's excess.

    Args:
        copies: The queries to include, each with how many of the batch's it stands for. Only the
            linear program can take more than one.

    Attributes:
        ceiling: What the free positions would be worth with no regret.
    """

    def __init__(
        self, passes: Passes, ledger: Ledger, quotas: Quotas, copies: Mapping[int, int]
    ) -> None:
        self._passes = passes
        self._p = p = ledger.p
        self._unit = passes.weights.max() * max(copies.values()) / HIGHS_HEAVIEST
        self._lists = {query: _ListProgram(passes, ledger, query) for query in copies}
        parts = self._lists.values()
        self.ceiling = sum(float(part.problem.values.max(axis=0).sum()) for part in parts)

        models = [part.model for part in parts]
        self._is_whole = np.concatenate(
            [*(each["integrality"] for each in models), np.zeros(2 * p)]
        )
        fewest, most = zip(*(each["bounds"] for each in models), strict=True)
        self._bounds = (
            np.concatenate([*fewest, np.zeros(2 * p)]),
            np.concatenate([*most, np.full(2 * p, np.inf)]),
        )
        variables = len(self._is_whole)
        self._misses = np.append(np.zeros(variables - 2 * p), np.ones(2 * p))
        self._nodes = _NODES_TIMES_CELLS // variables + 1

        matrices, least, most = zip(*(each["constraints"] for each in models), strict=True)
        given = [
            part.exposure * (copies[query] / self._unit) for query, part in self._lists.items()
        ]
        exposure = sparse.hstack(given)
        each_group = sparse.eye_array(p)
        self._matrix = sparse.block_array(
            [
                [sparse.block_diag(matrices), None, None],
                [exposure, each_group, None],  # the floors
                [exposure, None, -each_group],  # the caps
                [None, np.ones((1, p)), np.ones((1, p))],  # the sum of the misses
            ],
            format="csr",
        )
        pinned = ledger.totals(passes.first.rows, passes.weights * passes.is_pinned)
        floor = (quotas.floor * (1 - BOUND_TOLERANCE) - pinned) / self._unit
        cap = (quotas.cap * (1 + BOUND_TOLERANCE) - pinned) / self._unit
        endless = np.full(p, np.inf)
        self._least = np.concatenate([*least, floor, -endless, [-np.inf]])
        self._most = np.concatenate([*most, endless, cap])

    def _lists_of(self, solution: Floats) -> Integers | None:
        """The lists laid end to end, or None if HiGHS's tolerances have let one break a rule."""
        passes = self._passes
        rows = passes.first.rows.astype(np.int32)
        for query, part in self._lists.items():
            chosen = part.rows(solution[: part.size])
            solution = solution[part.size :]
            if len(chosen) != len(part.slots) or len(set(chosen.tolist())) < len(chosen):
                return None
            rows[part.slots] = chosen
            span = passes.span(slice(query, query + 1))
            if part.view.violation(rows[span]) > part.view.violation(passes.first.rows[span]):
                return None
        return rows

    def _minimise(
        self, cost: Floats, unit: float, most_missed: float, options: dict[str, Any], highs: Highs
    ) -> BatchAnswer:
        most = np.append(self._most, most_missed / self._unit)
        answer = highs.minimise(
            {
                "c": cost,
                "integrality": self._is_whole,
                "bounds": self._bounds,
                "constraints": (self._matrix, self._least, most),
                "options": options,
            }
        )
        if answer.solution is None:
            return BatchAnswer(None, -np.inf, is_optimal=False)
        rows = self._lists_of(answer.solution)
        if self._passes.is_deferred.any():  # under other scores, such a list may break more
            return BatchAnswer(rows, -np.inf, is_optimal=False)
        return BatchAnswer(rows, answer.least_cost * unit, answer.status == OPTIMAL)

    def least_missed(self, highs: Highs) -> BatchAnswer:
        options = {"node_limit": 10 * self._nodes}
        answer = self._minimise(self._misses, self._unit, np.inf, options, highs)
        return answer._replace(least=answer.least - HIGHS_BOUND_MARGIN * self._unit)

    def linear_clash(self, highs: Highs) -> tuple[Floats, float] | None:
        """If even fractions of lists must miss the bounds: a direction that shows it, and how far.

        The direction is the dual solution. A miss costs 1, so its reduced cost is 1 less its row's.
        """
        sides = np.concatenate([-self._least, self._most, [np.inf]])
        matrix = sparse.vstack([-self._matrix, self._matrix], format="csr")
        answer = highs.minimise(
            {
                "c": self._misses,
                "A_ub": matrix[sides < np.inf],
                "b_ub": sides[sides < np.inf],
                "bounds": np.column_stack(self._bounds),
            }
        )
        if answer.solution is None or answer.status != OPTIMAL:
            return None
        if answer.least_cost <= HIGHS_BOUND_MARGIN:
            return None
        of_shortfalls, of_excesses = answer.solution[-2 * self._p :].reshape(2, -1)
        return (of_excesses - of_shortfalls).round(9), answer.least_cost * self._unit

    def least_regret(
        self, most_missed: float, known: float, gap: float, highs: Highs
    ) -> BatchAnswer:
        """To within `gap`. `known` is the regret of some such batch.

        No better one makes a dearer choice, so capping costs there keeps masks from drowning the
        scores. If they still do, the answer is not called optimal.
        """
        parts = self._lists.values()
        regrets = [np.minimum(part.regrets, 2 * max(known, 0)) for part in parts]
        distinct = np.unique(np.concatenate([[0], *(table.ravel() for table in regrets)]))
        unit = distinct[-1] / HIGHS_SPAN or 1.0
        costs = [part.cost(table / unit) for part, table in zip(parts, regrets, strict=True)]
        cost = np.concatenate([*costs, np.zeros(2 * self._p)])
        relative_gap = gap / max(known, gap) * 0.9 if gap else 0
        options = {"node_limit": self._nodes, "mip_rel_gap": relative_gap}
        answer = self._minimise(cost, unit, most_missed, options, highs)
        is_drowned = len(distinct) > 1 and np.median(np.diff(distinct)) < unit
        if is_drowned:
            least = answer.least - HIGHS_BOUND_MARGIN * unit
            return BatchAnswer(answer.rows, least, is_optimal=False)
        return answer._replace(least=answer.least - HIGHS_TOLERANCE * unit)
