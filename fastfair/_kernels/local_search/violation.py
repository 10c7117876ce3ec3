"""How far a group is from its bounds, as its members move.

Every bound gives each member, by its rank among those placed, a release and a deadline. Under
prefixes those are fixed. Under a cap of c in a window of w, the release is w past the member c
ranks up; under a floor, the deadline likewise. The violation is the number of stated spans that end
between a member and the edge that it misses, so a move costs a few terms, however long the list.
"""

from typing import NamedTuple

from ..arrays import Int32s, Int64s
from ..boundary import LOWER, UPPER, WORK
from ..containers.sort import count_below
from ..runtime.intrinsics import integer
from ..runtime.jit import inline, kernel

NOWHERE = -1  # as a position: outside the list, or before the group's span
NO_RANK = 2**30
# The columns of `Groups.span`. MOST and LEAST are a window's cap, or NO_RANK, and its floor.
ROW, WINDOW, ORIGIN, MOST, LEAST = range(5)


class Groups(NamedTuple):
    """The four arrays after `start` lie by group, with room for all its members."""

    start: Int64s
    member: Int32s  # its items, best first
    position: Int32s  # of those placed, rising
    release: Int32s  # by rank, without a window: the first position allowed
    deadline: Int32s  # and the last, or n for none
    placed: Int32s  # by group
    span: Int64s  # by group
    stated: Int32s  # (rows, 2, n + 1): how many spans up to each prefix have a floor, or a cap
    control: Int64s


class Edit(NamedTuple):
    """A change to a group's sorted positions that has not been made."""

    removed: int  # a rank, or NO_RANK
    inserted: int  # a rank in the new order, or NO_RANK
    position: int  # that is inserted


@inline
def no_edit() -> Edit:
    return Edit(NO_RANK, NO_RANK, NOWHERE)


@inline
def positions_of(groups: Groups, group: int) -> Int32s:
    return groups.position[groups.start[group] : groups.start[group] + groups.placed[group]]


@inline
def _position_at(positions: Int32s, rank: int, edit: Edit, n: int) -> int:
    """Ranks before the first stand at -1, and those past the last at n."""
    if rank == edit.inserted:
        return edit.position
    rank -= int(rank > edit.inserted)
    rank += int(rank >= edit.removed)
    return -1 if rank < 0 else integer(positions[rank]) if rank < len(positions) else n


@inline
def edges(groups: Groups, group: int, rank: int, edit: Edit) -> tuple[int, int, int]:
    """A member's position, release and deadline."""
    span = groups.span[group]
    positions = positions_of(groups, group)
    n = groups.stated.shape[2] - 1
    position = _position_at(positions, rank, edit, n)
    window = span[WINDOW]
    if window == 0:
        own = groups.start[group] + rank
        return position, integer(groups.release[own]), integer(groups.deadline[own])
    release = 0
    deadline = n
    if rank >= span[MOST]:
        release = min(_position_at(positions, rank - span[MOST], edit, n) + window, n)
    if span[LEAST]:
        deadline = min(_position_at(positions, rank - span[LEAST], edit, n) + window, n)
    return position, release, deadline


@inline
def rank_count(groups: Groups, group: int) -> int:
    """How many ranks can miss an edge."""
    if groups.span[group, WINDOW]:
        return groups.placed[group] + groups.span[group, LEAST]
    return min(groups.start[group + 1] - groups.start[group], groups.stated.shape[2] - 1)


@kernel
def violation(groups: Groups, group: int, first: int, stop: int, edit: Edit) -> int:
    """That of the ranks from `first` to `stop`, were the edit made."""
    total = 0
    stated = groups.stated[groups.span[group, ROW]]
    for rank in range(first, stop):
        position, release, deadline = edges(groups, group, rank, edit)
        total += max(integer(stated[UPPER, release] - stated[UPPER, position]), 0)
        total += max(integer(stated[LOWER, position] - stated[LOWER, deadline]), 0)
    groups.control[WORK] -= 20 + 4 * (stop - first)
    return total


@inline
def _edit_of(groups: Groups, group: int, old: int, new: int) -> Edit:
    positions = positions_of(groups, group)
    origin = groups.span[group, ORIGIN]
    removed = count_below(positions, old) if old >= origin else NO_RANK
    inserted = count_below(positions, new) if new >= origin else NO_RANK
    return Edit(removed, inserted - int(removed < inserted < NO_RANK), new)


@inline
def _change_by(groups: Groups, group: int, edit: Edit, reach: int) -> int:
    """`reach` is how many ranks later a window still feels a change."""
    first, last = min(edit.removed, edit.inserted), max(edit.removed, edit.inserted)
    if first == NO_RANK:
        return 0
    old_stop = new_stop = (last if last < NO_RANK else first) + reach + 1
    if last == NO_RANK and groups.span[group, WINDOW]:  # later terms are the same, a rank apart
        old_stop -= int(edit.removed == last)
        new_stop -= int(edit.inserted == last)
    elif last == NO_RANK:
        old_stop = new_stop = min(groups.placed[group] + 1, rank_count(groups, group))
    after = violation(groups, group, first, new_stop, edit)
    return after - violation(groups, group, first, old_stop, no_edit())


@kernel
def change_in(groups: Groups, group: int, old: int, new: int) -> int:
    """What moving a member from one position to another would add to the violation."""
    span = groups.span[group]
    edit = _edit_of(groups, group, old, new)
    reach = max(span[MOST] % NO_RANK, span[LEAST])
    if span[WINDOW] and 2 * reach + 2 < abs(edit.removed - edit.inserted) < NO_RANK // 2:
        arrival = Edit(NO_RANK, edit.inserted + int(old < new), new)
        departure = Edit(edit.removed, NO_RANK, NOWHERE)
        change = _change_by(groups, group, arrival, reach)
        return change + _change_by(groups, group, departure, reach)
    return _change_by(groups, group, edit, reach)


@kernel
def move_member(groups: Groups, group: int, old: int, new: int) -> None:
    edit = _edit_of(groups, group, old, new)
    size = integer(groups.placed[group])
    positions = groups.position[groups.start[group] :]
    groups.placed[group] += int(edit.inserted < NO_RANK) - int(edit.removed < NO_RANK)
    hole = min(edit.removed, size)
    target = min(edit.inserted, size - int(edit.removed < NO_RANK))
    for rank in range(hole, target):
        positions[rank] = positions[rank + 1]
    for rank in range(hole, target, -1):
        positions[rank] = positions[rank - 1]
    if edit.inserted < NO_RANK:
        positions[target] = new
