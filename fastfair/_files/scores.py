"""Reading a column of scores."""

import contextlib
import math
import re
from decimal import Decimal, InvalidOperation
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .._wording import quoted
from .cells import MIXED, as_text, mixed_json, trimmed_text
from .dates import read_dates
from .table import Table

_TOTAL = re.compile(r"\s*(grand |sub)?(totals?|sum|summe|gesamt|totale|totaal)\b", re.IGNORECASE)
# Libraries mask with the least float32 or float64, which is printed with six digits or more.
_MASKS = float(np.finfo(np.float32).min), float(np.finfo(np.float64).min)
_MASK_TOLERANCE = 2e-6


class Scores(NamedTuple):
    values: NDArray[np.float64]
    """Higher is better, and -inf leaves a row out."""
    column: str | None
    in_days: bool = False


def read_scores(
    table: Table, name: str, *, ascending: bool = False, queries: NDArray[np.int64] | None = None
) -> Scores:
    """A column of numbers, dates or durations. `queries` numbers each row's query."""
    column = table.column(name)
    text = trimmed_text(column)
    table.reject(
        text.is_null(), text, "the cell is blank. Enter a number, or -inf to leave the row out."
    )
    digits = None if column.dtype.is_float() else _digits(table, column, text)
    values = (column if digits is None else digits).cast(pl.Float64, strict=False)
    in_days = values.has_nulls() and not values.is_finite().any()
    if in_days:
        days, digits = read_dates(table, text.set(values.is_not_null(), None))
        values, in_days = days.fill_null(values), days.is_not_null().any()
    wanted = "a date or time like the rest" if in_days else "a finite number"
    table.reject(
        values.is_null() | values.is_nan() | (values == math.inf) & (not ascending),
        text,
        f"{{cell}} is not {wanted}. Correct it, or enter -inf to leave the row out.",
    )
    _reject_total(table, values, text.name)
    scores = values.to_numpy(writable=True)
    is_masked = _is_mask(scores) | (ascending and _is_mask(-scores))
    scores = np.where(is_masked, -np.inf, -scores if ascending else scores)
    if digits is not None:
        cells = pl.DataFrame({"value": values, "digits": digits, "text": text, "row": table.rows})
        cells = cells.with_columns(query=0 if queries is None else pl.Series(queries))
        _reject_false_ties(table, cells.filter(~is_masked), text.name, in_days)
    return Scores(scores, text.name, in_days)


def _is_mask(scores: NDArray[np.float64]) -> NDArray[np.bool_]:
    near = (np.abs(scores / mask - 1) <= _MASK_TOLERANCE for mask in _MASKS)
    return np.logical_or.reduce([scores == -np.inf, *near])


def _digits(table: Table, column: pl.Series, text: pl.Series) -> pl.Series:
    """Each cell as a programming language would write its number."""
    if column.dtype.is_numeric():
        return text
    if column.dtype != MIXED:
        return _parse(table, text)
    # Cells stored as numbers have no decimal mark to detect.
    stored = mixed_json(column)
    is_stored = _number(stored).is_not_null()
    return stored.zip_with(is_stored, _parse(table, text.set(is_stored, None)))


def _number(digits: pl.Series) -> pl.Series:
    return digits.cast(pl.Float64, strict=False)


def _is_printed_float(digits: str, value: float) -> bool:
    """Whether the text says no more than its float, as 0.10000000000000001 does."""
    stated = Decimal(digits)
    return 2 * abs(stated - Decimal(value)) <= Decimal(1).scaleb(int(stated.as_tuple().exponent))


def _reject_false_ties(table: Table, cells: pl.DataFrame, name: str, in_days: bool) -> None:
    """Scores are compared as float64, which must not make equal two that the file tells apart."""
    if cells["value"].n_unique() == cells["digits"].n_unique():
        return
    distinct = cells.unique(["query", "value", "digits"], keep="first", maintain_order=True)
    tied = distinct.filter(pl.len().over("query", "value") > 1)
    ties = tied.group_by("query", "value", maintain_order=True).agg("digits", "text", "row")
    for _, value, digits, texts, rows in ties.iter_rows():
        with contextlib.suppress(InvalidOperation):
            other = next((i for i, d in enumerate(digits) if Decimal(d) != Decimal(digits[0])), 0)
            if other and (in_days or not all(_is_printed_float(d, value) for d in digits)):
                raise table.source.error(
                    f"{quoted(texts[other])} and row {rows[0]}'s {quoted(texts[0])} differ too"
                    " little for their size, and would tie. Subtract an offset from the scores,"
                    " or round them to accept the tie.",
                    rows[other],
                    name,
                )


def _parse(table: Table, text: pl.Series) -> pl.Series:
    """The cells with a point for the decimal mark that they agree on, and no thousands marks."""
    options = table.source.options
    # Semicolons come from the places where 1.234 can mean a thousand and more.
    points_in_doubt = table.delimiter == ";"
    is_plain = _number(text).null_count() == text.null_count()
    if is_plain and options.decimal != "," and not points_in_doubt:
        return text

    tidy = text.str.normalize("NFKC").str.replace("\u2212", "-", literal=True)
    if options.decimal:
        return _with_decimal_mark(tidy, options.decimal)
    with_point, with_comma = _with_decimal_mark(tidy, "."), _with_decimal_mark(tidy, ",")
    by_point, by_comma = _number(with_point), _number(with_comma)
    needs_point = by_point.is_not_null() & by_comma.is_null()
    needs_comma = by_comma.is_not_null() & by_point.is_null()
    if needs_point.any() and needs_comma.any():
        table.reject(
            min(needs_comma, needs_point, key=pl.Series.sum),
            text,
            "{cell} has another decimal mark than the rest of the column. Use one throughout.",
        )
    if needs_comma.any():
        return with_comma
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
    return with_point


def _with_decimal_mark(text: pl.Series, mark: str) -> pl.Series:
    thousands = "[ '\u2019" + ("," if mark == "." else ".") + "]"
    grouped = text.str.contains(rf"^[-+]?[1-9]\d{{0,2}}(?:{thousands}\d{{3}})+(?:[{mark}]\d*)?$")
    valid = grouped | ~text.str.contains(thousands)
    digits = text.str.replace_all(thousands, "").str.replace(mark, ".", literal=True)
    return digits.set(~valid.fill_null(False), None)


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
