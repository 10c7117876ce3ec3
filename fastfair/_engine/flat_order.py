"""Under flat weights every order of a set is worth the same, so a list is ranked again by DCG."""

from collections.abc import Callable

import numpy as np

from .._kernels.arrays import Bools, Floats, Int64s, Integers
from .._kernels.boundary import (
    APPROXIMATE,
    BOUND,
    FLOOR_GREEDY,
    GREEDY,
    LENGTH,
    OPTIMAL,
    RELAXED,
    SOLVER,
    SORT,
    STATUS,
    TWO_TYPES,
    Batch,
    Outcome,
)
from .._model.factors import positions_within, ranges
from .._model.metrics import Valuation, dcg_weights
from .._model.queries import census_of
from .._model.scores import flat_view, is_candidate
from .._model.violations import Breaches
from .job import Chunk
from .plan import Plan
from .workspace import Workspace, new_outcome

RankChunk = Callable[[Plan, Batch, Outcome, Workspace, int], None]
# These never read the weights, so their lists are the best under DCG too.
_BEST_UNDER_ANY_WEIGHTS = (SORT, GREEDY, FLOOR_GREEDY, TWO_TYPES)
_LEAST_SECONDS = 0.05  # for a query that has used its time


def favouring(scores: Floats, is_chosen: Bools, length: int) -> Floats:
    """By query, the chosen scores scaled to run from 0 to 1, and the others too low to get in.

    The others must stay candidates, since proportional rules count them.
    """
    halves = np.where(is_candidate(scores), scores / 2, np.nan)  # so that no difference overflows
    lowest = np.min(halves, axis=1, where=is_chosen, initial=np.inf, keepdims=True)
    highest = np.max(halves, axis=1, where=is_chosen, initial=-np.inf, keepdims=True)
    weights = dcg_weights(max(length, 1))
    favoured = np.where(np.isnan(halves), -np.inf, -1 - weights.sum() / weights[-1])
    extent = np.where(highest > lowest, highest - lowest, 1.0)
    with np.errstate(all="ignore"):
        return np.where(is_chosen, (halves - lowest) / extent, favoured)


def _as_table(batch: Batch, queries: Int64s) -> tuple[Floats, Int64s]:
    """Some queries' scores and catalogue rows, padded to one width."""
    starts = queries * batch.width
    widths = np.full(len(queries), batch.width)
    if len(batch.offsets):
        starts = batch.offsets[queries]
        widths = batch.offsets[queries + 1] - starts
    entries = ranges(starts, widths)
    cells = np.arange(len(queries)).repeat(widths), positions_within(widths)
    scores = np.full((len(queries), widths.max()), -np.inf)
    rows = np.full(scores.shape, -1)
    given = batch.scores[entries]
    scores[cells] = np.where(is_candidate(given), given, -np.inf)
    if len(batch.items):
        rows[cells] = batch.items[entries]
    else:
        rows[cells] = batch.first_row + entries if len(batch.offsets) else cells[1]
    return np.where(rows < 0, -np.inf, scores), rows


def _are_among(rows: Int64s, orders: Integers, size: int) -> Bools:
    """Whether each row is in its own query's order."""
    base = (size + 1) * np.arange(len(rows))[:, None]
    keys = np.sort((orders + base).ravel())
    wanted = rows + base
    return (keys[np.searchsorted(keys, wanted).clip(max=len(keys) - 1)] == wanted) & (rows >= 0)


def _defers_as_long(chunk: Chunk, number: int, new: Int64s) -> bool:
    """Whether a deferred list keeps its start's items, and breaks no more."""
    rulebook = chunk.plan.rulebook
    old = chunk.outcome.order[number, : len(new)]
    census = census_of(rulebook.types, chunk.batch, number)
    before, after = (Breaches(rulebook, order, census, len(new)) for order in (old, new))
    if before.count == 0 or after.count == 0:
        return after.count == 0
    start = before.head(1)[0].prefix - 1
    has_same_start = set(old[:start].tolist()) == set(new[:start].tolist())
    return has_same_start and after.head(1)[0].prefix > start and after.total <= before.total


def _rank_again(chunk: Chunk, queries: Int64s, length: int, rank_chunk: RankChunk) -> None:
    plan = chunk.plan
    outcome = chunk.outcome
    old = outcome.order[queries, :length]
    scores, rows = _as_table(chunk.batch, queries)
    is_chosen = _are_among(rows, old, plan.rulebook.catalogue.size) & (scores > -np.inf)
    scores = favouring(scores, is_chosen, length)
    if not plan.rulebook.by_share and (old >= 0).all():  # then the others can go
        kept = np.argsort(~is_chosen, axis=1, kind="stable")[:, :length]
        scores = np.take_along_axis(np.where(is_chosen, scores, -np.inf), kept, axis=1)
        rows = np.take_along_axis(rows, kept, axis=1)
    given = chunk.batch
    batch = Batch(
        scores=flat_view(scores, scores.dtype),
        items=flat_view(rows, rows.dtype),
        offsets=given.offsets[:0],
        width=scores.shape[1],
        first_row=0,
        pinned=given.pinned[queries] if len(given.pinned) else given.pinned,
        targets=given.targets[queries] if len(given.targets) else given.targets,
    )
    policy = plan.options.on_infeasible
    again = plan.varied(
        n=length,
        least=None,
        on_infeasible="skip" if policy == "raise" else policy,
        time_limit=max(chunk.seconds_left(queries), min(plan.options.time_limit, _LEAST_SECONDS)),
    )
    again.valuation = Valuation("dcg", None)
    found = new_outcome(len(queries), length)
    rank_chunk(again, batch, found, chunk.workspace, 0)

    has_same_items = (np.sort(found.order, axis=1) == np.sort(old, axis=1)).all(axis=1)
    is_taken = has_same_items & (found.figures[:, BOUND] < np.inf)
    is_relaxed = found.codes[:, STATUS] == RELAXED
    is_taken &= ~is_relaxed | (outcome.codes[queries, STATUS] == RELAXED)
    if policy == "defer":
        for index in np.flatnonzero(is_taken & is_relaxed).tolist():
            is_taken[index] = _defers_as_long(chunk, int(queries[index]), found.order[index])
    outcome.order[queries[is_taken], :length] = found.order[is_taken]


def order_by_dcg(chunk: Chunk, rank_chunk: RankChunk) -> None:
    """Put each list of a settled chunk in its best order by DCG that keeps the rules as well."""
    plan = chunk.plan
    codes = chunk.outcome.codes
    # The steps for sums sort a list whenever that keeps the rules.
    is_sorted = plan.has_sums_or_free_length and plan.rulebook.is_only_a_set
    if is_sorted or chunk.outcome.order.shape[1] < 2:
        return
    is_open = (chunk.outcome.order[:, 1] >= 0) & (codes[:, STATUS] != APPROXIMATE)
    if not plan.has_sums_or_free_length:
        is_plain = np.isin(codes[:, SOLVER], _BEST_UNDER_ANY_WEIGHTS)
        is_open &= ~(is_plain & (codes[:, STATUS] == OPTIMAL))
    queries = np.flatnonzero(is_open)
    lengths = codes[queries, LENGTH]
    for length in sorted(set(lengths.tolist())):
        _rank_again(chunk, queries[lengths == length], length, rank_chunk)


def needs_no_second_pass(plan: Plan) -> bool:
    """Whether every optimal list of this plan's first step is in its best order already."""
    is_greedy = plan.in_kernel and not plan.searches and not plan.may_need_flow
    return is_greedy or not plan.orders_by_dcg
