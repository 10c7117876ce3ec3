"""Reading a request: its candidates, its best scores, their spread, and any masks."""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Int8s, Int32s, Int64s, Pairs
from ...boundary import Scores
from ...containers.heap import pop, push
from ...problem.query import LEAST_DOUBLE, is_least_float, row_of, score_at, width_of
from ...runtime.intrinsics import count_bits, integer, lowest_bit, real
from ...runtime.jit import inline, kernel, vectorised
from ...runtime.lanes import LANES, lanes_above, lanes_at_least, list_lanes, raise_lanes, sort_lanes
from ..masks import lowest_from, mask_cut
from .accounts import SAMPLES, SPREAD, Book

LARGE = 1e303  # the most that a spread or a tier may be, so that priced scores cannot overflow
SIEVE = 4096  # cells; a power of two
NOWHERE = -1  # in place of an index among the scores
_MEMORY = 200  # requests that the running spread goes back
_MOST_SURPRISE = 16.0  # a request's spread counts as within this factor of the running one

# The cells of `RequestScratch.notes`. The first three are in the caller's scores.
LIST_VALUE = 0
LIST_BOUND = 1
UNCONSTRAINED = 2
FIGURES = 3  # how many those are
NEW_SPREAD = 3  # the running spread, with this request counted
CUT = 4  # scores under this are masks
UNIT = 5  # what a price of 1 adds to a score
DUE_STEP = 6  # what each tier above ON_SCHEDULE adds
NEARLY_FULL_DROP = 7  # what that tier takes away
FULL_DROP = 8
LEAST_ADDED = 9  # no score has less than this added to it
NOTES = 10

# The cells of `RequestScratch.progress`.
LENGTH = 0  # of the list, if its rules allow
JOURNALED = 1  # how many accounts the journal holds
IS_SAMPLED = 2  # 1 if this request moved the running spread
LEAST_TIER = 3  # of any candidate
PROGRESS = 4


class PacedRequest(NamedTuple):
    scores: Scores
    items: Int64s  # empty when the scores are the whole catalogue's
    first_row: int  # 0
    pinned: Int64s  # by position: a catalogue row, or -1
    weights: Floats  # of the longest list that it can get


class RequestScratch(NamedTuple):
    """Arrays by candidate have room for a whole last block of lanes."""

    priced: Floats  # by candidate: what the engine ranks
    score: Floats  # by candidate; -inf unless it competes for a free position
    price: Floats  # by candidate, in spreads
    tier: Int8s  # by candidate
    type_: Int32s  # by candidate
    best: Floats  # the best scores, falling
    keys: Pairs  # a heap
    entries: Int32s  # the heap's entries, or any short-lived list
    journal: Floats  # accounts as they were before this request
    journaled: Int32s  # their groups
    candidate_of: Int32s  # by catalogue row; stale but for those last located
    sieve: Int8s  # by a row's last bits; zeros between calls
    listed: Floats  # by group, its exposure in the list at hand; zeros between calls
    notes: Floats
    progress: Int64s


@vectorised
def locate(request: PacedRequest, rows: Int64s, scratch: RequestScratch) -> None:
    """Let `index_of` find these rows. The sieve spares most of the writes to a large array."""
    sieve = scratch.sieve
    candidate_of = scratch.candidate_of
    last_bits = SIEVE - 1
    for row in rows:
        sieve[row & last_bits] = 1
    for index, row in enumerate(request.items):
        if sieve[row & last_bits] and 0 <= row < len(candidate_of):
            candidate_of[row] = index
    for row in rows:
        sieve[row & last_bits] = 0


@inline
def index_of(request: PacedRequest, scratch: RequestScratch, row: int) -> int:
    """Where a catalogue row is among the scores, or NOWHERE."""
    index = integer(scratch.candidate_of[row]) if len(request.items) else row
    if index < width_of(request.scores) and row_of(request, index) == row:
        return index
    return NOWHERE


@inline
def score_of(request: PacedRequest, scratch: RequestScratch, row: int) -> float:
    """The caller's score for a row, or 0 for a pin with none."""
    index = index_of(request, scratch, row)
    if index == NOWHERE:
        return 0.0
    score = score_at(request.scores, index)
    if score == -np.inf or is_least_float(score, LEAST_DOUBLE):
        return 0.0
    return score


@inline
def free_index(request: PacedRequest, scratch: RequestScratch, row: int) -> int:
    """Where a listed row is among the scores, or NOWHERE if it is pinned."""
    index = index_of(request, scratch, row)
    if index != NOWHERE and scratch.score[index] > -np.inf:
        return index
    return NOWHERE


@vectorised
def read_scores(request: PacedRequest, scratch: RequestScratch) -> int:
    """Fill `score`, and count the candidates. Bad input is left for the engine to name."""
    score = scratch.score
    given = scratch.priced
    width = width_of(request.scores)

    # The scores are in one of these two arrays, and the other is empty.
    for index in range(len(request.scores.single)):
        given[index] = request.scores.single[index]
    for index in range(len(request.scores.double)):
        given[index] = request.scores.double[index]

    # These loops have no branches, so that they are vectorised.
    for index in range(width):
        value = given[index]
        is_out = is_least_float(value, LEAST_DOUBLE) | (not value < np.inf)  # NaN is out too
        score[index] = -np.inf if is_out else value
    score[width : width + LANES] = -np.inf
    for index in range(len(request.items)):
        row = request.items[index]
        value = score[index]
        is_in_catalogue = (row >= 0) & (row < len(scratch.candidate_of))
        score[index] = value if is_in_catalogue else -np.inf

    count = 0
    if len(request.pinned):
        locate(request, request.pinned, scratch)
    for pin in request.pinned:
        if pin >= 0:
            count += 1
            pin_index = index_of(request, scratch, pin)
            if pin_index != NOWHERE:
                score[pin_index] = -np.inf
    for index in range(width):
        count += int(score[index] > -np.inf)
    return count


@inline
def _sort_best(width: int, depth: int, least: float, scratch: RequestScratch) -> int:
    """As `find_best`, if no more than a block of scores reach `least`; and otherwise -1."""
    reaching = scratch.entries
    count = 0
    for block in range(0, width, LANES):
        bits = lanes_at_least(scratch.score, block, least)
        list_lanes(reaching, count, bits, block)
        count += count_bits(bits)
    if count > LANES:
        return -1
    rising = scratch.best[LANES:]
    rising[:LANES] = LEAST_DOUBLE
    for lane in range(count):
        rising[lane] = scratch.score[reaching[lane]]
    sort_lanes(rising, 0)
    found = min(count, depth)
    for rank in range(found):
        scratch.best[rank] = rising[LANES - 1 - rank]
    return found


@vectorised
def find_best(width: int, depth: int, scratch: RequestScratch) -> int:
    """Fill `best` with up to `depth` scores, and say how many."""
    score = scratch.score
    best = scratch.best
    keys = scratch.keys
    least = LEAST_DOUBLE
    if depth <= LANES:
        # Each lane's peak is another item's score, so `depth` items reach the peak of that rank.
        best[:LANES] = LEAST_DOUBLE
        for block in range(0, width, LANES):
            raise_lanes(best, score, block)
        sort_lanes(best, 0)
        least = best[LANES - depth]
        found = _sort_best(width, depth, least, scratch)
        if found >= 0:
            return found

    size = 0
    for block in range(0, width, LANES):
        if size < depth:
            bits = lanes_at_least(score, block, least)
        else:
            bits = lanes_above(score, block, keys[0].real)
        while bits:
            index = block + lowest_bit(bits)
            bits &= bits - np.uint64(1)
            push(keys, scratch.entries, size, complex(score[index], 0), 0)
            size += 1
            if size > depth:
                pop(keys, scratch.entries, size)
                size -= 1

    for left in range(size, 0, -1):
        best[left - 1] = keys[0].real
        pop(keys, scratch.entries, left)
    return size


@inline
def _find_cut(scores: Floats, best: Floats, length: int, spread: float) -> float:
    """Scores under this are masks. As a rule the best few have none, and show that no others do."""
    top = real(best[0])
    has_none = mask_cut(best, top, top, length, spread) == LEAST_DOUBLE
    known = real(best[len(best) - 1]) if has_none else top
    return mask_cut(scores, top, known, length, spread)


@kernel
def note_spread(book: Book, width: int, found: int, scratch: RequestScratch) -> None:
    """Note the running geometric mean of how far the scores around the end of a list range."""
    best = scratch.best
    scores = scratch.score[:width]
    spread = real(book.stream[SPREAD])
    cut = _find_cut(scores, best[:found], scratch.progress[LENGTH], spread)
    scratch.notes[CUT] = cut

    last = found - 1
    while best[last] < cut:
        last -= 1
    middle = min(scratch.progress[LENGTH], last) // 2
    sample = real(best[middle]) - real(best[last])
    if sample == 0:  # the best scores are tied, so go by all of them
        sample = (real(best[0]) - lowest_from(cut, scores)) / 4
    sample = min(sample, LARGE)

    if sample > 0 and spread > 0:
        pace = 1 / min(real(book.stream[SAMPLES]) + 1, _MEMORY)
        ratio = min(max(sample / spread, 1 / _MOST_SURPRISE), _MOST_SURPRISE)
        spread *= ratio**pace
    scratch.notes[NEW_SPREAD] = spread or sample
    scratch.progress[IS_SAMPLED] = int(sample > 0)
