"""One round's items, laid out in chains, with each chain's value to go (mathematics.md §20).

A *chain* holds the items that no rule on the order tells apart, best first. Some optimum takes each
chain's items in that order, and may skip some for the sake of a rule on the whole list. With such
rules alone there is one chain. A *link* is an item's place in the layout; each chain ends with a
link that has no item, and the pins come before all the chains.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Flags, Floats, Int32s, Int64s
from ..problem.constraints import span_start
from ..runtime.budget import spend
from ..runtime.intrinsics import integer, mix, take
from ..runtime.jit import inline, kernel, vectorised
from .pool import ENTRIES_PER_ITEM, ITEMS, PINS, Pool
from .prices import PAID_BACK, Prices
from .rows import LENGTH_ROW, MOST_TABLES, ROWS, Rows, has_floor, is_whole

NO_ITEM = -1
DIVE = np.inf  # the slack of a round that wants any list at all, and proves nothing
_BITS = 62  # of a word
_IDLE = -1  # the bit of a row that cannot bind in this round

# The cells of `Chains.used`.
CHAINS = 0
LINKS = 1
WATCHED = 2
WINDOWS = 3


class Chains(NamedTuple):
    first: Int32s  # by chain: its first link
    item: Int32s  # by link
    chain: Int32s  # by link
    needs: Int32s  # by link: one that some optimum takes whenever it takes this one, or -1
    is_reserved: Flags  # by link: whether it must be taken. It counts in `total` from the start.
    start: Int32s  # by link: its first entry. Only rows that can bind have entries.
    row: Int32s  # by entry
    amount: Floats  # by entry
    to_go: Floats  # (links, positions + 1): the most profit from this link and position on
    if_taken: Floats  # (links, positions): the same if this link or a later one takes the position
    may_skip: Flags  # by chain
    total: Floats  # by row: what the list holds so far, with the reserved items
    watched: Int32s  # the rows with floors
    windows: Int32s  # the widths of the windows that can bind
    recall: Int32s  # by position: how many positions before it still count in an open span
    used: Int64s


class Layout(NamedTuple):
    """Scratch for laying out a round."""

    listed: Int32s  # the round's items, best first
    chain_of: Int32s  # by item
    is_reserved: Flags  # by item
    code: Int64s  # by chain: a hash of its rows
    head: Int32s  # by chain: its best item
    end: Int32s  # by chain: its next link to fill
    size: Floats  # by row: the total of all the round's items
    bit: Int32s  # by row: its bit in the two masks, or _IDLE
    capped: Int64s  # by link: the rows on the whole list that may cap it
    floored: Int64s  # by link: those whose floors it helps
    is_plain: Flags  # by link: whether the two masks say all about it


@inline
def new_chains(rows: int, items: int, n: int, arena: Arena) -> Chains:
    return Chains(
        first=take(arena, items + 1, np.int32),
        item=take(arena, 2 * items, np.int32),
        chain=take(arena, 2 * items, np.int32),
        needs=take(arena, 2 * items, np.int32),
        is_reserved=take(arena, 2 * items, np.int8),
        start=take(arena, 2 * items + 1, np.int32),
        row=take(arena, items * ENTRIES_PER_ITEM, np.int32),
        amount=take(arena, items * ENTRIES_PER_ITEM, np.float64),
        to_go=take(arena, (2 * items, n + 1), np.float64),
        if_taken=take(arena, (2 * items, n), np.float64),
        may_skip=take(arena, items, np.int8),
        total=take(arena, rows, np.float64),
        watched=take(arena, rows, np.int32),
        windows=take(arena, MOST_TABLES, np.int32),
        recall=take(arena, n + 1, np.int32),
        used=take(arena, 4, np.int64),
    )


@inline
def new_layout(rows: int, items: int, arena: Arena) -> Layout:
    return Layout(
        listed=take(arena, items, np.int32),
        chain_of=take(arena, items, np.int32),
        is_reserved=take(arena, items, np.int8),
        code=take(arena, items, np.int64),
        head=take(arena, items, np.int32),
        end=take(arena, items, np.int32),
        size=take(arena, rows, np.float64),
        bit=take(arena, rows, np.int32),
        capped=take(arena, 2 * items, np.int64),
        floored=take(arena, 2 * items, np.int64),
        is_plain=take(arena, 2 * items, np.int8),
    )


@inline
def _add_amounts(pool: Pool, first: int, stop: int, total: Floats) -> None:
    for entry in range(first, stop):
        total[pool.row[entry]] += pool.amount[entry]


@inline
def _note_span(rows: Rows, row: int, chains: Chains) -> None:
    """Note what a row that can bind makes the search remember."""
    table = rows.table[row]
    window = integer(rows.tables.window[table])
    origin = integer(rows.tables.origin[table])
    is_new = window > 0
    for other in chains.windows[: chains.used[WINDOWS]]:
        is_new &= other != window
    if is_new:
        chains.windows[chains.used[WINDOWS]] = window
        chains.used[WINDOWS] += 1
    if is_new or origin > 0:
        last = len(chains.recall) - 1 if is_new else integer(rows.tables.last_bound[table])
        for position in range(last):
            recalled = position - span_start(window, origin, position + 1)
            chains.recall[position] = max(integer(chains.recall[position]), recalled)


@inline
def _sort_out_rows(
    listed: Int32s, rows: Rows, pool: Pool, prices: Prices, chains: Chains, layout: Layout
) -> None:
    """Find the rows that can bind among these items, and number those on the whole list."""
    size = layout.size
    size[: rows.used[ROWS]] = 0.0
    _add_amounts(pool, 0, pool.start[pool.used[PINS]], size)
    for item in listed:
        _add_amounts(pool, pool.start[item], pool.start[item + 1], size)

    chains.used[:] = 0
    chains.recall[:] = 0
    layout.bit[LENGTH_ROW] = _IDLE
    bits = 0
    for row in range(1, rows.used[ROWS]):
        may_fill = size[row] > rows.tables.least_cap[rows.table[row]]
        if not (may_fill or has_floor(rows, row) or prices.account[row]):
            layout.bit[row] = _IDLE
            continue
        layout.bit[row] = bits
        bits += int(is_whole(rows, row))
        _note_span(rows, row, chains)
        if has_floor(rows, row):
            chains.watched[chains.used[WATCHED]] = row
            chains.used[WATCHED] += 1


@inline
def _has_same_rows(item: int, other: int, pool: Pool, bit: Int32s) -> bool:
    """Whether two items are alike in all the rows on the order that can bind."""
    entry = integer(pool.start[item])
    twin = integer(pool.start[other])
    while True:
        while entry < pool.first_whole[item] and bit[pool.row[entry]] == _IDLE:
            entry += 1
        while twin < pool.first_whole[other] and bit[pool.row[twin]] == _IDLE:
            twin += 1
        if entry == pool.first_whole[item] or twin == pool.first_whole[other]:
            return entry == pool.first_whole[item] and twin == pool.first_whole[other]
        if pool.row[entry] != pool.row[twin] or pool.amount[entry] != pool.amount[twin]:
            return False
        entry += 1
        twin += 1


@inline
def _form_chains(listed: Int32s, pool: Pool, chains: Chains, layout: Layout) -> None:
    """Give each item its chain, and then its link."""
    count = 0
    for item in listed:
        code = 0
        for row in pool.row[pool.start[item] : pool.first_whole[item]]:
            if layout.bit[row] != _IDLE:
                code = mix(code, row)
        chain = 0
        while chain < count:
            has_code = layout.code[chain] == code
            if has_code and _has_same_rows(item, layout.head[chain], pool, layout.bit):
                break
            chain += 1
        if chain == count:
            layout.code[chain] = code
            layout.head[chain] = item
            layout.end[chain] = 0
            count += 1
        layout.chain_of[item] = chain
        layout.end[chain] += 1  # for now, its size

    link = integer(pool.used[PINS])
    for pin in range(link):
        chains.item[pin] = pin
        chains.chain[pin] = 0
    for chain in range(count):
        chains.first[chain] = link
        link += integer(layout.end[chain]) + 1
        chains.item[link - 1] = NO_ITEM
        layout.end[chain] = chains.first[chain]
    for item in listed:
        chain = layout.chain_of[item]
        chains.item[layout.end[chain]] = item
        chains.chain[layout.end[chain]] = chain
        layout.end[chain] += 1
    chains.used[CHAINS] = count
    chains.used[LINKS] = link


@inline
def _fits(item: int, rows: Rows, pool: Pool, total: Floats) -> bool:
    """Whether the whole list's caps have room for one more item."""
    n = len(pool.pin_at)
    for entry in range(pool.first_whole[item], pool.start[item + 1]):
        row = pool.row[entry]
        if total[row] + pool.amount[entry] > rows.tables.most_total[rows.table[row], n]:
            return False
    return True


@inline
def _helps_a_floor(item: int, rows: Rows, pool: Pool, total: Floats) -> bool:
    n = len(pool.pin_at)
    for entry in range(pool.first_whole[item], pool.start[item + 1]):
        row = pool.row[entry]
        if pool.amount[entry] > 0 and total[row] < rows.tables.least_total[rows.table[row], n]:
            return True
    return False


@inline
def _reserve(item: int, rows: Rows, pool: Pool, total: Floats, layout: Layout) -> bool:
    """Make an item certain to be taken, and count it from the start. Says whether it fits."""
    fits = _fits(item, rows, pool, total)
    layout.is_reserved[item] = True
    _add_amounts(pool, pool.first_whole[item], pool.start[item + 1], total)
    return fits


@inline
def _must_be_reserved(
    item: int, slack: float, rows: Rows, pool: Pool, prices: Prices, layout: Layout
) -> bool:
    """Whether every list of the round holds an item that the whole list's rules care about."""
    n = len(pool.pin_at)
    is_certain = False
    for entry in range(pool.first_whole[item], pool.start[item + 1]):
        row = pool.row[entry]
        if layout.bit[row] != _IDLE:
            floor = rows.tables.least_total[rows.table[row], n]
            is_needed = layout.size[row] - pool.amount[entry] < floor
            is_certain |= is_needed or prices.surplus[item] > slack
    return is_certain


@inline
def _reserve_for_floors(
    listed: Int32s, rows: Rows, pool: Pool, prices: Prices, total: Floats, layout: Layout
) -> None:
    """Reserve the most profitable items for the whole list's floors. This is only a guess."""
    for _ in range(len(pool.pin_at)):
        best = NO_ITEM
        for item in listed:
            is_better = best == NO_ITEM or prices.surplus[item] > prices.surplus[best]
            is_open = is_better and not layout.is_reserved[item]
            is_wanted = is_open and _helps_a_floor(item, rows, pool, total)
            if is_wanted and _fits(item, rows, pool, total):
                best = integer(item)
        if best == NO_ITEM:
            return
        _reserve(best, rows, pool, total, layout)


@inline
def _reserve_items(
    listed: Int32s,
    slack: float,
    rows: Rows,
    pool: Pool,
    prices: Prices,
    chains: Chains,
    layout: Layout,
) -> int:
    """Reserve items, and drop from `listed` those that then have no room. Returns how many stay.

    Items that floors need come last in their chains. Unless they are counted first, a search would
    fill the caps above them in every way before it found that out.
    """
    total = chains.total
    total[: rows.used[ROWS]] = 0.0
    layout.is_reserved[: pool.used[ITEMS]] = False
    all_fit = True
    for pin in range(pool.used[PINS]):
        all_fit &= _reserve(pin, rows, pool, total, layout)
    for item in listed:
        if _must_be_reserved(item, slack, rows, pool, prices, layout):
            all_fit &= _reserve(item, rows, pool, total, layout)
    if not all_fit:
        return 0
    if slack == DIVE and chains.used[WATCHED] > 0:
        _reserve_for_floors(listed, rows, pool, prices, total, layout)

    size = 0
    for item in listed:
        listed[size] = item
        size += int(layout.is_reserved[item] != 0 or _fits(item, rows, pool, total))
    return size


@inline
def _copy_entries(link: int, rows: Rows, pool: Pool, chains: Chains, layout: Layout) -> None:
    """Copy a link's entries, and sum up those on the whole list in its masks."""
    item = chains.item[link]
    size = integer(chains.start[link])
    layout.capped[link] = 0
    layout.floored[link] = 0
    layout.is_plain[link] = not layout.is_reserved[item]
    stop = pool.first_whole[item] if layout.is_reserved[item] else pool.start[item + 1]
    for entry in range(pool.start[item], stop):
        row = pool.row[entry]
        bit = integer(layout.bit[row])
        if bit == _IDLE:
            continue
        chains.row[size] = row
        chains.amount[size] = pool.amount[entry]
        size += 1
        if entry < pool.first_whole[item]:
            continue
        if bit >= _BITS or pool.amount[entry] != 1:
            layout.is_plain[link] = False
            continue
        layout.capped[link] |= int(rows.tables.least_cap[rows.table[row]] < np.inf) << bit
        layout.floored[link] |= int(has_floor(rows, row)) << bit
    chains.start[link + 1] = size


@inline
def _nearest_stand_in(link: int, first: int, layout: Layout) -> int:
    """The nearest better link of the chain that could replace this one in any list, or -1."""
    if layout.is_plain[link]:
        for other in range(link - 1, first - 1, -1):
            no_more_caps = layout.capped[other] & ~layout.capped[link] == 0
            no_fewer_floors = layout.floored[link] & ~layout.floored[other] == 0
            if no_more_caps and no_fewer_floors and layout.is_plain[other]:
                return other
    return -1


@inline
def _fill_if_taken(link: int, gain: float, profit: Floats, prices: Prices, chains: Chains) -> None:
    """This leaves out the prices of the prefix that the position closes, as the search does."""
    after = chains.to_go[link + 1]
    later_link = chains.if_taken[link + 1]
    if_taken = chains.if_taken[link]
    skipping = -np.inf if chains.is_reserved[link] else 0.0
    for position in range(len(if_taken)):
        earned = (prices.weight[position] - prices.weight[position + 1]) * gain
        taken = earned + profit[position + 1] + after[position + 1]
        if_taken[position] = max(later_link[position] + skipping, taken)


@vectorised
def _fill_to_go(pool: Pool, prices: Prices, chains: Chains) -> None:
    """A link is taken, or skipped if it may be. A chain may also leave a position to another."""
    n = len(pool.pin_at)
    is_alone = chains.used[CHAINS] == 1
    for link in range(chains.used[LINKS] - 1, pool.used[PINS] - 1, -1):
        to_go = chains.to_go[link]
        item = chains.item[link]
        if item == NO_ITEM:
            to_go[:n] = -np.inf
            to_go[n] = 0.0
            chains.if_taken[link] = -np.inf
        else:
            after = chains.to_go[link + 1]
            profit = prices.profit[item]
            skipping = -np.inf if chains.is_reserved[link] else 0.0
            to_go[n] = after[n] + skipping
            for position in range(n):
                taken = after[position + 1] + profit[position]
                to_go[position] = max(after[position] + skipping, taken)
            _fill_if_taken(link, pool.gain[item], profit, prices, chains)
        if is_alone and pool.used[PINS] == 0:
            continue
        later = to_go[n]
        for position in range(n - 1, -1, -1):
            if pool.pin_at[position] < 0:
                later = to_go[position] if is_alone else max(to_go[position], later)
            to_go[position] = later


@kernel
def lay_out(
    slack: float,
    rows: Rows,
    pool: Pool,
    prices: Prices,
    chains: Chains,
    layout: Layout,
    control: Int64s,
) -> float:
    """Lay out the items for the lists that lose less than `slack`, and return a bound on those."""
    pins = integer(pool.used[PINS])
    size = 0
    for item in pool.by_gain[: pool.used[ITEMS] - pins]:
        layout.listed[size] = item
        size += int(prices.surplus[item] > -slack)
    spend(control, 20 * size)
    _sort_out_rows(layout.listed[:size], rows, pool, prices, chains, layout)
    size = _reserve_items(layout.listed[:size], slack, rows, pool, prices, chains, layout)
    if size + pins < len(pool.pin_at):
        return -np.inf
    _form_chains(layout.listed[:size], pool, chains, layout)

    chains.start[0] = 0
    chains.may_skip[: chains.used[CHAINS]] = False
    for link in range(chains.used[LINKS]):
        item = chains.item[link]
        chains.start[link + 1] = chains.start[link]
        chains.needs[link] = -1
        if item == NO_ITEM:
            continue
        chains.is_reserved[link] = layout.is_reserved[item]
        _copy_entries(link, rows, pool, chains, layout)
        if link >= pins:
            chain = chains.chain[link]
            chains.needs[link] = _nearest_stand_in(link, integer(chains.first[chain]), layout)
            if link > chains.first[chain] and chains.needs[link] != link - 1:
                chains.may_skip[chain] = True

    _fill_to_go(pool, prices, chains)
    spend(control, size * (30 + chains.used[CHAINS] // 4 + len(pool.pin_at) // 2))
    bound = prices.totals[PAID_BACK]
    for link in chains.first[: chains.used[CHAINS]]:
        bound += chains.to_go[link, 0]
    return bound
