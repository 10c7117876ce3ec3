"""A stable sort by falling score, with no branch that depends on the data."""

import numpy as np

from ..boundary import Array
from ..runtime.intrinsics import LANES, count_bits, lanes_above, lanes_at_least
from ..runtime.jit import inline, kernel

_RUN = 4 * LANES  # up to here, counting is cheaper than merging


@inline
def _sort_runs(score: Array, index: Array, size: int, out_score: Array, out_index: Array) -> None:
    """Put each entry at its rank within its run, counting better entries 64 at a time."""
    score[size : size + LANES] = -np.inf
    for entry in range(size):
        run = entry & -_RUN
        block = entry & -LANES
        value = score[entry]
        earlier = (np.uint64(1) << np.uint64(entry - block)) - np.uint64(1)
        ties = lanes_at_least(score, block, value) & earlier
        rank = run + count_bits(lanes_above(score, block, value) | ties)
        for other in range(run, block, LANES):
            rank += count_bits(lanes_at_least(score, other, value))
        for other in range(block + LANES, min(run + _RUN, size), LANES):
            rank += count_bits(lanes_above(score, other, value))
        out_score[rank], out_index[rank] = value, index[entry]


@inline
def _merge_runs(
    score: Array, index: Array, size: int, run: int, out_score: Array, out_index: Array
) -> None:
    for start in range(0, size, 2 * run):
        middle, end = min(start + run, size), min(start + 2 * run, size)
        left, right = start, middle
        for out in range(start, end):
            from_right = (left == middle) | ((right < end) & (score[right] > score[left]))
            source = right if from_right else left
            out_score[out], out_index[out] = score[source], index[source]
            right += from_right
            left += 1 - int(from_right)


@kernel
def sort_falling(score: Array, index: Array, size: int) -> None:
    """Sort the first `size` entries of row 1 into row 0, which need LANES to spare.

    O(size log size), and O(size) when they are in order, or the reverse, already.
    """
    rising, in_order, side = size > 1 and score[1, 1] > score[1, 0], 1, 1
    while in_order < size and (score[1, in_order] > score[1, in_order - 1]) == rising:
        in_order += 1
    if in_order < size:
        _sort_runs(score[1], index[1], size, score[0], index[0])
        rising, side, run = False, 0, _RUN
        while run < size:
            _merge_runs(score[side], index[side], size, run, score[1 - side], index[1 - side])
            side, run = 1 - side, 2 * run
    if side == 1:
        for entry in range(size):
            source = size - 1 - entry if rising else entry
            score[0, entry], index[0, entry] = score[1, source], index[1, source]
