"""Checking a query's ids and scores, and setting aside what is no candidate."""

from typing import NamedTuple

import numpy as np

from ..arrays import Int64s, Reals
from ..boundary import Batch, Memory, Scores
from ..problem.query import LEAST_SINGLE, is_least_float, score_at, width_of
from ..runtime.intrinsics import count_bits, take
from ..runtime.jit import inline, kernel, vectorised
from ..runtime.lanes import LANES, prefetch
from .stream import Stream, block_at_least, new_scores, open_early

# The least score that excludes no item in either dtype.
_ORDINARY = float(np.nextafter(np.float32(LEAST_SINGLE), np.float32(0)))
_SIEVE_WORDS = 2048
_MOST_SUSPECTS = 32


class Checks(NamedTuple):
    seen: Int64s  # a bit per catalogue row; zeroed
    sieve: Int64s  # a bit for all the rows with the same last bits
    suspects: Int64s
    live: Scores  # a copy of the scores, where some must be set to -inf


@inline
def new_checks(batch: Batch, rows: int, memory: Memory) -> Checks:
    words = rows // 64 + 1 if len(batch.items) else 0
    return Checks(
        seen=take(memory.zeroed, words, np.int64),
        sieve=take(memory.arena, _SIEVE_WORDS, np.int64),
        suspects=take(memory.arena, _MOST_SUSPECTS, np.int64),
        live=new_scores(batch, memory),
    )


@kernel
def _has_repeat(items: Int64s, seen: Int64s) -> bool:
    repeats = 0
    for item in items:
        if item >= 0:
            word = item >> 6
            repeats |= (seen[word] >> (item & 63)) & 1  # no branch, as repeats are rare
            seen[word] |= np.int64(1) << (item & 63)
    for item in items:
        seen[max(item, 0) >> 6] = 0
    return repeats != 0


@inline
def _sift_one(items: Int64s, index: int, is_padded: bool, checks: Checks, count: int) -> int:
    """Set an id's bit in the sieve, and list it as a suspect if that was set."""
    item = items[index]
    word = (item >> 6) & (_SIEVE_WORDS - 1)
    bit = np.int64(1) << (item & 63)
    held = checks.sieve[word]
    checks.sieve[word] = held | bit
    if held & bit and (not is_padded or item >= 0):
        checks.suspects[min(count, _MOST_SUSPECTS - 1)] = index
        count += 1
    return count


@inline
def _sift(items: Int64s, is_padded: bool, checks: Checks) -> int:
    """Count the ids that share their last bits with an earlier one, and list the first few."""
    checks.sieve[:] = 0
    count = 0
    whole = len(items) & -LANES  # rounded down to whole blocks
    for start in range(0, whole, LANES):
        prefetch(items, len(items) + start)  # the next query's
        for lane in range(LANES):
            count = _sift_one(items, start + lane, is_padded, checks, count)
    for index in range(whole, len(items)):
        count = _sift_one(items, index, is_padded, checks, count)
    return count


@vectorised
def _count_equal(items: Int64s, sought: int) -> int:
    count = 0
    for item in items:
        count += int(item == sought)
    return count


@vectorised
def _count_padding(items: Int64s, rows: int, checks: Checks) -> int:
    """Count the ids that are -1. Returns -1 if an id is out of range or repeats. O(m).

    A bit for each row of a large catalogue outgrows the nearest cache, so a sieve goes first.
    """
    least = 0
    most = -1
    for item in items:
        least = min(least, item)
        most = max(most, item)
    if least < -1 or most >= rows:
        return -1

    suspects = _MOST_SUSPECTS
    if len(items) <= _SIEVE_WORDS:  # compiled apart, so that the usual case does not test for -1
        suspects = _sift(items, True, checks) if least < 0 else _sift(items, False, checks)
    if suspects >= _MOST_SUSPECTS:
        if _has_repeat(items, checks.seen):
            return -1
    else:
        for index in checks.suspects[:suspects]:
            if _count_equal(items[:index], items[index]):
                return -1
    return _count_equal(items, -1) if least < 0 else 0


@kernel
def _count_at_least(scores: Reals, least: float) -> int:
    """Count the scores that reach `least`. Returns -1 if a score is NaN or +inf."""
    count = 0
    faults = np.uint64(0)
    for start in range(0, len(scores), LANES):
        count += count_bits(block_at_least(scores, start, scores.dtype.type(least)))
        faults |= block_at_least(scores, start, scores.dtype.type(np.inf))
    return -1 if faults else count


@vectorised
def _keep_candidates(
    scores: Reals, items: Int64s, is_padded: bool, live: Reals
) -> tuple[Reals, int]:
    """Return the scores with -inf for every non-candidate, and the number of candidates.

    The number is -1 if a score is bad. The scores are copied to `live` only if one must change.
    """
    lowest = np.finfo(scores.dtype).min
    live = live[: len(scores)]
    if not is_padded:
        count = _count_at_least(scores, _ORDINARY)
        is_bad_or_whole = count in (-1, len(scores))
        if is_bad_or_whole or count == _count_at_least(scores, lowest):  # the rest are -inf
            return scores, count

    for index in range(len(scores)):
        is_out = is_least_float(scores[index], lowest) or (is_padded and items[index] < 0)
        live[index] = -np.inf if is_out else scores[index]
    return live, _count_at_least(live, lowest)


@inline
def read_candidates(
    batch: Batch,
    number: int,
    rows: int,
    must_be_positive: bool,
    positions: int,
    checks: Checks,
    stream: Stream,
) -> tuple[Scores, Int64s, int, int]:
    """A query's scores, items and first catalogue row, and its candidate count or -1 if bad.

    `positions` is how many the candidates are to fill, or 0 if that is not known yet.
    """
    start = number * batch.width
    stop = (number + 1) * batch.width
    first_row = 0
    if len(batch.offsets):
        start = batch.offsets[number]
        stop = batch.offsets[number + 1]
        first_row = 0 if len(batch.items) else batch.first_row + start
    single = batch.scores.single[start:stop]
    double = batch.scores.double[start:stop]
    items = batch.items[start:stop]

    padding = _count_padding(items, rows, checks) if len(items) else 0
    count = len(single) + len(double)
    if padding or count < positions:
        positions = 0
    is_ordinary = open_early(Scores(single, double), positions, stream)
    if not is_ordinary:
        if len(single):
            single, count = _keep_candidates(single, items, padding > 0, checks.live.single)
        else:
            double, count = _keep_candidates(double, items, padding > 0, checks.live.double)
    scores = Scores(single, double)

    if must_be_positive:
        for index in range(width_of(scores)):
            if -np.inf < score_at(scores, index) <= 0:
                count = -1
    if padding < 0:  # an id is bad
        count = -1
    return scores, items, first_row, count
