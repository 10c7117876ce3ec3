"""One prefix's linear program: the best share of each item, under the rows' bounds there.

A dual simplex over variables with two bounds (mathematics.md §20). Any basis is then dual feasible
once each other variable lies at the bound that its reduced cost favours. So a solve starts from the
last basis, whatever has happened since to the costs, the bounds or the pool.

Most rows never bind. A row takes a *slot* in the basis only once a solution breaks it.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Floats, Int8s, Int32s, Int64s
from ..runtime.budget import spend
from ..runtime.intrinsics import integer, take
from ..runtime.jit import inline, kernel, vectorised
from ..tolerances import PIVOT_NOISE, TIE_BREAK
from .pool import ITEMS, PINS, Pool
from .rows import LENGTH_ROW, ROWS, Rows

MOST_SLOTS = 64
_MOST_PIVOTS = 1000  # of one solve, in case it cycles
_RAY_LENGTH = 1e4  # far above any gain, so that pricing looks first for what could unblock a row

# Where a variable lies. One that is not basic can move only away from its bound, by this sign.
_AT_LOWER = 1
_BASIC = 0
_AT_UPPER = -1

# The cells of `Simplex.used`.
SLOTS = 0
_KNOWN_ITEMS = 1


class Program(NamedTuple):
    """Maximise the sum of cost · share, with shares from 0 to 1, and totals within their bounds."""

    cost: Floats  # by item
    stop: Int32s  # by item: where those of its entries end that take part
    lower: Floats  # by row, less what the pins hold
    upper: Floats


class Simplex(NamedTuple):
    """Variable s < MOST_SLOTS is the total of slot s, and variable MOST_SLOTS + i is item i."""

    slot_row: Int32s
    row_slot: Int32s  # by row, or -1
    basic: Int32s  # by line of the inverse: its variable
    inverse: Floats  # (lines, slots)
    side: Int8s  # by variable
    used: Int64s


class Work(NamedTuple):
    """Scratch for one solve."""

    reduced: Floats  # by variable: its cost, less its price
    rate: Floats  # by variable: its entry in the pivot's line
    ratio: Floats  # by contender
    contender: Int32s
    load: Floats  # by row: the total of the items at their upper bound
    level: Floats  # by line: the value of its variable
    column: Floats  # by line or slot
    by_row: Floats  # the prices, once the solve has ended


@inline
def new_simplex(rows: int, items: int, arena: Arena) -> Simplex:
    return Simplex(
        slot_row=take(arena, MOST_SLOTS, np.int32),
        row_slot=take(arena, rows, np.int32),
        basic=take(arena, MOST_SLOTS, np.int32),
        inverse=take(arena, (MOST_SLOTS, MOST_SLOTS), np.float64),
        side=take(arena, MOST_SLOTS + items, np.int8),
        used=take(arena, 2, np.int64),
    )


@inline
def new_work(rows: int, items: int, arena: Arena) -> Work:
    variables = MOST_SLOTS + items
    return Work(
        reduced=take(arena, variables, np.float64),
        rate=take(arena, variables, np.float64),
        ratio=take(arena, variables, np.float64),
        contender=take(arena, variables, np.int32),
        load=take(arena, rows, np.float64),
        level=take(arena, MOST_SLOTS, np.float64),
        column=take(arena, MOST_SLOTS, np.float64),
        by_row=take(arena, rows, np.float64),
    )


@inline
def start_simplex(simplex: Simplex) -> None:
    """Start with the length row alone, and its total basic."""
    simplex.row_slot[:] = -1
    simplex.row_slot[LENGTH_ROW] = 0
    simplex.slot_row[0] = LENGTH_ROW
    simplex.basic[0] = 0
    simplex.side[0] = _BASIC
    simplex.inverse[0, 0] = -1.0
    simplex.used[SLOTS] = 1
    simplex.used[_KNOWN_ITEMS] = 0


@inline
def dot(pool: Pool, item: int, stop: int, by_row: Floats) -> float:
    """An item's amounts, up to the entry `stop`, times a vector by row."""
    total = 0.0
    for entry in range(pool.start[item], stop):
        total += by_row[pool.row[entry]] * pool.amount[entry]
    return total


@inline
def _add_load(pool: Pool, item: int, stop: int, share: float, load: Floats) -> None:
    for entry in range(pool.start[item], stop):
        load[pool.row[entry]] += share * pool.amount[entry]


@inline
def _nudged_cost(program: Program, item: int, nudge: float) -> float:
    """Tied costs would make the simplex cycle, so earlier items count a little more."""
    return program.cost[item] - nudge * item


@kernel
def _write_prices(program: Program, nudge: float, rows: Rows, simplex: Simplex, work: Work) -> None:
    """The prices at which each basic item breaks even."""
    slots = integer(simplex.used[SLOTS])
    work.by_row[: rows.used[ROWS]] = 0.0
    for line in range(slots):
        item = simplex.basic[line] - MOST_SLOTS
        if item >= 0:
            cost = _nudged_cost(program, item, nudge)
            for slot in range(slots):
                if simplex.side[slot] != _BASIC:
                    work.by_row[simplex.slot_row[slot]] += cost * simplex.inverse[line, slot]


@inline
def _favoured_side(reduced: float, side: int) -> int:
    return -side if reduced * side > 0 else side


@inline
def _refresh(program: Program, rows: Rows, pool: Pool, simplex: Simplex, work: Work) -> None:
    """Work out the reduced costs anew, and move each variable to the bound that it favours."""
    nudge = TIE_BREAK / len(pool.gain)
    _write_prices(program, nudge, rows, simplex, work)
    known = MOST_SLOTS + simplex.used[_KNOWN_ITEMS]
    simplex.side[known : MOST_SLOTS + pool.used[ITEMS]] = _AT_LOWER
    simplex.used[_KNOWN_ITEMS] = pool.used[ITEMS]

    work.load[: rows.used[ROWS]] = 0.0
    for item in range(pool.used[PINS], pool.used[ITEMS]):
        stop = program.stop[item]
        reduced = _nudged_cost(program, item, nudge) - dot(pool, item, stop, work.by_row)
        side = _favoured_side(reduced, integer(simplex.side[MOST_SLOTS + item]))
        work.reduced[MOST_SLOTS + item] = reduced
        simplex.side[MOST_SLOTS + item] = side
        if side == _AT_UPPER:
            _add_load(pool, item, stop, 1.0, work.load)
    for slot in range(simplex.used[SLOTS]):
        work.reduced[slot] = work.by_row[simplex.slot_row[slot]]
        simplex.side[slot] = _favoured_side(work.reduced[slot], integer(simplex.side[slot]))


@inline
def _limits(program: Program, simplex: Simplex, variable: int) -> tuple[float, float]:
    if variable >= MOST_SLOTS:
        return 0.0, 1.0
    row = simplex.slot_row[variable]
    return program.lower[row], program.upper[row]


@inline
def _worst_line(program: Program, simplex: Simplex, work: Work) -> tuple[int, float]:
    """Work out the basic variables. Returns the line of the one furthest outside its bounds, for
    the length of its edge, and its excess, which is negative below them. The line is -1 if none is.
    """
    slots = integer(simplex.used[SLOTS])
    for slot in range(slots):
        row = simplex.slot_row[slot]
        work.column[slot] = -work.load[row]
        if simplex.side[slot] == _AT_UPPER:
            work.column[slot] += program.upper[row]
        elif simplex.side[slot] == _AT_LOWER:
            work.column[slot] += program.lower[row]

    worst = -1
    worst_excess = 0.0
    steepest = 0.0
    for line in range(slots):
        inverse = simplex.inverse[line]
        level = 0.0
        length = 0.0
        for slot in range(slots):
            level += inverse[slot] * work.column[slot]
            length += inverse[slot] * inverse[slot]
        work.level[line] = level
        lower, upper = _limits(program, simplex, integer(simplex.basic[line]))
        excess = level - max(min(level, upper), lower)
        if abs(excess) > PIVOT_NOISE and excess * excess > steepest * length:
            worst = line
            worst_excess = excess
            steepest = excess * excess / length
    return worst, worst_excess


@kernel
def _add_slot(row: int, pool: Pool, simplex: Simplex) -> None:
    """Bring a row into the basis, with its total as the new basic variable."""
    new = integer(simplex.used[SLOTS])
    inverse = simplex.inverse
    inverse[new][:new] = 0.0
    for line in range(new):
        inverse[line, new] = 0.0
        item = simplex.basic[line] - MOST_SLOTS
        if item < 0:
            continue
        for entry in range(pool.start[item], pool.start[item + 1]):
            if pool.row[entry] == row:
                for slot in range(new):
                    inverse[new, slot] += pool.amount[entry] * inverse[line, slot]
    inverse[new, new] = -1.0
    simplex.slot_row[new] = row
    simplex.row_slot[row] = new
    simplex.basic[new] = new
    simplex.side[new] = _BASIC
    simplex.used[SLOTS] += 1


@inline
def _add_broken_rows(
    program: Program, rows: Rows, pool: Pool, simplex: Simplex, work: Work
) -> bool:
    """Give a slot to each row that the solution breaks, and say whether there was any."""
    slots = integer(simplex.used[SLOTS])
    total = work.by_row
    for row in range(rows.used[ROWS]):
        total[row] = work.load[row]
    for line in range(slots):
        item = simplex.basic[line] - MOST_SLOTS
        if item >= 0:
            _add_load(pool, item, program.stop[item], work.level[line], total)

    for row in range(rows.used[ROWS]):
        excess = max(program.lower[row] - total[row], total[row] - program.upper[row])
        has_room = simplex.used[SLOTS] < MOST_SLOTS
        if excess > PIVOT_NOISE and simplex.row_slot[row] < 0 and has_room:
            _add_slot(row, pool, simplex)
            work.reduced[simplex.row_slot[row]] = 0.0
    return simplex.used[SLOTS] > slots


@inline
def _list_contenders(
    program: Program, line: int, sign: float, rows: Rows, pool: Pool, simplex: Simplex, work: Work
) -> int:
    """List the variables whose move would bring a line's variable back, and return how many."""
    slots = integer(simplex.used[SLOTS])
    size = 0
    work.by_row[: rows.used[ROWS]] = 0.0
    for slot in range(slots):
        work.by_row[simplex.slot_row[slot]] = simplex.inverse[line, slot]
        work.rate[slot] = -simplex.inverse[line, slot]
        work.contender[size] = slot
        size += int(sign * work.rate[slot] * simplex.side[slot] > PIVOT_NOISE)
    for item in range(pool.used[PINS], pool.used[ITEMS]):
        variable = MOST_SLOTS + item
        work.rate[variable] = dot(pool, item, program.stop[item], work.by_row)
        work.contender[size] = variable
        size += int(sign * work.rate[variable] * simplex.side[variable] > PIVOT_NOISE)
    for place in range(size):
        contender = work.contender[place]
        work.ratio[place] = abs(work.reduced[contender] / work.rate[contender])
    return size


@inline
def _move(
    program: Program, variable: int, side: int, pool: Pool, simplex: Simplex, work: Work
) -> None:
    item = variable - MOST_SLOTS
    change = int(side == _AT_UPPER) - int(simplex.side[variable] == _AT_UPPER)
    if item >= 0 and change != 0:
        _add_load(pool, item, program.stop[item], 1.0 * change, work.load)
    simplex.side[variable] = side


@inline
def _choose_entering(
    program: Program, size: int, excess: float, pool: Pool, simplex: Simplex, work: Work
) -> int:
    """The cheapest contender that is not used up by the excess, or -1. Those that are used up cross
    to their other bound, which saves a pivot each."""
    while size > 0:
        cheapest = 0
        least = work.ratio[0]
        for place in range(1, size):
            cheapest = place if work.ratio[place] < least else cheapest
            least = min(least, work.ratio[place])
        variable = integer(work.contender[cheapest])
        lower, upper = _limits(program, simplex, variable)
        excess -= abs(work.rate[variable]) * (upper - lower)
        if excess <= PIVOT_NOISE:
            return variable
        _move(program, variable, -integer(simplex.side[variable]), pool, simplex, work)
        size -= 1
        work.contender[cheapest] = work.contender[size]
        work.ratio[cheapest] = work.ratio[size]
    return -1


@inline
def _pivot(
    program: Program, line: int, entering: int, pool: Pool, simplex: Simplex, work: Work
) -> None:
    """Update the reduced costs and the inverse, as a variable takes over a line."""
    slots = integer(simplex.used[SLOTS])
    step = work.reduced[entering] / work.rate[entering]
    for slot in range(slots):
        work.reduced[slot] -= step * work.rate[slot]
    for variable in range(MOST_SLOTS + pool.used[PINS], MOST_SLOTS + pool.used[ITEMS]):
        work.reduced[variable] -= step * work.rate[variable]

    inverse = simplex.inverse
    item = entering - MOST_SLOTS
    if item < 0:
        for other in range(slots):
            work.column[other] = -inverse[other, entering]
    else:
        work.column[:slots] = 0.0
        for entry in range(pool.start[item], program.stop[item]):
            slot = integer(simplex.row_slot[pool.row[entry]])
            if slot >= 0:
                for other in range(slots):
                    work.column[other] += pool.amount[entry] * inverse[other, slot]

    scale = 1 / work.rate[entering]
    for slot in range(slots):
        inverse[line, slot] *= scale
    for other in range(slots):
        factor = work.column[other]
        if other != line and factor != 0:
            for slot in range(slots):
                inverse[other, slot] -= factor * inverse[line, slot]
    simplex.basic[line] = entering


@vectorised
def solve_program(
    program: Program, rows: Rows, pool: Pool, simplex: Simplex, work: Work, control: Int64s
) -> bool:
    """Write the prices to `work.by_row`, and say whether the pool can keep the bounds.

    If it cannot, the prices lie far along a ray, and favour the candidates that would help.
    """
    _refresh(program, rows, pool, simplex, work)
    items = integer(pool.used[ITEMS])
    for _ in range(_MOST_PIVOTS):
        spend(control, 4 * items + simplex.used[SLOTS] ** 2)
        line, excess = _worst_line(program, simplex, work)
        if line < 0:
            if _add_broken_rows(program, rows, pool, simplex, work):
                continue
            break

        sign = 1.0 if excess > 0 else -1.0
        size = _list_contenders(program, line, sign, rows, pool, simplex, work)
        entering = _choose_entering(program, size, abs(excess), pool, simplex, work)
        if entering < 0:
            _write_prices(program, 0.0, rows, simplex, work)
            for slot in range(simplex.used[SLOTS]):
                ray = -sign * simplex.inverse[line, slot]
                work.by_row[simplex.slot_row[slot]] += _RAY_LENGTH * ray
            return False
        leaving = integer(simplex.basic[line])
        _move(program, leaving, _AT_UPPER if excess > 0 else _AT_LOWER, pool, simplex, work)
        _move(program, entering, _BASIC, pool, simplex, work)
        _pivot(program, line, entering, pool, simplex, work)
    _write_prices(program, 0.0, rows, simplex, work)
    return True
