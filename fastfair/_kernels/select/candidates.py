"""Checking a query's ids and scores, and counting its types and groups."""

import numpy as np

from ..boundary import (
    FLOOR,
    FLOORED,
    GROUP_SIZE,
    LOW,
    MET_GROUPS,
    MET_TYPES,
    TYPE_SIZE,
    Array,
    Bounds,
    Query,
    Scratch,
    Types,
)
from ..runtime.intrinsics import LANES, count_bits
from ..runtime.jit import inline, kernel, vectorised
from .stream import block_at_least, type_at


@vectorised
def count_padding(items: Array, rows: int, seen: Array) -> int:
    """How many ids are -1; or -1 if one is out of range or repeats. O(m)."""
    least, most = 0, -1
    for item in items:
        least, most = min(least, item), max(most, item)
    if least < -1 or most >= rows:
        return -1
    padding, repeats = 0, np.uint64(0)
    for item in items:
        if item < 0:
            padding += 1
        else:
            word, bit = np.uint64(item) >> np.uint64(6), np.uint64(1) << np.uint64(item & 63)
            repeats |= seen[word] & bit
            seen[word] |= bit
    for item in items:
        seen[np.uint64(item + (item < 0)) >> np.uint64(6)] = 0
    return -1 if repeats else padding


@kernel
def count_candidates(scores: Array, positive: bool) -> int:
    """How many scores are finite; or -1 for a NaN, +inf, or a finite score that must be above 0."""
    lowest = np.finfo(scores.dtype).min
    count, faults = 0, np.uint64(0)
    for start in range(0, len(scores), LANES):
        count += count_bits(block_at_least(scores, start, lowest))
        faults |= block_at_least(scores, start, scores.dtype.type(np.inf))
    if positive:
        for score in scores:
            faults |= np.uint64(lowest <= score <= 0)
    return -1 if faults else count


@inline
def _meet(kind: int, size: Array, met: Array, count: int) -> int:
    if size[kind] == 0:
        met[count] = kind
        count += 1
    size[kind] += 1
    return count


@kernel
def take_census(
    query: Query, types: Types, bounds: Bounds, scratch: Scratch
) -> tuple[int, int, int]:
    """Count the query's types and groups, pins included. O(m + types met · Δ).

    Returns the lengths of the lists MET_TYPES, MET_GROUPS and FLOORED.
    """
    type_size, group_size = scratch.by_type[TYPE_SIZE], scratch.by_group[GROUP_SIZE]
    lists = scratch.lists
    met_types, met_groups, floored = 0, 0, len(bounds.floored)
    for item in query.pinned:
        met_types = _meet(types.of_item[item], type_size, lists[MET_TYPES], met_types)
    for index in range(len(query.scores)):
        if query.scores[index] > -np.inf:
            met_types = _meet(type_at(query, index), type_size, lists[MET_TYPES], met_types)
    for entry in range(floored):
        lists[FLOORED, entry] = bounds.floored[entry]
    for kind in lists[MET_TYPES, :met_types]:
        for member in range(types.start[kind], types.start[kind + 1]):
            group = types.groups[member]
            if group_size[group] == 0:
                lists[MET_GROUPS, met_groups] = group
                met_groups += 1
                row = bounds.row[group]
                if bounds.share[row, LOW] > 0 and bounds.tables[row, FLOOR, -1] == 0:
                    lists[FLOORED, floored] = group
                    floored += 1
            group_size[group] += type_size[kind]
    return met_types, met_groups, floored


@inline
def clear(values: Array, indices: Array) -> None:
    for index in indices:
        values[index] = 0
