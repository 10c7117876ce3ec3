"""Settling queries under one set of bounds: the batch kernel first, then what each still needs.

A hard query climbs three steps: a quick search within its batch, a search with the whole memory
budget, and HiGHS. The searches stop after a count of steps, not of seconds, so that a query takes
the same path on any machine and in any batch.
"""

import time
from functools import partial

import numpy as np

from .._kernels.batch import rank_queries
from .._kernels.boundary import (
    APPROX,
    BAD_INPUT,
    BOUND,
    DP,
    FAILED_CHECK,
    FEASIBLE,
    OTHER_LENGTH,
    RELAXED,
    STATUS,
    UNDECIDED,
    Array,
    Batch,
    Bounds,
    Outcome,
    Task,
)
from .._kernels.disjoint.flow import BYTES_PER_NODE
from .._limits import FLOW_CELLS
from .plan import Plan
from .workspace import KEPT_ARENA_BYTES, Workspace, arena

_WHOLE_LISTS = np.empty(0, np.int64)
_STEPS_PER_SECOND = 4e8  # roughly
_QUICK_STEPS = 4e7
# The share of the time limit before HiGHS takes over. It beats the search only on small programs.
_SHARE_IF_SMALL, _SHARE_IF_LARGE, _SMALL_PROGRAM = 0.15, 0.6, 5000
_UNWATCHED_STEPS = 1e8  # a call this short need not be open to Ctrl-C
_MAYBE_OPEN = 1 << FEASIBLE | 1 << UNDECIDED | 1 << RELAXED
_ENDLESS = 2**62


class Ladder:
    """Ranks queries of one chunk into `outcome`, and keeps each one's account of time."""

    def __init__(self, plan: Plan, batch: Batch, outcome: Outcome, workspace: Workspace) -> None:
        self.plan, self.batch, self.outcome, self.workspace = plan, batch, outcome, workspace
        self._spent: dict[int, float] = {}

    def run(
        self, bounds: Bounds, queries: Array, ends: Array = _WHOLE_LISTS, relax: bool = False
    ) -> int:
        """Rank those queries that have the length of these bounds.

        Returns a bit for each status that a query may have ended with.
        """
        plan, options = self.plan, self.plan.options
        fuel = int(min(_QUICK_STEPS, options.time_limit * _STEPS_PER_SECOND))
        n = _ENDLESS if options.n is None else min(options.n, _ENDLESS)
        task = Task(queries, ends, n, plan.method, relax, fuel)
        statuses = self._call_kernel(bounds, task, min(KEPT_ARENA_BYTES, options.memory_limit))
        if statuses & 1 << BAD_INPUT or (plan.in_kernel and not statuses & _MAYBE_OPEN):
            return statuses

        status, bound = self.outcome.codes[queries, STATUS], self.outcome.figures[queries, BOUND]
        is_open = (status == FEASIBLE) | (status == UNDECIDED)
        is_open |= (status == RELAXED) & (bound == np.inf) & (plan.searches or not plan.in_kernel)
        if plan.method == APPROX or not plan.monge:
            is_open = status != OTHER_LENGTH
        for step in np.flatnonzero(is_open):
            own = task._replace(queries=queries[step : step + 1], ends=ends[step : step + 1])
            statuses |= 1 << self._settle(bounds, own)
        return statuses

    def _settle(self, bounds: Bounds, task: Task) -> int:
        # Most programs never get here, and need not import these.
        from .dense import QueryView
        from .fallbacks import Verdict, by_approximation, by_highs, fits_highs

        plan, number = self.plan, int(task.queries[0])
        end = int(task.ends[0]) if len(task.ends) else bounds.tables.shape[2] - 1
        view = QueryView(self.batch, number, plan.rulebook.types, bounds, end)
        verdict = Verdict.read(self.outcome, number)
        seconds = max(plan.options.time_limit - self._spent.get(number, 0.0), 0.0)
        if plan.method == APPROX:
            verdict = by_approximation(plan, view, verdict, self.workspace)
        else:
            has_fallback = not plan.searches or (plan.method != DP and fits_highs(plan, view))
            if plan.searches and seconds:
                is_small = view.type_count * view.positions <= _SMALL_PROGRAM
                share = _SHARE_IF_SMALL if is_small else _SHARE_IF_LARGE
                steps = seconds * _STEPS_PER_SECOND * share if has_fallback else np.inf
                started, task = time.monotonic(), task._replace(fuel=int(min(steps, _ENDLESS)))
                self._call_kernel(bounds, task, plan.options.memory_limit, seconds)
                verdict = verdict.merge(Verdict.read(self.outcome, number), view)
                seconds = max(seconds - (time.monotonic() - started), 0.0)
            if has_fallback and not (plan.monge and verdict.is_final):
                verdict, seconds = by_highs(
                    plan, view, verdict, task.relax, seconds, self.workspace
                )
        self._spent[number] = plan.options.time_limit - seconds if seconds < np.inf else 0.0
        verdict.write(self.outcome, number)
        return verdict.status

    def _call_kernel(self, bounds: Bounds, task: Task, memory: int, seconds: float = 0) -> int:
        plan, workspace, width = self.plan, self.workspace, self.batch.width
        length, steps = bounds.tables.shape[2] - 1, 20 * width
        flow_arena = search_arena = None
        if plan.searches:
            search_arena, steps = arena(memory), steps + task.fuel
        elif plan.in_kernel and (plan.may_need_flow or task.relax):
            types = min(plan.rulebook.p + 1, width if task.relax else 2 * length)
            nodes = min(length * types, FLOW_CELLS.most) + length + 64
            shortlist = min(width, (length + 1) * types)
            flow_arena = arena(nodes * BYTES_PER_NODE + 24 * shortlist)
            steps += nodes * length
        call = partial(
            rank_queries,
            self.batch,
            plan.rulebook.types,
            bounds,
            plan.valuation.metric(length),
            task,
            workspace.pool,
            workspace.scratch,
            self.outcome,
            (plan.in_kernel and not plan.searches) or None,
            flow_arena,
            search_arena,
        )
        if seconds:
            statuses = workspace.watch(call, seconds)
        elif steps * len(task.queries) > _UNWATCHED_STEPS and not workspace.in_pool:
            statuses = workspace.watch(call)
        else:
            statuses = call()
            workspace.check()
        if statuses & 1 << FAILED_CHECK:
            raise RuntimeError("a ranking failed its final check. This is a bug in fastfair")
        if flow_arena is not None and statuses & 1 << UNDECIDED:
            raise FLOW_CELLS.error()
        return statuses
