"""Drawing a query's candidate list: of all its items, those nearest to entering its ranking.

An item's *worth* is its score plus the prices of its groups. Its *hurdle* is the worth of the least
ranked item that the list's rules let it replace. Its *margin* is its worth less its hurdle.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Int32s, Int64s, Integers, Pairs
from ..boundary import Scores, Types
from ..containers.heap import push, replace_least
from ..problem.query import LEAST_DOUBLE, is_least_float, row_of, score_at, width_of
from ..runtime.intrinsics import lowest_bit, real, view
from ..runtime.jit import entry, inline, kernel, vectorised
from ..runtime.lanes import LANES, lanes_above
from .lagrangian import GroupTerms, sum_over
from .lists import NO_ROW, NO_SLOT, BatchLists, ListRules, may_take
from .masks import mask_cut

_SOME_SLOT = 0  # in `slot_of`, where it matters only that a row has one


class QueryScores(NamedTuple):
    scores: Scores
    items: Int64s  # empty when a candidate's catalogue row is `first_row` plus its index
    first_row: int


class SweepScratch(NamedTuple):
    """Scratch for one query at a time."""

    slot_of: Int64s  # by catalogue row; NO_SLOT between queries
    worth: Floats  # by slot of the query
    priced: Floats  # the worth of each candidate, with LANES to spare
    margins: Pairs  # a heap of the candidate list's margins, with the least on top
    seats: Int32s  # the slot of each of those, counted from the query's first
    hurdle: Floats  # by type under the list rules
    hurdle_of: Int64s  # the query that each hurdle is of; -1 before a sweep


@inline
def worth_at(lists: BatchLists, terms: GroupTerms, types: Types, slot: int) -> float:
    return lists.score[slot] + sum_over(types, lists.type_[slot], terms.slope)


@vectorised
def _price(
    given: QueryScores, types: Types, are_disjoint: bool, offer: Floats, priced: Floats
) -> None:
    """Fill `priced` with each score plus its groups' offers. Padding counts as row 0."""
    width = width_of(given.scores)
    if not are_disjoint:
        for index in range(width):
            row = max(row_of(given, index), 0)
            priced[index] = sum_over(types, types.of_item[row], offer)
    elif len(given.items):
        for index in range(width):
            row = max(given.items[index], 0)
            priced[index] = offer[types.of_item[row]]
    else:
        for index in range(width):
            priced[index] = offer[types.of_item[given.first_row + index]]

    # The scores are in one of these two arrays, and the other is empty.
    for index in range(len(given.scores.single)):
        priced[index] += real(given.scores.single[index])
    for index in range(len(given.scores.double)):
        priced[index] += given.scores.double[index]
    priced[width : width + LANES] = -np.inf


@kernel
def _least_replaceable(
    lists: BatchLists, query: int, rules: ListRules, worth: Floats, row: int
) -> float:
    least = np.inf
    for position in range(lists.length[query] - 1, -1, -1):
        slot = lists.start[query] + position
        if worth[position] < least and may_take(lists, query, rules, slot, row, NO_SLOT):
            least = worth[position]
    return least


@inline
def _hurdle(
    lists: BatchLists, query: int, rules: ListRules, scratch: SweepScratch, row: int, lowest: float
) -> float:
    """A row's hurdle, which is the same for all of one type. `lowest` is the list's least worth."""
    if len(rules.types.groups) == 0:
        return lowest
    type_ = rules.types.of_item[row]
    if scratch.hurdle_of[type_] != query:
        scratch.hurdle[type_] = _least_replaceable(lists, query, rules, scratch.worth, row)
        scratch.hurdle_of[type_] = query
    return scratch.hurdle[type_]


@inline
def _mark(rows: Integers, slot_of: Int64s, mark: int) -> None:
    for row in rows:
        if row != NO_ROW:
            slot_of[row] = mark


@inline
def _scan(
    lists: BatchLists, query: int, given: QueryScores, types: Types, rules: ListRules,
    scratch: SweepScratch, lowest: float, least_margin: float,
) -> None:  # fmt: skip
    """Let each candidate with more than the least margin replace the candidate list's worst."""
    first = lists.start[query]
    margins = scratch.margins
    size = lists.start[query + 1] - first - lists.length[query]
    for block in range(0, width_of(given.scores), LANES):
        # No hurdle is under `lowest`, so only candidates worth more than this can get in.
        least_worth = lowest + max(margins[0].real, least_margin)
        bits = lanes_above(scratch.priced, block, least_worth)
        while bits:
            index = block + lowest_bit(bits)
            bits &= bits - np.uint64(1)
            row = row_of(given, index)
            score = score_at(given.scores, index)
            if row < 0 or is_least_float(score, LEAST_DOUBLE):  # padding, or an excluded item
                continue
            if scratch.slot_of[row] != NO_SLOT:
                continue
            margin = scratch.priced[index] - _hurdle(lists, query, rules, scratch, row, lowest)
            if margin > margins[0].real:
                seat = scratch.seats[0]
                slot = first + seat
                replace_least(margins, scratch.seats, size, complex(margin, 0), seat)
                if lists.row[slot] != NO_ROW:
                    scratch.slot_of[lists.row[slot]] = NO_SLOT
                lists.row[slot] = row
                lists.score[slot] = score
                lists.type_[slot] = types.of_item[row]
                scratch.slot_of[row] = _SOME_SLOT


@kernel
def redraw_candidates(
    lists: BatchLists, query: int, given: QueryScores, terms: GroupTerms, types: Types,
    rules: ListRules, scratch: SweepScratch, guess: float,
) -> float:  # fmt: skip
    """Fill the candidate list with the items that have the best margins.

    Returns the least margin seated. A `guess` a little under that saves most changes of seat.
    O(m + changes · log size), and a check of the list rules for each type and position tried.
    """
    first = lists.start[query]
    stop = lists.start[query + 1]
    n = lists.length[query]
    lowest = np.inf
    for position in range(n):
        scratch.worth[position] = worth_at(lists, terms, types, first + position)
        lowest = min(lowest, scratch.worth[position])

    # The heap starts with the present candidates. An empty slot has a margin of -inf.
    for slot in range(first + n, stop):
        margin = lists.score[slot] + sum_over(types, lists.type_[slot], terms.offer)
        if lists.row[slot] != NO_ROW:
            margin -= _hurdle(lists, query, rules, scratch, lists.row[slot], lowest)
        seat = slot - first
        push(scratch.margins, scratch.seats, seat - n, complex(margin, 0), seat)

    _mark(lists.row[first:stop], scratch.slot_of, _SOME_SLOT)
    _price(given, types, terms.are_disjoint, terms.offer, scratch.priced)
    for least_margin in (guess, -np.inf):  # scan again if the guess was too high
        _scan(lists, query, given, types, rules, scratch, lowest, least_margin)
        if scratch.margins[0].real >= least_margin:
            break
    _mark(lists.row[first:stop], scratch.slot_of, NO_SLOT)
    return scratch.margins[0].real


@entry(steps=lambda lists, first, stop, *_: 10 * int(lists.start[stop] - lists.start[first]))
def note_ranges(lists: BatchLists, first: int, stop: int, prices: Floats, ranges: Floats) -> None:
    """For each of these queries, the range of its list's and its candidates' priced scores.

    Masks fill a candidate list that has too few other candidates, and do not count.
    """
    lists = view(lists)
    for query in range(first, stop):
        start = lists.start[query]
        scores = lists.score[start : lists.start[query + 1]]
        best = -np.inf
        for score in scores:
            best = max(best, real(score))
        cut = mask_cut(scores, best, best, lists.length[query], 0.0)
        lowest = np.inf
        highest = -np.inf
        for place, score in enumerate(scores):
            if score >= cut:
                priced = real(score) + real(view(prices)[lists.row[start + place]])
                lowest = min(lowest, priced)
                highest = max(highest, priced)
        view(ranges)[query - first] = max(highest - lowest, 0.0)
