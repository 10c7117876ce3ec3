"""Taking whole lists that the engine proposes, where they gain under the Lagrangian."""

import numpy as np

from ..arrays import Floats, Int64s, Integers
from ..boundary import Types
from ..runtime.intrinsics import view
from ..runtime.jit import entry, kernel
from .lagrangian import GroupTerms, gain_of_transfer, transfer
from .lists import NO_ROW, NO_SLOT, BatchLists

_APPLY = 1.0
_UNDO = -1.0


@kernel
def _move_totals(
    lists: BatchLists, first: int, rows: Integers, scores: Floats, terms: GroupTerms, types: Types,
    direction: float,
) -> float:  # fmt: skip
    """Count these rows in the totals in place of a list's, or undo that. Returns the gain."""
    gain = 0.0
    for position in range(len(rows)):
        slot = first + position
        weight = direction * lists.weight[position]
        if rows[position] != lists.row[slot]:
            giver = lists.type_[slot]
            taker = types.of_item[rows[position]]
            gain += weight * (scores[position] - lists.score[slot])
            gain += gain_of_transfer(terms, types, giver, taker, weight)
            transfer(terms, types, giver, taker, weight)
    return gain


@kernel
def _seat(
    lists: BatchLists, query: int, rows: Integers, scores: Floats, types: Types, slot_of: Int64s
) -> None:
    """Make these rows the list. Those that were on the candidate list leave their slots empty."""
    first = lists.start[query]
    for position in range(len(rows)):
        row = rows[position]
        slot = first + position
        lists.row[slot] = row
        lists.score[slot] = scores[position]
        lists.type_[slot] = types.of_item[row]
        slot_of[row] = slot
    for slot in range(first + len(rows), lists.start[query + 1]):
        if lists.row[slot] != NO_ROW and slot_of[lists.row[slot]] != NO_SLOT:
            lists.row[slot] = NO_ROW
            lists.score[slot] = -np.inf
    for row in rows:
        slot_of[row] = NO_SLOT


@entry(steps=lambda lists, queries, ends, rows, *_: 60 * len(rows))
def adopt(
    lists: BatchLists, queries: Int64s, ends: Int64s, rows: Integers, scores: Floats,
    terms: GroupTerms, types: Types, slot_of: Int64s, least_gain: float,
) -> None:  # fmt: skip
    """Offer each of these queries its list, of those that `ends` divides `rows` into."""
    lists = view(lists)
    terms = view(terms)
    types = view(types)
    for query in queries:
        start = ends[query]
        stop = ends[query + 1]
        first = lists.start[query]
        new_rows = view(rows)[start:stop]
        new_scores = view(scores)[start:stop]
        gain = _move_totals(lists, first, new_rows, new_scores, terms, types, _APPLY)
        if gain > least_gain:
            _seat(lists, query, new_rows, new_scores, types, view(slot_of))
        else:
            _move_totals(lists, first, new_rows, new_scores, terms, types, _UNDO)
