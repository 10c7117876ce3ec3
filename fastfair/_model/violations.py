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

_BLOCK_CELLS, _FEW_CELLS = 500_000, 10_000


def table_classes(bounds: Bounds, groups: Array, census: Census) -> tuple[Array, Array]:
    """Sort groups into those with equal bounds: each group's class, and a group of each class."""
    keys = np.column_stack([bounds.row[groups], census.shares(bounds, groups)])
    by_key = np.lexsort(keys.T)
    is_new = np.diff(keys[by_key], axis=0, prepend=-1).any(axis=1)
    class_of = np.empty(len(groups), np.int64)
    class_of[by_key] = is_new.cumsum() - 1
    return class_of, groups[by_key[is_new]]


def _tables(bounds: Bounds, groups: Array, census: Census, end: int) -> tuple[Array, Array]:
    rows = bounds.row[groups]
    lower, upper = bounds.tables[rows, LOWER, 1 : end + 1], bounds.tables[rows, UPPER, 1 : end + 1]
    if not bounds.by_share:
        return lower, upper
    least, most = census.share_bounds(bounds, groups, np.arange(1, end + 1))
    return np.maximum(lower, least), np.minimum(upper, most)


def distinct_tables(
    bounds: Bounds, groups: Array, census: Census, end: int
) -> tuple[Array, Array, Array]:
    """Each group's class, and the classes' floors and caps by a span's last position, to `end`."""
    class_of, examples = table_classes(bounds, groups, census)
    return class_of, *_tables(bounds, examples, census, end)


def stated_tables(bounds: Bounds, groups: Array, census: Census, end: int) -> tuple[Array, Array]:
    """The floors and the caps of some groups, each (groups, end), by a span's last position.

    A list that ends early still answers to the caps beyond its end.
    """
    length = bounds.tables.shape[2] - 1
    if len(groups) * length <= _FEW_CELLS:
        class_of, (lower, upper) = np.arange(len(groups)), _tables(bounds, groups, census, length)
    else:
        class_of, lower, upper = distinct_tables(bounds, groups, census, length)
    if 0 < end < length:
        upper[:, end - 1] = upper[:, end - 1 :].min(axis=1)
    return lower[class_of, :end], upper[class_of, :end]


def starts_of(bounds: Bounds, groups: Array, lasts: Array | int) -> Array:
    """How many positions lie before these groups' spans that end at `lasts`. They broadcast."""
    span = bounds.span[bounds.row[groups]]
    return span_starts(span[..., WINDOW], span[..., ORIGIN], lasts)


def _placements(types: Types, order: Array) -> tuple[Array, Array]:
    """The position and the group of each membership. -1 in `order` is in no group."""
    held = (order >= 0).nonzero()[0]
    index, group = groups_of(types, types.of_item[order[held]])
    return held[index], group


def _counts(bounds: Bounds, groups: Array, position: Array, group: Array, n: int) -> Array:
    """The counts of the sorted groups, from placements that are all of those groups."""
    totals = np.zeros((len(groups), n + 1), np.int32)
    totals[groups.searchsorted(group), position + 1] = 1
    totals.cumsum(axis=1, out=totals)
    if bounds.span[:, :LEVEL].any():
        starts = starts_of(bounds, groups[:, None], np.arange(n + 1))
        totals -= np.take_along_axis(totals, starts, axis=1)
    return totals[:, 1:]


def span_counts(types: Types, bounds: Bounds, order: Array, groups: Array) -> Array:
    """How many of each of the sorted groups its spans hold, (groups, len(order))."""
    position, group = _placements(types, order)
    wanted = np.isin(group, groups)
    return _counts(bounds, groups, position[wanted], group[wanted], len(order))


def _counts_and_bounds(
    types: Types, bounds: Bounds, order: Array, census: Census, end_floors: Array | None = None
) -> Iterator[tuple[Array, Array, Array, Array]]:
    """For blocks of the groups that an order could break: those, their counts, floors and caps."""
    position, group = _placements(types, order)
    by_share = census.groups[bounds.share[bounds.row[census.groups], LOW] > 0]
    groups = np.unique(np.concatenate([bounds.floored, by_share, group]))
    step = _BLOCK_CELLS // bounds.tables.shape[2] + 1
    for first in range(0, len(groups) if len(order) else 0, step):
        block = groups[first : first + step]
        own = (block[0] <= group) & (group <= block[-1])
        counts = _counts(bounds, block, position[own], group[own], len(order))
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
        is_whole = 0 < len(order) == self._length
        floors = None if is_whole else rulebook.rows.end_floors(self._length)
        if floors is not None and len(order) == 0:
            groups = np.flatnonzero(floors[rulebook.row])
            yield 0 * groups, groups, 0 * groups, floors[rulebook.row[groups]]
            return
        bounds = rulebook.bounds(self._length)
        blocks = _counts_and_bounds(rulebook.types, bounds, order, self._census, floors)
        for groups, counts, lower, upper in blocks:
            for table, broken in ((lower, counts < lower), (upper, counts > upper)):
                index, position = broken.nonzero()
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
        table = np.concatenate([np.empty((4, 0), np.int64), *blocks], axis=1)
        last, group, count, bound = table[:, np.lexsort(table[::-1])]
        rulebook, first = self._rulebook, np.ones_like(last)
        if rulebook.has_spans:
            first += starts_of(rulebook.bounds(self._length), group, last)
        names = {each: rulebook.name(each) for each in set(group.tolist())}
        of_prefix = partial(tuple.__new__, Violation)  # several times quicker than the class
        return tuple(
            of_prefix((*names[each], *rest))
            if start == 1
            else Violation(*names[each], *rest, first=start)
            for each, start, *rest in zip(
                *(column.tolist() for column in (group, first, last, count, bound)), strict=True
            )
        )
