"""The Lagrangian bound. With a price on every bound, the problem falls into a chain per type."""

import numpy as np

from .budget import spend
from .jit import inline, kernel
from .layout import Array, Members, Prices, Problem
from .values import worth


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


@kernel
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


@inline
def _subgradient(
    problem: Problem, members: Members, prices: Prices, count: Array, slope: Array
) -> None:
    """Follow each chain's best path, and write by how much each bound is then overshot."""
    count[:] = 0
    for prefix in range(1, len(problem.weight) + 1):
        multiplier, future, over = prices.multiplier[prefix], prices.future[prefix], slope[prefix]
        over[:] = 0.0
        for kind in range(len(count)):
            item = problem.start[kind] + count[kind]
            if item < problem.start[kind + 1]:
                rise = (
                    worth(problem, item, prefix - 1) + future[item + kind + 1] - future[item + kind]
                )
                count[kind] += rise > _type_price(members, multiplier, kind)
            if count[kind]:
                for member in range(members.start[kind], members.start[kind + 1]):
                    over[members.groups[member]] += count[kind]
        for group in range(len(over)):
            sign = multiplier[group]
            if sign == 0:
                sign = 1.0 if over[group] > problem.upper[prefix, group] else -1.0
            over[group] -= _priced_count(problem, prefix, group, sign)[0]
            if multiplier[group] == 0 and over[group] * sign < 0:
                over[group] = 0.0


@kernel
def improve_prices(
    problem: Problem,
    members: Members,
    penalty: float,
    prices: Prices,
    bound: float,
    target: float,
    steps: int,
    count: Array,
    spare: Array,
    control: Array,
) -> float:
    """Lower the bound toward `target` by subgradient steps, and keep the best multipliers."""
    multiplier, slope, heading, best = prices.multiplier, spare[0], spare[1], spare[2]
    n, p = len(problem.weight), problem.lower.shape[1]
    heading[:] = 0.0
    least, stride, stalled = np.inf, 1.0, 0
    for _ in range(steps):
        stalled += 1
        if bound < least:
            least, stalled = bound, 0
            for prefix in range(1, n + 1):
                for group in range(p):
                    best[prefix, group] = multiplier[prefix, group]
        if stalled % 20 == 19:
            stride *= 0.7
        if bound <= target or not spend(control, 2 * prices.future.size):
            break
        _subgradient(problem, members, prices, count, slope)
        norm = 0.0
        for prefix in range(1, n + 1):
            for group in range(p):
                heading[prefix, group] = slope[prefix, group] + 0.7 * heading[prefix, group]
                norm += heading[prefix, group] ** 2
        if norm == 0:
            break
        for prefix in range(1, n + 1):
            for group in range(p):
                old = multiplier[prefix, group]
                new = old + stride * (bound - target) / norm * heading[prefix, group]
                crosses = (
                    old * new < 0 and problem.lower[prefix, group] < problem.upper[prefix, group]
                )
                multiplier[prefix, group] = 0.0 if crosses else new
        bound = bound_futures(problem, members, penalty, prices)
    for prefix in range(1, n + 1):
        for group in range(p):
            multiplier[prefix, group] = best[prefix, group]
    return bound_futures(problem, members, penalty, prices)
