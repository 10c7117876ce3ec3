"""A greedy list that no valid list can beat, whose value is the bound (mathematics.md §15)."""

from ..arrays import Int32s, Int64s
from ..boundary import Types
from ..problem.query import groups_of
from ..runtime.intrinsics import integer
from ..runtime.jit import inline, kernel
from .violation import MOST, ORIGIN, WINDOW, Groups, rank_count

_NO_GROUP = -1


@inline
def _least_release(groups: Groups, group: int, rank: int) -> int:
    """The first position at which any valid list can have a group's member of this rank."""
    span = groups.span[group]
    n = groups.stated.shape[2] - 1
    if span[WINDOW]:
        cap = span[MOST]
        if cap == 0:
            return n
        full_windows = rank // cap
        return min(full_windows * span[WINDOW] + rank % cap, n)
    if span[ORIGIN]:  # any number of members may stand before the span begins
        return 0
    if rank >= rank_count(groups, group):
        return n
    return integer(groups.release[groups.start[group] + rank])


@kernel
def build_bound(
    groups: Groups, types: Types, free_items: int, delay: Int64s, onward: Int32s, items: Int32s
) -> None:
    """Write the list to `items`. This overwrites `groups.placed`.

    Each item is given to one of its groups, its *owner*, and keeps only that group's caps. Theorem
    3.3's greedy solves that relaxation exactly. `delay` must start as zeros, and `onward` leads
    from each position to the next that is vacant.
    """
    # A group's delay is how far its caps push its members down from the plain order, in all.
    for group in range(len(delay)):
        members = groups.member[groups.start[group] : groups.start[group + 1]]
        for rank, member in enumerate(members):
            delay[group] += max(_least_release(groups, group, rank) - member, 0)
        groups.placed[group] = 0

    for item in range(free_items):
        owner = _NO_GROUP
        for its_group in groups_of(types, types.of_item[item]):
            if owner == _NO_GROUP or delay[its_group] > delay[owner]:
                owner = integer(its_group)

        # The item takes the first vacant position from its release on.
        position = 0
        if owner != _NO_GROUP:
            position = _least_release(groups, owner, integer(groups.placed[owner]))
        while onward[position] != position:
            onward[position] = onward[onward[position]]  # this shortens the next walk
            position = integer(onward[position])
        if position < len(items):
            items[position] = item
            onward[position] = position + 1
            if owner != _NO_GROUP:
                groups.placed[owner] += 1
