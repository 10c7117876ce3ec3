"""What a failed greedy list teaches the next: how to space each group's members.

Greed spends a budget at the top, and puts off what it owes. Swaps seldom mend either, as all of a
group's members have to shift.
"""

from ..arrays import Floats
from ..containers.sort import count_below
from ..runtime.intrinsics import integer, real
from ..runtime.jit import inline, kernel
from .build import COUNT, END, FAILURES, IS_HELD, STRIDE, Builder
from .moves import BROKEN, LocalSearch
from .violation import LEAST, MOST, ORIGIN, WINDOW, Groups, edges, no_edit, positions_of, rank_count

_SPREADS = (0.0, 0.3, 1.0)  # after each failure: how far from the tightest stride to an even one


@inline
def _plan(spacing: Floats, is_held: bool, count: int, end: int, stride: float, even: float) -> bool:
    """Space `count` members up to an end. Returns False if that is of no further use."""
    if spacing[FAILURES] == len(_SPREADS):
        return False
    stride = max(stride, even) if is_held else min(stride, even)
    stride += (even - stride) * _SPREADS[int(spacing[FAILURES])]
    spacing[FAILURES] = spacing[FAILURES] + 1
    spacing[IS_HELD] = is_held
    spacing[END] = end if is_held else end - 1 + stride
    spacing[STRIDE] = stride
    spacing[COUNT] = count
    return True


@inline
def _longest_wait(groups: Groups, group: int) -> tuple[int, int]:
    """The last of the ranks that are most overdue, and by how many positions."""
    latest = 0
    wait = 0
    for rank in range(rank_count(groups, group)):
        position, _, deadline = edges(groups, group, rank, no_edit())
        if position - deadline >= max(wait, 1):
            latest = rank
            wait = position - deadline
    return latest, wait


@kernel
def space_out(search: LocalSearch, greedy: Builder) -> bool:
    """Hold back each group that ran dry under a floor on windows. Bring forward each that came too
    late for another floor, or crowded the end. Returns whether any plan is new."""
    groups = search.groups
    n = len(search.is_free)
    is_new = False
    for own in search.broken[: search.counters[BROKEN]]:
        group = integer(own)
        span = groups.span[group]
        placed = positions_of(groups, group)
        count, wait = _longest_wait(groups, group)
        end = n
        size = len(placed)
        is_held = wait > 0 and span[WINDOW] > 0 and (count == size or wait >= span[WINDOW])
        if is_held:
            stride = span[WINDOW] / span[LEAST]
        elif wait and not span[WINDOW]:
            for rank in range(count, rank_count(groups, group)):
                position, _, deadline = edges(groups, group, rank, no_edit())
                count, end = (rank + 1, deadline + 1) if deadline < position else (count, end)
            stride = (placed[size - 1] - placed[0]) / (size - 1) if size > 1 else real(n)
        elif (
            span[WINDOW]
            and size
            and placed[size - 1] < edges(groups, group, size - 1, no_edit())[1]
        ):
            count = size
            stride = span[WINDOW] / max(span[MOST], 1)
        else:
            continue
        if count:
            even = (end - span[ORIGIN]) / count
            is_new |= _plan(greedy.spacing[group], is_held, count, end, stride, even)
    return is_new


@kernel
def ration(groups: Groups, greedy: Builder) -> bool:
    """Spread evenly each group that used up a cap on the whole list. Returns whether any is new."""
    n = len(greedy.falling_due) - 1
    is_new = False
    for group in range(len(groups.placed)):
        span = groups.span[group]
        spacing = greedy.spacing[group]
        first = groups.start[group]
        if not (span[WINDOW] or span[ORIGIN] or spacing[FAILURES]):
            cap = count_below(groups.release[first : first + rank_count(groups, group)], n)
            if 1 < cap <= groups.placed[group] and cap < rank_count(groups, group):
                is_new |= _plan(spacing, True, cap, n, n / cap, n / cap)
    return is_new
