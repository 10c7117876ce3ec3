"""Ranking one chunk of queries, and applying `on_infeasible` to the infeasible ones."""

from collections.abc import Iterator

import numpy as np

from .._errors import UndecidedError
from .._kernels.boundary import (
    APPROX,
    BAD_INPUT,
    BRADLEY_TERRY,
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
from .._model.tables import without_last_prefix
from .ladder import Ladder
from .plan import Plan
from .shorten import shorten
from .workspace import Workspace

_FIRST_QUERY = np.zeros(1, np.int64)


def _by_length(ladder: Ladder, *statuses: int) -> Iterator[tuple[Bounds, Array]]:
    """The queries that have one of these statuses, in sets of one length, each with its bounds."""
    codes = ladder.outcome.codes
    queries = np.flatnonzero(1 << codes[:, STATUS] & sum(1 << status for status in statuses))
    lengths = codes[queries, LENGTH]
    for length in sorted(set(lengths.tolist())):
        yield ladder.plan.rulebook.bounds(length), queries[lengths == length]


def _relax(ladder: Ladder, bounds: Bounds, queries: Array) -> None:
    """A list of all the candidates misses its last bounds by as much in any order. If it can keep
    the others, that is the answer, and costs far less than relaxing."""
    codes, n, length = ladder.outcome.codes, ladder.plan.options.n, bounds.tables.shape[2] - 1
    if (n is None or length < n) and not bounds.by_share and not ladder.plan.searches:
        refuted = queries[codes[queries, STATUS] == INFEASIBLE]
        if len(refuted):
            ladder.run(without_last_prefix(bounds), refuted)
        codes[refuted[codes[refuted, STATUS] == OPTIMAL], STATUS] = RELAXED
        queries = queries[codes[queries, STATUS] != RELAXED]
    if len(queries):
        ladder.run(bounds, queries, relax=True)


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
        from .explain.conflict import explain

        raise explain(ladder, number, first_query + number)


def rank_chunk(
    plan: Plan, batch: Batch, outcome: Outcome, workspace: Workspace, first_query: int | None
) -> None:
    """Fill `outcome`. `first_query` is the chunk's place in its batch, or None for one list."""
    ladder, n = Ladder(plan.first_pass(batch.pinned), batch, outcome, workspace), plan.options.n
    # Most queries have n candidates or more. Without n, a first pass only measures them.
    usual_length = 0 if n is None else min(n, batch.width + batch.pinned.shape[1])
    everyone = _FIRST_QUERY if first_query is None else np.arange(len(outcome.order))
    statuses = ladder.run(ladder.plan.rulebook.bounds(usual_length), everyone)
    if statuses == 1 << OPTIMAL and usual_length:
        return
    if statuses & 1 << BAD_INPUT:
        number = int(np.argmax(outcome.codes[:, STATUS] == BAD_INPUT))
        query = None if first_query is None else first_query + number
        positive = plan.valuation.metric(0).kind == BRADLEY_TERRY
        check_query(batch, number, plan.rulebook.catalogue.size, query, positive)
        raise ValueError("the scores or items changed while they were being ranked")
    if statuses & 1 << OTHER_LENGTH:
        for bounds, queries in _by_length(ladder, OTHER_LENGTH):
            ladder.run(bounds, queries)

    policy = plan.options.on_infeasible
    if policy in ("relax", "shorten"):
        ladder = ladder if ladder.plan is plan else Ladder(plan, batch, outcome, workspace)
        # Any list is better than none. The approximation, though, never decides what can hold.
        failures = (INFEASIBLE,) if plan.method == APPROX else (INFEASIBLE, UNDECIDED)
        for bounds, queries in _by_length(ladder, *failures):
            if policy == "relax":
                _relax(ladder, bounds, queries)
            else:
                shorten(ladder, bounds, queries)
    if statuses & 1 << OTHER_LENGTH or not usual_length:
        _fail_empty_lists(plan, outcome)
    if policy == "raise":
        _raise_first_failure(ladder, first_query or 0)
