"""Free slots, as a bit each. Full words point onward, so that finding one is O(1) amortised."""

import numpy as np

from ..boundary import Array
from ..runtime.intrinsics import integer, lowest_bit
from ..runtime.jit import inline

_BITS, _ONWARD = range(2)


@inline
def free_all(slots: Array, last: int) -> None:
    """Free the slots up to `last`, which must never be taken: it stands for none."""
    for word in range(last // 64 + 1):
        slots[_BITS, word], slots[_ONWARD, word] = -1, word


@inline
def first_free(slots: Array, slot: int) -> int:
    """The first free slot from this one on."""
    word = slot >> 6
    bits = slots[_BITS, word] & (-1 << integer(slot & 63))
    if bits == 0:
        word += 1
        while slots[_ONWARD, word] != word:
            slots[_ONWARD, word] = slots[_ONWARD, slots[_ONWARD, word]]
            word = slots[_ONWARD, word]
        bits = slots[_BITS, word]
    return 64 * word + lowest_bit(bits)


@inline
def occupy(slots: Array, slot: int) -> None:
    word = slot >> 6
    slots[_BITS, word] &= ~(np.int64(1) << (slot & 63))
    if slots[_BITS, word] == 0:
        slots[_ONWARD, word] = word + 1
