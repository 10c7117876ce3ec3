"""Writing Excel workbooks."""

import io
import math
from collections.abc import Collection
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any

import polars as pl

from .._errors import import_extra
from .._wording import quoted
from .cells import cell_text, python_values

_MAX_ROWS = 1_048_575
_MAX_COLUMNS = 16_384
_MAX_CHARACTERS = 32_767
_MAX_DIGITS = 15
# Text that a spreadsheet shows unchanged as a number: no padding zeros, and no more digits than
# fit without an exponent.
_PLAIN_NUMBER = r"^(?:0|-?[1-9][0-9]{0,10}|-?(?:0|[1-9][0-9]{0,5})\.[0-9]{0,8}[1-9])$"


class _FullPrecision(float):
    """XlsxWriter formats numbers to 16 digits, one short of what a float can need."""

    def __format__(self, spec: str) -> str:
        return repr(float(self))


def render_xlsx(frame: pl.DataFrame, untyped: Collection[str]) -> bytes:
    if frame.height > _MAX_ROWS or frame.width > _MAX_COLUMNS:
        raise ValueError(
            f"{frame.height:,} rows of {frame.width:,} columns do not fit in an Excel sheet."
            " Write CSV or Parquet instead, or keep fewer rows with -n."
        )
    content = io.BytesIO()
    xlsxwriter = import_extra("xlsxwriter", "xlsx", "Writing Excel")
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        sheet = book.add_worksheet("Ranking")
        sheet.freeze_panes(1, 0)
        sheet.set_row(0, None, book.add_format({"bold": True}))
        styles: dict[type, Any] = {
            date: book.add_format({"num_format": "yyyy-mm-dd"}),
            datetime: book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"}),
            time: book.add_format({"num_format": "hh:mm:ss"}),
            timedelta: book.add_format({"num_format": "[h]:mm:ss"}),
        }
        for index, column in enumerate(frame):
            for row, value in enumerate([column.name, *_values(column, column.name in untyped)]):
                _write_cell(sheet, row, index, value, styles, column.name)
        sheet.autofit()
    return content.getvalue()


def _values(column: pl.Series, is_untyped: bool) -> list[Any]:
    if is_untyped and column.str.contains(_PLAIN_NUMBER).all():
        column = column.cast(pl.Float64)  # So that numbers from a CSV file sort and add up.
    return python_values(column)


def _fits_a_number(value: Any) -> bool:
    if isinstance(value, Decimal):
        return len(value.as_tuple().digits) <= _MAX_DIGITS
    if isinstance(value, int):
        return abs(value) < 10**_MAX_DIGITS
    return isinstance(value, float) and math.isfinite(value)


def _write_cell(
    sheet: Any, row: int, column: int, value: Any, styles: dict[type, Any], name: str
) -> None:
    """Write with the method for the type, as the general `write` makes formulas and links."""
    if isinstance(value, bool):
        sheet.write_boolean(row, column, value)
    elif _fits_a_number(value):
        sheet.write_number(row, column, value if isinstance(value, int) else _FullPrecision(value))
    elif isinstance(value, timedelta):
        sheet.write_number(
            row, column, _FullPrecision(value / timedelta(days=1)), styles[timedelta]
        )
    elif isinstance(value, time):
        sheet.write_datetime(row, column, value, styles[time])
    elif isinstance(value, date) and value.year > 1900 and not getattr(value, "tzinfo", None):
        sheet.write_datetime(row, column, value, styles[type(value)])
    elif text := cell_text(value):
        if len(text) > _MAX_CHARACTERS:
            raise ValueError(
                f"Row {row + 1} of the output has {len(text):,} characters in column"
                f" {quoted(name)}, more than an Excel cell holds. Write CSV or Parquet instead."
            )
        if text.startswith("<r>") and text.endswith("</r>"):
            # XlsxWriter takes such a string for its own markup and would not escape it.
            sheet.write_rich_string(row, column, text[0], text[1], text[2:])
        else:
            sheet.write_string(row, column, text)
