"""A set that keeps the rules on the whole list, taken greedily by priced score."""

from collections.abc import Iterator

import numpy as np

from ..._kernels.arrays import Int64s, Integers
from ..._kernels.boundary import LOWER
from .prices import SumPrices
from .problem import SumProblem

# Prices are tried at these scales. Higher ones give up value to make sure of the room.
_SCALES = (1.0, 1.05, 0.7, 1.3, 2.0, 0.3, 8.0, 1000.0)
_PATIENCE = 2000  # items in a row that do not fit, after which a set is taken to be full


def _starts(item: Integers, count: int) -> list[int]:
    return np.searchsorted(item, np.arange(count + 1)).tolist()


def _reserves(prices: SumPrices, count: int) -> list[float]:
    """By row, the room to keep for each item that a set still needs: that of a fairly small one."""
    rows = prices.rows
    reserves = np.zeros(len(rows.room))
    if not prices.least:
        return reserves.tolist()
    has_every_item = np.bincount(rows.row, minlength=len(reserves)) == count
    for row in np.flatnonzero(has_every_item).tolist():
        place = min(2 * prices.least, count) - 1
        small = np.partition(rows.coefficient[rows.row == row], place)[place]
        reserves[row] = max(min(small, rows.room[row] / prices.least), 0)
    return reserves.tolist()


class _Shown:
    """A `distinct` on the whole list, and the labels that a set shows so far."""

    def __init__(self, problem: SumProblem, number: int) -> None:
        of_sum = problem.rulebook.sums[number]
        rows = problem.query.rows
        item, codes = of_sum.memberships(rows[problem.free])
        self._start = _starts(item, len(problem.free))
        self._codes = codes.tolist()
        self._of_pins = of_sum.memberships(rows[problem.pinned])[1].tolist()
        self.floor: float = 0
        self.cap = np.inf
        for each in problem.sides(of_sum, problem.most)[0]:
            if each.side == LOWER:
                self.floor = each.bound  # which any top needs of the whole list too
            elif each.last == problem.most:
                self.cap = each.bound
        self.clear()

    def clear(self) -> None:
        self.labels = set(self._of_pins)

    def new_labels(self, item: int) -> set[int]:
        return set(self._codes[self._start[item] : self._start[item + 1]]) - self.labels


class _Basket:
    """A set of free items that grows, and the room that it leaves."""

    def __init__(self, problem: SumProblem, prices: SumPrices) -> None:
        self._rows = prices.rows
        self._start = _starts(self._rows.item, len(problem.free))
        entries = zip(self._rows.row.tolist(), self._rows.coefficient.tolist(), strict=True)
        self._entries = list(entries)
        self.shown = [
            _Shown(problem, number)
            for number, of_sum in enumerate(problem.rulebook.sums)
            if of_sum.is_distinct
        ]
        self._least = prices.least
        self._reserves = _reserves(prices, len(problem.free))
        self.clear()

    def clear(self) -> None:
        self.items: set[int] = set()
        self._room = self._rows.room.tolist()
        self._short_rows = sum(room < 0 for room in self._room)
        for shown in self.shown:
            shown.clear()

    def _entries_of(self, item: int) -> list[tuple[int, float]]:
        return self._entries[self._start[item] : self._start[item + 1]]

    @property
    def is_short(self) -> bool:
        """Whether some floor is not yet met."""
        return self._short_rows > 0 or any(len(each.labels) < each.floor for each in self.shown)

    def helps(self, item: int) -> bool:
        if any(size < 0 and self._room[row] < 0 for row, size in self._entries_of(item)):
            return True
        return any(len(each.labels) < each.floor and each.new_labels(item) for each in self.shown)

    def fits(self, item: int) -> bool:
        to_come = max(self._least - len(self.items) - 1, 0)
        for row, size in self._entries_of(item):
            if size > 0 and size > self._room[row] - to_come * self._reserves[row]:
                return False
        return all(len(each.labels) + len(each.new_labels(item)) <= each.cap for each in self.shown)

    def take(self, item: int) -> None:
        self.items.add(item)
        for row, size in self._entries_of(item):
            was_short = self._room[row] < 0
            self._room[row] -= size
            self._short_rows += (self._room[row] < 0) - was_short
        for shown in self.shown:
            shown.labels |= shown.new_labels(item)


def _fill(basket: _Basket, queue: list[int], prices: SumPrices) -> None:
    """First the items that help a floor, and then those that add value or are needed."""
    for item in queue:
        if not basket.is_short or len(basket.items) == prices.most:
            break
        if basket.helps(item) and basket.fits(item):
            basket.take(item)
    passed_over = 0
    for item in queue:
        is_long_enough = len(basket.items) >= prices.least
        if len(basket.items) == prices.most or (is_long_enough and passed_over > _PATIENCE):
            break
        if item in basket.items:
            continue
        passed_over += 1
        if (not is_long_enough or prices.scores[item] > 0) and basket.fits(item):
            basket.take(item)
            passed_over = 0


def greedy_sets(problem: SumProblem, prices: SumPrices) -> Iterator[Int64s]:
    """Sets of free items, each best first. One may still be too small, or miss a floor."""
    basket = _Basket(problem, prices)
    scales = _SCALES if prices.charges.any() else _SCALES[:1]
    for scale in scales:
        basket.clear()
        queue = np.argsort(scale * prices.charges - prices.scores, kind="stable")
        _fill(basket, queue.tolist(), prices)
        yield problem.free[np.array(sorted(basket.items), np.int64)]
