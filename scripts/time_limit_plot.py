"""Draw docs/time-limit.png: the value lost under each `time_limit`, beside a greedy loop.

It ranks MovieLens users, and so needs FASTFAIR_TEST_DATA.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, PercentFormatter

os.environ.setdefault("FASTFAIR_BENCH", "full")  # the benchmarks read it on import
sys.path.append(str(Path(__file__).parents[1] / "asv_benchmarks"))
from benchmarks import mixes
from benchmarks.common import ROOT, Unavailable, markdown, race

MIX = mixes.MIXES["five-rules"]
LIMITS = np.array([0.05, 0.1, 0.2, 0.3, 0.5, 1, 2, 5, 10]) / 1000


def time_for_a_query(call, users):
    return race(call, rounds=2, clock=time.process_time)[0] / len(users.scores)


def under_limit(users, best, limit):
    call = mixes.batch_call(users, MIX, time_limit=limit)
    found = call()
    figures = mixes.shortfall(best, found.value, mixes.keeps_rules(found))
    return figures | {"seconds": time_for_a_query(call, users)}


def by_loop(users, best):
    queries = list(zip(users.scores, users.items, strict=True))

    def call():
        return [mixes.five_rules_loop(*query, users.groups, MIX.n) for query in queries]

    lists = call()
    weights = 1 / np.log2(np.arange(MIX.n) + 2)
    values = [
        scores[items.searchsorted(films)] @ weights[: len(films)]
        for (scores, items), films in zip(queries, lists, strict=True)
    ]
    is_full = np.array([len(films) == MIX.n for films in lists])
    figures = mixes.shortfall(best, np.array(values), is_full)
    return figures | {"seconds": time_for_a_query(call, users)}


def draw(limited, loop):
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    panels = figure.subplots(1, 3, sharex=True)
    titles = {
        "loss": "Mean value lost by the valid lists",
        "valid": "Valid lists, where the rules can hold",
        "seconds": "Mean time taken for a user",
    }
    in_ms = FuncFormatter(lambda seconds, _: f"{1000 * seconds:g} ms")
    for axes, (name, title) in zip(panels, titles.items(), strict=True):
        axes.plot(LIMITS, [each[name] for each in limited], "o-", markersize=4, label="fastfair")
        axes.axhline(loop[name], color="tab:red", linestyle="--", label="a greedy loop in Python")
        axes.set(xscale="log", xlabel="time_limit")
        axes.set_title(title, fontsize=10)
        axes.xaxis.set_major_formatter(in_ms)
        axes.spines[["top", "right"]].set_visible(False)
    loss, valid, seconds = panels
    loss.yaxis.set_major_formatter(PercentFormatter(1))
    valid.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    valid.set_ylim(0, 1.05)
    valid.legend(frameon=False, loc="lower right")
    seconds.yaxis.set_major_formatter(in_ms)
    seconds.set_ylim(bottom=0)
    figure.savefig(ROOT / "docs" / "time-limit.png", dpi=100)


def main():
    try:
        users = mixes.users_of("movielens", MIX)
    except Unavailable as reason:
        sys.exit(str(reason))
    best = mixes.batch_call(users, MIX)()
    limited = [under_limit(users, best, limit) for limit in LIMITS]
    loop = by_loop(users, best)
    draw(limited, loop)
    names = [*(f"{1000 * limit:g} ms" for limit in LIMITS), "The loop"]
    rows = [
        (name, f"{1e6 * found['seconds']:.0f} µs", f"{found['valid']:.1%}", f"{found['loss']:.3%}")
        for name, found in zip(names, [*limited, loop], strict=True)
    ]
    print(markdown([("`time_limit`", "Time taken", "Valid", "Loss"), *rows]))


if __name__ == "__main__":
    main()
