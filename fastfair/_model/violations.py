"""One query's bounds as the rules state them, in NumPy, and where a ranking breaks them."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from .._kernels.boundary import HIGH, LOW, LOWER, SCALE, UPPER, Array, Bounds, Types
from .._results import Violation
from .clauses import share_of
from .item_types import groups_of
from .rulebook import Rulebook

_BLOCK_CELLS = 2_000_000


@dataclass(frozen=True)
class Census:
    """How many candidates a query has, in all and in each group that it meets."""

    candidates: int
    groups: Array  # sorted
    sizes: Array

    @classmethod
    def of_rows(cls, types: Types, rows: Array) -> "Census":
        kinds, counts = np.unique(types.of_item[rows], return_counts=True)
        owner, groups = groups_of(types, kinds)
        groups, index = np.unique(groups, return_inverse=True)
        return cls(int(counts.sum()), groups, np.bincount(index, counts[owner]).astype(np.int64))

    def ruled_groups(self, bounds: Bounds) -> Array:
        """The groups whose bounds concern the query: those it meets, and those with floors."""
        return np.union1d(bounds.floored, self.groups)

    def size_of(self, groups: Array) -> Array:
        index = np.searchsorted(self.groups, groups)
        met = np.append(self.groups, -1)[index] == groups
        return np.append(self.sizes, 0)[index] * met


def stated_tables(bounds: Bounds, groups: Array, census: Census, end: int) -> tuple[Array, Array]:
    """The lower and upper bounds of some groups, each (groups, end).

    A list that ends early still answers to the caps beyond its end.
    """
    rows = bounds.row[groups]
    lower = bounds.tables[rows, LOWER, 1:].astype(np.int64)
    upper = bounds.tables[rows, UPPER, 1:].astype(np.int64)
    prefixes, sizes = np.arange(1, lower.shape[1] + 1), census.size_of(groups)
    for index in np.flatnonzero(bounds.share[rows, SCALE]):
        share = bounds.share[rows[index]].tolist()
        unit = Fraction(int(sizes[index]), max(census.candidates, 1) * share[SCALE])
        lower[index] = np.maximum(lower[index], share_of(prefixes, unit * share[LOW], False))
        upper[index] = np.minimum(upper[index], share_of(prefixes, unit * share[HIGH], True))
    if end:
        upper[:, end - 1] = upper[:, end - 1 :].min(axis=1)
    return lower[:, :end], upper[:, :end]


def prefix_counts(types: Types, order: Array, groups: Array) -> Array:
    """How many of each of the sorted groups every prefix holds, (groups, len(order))."""
    position, group = groups_of(types, types.of_item[order])
    wanted = np.isin(group, groups)
    placed = np.zeros((len(groups), len(order)), np.int32)
    placed[np.searchsorted(groups, group[wanted]), position[wanted]] = 1
    return placed.cumsum(axis=1, dtype=np.int32)


def _groups_in_play(types: Types, bounds: Bounds, items: Array, census: Census) -> Array:
    """The groups whose bounds these items could break: their own, and those with floors."""
    by_share = census.groups[bounds.share[bounds.row[census.groups], LOW] > 0]
    own = groups_of(types, types.of_item[items])[1]
    return np.unique(np.concatenate([bounds.floored, by_share, own]))


def _breaches(types: Types, bounds: Bounds, order: Array, census: Census) -> Iterator[Array]:
    """Blocks of rows (prefix, group, count, bound)."""
    groups = _groups_in_play(types, bounds, order, census)
    step = _BLOCK_CELLS // bounds.tables.shape[2] + 1
    for first in range(0, len(groups), step):
        block = groups[first : first + step]
        counts = prefix_counts(types, order, block)
        lower, upper = stated_tables(bounds, block, census, len(order))
        for table, broken in ((lower, counts < lower), (upper, counts > upper)):
            index, position = np.nonzero(broken)
            yield np.column_stack([position + 1, block[index], counts[broken], table[broken]])


def total_violation(types: Types, bounds: Bounds, order: Array, census: Census) -> int:
    blocks = _breaches(types, bounds, order, census)
    return sum(int(np.abs(block[:, 2] - block[:, 3]).sum()) for block in blocks)


def list_violations(
    rulebook: Rulebook, order: Array, census: Census, length: int | None = None
) -> tuple[Violation, ...]:
    """`length` is that of the list which the order was meant to fill, if it ends early."""
    blocks = _breaches(rulebook.types, rulebook.bounds(length or len(order)), order, census)
    found = sorted(breach for block in blocks for breach in block.tolist())
    return tuple(
        Violation(*rulebook.name(group), prefix, count, bound)
        for prefix, group, count, bound in found
    )
