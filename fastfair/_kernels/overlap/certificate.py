"""Exact search: widen the beam until nothing that it lost could win (mathematics.md §9).

The search maximises F = value - penalty · violation (§6). It keeps a *bound* on F, which comes
from the Lagrangian and from what each sweep lost, and a *threshold* just above the incumbent's F.
The proof is complete when bound <= threshold. Between sweeps, PDHG improves the multipliers.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Int32s
from ..boundary import FEASIBLE, INFEASIBLE, OPTIMAL, UNDECIDED, WORK
from ..containers.pairs import NO_RANKING, before, value_of, violation_of
from ..problem.constraints import is_free
from ..problem.values import value_at
from ..runtime.budget import spend
from ..runtime.intrinsics import integer, real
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
from .dp import Beam, BeamSearch, Pruning, has_incumbent, penalised, sweep
from .dual_simplex import solve_prefix_lps
from .lagrangian import Lagrangian, Relaxation, dual_bound, dual_bound_cost
from .pdhg import Pdhg, improve_multipliers, new_pdhg, start_pdhg, step_cost
from .stalling import Progress, extend, is_closing
from .states import ITEM, Model

# How long a search goes on.
HASTY = 0  # it stops once it has a ranking and its sweeps have become costly
PATIENT = 1  # it goes on until it has a proof, or runs out of time or room
RESUMED = 2  # it is patient, and follows a hasty one, so every sweep counts as costly

# The penalty for a unit of violation, in spreads. Any above 1.01 is exact (§6).
_RELAXED_PENALTY = 2
_STRICT_PENALTY = 64

# The rest is tuning, on which no proof rests.
_FIRST_WIDTH = 2
_SECOND_WIDTH = 16
_WIDENING = 4
_FOCUS = 128  # positions for which a beam keeps its full width
_DISTANCE_COST = 1e-5  # of the spread; it orders the beam, and prunes nothing
_COSTLY_SWEEP = 12  # in steps of PDHG; cheaper sweeps settle most queries without it
_PRICING_PER_SWEEP = 2.0  # PDHG gets this many times the work of the last sweep
# A rival comes with a short list, whose sweeps soon hold every state. PDHG then gets less, unless
# its last turn closed this share of the gap, or the sweeps have grown too large to finish soon.
_PRICING_IF_UNPAID = 0.5
_PAYING_SHARE = 0.25
_LARGE_SWEEP = 2e6  # steps
# PDHG's first ω, over the range of the step values (§10). A rival narrows that range, and spans
# then need more. Rules on prefixes must not get it: under floors and caps, PDHG would wander.
_FIRST_WEIGHT = 0.1
_FIRST_WEIGHT_ON_SPANS = 0.7
_PRICING_TRIAL = 2e7  # steps, after which multipliers that have not improved are left alone
_LEAST_PROGRESS = 1e-4  # the share of the gap that counts as improving
_FIRST_RETREAT = 24  # positions
_NARROWEST_RETREAT = 4
_MOST_RETREAT_WIDENING = 512


class StopRule(NamedTuple):
    """When a search may stop."""

    relax: bool
    patience: int  # HASTY, PATIENT or RESUMED
    for_value: bool  # if False, the search stops once the violation is proved least
    resolution: float  # the share of the spread to which the tolerance is scaled (§12)
    gap: float  # the share of the caller's value that may stay unproven
    offset: float  # the caller's value, less the solver's
    rival: float  # the value of a valid ranking from another search, or -inf


class Scale(NamedTuple):
    """The range of a ranking's value under no rules, and the penalty that outweighs it (§6)."""

    least: float
    most: float
    spread: float  # most - least, or 1 if rounding could account for that
    penalty: float


class Targets(NamedTuple):
    """The values of F that matter, given the incumbent."""

    threshold: float  # a ranking is of interest only if its F is above this
    less_broken: float  # a ranking that breaks less than the incumbent has an F above this
    tolerance: float


@kernel
def _value_range(model: Model) -> tuple[float, float]:
    """The least that a ranking can be worth under no rules, and the most."""
    problem = model.problem
    filled = model.constraints.filled
    last = len(model.by_score) - 1
    least = 0.0
    most = 0.0
    for position in range(len(problem.weight)):
        if is_free(model.constraints, position):
            most += value_at(problem, model.by_score[filled[position], ITEM], position)
            least += value_at(problem, model.by_score[last - filled[position], ITEM], position)
    return least, most


@inline
def _scale_of(model: Model, relax: bool) -> Scale:
    least, most = _value_range(model)
    spread = 1.0
    if most - least > LEAST_SPREAD * len(model.problem.weight) ** 2:
        spread = most - least
    penalty = spread * (_RELAXED_PENALTY if relax else _STRICT_PENALTY)
    return Scale(least=least, most=most, spread=spread, penalty=penalty)


@kernel
def _tolerance(duals: Lagrangian, spread: float, resolution: float, penalties: float) -> float:
    """By how much a bound may pass the incumbent's F and still count as a tie (§13).

    It covers the rounding, as long as the two together stay within OPTIMALITY. If the rounding
    alone is more than that, the tolerance is negative, and only clearly worse states are dropped.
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
def objective_of(model: Model, search: BeamSearch) -> complex:
    """The incumbent's objective under the present gains and costs.

    It is NO_RANKING if there is no incumbent, or if time runs out.
    """
    if not has_incumbent(search):
        return NO_RANKING
    _copy(search.best, search.trial)
    keep_all = Pruning(relax=True, penalty=0.0, distance_cost=0.0, threshold=-np.inf)
    follow_trial = Beam(fixed=len(search.best), width=2, focus=1)
    objective, _, _ = sweep(model, keep_all, follow_trial, NO_RANKING, search)
    return objective


@inline
def _sweep_with_retreats(
    model: Model, pruning: Pruning, width: int, best: complex, search: BeamSearch
) -> tuple[complex, float]:
    """Sweep. Where a long list's beam dies, go back a little and cross there with a wider one.

    Returns the best objective, and the first sweep's bound on what it lost. A retreat keeps a
    fixed start, so it can find a ranking but proves nothing.
    """
    control = search.control
    work_before = control[WORK]
    beam = Beam(fixed=0, width=width, focus=_FOCUS)
    first_lost = np.inf
    furthest = 0  # the latest prefix at which a beam has died
    work_to_leave = 0
    while True:
        objective, lost, died_at = sweep(model, pruning, beam, best, search)
        if furthest == 0:  # this was the first sweep
            first_lost = lost
            if best != NO_RANKING:  # the retreats may then take only as much work as it took
                work_to_leave = 2 * control[WORK] - work_before
        if before(best, objective):
            _copy(search.trial, search.best)
            return objective, first_lost

        died_late = died_at > _FOCUS
        is_proved = first_lost <= pruning.threshold
        ran_out = lost == np.inf
        if not died_late or is_proved or ran_out:
            return best, first_lost

        if died_at > furthest:  # a new obstacle
            furthest = died_at
            retreat = _FIRST_RETREAT
            last_width = max(width, _NARROWEST_RETREAT)
        else:  # the same obstacle, so go further back and wider than last time
            retreat = beam.focus
            last_width = beam.width
        if control[WORK] < work_to_leave or last_width > _MOST_RETREAT_WIDENING * width:
            return best, first_lost
        beam = Beam(
            fixed=max(died_at - retreat, 0), width=last_width * _WIDENING, focus=retreat * 3 // 2
        )


@kernel
def _targets_for(duals: Lagrangian, stop: StopRule, scale: Scale, best: complex) -> Targets:
    """What a ranking must reach to improve on the objective `best` (§6, §9)."""
    least, _, spread, penalty = scale
    violation = violation_of(best)
    if violation == np.inf:  # there is no incumbent, so any ranking that is allowed will do
        threshold = -np.inf if stop.relax else least - spread / 2
        return Targets(threshold=threshold, less_broken=-np.inf, tolerance=PROOF_SLACK * spread)

    tolerance = _tolerance(duals, spread, stop.resolution, penalty * violation)
    less_broken = np.inf
    if violation > 0:
        less_broken = least - spread / 100 - penalty * (violation - 1) + min(tolerance, 0.0)
    threshold = penalised(best, penalty) + tolerance if stop.for_value else less_broken
    return Targets(threshold=threshold, less_broken=less_broken, tolerance=tolerance)


@inline
def _matches_plain_order(stop: StopRule, scale: Scale, best: complex) -> bool:
    """Whether the incumbent keeps the rules and is worth as much as the best under no rules.

    No multipliers take part in this test, so their rounding cannot keep it from passing.
    """
    slack = PROOF_SLACK * scale.spread * stop.resolution
    return violation_of(best) == 0 and value_of(best) >= scale.most - slack


@inline
def _open_gap(
    duals: Lagrangian, stop: StopRule, scale: Scale, targets: Targets, best: complex, bound: float
) -> float:
    """The gap that `prove` reports if it stops at this bound."""
    if best != NO_RANKING:
        breaks_least = bound <= targets.less_broken
        if stop.for_value and breaks_least:
            return max(real(bound - targets.threshold), 0.0) + abs(targets.tolerance)
    elif not stop.relax:
        rounding = OPTIMALITY * scale.spread + abs(_tolerance(duals, scale.spread, 1.0, 0.0))
        return real(bound - scale.most) + rounding
    return np.inf


@inline
def _is_good_enough(stop: StopRule, best: complex, gap: float, may_hurry: bool) -> bool:
    """Whether the caller would take the incumbent without a proof."""
    if best == NO_RANKING:
        return False
    is_within_gap = gap <= stop.gap * abs(stop.offset + value_of(best))
    return is_within_gap or (may_hurry and stop.patience == HASTY)


@inline
def _unproven(search: BeamSearch, gap: float) -> tuple[int, float]:
    """The status and gap of a search that stops early."""
    return (FEASIBLE if has_incumbent(search) else UNDECIDED), gap


@inline
def _reserve_pdhg(model: Model, arena: Arena) -> tuple[Pdhg, bool]:
    """PDHG's arrays, and whether they fit. They must leave the beam a quarter of the room."""
    mark = arena[0]
    pdhg = new_pdhg(model.problem, arena)
    fits = arena[0] < len(arena) - (len(arena) - mark) // 4
    if not fits:
        arena[0] = mark
    return pdhg, fits


@inline
def _is_pricing_useful(
    targets: Targets, best: complex, old_dual: float, new_dual: float, work: int
) -> bool:
    """Whether PDHG gets another turn, after it spent `work` to lower D(λ) by this much."""
    if best == NO_RANKING:
        least_progress = abs(targets.tolerance)
    else:
        least_progress = _LEAST_PROGRESS * (old_dual - targets.threshold)
    return work < _PRICING_TRIAL or old_dual - new_dual > least_progress


@inline
def _first_weight(model: Model, has_rival: bool) -> float:
    groups = model.constraints.cardinality
    are_all_on_spans = len(model.constraints.cost) == 2 * groups + 1
    return _FIRST_WEIGHT_ON_SPANS if has_rival and are_all_on_spans else _FIRST_WEIGHT


@kernel
def prove(model: Model, stop: StopRule, search: BeamSearch) -> tuple[int, float]:
    """Improve the incumbent in `search.best`, and return a status and a gap.

    OPTIMAL     No ranking beats the incumbent. The gap is 0.
    INFEASIBLE  There is no ranking, or none that beats the rival. The gap is 0.
    FEASIBLE    The optimum is worth at most the incumbent's value plus the gap.
    UNDECIDED   There is no incumbent. The optimum is worth at most the plain order plus the gap.

    In the last two, the gap is inf if nothing is proved about the value, as when some ranking might
    still break less. The caller takes back what this takes from the arena.
    """
    problem = model.problem
    duals = model.duals
    control = search.control
    scale = _scale_of(model, stop.relax)

    # Get the first multipliers from each prefix's LP, and with them the bound D(λ) (§7, §10).
    relaxed = Relaxation(problem, model.constraints, duals, scale.penalty)
    solve_prefix_lps(relaxed, search.arena, control)
    if not spend(control, dual_bound_cost(duals)):
        return _unproven(search, np.inf)
    dual = dual_bound(relaxed)
    bound = min(dual, scale.least + scale.spread)
    pdhg, is_pricing = _reserve_pdhg(model, search.arena)

    # Value the incumbent, if an earlier search left one.
    best = objective_of(model, search)
    if has_incumbent(search) and violation_of(best) > MOST_VIOLATION:
        return FEASIBLE, np.inf  # time ran out, or the violation is too large to count exactly
    has_rival = stop.rival > -np.inf
    if best == NO_RANKING and has_rival:
        best = complex(0.0, stop.rival)

    width = _SECOND_WIDTH if has_rival and stop.patience == RESUMED else _FIRST_WIDTH
    pricing_share = _PRICING_PER_SWEEP
    costly_work = _COSTLY_SWEEP * step_cost(problem, len(problem.start))
    is_costly = False
    progress = Progress(gap=np.inf, work=0)
    while True:
        # Sweep. Every ranking is found, or is no better than the threshold or what was lost (§9).
        work_before = control[WORK]
        targets = _targets_for(duals, stop, scale, best)
        ran_out = False
        if bound > targets.threshold:
            pruning = Pruning(
                relax=stop.relax,
                penalty=scale.penalty,
                distance_cost=_DISTANCE_COST * scale.spread,
                threshold=targets.threshold,
            )
            found, lost = _sweep_with_retreats(model, pruning, width, best, search)
            bound = min(bound, max(lost, targets.threshold))
            ran_out = lost == np.inf
            if found != best:
                best = found
                targets = _targets_for(duals, stop, scale, best)

        # Stop if that is a proof.
        if bound <= targets.threshold or _matches_plain_order(stop, scale, best):
            return (OPTIMAL if has_incumbent(search) else INFEASIBLE), 0.0

        # Stop without a proof if time or room ran out, or the caller asks for no more.
        spent = max(work_before - control[WORK], costly_work if stop.patience == RESUMED else 0)
        was_costly = is_costly
        is_costly = was_costly or spent >= costly_work
        gap = _open_gap(duals, stop, scale, targets, best, bound)
        may_hurry = is_costly and has_incumbent(search) and not (has_rival and was_costly)
        if ran_out or _is_good_enough(stop, best, gap, may_hurry):
            if best != NO_RANKING and not has_incumbent(search):  # the gap is the rival's
                gap += value_of(best) - scale.most
            return _unproven(search, gap)

        # A search that is closing in on a proof may have more work.
        earlier = progress
        left = np.inf if best == NO_RANKING else real(bound - targets.threshold)
        progress = Progress(gap=left, work=integer(spent))
        if is_closing(width, earlier, progress):
            extend(control)

        # Once sweeps are costly, lower the bound with better multipliers.
        if is_pricing and is_costly:
            if not was_costly:
                start_pdhg(problem, model.constraints, duals, _first_weight(model, has_rival), pdhg)
            work = int(pricing_share * spent)
            new_dual = improve_multipliers(relaxed, pdhg, dual, targets.threshold, work, control)
            is_pricing = _is_pricing_useful(targets, best, dual, new_dual, work)
            has_paid = dual - new_dual > _PAYING_SHARE * (dual - targets.threshold)
            is_unpaid = has_rival and not has_paid and spent < _LARGE_SWEEP
            pricing_share = _PRICING_IF_UNPAID if is_unpaid else _PRICING_PER_SWEEP
            dual = new_dual
            bound = min(bound, dual)

        width = max(width * _WIDENING, _SECOND_WIDTH)
