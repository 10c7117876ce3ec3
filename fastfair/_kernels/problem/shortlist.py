"""From a shortlist to the paper's problem on arrays, and from its answer back."""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Floats, Int32s, Integers
from ..boundary import Batch, Memory, Metric, Types
from ..runtime.budget import overdrawn
from ..runtime.intrinsics import real, take
from ..runtime.jit import inline, kernel
from .query import Query, is_pinned, score_at
from .values import Problem, gain_of, is_product, weight_of


class Shortlist(NamedTuple):
    """The candidates that some optimum keeps to, best first."""

    candidate: Int32s  # by entry
    type_of: Int32s  # by entry: its type
    number: Int32s  # by type, while they are renumbered; zeroed


@inline
def new_shortlist(batch: Batch, types: Types, memory: Memory) -> Shortlist:
    return Shortlist(
        candidate=take(memory.arena, batch.width + 1, np.int32),
        type_of=take(memory.arena, batch.width + 1, np.int32),
        number=take(
            memory.zeroed, 2 * len(types.start) + 2, np.int32
        ),  # the search may add as many
    )


@kernel
def number_types(shortlist: Shortlist, size: int, origin: Integers) -> int:
    """Renumber types from 0 in order of first appearance, and return how many there are.

    `origin` gets each one's old number.
    """
    q = 0
    type_of = shortlist.type_of
    number = shortlist.number
    for entry in range(size):
        old_type = type_of[entry]
        if number[old_type] == 0:  # `number` holds the new number plus 1, and 0 if there is none
            origin[q] = old_type
            q += 1
            number[old_type] = q
        type_of[entry] = number[old_type] - 1

    for type_ in range(q):
        number[origin[type_]] = 0
    return q


@inline
def heaviest_weight(query: Query, metric: Metric) -> float:
    """What a problem's weights are divided by."""
    return weight_of(metric, query.candidates, query.first) if is_product(metric.kind) else 1.0


@kernel
def pose_problem(
    query: Query, metric: Metric, shortlist: Shortlist, size: int, q: int, p: int, arena: Arena
) -> tuple[Problem, Floats]:
    """Lay out a shortlist of q numbered types, with room for the bounds of p groups.

    Also returns the shortlist's gains, for `set_gains`.
    """
    n = query.end - query.first
    m = query.candidates
    start = take(arena, q + 2, np.int64)
    entries = take(arena, size, np.int64)
    gains = take(arena, (2, size), np.float64)
    gain_by_item = gains[0]
    gain_by_entry = gains[1]
    weight = take(arena, n, np.float64)
    lower = take(arena, (n + 1, p), np.int32)
    upper = take(arena, (n + 1, p), np.int32)
    problem = Problem(
        start=start[: q + 1],
        entry=entries,
        gain=gain_by_item,
        weight=weight,
        kind=metric.kind,
        matrix=metric.matrix,
        lower=lower,
        upper=upper,
    )
    if overdrawn(arena):
        return problem, gain_by_entry

    # A counting sort by type. Type t's cursor is start[t + 1], which ends at type t + 1's start.
    start[:] = 0
    for entry in range(size):
        start[shortlist.type_of[entry] + 2] += 1
    for type_ in range(q):
        start[type_ + 2] += start[type_ + 1]
    for entry in range(size):
        type_ = shortlist.type_of[entry]
        index = shortlist.candidate[entry]
        entries[start[type_ + 1]] = entry
        start[type_ + 1] += 1
        gain_by_entry[entry] = gain_of(metric, score_at(query.scores, index), query.place, m, index)

    heaviest = heaviest_weight(query, metric) or 1.0
    for position in range(n):
        weight[position] = weight_of(metric, m, query.first + position) / heaviest
    return problem, gain_by_entry


@kernel
def set_gains(problem: Problem, gains: Floats) -> float:
    """Give the items their gains, and return what one unit of those stands for.

    Every position gets filled, so gains can be shifted and scaled to [-1, 1], which makes the
    solvers blind to the scale of the scores. Halves are taken first, as a difference can overflow.
    """
    if not is_product(problem.kind):
        for item in range(len(gains)):
            problem.gain[item] = gains[problem.entry[item]]
        return 1.0

    last = len(gains) - 1
    middle = gains[min(len(problem.weight) // 2, last)]
    half_above = gains[0] / 2 - middle / 2
    half_below = middle / 2 - gains[last] / 2
    half_unit = real(max(half_above, half_below)) or 1.0
    for item in range(len(gains)):
        problem.gain[item] = (gains[problem.entry[item]] / 2 - middle / 2) / half_unit
    return 2 * half_unit


@inline
def take_in_turn(problem: Problem, sequence: Int32s, used: Int32s, items: Int32s) -> None:
    """Turn a sequence of types into one of items, each type's best first. A pin stays -1."""
    used[:] = 0
    for position in range(len(sequence)):
        type_ = sequence[position]
        items[position] = type_
        if type_ >= 0:
            items[position] = problem.start[type_] + used[type_]
            used[type_] += 1


@inline
def choose(query: Query, shortlist: Shortlist, entries: Int32s, chosen: Int32s) -> None:
    """Give each free position the candidate at its entry of the shortlist."""
    for position in range(query.first, query.end):
        if not is_pinned(query, position):
            chosen[position] = shortlist.candidate[entries[position - query.first]]
