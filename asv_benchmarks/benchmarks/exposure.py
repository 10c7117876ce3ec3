"""Floors on each seller's exposure, across a large batch."""

import time
from functools import partial

import numpy as np

import fastfair as ff

from .common import against, by_profile, bytes_allocated, race, tracker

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
    took = race(fair, plain, rounds=2, clock=time.process_time) / QUERIES
    return against(*took, gap=found.bound / found.value - 1)


def growth():
    """Ten times the queries."""
    fewer, more = (_batches(queries)[0] for queries in (QUERIES // 10, QUERIES))
    return against(*race(more, fewer, rounds=1, clock=time.process_time))


def memory():
    """Beyond the output, against the size of the scores."""
    fair, _, scores = _batches(QUERIES)
    ranked = fair()
    parts = ranked.order, ranked.value, ranked.bound, ranked.unconstrained_value, ranked.status
    extra = bytes_allocated(fair) - sum(part.nbytes for part in parts)
    return against(extra, scores.nbytes)


BATCHES = {"exposure": partial(against_plain, False), "exposure-ids": partial(against_plain, True)}
ROWS = BATCHES | {"exposure-growth": growth, "exposure-memory": memory}
track_exposure = tracker("exposure", ROWS, "ratio", "ratio")
track_gap = tracker("gap", BATCHES, "gap", "gap")
