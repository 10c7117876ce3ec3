"""One query as a knapsack with many rows: its items, best first, and their amounts in each row.

A *key* names a sum that some rule bounds: a group's count, a total, or the count of one label of a
`distinct`. The keys that a query meets become its *rows*. Row 0 is the length of the list.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Flags, Floats, Int32s, Int64s
from ..runtime.intrinsics import integer, take
from ..runtime.jit import inline, kernel
from ..tolerances import KNAPSACK_EXACT_SUMS, SUM_TOLERANCE

LENGTH_ROW = 0
_TWIN_REACH = 64  # how far back among equal scores an item looks for its twin

# The cells of `Items.sizes`.
ITEMS = 0
PINS = 1  # they are the first items
ROWS = 2
LEAST = 3  # this and the next count free items
MOST = 4


class Terms(NamedTuple):
    """A catalogue's rules on the whole list. Key 0 is not used."""

    start: Int64s  # by catalogue row: its first entry
    key: Int32s  # by entry
    amount: Floats  # by entry
    lower: Floats  # by key; -inf for none
    upper: Floats
    distinct: Int32s  # by key: the `distinct` that counts it as a label, or -1
    needed: Int32s  # the keys whose bounds an empty list breaks
    fewest_labels: Floats  # by `distinct`
    most_labels: Floats
    most_entries: int  # of one item


class Items(NamedTuple):
    catalogue_row: Int64s
    score: Floats
    start: Int64s  # its first entry
    twin: Int32s  # an earlier item that is alike in everything, or -1
    row: Int32s  # by entry
    amount: Floats  # by entry
    sizes: Int64s


class SetRows(NamedTuple):
    """`lower` and `upper` are less the pins, and let through all that the rules' tolerance does."""

    of_key: Int32s  # by key: its row, or 0 if it has none; zeroed
    key: Int32s
    lower: Floats
    upper: Floats
    distinct: Int32s
    total: Floats  # scratch, like the next two
    size: Floats
    has_fractions: Flags
    labels: Floats  # by `distinct`; scratch


@inline
def new_items(width: int, entries: int, arena: Arena) -> Items:
    return Items(
        catalogue_row=take(arena, width, np.int64),
        score=take(arena, width, np.float64),
        start=take(arena, width + 1, np.int64),
        twin=take(arena, width, np.int32),
        row=take(arena, entries, np.int32),
        amount=take(arena, entries, np.float64),
        sizes=take(arena, 5, np.int64),
    )


@inline
def new_rows(terms: Terms, count: int, arena: Arena, zeroed: Arena) -> SetRows:
    return SetRows(
        of_key=take(zeroed, len(terms.lower), np.int32),
        key=take(arena, count, np.int32),
        lower=take(arena, count, np.float64),
        upper=take(arena, count, np.float64),
        distinct=take(arena, count, np.int32),
        total=take(arena, count, np.float64),
        size=take(arena, count, np.float64),
        has_fractions=take(arena, count, np.int8),
        labels=take(arena, len(terms.most_labels), np.float64),
    )


@kernel
def sort_falling(order: Int32s, value: Floats, spare: Int32s) -> None:
    """A stable merge sort of indices, by their values."""
    size = len(order)
    run = 1
    while run < size:
        for first in range(0, size - run, 2 * run):
            middle = first + run
            stop = min(middle + run, size)
            left = first
            right = middle
            for place in range(first, stop):
                if right == stop or (left < middle and value[order[left]] >= value[order[right]]):
                    spare[place] = order[left]
                    left += 1
                else:
                    spare[place] = order[right]
                    right += 1
            for place in range(first, stop):
                order[place] = spare[place]
        run *= 2


@inline
def _row_of(key: int, terms: Terms, items: Items, rows: SetRows) -> int:
    row = integer(rows.of_key[key])
    if row == 0:
        row = integer(items.sizes[ROWS])
        items.sizes[ROWS] += 1
        rows.of_key[key] = row
        rows.key[row] = key
        rows.lower[row] = terms.lower[key]
        rows.upper[row] = terms.upper[key]
        rows.distinct[row] = terms.distinct[key]
    return row


@inline
def _are_alike(first: int, second: int, items: Items) -> bool:
    offset = items.start[second] - items.start[first]
    if items.start[second + 1] - items.start[first + 1] != offset:
        return False
    for entry in range(items.start[first], items.start[first + 1]):
        if items.row[entry] != items.row[entry + offset]:
            return False
        if items.amount[entry] != items.amount[entry + offset]:
            return False
    return True


@kernel
def add_item(catalogue_row: int, score: float, terms: Terms, items: Items, rows: SetRows) -> None:
    item = integer(items.sizes[ITEMS])
    items.sizes[ITEMS] += 1
    items.catalogue_row[item] = catalogue_row
    items.score[item] = score
    entry = integer(items.start[item])
    items.row[entry] = LENGTH_ROW
    items.amount[entry] = 1.0
    for term in range(terms.start[catalogue_row], terms.start[catalogue_row + 1]):
        entry += 1
        items.row[entry] = _row_of(integer(terms.key[term]), terms, items, rows)
        items.amount[entry] = terms.amount[term]
    items.start[item + 1] = entry + 1

    items.twin[item] = -1
    other = item - 1
    while other >= max(items.sizes[PINS], item - _TWIN_REACH) and items.score[other] == score:
        if _are_alike(other, item, items):
            items.twin[item] = other
            break
        other -= 1


@kernel
def add_up(chosen: Int32s, items: Items, rows: SetRows) -> None:
    """Each row's total, the sum of its terms' sizes, and whether any has a fraction."""
    count = items.sizes[ROWS]
    rows.total[:count] = 0.0
    rows.size[:count] = 0.0
    rows.has_fractions[:count] = False
    for item in chosen:
        for entry in range(items.start[item], items.start[item + 1]):
            row = items.row[entry]
            amount = items.amount[entry]
            rows.total[row] += amount
            rows.size[row] += abs(amount)
            rows.has_fractions[row] |= amount != np.floor(amount)


@kernel
def settle_rows(everyone: Int32s, terms: Terms, items: Items, rows: SetRows) -> bool:
    """Make each row's bounds those of the free items. Says whether floats can sum them exactly."""
    for key in terms.needed:
        _row_of(integer(key), terms, items, rows)
    add_up(everyone, items, rows)
    for row in range(1, items.sizes[ROWS]):
        if rows.size[row] >= KNAPSACK_EXACT_SUMS:
            return False
        if rows.has_fractions[row]:
            rows.lower[row] -= 2 * SUM_TOLERANCE * rows.size[row]
            rows.upper[row] += 2 * SUM_TOLERANCE * rows.size[row]
        else:
            rows.lower[row] = np.ceil(rows.lower[row])
            rows.upper[row] = np.floor(rows.upper[row])
    add_up(everyone[: items.sizes[PINS]], items, rows)
    for row in range(1, items.sizes[ROWS]):
        rows.lower[row] -= rows.total[row]
        rows.upper[row] -= rows.total[row]
    rows.lower[LENGTH_ROW] = items.sizes[LEAST]
    rows.upper[LENGTH_ROW] = items.sizes[MOST]
    rows.distinct[LENGTH_ROW] = -1
    return True


@kernel
def keeps_rules(chosen: Int32s, terms: Terms, items: Items, rows: SetRows) -> bool:
    """The check that every set passes, with its pins: a fresh sum, against the stated bounds."""
    add_up(chosen, items, rows)
    rows.labels[:] = 0.0
    for row in range(1, items.sizes[ROWS]):
        key = rows.key[row]
        total = rows.total[row]
        # A little under the rules' own tolerance, which leaves room for this sum's rounding.
        tolerance = 0.9 * SUM_TOLERANCE * rows.size[row] if rows.has_fractions[row] else 0.0
        if total - terms.upper[key] > tolerance or terms.lower[key] - total > tolerance:
            return False
        if rows.distinct[row] >= 0 and total > 0:
            rows.labels[rows.distinct[row]] += 1
    for rule, shown in enumerate(rows.labels):
        if not terms.fewest_labels[rule] <= shown <= terms.most_labels[rule]:
            return False
    return items.sizes[LEAST] <= len(chosen) - items.sizes[PINS] <= items.sizes[MOST]
