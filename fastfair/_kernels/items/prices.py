"""Prices on the rows at each prefix, and the profits that they leave (mathematics.md §20).

An item pays the prices of all the prefixes that hold it. Any prices give a true bound, so how they
are found matters only for speed. Each prefix's program is solved in turn, with the costs that make
it the best step for the bound, given the other prefixes' prices.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Floats, Int32s, Int64s
from ..problem.query import groups_of, type_at
from ..runtime.budget import spend
from ..runtime.intrinsics import by_reference, integer, take
from ..runtime.jit import inline, kernel, vectorised
from ..runtime.lanes import LANES
from ..tolerances import PIVOT_NOISE, TIE_BREAK
from .pool import ITEMS, PINS, Found, Pool, Source, add_candidate, gain_of, scan
from .rows import LENGTH_ROW, ROWS, Rows, is_whole
from .simplex import (
    MOST_SLOTS,
    SLOTS,
    Program,
    Simplex,
    Work,
    dot,
    new_simplex,
    new_work,
    solve_program,
    start_simplex,
)

_TAKEN_PER_SCAN = 12
_MOST_SCANS = 20  # for one program

# The cells of `Prices.totals`.
PAID_BACK = 0  # the sum of price · bound, with the pins' profits
TERMS = 1  # the sum of those terms' sizes, which sets the rounding


class Prices(NamedTuple):
    """A positive price charges for a cap, and a negative one pays for a floor."""

    start: Int32s  # by prefix: its first term
    row: Int32s  # by term
    price: Floats  # by term
    bound: Floats  # by term: the cap or floor that it is the price of
    account: Int32s  # by row: its line of `charge`, or 0 if it has no price
    charge: Floats  # (accounts, positions + 1): a row's prices, over the prefixes that hold one
    weight: Floats  # by position, and 0 after the last
    profit: Floats  # (items, positions + 1): what an item earns there, less its charges
    surplus: Floats  # by item: its greatest profit at a free position
    totals: Floats


class Pricing(NamedTuple):
    """Scratch for finding the prices."""

    whole: Simplex  # for the last prefix
    order: Simplex  # for the others, where rows on the whole list take no part
    work: Work
    cost: Floats  # by item
    carried: Floats  # by item: what it would lose so far by joining the list later
    penalty: Floats  # by item: what the last prefix's prices make it lose by being in the list
    lower: Floats  # by row
    upper: Floats
    profit: Floats  # by position, for a candidate outside the pool
    found: Found


@inline
def new_prices(rows: int, items: int, n: int, arena: Arena) -> Prices:
    return Prices(
        start=take(arena, n + 2, np.int32),
        row=take(arena, n * MOST_SLOTS, np.int32),
        price=take(arena, n * MOST_SLOTS, np.float64),
        bound=take(arena, n * MOST_SLOTS, np.float64),
        account=take(arena, rows, np.int32),
        charge=take(arena, (2 * MOST_SLOTS + 1, n + 1), np.float64),
        weight=take(arena, n + 1, np.float64),
        profit=take(arena, (items, n + 1), np.float64),
        surplus=take(arena, items, np.float64),
        totals=take(arena, 2, np.float64),
    )


@inline
def new_pricing(rows: int, items: int, candidates: int, n: int, arena: Arena) -> Pricing:
    return Pricing(
        whole=new_simplex(rows, items, arena),
        order=new_simplex(rows, items, arena),
        work=new_work(rows, items, arena),
        cost=take(arena, items, np.float64),
        carried=take(arena, items, np.float64),
        penalty=take(arena, items, np.float64),
        lower=take(arena, rows, np.float64),
        upper=take(arena, rows, np.float64),
        profit=take(arena, n + 1, np.float64),
        found=Found(
            candidate=take(arena, candidates, np.int32),
            estimate=take(arena, candidates, np.float64),
            helps=take(arena, candidates // LANES + 1, np.uint64),
        ),
    )


@inline
def _state_program(prefix: int, step: float, rows: Rows, pool: Pool, pricing: Pricing) -> Program:
    """The program of a prefix, in which an item earns `step` times its gain."""
    is_last = prefix == len(pool.pin_at)
    for row in range(rows.used[ROWS]):
        pricing.lower[row] = rows.tables.least_total[rows.table[row], prefix]
        pricing.upper[row] = rows.tables.most_total[rows.table[row], prefix]
    if pool.used[PINS] > 0:
        for pin in pool.pin_at[:prefix]:
            if pin >= 0:
                for entry in range(pool.start[pin], pool.start[pin + 1]):
                    pricing.lower[pool.row[entry]] -= pool.amount[entry]
                    pricing.upper[pool.row[entry]] -= pool.amount[entry]
    if not is_last:
        for row in range(rows.used[ROWS]):
            if is_whole(rows, row):
                pricing.lower[row] = -np.inf
                pricing.upper[row] = np.inf

    for item in range(pool.used[PINS], pool.used[ITEMS]):
        pricing.cost[item] = step * pool.gain[item] + pricing.carried[item] + pricing.penalty[item]
    stop = pool.start[1:] if is_last else pool.first_whole
    return Program(cost=pricing.cost, stop=stop, lower=pricing.lower, upper=pricing.upper)


@inline
def _has_crossed_bounds(program: Program, rows: Rows) -> bool:
    are_crossed = False
    for row in range(rows.used[ROWS]):
        are_crossed |= program.lower[row] > program.upper[row]
    return are_crossed


@inline
def _take_best(source: Source, size: int, rows: Rows, pool: Pool, pricing: Pricing) -> bool:
    """Take the best few candidates of a scan into the pool, and say whether any joined."""
    found = pricing.found
    before = integer(pool.used[ITEMS])
    for _ in range(min(size, _TAKEN_PER_SCAN)):
        best = 0
        for place in range(1, size):
            best = place if found.estimate[place] > found.estimate[best] else best
        found.estimate[best] = -np.inf
        add_candidate(source, integer(found.candidate[best]), rows, pool)
    pricing.carried[before : pool.used[ITEMS]] = 0.0
    pricing.penalty[before : pool.used[ITEMS]] = 0.0
    return pool.used[ITEMS] > before


@kernel
def _price_prefix(
    source: Source,
    prefix: int,
    step: float,
    looks_outside: bool,
    rows: Rows,
    pool: Pool,
    pricing: Pricing,
    control: Int64s,
) -> bool:
    """Leave a prefix's prices in `pricing.work.by_row`, and say whether its bounds can be kept.

    Candidates join while the pool cannot keep them, and if `looks_outside`, while any would pay.
    """
    simplex = by_reference(pricing.whole if prefix == len(pool.pin_at) else pricing.order)
    work = by_reference(pricing.work)
    prices = pricing.work.by_row
    for _ in range(_MOST_SCANS):
        program = _state_program(prefix, step, rows, pool, pricing)
        spend(control, 3 * (pool.used[ITEMS] + rows.used[ROWS]))
        if _has_crossed_bounds(program, rows):
            return False
        can_hold = solve_program(by_reference(program), rows, pool, simplex, work, control)
        if can_hold and not looks_outside:
            return True

        length_price = prices[LENGTH_ROW]
        prices[LENGTH_ROW] = 0.0
        bar = length_price + TIE_BREAK
        size = scan(source, max(step, TIE_BREAK), bar, prices, rows, pool, pricing.found, control)
        prices[LENGTH_ROW] = length_price
        spend(control, min(size, _TAKEN_PER_SCAN) * (size // 2 + 30))
        if not _take_best(source, size, rows, pool, pricing):
            return can_hold
    return False


@inline
def _carry_plain_order(pool: Pool, weight: Floats, carried: Floats) -> None:
    """What each item would lose by joining only at the end, if the list were the plain order."""
    carried[: pool.used[ITEMS]] = 0.0
    place = len(pool.pin_at) - integer(pool.used[PINS])
    last_weight = weight[len(pool.pin_at) - 1]
    later_gain = 0.0
    lost = 0.0
    for position in range(len(pool.pin_at) - 1, -1, -1):
        if pool.pin_at[position] < 0:
            place -= 1
            item = pool.by_gain[place]
            lost += (pool.gain[item] - later_gain) * (weight[position] - last_weight)
            later_gain = pool.gain[item]
            carried[item] = lost


@inline
def has_only_whole_rows(rows: Rows) -> bool:
    are_whole = True
    for row in range(1, rows.used[ROWS]):
        are_whole &= is_whole(rows, row)
    return are_whole


@inline
def _next_in_set(place: int, pool: Pool, penalty: Floats) -> int:
    """From a place in `pool.by_gain` on, the first item that the last prefix's program takes."""
    last = integer(pool.used[ITEMS] - pool.used[PINS]) - 1
    while place < last and penalty[pool.by_gain[place]] < -PIVOT_NOISE:
        place += 1
    return min(place, last)


@inline
def _keep_prices(prefix: int, rows: Rows, simplex: Simplex, by_row: Floats, prices: Prices) -> None:
    """Note a prefix's prices as terms."""
    term = integer(prices.start[prefix])
    for row in simplex.slot_row[: simplex.used[SLOTS]]:
        if by_row[row] != 0:
            bounds = rows.tables.most_total if by_row[row] > 0 else rows.tables.least_total
            prices.row[term] = row
            prices.price[term] = by_row[row]
            prices.bound[term] = bounds[rows.table[row], prefix]
            term += 1
    prices.start[prefix + 1] = term


@inline
def _sum_charges(prices: Prices) -> None:
    """Open an account for each row with a price, and sum its prices from the end of the list."""
    n = len(prices.weight) - 1
    accounts = 1
    prices.account[:] = 0
    prices.totals[:] = 0.0
    for prefix in range(1, n + 1):
        for term in range(prices.start[prefix], prices.start[prefix + 1]):
            row = prices.row[term]
            if prices.account[row] == 0:
                prices.account[row] = accounts
                prices.charge[accounts] = 0.0
                accounts += 1
            prices.charge[prices.account[row], prefix - 1] = prices.price[term]
            prices.totals[PAID_BACK] += prices.price[term] * prices.bound[term]
            prices.totals[TERMS] += abs(prices.price[term]) * max(prices.bound[term], 1.0 * prefix)
    for account in range(1, accounts):
        for position in range(n - 2, -1, -1):
            prices.charge[account, position] += prices.charge[account, position + 1]


@inline
def _earn(gain: float, prices: Prices, profit: Floats) -> None:
    for position in range(len(profit)):
        profit[position] = gain * prices.weight[position]


@inline
def _pay(row: int, amount: float, prices: Prices, profit: Floats) -> None:
    if prices.account[row]:
        charge = prices.charge[prices.account[row]]
        for position in range(len(profit)):
            profit[position] -= amount * charge[position]


@inline
def _best_free(pool: Pool, profit: Floats) -> float:
    best = -np.inf
    for position, pin in enumerate(pool.pin_at):
        if pin < 0:
            best = max(best, profit[position])
    return best


@vectorised
def _write_profits(first_item: int, pool: Pool, prices: Prices, control: Int64s) -> None:
    for item in range(first_item, pool.used[ITEMS]):
        profit = prices.profit[item]
        _earn(pool.gain[item], prices, profit)
        for entry in range(pool.start[item], pool.start[item + 1]):
            _pay(pool.row[entry], pool.amount[entry], prices, profit)
        prices.surplus[item] = _best_free(pool, profit)
    spend(control, (pool.used[ITEMS] - first_item) * (len(prices.weight) + 20))


@kernel
def find_prices(
    source: Source, rows: Rows, pool: Pool, prices: Prices, pricing: Pricing, control: Int64s
) -> bool:
    """Find the prices and the profits. Returns False if some prefix's bounds seem not to hold."""
    n = len(pool.pin_at)
    weight = prices.weight
    by_row = pricing.work.by_row
    start_simplex(pricing.whole)
    start_simplex(pricing.order)

    # The last prefix weighs most, so it goes first. It draws in most of the deep items that matter.
    _carry_plain_order(pool, weight, pricing.carried)
    pricing.penalty[: pool.used[ITEMS]] = 0.0
    if not _price_prefix(source, n, weight[n - 1], True, rows, pool, pricing, control):
        return False
    for item in range(pool.used[PINS], pool.used[ITEMS]):
        reduced = pricing.cost[item] - dot(pool, item, pool.start[item + 1], by_row)
        pricing.penalty[item] = min(reduced, 0.0)
        pricing.carried[item] = 0.0

    # Then each prefix from the top, and the last once more, in view of all the others.
    prices.start[1] = 0
    is_set = has_only_whole_rows(rows)
    place = _next_in_set(0, pool, pricing.penalty)
    for prefix in range(1, n + 1):
        step = weight[prefix - 1] - weight[prefix]
        if prefix == n:
            pricing.penalty[: pool.used[ITEMS]] = 0.0
        if is_set and prefix < n:  # the program would only pick out the best of the set so far
            if pool.pin_at[prefix - 1] < 0:
                place = _next_in_set(place + 1, pool, pricing.penalty)
            by_row[LENGTH_ROW] = step * pool.gain[pool.by_gain[place]]
        elif not _price_prefix(source, prefix, step, False, rows, pool, pricing, control):
            return False
        _keep_prices(prefix, rows, pricing.whole if prefix == n else pricing.order, by_row, prices)
        for item in range(pool.used[PINS], pool.used[ITEMS]):
            profit = step * pool.gain[item] - dot(pool, item, pool.first_whole[item], by_row)
            pricing.carried[item] = max(pricing.carried[item] + profit, 0.0)

    _sum_charges(prices)
    _write_profits(0, pool, prices, control)
    for position, pin in enumerate(pool.pin_at):
        if pin >= 0:
            prices.totals[PAID_BACK] += prices.profit[pin, position]
    return True


@inline
def pool_bound(pool: Pool, prices: Prices) -> float:
    """No list of the pool's items is worth more: each would stand where it profits most, or not."""
    bound = prices.totals[PAID_BACK]
    for item in range(pool.used[PINS], pool.used[ITEMS]):
        bound += max(prices.surplus[item], 0.0)
    return bound


@vectorised
def take_in_contenders(
    source: Source,
    slack: float,
    rows: Rows,
    pool: Pool,
    prices: Prices,
    pricing: Pricing,
    control: Int64s,
) -> tuple[float, bool]:
    """Take in every candidate whose surplus is above -slack.

    Returns the bound on any list's value, and whether they all found room.
    """
    n = len(pool.pin_at)
    least_charge = pricing.work.by_row
    for row in range(rows.used[ROWS]):
        least_charge[row] = 0.0
        if row != LENGTH_ROW and prices.account[row]:
            least_charge[row] = np.inf
            for charge in prices.charge[prices.account[row]][:n]:
                least_charge[row] = min(least_charge[row], charge)

    # No candidate outside has a gain above 0, so the last position's weight flatters them all.
    profit = pricing.profit
    _earn(0.0, prices, profit)
    _pay(LENGTH_ROW, 1.0, prices, profit)
    bar = -slack - _best_free(pool, profit)
    found = pricing.found
    size = scan(source, prices.weight[n - 1], bar, least_charge, rows, pool, found, control)
    spend(control, size * (n + 20))

    first_new = integer(pool.used[ITEMS])
    left_out = 0.0
    all_fit = True
    for candidate in found.candidate[:size]:
        _earn(gain_of(source, integer(candidate)), prices, profit)
        _pay(LENGTH_ROW, 1.0, prices, profit)
        for group in groups_of(source.types, type_at(source.query, candidate)):
            if rows.of_group[group]:
                _pay(rows.of_group[group], 1.0, prices, profit)
        surplus = _best_free(pool, profit)
        if surplus > -slack and not add_candidate(source, integer(candidate), rows, pool):
            left_out += max(surplus, 0.0)
            all_fit = False
    spend(control, (pool.used[ITEMS] - first_new) * (30 + pool.used[ITEMS] // 8))

    _write_profits(first_new, pool, prices, control)
    return pool_bound(pool, prices) + left_out, all_fit
