"""A list under repair. Its one move swaps two slots: positions, or a position and a spare."""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Int32s, Int64s
from ..boundary import WORK, Metric, Types
from ..problem.query import groups_of
from ..problem.values import combine, is_product
from ..runtime.intrinsics import bit_length, integer, mix, real
from ..runtime.jit import inline, kernel
from .violation import NOWHERE, Groups, change_in, move_member

# The cells of `LocalSearch.counters`.
BROKEN, LOGGED, DRAWS, MARK = range(4)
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
    item: Int32s  # by slot: the n positions, and then the spares
    slot: Int32s  # by item
    missed: Int64s  # by group: its violation
    priority: Floats  # by group: what a violation truly costs
    penalty: Floats  # by group: what it costs a repair, which raises that where it is stuck
    broken: Int32s  # the groups with a violation, the latest last
    place: Int32s  # by group: where it stands in `broken`
    mark: Int64s  # by group: the last move that looked at it
    cost: Floats  # by group, for `best_spare`
    log: Int32s  # (moves, 2): the swaps to undo
    counters: Int64s


@inline
def draw(search: LocalSearch) -> int:
    """63 random bits, in a sequence that repeats from run to run."""
    search.counters[DRAWS] += 1
    return mix(mix(1, search.counters[DRAWS]), 1)


@inline
def log_uniform(bits: int, limit: int) -> int:
    """Below `limit`, with each power of two about as likely as the next."""
    return (bits >> 8 & (1 << (bits & 255) % (bit_length(limit) + 1)) - 1) % limit


@inline
def value_at(values: Values, item: int, position: int) -> float:
    metric = values.metric
    return combine(metric.kind, metric.matrix, values.gain[item], values.weight[position])


@inline
def gain_from(search: LocalSearch, one: int, other: int) -> float:
    """What a swap adds to the value. `one` is a position."""
    values = search.values
    out = search.item[one]
    into = search.item[other]
    is_inside = other < len(search.is_free)
    if is_product(values.metric.kind):  # as a product of differences, which no mask blurs
        lead = real(values.weight[one]) - (real(values.weight[other]) if is_inside else 0.0)
        return (real(values.gain[into]) - real(values.gain[out])) * lead
    back = value_at(values, out, other) - value_at(values, into, other) if is_inside else 0.0
    return value_at(values, into, one) - value_at(values, out, one) + back


@inline
def can_swap(search: LocalSearch, one: int, other: int) -> bool:
    n = len(search.is_free)
    if not (0 <= one < n and 0 <= other < len(search.item)) or one == other:
        return False
    return search.is_free[one] != 0 and (other >= n or search.is_free[other] != 0)


@inline
def note_violation(search: LocalSearch, group: int, missed: int) -> None:
    before = search.missed[group]
    count = search.counters[BROKEN]
    search.missed[group] = missed
    if missed and not before:
        search.broken[count] = group
        search.place[group] = count
        search.counters[BROKEN] += 1
    elif before and not missed:
        last = search.broken[search.place[group]] = search.broken[count - 1]
        search.place[last] = search.place[group]
        search.counters[BROKEN] -= 1


@kernel
def swap(search: LocalSearch, one: int, other: int, is_made: bool) -> float:
    """What a swap adds to the penalties; or, if it `is_made`, to the true cost."""
    types = search.types
    groups = search.groups
    total = 0.0
    out = integer(search.item[one])
    into = integer(search.item[other])
    old = one
    new = other if other < len(search.is_free) else NOWHERE
    for _ in range(2):
        search.counters[MARK] += 1
        for group in groups_of(types, types.of_item[into]):  # a group of both stays as it is
            search.mark[group] = search.counters[MARK]
        for own in groups_of(types, types.of_item[out]):
            if search.mark[own] != search.counters[MARK]:
                change = change_in(groups, integer(own), old, new)
                total += change * real(search.priority[own] if is_made else search.penalty[own])
                if is_made:
                    move_member(groups, integer(own), old, new)
                    note_violation(search, integer(own), search.missed[own] + change)
        out, into, old, new = into, out, new, old
    if is_made:
        search.item[one] = into
        search.item[other] = out
        search.slot[into] = one
        search.slot[out] = other
    return total


@kernel
def best_spare(search: LocalSearch, one: int, most_loss: float) -> int:
    """The slot of the spare that would add least to the penalties at a position, or -1.

    That is a sum over the spare's groups, so a scan costs far less than trying each swap.
    """
    types = search.types
    groups = search.groups
    cost = search.cost
    n = len(search.is_free)
    stamp = search.counters[MARK] = search.counters[MARK] + 1
    own = types.of_item[search.item[one]]
    count = min(len(search.item) - n, _MOST_SPARES)
    for group in groups_of(types, own):  # a spare in these groups saves what leaving them costs
        change = -change_in(groups, integer(group), one, NOWHERE)
        search.mark[group], cost[group] = stamp, change * search.penalty[group]
    first = n + draw(search) % (len(search.item) - n - count + 1)
    best = -1
    least = np.inf
    steps = 0
    for slot in range(first, first + count):
        type_ = types.of_item[search.item[slot]]
        total = 0.0
        if type_ == own or -gain_from(search, one, slot) >= most_loss:
            continue
        for group in groups_of(types, type_):
            if search.mark[group] != stamp:
                change = change_in(groups, integer(group), NOWHERE, one)
                search.mark[group], cost[group] = stamp, change * search.penalty[group]
            total = total + real(cost[group])
            steps = steps + 1
        if total < least or (total == least and search.item[slot] < search.item[best]):
            best = slot
            least = total
    groups.control[WORK] -= 2 * count + steps
    return best


@inline
def swap_and_log(search: LocalSearch, one: int, other: int) -> float:
    search.log[search.counters[LOGGED], 0] = one
    search.log[search.counters[LOGGED], 1] = other
    search.counters[LOGGED] += 1
    return swap(search, one, other, True)


@kernel
def undo(search: LocalSearch) -> None:
    """Take back the swaps in the log."""
    for entry in range(search.counters[LOGGED] - 1, -1, -1):
        swap(search, integer(search.log[entry, 0]), integer(search.log[entry, 1]), True)
    search.counters[LOGGED] = 0


@kernel
def sort_spares(search: LocalSearch) -> None:
    """Put them best first again, as moves favour the first few."""
    slot = n = len(search.is_free)
    for item in range(len(search.slot)):
        if search.slot[item] >= n:
            search.item[slot] = item
            search.slot[item] = slot
            slot = slot + 1
