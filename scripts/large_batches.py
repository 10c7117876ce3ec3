"""Rank a million queries from a memory-mapped file, then measure growth at ten times each size.

With --mix, rank many users under a mix of rules instead, and a tenth as many. That needs Linux.
"""

import argparse
import itertools
import multiprocessing
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import fastfair as ff

sys.path.append(str(Path(__file__).parents[1] / "asv_benchmarks"))
from benchmarks import mixes
from benchmarks.common import Unavailable, bytes_allocated, race, skewed_scores, timed

NOISE = 0.1  # each resampled score is scaled by about this share, up or down
WARM_UP_USERS = 200


def from_a_file(queries, folder):
    path, (group, _) = Path(folder) / "scores.npy", skewed_scores(1, 1000)
    written = np.lib.format.open_memmap(path, "w+", np.float32, (queries, 1000))
    for seed, block in enumerate(np.array_split(written, queries // 20_000 + 1)):
        block[:] = (
            np.random.default_rng(seed).standard_normal(block.shape, np.float32) - 0.3 * group
        )
    written.flush()
    rank = partial(
        ff.Ranker(group, ff.at_most(share=0.24), 10).rank_batch, np.load(path, mmap_mode="r")
    )
    one, every = race(partial(rank, threads=1), rank, rounds=2)
    result = rank()
    arrays = result.order, result.value, result.bound, result.unconstrained_value, result.status
    peak, output = bytes_allocated(rank), sum(array.nbytes for array in arrays)
    print(f"{queries:,} queries from a {written.nbytes / 1e9:.1f} GB file")
    print(f"{queries / one:,.0f} a second on one thread, {queries / every:,.0f} on all")
    print(f"{peak / 1e6:.0f} MB allocated at the peak, for {output / 1e6:.0f} MB of output\n")


def batch(rules, queries=500, m=2000, p=5):
    rng = np.random.default_rng(0)
    groups = {"group": rng.integers(0, p, m), "other": rng.integers(0, 2, m)}
    scores = (rng.standard_normal((queries, m)) - 1.5 * groups["group"] / p).astype(np.float32)
    return partial(ff.Ranker(groups, rules(p), 20).rank_batch, scores, threads=1)


def growth():
    print("| Rules | 10 x the | Time | Memory |\n| --- | --- | --- | --- |")
    for name, rules in {
        "caps": lambda p: [ff.at_most(share=1.2 / p)],
        "proportional": lambda p: [ff.proportional()],
        "two attributes": lambda p: [ff.proportional(), ff.proportional("other")],
    }.items():
        for size, larger in (
            ("queries", {"queries": 5000}),
            ("candidates", {"m": 20_000}),
            ("groups", {"p": 50}),
        ):
            calls = batch(rules), batch(rules, **larger)
            usual, large = race(*calls)
            memory = [bytes_allocated(call) for call in calls]
            print(f"| {name} | {size} | {large / usual:.1f} x | {memory[1] / memory[0]:.1f} x |")


def resampled(audience, users):
    """Scores and candidates for users drawn from the audience, with noise so that no two agree."""
    rng = np.random.default_rng(0)
    drawn = rng.integers(0, len(audience.scores), users)
    scores = audience.scores[drawn]
    scores *= 1 + NOISE * rng.standard_normal(scores.shape, np.float32)
    return scores, audience.items.astype(np.int32)[drawn]


def through_batch(groups, mix, scores, items, threads, options):
    ranker = ff.Ranker(groups, mix.rules, mix.n, **options).warm_up()
    return partial(ranker.rank_batch, scores, items, threads=threads)


def through_frame(groups, mix, scores, items, threads, options):
    """The frame has a row for each user and candidate, with the film's labels."""
    ff.Ranker(groups, mix.rules, mix.n, **options).warm_up()
    films = pl.DataFrame({rule.attribute: groups[rule.attribute] for rule in mix.rules})
    films = films.cast({pl.String: pl.Categorical, pl.List(pl.String): pl.List(pl.Categorical)})
    user = np.arange(len(items), dtype=np.int32).repeat(items.shape[1])
    rows = films[items.ravel()].with_columns(user=user, score=scores.ravel())
    columns = {"score": "score", "query": "user"}
    return partial(ff.rank_frame, rows, mix.rules, n=mix.n, threads=threads, **columns, **options)


def resident_bytes(field):
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.partition(f"{field}:")[2].split()[0])


def one_run(audience, name, users, prepare, threads, options):
    """A warm call's seconds by the clock and in CPU time, and its peak bytes beyond its input."""
    mix = mixes.MIXES[name]
    prepare(audience.groups, mix, *resampled(audience, WARM_UP_USERS), threads, options)()
    call = prepare(audience.groups, mix, *resampled(audience, users), threads, options)
    Path("/proc/self/clear_refs").write_text("5")  # which starts the peak afresh
    held = resident_bytes("VmRSS")
    (_, seconds), cpu_seconds = timed(partial(timed, call), time.process_time)
    return np.array([seconds, cpu_seconds, resident_bytes("VmHWM") - held])


def in_new_process(*arguments):
    """A process keeps memory that it has freed, which would hide a later run's peak."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(one_run, *arguments).result()


def many_users(name, source, users):
    audience = mixes.audience(source)
    calls = {"rank_batch": through_batch, "rank_frame": through_frame}
    short_limit = mixes.MIXES[name].short_limit
    limits = {"default": {}, f"{1000 * short_limit:g} ms": {"time_limit": short_limit}}
    print(f"{users:,} {source} users under {name}. In brackets is the growth from {users // 10:,}.")
    print("| Call | `time_limit` | Threads | Time | CPU time | Peak memory, beyond the input |")
    print("| --- | --- | --- | --- | --- | --- |")
    for call, limit, threads in itertools.product(calls, limits, (1, 2)):
        case = calls[call], threads, {"on_infeasible": "relax", **limits[limit]}
        few, many = (in_new_process(audience, name, count, *case) for count in (users // 10, users))
        figures = f"{many[0]:.2f} s", f"{many[1]:.2f} s", f"{many[2] / 1e6:,.0f} MB"
        cells = map("{} ({:.1f} x)".format, figures, many / few)
        print(f"| `{call}` | {limit} | {threads} | {' | '.join(cells)} |", flush=True)


def main():
    names = [name for name, mix in mixes.MIXES.items() if not mix.has_targets]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--queries", type=int, default=1_000_000, help="4 kB of disk each")
    parser.add_argument("--mix", choices=names, help="the rules, from the benchmarks' mixes")
    parser.add_argument("--users", type=int, default=100_000, help="with --mix; 500 rows each")
    parser.add_argument("--source", choices=mixes.SOURCES, default="movielens", help="with --mix")
    arguments = parser.parse_args()
    if arguments.mix:
        try:
            many_users(arguments.mix, arguments.source, arguments.users)
        except Unavailable as reason:
            sys.exit(f"{reason}; pass --source synthetic")
        return
    with tempfile.TemporaryDirectory() as folder:
        from_a_file(arguments.queries, folder)
    growth()


if __name__ == "__main__":
    main()
