"""Ranking every query again, by the engine, under other scores."""

from collections.abc import Callable, Hashable
from functools import cached_property

import numpy as np

from .._engine.dense import QueryView
from .._engine.plan import Plan
from .._engine.run import FlatRankings, for_each_chunk, rank_chunk
from .._engine.workspace import Workspace, new_outcome
from .._kernels.arrays import Bools, Floats, Int32s, Int64s, Integers, Reals
from .._kernels.boundary import BOUND, FEASIBLE, RELAXED, STATUS, UNCONSTRAINED, Batch
from .._kernels.exposure.lists import NO_SLOT, find_rows
from .._model.metrics import Valuation
from .._model.queries import Queries, census_of, query_arrays
from .._model.scores import is_candidate
from .ledger import Ledger, slot_weights

_CHUNK_SCORES = 2**18  # so that a chunk's new scores stay in the cache


def offsets_of(batch: Batch, chunk: slice) -> Int64s:
    """Where each of a chunk's queries starts among its scores, and where the last one ends."""
    if len(batch.offsets):
        return batch.offsets
    return batch.width * np.arange(chunk.stop - chunk.start + 1)


def priced(batch: Batch, scores: Reals, prices: Floats) -> Floats:
    """A chunk's scores plus their rows' prices, in float64. No price can lift a mask."""
    if len(batch.items):
        return scores + prices.take(batch.items, mode="wrap")  # nothing reads padding's score
    if len(batch.offsets):
        return scores + prices[batch.first_row : batch.first_row + len(scores)]
    return (scores.reshape(-1, len(prices)) + prices).ravel()


class Passes:
    """A batch that has been ranked once, without prices.

    Scores change neither a list's length nor how well it can keep its rules, so the first
    ranking settles those for every later one.

    Attributes:
        ends: Divides any lists of the batch, laid end to end, into queries.
        weights, is_pinned: By position of such lists.
        chunks: The runs of queries that one thread would take, whatever `threads` is.
    """

    def __init__(
        self, plan: Plan, queries: Queries, threads: int | None, first: FlatRankings
    ) -> None:
        self.plan = plan
        self.queries = queries
        self.first = first
        self.lengths = first.lengths
        self.ends = np.append(0, np.cumsum(self.lengths))
        self.weights = slot_weights(plan.valuation, self.lengths)
        self._threads = threads
        self.chunks = list[slice]()
        for_each_chunk(
            plan, queries, 1, False, lambda chunk, *_: self.chunks.append(chunk), _CHUNK_SCORES
        )
        self.widths = np.full(queries.count, queries.width)
        if queries.offsets is not None:
            self.widths = np.diff(queries.offsets)
        self.is_deferred = (first.status == RELAXED) & (plan.options.on_infeasible == "defer")
        self.is_pinned = np.zeros(len(first.rows), bool)
        query, position = np.nonzero(queries.pinned >= 0)
        is_in_list = position < self.lengths[query]
        self.is_pinned[self.ends[query[is_in_list]] + position[is_in_list]] = True

    def batch(self, chunk: slice) -> Batch:
        return self.queries.chunk(chunk.start, chunk.stop)

    def span(self, chunk: slice) -> slice:
        """Where a chunk's lists lie, among all laid end to end."""
        return slice(self.ends[chunk.start], self.ends[chunk.stop])

    def free_slots(self, query: int) -> Int64s:
        """A list's positions that hold no pin, among the lists laid end to end."""
        span = self.span(slice(query, query + 1))
        return span.start + np.flatnonzero(~self.is_pinned[span])

    def free_queries(self) -> list[int]:
        """Those with some such position."""
        return np.flatnonzero(self.by_query(~self.is_pinned)).tolist()

    def view(self, query: int) -> QueryView:
        rulebook = self.plan.rulebook
        batch = self.batch(slice(query, query + 1))
        bounds = rulebook.bounds(self.plan.longest(census_of(rulebook.types, batch, 0).candidates))
        return QueryView(batch, 0, rulebook.types, bounds, int(self.lengths[query]))

    @cached_property
    def chooses_sets(self) -> bool:
        """Whether the order of a list changes neither its exposure nor how it keeps its rules."""
        is_flat = self.weights.min() == self.weights.max()
        keeps_rules = (self.first.status[self.lengths > 0] <= FEASIBLE).all()
        return bool(is_flat and keeps_rules and self.plan.rulebook.is_only_quotas)

    def joint_types(self, ledger: Ledger, rows: Integers) -> Int64s:
        """Numbers that are equal only for rows that neither list nor exposure rules tell apart."""
        list_types = self.plan.rulebook.types.of_item[rows].astype(np.int64)
        return list_types * len(ledger.types.start) + ledger.types.of_item[rows]

    def distinct_queries(self, ledger: Ledger, most_cells: int) -> dict[int, int] | None:
        """One of each set of free queries that can give the same exposures, and the set's size.

        Returns None if a program on those would have too many cells.
        """
        copies: dict[int, int] = {}
        first_like: dict[Hashable, int] = {}
        cells = 0
        for query in self.free_queries():
            batch = self.batch(slice(query, query + 1))
            scores, rows = query_arrays(batch, 0)
            is_free = (rows >= 0) & is_candidate(scores) & ~np.isin(rows, batch.pinned)
            types, counts = np.unique(self.joint_types(ledger, rows[is_free]), return_counts=True)
            length = int(self.lengths[query])
            usable = np.minimum(counts, length)
            # Proportional bounds go by all the candidates, and so does a list that is cut short.
            is_plain = not self.plan.rulebook.by_share and self.first.status[query] <= FEASIBLE
            facts = types, usable if is_plain else counts, batch.pinned, batch.targets
            key = length, self.first.status[query], *(fact.tobytes() for fact in facts)
            example = first_like.setdefault(key, query)
            copies[example] = copies.get(example, 0) + 1
            if example == query:
                cells += int(usable.sum()) * (1 if self.chooses_sets else length)
                if cells > most_cells:
                    return None
        return copies

    def locate(self, rows: Integers, chunk: slice, batch: Batch, slot_of: Int64s) -> Int64s:
        """Where the chunk's part of these lists has its scores; -1 for a pin with none.

        `slot_of` is scratch: NO_SLOT for each catalogue row.
        """
        rows = rows[self.span(chunk)]
        offsets = offsets_of(batch, chunk)
        if len(batch.items):
            found = np.full(len(rows), -1)
            ends = self.ends[chunk.start : chunk.stop + 1] - self.ends[chunk.start]
            find_rows(batch.items, offsets, rows.astype(np.int32), ends, slot_of, found)
        else:
            start = np.repeat(offsets[:-1], self.lengths[chunk])
            stop = np.repeat(offsets[1:], self.lengths[chunk])
            found = rows - batch.first_row if len(batch.offsets) else start + rows
            found[(found < start) | (found >= stop)] = -1
        scored = np.flatnonzero(found >= 0)
        is_excluded = ~is_candidate(batch.scores[found[scored]])
        found[scored[is_excluded]] = -1
        return found

    def scores_of(self, rows: Integers) -> Floats:
        """The scores of lists laid end to end; NaN for a pin with none."""
        scores = np.full(len(rows), np.nan)
        slot_of = np.full(self.plan.rulebook.catalogue.size, NO_SLOT)
        for chunk in self.chunks:
            batch = self.batch(chunk)
            found = self.locate(rows, chunk, batch, slot_of)
            has_score = found >= 0
            scores[self.span(chunk)][has_score] = batch.scores[found[has_score]]
        return scores

    def query_of_position(self) -> Int64s:
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    def by_query(self, amounts: Floats | Bools) -> Floats:
        """Sum, for each query, something given by position."""
        return np.bincount(self.query_of_position(), amounts, len(self.lengths)).astype(float)

    def bounds(self, figures: Floats, chunk: slice = slice(None)) -> Floats:
        """On each query's value. A deferred list's own bound covers only lists with its start."""
        bounds = np.where(self.is_deferred[chunk], figures[:, UNCONSTRAINED], figures[:, BOUND])
        return np.where(self.lengths[chunk] > 0, bounds, 0)

    def rank(
        self, rescore: Callable[[slice, Batch], Floats], valuation: Valuation | None = None
    ) -> tuple[Int32s, Floats]:
        """The lists laid end to end, and a bound on each query's value under the new scores.

        Where a search ran out of time, the list is the first one, and the bound is inf.
        """
        policy = self.plan.options.on_infeasible
        plan = self.plan.varied(on_infeasible="skip" if policy == "raise" else policy)
        plan.valuation = valuation or plan.valuation
        rows = self.first.rows.astype(np.int32)
        bounds = np.empty(self.queries.count)

        def work(chunk: slice, batch: Batch, workspace: Workspace) -> None:
            scores = rescore(chunk, batch)
            lengths = self.lengths[chunk]
            scores.setflags(write=False)
            longest = plan.longest(batch.width + batch.pinned.shape[1])
            outcome = new_outcome(len(lengths), longest)
            rank_chunk(plan, batch._replace(scores=scores), outcome, workspace, chunk.start)

            is_ranked = outcome.order >= 0
            is_relaxed = outcome.codes[:, STATUS] == RELAXED
            was_relaxed = self.first.status[chunk] == RELAXED
            has_same_length = is_ranked.sum(axis=1) == lengths
            has_bound = outcome.figures[:, BOUND] < np.inf
            is_usable = has_same_length & has_bound & (is_relaxed == was_relaxed)
            new_bounds = self.bounds(outcome.figures, chunk)
            bounds[chunk] = np.where(is_usable | (lengths == 0), new_bounds, np.inf)
            usable_rows = outcome.order[is_ranked & is_usable[:, None]]
            rows[self.span(chunk)][np.repeat(is_usable, lengths)] = usable_rows

        for_each_chunk(plan, self.queries, self._threads, False, work, _CHUNK_SCORES)
        return rows, bounds
