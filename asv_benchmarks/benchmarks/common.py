"""Synthetic workloads, NumPy's baseline, and timing on a noisy machine.

A row is a function that measures something, and returns its figures in a dict. asv follows one
of them, for which less is better, and scripts/speed_table.py prints the rest.
"""

import importlib
import os
import sys
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import ModuleType

import numpy as np

FULL = os.environ.get("FASTFAIR_BENCH") == "full"
ROOT = Path(__file__).parents[2]


class Unavailable(Exception):
    """A row cannot be measured here, for the reason given."""


def tracker(title, rows, figure, unit):
    """The asv benchmark `track_<title>`, which follows one figure of each named row."""

    def follow(name):
        try:
            return float(rows[name]()[figure])
        except (ImportError, Unavailable):
            return np.nan  # which asv takes as not measured

    follow.__name__ = f"track_{title}"
    follow.params, follow.param_names, follow.unit = [list(rows)], ["workload"], unit
    return follow


def against(ours, theirs, **more):
    return {"ours": ours, "theirs": theirs, "ratio": ours / theirs} | more


def over_cases(times):
    """The medians of pairs of times, and the geometric mean and the worst of their ratios."""
    ratios = np.divide(*np.transpose(times))
    figures = against(*np.median(times, axis=0), cases=len(times), worst=ratios.max())
    return figures | {"ratio": np.exp(np.log(ratios).mean())}


def gap_of(ranking):
    """How much better a list could be, as a share of its value; infinite with no list or bound."""
    return (ranking.bound - ranking.value) / abs(ranking.value) if len(ranking.order) else np.inf


def markdown(rows):
    """A table whose first row is its header."""
    header, *body = rows
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *body))


def public_data():
    if "FASTFAIR_TEST_DATA" not in os.environ:
        raise Unavailable("FASTFAIR_TEST_DATA does not name the public data")
    return Path(os.environ["FASTFAIR_TEST_DATA"])


def by_profile(quick, full):
    return full if FULL else quick


def from_tests(name):
    """A module of tests/, found by path so that the checkout does not shadow the package."""
    sys.modules.setdefault("tests", ModuleType("tests")).__path__ = [str(ROOT / "tests")]
    return importlib.import_module(f"tests.{name}")


def skewed_scores(queries, m, p=5, seed=0):
    """Groups drawn evenly, and float32 scores: standard normal less 0.3 x the group's number."""
    rng = np.random.default_rng(seed)
    group = rng.integers(0, p, m)
    scores = rng.standard_normal((queries, m), np.float32)
    scores -= (0.3 * group).astype(np.float32)
    return group, scores


def zipf_sellers(items, sellers):
    popularity = 1 / np.arange(1, sellers + 1)
    return np.random.default_rng(0).choice(sellers, items, p=popularity / popularity.sum())


def candidate_lists(queries, m, catalogue):
    rng = np.random.default_rng(0)
    return np.array([rng.choice(catalogue, m, replace=False) for _ in range(queries)])


def numpy_top(scores, n):
    """The unconstrained top n: argpartition, then argsort, on blocks of about 100,000 scores."""
    order, step = np.empty((len(scores), n), np.int64), max(100_000 // scores.shape[1], 1)
    for start in range(0, len(scores), step):
        block = scores[start : start + step]
        top = np.argpartition(block, -n, axis=1)[:, -n:]
        falling = np.argsort(np.take_along_axis(block, top, axis=1), axis=1)[:, ::-1]
        order[start : start + step] = np.take_along_axis(top, falling, axis=1)
    return order


def timed(work, clock=time.perf_counter):
    started = clock()
    return work(), clock() - started


def seconds(work, clock=time.perf_counter):
    return timed(work, clock)[1]


def race(*runners, rounds=None, clock=time.perf_counter):
    """Each runner's best time, warm. They take turns, so that noise falls on all alike."""
    for runner in runners:
        runner()
    turns = range(rounds or by_profile(3, 9))
    return np.min([[seconds(runner, clock) for runner in runners] for _ in turns], axis=0)


def bytes_allocated(work):
    """The peak of what NumPy and Python allocate. Kernels allocate nothing of their own."""
    tracemalloc.start()
    try:
        with ThreadPoolExecutor(1) as fresh:  # a new thread holds no scratch from earlier calls
            fresh.submit(work).result()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
