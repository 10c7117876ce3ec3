"""The Lagrangian bound (mathematics.md §7, §8).

With a multiplier on every bound, the problem falls into a chain per type. An item pays the
multipliers of all the spans that it stands in, and each type places its items wherever they earn
most. What it can still earn from a prefix and a count is its *value to go*.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Floats, Int32s, Int64s
from ..problem.constraints import Constraints, is_free, room_in_span
from ..problem.query import groups_of
from ..problem.values import Problem, size_of, value_at
from ..runtime.intrinsics import integer, take
from ..runtime.jit import inline, kernel, vectorised

_LONGEST_UNBANDED = 128  # up to here, values to go are kept for every count
_WIDEST_BAND = 24
_NARROWEST_BAND = 4
_MOST_CELLS = 2**24  # past this, a narrower band is worth the time that it saves


class Lagrangian(NamedTuple):
    multiplier: Floats  # (positions + 1, rows): λ, above 0 for a cap and below for a floor
    later: Floats  # (positions + 2, rows): the multipliers from each prefix on, summed
    constant: Floats  # by prefix: Σ h, which the bounds after it pay back
    lp_count: Floats  # (positions + 1, types): the counts of the LP that gave the multipliers
    to_go: Floats  # (positions + 1, cells): by type, a band of counts around the LP's
    band: Int64s  # by type: its first cell
    low: Int32s  # (positions + 1, types): each band's first count; one row if that is always 0


class Relaxation(NamedTuple):
    """A problem with its bounds moved into the objective, where a violation costs `penalty`."""

    problem: Problem
    constraints: Constraints
    duals: Lagrangian
    penalty: float


@kernel
def new_lagrangian(problem: Problem, arena: Arena) -> Lagrangian:
    """The bands keep memory in step with n. It may still not fit: check `overdrawn(arena)`."""
    n = len(problem.weight)
    q = len(problem.start) - 1
    p = problem.lower.shape[1]
    multiplier = take(arena, (n + 1, p), np.float64)
    later = take(arena, (n + 2, p), np.float64)
    constant = take(arena, n + 1, np.float64)
    lp_count = take(arena, (n + 1, q), np.float64)
    band = take(arena, q + 1, np.int64)

    room = (len(arena) - arena[0]) // 2
    width = n + 1
    if n > _LONGEST_UNBANDED or (n + 1) * (len(problem.gain) + q) > room:
        fitting = min(room, _MOST_CELLS) // ((n + 1) * q)
        width = max(min(fitting, _WIDEST_BAND), _NARROWEST_BAND)

    cells = 0
    is_banded = False
    if room > 0:  # otherwise `band` itself may not have fitted
        for type_ in range(q):
            size = size_of(problem, type_)
            is_banded = is_banded or size >= width
            band[type_] = cells
            cells += min(size + 1, width)
            band[type_ + 1] = cells
    return Lagrangian(
        multiplier=multiplier,
        later=later,
        constant=constant,
        lp_count=lp_count,
        to_go=take(arena, (n + 1, cells), np.float64),
        band=band,
        low=take(arena, (n + 1 if is_banded else 1, q), np.int32),
    )


@inline
def dual_bound_cost(duals: Lagrangian) -> int:
    """The work for one call of `dual_bound`."""
    return duals.to_go.size // 2


@inline
def multiplier_limit(constraints: Constraints, penalty: float, row: int) -> float:
    """A multiplier stays within ± what its row's violation costs. The cardinality's is free."""
    return penalty * constraints.cost[row] if row != constraints.cardinality else np.inf


@inline
def span_charge(
    constraints: Constraints, later: Floats, row: int, position: int, since: int
) -> float:
    """A row's multipliers, summed over the spans that hold a position and end from `since`."""
    window = constraints.window[row]
    if window:
        return later[since, row] - later[min(position + 1 + window, len(later) - 1), row]
    return later[since, row] if position >= constraints.origin[row] else 0.0


@inline
def charge(constraints: Constraints, later: Floats, type_: int, position: int, since: int) -> float:
    """`span_charge`, summed over all of a type's rows."""
    total = 0.0
    for row in groups_of(constraints.members, type_):
        total += later[since, row]
    for row in groups_of(constraints.spans, type_):
        total += span_charge(constraints, later, row, position, since)
    return total


@kernel
def _extrapolate(problem: Problem, cells: Floats, first: int, prefix: int, cell: int) -> float:
    """A bound on a value to go outside its band, which starts at the count before item `first`.

    V(k, c) + Σ W(i, k), over the c items placed, is concave in c (§8). So the line through the
    band's two outermost cells lies above it.
    """
    if prefix == len(problem.weight):
        return 0.0
    edge = 0 if cell < 0 else len(cells) - 2  # the first of those two cells
    slope = cells[edge + 1] - cells[edge] + value_at(problem, first + edge, prefix)
    if cell < 0:
        to_go = cells[0]
        for item in range(first + cell, first):
            to_go -= slope - value_at(problem, item, prefix)
    else:
        to_go = cells[edge + 1]
        for item in range(first + edge + 1, first + cell):
            to_go += slope - value_at(problem, item, prefix)
    return to_go


@inline
def value_to_go(problem: Problem, duals: Lagrangian, prefix: int, type_: int, count: int) -> float:
    """What a type with `count` items in a prefix can still earn, net of multipliers, at most."""
    low = integer(duals.low[min(prefix, len(duals.low) - 1), type_])
    cells = duals.to_go[prefix][duals.band[type_] : duals.band[type_ + 1]]
    if 0 <= count - low < len(cells):
        return cells[count - low]
    return _extrapolate(problem, cells, problem.start[type_] + low, prefix, count - low)


@inline
def _centre_bands(problem: Problem, duals: Lagrangian) -> None:
    """Centre the bands on the LP's counts. A band moves by at most one from prefix to prefix."""
    duals.low[0] = 0
    for prefix in range(1, len(duals.low)):
        for type_ in range(duals.low.shape[1]):
            width = duals.band[type_ + 1] - duals.band[type_]
            low = duals.low[prefix - 1, type_]
            size = size_of(problem, type_)
            has_room = low + width <= size and low + 1 < prefix
            lags = low + width / 2 < duals.lp_count[prefix, type_] + 0.25
            duals.low[prefix, type_] = low + int(has_room and lags)


@inline
def _sum_multipliers(relaxed: Relaxation) -> None:
    """Clip the multipliers to the penalty, and fill in `later` and `constant`."""
    problem, constraints, duals, penalty = relaxed
    n = len(problem.weight)
    duals.later[n + 1] = 0.0
    duals.constant[n] = 0.0
    for prefix in range(n, 0, -1):
        multiplier = duals.multiplier[prefix]
        constant = 0.0
        for row in range(len(multiplier)):
            price = multiplier[row]
            if price:
                limit = multiplier_limit(constraints, penalty, row)
                price = max(min(price, limit), -limit)
                multiplier[row] = price

            # Add h(row, prefix), the most that price · count - penalty · violation can be (§7).
            lower = integer(problem.lower[prefix, row])
            upper = integer(problem.upper[prefix, row])
            if price or lower > upper:
                count = max(lower, upper) if price > 0 else min(lower, upper)
                count = max(min(count, room_in_span(constraints, row, prefix)), 0)
                violation = max(lower - count, 0) + max(count - upper, 0)
                constant += price * count - penalty * constraints.cost[row] * violation
            duals.later[prefix, row] = duals.later[prefix + 1, row] + price
        duals.constant[prefix - 1] = duals.constant[prefix] + constant


@inline
def _fill_band(
    problem: Problem, duals: Lagrangian, position: int, type_: int, price: float
) -> None:
    """A type's values to go at one prefix, from those at the next (§7).

    V(k, c) = max(V(k + 1, c), W(item, k) - price + V(k + 1, c + 1)), which are `stay` and `place`.
    """
    last_row = len(duals.low) - 1
    low = integer(duals.low[min(position, last_row), type_])
    moved = duals.low[min(position + 1, last_row), type_] - low  # the next band is 0 or 1 higher
    item = problem.start[type_] + low
    first = duals.band[type_]
    width = duals.band[type_ + 1] - first
    cells = min(width, position + 1 - low)  # no count is above the prefix's length
    here = duals.to_go[position][first:]
    ahead = duals.to_go[position + 1][first:]

    # For all but the band's last cell, V(k + 1, c + 1) lies in the next band.
    inner = min(cells, width - 1)
    stay = value_to_go(problem, duals, position + 1, type_, low) if moved else ahead[0]
    for cell in range(inner):
        after = ahead[cell + 1 - moved]
        place = after + (value_at(problem, item + cell, position) - price)
        here[cell] = max(stay, place)
        stay = after

    if inner < cells:
        here[inner] = stay
        if low + inner < size_of(problem, type_):
            after = value_to_go(problem, duals, position + 1, type_, low + cells)
            place = after + (value_at(problem, item + inner, position) - price)
            here[inner] = max(stay, place)


@vectorised
def dual_bound(relaxed: Relaxation) -> float:
    """Fill in the duals from their multipliers, and return the bound D(λ). O(n · cells).

    A state at prefix k can still earn at most constant[k] plus its types' values to go, less what
    its items owe to spans that are still open.
    """
    problem, constraints, duals, _ = relaxed
    n = len(problem.weight)
    q = len(problem.start) - 1
    _sum_multipliers(relaxed)
    _centre_bands(problem, duals)

    duals.to_go[n] = 0.0
    for position in range(n - 1, -1, -1):
        is_open = is_free(constraints, position)
        for type_ in range(q):
            price = np.inf  # no item may take a pinned position
            if is_open:
                price = charge(constraints, duals.later, type_, position, position + 1)
            _fill_band(problem, duals, position, type_, price)

    bound = duals.constant[0]
    for type_ in range(q):
        bound += duals.to_go[0, duals.band[type_]]
    return bound
