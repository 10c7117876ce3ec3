"""Taking whole lists that the engine proposes, where they gain under the Lagrangian."""

import numpy as np

from ..arrays import Floats, Int64s, Integers
from ..boundary import Types
from ..runtime.intrinsics import view
from ..runtime.jit import entry, kernel
from .lagrangian import Lagrangian, gain_of_transfer, transfer
from .lists import Lists


@kernel
def _try_on(
    lists: Lists, first: int, rows: Integers, scores: Floats, terms: Lagrangian, types: Types,
    sign: float,
) -> float:  # fmt: skip
    """Count these rows in the totals in place of a list's, or with -1 undo that. The gain."""
    gain = 0.0
    for position in range(len(rows)):
        slot = first + position
        weight = sign * lists.weight[position]
        if rows[position] != lists.row[slot]:
            giver = lists.type_[slot]
            taker = types.of_item[rows[position]]
            gain += weight * (scores[position] - lists.score[slot])
            gain += gain_of_transfer(terms, types, giver, taker, weight)
            transfer(terms, types, giver, taker, weight)
    return gain


@kernel
def _seat(
    lists: Lists, query: int, rows: Integers, scores: Floats, types: Types, slot_of: Int64s
) -> None:
    """Make these rows the list. Those that were on the candidate list leave their seats empty."""
    first = lists.start[query]
    for position in range(len(rows)):
        row = rows[position]
        slot = first + position
        lists.row[slot], lists.score[slot], slot_of[row] = row, scores[position], slot
        lists.type_[slot] = types.of_item[row]
    for slot in range(first + len(rows), lists.start[query + 1]):
        if lists.row[slot] >= 0 and slot_of[lists.row[slot]] >= 0:
            lists.row[slot] = -1
            lists.score[slot] = -np.inf
    for row in rows:
        slot_of[row] = -1


@entry(steps=lambda lists, queries, ends, rows, *_: 60 * len(rows))
def adopt(
    lists: Lists, queries: Int64s, ends: Int64s, rows: Integers, scores: Floats, terms: Lagrangian,
    types: Types, slot_of: Int64s, least_gain: float,
) -> None:  # fmt: skip
    """Offer each of these queries its list, of those that `ends` divides `rows` into."""
    lists = view(lists)
    terms = view(terms)
    types = view(types)
    for query in queries:
        start = ends[query]
        stop = ends[query + 1]
        first = lists.start[query]
        own_rows = view(rows)[start:stop]
        own_scores = view(scores)[start:stop]
        if _try_on(lists, first, own_rows, own_scores, terms, types, 1.0) > least_gain:
            _seat(lists, query, own_rows, own_scores, types, view(slot_of))
        else:
            _try_on(lists, first, own_rows, own_scores, terms, types, -1.0)
