"""W[item, position] for every metric, from one number per item and one per position."""

import math
from typing import NamedTuple

from ..arrays import Floats, Int32s, Int64s
from ..boundary import BRADLEY_TERRY, FOOTRULE, MATRIX, WEIGHTED, Metric
from ..runtime.intrinsics import real
from ..runtime.jit import entry, inline


class Problem(NamedTuple):
    """The paper's problem on a query's shortlist, from its first free position.

    Items lie by type, best first.
    """

    start: Int64s  # of each type's items
    entry: Int64s  # where each item stands on the shortlist
    gain: Floats  # by item
    weight: Floats  # by position
    kind: int  # of metric
    matrix: Floats
    lower: Int32s  # (positions + 1, groups)
    upper: Int32s


@inline
def gain_of(metric: Metric, score: float, place: Int32s, m: int, index: int) -> float:
    """The number that W takes from a candidate. For a matrix, that is the candidate's row."""
    if metric.kind == WEIGHTED:
        return score
    if metric.kind == BRADLEY_TERRY:
        return math.log(score)
    if metric.kind == MATRIX:
        return real(index)
    return 2.0 * (m - real(place[index]))


@inline
def weight_of(metric: Metric, m: int, position: int) -> float:
    if metric.kind == WEIGHTED:
        return real(metric.weight[position])
    if metric.kind == MATRIX:
        return real(position)
    factor = 1.0 if metric.kind == BRADLEY_TERRY else 2.0
    return factor * (m - position - 1)


@inline
def is_product(kind: int) -> bool:
    """Whether W is gain times weight. `&` keeps a branch out of the loops that ask."""
    return (kind != MATRIX) & (kind != FOOTRULE)


@inline
def combine(kind: int, matrix: Floats, gain: float, weight: float) -> float:
    """W from an item's gain and a position's weight."""
    if kind == MATRIX:
        return real(matrix[int(gain), int(weight)])
    return min(gain, weight) if kind == FOOTRULE else gain * weight


@inline
def value_at(problem: Problem, item: int, position: int) -> float:
    return combine(problem.kind, problem.matrix, problem.gain[item], problem.weight[position])


@inline
def size_of(problem: Problem, type_: int) -> int:
    return problem.start[type_ + 1] - problem.start[type_]


@inline
def lead(problem: Problem, item: int, start: int, stop: int) -> float:
    """What an item earns at position `start` beyond what it earns at `stop`, or off the list."""
    later = value_at(problem, item, stop) if stop < len(problem.weight) else 0.0
    return value_at(problem, item, start) - later


@inline
def step_value(problem: Problem, item: int, prefix: int) -> float:
    """What an item earns by being in a prefix. It falls from item to item (mathematics.md §1)."""
    return lead(problem, item, prefix - 1, prefix)


@entry(steps=lambda *arguments: 2 * arguments[-1].size)
def fill_matrix(
    metric: Metric, scores: Floats, place: Int32s, m: int, indices: Int64s, first: int, out: Floats
) -> None:
    """Write W for some candidates and the positions from `first`, for solvers that need all."""
    for item in range(len(indices)):
        gain = gain_of(metric, real(scores[indices[item]]), place, m, indices[item])
        for column in range(out.shape[1]):
            weight = weight_of(metric, m, first + column)
            out[item, column] = combine(metric.kind, metric.matrix, gain, weight)
