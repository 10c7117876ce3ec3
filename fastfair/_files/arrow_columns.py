"""From a column of PyArrow's to one of Polars'. Import this only where PyArrow is installed."""

import json
from typing import Any
from zoneinfo import ZoneInfo

import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from .cells import json_value, typed_column
from .periods import spell_periods

_MOST_DECIMAL128_DIGITS = 38


def _as_series(column: Any) -> pl.Series:
    # By way of a table: given a chunked struct alone, some releases of Polars crash.
    return pl.DataFrame(pa.table({"cells": column})).to_series()


def _fits_polars(kind: Any) -> bool:
    types = pa.types
    if isinstance(kind, pa.BaseExtensionType) or types.is_map(kind) or types.is_float16(kind):
        return False
    if types.is_decimal(kind):
        return types.is_decimal128(kind)
    if types.is_timestamp(kind) and kind.tz:
        try:
            return bool(ZoneInfo(kind.tz))
        except (KeyError, ValueError):  # an offset, such as +05:30
            return False
    if types.is_dictionary(kind):
        return types.is_string(kind.value_type) or types.is_large_string(kind.value_type)
    is_view = types.is_list_view(kind) or types.is_large_list_view(kind)
    return not is_view and all(_fits_polars(kind.field(i).type) for i in range(kind.num_fields))


def _is_beyond_python(column: Any) -> bool:
    """Whether it has a date that Python and Polars cannot print, such as a database's infinity."""
    if getattr(column.type, "unit", None) == "ns":
        return False
    try:
        pc.min_max(column).as_py()
    except (OverflowError, ValueError):
        return True
    except NotImplementedError:  # of durations, in an older PyArrow
        pass
    return False


def _periods(field: Any, column: Any) -> pl.Series | None:
    """Where pandas is not imported, the type's name is only in the field's metadata."""
    marks = field.metadata or {}
    if marks.get(b"ARROW:extension:name") == b"pandas.period":
        unit = json.loads(marks[b"ARROW:extension:metadata"])["freq"]
    elif getattr(field.type, "extension_name", None) == "pandas.period":
        unit = field.type.freq
    else:
        return None
    return spell_periods(pl.Series(column.to_pylist(), dtype=pl.Int64), unit)


def _with_categories(series: pl.Series, column: Any) -> pl.Series:
    """A dictionary as an Enum, which remembers the categories that no row has."""
    is_list = series.dtype == pl.List
    coded = pc.list_flatten(column) if is_list else column
    if not pa.types.is_dictionary(coded.type):
        return series
    names = (name for chunk in coded.chunks for name in chunk.dictionary.to_pylist())
    for kind in (pl.String(), pl.Enum(list(dict.fromkeys(names)))):
        series = series.cast(pl.List(kind) if is_list else kind)
    return series


def nearest(field: Any, column: Any) -> pl.Series:
    """The column in a type of Polars' that shows the same values."""
    kind = column.type
    if (periods := _periods(field, column)) is not None:
        return periods
    if pa.types.is_temporal(kind) and _is_beyond_python(column):
        return pl.Series(column.to_numpy().astype(str)).replace("NaT", None)
    if pa.types.is_float16(kind):
        return _as_series(column.cast(pa.float32()))
    if _fits_polars(kind):
        return _with_categories(_as_series(column), column)
    if pa.types.is_timestamp(kind):
        text = _as_series(column.cast(pa.string()))
        return text.str.replace(r"(?:\.0+)?([-+]\d\d)(\d\d)$", "${1}:${2}")
    if pa.types.is_decimal(kind) and kind.precision <= _MOST_DECIMAL128_DIGITS:
        return _as_series(column.cast(pa.decimal128(kind.precision, kind.scale)))
    if pa.types.is_decimal(kind):
        return pl.Series(
            [v if v is None else f"{v:f}" for v in column.to_pylist()], dtype=pl.String
        )
    is_map = pa.types.is_map(kind)
    values = (dict(v) if is_map and v is not None else v for v in column.to_pylist())
    return typed_column("", list(map(json_value, values)))
