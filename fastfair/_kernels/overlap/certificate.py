"""Exact search: price the bounds, then widen the beam until nothing that it lost could win.

Between sweeps, a like amount of work goes into better prices, for as long as they improve.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Int32s, Int64s
from ..boundary import WORK
from ..containers.heap import before
from ..problem.values import worth
from ..runtime.budget import spend
from ..runtime.intrinsics import real
from ..runtime.jit import inline, kernel
from .dp import Beam, Goal, Model, sweep
from .dual_simplex import price_prefixes
from .lagrangian import Prices, bound_futures
from .pdhg import improve_prices, new_whole_lp, start_whole_lp, step_cost

# A hasty search stops once it has a ranking whose proof is not cheap. A resumed one follows that.
HASTY, PATIENT, RESUMED = range(3)
NO_RANKING = complex(-np.inf, 0)
_FIRST_WIDTH, _SECOND_WIDTH, _WIDENING, _FOCUS = 2, 16, 4, 128
_COSTLY_SWEEP = 12  # in steps of the whole LP; cheaper ones settle most queries without it
_PRICING_PER_SWEEP = 2
_PRICING_TRIAL = 2e7  # steps, after which prices that have not improved are left alone
_STRAY_COST = 1e-5  # of the range of values
_MOST_VIOLATION = 2.0**50  # weighted; past it, a float cannot count single violations
_FIRST_RETREAT = 24  # positions


class Aim(NamedTuple):
    """When a search may stop."""

    relax: bool
    patience: int
    for_value: bool  # if not, once the violation is proved least
    fineness: float  # the share of the range of values that must not be blurred
    gap: float  # the share of the value that may stay unproven
    offset: float  # what makes a merit into that value


class Answer(NamedTuple):
    """Sequences of types, with -1 at pins."""

    best: Int32s  # its first is -1 while there is none
    trial: Int32s


@kernel
def value_range(model: Model) -> tuple[float, float]:
    """The least that a ranking can be worth under no rules, and how much more the best can."""
    filled, last, least, most = model.columns.filled, len(model.by_score) - 1, 0.0, 0.0
    for position in range(len(filled) - 1):
        if filled[position + 1] > filled[position]:
            most += worth(model.problem, model.by_score[filled[position], 0], position)
            least += worth(model.problem, model.by_score[last - filled[position], 0], position)
    return least, most - least if most - least > 1e-12 else 1.0


@kernel
def _tolerance(prices: Prices, span: float, fineness: float, penalties: float) -> float:
    """Wide enough to close a gap of rounding, yet under 1e-9 of the span with that rounding.

    Where rounding alone is more, it is negative: only what is clearly worse is then dropped.
    """
    rounding = 1e-15 * span + 4e-16 * math.sqrt(len(prices.constant)) * penalties
    for prefix in range(1, len(prices.multiplier)):
        for price in prices.multiplier[prefix]:
            rounding += 4e-16 * abs(price) * prefix
    span *= max(fineness, 1e-5)
    return min(max(1e-10 * span, rounding), 1e-9 * span - rounding)


@kernel
def _copy(source: Int32s, target: Int32s) -> None:
    for position in range(len(source)):
        target[position] = source[position]


@kernel
def merit_of(model: Model, answer: Answer, arena: Arena, control: Int64s) -> complex:
    """That of the best sequence, under the present gains and costs; none if time runs out."""
    if answer.best[0] < 0:
        return NO_RANKING
    _copy(answer.best, answer.trial)
    goal, beam, mark = Goal(True, 0.0, 0.0, -np.inf), Beam(len(answer.best), 2, 1), arena[0]
    merit = sweep(model, goal, beam, NO_RANKING, answer.trial, arena, control)[0]
    arena[0] = mark
    return merit


@inline
def _sweep_through(
    model: Model,
    goal: Goal,
    width: int,
    best: complex,
    answer: Answer,
    arena: Arena,
    control: Int64s,
) -> tuple[complex, float]:
    """Sweep. Where a long list's beam dies, go back a little and cross there with a wider one.

    Returns the best merit, and the first sweep's bound on what it lost.
    """
    mark, fuel, beam = arena[0], control[WORK], Beam(0, width, _FOCUS)
    lost, furthest, least_fuel = np.inf, 0, 0
    while True:
        merit, dropped, died = sweep(model, goal, beam, best, answer.trial, arena, control)
        arena[0] = mark
        if furthest == 0:  # with a ranking in hand, retreats get as much work again
            lost, least_fuel = dropped, 2 * control[WORK] - fuel if best.real > -np.inf else 0
        if before(best, merit):
            _copy(answer.trial, answer.best)
            return merit, lost
        if died <= _FOCUS or lost <= goal.threshold or dropped == np.inf:
            return best, lost
        retreat, wider = (
            (_FIRST_RETREAT, max(width, 4)) if died > furthest else (beam.focus, beam.width)
        )
        furthest = max(furthest, died)
        if control[WORK] < least_fuel or wider > 512 * width:
            return best, lost
        beam = Beam(max(died - retreat, 0), wider * _WIDENING, retreat * 3 // 2)


@kernel
def _thresholds(
    prices: Prices, aim: Aim, best: complex, least: float, span: float, penalty: float
) -> tuple[float, float, float]:
    """What a ranking's value less its penalties must pass to be of interest; what it must pass to
    break less than the best does; and the tolerance."""
    if best.real == -np.inf:
        return -np.inf if aim.relax else least - span / 2, -np.inf, 1e-10 * span
    tolerance = _tolerance(prices, span, aim.fineness, -penalty * best.real)
    purer = (
        least - span / 100 + penalty * (best.real + 1) + min(tolerance, 0.0)
        if best.real
        else np.inf
    )
    return best.imag + penalty * best.real + tolerance if aim.for_value else purer, purer, tolerance


@kernel
def prove(model: Model, aim: Aim, answer: Answer, arena: Arena, control: Int64s) -> float:
    """Improve the answer. Returns how much more value the optimum can have: 0 once that is
    proved, or that there is none; and inf while a ranking might break less."""
    problem, columns, prices = model.problem, model.columns, model.prices
    # One violation outweighs any value. Under strict bounds a steeper penalty lets even a
    # fraction of one push the bound below every ranking, which proves that there is none.
    least, span = value_range(model)
    penalty, mark = span * (2 if aim.relax else 64), arena[0]
    price_prefixes(problem, columns, penalty, prices, arena, control)
    if not spend(control, prices.future.size // 2):
        return np.inf
    dual = bound_futures(problem, columns, penalty, prices)
    whole_lp = new_whole_lp(problem, arena)
    improving = arena[0] < len(arena) - (len(arena) - mark) // 4
    arena[0] = arena[0] if improving else mark
    best = merit_of(model, answer, arena, control)
    if answer.best[0] >= 0 and best.real < -_MOST_VIOLATION:  # or time ran out
        return np.inf

    bound, width, is_costly = min(dual, least + span), _FIRST_WIDTH, False
    costly = _COSTLY_SWEEP * step_cost(problem, len(problem.start))
    while True:
        fuel, lost = control[WORK], -np.inf
        threshold, purer, tolerance = _thresholds(prices, aim, best, least, span, penalty)
        if bound > threshold:
            goal, before_it = Goal(aim.relax, penalty, _STRAY_COST * span, threshold), best
            best, lost = _sweep_through(model, goal, width, best, answer, arena, control)
            bound = min(bound, max(lost, threshold))
            if best != before_it:
                threshold, purer, tolerance = _thresholds(prices, aim, best, least, span, penalty)
        if bound <= threshold:
            return 0.0
        has_ranking, gap, was_costly = best.real > -np.inf, np.inf, is_costly
        spent = max(fuel - control[WORK], costly if aim.patience == RESUMED else 0)
        is_costly |= spent >= costly
        if has_ranking and aim.for_value and bound <= purer:
            gap = max(real(bound - threshold), 0.0) + abs(tolerance)
        is_enough = gap <= aim.gap * abs(aim.offset + best.imag)
        if lost == np.inf or is_enough or (has_ranking and is_costly and aim.patience == HASTY):
            return gap
        if improving and is_costly and not was_costly:
            start_whole_lp(problem, columns, prices, whole_lp)
        if improving and is_costly:
            earlier, work = dual, _PRICING_PER_SWEEP * spent
            dual = improve_prices(
                problem, columns, penalty, prices, whole_lp, dual, threshold, work, control
            )
            enough = 1e-4 * (earlier - threshold) if has_ranking else abs(tolerance)
            bound, improving = min(bound, dual), work < _PRICING_TRIAL or earlier - dual > enough
        width = max(width * _WIDENING, _SECOND_WIDTH)
