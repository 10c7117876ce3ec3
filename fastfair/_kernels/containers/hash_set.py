"""An open-addressing set of multi-word keys. It compares whole keys, never hashes alone."""

import numpy as np

from ..boundary import Array
from ..runtime.jit import inline, integer

_MIX = np.uint64(0x9E3779B97F4A7C15)


@inline
def slots_for(keys: int) -> int:
    """A power of two that leaves the table at most half full."""
    slots = 4
    while slots < 2 * keys:
        slots *= 2
    return slots


@inline
def intern(table: Array, keys: Array, row: int) -> int:
    """The row whose key equals keys[row]: an earlier one, or `row`, which is then remembered.

    Empty slots hold -1.
    """
    code = np.uint64(0)
    for word in range(keys.shape[1]):
        code = (code ^ keys[row, word]) * _MIX
        code ^= code >> np.uint64(32)
    slot = integer((code * _MIX) >> np.uint64(33)) & (len(table) - 1)
    while table[slot] >= 0:
        other, same = table[slot], True
        for word in range(keys.shape[1]):
            same &= keys[other, word] == keys[row, word]
        if same:
            return other
        slot = (slot + 1) & (len(table) - 1)
    table[slot] = row
    return row
