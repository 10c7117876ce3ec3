"""A frame under sums gives the lists that its queries give alone."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import fastfair as ff

RULES = [
    [ff.total("cost", at_most=150)],
    [ff.total("cost", at_most=90.5, per="shop"), ff.distinct("shop", at_most=2)],
    [ff.total("cost", at_most=150), ff.at_most("shop", count=1)],
]


def dear_at_the_top(queries, width):
    rng = np.random.default_rng(0)
    cost = rng.integers(10, 100, queries * width)
    columns = {
        "query": rng.permutation(np.arange(len(cost)) % queries),
        "row": np.arange(len(cost)),
        "cost": cost,
        "shop": rng.integers(0, 500, len(cost)),
        "score": np.sqrt(cost) + rng.random(len(cost)),
    }
    return pd.DataFrame(columns)


def alone(frame, rules, n):
    lists = {}
    for key, part in frame.groupby("query"):
        order = ff.rank(part["score"].to_numpy(), part, rules, n, metric="sum").order
        lists[key] = part["row"].to_numpy()[order].tolist()
    return lists


def lists_of(ranked):
    return {key: part["row"].tolist() for key, part in ranked.groupby("query")}


@pytest.mark.parametrize("library", ["pandas", "polars", "dask"])
@pytest.mark.parametrize("rules", RULES)
def test_each_query_gets_its_own_list(library, rules):
    frame = dear_at_the_top(6, 20)
    options = {"score": "score", "query": "query", "n": (1, 4), "metric": "sum"}
    if library == "dask":
        parts = pytest.importorskip("dask.dataframe").from_pandas(frame, npartitions=3)
        ranked = ff.rank_frame(parts, rules, **options).compute()
    elif library == "polars":
        ranked = ff.rank_frame(pl.from_pandas(frame).lazy(), rules, **options).collect().to_pandas()
    else:
        ranked = ff.rank_frame(frame, rules, **options)
    assert lists_of(ranked) == alone(frame, rules, (1, 4))


def test_a_long_table_keeps_the_cheap_rows_far_down():
    frame = dear_at_the_top(4, 30_000)
    rules = [ff.total("cost", at_most=45), ff.at_most("shop", count=1)]
    ranked = ff.rank_frame(frame, rules, score="score", query="query", n=4, metric="sum")
    assert lists_of(ranked) == alone(frame, rules, 4)
    assert (ranked.groupby("query")["cost"].sum() <= 45).all()


def test_a_bad_cost_is_named_by_its_row():
    frame = dear_at_the_top(2, 5).astype({"cost": float})
    frame.loc[7, "cost"] = np.nan
    with pytest.raises(ValueError, match="in column 'cost', the value of row 7 is missing"):
        ff.rank_frame(frame, RULES[0], score="score", query="query")
