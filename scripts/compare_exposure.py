"""Run fastfair and holisticai's FairRec on the same batches, and print a Markdown table.

Both show each user 10 items, and aim to show each item a whole number of times: a fraction of an
even share, rounded down as FairRec does. Value is the sum of the scores shown. FairRec wants
scores above 0, and 0 for an item to leave out, so both get scores shifted to that form.
Needs `pip install "holisticai[bias]"`; the MovieLens rows need FASTFAIR_TEST_DATA.
"""

import argparse
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

import fastfair as ff

sys.path.append(str(Path(__file__).parents[1] / "asv_benchmarks"))
from benchmarks.common import Unavailable, from_tests, markdown, public_data, race, timed

N = 10


def instances():
    rng = np.random.default_rng(0)
    tastes = rng.standard_normal((800, 8)) @ rng.standard_normal((8, 400)) / np.sqrt(8)
    yield "synthetic", tastes + rng.standard_normal(400)
    with suppress(Unavailable):
        yield "MovieLens", from_tests("exposure.movielens").load(public_data(), 32)[1]


def by_fastfair(scores, floor):
    rule = ff.exposure("item", at_least=floor, unit="weight")
    ranker = ff.Ranker({"item": np.arange(scores.shape[1])}, rule, N, metric=np.ones(N))
    return ranker.rank_batch(scores, threads=1)


def _figures(orders, took, scores, floor, bound):
    shown = np.bincount(np.concatenate(orders), minlength=scores.shape[1])
    value = sum(scores[user, order].sum() for user, order in enumerate(orders))
    kept = f"{(shown >= floor).sum():,} of {len(shown):,}"
    return kept, f"{1 - value / bound:z.2%}", f"{took:.2f} s"


def compare(fraction=0.5):
    """Yields the rows of a table."""
    from holisticai.bias.mitigation import FairRec

    yield "Users and items", "Floor", "Library", "Floors kept", "Value below the bound", "Time"
    for name, raw in instances():
        scores = raw - raw[raw > -np.inf].min() + 0.001
        (users, items), zeroed = scores.shape, np.maximum(scores, 0)
        floor = int(fraction * users * N / items)
        ours = by_fastfair(scores, floor)
        theirs, their_time = timed(partial(FairRec(N, fraction).fit, zeroed), time.process_time)
        (our_time,) = race(partial(by_fastfair, scores, floor), rounds=3, clock=time.process_time)
        title, rest = (
            (f"{name}, {users} and {items:,}", str(floor)),
            (zeroed, floor, ours.exposure.bound),
        )
        yield *title, "fastfair", *_figures(list(ours.order), our_time, *rest)
        yield *title, "FairRec", *_figures(list(theirs.recommendation.values()), their_time, *rest)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fraction", type=float, default=0.5, help="of an even share (0.5)")
    try:
        print(markdown(compare(parser.parse_args().fraction)))
    except ImportError as error:
        sys.exit(f'{error}. Use: pip install "holisticai[bias]"')
