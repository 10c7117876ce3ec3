"""The longest list that keeps the rules, for queries that cannot fill all their positions."""

import numpy as np

from .._kernels.boundary import (
    APPROX,
    AUTO,
    BOUND,
    FEASIBLE,
    INFEASIBLE,
    OPTIMAL,
    SHORTENED,
    STATUS,
    UNDECIDED,
    VALUE,
    Array,
    Bounds,
    Outcome,
)
from .ladder import Ladder

_ANY_GAP = 1e6  # a trial of a length needs a ranking, not the best one
_TRIAL_SHARE, _LEAST_SECONDS = 0.4, 0.002
_LONG_LIST = 64  # from which counting is quicker than trials


class _Bisection:
    """Each query's longest list lies from `passes` to just before `fails`. All go in step."""

    def __init__(self, ladder: Ladder, bounds: Bounds, queries: Array) -> None:
        self.ladder, self.bounds, self.queries = ladder, bounds, queries
        plan, outcome = ladder.plan, ladder.outcome
        # The approximation's lists need not keep the caps, as a shortened one must.
        self.plan = plan.varied(method=AUTO) if plan.method == APPROX else plan
        self.is_timed = self.plan.searches_with(ladder.batch.pinned) or not self.plan.in_kernel
        self.passes = np.zeros(len(queries), np.int64)
        self.fails = np.full(len(queries), bounds.tables.shape[2] - 1)
        self.is_proved = outcome.codes[queries, STATUS] == INFEASIBLE  # that `fails` does
        self.best = Outcome(*(part[queries] for part in outcome))
        self.best.figures[:] = 0.0

    def rank(self, which: Array, ends: Array, share: float, gap: float) -> None:
        """Rank some queries to these ends, in a share of their time, and note what that shows."""
        ladder, queries, outcome = self.ladder, self.queries[which], self.ladder.outcome
        seconds = max(ladder.seconds_left(queries) * share, _LEAST_SECONDS)
        plan = self.plan.varied(time_limit=seconds, gap=gap, on_infeasible="skip")
        with ladder.charging(queries):
            Ladder(plan, ladder.batch, outcome, ladder.workspace).run(self.bounds, queries, ends)
        status, is_new = outcome.codes[queries, STATUS], ends > self.passes[which]
        is_better = is_new | (outcome.figures[queries, VALUE] >= self.best.figures[which, VALUE])
        ranked = (status == OPTIMAL) | ((status == FEASIBLE) & is_better)
        failed = is_new & ~ranked
        self.passes[which[ranked]], self.fails[which[failed]] = ends[ranked], ends[failed]
        self.is_proved[which[failed]] = status[failed] == INFEASIBLE
        for kept, part in zip(self.best, outcome, strict=True):
            kept[which[ranked]] = part[queries[ranked]]

    def count(self) -> None:
        """Lower `fails` to where counting alone shows a clash."""
        from .explain.conflict import first_counted_clash

        for index, number in enumerate(self.queries.tolist()):
            with self.ladder.charging(number):
                prefix = first_counted_clash(self.ladder, number)
            if prefix is not None:
                self.fails[index], self.is_proved[index] = prefix, True

    def open_queries(self) -> Array:
        """Those still to bisect. One that is out of time goes on only until it has some list."""
        which = np.flatnonzero(self.fails - self.passes > 1)
        if not self.is_timed:
            return which
        has_time = [self.ladder.seconds_left(number) > 0 for number in self.queries[which].tolist()]
        return which[np.array(has_time, bool) | (self.passes[which] == 0)]

    def narrow(self) -> None:
        gap = _ANY_GAP if self.is_timed else 0.0
        if self.is_timed and self.fails[0] > _LONG_LIST:
            self.count()
            if len(which := self.open_queries()):  # counting has most often found the end
                self.rank(which, self.fails[which] - 1, _TRIAL_SHARE, gap)
        while len(which := self.open_queries()):
            passes, fails = self.passes[which], self.fails[which]
            # After a trial that time cut short, a much shorter one is likelier to give a list.
            cautious = np.sqrt((passes + 1) * fails).astype(np.int64).clip(passes + 1, fails - 1)
            ends = np.where(self.is_proved[which], (passes + fails) // 2, cautious)
            self.rank(which, ends, _TRIAL_SHARE, gap)


def shorten(ladder: Ladder, bounds: Bounds, queries: Array) -> None:
    """Give each query its longest list. Its bound is inf unless length and value are proved."""
    search, gap = _Bisection(ladder, bounds, queries), ladder.plan.options.gap
    search.narrow()
    best = search.best
    if len(rough := np.flatnonzero(best.codes[:, STATUS] == FEASIBLE)):
        search.rank(rough, search.passes[rough], 1.0, gap)
    value, bound = best.figures[:, VALUE], best.figures[:, BOUND]
    is_longest = search.is_proved & (search.fails - search.passes == 1)
    is_near = bound - value <= gap * np.abs(value) if gap else False
    bound[~is_longest | ((best.codes[:, STATUS] == FEASIBLE) & ~np.array(is_near))] = np.inf
    knows_nothing = (best.codes[:, STATUS] == UNDECIDED) & ~search.is_proved
    best.codes[:, STATUS] = np.where(knows_nothing, UNDECIDED, SHORTENED)
    for kept, part in zip(best, ladder.outcome, strict=True):
        part[queries] = kept
