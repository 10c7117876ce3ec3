"""Swapping people between the panels of a lottery, until every panel keeps the quotas.

A person holds a ticket for each seat that they may have. A ticket lies on a panel or on the bench.
A swap between two panels changes no one's chance; one with the bench moves a seat between people.
A panel's violation is the sum, over the groups, of how far its count lies outside the quota.
"""

from typing import NamedTuple

from .arrays import Flags, Int32s, Int64s
from .runtime.intrinsics import integer, mix, view
from .runtime.jit import entry, inline, kernel

BENCH = -1
# The cells of `Seating.tally`.
RANDOM, STEPS, SWAPS, VIOLATION, QUEUED = range(5)
TALLIES = 5

_NO_ONE = -1
_BARRED = 1 << 40  # the cost of a swap that is not allowed
# A unit of violation outweighs any drift, which is at most twice the number of panels.
_PER_VIOLATION = 1 << 28
# How many leavers and newcomers a step looks at. Tuned on synthetic pools.
_LEAVERS = 5
_NEWCOMERS = 48
# Pools of up to this many seats in all are interpreted in about the time that compiling takes.
_FEW_SEATS = 15_000
_LINES_PER_STEP = 200


class Seating(NamedTuple):
    """The state of the search. Nothing else lasts from one call to the next."""

    first_group: Int64s  # by person, and once more: where their groups start in `groups`
    groups: Int32s  # rising for each person
    low: Int32s  # by group: its quota
    high: Int32s
    counts: Int32s  # (panels, groups)
    violation: Int64s  # by panel
    person_at: Int32s  # (panels, n)
    ticket_at: Int32s  # (panels, n)
    first_ticket: Int64s  # by person, and once more
    panel_of: Int32s  # by ticket; or BENCH
    place_of: Int32s  # by ticket: its column in `person_at`
    seats: Int64s  # by person: their tickets that are on panels
    fewest: Int64s  # by person: the seats that they must keep
    due_low: Int64s  # by person: the range of seats that is their due
    due_high: Int64s
    queue: Int64s  # its first tally[QUEUED] cells hold every panel that breaks a quota
    is_queued: Flags  # by panel
    changes: Int64s  # scratch, (2, most groups of two people): a group, and +1 or -1
    tally: Int64s


@inline
def _random_below(seating: Seating, limit: int) -> int:
    """Our own generator, so that no library's version changes a draw."""
    code = mix(integer(seating.tally[RANDOM]), seating.tally[STEPS])
    seating.tally[RANDOM] = code
    return (code >> 8) % limit


@inline
def _cost_of_one_more(seating: Seating, group: int, count: int) -> int:
    return int(count >= seating.high[group]) - int(count < seating.low[group])


@inline
def _cost_of_leaving(seating: Seating, panel: int, person: int) -> int:
    cost = 0
    for index in range(seating.first_group[person], seating.first_group[person + 1]):
        group = seating.groups[index]
        cost -= _cost_of_one_more(seating, group, seating.counts[panel, group] - 1)
    return cost


@inline
def _cost_of_joining(seating: Seating, panel: int, person: int) -> int:
    cost = 0
    for index in range(seating.first_group[person], seating.first_group[person + 1]):
        group = seating.groups[index]
        cost += _cost_of_one_more(seating, group, seating.counts[panel, group])
    return cost


@kernel
def _count(seating: Seating, panel: int, person: int, change: int) -> None:
    for index in range(seating.first_group[person], seating.first_group[person + 1]):
        seating.counts[panel, seating.groups[index]] += change


@kernel
def _sits_on(seating: Seating, panel: int, person: int) -> bool:
    """Look through the panel or the person's tickets, whichever is shorter."""
    n = seating.person_at.shape[1]
    first = seating.first_ticket[person]
    end = seating.first_ticket[person + 1]
    found = 0
    if n < end - first:
        for place in range(n):
            found += int(seating.person_at[panel, place] == person)
    else:
        for ticket in range(first, end):
            found += int(seating.panel_of[ticket] == panel)
    return found > 0


@inline
def _choose_place(seating: Seating, panel: int, tries: int) -> int:
    """Of a few places at random, the one whose person the panel can best spare."""
    best = 0
    least_cost = _BARRED
    for _ in range(tries):
        place = _random_below(seating, seating.person_at.shape[1])
        cost = _cost_of_leaving(seating, panel, seating.person_at[panel, place])
        if cost < least_cost:
            best = place
            least_cost = cost
    return best


@inline
def _choose_newcomer(seating: Seating, panel: int, leaver: int, enough: int) -> tuple[int, int]:
    """Who might best take the leaver's place, and the change in the panel's violation."""
    people = len(seating.seats)
    leaving = _cost_of_leaving(seating, panel, leaver)
    _count(seating, panel, leaver, -1)
    best = _NO_ONE
    least_cost = _BARRED
    person = _random_below(seating, people)
    for _ in range(min(_NEWCOMERS, people)):
        person = person + 1 if person + 1 < people else 0
        cost = leaving + _cost_of_joining(seating, panel, person)
        has_tickets = seating.first_ticket[person] < seating.first_ticket[person + 1]
        if cost < least_cost and has_tickets and not _sits_on(seating, panel, person):
            best = person
            least_cost = cost
            if cost <= enough:
                break
    _count(seating, panel, leaver, 1)
    return best, least_cost


@inline
def _list_changes(seating: Seating, joiner: int, leaver: int) -> int:
    """Write the groups that just one of two people is in, and return how many there are."""
    joins = seating.first_group[joiner]
    leaves = seating.first_group[leaver]
    none = len(seating.low)
    listed = 0
    while True:
        gained = seating.groups[joins] if joins < seating.first_group[joiner + 1] else none
        lost = seating.groups[leaves] if leaves < seating.first_group[leaver + 1] else none
        if gained != lost:
            seating.changes[0, listed] = min(gained, lost)
            seating.changes[1, listed] = 1 if gained < lost else -1
            listed += 1
        elif gained == none:
            return listed
        joins += int(gained <= lost)
        leaves += int(lost <= gained)


@inline
def _cost_of_changes(seating: Seating, panel: int, listed: int) -> int:
    cost = 0
    for index in range(listed):
        group = seating.changes[0, index]
        change = integer(seating.changes[1, index])
        lesser_count = seating.counts[panel, group] + min(change, 0)
        cost += change * _cost_of_one_more(seating, group, lesser_count)
    return cost


@inline
def _drift_of_one_more(seating: Seating, person: int, seats: int) -> int:
    """The change in a convex measure of how far a person's seats are from their due."""
    if seats < seating.due_low[person]:
        return integer(seats - seating.due_low[person])
    return max(integer(seats + 1 - seating.due_high[person]), 0)


@inline
def _cost_of_benching(seating: Seating, leaver: int, newcomer: int) -> int:
    if seating.seats[leaver] <= seating.fewest[leaver]:
        return _BARRED
    gain = _drift_of_one_more(seating, newcomer, seating.seats[newcomer])
    return gain - _drift_of_one_more(seating, leaver, seating.seats[leaver] - 1)


@inline
def _choose_ticket(seating: Seating, leaver: int, newcomer: int, tries: int) -> tuple[int, int]:
    """The newcomer's ticket whose place the leaver might best take, and what that costs there."""
    listed = _list_changes(seating, leaver, newcomer)
    first = seating.first_ticket[newcomer]
    end = seating.first_ticket[newcomer + 1]
    best = _NO_ONE
    least_cost = _BARRED
    ticket = first + _random_below(seating, integer(end - first))
    for _ in range(min(tries, end - first)):
        ticket = ticket + 1 if ticket + 1 < end else first
        other = seating.panel_of[ticket]
        if other == BENCH:
            cost = _cost_of_benching(seating, leaver, newcomer)
        else:
            cost = _PER_VIOLATION * _cost_of_changes(seating, other, listed)
        if cost < least_cost and (other == BENCH or not _sits_on(seating, other, leaver)):
            best = ticket
            least_cost = cost
            if cost <= 0:
                break
    return best, least_cost


@kernel
def _seat(seating: Seating, panel: int, place: int, person: int, ticket: int, cost: int) -> None:
    """Put a ticket in a place, at a known cost in violation."""
    _count(seating, panel, integer(seating.person_at[panel, place]), -1)
    _count(seating, panel, person, 1)
    seating.person_at[panel, place] = person
    seating.ticket_at[panel, place] = ticket
    seating.panel_of[ticket] = panel
    seating.place_of[ticket] = place
    seating.violation[panel] += cost
    seating.tally[VIOLATION] += cost
    if cost > 0 and not seating.is_queued[panel]:
        seating.is_queued[panel] = 1
        seating.queue[seating.tally[QUEUED]] = panel
        seating.tally[QUEUED] += 1


@inline
def _try_swap(seating: Seating, panel: int, breadth: int) -> None:
    """Look for a swap that mends a little of the panel, and make it unless it is for the worse.

    A swap that only passes a violation to another panel is made too: there it may find its match.
    """
    is_broken = seating.violation[panel] > 0
    place = _choose_place(seating, panel, _LEAVERS if is_broken else 1)
    leaver = integer(seating.person_at[panel, place])
    newcomer, own_cost = _choose_newcomer(seating, panel, leaver, -int(is_broken))
    if own_cost > 0:
        return
    ticket, other_cost = _choose_ticket(seating, leaver, newcomer, breadth)
    if _PER_VIOLATION * own_cost + other_cost > 0:
        return
    own_ticket = integer(seating.ticket_at[panel, place])
    other = integer(seating.panel_of[ticket])
    if other == BENCH:
        seating.panel_of[own_ticket] = BENCH
        seating.seats[leaver] -= 1
        seating.seats[newcomer] += 1
    else:
        other_place = integer(seating.place_of[ticket])
        _seat(seating, other, other_place, leaver, own_ticket, other_cost // _PER_VIOLATION)
    _seat(seating, panel, place, newcomer, ticket, own_cost)
    seating.tally[SWAPS] += 1


@inline
def _broken_panel(seating: Seating) -> int:
    """One at random. Panels that have been mended leave the queue as they are met."""
    while True:
        index = _random_below(seating, integer(seating.tally[QUEUED]))
        panel = integer(seating.queue[index])
        if seating.violation[panel] > 0:
            return panel
        seating.is_queued[panel] = 0
        seating.tally[QUEUED] -= 1
        seating.queue[index] = seating.queue[seating.tally[QUEUED]]


def _lines(seating: Seating, steps: int, _: int) -> float:
    return steps * _LINES_PER_STEP if seating.person_at.size <= _FEW_SEATS else float("inf")


@entry(_lines)
def swap_people(given: Seating, steps: int, breadth: int) -> int:
    """Try so many swaps, and return the violation that is left.

    They start from broken panels. Once there are none they start from any, and stir the panels.
    A step looks at up to `breadth` tickets for the other side of its swap.
    """
    seating = view(given)
    for _ in range(steps):
        seating.tally[STEPS] += 1
        if seating.tally[VIOLATION] > 0:
            panel = _broken_panel(seating)
        else:
            panel = _random_below(seating, len(seating.violation))
        _try_swap(seating, panel, breadth)
    return integer(seating.tally[VIOLATION])
