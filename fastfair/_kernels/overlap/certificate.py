"""Exact search: widen the beam until nothing that it lost could win (mathematics.md §9).

Between sweeps, a like amount of work goes into better multipliers, for as long as they improve.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Int32s
from ..boundary import WORK
from ..containers.pairs import NO_RANKING, before, value_of, violation_of
from ..problem.constraints import is_free
from ..problem.values import value_at
from ..runtime.budget import spend
from ..runtime.intrinsics import real
from ..runtime.jit import inline, kernel
from ..tolerances import (
    FINEST_RESOLUTION,
    LEAST_SPREAD,
    MOST_VIOLATION,
    OPTIMALITY,
    PROOF_SLACK,
    TERM_ROUNDING,
    VALUE_ROUNDING,
)
from .dp import Beam, Pruning, Search, penalised, sweep
from .dual_simplex import solve_prefix_lps
from .lagrangian import Lagrangian, Relaxation, dual_bound
from .pdhg import improve_multipliers, new_pdhg, start_pdhg, step_cost
from .states import Model

# A hasty search stops once it has a ranking whose proof is not cheap. A resumed one follows that.
HASTY, PATIENT, RESUMED = range(3)
_FIRST_WIDTH = 2
_SECOND_WIDTH = 16
_WIDENING = 4
_FOCUS = 128
_RELAXED_PENALTY, _STRICT_PENALTY = 2, 64  # in spreads; any above 1.01 is exact (§6)
_COSTLY_SWEEP = 12  # in steps of PDHG; cheaper ones settle most queries without it
_PRICING_PER_SWEEP = 2
_PRICING_TRIAL = 2e7  # steps, after which multipliers that have not improved are left alone
_DISTANCE_COST = 1e-5  # of the spread; it orders the beam, and prunes nothing
_LEAST_PROGRESS = 1e-4  # the share of the gap that counts as improving
_FIRST_RETREAT = 24  # positions


class StopRule(NamedTuple):
    """When a search may stop."""

    relax: bool
    patience: int
    for_value: bool  # if not, once the violation is proved least
    resolution: float  # the share of the spread that must not be blurred
    gap: float  # the share of the value that may stay unproven
    offset: float  # what makes an objective into that value


@kernel
def value_range(model: Model) -> tuple[float, float]:
    """The least that a ranking can be worth under no rules, and the most."""
    problem = model.problem
    filled = model.constraints.filled
    last = len(model.by_score) - 1
    least, most = 0.0, 0.0
    for position in range(len(problem.weight)):
        if is_free(model.constraints, position):
            most += value_at(problem, model.by_score[filled[position], 0], position)
            least += value_at(problem, model.by_score[last - filled[position], 0], position)
    return least, most


@kernel
def _tolerance(duals: Lagrangian, spread: float, resolution: float, penalties: float) -> float:
    """Wide enough to close a gap of rounding, yet within OPTIMALITY with that rounding.

    Where rounding alone is more, it is negative: only what is clearly worse is then dropped.
    """
    rounding = VALUE_ROUNDING * spread + TERM_ROUNDING * math.sqrt(len(duals.constant)) * penalties
    for prefix in range(1, len(duals.multiplier)):
        for price in duals.multiplier[prefix]:
            rounding += TERM_ROUNDING * abs(price) * prefix
    spread *= max(resolution, FINEST_RESOLUTION)
    return min(max(PROOF_SLACK * spread, rounding), OPTIMALITY * spread - rounding)


@kernel
def _copy(source: Int32s, target: Int32s) -> None:
    for position in range(len(source)):
        target[position] = source[position]


@kernel
def objective_of(model: Model, search: Search) -> complex:
    """That of the best sequence, under the present gains and costs; none if time runs out."""
    if search.best[0] < 0:
        return NO_RANKING
    _copy(search.best, search.trial)
    pruning = Pruning(True, 0.0, 0.0, -np.inf)
    beam = Beam(len(search.best), 2, 1)
    return sweep(model, pruning, beam, NO_RANKING, search)[0]


@inline
def _sweep_through(
    model: Model, pruning: Pruning, width: int, best: complex, search: Search
) -> tuple[complex, float]:
    """Sweep. Where a long list's beam dies, go back a little and cross there with a wider one.

    Returns the best objective, and the first sweep's bound on what it lost.
    """
    control = search.control
    work_left = search.control[WORK]
    beam = Beam(0, width, _FOCUS)
    lost = np.inf
    furthest = 0
    least_work = 0
    while True:
        objective, dropped, died = sweep(model, pruning, beam, best, search)
        if furthest == 0:  # with an incumbent, retreats get as much work again
            lost = dropped
            least_work = 2 * control[WORK] - work_left if best != NO_RANKING else 0
        if before(best, objective):
            _copy(search.trial, search.best)
            return objective, lost
        if died <= _FOCUS or lost <= pruning.threshold or dropped == np.inf:
            return best, lost
        retreat = _FIRST_RETREAT if died > furthest else beam.focus
        wider = max(width, 4) if died > furthest else beam.width
        furthest = max(furthest, died)
        if control[WORK] < least_work or wider > 512 * width:
            return best, lost
        beam = Beam(max(died - retreat, 0), wider * _WIDENING, retreat * 3 // 2)


@kernel
def _thresholds(
    duals: Lagrangian, stop: StopRule, best: complex, least: float, spread: float, penalty: float
) -> tuple[float, float, float]:
    """What a ranking's value less its penalties must pass to be of interest; what it must pass to
    break less than the best does; and the tolerance."""
    violation = violation_of(best)
    cleaner = np.inf
    if violation == np.inf:
        return -np.inf if stop.relax else least - spread / 2, -np.inf, PROOF_SLACK * spread
    tolerance = _tolerance(duals, spread, stop.resolution, penalty * violation)
    if violation:
        cleaner = least - spread / 100 - penalty * (violation - 1) + min(tolerance, 0.0)
    return penalised(best, penalty) + tolerance if stop.for_value else cleaner, cleaner, tolerance


@kernel
def prove(model: Model, stop: StopRule, search: Search) -> float:
    """Improve the incumbent. Returns how much more value the optimum can have than that, or than
    the plain order if there is none. It is 0 for an incumbent that is optimal, -inf if there is no
    ranking, and inf while one might break less."""
    (problem, constraints, duals) = model[:3]
    (arena, control) = search[2:]
    least, most = value_range(model)
    spread = most - least if most - least > LEAST_SPREAD * len(problem.weight) ** 2 else 1.0
    penalty = spread * (_RELAXED_PENALTY if stop.relax else _STRICT_PENALTY)
    mark = arena[0]
    relaxed = Relaxation(problem, constraints, duals, penalty)
    solve_prefix_lps(relaxed, arena, control)
    if not spend(control, duals.to_go.size // 2):
        return np.inf
    dual = dual_bound(relaxed)
    pdhg = new_pdhg(problem, arena)
    improving = arena[0] < len(arena) - (len(arena) - mark) // 4
    arena[0] = arena[0] if improving else mark
    best = objective_of(model, search)
    if search.best[0] >= 0 and violation_of(best) > MOST_VIOLATION:  # or time ran out
        return np.inf

    bound = min(dual, least + spread)
    width = _FIRST_WIDTH
    is_costly = False
    costly = _COSTLY_SWEEP * step_cost(problem, len(problem.start))
    while True:
        work_left = control[WORK]
        lost = -np.inf
        threshold, cleaner, tolerance = _thresholds(duals, stop, best, least, spread, penalty)
        if bound > threshold:
            pruning = Pruning(stop.relax, penalty, _DISTANCE_COST * spread, threshold)
            before_it = best
            best, lost = _sweep_through(model, pruning, width, best, search)
            bound = min(bound, max(lost, threshold))
            if best != before_it:
                threshold, cleaner, tolerance = _thresholds(
                    duals, stop, best, least, spread, penalty
                )
        has_ranking = best != NO_RANKING
        gap = np.inf
        was_costly = is_costly
        # No multipliers take part in `most`, so their rounding cannot keep this from closing.
        slack = PROOF_SLACK * spread * stop.resolution
        if bound <= threshold or (violation_of(best) == 0 and value_of(best) >= most - slack):
            return 0.0 if has_ranking else -np.inf
        spent = max(work_left - control[WORK], costly if stop.patience == RESUMED else 0)
        is_costly |= spent >= costly
        if has_ranking and stop.for_value and bound <= cleaner:
            gap = max(real(bound - threshold), 0.0) + abs(tolerance)
        elif not (has_ranking or stop.relax):
            rounding = OPTIMALITY * spread + abs(_tolerance(duals, spread, 1.0, 0.0))
            gap = real(bound - most) + rounding
        is_enough = has_ranking and gap <= stop.gap * abs(stop.offset + value_of(best))
        if lost == np.inf or is_enough or (has_ranking and is_costly and stop.patience == HASTY):
            return gap
        if improving and is_costly and not was_costly:
            start_pdhg(problem, constraints, duals, pdhg)
        if improving and is_costly:
            earlier = dual
            work = _PRICING_PER_SWEEP * spent
            dual = improve_multipliers(relaxed, pdhg, dual, threshold, work, control)
            enough = _LEAST_PROGRESS * (earlier - threshold) if has_ranking else abs(tolerance)
            bound = min(bound, dual)
            improving = work < _PRICING_TRIAL or earlier - dual > enough
        width = max(width * _WIDENING, _SECOND_WIDTH)
