"""The search for prices, and for lists that keep every bound at them.

A round has four steps. Lists take turns under an augmented Lagrangian, while the prices follow (the
method of multipliers). The engine ranks every query at those prices, which proves a bound.
Penalties on the groups still out of bounds rise until none is. Last, lists take back what they
overpaid. A smaller rho is truer but slower to settle, so it falls from round to round.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._engine.workspace import Workspace
from .._errors import InfeasibleError
from .._kernels.arrays import Floats, Integers
from .._kernels.exposure.tolerances import SLIGHT
from .._kernels.runtime.jit import clock
from .._kernels.tolerances import OPTIMALITY
from .clashes import Prover
from .enumeration import best_batch, can_enumerate
from .ledger import Ledger, Quotas
from .multipliers import FIRST_STEP, Multipliers
from .passes import Passes, priced

if TYPE_CHECKING:
    from .._engine.milp.process import Highs

MOST_ROUNDS = 40
_PATIENCE = 4  # rounds without progress, while it is not known whether the bounds can hold
_PATIENCE_ONCE_DECIDED = 2
_LEAST_MENDED = 0.01  # the share of the misses that those rounds must mend
_ROUNDS_TO_CLOSE = 40  # with no misses, they must close the gap at a rate that would take this many
_SAMPLED_POSITIONS = 25
_SAMPLED_CHUNKS = 4
_SOFTENING = 0.4  # the factor by which rho falls

# HiGHS gets batches of up to so many candidates x positions. It takes seconds on all but the first.
_TINY = 300  # soon, and to solve exactly
_SMALL = 3000  # if the gap stays wide
_LARGEST = 100_000  # if no lists keep the bounds; for the linear program, queries alike count once
_WIDE = 10  # allowed gaps
_ROUNDS_IF_TINY = 2


class JudgedLists(NamedTuple):
    """Lists laid end to end, and how far their totals are out of bounds in all."""

    rows: Integers
    scores: Floats
    value: float
    missed: float

    def beats(self, other: "JudgedLists") -> bool:
        if abs(self.missed - other.missed) <= SLIGHT * min(self.missed, other.missed):
            return self.value > other.value
        return self.missed < other.missed


class _Progress(NamedTuple):
    """How the search stood after a round."""

    missed: float
    value: float
    bound: float


class PriceSearch:
    """It starts from the first lists, and from the sum of their bounds.

    Attributes:
        best: The best lists so far.
        bound: On the value of any lists that keep the rules.
        prices: By group, those that gave the least bound.
        clash: The proof that there are no such lists, once there is one.
    """

    def __init__(self, passes: Passes, ledger: Ledger, stated: Quotas, bound: float) -> None:
        self._passes = passes
        self._ledger = ledger
        self._stated = stated
        self.bound = bound
        self._options = passes.plan.options
        rows = passes.first.rows
        scores = passes.scores_of(rows)
        self._unscored = ledger.totals(rows, passes.weights * np.isnan(scores))
        self._prover = Prover(passes, ledger, stated, self._unscored)
        self.best = self._judge(rows, np.nan_to_num(scores))
        self.prices = np.zeros(ledger.p)
        self._priced_bound = np.inf
        self.clash: InfeasibleError | None = None
        self._is_nearest = False

    def _shortfall(self, rows: Integers) -> Floats:
        return self._stated.shortfall(self._ledger.totals(rows, self._passes.weights))

    def _judge(self, rows: Integers, scores: Floats) -> JudgedLists:
        missed = float(np.abs(self._shortfall(rows)).sum())
        return JudgedLists(rows, scores, float((scores * self._passes.weights).sum()), missed)

    def _offer(self, rows: Integers | None, scores: Floats | None = None) -> None:
        """Keep these lists if they are the best so far."""
        if rows is None:
            return
        if scores is None:
            scores = np.nan_to_num(self._passes.scores_of(rows))
        offered = self._judge(rows, scores)
        if offered.beats(self.best):
            self.best = offered

    @property
    def _allowed_gap(self) -> float:
        return self._options.exposure_gap * abs(self.best.value)

    @property
    def _is_done(self) -> bool:
        if self.clash is not None:
            return self._options.on_infeasible == "raise" or self._is_nearest
        return not self.best.missed and self.bound - self.best.value <= self._allowed_gap

    @property
    def _is_undecided(self) -> bool:
        """Whether there are neither lists that keep the bounds, nor a proof that none can."""
        return bool(self.best.missed) and self.clash is None

    def run(self, deadline: float, advance: Callable[[int], None]) -> None:
        passes = self._passes
        self.clash = self._prover.plain_cause()
        if not passes.weights[~passes.is_pinned].any():  # no choice changes any total
            self.clash = self.clash or self._prover.from_nearest(self._shortfall(self.best.rows))
            return
        if self._is_done:
            return

        cells = int(passes.widths @ passes.lengths)
        self._run_rounds(cells <= _TINY, deadline, advance)
        is_far = self.best.missed or self.bound - self.best.value > _WIDE * self._allowed_gap
        most_cells = _LARGEST if self._is_undecided else _SMALL
        if not self._is_done and is_far and _TINY < cells <= most_cells:
            self._ask_highs(self._allowed_gap)
        self._check_bound()

    def _start(self) -> tuple[Multipliers, float]:
        """The method at its first prices, and how far those have to go, as a sample shows."""
        passes = self._passes
        aim = self._prover.aim
        method = Multipliers(passes, self._ledger, aim, self.best.scores)
        stride = self._stride()
        sample = Multipliers(passes, self._ledger, aim, self.best.scores, stride)
        reach = sample.reach()
        if stride > 1 and not reach:
            method.start_from(sample)
        return method, reach

    def _run_rounds(self, is_tiny: bool, deadline: float, advance: Callable[[int], None]) -> None:
        method, reach = self._start()
        step = FIRST_STEP
        history = []
        for number in range(1, MOST_ROUNDS + 1):
            bound_before = self.bound
            is_too_stiff = self._round(method, step, number, reach)
            reach = 0.0  # only the first round anneals
            if is_too_stiff:
                step *= _SOFTENING
            if is_tiny and not self._is_done:
                if number == 1 and can_enumerate(self._passes, self._ledger):
                    self._enumerate()
                elif number == _ROUNDS_IF_TINY:
                    self._ask_highs(0.0)
            elif number == 1 and self._is_undecided:
                self._ask_linear_program()
            advance(1)
            if self._is_done or clock() > deadline:
                return

            # Rounds do not count as stalled while a price is still climbing. But a price also
            # climbs, in vain, where list rules allow no single move that it asks for.
            history.append(_Progress(self.best.missed, self.best.value, self.bound))
            is_useful = self.best.missed or self.bound < bound_before
            is_climbing = method.has_far_to_go and is_useful and number < MOST_ROUNDS // 2
            if self._has_stalled(history) and not is_climbing:
                return

    def _check_bound(self) -> None:
        """Lists worth more than the bound, by more than rounding, disprove it or break a rule."""
        best = self.best
        if best.missed:
            return
        weights = self._passes.weights
        size = (np.abs(best.scores) * weights).sum() + np.abs(self.prices).sum() * weights.sum()
        if self.clash or best.value > self.bound + SLIGHT * size:
            raise RuntimeError("a batch failed its final check. This is a bug in fastfair")

    def _stride(self) -> int:
        """Every so many chunks make a sample that still gives most groups many positions."""
        passes = self._passes
        aim = self._prover.aim
        bounds = np.where(aim.floor > 0, aim.floor, aim.cap)
        positions = np.median(bounds[bounds < np.inf]) / passes.weights.mean()
        stride = int(min(positions / _SAMPLED_POSITIONS, len(passes.chunks) / _SAMPLED_CHUNKS))
        if stride < 2:
            return 1
        sampled = passes.chunks[::stride]
        has_weight = any(passes.weights[passes.span(chunk)].any() for chunk in sampled)
        return stride if has_weight else 1

    def _round(self, method: Multipliers, step: float, number: int, reach: float) -> bool:
        """Returns whether rho now costs more than the prices' error."""
        bound_before = self._priced_bound

        def offer() -> bool:
            self._offer(method.lists.rows, method.lists.scores)
            return self._is_done

        if reach:
            pull = method.anneal(reach, self._options.exposure_gap)
        else:
            enough = self._allowed_gap / 30 if number == 1 else 0.0
            pull = method.learn(step, may_boost=self.clash is None, enough=enough)
        regret = self._prove_bound(method)

        # What settling may lose: less in each round, as the last was evidently too hasty.
        room = max(self._allowed_gap - regret, min(regret, self._allowed_gap) / 4) / number
        if self.clash:  # penalties may only pass the misses around, and at a loss
            method.fade_prices(offer)
        elif not reach:
            method.bid(room)
        method.enforce(room, is_hasty=reach > 0)
        if not offer():
            method.fade_prices(offer)

        if self._is_undecided:
            self.clash = self._prover.search(method.terms.price, pull)
        prices_gained_more = regret < bound_before - self._priced_bound < np.inf
        return self.clash is not None or not prices_gained_more

    def _prove_bound(self, method: Multipliers) -> float:
        """Rank at the method's prices. Returns how far its lists fall short of that."""
        passes = self._passes
        prices = method.terms.price.copy()
        by_row = self._ledger.item_prices(prices)
        rows, bounds = passes.rank(lambda _, batch: priced(batch, batch.scores, by_row))
        most = float(bounds.sum() + prices @ self._unscored)
        bound = most - self._prover.aim.charge(prices)
        if bound <= self._priced_bound:
            self._priced_bound = bound
            self.prices = prices
            self.bound = min(self.bound, bound)
        reached = (method.lists.scores * passes.weights).sum() + prices @ method.terms.total
        if passes.plan.rulebook.p:  # list rules may call for more than one move at a time
            method.lists.adopt(rows, bounds < np.inf, method.terms)
        return most - float(reached)

    def _has_stalled(self, history: list[_Progress]) -> bool:
        """Whether the last rounds mended few misses or, with none, closed little of the gap."""
        rounds = _PATIENCE if self._is_undecided else _PATIENCE_ONCE_DECIDED
        if len(history) <= rounds:
            return False
        then = history[-1 - rounds]
        now = history[-1]
        if then.missed:
            has_mended = now.missed <= (1 - _LEAST_MENDED) * then.missed
            has_gained = now.value - then.value > self._allowed_gap
            return not has_mended and not has_gained
        wanted_gap = (1 - rounds / _ROUNDS_TO_CLOSE) * (then.bound - then.value)
        return not now.bound - now.value < wanted_gap

    def _enumerate(self) -> None:
        self._offer(best_batch(self._passes, self._ledger, self._stated))
        if self.best.missed:
            self.clash = self.clash or self._prover.from_nearest(self._shortfall(self.best.rows))
            self._is_nearest = True
        else:
            self.bound = self.best.value

    def _highs(self) -> "Highs":
        from .._engine.milp.process import Highs

        options = self._options
        return Highs(options.time_limit, options.memory_limit, Workspace(), required=False)

    def _ask_linear_program(self) -> None:
        """Prices may need many rounds to point at a clash that involves many bounds."""
        passes = self._passes
        if passes.is_deferred.any():  # under other scores, such a list may break more
            return
        copies = passes.distinct_queries(self._ledger, _LARGEST)
        if copies is None:
            return
        from .program import BatchProgram

        program = BatchProgram(passes, self._ledger, self._prover.tight, copies)
        with self._highs() as highs:
            proof = program.linear_clash(highs)
        if proof is not None:
            self.clash = self._prover.from_duals(*proof)

    def _ask_highs(self, gap: float) -> None:
        from .program import BatchProgram

        passes = self._passes
        each_once = dict.fromkeys(passes.free_queries(), 1)
        program = BatchProgram(passes, self._ledger, self._stated, each_once)
        pinned_value = float((self.best.scores * passes.weights)[passes.is_pinned].sum())
        ceiling = program.ceiling + pinned_value
        with self._highs() as highs:
            if self.best.missed:
                nearest = program.least_missed(highs)
                self._offer(nearest.rows)
                if self._is_undecided and nearest.least > 0:
                    self.clash = self._prover.from_nearest(self._shortfall(self.best.rows))
                if self._is_done or (self.best.missed and not nearest.is_optimal):
                    return
            known = ceiling - self.best.value
            answer = program.least_regret(self.best.missed, known, gap, highs)
        self._offer(answer.rows)
        regret = ceiling - self.best.value
        if self.best.missed:
            self._is_nearest = answer.is_optimal
        elif answer.is_optimal and regret - answer.least <= OPTIMALITY * regret:
            self.bound = self.best.value
        else:
            self.bound = min(self.bound, ceiling - answer.least)
