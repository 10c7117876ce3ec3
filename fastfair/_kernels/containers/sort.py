"""A stable sort by falling value, with few branches that depend on the data.

A run is sorted by a vector network, on 32-bit keys that hold the leading bits of a value and then
its place. Insertion mends the few values that those bits did not tell apart, and runs are merged.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Int32s, Int64s, Integers
from ..runtime.intrinsics import bit_length, integer, take
from ..runtime.jit import inline, kernel, vectorised
from ..runtime.lanes import LANES, merge_lanes, sort_lanes

_RUN = 16 * LANES
_LAST_KEY = 2**31 - 1


class Entries(NamedTuple):
    value: Int64s
    owner: Int32s  # whose value it is


@inline
def new_entries(size: int, arena: Arena) -> Entries:
    return Entries(take(arena, size, np.int64), take(arena, size, np.int32))


@inline
def new_keys(arena: Arena) -> Int32s:
    return take(arena, _RUN, np.int32)


@inline
def _write_keys(value: Int64s, keys: Int32s, place_bits: int) -> None:
    """Keys that rise as the values fall, each ending in its value's place."""
    least = integer(value[0])
    most = least
    for entry in range(len(value)):
        least = min(least, integer(value[entry]))
        most = max(most, integer(value[entry]))

    # Drop enough low bits for a key to fit. The range is halved first, as it can overflow.
    half_range = (most >> 1) - (least >> 1)
    shift = max(bit_length(half_range) + place_bits - 29, 0)
    for entry in range(len(value)):
        fall = (most >> shift) - (integer(value[entry]) >> shift)
        keys[entry] = (fall << place_bits) | entry


@inline
def _sort_keys(keys: Int32s, size: int) -> None:
    """Sort each block, then all of them by Batcher's merge exchange (Knuth's Algorithm 5.2.2M)."""
    for start in range(0, size, LANES):
        sort_lanes(keys, start)

    top = (1 << bit_length(size - 1)) // 2
    step = top
    while step >= LANES:
        limit = top
        side = 0
        distance = step
        while limit >= step:
            for start in range(0, size - distance, LANES):
                if (start & step) == side:
                    merge_lanes(keys, start, start + distance)
            distance = limit - step
            limit //= 2
            side = step
        step //= 2


@vectorised
def _sort_run(value: Int64s, owner: Int32s, keys: Int32s, out: Int32s) -> bool:
    """Write the owners in order, and leave each one's place in the last bits of its key.

    Gives up where many values share their leading bits, as a cluster beside an outlier does.
    """
    size = len(value)
    place_bits = bit_length(size - 1)
    last_block = (size - 1) & -LANES
    for lane in range(LANES):
        keys[last_block + lane] = _LAST_KEY
    _write_keys(value, keys, place_bits)
    _sort_keys(keys, size)

    # Write the owners out, and mend by insertion the order of values whose keys were tied.
    places = (1 << place_bits) - 1
    moves = 0
    above = integer(value[keys[0] & places])
    for entry in range(size):
        place = keys[entry] & places
        current = integer(value[place])
        if current <= above:
            above = current
            out[entry] = owner[place]
            continue
        hole = entry
        while hole > 0 and value[keys[hole - 1] & places] < current:
            keys[hole] = keys[hole - 1]
            out[hole] = out[hole - 1]
            hole -= 1
        keys[hole] = place
        out[hole] = owner[place]
        moves += entry - hole
        if moves > 8 * size:
            return False
    return True


@inline
def _sort_runs(given: Entries, out: Entries, size: int, keys: Int32s) -> bool:
    """Sort each run into `out`, unless one gives up."""
    for start in range(0, size, _RUN):
        value = given.value[start : min(start + _RUN, size)]
        if not _sort_run(value, given.owner[start:], keys, out.owner[start:]):
            return False
        if size > _RUN:  # only a merge needs the values
            places = (1 << bit_length(len(value) - 1)) - 1
            for entry in range(len(value)):
                out.value[start + entry] = value[keys[entry] & places]
    return True


@kernel
def _merge_runs(given: Entries, out: Entries, size: int, run: int) -> None:
    value = given.value
    for start in range(0, size, 2 * run):
        middle = min(start + run, size)
        end = min(start + 2 * run, size)
        left = start
        right = middle
        for entry in range(start, end):
            # No branch, as the side that comes next cannot be foreseen.
            from_right = (left == middle) | ((right < end) & (value[right] > value[left]))
            source = right if from_right else left
            out.value[entry] = value[source]
            out.owner[entry] = given.owner[source]
            right += int(from_right)
            left += 1 - int(from_right)


@vectorised
def _copy(given: Entries, out: Entries, size: int, backwards: bool) -> None:
    for entry in range(size):
        source = size - 1 - entry if backwards else entry
        out.owner[entry] = given.owner[source]


@kernel
def sort_falling(given: Entries, out: Entries, size: int, keys: Int32s) -> None:
    """Put the owners of the first `size` entries in order in `out`. The rest of both is spoilt.

    O(size log size), and O(size) when they are in order, or the reverse, already.
    """
    value = given.value
    in_order = 1
    rising = size > 1 and value[1] > value[0]
    while in_order < size and (value[in_order] > value[in_order - 1]) == rising:
        in_order += 1
    if in_order >= size:
        _copy(given, out, size, rising)
        return

    # Merges go back and forth between the two. If a run gave up, they start from single entries.
    is_out = _sort_runs(given, out, size, keys)
    run = _RUN if is_out else 1
    while run < size:
        source = out if is_out else given
        target = given if is_out else out
        _merge_runs(source, target, size, run)
        run *= 2
        is_out = not is_out
    if not is_out:
        _copy(given, out, size, False)


@inline
def count_below(rising: Integers, limit: int) -> int:
    """How many of these rising values are below a limit, by bisection."""
    low, high = 0, len(rising)
    while low < high:
        middle = (low + high) >> 1
        if rising[middle] < limit:
            low = middle + 1
        else:
            high = middle
    return low
