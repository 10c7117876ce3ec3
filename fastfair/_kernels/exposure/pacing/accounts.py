"""A Pacer's account of each group: its total, the price that steers it, and its tier.

Prices are in spreads of the best scores, so that nothing depends on the scores' scale. They only
steer. The promise comes from tiers, which outrank any score: a group that this list would leave
behind its schedule goes first, and one with no room under its cap goes last (mathematics.md §17).
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Float32s, Floats
from ...runtime.intrinsics import real, view
from ...runtime.jit import entry, inline, kernel
from ..tolerances import BOUND_TOLERANCE

# The columns of `Book.accounts`. The first two hold until the clock passes EXPIRY. The price was
# last moved when the stream had given out MOVED_AT in all, and the group had got COUNTED of it.
PRICE, TIER, EXPIRY, TOTAL, COUNTED, MOVED_AT = range(6)
FLOOR_SHARE, CAP_SHARE, FLOOR_WEIGHT, CAP_WEIGHT, COLUMNS = range(6, 11)  # a share of 2 is no cap
# The cells of `Book.stream`: requests and exposure so far, the lists' summed value and bound, the
# running spread with its count of samples, and the clock with its last tick.
SERVED, GIVEN, VALUE, BOUND, SPREAD, SAMPLES, CLOCK, TICK = range(8)

NEARLY_FULL, FULL = -1, -2  # tiers with no room for the top position, or for any; above 0 is due

# Amounts of exposure are in top weights. The constants were fitted on steady and drifting streams,
# where halving or doubling one moves the value given up by a fraction of itself.
_SLACK = 2.5  # by which a total may stray from a share, where no last request is near
_MOST_DEGREES = 4  # to which a group can be due
_LOST = 8.0  # a group this far out is held back by the traffic, so no price would help
_STEP = 0.35
_MOST_PRICE = 256.0
_TIER_UNIT = 4 * _MOST_PRICE
_LEAD, _LOOK_AHEAD = 0.7, 4.0  # in standard deviations of a group's total
_EARLY, _LEAST_HORIZON = 0.005, 0.01  # shares of a stream of known length
_MOST_CATCH_UP = 3.0
_STALE = 0.1  # how far a bound may move before its group's price and tier are worked out again


class Book(NamedTuple):
    accounts: Floats  # by group
    quotes: Float32s  # by group, and once more for no group: see `publish`
    are_disjoint: bool  # if so, a type is its group's number
    stream: Floats
    requests: int  # after which the bounds must hold; 0 if not known
    top: float  # the first position's weight
    load_share: float  # with `load_weight`, what the floors of the most demanding attribute take
    load_weight: float


class Moment(NamedTuple):
    """The stream as it will be after the list at hand."""

    clock: float  # in weights; it may run fast, but never slow
    tick: float
    is_ending: bool  # whether there is a last request, and it is this one or to come
    weight: float  # of the list
    lightest: float  # of its positions
    given: float
    left: float  # the exposure expected of later requests, up to the last
    mean: float  # of a request's exposure
    catch_up: float  # how many times their usual rates all the floors can be served at once


@kernel
def moment_after(book: Book, weights: Floats) -> Moment:
    weight = 0.0
    lightest = book.top
    for own in weights:
        weight = weight + real(own)
        lightest = real(own) if own > 0 else lightest
    served = real(book.stream[SERVED]) + 1
    given = real(book.stream[GIVEN]) + weight
    mean = max(given, BOUND_TOLERANCE * book.top) / served
    is_ending = served <= book.requests
    left = max(book.requests - served, 0.0) * mean
    load = book.load_share + book.load_weight / (served * mean + left)
    catch_up = min(max(0.1 + 0.9 / max(load, 0.1), 1.0), _MOST_CATCH_UP)  # a tenth is kept spare
    tick = max(weight, real(book.stream[TICK]) if served <= book.requests + 1 else 0.0)
    clock = real(book.stream[CLOCK]) + tick
    return Moment(clock, tick, is_ending, weight, lightest, given, left, mean, catch_up)


@inline
def _limits(book: Book, group: int, now: Moment) -> tuple[float, float]:
    """A group's floor and cap in weights: at the last request if one is to come, and else now."""
    account = book.accounts[group]
    whole = now.given + now.left
    floor = max(real(account[FLOOR_SHARE]) * whole, real(account[FLOOR_WEIGHT]))
    return floor, min(real(account[CAP_SHARE]) * whole, real(account[CAP_WEIGHT]))


@inline
def _standing(book: Book, group: int, total: float, now: Moment) -> tuple[float, float]:
    """How far a total is behind its schedule, and how much room it has under its cap."""
    account = book.accounts[group]
    slack = _SLACK * book.top
    floor, cap = _limits(book, group, now)
    need = floor * (1 - BOUND_TOLERANCE / 2) - total
    # Later lists may be shorter than expected, so only half of their share is lent out.
    most = real(account[CAP_SHARE]) * (now.given + now.left / 2) + slack
    room = min(most, cap if now.is_ending else real(account[CAP_WEIGHT]))
    if now.is_ending and need > 0:  # a position is served whole, hence the fractions of one
        to_come = max(now.left / (now.mean + now.given + now.left) - _EARLY / 2, 0.0)
        need += book.top / (2 * now.catch_up) - now.catch_up * (floor + book.top / 2) * to_come
    elif total >= account[FLOOR_WEIGHT] * (1 - BOUND_TOLERANCE / 2):
        need -= slack
    return need, room * (1 + BOUND_TOLERANCE / 2) - total


@inline
def _tier(book: Book, behind: float, room: float, weight: float, now: Moment) -> int:
    if room < weight:
        return FULL if room < now.lightest else NEARLY_FULL
    if behind > _LOST * book.top + now.weight:
        return 1  # it catches up after those that can still keep their schedules
    return 2 + int(min(behind / book.top, _MOST_DEGREES - 1)) if behind > 0 else 0


@kernel
def tier_for(book: Book, group: int, extra: float, weight: float, now: Moment) -> int:
    """A group's tier for a position of this weight, once it has got `extra` from the list."""
    behind, room = _standing(book, group, real(book.accounts[group, TOTAL]) + extra, now)
    return _tier(book, behind, room, weight, now)


@inline
def _moved_price(book: Book, group: int, rate: float, now: Moment) -> float:
    """A step of dual descent: by what the group needed since the last one, less what it got.

    It needs the rate that would bring it to its floor, or its cap, at a horizon. Steps go by
    1 / sqrt(exposure expected), which is the noise in a total, and grow with the price itself.
    """
    account = book.accounts[group]
    top = book.top
    (floor, cap) = _limits(book, group, now)
    price = real(account[PRICE])
    total = real(account[TOTAL])
    whole = now.given + now.left
    if now.is_ending:  # floors aim to finish early, and steps grow again toward the end
        horizon = max(now.left, _LEAST_HORIZON * whole)
        sooner = max(now.left - _EARLY * whole - top / rate, _LEAST_HORIZON * whole)
        deviation = math.sqrt(0.25 + rate / top * now.given / (1 + now.given / (8 * horizon)))
        least, most = (floor - total) / sooner, (cap - total) / horizon
    else:  # the horizon rolls on, and totals aim a little inside their bounds
        deviation = math.sqrt(0.25 + rate / top * whole)
        low, high = real(account[FLOOR_SHARE]), real(account[CAP_SHARE])
        lead = min(_LEAD * deviation * top + rate * now.weight, (high - low) * whole / 2)
        before = whole - now.weight
        haste = rate / (_LOOK_AHEAD * deviation * top)
        least = low + (low * before + lead - total) * haste if low > 0 else 0.0
        most = high + (high * before - lead - total) * haste if high < 1 else high
    # A long absence says nothing about the price.
    elapsed = min(now.given - now.weight - real(account[MOVED_AT]), now.weight + 2 * top / rate)
    step = _STEP * (1 + abs(price)) / (deviation * top)
    got = total - real(account[COUNTED])
    lifted = price + step * (min(least, 1.0) * elapsed - got) if least > 0 else 0.0
    held_back = price + step * (max(most, 0.0) * elapsed - got) if most < 1 else 0.0
    return min(max(lifted, 0.0), _MOST_PRICE) + max(min(held_back, 0.0), -_MOST_PRICE)


@kernel
def bring_up_to_date(book: Book, group: int, now: Moment) -> None:
    """Work out a group's price and tier, and how long they will do."""
    account = book.accounts[group]
    (floor, cap) = _limits(book, group, now)
    top = book.top
    total = real(account[TOTAL])
    whole = max(now.given + now.left, now.mean)
    behind, room = _standing(book, group, total, now)
    tier = _tier(book, behind, room, top, now)
    is_capped = floor == 0 or account[PRICE] < 0 or tier < 0
    rate = min(max((cap if is_capped else floor) / whole, 1e-12), 1.0)
    if now.given > now.weight and max(behind, -room) <= _LOST * top + now.weight:
        account[PRICE] = _moved_price(book, group, rate, now)
    account[TIER] = tier
    account[COUNTED] = total
    account[MOVED_AT] = now.given - now.weight
    lasts = _STALE * top / rate
    if now.is_ending:  # in the last stretch, nothing may be stale
        until = max(now.left - _EARLY / 2 * whole - 2 * now.mean, 0.0)
        lasts = min(lasts, until)
        if total < floor:  # until it falls due, or has gone a little further without
            wait = (-behind if behind <= 0 else top) * whole / (now.catch_up * (floor + top / 2))
            lasts = min(lasts, wait, until * (_STALE * top / max(floor - total, _STALE * top)))
    is_idle = floor == 0 and account[PRICE] == 0 and tier == 0 and now.given > 0
    account[EXPIRY] = np.inf if is_idle else now.clock + lasts


@inline
def publish(book: Book, group: int) -> None:
    """Copy what every candidate needs to a table small enough for the cache: the price and tier as
    one number, and the expiry rounded down."""
    account = book.accounts[group]
    book.quotes[group, 0] = account[PRICE] + _TIER_UNIT * account[TIER]
    book.quotes[group, 1] = account[EXPIRY] * (1 - 2.0**-22)


@inline
def price_and_tier(quote: float) -> tuple[float, int]:
    tier = int(quote / _TIER_UNIT + 0.5 - FULL) + FULL
    return quote - _TIER_UNIT * tier, tier


@entry(lambda book, _: 100 * len(book.accounts))
def open_accounts(book: Book, weights: Floats) -> None:
    """Make them all ready for lists of these weights, so that early requests are quick too."""
    own = view(book)
    now = moment_after(own, view(weights))
    for group in range(len(own.accounts)):
        bring_up_to_date(own, group, now)
        publish(own, group)
    own.stream[TICK] = now.tick
