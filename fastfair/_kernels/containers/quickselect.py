"""Hoare's selection."""

from ..arrays import Floats
from ..runtime.jit import inline


@inline
def nth_largest(values: Floats, n: int) -> float:
    """The value at index n in falling order. The n before it are moved to the front. O(size)."""
    low, high = 0, len(values) - 1
    while low < high:
        pivot = values[(low + high) >> 1]
        left = low
        right = high
        while left <= right:
            while values[left] > pivot:
                left += 1
            while values[right] < pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left += 1
                right -= 1
        if n > right:
            low = left
        if n < left:
            high = right
    return values[n]
