"""From checked input to results: one list, or a batch of them."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._kernels.boundary import (
    APPROXIMATE,
    LENGTH,
    METHOD,
    RELAXED,
    SHORTENED,
    STATUS,
    Array,
    Batch,
    Outcome,
)
from .._limits import POSITIONS, RESULT_CELLS
from .._model.census import Census
from .._model.numbers import whole_number
from .._model.queries import Queries, census_of
from .._model.rulebook import Rulebook
from .._model.violations import Breaches
from .._results import METHODS, STATUSES, Ranking, Rankings
from .parallel import progress_bar, run_chunks, usable_cores
from .plan import Plan
from .policies import rank_chunk
from .workspace import Workspace, new_outcome

_KEPT_WIDTH = 2**21  # scratch for wider queries is not held between calls
_CHUNK_SCORES = 2**22
_SEARCH_CHUNK = 1024  # queries; a search can take a thousand times a greedy
_LEAST_SCORES_PER_THREAD = 2**17
_MAY_BREAK_RULES = (RELAXED, SHORTENED, APPROXIMATE)
_NO_CENSUS = Census(0, np.empty(0, np.int64), np.empty(0, np.int64))


def _census(rulebook: Rulebook, batch: Batch, number: int) -> Census:
    """What it takes, besides the order, to list a query's violations."""
    if not rulebook.by_share:
        return _NO_CENSUS
    return census_of(rulebook.types, batch, number)


def rank_one(plan: Plan, batch: Batch) -> Ranking:
    """Rank a batch of one query."""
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

    order, (status, method, length) = outcome.order[0], outcome.codes.tolist()[0]
    if n and order[-1] < 0:
        order = order[order >= 0]
    value, bound, free = outcome.figures.tolist()[0]
    ranking = Ranking(order, value, bound, free, STATUSES[status], METHODS[method])
    if status in _MAY_BREAK_RULES:
        census = _census(plan.rulebook, batch, 0)
        return ranking._deferring(Breaches(plan.rulebook, order, census, length))
    return ranking


class _LazyViolations(Mapping[int, Breaches]):
    """Each query's violations, listed when asked for: few of a large batch ever are."""

    def __init__(self, rulebook: Rulebook, outcome: Outcome, censuses: dict[int, Census]) -> None:
        self._rulebook, self._order, self._censuses = rulebook, outcome.order, censuses
        self._broken, self._lengths = _may_break_rules(outcome), outcome.codes[:, LENGTH]

    def __getitem__(self, query: int) -> Breaches:
        if not self._broken[query]:
            raise KeyError(query)
        order, census = self._order[query], self._censuses.get(query, _NO_CENSUS)
        return Breaches(self._rulebook, order[order >= 0], census, int(self._lengths[query]))

    def __iter__(self) -> Iterator[int]:
        return iter(np.flatnonzero(self._broken).tolist())

    def __len__(self) -> int:
        return int(self._broken.sum())


def _may_break_rules(outcome: Outcome) -> Array:
    return (1 << outcome.codes[:, STATUS]) & sum(1 << status for status in _MAY_BREAK_RULES) > 0


def _split(plan: Plan, queries: Queries, threads: int | None) -> tuple[int, int]:
    """How many threads to use, and how many queries a chunk holds."""
    is_costly = plan.searches or not plan.in_kernel
    if threads is None:
        effort = queries.scores.size * (16 if is_costly else 1)
        threads = min(usable_cores(), effort // _LEAST_SCORES_PER_THREAD + 1)
    threads = max(min(threads, queries.count), 1)
    cells = max(queries.scores.size // max(queries.count, 1), plan.longest(queries.width), 64)
    size = min(_CHUNK_SCORES // cells, _SEARCH_CHUNK if is_costly else queries.count)
    return threads, max(min(size, queries.count // (4 * threads)) if threads > 1 else size, 1)


def _each_chunk(
    plan: Plan,
    queries: Queries,
    threads: Any,
    progress: bool,
    work: Callable[[slice, Batch, Workspace], None],
) -> None:
    threads = None if threads is None else whole_number("threads", threads, least=1)
    threads, size = _split(plan, queries, threads)

    def run(start: int, workspace: Workspace) -> None:
        stop = min(start + size, queries.count)
        work(slice(start, stop), queries.chunk(start, stop), workspace)
        advance(stop - start)

    with progress_bar(queries.count, progress, "Ranking") as advance:
        workspaces = [Workspace() for _ in range(threads)]
        run_chunks(range(0, queries.count, size), run, workspaces)


def rank_many(plan: Plan, queries: Queries, threads: int | None, progress: bool) -> Rankings:
    n, rulebook = plan.options.n, plan.rulebook
    if n is None:  # a pin need not be among a query's scores
        n = max(
            min(queries.width + queries.pinned.shape[1], rulebook.catalogue.size), queries.width
        )
    POSITIONS.check(n)
    RESULT_CELLS.check(queries.count * n)
    outcome, censuses = new_outcome(queries.count, n), {}

    def work(chunk: slice, batch: Batch, workspace: Workspace) -> None:
        part = Outcome(*(rows[chunk] for rows in outcome))
        rank_chunk(plan, batch, part, workspace, chunk.start)
        if rulebook.by_share:
            for number in np.flatnonzero(_may_break_rules(part)).tolist():
                censuses[chunk.start + number] = _census(rulebook, batch, number)

    _each_chunk(plan, queries, threads, progress, work)
    value, bound, free = np.ascontiguousarray(outcome.figures.T)
    status, method = (outcome.codes[:, column].astype(np.int8) for column in (STATUS, METHOD))
    violations = _LazyViolations(rulebook, outcome, censuses)
    return Rankings(outcome.order, value, bound, free, status, method, violations)


class FlatRankings(NamedTuple):
    """Rankings laid end to end, which suits queries of very different lengths."""

    rows: Array
    lengths: Array
    status: Array
    figures: Array  # as in `Outcome`
    exposure: Any = None  # the batch's `Exposure`, under exposure rules


def positions_within(lengths: Array) -> Array:
    """0, 1, ... for each of several lists laid end to end."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)


def rank_flat(plan: Plan, queries: Queries, threads: int | None, progress: bool) -> FlatRankings:
    POSITIONS.check(plan.longest(queries.width))
    lengths, status = np.empty((2, queries.count), np.int64)
    figures, rows = np.empty((queries.count, 3)), {-1: np.empty(0, np.int64)}

    def work(chunk: slice, batch: Batch, workspace: Workspace) -> None:
        part = new_outcome(chunk.stop - chunk.start, plan.longest(batch.width))
        rank_chunk(plan, batch, part, workspace, chunk.start)
        ranked = part.order >= 0
        rows[chunk.start], lengths[chunk] = part.order[ranked], ranked.sum(axis=1)
        status[chunk], figures[chunk] = part.codes[:, STATUS], part.figures

    _each_chunk(plan, queries, threads, progress, work)
    in_order = np.concatenate([rows[start] for start in sorted(rows)])
    return FlatRankings(in_order, lengths, status, figures)
