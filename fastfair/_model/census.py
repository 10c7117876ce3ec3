"""What a query's bounds depend on besides the rules: its candidates, and its targets."""

import math
from dataclasses import dataclass, field

import numpy as np

from .._kernels.arrays import Int32s, Int64s, Integers
from .._kernels.boundary import HIGH, LOW, SCALE, TOPS, UNBOUNDED, Bounds, Types
from .item_types import groups_of
from .tables import bounded_by_share

NO_TARGETS = np.empty((0, 2), np.int64)


@dataclass(frozen=True)
class Census:
    """How many candidates a query has, in all and in each group that it meets; and its targets."""

    candidates: int
    groups: Integers  # sorted
    sizes: Int64s
    targets: Int64s = field(default_factory=lambda: NO_TARGETS)  # its row of `Batch.targets`

    @classmethod
    def of_rows(cls, types: Types, rows: Integers, targets: Int64s = NO_TARGETS) -> "Census":
        present, counts = np.unique(types.of_item[rows], return_counts=True)
        owner, groups = groups_of(types, present)
        groups, index = np.unique(groups, return_inverse=True)
        sizes = np.bincount(index, counts[owner]).astype(np.int64)
        return cls(int(counts.sum()), groups, sizes, targets)

    def ruled_groups(self, bounds: Bounds) -> Integers:
        """The groups whose bounds concern the query: those it meets, and those with floors."""
        return np.union1d(bounds.floored, self.groups)

    def size_of(self, groups: Integers) -> Int64s:
        """How many candidates each group has; 0 for one that the query does not meet."""
        index = np.searchsorted(self.groups, groups)
        is_met = np.append(self.groups, -1)[index] == groups
        return np.where(is_met, np.append(self.sizes, 0)[index], 0)

    def shares(self, bounds: Bounds, groups: Integers) -> Int64s:
        """Each group's share as a numerator and a denominator; 0 and 0 if no rule reads it."""
        shares = np.column_stack([self.size_of(groups), np.full(len(groups), self.candidates)])
        if len(bounds.target):
            column = bounds.target[groups]
            shares[column >= 0] = self.targets[column[column >= 0]]
        is_proportional = bounds.share[bounds.row[groups], SCALE] > 0
        return np.where(is_proportional[:, None], shares, 0)

    def share_bounds(
        self, bounds: Bounds, groups: Integers, prefixes: Integers
    ) -> tuple[Int32s, Int32s]:
        """The floors and the caps that proportional rules set, each (groups, prefixes), exactly."""
        shares = self.shares(bounds, groups)
        factors = bounds.share[bounds.row[groups]]
        largest = math.prod(int(part.max(initial=1)) for part in (shares, factors, prefixes))
        ruled = np.flatnonzero(shares[:, 1])
        shares = shares[ruled].astype(np.int64 if largest < 2**63 else object)
        numerators = shares[:, :1] * prefixes
        denominators = shares[:, 1:] * factors[ruled, SCALE, None]
        lower = np.zeros((len(groups), len(prefixes)), np.int32)
        upper = np.full_like(lower, UNBOUNDED)
        lower[ruled] = numerators * factors[ruled, LOW, None] // denominators
        rounded_up = -(numerators * -factors[ruled, HIGH, None] // denominators)
        upper[ruled] = np.minimum(rounded_up, UNBOUNDED)
        if factors.shape[1] > TOPS:
            is_free = ~bounded_by_share(factors, bounds.tables.shape[2] - 1)[:, prefixes]
            lower[is_free] = 0
            upper[is_free] = UNBOUNDED
        return lower, upper
