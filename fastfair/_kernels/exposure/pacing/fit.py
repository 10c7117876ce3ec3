"""Fitting a list under the caps, by single moves that keep its own rules (mathematics.md §17).

A score cannot tell the engine that an item has room for the ninth position but not for the first.
So here each position is offered to every other candidate. The one that holds it leaves the list, or
takes the newcomer's lower position. Either way an amount of exposure passes from one to the other,
and it goes to the better `Claim`.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Bools, Float32s, Floats, Int64s
from ...boundary import Scores, Types
from ...problem.query import groups_of, row_of, width_of
from ...runtime.intrinsics import integer, real, view
from ...runtime.jit import entry, inline, kernel
from ...verify import broken_groups
from ..lists import ListRules
from ..tolerances import BOUND_TOLERANCE
from .accept import add_to_listed
from .accounts import (
    ON_SCHEDULE,
    TOTAL,
    Book,
    Moment,
    due_tier,
    is_packing,
    moment_after,
    standing,
)
from .price import combined_tier, request_steps
from .request import (
    CUT,
    NOWHERE,
    UNIT,
    PacedRequest,
    RequestScratch,
    free_index,
    locate,
)

_IMPROVING_SWEEPS = 3
_LITTLE_ROOM = 4  # top weights; a group with more has many ways left to use it all
_CHECK_STEPS = 6  # what checking the list's rules costs, for each position and row of bounds
_CLAIM_STEPS = 16  # what weighing a claim costs, where passing over a candidate costs 1


class Claim(NamedTuple):
    """What speaks for giving an item some exposure, weightiest first."""

    excess: float  # how much of it would be over its groups' caps
    tier: int  # as its floors have it
    spoils: bool  # whether it would cost a group the room for a top position that is needed later
    worth: float  # the score, with prices


class Fitting(NamedTuple):
    request: PacedRequest
    order: Int64s
    types: Types
    book: Book
    now: Moment
    rules: ListRules
    scratch: RequestScratch
    room: Floats  # by candidate: the least that one of its groups had before this list, or more
    may_be_due: Bools  # by candidate


@inline
def _has_less_excess(claim: Claim, other: Claim, rounding: float) -> bool:
    return claim.excess < other.excess - rounding or (claim.excess == 0 and other.excess > 0)


@inline
def _is_better(claim: Claim, other: Claim, rounding: float) -> bool:
    if _has_less_excess(claim, other, rounding):
        return True
    if _has_less_excess(other, claim, rounding):
        return False
    if claim.tier != other.tier:
        return claim.tier > other.tier
    if claim.spoils != other.spoils:
        return other.spoils
    return claim.worth > other.worth


@inline
def _worth(index: int, scratch: RequestScratch) -> float:
    """Room that is too little for the top position would go to waste, so it has no price."""
    price = real(scratch.price[index]) if scratch.tier[index] >= ON_SCHEDULE else 0.0
    return real(scratch.score[index]) + real(scratch.notes[UNIT]) * price


@kernel
def _claim(fitting: Fitting, index: int, holder: int, amount: float) -> Claim:
    """A candidate's claim to an amount that is taken from the holder, which it may be itself."""
    types = fitting.types
    book = fitting.book
    now = fitting.now
    scratch = fitting.scratch
    excess = 0.0
    tier = ON_SCHEDULE
    spoils = False
    for group in groups_of(types, scratch.type_[index]):
        total = real(book.accounts[group, TOTAL]) + real(scratch.listed[group])
        for holders_group in groups_of(types, scratch.type_[holder]):
            if holders_group == group:
                total -= amount
        behind, room = standing(book, group, total, now)
        excess += min(max(amount - room, 0.0), amount)
        tier = combined_tier(tier, due_tier(book, behind, now))
        if is_packing(book, now) and book.top < room < _LITTLE_ROOM * book.top:
            spoils |= room - amount < math.floor(room / book.top) * book.top
    return Claim(excess, tier, spoils, _worth(index, scratch))


@inline
def _move(order: Int64s, position: int, row: int, source: int) -> None:
    """Put a row at a position, whose item goes to `source`, or out if that is NOWHERE."""
    if source != NOWHERE:
        order[source] = order[position]
    order[position] = row


@inline
def _keeps_rules(fitting: Fitting, position: int, row: int, source: int) -> bool:
    rules = fitting.rules
    order = fitting.order
    held = order[position]
    if rules.types.of_item[row] == rules.types.of_item[held]:
        return True
    if not rules.applies[0]:
        return False
    _move(order, position, row, source)
    keeps_rules = len(broken_groups(order, rules.types, rules.bounds, rules.tally)) == 0
    _move(order, position, held, source)
    return keeps_rules


@kernel
def _offer(fitting: Fitting, position: int, only_if_over: bool) -> tuple[bool, int]:
    """Give a position to the best claim. Returns whether that moved it, and the steps taken."""
    request = fitting.request
    scratch = fitting.scratch
    position_of = scratch.entries
    cut = scratch.notes[CUT]
    rounding = BOUND_TOLERANCE * fitting.book.top
    weight = real(request.weights[position])
    holder = free_index(request, scratch, fitting.order[position])
    if holder == NOWHERE or scratch.score[holder] < cut:
        return False, 1
    held_claim = _claim(fitting, holder, holder, weight)
    if only_if_over and held_claim.excess == 0:
        return False, _CLAIM_STEPS

    best = NOWHERE
    best_claim = held_claim
    steps = width_of(request.scores)
    for index in range(width_of(request.scores)):
        if scratch.score[index] < cut:
            continue
        if best_claim.excess == 0:  # most candidates can be passed over at a glance
            is_plain = not best_claim.spoils and not fitting.may_be_due[index]
            if is_plain and _worth(index, scratch) <= best_claim.worth:
                continue
            if fitting.room[index] < weight and position_of[index] == NOWHERE:
                continue
        source = integer(position_of[index])
        amount = weight if source == NOWHERE else weight - real(request.weights[source])
        if amount <= 0:
            continue

        steps += _CLAIM_STEPS
        claim = _claim(fitting, index, holder, amount)
        rival = held_claim if source == NOWHERE else _claim(fitting, holder, holder, amount)
        if only_if_over and not _has_less_excess(claim, rival, rounding):
            continue
        beats_best = best == NOWHERE or _is_better(claim, best_claim, rounding)
        if beats_best and _is_better(claim, rival, rounding):
            steps += _CHECK_STEPS * len(fitting.order) * len(fitting.rules.bounds.span)
            if _keeps_rules(fitting, position, row_of(request, index), source):
                best = index
                best_claim = claim
    if best == NOWHERE:
        return False, steps

    row = row_of(request, best)
    source = integer(position_of[best])
    amount = weight if source == NOWHERE else weight - real(request.weights[source])
    add_to_listed(fitting.types, fitting.order[position], -amount, scratch.listed)
    add_to_listed(fitting.types, row, amount, scratch.listed)
    _move(fitting.order, position, row, source)
    position_of[holder] = source
    position_of[best] = position
    return True, steps


@kernel
def _survey(fitting: Fitting) -> None:
    """Fill `room` and `may_be_due`. A candidate's tier tells enough, unless it is near a cap."""
    scratch = fitting.scratch
    book = fitting.book
    for index in range(width_of(fitting.request.scores)):
        least_room = np.inf
        may_be_due = scratch.tier[index] > ON_SCHEDULE
        if scratch.tier[index] < ON_SCHEDULE:
            for group in groups_of(fitting.types, scratch.type_[index]):
                total = real(book.accounts[group, TOTAL])
                behind, room = standing(book, group, total, fitting.now)
                least_room = min(least_room, room)
                may_be_due |= behind > 0
        fitting.room[index] = least_room
        fitting.may_be_due[index] = may_be_due


@kernel
def _sweep(fitting: Fitting, only_if_over: bool, most_sweeps: int, steps_left: int) -> int:
    """Offer each position in turn, until nothing moves. Returns the steps that are left."""
    for _ in range(most_sweeps):
        has_moved = False
        for position in range(len(fitting.order)):
            if steps_left <= 0:
                return 0
            is_moved, steps = _offer(fitting, position, only_if_over)
            has_moved |= is_moved
            steps_left -= steps
        if not has_moved:
            break
    return steps_left


@entry(lambda *arguments: 10 * request_steps(*arguments))
def fit_list(
    single: Float32s, double: Floats, items: Int64s, pinned: Int64s, weights: Floats, types: Types,
    book: Book, scratch: RequestScratch, order: Int64s, rules: ListRules, room: Floats,
    may_be_due: Bools, cap_steps: int, other_steps: int,
) -> None:  # fmt: skip
    """Mend `order`, in about so many steps for moves that lower the excess, and for the others."""
    request = view(PacedRequest(Scores(single, double), items, 0, pinned, weights))
    types = view(types)
    book = view(book)
    scratch = view(scratch)
    order = view(order)
    now = moment_after(book, request.weights[: len(order)])
    fitting = Fitting(
        request=request,
        order=order,
        types=types,
        book=book,
        now=now,
        rules=view(rules),
        scratch=scratch,
        room=view(room),
        may_be_due=view(may_be_due),
    )
    _survey(fitting)

    locate(request, order, scratch)
    position_of = scratch.entries  # by candidate
    position_of[: width_of(request.scores)] = NOWHERE
    for position, row in enumerate(order):
        add_to_listed(types, row, real(request.weights[position]), scratch.listed)
        index = free_index(request, scratch, row)
        if index != NOWHERE:
            position_of[index] = position
    for index, row in enumerate(request.items):  # any candidate may be moved in, and looked up
        if scratch.score[index] > -np.inf:
            scratch.candidate_of[row] = index

    # No move adds to the excess. Caps come last too, as other moves may open a way for them.
    cap_steps = _sweep(fitting, True, cap_steps, cap_steps)
    _sweep(fitting, False, _IMPROVING_SWEEPS, other_steps)
    _sweep(fitting, True, cap_steps, cap_steps)

    for index in range(width_of(request.scores)):
        if scratch.score[index] > -np.inf:
            for group in groups_of(types, scratch.type_[index]):
                scratch.listed[group] = 0
    for row in order:
        for group in groups_of(types, types.of_item[row]):
            scratch.listed[group] = 0
