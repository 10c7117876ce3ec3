"""Rules on windows, slots and priorities, and pins below the top."""

import json
import time
from functools import partial

import numpy as np

import fastfair as ff

from .common import (
    FULL,
    Target,
    by_profile,
    bytes_allocated,
    candidate_lists,
    from_tests,
    micros,
    public_data,
    race,
    seconds,
    skewed_scores,
    speed_up_over_highs,
    zipf_sellers,
)
from .workloads import compile_all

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


def _against(rival, ours, queries, least_proved):
    """Our time over the rival's, or infinity if too few answers are proved."""
    proved = (ours().status == ff.Status.OPTIMAL).mean()
    took, theirs = race(ours, rival, rounds=5, clock=time.process_time) / queries
    note = f"{micros(took)} against {micros(theirs)}, {proved:.2%} OPTIMAL"
    return took / theirs if proved >= least_proved else np.inf, note


def feed():
    groups, scores, items = _feeds()
    capped = _batch(groups, ff.at_most("author", count=2), scores, items)
    return _against(capped, _batch(groups, _spacing(False), scores, items), len(items), 1)


def feed_with_categories():
    groups, scores, items = _feeds()
    labels = groups["author"].tolist(), groups["category"].tolist()

    def loops():
        return [greedy_loop(*query, *labels) for query in zip(scores, items, strict=True)]

    return _against(loops, _batch(groups, _spacing(True), scores, items), len(items), 0.999)


def _pinned_list(size):
    """A long proportional list without a pin, and with its own third item pinned in its place."""
    group, (scores,) = skewed_scores(1, 20_000 * size, 100)
    rank = partial(ff.Ranker(group, ff.proportional(), 1000 * size).rank, scores)
    return rank, partial(rank, pinned=[-1, -1, rank().order[2]])


def pin():
    free, pinned = race(*_pinned_list(1), clock=time.process_time)
    return pinned / free, f"{pinned * 1e3:.1f} ms against {free * 1e3:.1f} ms"


def pin_at_ten_times_the_size():
    """The larger of the pin's two costs, in time and in memory."""
    ranks = _pinned_list(10)
    free, pinned = race(*ranks, rounds=3, clock=time.process_time)
    held, needed = (bytes_allocated(rank) / 1e6 for rank in ranks)
    note = (
        f"{pinned * 1e3:.0f} ms against {free * 1e3:.0f} ms, {needed:.0f} MB against {held:.0f} MB"
    )
    return max(pinned / free, needed / held), note


def span_cases():
    folder, cases, times = public_data(), from_tests("public_cases"), {}
    compile_all()
    for case in json.loads((folder / "span_cases.json").read_text()):
        if FULL or case["n"] <= 15:
            (scores, frame), n = cases.load_case(folder, case), case["n"]
            rules, pinned = cases.make_rules(case["rules"]), case.get("pinned", ())
            rank = partial(ff.rank, scores, frame, rules, n, pinned=pinned, on_infeasible="relax")
            solve = from_tests("span_oracle").dcg_milp(
                scores, frame, case["rules"], n, pinned=pinned, relax=any(case["least_violation"])
            )
            times[case["name"]] = race(rank)[0], seconds(solve)
    return speed_up_over_highs(times)


TARGETS = {
    "feed": Target(feed, "time / a cap's", most=3),
    "feed-categories": Target(feed_with_categories, "time / a greedy loop's", most=0.6),
    "pin": Target(pin, "time / no pin's", most=10),
    "pin-long": Target(pin_at_ten_times_the_size, "time or memory / no pin's", most=10),
    "span-cases": Target(span_cases, "speed-up over HiGHS", least=100),
}


def track_feed(name):
    return TARGETS[name].figure()


track_feed.params, track_feed.param_names = [list(TARGETS)], ["workload"]
track_feed.unit = "ratio"
