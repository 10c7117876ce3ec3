"""FA*IR's minimum counts."""

import math
from functools import lru_cache

import numpy as np

from .._kernels.arrays import Integers
from .._kernels.fa_ir import fill_minimums
from .._limits import FA_IR_POSITIONS
from .memo import Memo

_LEAST_ALPHA = 1e-250  # so that no level underflows
# The adjusted level, times log(length + 1) ** _LEVEL_DECAY, hardly changes with the length. That
# product is kept by share and alpha, so the search for another length starts near its answer.
_LEVEL_DECAY = 1.3
_recent = Memo[float](256)


@lru_cache(maxsize=1024)
def minimum_counts(length: int, share: float, alpha: float, adjust: bool) -> Integers:
    """The minimum at each prefix. Adjusted, the strictest table that fails at most alpha."""
    if share in (0, 1) or length == 0:
        return np.arange(1, length + 1) * int(share)
    alpha = max(alpha, _LEAST_ALPHA)
    tables = np.zeros((2 if adjust else 1, length), np.int64)
    if not adjust:
        fill_minimums(alpha, share, 0.0, tables, np.empty((2, 0)))
        return tables[0]
    FA_IR_POSITIONS.check(length)
    scale = math.log(length + 1) ** _LEVEL_DECAY
    guess = _recent.get((share, alpha), alpha) / scale
    level = fill_minimums(alpha, share, guess, tables, np.empty((2, length + 2)))
    _recent.keep((share, alpha), level * scale)
    return tables[0].astype(np.int32)
