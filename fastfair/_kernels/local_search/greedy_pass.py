"""The loop that takes the best item allowed, position by position (mathematics.md §15).

It needs no set-up, so a policy can afford it under any time limit. An *entry* is a place in the
pool of candidates, which is sorted best first. Only a type's best entry left, its *head*, is ever
looked at. A head that does not fit is put to sleep until the first position where it might.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Int32s, Integers, Pairs
from ..boundary import (
    CAP,
    DEADLINE,
    FEASIBLE,
    FLOOR,
    LEVEL,
    LOCAL_SEARCH,
    OPTIMAL,
    ORIGIN,
    RELEASE,
    SORT,
    STATES,
    UNBOUNDED,
    UNDECIDED,
    WEIGHTED,
    WINDOW,
    WORK,
    Batch,
    Bounds,
    Memory,
    Task,
    Types,
)
from ..containers.heap import pop, push
from ..instance import Instance
from ..problem.bounds import QueryBounds, bound_at, window_edge
from ..problem.query import groups_of, is_pinned, score_at, type_at, width_of
from ..runtime.budget import clear, spend
from ..runtime.intrinsics import integer, take
from ..runtime.jit import inline, kernel
from ..select.stream import fill_pool, open_stream

_NONE = -1  # as an entry
_NEVER = 0  # as a prefix by which a group needs its next member
_DEEPENING = 8  # a pool that leads to a dead end is replaced by one this many times as deep
_FEW_LOOKS = 64  # at a dead end, and at every position once the work has run out
_LEVEL_COST = 256.0  # breaking a bound costs this many times as much as one priority lower
# The columns of `GroupTallies.anchor`, which are placements: the latest, and those of the
# members that are as many ranks up as the window's cap, and as its floor.
_LATEST, _CAP_UP, _FLOOR_UP = range(3)
_POSITION, _NEXT = range(2)  # the columns of `GroupTallies.placements`


class GroupTallies(NamedTuple):
    """What the list so far asks of each group's next member."""

    placed: Int32s  # by group; zeroed
    needed_by: Int32s  # by group: the prefix that must hold its next member; zeroed
    wanted_by: Int32s  # by group: the same, or earlier to make room for later members; zeroed
    needed_at: Int32s  # by prefix: how many groups have it as `needed_by`
    wanted_at: Int32s  # by prefix: how many have it as `wanted_by`
    anchor: Int32s  # (groups, 3), for groups on windows
    placements: Int32s  # (room, 2): each such group's members, linked from the top


class EntriesLeft(NamedTuple):
    """The candidates that are left. All but the first two go by entry."""

    best_of_type: Int32s  # by type: 1 + an entry, while the entries are linked; zeroed
    waking: Int32s  # by position: the first head that wakes there
    next_waking: Int32s
    next_of_type: Int32s
    next_left: Int32s  # a later entry, with only placed ones between; cell 0 is before the first
    is_placed: Flags
    heap_keys: Pairs  # the heads that are awake
    heap_entries: Int32s


class GreedyPass(NamedTuple):
    groups: GroupTallies
    entries: EntriesLeft


class Choice(NamedTuple):
    entry: int
    cost: float


@inline
def new_greedy_pass(
    batch: Batch, types: Types, bounds: Bounds, task: Task, memory: Memory
) -> GreedyPass:
    """`task.words` must cover a list's memberships of groups on windows."""
    arena = memory.arena
    p = len(bounds.row)
    prefixes = bounds.tables.shape[2]
    groups = GroupTallies(
        placed=take(memory.zeroed, p, np.int32),
        needed_by=take(memory.zeroed, p, np.int32),
        wanted_by=take(memory.zeroed, p, np.int32),
        needed_at=take(arena, prefixes, np.int32),
        wanted_at=take(arena, prefixes, np.int32),
        anchor=take(arena, (p, 3), np.int32),
        placements=take(arena, (task.words + 1, 2), np.int32),
    )
    entries = EntriesLeft(
        best_of_type=take(memory.zeroed, len(types.start), np.int32),
        waking=take(arena, prefixes, np.int32),
        next_waking=take(arena, batch.width, np.int32),
        next_of_type=take(arena, batch.width, np.int32),
        next_left=take(arena, batch.width + 1, np.int32),
        is_placed=take(arena, batch.width, np.int8),
        heap_keys=take(arena, batch.width, np.complex128),
        heap_entries=take(arena, batch.width, np.int32),
    )
    return GreedyPass(groups=groups, entries=entries)


@inline
def _anchor_position(groups: GroupTallies, group: int, column: int) -> int:
    return integer(groups.placements[groups.anchor[group, column], _POSITION])


@inline
def _release(bounds: QueryBounds, groups: GroupTallies, group: int, position: int) -> int:
    """The first position, from this one on, at which a group's caps allow its next member."""
    row = bounds.row[group]
    if position < bounds.span[row, ORIGIN]:
        return position
    rank = integer(groups.placed[group])
    window = bounds.span[row, WINDOW]
    if window == 0:
        return max(window_edge(bounds, RELEASE, group, rank), position)
    cap = bounds.tables[row, CAP, 0]
    if rank < cap:
        return position
    if cap == 0:
        return UNBOUNDED
    return max(_anchor_position(groups, group, _CAP_UP) + window, position)


@inline
def _deadline(bounds: QueryBounds, groups: GroupTallies, group: int) -> tuple[int, int]:
    """The last position for a group's next member, and how many more are due by the same one."""
    row = bounds.row[group]
    length = bounds.tables.shape[2] - 1
    rank = integer(groups.placed[group])
    window = bounds.span[row, WINDOW]
    if window == 0:
        deadline = window_edge(bounds, DEADLINE, group, rank)
        if deadline >= length:
            return UNBOUNDED, 0
        return deadline, bound_at(bounds, FLOOR, group, deadline + 1) - rank - 1
    floor = integer(bounds.tables[row, FLOOR, length])
    if floor == 0:
        return UNBOUNDED, 0
    if rank < floor:
        return window - 1, floor - rank - 1
    return _anchor_position(groups, group, _FLOOR_UP) + window, 0


@inline
def _is_due(groups: GroupTallies, group: int, position: int) -> bool:
    return _NEVER < groups.wanted_by[group] <= position + 1


@kernel
def _schedule(
    bounds: QueryBounds, groups: GroupTallies, group: int, position: int, looks_ahead: bool
) -> int:
    """Note when a group's next member is due. Returns the change in how many are due by now."""
    was_due = _is_due(groups, group, position)
    deadline, followers = _deadline(bounds, groups, group)
    needed_by = _NEVER
    wanted_by = _NEVER
    if deadline < bounds.tables.shape[2] - 1:
        needed_by = deadline + 1
        wanted_by = needed_by
        if looks_ahead:
            wanted_by = max(needed_by - followers, bounds.span[bounds.row[group], ORIGIN] + 1)

    groups.needed_at[groups.needed_by[group]] -= 1
    groups.wanted_at[groups.wanted_by[group]] -= 1
    groups.needed_by[group] = needed_by
    groups.wanted_by[group] = wanted_by
    groups.needed_at[needed_by] += 1
    groups.wanted_at[wanted_by] += 1
    return int(_is_due(groups, group, position)) - int(was_due)


@inline
def _link(
    bounds: QueryBounds, groups: GroupTallies, group: int, position: int, placement: int
) -> None:
    """Add a member to a group on windows, and move the group's anchors down."""
    table = bounds.tables[bounds.row[group]]
    anchor = groups.anchor[group]
    rank = groups.placed[group]
    groups.placements[placement, _POSITION] = position
    if rank == 0:
        anchor[:] = placement
        return
    groups.placements[anchor[_LATEST], _NEXT] = placement
    anchor[_LATEST] = placement
    if 0 < table[CAP, 0] <= rank:
        anchor[_CAP_UP] = groups.placements[anchor[_CAP_UP], _NEXT]
    if 0 < table[FLOOR, table.shape[1] - 1] <= rank:
        anchor[_FLOOR_UP] = groups.placements[anchor[_FLOOR_UP], _NEXT]


@kernel
def _judge(
    bounds: QueryBounds, groups: GroupTallies, its_groups: Integers, position: int
) -> tuple[int, int, float]:
    """For an item in these groups: its release, how many due groups it serves, and its cost here.

    The cost is the caps that it would break less the floors that it would serve, by priority.
    """
    latest_release = position
    served = 0
    cost = 0.0
    for listed in its_groups:
        group = integer(listed)
        release = _release(bounds, groups, group, position)
        latest_release = max(latest_release, release)
        is_due = _is_due(groups, group, position)
        served += int(is_due)
        breaches = int(release > position) - int(is_due)
        if breaches:
            level = min(bounds.span[bounds.row[group], LEVEL], 100)  # so that costs stay finite
            cost += breaches * _LEVEL_COST ** float(level)
    return latest_release, served, cost


@inline
def _wake(entries: EntriesLeft, entry: int, awake: int) -> int:
    """Add a head to the heap, and return how many that then holds."""
    push(entries.heap_keys, entries.heap_entries, awake, complex(entry, 0), entry)
    return awake + 1


@inline
def _open_entries(instance: Instance, pool: Int32s, entries: EntriesLeft) -> int:
    """Link the pool by type, and wake each type's head. Returns how many those are."""
    for entry in range(len(pool) - 1, -1, -1):
        type_ = type_at(instance.query, pool[entry])
        entries.next_of_type[entry] = entries.best_of_type[type_] - 1
        entries.best_of_type[type_] = entry + 1
        entries.next_left[entry] = entry
        entries.is_placed[entry] = False
    entries.next_left[len(pool)] = len(pool)
    entries.waking[:] = _NONE

    awake = 0
    for entry in range(len(pool)):
        type_ = type_at(instance.query, pool[entry])
        if entries.best_of_type[type_]:
            entries.best_of_type[type_] = 0
            awake = _wake(entries, entry, awake)
    return awake


@inline
def _groups_of_entry(instance: Instance, pool: Int32s, entry: int) -> Integers:
    return groups_of(instance.types, type_at(instance.query, pool[entry]))


@inline
def _at_dead_end(
    instance: Instance, pool: Int32s, position: int, due: int, best: Choice, scratch: GreedyPass
) -> int:
    """The least costly of `best` and the best few entries left, asleep or not.

    Entries of one type cost the same, and a tie goes to the earlier, so this is a head.
    """
    entries = scratch.entries
    cell = 0
    for _ in range(_FEW_LOOKS):
        entry = integer(entries.next_left[cell])
        while entry < len(pool) and entries.is_placed[entry]:
            entry = integer(entries.next_left[entry + 1])
        entries.next_left[cell] = entry
        if entry == len(pool):
            break
        its_groups = _groups_of_entry(instance, pool, entry)
        _, _, cost = _judge(instance.bounds, scratch.groups, its_groups, position)
        if cost < best.cost or (cost == best.cost and entry < best.entry):
            best = Choice(entry=entry, cost=cost)
        if due == 0 and cost <= 1:  # every entry breaks some cap, so none costs less
            break
        cell = entry + 1
    return best.entry


@inline
def _choose(
    instance: Instance, pool: Int32s, position: int, due: int, awake: int, scratch: GreedyPass
) -> tuple[int, int]:
    """The best entry that no cap bars and that is in all `due` groups, or else the least costly.

    Also returns how many heads are then in the heap.
    """
    entries = scratch.entries
    sleeper = integer(entries.waking[position])
    while sleeper != _NONE:
        awake = _wake(entries, sleeper, awake)
        sleeper = integer(entries.next_waking[sleeper])

    best = Choice(entry=_NONE, cost=np.inf)
    looks = 0
    while awake and (spend(instance.stream.control, 1) or looks < _FEW_LOOKS):
        entry = integer(pop(entries.heap_keys, entries.heap_entries, awake))
        awake -= 1
        if entries.is_placed[entry]:  # it was taken at a dead end
            continue
        looks += 1
        its_groups = _groups_of_entry(instance, pool, entry)
        release, served, cost = _judge(instance.bounds, scratch.groups, its_groups, position)
        if release == position and served == due:
            return entry, awake
        if cost < best.cost:
            best = Choice(entry=entry, cost=cost)
        wakes_at = min(max(release, position + 1), instance.query.end)
        entries.next_waking[entry] = entries.waking[wakes_at]
        entries.waking[wakes_at] = entry
    return _at_dead_end(instance, pool, position, due, best, scratch), awake


@inline
def _type_placed(instance: Instance, position: int) -> int:
    query = instance.query
    if is_pinned(query, position):
        return integer(instance.types.of_item[query.pinned[position]])
    return integer(type_at(query, instance.chosen[position]))


@inline
def _forget(instance: Instance, filled: int, groups: GroupTallies) -> None:
    """Put back the zeros that a pass over this many positions wrote over."""
    for position in range(filled):
        clear(groups.placed, groups_of(instance.types, _type_placed(instance, position)))
    clear(groups.needed_by, instance.bounds.floored)
    clear(groups.wanted_by, instance.bounds.floored)


@kernel
def _fill(
    instance: Instance, pool: Int32s, looks_ahead: bool, goes_on: bool, scratch: GreedyPass
) -> int:
    """Write a list to `chosen`, and return how many of its first positions keep every rule.

    It stops there, unless it `goes_on`. If it `looks_ahead`, it starts on a floor of several
    members early enough to place them all.
    """
    query, types, bounds, _, task, stream, chosen = instance
    groups, entries = scratch
    stream.control[WORK] = task.work_limit
    awake = _open_entries(instance, pool, entries)
    groups.needed_at[:] = 0
    groups.wanted_at[:] = 0
    for floored in bounds.floored:
        _schedule(bounds, groups, integer(floored), -1, looks_ahead)

    kept = query.end
    due = 0  # how many groups want a member by now
    placements = 0
    position = 0
    while position < query.end and (goes_on or kept == query.end):
        due += integer(groups.wanted_at[position + 1])
        if not is_pinned(query, position):
            entry, awake = _choose(instance, pool, position, due, awake, scratch)
            chosen[position] = pool[entry]
            entries.is_placed[entry] = True
            if entries.next_of_type[entry] != _NONE:
                awake = _wake(entries, integer(entries.next_of_type[entry]), awake)

        breaks_cap = False
        for listed in groups_of(types, _type_placed(instance, position)):
            group = integer(listed)
            span = bounds.span[bounds.row[group]]
            if position < span[ORIGIN]:
                continue
            breaks_cap |= _release(bounds, groups, group, position) > position
            if span[WINDOW]:
                _link(bounds, groups, group, position, placements)
                placements += 1
            groups.placed[group] += 1
            has_floor_left = groups.needed_by[group] != _NEVER
            if has_floor_left:
                due += _schedule(bounds, groups, group, position, looks_ahead)
        if breaks_cap or groups.needed_at[position + 1]:
            kept = min(kept, position)
        position += 1
    _forget(instance, position, groups)
    return kept


@inline
def _compare_with_plain(instance: Instance) -> tuple[bool, bool]:
    """Whether `chosen` is the plain order; and whether it earns the same at every position."""
    query = instance.query
    metric = instance.metric
    is_same = True
    for position in range(query.first, query.end):
        taken = integer(instance.chosen[position])
        plain = integer(instance.stream.plain[position])
        if is_pinned(query, position) or taken == plain:
            continue
        is_same = False
        if metric.kind != WEIGHTED or score_at(query.scores, taken) != score_at(
            query.scores, plain
        ):
            return False, False
    return is_same, True


@kernel
def solve_greedily(instance: Instance, scratch: GreedyPass) -> tuple[int, int, float]:
    """Write the greedy list to `instance.chosen`. Returns a status, the solver and a gap.

    At a dead end the status is UNDECIDED, unless the task is to relax. `control[STATES]` gets the
    length of the start that keeps every rule, which a call with that end then gives.
    """
    query = instance.query
    stream = instance.stream
    relax = instance.task.relax
    pool, is_drained = open_stream(query, stream, True)
    while True:
        kept = _fill(instance, pool, relax, relax and is_drained, scratch)
        if kept == query.end or is_drained:
            break
        depth = min(_DEEPENING * len(pool), width_of(query.scores))
        pool, is_drained = fill_pool(query.scores, depth // 2, depth, stream)
    if kept < query.end and not relax and len(instance.bounds.floored) > 0:
        kept = max(kept, _fill(instance, pool, True, relax, scratch))

    stream.control[STATES] = kept
    if kept < query.end:
        return (FEASIBLE if relax else UNDECIDED), LOCAL_SEARCH, np.inf
    is_plain, earns_as_much = _compare_with_plain(instance)
    if earns_as_much:
        return OPTIMAL, (SORT if is_plain else LOCAL_SEARCH), 0.0
    return FEASIBLE, LOCAL_SEARCH, np.inf
