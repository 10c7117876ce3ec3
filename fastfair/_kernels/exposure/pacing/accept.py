"""Checking the engine's list against the accounts, and recording it (mathematics.md §17).

A tier is worked out before the list is known, so all of a group's candidates have the same one. A
group that was due one position may then take five, and one with room for one may take two. So
`accept_list` walks down the list, lowers the tiers that no longer hold, and has it ranked again.
Once the tiers hold, it checks that the list fits under the caps, and that it is in order.
"""

import numpy as np

from ...arrays import Float32s, Floats, Int64s
from ...boundary import Scores, Types
from ...containers.heap import pop, push
from ...problem.query import groups_of, row_of, width_of
from ...runtime.intrinsics import integer, real, view
from ...runtime.jit import entry, inline, kernel
from ..tolerances import VALUE_TOLERANCE
from .accounts import (
    BOUND,
    CLOCK,
    EXPIRED,
    EXPIRY,
    GIVEN,
    LIGHTEST_LIST,
    NEARLY_FULL,
    ON_SCHEDULE,
    QUOTE_EXPIRY,
    SAMPLES,
    SERVED,
    SPREAD,
    TICK,
    TOTAL,
    VALUE,
    Book,
    Moment,
    has_scrap,
    is_packing,
    moment_after,
    tier_for,
)
from .price import added_for, combined_tier, request_steps, write_priced
from .request import (
    CUT,
    DUE_STEP,
    FULL_DROP,
    IS_SAMPLED,
    JOURNALED,
    LEAST_ADDED,
    LEAST_TIER,
    LENGTH,
    LIST_BOUND,
    LIST_VALUE,
    NEARLY_FULL_DROP,
    NEW_SPREAD,
    NOWHERE,
    UNCONSTRAINED,
    UNIT,
    PacedRequest,
    RequestScratch,
    free_index,
    index_of,
    locate,
    score_of,
)

# The checks that a list goes through, in this order.
TIERS = 0  # if this fails, `priced` has changed, and the engine must rank again
FIT = 1  # if this fails, `fit_list` must mend the list
ORDER = 2  # if this fails, the engine must sort the positions of equal weight
PASSED = 3

_NOT_KEPT = -9  # in place of a tier


@kernel
def _unconstrained_value(request: PacedRequest, order: Int64s, scratch: RequestScratch) -> float:
    """The value of the best list under no rules.

    It has the length and pins of `order`, or those of the request if `order` is empty.
    """
    length = len(order)
    pins_left = 0
    if length:
        for row in order:
            pins_left += int(free_index(request, scratch, row) == NOWHERE)
    else:
        length = scratch.progress[LENGTH]
        for row in request.pinned:
            pins_left += int(row >= 0)

    next_pin = 0  # its position in the request
    next_best = 0
    value = 0.0
    for position in range(length):
        while pins_left and request.pinned[next_pin] < 0:
            next_pin += 1
        is_pins_place = pins_left > 0 and next_pin == position
        only_pins_fit = pins_left >= length - position  # pins past the end move up, in order
        if is_pins_place or only_pins_fit:
            score = score_of(request, scratch, request.pinned[next_pin])
            next_pin += 1
            pins_left -= 1
        else:
            score = real(scratch.best[next_best])
            next_best += 1
        value += real(request.weights[position]) * score
    return value


@kernel
def _note_figures(
    request: PacedRequest, order: Int64s, gap: float, scratch: RequestScratch
) -> None:
    """Note the list's value, its bound and the unconstrained value, in the caller's scores.

    No list beats this one by more than the engine's gap, plus what prices and tiers added to it.
    """
    notes = scratch.notes
    value = 0.0
    magnitude = 0.0  # of the terms of the value, which sets its rounding error
    for position, row in enumerate(order):
        weight = real(request.weights[position])
        index = free_index(request, scratch, row)
        score = score_of(request, scratch, row)
        value += weight * score
        if index != NOWHERE and scratch.score[index] >= notes[CUT]:
            added = added_for(
                integer(scratch.tier[index]),
                real(scratch.price[index]),
                real(notes[UNIT]),
                real(notes[DUE_STEP]),
                real(notes[NEARLY_FULL_DROP]),
                real(notes[FULL_DROP]),
            )
            gap += weight * real(added - notes[LEAST_ADDED])
            magnitude += weight * abs(score)

    unconstrained = _unconstrained_value(request, order, scratch)
    bound = min(real(notes[LIST_BOUND]), unconstrained, value + gap)
    if len(order) and bound - value <= VALUE_TOLERANCE * magnitude:
        bound = value
    notes[LIST_VALUE] = value
    notes[LIST_BOUND] = bound
    notes[UNCONSTRAINED] = unconstrained


@kernel
def _tier_of_row(
    types: Types, row: int, weight: float, book: Book, now: Moment, listed: Floats
) -> int:
    """A row's tier for a position of this weight, once each group has got what is `listed`."""
    tier = ON_SCHEDULE
    for group in groups_of(types, types.of_item[row]):
        group_tier = tier_for(book, group, real(listed[group]), weight, now)
        tier = combined_tier(tier, group_tier)
    return tier


@inline
def add_to_listed(types: Types, row: int, weight: float, listed: Floats) -> None:
    for group in groups_of(types, types.of_item[row]):
        listed[group] += weight


@kernel
def _lower_tiers(
    request: PacedRequest, order: Int64s, types: Types, book: Book, now: Moment,
    scratch: RequestScratch,
) -> int:  # fmt: skip
    """Find the groups that took more of the list than was due, or than they have room for.

    Such a group keeps the first of its positions, and the tier of its other candidates falls.
    Returns the next check that needs work: TIERS if any did, FIT if a cap is passed, or else ORDER.
    """
    tiers = scratch.tier
    listed = scratch.listed
    cut = scratch.notes[CUT]
    kept_tier = scratch.entries  # by position

    # Pins count first, since they cannot give way.
    for position, row in enumerate(order):
        kept_tier[position] = _NOT_KEPT
        if free_index(request, scratch, row) == NOWHERE:
            add_to_listed(types, row, real(request.weights[position]), listed)

    # From the top, an item keeps its place if its tier still holds after those kept above it.
    is_lowered = False
    has_capped = False
    for position, row in enumerate(order):
        weight = real(request.weights[position])
        index = free_index(request, scratch, row)
        if index == NOWHERE:
            continue
        if scratch.score[index] >= cut:
            tier = _tier_of_row(types, row, weight, book, now, listed)
            if tier < tiers[index]:
                tiers[index] = tier
                is_lowered = True
                continue
            has_capped |= tier < ON_SCHEDULE
        kept_tier[position] = tiers[index]
        add_to_listed(types, row, weight, listed)

    # Every other candidate gets the tier that it would have after all the kept items.
    if is_lowered:
        for index in range(width_of(request.scores)):
            if scratch.score[index] >= cut:
                tier = _tier_of_row(types, row_of(request, index), book.top, book, now, listed)
                tiers[index] = min(integer(tiers[index]), tier)
    for position, row in enumerate(order):
        if kept_tier[position] != _NOT_KEPT:
            tiers[index_of(request, scratch, row)] = kept_tier[position]
        for group in groups_of(types, types.of_item[row]):
            listed[group] = 0
    if is_lowered:
        return TIERS
    return FIT if has_capped else ORDER


@kernel
def _wastes_room(
    width: int, types: Types, book: Book, now: Moment, scratch: RequestScratch
) -> bool:
    """Whether a candidate's group has room that only a lower position of some list can use."""
    if scratch.progress[LEAST_TIER] < ON_SCHEDULE:
        for index in range(width):
            if scratch.tier[index] == NEARLY_FULL:
                for group in groups_of(types, scratch.type_[index]):
                    if has_scrap(book, group, now):
                        return True
    return is_packing(book, now)


@kernel
def _sort_equal_weights(
    request: PacedRequest, order: Int64s, may_sort: bool, scratch: RequestScratch
) -> bool:
    """Put positions that weigh the same in the order of the caller's scores, which prices blur.

    Returns whether they are. Where the list's rules depend on its order, only the engine can do it.
    """
    keys = scratch.keys
    entries = scratch.entries
    size = 0
    is_sorted = True
    weight_above = np.inf
    score_above = np.inf
    for position, row in enumerate(order):
        index = free_index(request, scratch, row)
        if index != NOWHERE:
            weight = real(request.weights[position])
            score = real(scratch.score[index])
            is_sorted &= weight < weight_above or score <= score_above
            push(keys, entries, size, complex(weight, score), index)
            size += 1
            weight_above = weight
            score_above = score
    if is_sorted or not may_sort:
        return is_sorted

    for position in range(len(order) - 1, -1, -1):
        if free_index(request, scratch, order[position]) != NOWHERE:
            order[position] = row_of(request, pop(keys, entries, size))
            size -= 1
    return True


@kernel
def _record(
    request: PacedRequest, order: Int64s, types: Types, book: Book, now: Moment,
    scratch: RequestScratch,
) -> None:  # fmt: skip
    for position, row in enumerate(order):
        for group in groups_of(types, types.of_item[row]):
            book.accounts[group, TOTAL] += request.weights[position]
            book.accounts[group, EXPIRY] = EXPIRED
            book.quotes[group, QUOTE_EXPIRY] = EXPIRED

    stream = book.stream
    notes = scratch.notes
    stream[SERVED] += 1
    stream[GIVEN] = now.given
    stream[CLOCK] = now.clock
    stream[TICK] = now.tick
    stream[LIGHTEST_LIST] = min(real(stream[LIGHTEST_LIST]), now.weight)
    stream[VALUE] += notes[LIST_VALUE]
    if len(order):
        stream[BOUND] += notes[LIST_BOUND]
    stream[SPREAD] = notes[NEW_SPREAD]
    stream[SAMPLES] += scratch.progress[IS_SAMPLED]
    scratch.progress[JOURNALED] = 0


@entry(lambda *arguments: request_steps(*arguments) // 4)
def accept_list(
    single: Float32s, double: Floats, items: Int64s, pinned: Int64s, weights: Floats, types: Types,
    book: Book, scratch: RequestScratch, order: Int64s, gap: float, may_sort: bool, check: int,
) -> int:  # fmt: skip
    """Check a list, from `check` on. Returns the first that fails; or records it, and PASSED.

    `gap` is the engine's on this list under `priced`, or inf.
    """
    request = view(PacedRequest(Scores(single, double), items, 0, pinned, weights))
    types = view(types)
    book = view(book)
    scratch = view(scratch)
    order = view(order)
    width = width_of(request.scores)
    now = moment_after(book, request.weights[: len(order)])
    locate(request, order, scratch)
    _note_figures(request, order, gap, scratch)

    if check == TIERS:
        check = _lower_tiers(request, order, types, book, now, scratch)
        if check == TIERS:
            write_priced(width, now, scratch)
            return TIERS
        if check == FIT or _wastes_room(width, types, book, now, scratch):
            return FIT
    if check == ORDER and not _sort_equal_weights(request, order, may_sort, scratch):
        return ORDER
    _record(request, order, types, book, now, scratch)
    return PASSED
