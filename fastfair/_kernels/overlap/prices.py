"""The Lagrangian bound. With a price on every bound, the problem falls into a chain per type."""

from typing import NamedTuple

from ..boundary import Array, Members
from ..problem.values import Problem, worth
from ..runtime.jit import inline, vectorised


class Prices(NamedTuple):
    """Lagrange multipliers, and the bound that they give on what a state can still earn."""

    multiplier: Array  # (positions + 1, groups)
    future: Array  # (positions + 1, items + types): by prefix, then type and count; or zeros
    constant: Array  # by prefix
    guide: Array  # (positions + 1, types): the counts of the relaxation that gave the multipliers


@inline
def _type_price(members: Members, multiplier: Array, kind: int) -> float:
    price = 0.0
    for member in range(members.start[kind], members.start[kind + 1]):
        price += multiplier[members.groups[member]]
    return price


@inline
def _priced_count(problem: Problem, prefix: int, group: int, multiplier: float) -> tuple[int, int]:
    """The count that a multiplier makes most rewarding, and that count's violation."""
    lower, upper = problem.lower[prefix, group], problem.upper[prefix, group]
    count = max(lower, upper) if multiplier > 0 else min(lower, upper)
    count = max(min(count, prefix), 0)
    return count, max(lower - count, 0) + max(count - upper, 0)


@vectorised
def bound_futures(problem: Problem, members: Members, penalty: float, prices: Prices) -> float:
    """Fill `future` and `constant` from the multipliers, and return the bound on the whole.

    A state at prefix k can still earn at most constant[k] plus future[k, type, count] summed over
    the types, where each unit of violation costs `penalty`. O(n · items).
    """
    n, q, p = len(problem.weight), len(problem.start) - 1, problem.lower.shape[1]
    prices.future[n] = 0.0
    prices.constant[n] = 0.0
    for prefix in range(n, 0, -1):
        multiplier, constant = prices.multiplier[prefix], 0.0
        for group in range(p):
            if group < p - 1:
                multiplier[group] = max(min(multiplier[group], penalty), -penalty)
            count, violation = _priced_count(problem, prefix, group, multiplier[group])
            constant += multiplier[group] * count - penalty * violation
        prices.constant[prefix - 1] = prices.constant[prefix] + constant
        later, now = prices.future[prefix], prices.future[prefix - 1]
        for kind in range(q):
            price, first = _type_price(members, multiplier, kind), problem.start[kind]
            size = problem.start[kind + 1] - first
            stay = later[first + kind]
            for count in range(min(size, prefix)):
                after = later[first + kind + count + 1] - price * (count + 1)
                now[first + kind + count] = max(
                    stay, after + worth(problem, first + count, prefix - 1)
                )
                stay = after
            now[first + kind + min(size, prefix)] = stay
    bound = prices.constant[0]
    for kind in range(q):
        bound += prices.future[0, problem.start[kind] + kind]
    return bound
