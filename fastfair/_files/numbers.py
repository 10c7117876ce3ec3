"""Reading a column of scores."""

import math
import re

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .cells import MIXED, as_text, mixed_json, trimmed_text
from .table import Table

_TOTAL = re.compile(r"\s*(grand |sub)?(totals?|sum|summe|gesamt|totale|totaal)\b", re.IGNORECASE)


def numbers(table: Table, name: str) -> NDArray[np.float64]:
    """A column as floats, each finite or `-inf`."""
    column = table.column(name)
    text = trimmed_text(column)
    table.reject(
        text.is_null(), text, "the cell is blank. Enter a number, or -inf to leave the row out."
    )
    if column.dtype.is_numeric():
        values = column.cast(pl.Float64)
    elif column.dtype == MIXED:
        # Cells stored as numbers have no decimal mark to detect.
        stored = mixed_json(column).cast(pl.Float64, strict=False)
        is_stored = stored.is_not_null()
        values = stored.zip_with(is_stored, _parse(table, text.set(is_stored, None)))
    else:
        values = _parse(table, text)
    table.reject(
        values.is_null() | values.is_nan() | (values == math.inf),
        text,
        "{cell} is not a finite number. Correct it, or enter -inf to leave the row out.",
    )
    _reject_total(table, values, text.name)
    return values.to_numpy(writable=True)


def _parse(table: Table, text: pl.Series) -> pl.Series:
    """Numbers under the decimal mark that the column's cells agree on; null where there is none."""
    options = table.source.options
    plain = text.cast(pl.Float64, strict=False)
    # Semicolons come from the places where 1.234 can mean a thousand and more.
    points_in_doubt = table.delimiter == ";"
    if plain.null_count() == text.null_count() and options.decimal != "," and not points_in_doubt:
        return plain

    tidy = text.str.normalize("NFKC").str.replace("\u2212", "-", literal=True)
    if options.decimal:
        return _with_decimal_mark(tidy, options.decimal)
    by_point, by_comma = _with_decimal_mark(tidy, "."), _with_decimal_mark(tidy, ",")
    needs_point = by_point.is_not_null() & by_comma.is_null()
    needs_comma = by_comma.is_not_null() & by_point.is_null()
    if needs_point.any() and needs_comma.any():
        table.reject(
            min(needs_comma, needs_point, key=pl.Series.sum),
            text,
            "{cell} has another decimal mark than the rest of the column. Use one throughout.",
        )
    if needs_comma.any():
        return by_comma
    if not needs_point.any():
        differs = (by_point != by_comma) & by_point.is_not_nan()
        # When every cell is like 1.234, both readings give the same order.
        if not points_in_doubt or differs.all():
            differs &= tidy.str.contains(",", literal=True)
        flag = options.flag("decimal")
        table.reject(
            differs,
            text,
            "{cell} could have a decimal mark or a thousands mark."
            f" Name the decimal mark: {flag} ',' or {flag} '.'.",
        )
    return by_point


def _with_decimal_mark(text: pl.Series, mark: str) -> pl.Series:
    thousands = "[ '\u2019" + ("," if mark == "." else ".") + "]"
    grouped = text.str.contains(rf"^[-+]?[1-9]\d{{0,2}}(?:{thousands}\d{{3}})+(?:[{mark}]\d*)?$")
    valid = grouped | ~text.str.contains(thousands)
    digits = text.str.replace_all(thousands, "").str.replace(mark, ".", literal=True)
    return digits.set(~valid.fill_null(False), None).cast(pl.Float64, strict=False)


def _reject_total(table: Table, values: pl.Series, name: str) -> None:
    """A totals row would otherwise be ranked first."""
    last = (as_text(column).item() or "" for column in table.frame.tail(1))
    if (
        len(values) > 2
        and any(map(_TOTAL.match, last))
        and math.isclose(values[-1], values[:-1].sum(), rel_tol=1e-3)
    ):
        raise table.source.error(
            "this is the total of the rows above. Delete the row.", table.rows[-1], name
        )
