"""Adding to each score the price and tier of its groups. Only their accounts are touched."""

from typing import Any

import numpy as np

from ...arrays import Float32s, Floats, Int32s, Int64s
from ...boundary import Scores, Types
from ...problem.query import LEAST_DOUBLE, groups_of, width_of
from ...runtime.intrinsics import integer, real, view
from ...runtime.jit import entry, inline, kernel, vectorised
from ..masks import lowest_from
from .accounts import (
    EXPIRY,
    FULL,
    MOVING_COLUMNS,
    NEARLY_FULL,
    ON_SCHEDULE,
    QUOTE,
    QUOTE_EXPIRY,
    SPREAD,
    Book,
    Moment,
    bring_up_to_date,
    moment_after,
    price_and_tier,
    publish,
)
from .request import (
    CUT,
    DUE_STEP,
    FULL_DROP,
    JOURNALED,
    LARGE,
    LEAST_ADDED,
    LEAST_TIER,
    LENGTH,
    LIST_BOUND,
    NEARLY_FULL_DROP,
    NEW_SPREAD,
    UNIT,
    PacedRequest,
    RequestScratch,
    find_best,
    note_spread,
    read_scores,
)

_DEPTH = 3  # lists' worth of the best scores, over which the spread is measured
_HIGHEST_TIER = 16  # of an item, however many of its groups are due
_PRICE_PARTS = 64  # the least price is rounded down to a multiple of 1 / this
_MOST_WEIGHT_RATIO = 1e4  # a tier that outweighed lighter positions still would drown the scores


@inline
def combined_tier(tier: int, other: int) -> int:
    """The tier of an item in several groups. Caps come before floors."""
    lower = min(tier, other)
    if lower < ON_SCHEDULE:
        return lower
    return min(tier + other, _HIGHEST_TIER)


@inline
def _look_up(index: int, types: Types, book: Book, clock: float, scratch: RequestScratch) -> bool:
    """Give a candidate its groups' price and tier, and say whether one may be stale."""
    price = 0.0
    tier = ON_SCHEDULE
    is_stale = False
    for group in groups_of(types, scratch.type_[index]):
        group_price, group_tier = price_and_tier(real(book.quotes[group, QUOTE]))
        price += group_price
        tier = combined_tier(tier, group_tier)
        is_stale |= real(book.quotes[group, QUOTE_EXPIRY]) < clock
    scratch.price[index] = price
    scratch.tier[index] = tier
    return is_stale


@kernel
def _refresh(stale: Int32s, types: Types, book: Book, now: Moment, scratch: RequestScratch) -> None:
    """Bring the accounts of these candidates' groups up to date, and journal them first."""
    accounts = book.accounts
    count = 0
    for index in stale:
        for group in groups_of(types, scratch.type_[index]):
            if accounts[group, EXPIRY] < now.clock:
                for column in range(MOVING_COLUMNS):
                    scratch.journal[count, column] = accounts[group, column]
                scratch.journaled[count] = group
                count += 1
                scratch.progress[JOURNALED] = count
                accounts[group, EXPIRY] = np.inf  # so that it is journaled only once
    for group in scratch.journaled[:count]:
        bring_up_to_date(book, group, now)
    for index in stale:
        for group in groups_of(types, scratch.type_[index]):
            publish(book, group)
        _look_up(index, types, book, now.clock, scratch)


@kernel
def _gather_types(items: Int64s, of_item: Int32s, type_of: Int32s) -> None:
    """This loop only loads, and is not vectorised, so that its cache misses overlap."""
    last = len(of_item) - 1
    for index in range(len(items)):
        row = min(max(items[index], 0), last)  # the engine will name a row that is out of range
        type_of[index] = of_item[row]


@kernel
def _gather_quotes(
    groups: Int32s, quotes: Float32s, clock: float, price: Floats, stale: Int32s
) -> int:
    """Put each candidate's quote in `price`. List those that may be stale, and count them."""
    count = 0
    for index, group in enumerate(groups):
        price[index] = quotes[group, QUOTE]
        stale[count] = index  # with no branch, so that cache misses overlap
        count += int(real(quotes[group, QUOTE_EXPIRY]) < clock)
    return count


@vectorised
def _quote(
    request: PacedRequest, types: Types, book: Book, now: Moment, scratch: RequestScratch
) -> None:
    """Give each candidate its price and tier. Masks get none, and keep no account awake."""
    score = scratch.score
    price = scratch.price
    tier = scratch.tier
    stale = scratch.entries
    width = width_of(request.scores)
    cut = scratch.notes[CUT]
    if len(request.items):
        _gather_types(request.items, types.of_item, scratch.type_)
    else:
        for index in range(width):
            scratch.type_[index] = types.of_item[index]

    count = 0
    if book.are_disjoint:
        listed = _gather_quotes(scratch.type_[:width], book.quotes, now.clock, price, stale)
        for index in range(width):
            quoted = real(price[index])
            price[index], tier[index] = price_and_tier(quoted if score[index] >= cut else 0.0)
        for index in stale[:listed]:
            if score[index] >= cut:
                stale[count] = index
                count += 1
    else:
        for index in range(width):
            if score[index] < cut:
                price[index] = 0.0
                tier[index] = ON_SCHEDULE
            elif _look_up(index, types, book, now.clock, scratch):
                stale[count] = index
                count += 1
    _refresh(stale[:count], types, book, now, scratch)


@inline
def added_for(
    tier: int, price: float, unit: float, due_step: float, nearly_full_drop: float, full_drop: float
) -> float:
    """What is added to a score. Among items at their caps, scores alone decide."""
    with_room = due_step * real(tier) + unit * price
    drop = full_drop if tier == FULL else nearly_full_drop
    return with_room if tier >= ON_SCHEDULE else -drop


@vectorised
def write_priced(width: int, now: Moment, scratch: RequestScratch) -> None:
    """Fill `priced` from the candidates' scores, prices and tiers."""
    notes = scratch.notes
    score = scratch.score
    best = real(scratch.best[0])
    cut = notes[CUT]
    unit = real(notes[NEW_SPREAD]) or min(abs(best), LARGE) or 1.0

    # Prices are rounded outward, since only the extremes of whole numbers are vectorised. More
    # processors can turn a vector of floats into int32 than into int64.
    least_tier = 0
    most_tier = 0
    least_parts = 0
    most_price = 0
    nearly_full = 0
    for index in range(width):
        tier = integer(scratch.tier[index])
        price = scratch.price[index]
        least_tier = min(least_tier, tier)
        most_tier = max(most_tier, tier)
        nearly_full += int(tier == NEARLY_FULL)
        least_parts = min(least_parts, integer(np.int32(price * _PRICE_PARTS)) - int(price < 0))
        most_price = max(most_price, integer(np.int32(price)) + 1)
    least_price = least_parts / _PRICE_PARTS

    # At the lightest position, each of these outweighs all that the list can gain by those before
    # it: being due, being nearly full, being full, and being a mask.
    due_step = 0.0
    nearly_full_drop = 0.0
    full_drop = 0.0
    least_added = unit * least_price
    if least_tier < most_tier:
        ratio = min(now.weight / now.lightest, _MOST_WEIGHT_RATIO) + 1
        extent = best - lowest_from(cut, score[:width]) + unit * (most_price - least_price)
        due_step = min(ratio * extent, LARGE)
        extent += most_tier * due_step
        if nearly_full:
            nearly_full_drop = min(ratio * extent, LARGE)
            extent += nearly_full_drop
        if least_tier == FULL:
            full_drop = min(ratio * extent, LARGE)
            extent += full_drop
        least_added -= max(nearly_full_drop, full_drop)
        if cut > LEAST_DOUBLE:
            least_added -= min(ratio * extent, LARGE)
    notes[UNIT] = unit
    notes[DUE_STEP] = due_step
    notes[NEARLY_FULL_DROP] = nearly_full_drop
    notes[FULL_DROP] = full_drop
    notes[LEAST_ADDED] = least_added
    scratch.progress[LEAST_TIER] = least_tier

    # What is no candidate goes to the engine as it came.
    for index in range(width):
        value = score[index]
        given = scratch.priced[index]
        tier = integer(scratch.tier[index])
        price = real(scratch.price[index])
        earned = added_for(tier, price, unit, due_step, nearly_full_drop, full_drop)
        added = earned if value >= cut else least_added
        scratch.priced[index] = value + added if value > -np.inf else given


def request_steps(
    single: Float32s, double: Floats, _: Int64s, __: Int64s, weights: Floats, *___: Any
) -> int:
    return 20 * (len(single) + len(double)) + 200 * len(weights)


@entry(request_steps)
def price_request(
    single: Float32s, double: Floats, items: Int64s, pinned: Int64s, weights: Floats, types: Types,
    book: Book, scratch: RequestScratch,
) -> None:  # fmt: skip
    """Fill `priced`. The journal holds what this changes in the accounts."""
    request = view(PacedRequest(Scores(single, double), items, 0, pinned, weights))
    types = view(types)
    book = view(book)
    scratch = view(scratch)
    width = width_of(request.scores)
    length = min(read_scores(request, scratch), len(weights))

    scratch.notes[:] = 0
    scratch.notes[NEW_SPREAD] = book.stream[SPREAD]
    scratch.notes[LIST_BOUND] = np.inf
    scratch.progress[:] = 0
    scratch.progress[LENGTH] = length

    found = find_best(width, _DEPTH * length + 1, scratch)
    if found:
        now = moment_after(book, request.weights[:length])
        note_spread(book, width, found, scratch)
        _quote(request, types, book, now, scratch)
        write_priced(width, now, scratch)
