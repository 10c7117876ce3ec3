"""Valid panels with chances near those that are due, where swaps alone do not reach them."""

import numpy as np

from .._kernels.arrays import Floats, Int64s
from .._kernels.runtime.jit import clock
from .leximin import Region, odds_for
from .pool import VolunteerPool
from .seating import Due, Leeway

# The shares of their seats that people may lose, stage by stage: first of what they have beyond the
# least chance, and then of the least chance itself.
_OF_SURPLUS = (1 / 32, 1 / 8, 1 / 2, 1)
_OF_LEAST = (1 / 128, 1 / 32, 1 / 8, 1 / 2, 1)
_MIXTURES = 8  # the ways of rounding odds to whole panels that are tried
_CELLS_PER_EXCHANGE = 2_000_000
# A seat past `max_chance` outweighs all else, as a panel's lacks cost at most 5 · panels · n.
_PER_BREACH = 2**32


def leeways(pool: VolunteerPool, due: Due, most_seats: int) -> list[Leeway]:
    """The fewest and most seats for each person, ever wider. In the last, anyone may lose all."""
    weights = pool.weights[pool.type_of]
    is_due = due.high > 0
    at_least_chance = np.where(is_due, weights * (due.exact / weights)[is_due].min(), 0)
    losses = [share * (due.exact - at_least_chance) for share in _OF_SURPLUS]
    losses += [due.exact - (1 - share) * at_least_chance for share in _OF_LEAST]
    ranges = [(due.high - 1, due.low + 1)]  # which is still within one seat
    for loss in losses:
        # Together, people have room to take up half of the seats that may be lost.
        gain = due.exact * loss.sum() / due.exact.sum() / 2
        ranges.append((Due.of(due.exact - loss, 1).low, Due.of(due.exact + gain, 1).low + 1))
    return [Leeway(fewest.clip(0), most.clip(max=most_seats) * is_due) for fewest, most in ranges]


class _Ledger:
    """The seats of each type, and the cost of their lying outside its due.

    A lack costs its square over the due, so a seat goes to whoever lacks the greatest share.
    """

    def __init__(
        self, pool: VolunteerPool, panels: Int64s, count: int, due: Due, most_seats: int
    ) -> None:
        self._count = count
        self.seats = np.bincount(panels.ravel(), minlength=len(pool.sizes))
        self._low = due.low * pool.sizes
        self._high = due.high * pool.sizes
        self._most = most_seats * pool.sizes

    def _cost(self, types: Int64s, seats: Int64s) -> Int64s:
        lack = np.maximum(self._low[types] - seats, 0)
        excess = np.maximum(seats - self._high[types], 0)
        breach = np.maximum(seats - self._most[types], 0)
        lack_cost = lack * (2 * self._count * lack // self._low[types].clip(1) + 1)
        return lack_cost + excess + _PER_BREACH * breach

    def cost_of(self, panels: Int64s, change: int) -> Int64s:
        """By panel, the change in cost from adding it (+1) or taking it away (-1)."""
        places = np.arange(panels.shape[1])
        run_starts = np.maximum.accumulate((np.diff(panels, prepend=-1) > 0) * places, axis=1)
        before = self.seats[panels] + change * (places - run_starts)
        return (self._cost(panels, before + change) - self._cost(panels, before)).sum(axis=1)

    def count(self, panel: Int64s, change: int) -> None:
        np.add.at(self.seats, panel, change)


def exchange(
    pool: VolunteerPool,
    panels: Int64s,
    known: Int64s,
    count: int,
    due: Due,
    most_seats: int,
    deadline: float,
) -> Int64s:
    """Make valid panels of types up to `count`, and then trade them while that helps those short.

    The panels that come in are copies of known ones. `due` is by type.
    """
    ledger = _Ledger(pool, panels, count, due, most_seats)
    missing = count - len(panels)
    added: list[int] = []
    for number in range(missing):
        is_late = clock() >= deadline
        added.append(number % len(known) if is_late else int(ledger.cost_of(known, 1).argmin()))
        ledger.count(known[added[-1]], 1)
    known, which = np.unique(np.vstack([panels, known[added], known]), axis=0, return_inverse=True)
    copies = np.bincount(which.ravel()[:count], minlength=len(known))

    while clock() < deadline:
        used = copies.nonzero()[0]
        savings = ledger.cost_of(known[used], -1)
        for index in savings.argsort(kind="stable")[: _CELLS_PER_EXCHANGE // known.size + 1]:
            leaving = used[index]
            ledger.count(known[leaving], -1)
            costs = ledger.cost_of(known, 1)
            coming = costs.argmin() if costs.min() + savings[index] < 0 else leaving
            ledger.count(known[coming], 1)
            if coming != leaving:
                copies[leaving] -= 1
                copies[coming] += 1
                break
        else:
            break
    return known.repeat(copies, axis=0)


def mixture(
    pool: VolunteerPool,
    known: Int64s,
    chances: Floats,
    count: int,
    most_seats: int,
    deadline: float,
) -> Int64s:
    """So many of the known panels of types, as often as chances within their reach call for."""
    region = Region.of_panels(pool, known)
    due = Due.of(chances, count)
    for salt in range(_MIXTURES):
        odds = odds_for(region, chances, salt, deadline)
        panels = known.repeat(Due.of(odds, count).rounded(count, salt), axis=0)
        panels = exchange(pool, panels, known, count, due, most_seats, deadline)
        seats_each = np.bincount(panels.ravel(), minlength=len(pool.sizes)) / pool.sizes
        is_met = due.is_met(np.floor(seats_each)) and due.is_met(np.ceil(seats_each))
        if (is_met and seats_each.max() <= most_seats) or clock() >= deadline:
            break
    return panels
