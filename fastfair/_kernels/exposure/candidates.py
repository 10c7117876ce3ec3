"""Drawing a query's candidate list: of all its items, those nearest to entering its ranking."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Int32s, Int64s, Integers, Pairs
from ..boundary import Scores, Types
from ..containers.heap import push, replace_least
from ..problem.query import LEAST_DOUBLE, is_least_float, row_of, score_at, width_of
from ..runtime.intrinsics import lowest_bit, real
from ..runtime.jit import inline, kernel, vectorised
from ..runtime.lanes import LANES, lanes_above
from .lagrangian import Lagrangian, sum_over
from .lists import ListRules, Lists, may_take


class QueryScores(NamedTuple):
    scores: Scores
    items: Int64s  # empty when a candidate's catalogue row is `first_row` plus its index
    first_row: int


class Scratch(NamedTuple):
    """Scratch for one query at a time."""

    slot_of: Int64s  # by catalogue row; -1 between queries
    worth: Floats  # by slot of the query: score plus price
    priced: Floats  # the same by candidate, with LANES to spare
    margins: Pairs  # a heap of the candidate list's slots, by their margins over their hurdles
    seats: Int32s
    hurdle: Floats  # by type under the list rules
    hurdle_of: Int64s  # the query that each hurdle is of; -1 before a sweep


@inline
def worth_at(lists: Lists, terms: Lagrangian, types: Types, slot: int) -> float:
    return lists.score[slot] + sum_over(types, lists.type_[slot], terms.slope)


@vectorised
def _price(
    given: QueryScores, types: Types, are_disjoint: bool, offer: Floats, priced: Floats
) -> None:
    width = width_of(given.scores)
    if not are_disjoint:
        for index in range(width):
            priced[index] = sum_over(types, types.of_item[max(row_of(given, index), 0)], offer)
    elif len(given.items):
        for index in range(width):
            priced[index] = offer[types.of_item[max(given.items[index], 0)]]
    else:
        for index in range(width):
            priced[index] = offer[types.of_item[given.first_row + index]]
    for index in range(len(given.scores.single)):
        priced[index] += real(given.scores.single[index])
    for index in range(len(given.scores.double)):
        priced[index] += given.scores.double[index]
    priced[width : width + LANES] = -np.inf


@kernel
def _least_replaceable(
    lists: Lists, query: int, rules: ListRules, worth: Floats, row: int
) -> float:
    least = np.inf
    for position in range(lists.length[query] - 1, -1, -1):
        slot = lists.start[query] + position
        if worth[position] < least and may_take(lists, query, rules, slot, row, -1):
            least = worth[position]
    return least


@inline
def _hurdle(
    lists: Lists, query: int, rules: ListRules, scratch: Scratch, row: int, lowest: float
) -> float:
    """The worth of the least item that a row may replace. It is the same for all of one type."""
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
        if row >= 0:
            slot_of[row] = mark


@inline
def _scan(
    lists: Lists, query: int, given: QueryScores, types: Types, rules: ListRules, scratch: Scratch,
    lowest: float, least_margin: float,
) -> None:  # fmt: skip
    """Let each candidate with more than the least margin replace the candidate list's worst."""
    first = lists.start[query]
    margins = scratch.margins
    size = lists.start[query + 1] - first - lists.length[query]
    for block in range(0, width_of(given.scores), LANES):
        bits = lanes_above(scratch.priced, block, lowest + max(margins[0].real, least_margin))
        while bits:
            index = block + lowest_bit(bits)
            bits &= bits - np.uint64(1)
            row = row_of(given, index)
            score = score_at(given.scores, index)
            if row >= 0 and not is_least_float(score, LEAST_DOUBLE) and scratch.slot_of[row] < 0:
                own = scratch.priced[index] - _hurdle(lists, query, rules, scratch, row, lowest)
                if own > margins[0].real:
                    slot = first + scratch.seats[0]
                    replace_least(margins, scratch.seats, size, complex(own, 0), scratch.seats[0])
                    _mark(lists.row[slot : slot + 1], scratch.slot_of, -1)
                    lists.row[slot] = row
                    lists.score[slot] = score
                    lists.type_[slot] = types.of_item[row]
                    scratch.slot_of[row] = 0


@kernel
def redraw_candidates(
    lists: Lists, query: int, given: QueryScores, terms: Lagrangian, types: Types,
    rules: ListRules, scratch: Scratch, guess: float,
) -> float:  # fmt: skip
    """Seat the candidates whose priced score has the best margin over their hurdle.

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
    for slot in range(first + n, stop):
        margin = lists.score[slot] + sum_over(types, lists.type_[slot], terms.offer)
        if lists.row[slot] >= 0:
            margin -= _hurdle(lists, query, rules, scratch, lists.row[slot], lowest)
        push(scratch.margins, scratch.seats, slot - first - n, complex(margin, 0), slot - first)

    _mark(lists.row[first:stop], scratch.slot_of, 0)
    _price(given, types, terms.are_disjoint, terms.offer, scratch.priced)
    for least_margin in (guess, -np.inf):
        _scan(lists, query, given, types, rules, scratch, lowest, least_margin)
        if scratch.margins[0].real >= least_margin:
            break
    _mark(lists.row[first:stop], scratch.slot_of, -1)
    return scratch.margins[0].real
