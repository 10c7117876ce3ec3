"""FA*IR's minimum counts."""

import math
from functools import lru_cache

import numpy as np

from .._kernels.boundary import Array
from .._kernels.fa_ir import fill_minimums
from .._limits import FA_IR_POSITIONS
from .memo import Memo

_LEAST_ALPHA = 1e-250  # so that no level underflows
# By share and alpha, the last adjusted level times a power of the log of its length. That hardly
# changes with the length, so a batch of many lengths finds each one's table in a few tries.
_recent = Memo[float](256)


@lru_cache(maxsize=1024)
def minimum_counts(length: int, share: float, alpha: float, adjust: bool) -> Array:
    """The minimum at each prefix. Adjusted, the strictest table that fails at most alpha."""
    if share in (0, 1) or length == 0:
        return np.arange(1, length + 1) * int(share)
    alpha = max(alpha, _LEAST_ALPHA)
    tables = np.zeros((1 + adjust, length), np.int64)
    if not adjust:
        fill_minimums(alpha, share, 0.0, tables, np.empty((2, 0)))
        return tables[0]
    FA_IR_POSITIONS.check(length)
    scale = math.log(length + 1) ** 1.3
    guess = _recent.get((share, alpha), alpha) / scale
    level = fill_minimums(alpha, share, guess, tables, np.empty((2, length + 2)))
    _recent.keep((share, alpha), level * scale)
    return tables[0].astype(np.int32)
