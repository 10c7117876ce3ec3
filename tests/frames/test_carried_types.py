"""Every Arrow type goes through `rank_frame` unchanged, and most serve as labels and keys."""

import contextlib
import datetime
import decimal
import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fastfair as ff
from fastfair._frames.arrow import take_rows

TEXT, BYTES = ["a", "é", "a string too long to be inline"], [b"\0" * 16, b"\xff" * 16, b"a" * 16]
DECIMALS = [decimal.Decimal(text) for text in ("1.25", "-7.00", "0.01")]
TICKS = [1_700_000_000_000_000_001 + step for step in range(3)]
UNITS = ("s", "ms", "us", "ns")

FLAT = [
    *(pa.array([0, 1, 127], f"{sign}int{bits}") for sign in ("", "u") for bits in (8, 16, 32, 64)),
    *(pa.array(np.array([0.5, -0.0, np.inf], f"f{size}")) for size in (2, 4, 8)),
    pa.array([2**60, 2**60 + 1, -(2**63)]),
    *(pa.array(DECIMALS, kind(9, 2)) for kind in (pa.decimal32, pa.decimal64, pa.decimal128)),
    pa.array(DECIMALS, pa.decimal256(70, 2)),
    *(pa.array(TEXT, kind) for kind in (pa.string(), pa.large_string(), pa.string_view())),
    *(pa.array(BYTES, kind) for kind in (pa.binary(), pa.large_binary(), pa.binary_view())),
    pa.array(BYTES, pa.binary(16)),
    pa.array(BYTES, pa.uuid()),
    *(pa.array([datetime.date(2024, 5, day) for day in (1, 2, 3)], f"date{b}") for b in (32, 64)),
    *(pa.array([1, 2, 3], pa.time32(unit)) for unit in UNITS[:2]),
    *(pa.array([1, 2, 3], pa.time64(unit)) for unit in UNITS[2:]),
    *(pa.array([1, 2, 3], pa.duration(unit)) for unit in UNITS),
    *(pa.array([1, 2, 3], pa.timestamp(unit, "+05:30")) for unit in UNITS),
    pa.array(TICKS, pa.timestamp("ns")),
    *(pa.array(["{}", "[1]", "2"], pa.json_(kind)) for kind in (pa.string(), pa.string_view())),
    pa.DictionaryArray.from_arrays(pa.array([2, 0, 1], pa.int8()), TEXT, ordered=True),
    pa.DictionaryArray.from_arrays([2, 0, 1], pa.array(TEXT, pa.string_view())),
    pa.array(TEXT, pa.run_end_encoded(pa.int32(), pa.string())),
]
VIEWS = pa.array(TEXT, pa.string_view())
OTHERS = [
    pa.nulls(3),
    pa.array([True, False, True]),
    pa.array([1, 0, 1], pa.int8()).cast(pa.bool8()),
    pa.array([(1, 2, 3), (0, 0, 0), (4, 5, 6)], pa.month_day_nano_interval()),
    *(
        pa.array([TEXT, [], [None]], kind(inner))
        for kind in (pa.list_, pa.large_list, pa.list_view, pa.large_list_view)
        for inner in (pa.string(), pa.string_view())
    ),
    pa.FixedSizeListArray.from_arrays(VIEWS, 1),
    pa.array([{"page_views": text} for text in TEXT]),
    pa.StructArray.from_arrays([VIEWS, pa.array(BYTES, pa.uuid())], ["text", "id"]),
    *(
        pa.array([[("a", 1)], [], [("b", None)]], pa.map_(kind, pa.int8()))
        for kind in (pa.string(), pa.string_view())
    ),
    pa.UnionArray.from_sparse(pa.array([0, 1, 0], pa.int8()), [VIEWS, pa.array([1, 2, 3])]),
    pa.UnionArray.from_dense(
        pa.array([0, 1, 0], pa.int8()), pa.array([0, 0, 1], pa.int32()), [pa.array(TEXT), FLAT[0]]
    ),
    pa.FixedShapeTensorArray.from_numpy_ndarray(np.arange(12).reshape(3, 2, 2)),
]


def column_of(values, picks):
    """Several chunks, with a null for each pick of 3."""
    cells = [values[pick : pick + 1] if pick < 3 else pa.nulls(1, values.type) for pick in picks]
    return pa.chunked_array(cells, values.type)


def through_parquet(table):
    file = io.BytesIO()
    pq.write_table(table, file)
    return pq.read_table(file)


def same_cells(table, rows, ranked):
    return len(rows) == len(ranked) and all(
        ranked["x"].slice(place, 1).equals(table["x"].slice(row, 1))
        or ranked["x"][place].as_py() == table["x"][row].as_py()
        for place, row in enumerate(rows)
    )


def name(values):
    return str(values.type)


@pytest.mark.parametrize("values", FLAT + OTHERS, ids=name)
def test_a_carried_column_is_unchanged(values):
    rng = np.random.default_rng(0)
    for size in (0, 1, 5, 12):
        column, scores = column_of(values, rng.integers(0, 4, size)), rng.random(size)
        fields = [pa.field("x", values.type, metadata={"unit": "m"}), ("score", pa.float64())]
        tables = [pa.table([column, scores], schema=pa.schema(fields, {"made": "here"}))]
        with contextlib.suppress(pa.ArrowException):  # not every PyArrow can store every type
            if size and not pa.types.is_nested(values.type) and "view" not in name(values):
                tables.append(through_parquet(tables[0]))
        for table in tables:
            ranked = ff.rank_frame(table, [], score="score", n=8)
            assert ranked.select(["x", "score"]).schema.equals(table.schema, check_metadata=True)
            assert same_cells(table, np.argsort(-scores)[:8], ranked)
            ranked.validate(full=True)


@pytest.mark.parametrize("values", FLAT + OTHERS, ids=name)
def test_a_null_index_takes_a_null(values):
    taken = take_rows(pa.table({"x": values}), pa.array([None, 2]))
    assert taken["x"].type == values.type
    assert taken["x"][0].as_py() is None
    assert same_cells(pa.table({"x": values}), [2], taken[1:])


@pytest.mark.parametrize("values", FLAT, ids=name)
def test_labels_and_keys_of_every_flat_type_stay_apart(values):
    rows = {
        "row": range(6),
        "score": [6, 5, 4, 3, 2, 1],
        "x": column_of(values, [1, 1, 2, 0, 2, 3]),
    }
    capped = ff.rank_frame(pa.table(rows), ff.at_most("x", count=1), score="score", n=4)
    assert capped["row"].to_pylist() == [0, 2, 3, 5]
    firsts = ff.rank_frame(pa.table(rows)[:5], [], score="score", query="x", n=1)
    assert firsts["row"].to_pylist() == [0, 2, 3]


@pytest.mark.parametrize("values", FLAT + OTHERS, ids=name)
def test_an_arrow_backed_pandas_column_is_unchanged(values):
    cells = pd.arrays.ArrowExtensionArray(values)
    frame = pd.DataFrame({"x": cells, "score": [1, 3, 2], "other": [(), 1, None]}, index=[7, 7, 8])
    ranked = ff.rank_frame(frame, [], score="score")
    assert (ranked.index.tolist(), ranked["other"].tolist()) == ([7, 8, 7], [1, None, ()])
    assert ranked.dtypes[:3].equals(frame.dtypes)
    assert same_cells(pa.table({"x": values}), [1, 2, 0], pa.table({"x": pa.array(ranked["x"])}))
