"""Exact search under overlapping groups: price the bounds, then widen the beam until it proves.

Between sweeps, a like amount of work goes into better prices, for as long as they improve.
"""

import numpy as np

from ..boundary import (
    FEASIBLE,
    FUEL,
    INFEASIBLE,
    OPTIMAL,
    STATES,
    UNDECIDED,
    Array,
    Members,
)
from ..problem.outliers import Tiers, gap_left, is_open, record, set_tiered_gains
from ..problem.shortlist import take_in_turn
from ..problem.values import Problem, worth
from ..runtime.budget import overdrawn, spend
from ..runtime.intrinsics import take
from ..runtime.jit import inline, kernel
from .dp import Goal, sweep
from .lookahead import Families, find_families
from .prefix_lp import price_prefixes
from .prices import Prices, bound_futures
from .whole_lp import improve_prices, new_relaxation, start_relaxation

_FIRST_WIDTH, _WIDENING = 4, 4
_WIDTH_FOR_RELAXATION = 16  # narrower sweeps settle most queries on the prefixes' own prices
_PRICING_PER_SWEEP = 4
_PRICING_TRIAL = 2e7  # steps, after which prices that have not improved are left alone
_STRAY_COST = 1e-5  # of the range of values
_MOST_FAMILIES = 8


@inline
def _value_range(problem: Problem, by_score: Array) -> tuple[float, float]:
    """The least that a ranking can be worth under no rules, and how much more the best can."""
    for item in range(len(by_score)):
        by_score[problem.entry[item]] = item
    least, most = 0.0, 0.0
    for position in range(len(problem.weight)):
        most += worth(problem, by_score[position], position)
        least += worth(problem, by_score[len(by_score) - 1 - position], position)
    return least, most - least if most - least > 1e-12 else 1.0


@inline
def _tolerance(prices: Prices, span: float) -> float:
    """Wide enough to close a gap of rounding, yet under 1e-9 of the span with that rounding."""
    rounding = 0.0
    for prefix in range(1, len(prices.multiplier)):
        for group in range(prices.multiplier.shape[1]):
            rounding += 4e-16 * abs(prices.multiplier[prefix, group]) * prefix
    return min(max(1e-10 * span, rounding), 1e-9 * span - rounding)


@kernel
def _prove(
    problem: Problem,
    members: Members,
    relax: bool,
    patient: bool,
    best: complex,
    sequence: Array,
    arena: Array,
    control: Array,
) -> tuple[int, float, complex]:
    """Write `sequence` if it can beat the merit `best`. Returns a status, the gap and the merit."""
    n, q, p = len(problem.weight), len(problem.start) - 1, problem.lower.shape[1]
    # The table of futures grows as n · items. Without it the beam can still follow the guide.
    cells = len(problem.gain) + q
    can_prove = (n + 1) * cells < 0.8 * (len(arena) - arena[0])
    prices = Prices(
        take(arena, (n + 1, p), np.float64),
        take(arena, (n + 1 if can_prove else 1, cells), np.float64),
        take(arena, n + 1, np.float64),
        take(arena, (n + 1, q), np.float64),
    )
    families = Families(
        take(arena, _MOST_FAMILIES + 1, np.int64),
        take(arena, p, np.int64),
        take(arena, _MOST_FAMILIES, np.int8),
        take(arena, (_MOST_FAMILIES, n + 2), np.int64),
    )
    marks, relaxation = take(arena, (2, p), np.int8), new_relaxation(n, q, p, arena)
    by_score = take(arena, len(problem.gain), np.int32)
    if overdrawn(arena):
        return UNDECIDED, np.inf, best
    found = 0 if relax else find_families(problem, members, families, marks)
    if found < 0:
        return INFEASIBLE, 0.0, best
    families = Families(families.start, families.groups, families.covers, families.spare[:found])

    # One violation outweighs any value. Under strict bounds a steeper penalty lets even a
    # fraction of one push the bound below every ranking, which proves that there is none.
    least, span = _value_range(problem, by_score)
    penalty = span * (2 if relax else 64)
    price_prefixes(problem, members, penalty, prices, arena, control)
    if can_prove and spend(control, prices.future.size // 2):
        bound, stray_cost = bound_futures(problem, members, penalty, prices), _STRAY_COST * span
    else:
        prices.future[0], prices.constant[:] = 0.0, abs(least) + span + n
        bound, stray_cost = least + span, span / 4

    reached = max(best.imag + penalty * best.real, -np.inf if relax else least - span / 2)
    width, mark, improving = _FIRST_WIDTH, arena[0], True
    while True:
        tolerance, fuel = _tolerance(prices, span), control[FUEL]
        goal = Goal(relax, penalty, stray_cost, reached + tolerance)
        best, lost, held = sweep(
            problem, members, prices, families, goal, width, best, sequence, arena, control
        )
        arena[0] = mark
        control[STATES] += held
        has_ranking = best.real > -np.inf
        if has_ranking:
            reached = best.imag + penalty * best.real
        if min(bound, lost) <= reached + tolerance:
            return OPTIMAL if has_ranking else INFEASIBLE, 0.0, best
        is_costly = can_prove and width >= _WIDTH_FOR_RELAXATION
        if lost == np.inf or (has_ranking and (not can_prove or (is_costly and not patient))):
            return FEASIBLE if has_ranking else UNDECIDED, bound - reached, best
        if width == _WIDTH_FOR_RELAXATION:
            start_relaxation(problem, members, prices, relaxation)
        if is_costly and improving:
            earlier, work = bound, _PRICING_PER_SWEEP * (fuel - control[FUEL])
            target = reached + tolerance
            bound = improve_prices(
                problem, members, penalty, prices, relaxation, bound, target, work, control
            )
            enough = 1e-4 * (earlier - reached) if has_ranking else tolerance
            improving = work < _PRICING_TRIAL or earlier - bound > enough
        width *= _WIDENING


@kernel
def search(
    problem: Problem,
    members: Members,
    tiers: Tiers,
    relax: bool,
    patient: bool,
    arena: Array,
    control: Array,
) -> tuple[int, float]:
    """Write the best ranking found; return its status, and its gap in gain times weight.

    Unless `patient`, return as soon as there is a ranking and the proof is not cheap.
    """
    items, used = (
        take(arena, len(problem.weight), np.int32),
        take(arena, len(problem.start), np.int32),
    )
    if overdrawn(arena):
        return UNDECIDED, np.inf
    mark = arena[0]
    while is_open(tiers):
        set_tiered_gains(problem, tiers)
        arena[0] = mark
        status, gap, best = _prove(
            problem, members, relax, patient, complex(-np.inf, 0), items, arena, control
        )
        if best.real == -np.inf:
            return status if tiers.best[0] < 0 else FEASIBLE, gap_left(tiers)
        take_in_turn(problem, items, used, items)
        record(problem, tiers, items, gap)
    return FEASIBLE if gap_left(tiers) else OPTIMAL, gap_left(tiers)
