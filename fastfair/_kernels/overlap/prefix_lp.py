"""Multipliers from each prefix's own linear program: the best k items under the bounds at k.

A dual simplex, warm-started from the prefix before. Its variables are each type's count and each
group's count, and each earns a concave, piecewise linear reward: a type its items' step worths,
a group a penalty outside its bounds. A basic variable lies on one segment of its reward, and any
other at the start of one. Any multipliers give a valid bound, so an error here costs time only.
"""

from typing import NamedTuple

import numpy as np

from ..boundary import Array, Members
from ..problem.values import Problem, step_worth
from ..runtime.budget import overdrawn, spend
from ..runtime.intrinsics import take
from ..runtime.jit import inline, vectorised
from .columns import Columns
from .prices import Prices

_MOST_ROWS = 400  # the basis inverse is dense
_TIE_BREAK = 1e-9  # of a prefix's largest step worth; without it, tied scores cycle
_NOISE = 1e-7


class Basis(NamedTuple):
    variable: Array  # by row
    inverse: Array
    is_basic: Array
    segment: Array  # by variable
    level: Array  # by variable: where its segment starts
    rise: Array  # by variable: the slope of its segment, or -inf past the last
    fall: Array  # by variable: the slope of the segment before, or inf
    price: Array  # by variable
    work: Array  # (3, rows)


@inline
def _dot(members: Members, vector: Array, variable: int) -> float:
    """A vector by group, times a variable's column."""
    q = len(members.start) - 1
    if variable >= q:
        return -vector[variable - q]
    total = 0.0
    for member in range(members.start[variable], members.start[variable + 1]):
        total += vector[members.groups[member]]
    return total


@inline
def _breakpoint(
    problem: Problem, columns: Columns, prefix: int, variable: int, segment: int
) -> int:
    group = variable - (len(problem.start) - 1)
    if group < 0:
        return segment
    if group == columns.everyone:
        return columns.filled[prefix]
    if segment == 0 or segment == 3:
        return segment * prefix
    lower, upper = problem.lower[prefix, group], problem.upper[prefix, group]
    return max(min(min(lower, upper) if segment == 1 else max(lower, upper), 2 * prefix), 0)


@inline
def _slope(
    problem: Problem,
    columns: Columns,
    prefix: int,
    variable: int,
    segment: int,
    penalty: float,
    nudge: float,
) -> float:
    q = len(problem.start) - 1
    if segment < 0:
        return np.inf
    if variable >= q:
        return (1 - segment) * penalty * columns.cost[variable - q] if segment < 3 else -np.inf
    item = problem.start[variable] + segment
    if item == problem.start[variable + 1]:
        return -np.inf
    return step_worth(problem, item, prefix) - nudge * (segment + variable * 0.618034 % 1)


@inline
def _move(
    problem: Problem,
    columns: Columns,
    basis: Basis,
    prefix: int,
    variable: int,
    segment: int,
    penalty: float,
    nudge: float,
) -> None:
    basis.segment[variable] = segment
    basis.level[variable] = _breakpoint(problem, columns, prefix, variable, segment)
    basis.rise[variable] = _slope(problem, columns, prefix, variable, segment, penalty, nudge)
    basis.fall[variable] = _slope(problem, columns, prefix, variable, segment - 1, penalty, nudge)


@vectorised
def _solve_duals(
    problem: Problem,
    columns: Columns,
    basis: Basis,
    prefix: int,
    penalty: float,
    nudge: float,
    duals: Array,
) -> None:
    duals[:] = 0.0
    for row in range(len(duals)):
        variable = basis.variable[row]
        slope = _slope(problem, columns, prefix, variable, basis.segment[variable], penalty, nudge)
        if slope != 0:
            for group in range(len(duals)):
                duals[group] += slope * basis.inverse[row, group]


@inline
def _worst_row(problem: Problem, columns: Columns, basis: Basis, prefix: int) -> tuple[int, int]:
    """The basic variable furthest off its segment, and 1 if it lies above or -1 if below."""
    members = columns.members
    q, load = len(members.start) - 1, basis.work[0]
    for group in range(len(load)):
        load[group] = 0 if basis.is_basic[q + group] else basis.level[q + group]
    for kind in range(q):
        if basis.level[kind] and not basis.is_basic[kind]:
            for member in range(members.start[kind], members.start[kind + 1]):
                load[members.groups[member]] -= basis.level[kind]
    worst, direction, furthest = -1, 0, _NOISE
    for row in range(len(load)):
        variable, count = basis.variable[row], 0.0
        for group in range(len(load)):
            count += basis.inverse[row, group] * load[group]
        basis.work[2, row] = count
        above = count - _breakpoint(problem, columns, prefix, variable, basis.segment[variable] + 1)
        below = basis.level[variable] - count
        if max(above, below) > furthest:
            worst, direction, furthest = row, 1 if above > below else -1, max(above, below)
    return worst, direction


@inline
def _ratio_test(
    members: Members, basis: Basis, row: int, direction: int, rate: Array
) -> tuple[int, bool]:
    """Shift the prices until some variable is content to move. Returns it, and whether it falls."""
    entering, step = -1, np.inf
    for variable in range(len(rate)):
        rate[variable] = 0.0
        if not basis.is_basic[variable]:
            pull = rate[variable] = direction * _dot(members, basis.inverse[row], variable)
            if abs(pull) > _NOISE:
                slope = basis.rise[variable] if pull > 0 else basis.fall[variable]
                ratio = (basis.price[variable] - slope) / pull
                if ratio < step:
                    entering, step = variable, ratio
    if entering >= 0:
        for variable in range(len(rate)):
            basis.price[variable] -= step * rate[variable]
    return entering, entering >= 0 and rate[entering] < 0


@inline
def _pivot(members: Members, basis: Basis, row: int, entering: int) -> None:
    inverse, column = basis.inverse, basis.work[1]
    for other in range(len(column)):
        column[other] = _dot(members, inverse[other], entering)
    for group in range(len(column)):
        inverse[row, group] /= column[row]
    for other in range(len(column)):
        if other != row and abs(column[other]) > _NOISE:
            for group in range(len(column)):
                inverse[other, group] -= column[other] * inverse[row, group]
    basis.variable[row] = entering


@vectorised
def price_prefixes(
    problem: Problem,
    columns: Columns,
    penalty: float,
    prices: Prices,
    arena: Array,
    control: Array,
) -> None:
    """Write each prefix's optimal duals, or zeros where time or room runs out.

    Each pivot costs O(q · Δ + p²), and a prefix takes a few.
    """
    q, rows, members, mark = len(problem.start) - 1, columns.everyone + 1, columns.members, arena[0]
    prices.multiplier[:], prices.guide[:] = 0.0, 0.0
    basis = Basis(
        take(arena, rows, np.int64),
        take(arena, (rows, rows), np.float64),
        take(arena, q + rows, np.int8),
        take(arena, q + rows, np.int64),
        take(arena, q + rows, np.int64),
        take(arena, q + rows, np.float64),
        take(arena, q + rows, np.float64),
        take(arena, q + rows, np.float64),
        take(arena, (3, rows), np.float64),
    )
    rate = take(arena, q + rows, np.float64)
    fits = not overdrawn(arena)
    arena[0] = mark
    if rows > _MOST_ROWS or not fits:
        return
    basis.inverse[:] = 0.0
    for variable in range(q + rows):
        basis.is_basic[variable] = basis.segment[variable] = variable >= q
    for row in range(rows):
        basis.variable[row], basis.inverse[row, row] = q + row, -1.0
    # Type 0 holds the best item. With it basic, the first prices make every other item wait.
    _pivot(members, basis, rows - 1, 0)
    basis.is_basic[0], basis.is_basic[q + rows - 1] = True, False

    for prefix in range(1, len(problem.weight) + 1):
        if not spend(control, 4 * (q + rows)):
            return
        duals, nudge = prices.multiplier[prefix][:rows], 1e-6
        for kind in range(q):
            nudge = max(nudge, abs(step_worth(problem, problem.start[kind], prefix)))
        nudge *= _TIE_BREAK
        _solve_duals(problem, columns, basis, prefix, penalty, nudge, duals)
        for variable in range(q + rows):
            price = basis.price[variable] = _dot(members, duals, variable)
            segment = basis.segment[variable]
            while True:
                _move(problem, columns, basis, prefix, variable, segment, penalty, nudge)
                if basis.is_basic[variable]:
                    break
                shift = int(basis.rise[variable] > price) - int(basis.fall[variable] < price)
                if shift == 0:
                    break
                segment += shift

        for _ in range(20 * rows + 2 * len(problem.gain)):
            row, direction = _worst_row(problem, columns, basis, prefix)
            if row < 0 or not spend(control, 2 * (len(members.groups) + rows * rows)):
                break
            leaving = basis.variable[row]
            basis.is_basic[leaving] = False
            if direction > 0:
                _move(
                    problem,
                    columns,
                    basis,
                    prefix,
                    leaving,
                    basis.segment[leaving] + 1,
                    penalty,
                    nudge,
                )
            entering, falls = _ratio_test(members, basis, row, direction, rate)
            if entering < 0:
                return
            if falls:
                segment = basis.segment[entering] - 1
                _move(problem, columns, basis, prefix, entering, segment, penalty, nudge)
            basis.is_basic[entering] = True
            if entering != leaving:
                _pivot(members, basis, row, entering)
        _solve_duals(problem, columns, basis, prefix, penalty, 0.0, duals)
        for kind in range(q):
            prices.guide[prefix, kind] = basis.level[kind]
        for row in range(rows):
            if basis.variable[row] < q:
                prices.guide[prefix, basis.variable[row]] = basis.work[2, row]
