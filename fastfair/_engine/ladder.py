"""Settling queries under one set of bounds: all together first, then what each still needs.

A hard query climbs a ladder: a quick search within its batch, a search with the whole memory
budget, and HiGHS. The searches stop after a count of steps, not of seconds, so that a query takes
the same path on any machine and in any batch.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from .._kernels.boundary import (
    APPROX,
    BAD_INPUT,
    BOUND,
    DP,
    FEASIBLE,
    INFEASIBLE,
    OTHER_LENGTH,
    RELAXED,
    STATUS,
    UNDECIDED,
    VALUE,
    Array,
    Batch,
    Bounds,
    Outcome,
    Task,
)
from .._kernels.runtime.jit import clock
from .calls import Caller
from .plan import Plan
from .workspace import Workspace, affordable_words

if TYPE_CHECKING:  # most programs never climb, and need not import these
    from .dense import QueryView
    from .fallbacks import Verdict

Step = Callable[["QueryView", "Verdict", Task, float], "Verdict"]

_WHOLE_LISTS = np.empty(0, np.int64)
_STEPS_PER_SECOND = 4e8  # roughly
_QUICK_STEPS, _QUICK_WORDS = 4e7, 2**22
# The search's share of the time left. HiGHS, which gets the rest, beats it only on small programs.
_SHARE_IF_SMALL, _SHARE_IF_LARGE, _SMALL_PROGRAM = 0.15, 0.6, 5000
_SHARE_BEFORE_GIVING_WAY = 0.4
_MAYBE_OPEN = 1 << FEASIBLE | 1 << UNDECIDED | 1 << RELAXED
_ENDLESS = 2**62


class Ladder:
    """Ranks queries of one chunk into `outcome`, and keeps each one's account of time."""

    def __init__(self, plan: Plan, batch: Batch, outcome: Outcome, workspace: Workspace) -> None:
        self.plan, self.batch, self.outcome, self.workspace = plan, batch, outcome, workspace
        self._caller = Caller(plan, batch, outcome, workspace)
        self._searches = plan.searches_with(batch.pinned)
        self._spent: Array | None = None

    def seconds_left(self, queries: Array | int) -> float:
        """Of the time limit; for several queries, the most that one has."""
        spent = 0.0 if self._spent is None else float(self._spent[queries].min())
        return max(self.plan.options.time_limit - spent, 0.0)

    @contextlib.contextmanager
    def charging(self, queries: Array | int) -> Iterator[None]:
        """Share out the block's time among these queries."""
        started = clock()
        yield
        if self._spent is None:
            self._spent = np.zeros(len(self.outcome.order))
        self._spent[queries] += (clock() - started) / np.size(queries)

    def run(
        self, bounds: Bounds, queries: Array, ends: Array = _WHOLE_LISTS, relax: bool = False
    ) -> int:
        """Rank those queries that have the length of these bounds.

        Returns a bit for each status that a query may have ended with.
        """
        plan, options = self.plan, self.plan.options
        n = _ENDLESS if options.n is None else min(options.n, _ENDLESS)
        task = Task(queries, ends, n, plan.method, relax, options.gap, 0, 0)
        if self._searches:
            fuel = int(min(_QUICK_STEPS, self.seconds_left(queries) * _STEPS_PER_SECOND))
            task = task._replace(
                work_limit=fuel, words=min(_QUICK_WORDS, options.memory_limit // 8) + 1
            )
            with self.charging(queries):
                statuses = self._caller.search(bounds, task)
        else:
            statuses = self._caller.solve_disjoint(bounds, task)
        is_settled = not self._searches or not statuses & _MAYBE_OPEN
        if statuses & 1 << BAD_INPUT or (plan.in_kernel and is_settled):
            return statuses
        for step in np.flatnonzero(self._is_open(queries)):
            own = task._replace(queries=queries[step : step + 1], ends=ends[step : step + 1])
            statuses |= 1 << self._climb(bounds, own)
        return statuses

    def _is_open(self, queries: Array) -> Array:
        status, figures = self.outcome.codes[queries, STATUS], self.outcome.figures[queries]
        if self.plan.method == APPROX or not self.plan.monge:
            return status != OTHER_LENGTH
        is_open = status == UNDECIDED
        ranked = (status == FEASIBLE) | (status == RELAXED)
        value, bound = figures[ranked, VALUE], figures[ranked, BOUND]
        is_open[ranked] = bound > value + self.plan.options.gap * np.abs(value)
        return is_open

    def _steps(self, view: "QueryView") -> list[tuple[Step, float]]:
        """What to try for an open query, in order, each with its share of the time left."""
        from .fallbacks import fits_highs

        if self.plan.method == APPROX:
            return [(self._approximate, 1.0)]
        if not self._searches:
            return [(self._ask_highs, 1.0)]
        if self.plan.method == DP or not fits_highs(self.plan, view):
            return [(self._search_fully, 1.0)]
        is_small = view.type_count * view.positions <= _SMALL_PROGRAM
        share = _SHARE_IF_SMALL if is_small else _SHARE_IF_LARGE
        return [(self._search_fully, share), (self._ask_highs, 1.0)]

    def _counting_refutes(self, bounds: Bounds, task: Task) -> bool:
        from .explain.conflict import first_counted_clash

        is_whole = not task.relax and len(task.ends) == 0 and self.plan.method != APPROX
        is_stated = bounds is self.plan.rulebook.bounds(bounds.tables.shape[2] - 1)
        return (
            is_whole and is_stated and first_counted_clash(self, int(task.queries[0])) is not None
        )

    def _climb(self, bounds: Bounds, task: Task) -> int:
        from .dense import QueryView
        from .fallbacks import Verdict

        number, verdict = int(task.queries[0]), Verdict.read(self.outcome, int(task.queries[0]))
        end = int(task.ends[0]) if len(task.ends) else bounds.tables.shape[2] - 1
        with self.charging(number):
            if verdict.status == UNDECIDED and self._counting_refutes(bounds, task):
                self.outcome.codes[number, STATUS] = INFEASIBLE
                return INFEASIBLE
            view = QueryView(self.batch, number, self.plan.rulebook.types, bounds, end)
            steps = self._steps(view)
        may_give_way = self.plan.options.on_infeasible in ("relax", "shorten") and not task.relax
        for step, share in steps:
            if may_give_way and verdict.status == UNDECIDED and self.plan.monge:
                share *= _SHARE_BEFORE_GIVING_WAY
            with self.charging(number):
                verdict = step(view, verdict, task, share)
            verdict.write(self.outcome, number)
            if not self._is_open(task.queries)[0]:
                break
        return verdict.status

    def _search_fully(
        self, view: "QueryView", known: "Verdict", task: Task, share: float
    ) -> "Verdict":
        seconds = self.seconds_left(task.queries)
        if seconds == 0:
            return known
        # With nothing after it, the search goes on for as long as the clock allows.
        steps = seconds * _STEPS_PER_SECOND * share if share < 1 else np.inf
        words = affordable_words(self.plan.options.memory_limit) + 1
        task = task._replace(work_limit=int(min(steps, _ENDLESS)), words=words)
        self._caller.search(view.bounds, task, min(seconds, _ENDLESS))
        return known.merge(known.read(self.outcome, int(task.queries[0])), view)

    def _ask_highs(
        self, view: "QueryView", known: "Verdict", task: Task, share: float
    ) -> "Verdict":
        from .fallbacks import by_highs

        seconds = self.seconds_left(task.queries) * share
        return by_highs(self.plan, view, known, task.relax, seconds, self.workspace)

    def _approximate(self, view: "QueryView", known: "Verdict", _: Task, __: float) -> "Verdict":
        from .fallbacks import by_approximation

        return by_approximation(self.plan, view, known, self.workspace)
