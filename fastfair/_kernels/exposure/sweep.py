"""Improving each list in turn, by its value plus the Lagrangian's terms for the batch's totals."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Int64s
from ..boundary import Scores, Types
from ..problem.query import width_of
from ..runtime.intrinsics import view
from ..runtime.jit import entry, inline, kernel
from .candidates import QueryScores, Scratch, redraw_candidates, worth_at
from .lagrangian import Lagrangian, gain_of_transfer, transfer
from .lists import ListRules, Lists, exchange, may_take

_MOST_TURNS = 8  # of moves in one list, before the next list's
_REACH = 24  # positions further apart than this trade places by way of those between


class Run(NamedTuple):
    """Queries from `first` to `stop`, with all their scores if candidates are to be redrawn."""

    first: int
    stop: int
    scores: Scores
    items: Int64s
    offsets: Int64s
    first_row: int  # as in `Batch`; -1 if every query's scores start at row 0


@inline
def _best_slot(
    lists: Lists, query: int, up: int, terms: Lagrangian, types: Types, rules: ListRules,
    worth: Floats, least_gain: float,
) -> int:  # fmt: skip
    """The higher position that the item at `up` gains most by taking, or -1.

    A move gains no more than it seems to at today's slopes, so few are weighed exactly.
    """
    first = lists.start[query]
    n = lists.length[query]
    best = -1
    best_gain = least_gain
    own = lists.weight[up] if up < n else 0.0
    for down in range(min(up, n) - 1, max(up - _REACH, 0) - 1 if up < n else -1, -1):
        amount = lists.weight[down] - own
        slot = first + down
        source = first + up
        if amount * (worth[up] - worth[down]) <= best_gain:
            continue
        giver = lists.type_[slot]
        taker = lists.type_[source]
        margin = lists.score[source] - lists.score[slot]
        has_closer_bound = up >= n and terms.are_disjoint and giver != taker
        if (
            has_closer_bound
            and amount * (margin + terms.offer[taker] - terms.ask[giver]) <= best_gain
        ):
            continue
        gain = amount * margin + gain_of_transfer(terms, types, giver, taker, amount)
        if gain > best_gain and may_take(lists, query, rules, slot, lists.row[source], source):
            best = down
            best_gain = gain
    return best


@kernel
def _improve(
    lists: Lists, query: int, terms: Lagrangian, types: Types, rules: ListRules, worth: Floats,
    least_gain: float,
) -> int:  # fmt: skip
    """Let each ranked item and each candidate move up where that gains, and count the moves."""
    first = lists.start[query]
    n = lists.length[query]
    size = lists.start[query + 1] - first
    moves = 0
    for _ in range(_MOST_TURNS):
        before = moves
        lowest = np.inf
        for up in range(size):
            worth[up] = worth_at(lists, terms, types, first + up)
            if worth[up] > lowest:
                down = _best_slot(lists, query, up, terms, types, rules, worth, least_gain)
                if down >= 0:
                    amount = lists.weight[down] - (lists.weight[up] if up < n else 0.0)
                    transfer(
                        terms, types, lists.type_[first + down], lists.type_[first + up], amount
                    )
                    exchange(lists, first + down, first + up)
                    worth[down] = worth_at(lists, terms, types, first + down)
                    worth[up] = worth_at(lists, terms, types, first + up)
                    moves += 1
            if up < n:
                lowest = min(lowest, worth[up])
        if moves == before:
            break
    return moves


@inline
def _scores_of(run: Run, number: int) -> QueryScores:
    start, stop = run.offsets[number], run.offsets[number + 1]
    scores = Scores(run.scores.single[start:stop], run.scores.double[start:stop])
    return QueryScores(
        scores, run.items[start:stop], run.first_row + start if run.first_row >= 0 else 0
    )


def _steps(lists: Lists, run: Run, *_: Any) -> int:
    return 40 * int(lists.start[run.stop] - lists.start[run.first]) + 3 * width_of(run.scores)


@entry(_steps)
def sweep(
    lists: Lists, run: Run, terms: Lagrangian, types: Types, rules: ListRules,
    scratch: Scratch, least_gain: float,
) -> int:  # fmt: skip
    """Improve the run's lists, and count the moves."""
    lists = view(lists)
    run = view(run)
    terms = view(terms)
    types = view(types)
    rules = view(rules)
    scratch = view(scratch)
    moves = 0
    guess = -np.inf
    for query in range(run.first, run.stop):
        if lists.length[query] > 0:
            if width_of(run.scores) > 0:
                given = _scores_of(run, query - run.first)
                last = redraw_candidates(lists, query, given, terms, types, rules, scratch, guess)
                guess = min(1.2 * last, 0.95 * guess) if guess > -np.inf else 1.2 * last
            moves += _improve(lists, query, terms, types, rules, scratch.worth, least_gain)
    return moves
