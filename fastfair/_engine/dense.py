"""One query as the paper states it, in dense arrays, for the solvers outside the batch kernel."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._kernels.arrays import Floats, Int32s, Int64s, Integers
from .._kernels.boundary import (
    LEVEL,
    LOWER,
    UNBOUNDED,
    UPPER,
    WEIGHTED,
    Batch,
    Bounds,
    Members,
    Metric,
    Types,
)
from .._kernels.problem.values import fill_matrix
from .._limits import VALUE_CELLS
from .._model.census import Census
from .._model.item_types import groups_of, ranks_within
from .._model.queries import census_of, pins_of, query_arrays
from .._model.scores import is_candidate
from .._model.violations import span_counts, starts_of, stated_tables, total_violation


class Limits(NamedTuple):
    """The bounds that can bind, one entry each, on the free positions from `start` to `stop`."""

    side: Int64s  # LOWER or UPPER
    group: Int64s  # numbered from 0
    start: Int64s
    stop: Int64s
    bound: Integers  # less the pins
    level: Int64s  # the rank of its priority


@dataclass(frozen=True)
class DenseProblem:
    """The free positions, and the candidates for them by type, each type's best first."""

    rows: Int64s  # in the catalogue
    start: Int64s  # of each type's items
    members: Members  # by type
    scores: Floats  # (items, 1), or else the values themselves, (items, positions)
    weights: Floats  # by position
    groups: int
    limits: Limits
    pinned: Int64s  # by position of the whole list: a catalogue row, or -1
    pinned_value: float

    @property
    def type_of_item(self) -> Int64s:
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))

    @property
    def most_groups(self) -> int:
        """The paper's Δ."""
        return int(np.diff(self.members.start).max())

    @property
    def ceiling(self) -> float:
        """The value if every position had its best item."""
        return self.pinned_value + float(self.values.max(axis=0).sum())

    @cached_property
    def values(self) -> Floats:
        return self.scores * self.weights

    def prefix_caps(self) -> Int64s:
        """The caps as a table, (groups, positions), where all of them are on prefixes."""
        caps = np.full((self.groups, self.values.shape[1] + 1), UNBOUNDED)
        np.minimum.at(caps, (self.limits.group, self.limits.stop), self.limits.bound)
        return caps[:, 1:]

    def value_of(self, items: Int64s) -> float:
        return self.pinned_value + float(self.values[items, np.arange(len(items))].sum())

    def order_of(self, items: Int64s) -> Int64s:
        order = self.pinned.copy()
        order[order < 0] = self.rows[items]
        return order


class QueryView:
    """A query's first `end` positions, from which dense problems are drawn. It works on demand."""

    def __init__(self, batch: Batch, number: int, types: Types, bounds: Bounds, end: int) -> None:
        self.types = types
        self.bounds = bounds
        self.end = end
        self._batch = batch
        self._number = number
        self._pins = pins_of(batch, number, bounds.tables.shape[2] - 1)
        scores, self.rows = query_arrays(batch, number)
        is_live = (self.rows >= 0) & is_candidate(scores)
        self.scores = np.where(is_live, scores, -np.inf).astype(np.float64)
        self.pinned = np.full(end, -1)
        self.pinned[: len(self._pins)] = self._pins[:end]
        self.positions = int(np.count_nonzero(self.pinned < 0))

    @cached_property
    def census(self) -> Census:
        return census_of(self.types, self._batch, self._number)

    @cached_property
    def _by_score(self) -> Int64s:
        return np.argsort(-self.scores, kind="stable")

    @cached_property
    def place(self) -> Int32s:
        """Each candidate's place by score, counted from 1."""
        place = np.empty(len(self.scores), np.int32)
        place[self._by_score] = np.arange(1, len(place) + 1)
        return place

    @cached_property
    def free(self) -> Int64s:
        """The candidates that are not pinned, by falling score."""
        is_free = (self.scores > -np.inf) & ~np.isin(self.rows, self._pins)
        return self._by_score[is_free[self._by_score]]

    def types_of(self, candidates: Int64s) -> Int32s:
        return self.types.of_item[self.rows[candidates]]

    @property
    def type_count(self) -> int:
        return len(np.unique(self.types_of(self.free)))

    def violation(self, order: Integers) -> tuple[int, ...]:
        """The total of each priority, highest first."""
        return total_violation(self.types, self.bounds, order, self.census)

    def _limits(self) -> tuple[Integers, Limits]:
        """The groups whose bounds can bind, and those bounds."""
        bounds = self.bounds
        groups = self.census.ruled_groups(self.bounds)
        VALUE_CELLS.check(len(groups) * self.end)
        lower, upper = stated_tables(bounds, groups, self.census, self.end)
        pinned = span_counts(self.types, bounds, self.pinned, groups)
        most = np.minimum(np.arange(1, self.end + 1), self.census.size_of(groups)[:, None])
        floors = np.nonzero(lower > pinned)
        caps = np.nonzero(upper < most)
        index, position = np.concatenate([floors, caps], axis=1)
        side = np.repeat([LOWER, UPPER], [len(floors[0]), len(caps[0])])
        bound = np.concatenate([lower[floors], upper[caps]]) - pinned[index, position]
        free_before = np.append(0, np.cumsum(self.pinned < 0))
        binding, group = np.unique(index, return_inverse=True)
        limits = Limits(
            side=side,
            group=group,
            start=free_before[starts_of(bounds, groups[index], position + 1)],
            stop=free_before[position + 1],
            bound=bound,
            level=bounds.span[bounds.row[groups[index]], LEVEL],
        )
        return groups[binding], limits

    def _values(self, metric: Metric, indices: Int64s, first: int, positions: int) -> Floats:
        VALUE_CELLS.check(len(indices) * positions)
        values = np.empty((len(indices), positions))
        m = self.census.candidates
        fill_matrix(metric, self.scores, self.place, m, indices, first, values)
        return values

    def pinned_value(self, metric: Metric) -> float:
        scored = np.flatnonzero(np.isin(self.rows, self.pinned) & (self.scores > -np.inf))
        if metric.kind == WEIGHTED:
            by_row = np.argsort(self.pinned)
            positions = by_row[self.pinned.searchsorted(self.rows[scored], sorter=by_row)]
            with np.errstate(over="ignore"):
                return sum((self.scores[scored] * metric.weight[positions]).tolist())
        position_of = {row: position for position, row in enumerate(self.pinned.tolist())}
        return sum(
            self._values(metric, np.array([index]), position_of[self.rows[index]], 1).item()
            for index in scored.tolist()
        )

    @cached_property
    def best_of_types(self) -> Int64s:
        """All that a list can need under Monge values."""
        return self.shortlist(self.positions)

    def shortlist(self, per_type: int) -> Int64s:
        """The free candidates that are among the best `per_type` of their type."""
        return self.free[ranks_within(self.types_of(self.free)) < per_type]

    def instance(self, metric: Metric, shortlist: Int64s, by_type: bool) -> DenseProblem:
        """Without `by_type`, each item is a type of its own, as values that are not Monge need."""
        groups, limits = self._limits()
        types = self.types_of(shortlist)
        if by_type:
            shortlist = shortlist[np.argsort(types, kind="stable")]
            types, sizes = np.unique(types, return_counts=True)
            start = np.concatenate([[0], np.cumsum(sizes)])
        else:
            start = np.arange(len(types) + 1)
        scores, weights = self.as_product(metric, shortlist)
        VALUE_CELLS.check(len(scores) * len(weights))
        return DenseProblem(
            rows=self.rows[shortlist],
            start=start,
            members=self.members(types, groups),
            scores=scores,
            weights=weights,
            groups=len(groups),
            limits=limits,
            pinned=self.pinned,
            pinned_value=self.pinned_value(metric),
        )

    def members(self, types: Integers, groups: Integers) -> Members:
        """Which of these sorted groups each of these types is in. Both are numbered afresh."""
        owner, group = groups_of(self.types, types)
        binds = np.isin(group, groups)
        start = np.searchsorted(owner[binds], np.arange(len(types) + 1))
        return Members(start, np.searchsorted(groups, group[binds]))

    def as_product(self, metric: Metric, shortlist: Int64s) -> tuple[Floats, Floats]:
        """The free positions' values: a column of scores and its weights, or a matrix and ones."""
        free = np.flatnonzero(self.pinned < 0)
        if metric.kind == WEIGHTED:
            return self.scores[shortlist, None], metric.weight[free]
        first = int(free[0])
        values = self._values(metric, shortlist, first, self.end - first)
        if values.shape[1] > len(free):  # some later positions are pinned
            values = values.take(free - first, axis=1)
        return values, np.ones(len(free))
