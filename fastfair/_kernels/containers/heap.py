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
        keys[hole], entries[hole] = keys[parent], entries[parent]
        hole = parent
    keys[hole], entries[hole] = key, entry


@inline
def pop(keys: Pairs, entries: Int32s, size: int) -> int:
    """Remove and return the least of `size` entries. O(log size)."""
    least = entries[0]
    last = size - 1
    key = keys[last]
    hole = 0
    while 2 * hole + 1 < last:
        child = 2 * hole + 1
        if child + 1 < last and before(keys[child + 1], keys[child]):
            child += 1
        if not before(keys[child], key):
            break
        keys[hole], entries[hole] = keys[child], entries[child]
        hole = child
    keys[hole], entries[hole] = key, entries[last]
    return least
