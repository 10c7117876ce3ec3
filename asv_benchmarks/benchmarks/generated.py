"""Generated instances for each solver, which the asv suite and the scaling study share."""

import os
import time
from typing import NamedTuple

import numpy as np

import fastfair as ff


class Kind(NamedTuple):
    method: str | None  # None for the yardstick, which is no part of fastfair
    sides: str  # the bounds that it takes
    overlaps: bool  # whether its groups do
    has_quotas_only: bool = False  # whether only the whole list is bounded


SOLVERS = {
    "greedy": Kind("greedy", "caps", overlaps=False),
    "flow": Kind("flow", "both", overlaps=False),
    # No method names the item search. "auto" runs it under quotas; under shares the DP goes first.
    "item_search": Kind("auto", "both", overlaps=True, has_quotas_only=True),
    "auto": Kind("auto", "both", overlaps=True),
    "dp": Kind("dp", "both", overlaps=True),
    "unpruned": Kind(None, "both", overlaps=True),
    "approx": Kind("approx", "caps", overlaps=True),
    "milp": Kind("milp", "both", overlaps=True),
}
# Each size is varied in turn along its axis, with the others at their base.
BASE = {"m": 2000, "n": 20, "p": 12, "q": 8}
AXES = {
    "m": [100, 300, 1000, 3000, 10_000, 30_000, 100_000],
    "n": [4, 8, 16, 32, 64, 128, 256, 512],
    "p": [4, 8, 16, 32, 64, 128, 256, 512],
    "q": [2, 4, 8, 12, 16, 32, 64, 128, 256],
    "delta": [1, 2, 3, 4, 6, 8],
    "queries": [1, 4, 16, 64, 256, 1024],
}
# Queries are timed together until they take this long, or hold this many scores.
LEAST_SECONDS = 0.01
LEAST_SECONDS_WITH_HIGHS = 0.2  # another process's time is known only to 10 ms
MOST_SCORES = 4_000_000


def most_groups(p, q):
    """Δ for overlapping groups: 3, or more if q types could not otherwise cover them twice."""
    return min(max(3, -(-2 * p // q)), p)


def generate(solver, m, n, p, q, seed=0, slack=0.1, delta=None):
    """With disjoint groups a type is a group, so q is p."""
    kind = SOLVERS[solver]
    if not kind.overlaps:
        q = p
        delta = 1
    delta = delta or most_groups(p, q)
    instance = ff.instances.random_instance(
        m, n, p, q, delta, sides=kind.sides, slack=slack, seed=seed
    )
    if kind.has_quotas_only:
        instance.lower[:-1] = 0
        instance.upper[:-1] = np.inf
    return instance


def batch_of(scores, count, seed=0):
    """Different queries on one instance: its scores, each times log-normal noise."""
    noise = np.random.default_rng(seed).lognormal(0, 0.25, len(scores) + count)
    return scores * np.lib.stride_tricks.sliding_window_view(noise, len(scores))[:count]


def bind(instance, method, **options):
    """A Ranker and scores for the instance, since `solve` would spend O(m · n) on reading W."""
    values, member, lower, upper = instance
    rules = [
        ff.bounds("group", group, lower=floor if floor.any() else None, upper=upper[:, group])
        for group, floor in enumerate(lower.T)
        if member[:, group].any()
    ]
    cells = [np.flatnonzero(row).tolist() for row in member]
    return ff.Ranker(cells, rules, values.shape[1], method=method, **options), values[:, 0].copy()


def seconds_of_children():
    """The CPU time of this process's children, alive or ended. HiGHS runs in one."""
    import psutil

    ended = os.times()
    alive = [child.cpu_times() for child in psutil.Process().children()]
    return ended.children_user + ended.children_system + sum(it.user + it.system for it in alive)


class Timing(NamedTuple):
    timed: int  # how many queries
    seconds: float  # of CPU, for one query
    proved: float  # the share of the queries that were proved optimal
    by_item_search: float  # the share that the item search settled


class Solver:
    """One of `SOLVERS` on one instance, for batches of scores."""

    def __init__(self, name, instance, time_limit=10):
        method = SOLVERS[name].method
        self.scores = instance.values[:, 0].copy()
        self.least_seconds = LEAST_SECONDS_WITH_HIGHS if method == "milp" else LEAST_SECONDS
        self.may_use_highs = method in ("auto", "milp")
        self.unpruned = None
        if method is None:
            from .unpruned import UnprunedDP

            self.unpruned = UnprunedDP(instance)
        else:
            self.ranker, _ = bind(instance, method, on_infeasible="skip", time_limit=time_limit)
            self.ranker.warm_up()

    def _rank(self, batch):
        if self.unpruned:
            return [self.unpruned.solve(scores)[0] for scores in batch]
        return self.ranker.rank_batch(batch, threads=1)

    def _time(self, batches):
        children_before = seconds_of_children() if self.may_use_highs else 0.0
        started = time.process_time()
        results = [self._rank(batch) for batch in batches]
        seconds = time.process_time() - started
        if self.may_use_highs:
            seconds += seconds_of_children() - children_before

        count = sum(map(len, batches))
        if self.unpruned:
            return Timing(count, seconds / count, np.isfinite(results).mean(), 0.0)
        proved = np.mean([result.status == ff.Status.OPTIMAL for result in results])
        by_item_search = np.mean([result.stats.solver == "item_search" for result in results])
        return Timing(count, seconds / count, proved, by_item_search)

    def measure(self, seed=0, queries=None):
        """Time enough different queries to be measured well, on one thread.

        They go in batches of `queries`, or else all in one, which hides the cost of a call.
        Call `first_query` before, so that nothing is compiled or started here.
        """
        step = queries or 1
        most = max(MOST_SCORES // (len(self.scores) * step), 1)
        steps = 1
        while True:
            scores = batch_of(self.scores, steps * step, seed)
            batches = np.split(scores, steps) if queries else [scores]
            timing = self._time(batches)
            total = timing.seconds * timing.timed
            if total >= self.least_seconds or steps == most:
                break
            wanted = 1.5 * steps * self.least_seconds / max(total, self.least_seconds / 100)
            steps = min(int(wanted) + 1, most)

        if total >= 3 * LEAST_SECONDS:
            return timing
        # A short time is easily disturbed, so it is the best of three.
        return min(timing, self._time(batches), self._time(batches), key=lambda it: it.seconds)

    def first_query(self):
        """The status, value and DP states on the instance's own scores."""
        if self.unpruned:
            return "optimal", *self.unpruned.solve(self.scores)
        result = self.ranker.rank(self.scores)
        return result.status.name.lower(), result.value, result.stats.states


def approximation_quality(instance):
    """The approximation's value over the optimum, and its largest count over a cap."""
    approximate, best = ff.solve(*instance, method="approx"), ff.solve(*instance)
    excess = max((each.count / max(each.bound, 1) for each in approximate.violations), default=1.0)
    return approximate.value / best.bound, excess
