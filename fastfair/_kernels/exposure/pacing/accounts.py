"""A Pacer's account of each group: its total, the price that steers it, and its tier.

Prices are in spreads of the best scores, so that nothing depends on the scores' scale. They only
steer. The promise comes from tiers, which outrank any score: a group that this list would leave
behind its schedule goes first, and one with no room under its cap goes last (mathematics.md §17).
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Float32s, Floats
from ...runtime.intrinsics import integer, real, view
from ...runtime.jit import entry, inline, kernel
from ..tolerances import BOUND_TOLERANCE

# The columns of `Book.accounts`.
PRICE = 0
TIER = 1
EXPIRY = 2  # the price and tier hold until the clock passes this
TOTAL = 3  # the group's exposure so far
COUNTED = 4  # its total when the price was last moved
MOVED_AT = 5  # the stream's total at that time
MOVING_COLUMNS = 6  # a request changes only those above
# A share changes with the catalogue, and is owed request by request. So what it has come to is
# BASE + SHARE · (the stream's total), where the base makes up for earlier shares.
FLOOR_BASE = 6
CAP_BASE = 7
FLOOR_SHARE = 8
CAP_SHARE = 9  # 2 for no cap
FLOOR_WEIGHT = 10
CAP_WEIGHT = 11
COLUMNS = 12

# The columns of `Book.quotes`.
QUOTE = 0  # the price and the tier, as one number
QUOTE_EXPIRY = 1
EXPIRED = -1.0  # an expiry that the clock has always passed

# The cells of `Book.stream`.
SERVED = 0  # requests so far
GIVEN = 1  # exposure so far
VALUE = 2  # the sum of the lists' values
BOUND = 3  # the sum of their bounds
SPREAD = 4  # the running spread of the best scores
SAMPLES = 5  # how many requests have moved that
CLOCK = 6  # in weights; it may run fast, but never slow
TICK = 7  # the clock's last step; up to the last request, the weight of the heaviest list so far
LIGHTEST_LIST = 8  # the weight of the lightest

# Tiers.
FULL = -2  # no room under the cap for any position
NEARLY_FULL = -1  # no room for the position in question
ON_SCHEDULE = 0
FAR_BEHIND = 1  # held back by the traffic, so it comes after those that can keep their schedules
DUE = 2  # and one more for each top weight that it is behind
_MOST_DUE = 5

# Amounts of exposure are in top weights. The constants were fitted on steady and drifting streams,
# where halving or doubling one moves the value given up by a fraction of itself.
_SLACK = 2.5  # by which a total may stray from a share, where no last request is near
_LOST = 8.0  # a group this far out is held back by the traffic, so no price would help
_STEP = 0.35  # how far a price moves for one standard deviation of exposure missed
_MOST_PRICE = 256.0
_TIER_UNIT = 4 * _MOST_PRICE  # in a quote, so that the price cannot blur the tier
_LEAD = 0.7  # standard deviations by which a total aims inside its bound
_LOOK_AHEAD = 4.0  # a total aims to get there while it gains this many standard deviations
_EARLY = 0.005  # the share of a stream of known length by which floors aim to finish early
_LEAST_HORIZON = 0.01  # the least share of such a stream over which a need is spread
_MOST_CATCH_UP = 3.0
_SPARE = 0.1  # the share of the exposure that catching up leaves alone
_DOUBT = 3.0  # standard deviations by which the lists to come may weigh more or less than expected
_STALE = 0.1  # how far a bound may move before its group's price and tier are worked out again
_ROUND_DOWN = 1 - 2.0**-22  # so that a float32 does not exceed the float64 it comes from


class Book(NamedTuple):
    accounts: Floats  # (groups, COLUMNS)
    quotes: Float32s  # (groups + 1, 2), whose last row is for no group: see `publish`
    are_disjoint: bool  # if so, a type is its group's number
    stream: Floats
    requests: int  # after which the bounds must hold; 0 if not known
    top: float  # the first position's weight
    load_share: float  # the sum of the floors in shares, on the attribute that asks most
    load_weight: float  # the same for floors in weights
    packs_from: float  # once less exposure than this is to come, caps must be filled without waste


class Moment(NamedTuple):
    """The stream as it will be after the list at hand."""

    clock: float
    tick: float
    is_ending: bool  # whether there is a last request, and it is this one or to come
    weight: float  # of the list
    lightest: float  # of its positions
    given: float  # the exposure so far
    left: float  # the exposure expected of later requests, up to the last
    least_left: float  # and the least that it is likely to be
    most_left: float
    mean: float  # of a request's exposure
    per_whole: float  # 1 over the exposure expected of the whole stream
    catch_up: float  # how many times their usual rates all the floors can be served at once


@kernel
def moment_after(book: Book, weights: Floats) -> Moment:
    list_weight = 0.0
    lightest = book.top
    for weight in weights:
        list_weight += real(weight)
        if weight > 0:
            lightest = real(weight)

    served = real(book.stream[SERVED]) + 1
    given = real(book.stream[GIVEN]) + list_weight
    mean = max(given, BOUND_TOLERANCE * book.top) / served
    to_come = max(book.requests - served, 0.0)
    left = to_come * mean
    load = book.load_share + book.load_weight / (served * mean + left)
    catch_up = _SPARE + (1 - _SPARE) / max(load, _SPARE)

    # Until the last request is past, the clock steps by the heaviest list so far.
    tick = list_weight
    if served <= book.requests + 1:
        tick = max(tick, real(book.stream[TICK]))

    # Lists to come are taken to lie between the lightest and the heaviest so far. Then half of that
    # range is the most that their standard deviation can be, and the mean is uncertain too.
    lightest_list = min(list_weight, real(book.stream[LIGHTEST_LIST]))
    doubt = _DOUBT * (tick - lightest_list) / 2 * math.sqrt(to_come * (1 + to_come / served))
    return Moment(
        clock=real(book.stream[CLOCK]) + tick,
        tick=tick,
        is_ending=served <= book.requests,
        weight=list_weight,
        lightest=lightest,
        given=given,
        left=left,
        least_left=max(left - doubt, min(to_come * lightest_list, left)),
        most_left=min(left + doubt, max(to_come * tick, left)),
        mean=mean,
        per_whole=1 / max(given + left, mean),
        catch_up=min(max(catch_up, 1.0), _MOST_CATCH_UP),
    )


@inline
def _limits(book: Book, group: int, now: Moment) -> tuple[float, float]:
    """A group's floor and cap in weights: at the last request if one is to come, and else now."""
    account = book.accounts[group]
    floor = real(account[FLOOR_BASE]) + real(account[FLOOR_SHARE]) * (now.given + now.most_left)
    cap = real(account[CAP_BASE]) + real(account[CAP_SHARE]) * (now.given + now.least_left)
    return max(floor, real(account[FLOOR_WEIGHT])), min(cap, real(account[CAP_WEIGHT]))


@inline
def _floor_rate(book: Book, group: int, now: Moment) -> float:
    """The share of each list that a group's floor asks for."""
    account = book.accounts[group]
    return max(real(account[FLOOR_SHARE]), real(account[FLOOR_WEIGHT]) * now.per_whole)


@inline
def standing(book: Book, group: int, total: float, now: Moment) -> tuple[float, float]:
    """How far a total is behind its schedule, and how much room it has under its cap."""
    account = book.accounts[group]
    slack = _SLACK * book.top
    floor, cap = _limits(book, group, now)

    behind = floor * (1 - BOUND_TOLERANCE / 2) - total
    if now.is_ending and behind > 0:
        # Later requests can make up part of it. The halves allow for whole positions.
        whole = now.given + now.left
        to_come = max(now.left / (now.mean + whole) - _EARLY / 2, 0.0)
        made_up = now.catch_up * (_floor_rate(book, group, now) * whole + book.top / 2) * to_come
        behind += book.top / (2 * now.catch_up) - made_up
    elif total >= account[FLOOR_WEIGHT] * (1 - BOUND_TOLERANCE / 2):
        behind -= slack

    # Later lists may be shorter than any so far, so only half of their share is lent out.
    lent = real(account[CAP_BASE]) + real(account[CAP_SHARE]) * (now.given + now.left / 2)
    if now.is_ending and account[CAP_BASE] != 0:  # a share that has changed may yet fall
        lent += min(slack, real(account[CAP_SHARE]) * now.left / 4)
    elif account[CAP_SHARE] > 0:  # none means none
        lent += slack
    firm_cap = cap if now.is_ending else real(account[CAP_WEIGHT])
    room = min(lent, firm_cap) * (1 + BOUND_TOLERANCE / 2) - total
    return behind, room


@inline
def has_scrap(book: Book, group: int, now: Moment) -> bool:
    """Whether all the room that a group will ever have is too little for the top position."""
    account = book.accounts[group]
    firm_cap = _limits(book, group, now)[1] if now.is_ending else real(account[CAP_WEIGHT])
    return now.lightest <= firm_cap - real(account[TOTAL]) < book.top


@inline
def is_packing(book: Book, now: Moment) -> bool:
    """Whether room under the caps must be kept for the top positions of the last lists."""
    return now.is_ending and 0 < now.left < book.packs_from and now.lightest < book.top


@inline
def due_tier(book: Book, behind: float, now: Moment) -> int:
    """The tier of a group that has room."""
    if behind > _LOST * book.top + now.weight:
        return FAR_BEHIND
    if behind > 0:
        return DUE + int(min(behind / book.top, _MOST_DUE - DUE))
    return ON_SCHEDULE


@inline
def _tier(book: Book, behind: float, room: float, weight: float, now: Moment) -> int:
    if room < weight:
        return FULL if room < now.lightest else NEARLY_FULL
    return due_tier(book, behind, now)


@kernel
def tier_for(book: Book, group: int, extra: float, weight: float, now: Moment) -> int:
    """A group's tier for a position of this weight, once it has got `extra` from the list."""
    total = real(book.accounts[group, TOTAL]) + extra
    behind, room = standing(book, group, total, now)
    return _tier(book, behind, room, weight, now)


@inline
def _rates_to_the_end(
    book: Book, group: int, rate: float, age: float, now: Moment
) -> tuple[float, float, float]:
    """The least and most share of the exposure to come that end a group within its bounds.

    The third result is the standard deviation of its total, in top weights. That shrinks toward
    the end, so that the price's steps grow again.
    """
    top = book.top
    floor, cap = _limits(book, group, now)
    total = real(book.accounts[group, TOTAL])
    whole = now.given + now.left
    cap_horizon = max(now.left, _LEAST_HORIZON * whole)
    floor_horizon = max(now.left - _EARLY * whole - top / rate, _LEAST_HORIZON * whole)
    variance = 0.25 + rate / top * age / (1 + age / (8 * cap_horizon))
    least = (floor - total) / floor_horizon
    most = (cap - total) / cap_horizon
    return least, most, math.sqrt(variance)


@inline
def _rolling_rates(
    book: Book, group: int, rate: float, age: float, now: Moment
) -> tuple[float, float, float]:
    """The same with no end in sight. The horizon rolls on, and totals aim inside their bounds."""
    account = book.accounts[group]
    top = book.top
    total = real(account[TOTAL])
    low = real(account[FLOOR_SHARE])
    high = real(account[CAP_SHARE])
    before = now.given - now.weight
    deviation = math.sqrt(0.25 + rate / top * age)
    width = real(account[CAP_BASE] - account[FLOOR_BASE]) + (high - low) * now.given
    lead = min(_LEAD * deviation * top + rate * now.weight, width / 2)
    haste = rate / (_LOOK_AHEAD * deviation * top)  # 1 over the horizon
    least = 0.0
    if low > 0:
        least = low + (real(account[FLOOR_BASE]) + low * before + lead - total) * haste
    most = high
    if high < 1:
        most = high + (real(account[CAP_BASE]) + high * before - lead - total) * haste
    return least, most, deviation


@inline
def _moved_price(book: Book, group: int, rate: float, age: float, now: Moment) -> float:
    """A step of dual descent: by what the group needed since the last one, less what it got.

    It needs the rate that would bring it to its floor, or its cap, at a horizon. Steps go by
    1 / sqrt(exposure expected), which is the noise in a total, and grow with the price itself.
    """
    account = book.accounts[group]
    top = book.top
    price = real(account[PRICE])
    if now.is_ending:
        least, most, deviation = _rates_to_the_end(book, group, rate, age, now)
    else:
        least, most, deviation = _rolling_rates(book, group, rate, age, now)

    elapsed = now.given - now.weight - real(account[MOVED_AT])
    elapsed = min(elapsed, now.weight + 2 * top / rate)  # a long absence says nothing of the price
    got = real(account[TOTAL]) - real(account[COUNTED])
    step = _STEP * (1 + abs(price)) / (deviation * top)
    for_floor = 0.0
    if least > 0:
        for_floor = price + step * (min(least, 1.0) * elapsed - got)
    for_cap = 0.0
    if most < 1:
        for_cap = price + step * (max(most, 0.0) * elapsed - got)
    return min(max(for_floor, 0.0), _MOST_PRICE) + max(min(for_cap, 0.0), -_MOST_PRICE)


@inline
def _lifetime(
    book: Book, group: int, floor: float, behind: float, rate: float, now: Moment
) -> float:
    """For how long on the clock a price and tier will do, if the group gets nothing meanwhile."""
    top = book.top
    lifetime = _STALE * top / rate
    if not now.is_ending:
        return lifetime

    # In the last stretch, nothing may be stale.
    whole = max(now.given + now.left, now.mean)
    until_last_stretch = max(now.left - _EARLY / 2 * whole - 2 * now.mean, 0.0)
    lifetime = min(lifetime, until_last_stretch)
    total = real(book.accounts[group, TOTAL])
    if total < floor:
        scheduled = _floor_rate(book, group, now) * whole
        to_next_tier = -behind if behind <= 0 else top
        until_next_tier = to_next_tier * whole / (now.catch_up * (scheduled + top / 2))
        stale_part = _STALE * top / max(floor - total, _STALE * top)  # of what it still needs
        lifetime = min(lifetime, until_next_tier, until_last_stretch * stale_part)
    return lifetime


@kernel
def bring_up_to_date(book: Book, group: int, now: Moment) -> None:
    """Work out a group's price and tier, and how long they will do."""
    account = book.accounts[group]
    top = book.top
    total = real(account[TOTAL])
    floor, cap = _limits(book, group, now)
    behind, room = standing(book, group, total, now)
    tier = _tier(book, behind, room, top, now)

    # The group's rate is the share of each list at the bound that presses on it. Its age is the
    # exposure over which that rate would have made the bound, so a newcomer's price moves fast.
    rate = _floor_rate(book, group, now)
    pressing = floor
    has_floor = rate > 0
    if not has_floor or account[PRICE] < 0 or tier < ON_SCHEDULE:
        rate = min(real(account[CAP_SHARE]), real(account[CAP_WEIGHT]) * now.per_whole)
        pressing = cap
    rate = min(max(rate, 1e-12), 1.0)
    age = min(max(pressing / rate - now.left, 0.0), now.given)

    has_history = now.given > now.weight
    is_within_reach = max(behind, -room) <= _LOST * top + now.weight
    if has_history and is_within_reach:
        account[PRICE] = _moved_price(book, group, rate, age, now)
    account[TIER] = tier
    account[COUNTED] = total
    account[MOVED_AT] = now.given - now.weight

    # With no floor and nothing holding it back, only a position can change a group's standing.
    is_idle = not has_floor and account[PRICE] == 0 and tier == ON_SCHEDULE and now.given > 0
    if is_idle:
        account[EXPIRY] = np.inf
    else:
        account[EXPIRY] = now.clock + _lifetime(book, group, floor, behind, rate, now)


@inline
def publish(book: Book, group: int) -> None:
    """Copy what every candidate needs to a table that is small enough for the cache."""
    account = book.accounts[group]
    book.quotes[group, QUOTE] = account[PRICE] + _TIER_UNIT * account[TIER]
    book.quotes[group, QUOTE_EXPIRY] = account[EXPIRY] * _ROUND_DOWN


@inline
def price_and_tier(quote: float) -> tuple[float, int]:
    # The conversion rounds toward 0, so the least tier is shifted up to 0 first. More processors
    # can vectorise it for int32 than for int64.
    shifted = np.int32(quote / _TIER_UNIT + (0.5 - FULL))
    return quote - _TIER_UNIT * (real(shifted) + FULL), integer(shifted) + FULL


@entry(lambda book, _: 100 * len(book.accounts))
def open_accounts(book: Book, weights: Floats) -> None:
    """Make them all ready for lists of these weights, so that early requests are quick too."""
    book = view(book)
    now = moment_after(book, view(weights))
    for group in range(len(book.accounts)):
        bring_up_to_date(book, group, now)
        publish(book, group)
    book.stream[TICK] = now.tick
