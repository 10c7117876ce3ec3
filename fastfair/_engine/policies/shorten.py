"""The longest list that keeps the rules, for queries that cannot fill all their positions."""

import numpy as np

from ..._kernels.arrays import Int64s
from ..._kernels.boundary import (
    APPROX,
    AUTO,
    BOUND,
    DP,
    FEASIBLE,
    INFEASIBLE,
    MILP,
    OPTIMAL,
    RELAXED,
    SHORTENED,
    STATUS,
    UNDECIDED,
    VALUE,
    Outcome,
)
from ..._model.end_floors import EndFloors
from ..._model.pins import fit_pins
from ..._model.queries import pins_of
from ..dispatch import settle
from ..explain.counting import first_counted_clash
from ..job import ENDLESS, Chunk, HardQuery, Job
from ..plan import Plan

_ANY_GAP = 1e6  # a trial of a length needs a ranking, not the best one
_TRIAL_SHARE = 0.4
_LEAST_SECONDS = 0.002
_LONG_LIST = 64  # from which counting is quicker than trials


def _movable(pins: Int64s, end: int) -> int:
    """How many pins lie past the end, with a free position somewhere above them."""
    is_held = pins >= 0
    has_free_above = np.cumsum(~is_held) > 0
    return int((is_held & has_free_above)[end:].sum())


class _Shortening:
    """A bisection for the longest list, run on all of a job's queries together.

    `which` is always some of the job's queries, by their places in it.

    Attributes:
        passes: By query, the longest length that has a list.
        fails: By query, the shortest length for which none was found.
        is_proved: By query, whether that length is proved to have none.
        best: The lists at `passes`.
    """

    def __init__(self, job: Job, share: float) -> None:
        self.chunk = job.chunk
        self.bounds = job.bounds
        self.queries = job.task.queries
        self.length = job.length
        self.pinned = job.chunk.batch.pinned
        plan = job.chunk.plan
        outcome = job.chunk.outcome
        # The approximation's lists need not keep the caps, as a shortened one must.
        self.plan = plan.varied(method=AUTO) if plan.method == APPROX else plan
        self.is_timed = self.plan.searches or not self.plan.in_kernel
        self._kept_seconds = (1 - share) * min(job.chunk.seconds_left(self.queries), ENDLESS)
        self.passes = np.zeros(len(self.queries), np.int64)
        self.fails = np.full(len(self.queries), job.length)
        self.is_proved = outcome.codes[self.queries, STATUS] == INFEASIBLE
        self.best = Outcome(*(part[self.queries] for part in outcome))
        self.best.figures[:] = 0.0

    def _seconds_left(self, queries: Int64s | int) -> float:
        return self.chunk.seconds_left(queries) - self._kept_seconds

    def _trial(self, plan: Plan, which: Int64s, share: float, gap: float, pinned: Int64s) -> Chunk:
        """The chunk on an account of its own, with a share of these queries' time."""
        seconds = max(self._seconds_left(self.queries[which]) * share, _LEAST_SECONDS)
        plan = plan.varied(time_limit=seconds, gap=gap, on_infeasible="skip")
        chunk = self.chunk
        return Chunk(plan, chunk.batch._replace(pinned=pinned), chunk.outcome, chunk.workspace)

    def _settle(self, job: Job) -> Int64s:
        with self.chunk.charging(job.task.queries):
            settle(job)
        return self.chunk.outcome.codes[job.task.queries, STATUS]

    def _keep(self, which: Int64s, ends: Int64s) -> None:
        self.passes[which] = ends
        for kept, part in zip(self.best, self.chunk.outcome, strict=True):
            kept[which] = part[self.queries[which]]

    def rank(self, which: Int64s, ends: Int64s, share: float, gap: float) -> None:
        """Rank some queries to these ends, and note what that shows."""
        queries = self.queries[which]
        trial = self._trial(self.plan, which, share, gap, self.pinned)
        status = self._settle(Job.of(trial, self.bounds, queries, ends))
        is_new = ends > self.passes[which]
        values = trial.outcome.figures[queries, VALUE]
        is_better = is_new | (values >= self.best.figures[which, VALUE])
        ranked = (status == OPTIMAL) | ((status == FEASIBLE) & is_better)
        failed = is_new & ~ranked
        self.fails[which[failed]] = ends[failed]
        self.is_proved[which[failed]] = status[failed] == INFEASIBLE
        self._keep(which[ranked], ends[ranked])

    def _count(self) -> None:
        """Lower `fails` to where counting alone shows a clash."""
        chunk = self.chunk
        for index, number in enumerate(self.queries.tolist()):
            with chunk.charging(number):
                prefix = first_counted_clash(self.plan.rulebook, chunk.batch, number, self.length)
            if prefix is not None:
                self.fails[index] = prefix
                self.is_proved[index] = True

    def _open_queries(self) -> Int64s:
        """Those still to bisect. One that is out of time goes on only until it has some list."""
        which = np.flatnonzero(self.fails - self.passes > 1)
        if not self.is_timed:
            return which
        has_time = [self._seconds_left(number) > 0 for number in self.queries[which].tolist()]
        return which[np.array(has_time, bool) | (self.passes[which] == 0)]

    def bisect(self) -> None:
        """Find the longest lists with the pins in their places. Their tops keep the rules too."""
        gap = _ANY_GAP if self.is_timed else 0.0
        if self.is_timed and self.length > _LONG_LIST:
            self._count()
            if len(which := self._open_queries()):  # counting has most often found the end
                self.rank(which, self.fails[which] - 1, _TRIAL_SHARE, gap)
        while len(which := self._open_queries()):
            passes = self.passes[which]
            fails = self.fails[which]
            # After a trial that time cut short, a much shorter one is likelier to give a list.
            cautious = np.sqrt((passes + 1) * fails).astype(np.int64).clip(passes + 1, fails - 1)
            ends = np.where(self.is_proved[which], (passes + fails) // 2, cautious)
            self.rank(which, ends, _TRIAL_SHARE, gap)
        self.is_proved &= self.fails - self.passes == 1

    def move_pins_up(self, gap: float) -> None:
        """Take the longest list that holds the pins from past the end too, unless it is shorter.

        Its free positions lie above the pins that moved, so it is longer by at most their number.
        """
        pins = [pins_of(self.chunk.batch, number, self.length) for number in self.queries.tolist()]
        later = np.array(list(map(_movable, pins, self.passes.tolist())))
        ends = np.minimum(self.passes + later, self.length - 1)
        is_open = later > 0
        self.pinned = self.pinned.copy()
        while len(which := np.flatnonzero(is_open & (ends >= np.maximum(self.passes, 1)))):
            queries = self.queries[which]
            moved = np.full_like(self.pinned, -1)
            for index, number in zip(which.tolist(), queries.tolist(), strict=True):
                fitted = fit_pins(pins[index], int(ends[index]))
                moved[number, : len(fitted)] = fitted
            trial = self._trial(self.plan, which, _TRIAL_SHARE, gap, moved)
            status = self._settle(Job.of(trial, self.bounds, queries, ends[which]))
            ranked = (status == OPTIMAL) | (status == FEASIBLE)
            self.is_proved[which[status == UNDECIDED]] = False
            is_open[which[ranked]] = False
            self.pinned[queries[ranked]] = moved[queries[ranked]]
            self._keep(which[ranked], ends[which[ranked]])
            ends -= 1

    def meet_end_floors(self, gap: float) -> None:
        """Rank again the lists that miss a floor on the whole list, with only those to break."""
        floors = EndFloors(self.plan.rulebook, self.length)
        is_short = floors.are_missed(self.best.order) & (self.passes > 0)
        for end in np.unique(self.passes[is_short]).tolist():
            which = np.flatnonzero(is_short & (self.passes == end))
            rulebook, bounds = floors.softened(self.bounds, end)
            method = self.plan.method if self.plan.method in (DP, MILP) else AUTO
            plan = self.plan.varied(rulebook, method=method)
            trial = self._trial(plan, which, share=1, gap=gap, pinned=self.pinned)
            job = Job.of(trial, bounds, self.queries[which], self.passes[which], relax=True)
            self._settle(job)
            is_kept = trial.outcome.figures[job.task.queries, BOUND] < np.inf
            self.is_proved[which[~is_kept]] = False
            for index in np.flatnonzero(~is_kept).tolist():  # cut short, it may break anything
                query = HardQuery(job, index)
                if len(query.best.order):
                    before = query.view.violation(self.best.order[which[index], :end])
                    is_kept[index] = query.view.violation(query.best.order) < before
            self._keep(which[is_kept], self.passes[which[is_kept]])


def shorten(job: Job, moves_pins: bool = True, share: float = 1.0) -> None:
    """Give each query its longest list. Its bound is inf unless length and value are proved."""
    search = _Shortening(job, share)
    gap = job.task.gap
    best = search.best
    search.bisect()
    if moves_pins and search.pinned.size:
        search.move_pins_up(gap)
    has_floors = job.chunk.plan.rulebook.rows.end_floors(job.length).any()
    rough = np.flatnonzero(best.codes[:, STATUS] == FEASIBLE)
    if len(rough):  # a trial took any list, so now look for the best of that length
        search.rank(rough, search.passes[rough], share=0.5 if has_floors else 1.0, gap=gap)
    if has_floors:
        search.meet_end_floors(gap)
    status = best.codes[:, STATUS]
    value = best.figures[:, VALUE]
    bound = best.figures[:, BOUND]
    is_rough = (status == FEASIBLE) | ((status == RELAXED) & (bound > value))
    if gap:
        is_near = bound - value <= gap * np.abs(value)
        is_rough &= ~is_near
    bound[is_rough | ~search.is_proved] = np.inf
    is_undecided = (status == UNDECIDED) & ~search.is_proved
    status[:] = np.where(is_undecided, UNDECIDED, SHORTENED)
    for kept, part in zip(best, job.chunk.outcome, strict=True):
        part[search.queries] = kept
