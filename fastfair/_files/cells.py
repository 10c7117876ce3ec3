"""Typed cells: from Python values to columns, and from columns to values or text."""

import json
import math
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from typing import Any

import polars as pl

_MOMENTS: dict[type, Any] = {
    date: pl.Date,
    datetime: pl.Datetime("us"),
    time: pl.Time,
    timedelta: pl.Duration("us"),
}
_DTYPES: dict[type, Any] = {str: pl.String, bool: pl.Boolean, float: pl.Float64} | _MOMENTS
# A Polars column has one type. Cells that share none are kept as JSON inside this struct, with
# dates and times beside it. It survives any selection of rows, and lets the writers give each cell
# its own type back.
MIXED = pl.Struct({"fastfair_json": pl.String} | {k.__name__: v for k, v in _MOMENTS.items()})
LABEL_SEPARATORS = "|;,"
TICKS_PER_SECOND = {"ms": 10**3, "us": 10**6, "ns": 10**9}

_EXACT_IN_FLOAT = 2**53


def to_json(value: Any) -> str:
    """As Python reads it back, with NaN and Infinity."""
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"), default=cell_text)


def json_value(value: Any) -> Any:
    """The nearest value that strict JSON holds: null for NaN and infinity, text for odd types."""
    if isinstance(value, dict):
        return {cell_text(key): json_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(json_value, value))
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, int) else cell_text(value)


def typed_column(name: str, values: Sequence[Any]) -> pl.Series:
    """A column that holds every value without loss."""
    if (dtype := _common_dtype(values)) is not None:
        return pl.Series(name, values, dtype)
    encoded = [None if value is None else to_json(value) for value in values]
    fields = [pl.Series(MIXED.fields[0].name, encoded, pl.String)]
    for kind, dtype in _MOMENTS.items():
        fields.append(
            pl.Series(kind.__name__, [v if type(v) is kind else None for v in values], dtype)
        )
    return pl.DataFrame(fields).to_struct(name)


def _common_dtype(values: Sequence[Any]) -> Any:
    kinds = set(map(type, values)) - {type(None)}
    if not kinds:
        return pl.String
    if kinds == {list}:
        items = [item for value in values if value for item in value]
        inner = _common_dtype(items)
        # Polars infers a list's type from its first item, so 1 before 2.5 would not fit.
        uniform = len(set(map(type, items)) - {type(None)}) <= 1
        return pl.List(inner) if inner is not None and uniform else None
    if int in kinds and kinds <= {int, float}:
        largest = max(abs(value) for value in values if type(value) is int)
        if float in kinds:
            return pl.Float64 if largest <= _EXACT_IN_FLOAT else None
        return pl.Int64 if largest < 2**63 else None
    return _DTYPES.get(kinds.pop()) if len(kinds) == 1 else None


def mixed_json(column: pl.Series) -> pl.Series:
    """The JSON text of each cell of a MIXED column."""
    return column.struct[0].alias(column.name)


def python_values(column: pl.Series) -> list[Any]:
    if column.dtype != MIXED:
        return column.to_list()
    values = [None if text is None else json.loads(text) for text in mixed_json(column)]
    for kind in _MOMENTS:
        moments = column.struct[kind.__name__]
        for row, moment in zip(moments.is_not_null().arg_true(), moments.drop_nulls(), strict=True):
            values[row] = moment
    return values


def cell_text(value: Any) -> str | None:
    """A cell as a user would type it."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, bytes):
        text = value.decode(errors="replace")
        return f"\\x{value.hex()}" if "\ufffd" in text or "\0" in text else text
    if isinstance(value, list) and all(map(_is_plain_label, value)):
        return "|".join(str(cell_text(item)) for item in value)
    return to_json(json_value(value)) if isinstance(value, list | dict) else str(value)


def _is_plain_label(value: Any) -> bool:
    if isinstance(value, str):
        return not any(separator in value for separator in LABEL_SEPARATORS)
    return isinstance(value, int | float)


def _span_text(ticks: int | None, per_second: int) -> str | None:
    """A duration as Python prints one, but to the nanosecond."""
    if ticks is None:
        return None
    seconds, rest = divmod(ticks, per_second)
    days, seconds = divmod(seconds, 86_400)
    unit = "day" if abs(days) == 1 else "days"
    whole_days = f"{days} {unit}, " if days else ""
    fraction = f".{rest * 10**9 // per_second:09}".removesuffix("000") if rest else ""
    return f"{whole_days}{timedelta(seconds=seconds)}{fraction}"


def as_text(column: pl.Series) -> pl.Series:
    """Any column as the text that a user would type; nulls stay null."""
    dtype = column.dtype
    if dtype.is_float():
        return column.cast(pl.String).str.strip_suffix(".0")
    if dtype.is_nested() or dtype == pl.Binary:
        return pl.Series(column.name, map(cell_text, python_values(column)), pl.String)
    if isinstance(dtype, pl.Duration):
        per_second = TICKS_PER_SECOND[dtype.time_unit]
        spans = (_span_text(ticks, per_second) for ticks in column.to_physical())
        return pl.Series(column.name, spans, pl.String)
    if dtype == pl.Time:
        return column.dt.to_string("%H:%M:%S%.f")
    if dtype == pl.Datetime:
        return column.cast(pl.String).str.replace(r"\.0+(\+|-|$)", "${1}")
    return column.cast(pl.String)


def trimmed_text(column: pl.Series) -> pl.Series:
    """The text of each cell without surrounding space; null where that leaves nothing."""
    return as_text(column).str.strip_chars().replace("", None)
