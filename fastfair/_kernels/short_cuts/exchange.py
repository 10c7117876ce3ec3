"""A short cut past the DP, for short lists that are near the plain order (mathematics.md §11).

Exact for any bounds and pins whenever it finishes, which it does if few exchanges are needed.

It is a best-first search (A*) down the list. A state's *loss* is what the list gives up against the
plain order if the best entries left then follow in order. No step lowers the loss, so the first
whole list reached is optimal.

An *entry* is an item's place in the shortlist, best first, and a set of entries is a bitmask. A
state is the set used and a *history*. In the history each row on spans has a field of bits. Bit j
of the field is set if the row's group holds the position j + 1 before the next one.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Floats, Int32s, Int64s, Pairs
from ..boundary import WORK
from ..containers.heap import pop, push
from ..problem.constraints import Constraints, can_bind, is_free, span_start
from ..problem.query import groups_of
from ..problem.values import Problem, is_product
from ..runtime.budget import overdrawn
from ..runtime.intrinsics import count_bits, integer, lowest_bit, mix, real, take
from ..runtime.jit import inline, kernel

_BITS = 62  # how many entries are searched, and how long a history may be
_BEYOND = 1 << _BITS  # the bit of entry _BITS, which stands for all later entries too
_MOST_STEPS = 4096  # these take about as long as the searches do on the queries that need more
_LONGEST_FEED = (
    32  # positions. A longer list that needs many steps seldom finishes, so it gets fewer.
)
_WORK_PER_STEP = 24
_BUCKETS = 1024
_TOO_LONG = -1  # in place of a history's bits, if they do not fit in a word
_NO_STATE = 0  # ends a chain of states; state 0 is the start, which no other can equal


class Masks(NamedTuple):
    """The problem, as bitmasks."""

    rows: Int64s  # (rows, 3): columns _MEMBERS...
    checked: Int64s  # the rows that can rule an entry out
    entries: Int64s  # (entries, 3): columns _ITEM...
    gain: Floats  # by entry
    kept: Int64s  # by position: the bits of a history that spans from there on need
    position: Int64s  # by count of entries used: the next free position, or n
    weight: Floats  # by count of entries used: that position's weight, or 0


# The columns of `Masks.rows`.
_MEMBERS = 0  # the entries in the row's group
_IN_USED = 1  # the bits of the set used that the row counts, if it is on prefixes
_IN_HISTORY = 2  # its field in a history, if it is on spans
# The columns of `Masks.entries`.
_ITEM = 0
_NEXT_OF_TYPE = 1  # the bit of the next entry of the same type, or 0
_MARKS = 2  # the bits that the entry adds to a history


class States(NamedTuple):
    cells: Int64s  # (states, 6): columns _USED...
    latest: Int32s  # by hash bucket of the set used: its last state, or _NO_STATE
    # The states that have options left. A key is the loss of the state's next option. Ties go to
    # the longest list.
    heap_keys: Pairs
    heap_states: Int32s


# The columns of `States.cells`.
_USED = 0
_HISTORY = 1
_PARENT = 2
_EARLIER = 3  # the state before it in its bucket
_HEADS = 4  # the best entry left of each type
_OPTIONS = 5  # the heads that keep the bounds and have not been tried


@inline
def _rows_to_check(problem: Problem, constraints: Constraints, arena: Arena) -> Int64s:
    """The rows that state a rule, and the implied rows with floors, which show dead ends early."""
    rows = take(arena, len(constraints.cost), np.int64)
    if overdrawn(arena):
        return rows[:0]
    n = len(problem.weight)
    count = 0
    for row in range(len(rows)):
        if row == constraints.cardinality:
            continue
        is_on_spans = row > constraints.cardinality
        is_stated = is_on_spans or constraints.stated[row] == row
        if is_stated or problem.lower[n, row] > 0:
            rows[count] = row
            count += 1
    return rows[:count]


@inline
def _lay_out_history(problem: Problem, constraints: Constraints, masks: Masks) -> int:
    """Give each row on spans its field. Returns the bits of the rows with floors, or _TOO_LONG."""
    masks.kept[:] = 0
    offset = 0  # of the next field
    floor_bits = 0
    for row in range(constraints.cardinality + 1, len(masks.rows)):
        width = 0
        has_floor = False
        for prefix in range(len(problem.weight), 0, -1):
            # The row needs no history after the last span in which it can bind.
            if width == 0 and not can_bind(problem, constraints, row, prefix):
                continue
            start = span_start(constraints.window[row], constraints.origin[row], prefix)
            earlier = max(integer(prefix - 1 - start), 0)  # the span's positions before its last
            width = max(width, earlier + 1)  # one more, for the bit that is shifted out
            if offset + width > _BITS:
                return _TOO_LONG
            masks.kept[prefix - 1] |= ((1 << earlier) - 1) << offset
            has_floor |= problem.lower[prefix, row] > 0

        field = ((1 << width) - 1) << offset
        masks.rows[row, _IN_HISTORY] = field
        if has_floor:
            floor_bits |= field
        offset += width
    return floor_bits


@inline
def _list_free_positions(problem: Problem, constraints: Constraints, masks: Masks) -> None:
    n = len(problem.weight)
    masks.position[:] = n
    masks.weight[:] = 0.0
    for position in range(n):  # a pin is overwritten by the next free position
        masks.position[constraints.filled[position]] = position
        masks.weight[constraints.filled[position]] = problem.weight[position]
    masks.position[constraints.filled[n]] = n
    masks.weight[constraints.filled[n]] = 0.0


@inline
def _list_entries(problem: Problem, constraints: Constraints, masks: Masks) -> int:
    """Fill in each entry, and each row's members. Returns the best entry of each type, as a set."""
    rows = masks.rows
    heads = 0
    for type_ in range(len(problem.start) - 1):
        marks = 0
        for row in groups_of(constraints.spans, type_):
            field = rows[row, _IN_HISTORY]
            marks |= field & -field  # its lowest bit

        # Go from the type's worst item to its best, so that each can point to the next.
        members = 0
        head = 0
        for item in range(problem.start[type_ + 1] - 1, problem.start[type_] - 1, -1):
            entry = integer(problem.entry[item])
            if entry <= _BITS:
                masks.gain[entry] = problem.gain[item]
                masks.entries[entry, _ITEM] = item
                masks.entries[entry, _NEXT_OF_TYPE] = head
                masks.entries[entry, _MARKS] = marks
                head = 1 << entry
                members |= head
        heads |= head

        for row in groups_of(constraints.members, type_):
            rows[row, _MEMBERS] |= members
            rows[row, _IN_USED] = rows[row, _MEMBERS]
        for row in groups_of(constraints.spans, type_):
            rows[row, _MEMBERS] |= members
    return heads


@inline
def _patience(problem: Problem, constraints: Constraints, masks: Masks, work: int) -> int:
    """How many steps to take before giving up.

    The bounds may force an item into or out of the plain order's set. That loses much, but only at
    the end of the list, so the search would first try every cheaper exchange above it. Each such
    item therefore divides the steps by 8.
    """
    n = len(problem.weight)
    plain_set = (1 << constraints.filled[n]) - 1
    steps = _MOST_STEPS if n <= _LONGEST_FEED else _MOST_STEPS // 8
    for row in range(constraints.cardinality):
        count = count_bits(masks.rows[row, _MEMBERS] & plain_set)
        too_few = integer(problem.lower[n, row]) - count
        too_many = count - integer(problem.upper[n, row])
        forced = max(too_few, too_many, 0)
        steps >>= 3 * min(forced, 5)  # five leave no steps, and a longer shift could pass 63
    return min(steps, work // _WORK_PER_STEP)


@inline
def _allowed(problem: Problem, masks: Masks, used: int, history: int, position: int) -> int:
    """The set of entries that keep the bounds if they take a position.

    The sign bit acts as an entry of no group, which is what a pin is here. So the result is
    negative if a pin at this position keeps the bounds.
    """
    rows = masks.rows
    lower, upper = problem.lower[position + 1], problem.upper[position + 1]
    allowed = -1  # every bit
    for row in masks.checked:
        counted = (used & rows[row, _IN_USED]) | (history & rows[row, _IN_HISTORY])
        count = count_bits(counted)
        if not lower[row] - 1 <= count <= upper[row]:
            return 0
        members = integer(rows[row, _MEMBERS])
        if count < lower[row]:
            allowed &= members
        if count == upper[row]:
            allowed &= ~members
    return allowed


@inline
def _is_new(states: States, state: int, floor_bits: int) -> bool:
    """Whether no earlier state dominates this one (§11). If none does, it joins its bucket.

    An earlier state has lost no more. It dominates if it can go on in every way that this one can.
    """
    cells = states.cells
    used = cells[state, _USED]
    history = cells[state, _HISTORY]
    bucket = mix(mix(0, used), 0) & (_BUCKETS - 1)
    other = states.latest[bucket]
    cells[state, _EARLIER] = other
    while other != _NO_STATE:
        only_here = history & ~cells[other, _HISTORY]
        only_there = cells[other, _HISTORY] & ~history
        same_items = cells[other, _USED] == used
        same_floors = (only_here | only_there) & floor_bits == 0
        # Each bit that only the other has is one position older than a bit that only this has.
        no_newer_caps = only_there & ~(only_here << 1) == 0
        if same_items and same_floors and no_newer_caps:
            return False
        other = cells[other, _EARLIER]
    states.latest[bucket] = state
    return True


@inline
def _queue(masks: Masks, states: States, queued: int, state: int, entry: int, loss: float) -> int:
    """Queue a state's next option, if it has one. Returns the new size of the heap.

    `loss` is what the state would lose with `entry`, a better one, in its next position. Moving on
    to the next unused entry exchanges the two, and that never gains value (§1).
    """
    used = integer(states.cells[state, _USED])
    options = integer(states.cells[state, _OPTIONS])
    if options == 0:
        return queued

    count = count_bits(used)
    # Which free position `entry` would have if the entries left followed in order.
    place = count_bits(used | ((1 << entry) - 1))
    while not (options >> entry) & 1:
        better = entry
        worse_entries = -2 << entry
        entry = lowest_bit(worse_entries & ~used)
        place += 1
        gain_gap = masks.gain[better] - masks.gain[entry]
        weight_gap = masks.weight[count] - masks.weight[place]
        loss += real(gain_gap * weight_gap)
    push(states.heap_keys, states.heap_states, queued, complex(loss, -count), state)
    return queued + 1


@inline
def _take_option(
    masks: Masks, states: States, queued: int, state: int, loss: float
) -> tuple[int, int, float, int]:
    """Take the option that loses least, among those of a state just reached and those queued.

    Returns its state, its entry, its loss and the new size of the heap. If no option is left, the
    entry is _BITS.
    """
    cells = states.cells
    # The best entry left loses nothing more, so it need not wait its turn.
    entry = lowest_bit(~cells[state, _USED])
    while True:
        is_option = (cells[state, _OPTIONS] >> entry) & 1
        cells[state, _OPTIONS] &= ~(1 << entry)
        queued = _queue(masks, states, queued, state, entry, loss)
        if is_option:
            return state, entry, loss, queued
        if queued == 0:
            return state, _BITS, loss, queued
        loss = states.heap_keys[0].real
        state = integer(pop(states.heap_keys, states.heap_states, queued))
        queued -= 1
        entry = lowest_bit(cells[state, _OPTIONS])


@inline
def _trace_back(masks: Masks, cells: Int64s, state: int, items: Int32s) -> None:
    items[:] = -1
    while state != _NO_STATE:
        used = cells[state, _USED]
        state = cells[state, _PARENT]
        entry = lowest_bit(used ^ cells[state, _USED])
        position = masks.position[count_bits(used) - 1]
        items[position] = masks.entries[entry, _ITEM]


@kernel
def solve_by_exchanges(
    problem: Problem, constraints: Constraints, items: Int32s, arena: Arena, control: Int64s
) -> bool:
    """Write the best ranking, if there is one and it takes few steps. O(steps · rows)."""
    n = len(items)
    masks = Masks(
        rows=take(arena, (len(constraints.cost), 3), np.int64),
        checked=_rows_to_check(problem, constraints, arena),
        entries=take(arena, (_BITS + 1, 3), np.int64),
        gain=take(arena, _BITS + 1, np.float64),
        kept=take(arena, n + 1, np.int64),
        position=take(arena, _BITS + 1, np.int64),
        weight=take(arena, _BITS + 1, np.float64),
    )
    states = States(
        cells=take(arena, (_MOST_STEPS, 6), np.int64),
        latest=take(arena, _BUCKETS, np.int32),
        heap_keys=take(arena, _MOST_STEPS, np.complex128),
        heap_states=take(arena, _MOST_STEPS, np.int32),
    )
    if constraints.filled[n] > _BITS or not is_product(problem.kind) or overdrawn(arena):
        return False

    masks.rows[:] = 0
    floor_bits = _lay_out_history(problem, constraints, masks)
    if floor_bits == _TOO_LONG:
        return False
    _list_free_positions(problem, constraints, masks)
    heads = _list_entries(problem, constraints, masks)
    # The entries that are not searched are an option in every state, so none is overlooked.
    beyond = _BEYOND if len(problem.gain) > _BITS else 0

    cells = states.cells
    states.latest[:] = _NO_STATE
    stored = 0  # the number of states kept
    queued = 0
    parent = _NO_STATE
    used = 0
    history = 0
    position = 0
    loss = 0.0
    for _ in range(_patience(problem, constraints, masks, integer(control[WORK]))):
        control[WORK] -= _WORK_PER_STEP

        # Pass over the pins, for as long as they keep the bounds.
        allowed = 0
        while position < n:
            allowed = _allowed(problem, masks, used, history, position)
            allows_pin = allowed < 0
            if is_free(constraints, position) or not allows_pin:
                break
            position += 1
            history = (history << 1) & masks.kept[position]

        # Write the state reached. If it is dead or dominated, the next will overwrite it.
        state = stored
        cells[state, _USED] = used
        cells[state, _HISTORY] = history
        cells[state, _PARENT] = parent
        cells[state, _HEADS] = heads
        cells[state, _OPTIONS] = 0
        if position == n:
            _trace_back(masks, cells, state, items)
            return True
        if is_free(constraints, position) and _is_new(states, state, floor_bits):
            cells[state, _OPTIONS] = (heads & allowed) | beyond
            stored += 1

        parent, entry, loss, queued = _take_option(masks, states, queued, state, loss)
        if entry == _BITS:  # there is no ranking, or the best may need an entry beyond the word
            return False

        # Place that entry after its parent.
        added = masks.entries[entry]
        used = cells[parent, _USED] | (1 << entry)
        heads = (cells[parent, _HEADS] ^ (1 << entry)) | added[_NEXT_OF_TYPE]
        position = masks.position[count_bits(used) - 1] + 1
        history = ((cells[parent, _HISTORY] << 1) | added[_MARKS]) & masks.kept[position]
    return False
