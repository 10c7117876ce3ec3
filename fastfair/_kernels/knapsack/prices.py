"""Prices on the rows, and what each item loses against the bound that they give.

A positive price charges for a cap, and a negative one pays for a floor. Any prices give a true
bound, so how they are found matters only for speed (mathematics.md §19). Under flat weights each
item stands alone. Otherwise a *table* has the most that the items from each one on can earn, at the
positions from each one on.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Floats, Int32s, Int64s
from ..boundary import WORK
from ..runtime.budget import spend
from ..runtime.intrinsics import integer, take
from ..runtime.jit import inline, kernel, vectorised
from .problem import LEAST, MOST, PINS, ROWS, Items, SetRows

# Tuning, on which no proof rests.
_FEWEST_ROUNDS = 12  # whatever the time limit
_MOST_ROUNDS = 200
_DEFLECTION = 0.6  # the share of its last direction that a step keeps
_FIRST_AIM = 0.1  # how far below the bound a step aims, as a share of the bound's range
_LAST_AIM = 0.03  # the same in units, over the number of items
_PATIENCE = 3  # steps with no gain, after which the aim is halved
_LONGER_AIM = 1.3


class SetPrices(NamedTuple):
    gain: Floats  # by item: its score in the search's units
    weight: Floats  # by free position, for the table
    charge: Floats  # by item: the prices that it pays, and the cost of its place
    loss: Floats  # by item: the least that a set with it falls short of the bound
    price: Floats  # by row
    best_price: Floats
    direction: Floats
    stiffness: Floats  # by row: the sum of its amounts' squares
    load: Floats  # by row, in the set that reaches the bound
    table: Floats  # (items + 1, columns), flat
    ahead: Floats  # by count: the most that the items so far can earn
    columns: Int64s  # one cell: the most free items plus 1, or 0 under flat weights


@inline
def new_prices(width: int, rows: int, cells: int, arena: Arena) -> SetPrices:
    return SetPrices(
        gain=take(arena, width, np.float64),
        weight=take(arena, width + 1, np.float64),
        charge=take(arena, width, np.float64),
        loss=take(arena, width, np.float64),
        price=take(arena, rows, np.float64),
        best_price=take(arena, rows, np.float64),
        direction=take(arena, rows, np.float64),
        stiffness=take(arena, rows, np.float64),
        load=take(arena, rows, np.float64),
        table=take(arena, cells, np.float64),
        ahead=take(arena, width + 1, np.float64),
        columns=take(arena, 1, np.int64),
    )


@vectorised
def fill_table(among: Int32s, least: int, prices: SetPrices) -> float:
    """The table for some items, best first. Returns the most that they can earn."""
    columns = integer(prices.columns[0])
    weight = prices.weight
    later = prices.table[len(among) * columns :]
    later[:least] = -np.inf
    later[least:columns] = 0.0
    for place in range(len(among) - 1, -1, -1):
        gain = prices.gain[among[place]]
        charge = prices.charge[among[place]]
        line = prices.table[place * columns :]
        for count in range(columns - 1):
            skipped = later[count]
            taken = later[count + 1] + (weight[count] * gain - charge)
            line[count] = taken if taken > skipped else skipped
        line[columns - 1] = 0.0
        later = line
    return prices.table[0]


@inline
def _add_load(item: int, items: Items, load: Floats) -> None:
    for entry in range(items.start[item], items.start[item + 1]):
        load[items.row[entry]] += items.amount[entry]


@kernel
def _bound(
    free: Int32s, place_cost: float, items: Items, rows: SetRows, prices: SetPrices
) -> float:
    """The bound at the prices in hand. Also writes the charges and the loads."""
    bound = 0.0
    for row in range(items.sizes[ROWS]):
        price = prices.price[row]
        prices.load[row] = 0.0
        if price != 0:
            bound += price * (rows.upper[row] if price > 0 else rows.lower[row])
    for item in free:
        charge = place_cost
        for entry in range(items.start[item], items.start[item + 1]):
            charge += prices.price[items.row[entry]] * items.amount[entry]
        prices.charge[item] = charge

    columns = integer(prices.columns[0])
    if columns == 0:
        for item in free:
            if prices.gain[item] > prices.charge[item]:
                bound += prices.gain[item] - prices.charge[item]
                _add_load(integer(item), items, prices.load)
        return bound
    bound += fill_table(free, integer(items.sizes[LEAST]), prices)
    cell = 0
    for item in free:
        if prices.table[cell] > prices.table[cell + columns]:
            _add_load(integer(item), items, prices.load)
            cell += 1
        cell += columns
    return bound


@inline
def _turn(count: int, last_length: float, rows: SetRows, prices: SetPrices) -> float:
    """Point each price at its row's excess. Returns the square of that direction's length."""
    excess = prices.load
    steepness = 0.0
    for row in range(count):
        price = prices.price[row]
        load = prices.load[row]
        excess[row] = 0.0
        if price > 0 or (price == 0 and load > rows.upper[row]):
            excess[row] = load - rows.upper[row]
        elif price < 0 or load < rows.lower[row]:
            excess[row] = load - rows.lower[row]
        steepness += excess[row] * excess[row] / prices.stiffness[row]

    # The last direction is kept in part, but never so much that it drowns the new one.
    kept = _DEFLECTION * (1.0 if last_length <= steepness else np.sqrt(steepness / last_length))
    length = 0.0
    for row in range(count):
        is_idle = prices.price[row] == 0 and excess[row] == 0
        direction = 0.0 if is_idle else excess[row] + kept * prices.direction[row]
        prices.direction[row] = direction
        length += direction * direction / prices.stiffness[row]
    return length


@inline
def _move(count: int, step: float, rows: SetRows, prices: SetPrices) -> None:
    for row in range(count):
        price = prices.price[row] + step * prices.direction[row] / prices.stiffness[row]
        # A price stops at 0 on its way to a side that has no bound, or a slacker one.
        is_crossing = price * prices.price[row] < 0 and rows.lower[row] < rows.upper[row]
        side = rows.upper[row] if price > 0 else rows.lower[row]
        prices.price[row] = 0.0 if is_crossing or abs(side) == np.inf else price


@kernel
def find_prices(
    free: Int32s,
    place_cost: float,
    grain: float,
    lowest: float,
    items: Items,
    rows: SetRows,
    prices: SetPrices,
    control: Int64s,
) -> float:
    """Polyak's steps toward a level below the best bound. Returns that bound, with its prices set.

    No set is worth less than `lowest`, so a bound far below that shows that there is none. If
    values come in steps of a `grain`, a bound that is nearer than one step can save the search.
    """
    count = integer(items.sizes[ROWS])
    prices.price[:count] = 0.0
    prices.best_price[:count] = 0.0
    prices.direction[:count] = 0.0
    prices.stiffness[:count] = 1e-300
    for entry in range(items.start[items.sizes[PINS]], items.start[items.sizes[PINS] + len(free)]):
        prices.stiffness[items.row[entry]] += items.amount[entry] * items.amount[entry]
    steps = 3 * items.start[len(free)] + 8 * count + len(free) * prices.columns[0] // 2

    bound = _bound(free, place_cost, items, rows, prices)
    best = bound
    aim = _FIRST_AIM * min(best - lowest, 1.0 * items.sizes[MOST])
    left_to_search = control[WORK] // 2
    stalled = 0
    length = 0.0
    for done in range(_MOST_ROUNDS):
        length = _turn(count, length, rows, prices)
        has_time = spend(control, steps) and control[WORK] > left_to_search
        has_time |= done < _FEWEST_ROUNDS
        is_close = aim * len(free) < _LAST_AIM and (grain == 0 or aim < _LAST_AIM * grain)
        if not 0 < length < 1e200 or not has_time or is_close or best < 2 * lowest - 1:
            break
        _move(count, (bound - best + aim) / length, rows, prices)
        bound = _bound(free, place_cost, items, rows, prices)
        stalled += 1
        if bound < best:
            if best - bound > aim / 4:
                aim *= _LONGER_AIM
                stalled = 0
            best = bound
            for row in range(count):
                prices.best_price[row] = prices.price[row]
        if stalled == _PATIENCE:
            aim /= 2
            stalled = 0
    for row in range(count):
        prices.price[row] = prices.best_price[row]
    return _bound(free, place_cost, items, rows, prices)


@kernel
def write_losses(free: Int32s, prices: SetPrices) -> None:
    """The table, if there is one, must be that of all the free items."""
    columns = integer(prices.columns[0])
    if columns == 0:
        for item in free:
            prices.loss[item] = max(prices.charge[item] - prices.gain[item], 0.0)
        return
    ahead = prices.ahead
    ahead[:columns] = -np.inf
    ahead[0] = 0.0
    for place, item in enumerate(free):
        later = prices.table[(place + 1) * columns :]
        most = -np.inf
        for count in range(columns - 2, -1, -1):
            taken = ahead[count] + (prices.weight[count] * prices.gain[item] - prices.charge[item])
            most = max(most, taken + later[count + 1])
            ahead[count + 1] = max(ahead[count + 1], taken)
        prices.loss[item] = prices.table[0] - most


@kernel
def most_that_fit(free: Int32s, items: Items, rows: SetRows, prices: SetPrices) -> int:
    """A limit on the size of a set, from the caps on rows in which every item has an amount.

    For any level t > 0, k items fill at least k · t, less what all the items fall short of t.
    """
    count = integer(items.sizes[ROWS])
    members = prices.stiffness
    members[:count] = 0.0
    first = items.start[items.sizes[PINS]]
    stop = items.start[items.sizes[PINS] + len(free)]
    for entry in range(first, stop):
        members[items.row[entry]] += 1
    most = 1.0 * items.sizes[MOST]
    for row in range(1, count):
        room = rows.upper[row]
        level = room / max(most, 1.0)
        last = np.inf
        while members[row] == len(free) and 0 < level < np.inf:
            short = 0.0
            for entry in range(first, stop):
                if items.row[entry] == row:
                    short += max(level - items.amount[entry], 0.0)
            limit = (room + short) / level
            if not limit < last:
                break
            last = limit
            most = min(most, limit * (1 + 1e-9))
            level *= 1.5
    return integer(most)
