"""The engine's way in: cut a batch into chunks, and rank each. One list is a batch of one."""

from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import numpy as np

from .._kernels.arrays import Int64s, Integers, Reals
from .._kernels.boundary import (
    BAD_INPUT,
    BRADLEY_TERRY,
    OPTIMAL,
    OTHER_LENGTH,
    STATUS,
    Batch,
    Outcome,
)
from .._limits import POSITIONS, RESULT_CELLS
from .._model.census import Census
from .._model.numbers import whole_number
from .._model.queries import Queries, census_of, check_query
from .._results import Ranking, Rankings
from .dispatch import settle
from .flat_order import needs_no_second_pass, order_by_dcg
from .job import Chunk, Job
from .machine import usable_cores
from .parallel import progress_bar, run_chunks
from .plan import Plan
from .policies import apply_policy, jobs_by_length
from .replay import remember, replay
from .results import MAY_BREAK_RULES, LazyViolations, as_ranking, as_rankings, may_break_rules
from .workspace import Workspace, new_outcome

_KEPT_WIDTH = 2**21  # scratch for wider queries is not held between calls
_CHUNK_SCORES = 2**22
_SEARCH_CHUNK = 1024  # queries; a search can take a thousand times a greedy
_LEAST_SCORES_PER_THREAD = 2**17
_SEARCH_EFFORT = 16  # a score that may be searched counts as this many, in choosing threads
_CHUNKS_PER_THREAD = 4  # at least, so that the threads end at about the same time
_FIRST_QUERY = np.zeros(1, np.int64)


def _refuse_bad_query(
    plan: Plan, batch: Batch, outcome: Outcome, first_query: int | None
) -> NoReturn:
    """Say what is wrong with the first query that the kernel would not read."""
    number = int(np.argmax(outcome.codes[:, STATUS] == BAD_INPUT))
    query = None if first_query is None else first_query + number
    positive = plan.valuation.metric(0).kind == BRADLEY_TERRY
    check_query(batch, number, plan.rulebook.catalogue.size, query, positive)
    raise ValueError("the scores or items changed while they were being ranked")


def rank_chunk(
    plan: Plan, batch: Batch, outcome: Outcome, workspace: Workspace, first_query: int | None
) -> None:
    """Fill `outcome`. `first_query` is the chunk's place in its batch, or None for one list."""
    if plan.has_sums_or_free_length:
        from .sums import rank_under_sums  # most programs never need it

        chunk = Chunk(plan, batch, outcome, workspace)
        rank_under_sums(chunk, first_query, rank_chunk)
    else:
        chunk = Chunk(plan.first_pass(), batch, outcome, workspace)
        _rank_under_counts(plan, chunk, first_query)
    if plan.orders_by_dcg:
        order_by_dcg(chunk.varied(plan), rank_chunk)


def _rank_under_counts(plan: Plan, chunk: Chunk, first_query: int | None) -> None:
    batch = chunk.batch
    outcome = chunk.outcome
    n = plan.options.n
    # Most queries have n candidates or more. Without n, a first pass only measures them.
    usual_length = 0 if n is None else min(n, batch.width + batch.pinned.shape[1])
    everyone = _FIRST_QUERY if first_query is None else np.arange(len(outcome.order))
    job = Job.of(chunk, chunk.plan.rulebook.bounds(usual_length), everyone)
    statuses = settle(job)
    if statuses & 1 << BAD_INPUT:
        _refuse_bad_query(plan, batch, outcome, first_query)
    has_empty_lists = job.length == 0
    if statuses & 1 << OTHER_LENGTH:
        statuses ^= 1 << OTHER_LENGTH
        has_empty_lists &= statuses != 0  # only if some query had the usual length
        for job in jobs_by_length(chunk, OTHER_LENGTH):
            statuses |= settle(job)
            has_empty_lists |= job.length == 0
    if statuses != 1 << OPTIMAL or has_empty_lists:
        is_raising = plan.options.on_infeasible == "raise"
        apply_policy(chunk if is_raising else chunk.varied(plan), first_query or 0)
    elif first_query is None and plan.is_reused and needs_no_second_pass(plan):
        remember(chunk)


def _censuses(plan: Plan, batch: Batch, outcome: Outcome, first_query: int) -> dict[int, Census]:
    """What it takes, besides their orders, to list the violations of a chunk's queries."""
    if not plan.rulebook.by_share:
        return {}
    broken = np.flatnonzero(may_break_rules(outcome)).tolist()
    return {first_query + each: census_of(plan.rulebook.types, batch, each) for each in broken}


def rank_one(plan: Plan, batch: Batch) -> Ranking:
    """Rank a batch of one query."""
    if plan.is_reused and (known := replay(plan.first_pass(), batch)):
        return known
    n = plan.longest(batch.width + batch.pinned.shape[1])
    POSITIONS.check(n)
    try:
        workspace = plan.idle_workspaces.pop()
    except IndexError:
        workspace = Workspace()
    outcome = new_outcome(1, n)
    rank_chunk(plan, batch, outcome, workspace, None)
    if batch.width <= _KEPT_WIDTH:
        plan.idle_workspaces.append(workspace)

    order = outcome.order[0]
    if n and order[-1] < 0:
        order = order[order >= 0]
    ranking = as_ranking(plan, order, outcome.figures[0], outcome.codes[0])
    if 1 << ranking.status & MAY_BREAK_RULES:
        censuses = _censuses(plan, batch, outcome, 0)
        return ranking._deferring(LazyViolations(plan.rulebook, outcome, censuses)[0])
    return ranking


def _thread_count(queries: Queries, asked: Any, is_costly: bool) -> int:
    if asked is None:
        effort = queries.scores.size
        if is_costly:
            effort *= _SEARCH_EFFORT
        asked = min(usable_cores(), effort // _LEAST_SCORES_PER_THREAD + 1)
    threads = whole_number("threads", asked, least=1)
    return max(min(threads, queries.count), 1)


def for_each_chunk(
    plan: Plan,
    queries: Queries,
    threads: Any,
    progress: bool,
    work: Callable[[slice, Batch, Workspace], None],
    most_scores: int = _CHUNK_SCORES,
) -> None:
    """Call `work` with each run of queries, on as many threads as the batch is worth."""
    is_costly = plan.searches or not plan.in_kernel or plan.has_sums_or_free_length
    threads = _thread_count(queries, threads, is_costly)
    mean_width = queries.scores.size // max(queries.count, 1)
    cells_per_query = max(mean_width, plan.longest(queries.width), 64)
    size = min(most_scores // cells_per_query, _SEARCH_CHUNK if is_costly else queries.count)
    if threads > 1:
        size = min(size, queries.count // (_CHUNKS_PER_THREAD * threads))
    size = max(size, 1)

    def run(start: int, workspace: Workspace) -> None:
        stop = min(start + size, queries.count)
        work(slice(start, stop), queries.chunk(start, stop), workspace)
        advance(stop - start)

    with progress_bar(queries.count, progress, "Ranking") as advance:
        workspaces = [Workspace() for _ in range(threads)]
        run_chunks(range(0, queries.count, size), run, workspaces)


def rank_padded(
    plan: Plan, queries: Queries, threads: int | None, progress: bool
) -> tuple[Outcome, dict[int, Census]]:
    """A batch's outcome, with a row of one width for each query; and what `as_rankings` needs."""
    n = plan.options.n
    size = plan.rulebook.catalogue.size
    if n is None:  # a pin need not be among a query's scores
        n = max(min(queries.width + queries.pinned.shape[1], size), queries.width)
    POSITIONS.check(n)
    RESULT_CELLS.check(queries.count * n)
    outcome = new_outcome(queries.count, n)
    censuses = {}

    def work(chunk: slice, batch: Batch, workspace: Workspace) -> None:
        part = Outcome(*(rows[chunk] for rows in outcome))
        rank_chunk(plan, batch, part, workspace, chunk.start)
        censuses.update(_censuses(plan, batch, part, chunk.start))

    for_each_chunk(plan, queries, threads, progress, work)
    return outcome, censuses


def rank_many(plan: Plan, queries: Queries, threads: int | None, progress: bool) -> Rankings:
    return as_rankings(plan, *rank_padded(plan, queries, threads, progress))


class FlatRankings(NamedTuple):
    """Rankings laid end to end, which suits queries of very different lengths."""

    rows: Int64s
    lengths: Int64s
    status: Integers
    figures: Reals  # as in `Outcome`
    exposure: Any = None  # the batch's `Exposure`, under exposure rules


def rank_flat(plan: Plan, queries: Queries, threads: int | None, progress: bool) -> FlatRankings:
    POSITIONS.check(plan.longest(queries.width))
    lengths = np.empty(queries.count, np.int64)
    status = np.empty(queries.count, np.int64)
    figures = np.empty((queries.count, 3))
    rows = {-1: np.empty(0, np.int64)}  # by each chunk's start; this entry serves an empty batch

    def work(chunk: slice, batch: Batch, workspace: Workspace) -> None:
        part = new_outcome(chunk.stop - chunk.start, plan.longest(batch.width))
        rank_chunk(plan, batch, part, workspace, chunk.start)
        ranked = part.order >= 0
        rows[chunk.start] = part.order[ranked]
        lengths[chunk] = ranked.sum(axis=1)
        status[chunk] = part.codes[:, STATUS]
        figures[chunk] = part.figures

    for_each_chunk(plan, queries, threads, progress, work)
    in_order = np.concatenate([rows[start] for start in sorted(rows)])
    return FlatRankings(in_order, lengths, status, figures)
