"""Improving each list in turn, by its value plus the Lagrangian's terms for the batch's totals.

A *place* counts a query's slots from its first: the n positions, and then the candidate list.
"""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Int64s
from ..boundary import Scores, Types
from ..problem.query import width_of
from ..runtime.intrinsics import view
from ..runtime.jit import entry, inline, kernel
from .candidates import QueryScores, SweepScratch, redraw_candidates, worth_at
from .lagrangian import GroupTerms, gain_of_transfer, transfer
from .lists import BatchLists, ListRules, exchange, may_take

_MOST_TURNS = 8  # of moves in one list, before the next list's
_REACH = 24  # positions further apart than this trade places by way of those between
_NO_POSITION = -1
# A query's least margin is negative, and is guessed from those before it. The guess lies this many
# times as far below 0 as the last one, and it returns toward 0 by at most 5% a query.
_GUESS_FACTOR = 1.2
_GUESS_DECAY = 0.95

EACH_FROM_ROW_0 = -1


class Run(NamedTuple):
    """Queries from `first` to `stop`, with all their scores if candidates are to be redrawn."""

    first: int
    stop: int
    scores: Scores
    items: Int64s
    offsets: Int64s
    first_row: int  # as in `Batch`; or EACH_FROM_ROW_0 if every query's scores start at row 0


@inline
def _best_position(
    lists: BatchLists, query: int, place: int, terms: GroupTerms, types: Types, rules: ListRules,
    worth: Floats, least_gain: float,
) -> int:  # fmt: skip
    """The higher position that the item at `place` gains most by taking, or _NO_POSITION.

    A move gains no more than it seems to at today's slopes, so few are weighed exactly.
    """
    first = lists.start[query]
    n = lists.length[query]
    source = first + place
    is_ranked = place < n
    weight_now = 0.0
    highest = 0
    if is_ranked:
        weight_now = lists.weight[place]
        highest = max(place - _REACH, 0)

    best = _NO_POSITION
    best_gain = least_gain
    for position in range(min(place, n) - 1, highest - 1, -1):
        amount = lists.weight[position] - weight_now
        if amount * (worth[place] - worth[position]) <= best_gain:
            continue
        slot = first + position
        giver = lists.type_[slot]
        taker = lists.type_[source]
        margin = lists.score[source] - lists.score[slot]
        if not is_ranked and terms.are_disjoint and giver != taker:
            # A whole position changes hands, so the mean slopes give a closer bound.
            most_gain = amount * (margin + terms.offer[taker] - terms.ask[giver])
            if most_gain <= best_gain:
                continue
        gain = amount * margin + gain_of_transfer(terms, types, giver, taker, amount)
        if gain > best_gain and may_take(lists, query, rules, slot, lists.row[source], source):
            best = position
            best_gain = gain
    return best


@kernel
def _improve(
    lists: BatchLists, query: int, terms: GroupTerms, types: Types, rules: ListRules, worth: Floats,
    least_gain: float,
) -> int:  # fmt: skip
    """Let each ranked item and each candidate move up where that gains, and count the moves."""
    first = lists.start[query]
    n = lists.length[query]
    size = lists.start[query + 1] - first
    moves = 0
    for _ in range(_MOST_TURNS):
        moves_before = moves
        lowest = np.inf  # the least worth in the positions above `place`
        for place in range(size):
            source = first + place
            worth[place] = worth_at(lists, terms, types, source)
            if worth[place] > lowest:
                position = _best_position(
                    lists, query, place, terms, types, rules, worth, least_gain
                )
                if position != _NO_POSITION:
                    slot = first + position
                    weight_now = lists.weight[place] if place < n else 0.0
                    amount = lists.weight[position] - weight_now
                    transfer(terms, types, lists.type_[slot], lists.type_[source], amount)
                    exchange(lists, slot, source)
                    worth[position] = worth_at(lists, terms, types, slot)
                    worth[place] = worth_at(lists, terms, types, source)
                    moves += 1
            if place < n:
                lowest = min(lowest, worth[place])
        if moves == moves_before:
            break
    return moves


@inline
def _scores_of(run: Run, query: int) -> QueryScores:
    start = run.offsets[query - run.first]
    stop = run.offsets[query - run.first + 1]
    scores = Scores(run.scores.single[start:stop], run.scores.double[start:stop])
    first_row = 0 if run.first_row == EACH_FROM_ROW_0 else run.first_row + start
    return QueryScores(scores, run.items[start:stop], first_row)


def _steps(lists: BatchLists, run: Run, *_: Any) -> int:
    slots = int(lists.start[run.stop] - lists.start[run.first])
    return 40 * slots + 3 * width_of(run.scores)


@entry(_steps)
def sweep(
    lists: BatchLists, run: Run, terms: GroupTerms, types: Types, rules: ListRules,
    scratch: SweepScratch, least_gain: float,
) -> int:  # fmt: skip
    """Improve the run's lists, and count the moves."""
    lists = view(lists)
    run = view(run)
    terms = view(terms)
    types = view(types)
    rules = view(rules)
    scratch = view(scratch)
    redraws = width_of(run.scores) > 0
    moves = 0
    guess = -np.inf
    for query in range(run.first, run.stop):
        if lists.length[query] == 0:
            continue
        if redraws:
            given = _scores_of(run, query)
            margin = redraw_candidates(lists, query, given, terms, types, rules, scratch, guess)
            if guess > -np.inf:
                guess = min(_GUESS_FACTOR * margin, _GUESS_DECAY * guess)
            else:
                guess = _GUESS_FACTOR * margin
        moves += _improve(lists, query, terms, types, rules, scratch.worth, least_gain)
    return moves
