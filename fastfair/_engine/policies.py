"""Ranking one chunk of queries, and applying `on_infeasible` to the infeasible ones."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._errors import UndecidedError
from .._kernels.boundary import (
    APPROX,
    AUTO,
    BAD_INPUT,
    BOUND,
    BRADLEY_TERRY,
    FEASIBLE,
    INFEASIBLE,
    LENGTH,
    OPTIMAL,
    OTHER_LENGTH,
    RELAXED,
    SHORTENED,
    STATUS,
    UNDECIDED,
    Array,
    Batch,
    Bounds,
    Outcome,
)
from .._model.queries import check_query
from .ladder import Ladder
from .plan import Plan
from .workspace import Workspace

_FIRST_QUERY = np.zeros(1, np.int64)


def _by_length(ladder: Ladder, status: int) -> Iterator[tuple[Bounds, Array]]:
    """The queries that have a status, in sets of one length, each with its bounds."""
    codes = ladder.outcome.codes
    queries = np.flatnonzero(codes[:, STATUS] == status)
    lengths = codes[queries, LENGTH]
    for length in np.unique(lengths).tolist():
        yield ladder.plan.rulebook.bounds(length), queries[lengths == length]


def _shorten(ladder: Ladder, bounds: Bounds, queries: Array) -> None:
    """Bisect for each query's longest feasible list, all queries in step."""
    outcome, plan = ladder.outcome, ladder.plan
    if plan.method == APPROX:  # whose lists need not keep the caps, as a shortened one must
        exact = Plan(plan.rulebook, plan.valuation, replace(plan.options, method=AUTO))
        ladder = Ladder(exact, ladder.batch, outcome, ladder.workspace)
    feasible = np.zeros(len(queries), np.int64)
    infeasible = np.full(len(queries), bounds.tables.shape[2] - 1)
    proven = np.ones(len(queries), bool)
    best = Outcome(*(part[queries] for part in outcome))
    best.figures[:] = 0.0
    while len(open_ := np.flatnonzero(infeasible - feasible > 1)):
        ends = (feasible[open_] + infeasible[open_]) // 2
        ladder.run(bounds, queries[open_], ends)
        status = outcome.codes[queries[open_], STATUS]
        ranked = (status == OPTIMAL) | (status == FEASIBLE)
        feasible[open_[ranked]], infeasible[open_[~ranked]] = ends[ranked], ends[~ranked]
        proven[open_[~ranked]] = status[~ranked] == INFEASIBLE
        for kept, part in zip(best, outcome, strict=True):
            kept[open_[ranked]] = part[queries[open_[ranked]]]
    best.figures[~proven | (best.codes[:, STATUS] == FEASIBLE), BOUND] = np.inf
    best.codes[:, STATUS] = SHORTENED
    for kept, part in zip(best, outcome, strict=True):
        part[queries] = kept


def _fail_empty_lists(plan: Plan, outcome: Outcome) -> None:
    """An empty list has no prefix for a solver to check, yet it misses any floor on a count."""
    rulebook, is_empty = plan.rulebook, outcome.codes[:, LENGTH] == 0
    if is_empty.any() and rulebook.rows.end_floors(0)[rulebook.row].any():
        status = {"relax": RELAXED, "shorten": SHORTENED}.get(
            plan.options.on_infeasible, INFEASIBLE
        )
        outcome.codes[is_empty, STATUS] = status


def _raise_first_failure(ladder: Ladder, first_query: int) -> None:
    codes = ladder.outcome.codes
    failed = np.flatnonzero((codes[:, STATUS] == INFEASIBLE) | (codes[:, STATUS] == UNDECIDED))
    if len(failed):
        number = int(failed[0])
        if codes[number, STATUS] == UNDECIDED:
            raise UndecidedError(first_query + number)
        from .explain.search import explain

        raise explain(ladder, number, first_query + number)


def rank_chunk(
    plan: Plan, batch: Batch, outcome: Outcome, workspace: Workspace, first_query: int | None
) -> None:
    """Fill `outcome`. `first_query` is the chunk's place in its batch, or None for one list."""
    ladder, n = Ladder(plan, batch, outcome, workspace), plan.options.n
    # Most queries have n candidates or more. Without n, a first pass only measures them.
    usual_length = 0 if n is None else min(n, batch.width + batch.pinned.shape[1])
    everyone = _FIRST_QUERY if first_query is None else np.arange(len(outcome.order))
    statuses = ladder.run(plan.rulebook.bounds(usual_length), everyone)
    if statuses == 1 << OPTIMAL and usual_length:
        return
    if statuses & 1 << BAD_INPUT:
        number = int(np.argmax(outcome.codes[:, STATUS] == BAD_INPUT))
        query = None if first_query is None else first_query + number
        positive = plan.valuation.metric(0).kind == BRADLEY_TERRY
        check_query(batch, number, plan.rulebook.catalogue.size, query, positive)
        raise ValueError("the scores or items changed while they were being ranked")
    for bounds, queries in _by_length(ladder, OTHER_LENGTH):
        ladder.run(bounds, queries)

    policy = plan.options.on_infeasible
    if policy in ("relax", "shorten"):
        status = outcome.codes[:, STATUS]
        if policy == "relax":  # any list is better than none
            status[status == UNDECIDED] = INFEASIBLE
        for bounds, queries in _by_length(ladder, INFEASIBLE):
            if policy == "relax":
                ladder.run(bounds, queries, relax=True)
            else:
                _shorten(ladder, bounds, queries)
    _fail_empty_lists(plan, outcome)
    if policy == "raise":
        _raise_first_failure(ladder, first_query or 0)
