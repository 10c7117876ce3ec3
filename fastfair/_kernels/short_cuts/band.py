"""A short cut through the flow, for bounds such as `proportional` gives (mathematics.md §11).

Exact if every cap is within one of its floor, floors rise by one at most, and caps never fall.

At each prefix a type is then at its floor or one *ahead*, so the counts are a set of types, and the
best sequence is a longest path through those sets. The moves between them depend only on whose
floors rise and how many are ahead, so they are listed once. A set is stored without its first type,
which its size implies.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Int16s, Int32s, Int64s, Integers
from ..boundary import INFEASIBLE, OPTIMAL, TOO_LARGE
from ..problem.values import Problem, is_product
from ..runtime.budget import overdrawn
from ..runtime.intrinsics import bit_length, count_bits, flat, integer, real, take
from ..runtime.jit import inline, kernel, vectorised
from ..tolerances import BAND_LEAST_WEIGHT, BAND_LONGEST

_MOST_TYPES = 7
_MOST_MOVES = 140  # 35 sets of 3 among 7, times the 4 types that may join
# The lowest bits of a value are its *tag*, which names the type placed last.
_TAG_BITS = 3
_TAG = (1 << _TAG_BITS) - 1
_DEAD = -(2**61)  # the value of a set that cannot be reached, or of a choice that is not allowed
_UNLISTED = -1
# The columns of a move: the set before, the set after, and the choice. A choice is twice the type
# placed, plus 1 if that type was ahead.
_SOURCE, _TARGET, _CHOICE = range(3)


class Moves(NamedTuple):
    """By pattern, which is the number of types, whose floors rise, and how many are ahead."""

    listed: Int16s  # how many moves there are, or _UNLISTED
    move: Integers  # (patterns, moves, 3): columns _SOURCE...


@inline
def new_moves(types: int, arena: Arena) -> Moves:
    patterns = (2 << min(types, _MOST_TYPES)) * (_MOST_TYPES + 1)
    moves = Moves(
        listed=take(arena, patterns, np.int16),
        move=take(arena, (patterns, _MOST_MOVES, 3), np.uint8),
    )
    if not overdrawn(arena):
        moves.listed[:] = _UNLISTED
    return moves


@kernel
def _list_moves(q: int, rising: int, ahead: int, move: Integers) -> int:
    """Write the moves out of each set of `ahead` types, and return how many there are."""
    count = 0
    for source in range(1 << q):
        if count_bits(source) != ahead:
            continue
        behind = rising & ~source  # the types that the new floors leave short
        still_ahead = source & ~rising
        for type_ in range(q):
            bit = 1 << type_
            if behind == bit:  # only this type is short, so it must be placed
                target = still_ahead
            elif behind == 0 and not still_ahead & bit:  # any type at its floor may go ahead
                target = still_ahead | bit
            else:
                continue
            was_ahead = (source >> type_) & 1
            move[count, _SOURCE] = source >> 1
            move[count, _TARGET] = target >> 1
            move[count, _CHOICE] = 2 * type_ + was_ahead
            count += 1
    return count


@inline
def _moves_for(moves: Moves, q: int, rising: int, ahead: int) -> Integers:
    types_and_floors = (1 << q) | rising  # the highest bit tells q
    pattern = types_and_floors * (_MOST_TYPES + 1) + ahead
    if moves.listed[pattern] == _UNLISTED:
        moves.listed[pattern] = _list_moves(q, rising, ahead, moves.move[pattern])
    return moves.move[pattern][: moves.listed[pattern]]


@inline
def _price_choices(problem: Problem, position: int, scale: float, earns: Int64s) -> int:
    """Write what each choice earns here, with its tag. Returns the types whose floors rise."""
    floors = problem.lower[position]
    next_floors = problem.lower[position + 1]
    caps = problem.upper[position + 1]
    rising = 0
    weight = problem.weight[position] * scale
    for type_ in range(len(floors)):
        floor = integer(floors[type_])
        rising |= (integer(next_floors[type_]) - floor) << type_
        item = problem.start[type_] + floor
        room = min(caps[type_] - floor, problem.start[type_ + 1] - item)
        for ahead in range(2):
            earned = _DEAD
            if ahead < room:
                earned = integer(problem.gain[item + ahead] * weight) << _TAG_BITS
            earns[2 * type_ + ahead] = earned + type_
    return rising


@vectorised
def is_band(problem: Problem) -> bool:
    """Whether `solve_band` applies. The bounds need not be tight."""
    n = len(problem.weight)
    q = len(problem.start) - 1
    if q > _MOST_TYPES or n > BAND_LONGEST or not is_product(problem.kind):
        return False

    # The loop has no branch, so that it compiles to vector code.
    lower = flat(problem.lower)
    upper = flat(problem.upper)
    faults = 0
    for cell in range(n * q):
        later = cell + q  # the same type, at the next prefix
        rise = integer(lower[later] - lower[cell])
        room = integer(upper[later]) - integer(lower[later])
        faults |= (rise | room) & ~1  # each must be 0 or 1
        faults |= int(upper[later] < upper[cell])
    return faults == 0 and BAND_LEAST_WEIGHT <= problem.weight[n - 1] <= problem.weight[0] <= 1


@inline
def _trace_back(best: Int64s, risen: Int64s, ahead: int, sequence: Int32s) -> int:
    """Follow the tags back from the best last set. Returns the status."""
    n = len(sequence)
    last = 0
    for other in range(best.shape[1]):
        if best[n, other] > best[n, last]:
            last = other
    if best[n, last] < _DEAD // 2:
        return INFEASIBLE

    first_is_ahead = ahead - count_bits(last)  # the bit that a stored set leaves out
    state = 2 * last + first_is_ahead
    for position in range(n - 1, -1, -1):
        type_ = integer(best[position + 1, state >> 1]) & _TAG
        sequence[position] = type_
        # Every type whose floor rose here was ahead before, except perhaps the one placed. That
        # one was ahead before only if it is still ahead although its floor rose.
        rising = integer(risen[position])
        was_ahead = state & rising != 0
        state |= rising
        if not was_ahead:
            state ^= 1 << type_
    return OPTIMAL


@vectorised
def solve_band(problem: Problem, sequence: Int32s, moves: Moves, arena: Arena) -> int:
    """As `solve_flow`, for gains and weights within ±1. O(n · q · 2^q).

    Values are whole numbers, as fine as float64 sums, whose last bits name the type placed last.
    """
    n = len(problem.weight)
    q = len(problem.start) - 1
    sets = (1 << q) >> 1
    best = take(arena, (n + 1, sets), np.int64)  # by prefix and set: the best value, with its tag
    earns = take(arena, 2 * q, np.int64)  # by choice
    risen = take(arena, n, np.int64)  # by position: the types whose floors rise there
    if overdrawn(arena):
        return TOO_LARGE

    scale = real(1 << (60 - _TAG_BITS - bit_length(n)))  # so n tagged terms stay within 2**60
    best[:] = _DEAD
    best[0, 0] = 0
    ahead = 0  # the number of types that are ahead
    for position in range(n):
        rising = _price_choices(problem, position, scale, earns)
        risen[position] = rising

        before = best[position]
        after = best[position + 1]
        listed = _moves_for(moves, q, rising, ahead)
        for move in range(len(listed)):
            untagged = before[listed[move, _SOURCE]] & ~_TAG
            value = untagged + earns[listed[move, _CHOICE]]
            target = listed[move, _TARGET]
            after[target] = max(after[target], value)

        ahead += 1 - count_bits(rising)
        if not 0 <= ahead <= q:
            return INFEASIBLE
    return _trace_back(best, risen, ahead, sequence)
