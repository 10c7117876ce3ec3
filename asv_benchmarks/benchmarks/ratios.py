"""Ratios to other libraries, and between our own workloads. Each is ours over theirs."""

from functools import partial

import numpy as np

import fastfair as ff

from . import peers, workloads
from .common import (
    FULL,
    against,
    bytes_allocated,
    from_tests,
    over_cases,
    race,
    seconds,
    skewed_scores,
    tracker,
)
from .workloads import CAPS, FLOORS, WORKLOADS


def _against_caps(*names):
    """The slowest of these workloads, against caps-100: random scores, on one thread."""
    usual, *others = race(*(WORKLOADS[name]().run for name in ("caps-100", *names)))
    return against(max(others), usual)


def relaxing():
    job = workloads.relaxing()
    group, scores = skewed_scores(job.queries, 1000)
    ranker = ff.Ranker(group, FLOORS, 10, on_infeasible="relax")
    return against(*race(job.run, lambda: ranker.rank_batch(scores, threads=1)))


def _against_peer(rank, scores, calls):
    ff.precompile()
    return against(*race(lambda: [rank(row) for row in scores], lambda: [call() for call in calls]))


def detconstsort(from_text=False):
    group, scores = skewed_scores(50, 1000)
    calls = [peers.detconstsort(row, group, [0.2] * 5, 100)[0] for row in scores]
    if not from_text:
        return _against_peer(ff.Ranker(group, FLOORS, 100).rank, scores, calls)
    labels = [f"group {number}" for number in group]
    return _against_peer(
        lambda row: ff.rank(row, labels, [ff.at_least(share=0.2)], 100), scores, calls
    )


def fairsearchcore():
    from scipy.stats import binom

    group, scores = skewed_scores(50, 1000, p=2)
    table = binom.ppf(0.1, np.arange(1, 101), 0.5)
    calls = [peers.fairsearchcore(row, group == 1, table)[0] for row in scores]
    ranker = ff.Ranker(group, ff.fa_ir("group", 1, share=0.5, adjust=False), 100)
    return _against_peer(ranker.rank, scores, calls)


def highs():
    times = []
    for case, scores, frame, rank in workloads.overlapping_cases():
        if FULL or case["n"] <= 20:
            solve = from_tests("oracle").dcg_milp(scores, frame, case["rules"], case["n"])
            times.append((race(rank)[0], seconds(solve)))
    return over_cases(times)


def long_list_time():
    """At ten times the size, against the usual one."""
    return against(*race(workloads.long_list(10).run, workloads.long_list().run))


def long_list_memory():
    workloads.long_list().run()
    return against(*(bytes_allocated(workloads.long_list(size).run) for size in (10, 1)))


def polars():
    ff.precompile()
    rows = workloads.shuffled_rows()
    ours = partial(ff.rank_frame, rows, CAPS, score="score", query="query", n=10)
    return against(
        *race(
            ours, lambda: rows.sort("score", descending=True).group_by("query").head(10), rounds=3
        )
    )


ROWS = {
    "threads": partial(_against_caps, "two-threads"),
    "sorted-input": partial(_against_caps, "sorted-up", "sorted-down", "all-equal"),
    "a-third-relaxed": relaxing,
    "detconstsort": detconstsort,
    "detconstsort-text": partial(detconstsort, from_text=True),
    "fairsearchcore": fairsearchcore,
    "highs": highs,
    "long-list-time": long_list_time,
    "long-list-memory": long_list_memory,
    "polars": polars,
}
track_ratio = tracker("ratio", ROWS, "ratio", "ratio")
