"""Checking the engine's list against the accounts, and recording it."""

import numpy as np

from ...arrays import Float32s, Floats, Int64s
from ...boundary import Scores, Types
from ...containers.heap import pop, push
from ...problem.query import groups_of, row_of, width_of
from ...runtime.intrinsics import integer, real, view
from ...runtime.jit import entry, kernel
from ..tolerances import VALUE_TOLERANCE
from .accounts import (
    BOUND,
    CLOCK,
    EXPIRY,
    GIVEN,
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
    CUT,
    IS_SAMPLED,
    JOURNALED,
    LEAST_ADDED,
    LENGTH,
    LIST_BOUND,
    LIST_VALUE,
    NEW_SPREAD,
    SORTS,
    TIER_STEP,
    UNCONSTRAINED,
    UNIT,
    Request,
    Scratch,
    free_index,
    index_of,
    locate,
    own_score,
)

_OUT_OF_TURN = -9  # no tier


@kernel
def _unconstrained_value(request: Request, order: Int64s, scratch: Scratch) -> float:
    """Of the best list under no rules, with this one's length and pins, if it is not empty."""
    length = len(order) or int(scratch.notes[LENGTH])
    pins_left = 0
    pin = 0
    taken = 0
    value = 0.0
    for row in order if len(order) else request.pinned:
        pins_left += int(row >= 0 and (len(order) == 0 or free_index(request, scratch, row) < 0))
    for position in range(length):  # pins past the end move up, in order
        while pins_left and request.pinned[pin] < 0:
            pin += 1
        if pins_left and (pin == position or pins_left >= length - position):
            score = own_score(request, scratch, request.pinned[pin])
            pin = pin + 1
            pins_left = pins_left - 1
        else:
            score = real(scratch.best[taken])
            taken = taken + 1
        value += real(request.weights[position]) * score
    return value


@kernel
def _note_figures(request: Request, order: Int64s, gap: float, scratch: Scratch) -> None:
    """No list beats this one by more than the engine's gap, plus what prices added to it."""
    notes = scratch.notes
    value = 0.0
    size = 0.0
    for position, row in enumerate(order):
        weight = real(request.weights[position])
        index = free_index(request, scratch, row)
        score = own_score(request, scratch, row)
        value += weight * score
        if index >= 0 and scratch.score[index] >= notes[CUT]:
            added = added_to(index, real(notes[UNIT]), real(notes[TIER_STEP]), scratch)
            gap = gap + weight * real(added - notes[LEAST_ADDED])
            size = size + weight * abs(score)
    free = _unconstrained_value(request, order, scratch)
    bound = min(real(notes[LIST_BOUND]), free if notes[SORTS] == 1 else min(value + gap, free))
    is_tight = bound - value <= VALUE_TOLERANCE * size
    notes[LIST_VALUE] = value
    notes[UNCONSTRAINED] = free
    notes[LIST_BOUND] = value if is_tight and len(order) else bound


@kernel
def _type_tier(
    types: Types, row: int, weight: float, book: Book, now: Moment, listed: Floats
) -> int:
    tier = 0
    for group in groups_of(types, types.of_item[row]):
        tier = combined_tier(tier, tier_for(book, group, real(listed[group]), weight, now))
    return tier


@kernel
def _lower_tiers(
    request: Request, order: Int64s, types: Types, book: Book, now: Moment, scratch: Scratch
) -> bool:
    """Where a group took more of the list than was due, or than it has room for, let it keep the
    first of those positions, and lower the tier of its other candidates. Whether any did."""
    tiers = scratch.tier
    kept = scratch.entries
    listed = scratch.listed
    is_lowered = False
    for is_free in (False, True):  # pins count first
        for position, row in enumerate(order):
            weight = real(request.weights[position])
            index = free_index(request, scratch, row)
            if (index >= 0) == is_free:
                kept[position] = tiers[index] if is_free else _OUT_OF_TURN
                if is_free and tiers[index] >= 0 and scratch.score[index] >= scratch.notes[CUT]:
                    tier = _type_tier(types, row, weight, book, now, listed)
                    if tier < tiers[index]:
                        tiers[index] = tier
                        kept[position] = _OUT_OF_TURN
                        is_lowered = True
                        continue
                for group in groups_of(types, types.of_item[row]):
                    listed[group] += weight
    for index in range(width_of(request.scores) if is_lowered else 0):
        if scratch.score[index] >= scratch.notes[CUT]:
            tier = _type_tier(types, row_of(request, index), book.top, book, now, listed)
            tiers[index] = min(integer(tiers[index]), tier)
    for position, row in enumerate(order):
        if kept[position] != _OUT_OF_TURN:
            tiers[index_of(request, scratch, row)] = kept[position]
        for group in groups_of(types, types.of_item[row]):
            listed[group] = 0
    return is_lowered


@kernel
def _sort_equal_weights(request: Request, order: Int64s, has_rules: bool, scratch: Scratch) -> bool:
    """Put positions that weigh the same in the order of the caller's scores, which prices blur.

    Under list rules that is the engine's job: say so, and leave it scores that ask for this order.
    """
    keys = scratch.keys
    entries = scratch.entries
    size = 0
    is_sorted = True
    above = 0j
    for position, row in enumerate(order):
        index = free_index(request, scratch, row)
        if index >= 0:
            key = complex(request.weights[position], scratch.score[index])
            is_sorted &= size == 0 or key.real < above.real or key.imag <= above.imag
            push(keys, entries, size, key, index)
            size = size + 1
            above = key
    if is_sorted:
        return False
    for index in range(width_of(request.scores) if has_rules else 0):
        scratch.priced[index] = 0.0 if scratch.score[index] > -np.inf else scratch.priced[index]
    for position in range(len(order) - 1, -1, -1):
        if free_index(request, scratch, order[position]) >= 0:
            index = pop(keys, entries, size)
            size = size - 1
            order[position], scratch.priced[index] = row_of(request, index), len(order) - position
    return has_rules


@kernel
def _record(
    request: Request, order: Int64s, types: Types, book: Book, now: Moment, scratch: Scratch
) -> None:
    stream = book.stream
    notes = scratch.notes
    for position, row in enumerate(order):
        for group in groups_of(types, types.of_item[row]):
            book.accounts[group, TOTAL] += request.weights[position]
            book.accounts[group, EXPIRY] = book.quotes[group, 1] = -1
    stream[SERVED] = stream[SERVED] + 1
    stream[GIVEN] = now.given
    stream[CLOCK] = now.clock
    stream[TICK] = now.tick
    stream[VALUE] += notes[LIST_VALUE]
    stream[BOUND] += notes[LIST_BOUND] if len(order) else 0.0
    stream[SPREAD], stream[SAMPLES] = notes[NEW_SPREAD], stream[SAMPLES] + notes[IS_SAMPLED]
    notes[JOURNALED] = 0


@entry(lambda *arguments: request_steps(*arguments) // 4)
def accept_list(
    single: Float32s, double: Floats, items: Int64s, pinned: Int64s, weights: Floats, types: Types,
    book: Book, scratch: Scratch, order: Int64s, gap: float, has_rules: bool,
) -> bool:  # fmt: skip
    """Record the engine's list; or return False, with `priced` changed for it to rank again.

    Tiers only fall, and a list is sorted at most once, so that ends.
    """
    request = view(Request(Scores(single, double), items, 0, pinned, weights))
    types = view(types)
    book = view(book)
    scratch = view(scratch)
    rows = view(order)
    notes = scratch.notes
    now = moment_after(book, request.weights[: len(rows)])
    is_intact = True
    locate(request, rows, scratch)
    _note_figures(request, rows, gap, scratch)
    if notes[SORTS] == 1:  # a search that is cut short may have let in another item
        for row in rows:
            index = free_index(request, scratch, row)
            is_intact &= index < 0 or scratch.priced[index] > 0
        notes[SORTS] = 2
    else:
        is_intact = not _lower_tiers(request, rows, types, book, now, scratch)
    if not is_intact:
        write_priced(width_of(request.scores), now, scratch)
        return False
    if notes[SORTS] == 0 and _sort_equal_weights(request, rows, has_rules, scratch):
        notes[SORTS] = 1
        return False
    _record(request, rows, types, book, now, scratch)
    return True
