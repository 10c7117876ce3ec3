"""The short way for a server's requests: an earlier kernel call again, on new scores.

For one small query, choosing a solver and having Numba look at thirty arrays' types cost many times
the solving. So a call that ended OPTIMAL is kept, and whatever ends otherwise goes the usual way.
"""

from typing import Any

from .._kernels.boundary import METHOD, OPTIMAL, Batch
from .._results import METHODS, STATUSES, Ranking
from .plan import Plan
from .workspace import Workspace, kept_arena, new_outcome

_LEAST_TIME_LIMIT = 1  # seconds; under less, a search should not be made twice


def _is_plain(batch: Batch) -> bool:
    return not (len(batch.offsets) or len(batch.pinned) or len(batch.targets))


class _Call:
    """A compiled call on one query. It belongs to a workspace, and so to one thread at a time."""

    def __init__(self, plan: Plan, dispatcher: Any, arguments: tuple[Any, ...], words: int) -> None:
        batch, types, bounds, metric, task, _, memory = arguments
        self.plan, self.length, self.width = plan, bounds.tables.shape[2] - 1, batch.width
        self._no_scores = [scores[:0].copy() for scores in batch.scores]
        self._words, self._zeroed, self._control = words, memory.zeroed, memory.control
        outcome = new_outcome(1, self.length)
        self._unchanging = types, bounds, metric, task, outcome
        self._order, self._figures, self._codes = (rows[0] for rows in outcome)
        # This takes plain tuples, and trusts their types, which `single_query` has fixed.
        self._kernel = dispatcher.get_overload(tuple(map(dispatcher.typeof_pyval, arguments)))

    def rank(self, batch: Batch) -> Ranking | None:
        scores, (single, double) = batch.scores, self._no_scores
        either = (scores, double) if scores.itemsize == 4 else (single, scores)
        memory = kept_arena(self._words), self._zeroed, self._control
        if self._kernel((either, *batch[1:]), *self._unchanging, memory) != 1 << OPTIMAL:
            return None
        value, bound, free = self._figures.tolist()
        method = METHODS[self._codes.item(METHOD)]
        return Ranking(self._order.copy(), value, bound, free, STATUSES[OPTIMAL], method)


def remember(plan: Plan, workspace: Workspace, dispatcher: Any, arguments: tuple[Any, ...]) -> None:
    """Keep a quick call that ended OPTIMAL, if it was a plain request and the largest so far."""
    batch, _, bounds, _, task, outcome, _ = arguments
    length, kept = bounds.tables.shape[2] - 1, workspace.call
    is_request = plan.is_eager and len(outcome.order) == 1 and _is_plain(batch)
    if not is_request or (kept and (length, batch.width) <= (kept.length, kept.width)):
        return
    is_whole = bounds is plan.rulebook.bounds(length) and not (len(task.ends) or task.relax)
    is_patient = not plan.searches or plan.options.time_limit >= _LEAST_TIME_LIMIT
    if is_whole and is_patient and plan.in_kernel:
        workspace.call = _Call(plan, dispatcher, arguments, workspace.words(task.words))


def replay(plan: Plan, batch: Batch) -> Ranking | None:
    """The optimal ranking of a batch of one, or None if it must go the usual way."""
    try:
        workspace = plan.idle_workspaces.pop()
    except IndexError:
        return None
    call, ranking = workspace.call, None
    if call and call.plan is plan and batch.width <= call.width and _is_plain(batch):
        ranking = call.rank(batch)
    plan.idle_workspaces.append(workspace)
    return ranking
