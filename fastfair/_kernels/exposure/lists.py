"""Each query's ranking, followed by its candidate list: the items nearest to entering it."""

from typing import Any, NamedTuple

from ..arrays import Bools, Floats, Int32s, Int64s, Integers
from ..boundary import Types
from ..problem.bounds import QueryBounds
from ..runtime.intrinsics import view
from ..runtime.jit import entry, inline, kernel
from ..verify import Tally, broken_groups

NO_SLOT = -1
NO_ROW = -1


class BatchLists(NamedTuple):
    """Query q has the slots from `start[q]` to `start[q + 1]`; the first `length[q]` are ranked."""

    start: Int64s  # by query, and once more for the end
    length: Int64s  # by query
    row: Int32s  # by slot: the catalogue row, or NO_ROW if the slot is empty
    type_: Int32s  # by slot: the row's type under the exposure rules
    score: Floats  # by slot: -inf if it is empty, and 0 for a pin with no score
    is_pinned: Bools  # by slot
    weight: Floats  # by position


class ListRules(NamedTuple):
    """Items of one type may always trade places. Others may where `bounds` applies and holds."""

    types: Types
    bounds: QueryBounds
    applies: Bools  # by query
    tally: Tally


@inline
def exchange(lists: BatchLists, left: int, right: int) -> None:
    lists.row[left], lists.row[right] = lists.row[right], lists.row[left]
    lists.type_[left], lists.type_[right] = lists.type_[right], lists.type_[left]
    lists.score[left], lists.score[right] = lists.score[right], lists.score[left]


@kernel
def may_take(
    lists: BatchLists, query: int, rules: ListRules, slot: int, row: int, source: int
) -> bool:
    """Whether the list's own rules let a row take a ranked slot.

    The slot's item moves to the slot `source`, or leaves the list if that is NO_SLOT.
    """
    held = lists.row[slot]
    is_swap = source != NO_SLOT
    if lists.is_pinned[slot] or (is_swap and lists.is_pinned[source]):
        return False
    if rules.types.of_item[row] == rules.types.of_item[held]:
        return True
    if not rules.applies[query]:
        return False

    # Make the move, check the list as every ranking is checked, and take the move back.
    first = lists.start[query]
    lists.row[slot] = row
    if is_swap:
        lists.row[source] = held
    order: Any = lists.row[first : first + lists.length[query]]  # int32 does as well
    keeps_rules = len(broken_groups(order, rules.types, rules.bounds, rules.tally)) == 0
    lists.row[slot] = held
    if is_swap:
        lists.row[source] = row
    return keeps_rules


@entry(steps=lambda items, *_: 2 * len(items))
def find_rows(
    items: Int64s, offsets: Int64s, rows: Integers, ends: Int64s, slot_of: Int64s, found: Int64s
) -> None:
    """Where in `items` each query has the rows of its list; `found` is left alone if nowhere.

    `slot_of` has a cell per catalogue row, which is NO_SLOT before and after.
    """
    for query in range(len(ends) - 1):
        for slot in range(ends[query], ends[query + 1]):
            slot_of[rows[slot]] = slot
        candidates = view(items)[offsets[query] : offsets[query + 1]]
        for index, item in enumerate(candidates):
            if item >= 0 and view(slot_of)[item] != NO_SLOT:
                found[slot_of[item]] = offsets[query] + index
        for slot in range(ends[query], ends[query + 1]):
            slot_of[rows[slot]] = NO_SLOT
