"""Draw hard rules on the public data sets, rank under "relax", and count what is proved.

With --spans the rules take windows, slots, priorities and pins. With --check, each answer is set
beside a plain MILP's, where that finishes in time.
"""

import argparse
import os
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np

import fastfair as ff

sys.path.append(str(Path(__file__).parents[1]))
from tests import span_oracle
from tests.public_cases import load_case, make_rules

DATA = [
    ({"file": "german_credit.csv", "score": "score"}, ["sex", "age_group"]),
    ({"file": "law_school.csv", "score": "lsat + 10 * ugpa"}, ["sex", "race"]),
    ({"file": "compas.csv", "score": "11 - decile_score"}, ["sex", "race", "age_cat"]),
    (
        {"file": "movielens_popular.csv", "score": "mean_rating", "where": "n_ratings >= 60"},
        ["genres", "lead_genre", "decade"],
    ),
    (
        {"file": "occupations.csv", "score": "-rank", "where": "query == 'garbage collector'"},
        ["gender", "skin_tone"],
    ),
]


def draw_rule(rng, frame, attribute, n, spans):
    shares = frame[attribute].explode().value_counts() / len(frame)
    label = shares.index.tolist()[rng.integers(min(len(shares), 6))]
    kind, rule = rng.random(), {"attribute": attribute}
    if spans and kind < 0.7:
        window, first = int(rng.integers(2, 8)), int(rng.integers(1, n))
        span = {"window": window} if kind < 0.55 else {"between": [first, min(first + window, n)]}
        if rng.random() < 0.35:
            return rule | span | {"rule": "at_least", "label": label, "count": 1}
        own = {"label": label} if rng.random() < 0.3 else {}
        count = int(window / min(len(shares), 4) + rng.uniform(0.9, 1.5))
        return rule | span | own | {"rule": "at_most", "count": count}
    kind, top = rng.random(), {"top": [n // 2, n]} if rng.random() < 0.3 else {}
    if kind < 0.35:
        return rule | {"rule": "proportional", "tolerance": float(rng.choice([0, 0, 0.1, 0.3]))}
    if kind < 0.7:
        share = min(round(shares[label] * rng.uniform(1, 2), 2), 0.6)
        return rule | top | {"rule": "at_least", "label": label, "share": share}
    share = round(min(shares.max() * rng.uniform(0.6, 1), 0.9), 2)
    return rule | top | {"rule": "at_most", "share": share}


def draw(seed, data, spans):
    rng = np.random.default_rng(seed)
    (scores, frame), attributes = data[seed % len(data)]
    n = min(int(rng.integers(10, 51 if spans else 151)), len(frame) // 2)
    ruled = [*rng.permutation(attributes), *rng.choice(attributes, 2)]
    rules = [
        draw_rule(rng, frame, str(name), n, spans)
        for name in ruled[: rng.integers(2 - spans, 5 - spans)]
    ]
    if spans and rng.random() < 0.4:
        rules = [rule | {"priority": int(rng.integers(3))} for rule in rules]
    pinned = np.where(rng.random(n) < 0.1, rng.permutation(len(frame))[:n], -1)
    return scores, frame, rules, n, pinned.tolist() if spans and rng.random() < 0.25 else []


def compare(ranking, scores, frame, rules, n, pinned, seconds):
    try:
        least, best = span_oracle.dcg_milp(scores, frame, rules, n, pinned, True, seconds)()
    except TimeoutError:
        return "the MILP did not finish"
    bounds, levels = span_oracle.limits(frame, rules, n), span_oracle.priorities(rules)
    broken = tuple(span_oracle.violation(ranking.order, bounds, levels))
    agrees = broken == least and abs(ranking.value - best) <= 1e-8 + 1e-9 * abs(best)
    return "the MILP agrees" if agrees else "THE MILP DIFFERS"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(500), help="by default, 500")
    parser.add_argument("--spans", action="store_true")
    parser.add_argument("--check", type=float, metavar="SECONDS", help="for each of its solves")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--time-limit", type=float, default=10)
    arguments = parser.parse_args()
    folder = Path(os.environ["FASTFAIR_TEST_DATA"])
    data = [(load_case(folder, case), attributes) for case, attributes in DATA]
    options = {"method": arguments.method, "time_limit": arguments.time_limit}
    tally, times = Counter(), []
    for seed in arguments.seeds:
        scores, frame, rules, n, pinned = case = draw(seed, data, arguments.spans)
        ranker = ff.Ranker(frame, make_rules(rules), n, on_infeasible="relax", **options).warm_up()
        started = time.perf_counter()
        ranking = ranker.rank(scores, pinned=pinned)
        times.append(time.perf_counter() - started)
        gap = ranking.bound - ranking.value
        found = ["proved" if gap == 0 else "a finite bound" if gap < np.inf else "no bound"]
        found += [compare(ranking, *case, arguments.check)] if arguments.check and not gap else []
        tally.update([ranking.status.name, *found])
        if gap or times[-1] > 0.3 or found[-1].isupper():
            print(seed, f"{times[-1]:.1f} s", *found, ranking, ranker, pinned != [], flush=True)
    print(dict(tally), f"median {np.median(times) * 1e3:.1f} ms, in all {sum(times):.0f} s")


if __name__ == "__main__":
    main()
