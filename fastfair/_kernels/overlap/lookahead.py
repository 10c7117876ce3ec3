"""Floors still owed by groups that share no item must fit in the positions left before them."""

from typing import NamedTuple

from ..boundary import UNBOUNDED, Array, Members
from ..problem.values import Problem
from ..runtime.jit import inline, kernel

_HORIZON = 128  # prefixes; looking further would make long lists quadratic


class Families(NamedTuple):
    """Sets of groups with floors, no two of which share an item: usually an attribute's labels."""

    start: Array
    groups: Array
    covers: Array  # by family: whether every type is in it
    spare: Array  # (families, positions + 2): the fewest positions that floors leave, from k on


@kernel
def find_families(problem: Problem, members: Members, families: Families, mark: Array) -> int:
    """Partition the groups with floors, first fit. Returns the count, or -1 if one cannot fit.

    `mark` is (2, p) scratch. O(p · q · Δ).
    """
    n, q, p = len(problem.weight), len(problem.start) - 1, problem.lower.shape[1] - 1
    waiting, clashes = mark[0], mark[1]
    for group in range(p):
        waiting[group] = problem.lower[n, group] > 0
    count, size = 0, 0
    families.start[0] = 0
    while count < len(families.spare):
        clashes[:], covered = False, 0
        for group in range(p):
            if waiting[group] and not clashes[group]:
                waiting[group], families.groups[size] = False, group
                size += 1
                for kind in range(q):
                    own = members.groups[members.start[kind] : members.start[kind + 1]]
                    shares = False
                    for other in own:
                        shares |= other == group
                    covered += shares
                    for other in own:
                        clashes[other] |= shares
        if size == families.start[count]:
            break
        spare, families.covers[count] = families.spare[count], covered == q
        spare[n + 1] = UNBOUNDED
        for prefix in range(n, -1, -1):
            left = prefix
            for group in families.groups[families.start[count] : size]:
                left -= problem.lower[prefix, group]
            spare[prefix] = min(spare[prefix + 1], left)
        if spare[0] < 0:
            return -1
        count += 1
        families.start[count] = size
    return count


@inline
def demand_floors(
    problem: Problem, families: Families, family: int, placed: int, count: Array, relief: Array
) -> int:
    """Whether the next item must go to one of a family's floors; those get a unit of `relief`.

    It must when, at some later prefix, the items that no floor asks for already fill every
    position that the floors leave.
    """
    groups = families.groups[families.start[family] : families.start[family + 1]]
    for prefix in range(placed + 1, min(placed + _HORIZON, len(problem.weight)) + 1):
        unasked, asked = placed, 0
        for group in groups:
            unasked -= min(count[group], problem.lower[prefix, group])
            asked += problem.lower[prefix, group]
        if unasked + asked >= prefix:
            for group in groups:
                relief[group] += count[group] < problem.lower[prefix, group]
            return 1
        if unasked < families.spare[family, prefix] or (unasked == 0 and families.covers[family]):
            break
    return 0
