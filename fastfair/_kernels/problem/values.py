"""W[item, position] for every metric, from one number per item and one per position."""

import numpy as np

from ..boundary import BRADLEY_TERRY, FOOTRULE, MATRIX, WEIGHTED, Array, Metric, Problem
from ..runtime.jit import entry, inline


@inline
def gain_of(metric: Metric, scores: Array, place: Array, m: int, index: int) -> float:
    if metric.kind == WEIGHTED:
        return np.float64(scores[index])
    if metric.kind == BRADLEY_TERRY:
        return np.log(np.float64(scores[index]))
    if metric.kind == MATRIX:
        return np.float64(index)
    return 2.0 * (m - place[index])


@inline
def weight_of(metric: Metric, m: int, position: int) -> float:
    if metric.kind == WEIGHTED:
        return metric.weight[position]
    if metric.kind == MATRIX:
        return np.float64(position)
    return (1.0 if metric.kind == BRADLEY_TERRY else 2.0) * (m - position - 1)


@inline
def is_product(kind: int) -> bool:
    return (kind != MATRIX) & (kind != FOOTRULE)


@inline
def combine(kind: int, matrix: Array, gain: float, weight: float) -> float:
    if kind == MATRIX:
        return matrix[int(gain), int(weight)]
    return min(gain, weight) if kind == FOOTRULE else gain * weight


@inline
def worth(problem: Problem, item: int, position: int) -> float:
    return combine(problem.kind, problem.matrix, problem.gain[item], problem.weight[position])


@inline
def step_worth(problem: Problem, item: int, prefix: int) -> float:
    """What an item earns by being in this prefix, beyond being in the next one.

    Monge values make it fall from each item of a type to the next.
    """
    later = worth(problem, item, prefix) if prefix < len(problem.weight) else 0.0
    return worth(problem, item, prefix - 1) - later


@entry
def fill_matrix(
    metric: Metric, scores: Array, place: Array, m: int, indices: Array, first: int, out: Array
) -> None:
    """Write W for some candidates and the positions from `first`, for solvers that need all."""
    for item in range(len(indices)):
        gain = gain_of(metric, scores, place, m, indices[item])
        for column in range(out.shape[1]):
            weight = weight_of(metric, m, first + column)
            out[item, column] = combine(metric.kind, metric.matrix, gain, weight)
