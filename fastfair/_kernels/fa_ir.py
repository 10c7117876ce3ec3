"""The chance that a ranking drawn by coin flips falls short of a table of minimums."""

import numpy as np

from .boundary import Array
from .runtime.jit import entry


@entry(steps=lambda minimum, *_: 4 * len(minimum) ** 1.5 + 20 * len(minimum))
def shortfall_chance(minimum: Array, share: float, chance: Array) -> float:
    """Convolve the flips one at a time, setting aside the mass that falls short. O(n^1.5).

    `chance` is (2, n + 2) zeros; cell c + 1 holds the chance of c successes.
    """
    chance[0, 1] = 1.0
    failed, low = 0.0, 0
    for flip in range(len(minimum)):
        flips, old, new = flip + 1, chance[flip & 1], chance[1 - (flip & 1)]
        # Counts twelve deviations above the mean hold less mass than rounding loses.
        high = min(flips, int(flips * share + 12 * np.sqrt(flips * share * (1 - share))) + 40)
        for count in range(low, high + 1):
            new[count + 1] = old[count + 1] * (1 - share) + old[count] * share
        while low < min(minimum[flip], high + 1):
            failed += new[low + 1]
            new[low + 1] = old[low + 1] = 0.0
            low += 1
    return failed
