"""Floors still owed by groups that share no item must fit in the positions left before them."""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Flags, Floats, Int64s
from ..boundary import UNBOUNDED
from ..problem.constraints import Constraints, is_free
from ..problem.query import groups_of
from ..problem.values import Problem
from ..runtime.intrinsics import take
from ..runtime.jit import inline, kernel

_MOST_FAMILIES = 8
_FURTHEST = 128  # prefixes; looking further would make long lists quadratic


class Families(NamedTuple):
    """Sets of groups with floors, no two of which share an item: usually an attribute's labels."""

    start: Int64s
    groups: Int64s
    covers: Flags  # by family: whether every type is in it
    # (families, positions + 2): at k, the fewest positions that floors leave in a prefix from k on
    spare: Int64s
    marks: Flags  # (2, rows) scratch


@inline
def new_families(problem: Problem, arena: Arena) -> Families:
    p = problem.lower.shape[1]
    return Families(
        start=take(arena, _MOST_FAMILIES + 1, np.int64),
        groups=take(arena, p, np.int64),
        covers=take(arena, _MOST_FAMILIES, np.int8),
        spare=take(arena, (_MOST_FAMILIES, len(problem.weight) + 2), np.int64),
        marks=take(arena, (2, p), np.int8),
    )


@inline
def _mark_clashes(constraints: Constraints, group: int, clashes: Flags) -> int:
    """Mark the groups that share a type with this one. Returns how many types it has."""
    types = 0
    for type_ in range(len(constraints.members.start) - 1):
        rows = groups_of(constraints.members, type_)
        is_member = False
        for row in rows:
            is_member |= row == group
        types += int(is_member)
        for row in rows:
            clashes[row] |= is_member
    return types


@inline
def _fill_spare(problem: Problem, constraints: Constraints, groups: Int64s, spare: Int64s) -> None:
    n = len(problem.weight)
    spare[n + 1] = UNBOUNDED
    for prefix in range(n, -1, -1):
        left = constraints.filled[prefix]
        for group in groups:
            left -= problem.lower[prefix, group]
        spare[prefix] = min(spare[prefix + 1], left)


@kernel
def find_families(
    problem: Problem, constraints: Constraints, relax: bool, families: Families
) -> tuple[Families, bool]:
    """Put each group with a floor in the first family that has none of its items. O(p · q · Δ).

    Also says whether every family's floors fit. When relaxing there are no families.
    """
    n = len(problem.weight)
    q = len(problem.start) - 1
    p = constraints.cardinality
    waiting = families.marks[0]
    clashes = families.marks[1]
    for group in range(p):
        waiting[group] = problem.lower[n, group] > 0 and not relax

    can_fit = True
    count = 0  # of families
    listed = 0  # groups, in all families
    families.start[0] = 0
    while count < len(families.spare):
        clashes[:] = False
        covered = 0
        for group in range(p):
            if waiting[group] and not clashes[group]:
                waiting[group] = False
                families.groups[listed] = group
                listed += 1
                covered += _mark_clashes(constraints, group, clashes)
        groups = families.groups[families.start[count] : listed]
        if len(groups) == 0:
            break

        families.covers[count] = covered == q
        _fill_spare(problem, constraints, groups, families.spare[count])
        can_fit &= families.spare[count, 0] >= 0
        count += 1
        families.start[count] = listed

    found = Families(
        start=families.start,
        groups=families.groups,
        covers=families.covers,
        spare=families.spare[:count],
        marks=families.marks,
    )
    return found, can_fit


@inline
def demand_floors(
    problem: Problem,
    constraints: Constraints,
    families: Families,
    family: int,
    placed: int,
    count: Int64s,
    relief: Floats,
) -> int:
    """1 if the next item must go to one of a family's floors, and else 0.

    It must when, at some later prefix, the items that no floor asks for already fill every
    position that the floors leave. The 1 counts as a violation, and each group that is short at
    that prefix gets a unit of `relief` to undo it.
    """
    if not is_free(constraints, placed):
        return 0
    groups = families.groups[families.start[family] : families.start[family + 1]]
    for prefix in range(placed + 1, min(placed + _FURTHEST, len(problem.weight)) + 1):
        unasked = constraints.filled[placed]
        asked = 0
        for group in groups:
            unasked -= min(count[group], problem.lower[prefix, group])
            asked += problem.lower[prefix, group]
        if unasked + asked >= constraints.filled[prefix]:
            for group in groups:
                relief[group] += int(count[group] < problem.lower[prefix, group])
            return 1

        # `unasked` can only fall at later prefixes, so either of these ends the search.
        always_has_room = unasked < families.spare[family, prefix]
        all_are_asked_for = unasked == 0 and families.covers[family]
        if always_has_room or all_are_asked_for:
            break
    return 0
