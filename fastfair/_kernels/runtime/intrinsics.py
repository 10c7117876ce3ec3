"""The few operations that Numba does not offer, in plain Python. `native` has their LLVM twins.

NumPy's scalars are not Numba's: int32 does not widen, bool + bool is an or, and overflow warns.
Where that would matter, kernels convert with `integer` and `real`.
"""

import math
from typing import Any

import numpy as np

from ..arrays import Array
from .patience import check_patience

HASH_FACTOR = 0x9E3779B97F4A7C15
_WORD = 2**64 - 1


def integer(number: Any) -> int:
    """As int64."""
    return int(number)


def real(number: Any) -> float:
    """As float64."""
    return float(number)


def view(value: Any) -> Any:
    """An array from Python, or a named tuple that holds some, in the form that kernels index.

    Compiled, that is a `views.View`: contiguous, and with no negative indices.
    """
    return value


def by_reference(fields: Any) -> Any:
    """A named tuple in a form that is cheap to pass on: compiled, a `records.Record`.

    It lasts until the caller returns. The caller may only pass it to a kernel that is not inlined,
    or else a read could be moved ahead of the write that fills it.
    """
    return fields


def flat(array: Array) -> Array:
    return array.reshape(-1)


def take(arena: Array, shape: Any, dtype: Any) -> Array:
    """Carve an array from an arena of words, whose first word counts those taken.

    The array may lie past the end: check `overdrawn(arena)` before touching it.
    """
    size = math.prod(map(int, shape)) if isinstance(shape, tuple) else int(shape)
    start = int(arena[0]) + 1
    arena[0] = start + size * np.dtype(dtype).itemsize // 8
    if arena[0] >= len(arena):
        return np.broadcast_to(np.zeros((), dtype), shape)
    return np.ndarray(shape, dtype, arena[start:])


def count_bits(word: Any) -> int:
    return int(word).bit_count()


def lowest_bit(word: Any) -> int:
    """Where a word that is not zero has its lowest set bit."""
    return (int(word) & -int(word)).bit_length() - 1


def bit_length(number: Any) -> int:
    """Of a number that is not negative."""
    return int(number).bit_length()


def product_difference(a: int, b: int, c: int, d: int) -> int:
    """a · b - c · d, which must fit in 64 bits though the products need not."""
    return int(a) * int(b) - int(c) * int(d)


def mix(code: int, word: Any) -> int:
    """Stir a word into a hash code."""
    product = ((code ^ int(word)) * HASH_FACTOR) & _WORD
    folded = product ^ (product >> 32)
    return folded & (_WORD >> 1)  # without the sign bit


def read_shared(array: Array, index: int) -> int:
    """Read a cell that another thread writes: a plain read could be hoisted out of its loop.

    Long loops poll this, so it is also where an interpreted call gives up.
    """
    check_patience()
    return int(array[index])
