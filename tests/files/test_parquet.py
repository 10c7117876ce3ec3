import io
import json
import sys
import uuid
from datetime import date, datetime
from decimal import Decimal

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from fastfair._cli import app

SMALL, TICKS = st.integers(0, 127), st.integers(-(10**9), 10**9)
DECIMALS = st.decimals(-999, 999, places=2)
ZONES = None, "UTC", "+05:30", "Europe/Warsaw"
VALUES = {
    pa.null(): st.none(),
    pa.bool_(): st.booleans(),
    **{pa.type_for_alias(f"{u}int{bits}"): SMALL for u in ("", "u") for bits in (8, 16, 32)},
    pa.int64(): st.integers(2**60, 2**63 - 1),
    pa.uint64(): st.integers(2**63, 2**64 - 1),
    **{pa.type_for_alias(f"float{n}"): st.floats(allow_nan=False, width=n) for n in (16, 32, 64)},
    **{kind(9, 2): DECIMALS for kind in (pa.decimal32, pa.decimal64, pa.decimal128)},
    pa.decimal256(60, 2): DECIMALS | st.just(Decimal(10**50)),
    **dict.fromkeys([pa.string(), pa.large_string(), pa.string_view()], st.text(max_size=20)),
    **dict.fromkeys([pa.binary(), pa.large_binary(), pa.binary_view()], st.binary(max_size=20)),
    **dict.fromkeys([pa.binary(16), pa.uuid()], st.binary(min_size=16, max_size=16)),
    pa.json_(): st.sampled_from(['{"a": 1}', "[1,2]"]),
    pa.bool8(): SMALL,
    **dict.fromkeys([pa.date32(), pa.date64()], st.dates()),
    **dict.fromkeys([pa.time32("ms"), pa.time64("us"), pa.time64("ns")], SMALL),
    **{pa.timestamp(unit, zone): TICKS for unit in ("ms", "us", "ns") for zone in ZONES},
    **{pa.duration(unit): TICKS for unit in ("s", "ms", "us", "ns")},
}
NESTINGS = {
    "flat": lambda array: array,
    "list": lambda array: pa.ListArray.from_arrays([0, 2, 2, 3], array),
    "large": lambda array: pa.LargeListArray.from_arrays([0, 2, 2, 3], array),
    "view": lambda array: pa.ListViewArray.from_arrays([0, 2, 2], [2, 0, 1], array),
    "fixed": lambda array: pa.FixedSizeListArray.from_arrays(array, 1),
    "struct": lambda array: pa.StructArray.from_arrays([array], ["page_views"]),
    "map": lambda array: pa.MapArray.from_arrays([0, 2, 2, 3], [1, 2, 3], array),
}


def rank(table, *arguments, to="parquet", **saving):
    """The output for a table, which is PyArrow's or else already saved."""
    if isinstance(table, pa.Table):
        pq.write_table(table, content := io.BytesIO(), **saving)
        table = content.getvalue()
    command = ["rank", "-", "--score", "score", "--output-format", to, *map(str, arguments)]
    result = CliRunner().invoke(app, command, input=table, catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return io.BytesIO(result.stdout_bytes)


@pytest.mark.slow
@pytest.mark.parametrize("nesting", NESTINGS)
@settings(max_examples=3, deadline=None, derandomize=True, phases=[Phase.generate])
@given(
    st.tuples(*(st.lists(own | st.none(), min_size=3, max_size=3) for own in VALUES.values())),
    st.permutations([0, 1, 2]),
)
def test_every_type_comes_out_as_it_went_in(nesting, cells, order):
    arrays = (pa.array(own, kind) for own, kind in zip(cells, VALUES, strict=True))
    columns = {str(index): NESTINGS[nesting](array) for index, array in enumerate(arrays)}
    table = pa.table(columns | {"score": [-order.index(row) for row in range(3)]})
    pq.write_table(table, content := io.BytesIO())
    before, after = pq.read_table(content), pq.read_table(rank(content.getvalue()))
    expected = pa.concat_tables(before.slice(row, 1) for row in order)
    assert after.select(before.column_names).equals(expected)
    lines = rank(content.getvalue(), to="jsonl").readlines()
    assert [json.loads(line)["score"] for line in lines] == [0, -1, -2]
    text = pl.read_csv(rank(content.getvalue(), to="csv"), infer_schema=False)
    assert text["score"].to_list() == ["0", "-1", "-2"]


def test_pandas_gets_its_types_and_index_back(tmp_path):
    frame = pd.DataFrame(
        {
            "score": [1, 2],
            "size": pd.Categorical(["s", "l"], ["s", "m", "l"], ordered=True),
            "month": pd.period_range("2024-01", periods=2, freq="M"),
        },
        pd.RangeIndex(7, 9, name="id"),
    )
    pd.DataFrame({"id": [7], "big": pd.array([2**60 + 1], "Int64")}).to_parquet(tmp_path / "g")
    joined = "--groups", tmp_path / "g", "--id", "id"
    ranked = pd.read_parquet(rank(frame.to_parquet(), *joined, "--at-most", "size=m:0"))
    pd.testing.assert_frame_equal(ranked[frame.columns], frame.iloc[::-1])
    assert ranked["big"].tolist() == [pd.NA, 2**60 + 1]


def test_odd_types_are_readable_as_text_and_serve_as_labels_and_scores():
    ids = [uuid.UUID(int=number) for number in (1, 1, 255)]
    table = pa.table(
        {
            "id": pa.array([each.bytes for each in ids], pa.uuid()),
            "score": pa.array([3000, 2000, 1000], pa.timestamp("ms", "+05:30")),
            "price": pa.array([Decimal("1.50")] * 3, pa.decimal256(60, 2)),
            "doc": pa.array(['{"a": 1}'] * 3, pa.json_()),
            "raw": [b"\xff\x00"] * 3,
        }
    )
    rules = "--at-most", "id:1", "--at-least", "doc.a=1:2", "-n", 2
    assert rank(table, *rules, to="csv").read().decode().splitlines()[2] == (
        f'{ids[2]},1970-01-01 05:30:01+05:30,1.50,"{{""a"": 1}}",\\xff00,2,optimal'
    )


def test_periods_and_a_databases_infinite_date_can_be_printed():
    frame = pd.DataFrame({"score": [2, 1], "month": pd.PeriodIndex(["2024-02", None], freq="M")})
    table = pa.table(frame).append_column("until", pa.array([2**31 - 1, None], pa.date32()))
    assert rank(table, to="csv").read().decode().splitlines()[1:] == [
        "2,2024-02,5881580-07-11,1,optimal",
        "1,,,2,optimal",
    ]


@pytest.mark.parametrize("flags", [[], ["--ascending"]])
def test_single_precision_scores_rank_as_their_doubles_do(flags):
    scores = pa.array([0.1, 3e38, -3.4028235e38, 0.7, 0.1, -1e-40, 0.1], pa.float32())
    said = []
    for kind in (pa.float32(), pa.float64()):
        table = pa.table({"score": scores.cast(kind), "g": list("aabacbc"), "id": range(7)})
        pq.write_table(table, content := io.BytesIO())
        command = ["rank", "-", "--score", "score", "-n", "3", "--at-most", "g:1", *flags]
        result = CliRunner().invoke(app, command, input=content.getvalue())
        said.append(([row.split(",")[2] for row in result.stdout.split()[1:]], result.stderr))
    assert said[0] == said[1]
    assert said[0][0] == (["5", "0", "4"] if flags else ["1", "4", "5"])


def test_sparks_far_dates_and_list_of_columns():
    own = {"org.apache.spark.sql.parquet.row.metadata": "{}", "origin": "synthetic"}
    table = pa.table({"score": [datetime(2024, 1, 1), datetime(9999, 12, 31)]}, metadata=own)
    ranked = pq.read_table(rank(table, use_deprecated_int96_timestamps=True))
    assert ranked["score"].to_pylist() == table["score"].to_pylist()[::-1]
    assert ranked.schema.metadata == {b"origin": b"synthetic"}


def test_polars_gets_its_own_types_back():
    for column in (
        pl.Series([2**70, 1], dtype=pl.Int128),
        pl.Series("", ["b", "a"], pl.Enum(["c", "b", "a"])),
    ):
        frame = pl.DataFrame({"score": [date(2024, 1, 1), date(2024, 1, 2)], "x": column})
        frame.write_parquet(content := io.BytesIO())
        ranked = pl.read_parquet(rank(content.getvalue())).select(frame.columns)
        assert (ranked.schema, ranked.rows()) == (frame.schema, frame.rows()[::-1])


def test_without_pyarrow(read, monkeypatch, capfd):
    plain, zoned = io.BytesIO(), io.BytesIO()
    pq.write_table(pa.table({"score": [1, 2], "doc": pa.array(["1", "2"], pa.json_())}), plain)
    pq.write_table(pa.table({"at": pa.array([1], pa.timestamp("ms", "+05:30"))}), zoned)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert pl.read_parquet(rank(plain.getvalue()))["doc"].to_list() == ["2", "1"]
    with pytest.raises(ImportError, match="'parquet' extra: run pip install pyarrow"):
        read(zoned.getvalue())
    assert capfd.readouterr().err == ""
