"""Counting a query's candidates by type and by group."""

from typing import NamedTuple

import numpy as np

from ..arrays import Int32s, Int64s, Reals
from ..boundary import FLOOR, LOW, Bounds, Memory, Types
from ..problem.query import Query, groups_of, type_at, width_of
from ..runtime.budget import clear, overdrawn
from ..runtime.intrinsics import count_bits, lowest_bit, take
from ..runtime.jit import inline, kernel, vectorised
from ..runtime.lanes import LANES
from .stream import block_at_least

# The cells of `memo`: how many queries held the whole catalogue, and how many types that has.
_DENSE_QUERIES, _WHOLE_TYPES = range(2)


class GroupCounts(NamedTuple):
    type_size: Int32s  # zeroed
    group_size: Int32s  # zeroed
    types: Int32s  # those met
    groups: Int32s  # those met
    floored: Int32s  # the groups that have a floor in this query
    whole: Int32s  # by type: its size in the catalogue
    memo: Int64s


@inline
def new_group_counts(types: Types, bounds: Bounds, memory: Memory) -> GroupCounts:
    q = len(types.start)
    p = len(bounds.row)
    memo = take(memory.arena, 2, np.int64)
    if not overdrawn(memory.arena):
        memo[:] = 0
    return GroupCounts(
        type_size=take(memory.zeroed, q, np.int32),
        group_size=take(memory.zeroed, p, np.int32),
        types=take(memory.arena, q, np.int32),
        groups=take(memory.arena, p, np.int32),
        floored=take(memory.arena, p, np.int32),
        whole=take(memory.arena, q, np.int32),
        memo=memo,
    )


@inline
def no_counts(room: GroupCounts, bounds: Bounds) -> GroupCounts:
    """What stands in for the counts where no bound depends on the query."""
    return GroupCounts(
        type_size=room.type_size,
        group_size=room.group_size[:0],
        types=room.types[:0],
        groups=room.groups[:0],
        floored=bounds.floored,
        whole=room.whole,
        memo=room.memo,
    )


@inline
def _meet(type_: int, counts: GroupCounts, met: int) -> int:
    """Count one item of a type. Returns how many types have been met."""
    if counts.type_size[type_] == 0:
        counts.types[met] = type_
        met += 1
    counts.type_size[type_] += 1
    return met


@inline
def _count_catalogue(of_item: Int32s, room: GroupCounts) -> int:
    """Count the catalogue by type, once, and return how many types it has.

    A call's first dense query is often its only one, so that query gets 0 and nothing is counted.
    """
    room.memo[_DENSE_QUERIES] += 1
    if room.memo[_DENSE_QUERIES] == 2:
        room.whole[:] = 0
        for type_ in of_item:
            room.memo[_WHOLE_TYPES] += int(room.whole[type_] == 0)
            room.whole[type_] += 1
    return room.memo[_WHOLE_TYPES]


@vectorised
def _count_types(query: Query, scores: Reals, whole_types: int, room: GroupCounts, met: int) -> int:
    """Count the candidates by type, and return how many types have been met.

    Once a dense query has shown every type, it is quicker to count what it excludes.
    """
    for index in range(len(scores)):
        if scores[index] > -np.inf:
            met = _meet(type_at(query, index), room, met)
            if met == whole_types:
                break

    if whole_types > 0 and met == whole_types:
        for type_ in room.types[:met]:
            room.type_size[type_] = room.whole[type_]
        for start in range(0, len(scores), LANES):
            kept = block_at_least(scores, start, np.finfo(scores.dtype).min)
            excluded = min(len(scores) - start, LANES) - count_bits(kept)
            for _ in range(excluded):
                room.type_size[query.types[start + lowest_bit(~kept)]] -= 1
                kept |= kept + np.uint64(1)  # sets the lowest clear bit
    return met


@kernel
def count_groups(
    query: Query, pinned: Int64s, types: Types, bounds: Bounds, room: GroupCounts
) -> GroupCounts:
    """Count the query's types and groups, with all its pins. O(m + types met · Δ)."""
    met_types = 0
    met_groups = 0
    floored = len(bounds.floored)
    for item in pinned:
        if item >= 0:
            met_types = _meet(types.of_item[item], room, met_types)
    width = width_of(query.scores)
    is_dense = len(pinned) == 0 and len(query.items) == 0 and width == len(types.of_item)
    whole_types = _count_catalogue(types.of_item, room) if is_dense else 0
    if len(query.scores.single):
        met_types = _count_types(query, query.scores.single, whole_types, room, met_types)
    else:
        met_types = _count_types(query, query.scores.double, whole_types, room, met_types)

    # A floor that is a share of the candidates applies only to the groups that the query has.
    for entry in range(floored):
        room.floored[entry] = bounds.floored[entry]
    length = bounds.tables.shape[2] - 1
    for type_ in room.types[:met_types]:
        for group in groups_of(types, type_):
            if room.group_size[group] == 0:
                room.groups[met_groups] = group
                met_groups += 1
                row = bounds.row[group]
                has_target = len(bounds.target) > 0 and bounds.target[group] >= 0
                is_listed = has_target or bounds.tables[row, FLOOR, length] > 0
                if bounds.share[row, LOW] > 0 and not is_listed:
                    room.floored[floored] = group
                    floored += 1
            room.group_size[group] += room.type_size[type_]

    return GroupCounts(
        type_size=room.type_size,
        group_size=room.group_size,
        types=room.types[:met_types],
        groups=room.groups[:met_groups],
        floored=room.floored[:floored],
        whole=room.whole,
        memo=room.memo,
    )


@inline
def forget_counts(counts: GroupCounts) -> None:
    clear(counts.type_size, counts.types)
    clear(counts.group_size, counts.groups)
