"""A list under repair, and the swap that every move is made of.

Each item lies in a *slot*. The first n slots are the list's positions, and the rest hold the
*spares*, which are the items left out. A swap exchanges the items of two slots. The first slot,
`one`, is always a position.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Flags, Floats, Int32s, Int64s
from ..boundary import WORK, Metric, Types
from ..problem.query import groups_of
from ..problem.values import combine, is_product
from ..runtime.intrinsics import bit_length, integer, mix, real
from ..runtime.jit import inline, kernel
from .violation import NOWHERE, Groups, change_in, move_member

# The cells of `LocalSearch.counters`: how many groups are broken, how many swaps are in the log,
# how many random numbers have been drawn, and the last stamp used in `LocalSearch.mark`.
BROKEN, LOGGED, DRAWS, MARK = range(4)
NO_SLOT = -1
NO_ITEM = -1
# The last argument of `swap`.
ONLY_PRICE = False
MAKE = True
_MOST_SPARES = 4096  # in one scan


class Values(NamedTuple):
    metric: Metric
    gain: Floats  # by item; items are numbered best first, and the pins after them
    weight: Floats  # by position


class LocalSearch(NamedTuple):
    groups: Groups
    types: Types  # of the items
    values: Values
    is_free: Flags  # by position: whether it has no pin
    item: Int32s  # by slot, or NO_ITEM until the list is built
    slot: Int32s  # by item
    missed: Int64s  # by group: its violation
    priority: Floats  # by group: the true cost of a unit of violation
    penalty: Floats  # by group: the cost that a repair sees, which rises while the repair is stuck
    broken: Int32s  # the groups with a violation, the latest last
    place: Int32s  # by group: where it stands in `broken`
    mark: Int64s  # by group: the stamp of the last move that looked at it
    cost: Floats  # by group: scratch for `best_spare`
    log: Int32s  # (swaps, 2): the slots of the swaps to undo
    counters: Int64s  # cells BROKEN...


def new_search(
    *,
    groups: Groups,
    types: Types,
    metric: Metric,
    is_free: Bools,
    first_items: Int32s,
    priority: Floats,
    log_size: int,
) -> LocalSearch:
    p = len(priority)
    m = len(first_items)
    return LocalSearch(
        groups=groups,
        types=types,
        values=Values(metric=metric, gain=np.zeros(m), weight=np.empty(len(is_free))),
        is_free=is_free.astype(np.int8),
        item=first_items,
        slot=np.zeros(m, np.int32),
        missed=np.zeros(p, np.int64),
        priority=priority,
        penalty=priority.copy(),
        broken=np.zeros(p, np.int32),
        place=np.zeros(p, np.int32),
        mark=np.zeros(p, np.int64),
        cost=np.empty(p),
        log=np.empty((log_size, 2), np.int32),
        counters=np.zeros(4, np.int64),
    )


@inline
def draw(search: LocalSearch) -> int:
    """63 random bits, in a sequence that repeats from run to run."""
    search.counters[DRAWS] += 1
    return mix(mix(1, search.counters[DRAWS]), 1)


@inline
def log_uniform(bits: int, limit: int) -> int:
    """A number below `limit`, made from random bits. Each order of size is about as likely."""
    width = (bits & 255) % (bit_length(limit) + 1)  # the low byte chooses how many bits to keep
    number = (bits >> 8) & ((1 << width) - 1)
    return number % limit


@inline
def value_at(values: Values, item: int, position: int) -> float:
    metric = values.metric
    return combine(metric.kind, metric.matrix, values.gain[item], values.weight[position])


@inline
def gain_from(search: LocalSearch, one: int, other: int) -> float:
    """What a swap adds to the value."""
    values = search.values
    leaving = search.item[one]
    entering = search.item[other]
    is_in_list = other < len(search.is_free)
    if is_product(values.metric.kind):
        # Subtracting first keeps a huge score, such as -1e9, from rounding the result away.
        other_weight = real(values.weight[other]) if is_in_list else 0.0
        weight_gap = real(values.weight[one]) - other_weight
        gain_gap = real(values.gain[entering]) - real(values.gain[leaving])
        return gain_gap * weight_gap

    at_other = 0.0
    if is_in_list:
        at_other = value_at(values, leaving, other) - value_at(values, entering, other)
    at_one = value_at(values, entering, one) - value_at(values, leaving, one)
    return at_one + at_other


@inline
def can_swap(search: LocalSearch, one: int, other: int) -> bool:
    """Whether `one` is a free position, and `other` is another free position or a spare."""
    n = len(search.is_free)
    are_slots = 0 <= one < n and 0 <= other < len(search.item)
    if not are_slots or one == other:
        return False
    if not search.is_free[one]:
        return False
    return other >= n or search.is_free[other] != 0


@inline
def note_violation(search: LocalSearch, group: int, missed: int) -> None:
    """Set a group's violation, and add it to the broken groups or take it out."""
    before = search.missed[group]
    count = search.counters[BROKEN]
    search.missed[group] = missed
    if missed and not before:
        search.broken[count] = group
        search.place[group] = count
        search.counters[BROKEN] += 1
    elif before and not missed:
        last = search.broken[count - 1]
        search.broken[search.place[group]] = last
        search.place[last] = search.place[group]
        search.counters[BROKEN] -= 1


@kernel
def swap(search: LocalSearch, one: int, other: int, is_made: bool) -> float:
    """With ONLY_PRICE, return what a swap would add to the violations, weighted by penalty.

    With MAKE, make the swap, and return what it added to them, weighted by priority.
    """
    types = search.types
    groups = search.groups
    total = 0.0

    # Two items move, in opposite directions. Each pass of the loop follows one of them.
    mover = integer(search.item[one])
    partner = integer(search.item[other])
    old = one
    new = other if other < len(search.is_free) else NOWHERE
    for _ in range(2):
        # A group that holds both items does not change, so mark the partner's groups to skip them.
        search.counters[MARK] += 1
        for shared in groups_of(types, types.of_item[partner]):
            search.mark[shared] = search.counters[MARK]
        for listed in groups_of(types, types.of_item[mover]):
            group = integer(listed)
            if search.mark[group] == search.counters[MARK]:
                continue
            change = change_in(groups, group, old, new)
            if is_made:
                total += change * real(search.priority[group])
                move_member(groups, group, old, new)
                note_violation(search, group, search.missed[group] + change)
            else:
                total += change * real(search.penalty[group])
        mover, partner = partner, mover
        old, new = new, old

    if is_made:
        search.item[one] = partner
        search.item[other] = mover
        search.slot[partner] = one
        search.slot[mover] = other
    return total


@kernel
def best_spare(search: LocalSearch, one: int, most_loss: float) -> int:
    """The slot of the spare that would add least to the penalties at a position, or NO_SLOT.

    What a spare adds is a sum over its groups, and each group is priced only once. So a scan costs
    far less than trying each swap. Spares that would lose `most_loss` in value are passed over.
    """
    types = search.types
    groups = search.groups
    n = len(search.is_free)
    search.counters[MARK] += 1
    stamp = search.counters[MARK]  # marks the groups that have been priced

    # A spare that shares a group with the item that leaves saves what leaving that group costs.
    leaving_type = types.of_item[search.item[one]]
    for group in groups_of(types, leaving_type):
        change = -change_in(groups, integer(group), one, NOWHERE)
        search.cost[group] = change * search.penalty[group]
        search.mark[group] = stamp

    spares = len(search.item) - n
    count = min(spares, _MOST_SPARES)
    first = n + draw(search) % (spares - count + 1)
    best = NO_SLOT
    least = np.inf
    steps = 0
    for slot in range(first, first + count):
        type_ = types.of_item[search.item[slot]]
        if type_ == leaving_type or -gain_from(search, one, slot) >= most_loss:
            continue
        total = 0.0
        for group in groups_of(types, type_):
            if search.mark[group] != stamp:
                change = change_in(groups, integer(group), NOWHERE, one)
                search.cost[group] = change * search.penalty[group]
                search.mark[group] = stamp
            total += real(search.cost[group])
            steps += 1
        wins_tie = total == least and search.item[slot] < search.item[best]
        if total < least or wins_tie:
            best = slot
            least = total
    groups.control[WORK] -= 2 * count + steps
    return best


@inline
def swap_and_log(search: LocalSearch, one: int, other: int) -> float:
    """Make a swap that `undo` can take back. Returns what it adds to the true cost."""
    entry = search.counters[LOGGED]
    search.log[entry, 0] = one
    search.log[entry, 1] = other
    search.counters[LOGGED] += 1
    return swap(search, one, other, MAKE)


@kernel
def undo(search: LocalSearch) -> None:
    """Take back the swaps in the log."""
    for entry in range(search.counters[LOGGED] - 1, -1, -1):
        swap(search, integer(search.log[entry, 0]), integer(search.log[entry, 1]), MAKE)
    search.counters[LOGGED] = 0


@kernel
def sort_spares(search: LocalSearch) -> None:
    """Put the spares best first again, because moves favour the first few."""
    n = len(search.is_free)
    slot = n
    for item in range(len(search.slot)):
        if search.slot[item] >= n:
            search.item[slot] = item
            search.slot[item] = slot
            slot += 1
