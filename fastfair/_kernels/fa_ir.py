"""FA*IR's tables of minimums, and the chance that a ranking drawn by coin flips falls short.

The table at a level holds each prefix's binomial quantile at that level, for 0 < share < 1.
"""

import math

import numpy as np

from .arrays import Floats, Int64s
from .runtime.jit import entry, kernel, vectorised
from .tolerances import CHANCE_ROUNDING, NEGLIGIBLE_CHANCE

_AIMED_TRIES = 8  # after these, the search for the level bisects


@kernel
def fill_quantiles(level: float, share: float, minimum: Int64s) -> tuple[float, float]:
    """Write the table at a level, and return the levels between which it stays the same. O(n).

    `exactly` is the chance of `count` successes in the flips so far, and `fewer` that of fewer.
    """
    count = 0
    exactly = 1.0
    fewer = 0.0
    below = 0.0
    above = 1.0
    for flip in range(len(minimum)):
        part = exactly * ((1 - share) / (flip + 1 - count))
        exactly = part * (flip + 1)
        fewer -= part * count
        if fewer + exactly < level:
            fewer += exactly
            exactly *= (flip + 1 - count) * share / ((count + 1) * (1 - share))
            count += 1
        minimum[flip] = count
        below = max(below, fewer)
        above = min(above, fewer + exactly)
    return below, above


@vectorised
def shortfall_chance(minimum: Int64s, share: float, alpha: float, chance: Floats) -> float:
    """Convolve the flips one at a time, setting aside the mass that falls short. O(n^1.5).

    `chance` is scratch of shape (2, n + 2); cell c + 1 holds the chance of c successes.
    """
    n = len(minimum)
    rarity = -math.log(alpha) - math.log(NEGLIGIBLE_CHANCE)
    ahead = 0.0
    for flip in range(n):
        ahead = max(ahead, minimum[flip] - (flip + 1) * share)

    chance[:] = 0.0
    chance[0, 1] = 1.0
    failed = 0.0
    low = 0
    for flip in range(n):
        # By Bernstein's inequality, a higher count is either not reached or not come back from.
        variance = min(flip + 1, n - flip) * share * (1 - share)
        reach = (flip + 1) * share + ahead + math.sqrt(2 * rarity * variance) + rarity / 1.5
        high = min(flip + 1, int(reach) + 1)

        side = flip & 1  # the two rows take turns as the old and the new
        for step in range(high + 1 - low):
            cell = np.uint64(low + step)  # unsigned, so that the loop becomes vector code
            later = cell + np.uint64(1)
            chance[1 - side, later] = chance[side, later] * (1 - share) + chance[side, cell] * share

        while low < min(minimum[flip], high + 1):
            failed += chance[1 - side, low + 1]
            chance[0, low + 1] = 0.0
            chance[1, low + 1] = 0.0
            low += 1
    return failed


def _steps(_: float, __: float, guess: float, tables: Int64s, ___: Floats) -> float:
    n = tables.shape[1]
    return 60 * n**1.5 + 100 * n if guess else 5 * n


@entry(_steps)
def fill_minimums(
    alpha: float, share: float, guess: float, tables: Int64s, chance: Floats
) -> float:
    """Write to `tables[0]` the strictest table that fails at most alpha, and return its level.

    The search starts at the level `guess`, and its answer does not depend on that. With a guess of
    0 the table is the unadjusted one. `tables[1]` and `chance` are scratch.
    """
    if guess == 0:
        fill_quantiles(alpha * (1 - CHANCE_ROUNDING / 10), share, tables[0])
        return alpha

    # By the union bound alpha / n passes, and no level clearly above alpha can.
    low = alpha / tables.shape[1] * (1 - CHANCE_ROUNDING)
    high = min(alpha * (1 + 2 * CHANCE_ROUNDING), 1.0)
    best = low
    tries = 0
    while low <= high:
        level = min(max(guess, low), high)
        below, above = fill_quantiles(level, share, tables[1])
        failed = shortfall_chance(tables[1], share, alpha, chance)
        if failed <= alpha * (1 + CHANCE_ROUNDING):
            best = level
            low = above * (1 + CHANCE_ROUNDING)
            for flip in range(tables.shape[1]):
                tables[0, flip] = tables[1, flip]
        else:
            high = below * (1 - CHANCE_ROUNDING)

        tries += 1
        if tries < _AIMED_TRIES and failed > 0:
            # The chance of failing grows a little slower than the level.
            guess = level * (alpha / failed) ** 1.2
        else:
            guess = math.sqrt(low) * math.sqrt(high)
    return best
