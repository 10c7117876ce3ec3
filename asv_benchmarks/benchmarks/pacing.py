"""Exposure one request at a time: what a request costs, and the value that is given up."""

import time
from functools import cache, partial

import numpy as np

import fastfair as ff

from .common import Target, by_profile, from_tests, micros, public_data

N, REQUESTS = 10, 10_000
FLOOR = ff.exposure("seller", at_least=0.5, unit="parity")
# Rules on real films, and the most value to give up, in percent: with `requests` on a steady and
# a drifting stream, and then the same without.
CASES = {
    "tail": (ff.exposure("reach", at_least=0.8, unit="parity"), (0.25, 1, 0.5, 1)),
    "decades": (ff.exposure("decade", at_least=0.8, at_most=1.2, unit="parity"), (0.25, 1, 0.5, 1)),
    "years": (ff.exposure("year", at_least=0.8, at_most=1.2, unit="parity"), (0.5, 2, 1.2, 3.5)),
    "films": (ff.exposure("movie_id", at_least=0.5, unit="parity"), (2, 5, np.inf, np.inf)),
}


def against_ranker(sellers, requests):
    """Synthetic requests of 1,000 candidates, each served by both in turn."""
    rng, size, count = (
        np.random.default_rng(0),
        max(50_000, 2 * sellers),
        by_profile(2000, REQUESTS),
    )
    groups, cap = {"seller": rng.permutation(size) % sellers}, ff.at_most("seller", count=2)
    appeal = 0.7 * rng.standard_normal(sellers, np.float32)[groups["seller"]]
    pacer = ff.Pacer(ff.Ranker(groups, [cap, FLOOR], N).warm_up(), requests and count)
    servers, took = (pacer, ff.Ranker(groups, cap, N).warm_up()), np.empty((count, 2))
    for number in range(count):
        items = rng.choice(size, 1000, replace=False)
        scores = appeal[items] + rng.standard_normal(1000, np.float32)
        for side in (number % 2, 1 - number % 2):
            started = time.perf_counter()
            servers[side].rank(scores, items)
            took[number, side] = time.perf_counter() - started
    ours, plain = np.median(took, axis=0)
    return ours / plain, f"{micros(ours)} against {micros(plain)}"


@cache
def _stream():
    films, users = from_tests("exposure.movielens").load(public_data(), 32)
    rng = np.random.default_rng(0)
    scores = users[rng.integers(0, len(users), REQUESTS)]
    return films, scores + rng.normal(0, 0.1, scores.shape)


@cache
def _hindsight(case):
    films, scores = _stream()
    return ff.Ranker(films, CASES[case][0], N).rank_batch(scores).exposure.bound


def given_up(case, requests, is_drifting):
    """A drifting stream is sorted along a random direction; the figure is the median of several."""
    (films, scores), losses = _stream(), []
    ranker = ff.Ranker(films, CASES[case][0], N).warm_up()
    for seed in range(by_profile(1, 5) if is_drifting else 1):
        direction = np.random.default_rng(seed + 1).standard_normal(scores.shape[1])
        along = np.nan_to_num(scores, neginf=0) @ direction
        pacer = ff.Pacer(ranker, requests)
        for number in np.argsort(along) if is_drifting else range(REQUESTS):
            pacer.rank(scores[number])
        found = pacer.exposure
        missed = max((abs(each.total - each.bound) for each in found.violations), default=0)
        is_kept = missed <= (0 if requests else 5)
        losses.append(100 * (1 - found.value / _hindsight(case)) if is_kept else np.nan)
    return np.median(losses), ", ".join(f"{loss:.2f}" for loss in losses)


TARGETS = {
    f"pacer-{sellers}-sellers{'-open' * (not requests)}": Target(
        partial(against_ranker, sellers, requests), "time / Ranker.rank", most=most
    )
    for sellers, most in ((1000, 3), (500_000, 5))
    for requests in (REQUESTS, None)
} | {
    f"pacer-{case}{'-open' * (kind > 1)}{'-drifting' * (kind % 2)}": Target(
        partial(given_up, case, None if kind > 1 else REQUESTS, kind % 2),
        "% of the best value in hindsight given up",
        most=most,
    )
    for case, (_, limits) in CASES.items()
    for kind, most in enumerate(limits)
}


def track_pacing(name):
    return TARGETS[name].figure()


track_pacing.params, track_pacing.param_names = [list(TARGETS)], ["workload"]
track_pacing.unit = "ratio or percent"
