"""The Lagrangian bound. With a price on every bound, the problem falls into a chain per type.

An item pays the multipliers of all the spans that it stands in. Each type then places its items
wherever they earn most, and what it can still earn from each prefix and count is its *future*.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Floats, Int32s, Int64s
from ..problem.constraints import Columns, columns_of, room_in_span
from ..problem.values import Problem, worth
from ..runtime.intrinsics import integer, take
from ..runtime.jit import inline, kernel, vectorised

_LONGEST_UNBANDED = 128  # up to here, futures are kept for every count
_WIDEST_BAND, _NARROWEST_BAND = 24, 4
_FUTURE_CELLS = 2**24  # past this, a narrower band is worth the time that it saves


class Prices(NamedTuple):
    multiplier: Floats  # (positions + 1, columns)
    later: Floats  # (positions + 2, columns): the multipliers from each prefix on, summed
    constant: Floats  # by prefix: what the bounds after it pay back
    guide: Floats  # (positions + 1, types): the counts of the LP that gave the multipliers
    future: Floats  # (positions + 1, cells): by type, a band of counts around the guide
    band: Int64s  # by type: its first cell
    low: Int32s  # (positions + 1, types): each band's first count; one row if that is always 0


@kernel
def new_prices(problem: Problem, arena: Arena) -> Prices:
    """The bands keep memory in step with n. It may still not fit: check `overdrawn(arena)`."""
    n, q, p = len(problem.weight), len(problem.start) - 1, problem.lower.shape[1]
    multiplier, later = take(arena, (n + 1, p), np.float64), take(arena, (n + 2, p), np.float64)
    constant, guide = take(arena, n + 1, np.float64), take(arena, (n + 1, q), np.float64)
    band, room = take(arena, q + 1, np.int64), (len(arena) - arena[0]) // 2
    width, cells, is_banded = n + 1, 0, False
    if n > _LONGEST_UNBANDED or (n + 1) * (len(problem.gain) + q) > room:
        fitting = min(room, _FUTURE_CELLS) // ((n + 1) * q)
        width = max(min(fitting, _WIDEST_BAND), _NARROWEST_BAND)
    for kind in range(q if room > 0 else 0):
        size = problem.start[kind + 1] - problem.start[kind]
        band[kind], cells, is_banded = (
            cells,
            cells + min(size + 1, width),
            is_banded or size >= width,
        )
        band[kind + 1] = cells
    future, low = (
        take(arena, (n + 1, cells), np.float64),
        take(arena, (n + 1 if is_banded else 1, q), np.int32),
    )
    return Prices(multiplier, later, constant, guide, future, band, low)


@inline
def span_charge(columns: Columns, later: Floats, column: int, position: int, since: int) -> float:
    """A column's multipliers, summed over the spans that hold a position and end from `since`."""
    window = columns.window[column]
    if window:
        return later[since, column] - later[min(position + 1 + window, len(later) - 1), column]
    return later[since, column] if position >= columns.origin[column] else 0.0


@inline
def charge(columns: Columns, later: Floats, kind: int, position: int, since: int) -> float:
    """The same for all of a type's columns."""
    total = 0.0
    for column in columns_of(columns.members, kind):
        total += later[since, column]
    for column in columns_of(columns.spans, kind):
        total += span_charge(columns, later, column, position, since)
    return total


@kernel
def _extrapolate(problem: Problem, cells: Floats, first: int, prefix: int, cell: int) -> float:
    """A bound on a future outside its band, whose first cell is at the count before item `first`.

    Were the items placed so far all paid as at the next position, the future would be concave in
    the count, so the line through the band's last two cells lies above it.
    """
    if prefix == len(problem.weight):
        return 0.0
    edge = 0 if cell < 0 else len(cells) - 2
    slope = cells[edge + 1] - cells[edge] + worth(problem, first + edge, prefix)
    future = cells[0 if cell < 0 else edge + 1]
    for item in range(first + min(cell, edge + 1), first + max(cell, 0)):
        future += (slope - worth(problem, item, prefix)) * (1 if cell > 0 else -1)
    return future


@inline
def band_of(prices: Prices, prefix: int, kind: int) -> tuple[Floats, int]:
    """A type's futures at a prefix, and the count of the first."""
    low = integer(prices.low[min(prefix, len(prices.low) - 1), kind])
    return prices.future[prefix][prices.band[kind] : prices.band[kind + 1]], low


@inline
def future_of(problem: Problem, prices: Prices, prefix: int, kind: int, count: int) -> float:
    cells, low = band_of(prices, prefix, kind)
    if 0 <= count - low < len(cells):
        return cells[count - low]
    return _extrapolate(problem, cells, problem.start[kind] + low, prefix, count - low)


@inline
def _follow_guide(problem: Problem, prices: Prices) -> None:
    """Centre the bands, which move by one count at most from prefix to prefix."""
    prices.low[0] = 0
    for prefix in range(1, len(prices.low)):
        for kind in range(prices.low.shape[1]):
            width, low = prices.band[kind + 1] - prices.band[kind], prices.low[prefix - 1, kind]
            size = problem.start[kind + 1] - problem.start[kind]
            has_room = low + width <= size and low + 1 < prefix
            lags = low + width / 2 < prices.guide[prefix, kind] + 0.25
            prices.low[prefix, kind] = low + int(has_room and lags)


@inline
def _sum_multipliers(problem: Problem, columns: Columns, penalty: float, prices: Prices) -> None:
    n = len(problem.weight)
    prices.later[n + 1], prices.constant[n] = 0.0, 0.0
    for prefix in range(n, 0, -1):
        multiplier, constant = prices.multiplier[prefix], 0.0
        for column in range(len(multiplier)):
            price = multiplier[column]
            if price:
                most = penalty * columns.cost[column] if column != columns.everyone else np.inf
                price = multiplier[column] = max(min(price, most), -most)
            lower, upper = (
                integer(problem.lower[prefix, column]),
                integer(problem.upper[prefix, column]),
            )
            if price or lower > upper:  # take the count that the price makes most rewarding
                count = max(lower, upper) if price > 0 else min(lower, upper)
                count = max(min(count, room_in_span(columns, column, prefix)), 0)
                violation = max(lower - count, 0) + max(count - upper, 0)
                constant += price * count - penalty * columns.cost[column] * violation
            prices.later[prefix, column] = prices.later[prefix + 1, column] + price
        prices.constant[prefix - 1] = prices.constant[prefix] + constant


@vectorised
def bound_futures(problem: Problem, columns: Columns, penalty: float, prices: Prices) -> float:
    """Fill in the prices from their multipliers, and return the bound on the whole.

    A state at prefix k can still earn at most constant[k] plus its types' futures, less what its
    items owe to spans that are still open. A violation costs `penalty`. O(n · cells).
    """
    n, q, banded = len(problem.weight), len(problem.start) - 1, len(prices.low) - 1
    _sum_multipliers(problem, columns, penalty, prices)
    _follow_guide(problem, prices)
    prices.future[n] = 0.0
    for position in range(n - 1, -1, -1):
        is_free = columns.filled[position + 1] > columns.filled[position]
        for kind in range(q):
            price = (
                charge(columns, prices.later, kind, position, position + 1) if is_free else np.inf
            )
            low, first = integer(prices.low[min(position, banded), kind]), prices.band[kind]
            item, size = problem.start[kind] + low, problem.start[kind + 1] - problem.start[kind]
            cells = min(prices.band[kind + 1] - first, position + 1 - low)
            now, inner = (
                prices.future[position][first:],
                min(cells, prices.band[kind + 1] - first - 1),
            )
            moved = prices.low[min(position + 1, banded), kind] - low
            later = prices.future[position + 1][first:]
            stay = future_of(problem, prices, position + 1, kind, low) if moved else later[0]
            for cell in range(inner):
                after = later[cell + 1 - moved]
                now[cell] = max(stay, after + (worth(problem, item + cell, position) - price))
                stay = after
            if inner < cells:
                if low + inner < size:
                    after = future_of(problem, prices, position + 1, kind, low + cells)
                    stay = max(stay, after + (worth(problem, item + inner, position) - price))
                now[inner] = stay
    bound = prices.constant[0]
    for kind in range(q):
        bound += prices.future[0, prices.band[kind]]
    return bound
