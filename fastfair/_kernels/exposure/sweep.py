"""Improving each list in turn, by its value plus the penalty on the batch's totals."""

from typing import Any, NamedTuple

import numpy as np

from ..boundary import Array, Scores, Types
from ..problem.query import width_of
from ..runtime.intrinsics import view
from ..runtime.jit import entry, inline, kernel
from .bench import Candidates, Desk, redraw_bench
from .lists import ListRules, Lists, exchange, may_take
from .market import Market, gain_of_transfer, sum_over, transfer

_MOST_TURNS = 8  # of moves in one list, before the next list's
_REACH = 24  # positions further apart than this trade places by way of those between


class Run(NamedTuple):
    """Queries from `first` to `stop`, with all their scores if their benches are to be redrawn."""

    first: int
    stop: int
    scores: Scores
    items: Array
    offsets: Array
    first_row: int  # as in `Batch`; -1 if every query's scores start at row 0


@inline
def _worth(lists: Lists, market: Market, types: Types, slot: int) -> float:
    return lists.score[slot] + sum_over(types, lists.kind[slot], market.slope)


@kernel
def _best_slot(
    lists: Lists, query: int, up: int, market: Market, types: Types, rules: ListRules, worth: Array,
    least_gain: float, are_disjoint: bool,
) -> int:  # fmt: skip
    """The higher position that the item at `up` gains most by taking, or -1.

    A move gains no more than it seems to at today's slopes, so few are weighed exactly.
    """
    first, n = lists.start[query], lists.length[query]
    best, best_gain, own = -1, least_gain, lists.weight[up] if up < n else 0.0
    for down in range(min(up, n) - 1, max(up - _REACH, 0) - 1 if up < n else -1, -1):
        amount, slot, source = lists.weight[down] - own, first + down, first + up
        margin = worth[up] - worth[down]
        if up >= n and are_disjoint and lists.kind[slot] != lists.kind[source]:  # a closer bound
            margin = lists.score[source] + market.offer[lists.kind[source]]
            margin -= lists.score[slot] + market.ask[lists.kind[slot]]
        if amount * margin > best_gain:
            gain = amount * (lists.score[source] - lists.score[slot])
            gain += gain_of_transfer(market, types, lists.kind[slot], lists.kind[source], amount)
            if gain > best_gain and may_take(lists, query, rules, slot, lists.row[source], source):
                best, best_gain = down, gain
    return best


@kernel
def _improve(
    lists: Lists, query: int, market: Market, types: Types, rules: ListRules, worth: Array,
    least_gain: float, are_disjoint: bool,
) -> int:  # fmt: skip
    """Let each item of the list and its bench move up where that gains, and count the moves."""
    first, n = lists.start[query], lists.length[query]
    size, moves = lists.start[query + 1] - first, 0
    for _ in range(_MOST_TURNS):
        before, lowest = moves, np.inf
        for up in range(size):
            worth[up] = _worth(lists, market, types, first + up)
            if worth[up] > lowest:
                down = _best_slot(
                    lists, query, up, market, types, rules, worth, least_gain, are_disjoint
                )
                if down >= 0:
                    amount = lists.weight[down] - (lists.weight[up] if up < n else 0.0)
                    transfer(
                        market, types, lists.kind[first + down], lists.kind[first + up], amount
                    )
                    exchange(lists, first + down, first + up)
                    worth[down] = _worth(lists, market, types, first + down)
                    worth[up] = _worth(lists, market, types, first + up)
                    moves += 1
            if up < n:
                lowest = min(lowest, worth[up])
        if moves == before:
            break
    return moves


@inline
def _candidates(run: Run, number: int) -> Candidates:
    start, stop = run.offsets[number], run.offsets[number + 1]
    scores = Scores(run.scores.single[start:stop], run.scores.double[start:stop])
    return Candidates(
        scores, run.items[start:stop], run.first_row + start if run.first_row >= 0 else 0
    )


def _steps(lists: Lists, run: Run, *_: Any) -> int:
    return 40 * int(lists.start[run.stop] - lists.start[run.first]) + 3 * width_of(run.scores)


@entry(_steps)
def sweep(
    lists: Lists, run: Run, market: Market, types: Types, are_disjoint: bool, rules: ListRules,
    desk: Desk, least_gain: float,
) -> int:  # fmt: skip
    """Improve the run's lists, and count the moves."""
    held, given, own = view(lists), view(run), view(desk)
    prices, kinds, checks, moves = view(market), view(types), view(rules), 0
    guess = -np.inf
    for query in range(run.first, run.stop):
        if held.length[query] > 0:
            if width_of(given.scores) > 0:
                candidates = _candidates(given, query - run.first)
                last = redraw_bench(
                    held, query, candidates, prices, kinds, are_disjoint, checks, own, guess
                )
                guess = min(1.2 * last, 0.95 * guess) if guess > -np.inf else 1.2 * last
            moves += _improve(
                held, query, prices, kinds, checks, own.worth, least_gain, are_disjoint
            )
    return moves
