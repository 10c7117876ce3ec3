"""What a failed greedy list teaches the next: how to space each group's members.

The greedy uses up a group at the top of the list, and puts off a floor until its deadline. Swaps
seldom mend either fault, because all of the group's members have to shift.
"""

from ..arrays import Floats
from ..containers.sort import count_below
from ..runtime.intrinsics import integer, real
from ..runtime.jit import inline, kernel
from .build import COUNT, END, FAILURES, IS_HELD, STRIDE, Builder
from .moves import BROKEN, LocalSearch
from .violation import LEAST, MOST, ORIGIN, WINDOW, Groups, edges, no_edit, positions_of, rank_count

# A group's first plan uses the stride that its rule suggests. Each later plan moves this share of
# the way from there to an even stride.
_EVENNESS = (0.0, 0.3, 1.0)


@inline
def _plan(spacing: Floats, is_held: bool, count: int, end: int, stride: float, even: float) -> bool:
    """Space `count` members up to position `end`. Returns False if every plan has been tried."""
    if spacing[FAILURES] == len(_EVENNESS):
        return False
    stride = max(stride, even) if is_held else min(stride, even)
    stride += (even - stride) * _EVENNESS[int(spacing[FAILURES])]
    spacing[FAILURES] += 1
    spacing[IS_HELD] = is_held
    # The last member is held until one stride before the end, or is due just before the end.
    spacing[END] = end if is_held else end - 1 + stride
    spacing[STRIDE] = stride
    spacing[COUNT] = count
    return True


@inline
def _longest_wait(groups: Groups, group: int) -> tuple[int, int]:
    """The last of the ranks that are most overdue, and by how many positions; or two zeros."""
    most_overdue = 0
    wait = 0
    for rank in range(rank_count(groups, group)):
        position, _, deadline = edges(groups, group, rank, no_edit())
        if position - deadline >= max(wait, 1):
            most_overdue = rank
            wait = position - deadline
    return most_overdue, wait


@kernel
def space_out(search: LocalSearch, builder: Builder) -> bool:
    """Plan the spacing of each broken group that failed in one of three ways.

    Returns whether any plan is new.
    """
    groups = search.groups
    n = len(search.is_free)
    is_new = False
    for listed in search.broken[: search.counters[BROKEN]]:
        group = integer(listed)
        span = groups.span[group]
        window = span[WINDOW]
        positions = positions_of(groups, group)
        placed = len(positions)
        most_overdue, wait = _longest_wait(groups, group)
        is_late = wait > 0
        ran_dry = is_late and window > 0 and (most_overdue == placed or wait >= window)

        count = 0  # of the members to space
        end = n
        if ran_dry:
            # It had no members left for a floor on windows. Hold them back, so that they last.
            count = most_overdue
            stride = window / span[LEAST]
        elif is_late and window == 0:
            # It missed another floor. Bring forward all members up to the last that was late.
            for rank in range(most_overdue, rank_count(groups, group)):
                position, _, deadline = edges(groups, group, rank, no_edit())
                if deadline < position:
                    count = rank + 1
                    end = deadline + 1
            stride = real(n)
            if placed > 1:
                stride = (positions[placed - 1] - positions[0]) / (placed - 1)
        elif window > 0 and placed > 0:
            # If its last member broke a cap on windows, it crowded the end. Bring them all forward.
            position, release, _ = edges(groups, group, placed - 1, no_edit())
            if position < release:
                count = placed
            stride = window / max(span[MOST], 1)
        else:
            continue

        if count:
            even = (end - span[ORIGIN]) / count
            is_new |= _plan(builder.spacing[group], ran_dry, count, end, stride, even)
    return is_new


@kernel
def ration(groups: Groups, builder: Builder) -> bool:
    """Spread evenly each group that used up a cap on the whole list. Returns whether any is new."""
    n = len(builder.falling_due) - 1
    is_new = False
    for group in range(len(groups.placed)):
        span = groups.span[group]
        spacing = builder.spacing[group]
        is_on_prefixes = span[WINDOW] == 0 and span[ORIGIN] == 0
        has_plan = spacing[FAILURES] > 0
        if has_plan or not is_on_prefixes:
            continue

        start = groups.start[group]
        ranks = rank_count(groups, group)
        cap = count_below(groups.release[start : start + ranks], n)
        is_used_up = cap <= groups.placed[group] and cap < ranks
        if is_used_up and cap > 1:
            is_held = True
            stride = n / cap
            is_new |= _plan(spacing, is_held, cap, n, stride, stride)
    return is_new
