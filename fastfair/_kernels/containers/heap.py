"""A binary min-heap keyed by pairs."""

from ..arrays import Int32s, Pairs
from ..runtime.jit import inline
from .pairs import before


@inline
def push(keys: Pairs, entries: Int32s, size: int, key: complex, entry: int) -> None:
    """Add to a heap of `size` entries. O(log size)."""
    hole = size
    while hole > 0:
        parent = (hole - 1) >> 1
        if not before(key, keys[parent]):
            break
        keys[hole] = keys[parent]
        entries[hole] = entries[parent]
        hole = parent
    keys[hole] = key
    entries[hole] = entry


@inline
def replace_least(keys: Pairs, entries: Int32s, size: int, key: complex, entry: int) -> int:
    """Put an entry in place of the least of `size`, and return that one. O(log size)."""
    least = entries[0]
    hole = 0
    while 2 * hole + 1 < size:
        child = 2 * hole + 1
        if child + 1 < size and before(keys[child + 1], keys[child]):
            child += 1
        if not before(keys[child], key):
            break
        keys[hole] = keys[child]
        entries[hole] = entries[child]
        hole = child
    keys[hole] = key
    entries[hole] = entry
    return least


@inline
def pop(keys: Pairs, entries: Int32s, size: int) -> int:
    """Remove and return the least of `size` entries. O(log size)."""
    return replace_least(keys, entries, size - 1, keys[size - 1], entries[size - 1])
