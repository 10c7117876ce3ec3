"""Why a query cannot keep its rules: the first prefix that fails, and a few bounds that clash.

Every claim rests on counting or on a solver's proof. When time runs short the prefix may be a
later one than the first, and the clash larger than it need be, but both are still true.
"""

import time
from dataclasses import replace

import numpy as np

from ..._errors import InfeasibleError
from ..._kernels.boundary import AUTO, INFEASIBLE, LENGTH, LOWER, STATUS, UNBOUNDED, UPPER, Array
from ..._model.metrics import Valuation
from ..._model.queries import candidate_rows, one_query, pins_of
from ..._model.tables import blank_tables, finish_bounds
from ..._model.violations import Census, stated_tables
from ..._wording import shorten_list
from ..ladder import Ladder
from ..plan import Plan
from ..workspace import new_outcome
from .clashes import Bound, Clash, Situation, counted_clash

_LEAST_SECONDS, _MOST_SECONDS = 1.0, 5.0
_MOST_CELLS = 5_000_000  # of the tables that one feasibility test may take


class _Oracle:
    """Says whether some of a query's bounds are proven to clash."""

    def __init__(self, ladder: Ladder, number: int, groups: Array) -> None:
        self._ladder, self._batch, self._groups = ladder, one_query(ladder.batch, number), groups
        self._seconds = min(max(ladder.plan.options.time_limit, _LEAST_SECONDS), _MOST_SECONDS)
        self._is_warm = False

    @property
    def has_time(self) -> bool:
        return self._seconds > 0

    def clashes(self, lower: Array, upper: Array) -> bool:
        plan, n = self._ladder.plan, lower.shape[1]
        binds = ((lower > 0) | (upper < np.arange(1, n + 1))).any(axis=1)
        if not self.has_time or binds.sum() * n > _MOST_CELLS:
            return False
        tables = blank_tables(int(binds.sum()) + 1, n)
        tables[1:, LOWER, 1:], tables[1:, UPPER, 1:] = lower[binds], upper[binds]
        row = np.zeros_like(plan.rulebook.row)
        row[self._groups[binds]] = np.arange(1, len(tables))
        bounds = finish_bounds(row, tables, *np.zeros((2, len(tables), 3), np.int64))
        started = time.monotonic()
        options = replace(plan.options, n=n, method=AUTO, time_limit=self._seconds)
        # With every position worthless, any ranking that keeps the bounds ends the search.
        test = Plan(plan.rulebook, Valuation(np.zeros(n), n), options)
        outcome = new_outcome(1, n)
        Ladder(test, self._batch, outcome, self._ladder.workspace).run(bounds, np.arange(1))
        if self._is_warm:  # the first test may have had a solver to compile
            self._seconds -= time.monotonic() - started
        self._is_warm = True
        return outcome.codes[0, STATUS] == INFEASIBLE


def _first_failing_prefix(oracle: _Oracle, situation: Situation) -> int:
    passes, fails = 0, situation.prefix
    while fails - passes > 1:
        middle = (passes + fails) // 2
        shorter = situation.cut(middle)
        if counted_clash(shorter) or oracle.clashes(shorter.lower, shorter.upper):
            fails = middle
        else:
            passes = middle
    return fails


def _only(situation: Situation, kept: list[Bound], whole_tables: bool) -> tuple[Array, Array]:
    stated = situation.lower, situation.upper
    tables = np.zeros_like(situation.lower), np.full_like(situation.upper, UNBOUNDED)
    for side, row, prefix, _ in kept:
        where = row, slice(None) if whole_tables else prefix - 1
        tables[side][where] = stated[side][where]
    return tables


def _searched_clash(oracle: _Oracle, situation: Situation) -> Clash:
    """Drop bounds, in ever smaller batches, for as long as the rest still clash."""
    kept = situation.last_bounds()
    size = len(kept)
    while size > 1 and oracle.has_time:
        size = (size + 1) // 2
        for stop in range(len(kept), 0, -size):
            rest = kept[: max(stop - size, 0)] + kept[stop:]
            if oracle.has_time and oracle.clashes(*_only(situation, rest, whole_tables=True)):
                kept = rest
    listed = shorten_list(map(situation.describe, kept), separator="; ")
    alone = oracle.clashes(*_only(situation, kept, whole_tables=False))
    also = "" if alone else ", along with these groups' bounds on the other prefixes"
    pins = " after the pinned ones" if len(situation.pinned) else ""
    reason = f"no choice of this query's items{pins} fills the top {situation.prefix} with {listed}"
    return Clash(reason + also, [bound._replace(stands_for_all=not alone) for bound in kept])


def explain(ladder: Ladder, number: int, query: int) -> InfeasibleError:
    """The error for query `number` of a chunk, which is known to be infeasible."""
    rulebook, batch = ladder.plan.rulebook, ladder.batch
    length, rows = int(ladder.outcome.codes[number, LENGTH]), candidate_rows(batch, number)
    bounds, census = rulebook.bounds(length), Census.of_rows(rulebook.types, rows)
    groups = census.ruled_groups(bounds)
    lower, upper = stated_tables(bounds, groups, census, length)
    situation = Situation(rulebook, census, groups, lower, upper, pins_of(batch, number))
    oracle = _Oracle(ladder, number, groups)
    situation = situation.cut(_first_failing_prefix(oracle, situation))
    clash = counted_clash(situation) or _searched_clash(oracle, situation)
    rules = situation.rules_behind(clash.bounds, length)
    return InfeasibleError(query, situation.prefix, rules, clash.reason)
