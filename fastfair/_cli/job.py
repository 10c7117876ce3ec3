"""The files and rules of a command, as what the library takes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from .. import _files as files
from .._engine.run import FlatRankings, positions_within
from .._exposure.rule import exposure_rules
from .._frames.request import Request
from .._frames.rows import QueryRows, rank_rows
from .._kernels.boundary import Array
from .._model.catalogue import Catalogue, source_columns
from .._model.rules import Rule
from .rule_syntax import TypedRule
from .spelling import errors_as_flags


def query_numbers(queries: QueryRows) -> Array:
    """Each row's query."""
    numbers = np.empty(len(queries.rows), np.int64)
    numbers[queries.rows] = np.repeat(np.arange(len(queries)), np.diff(queries.offsets))
    return numbers


@dataclass(frozen=True)
class Job:
    """Scores are turned so that higher is better; without --score they are minus the rank.

    Of two rows with one score, the earlier in `table` goes first.
    """

    table: files.Table
    rules: dict[Rule, TypedRule]
    catalogue: Catalogue
    scores: Array
    scores_are_days: bool
    queries: QueryRows
    request: Request
    lottery: int | None

    def rank(self, request: Request) -> FlatRankings:
        with errors_as_flags(self.rules):
            return rank_rows(self.catalogue, self.scores, self.queries, request)

    @property
    def keys(self) -> list[str]:
        return self.request.keys

    @property
    def score_column(self) -> str | None:
        return None if self.request.score is None else str(self.request.score)

    @property
    def n(self) -> int:
        return min(self.request.n or len(self.scores), len(self.scores))

    @property
    def has_priorities(self) -> bool:
        return any(rule.priority for rule in self.rules)

    @property
    def has_exposure_rules(self) -> bool:
        return bool(exposure_rules(self.rules))

    @property
    def label_columns(self) -> list[str]:
        return list(map(str, source_columns(self.catalogue.columns, ())))

    @cached_property
    def query_of(self) -> Array:
        return query_numbers(self.queries)

    @cached_property
    def plain_order(self) -> Array:
        """The rows by query, then by falling score, so that `queries.offsets` divides them too."""
        rows = pl.DataFrame({"query": self.query_of, "score": -self.scores + 0.0}).with_row_index()
        return rows.sort("query", "score", "index")["index"].to_numpy().astype(np.int64)

    @cached_property
    def plain_place(self) -> Array:
        """Each row's position in its query by score alone, from 0."""
        places = np.empty(len(self.scores), np.int64)
        places[self.plain_order] = positions_within(np.diff(self.queries.offsets))
        return places
