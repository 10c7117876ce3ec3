"""One query, as selection hands it to a solver."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Int32s, Int64s, Integers
from ..boundary import Members, Scores, Types
from ..runtime.intrinsics import real
from ..runtime.jit import inline, vectorised

# NumPy would narrow a Python float to the other side's dtype, and warn of the overflow.
LEAST_SINGLE = np.float64(np.finfo(np.float32).min)
LEAST_DOUBLE = np.finfo(np.float64).min


class Query(NamedTuple):
    """The candidates that compete for the free positions before `end`."""

    scores: Scores  # by candidate; -inf for padding, pins and excluded items
    items: Int64s  # by candidate, its catalogue row; empty when that is first_row + its index
    first_row: int
    types: Int32s  # by catalogue row, or by candidate when `items` is empty
    place: Int32s  # by candidate, its place by score, if the metric needs that
    candidates: int  # how many there are, pins included
    pinned: Int64s  # by position, up to the last pin: a catalogue row, or -1 if it is free
    first: int  # the first free position
    end: int
    free: int  # how many positions are free


@inline
def is_least_float(score: Any, lowest: float) -> Any:
    """Whether a score, or each of an array, is its dtype's `lowest` or float32's.

    Recommenders exclude items so, and float32 scores often arrive widened.
    """
    return (score == lowest) | (score == LEAST_SINGLE)


@inline
def width_of(scores: Scores) -> int:
    return len(scores.single) + len(scores.double)


@inline
def score_at(scores: Scores, index: int) -> float:
    return real(scores.single[index]) if len(scores.single) else real(scores.double[index])


@inline
def type_at(query: Query, index: int) -> int:
    """Padding has some type too, so that loops over all the scores need no test."""
    return query.types[max(query.items[index], 0) if len(query.items) else index]


@inline
def groups_of(members: Members | Types, type_: int) -> Integers:
    return members.groups[members.start[type_] : members.start[type_ + 1]]


@inline
def is_pinned(query: Query, position: int) -> bool:
    return position < len(query.pinned) and query.pinned[position] >= 0


@inline
def row_of(query: Any, index: int) -> int:
    """A candidate's catalogue row, in a `Query` or anything with its `items` and `first_row`."""
    return query.items[index] if len(query.items) else query.first_row + index


@vectorised
def write_rows(query: Query, chosen: Int32s, order: Int64s) -> None:
    """Turn the candidates chosen for each position into catalogue rows."""
    for position in range(len(query.pinned)):
        row = query.pinned[position]
        order[position] = row if row >= 0 else row_of(query, chosen[position])
    for position in range(len(query.pinned), query.end):
        order[position] = row_of(query, chosen[position])
