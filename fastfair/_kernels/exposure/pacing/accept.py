"""Checking the engine's list against the accounts, and recording it (mathematics.md §17).

A tier is worked out before the list is known, so all of a group's candidates have the same one. A
group that was due one position may then take five, and one with room for one may take two. So
`accept_list` walks down the list, lowers the tiers that no longer hold, and has it ranked again.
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
    moment_after,
    tier_for,
)
from .price import added_to, combined_tier, request_steps, write_priced
from .request import (
    CHOOSING,
    CHOOSING_AGAIN,
    CUT,
    IS_SAMPLED,
    JOURNALED,
    LEAST_ADDED,
    LENGTH,
    LIST_BOUND,
    LIST_VALUE,
    NEW_SPREAD,
    NOWHERE,
    SORTING,
    STAGE,
    TIER_STEP,
    UNCONSTRAINED,
    UNIT,
    PacedRequest,
    RequestScratch,
    free_index,
    index_of,
    locate,
    score_of,
)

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
            added = added_to(index, real(notes[UNIT]), real(notes[TIER_STEP]), scratch)
            gap += weight * real(added - notes[LEAST_ADDED])
            magnitude += weight * abs(score)

    unconstrained = _unconstrained_value(request, order, scratch)
    bound = min(real(notes[LIST_BOUND]), unconstrained)
    if scratch.progress[STAGE] != SORTING:  # a sort's gap is in other scores
        bound = min(bound, value + gap)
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
def _add_to_listed(types: Types, row: int, weight: float, listed: Floats) -> None:
    for group in groups_of(types, types.of_item[row]):
        listed[group] += weight


@kernel
def _lower_tiers(
    request: PacedRequest, order: Int64s, types: Types, book: Book, now: Moment,
    scratch: RequestScratch,
) -> bool:  # fmt: skip
    """Find the groups that took more of the list than was due, or than they have room for.

    Such a group keeps the first of its positions, and the tier of its other candidates falls.
    Returns whether any did.
    """
    tiers = scratch.tier
    listed = scratch.listed
    cut = scratch.notes[CUT]
    kept_tier = scratch.entries  # by position

    # Pins count first, since they cannot give way.
    for position, row in enumerate(order):
        kept_tier[position] = _NOT_KEPT
        if free_index(request, scratch, row) == NOWHERE:
            _add_to_listed(types, row, real(request.weights[position]), listed)

    # From the top, an item keeps its place if its tier still holds after those kept above it.
    is_lowered = False
    for position, row in enumerate(order):
        weight = real(request.weights[position])
        index = free_index(request, scratch, row)
        if index == NOWHERE:
            continue
        if tiers[index] >= ON_SCHEDULE and scratch.score[index] >= cut:
            tier = _tier_of_row(types, row, weight, book, now, listed)
            if tier < tiers[index]:
                tiers[index] = tier
                is_lowered = True
                continue
        kept_tier[position] = tiers[index]
        _add_to_listed(types, row, weight, listed)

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
    return is_lowered


@kernel
def _sort_equal_weights(
    request: PacedRequest, order: Int64s, has_rules: bool, scratch: RequestScratch
) -> bool:
    """Put positions that weigh the same in the order of the caller's scores, which prices blur.

    Under list rules only the engine can do that. Then this returns True, and leaves scores in
    `priced` that ask for the sorted order: from n down to 1 for these items, and 0 for the others.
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
    if is_sorted:
        return False

    if has_rules:
        for index in range(width_of(request.scores)):
            if scratch.score[index] > -np.inf:
                scratch.priced[index] = 0.0
    for position in range(len(order) - 1, -1, -1):
        if free_index(request, scratch, order[position]) != NOWHERE:
            index = pop(keys, entries, size)
            size -= 1
            order[position] = row_of(request, index)
            scratch.priced[index] = len(order) - position
    return has_rules


@inline
def _has_same_items(request: PacedRequest, order: Int64s, scratch: RequestScratch) -> bool:
    """Whether the engine's sort kept the items. A search that is cut short may let in another."""
    for row in order:
        index = free_index(request, scratch, row)
        if index != NOWHERE and scratch.priced[index] <= 0:
            return False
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
    stream[VALUE] += notes[LIST_VALUE]
    if len(order):
        stream[BOUND] += notes[LIST_BOUND]
    stream[SPREAD] = notes[NEW_SPREAD]
    stream[SAMPLES] += scratch.progress[IS_SAMPLED]
    scratch.progress[JOURNALED] = 0


@entry(lambda *arguments: request_steps(*arguments) // 4)
def accept_list(
    single: Float32s, double: Floats, items: Int64s, pinned: Int64s, weights: Floats, types: Types,
    book: Book, scratch: RequestScratch, order: Int64s, gap: float, has_rules: bool,
) -> bool:  # fmt: skip
    """Record the engine's list; or return False, with `priced` changed for it to rank again.

    Tiers only fall, and a list is sorted at most once, so that ends.
    """
    request = view(PacedRequest(Scores(single, double), items, 0, pinned, weights))
    types = view(types)
    book = view(book)
    scratch = view(scratch)
    order = view(order)
    progress = scratch.progress
    now = moment_after(book, request.weights[: len(order)])
    locate(request, order, scratch)
    _note_figures(request, order, gap, scratch)

    if progress[STAGE] == SORTING:
        progress[STAGE] = CHOOSING_AGAIN
        must_rank_again = not _has_same_items(request, order, scratch)
    else:
        must_rank_again = _lower_tiers(request, order, types, book, now, scratch)
    if must_rank_again:
        write_priced(width_of(request.scores), now, scratch)
        return False

    if progress[STAGE] == CHOOSING and _sort_equal_weights(request, order, has_rules, scratch):
        progress[STAGE] = SORTING
        return False
    _record(request, order, types, book, now, scratch)
    return True
