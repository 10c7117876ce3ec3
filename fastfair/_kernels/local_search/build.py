"""Two greedy lists: one that tries to keep every rule, and one that bounds the optimum."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Int32s, Int64s
from ..boundary import WORK
from ..problem.query import groups_of
from ..runtime.budget import spend
from ..runtime.intrinsics import integer, lowest_bit, real
from ..runtime.jit import inline, kernel
from .moves import LocalSearch, note_violation, sort_spares
from .violation import (
    LEAST,
    MOST,
    NOWHERE,
    ORIGIN,
    WINDOW,
    Groups,
    edges,
    move_member,
    no_edit,
    rank_count,
    violation,
)

WORD = 32  # items to a word of `heads`
_FURTHER_LOOKS = 200  # for an item that is in more of the groups that are due
_HASTY_LOOKS = 16  # once the work has run out
# The columns of `Builder.spacing`. A group's member of rank r aims at END - STRIDE * (COUNT - r):
# at the earliest if it IS_HELD, and otherwise at the latest.
FAILURES, IS_HELD, END, STRIDE, COUNT = range(5)


class Builder(NamedTuple):
    heads: Int64s  # a bit for the best item left of each type
    first: Int32s  # by type: its best item
    after: Int32s  # by item: the next of its type, or -1
    release: Int32s  # by group: the first position for its next member
    deadline: Int32s  # and the last, or n
    falling_due: Int32s  # by position: how many groups have their deadline there
    spacing: Floats  # by group: what `spacing.py` has learned from earlier lists
    held: Int32s  # by group: the position that its next member had better wait for


@inline
def _set_head(heads: Int64s, item: int) -> None:
    heads[item // WORD] ^= 1 << item % WORD


@kernel
def _schedule(groups: Groups, group: int, position: int, greedy: Builder) -> int:
    """Note the edges of a group's next member. Returns the change in how many groups are due."""
    n = len(greedy.falling_due) - 1
    span = groups.span[group]
    rank = integer(groups.placed[group])
    release = n
    deadline = n
    before = integer(greedy.deadline[group])
    if rank < min(groups.start[group + 1] - groups.start[group], n):
        _, release, deadline = edges(groups, group, rank, no_edit())
        if deadline < n:  # the first window's members cannot all wait for its end
            deadline = max(deadline - max(span[LEAST] - 1 - rank, 0), span[ORIGIN])
        spacing = greedy.spacing[group]
        aim = int(spacing[END] - spacing[STRIDE] * (spacing[COUNT] - rank) + 0.5)
        if spacing[IS_HELD]:
            greedy.held[group] = aim
        elif rank < spacing[COUNT]:
            deadline = min(deadline, max(aim, release, span[ORIGIN]))
    greedy.release[group] = release
    greedy.deadline[group] = deadline
    greedy.falling_due[before] -= 1
    greedy.falling_due[deadline] += 1
    return int(deadline <= position) - int(before <= position)


@inline
def _choose(search: LocalSearch, position: int, due: int, greedy: Builder, first_word: int) -> int:
    """The best item that no cap bars and that is in all the groups due; or the nearest to that."""
    types = search.types
    control = search.groups.control
    best = -1
    least = np.inf
    looks = len(search.item) if spend(control, 20) else _HASTY_LOOKS
    for word in range(first_word, len(greedy.heads)):
        bits = integer(greedy.heads[word])
        while bits:
            item = word * WORD + lowest_bit(bits)
            bits = bits & bits - 1
            cost = 0.0
            met = 0
            barred = 0
            for group in groups_of(types, types.of_item[item]):
                late = position - integer(greedy.deadline[group])
                if late >= 0:
                    cost = cost - real(search.priority[group]) * (2 - 1 / (late + 1))
                    met = met + 1
                elif search.groups.span[group, ORIGIN] <= position < greedy.release[group]:
                    cost = cost + 2 * real(search.priority[group])
                    barred = 1
                elif position < greedy.held[group]:
                    cost = cost + real(search.priority[group]) / 4
                    barred = 1
            if cost < least:
                best = item
                least = cost
                looks = min(looks, _FURTHER_LOOKS) if met and not barred else looks
            looks = looks - 1
            control[WORK] = control[WORK] - 4
            if looks == 0 or (met == due and not barred):
                return best
    return best


@kernel
def build(search: LocalSearch, greedy: Builder) -> None:
    """Fill each position that has no item yet, from the top, and note what the list breaks."""
    groups = search.groups
    types = search.types
    n = len(search.is_free)
    greedy.heads[:] = 0
    greedy.falling_due[:] = 0
    search.slot[:] = n
    for item in greedy.first:
        if item >= 0:
            _set_head(greedy.heads, integer(item))
    greedy.falling_due[n] = len(greedy.deadline)
    due = 0
    first_word = 0
    for group in range(len(greedy.deadline)):
        groups.placed[group] = 0
        greedy.deadline[group] = n
        _schedule(groups, group, -1, greedy)
    for position in range(n):
        due = due + integer(greedy.falling_due[position])
        item = integer(search.item[position])
        if item < 0:
            while greedy.heads[first_word] == 0:
                first_word += 1
            item = search.item[position] = _choose(search, position, due, greedy, first_word)
            _set_head(greedy.heads, item)
            if greedy.after[item] >= 0:
                _set_head(greedy.heads, integer(greedy.after[item]))
        search.slot[item] = position
        for own in groups_of(types, types.of_item[item]):
            move_member(groups, integer(own), NOWHERE, position)
            due += _schedule(groups, integer(own), position, greedy)
    sort_spares(search)
    for group in range(len(groups.placed)):
        missed = violation(groups, group, 0, rank_count(groups, group), no_edit())
        note_violation(search, group, missed)


@inline
def _least_release(groups: Groups, group: int, rank: int) -> int:
    """The first position at which any valid list can have a group's member of this rank."""
    span = groups.span[group]
    n = groups.stated.shape[2] - 1
    if span[WINDOW]:
        whole = rank // max(span[MOST], 1)
        return min(whole * span[WINDOW] + rank - whole * span[MOST], n) if span[MOST] else n
    if span[ORIGIN] or rank >= rank_count(groups, group):
        return 0 if span[ORIGIN] else n
    return integer(groups.release[groups.start[group] + rank])


@kernel
def build_bound(
    search: LocalSearch, free_items: int, delay: Int64s, onward: Int32s, items: Int32s
) -> None:
    """Write a list that no valid one can beat (mathematics.md §15).

    Each item answers to one group only, the one that holds back most of the plain order, and to
    its caps on prefixes only. Theorem 3.3's greedy is exact for that. `onward` leads from each
    position to the next that is vacant.
    """
    groups = search.groups
    types = search.types
    for group in range(len(delay)):
        for rank, item in enumerate(groups.member[groups.start[group] : groups.start[group + 1]]):
            delay[group] += max(_least_release(groups, group, rank) - item, 0)
        groups.placed[group] = 0
    for item in range(free_items):
        owner = -1
        for own in groups_of(types, types.of_item[item]):
            owner = integer(own) if owner < 0 or delay[own] > delay[owner] else owner
        position = _least_release(groups, owner, integer(groups.placed[owner])) if owner >= 0 else 0
        while onward[position] != position:
            onward[position] = onward[onward[position]]
            position = integer(onward[position])
        if position < len(items):
            items[position] = item
            onward[position] = position + 1
            if owner >= 0:
                groups.placed[owner] += 1
