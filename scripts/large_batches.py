"""Rank a million queries from a memory-mapped file, then measure growth at ten times each size."""

import argparse
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import fastfair as ff

sys.path.append(str(Path(__file__).parents[1] / "asv_benchmarks"))
from benchmarks.common import bytes_allocated, race, skewed_scores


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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--queries", type=int, default=1_000_000, help="4 kB of disk each")
    with tempfile.TemporaryDirectory() as folder:
        from_a_file(parser.parse_args().queries, folder)
    growth()


if __name__ == "__main__":
    main()
