"""Multipliers from each prefix's own LP: the best k items under the bounds at k.

A dual simplex, warm-started from the prefix before (mathematics.md §10). Its variables are each
type's count and each group's count, and each earns a concave, piecewise linear reward: a type its
items' step values, a group a penalty outside its bounds. A basic variable lies on one segment of
its reward, and any other at the start of one.

Where a value is a gain times a weight, step values differ between prefixes by a factor alone. The
simplex then works on the gains, and only the bounds move from one prefix to the next.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Flags, Floats, Int64s
from ..boundary import Members
from ..problem.constraints import Constraints
from ..problem.query import groups_of
from ..problem.values import Problem, is_product, step_value
from ..runtime.budget import overdrawn, spend
from ..runtime.intrinsics import integer, take
from ..runtime.jit import inline, kernel, vectorised
from ..tolerances import PIVOT_NOISE, TIE_BREAK
from .lagrangian import Relaxation

MOST_ROWS = 400  # the basis inverse is dense
_PENALTY_IN_GAINS = 1e3  # far above any gain; the multipliers are solved for with the true one
_REFRESH_EVERY = 64  # prefixes, as updates drift
_UNDER, _WITHIN, _OVER = range(3)  # a group's segments: where its count lies, against its bounds
_NONE = -1  # in place of a row or a variable


class Basis(NamedTuple):
    """The variables are the q types, and then one for each row."""

    variable: Int64s  # by row
    value: Floats  # by row
    inverse: Floats
    column: Floats  # by row: scratch
    is_basic: Flags
    segment: Int64s  # by variable
    level: Int64s  # by variable: where its segment starts
    end: Int64s  # by variable: where it ends
    rise: Floats  # by variable: the slope of its segment, or -inf past the last
    fall: Floats  # by variable: the slope of the segment before, or inf
    price: Floats  # by variable
    rate: Floats  # by variable: scratch


class Rewards(NamedTuple):
    """What the variables earn at one prefix. `nudge` breaks ties."""

    problem: Problem
    constraints: Constraints
    prefix: int
    in_gains: bool
    penalty: float
    nudge: float


@inline
def _dot(members: Members, vector: Floats, variable: int) -> float:
    """A vector by group, times a variable's column."""
    q = len(members.start) - 1
    if variable >= q:
        return -vector[variable - q]
    total = 0.0
    for group in groups_of(members, variable):
        total += vector[group]
    return total


@inline
def _breakpoint(rewards: Rewards, group: int, segment: int) -> int:
    """The count at which a group's segment starts. The cardinality is always within bounds."""
    problem = rewards.problem
    prefix = rewards.prefix
    lower = integer(problem.lower[prefix, group])
    upper = integer(problem.upper[prefix, group])
    is_outer = segment == _UNDER or segment > _OVER
    if is_outer and group != rewards.constraints.cardinality:
        return segment * prefix  # 0, or more than any count
    count = min(lower, upper) if segment == _WITHIN else max(lower, upper)
    return max(min(count, 2 * prefix), 0)


@inline
def _slope(rewards: Rewards, variable: int, segment: int) -> float:
    """A variable's reward for each unit along a segment."""
    problem = rewards.problem
    q = len(problem.start) - 1
    if segment < 0:
        return np.inf
    if variable >= q:
        penalty = rewards.penalty * rewards.constraints.cost[variable - q]
        return (_WITHIN - segment) * penalty if segment <= _OVER else -np.inf
    item = problem.start[variable] + segment
    if item == problem.start[variable + 1]:
        return -np.inf
    slope = problem.gain[item] if rewards.in_gains else step_value(problem, item, rewards.prefix)
    scatter = ((variable * 633) & 1023) / 1024  # 633 / 1024 is near the golden ratio's 0.618
    return slope - rewards.nudge * (segment + scatter)


@inline
def _move(rewards: Rewards, basis: Basis, variable: int, segment: int) -> None:
    """Put a variable on a segment."""
    group = variable - (len(rewards.problem.start) - 1)
    level = segment
    end = segment + 1
    if group >= 0:
        level = _breakpoint(rewards, group, segment)
        end = _breakpoint(rewards, group, segment + 1)
    basis.segment[variable] = segment
    basis.level[variable] = level
    basis.end[variable] = end
    basis.rise[variable] = _slope(rewards, variable, segment)
    basis.fall[variable] = _slope(rewards, variable, segment - 1)


@inline
def _solve_duals(rewards: Rewards, basis: Basis, multipliers: Floats) -> None:
    """The multipliers at which each basic variable's price equals its slope."""
    multipliers[:] = 0.0
    for row, variable in enumerate(basis.variable):
        slope = _slope(rewards, variable, basis.segment[variable])
        if slope != 0:
            for group in range(len(multipliers)):
                multipliers[group] += slope * basis.inverse[row, group]


@inline
def _move_to_best_segment(rewards: Rewards, basis: Basis, variable: int) -> None:
    """Move a variable to where its price lies between the slopes. A basic one stays in place."""
    price = basis.price[variable]
    segment = basis.segment[variable]
    while True:
        _move(rewards, basis, variable, segment)
        shift = int(basis.rise[variable] > price) - int(basis.fall[variable] < price)
        if shift == 0 or basis.is_basic[variable]:
            return
        segment += shift


@kernel
def _refresh(rewards: Rewards, basis: Basis) -> None:
    """Work out all prices and values anew, moving each variable to its best segment."""
    q = len(rewards.problem.start) - 1
    members = rewards.constraints.members
    multipliers = basis.column
    _solve_duals(rewards, basis, multipliers)
    for variable in range(len(basis.price)):
        basis.price[variable] = _dot(members, multipliers, variable)
        _move_to_best_segment(rewards, basis, variable)

    # The basic values are the inverse, times what the other variables leave for them to balance.
    load = basis.column
    for group in range(len(load)):
        load[group] = 0 if basis.is_basic[q + group] else basis.level[q + group]
    for type_ in range(q):
        if not basis.is_basic[type_]:
            for group in groups_of(members, type_):
                load[group] -= basis.level[type_]
    for row in range(len(load)):
        basis.value[row] = 0.0
        for group in range(len(load)):
            basis.value[row] += basis.inverse[row, group] * load[group]


@inline
def _move_bounds(rewards: Rewards, basis: Basis) -> None:
    """Carry a basis on to the next prefix, where only the groups' breakpoints differ."""
    for group in range(len(basis.value)):
        variable = len(rewards.problem.start) - 1 + group
        level = _breakpoint(rewards, group, basis.segment[variable])
        if level != basis.level[variable] and not basis.is_basic[variable]:
            for row in range(len(basis.value)):
                basis.value[row] += (level - basis.level[variable]) * basis.inverse[row, group]
        basis.level[variable] = level
        basis.end[variable] = _breakpoint(rewards, group, basis.segment[variable] + 1)


@inline
def _worst_row(basis: Basis) -> tuple[int, int]:
    """The row that is furthest off its segment, or _NONE; and 1 if it is above, or else -1."""
    worst = _NONE
    furthest = PIVOT_NOISE
    for row, variable in enumerate(basis.variable):
        above = basis.value[row] - basis.end[variable]
        below = basis.level[variable] - basis.value[row]
        distance = max(above, below)
        if distance > furthest:
            worst = row
        furthest = max(distance, furthest)
    is_above = worst != _NONE and basis.value[worst] > basis.end[basis.variable[worst]]
    return worst, (1 if is_above else -1)


@inline
def _ratio_test(members: Members, basis: Basis, row: int, direction: int) -> int:
    """Shift the prices until some variable would gain by moving, and return it, or _NONE."""
    entering = _NONE
    step = np.inf
    for variable in range(len(basis.rate)):
        entry = 0.0 if basis.is_basic[variable] else _dot(members, basis.inverse[row], variable)
        rate = direction * entry
        basis.rate[variable] = rate
        if abs(rate) > PIVOT_NOISE:
            slope = basis.rise[variable] if rate > 0 else basis.fall[variable]
            ratio = (basis.price[variable] - slope) / rate
            if ratio < step:
                entering = variable
            step = min(ratio, step)

    if entering != _NONE:
        for variable in range(len(basis.rate)):
            basis.price[variable] -= step * basis.rate[variable]
    return entering


@inline
def _pivot(members: Members, basis: Basis, row: int, entering: int) -> None:
    """Give a row to the entering variable, and update the inverse and the values."""
    inverse = basis.inverse
    column = basis.column
    for other in range(len(column)):
        column[other] = _dot(members, inverse[other], entering)

    scale = 1 / column[row]
    rise = (basis.value[row] - basis.level[basis.variable[row]]) * scale
    for group in range(len(column)):
        inverse[row, group] *= scale
    for other, factor in enumerate(column):
        if other != row and abs(factor) > PIVOT_NOISE:
            basis.value[other] -= rise * factor
            for group in range(len(column)):
                inverse[other, group] -= factor * inverse[row, group]

    basis.variable[row] = entering
    basis.value[row] = basis.level[entering] + rise


@inline
def _new_basis(q: int, rows: int, arena: Arena) -> Basis:
    return Basis(
        variable=take(arena, rows, np.int64),
        value=take(arena, rows, np.float64),
        inverse=take(arena, (rows, rows), np.float64),
        column=take(arena, rows, np.float64),
        is_basic=take(arena, q + rows, np.int8),
        segment=take(arena, q + rows, np.int64),
        level=take(arena, q + rows, np.int64),
        end=take(arena, q + rows, np.int64),
        rise=take(arena, q + rows, np.float64),
        fall=take(arena, q + rows, np.float64),
        price=take(arena, q + rows, np.float64),
        rate=take(arena, q + rows, np.float64),
    )


@kernel
def _invert(members: Members, basis: Basis) -> None:
    """Work out the inverse anew: each basic type takes the row of a group that is not basic."""
    q = len(members.start) - 1
    basis.inverse[:] = 0.0
    basis.value[:] = 0.0
    for row in range(len(basis.value)):
        basis.variable[row] = q + row
        basis.inverse[row, row] = -1.0

    for type_ in range(q):
        if not basis.is_basic[type_]:
            continue
        chosen = _NONE
        largest = PIVOT_NOISE
        for row in range(len(basis.value)):
            size = abs(_dot(members, basis.inverse[row], type_))
            if size > largest and not basis.is_basic[basis.variable[row]]:
                chosen = row
                largest = size
        basis.is_basic[type_] = chosen != _NONE
        if chosen != _NONE:
            _pivot(members, basis, chosen, type_)
    for variable in basis.variable:
        basis.is_basic[variable] = True


@inline
def _start_basis(problem: Problem, basis: Basis) -> None:
    """With the best item's type basic, the first prices make every other item wait."""
    q = len(problem.start) - 1
    basis.level[:] = 0
    for type_ in range(q):
        basis.segment[type_] = 0
        basis.is_basic[type_] = problem.entry[problem.start[type_]] == 0
    cardinality = len(basis.segment) - 1
    for variable in range(q, len(basis.segment)):
        basis.segment[variable] = _WITHIN
        basis.is_basic[variable] = variable != cardinality


@inline
def _rewards_at(problem: Problem, constraints: Constraints, prefix: int, penalty: float) -> Rewards:
    if is_product(problem.kind):
        return Rewards(
            problem, constraints, prefix, in_gains=True, penalty=_PENALTY_IN_GAINS, nudge=TIE_BREAK
        )
    largest = 1e-6  # so that there is a nudge where every slope is 0
    for item in problem.start[: len(problem.start) - 1]:
        largest = max(largest, abs(step_value(problem, item, prefix)))
    nudge = largest * TIE_BREAK
    return Rewards(problem, constraints, prefix, in_gains=False, penalty=penalty, nudge=nudge)


@inline
def _pivot_to_optimum(rewards: Rewards, basis: Basis, control: Int64s) -> None:
    """Pivot until every basic variable lies on its segment, or the work runs out."""
    members = rewards.constraints.members
    rows = len(basis.value)
    most_pivots = 20 * rows + 2 * len(rewards.problem.gain)
    pivot_cost = 2 * len(members.groups) + rows * (8 + rows // 8)
    for _ in range(most_pivots):
        row, direction = _worst_row(basis)
        if row == _NONE or not spend(control, pivot_cost):
            return

        # The leaving variable stops at the breakpoint that it has passed.
        leaving = basis.variable[row]
        segment = basis.segment[leaving]
        basis.is_basic[leaving] = False
        if direction > 0:
            _move(rewards, basis, leaving, segment + 1)

        entering = _ratio_test(members, basis, row, direction)
        if entering == _NONE:  # only rounding can cause this, so undo the step and stop
            _move(rewards, basis, leaving, segment)
            basis.is_basic[leaving] = True
            return
        if entering != leaving:
            _pivot(members, basis, row, entering)
        if basis.rate[entering] < 0:  # it moves down, onto the segment before its breakpoint
            _move(rewards, basis, entering, basis.segment[entering] - 1)
        basis.is_basic[entering] = True


@inline
def _write_counts(basis: Basis, counts: Floats) -> None:
    """Each type's count in the basic solution."""
    for type_ in range(len(counts)):
        counts[type_] = basis.level[type_]
    for row, variable in enumerate(basis.variable):
        if variable < len(counts):
            counts[variable] = basis.value[row]


@vectorised
def solve_prefix_lps(relaxed: Relaxation, arena: Arena, control: Int64s) -> None:
    """Write each prefix's optimal duals, or zeros where time or room runs out.

    Each pivot costs O(q · Δ + p²), and a prefix takes a few.
    """
    problem, constraints, duals, penalty = relaxed
    q = len(problem.start) - 1
    rows = constraints.cardinality + 1
    members = constraints.members
    mark = arena[0]
    duals.multiplier[:] = 0.0
    duals.lp_count[:] = 0.0
    basis = _new_basis(q, rows, arena)
    fits = not overdrawn(arena)
    arena[0] = mark
    if rows > MOST_ROWS or not fits:
        return

    _start_basis(problem, basis)
    for prefix in range(1, len(problem.weight) + 1):
        if not spend(control, 4 * (q + rows) + rows * rows // 4):
            return
        rewards = _rewards_at(problem, constraints, prefix, penalty)
        is_stale = prefix % _REFRESH_EVERY == 1
        if is_stale:
            _invert(members, basis)
        if rewards.in_gains and not is_stale:
            _move_bounds(rewards, basis)
        else:
            _refresh(rewards, basis)
        _pivot_to_optimum(rewards, basis, control)

        exact = Rewards(problem, constraints, prefix, in_gains=False, penalty=penalty, nudge=0.0)
        _solve_duals(exact, basis, duals.multiplier[prefix][:rows])
        _write_counts(basis, duals.lp_count[prefix])
