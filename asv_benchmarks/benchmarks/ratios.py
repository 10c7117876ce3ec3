"""Ratios to other libraries, and between our own workloads, each with the ratio to reach."""

import numpy as np

import fastfair as ff

from . import peers, workloads
from .common import (
    FULL,
    Target,
    bytes_allocated,
    from_tests,
    micros,
    race,
    seconds,
    skewed_scores,
    speed_up_over_highs,
)
from .workloads import CAPS, FLOORS, WORKLOADS, compile_all


def _race_workloads(*names):
    jobs = [WORKLOADS[name][0]() for name in names]
    return race(*(job.run for job in jobs)) / [job.queries for job in jobs]


def threads():
    one, two = _race_workloads("caps-100", "two-threads")
    return one / two, f"{1 / two:,.0f} queries a second on two"


def sorted_input():
    random, *others = _race_workloads("caps-100", "sorted-up", "sorted-down", "all-equal")
    return max(others) / random, "up {:.2f}, down {:.2f}, equal {:.2f}".format(*others / random)


def relaxing():
    job = workloads.relaxing()
    group, scores = skewed_scores(job.queries, 1000)
    ranker = ff.Ranker(group, FLOORS, 10, on_infeasible="relax")
    feasible, relaxed = race(lambda: ranker.rank_batch(scores, threads=1), job.run) / job.queries
    return relaxed / feasible, f"{micros(relaxed)} against {micros(feasible)}"


def _against_peer(rank, scores, calls):
    compile_all()
    ours, theirs = race(lambda: [rank(row) for row in scores], lambda: [call() for call in calls])
    return theirs / ours, f"{micros(ours, len(scores))} against {micros(theirs, len(scores))}"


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
    times = {}
    for case, scores, frame, rank in workloads.overlapping_cases():
        if FULL or case["n"] <= 20:
            solve = from_tests("oracle").dcg_milp(scores, frame, case["rules"], case["n"])
            times[case["name"]] = race(rank)[0], seconds(solve)
    return speed_up_over_highs(times)


def long_list_time():
    short, long = race(workloads.long_list().run, workloads.long_list(10).run)
    return long / short, f"{short * 1e3:.0f} ms, then {long * 1e3:.0f} ms"


def long_list_memory():
    workloads.long_list().run()
    short, long = (bytes_allocated(workloads.long_list(size).run) for size in (1, 10))
    return long / short, f"{short / 1e6:.0f} MB, then {long / 1e6:.0f} MB"


def polars():
    compile_all()
    rows = workloads.shuffled_rows()
    ours, theirs = race(
        lambda: ff.rank_frame(rows, CAPS, score="score", query="query", n=10),
        lambda: rows.sort("score", descending=True).group_by("query").head(10),
        rounds=3,
    )
    return ours / theirs, f"{ours:.2f} s against {theirs:.2f} s, {len(rows):,} rows"


TARGETS = {
    "threads": Target(threads, "speed-up on two", least=1.6),
    "sorted-input": Target(sorted_input, "time / random input's", most=4),
    "a-third-relaxed": Target(relaxing, "time / all feasible", most=3),
    "detconstsort": Target(detconstsort, "one-query's speed-up", least=30),
    "detconstsort-text": Target(lambda: detconstsort(True), "one-shot's speed-up", least=5),
    "fairsearchcore": Target(fairsearchcore, "one-query-fa-ir's speed-up", least=1),
    "highs": Target(highs, "overlapping's speed-up", least=100),
    "long-list-time": Target(long_list_time, "time at 10 x the size", most=20),
    "long-list-memory": Target(long_list_memory, "memory at 10 x the size", most=12),
    "polars": Target(polars, "frame's time / Polars'", most=1),
}


def track_target(name):
    return TARGETS[name].figure()


track_target.params, track_target.param_names = [list(TARGETS)], ["workload"]
track_target.unit = "ratio"
