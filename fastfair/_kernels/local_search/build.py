"""Build a list greedily from the top, trying to keep every rule (mathematics.md §15)."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Int32s, Int64s
from ..boundary import WORK, Types
from ..problem.query import groups_of
from ..runtime.budget import spend
from ..runtime.intrinsics import integer, lowest_bit, real
from ..runtime.jit import inline, kernel
from .moves import NO_ITEM, LocalSearch, note_violation, sort_spares
from .violation import (
    LEAST,
    NOWHERE,
    ORIGIN,
    Groups,
    edges,
    move_member,
    no_edit,
    rank_count,
    violation,
)

_WORD = 32  # items to a word of `heads`
# How many more items to look at once one is found that serves some of the groups that are due.
_FURTHER_LOOKS = 200
_HASTY_LOOKS = 16  # how many to look at in all, once the work has run out
# The columns of `Builder.spacing`. A group's member of rank r aims at the position
# END - STRIDE * (COUNT - r). That is its earliest if the group IS_HELD, and otherwise its latest.
# FAILURES counts the plans made for the group.
FAILURES, IS_HELD, END, STRIDE, COUNT = range(5)


class Builder(NamedTuple):
    heads: Int64s  # a bit for each item, set if it is the best left of its type
    first: Int32s  # by type: its best item, or NO_ITEM
    after: Int32s  # by item: the next of its type, or NO_ITEM
    release: Int32s  # by group: the first position for its next member
    deadline: Int32s  # by group: the last position for its next member, or n
    falling_due: Int32s  # by position: how many groups have their deadline there
    spacing: Floats  # (groups, 5): what `spacing.py` has learned from earlier lists
    held: Int32s  # by group: the position that its next member should wait for


def new_builder(types: Types, *, free_items: int, p: int, n: int) -> Builder:
    """For p groups and n positions. The first `free_items` items are those that are not pinned."""
    type_of = types.of_item[:free_items]
    by_type = np.argsort(type_of, kind="stable")
    starts_type = np.diff(type_of[by_type], prepend=-1) > 0

    best_items = by_type[starts_type]
    first = np.full(len(types.start), NO_ITEM, np.int32)
    first[type_of[best_items]] = best_items

    has_next = ~starts_type[1:]
    after = np.full(free_items, NO_ITEM, np.int32)
    after[by_type[:-1][has_next]] = by_type[1:][has_next]
    return Builder(
        heads=np.zeros(free_items // _WORD + 1, np.int64),
        first=first,
        after=after,
        release=np.zeros(p, np.int32),
        deadline=np.zeros(p, np.int32),
        falling_due=np.zeros(n + 1, np.int32),
        spacing=np.zeros((p, COUNT + 1)),
        held=np.zeros(p, np.int32),
    )


@inline
def _toggle_head(heads: Int64s, item: int) -> None:
    heads[item // _WORD] ^= 1 << (item % _WORD)


@kernel
def _schedule(groups: Groups, group: int, position: int, builder: Builder) -> int:
    """Note the edges of a group's next member. Returns the change in how many groups are due."""
    n = len(builder.falling_due) - 1
    span = groups.span[group]
    size = groups.start[group + 1] - groups.start[group]
    rank = integer(groups.placed[group])
    release = n
    deadline = n
    if rank < min(size, n):
        _, release, deadline = edges(groups, group, rank, no_edit())
        if deadline < n:
            # The members that the first window needs cannot all wait for its last position.
            still_needed = max(span[LEAST] - 1 - rank, 0)
            deadline = max(deadline - still_needed, span[ORIGIN])

        spacing = builder.spacing[group]
        aim = int(spacing[END] - spacing[STRIDE] * (spacing[COUNT] - rank) + 0.5)
        if spacing[IS_HELD]:
            builder.held[group] = aim
        elif rank < spacing[COUNT]:
            deadline = min(deadline, max(aim, release, span[ORIGIN]))

    old_deadline = integer(builder.deadline[group])
    builder.release[group] = release
    builder.deadline[group] = deadline
    builder.falling_due[old_deadline] -= 1
    builder.falling_due[deadline] += 1
    return int(deadline <= position) - int(old_deadline <= position)


@inline
def _choose(search: LocalSearch, position: int, due: int, builder: Builder, first_word: int) -> int:
    """The best item that no cap bars and that is in all `due` groups; or else the least costly.

    In units of a group's priority, an item costs 2 if the group's cap bars it, and 1/4 if the
    group is held back. If the group is due it earns 1, which rises towards 2 as the group waits.
    """
    types = search.types
    control = search.groups.control
    best = NO_ITEM
    least_cost = np.inf
    looks_left = len(search.item) if spend(control, 20) else _HASTY_LOOKS
    for word in range(first_word, len(builder.heads)):
        bits = integer(builder.heads[word])
        while bits:
            item = word * _WORD + lowest_bit(bits)
            bits &= bits - 1

            cost = 0.0
            served = 0  # groups that are due
            is_barred = False
            for group in groups_of(types, types.of_item[item]):
                overdue = position - integer(builder.deadline[group])
                if overdue >= 0:
                    cost -= real(search.priority[group]) * (2 - 1 / (overdue + 1))
                    served += 1
                elif search.groups.span[group, ORIGIN] <= position < builder.release[group]:
                    cost += 2 * real(search.priority[group])
                    is_barred = True
                elif position < builder.held[group]:
                    cost += real(search.priority[group]) / 4
                    is_barred = True

            if cost < least_cost:
                best = item
                least_cost = cost
                if served and not is_barred:
                    looks_left = min(looks_left, _FURTHER_LOOKS)
            looks_left -= 1
            control[WORK] -= 4
            is_perfect = served == due and not is_barred
            if is_perfect or looks_left == 0:
                return best
    return best


@inline
def _start_afresh(groups: Groups, builder: Builder) -> None:
    """Make each type's best item its head, and schedule each group's first member."""
    builder.heads[:] = 0
    for item in builder.first:
        if item != NO_ITEM:
            _toggle_head(builder.heads, integer(item))

    n = len(builder.falling_due) - 1
    p = len(builder.deadline)
    builder.falling_due[:] = 0
    builder.falling_due[n] = p
    for group in range(p):
        groups.placed[group] = 0
        builder.deadline[group] = n
        _schedule(groups, group, NOWHERE, builder)


@kernel
def build(search: LocalSearch, builder: Builder) -> None:
    """Fill each position that has no item yet, from the top, and note what the list breaks."""
    groups = search.groups
    types = search.types
    n = len(search.is_free)
    _start_afresh(groups, builder)
    search.slot[:] = n  # every item is a spare until it is placed

    due = 0  # how many groups have reached their deadlines
    first_word = 0  # no earlier word of `heads` has a bit set
    for position in range(n):
        due += integer(builder.falling_due[position])
        item = integer(search.item[position])
        if item == NO_ITEM:
            while builder.heads[first_word] == 0:
                first_word += 1
            item = _choose(search, position, due, builder, first_word)
            search.item[position] = item
            _toggle_head(builder.heads, item)
            if builder.after[item] != NO_ITEM:
                _toggle_head(builder.heads, integer(builder.after[item]))
        search.slot[item] = position
        for its_group in groups_of(types, types.of_item[item]):
            move_member(groups, integer(its_group), NOWHERE, position)
            due += _schedule(groups, integer(its_group), position, builder)

    sort_spares(search)
    for group in range(len(groups.placed)):
        missed = violation(groups, group, 0, rank_count(groups, group), no_edit())
        note_violation(search, group, missed)
