"""Run fastfair and other libraries on the same synthetic instances, and print Markdown tables.

Each is timed without its sorting and input conversion; fastfair's time includes selection.
Needs the extra `peers`.
"""

import argparse
import logging
import sys
from pathlib import Path

import numpy as np

import fastfair as ff

sys.path.append(str(Path(__file__).parents[1] / "asv_benchmarks"))
from benchmarks import peers
from benchmarks.common import from_tests, markdown, race, skewed_scores, timed

oracle = from_tests("oracle")
M, N, INSTANCES, WITH_MILP = 1000, 100, 70, 3


def floors_instance(m, n, seed):
    """Floors of floor(share · k) on 2 to 8 groups, the rule that DetConstSort is meant to keep."""
    p = 2 + seed % 7
    group, (scores,) = skewed_scores(1, m, p, seed)
    scores = np.exp(scores / 2)
    percents = np.random.default_rng(seed).multinomial(100 - 5 * p, np.ones(p) / p) + 5
    shares = (percents / 100).tolist()
    rules = [ff.at_least("group", label, share=share) for label, share in enumerate(shares)]
    lower = np.outer(np.arange(1, n + 1), percents) // 100
    entrants = {
        "FairRankTune DETCONSTSORT": peers.detconstsort(scores, group, shares, n),
        "aif360 Constrained": peers.aif360(scores, group, shares, n),
    }
    return scores, group, rules, lower, entrants


def fa_ir_instance(m, n, seed):
    from scipy.stats import binom

    group, (scores,) = skewed_scores(1, m, 2, seed)
    scores, minimum = np.exp(scores / 2), binom.ppf(0.1, np.arange(1, n + 1), 0.5)
    rules = [ff.fa_ir("group", 1, share=0.5, adjust=False)]
    entrants = {"fairsearchcore": peers.fairsearchcore(scores, group == 1, minimum)}
    return scores, group, rules, np.column_stack([0 * minimum, minimum]), entrants


def compare(make, m=M, n=N, instances=INSTANCES, with_milp=WITH_MILP):
    """Yields the rows of a table."""
    logging.disable(logging.WARNING)  # aif360 lists its missing extras
    results = {}
    for seed in range(instances):
        scores, group, rules, lower, entrants = make(m, n, seed)
        tables = group[:, None] == np.arange(lower.shape[1]), lower, np.full(lower.shape, np.inf)
        ranker, values = ff.Ranker(group, rules, n), oracle.metric_values("dcg", scores, n)
        ours = lambda ranker=ranker, scores=scores: ranker.rank(scores), lambda found: found.order
        entrants = {"fastfair": ours} | entrants
        entrants["NumPy, no rules"] = peers.numpy_unconstrained(scores, n)
        if seed < with_milp:
            entrants["plain HiGHS MILP"] = peers.plain_highs(scores, *tables)
        best = ranker.rank(scores).value
        for name, (call, read_order) in entrants.items():
            answer, took = timed(call)
            took = race(call, rounds=5)[0] if took < 0.05 or name == "fastfair" else took
            order = read_order(answer)
            broken = oracle.violation(order, *tables) > 0
            results.setdefault(name, []).append(
                (took, broken, 1 - oracle.value(order, values) / best)
            )

    yield "Library", "Median time", "Broke the rules", "Optimal", "Mean DCG gap", "Worst gap"
    for name, rows in results.items():
        took, broken, gap = np.array(rows).T
        optimal, gap = ((gap < 1e-9) & (broken == 0)).sum(), gap.round(9) + 0.0
        counts = (f"{count:.0f} of {len(rows)}" for count in (broken.sum(), optimal))
        yield (
            name,
            f"{np.median(took) * 1e3:,.3f} ms",
            *counts,
            f"{gap.mean():.3%}",
            f"{gap.max():.3%}",
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-m", type=int, default=M, help=f"candidates ({M})")
    parser.add_argument("-n", type=int, default=N, help=f"positions ({N})")
    parser.add_argument("--instances", type=int, default=INSTANCES, help="of each kind")
    parser.add_argument("--milp", type=int, default=WITH_MILP, help="how many HiGHS gets too")
    arguments = parser.parse_args()
    sizes = arguments.m, arguments.n, arguments.instances, arguments.milp
    for title, make in (("Floors on 2 to 8 groups", floors_instance), ("FA*IR", fa_ir_instance)):
        print(f"\n{title}, m = {arguments.m}, n = {arguments.n}\n")
        try:
            print(markdown(compare(make, *sizes)))
        except ImportError as error:
            sys.exit(f"{error}. Use: scripts/run --with peers python scripts/compare_peers.py")


if __name__ == "__main__":
    main()
