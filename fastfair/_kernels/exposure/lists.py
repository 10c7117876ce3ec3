"""Each query's ranking, followed by its candidate list: the items nearest to entering it."""

from typing import NamedTuple

from ..arrays import Array, Bools, Floats, Int32s, Int64s, Integers
from ..boundary import Types
from ..problem.bounds import QueryBounds
from ..runtime.intrinsics import view
from ..runtime.jit import entry, inline, kernel
from ..verify import Tally, broken_groups


class Lists(NamedTuple):
    """Query q has the slots from `start[q]` to `start[q + 1]`; the first `length[q]` are ranked."""

    start: Int64s
    length: Int64s
    row: Array  # int32, by slot: in the catalogue, or -1 if the slot is empty
    type_: Int32s  # the row's type under the exposure rules
    score: Floats  # -inf in an empty slot, and 0 for a pin with none
    is_pinned: Bools
    weight: Floats  # by position


class ListRules(NamedTuple):
    """Items of one type may always trade places. Others may where `bounds` applies and holds."""

    types: Types
    bounds: QueryBounds
    applies: Bools  # by query
    tally: Tally


@inline
def exchange(lists: Lists, left: int, right: int) -> None:
    lists.row[left], lists.row[right] = lists.row[right], lists.row[left]
    lists.type_[left], lists.type_[right] = lists.type_[right], lists.type_[left]
    lists.score[left], lists.score[right] = lists.score[right], lists.score[left]


@kernel
def may_take(lists: Lists, query: int, rules: ListRules, slot: int, row: int, source: int) -> bool:
    """Whether a row may take a ranked slot, whose item then moves to `source`, or out for -1."""
    held = lists.row[slot]
    if lists.is_pinned[slot] or (source >= 0 and lists.is_pinned[source]):
        return False
    are_alike = rules.types.of_item[row] == rules.types.of_item[held]
    if are_alike or not rules.applies[query]:
        return are_alike
    first = lists.start[query]
    lists.row[slot] = row
    if source >= 0:
        lists.row[source] = held
    order = lists.row[first : first + lists.length[query]]
    keeps = len(broken_groups(order, rules.types, rules.bounds, rules.tally)) == 0
    lists.row[slot] = held
    if source >= 0:
        lists.row[source] = row
    return keeps


@entry(steps=lambda items, *_: 2 * len(items))
def find_rows(
    items: Int64s, offsets: Int64s, rows: Integers, ends: Int64s, slot_of: Int64s, found: Int64s
) -> None:
    """Where in `items` each query has the rows of its list; `found` is left alone if nowhere.

    `slot_of` has a cell per catalogue row, -1 before and after.
    """
    for number in range(len(ends) - 1):
        for slot in range(ends[number], ends[number + 1]):
            slot_of[rows[slot]] = slot
        for index, item in enumerate(view(items)[offsets[number] : offsets[number + 1]]):
            if item >= 0 and view(slot_of)[item] >= 0:
                found[slot_of[item]] = offsets[number] + index
        for slot in range(ends[number], ends[number + 1]):
            slot_of[rows[slot]] = -1
