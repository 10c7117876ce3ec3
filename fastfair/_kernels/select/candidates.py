"""Checking a query's ids and scores, and setting aside what is no candidate."""

from typing import NamedTuple

import numpy as np

from ..boundary import Array, Batch, Memory, Scores
from ..problem.query import score_at, width_of
from ..runtime.intrinsics import LANES, count_bits, take
from ..runtime.jit import inline, kernel, vectorised
from .stream import block_at_least, new_scores

# Recommenders mask with the least float, and float32 scores often arrive widened.
_LEAST_SINGLE = float(np.finfo(np.float32).min)
_ORDINARY = float(np.nextafter(np.float32(_LEAST_SINGLE), np.float32(0)))


class Checks(NamedTuple):
    seen: Array  # a bit per catalogue row; zeroed
    live: Scores  # a copy of the scores, where some must be set to -inf


@inline
def new_checks(batch: Batch, rows: int, memory: Memory) -> Checks:
    words = rows // 64 + 1 if len(batch.items) else 0
    return Checks(take(memory.zeroed, words, np.uint64), new_scores(batch, memory))


@vectorised
def _count_padding(items: Array, rows: int, seen: Array) -> int:
    """How many ids are -1; or -1 if one is out of range or repeats. O(m)."""
    least, most = 0, -1
    for item in items:
        least, most = min(least, item), max(most, item)
    if least < -1 or most >= rows:
        return -1
    padding, repeats = 0, np.uint64(0)
    for item in items:
        if item < 0:
            padding += 1
        else:
            bit = np.uint64(1) << np.uint64(item & 63)
            repeats |= seen[item >> 6] & bit
            seen[item >> 6] |= bit
    for item in items:
        seen[max(item, 0) >> 6] = 0
    return -1 if repeats else padding


@kernel
def _count_at_least(scores: Array, least: float) -> int:
    """Or -1 for a NaN or +inf."""
    count, faults = 0, np.uint64(0)
    for start in range(0, len(scores), LANES):
        count += count_bits(block_at_least(scores, start, scores.dtype.type(least)))
        faults |= block_at_least(scores, start, scores.dtype.type(np.inf))
    return -1 if faults else count


@vectorised
def _keep_candidates(
    scores: Array, items: Array, is_padded: bool, live: Array
) -> tuple[Array, int]:
    """The scores with -inf for each that is no candidate, and how many are; -1 if one is bad."""
    lowest, live = np.finfo(scores.dtype).min, live[: len(scores)]
    if not is_padded:
        count = _count_at_least(scores, _ORDINARY)
        if count in (-1, len(scores)) or count == _count_at_least(scores, lowest):
            return scores, count
    for index in range(len(scores)):
        score = scores[index]
        is_mask = (score == _LEAST_SINGLE) | (score == lowest)
        live[index] = -np.inf if is_mask or (is_padded and items[index] < 0) else score
    return live, _count_at_least(live, lowest)


@inline
def read_candidates(
    batch: Batch, number: int, rows: int, positive: bool, checks: Checks
) -> tuple[Scores, Array, int, int]:
    """A query's scores, items and first catalogue row, and its candidate count or -1 if bad."""
    start, stop, first_row = number * batch.width, (number + 1) * batch.width, 0
    if len(batch.offsets):
        start, stop = batch.offsets[number], batch.offsets[number + 1]
        first_row = 0 if len(batch.items) else batch.first_row + start
    single, double = batch.scores.single[start:stop], batch.scores.double[start:stop]
    items = batch.items[start:stop]
    padding = _count_padding(items, rows, checks.seen) if len(items) else 0
    if len(single):
        single, count = _keep_candidates(single, items, padding > 0, checks.live.single)
    else:
        double, count = _keep_candidates(double, items, padding > 0, checks.live.double)
    scores = Scores(single, double)
    for index in range(width_of(scores) if positive else 0):
        count = -1 if -np.inf < score_at(scores, index) <= 0 else count
    return scores, items, first_row, count if padding >= 0 else -1
