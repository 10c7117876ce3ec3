"""A query's candidates in falling order of score, read a pool at a time.

Most scores fail a threshold guessed from a sample, and are passed over 64 at a time. A bad guess
costs time only: a pool is always exactly the best candidates left, in stable order.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Int32s, Int64s, Reals
from ..boundary import DEPTH, Batch, Memory, Scores, Types
from ..containers.sort import Entries, new_entries, new_keys, sort_falling
from ..problem.query import Query, is_pinned, type_at, width_of
from ..runtime.intrinsics import count_bits, lowest_bit, take
from ..runtime.jit import inline, vectorised
from ..runtime.lanes import (
    LANES,
    lanes_at_least,
    lanes_within,
    list_lanes,
    ordinal,
    prefetch,
    raise_lanes,
    sort_lanes,
)

# A type's state. Later pools skip the types whose state is below the one that the caller asks for.
CLOSED = -1  # no more of its items can be placed
OPEN = 0
OWED = 1  # from here up, the state is the number of its items that floors still need

_DEPTH_UNIT = 1024  # `control[DEPTH]` is an integer, so it counts 1024ths of a candidate
_FIRST_DEPTH = 256  # limits the first guess at a pool's size
_LARGEST = float(np.finfo(np.float32).max)
_SIZE, _DRAINED = range(2)  # the cells of `Stream.early`


class Stream(NamedTuple):
    pool: Entries  # candidates, best first
    found: Entries  # the same before they are sorted
    keys: Int32s
    peaks: Scores  # by lane
    unread: Scores  # the query's scores, with -inf for those read or no longer wanted
    state: Int32s  # by type; zeroed, which is OPEN
    plain: Int32s  # by position: the best candidates under no rules
    early: Int64s  # the size of a pool from `open_early`, or -1; and whether it is the last
    control: Int64s


@inline
def new_scores(batch: Batch, memory: Memory) -> Scores:
    """Room for one query's scores."""
    single = batch.width if len(batch.scores.single) else 0
    arena = memory.arena
    return Scores(take(arena, single, np.float32), take(arena, batch.width - single, np.float64))


@inline
def new_stream(batch: Batch, types: Types, length: int, memory: Memory) -> Stream:
    arena = memory.arena
    room = batch.width + 2 * LANES
    return Stream(
        pool=new_entries(room, arena),
        found=new_entries(room, arena),
        keys=new_keys(arena),
        peaks=Scores(take(arena, LANES, np.float32), take(arena, LANES, np.float64)),
        unread=new_scores(batch, memory),
        state=take(memory.zeroed, len(types.start), np.int32),
        plain=take(arena, length, np.int32),
        early=take(arena, 2, np.int64),
        control=memory.control,
    )


@vectorised
def copy_scores(scores: Scores, room: Scores) -> Scores:
    for index in range(len(scores.single)):
        room.single[index] = scores.single[index]
    for index in range(len(scores.double)):
        room.double[index] = scores.double[index]
    return Scores(room.single[: len(scores.single)], room.double[: len(scores.double)])


@inline
def exclude(scores: Scores, index: int) -> None:
    if len(scores.single):
        scores.single[index] = -np.inf
    else:
        scores.double[index] = -np.inf


@inline
def block_at_least(scores: Reals, start: int, threshold: float) -> np.uint64:
    """A bit for each of up to 64 scores from `start` that is NaN or at least the threshold."""
    if len(scores) >= LANES:
        first = min(start, len(scores) - LANES)
        return lanes_at_least(scores, first, threshold) >> np.uint64(start - first)
    bits = np.uint64(0)
    for index in range(len(scores)):
        bits |= np.uint64(not scores[index] < threshold) << np.uint64(index)
    return bits


@vectorised
def _guess_threshold(scores: Reals, want: int, peaks: Reals) -> float:
    """A score that about `want` candidates reach, from the lane maxima of a few spread blocks."""
    m = len(scores)
    lowest = np.finfo(scores.dtype).min
    if 2 * want >= m or m < 2 * LANES:
        return lowest

    blocks = min(3 * m // (4 * want) + 1, m // LANES)
    stride = m // blocks
    for lane in range(LANES):
        peaks[lane] = lowest
    for block in range(blocks):
        raise_lanes(peaks, scores, block * stride + (stride - LANES) // 2)
    sort_lanes(peaks, 0)

    # Estimate how many lanes hold one of the best `want`. Several of those may share a lane.
    hits_per_lane = want * blocks / m
    reached = int(LANES * hits_per_lane / (1 + hits_per_lane * (blocks - 1) / (2 * blocks)))
    return peaks[max(LANES - 1 - reached, 0)]


@inline
def _scan(
    scores: Reals,
    start: int,
    threshold: float,
    found: Int32s,
    size: int,
    most: int,
    is_checked: bool,
) -> tuple[int, int]:
    """List the scores from `start` that reach the threshold, until there are more than `most`.

    Returns where to go on, and the list's size. Unless `is_checked`, the scores are checked on the
    way, and the size is -1 if one is not ordinary.
    """
    is_sparse = most * LANES < 2 * len(scores)
    last = len(scores) - LANES
    while start < len(scores) and size <= most:
        if not (is_checked or lanes_within(scores, min(start, last), scores.dtype.type(_LARGEST))):
            return start, -1
        bits = block_at_least(scores, start, threshold)
        prefetch(scores, len(scores) + start)  # the next query arrives while this one is solved
        if is_sparse:  # most blocks hold none
            while bits:
                found[size] = start + lowest_bit(bits)
                size += 1
                bits &= bits - np.uint64(1)  # clears the lowest bit
        else:
            list_lanes(found, size, bits, start)
            size += count_bits(bits)
        start += LANES
    return start, size


@vectorised
def _fill(
    scores: Reals, need: int, want: int, is_checked: bool, peaks: Reals, stream: Stream
) -> tuple[int, bool]:
    """Sort about `want` of the best finite scores into the pool, and at least `need` of them.

    Returns how many, and whether none is left. O(m log want) at worst: a pool that overflows
    is cut to its best half, which raises the threshold.
    """
    lowest = np.finfo(scores.dtype).min
    found = stream.found
    pool = stream.pool
    threshold = _guess_threshold(scores, want, peaks)
    start = 0
    size = 0
    while True:
        start, size = _scan(scores, start, threshold, found.owner, size, 2 * want, is_checked)
        if size < 0:
            return size, False

        is_scanned = start >= len(scores)
        if size < need and threshold > lowest and is_scanned:  # the guess was too high
            want *= 3
            threshold = _guess_threshold(scores, want, peaks)
            start = 0
            size = 0
            continue

        for entry in range(size):
            found.value[entry] = ordinal(scores[found.owner[entry]])
        sort_falling(found, pool, size, stream.keys)
        if is_scanned:
            return size, threshold == lowest

        # The pool overflowed. Keep its best, and go on with the scores that beat them.
        size = want
        least = scores[pool.owner[want - 1]]
        if least == np.finfo(scores.dtype).max:
            return size, False
        for entry in range(size):
            found.owner[entry] = pool.owner[entry]
        threshold = np.nextafter(least, scores.dtype.type(np.inf))


@inline
def _fill_either(
    scores: Scores, need: int, want: int, is_checked: bool, stream: Stream
) -> tuple[int, bool]:
    if len(scores.single):
        return _fill(scores.single, need, want, is_checked, stream.peaks.single, stream)
    return _fill(scores.double, need, want, is_checked, stream.peaks.double, stream)


@inline
def fill_pool(scores: Scores, need: int, want: int, stream: Stream) -> tuple[Int32s, bool]:
    """As `_fill`, for checked scores of either dtype. Returns the pool."""
    stream.early[_SIZE] = -1
    size, drained = _fill_either(scores, need, want, True, stream)
    return stream.pool.owner[:size], drained


@inline
def _depth(positions: int, m: int, stream: Stream) -> float:
    """How many candidates a first pool should hold."""
    learned = stream.control[DEPTH] / _DEPTH_UNIT
    if learned:
        return learned
    return min(4.0 * positions + 16, _FIRST_DEPTH) + m / 256


@inline
def open_early(scores: Scores, positions: int, stream: Stream) -> bool:
    """Fill a query's first pool and check its scores in one reading, unless `positions` is 0.

    Returns whether that worked, which it does if all are ordinary: finite, and no masks.
    """
    m = width_of(scores)
    size = -1
    drained = False
    if positions > 0 and m >= LANES:
        want = max(positions, int(_depth(positions, m, stream)))
        size, drained = _fill_either(scores, positions, want, False, stream)
    stream.early[_SIZE] = size
    stream.early[_DRAINED] = int(drained)
    return size >= 0


@vectorised
def open_stream(query: Query, stream: Stream, goes_deeper: bool) -> tuple[Int32s, bool]:
    """The first pool, and whether it is the last. Notes the plain order that it starts with."""
    if stream.early[_SIZE] >= query.free:
        pool = stream.pool.owner[: stream.early[_SIZE]]
        drained = stream.early[_DRAINED] != 0
    else:
        depth = int(_depth(query.free, width_of(query.scores), stream)) if goes_deeper else 0
        pool, drained = fill_pool(query.scores, query.free, max(query.free, depth, 1), stream)

    entry = 0
    for position in range(query.first, len(query.pinned)):
        if not is_pinned(query, position):
            stream.plain[position] = pool[entry]
            entry += 1
    rest = stream.plain[len(query.pinned) : query.end]
    for position in range(len(rest)):
        rest[position] = pool[entry + position]
    return pool, drained


@vectorised
def _pass_over(query: Query, state: Int32s, least_state: int, unread: Reals) -> None:
    """Exclude the candidates of types that are no longer wanted."""
    excluded = unread.dtype.type(-np.inf)
    for index in range(len(unread)):
        wanted = state[type_at(query, index)] >= least_state
        # Every cell is written, so that the loop becomes vector code.
        unread[index] = unread[index] if wanted else excluded


@vectorised
def next_pool(
    query: Query, stream: Stream, pool: Int32s, pools: int, least_state: int
) -> tuple[Int32s, bool]:
    """Replace pool number `pools` by the next candidates of the types still wanted. O(m)."""
    width = width_of(query.scores)
    unread = Scores(stream.unread.single[:width], stream.unread.double[:width])
    if pools == 1:
        copy_scores(query.scores, unread)
    if least_state > CLOSED:
        _pass_over(query, stream.state, least_state, unread.single)
        _pass_over(query, stream.state, least_state, unread.double)
    for index in pool:
        exclude(unread, index)

    second_size = 16 + query.free // 2 + width // 128
    want = max(second_size << (pools - 1), len(pool) // 2)  # it doubles with each pool
    return fill_pool(unread, 1, want, stream)


@inline
def learn_depth(query: Query, stream: Stream, pools: int, read: int) -> None:
    """Adjust the size of first pools for the queries to come.

    The size grows after a miss, which is a query that needed a second pool, and shrinks otherwise.
    It settles where `miss_rate` of the queries miss. A second pool reads all m scores again, so
    that rate falls as m grows.
    """
    m = width_of(query.scores)
    depth = _depth(query.free, m, stream)
    miss_rate = min(2 * depth / (m + 1), 0.2)
    if pools == 1 and 4 * read < depth:  # the pool was far too large, so shrink it quickly
        miss_rate = 1.0
    depth *= 1 + (int(pools > 1) - miss_rate) / 16
    deepest = 3 * query.free + m // 16
    stream.control[DEPTH] = int(max(min(depth, deepest), 1) * _DEPTH_UNIT)
