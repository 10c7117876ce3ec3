"""A ranking that keeps prefix bounds, for a long list with too many groups to search.

Each position goes to the type whose groups' floors are most urgent, among those that caps allow.
At a dead end it goes back, further each time. It then favours the types with most items left, which
keeps choices open, and shakes the ties. It proves nothing, but needs no table of bounds.
"""

from typing import NamedTuple

import numpy as np

from ..boundary import DEADLINE, FLOOR, RELEASE, UNBOUNDED, Array, Members
from ..problem.bounds import QueryBounds, bound_at, window_edge
from ..problem.constraints import groups_of
from ..runtime.budget import overdrawn, spend
from ..runtime.intrinsics import integer, mix, take
from ..runtime.jit import inline, kernel

_MUST = 1e6  # outweighs all other urgency
_MOST_TRIES = 200  # at one dead end


class Progress(NamedTuple):
    placed: Array  # by column
    release: Array  # by column: the first position for its next item
    deadline: Array  # by column: the last
    due: Members  # by column: the deadline of each item that its floors ask for, and then none
    urgency: Array  # by column
    head: Array  # by type: its best entry that is left, or -1
    after: Array  # by entry: the next of its type, or -1
    left: Array  # by entry: how many of its type are left when it is the head


@inline
def _chain_deadlines(bounds: QueryBounds, groups: Array, n: int, due: Members) -> None:
    """Items that are due together cannot all wait until then."""
    due.start[0] = 0
    for column, group in enumerate(groups):
        floor = bound_at(bounds, FLOOR, group, n)
        due.start[column + 1] = due.start[column] + min(floor, n) + 1
        own, latest = groups_of(due, column), n if floor <= n else 0
        own[len(own) - 1] = UNBOUNDED
        for rank in range(len(own) - 2, -1, -1):
            latest = own[rank] = min(window_edge(bounds, DEADLINE, group, rank), latest - 1)


@inline
def _count(
    bounds: QueryBounds, groups: Array, columns: Array, step: int, progress: Progress
) -> None:
    for column in columns[: len(columns) - 1]:  # the last is everyone's
        progress.placed[column] += step
        rank = integer(progress.placed[column])
        progress.release[column] = window_edge(bounds, RELEASE, groups[column], rank)
        due = groups_of(progress.due, column)
        progress.deadline[column] = due[min(rank, len(due) - 1)]


@kernel
def _most_urgent(
    members: Members, position: int, tries: int, progress: Progress
) -> tuple[int, bool]:
    """A type for this position, and whether it keeps every bound there."""
    due, urgency = 0, progress.urgency
    for column, deadline in enumerate(progress.deadline):
        due += int(deadline <= position) + int(deadline < position)  # nothing mends a late one
        urgency[column] = 1 / (deadline - position) if position < deadline < UNBOUNDED else 0.0
        if tries and tries % 2 == 0:
            urgency[column] *= 1 + (mix(mix(tries, position), column) & 255) / 1024
        urgency[column] += _MUST * (
            int(deadline <= position) - int(progress.release[column] > position)
        )
    best, most = -1, -np.inf
    for kind, entry in enumerate(progress.head):
        if entry < 0:
            continue
        total = (1e-9 * progress.left[entry] if tries else 0.0) - 1e-15 * entry
        for column in groups_of(members, kind):
            total += urgency[column]
        if total > most:
            best, most = kind, total
    return best, most > (due - 0.5) * _MUST


@kernel
def fill_by_urgency(
    bounds: QueryBounds,
    groups: Array,
    members: Members,
    kinds: Array,
    relax: bool,
    entries: Array,
    arena: Array,
    control: Array,
) -> bool:
    """Write a shortlist's entries by position, and say whether all are filled. O(n · q · Δ)."""
    n, p, q = len(entries), len(groups), len(members.start) - 1
    owed = 0
    for group in groups:
        owed += min(bound_at(bounds, FLOOR, group, n), n)
    progress = Progress(
        take(arena, p, np.int64),
        take(arena, p, np.int64),
        take(arena, p, np.int64),
        Members(take(arena, p + 1, np.int64), take(arena, owed + p, np.int64)),
        take(arena, p + 1, np.float64),
        take(arena, q, np.int64),
        take(arena, len(kinds), np.int64),
        take(arena, len(kinds), np.int64),
    )
    if overdrawn(arena):
        return False
    progress.placed[:], progress.urgency[:], progress.head[:] = 0, 0.0, -1
    _chain_deadlines(bounds, groups, n, progress.due)
    for column, group in enumerate(groups):
        progress.release[column] = window_edge(bounds, RELEASE, group, 0)
        progress.deadline[column] = progress.due.groups[progress.due.start[column]]
    for entry in range(len(kinds) - 1, -1, -1):
        progress.after[entry], progress.head[kinds[entry]] = progress.head[kinds[entry]], entry
        progress.left[entry] = 1 + (
            progress.left[progress.after[entry]] if progress.after[entry] >= 0 else 0
        )

    position, dead_end, tries = 0, 0, 0
    while (
        position < n and tries < _MOST_TRIES and spend(control, 40 + len(members.groups) // 2 + p)
    ):
        kind, keeps_bounds = _most_urgent(members, position, tries, progress)
        if keeps_bounds or relax:
            entries[position], progress.head[kind] = (
                progress.head[kind],
                progress.after[progress.head[kind]],
            )
            _count(bounds, groups, groups_of(members, kind), 1, progress)
            position, tries = position + 1, tries if position < dead_end + 4 * tries**2 else 0
            continue
        dead_end, tries = max(dead_end, position), tries + 1
        for _ in range(min(position, 4 * tries**2)):
            position -= 1
            progress.head[kinds[entries[position]]] = entries[position]
            _count(bounds, groups, groups_of(members, kinds[entries[position]]), -1, progress)
    return position == n
