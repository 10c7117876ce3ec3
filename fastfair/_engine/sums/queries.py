"""One query at a time: its best list of any length that it may have, or else its policy."""

import contextlib
from collections.abc import Callable

import numpy as np

from ..._errors import InfeasibleError, UndecidedError
from ..._kernels.arrays import Int64s
from ..._kernels.boundary import (
    BOUND,
    FEASIBLE,
    INFEASIBLE,
    LENGTH,
    OPTIMAL,
    SORT,
    STATUS,
    UNDECIDED,
    Batch,
    Outcome,
)
from ..job import Chunk
from ..plan import Plan
from ..verdict import Verdict
from ..workspace import Workspace
from .explain import explain
from .policies import NO_REMEDY, REMEDIES, Listed
from .problem import SumProblem
from .query import SumQuery
from .search import SumSearch
from .steps import go_on, start_from

RankChunk = Callable[[Plan, Batch, Outcome, Workspace, int], None]
_SHARE_BEFORE_GIVING_WAY = 0.5  # of the time, so that a policy has the rest
_NO_ITEMS = np.empty(0, np.int64)


def _best_list(query: SumQuery, of_kernel: Verdict) -> Listed:
    """The kernel has seen only the rules on the whole list."""
    rulebook = query.rulebook
    may_be_empty = query.least == 0 and rulebook.allows_empty_list
    if query.most == 0:
        return Listed(OPTIMAL if may_be_empty else INFEASIBLE, SORT, _NO_ITEMS, 0.0)
    problem = SumProblem(query, max(query.least, 1), query.most, query.pins)
    search = SumSearch(problem, may_be_empty)
    search.bound = of_kernel.bound
    if of_kernel.status in (OPTIMAL, FEASIBLE):
        start_from(search, query.items_of(of_kernel.order), of_kernel.status == OPTIMAL)
    if query.plan.options.on_infeasible in REMEDIES and search.order is None:
        whole_time = query.deadline
        query.deadline = query.with_share(_SHARE_BEFORE_GIVING_WAY).deadline
        go_on(search)
        was_cut_short = search.order is not None and query.seconds_left == 0
        query.deadline = whole_time
        if was_cut_short:
            go_on(search)
    else:
        go_on(search)
    order = _NO_ITEMS if search.order is None else search.order
    return Listed(search.status, search.solver, order, search.bound)


def _plain_value(query: SumQuery, length: int, pins: Int64s) -> float:
    problem = SumProblem(query, length, length, pins)
    best = problem.free[: length - len(problem.pinned)]
    return problem.pinned_value + float(query.scores[best] @ problem.free_weights[: len(best)])


def _write(query: SumQuery, listed: Listed, length: int, outcome: Outcome) -> None:
    order = listed.order
    has_list = listed.status not in (INFEASIBLE, UNDECIDED)
    pins = query.pins
    if has_list:  # a shortened list may have moved them up
        pins = np.where(np.isin(order, pins), order, -1)
    unconstrained = _plain_value(query, len(order) if has_list else length, pins)
    verdict = Verdict(
        status=listed.status,
        solver=listed.solver,
        order=query.rows[order],
        value=float(query.terms(order).sum()),
        bound=unconstrained if listed.status == INFEASIBLE else listed.bound,
        unconstrained=unconstrained,
        states=0,
    )
    verdict.write(outcome, 0)
    outcome.codes[0, LENGTH] = len(order) if listed.status in (OPTIMAL, FEASIBLE) else length


def _rank_by_counts(
    query: SumQuery, length: int, outcome: Outcome, number: int, rank_chunk: RankChunk
) -> None:
    """Leave the policy to the engine for counts."""
    plan = query.plan.varied(
        query.rulebook.with_sums([]), n=length, least=None, time_limit=query.seconds_left
    )
    try:
        rank_chunk(plan, query.batch, outcome, query.workspace, number)
    except InfeasibleError as error:
        if length == query.most:
            raise
        reason = f"no length up to {query.most:,} will do. For a list of {length:,}, {error.reason}"
        raise InfeasibleError(number, error.prefix, error.rules, reason) from None


def _refuse(
    query: SumQuery, length: int, outcome: Outcome, number: int, rank_chunk: RankChunk
) -> None:
    found = explain(query, number)
    if isinstance(found, InfeasibleError):
        raise found
    with contextlib.suppress(UndecidedError):
        _rank_by_counts(query, length, outcome, number, rank_chunk)
    reason = "no choice of this query's items keeps these rules"
    raise InfeasibleError(number, length, tuple(found), reason)


def rank_query(chunk: Chunk, index: int, number: int, rank_chunk: RankChunk) -> None:
    """Settle one of a chunk's queries, which is `number` in its batch."""
    query = SumQuery(chunk, index)
    outcome = Outcome(*(part[index : index + 1] for part in chunk.outcome))
    of_kernel = Verdict.read(outcome, 0)
    if of_kernel.status == INFEASIBLE:
        first = Listed(INFEASIBLE, of_kernel.solver, _NO_ITEMS, 0.0)
    else:
        first = _best_list(query, of_kernel)
    length = min(max(query.least, 1), query.most)  # at which the policy acts
    policy = query.plan.options.on_infeasible
    remedy, status_if_empty = REMEDIES.get(policy, NO_REMEDY)
    if first.status in (OPTIMAL, FEASIBLE) or policy == "skip":
        _write(query, first, length, outcome)
        return
    if remedy is None and first.status == UNDECIDED:
        raise UndecidedError(number)
    if remedy is None:
        _refuse(query, length, outcome, number, rank_chunk)
    elif length == 0:
        _write(query, first._replace(status=status_if_empty), length, outcome)
    elif query.rulebook.sums:
        _write(query, remedy(query, length), length, outcome)
    else:
        _rank_by_counts(query, length, outcome, number, rank_chunk)
    if first.status == UNDECIDED:  # so some list may keep the rules, and be worth more
        is_valid = outcome.codes[0, STATUS] in (OPTIMAL, FEASIBLE)
        outcome.figures[0, BOUND] = first.bound if is_valid else np.inf
        if is_valid:
            outcome.codes[0, STATUS] = FEASIBLE
