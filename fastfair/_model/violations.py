"""The definition of what it means for a ranking to keep its rules on counts.

Each group has a floor and a cap on the span that ends at each position: `tables_of`. A ranking
keeps the rules if every such span holds at least the floor and at most the cap. A bound that does
not hold is a breach, whose size is the shortfall or the excess. Results and audits report these,
and with them those of the rules on sums, which `sums.py` defines.

For speed, the kernels check the same in `verify.py`, `local_search/violation.py` and
`exposure/lists.py`. `tests/model/test_one_definition.py` holds all three to this file.
"""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from .._kernels.arrays import Int32s, Int64s, Integers
from .._kernels.boundary import LEVEL, LOW, LOWER, ORIGIN, UNBOUNDED, UPPER, WINDOW, Bounds, Types
from .._results import Violation
from .._wording import joined
from .census import Census
from .clauses import span_starts
from .item_types import groups_of
from .rulebook import Rulebook
from .sums import BoundSum

_BLOCK_CELLS = 500_000
_FEW_CELLS = 10_000
_FAN = 16  # positions under a node of the tree of minima


def table_classes(bounds: Bounds, groups: Integers, census: Census) -> tuple[Int64s, Integers]:
    """Sort groups into those with equal bounds: each group's class, and a group of each class."""
    keys = np.column_stack([bounds.row[groups], census.shares(bounds, groups)])
    by_key = np.lexsort(keys.T)
    is_new = np.diff(keys[by_key], axis=0, prepend=-1).any(axis=1)
    class_of = np.empty(len(groups), np.int64)
    class_of[by_key] = is_new.cumsum() - 1
    return class_of, groups[by_key[is_new]]


def tables_of(bounds: Bounds, groups: Integers, census: Census, end: int) -> tuple[Int32s, Int32s]:
    """These groups' floors and caps by a span's last position, up to `end`."""
    rows = bounds.row[groups]
    lower = bounds.tables[rows, LOWER, 1 : end + 1]
    upper = bounds.tables[rows, UPPER, 1 : end + 1]
    if not bounds.by_share:
        return lower, upper
    least, most = census.share_bounds(bounds, groups, np.arange(1, end + 1))
    return np.maximum(lower, least), np.minimum(upper, most)


def _ending_at(end: int, bounds: Bounds, groups: Integers, census: Census) -> tuple[Int32s, Int32s]:
    """A list that ends early still answers to the caps beyond its end."""
    lower, upper = tables_of(bounds, groups, census, bounds.tables.shape[2] - 1)
    if 0 < end < upper.shape[1]:
        upper[:, end - 1] = upper[:, end - 1 :].min(axis=1)
    return lower[:, :end], upper[:, :end]


def _classes(bounds: Bounds, groups: Integers, census: Census) -> tuple[Int64s, Integers]:
    """As `table_classes`, but a few short tables are quicker built than sorted."""
    is_few = len(groups) * bounds.tables.shape[2] <= _FEW_CELLS
    return (np.arange(len(groups)), groups) if is_few else table_classes(bounds, groups, census)


def stated_tables(
    bounds: Bounds, groups: Integers, census: Census, end: int
) -> tuple[Int32s, Int32s]:
    """The floors and the caps of some groups, each (groups, end), by a span's last position."""
    class_of, examples = _classes(bounds, groups, census)
    lower, upper = _ending_at(end, bounds, examples, census)
    return lower[class_of], upper[class_of]


def starts_of(bounds: Bounds, groups: Integers, lasts: Integers | int) -> Integers:
    """How many positions lie before these groups' spans that end at `lasts`. They broadcast."""
    span = bounds.span[bounds.row[groups]]
    return span_starts(span[..., WINDOW], span[..., ORIGIN], lasts)


def _placements(types: Types, order: Integers) -> tuple[Integers, Integers]:
    """The position and the group of each membership. -1 in `order` is in no group."""
    held = (order >= 0).nonzero()[0]
    index, group = groups_of(types, types.of_item[order[held]])
    return held[index], group


def _within_spans(bounds: Bounds, position: Integers, group: Integers) -> tuple[Integers, Integers]:
    """The memberships that some bound counts. With a rule on each page, those are very few."""
    length = bounds.tables.shape[2] - 1
    origin = bounds.span[:, ORIGIN]
    is_bounded = (bounds.tables[:, LOWER] > 0) | (bounds.tables[:, UPPER] < UNBOUNDED)
    last = np.where(origin > 0, length - is_bounded[:, ::-1].argmax(axis=1), length)
    row = bounds.row[group]
    counted = np.flatnonzero((origin[row] <= position) & (position < last[row]))
    return position[counted], group[counted]


def span_counts(types: Types, bounds: Bounds, order: Integers, groups: Integers) -> Int32s:
    """How many of each of the sorted groups its spans hold, (groups, len(order))."""
    _, start, stop, count = _runs(bounds, groups, *_placements(types, order), len(order))
    return count.astype(np.int32).repeat(stop - start).reshape(len(groups), len(order))


def _runs(bounds: Bounds, groups: Integers, position: Integers, group: Integers, n: int) -> Int64s:
    """The runs of positions over which the count in a group's span stays the same.

    A count changes only where an item enters the span or leaves it, so the runs are few. The
    result has four rows: each run's index in the sorted `groups`, its start, stop and count.
    """
    index = groups.searchsorted(group)
    span = bounds.span[bounds.row[group]]
    is_counted = (np.append(groups, -1)[index] == group) & (position >= span[:, ORIGIN])
    leaves_at = np.where(span[:, WINDOW], np.minimum(position + span[:, WINDOW], n), n)

    # An event is index * (n + 1) + position, so that one sort orders them by group and position.
    base = index[is_counted] * (n + 1)
    entries = base + position[is_counted]
    exits = base + leaves_at[is_counted]
    list_starts = np.arange(len(groups)) * (n + 1)
    events = np.concatenate([entries, exits, list_starts, list_starts + n])
    changes = np.repeat([1, -1, 0], [len(entries), len(exits), 2 * len(groups)])

    by_place = events.argsort()
    count = changes[by_place].cumsum()
    index, place = np.divmod(events[by_place], n + 1)
    runs = np.array([index[:-1], place[:-1], place[1:], count[:-1]])
    return runs[:, place[:-1] < place[1:]]


def _cells_below(
    table: Integers, row: Integers, start: Integers, stop: Integers, limit: Integers
) -> Iterator[tuple[Integers, Integers]]:
    """Some at a time, each i and k with start[i] <= k < stop[i] and table[row[i], k] < limit[i].

    It descends a tree of minima, so it takes O(log n) for each i and for each cell found.
    """
    tree: list[Integers] = []
    while not tree or table.shape[1] > 1:
        padded = np.full((len(table), -(-table.shape[1] // _FAN) * _FAN), UNBOUNDED, table.dtype)
        padded[:, : table.shape[1]] = table
        tree.append(padded.reshape(len(table), -1, _FAN))
        table = tree[-1].min(axis=2)

    def descend(
        level: int, indices: Integers, nodes: Integers
    ) -> Iterator[tuple[Integers, Integers]]:
        step = _BLOCK_CELLS // _FAN
        for first in range(0, len(nodes), step):
            index = indices[first : first + step]
            node = nodes[first : first + step]
            under, child = (tree[level][row[index], node] < limit[index, None]).nonzero()
            index = index[under]
            node = node[under] * _FAN + child
            width = _FAN**level
            met = (node * width < stop[index]) & ((node + 1) * width > start[index])
            if level:
                yield from descend(level - 1, index[met], node[met])
            else:
                yield index[met], node[met]

    return descend(len(tree) - 1, np.arange(len(row)), np.zeros(len(row), np.int64))


def _breaches(
    types: Types, bounds: Bounds, order: Integers, census: Census, end_floors: Int64s | None = None
) -> Iterator[tuple[Integers, Integers, Integers, Integers]]:
    """Some broken bounds at a time: their last positions, groups, counts and bounds."""
    if len(order) == 0:
        return
    position, group = _placements(types, order)
    if bounds.span[:, ORIGIN].any():
        position, group = _within_spans(bounds, position, group)
    by_share = census.groups[bounds.share[bounds.row[census.groups], LOW] > 0]
    groups = np.unique(np.concatenate([bounds.floored, by_share, group]))
    runs = _runs(bounds, groups, position, group, len(order))
    class_of, examples = _classes(bounds, groups, census)
    step = _BLOCK_CELLS // bounds.tables.shape[2] + 1
    classes = class_of[runs[0]]
    for first in range(0, len(examples), step):
        block = examples[first : first + step]
        in_block = classes // step == first // step
        lower, upper = _ending_at(len(order), bounds, block, census)
        if end_floors is not None:
            lower[:, -1] = np.maximum(lower[:, -1], end_floors[bounds.row[block]])
        index, start, stop, count = runs[:, in_block]
        row = classes[in_block] - first
        # A count is over its cap if cap < count, and under its floor if -floor < -count.
        for table, sign in ((lower, -1), (upper, 1)):
            if (sign * table).min() < (sign * count).max():
                for run, last in _cells_below(sign * table, row, start, stop, sign * count):
                    yield last + 1, groups[index[run]], count[run], table[row[run], last]


def total_violation(
    types: Types, bounds: Bounds, order: Integers, census: Census
) -> tuple[int, ...]:
    """The shortfalls and excesses of each priority, highest first."""
    totals = np.zeros(bounds.span[:, LEVEL].max() + 1, np.int64)
    for _, group, count, bound in _breaches(types, bounds, order, census):
        np.add.at(totals, bounds.span[bounds.row[group], LEVEL], np.abs(count - bound))
    return tuple(totals[::-1].tolist())


class Breaches:
    """The bounds that an order breaks, worked out as far as they are asked for.

    Args:
        length: That of the list which the order was meant to fill. The order may end early.
    """

    def __init__(self, rulebook: Rulebook, order: Integers, census: Census, length: int) -> None:
        self._rulebook = rulebook
        self._order = order.copy()
        self._census = census
        self._length = length

    def _blocks(self) -> Iterator[tuple[Integers, ...]]:
        """Some breaches at a time: their last positions, groups, counts and bounds."""
        rulebook = self._rulebook
        order = self._order
        is_whole = 0 < len(order) == self._length
        floors = None if is_whole else rulebook.rows.end_floors(self._length)
        if floors is not None and len(order) == 0:
            groups = np.flatnonzero(floors[rulebook.row])
            zeros = np.zeros_like(groups)
            yield zeros, groups, zeros, floors[rulebook.row[groups]]
            return
        bounds = rulebook.bounds(self._length)
        yield from _breaches(rulebook.types, bounds, order, self._census, floors)

    @cached_property
    def _of_sums(self) -> list[tuple[Violation, BoundSum]]:
        """Each bound on a `total` or a `distinct` that is broken."""
        order = self._order
        return [
            (broken, of_sum)
            for of_sum in self._rulebook.sums
            for broken in of_sum.broken(order, of_sum.sides(len(order), self._length))
        ]

    @cached_property
    def _tally(self) -> tuple[Int64s, int]:
        """How many breaches end at each position, and their total size."""
        by_last = np.zeros(len(self._order) + 1, np.int64)
        total = 0
        for broken, of_sum in self._of_sums:
            by_last[broken.prefix] += 1
            # A cost is never added to a count, so a total that is missed counts once.
            total += int(abs(broken.count - broken.bound)) if of_sum.is_distinct else 1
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

    @property
    def sum_misses(self) -> list[float]:
        """By how much each `total` or `distinct` is missed."""
        return [
            sum(abs(broken.count - broken.bound) for broken, its in self._of_sums if its is of_sum)
            for of_sum in self._rulebook.sums
        ]

    @cached_property
    def _sum_of(self) -> dict[int, BoundSum]:
        """By identity, since a group's breach may have the same figures."""
        return {id(broken): of_sum for broken, of_sum in self._of_sums}

    def name_of(self, broken: Violation, sign: str = " = ") -> str:
        """What one of these breaches bounds: a group, a total, or a number of labels."""
        if of_sum := self._sum_of.get(id(broken)):
            return of_sum.name(broken.label, sign)
        return f"{joined(broken.attribute)}{sign}{joined(broken.label)}"

    def head(self, most: int) -> tuple[Violation, ...]:
        """The first few of `listed`."""
        by_last, _ = self._tally
        end = int(np.searchsorted(by_last.cumsum(), most))
        return self._up_to(end)[:most]

    def listed(self) -> tuple[Violation, ...]:
        """All of them, by last position and then by group."""
        return self._up_to(len(self._order))

    def _up_to(self, end: int) -> tuple[Violation, ...]:
        blocks = [np.array(block)[:, block[0] <= end] for block in self._blocks()]
        table = np.concatenate([np.empty((4, 0), np.int64), *blocks], axis=1)
        last, group, count, bound = table[:, np.lexsort(table[::-1])]
        rulebook = self._rulebook
        first = np.ones_like(last)
        if rulebook.has_spans:
            first += starts_of(rulebook.bounds(self._length), group, last)
        names = {each: rulebook.name(each) for each in set(group.tolist())}
        of_prefix = partial(tuple.__new__, Violation)  # several times quicker than the class
        rows = zip(*(column.tolist() for column in (group, first, last, count, bound)), strict=True)
        found = []
        for each, start, *figures in rows:
            if start == 1:
                found.append(of_prefix((*names[each], *figures)))
            else:
                found.append(Violation(*names[each], *figures, first=start))
        if self._of_sums:
            found += [broken for broken, _ in self._of_sums if broken.prefix <= end]
            found.sort(key=lambda broken: broken.prefix)
        return tuple(found)
