"""One query: price the rows, dive for a set, and search within ever wider limits on the loss."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Int32s, Int64s
from ..boundary import FEASIBLE, INFEASIBLE, OPTIMAL, UNDECIDED, WORK
from ..runtime.intrinsics import integer
from ..runtime.jit import inline, kernel
from ..tolerances import KNAPSACK_ROUNDING, OUTLYING, PROOF_SLACK, STEP_NOISE
from .descent import SetDescent, descend
from .prices import SetPrices, find_prices, most_that_fit, write_losses
from .problem import LEAST, LENGTH_ROW, MOST, ROWS, Items, SetRows, Terms, sort_falling

# Outside this range, gains could overflow or lose digits.
_LEAST_UNIT = 1e-100
_MOST_UNIT = 1e100
_LEAST_GRAIN = 10 * PROOF_SLACK

# Tuning, on which no proof rests.
_SHORT_LIST = 12  # a longer limit on the length is first cut to the most items that fit
_DIVE_STEPS = 100  # for each item; a dive gets them whatever the time limit
_FIRST_LIMIT = 1.0  # in units, over the number of items
# A search gets a part of the time that HiGHS would take, which has a variable for each cell.
_FIRST_STEPS = 2_000_000
_STEPS_PER_ENTRY = 3000
_STEPS_PER_CELL = 150_000
_MOST_STEPS = 1_000_000_000
_WIDENING = 2.0
_SHARE_OF_GAP = 0.99  # of what the caller allows, so that rounding cannot take the result past it
_SHARE_OF_GRAIN = 0.9  # by which a set must win; the rest is room for rounding


class Scratch(NamedTuple):
    everyone: Int32s  # each item's own number
    order: Int32s  # in which items are decided on
    spare: Int32s
    value: Floats  # to sort by


class BestSet(NamedTuple):
    status: int
    bound: float  # on the value of the free positions


@kernel
def _ordinary_range(free: Int32s, items: Items, scratch: Scratch) -> float:
    """The sum of the steps between the scores, without the outlying ones (mathematics.md §12)."""
    count = 0
    for item in free[1:]:
        step = items.score[item - 1] - items.score[item]
        if step > STEP_NOISE * abs(items.score[item]):
            scratch.order[count] = count
            scratch.value[count] = -step
            count += 1
    sort_falling(scratch.order[:count], scratch.value, scratch.spare)
    total = 0.0
    for place in range(count):
        step = -scratch.value[scratch.order[place]]
        if place > count // 16 and step > OUTLYING * total:  # a few steps are tiny by chance
            break
        total += step
    return total


@inline
def _write_gains(
    free: Int32s, items: Items, prices: SetPrices, scratch: Scratch
) -> tuple[float, float]:
    """Returns the score whose gain is 0, and the unit. Only a fixed length allows a shift."""
    most = items.sizes[MOST]
    zero = items.score[free[most - 1]] if items.sizes[LEAST] == most else 0.0
    nearest = np.inf
    for item in free:
        nearest = min(nearest, abs(items.score[item] - zero))
    unit = max(_ordinary_range(free, items, scratch), nearest)
    if unit == 0:
        unit = abs(zero) or 1.0
    for item in free:
        prices.gain[item] = (items.score[item] - zero) / unit
    return zero, unit


@inline
def _grain(free: Int32s, unit: float, items: Items) -> float:
    """Under flat weights, a step of which every difference of two sets is a multiple; or 0.

    Whole scores have one. It is small enough that the places of a whole list cost less than a
    score of 1, so it can be the cost of a place too.
    """
    for item in free:
        if items.score[item] != np.floor(items.score[item]):
            return 0.0
    grain = 1 / unit / (items.sizes[MOST] - items.sizes[LEAST] + 1)
    return grain if grain > _LEAST_GRAIN else 0.0


@kernel
def _rounding(free: Int32s, limit: float, items: Items, prices: SetPrices) -> float:
    """By how much the loss of a set within this limit may be off."""
    largest = limit
    for item in free:
        if prices.loss[item] <= limit:
            size = abs(prices.gain[item])
            for entry in range(items.start[item], items.start[item + 1]):
                size += abs(prices.price[items.row[entry]] * items.amount[entry])
            largest = max(largest, size)
    operations = 4 + prices.columns[0]
    return KNAPSACK_ROUNDING * largest * operations * operations


@inline
def _search(
    free: Int32s,
    widest: float,
    margin: float,
    terms: Terms,
    items: Items,
    rows: SetRows,
    prices: SetPrices,
    descent: SetDescent,
    scratch: Scratch,
    control: Int64s,
) -> float:
    """Returns a loss that no set but the best one is under. All lose less than `widest`."""
    # A table needs the items best first. Otherwise the clearest choices go first.
    order = scratch.order[: len(free)]
    for place, item in enumerate(free):
        order[place] = item
        scratch.value[item] = abs(prices.gain[item] - prices.charge[item])
    if prices.columns[0] == 0:
        sort_falling(order, scratch.value, scratch.spare)

    proven = 0.0
    limit = np.inf  # the dive comes first
    least_work = integer(control[WORK]) - _DIVE_STEPS * len(free) * (1 + prices.columns[0] // 16)
    while proven < min(descent.best_loss[0] - margin, widest):
        limit = min(limit, descent.best_loss[0] - margin)
        size = 0
        for item in order:
            descent.core[size] = item
            size += int(prices.loss[item] < limit)
        core = descent.core[:size]
        if descend(core, limit, margin, least_work, terms, items, rows, prices, descent, control):
            proven = min(limit, descent.best_loss[0] - margin)
        elif limit < np.inf or control[WORK] < 0:
            break
        limit = max(_WIDENING * proven, _FIRST_LIMIT / len(free))
        least_work = 0
    return proven


@kernel
def solve_knapsack(
    free: Int32s,
    heaviest: float,
    gap: float,
    terms: Terms,
    items: Items,
    rows: SetRows,
    prices: SetPrices,
    descent: SetDescent,
    scratch: Scratch,
    control: Int64s,
) -> BestSet:
    """Leave the best set found in `descent.best`. `prices.weight` has the free positions' weights,
    over the heaviest. `gap` is the share of the value that may stay unproven.
    """
    is_flat = prices.weight[0] == prices.weight[items.sizes[MOST] - 1]
    if items.sizes[MOST] > max(_SHORT_LIST, items.sizes[LEAST]):
        items.sizes[MOST] = max(most_that_fit(free, items, rows, prices), items.sizes[LEAST], 1)
    most = integer(items.sizes[MOST])
    rows.upper[LENGTH_ROW] = most
    prices.columns[0] = 0 if is_flat else most + 1
    zero, unit = _write_gains(free, items, prices, scratch)
    fits = (len(free) + 1) * prices.columns[0] <= len(prices.table)
    if not (fits and _LEAST_UNIT < unit * heaviest < _MOST_UNIT):
        return BestSet(UNDECIDED, np.inf)

    steps = _FIRST_STEPS + _STEPS_PER_ENTRY * items.start[len(free)]
    steps += _STEPS_PER_CELL * len(free) * prices.columns[0]
    control[WORK] = min(control[WORK], steps, _MOST_STEPS)

    # Each item pays for its place, so that of equal values the shorter list wins.
    grain = _grain(free, unit, items) if is_flat else 0.0
    place_cost = max(grain, PROOF_SLACK) if items.sizes[LEAST] < most else 0.0
    offset = 0.0
    lowest = -most * place_cost
    for position in range(most):
        offset += prices.weight[position] * zero / unit
        lowest += min(prices.gain[free[len(free) - 1 - position]], 0.0)
    if lowest < -_MOST_UNIT or prices.gain[free[0]] > _MOST_UNIT:
        return BestSet(UNDECIDED, np.inf)
    bound = find_prices(free, place_cost, grain, lowest, items, rows, prices, control)
    write_losses(free, prices)
    paid = 0.0
    for row in range(items.sizes[ROWS]):
        if prices.price[row] != 0:
            side = rows.upper[row] if prices.price[row] > 0 else rows.lower[row]
            paid += abs(prices.price[row] * side)
    blur = KNAPSACK_ROUNDING * (len(free) + items.sizes[ROWS]) * (paid + abs(bound) + 1)

    # The gap is of the list's value, which the bound and the gap itself put a floor under.
    tolerance = _SHARE_OF_GRAIN * grain if grain else PROOF_SLACK / 4
    margin = max(tolerance, _SHARE_OF_GAP * gap / (1 + gap) * (bound + offset))
    widest = (bound - lowest) * (1 + 1e-6) + blur + tolerance
    proven = _search(free, widest, margin, terms, items, rows, prices, descent, scratch, control)
    loss = descent.best_loss[0]
    if loss == np.inf and proven >= widest:
        return BestSet(INFEASIBLE, np.inf)
    rounding = _rounding(free, min(loss, proven + margin), items, prices)
    if proven >= loss - tolerance and rounding <= (grain - tolerance if grain else tolerance):
        return BestSet(OPTIMAL, np.inf)
    bound += offset - min(proven, loss) + rounding + blur + most * place_cost
    return BestSet(UNDECIDED if loss == np.inf else FEASIBLE, bound * unit * heaviest)
