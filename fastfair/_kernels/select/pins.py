"""Items that hold given positions, and so leave the competition."""

from typing import NamedTuple

import numpy as np

from ..arrays import Int32s, Int64s
from ..boundary import Batch, Memory, Scores
from ..containers.hash_set import find_slot, intern, slots_for
from ..problem.query import score_at, width_of
from ..runtime.intrinsics import take
from ..runtime.jit import inline, kernel
from .stream import copy_scores, exclude, new_scores


class Pins(NamedTuple):
    row: Int64s  # by position: a catalogue row, or -1 if the position is free
    candidate: Int64s  # by position: the pin's index among the candidates, or -1 if it has no score
    keys: Int64s  # the rows again, and one to look up
    table: Int32s
    rest: Scores  # the scores without the pins


@inline
def new_pins(batch: Batch, memory: Memory) -> Pins:
    arena = memory.arena
    k = batch.pinned.shape[1]
    row = take(arena, k, np.int64)
    index = take(arena, k, np.int64)
    keys = take(arena, (k + 1, 1), np.int64)
    table = take(arena, slots_for(k), np.int32)
    return Pins(row=row, candidate=index, keys=keys, table=table, rest=new_scores(batch, memory))


@inline
def _find_among_items(items: Int64s, pins: Pins) -> None:
    """Note each pin's index among the query's items."""
    k = len(pins.row)
    pins.table[:] = -1
    for position in range(k):
        pins.keys[position, 0] = pins.row[position]
        if pins.row[position] >= 0:
            intern(pins.table, pins.keys, position)

    for index in range(len(items)):
        pins.keys[k, 0] = items[index]
        position = pins.table[find_slot(pins.table, pins.keys, k)]
        if position >= 0:
            pins.candidate[position] = index


@kernel
def set_pins_aside(
    given: Int64s, scores: Scores, items: Int64s, first_row: int, pins: Pins
) -> tuple[Scores, int]:
    """Fill in `pins`. Returns the scores left to rank, and how many pins have none. O(m + k)."""
    for position in range(len(given)):
        index = given[position] - first_row
        pins.row[position] = given[position]
        is_in_layout = len(items) == 0 and 0 <= index < width_of(scores)
        pins.candidate[position] = index if is_in_layout else -1
    _find_among_items(items, pins)

    rest = copy_scores(scores, pins.rest)
    unscored = 0
    for position in range(len(given)):
        index = pins.candidate[position]
        if index >= 0 and score_at(scores, index) > -np.inf:
            exclude(rest, index)
        elif given[position] >= 0:
            pins.candidate[position] = -1
            unscored += 1
    return rest, unscored


@kernel
def fit_pins(pins: Pins, length: int, end: int) -> tuple[Int64s, int, int]:
    """Move up the pins that lie past a short list, keeping their order.

    Returns the rows pinned before `end`, the first free position, and how many are free.
    """
    pins_left = 0
    for row in pins.row:
        pins_left += int(row >= 0)

    held = 0
    first_free = 0
    stop = 0
    for position in range(len(pins.row)):
        row = pins.row[position]
        if row < 0:
            continue
        fitted = min(position, length - pins_left)
        pins.row[position] = -1
        pins.row[fitted] = row
        pins.candidate[fitted] = pins.candidate[position]
        pins_left -= 1
        if fitted < end:
            held += 1
            if fitted == first_free:
                first_free += 1
            stop = fitted + 1
    return pins.row[:stop], first_free, end - held
