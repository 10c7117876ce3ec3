"""An open-addressing set of multi-word keys. It compares whole keys, never hashes alone."""

from ..arrays import Int32s, Int64s
from ..runtime.intrinsics import mix
from ..runtime.jit import inline


@inline
def slots_for(keys: int) -> int:
    """A power of two that leaves the table at most half full."""
    slots = 4
    while slots < 2 * keys:
        slots *= 2
    return slots


@inline
def find_slot(table: Int32s, keys: Int64s, row: int) -> int:
    """The slot of a row whose key equals keys[row], or else an empty slot, which holds -1."""
    code = 0
    for word in range(keys.shape[1]):
        code = mix(code, keys[row, word])
    slot = mix(code, 0) & (len(table) - 1)
    while table[slot] >= 0:
        other = table[slot]
        same = True
        for word in range(keys.shape[1]):
            same &= keys[other, word] == keys[row, word]
        if same:
            break
        slot = (slot + 1) & (len(table) - 1)
    return slot


@inline
def intern(table: Int32s, keys: Int64s, row: int) -> int:
    """The row whose key equals keys[row]: an earlier one, or `row`, which is then remembered."""
    slot = find_slot(table, keys, row)
    if table[slot] < 0:
        table[slot] = row
    return table[slot]
