"""The timed workloads, through the public API. Each builds a `Job`.

Those of small calls precompile first, or they would be timed as plain Python.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

import fastfair as ff

from .common import (
    Unavailable,
    by_profile,
    candidate_lists,
    from_tests,
    numpy_top,
    public_data,
    skewed_scores,
    zipf_sellers,
)

CAPS = [ff.at_most(share=0.24)]
FLOORS = [ff.at_least(share=0.2)]
QUERIES = by_profile(4000, 10_000)
CATALOGUE = 1_000_000


class Job(NamedTuple):
    run: Callable[[], object]
    queries: int
    unconstrained: Callable[[], object] | None = None  # NumPy's top n of the same scores
    clock: Callable[[], float] = time.process_time  # which other processes do not disturb


def _scores(m=1000, p=5):
    return skewed_scores(QUERIES * 1000 // m, m, p)


def _batch(groups, rules, n, scores, items=None, **options):
    rank = ff.Ranker(groups, rules, n, **options).rank_batch
    return Job(partial(rank, scores, items, threads=1), len(scores), partial(numpy_top, scores, n))


def _dense(rules, n, m=1000):
    group, scores = _scores(m)
    return _batch(group, rules, n, scores)


def sellers():
    scores = _scores()[1]
    items = candidate_lists(*scores.shape, CATALOGUE)
    return _batch(zipf_sellers(CATALOGUE, 10_000), ff.at_most(count=2), 20, scores, items)


def shop():
    category, (scores,) = skewed_scores(1, CATALOGUE)
    groups = {"seller": zipf_sellers(CATALOGUE, 10_000), "category": category}
    rules = [ff.at_most("seller", count=2), ff.at_least("category", share=0.15)]
    items = candidate_lists(QUERIES // 4, 1000, CATALOGUE)
    return _batch(groups, rules, 20, scores[items], items)


def two_attributes():
    group, scores = _scores(p=6)
    rules = [ff.proportional("a"), ff.proportional("b")]
    return _batch({"a": group // 3, "b": group % 3}, rules, 10, scores)


def _each(rank, scores, n):
    def run(call):
        for row in scores:
            call(row)

    def top(row):
        best = np.argpartition(row, -n)[-n:]
        return best[np.argsort(row[best])[::-1]]

    return Job(partial(run, rank), len(scores), partial(run, top))


def _requests(rules, n, p=5):
    group, scores = skewed_scores(2000, 1000, p)
    return _each(ff.Ranker(group, rules, n).rank, scores, n)


def one_shot():
    ff.precompile()
    group, scores = skewed_scores(200, 1000)
    labels = [f"group {number}" for number in group]
    return _each(lambda row: ff.rank(row, labels, FLOORS, 100), scores, 100)


def threads():
    group, scores = _scores()
    rank = partial(ff.Ranker(group, CAPS, 100).rank_batch, scores, threads=2)
    return Job(rank, len(scores), clock=time.perf_counter)


def _reordered(reorder):
    group, scores = _scores()
    return _batch(group, CAPS, 100, np.ascontiguousarray(reorder(scores)))


def relaxing():
    group, scores = _scores()
    scores[::3, group == 4] = -np.inf
    return _batch(group, FLOORS, 10, scores, on_infeasible="relax")


def long_list(size=1):
    ff.precompile()
    group, (scores,) = skewed_scores(1, 100_000 * size, p=10)
    return Job(partial(ff.rank, scores, group, ff.proportional(), 10_000 * size), 1)


def overlapping_cases():
    """Each public case of overlapping groups, with its scores and rows."""
    folder, cases = public_data(), from_tests("public_cases")
    ff.precompile()
    for case in cases.read_cases(folder, "overlapping"):
        scores, frame = cases.load_case(folder, case)
        rank = partial(ff.rank, scores, frame, cases.make_rules(case["rules"]), case["n"])
        yield case, scores, frame, rank


def overlapping():
    calls = [rank for *_, rank in overlapping_cases()]
    return Job(lambda: [rank() for rank in calls], len(calls))


def shuffled_rows():
    import polars as pl

    group, scores = skewed_scores(by_profile(1000, 10_000), 1000)
    columns = {
        "query": np.repeat(np.arange(len(scores)), len(group)),
        "group": np.tile(group, len(scores)),
        "score": scores.ravel(),
    }
    return pl.DataFrame(columns).sample(fraction=1, shuffle=True, seed=0)


def frame():
    ff.precompile()
    rows = shuffled_rows()
    rank = partial(ff.rank_frame, rows, CAPS, score="score", query="query", n=10)
    return Job(rank, rows["query"].n_unique(), clock=time.perf_counter)


WORKLOADS = {
    "caps-10": partial(_dense, CAPS, 10),
    "caps-100": partial(_dense, CAPS, 100),
    "catalogue": partial(_dense, CAPS, 20, m=20_000),
    "sellers": sellers,
    "floors-100": partial(_dense, FLOORS, 100),
    "proportional-10": partial(_dense, ff.proportional(), 10),
    "proportional-100": partial(_dense, ff.proportional(), 100),
    "two-attributes": two_attributes,
    "shop": shop,
    "one-request": partial(_requests, CAPS, 10),
    "two-threads": threads,
    "sorted-up": partial(_reordered, np.sort),
    "sorted-down": partial(_reordered, lambda scores: -np.sort(-scores)),
    "all-equal": partial(_reordered, np.ones_like),
    "relaxing": relaxing,
    "one-query": partial(_requests, FLOORS, 100),
    "one-query-fa-ir": partial(_requests, ff.fa_ir("group", 1, share=0.5, adjust=False), 100, p=2),
    "one-shot": one_shot,
    "overlapping": overlapping,
    "long-list": long_list,
    "frame": frame,
}


class Workload:
    params, param_names = [list(WORKLOADS)], ["workload"]

    def setup(self, name):
        try:
            self.job = WORKLOADS[name]()
        except Unavailable as reason:
            raise NotImplementedError(reason) from None  # asv's way to skip
        self.job.run()

    def time_workload(self, name):
        self.job.run()
