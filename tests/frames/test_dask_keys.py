"""Partitions that hold the same query keys in different types."""

import dask
import dask.dataframe as dd
import pandas as pd
import pytest

import fastfair as ff

DAYS = pd.Series(pd.date_range("2024-01-01", periods=12))
SPANS = DAYS - DAYS[0]
NUMBERS = pd.Series(range(12))


@pytest.mark.parametrize(
    ("keys", "types"),
    [
        (DAYS, ["M8[ns]", "M8[us]"]),
        (DAYS, ["M8[s]", "timestamp[ms][pyarrow]"]),
        (DAYS.dt.tz_localize("UTC"), ["datetime64[ns, UTC]", "datetime64[us, Asia/Tokyo]"]),
        (SPANS, ["m8[ns]", "m8[s]"]),
        (NUMBERS, ["int8", "Float64"]),
        (NUMBERS, ["int64", "category"]),
    ],
)
def test_each_query_is_ranked_once(keys, types):
    parts = [
        pd.DataFrame({"key": keys.astype(dtype), "score": float(number)})
        for number, dtype in enumerate(types)
    ]
    with dask.config.set({"scheduler": "synchronous", "dataframe.convert-string": False}):
        frame = dd.from_map(lambda at: parts[at], [0, 1], meta=parts[0][:0], enforce_metadata=False)
        ranked = ff.rank_frame(frame, [], score="score", query="key", n=1).compute()
    assert ranked["score"].tolist() == [1] * 12
