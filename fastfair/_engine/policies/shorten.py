"""The longest list that keeps the rules, for queries that cannot fill all their positions."""

import numpy as np

from ..._kernels.arrays import Bools, Floats, Int64s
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
)
from ..._model.end_floors import EndFloors
from ..._model.pins import fit_pins
from ..._model.queries import pins_of
from ..dispatch import settle
from ..explain.counting import first_counted_end
from ..explain.situation import Situation
from ..incumbent import seconds_to_set_up
from ..job import ENDLESS, Chunk, HardQuery, Job
from ..plan import Plan
from .start import can_start_greedily, greedy_lists, rows_of, write_rows

_ANY_GAP = 1e6  # a trial of a length needs a ranking, not the best one
_TRIAL_SHARE = 0.4
_LEAST_SECONDS = 0.002  # for a trial, while a query that no greedy pass takes has no list
_LONG_LIST = 64  # from which counting is quicker than trials
_MOST_ENDS_IN_TURN = 64  # that are tried one by one, where pins move up


def _movable(pins: Int64s, end: int) -> int:
    """How many pins lie past the end, with a free position somewhere above them."""
    is_held = pins >= 0
    has_free_above = np.cumsum(~is_held) > 0
    return int((is_held & has_free_above)[end:].sum())


class _Shortening:
    """A search for the longest list, run on all of a job's queries together.

    `which` is always some of the job's queries, by their places in it.

    Attributes:
        passes: By query, the longest length that has a list.
        fails: By query, the shortest length for which none was found.
        is_proved: By query, whether that length is proved to have none.
        is_timed: By query, whether its trials stop at the time limit. The greedies' need not.
        lacks_start: By query, whether it has had no greedy pass, and has no list yet.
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
        count = len(self.queries)
        # The approximation's lists need not keep the caps, as a shortened one must.
        self.plan = plan.varied(method=AUTO) if plan.method == APPROX else plan
        self.searches = self.plan.searches or not self.plan.in_kernel
        seconds = np.minimum(job.chunk.seconds_left_to_each(self.queries), ENDLESS)
        self._kept_seconds = (1 - share) * seconds
        self._seconds_to_set_up = seconds_to_set_up(job)
        self.passes = np.zeros(count, np.int64)
        self.fails = np.full(count, job.length)
        self.is_proved = outcome.codes[self.queries, STATUS] == INFEASIBLE
        self.is_timed = np.full(count, self.searches)
        self.lacks_start = np.ones(count, bool)
        self.best = rows_of(outcome, self.queries)
        self.best.figures[:] = 0.0

    def _seconds_left(self) -> Floats:
        return self.chunk.seconds_left_to_each(self.queries) - self._kept_seconds

    def has_time(self) -> Bools:
        """By query, whether it may have another trial."""
        return (self._seconds_left() > self._seconds_to_set_up) | ~self.is_timed | self.lacks_start

    def _trial(self, plan: Plan, which: Int64s, share: float, gap: float, pinned: Int64s) -> Chunk:
        """The chunk on an account of its own, with a share of these queries' time."""
        least = _LEAST_SECONDS if self.lacks_start[which].any() else 0.0
        seconds = max(float(self._seconds_left()[which].max()) * share, least)
        plan = plan.varied(time_limit=seconds, gap=gap, on_infeasible="skip")
        chunk = self.chunk
        return Chunk(plan, chunk.batch._replace(pinned=pinned), chunk.outcome, chunk.workspace)

    def _settle(self, job: Job) -> Int64s:
        with self.chunk.charging(job.task.queries):
            settle(job)
        return self.chunk.outcome.codes[job.task.queries, STATUS]

    def _keep(self, which: Int64s, ends: Int64s) -> None:
        self.passes[which] = ends
        self.lacks_start[which] = False
        write_rows(self.best, which, rows_of(self.chunk.outcome, self.queries[which]))

    def start_greedily(self) -> None:
        """Take the list that a greedy pass builds, up to its dead end."""
        found, kept = greedy_lists(Job.of(self.chunk, self.bounds, self.queries))
        self.lacks_start[:] = False
        # Where the first pins break a rule, each trial ends at once.
        self.is_timed[found.codes[:, STATUS] == INFEASIBLE] = False
        which = np.flatnonzero(kept)
        if len(which):
            ends = kept[which]
            starts, _ = greedy_lists(Job.of(self.chunk, self.bounds, self.queries[which], ends))
            self.passes[which] = ends
            write_rows(self.best, which, starts)

    def rank(self, which: Int64s, ends: Int64s, share: float, gap: float) -> None:
        """Rank some queries to these ends, and note what that shows."""
        if len(which) == 0:
            return
        queries = self.queries[which]
        trial = self._trial(self.plan, which, share, gap, self.pinned)
        status = self._settle(Job.of(trial, self.bounds, queries, ends))
        is_new = ends > self.passes[which]
        figures = trial.outcome.figures[queries]
        is_better = is_new | (figures[:, VALUE] >= self.best.figures[which, VALUE])
        ranked = (status == OPTIMAL) | ((status == FEASIBLE) & is_better)
        failed = is_new & ~ranked
        self.fails[which[failed]] = ends[failed]
        self.is_proved[which[failed]] = status[failed] == INFEASIBLE
        self._keep(which[ranked], ends[ranked])

        # A worse list of the same length may still have come with a lower bound.
        is_worse = (status == FEASIBLE) & ~is_better
        kept = self.best.figures[which[is_worse]]
        bound = np.clip(figures[is_worse, BOUND], kept[:, VALUE], kept[:, BOUND])
        self.best.figures[which[is_worse], BOUND] = bound

    def _count(self, which: Int64s) -> None:
        """Lower `fails` to where counting alone shows a clash."""
        chunk = self.chunk
        for index, number in zip(which.tolist(), self.queries[which].tolist(), strict=True):
            with chunk.charging(number):
                situation = Situation.of_query(self.plan.rulebook, chunk.batch, number, self.length)
                prefix = first_counted_end(situation, passes=int(self.passes[index]))
            if prefix is not None:
                self.fails[index] = prefix
                self.is_proved[index] = True

    def _open_queries(self) -> Int64s:
        return np.flatnonzero((self.fails - self.passes > 1) & self.has_time())

    def lengthen(self) -> None:
        """Find the longest lists with the pins in their places. Their tops keep the rules too."""
        gap = _ANY_GAP if self.searches else 0.0
        if self.searches and self.length > _LONG_LIST:
            self._count(self._open_queries())
            which = self._open_queries()  # counting has most often found the end
            self.rank(which, self.fails[which] - 1, _TRIAL_SHARE, gap)
        else:
            which = self._open_queries()  # the greedy pass has most often found it
            self.rank(which, self.passes[which] + 1, _TRIAL_SHARE, gap)

        while len(which := self._open_queries()):
            passes = self.passes[which]
            fails = self.fails[which]
            # After a trial that time cut short, a much shorter one is likelier to give a list.
            cautious = passes + np.sqrt(fails - passes).astype(np.int64)
            ends = np.where(self.is_proved[which], (passes + fails) // 2, cautious)
            self.rank(which, ends, _TRIAL_SHARE, gap)
        self.is_proved &= self.fails - self.passes == 1

    def _rank_with_pins_moved(
        self, which: Int64s, ends: Int64s, pins: list[Int64s], gap: float
    ) -> Bools:
        """Rank to these ends with all the pins moved up to fit. Returns which queries could."""
        queries = self.queries[which]
        moved = np.full_like(self.pinned, -1)
        for index, number, end in zip(which.tolist(), queries.tolist(), ends.tolist(), strict=True):
            fitted = fit_pins(pins[index], end)
            moved[number, : len(fitted)] = fitted
        trial = self._trial(self.plan, which, _TRIAL_SHARE, gap, moved)
        status = self._settle(Job.of(trial, self.bounds, queries, ends))
        ranked = (status == OPTIMAL) | (status == FEASIBLE)
        self.is_proved[which[status == UNDECIDED]] = False
        self.pinned[queries[ranked]] = moved[queries[ranked]]
        self._keep(which[ranked], ends[ranked])
        return ranked

    def move_pins_up(self, gap: float) -> None:
        """Take the longest list that holds the pins from past the end too, unless it is shorter.

        Its free positions lie above the pins that moved, so it is longer by at most their number.
        Under bounds on the whole list alone, such a list less its last free item or pin is another,
        so the end can be bisected. Under others it cannot, as a pin that moves up may come too
        early. The ends are then tried in turn, and if those are many, bisected without a proof.
        """
        pins = [pins_of(self.chunk.batch, number, self.length) for number in self.queries.tolist()]
        later = np.array(list(map(_movable, pins, self.passes.tolist())))
        # The ends still to try are those from `shortest` to `longest`.
        shortest = np.maximum(self.passes, 1)
        longest = np.where(later > 0, np.minimum(self.passes + later, self.length - 1), 0)
        is_monotone = self.plan.rulebook.is_only_quotas
        ends_in_turn = 1 if is_monotone else _MOST_ENDS_IN_TURN
        self.pinned = self.pinned.copy()
        while len(which := np.flatnonzero((shortest <= longest) & self.has_time())):
            ends = longest[which] if ends_in_turn > 0 else (shortest + longest + 1)[which] // 2
            ranked = self._rank_with_pins_moved(which, ends, pins, gap)
            if not is_monotone:
                self.is_proved[which[~ranked & (ends < longest[which])]] = False
            shortest[which[ranked]] = ends[ranked] + 1
            longest[which[~ranked]] = ends[~ranked] - 1
            ends_in_turn -= 1
        self.is_proved[shortest <= longest] = False

    def meet_end_floors(self, gap: float) -> None:
        """Rank again the lists that miss a floor on the whole list, with only those to break."""
        floors = EndFloors(self.plan.rulebook, self.length)
        is_short = floors.are_missed(self.best.order) & (self.passes > 0)
        for end in np.unique(self.passes[is_short]).tolist():
            is_wanted = is_short & (self.passes == end)
            has_time = self.has_time()
            self.is_proved[is_wanted & ~has_time] = False
            which = np.flatnonzero(is_wanted & has_time)
            if len(which) == 0:
                continue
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
    if can_start_greedily(search.plan):
        search.start_greedily()
    search.lengthen()
    if moves_pins and search.pinned.size:
        search.move_pins_up(gap)
    has_floors = job.chunk.plan.rulebook.rows.end_floors(job.length).any()
    # So far any list has done, so now look for the best of that length.
    rough = np.flatnonzero((best.codes[:, STATUS] == FEASIBLE) & search.has_time())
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
    write_rows(job.chunk.outcome, search.queries, best)
