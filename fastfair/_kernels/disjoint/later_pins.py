"""Pins below a free position, under rules on prefixes (mathematics.md §3).

Such a pin adds to its group's count from its position on. So from some rank on, the group's other
items have the release, or the deadline, of one rank later. Ranks here leave these pins out.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Int32s, Int64s
from ..boundary import CAP, DEADLINE, FLOOR, Batch, Memory, Types
from ..containers.slots import take_first_free
from ..containers.sort import count_below
from ..problem.bounds import QueryBounds, bound_at, window_edge
from ..problem.query import Query
from ..problem.values import Problem
from ..runtime.intrinsics import integer, take
from ..runtime.jit import inline, kernel


class LaterPins(NamedTuple):
    held: Int32s  # by group: how many it has; zeroed
    start: Int32s  # by group that has some: where they begin in `pins`
    pins: Int64s  # (3, pins), sorted by group and then by position


# The rows of `LaterPins.pins`.
_GROUP = 0
_DELAYS_RELEASE = 1  # the first rank whose release the pin delays
_DELAYS_DEADLINE = 2  # the first rank whose deadline the pin delays


@inline
def new_later_pins(batch: Batch, types: Types, memory: Memory) -> LaterPins:
    k = batch.pinned.shape[1]
    p = len(types.start)
    held = take(memory.zeroed, p, np.int32)
    start = take(memory.arena, p, np.int32)
    return LaterPins(held=held, start=start, pins=take(memory.arena, (3, k), np.int64))


@inline
def has_later_pins(query: Query) -> bool:
    return len(query.pinned) > query.first


@kernel
def list_later_pins(
    query: Query, types: Types, bounds: QueryBounds, above: Int32s, later: LaterPins
) -> bool:
    """Fill in `later`, and return whether these pins keep the caps. O(pins).

    `above` counts each group's pins above the first free position.
    """
    pins = later.pins
    for item in query.pinned[query.first :]:
        if item >= 0:
            later.held[types.of_item[item]] += 1
            later.start[types.of_item[item]] = -1

    total = 0
    fits = True
    for position in range(query.first, len(query.pinned)):
        if query.pinned[position] < 0:
            continue
        group = integer(types.of_item[query.pinned[position]])
        if later.start[group] < 0:  # the group's first pin: reserve its columns, and count again
            later.start[group] = total
            total += integer(later.held[group])
            later.held[group] = 0
        earlier = integer(later.held[group])
        later.held[group] = earlier + 1
        pin = later.start[group] + earlier

        # At most `room` of the group's other items may stand above this pin, and `due` must.
        room = bound_at(bounds, CAP, group, position + 1) - earlier - 1
        due = bound_at(bounds, FLOOR, group, position) - earlier
        if earlier:
            due = max(due, pins[_DELAYS_DEADLINE, pin - 1])
        pins[_GROUP, pin] = group
        pins[_DELAYS_RELEASE, pin] = room
        pins[_DELAYS_DEADLINE, pin] = due
        fits = fits and room >= above[group]

    # What stands above a pin also stands above the group's next pin.
    rooms = pins[_DELAYS_RELEASE]
    for pin in range(total - 1, 0, -1):
        if pins[_GROUP, pin - 1] == pins[_GROUP, pin]:
            rooms[pin - 1] = min(rooms[pin - 1], rooms[pin])
    return fits


@inline
def forget_later_pins(query: Query, types: Types, later: LaterPins) -> None:
    for item in query.pinned[query.first :]:
        later.held[types.of_item[max(item, 0)]] = 0


@kernel
def _delay(later: LaterPins, row: int, group: int, rank: int) -> int:
    """How many of a group's pins delay this rank."""
    start = later.start[group]
    return count_below(later.pins[row][start : start + later.held[group]], rank + 1)


@inline
def edge_among_pins(
    query: Query, bounds: QueryBounds, later: LaterPins, edge: int, group: int, rank: int
) -> int:
    """As `window_edge`, for a rank that leaves the later pins out."""
    if has_later_pins(query) and later.held[group]:
        row = _DELAYS_DEADLINE if edge == DEADLINE else _DELAYS_RELEASE
        rank += _delay(later, row, group, rank)
    return window_edge(bounds, edge, group, min(rank, query.end))


@inline
def due_among_pins(query: Query, bounds: QueryBounds, later: LaterPins, group: int) -> int:
    """How many of a group's ranks have deadlines, or end + 1 if that is too many."""
    due = bound_at(bounds, FLOOR, group, query.end)
    if has_later_pins(query) and later.held[group]:
        count = integer(later.held[group])
        last_pin = later.start[group] + count - 1
        due = max(due - count, integer(later.pins[_DELAYS_DEADLINE, last_pin]))
    return min(due, query.end + 1)


@kernel
def take_pinned_slots(query: Query, slots: Int64s, is_backward: bool) -> None:
    """Take the later pins' slots, which count from the first position or back from the last."""
    for position in range(query.first, len(query.pinned)):
        if query.pinned[position] >= 0:
            slot = query.end - 1 - position if is_backward else position
            take_first_free(slots, slot, query.end)


@kernel
def take_off_later_pins(
    query: Query, types: Types, group: int, problem: Problem, column: int
) -> None:
    """Lower a group's bounds at each prefix by its later pins there. O(n)."""
    held = 0
    pinned = query.pinned[query.first :]
    for position in range(len(problem.weight)):
        if position < len(pinned) and pinned[position] >= 0:
            held += int(types.of_item[pinned[position]] == group)
        problem.lower[position + 1, column] -= held
        problem.upper[position + 1, column] -= held
