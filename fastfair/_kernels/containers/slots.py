"""Free slots, as a bit each. Full words point onward, so that finding one is O(1) amortised."""

import numpy as np

from ..arrays import Int64s
from ..runtime.intrinsics import integer, lowest_bit
from ..runtime.jit import inline

_BITS, _ONWARD = range(2)  # the rows of `slots`, which has a column for each word


@inline
def free_all(slots: Int64s, last: int) -> None:
    """Free the slots up to `last`, which must never be taken: it stands for none."""
    for word in range(last // 64 + 1):
        slots[_BITS, word] = -1
        slots[_ONWARD, word] = word


@inline
def _find(slots: Int64s, slot: int) -> tuple[int, np.uint64]:
    """The first word with a free slot from this one on, and the bits of those slots."""
    word = slot >> 6
    from_slot_on = -1 << integer(slot & 63)
    bits = np.uint64(slots[_BITS, word] & from_slot_on)
    if bits == 0:
        word += 1
        while slots[_ONWARD, word] != word:
            slots[_ONWARD, word] = slots[_ONWARD, slots[_ONWARD, word]]
            word = slots[_ONWARD, word]
        bits = np.uint64(slots[_BITS, word])
    return word, bits


@inline
def take_first_free(slots: Int64s, slot: int, limit: int) -> int:
    """The first free slot from this one on, which is taken if it is below the limit."""
    word, bits = _find(slots, slot)
    found = 64 * word + lowest_bit(bits)
    if found < limit:
        # The bit comes from `bits`, so that the next call need not wait for `found`.
        lowest = bits & ~(bits - np.uint64(1))
        slots[_BITS, word] ^= np.int64(lowest)
        if slots[_BITS, word] == 0:
            slots[_ONWARD, word] = word + 1
    return found
