"""A query's candidates in falling order of score, read a pool at a time.

Most scores fail a threshold guessed from a sample, and are passed over 64 at a time. A bad guess
costs time only: a pool is always exactly the best candidates left, in stable order.
"""

from typing import NamedTuple

import numpy as np

from ..boundary import DEPTH, Array, Batch, Memory, Scores, Types
from ..containers.sort import sort_falling
from ..problem.query import Query, is_pinned, type_at, width_of
from ..runtime.intrinsics import LANES, count_bits, lanes_at_least, lowest_bit, prefetch, take
from ..runtime.jit import inline, vectorised

# A type's state. Later pools skip the types below the state that the caller asks for.
CLOSED, OPEN, OWED = -1, 0, 1
_DEPTH_UNIT, _FIRST_DEPTH = 1024, 256


class Stream(NamedTuple):
    candidate: Array  # (2, room): the pool, best first, and room to sort it
    score: Scores  # the same for their scores
    unread: Scores  # the query's scores, with -inf for those read or no longer wanted
    state: Array  # by type; zeroed, which is OPEN
    plain: Array  # by position: the best candidates under no rules
    control: Array


@inline
def new_scores(batch: Batch, memory: Memory) -> Scores:
    """Room for one query's scores."""
    single = batch.width if len(batch.scores.single) else 0
    arena = memory.arena
    return Scores(take(arena, single, np.float32), take(arena, batch.width - single, np.float64))


@inline
def new_stream(batch: Batch, types: Types, length: int, memory: Memory) -> Stream:
    arena, room = memory.arena, batch.width + 2 * LANES
    single = room if len(batch.scores.single) else 0
    return Stream(
        take(arena, (2, room), np.int32),
        Scores(take(arena, (2, single), np.float32), take(arena, (2, room - single), np.float64)),
        new_scores(batch, memory),
        take(memory.zeroed, len(types.start), np.int8),
        take(arena, length, np.int32),
        memory.control,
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
def block_at_least(scores: Array, start: int, threshold: float) -> np.uint64:
    """A bit for each of up to 64 scores from `start` that is NaN or at least the threshold."""
    if len(scores) >= LANES:
        first = min(start, len(scores) - LANES)
        return lanes_at_least(scores, first, threshold) >> np.uint64(start - first)
    bits = np.uint64(0)
    for index in range(len(scores)):
        bits |= np.uint64(not scores[index] < threshold) << np.uint64(index)
    return bits


@inline
def _guess_threshold(scores: Array, want: int, peaks: Array) -> float:
    """A score that about `want` candidates reach, from the lane maxima of a few spread blocks."""
    m = len(scores)
    threshold = np.finfo(scores.dtype).min
    if 2 * want >= m or m < 2 * LANES:
        return threshold
    blocks = min(3 * m // (4 * want) + 1, m // LANES)
    stride = m // blocks
    peaks[:LANES] = threshold
    for block in range(blocks):
        sample = scores[block * stride + (stride - LANES) // 2 :]
        for lane in range(LANES):
            peaks[lane] = sample[lane] if sample[lane] > peaks[lane] else peaks[lane]
    hits_per_lane = want * blocks / m
    reached = int(LANES * hits_per_lane / (1 + hits_per_lane * (blocks - 1) / (2 * blocks)))
    for lane in range(LANES):
        enough = count_bits(lanes_at_least(peaks, 0, peaks[lane])) > reached
        threshold = peaks[lane] if enough & (peaks[lane] > threshold) else threshold
    return threshold


@vectorised
def _fill(scores: Array, need: int, want: int, pooled: Array, candidate: Array) -> tuple[int, bool]:
    """Sort about `want` of the best finite scores into the pool, and at least `need` of them.

    Returns how many, and whether none is left. O(m log want) at worst: a pool that overflows
    is cut to its best half, which raises the threshold.
    """
    lowest = np.finfo(scores.dtype).min
    score, index = pooled[1], candidate[1]
    while True:
        threshold = _guess_threshold(scores, want, score)
        size = 0
        for start in range(0, len(scores), LANES):
            bits = block_at_least(scores, start, threshold)
            prefetch(scores, start + len(scores))  # the next query arrives while this one is solved
            while bits:
                found = start + lowest_bit(bits)
                bits &= bits - np.uint64(1)
                score[size], index[size] = scores[found], found
                size += 1
            if size > 2 * want:
                sort_falling(pooled, candidate, size)
                size = want
                for entry in range(size):
                    score[entry], index[entry] = pooled[0, entry], candidate[0, entry]
                threshold = np.nextafter(score[size - 1], scores.dtype.type(np.inf))
        if size >= need or threshold == lowest:
            break
        want *= 3
    sort_falling(pooled, candidate, size)
    return size, threshold == lowest


@inline
def fill_pool(scores: Scores, need: int, want: int, stream: Stream) -> tuple[Array, bool]:
    if len(scores.single):
        size, drained = _fill(scores.single, need, want, stream.score.single, stream.candidate)
    else:
        size, drained = _fill(scores.double, need, want, stream.score.double, stream.candidate)
    return stream.candidate[0][:size], drained


@inline
def open_stream(query: Query, stream: Stream, goes_deeper: bool) -> tuple[Array, bool]:
    """The first pool, and whether it is the last. Notes the plain order that it starts with."""
    depth = stream.control[DEPTH] // _DEPTH_UNIT or _FIRST_DEPTH
    want = max(query.free, depth if goes_deeper else 0, 1)
    pool, drained = fill_pool(query.scores, query.free, want, stream)
    entry = 0
    for position in range(query.first, query.end):
        if not is_pinned(query, position):
            stream.plain[position] = pool[entry]
            entry += 1
    return pool, drained


@vectorised
def _pass_over(query: Query, state: Array, least_state: int, unread: Array) -> None:
    excluded = unread.dtype.type(-np.inf)
    for index in range(len(unread)):
        wanted = state[type_at(query, index)] >= least_state
        unread[index] = unread[index] if wanted else excluded


@vectorised
def next_pool(
    query: Query, stream: Stream, pool: Array, pools: int, least_state: int
) -> tuple[Array, bool]:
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
    want = max((16 + query.free // 2) << (pools - 1), len(pool) // 2)
    return fill_pool(unread, 1, want, stream)


@inline
def learn_depth(query: Query, stream: Stream, pools: int) -> None:
    """Size first pools for the queries to come. The dearer a second pool, the rarer it is made."""
    depth, m = stream.control[DEPTH] / _DEPTH_UNIT or _FIRST_DEPTH, width_of(query.scores)
    misses = min(2 * depth / (m + 1), 0.2)
    depth *= 1 + (int(pools > 1) - misses) / 16
    stream.control[DEPTH] = int(max(min(depth, 3 * query.free + m // 16), 1) * _DEPTH_UNIT)
