"""What a query's bounds depend on besides the rules: its candidates, and its targets."""

import math
from dataclasses import dataclass, field

import numpy as np

from .._kernels.boundary import HIGH, LOW, SCALE, UNBOUNDED, Array, Bounds, Types
from .item_types import groups_of

_NO_TARGETS = np.empty((0, 2), np.int64)


@dataclass(frozen=True)
class Census:
    """How many candidates a query has, in all and in each group that it meets; and its targets."""

    candidates: int
    groups: Array  # sorted
    sizes: Array
    targets: Array = field(default_factory=lambda: _NO_TARGETS)  # its row of `Batch.targets`

    @classmethod
    def of_rows(cls, types: Types, rows: Array, targets: Array = _NO_TARGETS) -> "Census":
        present, counts = np.unique(types.of_item[rows], return_counts=True)
        owner, groups = groups_of(types, present)
        groups, index = np.unique(groups, return_inverse=True)
        sizes = np.bincount(index, counts[owner]).astype(np.int64)
        return cls(int(counts.sum()), groups, sizes, targets)

    def ruled_groups(self, bounds: Bounds) -> Array:
        """The groups whose bounds concern the query: those it meets, and those with floors."""
        return np.union1d(bounds.floored, self.groups)

    def size_of(self, groups: Array) -> Array:
        index = np.searchsorted(self.groups, groups)
        met = np.append(self.groups, -1)[index] == groups
        return np.append(self.sizes, 0)[index] * met

    def shares(self, bounds: Bounds, groups: Array) -> Array:
        """What proportional rules go by: numerators and denominators, the latter 0 for no share."""
        shares = np.column_stack([self.size_of(groups), np.full(len(groups), self.candidates)])
        if len(bounds.target):
            column = bounds.target[groups]
            shares[column >= 0] = self.targets[column[column >= 0]]
        return shares * (bounds.share[bounds.row[groups], SCALE] > 0)[:, None]

    def share_bounds(self, bounds: Bounds, groups: Array, prefixes: Array) -> tuple[Array, Array]:
        """The floors and the caps that proportional rules set, each (groups, prefixes), exactly."""
        shares = self.shares(bounds, groups)
        factors = bounds.share[bounds.row[groups]]
        largest = math.prod(int(part.max(initial=1)) for part in (shares, factors, prefixes))
        own = np.flatnonzero(shares[:, 1])
        shares = shares[own].astype(np.int64 if largest < 2**63 else object)
        size = shares[:, :1] * prefixes
        whole = shares[:, 1:] * factors[own, SCALE, None]
        lower = np.zeros((len(groups), len(prefixes)), np.int32)
        upper = np.full_like(lower, UNBOUNDED)
        lower[own] = size * factors[own, LOW, None] // whole
        upper[own] = np.minimum(-(size * -factors[own, HIGH, None] // whole), UNBOUNDED)
        return lower, upper
