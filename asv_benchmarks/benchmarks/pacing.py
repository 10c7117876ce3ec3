"""Exposure one request at a time: what a request costs, and the value that is given up."""

import time
from functools import cache, partial

import numpy as np

import fastfair as ff

from .common import against, by_profile, from_tests, public_data, tracker

N, REQUESTS = 10, 10_000
FLOOR = ff.exposure("seller", at_least=0.5, unit="parity")
CASES = {  # on real films
    "tail": ff.exposure("reach", at_least=0.8, unit="parity"),
    "decades": ff.exposure("decade", at_least=0.8, at_most=1.2, unit="parity"),
    "years": ff.exposure("year", at_least=0.8, at_most=1.2, unit="parity"),
    "films": ff.exposure("movie_id", at_least=0.5, unit="parity"),
}
STREAMS = {  # `requests`, and whether tastes drift
    "": (REQUESTS, False),
    "-drifting": (REQUESTS, True),
    "-open": (None, False),
    "-open-drifting": (None, True),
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
    return against(*np.median(took, axis=0))


@cache
def _stream():
    films, users = from_tests("exposure.movielens").load(public_data(), 32)
    rng = np.random.default_rng(0)
    scores = users[rng.integers(0, len(users), REQUESTS)]
    return films, scores + rng.normal(0, 0.1, scores.shape)


@cache
def _hindsight(case):
    films, scores = _stream()
    return ff.Ranker(films, CASES[case], N).rank_batch(scores).exposure.bound


def given_up(case, requests, is_drifting):
    """The share of the best value in hindsight that is lost, and the most that a bound is missed.

    A drifting stream is sorted along a random direction; the loss is the median of several.
    """
    (films, scores), losses, missed = _stream(), [], [0]
    ranker = ff.Ranker(films, CASES[case], N).warm_up()
    for seed in range(by_profile(1, 3) if is_drifting else 1):
        direction = np.random.default_rng(seed + 1).standard_normal(scores.shape[1])
        along = np.nan_to_num(scores, neginf=0) @ direction
        pacer = ff.Pacer(ranker, requests)
        for number in np.argsort(along) if is_drifting else range(REQUESTS):
            pacer.rank(scores[number])
        found = pacer.exposure
        missed += [abs(each.total - each.bound) for each in found.violations]
        losses.append(1 - found.value / _hindsight(case))
    return {"loss": np.median(losses), "missed": max(missed)}


COSTS = {
    f"pacer-{sellers}-sellers{'-open' * (not requests)}": partial(against_ranker, sellers, requests)
    for sellers in (1000, 500_000)
    for requests in (REQUESTS, None)
}
LOSSES = {
    f"pacer-{case}{name}": partial(given_up, case, *stream)
    for case in CASES
    for name, stream in STREAMS.items()
}
track_cost = tracker("cost", COSTS, "ratio", "time / Ranker.rank's")
track_loss = tracker("loss", LOSSES, "loss", "share")
track_missed = tracker("missed", LOSSES, "missed", "weight")
