"""Ranking under exposure rules: the engine's calls, with the lists then balanced as a batch."""

from dataclasses import replace

import numpy as np

from .._engine import run
from .._engine.parallel import progress_bar
from .._engine.plan import Plan
from .._engine.results import as_rankings
from .._engine.run import FlatRankings
from .._errors import UndecidedError
from .._kernels.arrays import Bools, Floats
from .._kernels.boundary import APPROX, BOUND, FEASIBLE, OPTIMAL, RELAXED, STATUS, VALUE
from .._kernels.exposure.tolerances import SLIGHT, VALUE_TOLERANCE
from .._kernels.runtime.jit import clock
from .._model.messages import method_error
from .._model.queries import Queries
from .._results import Exposure, Ranking, Rankings, Status, Violation
from .._wording import shorten_list
from .ledger import LabelCounts, Ledger, check_weighted
from .ordering import best_order
from .passes import Passes
from .rule import exposure_rules
from .search import MOST_ROUNDS, JudgedLists, PriceSearch


def _is_rounding(gap: float, scores: Floats, weights: Floats) -> bool:
    """Whether a gap is mere rounding, which masks among the scores have not made coarse."""
    rounding = VALUE_TOLERANCE * (np.abs(scores) * weights).sum()
    if gap > rounding:
        return False
    distinct = np.unique(scores)
    if len(distinct) < 2:
        return len(distinct) == 1 and bool(weights.any())
    typical_step = np.quantile(np.diff(distinct), 0.5, method="lower")
    unmasked_range = typical_step * len(distinct)
    return bool(rounding <= SLIGHT * unmasked_range * weights.sum())


def _has_lost(passes: Passes, first_scores: Floats, scores: Floats) -> Bools:
    """By query, whether its list is worth less than its first one, by more than rounding."""
    losses = (first_scores - scores) * passes.weights  # a mask that stays in place cancels
    return passes.by_query(losses) > VALUE_TOLERANCE * passes.by_query(np.abs(losses))


def _revised(passes: Passes, best: JudgedLists, has_lost: Bools) -> FlatRankings:
    """The first rankings, with these lists in their place."""
    first = passes.first
    figures = first.figures.copy()
    is_changed = passes.by_query(best.rows != first.rows) > 0
    figures[is_changed, VALUE] = passes.by_query(best.scores * passes.weights)[is_changed]
    figures[:, BOUND] = np.maximum(figures[:, BOUND], figures[:, VALUE])
    status = first.status.copy()
    status[has_lost & (status == OPTIMAL)] = FEASIBLE
    rows = best_order(passes, best.rows, best.scores).astype(np.int64)
    return first._replace(rows=rows, status=status, figures=figures)


def _status_and_bound(passes: Passes, search: PriceSearch, has_lost: Bools) -> tuple[Status, float]:
    best = search.best
    first_figures = passes.first.figures
    first_bounds = passes.bounds(first_figures)
    if best.missed:
        return Status.RELAXED, max(float(first_bounds.sum()), best.value)
    bound = max(search.bound, best.value)
    were_optimal = (first_bounds == first_figures[:, VALUE]).all()
    cost_nothing = were_optimal and not has_lost.any()
    if cost_nothing or _is_rounding(bound - best.value, best.scores, passes.weights):
        return Status.OPTIMAL, best.value
    return Status.FEASIBLE, bound


def _undecided(missed: tuple[Exposure.Violation, ...]) -> UndecidedError:
    error = UndecidedError(None)
    nearest = ("{}={!r} has {:.9g} against {:.9g}".format(*each) for each in missed)
    error.add_note(f"In the nearest lists found, {shorten_list(nearest, 3)}.")
    return error


class Balancer:
    """A plan's exposure rules. `whole` describes the frame, if the catalogue is only a part."""

    def __init__(self, plan: Plan, whole: LabelCounts | None) -> None:
        check_weighted(plan.valuation)
        if plan.method == APPROX:
            raise method_error("approx", "cannot take an exposure rule")
        self.ledger = Ledger(plan.rulebook.catalogue, exposure_rules(plan.rulebook.rules), whole)

    def _balance(
        self, plan: Plan, queries: Queries, threads: int | None, progress: bool, first: FlatRankings
    ) -> tuple[FlatRankings, Exposure]:
        deadline = clock() + plan.options.time_limit * queries.count
        ledger = self.ledger
        passes = Passes(plan, queries, threads, first)
        stated = ledger.quotas(passes.weights.sum())
        unpriced_bound = float(passes.bounds(first.figures).sum())
        search = PriceSearch(passes, ledger, stated, unpriced_bound)
        first_scores = search.best.scores
        if search.best.missed:
            with progress_bar(MOST_ROUNDS, progress, "Balancing exposure") as advance:
                search.run(deadline, advance)
                advance(MOST_ROUNDS)

        best = search.best
        totals = ledger.totals(best.rows, passes.weights)
        violations = ledger.violations(totals, stated)
        if best.missed and plan.options.on_infeasible == "raise":
            raise search.clash or _undecided(violations)

        has_lost = _has_lost(passes, first_scores, best.scores)
        status, bound = _status_and_bound(passes, search, has_lost)
        exposure = Exposure(
            status=status,
            value=best.value,
            bound=bound,
            totals=ledger.by_label(totals),
            violations=violations,
            prices=ledger.item_prices(search.prices),
        )
        return _revised(passes, best, has_lost), exposure

    def rank_many(
        self, plan: Plan, queries: Queries, threads: int | None, progress: bool
    ) -> Rankings:
        outcome, censuses = run.rank_padded(plan, queries, threads, progress)
        is_ranked = outcome.order >= 0
        status = outcome.codes[:, STATUS]
        first = FlatRankings(
            outcome.order[is_ranked], is_ranked.sum(axis=1), status, outcome.figures
        )
        ranked, exposure = self._balance(plan, queries, threads, progress, first)
        outcome.order[is_ranked] = ranked.rows
        status[:] = ranked.status
        outcome.figures[:] = ranked.figures
        return as_rankings(plan, outcome, censuses, exposure)

    def rank_flat(
        self, plan: Plan, queries: Queries, threads: int | None, progress: bool
    ) -> FlatRankings:
        """A frame has only its lists' statuses to show a missed bound, so all become RELAXED."""
        first = run.rank_flat(plan, queries, threads, progress)
        ranked, exposure = self._balance(plan, queries, threads, progress, first)
        if exposure.violations:
            ranked.status[ranked.status <= FEASIBLE] = RELAXED
        return ranked._replace(exposure=exposure)

    def rank_one(self, plan: Plan, queries: Queries) -> Ranking:
        """A batch of one. Its list must show a missed bound, as a violation of its whole length."""
        lists = self.rank_many(plan, queries, threads=1, progress=False)
        ranking = lists[0]
        missed = lists.exposure.violations if lists.exposure else ()
        if not missed:
            return ranking
        length = len(ranking.order)
        added = [
            Violation(attribute, label, length, total, bound)
            for attribute, label, total, bound in missed
        ]
        status = max(ranking.status, Status.RELAXED)
        return replace(ranking, status=status, violations=(*ranking.violations, *added))
