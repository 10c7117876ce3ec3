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
    spare: Int64s  # (families, positions + 2): the fewest positions that floors leave, from k on
    marks: Flags  # (2, rows) scratch


@inline
def new_families(problem: Problem, arena: Arena) -> Families:
    p = problem.lower.shape[1]
    return Families(
        take(arena, _MOST_FAMILIES + 1, np.int64),
        take(arena, p, np.int64),
        take(arena, _MOST_FAMILIES, np.int8),
        take(arena, (_MOST_FAMILIES, len(problem.weight) + 2), np.int64),
        take(arena, (2, p), np.int8),
    )


@kernel
def find_families(
    problem: Problem, constraints: Constraints, relax: bool, families: Families
) -> tuple[Families, bool]:
    """Partition the groups with firm floors, first fit, and say whether those fit. O(p · q · Δ)."""
    n = len(problem.weight)
    q = len(problem.start) - 1
    p = constraints.cardinality
    waiting = families.marks[0]
    clashes = families.marks[1]
    can_fit = True
    for group in range(p):
        waiting[group] = problem.lower[n, group] > 0 and not relax
    count = 0
    size = 0
    families.start[0] = 0
    while count < len(families.spare):
        clashes[:] = False
        covered = 0
        for group in range(p):
            if waiting[group] and not clashes[group]:
                waiting[group] = False
                families.groups[size] = group
                size += 1
                for type_ in range(q):
                    own = groups_of(constraints.members, type_)
                    shares = False
                    for other in own:
                        shares |= other == group
                    covered += int(shares)
                    for other in own:
                        clashes[other] |= shares
        if size == families.start[count]:
            break
        spare = families.spare[count]
        families.covers[count] = covered == q
        spare[n + 1] = UNBOUNDED
        for prefix in range(n, -1, -1):
            left = constraints.filled[prefix]
            for group in families.groups[families.start[count] : size]:
                left -= problem.lower[prefix, group]
            spare[prefix] = min(spare[prefix + 1], left)
        can_fit &= spare[0] >= 0
        count += 1
        families.start[count] = size
    return Families(*families[:3], families.spare[:count], families.marks), can_fit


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
    """Whether the next item must go to one of a family's floors; those get a unit of `relief`.

    It must when, at some later prefix, the items that no floor asks for already fill every
    position that the floors leave.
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
        if unasked < families.spare[family, prefix] or (unasked == 0 and families.covers[family]):
            break
    return 0
