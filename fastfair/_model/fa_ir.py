"""FA*IR's minimum counts."""

from functools import lru_cache

import numpy as np

from .._kernels.boundary import Array
from .._kernels.fa_ir import shortfall_chance
from .._limits import FA_IR_POSITIONS

_ROUNDING = 1e-11


def failure_probability(minimum: Array, share: float) -> float:
    """The chance that coin flips at this share fall short of the table at some prefix."""
    return shortfall_chance(minimum.astype(np.int64), share, np.zeros((2, len(minimum) + 2)))


def _quantiles(alpha: float, prefixes: Array, share: float) -> Array:
    from scipy.stats import binom

    return binom.ppf(alpha, prefixes, share).astype(np.int64)


@lru_cache(maxsize=1024)
def minimum_counts(length: int, share: float, alpha: float, adjust: bool) -> Array:
    """The minimum at each prefix. Adjusted, the strictest table that fails at most alpha."""
    prefixes = np.arange(1, length + 1)
    if not adjust or length == 0:
        return _quantiles(alpha, prefixes, share)
    FA_IR_POSITIONS.check(length)
    # By the union bound alpha / length passes, and no level clearly above alpha can.
    low, high = alpha / length, min(alpha * (1 + _ROUNDING), 1.0)
    passing, failing = _quantiles(low, prefixes, share), _quantiles(high, prefixes, share)
    if failure_probability(failing, share) <= alpha * (1 + _ROUNDING):
        return failing
    while (failing - passing).sum() > 1 and high > low * (1 + _ROUNDING):
        middle, table, differs = (low * high) ** 0.5, passing.copy(), passing != failing
        table[differs] = _quantiles(middle, prefixes[differs], share)
        if failure_probability(table, share) <= alpha * (1 + _ROUNDING):
            low, passing = middle, table
        else:
            high, failing = middle, table
    return passing
