"""Counting a query's candidates by type and by group."""

from typing import NamedTuple

import numpy as np

from ..boundary import FLOOR, LOW, Array, Bounds, Memory, Types
from ..problem.query import Query, score_at, type_at, width_of
from ..runtime.budget import clear
from ..runtime.intrinsics import take
from ..runtime.jit import inline, kernel


class Census(NamedTuple):
    type_size: Array  # zeroed
    group_size: Array  # zeroed
    types: Array  # those met
    groups: Array  # those met
    floored: Array  # the groups that have a floor in this query


@inline
def new_census(types: Types, bounds: Bounds, memory: Memory) -> Census:
    q, p = len(types.start), len(bounds.row)
    return Census(
        take(memory.zeroed, q, np.int32),
        take(memory.zeroed, p, np.int32),
        take(memory.arena, q, np.int32),
        take(memory.arena, p, np.int32),
        take(memory.arena, p, np.int32),
    )


@inline
def no_census(room: Census, bounds: Bounds) -> Census:
    """What stands in for a census where no bound depends on the query."""
    return Census(room.type_size, room.group_size, room.types[:0], room.groups[:0], bounds.floored)


@inline
def _meet(kind: int, census: Census, met: int) -> int:
    if census.type_size[kind] == 0:
        census.types[met] = kind
        met += 1
    census.type_size[kind] += 1
    return met


@kernel
def take_census(query: Query, pinned: Array, types: Types, bounds: Bounds, room: Census) -> Census:
    """Count the query's types and groups, with all its pins. O(m + types met · Δ)."""
    met_types, met_groups, floored = 0, 0, len(bounds.floored)
    for item in pinned:
        if item >= 0:
            met_types = _meet(types.of_item[item], room, met_types)
    for index in range(width_of(query.scores)):
        if score_at(query.scores, index) > -np.inf:
            met_types = _meet(type_at(query, index), room, met_types)
    for entry in range(floored):
        room.floored[entry] = bounds.floored[entry]
    length = bounds.tables.shape[2] - 1
    for kind in room.types[:met_types]:
        for group in types.groups[types.start[kind] : types.start[kind + 1]]:
            if room.group_size[group] == 0:
                room.groups[met_groups], row = group, bounds.row[group]
                met_groups += 1
                has_target = len(bounds.target) > 0 and bounds.target[group] >= 0
                is_listed = has_target or bounds.tables[row, FLOOR, length] > 0
                if bounds.share[row, LOW] > 0 and not is_listed:
                    room.floored[floored] = group
                    floored += 1
            room.group_size[group] += room.type_size[kind]
    met = room.types[:met_types], room.groups[:met_groups], room.floored[:floored]
    return Census(room.type_size, room.group_size, *met)


@inline
def forget_census(census: Census) -> None:
    clear(census.type_size, census.types)
    clear(census.group_size, census.groups)
