"""Operations on blocks of 64 cells, in plain Python. `native_lanes` has their vector twins."""

from typing import Any

import numpy as np

from ..arrays import Array

LANES = 64


def _block(array: Array, start: int) -> Array:
    if not 0 <= start <= len(array) - LANES:
        raise IndexError("a block of lanes lies outside its array")
    return array[start : start + LANES]


def _as_bits(lanes: Array) -> np.uint64:
    return np.packbits(lanes, bitorder="little").view("<u8")[0]


def lanes_at_least(array: Array, start: int, value: Any) -> np.uint64:
    """Bit i says whether array[start + i] is at least the value. A NaN sets its bit."""
    return _as_bits(~(_block(array, start) < value))


def lanes_above(array: Array, start: int, value: Any) -> np.uint64:
    """Bit i says whether array[start + i] is above the value. A NaN sets its bit."""
    return _as_bits(~(_block(array, start) <= value))


def lanes_within(array: Array, start: int, limit: Any) -> bool:
    """Whether every cell of the block is nearer to 0 than the limit. A NaN is not."""
    return bool((np.abs(_block(array, start)) < limit).all())


def raise_lanes(peaks: Array, array: Array, start: int) -> None:
    """Raise each of the first 64 peaks to its cell of the block. Neither holds a NaN."""
    np.maximum(_block(peaks, 0), _block(array, start), out=_block(peaks, 0))


def list_lanes(out: Array, size: int, bits: Any, start: int) -> None:
    """Write start + i for each set bit i, from out[size] on. The rest of that block is spoilt."""
    lanes = np.flatnonzero(np.unpackbits(np.array([bits], "<u8").view("u1"), bitorder="little"))
    _block(out, size)[: len(lanes)] = start + lanes


def sort_lanes(array: Array, start: int) -> None:
    """Sort a block, which holds no NaN, into rising order."""
    _block(array, start).sort()


def merge_lanes(array: Array, low: int, high: int) -> None:
    """Of two sorted blocks, leave the lesser half sorted at `low`, and the greater at `high`."""
    both = np.sort(np.concatenate([_block(array, low), _block(array, high)]))
    _block(array, low)[:] = both[:LANES]
    _block(array, high)[:] = both[LANES:]


def prefetch(array: Array, start: int) -> None:
    """Ask for the block at `start` to be cached. It need not exist: nothing is read."""


def ordinal(score: Any) -> int:
    """A whole number that sorts as the float does, among floats of its dtype."""
    magnitude = int(abs(score).view(f"i{score.itemsize}"))
    return -magnitude if score < 0 else magnitude
