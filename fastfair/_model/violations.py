"""One query's bounds as the rules state them, in NumPy, and where a ranking breaks them."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from .._kernels.boundary import (
    LEVEL,
    LOW,
    LOWER,
    ORIGIN,
    UPPER,
    WINDOW,
    Array,
    Bounds,
    Types,
)
from .._results import Violation
from .census import Census
from .clauses import span_starts
from .item_types import groups_of
from .rulebook import Rulebook

_BLOCK_CELLS = 500_000


def table_classes(bounds: Bounds, groups: Array, census: Census) -> tuple[Array, Array]:
    """Sort groups into those with equal bounds: each group's class, and a group of each class."""
    keys = np.column_stack([bounds.row[groups], census.shares(bounds, groups)])
    by_key = np.lexsort(keys.T)
    is_new = np.diff(keys[by_key], axis=0, prepend=-1).any(axis=1)
    class_of = np.empty(len(groups), np.int64)
    class_of[by_key] = is_new.cumsum() - 1
    return class_of, groups[by_key[is_new]]


def distinct_tables(
    bounds: Bounds, groups: Array, census: Census, end: int
) -> tuple[Array, Array, Array]:
    """Each group's class, and the classes' floors and caps by a span's last position, to `end`."""
    class_of, examples = table_classes(bounds, groups, census)
    lower, upper = census.share_bounds(bounds, examples, np.arange(1, end + 1))
    np.maximum(lower, bounds.tables[bounds.row[examples], LOWER, 1 : end + 1], out=lower)
    np.minimum(upper, bounds.tables[bounds.row[examples], UPPER, 1 : end + 1], out=upper)
    return class_of, lower, upper


def stated_tables(bounds: Bounds, groups: Array, census: Census, end: int) -> tuple[Array, Array]:
    """The floors and the caps of some groups, each (groups, end), by a span's last position.

    A list that ends early still answers to the caps beyond its end.
    """
    class_of, lower, upper = distinct_tables(bounds, groups, census, bounds.tables.shape[2] - 1)
    if end:
        upper[:, end - 1] = upper[:, end - 1 :].min(axis=1)
    return lower[class_of, :end], upper[class_of, :end]


def starts_of(bounds: Bounds, groups: Array, lasts: Array | int) -> Array:
    """How many positions lie before these groups' spans that end at `lasts`. They broadcast."""
    span = bounds.span[bounds.row[groups]]
    return span_starts(span[..., WINDOW], span[..., ORIGIN], lasts)


def span_totals(bounds: Bounds, groups: Array, marks: Array) -> Array:
    """Sum marks by position, (groups, n), over each group's span that ends at each position."""
    totals = np.zeros((len(groups), marks.shape[1] + 1), np.int32)
    marks.cumsum(axis=1, dtype=np.int32, out=totals[:, 1:])
    moved = np.flatnonzero(bounds.span[bounds.row[groups]][:, [WINDOW, ORIGIN]].any(axis=1))
    starts = starts_of(bounds, groups[moved, None], np.arange(totals.shape[1]))
    totals[moved] -= np.take_along_axis(totals[moved], starts, axis=1)
    return totals[:, 1:]


def _placements(types: Types, order: Array) -> tuple[Array, Array]:
    """The position and the group of each membership, by group. -1 in `order` is in no group."""
    held = np.flatnonzero(order >= 0)
    index, group = groups_of(types, types.of_item[order[held]])
    by_group = np.argsort(group, kind="stable")
    return held[index[by_group]], group[by_group]


def _marks(position: Array, group: Array, groups: Array, n: int) -> Array:
    marks, wanted = np.zeros((len(groups), n), np.int8), np.isin(group, groups)
    marks[np.searchsorted(groups, group[wanted]), position[wanted]] = 1
    return marks


def span_counts(types: Types, bounds: Bounds, order: Array, groups: Array) -> Array:
    """How many of each of the sorted groups its spans hold, (groups, len(order))."""
    return span_totals(bounds, groups, _marks(*_placements(types, order), groups, len(order)))


def _counts_and_bounds(
    types: Types, bounds: Bounds, order: Array, census: Census, end_floors: Array | None = None
) -> Iterator[tuple[Array, Array, Array, Array]]:
    """For blocks of the groups that an order could break: those, their counts, floors and caps."""
    position, group = _placements(types, order)
    ruled = census.ruled_groups(bounds)
    by_share = ruled[bounds.share[bounds.row[ruled], LOW] > 0]
    groups = np.unique(np.concatenate([bounds.floored, by_share, group]))
    step = _BLOCK_CELLS // bounds.tables.shape[2] + 1
    for first in range(0, len(groups) if len(order) else 0, step):
        block = groups[first : first + step]
        own = slice(*np.searchsorted(group, [block[0], block[-1] + 1]))
        counts = span_totals(bounds, block, _marks(position[own], group[own], block, len(order)))
        lower, upper = stated_tables(bounds, block, census, len(order))
        if end_floors is not None:
            lower[:, -1] = np.maximum(lower[:, -1], end_floors[bounds.row[block]])
        yield block, counts, lower, upper


def _misses(counts: Array, lower: Array, upper: Array) -> Array:
    return np.maximum(lower - counts, 0).astype(np.int64) + np.maximum(counts - upper, 0)


def total_violation(types: Types, bounds: Bounds, order: Array, census: Census) -> tuple[int, ...]:
    """The shortfalls and excesses of each priority, highest first."""
    totals = np.zeros(bounds.span[:, LEVEL].max() + 1, np.int64)
    for groups, *tables in _counts_and_bounds(types, bounds, order, census):
        np.add.at(totals, bounds.span[bounds.row[groups], LEVEL], _misses(*tables).sum(axis=1))
    return tuple(totals[::-1].tolist())


class Breaches:
    """The bounds that an order breaks, worked out as far as they are asked for.

    Args:
        length: That of the list which the order was meant to fill, if it ends early.
    """

    def __init__(
        self, rulebook: Rulebook, order: Array, census: Census, length: int | None = None
    ) -> None:
        self._rulebook, self._order, self._census = rulebook, order.copy(), census
        self._length = length or len(order)

    def _blocks(self) -> Iterator[tuple[Array, ...]]:
        """Some breaches at a time: their last positions, groups, counts and bounds."""
        rulebook, order = self._rulebook, self._order
        floors = rulebook.rows.end_floors(self._length)
        if len(order) == 0:
            groups = np.flatnonzero(floors[rulebook.row])
            yield 0 * groups, groups, 0 * groups, floors[rulebook.row[groups]]
            return
        bounds = rulebook.bounds(self._length)
        blocks = _counts_and_bounds(rulebook.types, bounds, order, self._census, floors)
        for groups, counts, lower, upper in blocks:
            for table, broken in ((lower, counts < lower), (upper, counts > upper)):
                index, position = np.nonzero(broken)
                yield position + 1, groups[index], counts[broken], table[broken]

    @cached_property
    def _tally(self) -> tuple[Array, int]:
        """How many breaches end at each position, and their total size."""
        by_last, total = np.zeros(len(self._order) + 1, np.int64), 0
        for last, _, count, bound in self._blocks():
            by_last += np.bincount(last, minlength=len(by_last))
            total += int(np.abs(count - bound).sum(dtype=np.int64))
        return by_last, total

    @property
    def count(self) -> int:
        return int(self._tally[0].sum())

    @property
    def total(self) -> int:
        """The shortfalls and excesses, summed."""
        return self._tally[1]

    @property
    def prefixes(self) -> int:
        """How many positions end a span that breaks its bound."""
        return int(np.count_nonzero(self._tally[0]))

    def head(self, most: int) -> tuple[Violation, ...]:
        """The first few of `listed`."""
        return self._up_to(int(np.searchsorted(self._tally[0].cumsum(), most)))[:most]

    def listed(self) -> tuple[Violation, ...]:
        """All of them, by last position and then by group."""
        return self._up_to(len(self._order))

    def _up_to(self, end: int) -> tuple[Violation, ...]:
        blocks = [np.array(block)[:, block[0] <= end] for block in self._blocks()]
        table = np.hstack([np.empty((4, 0), np.int64), *blocks])
        last, group, count, bound = table[:, np.lexsort(table[::-1])]
        span = self._rulebook.span[self._rulebook.row[group]]
        first = span_starts(span[:, WINDOW], span[:, ORIGIN], last) + 1
        names = {each: self._rulebook.name(each) for each in np.unique(group).tolist()}
        of_prefix = partial(tuple.__new__, Violation)  # several times quicker than the class
        return tuple(
            of_prefix((*names[each], *rest))
            if start == 1
            else Violation(*names[each], *rest, first=start)
            for each, start, *rest in zip(
                *(column.tolist() for column in (group, first, last, count, bound)), strict=True
            )
        )


def list_violations(
    rulebook: Rulebook, order: Array, census: Census, length: int | None = None
) -> tuple[Violation, ...]:
    return Breaches(rulebook, order, census, length).listed()
