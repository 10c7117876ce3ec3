"""What a list of one query must keep, and what it may miss: as blocks of bounds on sums."""

from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from ..._kernels.arrays import Array, Floats, Int64s, Integers
from ..._kernels.boundary import CAP, LEVEL, LOWER, UNBOUNDED, UPPER, Bounds
from ..._model.item_types import groups_of
from ..._model.sums import BoundSum, SumBound
from ..._model.violations import starts_of, stated_tables, total_violation
from .query import SumQuery

Softness = Literal["nothing", "end floors", "everything"]
Misses = tuple[float, ...]
_MOST_TABLE_CELLS = 5_000_000  # over all lengths


class Block(NamedTuple):
    """Bounds on the sums of some labels, each over the positions from `start` to `stop`.

    A block that is soft may be missed. Its shortfalls and excesses add up to its miss.
    """

    item: Integers  # of each membership
    code: Integers  # the label of each membership
    label: Integers  # this and the next four are by bound; it is not read under `distinct`
    side: Integers
    start: Integers
    stop: Integers
    bound: Array  # (bounds, 1); or for counts, a column for each length from the least
    is_soft: bool
    of_sum: BoundSum | None = None  # None for counts
    unavoidable: float = 0  # the miss of the labels that the query lacks, which are left out

    @classmethod
    def of(
        cls, members: tuple[Integers, Integers], spans: Integers, bound: Array, is_soft: bool
    ) -> "Block":
        """`spans` has four rows: label, side, start and stop."""
        item, code = members
        label, side, start, stop = spans
        return cls(item, code, label, side, start, stop, bound, is_soft)


class SumProblem:
    """A query, for lists of some lengths.

    Args:
        pins: As `SumQuery.pins`. One that stands past `most` is not used.
        meant: For a list that is shortened, the length that was asked for. By default a list
            answers to the bounds of its own length.
        soft: What may be missed: nothing, the floors on the whole of a shortened list, or all.

    Attributes:
        free: The items that are not pinned, best first.
    """

    def __init__(
        self,
        query: SumQuery,
        least: int,
        most: int,
        pins: Int64s,
        meant: int | None = None,
        soft: Softness = "nothing",
    ) -> None:
        self.query = query
        self.rulebook = query.rulebook
        self.least = least
        self.most = most
        self.given_pins = pins
        self.pins = pins[:most]
        self.pinned = self.pins[self.pins >= 0]
        self.meant = meant
        self.soft = soft
        is_free = np.ones(query.scored, bool)
        is_free[pins[(pins >= 0) & (pins < query.scored)]] = False
        self.free = np.flatnonzero(is_free)

    def narrowed(self, least: int, most: int) -> "SumProblem":
        return SumProblem(self.query, least, most, self.given_pins, self.meant, self.soft)

    def free_positions(self, length: int) -> Int64s:
        return np.delete(np.arange(length), np.flatnonzero(self.pins >= 0))

    @cached_property
    def free_weights(self) -> Floats:
        return self.query.weights[self.free_positions(self.most)]

    @cached_property
    def pinned_value(self) -> float:
        positions = np.flatnonzero(self.pins >= 0)
        return float(self.query.scores[self.pinned] @ self.query.weights[positions])

    def around_pins(self, items: Int64s) -> Int64s:
        """The list that has these free items, in this order."""
        if len(self.pinned) == 0:
            return items
        order = np.full(len(items) + len(self.pinned), -1)
        order[: len(self.pins)] = self.pins
        order[order < 0] = items
        return order

    def free_items(self, order: Int64s) -> Int64s:
        return order[self.free_positions(len(order))] if len(self.pinned) else order

    def bounds(self, length: int) -> Bounds:
        """The tables of counts that a list of this length answers to."""
        return self.rulebook.bounds(self.meant or length)

    def sides(self, of_sum: BoundSum, length: int) -> tuple[list[SumBound], list[SumBound]]:
        """A sum's bounds on a list of this length: those that must hold, and the soft ones."""
        sides = of_sum.sides(length, self.meant or length)
        if self.soft == "everything":
            return [], sides
        if self.meant is None or of_sum.rule._tops:
            return sides, []
        floors = [each for each in sides if each.side == LOWER and self.soft == "end floors"]
        return [each for each in sides if each.side == UPPER], floors

    def breaks_sums(self, order: Int64s) -> bool:
        rows = self.query.rows[order]
        return any(
            of_sum.broken(rows, self.sides(of_sum, len(order))[0]) for of_sum in self.rulebook.sums
        )

    def _count_misses(self, order: Int64s) -> tuple[int, ...]:
        """By level, from the highest."""
        if self.rulebook.p == 0:
            return (0,)
        rows = self.query.rows[order]
        bounds = self.bounds(len(order))
        return total_violation(self.rulebook.types, bounds, rows, self.query.census)

    def misses(self, order: Int64s) -> Misses | None:
        """By the rules' own definitions, how far a list misses what is soft, the weightiest first.

        None if it breaks anything else.
        """
        if self.breaks_sums(order):
            return None
        by_level = self._count_misses(order)
        if self.soft != "everything" and any(by_level):
            return None
        rows = self.query.rows[order]
        misses = []
        for priority, of_sum in self.stages:
            if of_sum is not None:
                misses.append(of_sum.miss(rows, self.sides(of_sum, len(order))[1]))
            elif self.soft == "everything":
                misses.append(by_level[-1 - self._level(priority)])
            else:
                groups, floors = self._end_floors(priority)
                held = self._group_counts(order)[groups]
                misses.append(int(np.maximum(floors - held, 0).sum()))
        return tuple(misses)

    def _level(self, priority: int) -> int:
        return self.rulebook.priorities.index(priority) if self.rulebook.levels > 1 else 0

    @cached_property
    def stages(self) -> list[tuple[int, BoundSum | None]]:
        """What is soft, in the order that it is settled: a priority, and a sum or its counts."""
        rulebook = self.rulebook
        stages: list[tuple[int, BoundSum | None]] = [
            (each.rule.priority, each) for each in rulebook.sums if self.sides(each, self.most)[1]
        ]
        if self.soft == "end floors":
            priorities = {rule.priority for rule in rulebook.rules}
            stages += [(each, None) for each in priorities if len(self._end_floors(each)[0])]
        elif self.soft == "everything" and rulebook.p:
            levels = np.unique(self.bounds(self.most).span[1:, LEVEL]).tolist()
            only = [max(rule.priority for rule in rulebook.rules if rule._clauses)]
            stages += [((rulebook.priorities or only)[level], None) for level in levels]
        return sorted(stages, key=lambda stage: -stage[0])

    def _end_floors(self, priority: int) -> tuple[Int64s, Int64s]:
        """The floors by count of one priority on the whole list, and a group for each."""
        rulebook = self.rulebook
        floors: dict[tuple[int, int], int] = {}
        group_of: dict[tuple[int, int], int] = {}
        for rule in rulebook.rules:
            if rule.priority != priority or not rule._clauses:
                continue
            attribute = rulebook.attributes.index(rule.attribute)
            for group in np.flatnonzero(rulebook.attribute_of == attribute).tolist():
                for clause in rulebook.clauses_on(rule, group):
                    if floor := clause.end_floor(self.meant or self.most):
                        label = attribute, int(rulebook.code_of[group])
                        floors[label] = max(floors.get(label, 0), floor)
                        group_of.setdefault(label, group)
        return np.array([*group_of.values()], np.int64), np.array([*floors.values()], np.int64)

    @cached_property
    def memberships(self) -> tuple[Integers, Integers]:
        """The item and the group of each membership."""
        types = self.rulebook.types
        return groups_of(types, types.of_item[self.query.rows])

    def _group_counts(self, items: Int64s) -> Int64s:
        types = self.rulebook.types
        groups = groups_of(types, types.of_item[self.query.rows[items]])[1]
        return np.bincount(groups, minlength=self.rulebook.p)

    def quotas(self) -> tuple[Integers, Integers, Integers]:
        """Groups, with a floor and a cap on each that hold for the whole list at every length."""
        census = self.query.census
        bounds = self.bounds(self.most)
        groups = census.ruled_groups(bounds)
        rows = bounds.row[groups]
        if self.least < self.most:
            quotas = self.rulebook.rows.quotas()[rows]
            return groups, quotas[:, LOWER], quotas[:, UPPER]
        end = self.most
        floors, caps = census.share_bounds(bounds, groups, np.array([end]))
        floors = np.maximum(floors[:, 0], bounds.tables[rows, LOWER, end])
        caps = np.minimum(caps[:, 0], bounds.tables[rows, CAP, end])
        is_prefix = ~bounds.span[rows, :LEVEL].any(axis=1)
        return groups[is_prefix], floors[is_prefix], caps[is_prefix]

    def _stated_counts(self, length: int) -> Int64s:
        """The bounds on counts at one length, in rows: group, side, start, stop and bound."""
        census = self.query.census
        bounds = self.bounds(length)
        groups = census.ruled_groups(bounds)
        lower, upper = stated_tables(bounds, groups, census, length)
        side, index, last = np.nonzero([lower > 0, upper < UNBOUNDED])
        bound = np.where(side == LOWER, lower[index, last], upper[index, last])
        start = starts_of(bounds, groups[index], last + 1)
        # A span of the whole list is the same span at every length.
        stop = np.where((start == 0) & (last + 1 == length), self.most, last + 1)
        return np.array([groups[index], side, start, stop, bound], np.int64)

    def _counts(self) -> Block | None:
        """All the bounds on counts that can bind. None if their tables are too large."""
        lengths = np.arange(self.least, self.most + 1)
        if self.rulebook.is_only_quotas:
            groups, floors, caps = self.quotas()
            sides = np.repeat([LOWER, UPPER], len(groups))
            ends = np.zeros_like(sides), np.full_like(sides, self.most)
            spans = np.array([np.tile(groups, 2), sides, *ends])
            bound = np.concatenate([floors, caps])[:, None].astype(np.int64)
            lengths = lengths[-1:]
        else:
            groups = self.query.census.ruled_groups(self.bounds(self.most))
            if len(groups) * len(lengths) * self.most > _MOST_TABLE_CELLS:
                return None
            stated = [self._stated_counts(length) for length in lengths.tolist()]
            column = np.repeat(np.arange(len(lengths)), [each.shape[1] for each in stated])
            table = np.concatenate(stated, axis=1)
            spans, row = np.unique(table[:4], axis=1, return_inverse=True)
            bound = np.where(spans[1] == LOWER, 0, UNBOUNDED)[:, None].repeat(len(lengths), axis=1)
            bound[row.ravel(), column] = table[4]
        group, side, start, stop = spans
        widths = np.maximum(np.minimum(stop[:, None], lengths) - start[:, None], 0)
        room = np.minimum(widths, self.query.census.size_of(group)[:, None])
        is_floor = side == LOWER
        binds = np.where(is_floor[:, None], bound > 0, bound < room).any(axis=1)
        is_unstated = bound == UNBOUNDED
        bound = np.where(is_unstated, room, bound)
        return Block.of(self.memberships, spans[:, binds], bound[binds], is_soft=False)

    def _sum_block(self, of_sum: BoundSum, sides: list[SumBound], is_soft: bool) -> Block:
        item, code = of_sum.memberships(self.query.rows)
        labels = [0]
        unavoidable: float = 0
        if of_sum.column is not None and not of_sum.is_distinct:
            labels = np.unique(code).tolist()
            absent = len(of_sum.labels) - len(labels)
            unavoidable = absent * sum(max(-each.sign * each.bound, 0) for each in sides)
        entries = [(label, side, 0, last) for side, last, _ in sides for label in labels]
        spans = np.array(entries, np.int64).reshape(-1, 4).T
        bounds = np.array([each.bound for each in sides], object).repeat(len(labels))
        block = Block.of((item, code), spans, bounds[:, None], is_soft)
        return block._replace(of_sum=of_sum, unavoidable=unavoidable)

    def _soft_counts(self, counts: Block, priority: int) -> Block:
        if self.soft == "everything":
            bounds = self.bounds(self.most)
            is_kept = bounds.span[bounds.row[counts.label], LEVEL] == self._level(priority)
            spans = np.array([counts.label, counts.side, counts.start, counts.stop])[:, is_kept]
            return Block.of(self.memberships, spans, counts.bound[is_kept], is_soft=True)
        groups, floors = self._end_floors(priority)
        spans = np.array(np.broadcast_arrays(groups, LOWER, 0, self.most))
        return Block.of(self.memberships, spans, floors[:, None], is_soft=True)

    def blocks(self) -> list[Block] | None:
        """The soft ones come first, one for each of `stages`. None if they are too large."""
        counts = self._counts()
        if counts is None:
            return None
        blocks = []
        for priority, of_sum in self.stages:
            if of_sum is None:
                blocks.append(self._soft_counts(counts, priority))
            else:
                blocks.append(self._sum_block(of_sum, self.sides(of_sum, self.most)[1], True))
        if self.soft != "everything":
            blocks.append(counts)
        for of_sum in self.rulebook.sums:
            blocks.append(self._sum_block(of_sum, self.sides(of_sum, self.most)[0], False))
        return [block for block in blocks if block.is_soft or block.unavoidable or len(block.side)]
