"""Exact search under overlapping groups: price the bounds, then widen the beam until it proves."""

import numpy as np

from .budget import overdrawn
from .dp import Goal, sweep
from .intrinsics import take
from .jit import inline, kernel
from .layout import (
    FEASIBLE,
    INFEASIBLE,
    OPTIMAL,
    STATES,
    UNDECIDED,
    Array,
    Members,
    Prices,
    Problem,
)
from .lookahead import Families, find_families
from .prices import bound_futures, improve_prices
from .simplex import price_prefixes
from .values import worth

_FIRST_WIDTH = 4
_MOST_FAMILIES = 8


@inline
def _value_range(problem: Problem) -> tuple[float, float, float]:
    """Bounds on any ranking's value, and the most that one position's choice can change it."""
    top, bottom = 0, 0
    for item in range(len(problem.gain)):
        top = item if problem.entry[item] < problem.entry[top] else top
        bottom = item if problem.entry[item] > problem.entry[bottom] else bottom
    least, most, span = 0.0, 0.0, 0.0
    for position in range(len(problem.weight)):
        low, high = worth(problem, bottom, position), worth(problem, top, position)
        least, most, span = least + low, most + high, max(span, high - low)
    return least, most, span if span > 0 else 1.0


@inline
def _tolerance(prices: Prices, span: float) -> float:
    """Wide enough to close a gap of rounding, yet under 1e-9 of the span with that rounding."""
    rounding = 0.0
    for prefix in range(1, len(prices.multiplier)):
        for multiplier in prices.multiplier[prefix]:
            rounding += 4e-16 * abs(multiplier) * prefix
    return min(max(1e-11 * span, rounding), 1e-9 * span - rounding)


@kernel
def search(
    problem: Problem, members: Members, relax: bool, sequence: Array, arena: Array, control: Array
) -> tuple[int, float]:
    """Write the best sequence of types found; return its status and how far off it can be."""
    n, q, p = len(problem.weight), len(problem.start) - 1, problem.lower.shape[1]
    prices = Prices(
        take(arena, (n + 1, p), np.float64),
        take(arena, (n + 1, len(problem.gain) + q), np.float64),
        take(arena, n + 1, np.float64),
    )
    families = Families(
        take(arena, _MOST_FAMILIES + 1, np.int64),
        take(arena, p, np.int64),
        take(arena, (_MOST_FAMILIES, n + 2), np.int64),
    )
    marks, counts = take(arena, (2, p), np.int8), take(arena, q, np.int64)
    spare = take(arena, (3, n + 1, p), np.float64)
    if overdrawn(arena):
        return UNDECIDED, np.inf
    found = 0 if relax else find_families(problem, members, families, marks)
    if found < 0:
        return INFEASIBLE, 0.0
    families = Families(families.start, families.groups, families.spare[:found])

    least, most, span = _value_range(problem)
    penalty = (most - least + span) * (1 if relax else 16)
    price_prefixes(problem, members, penalty, prices.multiplier, arena, control)
    bound = bound_futures(problem, members, penalty, prices)

    best, reached = complex(-np.inf, 0), -np.inf if relax else least - span / 2
    width, mark = np.int64(_FIRST_WIDTH), arena[0]
    while True:
        tolerance, fuel = _tolerance(prices, span), control[1]
        goal = Goal(relax, penalty, reached + tolerance)
        best, lost, held = sweep(
            problem, members, prices, families, goal, width, best, sequence, arena, control
        )
        arena[0] = mark
        control[STATES] += held
        has_ranking = best.real > -np.inf
        if has_ranking:
            reached = best.imag + penalty * best.real
        if min(bound, lost) <= reached + tolerance:
            return OPTIMAL if has_ranking else INFEASIBLE, 0.0
        if lost == np.inf:
            return FEASIBLE if has_ranking else UNDECIDED, bound - reached
        steps = (fuel - control[1]) // (2 * prices.future.size)
        if steps >= 20:
            target = reached if has_ranking else bound - 0.01 * span
            bound = improve_prices(
                problem, members, penalty, prices, bound, target, steps, counts, spare, control
            )
        width *= 4
