"""Calling the batch kernel: the right entry, with enough memory, and open to Ctrl-C."""

from functools import partial
from typing import Any

import numpy as np

from .._kernels.batch import rank_disjoint, rank_overlapping
from .._kernels.boundary import (
    FAILED_CHECK,
    NO_ROOM,
    OPTIMAL,
    UNDECIDED,
    Batch,
    Bounds,
    Outcome,
    Task,
)
from .._kernels.disjoint.flow import BYTES_PER_NODE
from .._kernels.problem.bounds import derive_tables
from .._kernels.runtime.jit import Outgrown, can_compile, eagerly
from .._limits import FLOW_CELLS
from .._model.scores import in_its_slot
from .._model.tables import blank_tables
from .plan import Plan
from .replay import remember
from .workspace import Workspace

_UNWATCHED_STEPS = 1e8  # a call this short need not be open to Ctrl-C


class Caller:
    """Runs the solvers on one chunk of queries."""

    def __init__(self, plan: Plan, batch: Batch, outcome: Outcome, workspace: Workspace) -> None:
        self.plan, self.outcome, self.workspace = plan, outcome, workspace
        self._batch = Batch(in_its_slot(batch.scores), *batch[1:])

    def search(self, bounds: Bounds, task: Task, seconds: float = np.inf) -> int:
        """The solver for overlapping groups. Returns a bit for each status."""
        steps = np.inf if seconds < np.inf else task.work_limit
        return self._call(rank_overlapping, bounds, task, steps, seconds)

    def solve_disjoint(self, bounds: Bounds, task: Task) -> int:
        """The greedies and the flow; for a method outside the kernels, just the plain order."""
        plan, width, length = self.plan, self._batch.width, bounds.tables.shape[2] - 1
        if not (plan.in_kernel and (plan.may_need_flow or task.relax)):
            return self._call(rank_disjoint, bounds, task, 0)
        types = min(plan.rulebook.p + 1, width if task.relax else 2 * length)
        nodes = min((length + 1) * types, FLOW_CELLS.most) + length + 64
        shortlist = min(width, (length + 1) * types)
        task = task._replace(words=nodes * BYTES_PER_NODE // 8 + 5 * shortlist)
        statuses = self._call(rank_disjoint, bounds, task, nodes * length)
        if statuses & 1 << UNDECIDED:
            raise FLOW_CELLS.error()
        return statuses

    def _call(
        self, entry: Any, bounds: Bounds, task: Task, steps: float, seconds: float = np.inf
    ) -> int:
        plan, workspace = self.plan, self.workspace
        metric = plan.valuation.metric(bounds.tables.shape[2] - 1)
        is_long = (steps + 20 * self._batch.width) * len(task.queries) > _UNWATCHED_STEPS
        while True:
            memory = workspace.memory(task.words)
            arguments = self._batch, plan.rulebook.types, bounds, metric, task, self.outcome, memory
            if entry.compiled is None and plan.is_eager:
                with eagerly():
                    entry.prepare(*arguments)
                    derive_tables(blank_tables(1, 0))
            needs_watching = seconds < np.inf or (is_long and not workspace.in_pool)
            try:
                if needs_watching and (entry.prepare(*arguments) or not can_compile()):
                    statuses = workspace.watch(partial(entry, *arguments), seconds)
                else:
                    statuses = entry(*arguments)
                    workspace.check()
            except Outgrown:
                statuses = 1 << NO_ROOM
            if statuses & 1 << FAILED_CHECK:
                raise RuntimeError("a ranking failed its final check. This is a bug in fastfair")
            if statuses == 1 << OPTIMAL and entry.compiled and not (is_long or needs_watching):
                remember(plan, workspace, entry.compiled, arguments)
            if statuses != 1 << NO_ROOM:
                return statuses
            workspace.make_room(memory, task.words)
            del memory, arguments  # or two large arenas would be held at once
