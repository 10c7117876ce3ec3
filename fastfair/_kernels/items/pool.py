"""The *pool*: the candidates that the item search has taken in, with their amounts in each row.

It starts with the pins and the best few candidates. Others join only if prices make them worth a
look, so a deep item that meets two floors at once is found without listing all above it.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Floats, Int32s, Int64s, Words
from ..boundary import Scores, Types
from ..problem.bounds import QueryBounds
from ..problem.query import Query, groups_of, score_at, type_at, width_of
from ..runtime.budget import spend
from ..runtime.intrinsics import count_bits, integer, lowest_bit, real, take
from ..runtime.jit import inline, kernel, vectorised
from ..runtime.lanes import LANES
from ..select.stream import block_at_least
from .rows import LENGTH_ROW, NO_ROOM, ROWS, Rows, add_row, has_floor, is_whole

MOST_ITEMS = 1024
ENTRIES_PER_ITEM = 24  # on average
_LEAST_GAIN = -1e100  # keeps sums finite. A list with such a gain is far too rough to be proved.

# Within this range a float32 holds a score to 6e-8 of itself.
_SMALLEST_SINGLE = 1e-30
_LARGEST_SINGLE = 1e30
_SINGLE_ROUNDING = 1e-6

# The cells of `Pool.used`.
ITEMS = 0
PINS = 1  # they are the first items


class Source(NamedTuple):
    """Where items come from. A candidate's gain is (its score - `zero`) / `unit`."""

    query: Query
    types: Types
    bounds: QueryBounds
    zero: float
    unit: float


class Pool(NamedTuple):
    """An item's entries are the length row, then rows on the order, then rows on the whole list."""

    candidate: Int32s  # by item; -1 for a pin
    gain: Floats  # by item; 0 for a pin
    start: Int32s  # by item: its first entry
    first_whole: Int32s  # by item: its first entry in a row on the whole list
    row: Int32s  # by entry
    amount: Floats  # by entry
    by_gain: Int32s  # the items that are not pins, best first, and of equals the first given
    pin_at: Int32s  # by position: the item pinned there, or -1
    is_in: Words  # a bit for each candidate
    used: Int64s


class Found(NamedTuple):
    """The candidates outside the pool that passed a scan."""

    candidate: Int32s
    estimate: Floats
    helps: Words  # a bit for each candidate that is in a row with a floor


@inline
def new_pool(candidates: int, most_items: int, n: int, arena: Arena) -> Pool:
    return Pool(
        candidate=take(arena, most_items, np.int32),
        gain=take(arena, most_items, np.float64),
        start=take(arena, most_items + 1, np.int32),
        first_whole=take(arena, most_items, np.int32),
        row=take(arena, most_items * ENTRIES_PER_ITEM, np.int32),
        amount=take(arena, most_items * ENTRIES_PER_ITEM, np.float64),
        by_gain=take(arena, most_items, np.int32),
        pin_at=take(arena, n, np.int32),
        is_in=take(arena, candidates // LANES + 1, np.uint64),
        used=take(arena, 2, np.int64),
    )


@inline
def gain_of(source: Source, candidate: int) -> float:
    gain = (score_at(source.query.scores, candidate) - source.zero) / source.unit
    return max(gain, _LEAST_GAIN)


@kernel
def add_item(source: Source, type_: int, rows: Rows, pool: Pool) -> int:
    """Add an item of a catalogue type, with no gain yet. Returns it, or NO_ROOM."""
    groups = groups_of(source.types, type_)
    item = integer(pool.used[ITEMS])
    front = integer(pool.start[item])
    back = front + len(groups) + 1
    if item == len(pool.gain) or back > len(pool.row):
        return NO_ROOM
    pool.start[item + 1] = back
    pool.amount[front:back] = 1.0
    pool.row[front] = LENGTH_ROW
    front += 1
    for group in groups:
        row = integer(rows.of_group[group])
        if row == 0:
            row = add_row(source.bounds, integer(group), False, rows)
        if row == NO_ROOM:
            return NO_ROOM
        if is_whole(rows, row):
            back -= 1
            pool.row[back] = row
        else:
            pool.row[front] = row
            front += 1
    pool.first_whole[item] = front
    pool.candidate[item] = -1
    pool.gain[item] = 0.0
    pool.used[ITEMS] += 1
    return item


@kernel
def add_candidate(source: Source, candidate: int, rows: Rows, pool: Pool) -> bool:
    """Take a candidate into the pool, and say whether there was room."""
    item = add_item(source, integer(type_at(source.query, candidate)), rows, pool)
    if item == NO_ROOM:
        return False
    pool.candidate[item] = candidate
    pool.gain[item] = gain_of(source, candidate)
    pool.is_in[candidate // LANES] |= np.uint64(1) << np.uint64(candidate % LANES)

    place = item - integer(pool.used[PINS])
    while place > 0:
        above = pool.by_gain[place - 1]
        is_tied = pool.gain[above] == pool.gain[item]
        if pool.gain[above] > pool.gain[item] or (is_tied and pool.candidate[above] < candidate):
            break
        pool.by_gain[place] = above
        place -= 1
    pool.by_gain[place] = item
    return True


@vectorised
def mark_helpers(source: Source, rows: Rows, found: Found, control: Int64s) -> None:
    """Note which candidates are in a row with a floor. So far, those must be the only rows."""
    query = source.query
    found.helps[:] = 0
    if rows.used[ROWS] > 1:
        spend(control, 4 * width_of(query.scores))
        for candidate in range(width_of(query.scores)):
            rows_met = 0
            for group in groups_of(source.types, type_at(query, candidate)):
                rows_met |= rows.of_group[group]
            bit = np.uint64(rows_met != 0) << np.uint64(candidate % LANES)
            found.helps[candidate // LANES] |= bit


@inline
def _least_score(source: Source, slope: float, bar: float) -> float:
    """A score under which slope · gain cannot pass the bar, even as a rounded float32."""
    if slope == 0:
        return -np.inf
    fall = real(bar) / real(slope) * source.unit
    least = source.zero + fall - _SINGLE_ROUNDING * (abs(source.zero) + abs(fall))
    return least if _SMALLEST_SINGLE < abs(least) < _LARGEST_SINGLE else -np.inf


@inline
def _block_at_least(scores: Scores, start: int, least: float) -> np.uint64:
    if len(scores.single):
        return block_at_least(scores.single, start, least)
    return block_at_least(scores.double, start, least)


@vectorised
def scan(
    source: Source,
    slope: float,
    bar: float,
    charge: Floats,
    rows: Rows,
    pool: Pool,
    found: Found,
    control: Int64s,
) -> int:
    """List the candidates outside the pool whose slope · gain, less their rows' charges, is above
    the bar. Returns how many. O(m), and most fail on their score alone, 64 at a time.

    The length row's charge must be in the bar. Its cell of `charge` stands for "no row", and is 0.
    """
    floor_bonus = 0.0
    other_bonus = 0.0
    for row in range(rows.used[ROWS]):
        if charge[row] < 0 and has_floor(rows, row):
            floor_bonus -= charge[row]
        elif charge[row] < 0:
            other_bonus -= charge[row]
    least = _least_score(source, slope, bar - other_bonus)
    least_if_it_helps = _least_score(source, slope, bar - other_bonus - floor_bonus)

    query = source.query
    slope_of_score = real(slope) / source.unit
    size = 0
    looked_at = 0
    for start in range(0, width_of(query.scores), LANES):
        bits = _block_at_least(query.scores, start, least_if_it_helps) & found.helps[start // LANES]
        bits |= _block_at_least(query.scores, start, least)
        bits &= ~pool.is_in[start // LANES]
        looked_at += count_bits(bits)
        while bits:
            candidate = start + lowest_bit(bits)
            bits &= bits - np.uint64(1)
            score = score_at(query.scores, candidate)
            if score == -np.inf:
                continue
            estimate = slope_of_score * (score - source.zero)
            for group in groups_of(source.types, type_at(query, candidate)):
                estimate -= charge[rows.of_group[group]]
            found.candidate[size] = candidate
            found.estimate[size] = estimate
            size += int(estimate > bar)
    spend(control, rows.used[ROWS] + width_of(query.scores) // 16 + 5 * looked_at)
    return size
