"""From a shortlist to the paper's problem on arrays, and from its answer back."""

import numpy as np

from .budget import overdrawn
from .intrinsics import take
from .jit import kernel
from .layout import (
    CHOSEN,
    FOOTRULE,
    INDEX,
    KIND,
    MATRIX,
    PLACE,
    Array,
    Metric,
    Problem,
    Query,
    Scratch,
)
from .values import gain_of, weight_of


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
) -> tuple[Problem, float]:
    """Lay out a shortlist of q numbered types, with room for the bounds of p groups.

    Every position gets filled, so gains can be shifted and scaled to [0, 1], which makes the
    solvers blind to the scale of the scores. Also returns the true worth of one unit of value.
    """
    n = query.end - query.first
    start, entries = take(arena, q + 2, np.int64), take(arena, size, np.int64)
    gain, weight = take(arena, size, np.float64), take(arena, n, np.float64)
    lower, upper = take(arena, (n + 1, p), np.int32), take(arena, (n + 1, p), np.int32)
    problem = Problem(
        start[: q + 1], entries, gain, weight, metric.kind, metric.matrix, lower, upper
    )
    if overdrawn(arena):
        return problem, 0.0

    start[:] = 0
    for entry in range(size):
        start[shortlist[KIND, entry] + 2] += 1
    for kind in range(q):
        start[kind + 2] += start[kind + 1]
    least, most = np.inf, -np.inf
    for entry in range(size):
        item = start[shortlist[KIND, entry] + 1]
        start[shortlist[KIND, entry] + 1] += 1
        entries[item] = entry
        gain[item] = gain_of(metric, query.scores, shortlist[PLACE], m, shortlist[INDEX, entry])
        least, most = min(least, gain[item]), max(most, gain[item])
    for position in range(n):
        weight[position] = weight_of(metric, m, query.first + position)
    if metric.kind == MATRIX or metric.kind == FOOTRULE:
        return problem, 1.0

    half_span = most / 2 - least / 2  # the whole span can overflow
    heaviest = weight[0]
    for item in range(size):
        gain[item] = (gain[item] / 2 - least / 2) / half_span if half_span > 0 else 0.0
    for position in range(n):
        weight[position] = weight[position] / heaviest if heaviest > 0 else 0.0
    return problem, 2 * half_span * heaviest


@kernel
def place_sequence(
    problem: Problem, sequence: Array, used: Array, first: int, scratch: Scratch
) -> None:
    """Turn a sequence of types into candidates, each type's best first."""
    used[:] = 0
    for position in range(len(sequence)):
        kind = sequence[position]
        entry = problem.entry[problem.start[kind] + used[kind]]
        used[kind] += 1
        scratch.by_position[CHOSEN, first + position] = scratch.by_candidate[INDEX, entry]
