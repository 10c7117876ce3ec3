"""Making what Polars alone reads from Parquet show the values that PyArrow's reading does."""

import json
import re
import uuid
from typing import Any

import polars as pl

from .periods import spell_periods

# Polars does not pass on a column's logical type. In the file's footer, in Thrift's compact form,
# it follows the column's name, with at most the field's id between them.
_UUID_MARK = rb"(?:\x6c|\x55[\x80-\xff]*[\x00-\x7f]\x1c)\xec\x00"
_DATE_MARK = rb"\x25\x0c"
_FOOTER_LENGTH = slice(-8, -4)


def footer_of(data: bytes) -> bytes:
    length = int.from_bytes(data[_FOOTER_LENGTH], "little")
    return data[_FOOTER_LENGTH.start - length : _FOOTER_LENGTH.start]


def _is_marked(footer: bytes, name: str, mark: bytes) -> bool:
    text = name.encode()
    length = bytes([len(text)]) if len(text) < 128 else b""  # a longer one takes several bytes
    return re.search(re.escape(length + text) + mark, footer) is not None


def as_arrow_shows(column: pl.Series, footer: bytes) -> pl.Series:
    dtype: Any = column.dtype
    if hasattr(dtype, "ext_storage"):
        column = column.ext.storage()
        if dtype.ext_name() == "pandas.period":
            return spell_periods(column, json.loads(dtype.ext_metadata())["freq"])
        if dtype.ext_name() == "arrow.bool8":
            return column != 0
    if column.dtype == pl.Binary and _is_marked(footer, column.name, _UUID_MARK):
        texts = [None if cell is None else str(uuid.UUID(bytes=cell)) for cell in column]
        return pl.Series(column.name, texts, pl.String)
    if column.dtype == pl.Datetime and _is_marked(footer, column.name, _DATE_MARK):
        return column.cast(pl.Date)
    return column


def may_show_otherwise(column: pl.Series, footer: bytes) -> bool:
    """Whether it may hold a map, as an older Polars reads one, or a nested UUID."""
    if not column.dtype.is_nested():
        return False
    described = str(column.dtype)
    may_hold_uuids = "Binary" in described and re.search(_UUID_MARK, footer) is not None
    return may_hold_uuids or re.search(r"List\(Struct\(\{'key': .*'value': ", described) is not None
