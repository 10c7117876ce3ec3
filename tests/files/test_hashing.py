"""The text that lots are drawn from, which must not depend on what is installed."""

import io
import sys
import uuid
from datetime import date, datetime
from decimal import Decimal

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fastfair._files import hashed_lines
from fastfair._files.periods import spell_periods

ID = uuid.UUID(int=2**100 + 5)


@pytest.fixture(params=["with_arrow", "polars_alone"])
def lines(request, read, monkeypatch):
    def lines(table):
        pq.write_table(table, content := io.BytesIO())
        with monkeypatch.context() as patch:
            if request.param == "polars_alone":
                patch.setitem(sys.modules, "pyarrow", None)
            return hashed_lines(read(content.getvalue())).to_list()

    return lines


@pytest.mark.parametrize(
    ("cells", "kind", "text"),
    [
        ([1e16, 1.5e22, 1e15, -0.0], pa.float64(), "1e+16 1.5e+22 1000000000000000 -0"),
        ([1e-5, 1e-6, -1.5e-10, 0.1], pa.float64(), "0.00001 1e-6 -1.5e-10 0.1"),
        ([1e13, 1e12, 1e-6, 1e-7], pa.float32(), "1e+13 1000000000000 0.000001 1e-7"),
        ([date(2020, 1, 2), None], pa.date64(), "2020-01-02 "),
        ([datetime(2020, 1, 2, 3, 4, 5, 6000)], pa.timestamp("ms"), "2020-01-02 03:04:05.006"),
        ([0], pa.timestamp("us", "Europe/Warsaw"), "1970-01-01 01:00:00+01:00"),
        ([Decimal("1.50")], pa.decimal128(9, 2), "1.50"),
        ([ID.bytes], pa.binary(16), f"\\x{ID.hex}"),
    ],
)
def test_cells(lines, cells, kind, text):
    assert " ".join(lines(pa.table({"x": pa.array(cells, kind)}))) == text


def test_a_named_range_index_is_a_column(lines):
    frame = pd.DataFrame({"x": ["a", "b"]}, index=pd.RangeIndex(5, 7, name="id"))
    assert lines(pa.table(frame)) == ["a\t5", "b\t6"]


@pytest.mark.skipif(not hasattr(pl, "Extension"), reason="this Polars asks for PyArrow instead")
def test_extension_types(lines):
    table = pa.table(pd.DataFrame({"month": [pd.Period("2024-05"), None]}))
    table = table.append_column("id", pa.array([ID.bytes, None], pa.uuid()))
    table = table.append_column("flag", pa.array([1, 0], pa.bool8()))
    assert lines(table) == [f"2024-05\t{ID}\ttrue", "\t\tfalse"]


def test_no_lots_are_drawn_from_cells_that_pyarrow_would_show_otherwise(read, monkeypatch):
    ids = pa.ListArray.from_arrays([0, 1], pa.array([ID.bytes], pa.uuid()))
    pq.write_table(pa.table({"ids": ids}), content := io.BytesIO())
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ImportError, match="'parquet' extra"):
        hashed_lines(read(content.getvalue()))


@pytest.mark.parametrize(
    "frequency",
    ["Y", "Y-JUN", "Q", "Q-MAR", "2M", "W", "W-MON", "W-SAT", "D", "h", "min", "s", "ms", "ns"],
)
@pytest.mark.parametrize("start", ["1969-11-30 23:59", "2024-05-17 13:14:15"])
def test_periods_are_spelled_as_pandas_does(start, frequency):
    periods = pd.period_range(start, periods=9, freq=frequency)
    spelled = spell_periods(pl.Series(periods.asi8), periods.freqstr)
    assert spelled.to_list() == list(map(str, periods))
