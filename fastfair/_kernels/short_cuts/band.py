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
_TAG_BITS = 3
_TAG = 7
_DEAD = -(2**61)
_SOURCE, _TARGET, _CHOICE = range(3)


class Moves(NamedTuple):
    """By pattern: the number of types, whose floors rise, and how many are ahead."""

    listed: Int16s  # how many moves there are, or -1 until they are listed
    move: Integers  # (patterns, moves, 3). A choice is twice a type, plus 1 if it was ahead.


@inline
def new_moves(types: int, arena: Arena) -> Moves:
    patterns = (2 << min(types, _MOST_TYPES)) * (_MOST_TYPES + 1)
    moves = Moves(
        take(arena, patterns, np.int16), take(arena, (patterns, _MOST_MOVES, 3), np.uint8)
    )
    if not overdrawn(arena):
        moves.listed[:] = -1
    return moves


@kernel
def _list_moves(q: int, rising: int, ahead: int, move: Integers) -> int:
    """Write the moves out of each set of this size, and return how many there are."""
    count = 0
    for source in range(1 << q):
        behind = rising & ~source
        stays = source & ~rising
        for type_ in range(q if count_bits(source) == ahead else 0):
            if behind == 1 << type_ or not (behind or stays >> type_ & 1):
                move[count, _SOURCE] = source >> 1
                move[count, _TARGET] = (stays if behind else stays | 1 << type_) >> 1
                move[count, _CHOICE] = 2 * type_ + (source >> type_ & 1)
                count += 1
    return count


@inline
def _moves_for(moves: Moves, q: int, rising: int, ahead: int) -> Integers:
    pattern = (1 << q | rising) * (_MOST_TYPES + 1) + ahead
    if moves.listed[pattern] < 0:
        moves.listed[pattern] = _list_moves(q, rising, ahead, moves.move[pattern])
    return moves.move[pattern][: moves.listed[pattern]]


@inline
def _price_choices(problem: Problem, position: int, scale: float, earns: Int64s) -> int:
    """What each choice earns here, tagged with its type. Returns whose floors rise."""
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
            earned = (
                integer(problem.gain[item + ahead] * weight) << _TAG_BITS if ahead < room else _DEAD
            )
            earns[2 * type_ + ahead] = earned + type_
    return rising


@vectorised
def is_band(problem: Problem) -> bool:
    """Whether `solve_band` applies. The bounds need not be tight."""
    n = len(problem.weight)
    q = len(problem.start) - 1
    if q > _MOST_TYPES or n > BAND_LONGEST or not is_product(problem.kind):
        return False
    lower = flat(problem.lower)
    upper = flat(problem.upper)
    faults = 0
    for cell in range(n * q):
        rise = integer(lower[cell + q] - lower[cell])
        room = integer(upper[cell + q]) - integer(lower[cell + q])
        faults |= (rise | room) & ~1 | int(upper[cell + q] < upper[cell])
    return faults == 0 and BAND_LEAST_WEIGHT <= problem.weight[n - 1] <= problem.weight[0] <= 1


@inline
def _trace_back(best: Int64s, risen: Int64s, ahead: int, sequence: Int32s) -> int:
    """Follow the tags back from the best last set. Returns the status."""
    n = len(sequence)
    last = 0
    for other in range(best.shape[1]):
        last = other if best[n, other] > best[n, last] else last
    if best[n, last] < _DEAD // 2:
        return INFEASIBLE
    state = 2 * last + (ahead - count_bits(last))
    for position in range(n - 1, -1, -1):
        sequence[position] = type_ = integer(best[position + 1, state >> 1]) & _TAG
        rising = integer(risen[position])
        # A type that is ahead though its floor rose was ahead before it was placed, too.
        state = state | rising if state & rising else (state | rising) ^ 1 << type_
    return OPTIMAL


@vectorised
def solve_band(problem: Problem, sequence: Int32s, moves: Moves, arena: Arena) -> int:
    """As `solve_flow`, for gains and weights within ±1. O(n · q · 2^q).

    Values are whole numbers, as fine as float64 sums, whose last bits name the type placed last.
    """
    n = len(problem.weight)
    q = len(problem.start) - 1
    best = take(arena, (n + 1, 1 << q >> 1), np.int64)
    earns = take(arena, 2 * q, np.int64)
    risen = take(arena, n, np.int64)
    if overdrawn(arena):
        return TOO_LARGE
    best[:], ahead, scale = _DEAD, 0, real(1 << 60 - _TAG_BITS - bit_length(n))
    best[0, 0] = 0
    for position in range(n):
        before = best[position]
        after = best[position + 1]
        risen[position] = rising = _price_choices(problem, position, scale, earns)
        own = _moves_for(moves, q, rising, ahead)
        for move in range(len(own)):
            value = (before[own[move, _SOURCE]] & ~_TAG) + earns[own[move, _CHOICE]]
            after[own[move, _TARGET]] = max(after[own[move, _TARGET]], value)
        ahead += 1 - count_bits(rising)
        if not 0 <= ahead <= q:
            return INFEASIBLE
    return _trace_back(best, risen, ahead, sequence)
