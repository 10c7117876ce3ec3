"""The depth-first search over take or skip, among the sets that lose less than a limit.

A set's *loss* is what it is worth less than the bound. That is the sum of what each choice loses
against the better one, and of each row's price times the room that the set leaves in it. No term
is negative, and all are small, so sums of losses keep their digits where sums of values would not.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Flags, Floats, Int8s, Int32s, Int64s
from ..boundary import STATES, WORK
from ..runtime.budget import stopped
from ..runtime.intrinsics import integer, take
from ..runtime.jit import inline, kernel, vectorised
from .prices import SetPrices, fill_table
from .problem import LEAST, PINS, ROWS, Items, SetRows, Terms, add_up, keeps_rules

_STEPS_PER_NODE = 16


class SetDescent(NamedTuple):
    core: Int32s  # the items to decide on, by depth
    tried: Int8s  # by depth: how many of its two choices
    loss: Floats  # by depth
    is_taken: Flags  # by item
    chosen: Int32s  # the pins, and then the items taken
    low: Floats  # by row: the least and the most that its total can still come to
    high: Floats
    saved: Floats  # by entry: what the choice of its item overwrote
    of_pins: Floats  # by row
    surely_shown: Floats  # by `distinct`
    maybe_shown: Floats
    best: Int32s  # the best set so far, as `chosen`
    best_size: Int64s  # one cell; -1 while there is none
    best_loss: Floats  # one cell


@inline
def new_descent(width: int, entries: int, rows: int, distinct: int, arena: Arena) -> SetDescent:
    return SetDescent(
        core=take(arena, width, np.int32),
        tried=take(arena, width + 1, np.int8),
        loss=take(arena, width + 1, np.float64),
        is_taken=take(arena, width, np.int8),
        chosen=take(arena, width, np.int32),
        low=take(arena, rows, np.float64),
        high=take(arena, rows, np.float64),
        saved=take(arena, entries, np.float64),
        of_pins=take(arena, rows, np.float64),
        surely_shown=take(arena, distinct, np.float64),
        maybe_shown=take(arena, distinct, np.float64),
        best=take(arena, width, np.int32),
        best_size=take(arena, 1, np.int64),
        best_loss=take(arena, 1, np.float64),
    )


@inline
def _unused(price: float, row: int, rows: SetRows, descent: SetDescent) -> float:
    """The price of the room that a row is sure to leave."""
    if price > 0:
        return price * max(rows.upper[row] - descent.high[row], 0.0)
    return price * min(rows.lower[row] - descent.low[row], 0.0) if price < 0 else 0.0


@inline
def _count_label(row: int, sign: float, rows: SetRows, descent: SetDescent) -> None:
    rule = rows.distinct[row]
    descent.surely_shown[rule] += sign * int(descent.of_pins[row] + descent.low[row] > 0)
    descent.maybe_shown[rule] += sign * int(descent.of_pins[row] + descent.high[row] > 0)


@inline
def _breaks_distinct(rule: int, terms: Terms, descent: SetDescent) -> bool:
    has_too_many = descent.surely_shown[rule] > terms.most_labels[rule]
    return has_too_many or descent.maybe_shown[rule] < terms.fewest_labels[rule]


@kernel
def _start(
    core: Int32s, terms: Terms, items: Items, rows: SetRows, prices: SetPrices, descent: SetDescent
) -> float:
    """Stand before the first choice. Returns the loss so far, which is inf if a rule is broken."""
    count = items.sizes[ROWS]
    pins = integer(items.sizes[PINS])
    for pin in range(pins):
        descent.chosen[pin] = pin
    add_up(descent.chosen[:pins], items, rows)
    descent.low[:count] = 0.0
    descent.high[:count] = 0.0
    descent.is_taken[:] = False
    for item in core:
        for entry in range(items.start[item], items.start[item + 1]):
            descent.low[items.row[entry]] += min(items.amount[entry], 0.0)
            descent.high[items.row[entry]] += max(items.amount[entry], 0.0)

    descent.surely_shown[:] = 0.0
    descent.maybe_shown[:] = 0.0
    loss = 0.0
    for row in range(count):
        descent.of_pins[row] = rows.total[row]
        if descent.low[row] > rows.upper[row] or descent.high[row] < rows.lower[row]:
            return np.inf
        loss += _unused(prices.price[row], row, rows, descent)
        if rows.distinct[row] >= 0:
            _count_label(row, 1.0, rows, descent)
    for rule in range(len(descent.surely_shown)):
        if _breaks_distinct(rule, terms, descent):
            return np.inf
    return loss


@inline
def _decide(
    item: int,
    takes: bool,
    terms: Terms,
    items: Items,
    rows: SetRows,
    prices: SetPrices,
    descent: SetDescent,
) -> float:
    """Narrow the item's rows. Returns the loss that this adds, which is inf if a rule is broken."""
    added = 0.0
    for entry in range(items.start[item], items.start[item + 1]):
        row = integer(items.row[entry])
        amount = items.amount[entry]
        price = prices.price[row]
        rule = integer(rows.distinct[row])
        before = _unused(price, row, rows, descent)
        if rule >= 0:
            _count_label(row, -1.0, rows, descent)
        if takes == (amount > 0):
            descent.saved[entry] = descent.low[row]
            descent.low[row] += abs(amount)
        else:
            descent.saved[entry] = descent.high[row]
            descent.high[row] -= abs(amount)
        added += _unused(price, row, rows, descent) - before
        if rule >= 0:
            _count_label(row, 1.0, rows, descent)
            if _breaks_distinct(rule, terms, descent):
                added = np.inf
        elif descent.low[row] > rows.upper[row] or descent.high[row] < rows.lower[row]:
            added = np.inf
    descent.is_taken[item] = takes
    return added


@inline
def _undo(item: int, items: Items, rows: SetRows, descent: SetDescent) -> None:
    """The old totals are put back as they were, so that no rounding builds up."""
    takes = descent.is_taken[item] != 0
    for entry in range(items.start[item], items.start[item + 1]):
        row = integer(items.row[entry])
        is_label = rows.distinct[row] >= 0
        if is_label:
            _count_label(row, -1.0, rows, descent)
        if takes == (items.amount[entry] > 0):
            descent.low[row] = descent.saved[entry]
        else:
            descent.high[row] = descent.saved[entry]
        if is_label:
            _count_label(row, 1.0, rows, descent)
    descent.is_taken[item] = False


@inline
def _advantage(item: int, depth: int, count: int, prices: SetPrices) -> float:
    """How much more can be earned by taking an item than by skipping it."""
    columns = integer(prices.columns[0])
    if columns == 0:
        return prices.gain[item] - prices.charge[item]
    if count == columns - 1:
        return -np.inf
    later = (depth + 1) * columns + count
    earned = prices.weight[count] * prices.gain[item] - prices.charge[item]
    return prices.table[later + 1] + earned - prices.table[later]


@vectorised
def descend(
    core: Int32s,
    limit: float,
    margin: float,
    least_work: int,
    terms: Terms,
    items: Items,
    rows: SetRows,
    prices: SetPrices,
    descent: SetDescent,
    control: Int64s,
) -> bool:
    """Keep the set of these items that loses least, if that is under the limit. Each set found
    lowers the limit to a margin below its own loss. Returns whether the search ran to its end.
    """
    pins = integer(items.sizes[PINS])
    if prices.columns[0] > 0 and fill_table(core, integer(items.sizes[LEAST]), prices) == -np.inf:
        return True
    descent.loss[0] = _start(core, terms, items, rows, prices, descent)
    descent.tried[0] = 0
    control[WORK] -= len(core) * (10 + prices.columns[0]) + 4 * items.sizes[ROWS]
    depth = 0
    size = pins
    while True:
        is_open = descent.loss[depth] < limit
        if is_open and depth == len(core):
            control[WORK] -= 10 * size + 4 * items.sizes[ROWS]
            if keeps_rules(descent.chosen[:size], terms, items, rows):
                for place in range(size):
                    descent.best[place] = descent.chosen[place]
                descent.best_size[0] = size
                descent.best_loss[0] = descent.loss[depth]
                limit = descent.loss[depth] - margin
        if not is_open or depth == len(core) or descent.tried[depth] == 2:
            if depth == 0:
                return True
            depth -= 1
            size -= int(descent.is_taken[core[depth]])
            _undo(integer(core[depth]), items, rows, descent)
            continue

        # The better choice comes first. Of two items that are alike, the earlier is taken first.
        item = integer(core[depth])
        advantage = _advantage(item, depth, size - pins, prices)
        is_second = descent.tried[depth] == 1
        descent.tried[depth] += 1
        takes = (advantage > 0) != is_second
        loss = descent.loss[depth] + (abs(advantage) if is_second else 0.0)
        twin = items.twin[item]
        if not loss < limit or (takes and twin >= 0 and not descent.is_taken[twin]):
            continue
        control[STATES] += 1
        control[WORK] -= _STEPS_PER_NODE
        if control[WORK] < least_work or stopped(control):
            return False
        descent.chosen[size] = item
        size += int(takes)
        depth += 1
        descent.loss[depth] = loss + _decide(item, takes, terms, items, rows, prices, descent)
        descent.tried[depth] = 0
