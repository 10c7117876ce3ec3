"""Floors on each seller's exposure, across a large batch."""

import time
from functools import partial

import numpy as np

import fastfair as ff

from .common import Target, by_profile, bytes_allocated, race, seconds

SELLERS, N = 1000, 10
QUERIES = by_profile(20_000, 100_000)


def marketplace(queries, with_ids):
    """Synthetic scores for 1,000 candidates: a seller's appeal, plus the user's own taste.

    Each query scores one item of every seller, or `with_ids` 1,000 of a catalogue of 50,000.
    """
    rng = np.random.default_rng(0)
    seller, items = np.arange(SELLERS), None
    if with_ids:
        seller = rng.integers(0, SELLERS, 50_000)
        first, step = rng.integers(0, 50_000, (queries, 1)), rng.integers(1, 50, (queries, 1))
        items = rng.permutation(50_000)[(first + step * np.arange(1000)) % 50_000]
    appeal = (0.7 * rng.standard_normal(SELLERS, np.float32))[seller]
    scores = rng.standard_normal((queries, 1000), np.float32)
    scores += appeal[items] if with_ids else appeal
    return {"seller": seller}, scores, items


def _batches(queries, with_ids=False):
    """The batch under floors, the same with no rules, and the scores."""
    groups, scores, items = marketplace(queries, with_ids)
    fair, plain = (
        partial(ff.Ranker(groups, rules, N).rank_batch, scores, items, threads=1)
        for rules in (ff.exposure("seller", at_least=0.5, unit="parity"), ())
    )
    return fair, plain, scores


def against_plain(with_ids):
    fair, plain, _ = _batches(QUERIES, with_ids)
    found = fair().exposure
    gap = found.bound / found.value - 1
    took, theirs = seconds(fair, time.process_time), race(plain, clock=time.process_time)[0]
    note = f"{took:.2f} s against {theirs:.3f} s for {QUERIES:,} queries, gap {gap:.3%}"
    return took / theirs if gap <= 0.001 else np.inf, note


def growth():
    fewer, more = (_batches(queries)[0] for queries in (QUERIES // 10, QUERIES))
    took = race(fewer, more, rounds=1, clock=time.process_time)
    return took[1] / took[0], f"{took[0]:.2f} s, then {took[1]:.2f} s"


def memory():
    fair, _, scores = _batches(QUERIES)
    ranked = fair()
    parts = ranked.order, ranked.value, ranked.bound, ranked.unconstrained_value, ranked.status
    extra = bytes_allocated(fair) - sum(part.nbytes for part in parts)
    return extra / scores.nbytes, f"{extra / 1e6:.0f} MB beside {scores.nbytes / 1e6:.0f} MB"


TARGETS = {
    "exposure": Target(partial(against_plain, False), "time / one plain batch", most=60),
    "exposure-ids": Target(partial(against_plain, True), "time / one plain batch", most=60),
    "exposure-growth": Target(growth, "time for 10 x the queries", most=12),
    "exposure-memory": Target(memory, "memory beyond the output / the scores", most=1),
}


def track_exposure(name):
    return TARGETS[name].figure()


track_exposure.params, track_exposure.param_names = [list(TARGETS)], ["workload"]
track_exposure.unit = "ratio"
