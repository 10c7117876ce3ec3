"""One query as the paper states it, in dense arrays, for the solvers outside the batch kernel."""

from dataclasses import dataclass

import numpy as np

from .._kernels.boundary import Array, Batch, Bounds, Members, Metric, Types
from .._kernels.problem.values import fill_matrix
from .._limits import VALUE_CELLS
from .._model.item_types import groups_of, ranks_within
from .._model.queries import candidate_rows, query_arrays
from .._model.violations import Census, prefix_counts, stated_tables, total_violation


@dataclass(frozen=True)
class DenseProblem:
    """The positions past the pins, and the candidates for them by type, each type's best first."""

    rows: Array  # in the catalogue
    place: Array  # by score
    start: Array  # of each type's items
    members: Members  # by type
    values: Array  # (items, positions)
    lower: Array  # (groups, positions), less the pins
    upper: Array
    pinned: Array
    pinned_value: float

    @property
    def kinds(self) -> Array:
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))

    @property
    def most_groups(self) -> int:
        """The paper's Δ."""
        return int(np.diff(self.members.start).max())

    def value_of(self, items: Array) -> float:
        return self.pinned_value + float(self.values[items, np.arange(len(items))].sum())

    def order_of(self, items: Array) -> Array:
        return np.concatenate([self.pinned, self.rows[items]])


class QueryView:
    """A query's candidates by falling score, from which instances are drawn."""

    def __init__(self, batch: Batch, number: int, types: Types, bounds: Bounds, end: int) -> None:
        self.types, self.bounds, self.end = types, bounds, end
        scores, self._rows = query_arrays(batch, number)
        self._scores = np.where(self._rows >= 0, scores, -np.inf).astype(np.float64)
        self._pins = batch.pinned[:, :end]
        self.census = Census.of_rows(types, candidate_rows(batch, number))
        by_score = np.argsort(-self._scores, kind="stable")
        self._place = (np.argsort(by_score) + 1).astype(np.int32)
        free = (self._scores[by_score] > -np.inf) & ~np.isin(by_score, batch.pinned[1])
        self.free = by_score[free]
        self.positions = end - self._pins.shape[1]

    @property
    def type_count(self) -> int:
        return len(np.unique(self.types.of_item[self._rows[self.free]]))

    def violation(self, order: Array) -> int:
        return total_violation(self.types, self.bounds, order, self.census)

    def _binding_tables(self) -> tuple[Array, Array, Array]:
        """The groups whose bounds can bind, and those bounds on the free positions."""
        groups = self.census.ruled_groups(self.bounds)
        VALUE_CELLS.check(len(groups) * self.end)
        lower, upper = stated_tables(self.bounds, groups, self.census, self.end)
        most = np.minimum(np.arange(1, self.end + 1), self.census.size_of(groups)[:, None])
        binds = ((lower > 0) | (upper < most)).any(axis=1)
        groups, first = groups[binds], self._pins.shape[1]
        pinned = prefix_counts(self.types, self._pins[0], groups)[:, -1:].sum(axis=1)[:, None]
        return groups, lower[binds, first:] - pinned, upper[binds, first:] - pinned

    def _values(self, metric: Metric, indices: Array, first: int, positions: int) -> Array:
        VALUE_CELLS.check(len(indices) * positions)
        values = np.empty((len(indices), positions))
        m = self.census.candidates
        fill_matrix(metric, self._scores, self._place, m, indices, first, values)
        return values

    def shortlist(self, per_type: int | None) -> Array:
        """The free candidates that are among the best `per_type` of their type."""
        if per_type is None:
            return self.free
        return self.free[ranks_within(self.types.of_item[self._rows[self.free]]) < per_type]

    def instance(self, metric: Metric, shortlist: Array, by_type: bool) -> DenseProblem:
        """Without `by_type`, each item is a type of its own, as values that are not Monge need."""
        groups, lower, upper = self._binding_tables()
        kinds = self.types.of_item[self._rows[shortlist]]
        start = np.arange(len(kinds) + 1)
        if by_type:
            shortlist = shortlist[np.argsort(kinds, kind="stable")]
            kinds, sizes = np.unique(kinds, return_counts=True)
            start = np.concatenate([[0], np.cumsum(sizes)])
        owner, group = groups_of(self.types, kinds)
        binds = np.isin(group, groups)
        members = Members(
            np.searchsorted(owner[binds], np.arange(len(kinds) + 1)),
            np.searchsorted(groups, group[binds]),
        )
        pinned, pinned_at = self._pins
        pinned_value = sum(
            self._values(metric, np.array([index]), position, 1).item()
            for position, index in enumerate(pinned_at.tolist())
            if index >= 0
        )
        values = self._values(metric, shortlist, len(pinned), self.positions)
        rows, place = self._rows[shortlist], self._place[shortlist]
        return DenseProblem(rows, place, start, members, values, lower, upper, pinned, pinned_value)
