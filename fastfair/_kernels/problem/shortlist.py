"""From a shortlist to the paper's problem on arrays, and from its answer back."""

import numpy as np

from ..boundary import (
    CHOSEN,
    INDEX,
    KIND,
    PLACE,
    Array,
    Metric,
    Problem,
    Query,
    Scratch,
)
from ..runtime.budget import overdrawn
from ..runtime.intrinsics import take
from ..runtime.jit import inline, kernel
from .values import gain_of, is_product, weight_of


@kernel
def number_types(kinds: Array, local: Array, origin: Array) -> int:
    """Renumber types from 0 in order of first appearance, and return how many there are.

    `origin` gets each one's old number. `local` is zero before and after.
    """
    q = 0
    for entry in range(len(kinds)):
        if local[kinds[entry]] == 0:
            origin[q] = kinds[entry]
            q += 1
            local[kinds[entry]] = q
        kinds[entry] = local[kinds[entry]] - 1
    for kind in range(q):
        local[origin[kind]] = 0
    return q


@kernel
def pose_problem(
    query: Query, metric: Metric, m: int, shortlist: Array, size: int, q: int, p: int, arena: Array
) -> tuple[Problem, Array]:
    """Lay out a shortlist of q numbered types, with room for the bounds of p groups.

    Also returns the shortlist's gains, for `set_gains`.
    """
    n = query.end - query.first
    start, entries = take(arena, q + 2, np.int64), take(arena, size, np.int64)
    gains, weight = take(arena, (2, size), np.float64), take(arena, n, np.float64)
    lower, upper = take(arena, (n + 1, p), np.int32), take(arena, (n + 1, p), np.int32)
    problem = Problem(
        start[: q + 1], entries, gains[0], weight, metric.kind, metric.matrix, lower, upper
    )
    if overdrawn(arena):
        return problem, gains[1]

    start[:] = 0
    for entry in range(size):
        start[shortlist[KIND, entry] + 2] += 1
    for kind in range(q):
        start[kind + 2] += start[kind + 1]
    for entry in range(size):
        entries[start[shortlist[KIND, entry] + 1]] = entry
        start[shortlist[KIND, entry] + 1] += 1
        gains[1, entry] = gain_of(
            metric, query.scores, shortlist[PLACE], m, shortlist[INDEX, entry]
        )
    heaviest = weight_of(metric, m, query.first) if is_product(metric.kind) else 1.0
    for position in range(n):
        weight[position] = weight_of(metric, m, query.first + position) / (heaviest or 1.0)
    return problem, gains[1]


@kernel
def set_gains(problem: Problem, gains: Array) -> float:
    """Give the items their gains, and return what one unit of those stands for.

    Every position gets filled, so gains can be shifted and scaled to [-1, 1], which makes the
    solvers blind to the scale of the scores. Halves are taken first, as a difference can overflow.
    """
    middle, unit = 0.0, 1.0
    if is_product(problem.kind):
        middle = gains[len(problem.weight) // 2]
        unit = max(gains[0] / 2 - middle / 2, middle / 2 - gains[-1] / 2) or 1.0
    for item in range(len(gains)):
        gain = gains[problem.entry[item]]
        problem.gain[item] = (gain / 2 - middle / 2) / unit if is_product(problem.kind) else gain
    return 2 * unit if is_product(problem.kind) else 1.0


@inline
def take_in_turn(problem: Problem, sequence: Array, used: Array) -> None:
    """Turn a sequence of types into one of items, each type's best first."""
    used[:] = 0
    for position in range(len(sequence)):
        kind = sequence[position]
        sequence[position] = problem.start[kind] + used[kind]
        used[kind] += 1


@inline
def choose(problem: Problem, items: Array, first: int, scratch: Scratch) -> None:
    for position in range(len(items)):
        entry = problem.entry[items[position]]
        scratch.by_position[CHOSEN, first + position] = scratch.by_candidate[INDEX, entry]
