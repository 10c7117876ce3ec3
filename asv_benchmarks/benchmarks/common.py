"""Synthetic workloads, NumPy's baseline, and timing on a noisy machine."""

import importlib
import os
import sys
import time
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np

FULL = os.environ.get("FASTFAIR_BENCH") == "full"
ROOT = Path(__file__).parents[2]


class Unavailable(Exception):
    """A row cannot be measured here, for the reason given."""


class Target(NamedTuple):
    measure: Callable[[], tuple[float, str]]  # the figure, and a note on what is behind it
    meaning: str
    most: float = np.inf
    least: float = 0.0

    def figure(self):
        """For asv, which takes NaN as not measured."""
        try:
            return float(self.measure()[0])
        except (ImportError, Unavailable):
            return float("nan")


def public_data():
    if "FASTFAIR_TEST_DATA" not in os.environ:
        raise Unavailable("FASTFAIR_TEST_DATA does not name the public data")
    return Path(os.environ["FASTFAIR_TEST_DATA"])


def micros(took, count=1):
    return f"{took / count * 1e6:,.1f} µs"


def speed_up_over_highs(times):
    """The geometric mean over cases of (our time, HiGHS's), or 0 if HiGHS wins any."""
    ratios = np.array([theirs / ours for ours, theirs in times.values()])
    notes = (
        f"{name} {ours * 1e3:.1f} ms ({it / ours:,.0f} x)" for name, (ours, it) in times.items()
    )
    return np.exp(np.log(ratios).mean()) if ratios.min() >= 1 else 0.0, ", ".join(notes)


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


def zipf_sellers(items, sellers, seed=0):
    popularity = 1 / np.arange(1, sellers + 1)
    rng = np.random.default_rng(seed)
    return rng.choice(sellers, items, p=popularity / popularity.sum())


def candidate_lists(queries, m, catalogue, seed=0):
    rng = np.random.default_rng(seed)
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


def seconds(work, clock=time.perf_counter):
    started = clock()
    work()
    return clock() - started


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
