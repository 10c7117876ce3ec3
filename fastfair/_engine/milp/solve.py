"""The order in which HiGHS is asked: each priority's violation, then the value."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.arrays import Floats, Int64s
from ..._kernels.boundary import FEASIBLE, INFEASIBLE, OPTIMAL
from ..._kernels.tolerances import (
    HIGHS_BOUND_MARGIN,
    HIGHS_SPAN,
    HIGHS_TOLERANCE,
    HIGHS_WIDEST_SPAN,
    OPTIMALITY,
)
from ..dense import DenseProblem
from ..outliers import MOST_NARROWED, Narrowing, has_outliers, is_blurred
from .process import Highs
from .program import CountProgram

_LARGEST_CONSTANT = 1e12
_DWARFED = 1e3  # a range this many times a whole ranking's regret is mostly of no use


class Solution(NamedTuple):
    status: int
    items: Int64s | None = None  # in ranked order
    gap: float = np.inf  # in value; inf unless the least violation is proved


def least_violation(program: Any, highs: Highs) -> Solution:
    """Minimise each priority's total in turn, and hold the program to them."""
    items = None
    for cost in program.violations():
        answer = highs.minimise(program.model(cost))
        if answer.solution is not None:
            items = program.items(answer.solution)
        if answer.solution is None or answer.status != OPTIMAL:
            return Solution(answer.status if items is None else FEASIBLE, items)
        program.hold(cost, round(float(answer.solution @ cost)))
    return Solution(OPTIMAL, items)


def _regrets(values: Floats, widest: float = np.inf) -> Floats:
    """What each item is worth less than the best at each position, with no step over `widest`.

    Cutting steps, and not whole regrets, keeps Monge values Monge.
    """
    order = np.argsort(-values, axis=0, kind="stable")
    regrets = np.empty_like(values)
    ordered = np.take_along_axis(values, order, axis=0)
    steps = np.minimum(-np.diff(ordered, axis=0, prepend=ordered[:1]), widest)
    np.put_along_axis(regrets, order, steps.cumsum(axis=0), axis=0)
    return regrets


def _maximise(
    program: CountProgram,
    values: Floats,
    span: float,
    highs: Highs,
    gap: float = 0,
    ceiling: float = 0,
) -> Solution:
    """The best ranking for values within ±1, or one within a share `gap` of `ceiling` less regret.

    No better ranking takes a step wider than the whole regret of one in hand. Where such steps
    dwarf the rest, they are cut and HiGHS is asked again.
    """
    regrets = _regrets(values)
    known = Solution(FEASIBLE)
    positions = np.arange(values.shape[1])
    while True:
        scale = span / max(float(regrets.max()), 1e-290)
        constant = 0.0
        if gap:  # HiGHS measures its gap against the whole objective
            constant = max(min(-ceiling * scale, _LARGEST_CONSTANT), -_LARGEST_CONSTANT)
        model = program.model(program.regret(regrets * scale), constant)
        answer = highs.minimise(model | {"options": {"mip_rel_gap": gap}})
        if answer.solution is None:
            return Solution(answer.status) if known.items is None else known

        items = program.items(answer.solution)
        regret = math.fsum(regrets[items, positions])
        if known.items is not None:
            earlier_regret = math.fsum(regrets[known.items, positions])
            if earlier_regret < regret:
                items = known.items
                regret = earlier_regret
        scaled_gap = regret * scale - (answer.least_cost - constant)
        proved_gap = max(scaled_gap + HIGHS_BOUND_MARGIN, 0) / scale
        known = Solution(FEASIBLE, items, min(proved_gap, regret, known.gap))

        finer = regrets
        if 0 < regret * _DWARFED < regrets.max():
            finer = _regrets(values, widest=2 * regret)
        is_finest = finer.max() * 2 >= regrets.max()
        is_closed = not gap or scaled_gap + math.ulp(constant) <= HIGHS_TOLERANCE
        if answer.status == OPTIMAL and is_finest and is_closed:
            return Solution(OPTIMAL, items, 0.0)
        is_near_enough = known.gap <= gap * abs(ceiling - regret)
        if answer.status != OPTIMAL or is_finest or is_near_enough:
            return known
        regrets = finer


def within_one(scores: Floats, weights: Floats) -> tuple[Floats, float]:
    """The values less each position's best, scaled to lie within ±1; and half the unit of that.

    The whole unit could overflow.
    """
    halves = scores / 2 - scores.max(axis=0) / 2
    heaviest = float(weights.max()) or 1.0
    widest = -float(halves.min()) or 1.0
    return halves / widest * (weights / heaviest), widest * heaviest


def beside_outliers(
    narrowing: Narrowing, maximise: Callable[[Floats, float], Solution]
) -> Solution:
    """`maximise` takes values, and the span to scale them to."""
    best = None
    for values, resolution in narrowing:
        span = min(max(_DWARFED / resolution, HIGHS_SPAN), HIGHS_WIDEST_SPAN)
        status, items, gap = maximise(values, span)
        if items is None:
            return best or Solution(status)
        items, gap = narrowing.record(items, gap)
        best = Solution(FEASIBLE if gap else OPTIMAL, items, gap)
    return best or Solution(FEASIBLE)


def _best_value(problem: DenseProblem, program: CountProgram, highs: Highs, gap: float) -> Solution:
    # Narrowing a matrix spoils its Monge order, which only a type of several items relies on.
    scores = problem.scores
    weights = problem.weights
    has_a_type_per_item = len(problem.start) > len(scores)
    may_narrow = scores.shape[1] == 1 or has_a_type_per_item
    is_outlying = may_narrow and has_outliers(scores)
    if is_outlying and scores.size <= MOST_NARROWED:
        return beside_outliers(Narrowing(scores, weights), partial(_maximise, program, highs=highs))
    values, half = within_one(scores, weights)
    ceiling = problem.ceiling / 2 / half
    status, items, left = _maximise(program, values, HIGHS_SPAN, highs, gap, ceiling)
    if items is not None and is_outlying and is_blurred(problem.values, items):
        status = FEASIBLE
        left = left + OPTIMALITY
    return Solution(status, items, left * 2 * half)


def solve_milp(problem: DenseProblem, relax: bool, gap: float, highs: Highs) -> Solution:
    """The best ranking, or one within `gap` of it, as far as HiGHS gets in its time."""
    program = CountProgram(problem, relax)
    least = least_violation(program, highs)
    if least.status != OPTIMAL:
        return least
    best = _best_value(problem, program, highs, gap)
    if best.items is None and least.items is not None:
        best = Solution(FEASIBLE, least.items)
    if best.items is None:
        return best
    below_ceiling = max(problem.ceiling - problem.value_of(best.items), 0)
    return best._replace(gap=min(best.gap, below_ceiling))


def solve_relaxation(problem: DenseProblem, highs: Highs) -> tuple[bool, Floats | None]:
    """Whether the linear relaxation is infeasible; and if it is solved, each item's placement.

    Beside outliers it is solved with them narrowed too, and that answer stands unless it is worse.
    """
    program = CountProgram(problem, relax=False)
    best = None
    scores = problem.scores
    weights = problem.weights
    tries = [within_one(scores, weights)[0]]
    if has_outliers(scores):
        narrowed, _ = next(iter(Narrowing(scores, weights)))
        tries.append(narrowed)
    for values in tries:
        regrets = _regrets(values)
        cost = program.regret(regrets / (regrets.max() or 1.0) * HIGHS_SPAN)
        answer = highs.minimise(program.model(cost) | {"integrality": None})
        if answer.solution is None:
            return answer.status == INFEASIBLE, best
        placement = program.placement(answer.solution).clip(0, 1)
        change = np.zeros_like(placement) if best is None else (placement - best).round(9)
        if math.fsum((change * (scores / scores.size)).ravel()) >= 0:
            best = placement
    return False, best
