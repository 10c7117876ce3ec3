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
    pins: Int64s  # (3, pins), by group and then by position: rows _GROUP...


_GROUP = 0
_DELAYS_RELEASE, _DELAYS_DEADLINE = 1, 2  # the first rank that the pin does that for


@inline
def new_later_pins(batch: Batch, types: Types, memory: Memory) -> LaterPins:
    k = batch.pinned.shape[1]
    p = len(types.start)
    held = take(memory.zeroed, p, np.int32)
    start = take(memory.arena, p, np.int32)
    return LaterPins(held, start, take(memory.arena, (3, k), np.int64))


@inline
def has_later_pins(query: Query) -> bool:
    return len(query.pinned) > query.first


@kernel
def list_later_pins(
    query: Query, types: Types, bounds: QueryBounds, above: Int32s, later: LaterPins
) -> bool:
    """Fill in `later`, and say whether they keep the caps beside the counts `above`. O(pins)."""
    pins = later.pins
    total = 0
    fits = True
    for item in query.pinned[query.first :]:
        if item >= 0:
            later.held[types.of_item[item]] += 1
            later.start[types.of_item[item]] = -1
    for position in range(query.first, len(query.pinned)):
        if query.pinned[position] >= 0:
            group = integer(types.of_item[query.pinned[position]])
            if later.start[group] < 0:
                later.start[group], total = total, total + integer(later.held[group])
                later.held[group] = 0
            earlier = integer(later.held[group])
            pin = later.start[group] + earlier
            later.held[group] = earlier + 1
            room = bound_at(bounds, CAP, group, position + 1) - earlier - 1
            due = bound_at(bounds, FLOOR, group, position) - earlier
            pins[_GROUP, pin] = group
            pins[_DELAYS_RELEASE, pin] = room
            pins[_DELAYS_DEADLINE, pin] = (
                max(due, pins[_DELAYS_DEADLINE, pin - 1]) if earlier else due
            )
            fits = fits and room >= above[group]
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
        rank += _delay(
            later, _DELAYS_DEADLINE if edge == DEADLINE else _DELAYS_RELEASE, group, rank
        )
    return window_edge(bounds, edge, group, min(rank, query.end))


@inline
def due_among_pins(query: Query, bounds: QueryBounds, later: LaterPins, group: int) -> int:
    """How many of a group's ranks have deadlines, or end + 1 if that is too many."""
    due = bound_at(bounds, FLOOR, group, query.end)
    if has_later_pins(query) and later.held[group]:
        count = integer(later.held[group])
        due = max(
            due - count, integer(later.pins[_DELAYS_DEADLINE, later.start[group] + count - 1])
        )
    return min(due, query.end + 1)


@kernel
def take_pinned_slots(query: Query, slots: Int64s, is_backward: bool) -> None:
    """Slots count from the first position, or back from the last."""
    for position in range(query.first, len(query.pinned)):
        if query.pinned[position] >= 0:
            take_first_free(slots, query.end - 1 - position if is_backward else position, query.end)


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
