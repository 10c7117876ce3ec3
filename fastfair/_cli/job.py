"""The files and rules of a command, as what the library takes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from .. import _files as files
from .._engine.run import FlatRankings
from .._exposure.rule import exposure_rules
from .._frames.request import FrameRequest
from .._frames.rows import QueryRows, rank_rows
from .._kernels.boundary import Array
from .._model.catalogue import Catalogue, source_columns
from .._model.factors import positions_within
from .._model.numbers import read_lengths
from .._model.rules import Rule, summed_by
from .._model.sum_rules import caps_the_list
from .keeping import Keeping
from .rule_syntax import TypedRule
from .ties import TieBreak

_BLOCK_ROWS = 1 << 16  # a block of this many scores stays in the cache


@dataclass(frozen=True)
class CommandJob:
    """Higher scores are better. Without --score they are lots, or minus the rank.

    Of two rows with one score, the earlier in `table` goes first.
    """

    table: files.Table
    rules: dict[Rule, TypedRule]
    catalogue: Catalogue
    scores: Array
    scores_are_days: bool
    queries: QueryRows
    request: FrameRequest
    lottery: int | None
    digest: str | None  # of the rows that lots were drawn for
    tie_break: TieBreak | None
    keeping: Keeping | None
    dropped: int  # how many rows of the file are not in `table`

    def rank(
        self, request: FrameRequest, scores: Array | None = None, queries: QueryRows | None = None
    ) -> FlatRankings:
        """By default, by the job's own scores, and for all its queries."""
        scores = self.scores if scores is None else scores
        queries = self.queries if queries is None else queries
        if self.keeping is not None:
            return self.keeping.rank(scores, queries, request)
        return rank_rows(self.catalogue, scores, queries, request)

    @property
    def keys(self) -> list[str]:
        return self.request.keys

    @property
    def score_column(self) -> str | None:
        return None if self.request.score is None else str(self.request.score)

    @property
    def is_drawn(self) -> bool:
        """Whether the scores are lots."""
        return self.lottery is not None and self.score_column is None

    @property
    def is_deferring(self) -> bool:
        return self.request.options.get("on_infeasible") == "defer"

    @property
    def n(self) -> int:
        return min(self.request.most or len(self.scores), len(self.scores))

    @property
    def least(self) -> int | None:
        """The least length of a list, if the length is free."""
        if self.request.n is None and caps_the_list(self.rules):
            return 0
        return read_lengths(self.request.n)[0]

    @property
    def has_priorities(self) -> bool:
        return any(rule.priority for rule in self.rules)

    @property
    def has_exposure_rules(self) -> bool:
        return bool(exposure_rules(self.rules))

    @property
    def label_columns(self) -> list[str]:
        return list(map(str, source_columns(self.catalogue.columns, ())))

    @property
    def ruled_columns(self) -> list[str]:
        """Those of labels, and those that are summed."""
        return list(dict.fromkeys([*self.label_columns, *map(str, summed_by(self.rules))]))

    @cached_property
    def query_of(self) -> Array:
        return self.queries.numbers()

    @cached_property
    def _scores_by_query(self) -> Array:
        return self.queries.by_query(self.scores)

    def rows_from(self, lowest: Array) -> pl.DataFrame:
        """The row, query and score of each candidate that scores at least its query's `lowest`."""
        offsets = self.queries.offsets
        order = self.queries.order
        scores = self._scores_by_query
        lowest = np.maximum(lowest, np.finfo(scores.dtype).min).astype(scores.dtype)
        is_found = np.empty(len(scores), bool)
        sizes = np.diff(offsets)
        step = max(len(sizes) * _BLOCK_ROWS // len(scores), 1)
        for first in range(0, len(sizes), step):
            bars = lowest[first : first + step].repeat(sizes[first : first + step])
            block = slice(offsets[first], offsets[first] + len(bars))
            is_found[block] = scores[block] >= bars
        found = np.flatnonzero(is_found)
        query = np.arange(len(lowest)).repeat(np.diff(found.searchsorted(offsets)))
        rows = found if order is None else order[found]
        return pl.DataFrame({"row": rows, "query": query, "score": scores[found] + 0.0})

    def best_rows(self, lengths: Array) -> tuple[Array, Array]:
        """Up to this many of each query's rows by falling score, end to end; and how many.

        No row below the least of any k is in the top k, so few need sorting. Three choices of k
        rows serve: the best of each of k blocks, and for a sorted file the first and last k.
        """
        offsets = self.queries.offsets
        scores = self._scores_by_query
        k = lengths.clip(min=1)
        step = positions_within(k)
        firsts = offsets[:-1].repeat(k)
        lasts = offsets[1:].repeat(k)
        peaks = np.maximum.reduceat(scores, firsts + step * (lasts - firsts) // k.repeat(k))
        choices = [peaks, scores[firsts + step], scores[lasts - 1 - step]]
        least_of_choice = np.minimum.reduceat(choices, k.cumsum() - k, axis=1)
        rows = self.rows_from(least_of_choice.max(axis=0))
        rows = rows.sort("query", -pl.col("score") + 0.0, "row")
        counts = np.bincount(rows["query"], minlength=len(k))
        is_kept = positions_within(counts) < lengths.repeat(counts)
        return rows["row"].to_numpy()[is_kept], np.minimum(counts, lengths)

    def place_by_score(self, row: int) -> int:
        """From 0, in its query."""
        rivals = self.queries.of(self.query_of[row])
        scores = self.scores[rivals]
        score = self.scores[row]
        wins_the_tie = (scores == score) & (rivals < row)
        return int(((scores > score) | wins_the_tie).sum())
