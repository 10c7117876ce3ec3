"""The active groups, and the shortlist under them (mathematics.md §2, §5).

Candidates that differ only in groups left out share a type, which keeps the types few. Reading
best first, a candidate is listed unless some optimum does without it:

- its type has as many better ones as the list, or its caps, can hold;
- its *core* type, which lacks its groups that only have caps, has enough better ones to fill the
  list;
- its core has enough better ones for its floors, and items without caps could fill the list.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Int32s, Int64s
from ..boundary import (
    CAP,
    FLOOR,
    ORIGIN,
    SCALE,
    WINDOW,
    Batch,
    Bounds,
    Members,
    Memory,
    Task,
    Types,
)
from ..containers.hash_set import intern, slots_for
from ..instance import Instance
from ..problem.bounds import QueryBounds, bound_at, is_prefix
from ..problem.query import Query, groups_of, type_at, width_of
from ..problem.shortlist import Shortlist
from ..runtime.budget import clear, overdrawn
from ..runtime.intrinsics import integer, lowest_bit, take
from ..runtime.jit import inline, kernel, vectorised
from ..select.stream import CLOSED, OPEN, learn_depth, next_pool
from ..short_cuts.graph import MOST_TYPES


class ActiveSet(NamedTuple):
    """The active groups, and what that makes of the catalogue's types."""

    constraint: Int32s  # by group: 1 + its place in `groups`; zeroed
    groups: Int32s
    projected: Int32s  # by catalogue type: 1 + its row in a `Projection`; zeroed
    met: Int32s  # the catalogue types that have one
    type_of: Int32s  # by entry of a pool: its catalogue type
    floors_overlap: bool  # whether an item may be in two groups with floors


class Projection(NamedTuple):
    """The types met, each as a bitmask of constraints, 32 to a word."""

    mask: Int64s  # (types, words)
    table: Int32s
    facts: Int64s  # (types, 5): the columns below
    limits: Int64s  # (constraints, 3): the first three of those, for one group
    sizes: Int64s  # cells _TYPES and _MET


_QUOTA = 0  # how many of the type's items a ranking can hold
_NEED = 1  # how many its floors can ask for
_CAPPED = 2  # 1 if any of its groups has a cap
_CORE = 3  # the row of its core type
_LISTED = 4  # how many are on the shortlist so far
_TYPES = 0  # how many rows of a `Projection` are in use
_MET = 1  # how many catalogue types have been given one


@inline
def _floors_overlap(types: Types, bounds: Bounds, cells: int) -> bool:
    """Whether an item may be in two groups with floors.

    The answer is also True where finding out would cost more than it saves on this many scores.
    """
    if bounds.by_share or len(types.start) > cells:
        return True
    if len(bounds.floored) <= 1:
        return False
    most = 0
    length = bounds.tables.shape[2] - 1
    for type_ in range(len(types.start) - 1):
        floors = 0
        for group in groups_of(types, type_):
            floors += int(bounds.tables[bounds.row[group], FLOOR, length] > 0)
        most = max(most, floors)
    return most > 1


@inline
def new_active_set(
    batch: Batch, types: Types, bounds: Bounds, task: Task, memory: Memory
) -> ActiveSet:
    p = len(bounds.row)
    q = len(types.start)
    return ActiveSet(
        constraint=take(memory.zeroed, p, np.int32),
        groups=take(memory.arena, p, np.int32),
        projected=take(memory.zeroed, q, np.int32),
        met=take(memory.arena, q, np.int32),
        type_of=take(memory.arena, batch.width, np.int32),
        floors_overlap=_floors_overlap(types, bounds, batch.width * len(task.queries)),
    )


@inline
def activate(group: int, active: ActiveSet, p: int) -> int:
    """Add a group to the p active ones, unless it is among them. Returns the new p."""
    if active.constraint[group]:
        return p
    active.groups[p] = group
    active.constraint[group] = p + 1
    return p + 1


@inline
def new_projection(query: Query, types: Types, p: int, arena: Arena) -> Projection:
    # Each type met may add its mask and its core, and two more rows hold those being looked up.
    most_met = min(len(types.start), width_of(query.scores))
    most_masks = 1 << min(p, 32)
    most = min(2 * most_met, most_masks) + 2
    return Projection(
        mask=take(arena, (most, p // 32 + 1), np.int64),
        table=take(arena, slots_for(most), np.int32),
        facts=take(arena, (most, 5), np.int64),
        limits=take(arena, (p, 3), np.int64),
        sizes=take(arena, 2, np.int64),
    )


@inline
def _note_limits(
    query: Query, bounds: QueryBounds, group: int, relax: bool, limits: Int64s
) -> None:
    """Write a group's _QUOTA and _NEED, and whether it is _CAPPED."""
    row = bounds.row[group]
    end = query.end
    window = bounds.span[row, WINDOW]
    least_cap = integer(bounds.tables[row, CAP, 0])
    floor = bound_at(bounds, FLOOR, group, end)
    room = query.free
    if not relax and bounds.span[row, ORIGIN] == 0:
        if window:
            windows = (end - 1) // window + 1
            room = least_cap * windows
        else:
            room = bound_at(bounds, CAP, group, end)
    limits[_QUOTA] = min(room, query.free)
    limits[_NEED] = floor if floor == 0 or is_prefix(bounds, row) else query.free
    limits[_CAPPED] = least_cap < end or bounds.share[row, SCALE] > 0


@kernel
def _describe(projection: Projection, free: int) -> None:
    """Take in the mask in the first unused row, note its facts, and write its core in the next."""
    row = projection.sizes[_TYPES]
    facts = projection.facts[row]
    projection.sizes[_TYPES] = row + 1
    facts[:] = 0
    facts[_QUOTA] = free
    facts[_CORE] = row

    for word, bits in enumerate(projection.mask[row]):
        core = bits
        while bits:
            limits = projection.limits[32 * word + lowest_bit(bits)]
            facts[_QUOTA] = min(facts[_QUOTA], limits[_QUOTA])
            facts[_NEED] = max(facts[_NEED], limits[_NEED])
            facts[_CAPPED] |= limits[_CAPPED]
            if limits[_NEED] == 0:  # a group without a floor is no part of the core
                core ^= bits & -bits
            bits &= bits - 1
        projection.mask[row + 1, word] = core


@kernel
def _add_type(projection: Projection, free: int) -> None:
    """Take in the mask in the first unused row, and also its core if that is new."""
    row = projection.sizes[_TYPES]
    _describe(projection, free)
    core = intern(projection.table, projection.mask, row + 1)
    projection.facts[row, _CORE] = core
    if core > row:
        _describe(projection, free)


@inline
def _project(
    type_: int, types: Types, active: ActiveSet, projection: Projection, free: int
) -> None:
    """Find the row of a catalogue type's mask of active groups, adding it if it is new."""
    new = projection.sizes[_TYPES]
    projection.mask[new] = 0
    for group in groups_of(types, type_):
        constraint = integer(active.constraint[group]) - 1
        if constraint >= 0:
            projection.mask[new, constraint >> 5] |= 1 << (constraint & 31)
    row = intern(projection.table, projection.mask, new)
    if row == new:
        _add_type(projection, free)
    active.projected[type_] = row + 1
    active.met[projection.sizes[_MET]] = type_
    projection.sizes[_MET] += 1


@inline
def _is_wanted(facts: Int64s, row: int, free: int, uncapped: int) -> bool:
    """Whether a type's next item goes on the shortlist, by the rules at the top of this file."""
    enough = min(facts[row, _NEED], free) if uncapped >= free else free
    has_room = facts[row, _LISTED] < facts[row, _QUOTA]
    core_is_short = facts[facts[row, _CORE], _LISTED] < enough
    return has_room & core_is_short


@kernel
def _mark_wanted(
    query: Query,
    types: Types,
    active: ActiveSet,
    projection: Projection,
    uncapped: int,
    state: Int32s,
) -> bool:
    """Open the catalogue types that are still wanted, and say whether there are any."""
    if projection.sizes[_MET] < len(types.start) - 1:
        for index in range(width_of(query.scores)):
            if active.projected[type_at(query, index)] == 0:
                _project(type_at(query, index), types, active, projection, query.free)
    wants_more = False
    for type_ in active.met[: projection.sizes[_MET]]:
        is_wanted = _is_wanted(projection.facts, active.projected[type_] - 1, query.free, uncapped)
        state[type_] = OPEN if is_wanted else CLOSED
        wants_more |= is_wanted
    return wants_more


@vectorised
def draw_shortlist(
    instance: Instance,
    pool: Int32s,
    drained: bool,
    active: ActiveSet,
    projection: Projection,
    shortlist: Shortlist,
) -> tuple[int, int]:
    """List candidates by their rows in `projection`, from the stream's first pool on.

    Returns how many, and the number of pools read. O(m) at worst, beside sorting those.
    """
    query, types, bounds, _, task, stream, _ = instance
    facts = projection.facts
    free = query.free
    projection.table[:] = -1
    projection.sizes[:] = 0

    unmet = 0  # groups whose floors can still ask for more items
    for constraint, group in enumerate(active.groups[: len(projection.limits)]):
        _note_limits(query, bounds, group, task.relax, projection.limits[constraint])
        unmet += int(projection.limits[constraint, _NEED] > 0)
    # If floors overlap, a type that is not yet met may be wanted even when each floor has enough.
    can_stop_early = unmet < 2 or not active.floors_overlap

    size = 0
    uncapped = 0  # listed items that have no cap
    read = 0
    pools = 1
    is_done = False
    while True:
        type_of = active.type_of[: len(pool)]
        # The types are read in a loop of their own, so that their cache misses overlap.
        for entry, index in enumerate(pool):
            type_of[entry] = type_at(query, index)
        for entry, type_ in enumerate(type_of):
            read += 1
            if active.projected[type_] == 0:
                _project(type_, types, active, projection, free)
            row = active.projected[type_] - 1
            if _is_wanted(facts, row, free, uncapped):
                shortlist.candidate[size] = pool[entry]
                shortlist.type_of[size] = row
                size += 1
                facts[row, _LISTED] += 1
                uncapped += 1 - facts[row, _CAPPED]
                is_core = facts[row, _CORE] == row
                unmet -= int(is_core and facts[row, _LISTED] == facts[row, _NEED])
                is_done = can_stop_early and unmet == 0 and uncapped >= free
                if is_done:
                    break
        if drained or is_done:
            break

        # Filtering needs every item's type. A second plain pool costs less, and often suffices.
        filters = pools > 1 or projection.sizes[_MET] == len(types.start) - 1
        if filters and not _mark_wanted(query, types, active, projection, uncapped, stream.state):
            break
        pool, drained = next_pool(query, stream, pool, pools, OPEN if filters else CLOSED)
        pools += 1

    learn_depth(query, stream, pools, read)
    clear(stream.state, active.met[: projection.sizes[_MET]])
    clear(active.projected, active.met[: projection.sizes[_MET]])
    return size, pools


@kernel
def order_types(projection: Projection, type_of: Int32s, rows: Int64s, arena: Arena) -> None:
    """Renumber a few types by their masks, so that like queries pose the very same problem."""
    number = take(arena, len(rows), np.int64)
    old = take(arena, len(rows), np.int64)
    if len(rows) > MOST_TYPES or projection.mask.shape[1] > 1 or overdrawn(arena):
        return

    for type_, row in enumerate(rows):
        number[type_] = 0
        old[type_] = row
        for other in rows:
            number[type_] += int(projection.mask[other, 0] < projection.mask[row, 0])
    for type_, row in enumerate(old):
        rows[number[type_]] = row
    for entry, type_ in enumerate(type_of):
        type_of[entry] = number[type_]


@kernel
def list_members(projection: Projection, rows: Int64s, arena: Arena) -> Members:
    """List each type's constraints, the cardinality last. Check `overdrawn(arena)` afterwards."""
    start = take(arena, len(rows) + 1, np.int64)
    # The length is not known yet, so write into the arena's free part and take it afterwards.
    room = arena[min(arena[0] + 1, len(arena)) :]
    listed = 0
    for type_, row in enumerate(rows):
        if listed + len(projection.limits) >= len(room):
            return Members(start, take(arena, len(arena), np.int64))  # this overdraws the arena
        start[type_] = listed
        for word, bits in enumerate(projection.mask[row]):
            while bits:
                room[listed] = 32 * word + lowest_bit(bits)
                bits &= bits - 1
                listed += 1
        room[listed] = len(projection.limits)
        listed += 1
        start[type_ + 1] = listed
    return Members(start, take(arena, listed, np.int64))
