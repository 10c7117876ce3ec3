"""Prices on the rules of the whole list, and the bound on each length's value that they give.

Write those rules as A x <= b, for the set x. At any prices p >= 0, the scores of a valid set of k
items sum to at most p · b plus the k largest of score - p · A. A list's value is a sum of such
sums, one for each prefix, times the fall in the weights there. See mathematics.md §19.
"""

from functools import cached_property

import numpy as np

from ..._kernels.arrays import Array, Floats, Int64s, Integers
from ..._kernels.boundary import UNBOUNDED
from ..._kernels.tolerances import SUM_TOLERANCE
from .problem import SumProblem

_ROUNDS = 60
_FIRST_STEP = 0.25  # of the scores' range, for an item of the usual size
_LONGER_STEP = 1.3  # while a price goes on moving one way
_SHORTER_STEP = 0.5  # once it turns
_PREFIX_SCALES = (0.25, 0.5, 0.75, 1.0)  # a shorter prefix has more room, and so lower prices
# Of the terms' sizes. A running sum of a million terms is off by 1e-10 of them at the very worst.
_ROUNDING = 2e-10


class SetRows:
    """The bounds on the whole list, less the pins, as rows over the free items.

    Attributes:
        item, row, coefficient: The entries of A, by rising item. An item is an index into `free`.
        room: b, which has the rules' own tolerance added.
    """

    def __init__(self, problem: SumProblem, caps_only: bool = False) -> None:
        self._problem = problem
        self._entries: list[tuple[Integers, Integers, Floats]] = []
        self._rooms: list[Floats] = []
        rulebook = problem.rulebook
        if rulebook.p:
            groups, floors, caps = problem.quotas()
            ones = np.ones(len(problem.query.rows))
            if not caps_only:
                self._add(*problem.memberships, -ones, groups[floors > 0], -floors[floors > 0])
            self._add(*problem.memberships, ones, groups[caps < UNBOUNDED], caps[caps < UNBOUNDED])
        for of_sum in rulebook.sums:
            if of_sum.is_distinct:
                continue
            item, code = of_sum.memberships(problem.query.rows)
            labels = np.unique(code)
            amounts = of_sum.amounts[problem.query.rows].astype(np.float64)
            for each in problem.sides(of_sum, problem.most)[0]:
                if each.last == problem.most and not (caps_only and each.sign < 0):
                    sizes = each.sign * amounts - 2 * SUM_TOLERANCE * np.abs(amounts)
                    rooms = np.full(len(labels), float(each.sign * each.bound))
                    self._add(item, code, sizes, labels, rooms)
        none = np.empty(0, np.int64)
        parts = zip((none, none, np.empty(0)), *self._entries, strict=True)
        item, row, coefficient = map(np.concatenate, parts)
        by_item = np.argsort(item, kind="stable")
        self.item = item[by_item]
        self.row = row[by_item]
        self.coefficient = coefficient[by_item]
        self.room = np.concatenate([np.empty(0), *self._rooms])

    def _add(
        self, item: Integers, code: Integers, sizes: Floats, labels: Integers, rooms: Array
    ) -> None:
        """A row for each of some sorted labels."""
        problem = self._problem
        is_bound = np.isin(code, labels)
        item = item[is_bound]
        row = np.searchsorted(labels, code[is_bound])
        is_pinned = np.isin(item, problem.pinned)
        taken = np.bincount(row[is_pinned], sizes[item[is_pinned]], len(labels))
        place = np.full(len(sizes), -1)
        place[problem.free] = np.arange(len(problem.free))
        is_free = place[item] >= 0
        first_row = sum(map(len, self._rooms))
        self._entries.append((place[item[is_free]], first_row + row[is_free], sizes[item[is_free]]))
        self._rooms.append(rooms - taken)

    def charges(self, prices: Floats) -> Array:
        return np.bincount(self.item, self.coefficient * prices[self.row], len(self._problem.free))

    def by_row(self, entries: Array) -> Array:
        return np.bincount(self.row, entries, len(self.room)).astype(np.float64)

    @cached_property
    def only_fills(self) -> Array:
        """By row, whether no item makes room in it. Then every prefix of a valid list keeps it."""
        return self.by_row(1.0 * (self.coefficient < 0)) == 0

    def can_fit(self, least: int) -> Array:
        """By free item, whether the rows have room for it in a set of at least so many."""
        count = len(self._problem.free)
        others = self.by_row(np.minimum(self.coefficient, 0))  # the least that the rest can add
        has_every_item = np.bincount(self.row, minlength=len(self.room)) == count
        for row in np.flatnonzero(has_every_item & self.only_fills).tolist():
            others[row] = np.sort(self.coefficient[self.row == row])[: max(least - 1, 0)].sum()
        room = self.room - others + _ROUNDING * (np.abs(self.room) + np.abs(others))
        is_too_large = self.coefficient > room[self.row]
        return np.bincount(self.item[is_too_large], minlength=count) == 0

    def most_items(self) -> int:
        """No valid set has more free items. Each is counted in the tightest row that it is in."""
        count = len(self._problem.free)
        order = np.lexsort((self.coefficient, self.row))
        row = self.row[order]
        sizes = np.bincount(row, minlength=len(self.room))
        starts = np.cumsum(sizes) - sizes
        # By row, its sum is least for the smallest entries, and that falls and then rises.
        running = np.cumsum(self.coefficient[order])
        sums = running - np.append(0.0, running)[starts][row]
        slack = _ROUNDING * np.cumsum(np.abs(self.coefficient[order]))
        fits = sums <= self.room[row] + slack
        most = np.zeros(len(self.room), np.int64)
        np.maximum.at(most, row[fits], (np.arange(len(row)) - starts[row] + 1)[fits])
        loosest_first = np.argsort(-(most / np.maximum(sizes, 1))[self.row], kind="stable")
        tightest = np.full(count, len(most))
        tightest[self.item[loosest_first]] = self.row[loosest_first]
        counted = np.bincount(tightest, minlength=len(most) + 1)
        return int(np.minimum(counted, np.append(most, count)).sum())


def _best_items(gains: Floats, least: int, most: int) -> Int64s:
    wanted = np.flatnonzero(gains > 0)
    count = min(max(len(wanted), least), most)
    if count == len(wanted) or count == 0:
        return wanted[:count]
    return np.argpartition(-gains, count - 1)[:count]


def _largest_first(gains: Floats, count: int) -> Floats:
    if 0 < count < len(gains):
        gains = np.partition(gains, -count)[-count:]
    return np.sort(gains)[::-1][:count]


class SumPrices:
    """The best prices that a few rounds find, and what they show.

    Attributes:
        least, most: How many free items a list can have. There is none if `least` is the greater.
        charges: By free item, what the prices take from its score.
    """

    def __init__(self, problem: SumProblem) -> None:
        self._problem = problem
        self.rows = SetRows(problem)
        self.scores = problem.query.scores[problem.free]
        pinned = len(problem.pinned)
        self.least = max(problem.least - pinned, 0)
        self.most = min(problem.most - pinned, self.rows.most_items())
        self._prices = np.zeros(len(self.rows.room))
        if self.least <= self.most and len(self.rows.item):
            with np.errstate(all="ignore"):  # prices that overflow are never the best
                self._improve()
        self.charges = self.rows.charges(self._prices)

    def _improve(self) -> None:
        """Move each price against its row's slack, by a step of its own."""
        rows = self.rows
        usual_size = rows.by_row(np.abs(rows.coefficient)) / rows.by_row(np.ones(len(rows.row)))
        extent = np.ptp(self.scores) or np.abs(self.scores).max() or 1.0
        steps = np.where(usual_size > 0, _FIRST_STEP * extent / usual_size, 0.0)
        prices = self._prices
        last_direction = np.zeros_like(prices)
        least_bound = np.inf
        for done in range(_ROUNDS):
            gains = self.scores - rows.charges(prices)
            chosen = np.zeros(len(gains))
            chosen[_best_items(gains, self.least, self.most)] = 1.0
            bound = float(prices @ rows.room + gains @ chosen)
            if -np.inf < bound < least_bound:
                least_bound = bound
                self._prices = prices
            direction = np.sign(rows.by_row(rows.coefficient * chosen[rows.item]) - rows.room)
            direction[(prices == 0) & (direction < 0)] = 0
            is_out_of_time = done >= _ROUNDS // 4 and self._problem.query.seconds_left == 0
            if is_out_of_time or not direction.any():
                return
            turns = direction * last_direction
            steps = steps * np.where(turns < 0, _SHORTER_STEP, np.where(turns > 0, _LONGER_STEP, 1))
            prices = np.maximum(prices + direction * steps, 0)
            last_direction = direction

    def _sums(self, prices: Floats) -> Floats:
        """For each k from 0 to `most`, a bound on the scores of k items that keep these rows."""
        rows = self.rows
        gains = _largest_first(self.scores - rows.charges(prices), self.most)
        sizes = prices @ np.abs(rows.room) + np.append(0.0, np.cumsum(np.abs(gains)))
        return prices @ rows.room + np.append(0.0, np.cumsum(gains)) + _ROUNDING * sizes

    @cached_property
    def _parts(self) -> tuple[Floats, Floats, Floats]:
        """By the number of free items: a bound on what the shorter prefixes earn; the weight of
        the last position; and a bound on the sum of all the scores."""
        problem = self._problem
        weights = problem.free_weights[: self.most]
        falls = weights[:-1] - weights[1:]
        prefixes = self._sums(np.zeros_like(self._prices))
        if falls.any():
            for scale in _PREFIX_SCALES:
                scaled = scale * self._prices * self.rows.only_fills
                prefixes = np.minimum(prefixes, self._sums(scaled))
        heads = np.concatenate([[0.0, 0.0], np.cumsum(falls * prefixes[1:-1])])[: self.most + 1]
        return problem.pinned_value + heads, np.append(0.0, weights), prefixes

    @cached_property
    def _whole(self) -> Floats:
        return self._sums(self._prices)

    @cached_property
    def ceilings(self) -> Floats:
        """By the number of free items, a bound on the value of a valid list."""
        heads, last_weights, prefixes = self._parts
        ceilings = heads + last_weights * np.minimum(prefixes, self._whole)
        ceilings[: self.least] = -np.inf
        return ceilings + _ROUNDING * abs(self._problem.pinned_value)

    def can_reach(self, value: float) -> Array:
        """By free item, whether a list with it might be worth as much as this."""
        heads, last_weights, _ = self._parts
        counts = np.flatnonzero(self.ceilings[1:] >= value) + 1
        gains = self.scores - self.charges
        if not last_weights[counts].all():
            return np.ones(len(gains), bool)
        # An item from outside the best k takes the place of the kth, and loses the difference.
        margin = _ROUNDING * (abs(value) + np.abs(heads[counts]))
        spare = self._whole[counts] + (heads[counts] - value + margin) / last_weights[counts]
        kth = _largest_first(gains, self.most)[counts - 1]
        return gains >= (kth - spare).min(initial=np.inf)
