"""Ranking under exposure rules: the engine's calls, with the lists then balanced as a batch."""

from dataclasses import replace

import numpy as np

from .._engine import run
from .._engine.parallel import progress_bar
from .._engine.plan import Plan
from .._engine.results import as_rankings
from .._engine.run import FlatRankings
from .._errors import UndecidedError
from .._kernels.arrays import Floats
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
from .search import MOST_ROUNDS, Search


def _is_rounding(gap: float, scores: Floats, weights: Floats) -> bool:
    """Whether a gap is mere rounding, which masks among the scores have not made coarse."""
    rounding = VALUE_TOLERANCE * (np.abs(scores) * weights).sum()
    if gap > rounding or len(distinct := np.unique(scores)) == 0:
        return False
    typical = (
        np.quantile(np.diff(distinct), 0.5, method="lower") * len(distinct)
        if len(distinct) > 1
        else np.inf
    )
    return bool(rounding <= SLIGHT * typical * weights.sum())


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
        search = Search(passes, ledger, stated, unpriced_bound)
        first_scores = search.best.scores
        if search.best.missed:
            with progress_bar(MOST_ROUNDS, progress, "Balancing exposure") as advance:
                search.run(deadline, advance)
                advance(MOST_ROUNDS)
        rows, scores, value, missed = search.best
        totals = ledger.totals(rows, passes.weights)
        if missed and plan.options.on_infeasible == "raise":
            raise search.clash or _undecided(ledger.violations(totals, stated))

        terms = scores * passes.weights
        figures = first.figures.copy()
        status = first.status.copy()
        is_changed = passes.by_query(rows != first.rows) > 0
        figures[is_changed, VALUE] = passes.by_query(terms)[is_changed]
        losses = (first_scores - scores) * passes.weights  # a mask that stays in place cancels
        has_lost = passes.by_query(losses) > VALUE_TOLERANCE * passes.by_query(np.abs(losses))
        status[has_lost & (status == OPTIMAL)] = FEASIBLE
        figures[:, BOUND] = np.maximum(figures[:, BOUND], figures[:, VALUE])

        bound = max(unpriced_bound if missed else search.bound, value)
        is_free = (
            not has_lost.any() and (passes.bounds(first.figures) == first.figures[:, VALUE]).all()
        )
        is_proven = not missed and (is_free or _is_rounding(bound - value, scores, passes.weights))
        found = Exposure(
            Status(RELAXED if missed else OPTIMAL if is_proven else FEASIBLE),
            value,
            value if is_proven else bound,
            ledger.by_label(totals),
            ledger.violations(totals, stated),
            ledger.item_prices(search.prices),
        )
        rows = best_order(passes, rows, scores).astype(np.int64)
        return first._replace(rows=rows, status=status, figures=figures), found

    def rank_many(
        self, plan: Plan, queries: Queries, threads: int | None, progress: bool
    ) -> Rankings:
        outcome, censuses = run.rank_padded(plan, queries, threads, progress)
        is_ranked = outcome.order >= 0
        status = outcome.codes[:, STATUS]
        first = FlatRankings(
            outcome.order[is_ranked], is_ranked.sum(axis=1), status, outcome.figures
        )
        ranked, found = self._balance(plan, queries, threads, progress, first)
        outcome.order[is_ranked] = ranked.rows
        status[:] = ranked.status
        outcome.figures[:] = ranked.figures
        return as_rankings(plan, outcome, censuses, found)

    def rank_flat(
        self, plan: Plan, queries: Queries, threads: int | None, progress: bool
    ) -> FlatRankings:
        """A frame has only its lists' statuses to show a missed bound, so all become RELAXED."""
        first = run.rank_flat(plan, queries, threads, progress)
        ranked, found = self._balance(plan, queries, threads, progress, first)
        if found.violations:
            ranked.status[ranked.status <= FEASIBLE] = RELAXED
        return ranked._replace(exposure=found)

    def rank_one(self, plan: Plan, queries: Queries) -> Ranking:
        """A batch of one. Its list must show a missed bound, as a violation of its whole length."""
        lists = self.rank_many(plan, queries, 1, False)
        ranking = lists[0]
        missed = lists.exposure.violations if lists.exposure else ()
        if not missed:
            return ranking
        own = (Violation(*each[:2], len(ranking.order), *each[2:]) for each in missed)
        status = max(ranking.status, Status.RELAXED)
        return replace(ranking, status=status, violations=(*ranking.violations, *own))
