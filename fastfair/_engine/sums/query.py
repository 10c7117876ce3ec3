"""One query under sums or a free length: its candidates, its pins and its clock."""

import copy
from functools import cached_property

import numpy as np

from ..._kernels.arrays import Floats, Int64s
from ..._kernels.runtime.jit import clock
from ..._model.census import Census
from ..._model.queries import census_of, one_query, pins_of, query_arrays
from ..._model.rulebook import Rulebook
from ..._model.scores import is_candidate
from ..job import Chunk


class SumQuery:
    """An *item* is an index into `rows`. Items run best first, and then come pins with no score.

    Attributes:
        batch: It alone.
        entries: By item with a score, where `batch` has that score.
        scored: How many items have a score. The others have 0 in `scores`.
        pins: By position in the longest list, the item that is held there, or -1.
        least, most: The lengths that its list may have.
    """

    def __init__(self, chunk: Chunk, number: int) -> None:
        self.plan = chunk.plan
        self.rulebook = chunk.plan.rulebook
        self.workspace = chunk.workspace
        self.batch = one_query(chunk.batch, number)
        self.deadline = clock() + chunk.seconds_left(number)

        scores, rows = query_arrays(self.batch, 0)
        live = np.flatnonzero((rows >= 0) & is_candidate(scores))
        self.entries = live[np.argsort(-scores[live], kind="stable")]
        self.scored = len(live)
        given = self.batch.pinned.ravel()
        unscored = given[(given >= 0) & ~np.isin(given, rows[live])]
        self.rows: Int64s = np.concatenate([rows[self.entries], unscored])
        self.scores: Floats = np.concatenate([scores[self.entries], np.zeros(len(unscored))])

        self.most = self.plan.longest(len(self.rows))
        pins = pins_of(self.batch, 0, self.most)
        self.pins = self.items_of(pins[: np.flatnonzero(pins >= 0).max(initial=-1) + 1])
        self.least = self.most
        if self.plan.least is not None:
            self.least = max(min(self.plan.least, self.most), len(self.pins))
        self.weights = self.plan.valuation.metric(self.most).weight[: self.most]

    @cached_property
    def census(self) -> Census:
        return census_of(self.rulebook.types, self.batch, 0)

    @cached_property
    def _by_row(self) -> Int64s:
        return np.argsort(self.rows)

    def items_of(self, rows: Int64s) -> Int64s:
        """The items that have these catalogue rows. -1 stays -1."""
        if len(rows) == 0:
            return rows
        places = np.searchsorted(self.rows, rows, sorter=self._by_row)
        return np.where(rows < 0, -1, self._by_row[places])

    def rows_of(self, items: Int64s) -> Int64s:
        return np.where(items < 0, -1, self.rows[items])

    @property
    def seconds_left(self) -> float:
        return max(self.deadline - clock(), 0.0)

    def with_share(self, share: float) -> "SumQuery":
        """The same query, with only a share of the time that is left."""
        query = copy.copy(self)
        query.deadline = clock() + share * self.seconds_left
        return query

    def under(self, rulebook: Rulebook) -> "SumQuery":
        """The same query on the same clock, under other rules."""
        query = copy.copy(self)
        query.rulebook = rulebook
        vars(query).pop("census", None)
        return query

    def worthless(self) -> "SumQuery":
        """The same query, where any list that keeps the rules is as good as another."""
        query = copy.copy(self)
        query.weights = np.zeros_like(self.weights)
        return query

    def terms(self, order: Int64s) -> Floats:
        """What each item of a list adds to its value."""
        return self.scores[order] * self.weights[: len(order)]
