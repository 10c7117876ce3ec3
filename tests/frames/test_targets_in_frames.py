"""Each query's own shares, found by its key."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fastfair as ff

RULE = ff.proportional("genre")


def case(users=12, m=20):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        {
            "user": np.arange(users).repeat(m),
            "day": "mon",
            "genre": np.arange(users * m) % 3,
            "score": rng.random(users * m),
            "id": np.arange(users * m),
        }
    )
    shares = {label: rng.choice([0, 0.25, 1 / 3, 0.5], users) for label in (0, 2)}
    ranker = ff.Ranker(rows, RULE, 6)
    batch = ranker.rank_batch(
        rows.score, offsets=m * np.arange(users + 1), targets={"genre": shares}
    )
    mixes = pd.DataFrame({"user": np.arange(users), "day": "mon", "0": shares[0], "2": shares[2]})
    return rows.sample(frac=1, random_state=0), mixes[::-1], batch.order.ravel().tolist()


def ids(ranked):
    rows = zip(*(np.asarray(ranked[name]) for name in ("user", "fair_rank", "id")), strict=True)
    return [row[2] for row in sorted(rows)]


@pytest.mark.parametrize("form", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_shares_find_their_queries_by_key(form):
    rows, mixes, expected = case()
    rows = form(rows.reset_index(drop=True))
    for query, given in [
        (["user", "day"], form(mixes.reset_index(drop=True))),
        ("user", pl.from_pandas(mixes).drop("day").lazy()),
        ("user", mixes.drop(columns="day").set_index("user").rename(columns=int)),
    ]:
        ranked = ff.rank_frame(
            rows, RULE, score="score", query=query, n=6, targets={"genre": given}
        )
        assert ids(ranked) == expected


def test_on_dask():
    dask = pytest.importorskip("dask.dataframe")
    rows, mixes, expected = case()
    targets = {"genre": dask.from_pandas(mixes, 2)}
    rule = ff.proportional("genre", {1: 1})  # whose own shares give way
    parts = dask.from_pandas(rows, 3)
    ranked = ff.rank_frame(parts, rule, score="score", query=["user", "day"], n=6, targets=targets)
    assert ids(ranked.compute(scheduler="sync")) == expected


@pytest.mark.parametrize("given", [{"b": 1}, pl.DataFrame({"b": [1]})])
def test_one_set_of_shares(given):
    rows = pl.DataFrame({"genre": ["a", "b"], "score": [2, 1]})
    ranked = ff.rank_frame(rows, RULE, score="score", n=1, targets={"genre": given})
    assert ranked["genre"].to_list() == ["b"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda mixes: mixes[1:], r"no row for the query \(11, 'mon'\)"),
        (lambda mixes: pd.concat([mixes, mixes[:1]]), r"two rows for the query \(11, 'mon'\)"),
        (lambda mixes: mixes.drop(columns="day"), "no query column 'day'"),
        (lambda mixes: mixes.assign(drama=0.1), "has no label 'drama'"),
        (lambda mixes: mixes.assign(**{"0": np.nan}), "a share is from 0 to 1"),
        (lambda mixes: 0.5, "must be a frame"),
    ],
)
def test_bad_targets(change, message):
    rows, mixes, _ = case()
    with pytest.raises(ValueError, match=message):
        ff.rank_frame(
            rows, RULE, score="score", query=["user", "day"], targets={"genre": change(mixes)}
        )
