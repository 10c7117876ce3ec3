"""Rules on windows, slots and priorities, and pins below the top."""

import json
import time
from functools import partial

import numpy as np

import fastfair as ff

from .common import (
    FULL,
    against,
    by_profile,
    bytes_allocated,
    candidate_lists,
    from_tests,
    over_cases,
    public_data,
    race,
    seconds,
    skewed_scores,
    tracker,
    zipf_sellers,
)

POSTS, N = 100_000, 20


def _feeds():
    """Synthetic posts by 1,000 Zipf-sized authors in 8 categories, and 1,000 candidates a feed."""
    rng = np.random.default_rng(1)
    groups = {"author": zipf_sellers(POSTS, 1000), "category": rng.integers(0, 8, POSTS)}
    items = candidate_lists(by_profile(1000, 4000), 1000, POSTS)
    return groups, rng.standard_normal(items.shape, np.float32), items


def _spacing(with_categories):
    categories = [ff.at_most("category", count=2, window=5)] if with_categories else []
    return [ff.at_most("author", count=1, window=4), *categories]


def _batch(groups, rules, scores, items):
    return partial(ff.Ranker(groups, rules, N).rank_batch, scores, items, threads=1)


def greedy_loop(scores, items, author, category):
    """What a feed does without a solver: at each position, the best post that fits."""
    waiting, authors, categories, feed = items[np.argsort(-scores)].tolist(), [], [], []
    while len(feed) < N:
        for post in waiting:
            if author[post] not in authors[-3:] and categories[-4:].count(category[post]) < 2:
                break
        waiting.remove(post)
        feed.append(post)
        authors.append(author[post])
        categories.append(category[post])
    return feed


def _against(rival, ours, queries):
    proved = (ours().status == ff.Status.OPTIMAL).mean()
    return against(*race(ours, rival, rounds=5, clock=time.process_time) / queries, proved=proved)


def feed():
    groups, scores, items = _feeds()
    capped = _batch(groups, ff.at_most("author", count=2), scores, items)
    return _against(capped, _batch(groups, _spacing(False), scores, items), len(items))


def feed_with_categories():
    groups, scores, items = _feeds()
    labels = groups["author"].tolist(), groups["category"].tolist()

    def loops():
        return [greedy_loop(*query, *labels) for query in zip(scores, items, strict=True)]

    return _against(loops, _batch(groups, _spacing(True), scores, items), len(items))


def _pinned_list(size):
    """A long proportional list with its own third item pinned in its place, and without a pin."""
    group, (scores,) = skewed_scores(1, 20_000 * size, 100)
    rank = partial(ff.Ranker(group, ff.proportional(), 1000 * size).rank, scores)
    return partial(rank, pinned=[-1, -1, rank().order[2]]), rank


def pin(size):
    return against(*race(*_pinned_list(size), rounds=3, clock=time.process_time))


def span_cases():
    folder, cases, times = public_data(), from_tests("public_cases"), []
    ff.precompile()
    for case in json.loads((folder / "span_cases.json").read_text()):
        if FULL or case["n"] <= 15:
            (scores, frame), n = cases.load_case(folder, case), case["n"]
            rules, pinned = cases.make_rules(case["rules"]), case.get("pinned", ())
            rank = partial(ff.rank, scores, frame, rules, n, pinned=pinned, on_infeasible="relax")
            solve = from_tests("span_oracle").dcg_milp(
                scores, frame, case["rules"], n, pinned=pinned, relax=any(case["least_violation"])
            )
            times.append((race(rank)[0], seconds(solve)))
    return over_cases(times)


def track_reading_violations(m):
    """One of m / 10 authors wrote half the posts, so a list of them all cannot keep them apart."""
    rng = np.random.default_rng(0)
    author = rng.integers(0, m // 10, m) * rng.integers(0, 2, m)
    rule = ff.at_most(count=1, window=3)
    ranking = ff.rank(rng.random(m), author, rule, on_infeasible="relax", time_limit=1)
    return seconds(lambda: ranking.violations)


ROWS = {
    "feed": feed,
    "feed-categories": feed_with_categories,
    "pin": partial(pin, 1),
    "pin-long": partial(pin, 10),
    "pin-long-memory": lambda: against(*map(bytes_allocated, _pinned_list(10))),
    "span-cases": span_cases,
}
track_feed = tracker("feed", ROWS, "ratio", "ratio")
track_reading_violations.params, track_reading_violations.param_names = [[5000, 50_000]], ["m"]
track_reading_violations.unit = "seconds"
