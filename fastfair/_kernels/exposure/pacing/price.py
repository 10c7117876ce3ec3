"""Adding to each score the price and tier of its groups. Only their accounts are touched."""

from typing import Any

import numpy as np

from ...arrays import Float32s, Floats, Int32s, Int64s
from ...boundary import Scores, Types
from ...problem.query import groups_of, width_of
from ...runtime.intrinsics import count_bits, integer, real, view
from ...runtime.jit import entry, inline, kernel, vectorised
from ...runtime.lanes import LANES, lanes_above, list_lanes
from .accounts import (
    COLUMNS,
    EXPIRY,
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
    JOURNALED,
    LARGE,
    LEAST_ADDED,
    LENGTH,
    LIST_BOUND,
    NEW_SPREAD,
    TIER_STEP,
    UNIT,
    Request,
    Scratch,
    find_best,
    lowest_from,
    note_spread,
    read_scores,
)

_DEPTH = 3  # lists' worth of the best scores, over which the spread is measured


@inline
def combined_tier(tier: int, other: int) -> int:
    """The tier of an item in several groups. Caps come before floors."""
    return min(tier, other) if min(tier, other) < 0 else min(tier + other, 16)


@inline
def _look_up(index: int, types: Types, book: Book, clock: float, scratch: Scratch) -> bool:
    """Give a candidate its groups' price and tier, and say whether one may be stale."""
    price = 0.0
    tier = 0
    is_stale = False
    for group in groups_of(types, scratch.type_[index]):
        own = price_and_tier(real(book.quotes[group, 0]))
        price = price + own[0]
        tier = combined_tier(tier, own[1])
        is_stale |= real(book.quotes[group, 1]) < clock
    scratch.price[index] = price
    scratch.tier[index] = tier
    return is_stale


@kernel
def _refresh(stale: Int32s, types: Types, book: Book, now: Moment, scratch: Scratch) -> None:
    """Bring the accounts of these candidates' groups up to date, and journal them first."""
    accounts = book.accounts
    count = 0
    for index in stale:
        for group in groups_of(types, scratch.type_[index]):
            if accounts[group, EXPIRY] < now.clock:
                for column in range(COLUMNS):
                    scratch.journal[count, column] = accounts[group, column]
                scratch.journaled[count] = group
                accounts[group, EXPIRY] = np.inf
                scratch.notes[JOURNALED] = count = count + 1
    for group in scratch.journaled[:count]:
        bring_up_to_date(book, group, now)
    for index in stale:
        for group in groups_of(types, scratch.type_[index]):
            publish(book, group)
        _look_up(index, types, book, now.clock, scratch)


@kernel
def _gather(items: Int64s, types: Types, book: Book, scratch: Scratch) -> None:
    """Loops that only load, and are not vectorised, so that their cache misses overlap."""
    type_of = scratch.type_
    of_item = types.of_item
    quotes = book.quotes
    last = len(of_item) - 1
    for index in range(len(items)):
        type_of[index] = of_item[min(max(items[index], 0), last)]
    type_of = type_of[: len(items)] if len(items) else of_item
    price = scratch.price
    expiry = scratch.expiry
    for index in range(len(type_of) if book.are_disjoint else 0):
        price[index], expiry[index] = quotes[type_of[index], 0], quotes[type_of[index], 1]


@vectorised
def _quote(request: Request, types: Types, book: Book, now: Moment, scratch: Scratch) -> None:
    """Give each candidate its price and tier. Masks get none, and keep no account awake."""
    price = scratch.price
    tier = scratch.tier
    expiry = scratch.expiry
    width = width_of(request.scores)
    cut = scratch.notes[CUT]
    stale = scratch.entries
    count = 0
    for index in range(0 if len(request.items) else width):
        scratch.type_[index] = types.of_item[index]
    _gather(request.items, types, book, scratch)
    for index in range(width if book.are_disjoint else 0):
        price[index], tier[index] = price_and_tier(real(price[index]))
    for index in range(0 if book.are_disjoint else width):
        expiry[index] = -1.0 if _look_up(index, types, book, now.clock, scratch) else np.inf
    for index in range(width):
        is_in = scratch.score[index] >= cut
        own = (price[index], tier[index], expiry[index])
        price[index], tier[index] = own[0] if is_in else 0.0, own[1] if is_in else 0
        expiry[index] = -own[2] if is_in else -np.inf
    expiry[width : width + LANES] = -np.inf
    for block in range(0, width, LANES):
        bits = lanes_above(expiry, block, -now.clock)
        list_lanes(stale, count, bits, block)
        count += count_bits(bits)
    _refresh(stale[:count], types, book, now, scratch)


@inline
def added_to(index: int, unit: float, step: float, scratch: Scratch) -> float:
    """What is added to a score. Among items at their caps, scores alone decide."""
    tier = real(scratch.tier[index])
    price = real(scratch.price[index])
    return step * tier + (unit * price if tier >= 0 else 0.0)


@vectorised
def write_priced(width: int, now: Moment, scratch: Scratch) -> None:
    notes = scratch.notes
    best = real(scratch.best[0])
    score = scratch.score
    unit = notes[UNIT] = real(notes[NEW_SPREAD]) or min(abs(best), LARGE) or 1.0
    least_tier = most_tier = least_price = most_price = 0
    for index in range(width):  # in whole numbers, as only their extremes are vectorised
        tier = integer(scratch.tier[index])
        price = scratch.price[index]
        least_tier = min(least_tier, tier)
        most_tier = max(most_tier, tier)
        least_price = min(least_price, integer(price * 64) - int(price < 0))
        most_price = max(most_price, integer(price) + 1)
    cut = notes[CUT]
    step = 0.0
    if least_tier < most_tier:  # a tier at the lightest position outweighs the rest of the list
        widest = best - lowest_from(cut, score[:width]) + unit * (most_price - least_price / 64)
        step = min((min(now.weight / now.lightest, 1e4) + 1) * widest, LARGE)
    least = unit * least_price / 64 + step * least_tier
    notes[TIER_STEP] = step
    notes[LEAST_ADDED] = least
    for index in range(width):
        own = score[index]
        given = scratch.priced[index]
        added = added_to(index, unit, step, scratch)
        scratch.priced[index] = own + (added if own >= cut else least) if own > -np.inf else given


def request_steps(
    single: Float32s, double: Floats, _: Int64s, __: Int64s, weights: Floats, *___: Any
) -> int:
    return 20 * (len(single) + len(double)) + 200 * len(weights)


@entry(request_steps)
def price_request(
    single: Float32s, double: Floats, items: Int64s, pinned: Int64s, weights: Floats, types: Types,
    book: Book, scratch: Scratch,
) -> None:  # fmt: skip
    """Fill `priced`. The journal holds what this changes in the accounts."""
    request = view(Request(Scores(single, double), items, 0, pinned, weights))
    types = view(types)
    book = view(book)
    scratch = view(scratch)
    notes = scratch.notes
    width = width_of(request.scores)
    length = min(read_scores(request, scratch), len(weights))
    notes[:] = 0
    notes[LENGTH], notes[NEW_SPREAD], notes[LIST_BOUND] = length, book.stream[SPREAD], np.inf
    found = find_best(width, _DEPTH * length + 1, scratch)
    if found:
        now = moment_after(book, request.weights[:length])
        note_spread(book, width, found, scratch)
        _quote(request, types, book, now, scratch)
        write_priced(width, now, scratch)
