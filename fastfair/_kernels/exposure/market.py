"""The penalty on a group's total: an augmented Lagrangian, plus a fine for each unit missed.

The penalty is concave, so its slope at the present total bounds what any move can gain.
"""

from typing import NamedTuple

from ..boundary import Array, Types
from ..problem.query import groups_of
from ..runtime.intrinsics import integer, view
from ..runtime.jit import entry, inline, kernel


class Market(NamedTuple):
    """Arrays are by group. Kernels write only the first four."""

    total: Array
    slope: Array  # of the penalty, at `total`
    offer: Array  # its mean slope over the next `least_weight`; and a last 0, for no group
    ask: Array  # the same over the last
    floor: Array
    cap: Array  # finite
    price: Array  # positive where the floor presses, and negative where the cap does
    stiffness: Array  # how fast the slope falls as the total rises; above 0
    fine: Array
    least_weight: float  # of the positions that have any


@inline
def _ramp_area(start: float, rate: float, length: float) -> float:
    """The integral of max(start - rate · x, 0) from 0 to `length`, which may be negative."""
    end = start - rate * length
    if start > 0 and end > 0:
        return length * (start + end) / 2
    start, end = max(start, 0.0), max(end, 0.0)
    return (start - end) / rate * (start + end) / 2


@inline
def gain_of_adding(market: Market, group: int, amount: float) -> float:
    price, stiffness, total = market.price[group], market.stiffness[group], market.total[group]
    under, over = market.floor[group] - total, total - market.cap[group]
    gain = _ramp_area(price + stiffness * under, stiffness, amount)
    gain += _ramp_area(stiffness * over - price, stiffness, -amount)
    mended = max(under, 0.0) - max(under - amount, 0.0) + max(over, 0.0) - max(over + amount, 0.0)
    return gain + market.fine[group] * mended


@kernel
def _note_slopes(market: Market, group: int) -> None:
    price, stiffness, total = market.price[group], market.stiffness[group], market.total[group]
    under, over = market.floor[group] - total, total - market.cap[group]
    slope = max(price + stiffness * under, 0.0) - max(stiffness * over - price, 0.0)
    market.slope[group] = slope + market.fine[group] * (integer(under > 0) - integer(over > 0))
    least = market.least_weight
    market.offer[group] = gain_of_adding(market, group, least) / least
    market.ask[group] = gain_of_adding(market, group, -least) / -least


@entry(steps=lambda market: 20 * len(market.total))
def note_slopes(market: Market) -> None:
    """Bring `slope` and `offer` up to date, after Python has changed the penalty."""
    own = view(market)
    for group in range(len(own.total)):
        _note_slopes(own, group)


@inline
def sum_over(types: Types, kind: int, by_group: Array) -> float:
    total = 0.0
    for group in groups_of(types, kind):
        total += by_group[group]
    return total


@inline
def _gain_apart(market: Market, types: Types, kind: int, other: int, amount: float) -> float:
    """The gain of adding to the groups of one type that another type is not in."""
    gain = 0.0
    for group in groups_of(types, kind):
        is_shared = False
        for theirs in groups_of(types, other):
            is_shared |= theirs == group
        if not is_shared:
            gain += gain_of_adding(market, group, amount)
    return gain


@kernel
def gain_of_transfer(market: Market, types: Types, giver: int, taker: int, amount: float) -> float:
    """What the penalty gains if this much exposure passes from one type to another."""
    lost = _gain_apart(market, types, giver, taker, -amount)
    return lost + _gain_apart(market, types, taker, giver, amount)


@kernel
def transfer(market: Market, types: Types, giver: int, taker: int, amount: float) -> None:
    for kind, change in ((giver, -amount), (taker, amount)):
        for group in groups_of(types, kind):
            market.total[group] += change
            _note_slopes(market, group)
