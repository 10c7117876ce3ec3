"""Pairs of floats in lexicographic order, held as complex numbers.

Sums work part by part, so neither part can swallow the other. An *objective* is the pair
(-violation, value), of which more is better; a *cost* is a fall in that.
"""

import numpy as np

from ..runtime.jit import inline

NO_RANKING = complex(-np.inf, 0)  # the objective that any ranking beats


@inline
def before(left: complex, right: complex) -> bool:
    """Whether left < right. `|` and `&` spare the branches, which would be hard to foresee."""
    return (left.real < right.real) | ((left.real == right.real) & (left.imag < right.imag))


@inline
def violation_of(objective: complex) -> float:
    return -objective.real


@inline
def value_of(objective: complex) -> float:
    return objective.imag
