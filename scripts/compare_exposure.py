"""Run fastfair and holisticai's FairRec on the same batches, and print a Markdown table.

Both show each user 10 items, and aim to show each item a whole number of times: a fraction of an
even share, rounded down as FairRec does. Value is the sum of the scores shown. FairRec wants
scores above 0, and 0 for an item to leave out, so both get scores shifted to that form.
Needs `pip install "holisticai[bias]"`; the MovieLens rows need FASTFAIR_TEST_DATA.
"""

import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

import fastfair as ff

sys.path.append(str(Path(__file__).parents[1] / "asv_benchmarks"))
from benchmarks.common import Unavailable, from_tests, public_data, race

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


def print_row(name, library, orders, took, scores, floor, bound):
    shown = np.bincount(np.concatenate(orders), minlength=scores.shape[1])
    value = sum(scores[user, order].sum() for user, order in enumerate(orders))
    print(
        f"| {name} | {floor} | {library} | {(shown >= floor).sum():,} of {len(shown):,} "
        f"| {value:,.0f} | {1 - value / bound:.2%} | {took:.2f} s |"
    )


def main():
    try:
        from holisticai.bias.mitigation import FairRec
    except ImportError as error:
        sys.exit(f'{error}. Use: pip install "holisticai[bias]"')
    print("| Users x items | Floor | Library | Floors kept | Value | Below the bound | Time |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for name, raw in instances():
        scores = raw - raw[raw > -np.inf].min() + 0.001
        (users, items), zeroed = scores.shape, np.maximum(scores, 0)
        for fraction in (0.5, 1):
            floor = int(fraction * users * N / items)
            ours, started = by_fastfair(scores, floor), time.process_time()
            theirs = list(FairRec(N, fraction).fit(zeroed).recommendation.values())
            their_time = time.process_time() - started
            (our_time,) = race(partial(by_fastfair, scores, floor), clock=time.process_time)
            title, rest = f"{name}, {users} x {items:,}", (zeroed, floor, ours.exposure.bound)
            print_row(title, "fastfair", list(ours.order), our_time, *rest)
            print_row(title, "FairRec", theirs, their_time, *rest)


if __name__ == "__main__":
    main()
