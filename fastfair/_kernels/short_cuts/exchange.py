"""A short cut past the DP, for short lists that are near the plain order (mathematics.md §11).

Exact for any bounds and pins whenever it finishes, which it does if few exchanges are needed.

It is a best-first search (A*) down the list. A state's *loss* is what the list gives up against the
plain order if the best entries left then follow in order. No step lowers that, so the first whole
list reached is optimal. Sets of the shortlist's entries are bitmasks. A state is the set used and
its *history*, in which each row on spans has a bit for each recent position that its group holds.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Floats, Int32s, Int64s, Pairs
from ..containers.heap import pop, push
from ..problem.constraints import Constraints, can_bind, is_free, span_start
from ..problem.query import groups_of
from ..problem.values import Problem, is_product
from ..runtime.budget import overdrawn
from ..runtime.intrinsics import count_bits, integer, lowest_bit, mix, real, take
from ..runtime.jit import inline, kernel

_BITS = 62  # of a word: the entries that are searched, and the length of a history
_BEYOND = 1 << _BITS  # stands for all later entries
_MOST_STEPS = 4096  # which take about as long as the DP does on the queries that need more
_BUCKETS = 1024


class Masks(NamedTuple):
    rows: Int64s  # (rows, 3): columns _MEMBERS...
    checked: Int64s  # the rows that can rule an entry out
    entries: Int64s  # (entries, 3): columns _ITEM...
    gain: Floats  # by entry
    kept: Int64s  # by position: the bits of a history that spans from there on need
    position: Int64s  # by count of entries used: the next free position, or n
    weight: Floats  # of that position, or 0


_MEMBERS = 0  # the entries that a row counts
_IN_USED, _IN_HISTORY = 1, 2  # the bits that it counts of a state
_ITEM, _NEXT_OF_TYPE, _MARKS = range(3)  # the last are the bits that an entry adds to a history


class States(NamedTuple):
    cells: Int64s  # (states, 6): columns _USED...
    latest: Int32s  # by bucket of sets used: its last state, or 0
    heap_keys: Pairs  # the loss of a state's next option; and of equals, the longest list first
    heap_states: Int32s


_USED, _HISTORY, _PARENT, _EARLIER = range(4)  # the last is the state before it in its bucket
_HEADS, _OPTIONS = 4, 5  # each type's best entry left, and those of them still to try


@inline
def _rows_to_check(problem: Problem, constraints: Constraints, arena: Arena) -> Int64s:
    """Those that state a rule, and implied ones with floors, which show dead ends early."""
    rows = take(arena, len(constraints.cost), np.int64)
    count = 0
    n = len(problem.weight)
    for row in range(0 if overdrawn(arena) else len(rows)):
        is_stated = row > constraints.cardinality or constraints.stated[row] == row
        if row != constraints.cardinality and (is_stated or problem.lower[n, row] > 0):
            rows[count] = row
            count = count + 1
    return rows[:count]


@inline
def _lay_out_history(problem: Problem, constraints: Constraints, masks: Masks) -> int:
    """Give each row on spans its bits. Returns those of rows with floors, or -1 if too many."""
    masks.kept[:] = 0
    taken = 0
    floored = 0
    for row in range(constraints.cardinality + 1, len(masks.rows)):
        width = 0
        has_floor = False
        for prefix in range(len(problem.weight), 0, -1):
            if width or can_bind(problem, constraints, row, prefix):
                start = span_start(constraints.window[row], constraints.origin[row], prefix)
                earlier = max(integer(prefix - 1 - start), 0)
                width = max(width, earlier + 1)  # one more, for the bit that is shifted out
                if taken + width > _BITS:
                    return -1
                masks.kept[prefix - 1] |= (1 << earlier) - 1 << taken
                has_floor |= problem.lower[prefix, row] > 0
        masks.rows[row, _IN_HISTORY] = bits = (1 << width) - 1 << taken
        taken = taken + width
        floored = floored | bits if has_floor else floored
    return floored


@inline
def _list_entries(problem: Problem, constraints: Constraints, masks: Masks) -> int:
    """Fill in what the masks say of entries. Returns each type's best."""
    heads = 0
    rows = masks.rows
    for type_ in range(len(problem.start) - 1):
        members = 0
        head = 0
        marks = 0
        for row in groups_of(constraints.spans, type_):
            marks |= rows[row, _IN_HISTORY] & -rows[row, _IN_HISTORY]
        for item in range(problem.start[type_ + 1] - 1, problem.start[type_] - 1, -1):
            entry = integer(problem.entry[item])
            if entry <= _BITS:
                own = masks.entries[entry]
                masks.gain[entry] = problem.gain[item]
                own[_ITEM] = item
                own[_NEXT_OF_TYPE] = head
                own[_MARKS] = marks
                members = members | 1 << entry
                head = 1 << entry
        heads |= head
        for row in groups_of(constraints.members, type_):
            rows[row, _MEMBERS] = rows[row, _IN_USED] = rows[row, _MEMBERS] | members
        for row in groups_of(constraints.spans, type_):
            rows[row, _MEMBERS] |= members
    return heads


@inline
def _patience(problem: Problem, constraints: Constraints, masks: Masks) -> int:
    """How many steps to take. An item that the bounds force into or out of the plain order's set
    loses much, and only at the end, so every cheaper exchange above it would be tried first."""
    n = len(problem.weight)
    steps = _MOST_STEPS
    for row in range(constraints.cardinality):
        count = count_bits(masks.rows[row, _MEMBERS] & (1 << constraints.filled[n]) - 1)
        misses = max(integer(problem.lower[n, row]) - count, count - integer(problem.upper[n, row]))
        steps >>= 3 * min(max(misses, 0), 5)
    return steps


@inline
def _allowed(problem: Problem, masks: Masks, used: int, history: int, position: int) -> int:
    """The entries that keep the bounds if they take a position. It is negative if a pin would."""
    allowed = -1
    rows = masks.rows
    lower, upper = problem.lower[position + 1], problem.upper[position + 1]
    for row in masks.checked:
        count = count_bits(used & rows[row, _IN_USED] | history & rows[row, _IN_HISTORY])
        if not lower[row] - 1 <= count <= upper[row]:
            return 0
        members = integer(rows[row, _MEMBERS])
        allowed &= members if count < lower[row] else -1
        allowed &= ~members if count == upper[row] else -1
    return allowed


@inline
def _is_new(states: States, state: int, floored: int) -> bool:
    """Whether no earlier state, which has lost no more, can go on in every way that this one can.

    One with the same set used can if its history lacks some bits of caps, or has them a step older.
    """
    cells = states.cells
    used = cells[state, _USED]
    history = cells[state, _HISTORY]
    bucket = mix(mix(0, used), 0) & _BUCKETS - 1
    other = cells[state, _EARLIER] = states.latest[bucket]
    while other:
        differs = cells[other, _HISTORY] ^ history
        extra = differs & ~history & ~((differs & history) << 1)
        if cells[other, _USED] ^ used | differs & floored | extra == 0:
            return False
        other = cells[other, _EARLIER]
    states.latest[bucket] = state
    return True


@inline
def _queue(masks: Masks, states: States, queued: int, state: int, entry: int, loss: float) -> int:
    """Queue a state's next option, given the loss of an earlier entry there. Returns `queued`.

    Moving on by one entry exchanges the two, and that loses value, or none (§1).
    """
    used = integer(states.cells[state, _USED])
    options = integer(states.cells[state, _OPTIONS])
    if options == 0:
        return queued
    count = count_bits(used)
    slot = count_bits(used | (1 << entry) - 1)
    while not options >> entry & 1:
        better = entry
        entry = lowest_bit(~used & -2 << entry)
        slot = slot + 1
        fall = masks.gain[better] - masks.gain[entry]
        loss += real(fall * (masks.weight[count] - masks.weight[slot]))
    push(states.heap_keys, states.heap_states, queued, complex(loss, -count), state)
    return queued + 1


@inline
def _trace_back(masks: Masks, cells: Int64s, state: int, items: Int32s) -> None:
    items[:] = -1
    while state:
        used = cells[state, _USED]
        state = cells[state, _PARENT]
        entry = lowest_bit(used ^ cells[state, _USED])
        items[masks.position[count_bits(used) - 1]] = masks.entries[entry, _ITEM]


@kernel
def solve_by_exchanges(
    problem: Problem, constraints: Constraints, items: Int32s, arena: Arena
) -> bool:
    """Write the best ranking, if there is one and it takes few steps. O(steps · rows)."""
    n = len(items)
    beyond = _BEYOND if len(problem.gain) > _BITS else 0
    masks = Masks(
        take(arena, (len(constraints.cost), 3), np.int64),
        _rows_to_check(problem, constraints, arena),
        take(arena, (_BITS + 1, 3), np.int64),
        take(arena, _BITS + 1, np.float64),
        take(arena, n + 1, np.int64),
        take(arena, _BITS + 1, np.int64),
        take(arena, _BITS + 1, np.float64),
    )
    states = States(
        take(arena, (_MOST_STEPS, 6), np.int64),
        take(arena, _BUCKETS, np.int32),
        take(arena, _MOST_STEPS, np.complex128),
        take(arena, _MOST_STEPS, np.int32),
    )
    if constraints.filled[n] > _BITS or not is_product(problem.kind) or overdrawn(arena):
        return False
    masks.rows[:] = 0
    masks.position[:] = n
    masks.weight[:] = 0.0
    states.latest[:] = 0
    floored = _lay_out_history(problem, constraints, masks)
    if floored < 0:
        return False
    for position in range(n):  # a pin is overwritten by the next free position
        masks.position[constraints.filled[position]] = position
        masks.weight[constraints.filled[position]] = problem.weight[position]
    masks.position[constraints.filled[n]] = n
    masks.weight[constraints.filled[n]] = 0.0

    heads = _list_entries(problem, constraints, masks)
    cells = states.cells
    state = 0
    parent = 0
    used = 0
    history = 0
    position = 0
    loss = 0.0
    queued = 0
    for _ in range(_patience(problem, constraints, masks)):
        allowed = 0
        while position < n:  # pass over the pins, for as long as the bounds hold
            allowed = _allowed(problem, masks, used, history, position)
            if is_free(constraints, position) or allowed >= 0:
                break
            position += 1
            history = history << 1 & masks.kept[position]
        own = cells[state]
        own[_USED] = used
        own[_HISTORY] = history
        own[_PARENT] = parent
        own[_HEADS] = heads
        if position == n:
            _trace_back(masks, cells, state, items)
            return True
        is_new = is_free(constraints, position) and _is_new(states, state, floored)
        own[_OPTIONS] = heads & allowed | beyond if is_new else 0

        # The best entry left loses nothing more, so it need not wait its turn.
        parent = state
        entry = lowest_bit(~used)
        state = state + int(is_new)
        while True:
            is_option = cells[parent, _OPTIONS] >> entry & 1
            cells[parent, _OPTIONS] &= ~(1 << entry)
            queued = _queue(masks, states, queued, parent, entry, loss)
            if is_option or queued == 0:
                break
            loss = states.heap_keys[0].real
            parent = pop(states.heap_keys, states.heap_states, queued)
            queued = queued - 1
            entry = lowest_bit(cells[parent, _OPTIONS])
        if entry == _BITS or not is_option:
            return False
        own = cells[parent]
        added = masks.entries[entry]
        used = own[_USED] | 1 << entry
        heads = own[_HEADS] ^ 1 << entry | added[_NEXT_OF_TYPE]
        position = masks.position[count_bits(used) - 1] + 1
        history = (own[_HISTORY] << 1 | added[_MARKS]) & masks.kept[position]
    return False
