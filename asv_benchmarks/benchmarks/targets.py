"""The headline workloads. Each measures a ratio in one run, and states the ratio to reach."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

import fastfair as ff

from . import peers
from .common import (
    FULL,
    by_profile,
    bytes_allocated,
    candidate_lists,
    from_tests,
    numpy_top,
    race,
    seconds,
    skewed_scores,
    zipf_sellers,
)

CAPS = [ff.at_most(share=0.24)]
FLOORS = [ff.at_least(share=0.2)]
QUERIES = by_profile(4000, 20_000)
SAMPLE = Path(__file__).parents[2] / "examples" / "candidates.csv"


class Target(NamedTuple):
    measure: Callable[[], tuple[float, str]]  # the figure, and a note on what is behind it
    meaning: str
    most: float = np.inf
    least: float = 0.0


def _micros(took, count=1):
    return f"{took / count * 1e6:,.1f} µs"


def _batch(ranker, scores, items=None, threads=1):
    return lambda: ranker.rank_batch(scores, items, threads=threads)


def _against_numpy(ranker, scores, n, items=None):
    ours, theirs, read = race(
        _batch(ranker, scores, items), lambda: numpy_top(scores, n), lambda: scores.max(axis=1)
    )
    return ours / theirs, (
        f"{_micros(ours, len(scores))} a query, NumPy {_micros(theirs, len(scores))}; "
        f"{ours / read:.1f} x one read"
    )


def _dense(m, n, rules):
    group, scores = skewed_scores(QUERIES * 1000 // m, m)
    return _against_numpy(ff.Ranker(group, rules, n), scores, n)


def sellers():
    items = candidate_lists(QUERIES, 1000, 1_000_000)
    ranker = ff.Ranker(zipf_sellers(1_000_000, 10_000), ff.at_most(count=2), 20)
    return _against_numpy(ranker, skewed_scores(QUERIES, 1000)[1], 20, items)


def two_attributes():
    group, scores = skewed_scores(QUERIES, 1000, p=6)
    rules = [ff.proportional("a"), ff.proportional("b")]
    return _against_numpy(ff.Ranker({"a": group // 3, "b": group % 3}, rules, 10), scores, 10)


def threads():
    group, scores = skewed_scores(2 * QUERIES, 1000)
    ranker = ff.Ranker(group, CAPS, 100)
    one, two = race(_batch(ranker, scores), _batch(ranker, scores, threads=2))
    return one / two, f"{len(scores) / two:,.0f} queries a second on two"


def sorted_input():
    group, scores = skewed_scores(QUERIES, 1000)
    ranker, rising = ff.Ranker(group, CAPS, 100), np.sort(scores, axis=1)
    forms = scores, rising, rising[:, ::-1].copy(), np.ones_like(scores)
    random, *others = race(*(_batch(ranker, form) for form in forms))
    return max(others) / random, "up {:.2f}, down {:.2f}, equal {:.2f}".format(*others / random)


def relaxing():
    group, scores = skewed_scores(QUERIES, 1000)
    ranker, lacking = ff.Ranker(group, FLOORS, 10, on_infeasible="relax"), scores.copy()
    lacking[::3, group == 4] = -np.inf
    feasible, relaxed = race(_batch(ranker, scores), _batch(ranker, lacking))
    return relaxed / feasible, f"{_micros(relaxed, QUERIES)} against {_micros(feasible, QUERIES)}"


def _against_peer(rank, scores, calls):
    ours, theirs = race(lambda: [rank(row) for row in scores], lambda: [call() for call in calls])
    return theirs / ours, f"{_micros(ours, len(scores))} against {_micros(theirs, len(scores))}"


def one_query(from_text=False):
    group, scores = skewed_scores(50, 1000)
    calls = [peers.detconstsort(row, group, [0.2] * 5, 100)[0] for row in scores]
    if not from_text:
        return _against_peer(ff.Ranker(group, FLOORS, 100).rank, scores, calls)
    labels = [f"group {number}" for number in group]
    return _against_peer(
        lambda row: ff.rank(row, labels, [ff.at_least(share=0.2)], 100), scores, calls
    )


def one_query_fa_ir():
    from scipy.stats import binom

    group, scores = skewed_scores(50, 1000, p=2)
    table = binom.ppf(0.1, np.arange(1, 101), 0.5)
    calls = [peers.fairsearchcore(row, group == 1, table)[0] for row in scores]
    ranker = ff.Ranker(group, ff.fa_ir("group", 1, share=0.5, adjust=False), 100)
    return _against_peer(ranker.rank, scores, calls)


def overlapping():
    if "FASTFAIR_TEST_DATA" not in os.environ:
        raise ImportError("FASTFAIR_TEST_DATA does not name the public cases")
    folder, cases = Path(os.environ["FASTFAIR_TEST_DATA"]), from_tests("public_cases")
    ratios = {}
    for case in cases.read_cases(folder, "overlapping"):
        if FULL or case["n"] <= 20:
            (scores, frame), n = cases.load_case(folder, case), case["n"]
            arguments = scores, frame, cases.make_rules(case["rules"]), n
            (ours,) = race(lambda arguments=arguments: ff.rank(*arguments))
            theirs = seconds(from_tests("oracle").dcg_milp(scores, frame, case["rules"], n))
            ratios[f"{case['name']} {ours * 1e3:.1f} ms"] = theirs / ours
    figure = np.exp(np.log(list(ratios.values())).mean()) if min(ratios.values()) >= 1 else 0.0
    return figure, ", ".join(f"{name} ({ratio:,.0f} x)" for name, ratio in ratios.items())


def _long_list(n):
    group, scores = skewed_scores(1, 10 * n, p=10)
    return lambda: ff.rank(scores[0], group, ff.proportional(), n)


def long_list_time():
    short, long = race(_long_list(10_000), _long_list(100_000))
    return long / short, f"{short * 1e3:.0f} ms, then {long * 1e3:.0f} ms"


def long_list_memory():
    _long_list(100)()
    short, long = bytes_allocated(_long_list(10_000)), bytes_allocated(_long_list(100_000))
    return long / short, f"{short / 1e6:.0f} MB, then {long / 1e6:.0f} MB"


def frame():
    import polars as pl

    queries = by_profile(1000, 10_000)
    group, scores = skewed_scores(queries, 1000)
    rows = pl.DataFrame(
        {
            "query": np.repeat(np.arange(queries), 1000),
            "group": np.tile(group, queries),
            "score": scores.ravel(),
        }
    ).sample(fraction=1, shuffle=True, seed=0)
    ours, theirs = race(
        lambda: ff.rank_frame(rows, CAPS, score="score", query="query", n=10),
        lambda: rows.sort("score", descending=True).group_by("query").head(10),
        rounds=3,
    )
    return ours / theirs, f"{ours:.2f} s against {theirs:.2f} s, {len(rows):,} rows"


def _python(*arguments, **environment):
    command = [sys.executable, "-P", *arguments]
    return lambda: subprocess.run(
        command, check=True, capture_output=True, env=os.environ | environment
    )


def _command(*rules, **environment):
    sample = "rank", str(SAMPLE), "--score", "score", "-n", "10"
    return _python("-m", "fastfair", *sample, *rules, **environment)


def import_time():
    ours, theirs = race(_python("-c", "import fastfair"), _python("-c", "import numba"))
    return ours / theirs, f"{ours:.2f} s against {theirs:.2f} s"


def warm_start():
    return race(_command("--proportional", "age"), rounds=3)[0], ""


def cold_start():
    kinds = {
        "greedy": ["--at-least", "sex=female:40%"],
        "flow": ["--proportional", "age"],
        "dp": ["--proportional", "age", "--proportional", "sex"],
    }
    took = {}
    for name, rules in list(kinds.items())[: by_profile(1, 3)]:
        with tempfile.TemporaryDirectory() as cache:
            took[name] = seconds(_command(*rules, NUMBA_CACHE_DIR=cache))
    return max(took.values()), ", ".join(f"{name} {time:.1f} s" for name, time in took.items())


TARGETS = {
    "caps-10": Target(lambda: _dense(1000, 10, CAPS), "time / NumPy's", most=0.25),
    "caps-100": Target(lambda: _dense(1000, 100, CAPS), "time / NumPy's", most=1),
    "catalogue": Target(lambda: _dense(20_000, 20, CAPS), "time / NumPy's", most=0.1),
    "proportional-100": Target(lambda: _dense(1000, 100, ff.proportional()), "time / NumPy's", 5),
    "sellers": Target(sellers, "time / NumPy's", most=1.5),
    "two-attributes": Target(two_attributes, "time / NumPy's", most=5),
    "threads": Target(threads, "speed-up on two", least=1.6),
    "sorted-input": Target(sorted_input, "time / random input's", most=4),
    "relaxing": Target(relaxing, "time / all feasible", most=3),
    "one-query": Target(one_query, "speed-up over DETCONSTSORT", least=30),
    "one-query-fa-ir": Target(one_query_fa_ir, "speed-up over fairsearchcore", least=1),
    "one-shot": Target(lambda: one_query(from_text=True), "speed-up over DETCONSTSORT", least=5),
    "overlapping": Target(overlapping, "speed-up over HiGHS", least=100),
    "long-list-time": Target(long_list_time, "time at 10 x the size", most=20),
    "long-list-memory": Target(long_list_memory, "memory at 10 x the size", most=12),
    "frame": Target(frame, "time / Polars'", most=1),
    "import": Target(import_time, "time / import numba's", most=1.5),
    "warm-start": Target(warm_start, "seconds", most=2),
    "cold-start": Target(cold_start, "seconds", most=20),
}


def track_target(name):
    try:
        return float(TARGETS[name].measure()[0])
    except ImportError:  # a peer or the public cases are absent
        return float("nan")


track_target.params, track_target.param_names = [list(TARGETS)], ["workload"]
track_target.unit = "ratio, or seconds for starts"
