"""The order in which HiGHS is asked: each priority's violation, then the value, scale by scale."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._kernels.boundary import FEASIBLE, INFEASIBLE, OPTIMAL, Array
from ..dense import DenseProblem
from ..outliers import Gaps
from .process import Answer, Highs
from .program import Program

# HiGHS's tolerances are absolute, 1e-6 at the widest, so the largest regret is scaled to _SPAN.
_SPAN, _TOLERANCE = 1e6, 1e-5
_BOUND_MARGIN = 1e-3  # what a bound from an unfinished search is raised by
_HELD_SPAN, _HELD_MARGIN = 1e3, 1e-7  # the same for a cost that has become a constraint
_LARGEST_CONSTANT = 1e12
_DWARFED = 1e3  # a range this many times a whole ranking's regret is mostly of no use


class Solution(NamedTuple):
    status: int
    items: Array | None = None  # in ranked order
    bound: float = np.inf  # on the value; inf unless the least violation is proved


def _total(regrets: Array, items: Array) -> float:
    return math.fsum(regrets[items, np.arange(len(items))])


def _scaled(regrets: Array, span: float) -> Array:
    return regrets / (regrets.max() or 1.0) * span


def _least_violation(program: Program, highs: Highs) -> Solution:
    """Minimise each priority's total in turn, and hold the program to them."""
    items = None
    for cost in program.violations():
        answer = highs.minimise(program.model(cost))
        items = items if answer.solution is None else program.items(answer.solution)
        if answer.solution is None or answer.status != OPTIMAL:
            return Solution(answer.status if items is None else FEASIBLE, items)
        program.hold(cost, round(float(answer.solution @ cost)))
    return Solution(OPTIMAL, items)


def _next_scale(gaps: Gaps, regrets: Array, items: Array) -> tuple[Gaps, Gaps] | None:
    """The wide gaps and the rest, if the present scale may hide some that matter."""
    regret = _total(regrets, items)
    parts = next(gaps.scales(), None) if regret else None
    if parts is None and 0 < regret * _DWARFED < regrets.max():
        # Scores that fall away without a break. No better ranking pays a gap wider than this.
        rest = np.minimum(gaps.sizes, 2 * regret)
        wide, finer = replace(gaps, sizes=gaps.sizes - rest), replace(gaps, sizes=rest)
        parts = (wide, finer) if finer.regrets().max() * 2 < regrets.max() else None
    return parts


def _least_regret(
    program: Program, regrets: Array, highs: Highs, ceiling: float, gap: float
) -> tuple[Answer, bool]:
    """The answer, with its bound in regrets, and whether it is proved.

    `ceiling` is the value at no regret. HiGHS measures its gap against the whole objective.
    """
    scale = _SPAN / (max(float(regrets.max()), 1e-300))
    constant = float(np.clip(-ceiling * scale, -_LARGEST_CONSTANT, _LARGEST_CONSTANT)) if gap else 0
    model = program.model(program.regret(regrets * scale), constant)
    answer = highs.minimise(model | {"options": {"mip_rel_gap": gap}})
    least, is_proved = answer.least_cost - constant, answer.status == OPTIMAL
    if gap and answer.solution is not None:
        short = _total(regrets, program.items(answer.solution)) * scale - least
        is_proved &= short + math.ulp(constant) <= _TOLERANCE
    return answer._replace(least_cost=(least - _BOUND_MARGIN) / scale), is_proved


def _best_value(
    problem: DenseProblem, gaps: Gaps, program: Program, highs: Highs, gap: float
) -> Solution:
    """Solve at the scale of the widest gaps, hold what those cost, and go on to the rest."""
    regrets, known = gaps.regrets(), Solution(FEASIBLE)
    ceiling = problem.ceiling / gaps.unit
    held = np.zeros_like(regrets)
    while True:
        answer, is_proved = _least_regret(program, regrets, highs, ceiling, gap)
        if answer.solution is None:
            return Solution(answer.status) if known.items is None else known
        items = program.items(answer.solution)
        if known.items is not None:
            # Within its tolerance, HiGHS may trade a little of what is held for much less.
            lost = _total(held, items) - _total(held, known.items)
            gained = _total(regrets, known.items) - _total(regrets, items)
            if lost > max(gained, 0) + 4 * math.ulp(_total(held, items)):
                return known
        value = problem.value_of(items)
        bound = value + max(_total(regrets, items) - answer.least_cost, 0) * gaps.unit
        known = Solution(FEASIBLE, items, max(min(bound, known.bound, problem.ceiling), value))
        parts = _next_scale(gaps, regrets, items)
        if is_proved and parts is None:
            return Solution(OPTIMAL, items, value)
        is_near = gap > 0 and known.bound - value <= gap * abs(value)
        if parts is None or answer.status != OPTIMAL or is_near:
            return known
        held, gaps = parts[0].regrets(), parts[1]
        scaled = _scaled(held, _HELD_SPAN)
        program.hold(program.regret(scaled), _total(scaled, items) + _HELD_MARGIN)
        regrets = gaps.regrets()
        ceiling = value / gaps.unit + _total(regrets, items)


def solve_milp(
    problem: DenseProblem, monge: bool, relax: bool, gap: float, highs: Highs
) -> Solution:
    """The best ranking, or one within `gap` of it, as far as HiGHS gets in its time."""
    program = Program(problem, relax)
    least = _least_violation(program, highs)
    if least.status != OPTIMAL:
        return least
    best = _best_value(problem, problem.gaps(monge), program, highs, gap)
    if best.items is None and least.items is not None:
        return Solution(FEASIBLE, least.items, problem.ceiling)
    return best


def solve_relaxation(problem: DenseProblem, highs: Highs) -> tuple[bool, Array | None]:
    """Whether the linear relaxation is infeasible; and if it is solved, each item's placement."""
    program, gaps = Program(problem, relax=False), problem.gaps(monge=False)
    cost = program.regret(_scaled(gaps.regrets(), _SPAN))
    answer = highs.minimise(program.model(cost, integral=False))
    if (solution := answer.solution) is None:
        return answer.status == INFEASIBLE, None
    for wide, finer in gaps.scales():
        held = program.regret(_scaled(wide.regrets(), _HELD_SPAN))
        program.hold(held, float(solution @ held))
        cost = program.regret(_scaled(finer.regrets(), _SPAN))
        better = highs.minimise(program.model(cost, integral=False)).solution
        solution = solution if better is None else better
    return False, program.placement(solution).clip(0, 1)
