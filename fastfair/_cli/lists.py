"""A job's lists, beside those that the scores alone would give."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._engine.run import FlatRankings
from .._kernels.boundary import Array
from .._model.factors import positions_within
from .job import CommandJob


@dataclass(frozen=True)
class Lists:
    """One for each query, end to end. `ranked` is None for lists that are only audited."""

    job: CommandJob
    rows: Array
    lengths: Array
    ranked: FlatRankings | None = None

    @cached_property
    def plain(self) -> "Lists":
        """As long as these, by score alone."""
        return Lists(self.job, *self.job.best_rows(self.lengths))

    @cached_property
    def place(self) -> Array:
        """Each row's position from 0, or -1."""
        place = np.full(len(self.job.scores), -1, np.int32)
        place[self.rows] = positions_within(self.lengths)
        return place

    @cached_property
    def _ends(self) -> Array:
        return np.cumsum(self.lengths)

    def order(self, number: int) -> Array:
        return self.rows[self._ends[number] - self.lengths[number] : self._ends[number]]

    @cached_property
    def entered(self) -> Array:
        """The rows that the scores alone would leave out."""
        return self.rows[self.plain.place[self.rows] < 0]

    @cached_property
    def left(self) -> Array:
        return self.plain.rows[self.place[self.plain.rows] < 0]

    @cached_property
    def moved(self) -> Array:
        """The rows that are listed either way, in another place."""
        before = self.plain.place[self.rows]
        return self.rows[(before >= 0) & (before != self.place[self.rows])]

    @property
    def is_changed(self) -> bool:
        return not np.array_equal(self.rows, self.plain.rows)

    def tally(self, attribute: object) -> tuple[Array, Array]:
        """By label, how many rows are listed, and their mean rank."""
        column = self.job.catalogue.columns[attribute]
        if column.items is None:
            codes = column.codes[self.rows]
            places = positions_within(self.lengths)
        else:
            codes = column.codes
            places = self.place[column.items]
        is_listed = (codes >= 0) & (places >= 0)
        labels = len(column.labels)
        counts = np.bincount(codes[is_listed], minlength=labels)
        ranks = np.bincount(codes[is_listed], places[is_listed] + 1, labels)
        return counts, ranks / np.maximum(counts, 1)
