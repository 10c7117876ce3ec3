"""A query's candidates in falling order of score, read a pool at a time.

Most scores fail a threshold guessed from a sample, and are passed over 64 at a time. A bad guess
costs time only: a pool is always exactly the best candidates left, in stable order.
"""

import numpy as np

from ..boundary import DEPTH, DEPTH_UNIT, PLAIN, Array, Pool, Query
from ..containers.sort import sort_falling
from ..runtime.intrinsics import LANES, count_bits, lanes_at_least, lowest_bit, prefetch, read_only
from ..runtime.jit import inline, vectorised

# A type's state. Later pools skip the types below the state that the caller asks for.
CLOSED, OPEN, OWED = -1, 0, 1


@inline
def type_at(query: Query, index: int) -> int:
    return query.types[query.items[index] if len(query.items) else index]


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
def fill_pool(scores: Array, need: int, want: int, pool: Pool) -> tuple[int, bool]:
    """Sort about `want` of the best finite scores into the pool, and at least `need` of them.

    Returns how many, and whether none is left. O(m log want) at worst: a pool that overflows
    is cut to its best half, which raises the threshold.
    """
    lowest = np.finfo(scores.dtype).min
    score, index = pool.score[1], pool.candidate[1]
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
                sort_falling(pool.score, pool.candidate, size)
                size = want
                for entry in range(size):
                    score[entry], index[entry] = pool.score[0, entry], pool.candidate[0, entry]
                threshold = np.nextafter(score[size - 1], scores.dtype.type(np.inf))
        if size >= need or threshold == lowest:
            break
        want *= 3
    sort_falling(pool.score, pool.candidate, size)
    return size, threshold == lowest


@inline
def open_stream(query: Query, pool: Pool, want: int, by_position: Array) -> tuple[int, bool]:
    """Fill the first pool, and note the plain order that it starts with."""
    need = query.end - query.first
    size, drained = fill_pool(query.scores, need, max(need, want, 1), pool)
    for entry in range(need):
        by_position[PLAIN, query.first + entry] = pool.candidate[0, entry]
    return size, drained


@vectorised
def next_pool(
    query: Query, pool: Pool, size: int, pools: int, state: Array, least_state: int
) -> tuple[int, bool]:
    """Replace the `size` entries of pool number `pools` by the next of types still wanted. O(m)."""
    scores = query.scores if pools == 1 else read_only(pool.masked)
    masked = pool.masked[: len(query.scores)]
    excluded = scores.dtype.type(-np.inf)
    for index in range(len(masked)):
        masked[index] = scores[index]
    if least_state > CLOSED:
        for index in range(len(masked)):
            wanted = state[np.uint32(type_at(query, index))] >= least_state
            masked[index] = masked[index] if wanted else excluded
    for entry in range(size):
        masked[pool.candidate[0, entry]] = excluded
    want = max((16 + (query.end - query.first) // 2) << (pools - 1), size // 2)
    return fill_pool(read_only(masked), 1, want, pool)


@inline
def learn_depth(query: Query, pools: int, control: Array) -> None:
    """Size first pools for the queries to come. The dearer a second pool, the rarer it is made."""
    depth, m = control[DEPTH] / DEPTH_UNIT, len(query.scores)
    misses = min(2 * depth / (m + 1), 0.2)
    depth *= 1 + (int(pools > 1) - misses) / 16
    most = 3 * (query.end - query.first) + m // 16
    control[DEPTH] = int(max(min(depth, most), 1) * DEPTH_UNIT)
