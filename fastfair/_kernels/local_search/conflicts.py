"""Find a member that misses an edge, and propose swaps that may help it (mathematics.md §15)."""

from typing import NamedTuple

from ..boundary import UPPER
from ..containers.sort import count_below
from ..runtime.intrinsics import integer
from ..runtime.jit import inline, kernel
from .moves import NO_SLOT, LocalSearch, draw, log_uniform
from .violation import (
    MOST,
    ORIGIN,
    ROW,
    Groups,
    edges,
    no_edit,
    positions_of,
    rank_count,
    violation,
)

# Two random bits choose the kind of move. These are the kinds for a member that is early:
_REPLACE, _PAST_RELEASE, _DOWN, _UP = range(4)
# And these are for one that is late. The other two values bring in a member that is likely a spare.
_LATE_MEMBER, _SIMILAR_MEMBER = range(2)


class Conflict(NamedTuple):
    """A member that misses its release or its deadline."""

    group: int
    rank: int
    is_early: bool
    edge: int  # the release if it is early, and otherwise the deadline


@kernel
def find_conflict(groups: Groups, group: int, near: int) -> Conflict:
    """A broken group's first conflict from position `near` on, or else its first of all."""
    ranks = rank_count(groups, group)

    # Try ever longer runs of ranks, until one has a violation.
    first = min(count_below(positions_of(groups, group), near), ranks)
    stop = ranks
    length = 1
    while first < ranks:
        stop = min(first + length, ranks)
        if violation(groups, group, first, stop, no_edit()) > 0:
            break
        first += length
        length *= 2
    if first >= ranks:
        first, stop = 0, ranks

    # Halve that run until one rank is left.
    while stop - first > 1:
        middle = (first + stop) >> 1
        if violation(groups, group, first, middle, no_edit()) > 0:
            stop = middle
        else:
            first = middle

    position, release, deadline = edges(groups, group, first, no_edit())
    caps_up_to = groups.stated[groups.span[group, ROW], UPPER]
    is_early = caps_up_to[release] > caps_up_to[position]
    return Conflict(group, first, is_early, release if is_early else deadline)


@inline
def _thin_out(
    search: LocalSearch, conflict: Conflict, reach: int, kind: int, one_bits: int, other_bits: int
) -> tuple[int, int]:
    """Move away the early member, or one of those above it that fill the cap."""
    groups = search.groups
    n = len(search.is_free)
    crowd = min(conflict.rank, groups.span[conflict.group, MOST]) + 1
    rank = conflict.rank - log_uniform(one_bits, crowd)
    one = integer(positions_of(groups, conflict.group)[rank])

    spares = len(search.item) - n
    if kind == _REPLACE and spares:
        return one, n + log_uniform(other_bits, spares)
    distance = log_uniform(other_bits, reach)
    if kind == _PAST_RELEASE:
        return one, conflict.edge + distance
    if kind == _DOWN:
        return one, one + 1 + distance
    return one, one - 1 - distance  # _UP, which also stands in for _REPLACE if there is no spare


@inline
def _bring_in(
    search: LocalSearch, conflict: Conflict, reach: int, kind: int, one_bits: int, other_bits: int
) -> tuple[int, int]:
    """Put a member of the group at the missed deadline, or a little above it."""
    groups = search.groups
    group = conflict.group
    deadline = min(conflict.edge, len(search.is_free) - 1)
    room = deadline - groups.span[group, ORIGIN] + 1
    one = deadline - log_uniform(one_bits, max(min(reach, room), 1))

    positions = positions_of(groups, group)
    if kind == _LATE_MEMBER and conflict.rank < len(positions):
        return one, integer(positions[conflict.rank])

    # Members are listed best first. So the late one tends to be near its rank in that listing, and
    # the best spares tend to come just after as many members as are placed.
    members = groups.member[groups.start[group] : groups.start[group + 1]]
    centre = conflict.rank if kind == _SIMILAR_MEMBER else len(positions)
    distance = log_uniform(other_bits, len(members) + 1)
    looks_at_worse = (other_bits >> 60) & 3 != 0  # three times in four
    index = centre + distance if looks_at_worse else centre - distance
    if 0 <= index < len(members):
        return one, integer(search.slot[members[index]])
    return one, NO_SLOT


@inline
def propose(search: LocalSearch, conflict: Conflict, reach: int) -> tuple[int, int]:
    """Two slots whose swap may ease a conflict. The caller must check them with `can_swap`.

    `reach` limits the random distances, in positions.
    """
    bits = draw(search)
    kind = bits & 3
    one_bits = bits >> 2  # these choose the first slot
    other_bits = draw(search)  # and these the second
    if conflict.is_early:
        return _thin_out(search, conflict, reach, kind, one_bits, other_bits)
    return _bring_in(search, conflict, reach, kind, one_bits, other_bits)
