"""The check that every ranking passes before it is returned, whichever solver made it."""

from typing import NamedTuple

import numpy as np

from .arrays import Flags, Int32s, Int64s
from .boundary import CAP, FLOOR, LOWER, ORIGIN, UNBOUNDED, WINDOW, Bounds, Memory, Types
from .problem.bounds import QueryBounds, bound_at, is_prefix
from .problem.query import groups_of
from .runtime.budget import clear
from .runtime.intrinsics import take
from .runtime.jit import inline, kernel, vectorised


class Tally(NamedTuple):
    """The check's scratch."""

    placed: Int32s  # by group; zeroed
    is_broken: Flags  # by group; zeroed
    broken: Int32s  # a list of groups


@inline
def new_tally(bounds: Bounds, memory: Memory) -> Tally:
    p = len(bounds.row)
    zeroed = memory.zeroed
    return Tally(
        placed=take(zeroed, p, np.int32),
        is_broken=take(zeroed, p, np.int8),
        broken=take(memory.arena, p, np.int32),
    )


@inline
def _note(group: int, tally: Tally, found: int) -> int:
    """List a broken group once. Returns how many are listed."""
    if tally.is_broken[group]:
        return found
    tally.is_broken[group] = True
    tally.broken[found] = group
    return found + 1


@kernel
def _clear_counts(order: Int64s, types: Types, count: Int32s) -> None:
    """Zero the counts, by group or by item of the list, whichever are fewer."""
    if len(count) <= len(order):
        count[:] = 0
        return
    for item in order:
        clear(count, groups_of(types, types.of_item[item]))


@vectorised
def _check_prefixes(order: Int64s, types: Types, bounds: QueryBounds, tally: Tally) -> int:
    """A count changes only where its group is placed, so look there and at the end."""
    found = 0
    count = tally.placed
    for position in range(len(order)):
        type_ = types.of_item[order[position]]
        for member in range(types.start[type_], types.start[type_ + 1]):  # quicker than a slice
            group = types.groups[member]
            is_short = count[group] < bound_at(bounds, FLOOR, group, position)
            count[group] += 1
            is_over = count[group] > bound_at(bounds, CAP, group, position + 1)
            # `|` spares a branch for each item.
            if (is_short | is_over) and is_prefix(bounds, bounds.row[group]):
                found = _note(group, tally, found)

    for group in bounds.floored:
        is_short = count[group] < bound_at(bounds, FLOOR, group, len(order))
        if is_short and is_prefix(bounds, bounds.row[group]):
            found = _note(group, tally, found)
    _clear_counts(order, types, count)
    return found


@kernel
def _check_spans(
    order: Int64s, types: Types, bounds: QueryBounds, row: int, tally: Tally, found: int
) -> int:
    """Slide one row's span down the list."""
    window = bounds.span[row, WINDOW]
    count = tally.placed
    table = bounds.tables[row]
    origin = bounds.span[row, ORIGIN]
    highest_floor = table[FLOOR, table.shape[1] - 1]
    counted = order[origin:]
    for position in range(origin, len(order)):
        prefix = position + 1
        # Without a window the count never falls, so only a cap or a higher floor could still break.
        is_past_floors = window == 0 and table[FLOOR, position] == highest_floor
        if is_past_floors and table[CAP, prefix] == UNBOUNDED:
            counted = order[origin:position]
            break
        if 0 < window <= position:
            leaving = order[position - window]
            for group in groups_of(types, types.of_item[leaving]):
                count[group] -= 1

        for group in groups_of(types, types.of_item[order[position]]):
            count[group] += 1
            if bounds.row[group] == row and count[group] > table[CAP, prefix]:
                found = _note(group, tally, found)

        floor = table[LOWER, prefix]
        if floor:
            for group in bounds.floored:
                if bounds.row[group] == row and count[group] < floor:
                    found = _note(group, tally, found)
    _clear_counts(counted, types, count)
    return found


@kernel
def broken_groups(order: Int64s, types: Types, bounds: QueryBounds, tally: Tally) -> Int32s:
    """The groups for which catalogue rows in this order break a floor so far, or any cap.

    O(n · Δ + groups with floors). A row of spans takes Δ + the latter at each position it bounds.
    """
    prefix_rows = 0
    for row in range(len(bounds.span)):
        prefix_rows += int(is_prefix(bounds, row))

    found = 0
    if prefix_rows > 1:  # the row of the items in no group is always there, and bounds nothing
        found = _check_prefixes(order, types, bounds, tally)
    for row in range(len(bounds.span)):
        if not is_prefix(bounds, row):
            found = _check_spans(order, types, bounds, row, tally, found)

    clear(tally.is_broken, tally.broken[:found])
    return tally.broken[:found]
