import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

import fastfair as ff
from fastfair._exposure import ledger

USERS, ITEMS, N = 24, 8, 3
RULES = [
    ff.at_most("seller", count=2),
    ff.exposure("seller", at_least=0.7, unit="parity"),
    ff.exposure("seller", 0, at_most=14, unit="weight"),
]
OPTIONS = {"score": "score", "query": "user", "n": N, "exposure_gap": 0.05}


def candidates():
    user, item = np.divmod(np.arange(USERS * ITEMS), ITEMS)
    score = np.random.default_rng(0).random(len(item)) - item / 4
    rows = pd.DataFrame({"user": user, "item": item, "seller": item // 2, "score": score})
    return rows.sample(frac=1, random_state=0, ignore_index=True)


def check_exposure(ranked):
    weights = 1 / np.log2(ranked["fair_rank"] + 1)
    totals = weights.groupby(ranked["seller"]).sum()
    assert ranked.groupby("user").size().tolist() == [N] * USERS
    assert len(totals) == 4
    assert totals.min() >= 0.7 * weights.sum() / 4 * (1 - 1e-9)
    assert totals[0] <= 14 * (1 + 1e-9)


@pytest.fixture
def small_parts(monkeypatch):
    for name in ("_LEAST_ROWS", "_LEAST_ROWS_OF_LABEL", "_LEAST_WEIGHT"):
        monkeypatch.setattr(ledger, name, 7)  # two parts, by the bound of 14


def in_order(ranked):
    return ranked.sort_values(["user", "fair_rank"])["item"].tolist()


def test_a_frame_too_small_to_split_ranks_as_pandas_does():
    rows = candidates()
    ranked = ff.rank_frame(rows, RULES, **OPTIONS)
    check_exposure(ranked)
    for lazy, compute in (
        (dd.from_pandas(rows, 5), lambda result: result.compute(scheduler="sync")),
        (pl.from_pandas(rows).lazy(), lambda result: result.collect().to_pandas()),
    ):
        assert in_order(compute(ff.rank_frame(lazy, RULES, **OPTIONS))) == in_order(ranked)


def test_parts_keep_the_totals_between_them(small_parts):
    lazy = ff.rank_frame(dd.from_pandas(candidates(), 5), RULES, **OPTIONS)
    assert (lazy.map_partitions(len).compute(scheduler="sync") > 0).sum() == 2
    check_exposure(lazy[lazy["fair_rank"] > 0].compute(scheduler="sync"))


@pytest.mark.slow
def test_bounds_that_cannot_hold(small_parts):
    rows, rule = candidates(), ff.exposure("seller", at_least=14, unit="weight")
    with pytest.raises(ff.InfeasibleError, match="the batch cannot") as error:
        ff.rank_frame(rows, rule, **OPTIONS)
    assert "pro-rata" not in error.value.reason
    with pytest.raises(ff.InfeasibleError, match="pro-rata"):
        ff.rank_frame(dd.from_pandas(rows, 5), rule, **OPTIONS).compute(scheduler="sync")
    relaxed = ff.rank_frame(rows, rule, on_infeasible="relax", **OPTIONS)
    assert set(relaxed["fair_status"]) == {"relaxed"}


def test_spark(spark, small_parts):
    ranked = ff.rank_frame(spark.createDataFrame(candidates()), RULES, **OPTIONS)
    check_exposure(ranked.toArrow().to_pandas())
