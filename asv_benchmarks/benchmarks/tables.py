"""`rank_frame` on large tables, beside Polars' own top n, which keeps no rules."""

from functools import partial

import numpy as np
import polars as pl

import fastfair as ff

from .common import by_profile, race

ROWS_PER_USER, SELLERS, N = 500, 5000, 10
KINDS = ["polars-integers", "polars-text", "pandas-text", "arrow-text"]
LAYOUTS = ["adjacent", "shuffled", "many-labels"]


def candidates(rows, layout, as_text):
    """Synthetic users' scored items. With many labels, there is a seller for every ten rows."""
    rng = np.random.default_rng(0)
    sellers = rows // 10 if layout == "many-labels" else SELLERS
    table = pl.DataFrame(
        {
            "user": np.arange(rows) // ROWS_PER_USER,
            "item": rng.integers(0, 1_000_000, rows),
            "seller": rng.integers(0, sellers, rows),
            "score": rng.random(rows, np.float32),
        }
    )
    if as_text:
        table = table.with_columns(seller=pl.format("seller-{}", "seller"))
    return table[rng.permutation(rows)] if layout == "shuffled" else table


def runners(rows, kind, layout):
    """Ours and the yardstick, on the same rows."""
    library, labels = kind.split("-")
    table = candidates(rows, layout, labels == "text")
    frame = {"polars": table.clone, "pandas": table.to_pandas, "arrow": table.to_arrow}[library]()
    rule = ff.at_most("seller", count=2)
    return (
        partial(ff.rank_frame, frame, rule, score="score", query="user", n=N),
        lambda: table.group_by("user").agg(pl.col("item").top_k_by("score", N)),
    )


class Tables:
    params = [by_profile([1_000_000], [1_000_000, 10_000_000]), KINDS, LAYOUTS]
    param_names = ["rows", "kind", "layout"]
    timeout = 300

    def setup(self, rows, kind, layout):
        ff.precompile()
        self.ours, self.yardstick = runners(rows, kind, layout)

    def time_rank_frame(self, *_):
        self.ours()

    def peakmem_rank_frame(self, *_):
        self.ours()

    def peakmem_polars_top_k(self, *_):
        self.yardstick()

    def track_times_polars_top_k(self, *_):
        ours, yardstick = race(self.ours, self.yardstick)
        return ours / yardstick

    track_times_polars_top_k.unit = "ratio"
