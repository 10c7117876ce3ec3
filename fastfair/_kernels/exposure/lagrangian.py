"""The augmented Lagrangian's term for each group's total y (mathematics.md §16).

Its slope is max(price + rho (floor - y), 0) - max(rho (y - cap) - price, 0), and an exact penalty
is added for each unit missed. The term is concave, so its slope bounds what any move can gain.
"""

from typing import NamedTuple

from ..arrays import Floats
from ..boundary import Types
from ..problem.query import groups_of
from ..runtime.intrinsics import integer, view
from ..runtime.jit import entry, inline


class GroupTerms(NamedTuple):
    """Arrays are by group. Kernels write only the first four."""

    total: Floats
    slope: Floats  # of the term, at `total`
    offer: Floats  # its mean slope from `total` up by `least_weight`; and a last 0, for no group
    ask: Floats  # its mean slope from `total` down by `least_weight`; and a last 0
    floor: Floats
    cap: Floats  # finite
    price: Floats  # the multiplier: positive where the floor presses, and negative for the cap
    rho: Floats  # how fast the slope falls as the total rises; above 0
    penalty: Floats  # for each unit missed
    least_weight: float  # of the positions that have any
    are_disjoint: bool  # if so, a type is its group's number


@inline
def _ramp_area(start: float, rate: float, length: float) -> float:
    """The integral of max(start - rate · x, 0) from 0 to `length`, which may be negative."""
    end = start - rate * length
    if start > 0 and end > 0:
        return length * (start + end) / 2
    start = max(start, 0.0)
    end = max(end, 0.0)
    return (start - end) / rate * (start + end) / 2


@inline
def gain_of_adding(terms: GroupTerms, group: int, amount: float) -> float:
    """How much a group's term rises if its total does by this much."""
    price = terms.price[group]
    rho = terms.rho[group]
    total = terms.total[group]
    under = terms.floor[group] - total
    over = total - terms.cap[group]
    gain = _ramp_area(price + rho * under, rho, amount)
    gain += _ramp_area(rho * over - price, rho, -amount)
    mended_under = max(under, 0.0) - max(under - amount, 0.0)
    mended = mended_under + max(over, 0.0) - max(over + amount, 0.0)
    return gain + terms.penalty[group] * mended


@inline
def _note_slopes(terms: GroupTerms, group: int) -> None:
    price = terms.price[group]
    rho = terms.rho[group]
    total = terms.total[group]
    under = terms.floor[group] - total
    over = total - terms.cap[group]
    slope = max(price + rho * under, 0.0) - max(rho * over - price, 0.0)
    side_missed = integer(under > 0) - integer(over > 0)  # 1 for the floor, and -1 for the cap
    terms.slope[group] = slope + terms.penalty[group] * side_missed
    least = terms.least_weight
    terms.offer[group] = gain_of_adding(terms, group, least) / least
    terms.ask[group] = gain_of_adding(terms, group, -least) / -least


@entry(steps=lambda terms: 20 * len(terms.total))
def note_slopes(terms: GroupTerms) -> None:
    """Bring `slope`, `offer` and `ask` up to date, after Python has changed the terms."""
    terms = view(terms)
    for group in range(len(terms.total)):
        _note_slopes(terms, group)


@inline
def sum_over(types: Types, type_: int, by_group: Floats) -> float:
    total = 0.0
    for group in groups_of(types, type_):
        total += by_group[group]
    return total


@inline
def _gain_apart(terms: GroupTerms, types: Types, type_: int, other: int, amount: float) -> float:
    """The gain of adding to the groups of one type that another type is not in."""
    gain = 0.0
    for group in groups_of(types, type_):
        is_shared = False
        for other_group in groups_of(types, other):
            is_shared |= other_group == group
        if not is_shared:
            gain += gain_of_adding(terms, group, amount)
    return gain


@inline
def gain_of_transfer(
    terms: GroupTerms, types: Types, giver: int, taker: int, amount: float
) -> float:
    """What the terms gain if this much exposure passes from one type to another."""
    givers_gain = _gain_apart(terms, types, giver, taker, -amount)
    takers_gain = _gain_apart(terms, types, taker, giver, amount)
    return givers_gain + takers_gain


@inline
def transfer(terms: GroupTerms, types: Types, giver: int, taker: int, amount: float) -> None:
    for type_, change in ((giver, -amount), (taker, amount)):
        for group in groups_of(types, type_):
            terms.total[group] += change
            _note_slopes(terms, group)
