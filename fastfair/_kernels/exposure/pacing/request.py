"""Reading a request: its candidates, its best scores, their spread, and any masks."""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Int8s, Int32s, Int64s, Pairs
from ...boundary import Scores
from ...containers.heap import pop, push
from ...problem.query import LEAST_DOUBLE, is_least_float, row_of, score_at, width_of
from ...runtime.intrinsics import integer, lowest_bit, real
from ...runtime.jit import inline, kernel, vectorised
from ...runtime.lanes import LANES, lanes_above, lanes_at_least, raise_lanes, sort_lanes
from ..tolerances import MASK_DISTANCE
from .accounts import SAMPLES, SPREAD, Book

LARGE = 1e303  # the most that a spread or a tier may be, so that priced scores cannot overflow
_MEMORY = 200  # requests that the running spread goes back

# The cells of `Scratch.notes`. The first three are the list's figures, in the caller's scores.
LIST_VALUE, LIST_BOUND, UNCONSTRAINED, JOURNALED = range(4)
# Then: its length; the running spread, and whether this request moved it; the score under which
# all are masks; what a tier and a price of 1 add to a score, and the least that is added to any;
# and 1 while the engine sorts the list, or 2 afterwards.
LENGTH, NEW_SPREAD, IS_SAMPLED, CUT, TIER_STEP, UNIT, LEAST_ADDED, SORTS = range(4, 12)
NOTES = 12
SIEVE = 4096


class Request(NamedTuple):
    scores: Scores
    items: Int64s  # empty when the scores are the whole catalogue's
    first_row: int  # 0
    pinned: Int64s  # by position: a catalogue row, or -1
    weights: Floats  # of the longest list that it can get


class Scratch(NamedTuple):
    """Arrays by candidate have room for a whole last block of lanes."""

    priced: Floats  # by candidate: what the engine ranks
    score: Floats  # by candidate; -inf unless it competes for a free position
    price: Floats  # by candidate, in spreads
    tier: Int8s  # by candidate
    expiry: Floats  # by candidate, of those two
    type_: Int32s  # by candidate
    best: Floats  # the best scores, falling
    keys: Pairs  # a heap
    entries: Int32s
    journal: Floats  # accounts as they were before this request
    journaled: Int32s  # their groups
    candidate_of: Int32s  # by catalogue row; stale but for those last located
    sieve: Int8s  # by a row's last bits; zeros between calls
    listed: Floats  # by group, its exposure in the list at hand; zeros between calls
    notes: Floats


@vectorised
def locate(request: Request, rows: Int64s, scratch: Scratch) -> None:
    """Let `index_of` find these rows. The sieve spares most of the writes to a large array."""
    sieve = scratch.sieve
    candidate_of = scratch.candidate_of
    for row in rows:
        sieve[row & SIEVE - 1] = 1
    for index, row in enumerate(request.items):
        if sieve[row & SIEVE - 1] and 0 <= row < len(candidate_of):
            candidate_of[row] = index
    for row in rows:
        sieve[row & SIEVE - 1] = 0


@inline
def index_of(request: Request, scratch: Scratch, row: int) -> int:
    """Where a catalogue row is among the scores, or -1."""
    index = integer(scratch.candidate_of[row]) if len(request.items) else row
    return index if index < width_of(request.scores) and row_of(request, index) == row else -1


@inline
def own_score(request: Request, scratch: Scratch, row: int) -> float:
    """A row's score, or 0 for a pin with none."""
    index = index_of(request, scratch, row)
    score = score_at(request.scores, index) if index >= 0 else -np.inf
    return 0.0 if score == -np.inf or is_least_float(score, LEAST_DOUBLE) else score


@inline
def free_index(request: Request, scratch: Scratch, row: int) -> int:
    """Where a listed row is among the scores, or -1 if it is pinned."""
    index = index_of(request, scratch, row)
    return index if index >= 0 and scratch.score[index] > -np.inf else -1


@vectorised
def read_scores(request: Request, scratch: Scratch) -> int:
    """Fill `score`, and count the candidates. Bad input is left for the engine to name."""
    score = scratch.score
    given = scratch.priced
    width = width_of(request.scores)
    count = 0
    for index in range(len(request.scores.single)):
        given[index] = request.scores.single[index]
    for index in range(len(request.scores.double)):
        given[index] = request.scores.double[index]
    for index in range(width):
        own = given[index]
        score[index] = -np.inf if is_least_float(own, LEAST_DOUBLE) | (not own < np.inf) else own
    score[width : width + LANES] = -np.inf
    for index in range(len(request.items)):
        row = request.items[index]
        own = score[index]
        score[index] = own if (row >= 0) & (row < len(scratch.candidate_of)) else -np.inf
    if len(request.pinned):
        locate(request, request.pinned, scratch)
    for pin in request.pinned:
        count += int(pin >= 0)
        if pin >= 0 and index_of(request, scratch, pin) >= 0:
            score[index_of(request, scratch, pin)] = -np.inf
    for index in range(width):
        count += int(score[index] > -np.inf)
    return count


@vectorised
def find_best(width: int, depth: int, scratch: Scratch) -> int:
    """Fill `best` with up to `depth` scores, and say how many."""
    score = scratch.score
    best = scratch.best
    keys = scratch.keys
    size = 0
    least = LEAST_DOUBLE
    if depth <= LANES:  # the lanes' peaks show a score that at least so many reach
        best[:LANES] = LEAST_DOUBLE
        for block in range(0, width, LANES):
            raise_lanes(best, score, block)
        sort_lanes(best, 0)
        least = best[LANES - depth]
    for block in range(0, width, LANES):
        if size < depth:
            bits = lanes_at_least(score, block, least)
        else:
            bits = lanes_above(score, block, keys[0].real)
        while bits:
            push(keys, scratch.entries, size, complex(score[block + lowest_bit(bits)], 0), 0)
            size = size + 1
            bits = bits & bits - np.uint64(1)
            if size > depth:
                pop(keys, scratch.entries, size)
                size -= 1
    for left in range(size, 0, -1):
        best[left - 1] = keys[0].real
        pop(keys, scratch.entries, left)
    return size


@kernel
def lowest_from(cut: float, scores: Floats) -> float:
    lowest = np.inf
    for score in scores:
        lowest = min(lowest, real(score) if score >= cut else np.inf)
    return lowest


@vectorised
def _cut_below(scores: Floats, best: float, spread: float) -> float:
    """A score between the masks, which no price or tier may lift, and the rest.

    The running spread is only a fallback: were it always to count, it could hide masks, learn from
    them, and so go on hiding them.
    """
    reach = abs(best)
    usual = spread or abs(best) or MASK_DISTANCE
    while True:
        cut = max(best - MASK_DISTANCE * reach, LEAST_DOUBLE)
        masks = 0
        for index in range(len(scores)):
            masks += int((scores[index] < cut) & (scores[index] > -np.inf))
        wider = (best - lowest_from(cut, scores) or usual) if masks else 0.0
        if wider <= reach:
            return cut
        reach = wider


@kernel
def note_spread(book: Book, width: int, found: int, scratch: Scratch) -> None:
    """Note the running geometric mean of how far the scores around the end of a list range."""
    best = scratch.best
    notes = scratch.notes
    spread = real(book.stream[SPREAD])
    last = found - 1
    cut = notes[CUT] = _cut_below(scratch.score[:width], real(best[0]), spread)
    while best[last] < cut:
        last -= 1
    sample = real(best[min(int(notes[LENGTH]), last) // 2]) - real(best[last])
    sample = min(sample or (real(best[0]) - lowest_from(cut, scratch.score[:width])) / 4, LARGE)
    if sample > 0 and spread > 0:
        pace = 1 / min(real(book.stream[SAMPLES]) + 1, _MEMORY)
        spread *= min(max(sample / spread, 1 / 16), 16.0) ** pace
    notes[NEW_SPREAD] = spread or sample
    notes[IS_SAMPLED] = sample > 0
