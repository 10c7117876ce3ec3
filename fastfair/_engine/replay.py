"""The short way for a server's requests: an earlier kernel call again, on new scores.

For one small query, choosing a solver and having Numba look at thirty arrays' types cost many times
the solving. So a first step that ended OPTIMAL, and left the policy nothing to do, is kept.
A request that this does not settle goes the usual way.
"""

import weakref

from .._kernels.boundary import BOUND, FEASIBLE, LENGTH, OPTIMAL, VALUE, Batch
from .._kernels.items.solve import LONGEST
from .._kernels.runtime.jit import overload_for
from .._results import Ranking
from .calls import STEPS_PER_SECOND, stays_in_kernel
from .job import Chunk
from .plan import Plan
from .results import as_ranking
from .workspace import kept_arena, new_outcome

_SHARE_OF_LIMIT = 0.1  # for a search that the usual way may have to make again


def _is_plain(batch: Batch) -> bool:
    return not (len(batch.offsets) or len(batch.pinned) or len(batch.targets))


class _Call:
    """A compiled call on one query. It belongs to a workspace, and so to one thread at a time."""

    def __init__(self, chunk: Chunk) -> None:
        plan = chunk.plan
        workspace = chunk.workspace
        dispatcher, arguments = chunk.quick_call
        batch, types, bounds, metric, task, _, memory = arguments
        # The plan holds this call. A circle would keep a dropped Ranker's arrays in memory.
        self.plan = weakref.ref(plan)
        self.length = bounds.tables.shape[2] - 1
        self.width = batch.width
        self._no_scores = [scores[:0].copy() for scores in batch.scores]
        self._words = workspace.words(task.words)
        self._zeroed = memory.zeroed
        self._control = memory.control
        outcome = new_outcome(1, self.length)
        limit = plan.options.time_limit
        self._has_all_the_time = stays_in_kernel(self.length, limit)
        if plan.searches and not self._has_all_the_time:
            steps = min(task.work_limit, _SHARE_OF_LIMIT * limit * STEPS_PER_SECOND)
            task = task._replace(work_limit=int(steps))
        self._unchanging = types, bounds, metric, task, outcome
        self._order = outcome.order[0]
        self._figures = outcome.figures[0]
        self._codes = outcome.codes[0]
        # This takes plain tuples, and trusts their types, which `single_query` has fixed.
        if len(dispatcher.signatures) == 1:  # so it is the one that just ran
            self._kernel = dispatcher.get_overload(dispatcher.signatures[0])
        else:
            self._kernel = overload_for(dispatcher, arguments)

    def rank(self, plan: Plan, batch: Batch) -> Ranking | None:
        scores = batch.scores
        single, double = self._no_scores
        either = (scores, double) if scores.itemsize == 4 else (single, scores)
        memory = kept_arena(self._words), self._zeroed, self._control
        statuses = self._kernel((either, *batch[1:]), *self._unchanging, memory)
        if statuses == 1 << OPTIMAL or (statuses == 1 << FEASIBLE and self._is_final(plan)):
            return as_ranking(plan, self._order.copy(), self._figures, self._codes)
        return None

    def _is_final(self, plan: Plan) -> bool:
        """Whether the usual way would stop at this valid list too."""
        value = self._figures[VALUE]
        is_within_gap = self._figures[BOUND] <= value + plan.options.gap * abs(value)
        return (
            plan.searches and self.length <= LONGEST and (self._has_all_the_time or is_within_gap)
        )


def remember(chunk: Chunk) -> None:
    """Keep the one call that settled a request, if that was plain and the largest so far."""
    plan = chunk.plan
    kept = chunk.workspace.call
    if not (chunk.quick_call and plan.in_kernel and _is_plain(chunk.batch)):
        return
    size = chunk.outcome.codes.item(0, LENGTH), chunk.batch.width
    if not kept or size > (kept.length, kept.width):
        chunk.workspace.call = _Call(chunk)


def replay(plan: Plan, batch: Batch) -> Ranking | None:
    """The ranking of a batch of one, or None if it must go the usual way."""
    try:
        workspace = plan.idle_workspaces.pop()
    except IndexError:
        return None
    call = workspace.call
    ranking = None
    if call and call.plan() is plan and batch.width <= call.width and _is_plain(batch):
        ranking = call.rank(plan, batch)
    plan.idle_workspaces.append(workspace)
    return ranking
