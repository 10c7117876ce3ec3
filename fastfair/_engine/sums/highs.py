"""The order in which HiGHS is asked: each soft block's miss, and then the value.

No answer is taken on trust. One that breaks a rule by the rule's own definition is asked for again,
with every digit of the amounts, or else ruled out.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from ..._kernels.arrays import Floats, Int64s
from ..._kernels.boundary import FEASIBLE, INFEASIBLE, MILP, OPTIMAL, UNDECIDED
from ..._kernels.runtime.jit import clock, uncharged
from ..._kernels.tolerances import HIGHS_BOUND_MARGIN, HIGHS_SPAN, HIGHS_TOLERANCE, OPTIMALITY
from ..milp.process import Highs
from ..milp.solve import Solution, beside_outliers
from ..outliers import MOST_NARROWED, Narrowing, has_outliers
from .problem import Block, Misses, SumProblem
from .program import SumProgram, TooLarge

_WORTH_A_WAIT = 0.1  # with this many seconds, a query waits for HiGHS's process to start
_TIME_TO_START = 3.0  # under a limit this long, it can spare the time for that
_OVERRUN_SECONDS = 0.5  # by which HiGHS may pass its limit, on a program of many items
_MANY_ITEMS = 2000
# Each item pays this, so that of equal values the shorter list wins. HiGHS can see it, and it is a
# tenth of what OPTIMAL leaves open.
_PLACE_COST = 10 * HIGHS_TOLERANCE
_MOST_NARROWED_CELLS = 10_000_000
_ONE_DIGIT = 2**12


class Answer(NamedTuple):
    status: int
    order: Int64s | None = None
    misses: Misses = ()
    least_cost: float = -np.inf  # proved, in the units of the cost
    gap: float = np.inf  # in value; inf unless the least misses are proved


class _Asking:
    def __init__(self, program: SumProgram, highs: Highs) -> None:
        self.program = program
        self._highs = highs

    def _is_allowed(self, misses: Misses) -> bool:
        for number, allowance in self.program.allowances.items():
            scale = self.program.scale(self.program.blocks[number])
            rounding = 0 if scale.is_whole or allowance == 0 else scale.resolution / 4
            if misses[number] > allowance + rounding:
                return False
        return True

    def minimise(self, cost: Floats | int, gap: float = 0) -> Answer:
        """A list that truly keeps the rules and the allowances."""
        program = self.program
        program.refuted = []
        while True:
            answer = self._highs.minimise(program.model(cost) | {"options": {"mip_rel_gap": gap}})
            if answer.solution is None:
                return Answer(answer.status)
            cells = np.flatnonzero(answer.solution[: len(program.item)] > 0.5)
            order = program.order_of(cells)
            misses = program.problem.misses(order)
            if misses is not None and self._is_allowed(misses):
                return Answer(answer.status, order, misses, answer.least_cost)
            if program.is_exact:
                program.refuted.append(cells)
            program.is_exact = True

    def least_miss(self, number: int, known: Answer) -> Answer:
        """Find a block's least miss, and make that its allowance."""
        program = self.program
        block = program.blocks[number]
        if block.of_sum is not None or known.order is not None:
            # Most rules can hold, and that is settled exactly and more quickly.
            program.allowances[number] = block.unavoidable
            if known.order is not None and known.misses[number] == block.unavoidable:
                return known
        if block.of_sum is not None:
            found = self.minimise(np.empty(0))
            if found.status != INFEASIBLE:
                return found if found.order is not None else known._replace(status=UNDECIDED)
        program.allowances.pop(number, None)
        resolution = program.scale(block).resolution
        best = Answer(INFEASIBLE)
        while True:
            found = self.minimise(number)
            if found.status == INFEASIBLE and best.order is not None:
                break
            if found.status != OPTIMAL:
                lists = (each for each in (found, best, known) if each.order is not None)
                return next(lists, found)._replace(status=found.status)
            best = found
            # HiGHS sees a long miss only roughly, so it is asked for a smaller one until it fails.
            smaller = best.misses[number] - resolution
            is_plain = block.of_sum is None or (resolution == 1 and smaller < _ONE_DIGIT)
            if is_plain or smaller <= block.unavoidable:
                break
            program.allowances[number] = smaller
        program.allowances[number] = best.misses[number]
        return best

    def most_value(
        self, values: Floats, constant: float = 0, gap: float = 0, place_cost: float = _PLACE_COST
    ) -> Answer:
        """For values by free cell, scaled for HiGHS. The answer's gap is in their units."""
        program = self.program
        problem = program.problem
        cost = np.zeros(len(program.item) + 1)
        cost[: len(values)] = place_cost * (problem.least < problem.most) - values
        if gap:  # HiGHS measures it against the whole objective. The first slot is always reached.
            cost[-1] = -constant
        answer = self.minimise(cost, gap)
        if answer.order is None:
            return answer
        if answer.status == OPTIMAL and not gap:
            return answer._replace(gap=0.0)
        items = np.searchsorted(program.free, problem.free_items(answer.order))
        slots = np.searchsorted(program.edges, problem.free_positions(len(answer.order)), "right")
        width = len(values) // max(len(program.free), 1)
        open_slots = np.searchsorted(program.slot[:width], slots - 1)
        left = cost[items * width + open_slots].sum() + cost[-1] - answer.least_cost
        if answer.status == OPTIMAL and left <= HIGHS_TOLERANCE:
            return answer._replace(gap=0.0)
        margin = HIGHS_BOUND_MARGIN + place_cost * problem.most
        return answer._replace(status=FEASIBLE, gap=max(left, 0) + margin)


def _beside_outliers(asking: _Asking, scores: Floats) -> Answer:
    """`scores` are those of the free items, and then a 0 for each position that may stay empty."""
    program = asking.program
    problem = program.problem
    positions = problem.free_positions(problem.most)
    count = len(program.free)
    item = np.searchsorted(program.free, program.item[: program.free_cells])
    position = np.searchsorted(positions, program.edges[program.slot[: program.free_cells]])

    def maximise(values: Floats, span: float) -> Solution:
        origin = values[-1] if len(scores) > count else values.max(axis=0)
        cells = (values - origin)[item, position]
        scale = span / (float(np.abs(cells).max()) or 1.0)
        answer = asking.most_value(cells * scale)
        if answer.order is None:
            return Solution(answer.status)
        items = np.searchsorted(program.free, problem.free_items(answer.order))
        blanks = count + np.arange(len(positions) - len(items))
        return Solution(answer.status, np.append(items, blanks), answer.gap / scale)

    narrowing = Narrowing(scores[:, None], problem.free_weights)
    status, items, gap = beside_outliers(narrowing, maximise)
    if items is None:
        return Answer(status)
    return Answer(status, problem.around_pins(program.free[items[items < count]]), gap=gap)


def _best_value(asking: _Asking) -> Answer:
    program = asking.program
    problem = program.problem
    query = problem.query
    weights = problem.free_weights
    blanks = np.zeros(problem.most - problem.least)
    scores = np.append(query.scores[program.free], blanks)
    is_outlying = program.free_cells > 0 and weights.any() and has_outliers(scores)
    is_narrowable = len(scores) <= MOST_NARROWED and len(weights) <= len(scores)
    if is_outlying and is_narrowable and len(scores) * len(weights) <= _MOST_NARROWED_CELLS:
        return _beside_outliers(asking, scores)

    # With a fixed length, only the differences of the scores matter. Halves cannot overflow.
    origin = 0.0 if len(blanks) or len(scores) == 0 else float(scores.max())
    cells = slice(program.free_cells)
    halves = query.scores[program.item[cells]] / 2 - origin / 2
    values = halves * query.weights[program.edges[program.slot[cells]]]
    unit = (float(np.abs(values).max(initial=0)) or 1.0) / HIGHS_SPAN
    place_cost = _PLACE_COST
    # HiGHS proves far more with whole costs. A list's places then cost less than a score of 1.
    whole_unit = float(weights[:1].sum()) / 2 / (len(blanks) + 1)
    is_flat = len(weights) > 0 and weights[0] == weights[-1]
    if is_flat and (scores == np.floor(scores)).all() and whole_unit >= unit:
        unit = whole_unit
        place_cost = 1.0
    constant = (problem.pinned_value + origin * float(weights.sum())) / 2 / unit
    gap = query.plan.options.gap if abs(constant) < HIGHS_SPAN**2 else 0
    answer = asking.most_value(values / unit, constant, gap, place_cost)
    if is_outlying and place_cost < 1 and answer.order is not None:
        answer = answer._replace(status=FEASIBLE, gap=answer.gap + OPTIMALITY * HIGHS_SPAN)
    return answer._replace(gap=answer.gap * unit * 2)


def _solve(asking: _Asking) -> Answer:
    known = Answer(OPTIMAL)
    for number, block in enumerate(asking.program.blocks):
        if block.is_soft:
            known = asking.least_miss(number, known)
            if known.status != OPTIMAL:
                return known if known.order is None else known._replace(status=FEASIBLE)
    best = _best_value(asking)
    if best.order is None and known.order is not None:
        return known._replace(status=FEASIBLE)
    return best


def ask_highs(problem: SumProblem, blocks: list[Block], free: Int64s, seconds: float) -> Answer:
    """The best list of these free items, as far as HiGHS gets in this time."""
    query = problem.query
    options = query.plan.options
    is_worth_a_wait = seconds >= _WORTH_A_WAIT and options.time_limit < _TIME_TO_START
    if is_worth_a_wait or options.method == MILP:
        # As with compiling, only the first query waits. Without HiGHS, "auto" does what it can.
        tolerated = () if options.method == MILP else (RuntimeError,)
        with uncharged(), contextlib.suppress(*tolerated), Highs(0, 0, query.workspace):
            pass
    deadline = clock() + seconds
    program = SumProgram(problem, blocks, free)
    seconds = max(deadline - clock(), 0)
    if len(free) > _MANY_ITEMS:
        seconds = max(seconds - _OVERRUN_SECONDS, seconds / 2)
    with Highs(seconds, options.memory_limit, query.workspace, required=False) as highs:
        try:
            return _solve(_Asking(program, highs))
        except TooLarge:
            return Answer(UNDECIDED)
