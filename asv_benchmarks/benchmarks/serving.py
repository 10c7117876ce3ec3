"""A catalogue that is read once: another Ranker on it, and a Ranker after `extend`.

Each is beside a Ranker that is built from the columns, and both include the first request.
"""

import time
from functools import cache, partial
from itertools import count

import numpy as np

import fastfair as ff

from .common import against, by_profile, race, tracker

N, CANDIDATES, NEW_ROWS = 20, 1000, 1000
CAPS = [ff.at_most("seller", count=2), ff.at_most("category", count=5)]
SIZES = {"1000-sellers": (1000, 30), "50000-sellers": (50_000, 200)}


def _columns(rng, rows, sellers, categories):
    return {
        "seller": [f"seller {number}" for number in rng.integers(0, sellers, rows).tolist()],
        "category": [f"category {number}" for number in rng.integers(0, categories, rows).tolist()],
    }


@cache
def measure(sellers, categories):
    """Synthetic lists of text, with independent attributes. The new rows bring new sellers."""
    rng = np.random.default_rng(0)
    size = by_profile(100_000, 1_000_000)
    columns = _columns(rng, size, sellers, categories)
    more = _columns(rng, NEW_ROWS, sellers + sellers // 10, categories)
    scores = rng.random(CANDIDATES)
    items = rng.choice(size, CANDIDATES, replace=False)
    catalogue = ff.Catalogue(columns)
    turns = count()

    def serve(groups, rules):
        ff.Ranker(groups, rules, N).rank(scores, items)

    def other_amounts():
        serve(catalogue, [ff.at_most("seller", count=1), ff.at_most("category", count=4)])

    def other_labels():
        label = f"category {next(turns) % categories}"
        serve(catalogue, [ff.at_most("seller", count=1), ff.at_least("category", label, count=1)])

    runners = {
        "other-amounts": other_amounts,
        "other-labels": other_labels,
        "extend": lambda: serve(catalogue.extend(more), CAPS),
    }
    whole, *times = race(partial(serve, columns, CAPS), *runners.values(), clock=time.process_time)
    return {name: against(took, whole) for name, took in zip(runners, times, strict=True)}


def _row(job, sizes):
    return measure(*sizes)[job]


ROWS = {
    f"{job}-{name}": partial(_row, job, sizes)
    for job in ("other-amounts", "other-labels", "extend")
    for name, sizes in SIZES.items()
}
track_cost = tracker("cost", ROWS, "ratio", "time / a Ranker's from the columns")
