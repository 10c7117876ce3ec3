"""How far a group is from its bounds, as its members move (mathematics.md §15).

The bounds give each member, by its rank among those placed, two *edges*: a release, which is the
first position allowed, and a deadline, which is the last. Bounds on prefixes give fixed edges.
Under a cap of c in a window of w, the release is w positions after the member that is c ranks up.
A floor on windows gives the deadline in the same way.

The violation counts the bounded spans that end between a member and the edge that it misses. So a
move changes only a few terms, however long the list is.
"""

from typing import NamedTuple

from ..arrays import Int32s, Int64s
from ..boundary import LOWER, UPPER, WORK
from ..containers.sort import count_below
from ..runtime.intrinsics import integer
from ..runtime.jit import inline, kernel

NOWHERE = -1  # as a position: outside the list
NO_RANK = 2**30  # greater than any rank
# The columns of `Groups.span`. ROW, WINDOW and ORIGIN are as in `Bounds`. MOST is the cap in a
# window, or NO_RANK if there is none, and LEAST is the floor in a window.
ROW, WINDOW, ORIGIN, MOST, LEAST = range(5)


class Groups(NamedTuple):
    """The four arrays after `start` have a slice for each group, with room for all its members."""

    start: Int64s  # by group: where its slices begin
    member: Int32s  # its items, best first
    position: Int32s  # by rank: the positions of the members placed, rising
    release: Int32s  # by rank, if the group has no window: the first position allowed
    deadline: Int32s  # likewise the last position allowed, or n for none
    placed: Int32s  # by group: how many members are placed
    span: Int64s  # (groups, 5): columns ROW...
    stated: Int32s  # (rows, 2, n + 1): how many spans up to each prefix have a floor, or a cap
    control: Int64s  # holds the work left


class Edit(NamedTuple):
    """A change to a group's sorted positions that has not been made."""

    removed: int  # a rank, or NO_RANK
    inserted: int  # a rank in the new order, or NO_RANK
    position: int  # of the member inserted


@inline
def no_edit() -> Edit:
    return Edit(NO_RANK, NO_RANK, NOWHERE)


@inline
def positions_of(groups: Groups, group: int) -> Int32s:
    start = groups.start[group]
    return groups.position[start : start + groups.placed[group]]


@inline
def _position_at(positions: Int32s, rank: int, edit: Edit, n: int) -> int:
    """A member's position after the edit. Ranks before the first are at -1, and later ones at n."""
    if rank == edit.inserted:
        return edit.position
    # Find the rank that this member has before the edit.
    rank -= int(rank > edit.inserted)
    rank += int(rank >= edit.removed)
    if rank < 0:
        return -1
    return integer(positions[rank]) if rank < len(positions) else n


@inline
def edges(groups: Groups, group: int, rank: int, edit: Edit) -> tuple[int, int, int]:
    """A member's position, release and deadline."""
    span = groups.span[group]
    positions = positions_of(groups, group)
    n = groups.stated.shape[2] - 1
    position = _position_at(positions, rank, edit, n)
    window = span[WINDOW]
    if window == 0:
        cell = groups.start[group] + rank
        return position, integer(groups.release[cell]), integer(groups.deadline[cell])

    release = 0
    deadline = n
    if rank >= span[MOST]:
        release = min(_position_at(positions, rank - span[MOST], edit, n) + window, n)
    if span[LEAST]:
        deadline = min(_position_at(positions, rank - span[LEAST], edit, n) + window, n)
    return position, release, deadline


@inline
def rank_count(groups: Groups, group: int) -> int:
    """How many ranks can miss an edge. A member that is not placed can still be late."""
    if groups.span[group, WINDOW]:
        return groups.placed[group] + groups.span[group, LEAST]
    size = groups.start[group + 1] - groups.start[group]
    n = groups.stated.shape[2] - 1
    return min(size, n)


@kernel
def violation(groups: Groups, group: int, first: int, stop: int, edit: Edit) -> int:
    """The violation that the ranks from `first` to `stop` would have after the edit."""
    total = 0
    stated = groups.stated[groups.span[group, ROW]]
    for rank in range(first, stop):
        position, release, deadline = edges(groups, group, rank, edit)
        too_early = integer(stated[UPPER, release] - stated[UPPER, position])
        too_late = integer(stated[LOWER, position] - stated[LOWER, deadline])
        total += max(too_early, 0) + max(too_late, 0)
    groups.control[WORK] -= 20 + 4 * (stop - first)
    return total


@inline
def _edit_of(groups: Groups, group: int, old: int, new: int) -> Edit:
    """The edit that moves a member. Positions before the group's origin do not count."""
    positions = positions_of(groups, group)
    origin = groups.span[group, ORIGIN]
    removed = count_below(positions, old) if old >= origin else NO_RANK
    inserted = count_below(positions, new) if new >= origin else NO_RANK
    if removed < inserted < NO_RANK:  # the member itself was counted
        inserted -= 1
    return Edit(removed, inserted, new)


@inline
def _change_by(groups: Groups, group: int, edit: Edit, reach: int) -> int:
    """What an edit adds to the violation. A member sets the edges of the next `reach` ranks."""
    first = min(edit.removed, edit.inserted)
    last = max(edit.removed, edit.inserted)
    if first == NO_RANK:
        return 0

    if last < NO_RANK:
        # The member moves within the list, so the ranks after both its places stay as they are.
        old_stop = new_stop = last + reach + 1
    elif groups.span[group, WINDOW]:
        # It comes or goes. Later members keep their terms, though their ranks shift by one.
        old_stop = first + reach + int(edit.removed < NO_RANK)
        new_stop = first + reach + int(edit.inserted < NO_RANK)
    else:
        # It comes or goes, and every later member gets the edges of another rank.
        old_stop = new_stop = min(groups.placed[group] + 1, rank_count(groups, group))

    after = violation(groups, group, first, new_stop, edit)
    before = violation(groups, group, first, old_stop, no_edit())
    return after - before


@kernel
def change_in(groups: Groups, group: int, old: int, new: int) -> int:
    """What moving a member from one position to another would add to the violation."""
    span = groups.span[group]
    edit = _edit_of(groups, group, old, new)
    cap = span[MOST] % NO_RANK  # 0 if there is none
    reach = max(cap, span[LEAST])

    stays_in_list = max(edit.removed, edit.inserted) < NO_RANK
    is_far = abs(edit.removed - edit.inserted) > 2 * reach + 2
    if span[WINDOW] and stays_in_list and is_far:
        # The two places share no term, so the ranks between them can be skipped.
        arrival = Edit(NO_RANK, edit.inserted + int(old < new), new)
        departure = Edit(edit.removed, NO_RANK, NOWHERE)
        change = _change_by(groups, group, arrival, reach)
        return change + _change_by(groups, group, departure, reach)
    return _change_by(groups, group, edit, reach)


@kernel
def move_member(groups: Groups, group: int, old: int, new: int) -> None:
    """Move a member, and keep the group's positions sorted. Either position may be NOWHERE."""
    edit = _edit_of(groups, group, old, new)
    leaves = int(edit.removed < NO_RANK)
    arrives = int(edit.inserted < NO_RANK)
    size = integer(groups.placed[group])
    groups.placed[group] += arrives - leaves

    # Shift the hole up or down to its target. For a member that comes or goes, one is the end.
    positions = groups.position[groups.start[group] :]
    hole = min(edit.removed, size)
    target = min(edit.inserted, size - leaves)
    for rank in range(hole, target):
        positions[rank] = positions[rank + 1]
    for rank in range(hole, target, -1):
        positions[rank] = positions[rank - 1]
    if arrives:
        positions[target] = new
