"""Reading a column of scores."""

import contextlib
import math
import re
import shlex
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from typing import NamedTuple

import numpy as np
import polars as pl

from .._kernels.boundary import Array
from .._wording import quoted
from .cells import MIXED, as_text, mixed_json, trimmed_text
from .dates import read_dates, stored_days
from .durations import read_durations
from .table import Table

_TOTAL = re.compile(r"\s*(grand |sub)?(totals?|sum|summe|gesamt|totale|totaal)\b", re.IGNORECASE)
# Libraries mask with the least float32 or float64, which is printed with six digits or more.
_MASKS = float(np.finfo(np.float32).min), float(np.finfo(np.float64).min)
_MASK_TOLERANCE = 2e-6
_LEAST_MASK = 1e38
_EXACT_DIGITS = 15
_WITH_UNIT = (
    r"^(?<sign>[-+\u2212]?)(?<before>[%\p{Sc}]?) ?(?<number>[-+\u2212]?[\d.,][\d., '\u2019]*?)"
    r" ?(?<after>[%\p{Sc}]|/ ?\d+|)$"
)


class ScoreColumn(NamedTuple):
    values: Array
    """Higher is better, and -inf leaves a row out."""
    column: str | None
    in_days: bool = False


def read_scores(
    table: Table, name: str, *, ascending: bool = False, queries: Callable[[], Array] | None = None
) -> ScoreColumn:
    """A column of numbers, dates or durations. `queries` gives the number of each row's query."""
    column = table.column(name)
    text = column
    digits = column
    is_plain = column.dtype.is_numeric() or (column.dtype == pl.String and _reads_plainly(table))
    values = _number(column) if is_plain else None
    in_days = False
    if column.dtype in (pl.Date, pl.Datetime, pl.Duration) and not column.has_nulls():
        values = stored_days(column)
        digits = column.to_physical()
        in_days = True
    elif values is None or values.has_nulls():
        text = trimmed_text(column)
        drop = shlex.quote(f"{column.name}=")
        problem = f"the cell is blank. Enter a number, or leave such rows out with --drop {drop}."
        table.reject(text.is_null(), text, problem)
        values, digits, in_days = _read_text(table, column, text)
    scores = values.to_numpy()
    wanted = "a date or time like the rest" if in_days else "a finite number"
    table.reject(
        pl.Series(np.isnan(scores) if ascending else ~(scores < np.inf)),
        text,
        f"{{cell}} is not {wanted}. Correct it, or leave the row out with -inf or --drop.",
    )
    _reject_total(table, values, column.name)
    huge = np.flatnonzero((scores < -_LEAST_MASK) | (scores > _LEAST_MASK))
    is_masked = _is_mask(scores[huge])
    if ascending:
        is_masked |= _is_mask(-scores[huge])
    masked = huge[is_masked]
    if ascending or len(masked):
        scores = scores * (-1 if ascending else 1)
        scores[masked] = -np.inf
    if in_days or _may_be_rounded(digits, values):
        cells = pl.DataFrame({"value": values, "digits": digits, "text": text, "row": table.rows})
        cells = cells.with_columns(query=pl.Series(queries()) if queries else 0)
        _reject_false_ties(table, cells, scores > -np.inf, column.name, in_days)
    return ScoreColumn(scores, column.name, in_days)


def _read_text(
    table: Table, column: pl.Series, text: pl.Series
) -> tuple[pl.Series, pl.Series, bool]:
    """The values, which are null for the odd cells out; their digits; and whether they are days."""
    infinities = _number(text)
    infinities = infinities.set(~infinities.is_infinite().fill_null(False), None)
    if durations := read_durations(text):
        days, digits = durations
        if 2 * days.count() >= len(text) - infinities.count():
            return days.fill_null(infinities), digits, True
    digits = _digits(table, column, text)
    values = _number(digits)
    numbers = values.is_finite().sum()
    if values.null_count() < max(numbers, 1):  # most cells are numbers
        return values, digits, False
    days, day_digits = read_dates(table, text.set(values.is_not_null(), None))
    if days.count() < max(numbers, 1):
        return values, digits, False
    return days.fill_null(infinities), day_digits, True


def _is_mask(scores: Array) -> Array:
    near = (np.abs(scores.astype(float) / mask - 1) <= _MASK_TOLERANCE for mask in _MASKS)
    return np.logical_or.reduce([scores == -np.inf, *near])


def _reads_plainly(table: Table) -> bool:
    """Semicolons come from the places where 1.234 can mean a thousand and more."""
    return table.source.options.decimal != "," and table.delimiter != ";"


def _digits(table: Table, column: pl.Series, text: pl.Series) -> pl.Series:
    """Each cell as a programming language would write its number."""
    text, is_percent = _without_unit(table, text)
    if column.dtype != MIXED:
        digits = _parse(table, text)
    else:  # Cells stored as numbers have no decimal mark to detect.
        stored = mixed_json(column)
        is_stored = _number(stored).is_not_null()
        digits = stored.zip_with(is_stored, _parse(table, text.set(is_stored, None)))
    return digits.str.replace(r"[\d.]$", "${0}e-2") if is_percent else digits


def _without_unit(table: Table, text: pl.Series) -> tuple[pl.Series, bool]:
    """Cells such as 85%, $12 or 8 / 10 as bare numbers, and whether they are percentages."""
    if not text.str.contains(r"[%\uff05\p{Sc}]|^[^/]+/[^/]+$").any():
        return text, False
    parts = text.str.normalize("NFKC").str.extract_groups(_WITH_UNIT).struct.unnest()
    units = (parts["before"] + parts["after"]).str.replace_all(" ", "")
    units = units.set((units == "") & ~parts["number"].str.contains("[1-9]"), None)  # 0 needs none
    if (usual := units.drop_nulls().mode().max()) is None:
        return text, False
    problem = "{cell} is not in the same unit as the rest of the column. Use one throughout."
    table.reject(units != usual, text, problem)
    return (parts["sign"] + parts["number"]).fill_null(text).alias(text.name), usual == "%"


def _number(digits: pl.Series) -> pl.Series:
    if digits.dtype == pl.Decimal:
        digits = as_text(digits)  # by way of which they are rounded correctly
    return digits if digits.dtype == pl.Float32 else digits.cast(pl.Float64, strict=False)


def _is_printed_float(digits: str, value: float) -> bool:
    """Whether the text says no more than its float, as 0.10000000000000001 does."""
    stated = Decimal(digits)
    return 2 * abs(stated - Decimal(value)) <= Decimal(1).scaleb(int(stated.as_tuple().exponent))


def _may_be_rounded(digits: pl.Series, values: pl.Series) -> bool:
    """A float64 tells apart any two numbers of up to 15 digits, unless they underflow."""
    if digits.dtype.is_integer():
        return bool(np.abs(values.to_numpy()).max() >= 10**_EXACT_DIGITS)
    if digits.dtype != pl.String:
        return not digits.dtype.is_float()
    lengths = digits.str.len_bytes()
    is_tiny = values.is_between(-1e-300, 1e-300) & (lengths >= len("1e-308"))
    return ((lengths > _EXACT_DIGITS) | is_tiny).any()


def _reject_false_ties(
    table: Table, cells: pl.DataFrame, is_ranked: Array, name: str, in_days: bool
) -> None:
    """Scores are compared as float64, which must not make equal two that the file tells apart."""
    keys = cells.select(pl.col("value") + 0.0, "query").hash_rows()
    rising = np.sort(keys.to_numpy())
    repeated = pl.Series(rising[1:][rising[1:] == rising[:-1]]).unique()
    cells = cells.filter(keys.is_in(repeated.implode()) & pl.Series(is_ranked))
    cells = cells.with_columns(as_text(cells["digits"]), as_text(cells["text"]))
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
    if _reads_plainly(table) and _number(text).null_count() == text.null_count():
        return text

    tidy = text.str.normalize("NFKC").str.replace("\u2212", "-", literal=True)
    if options.decimal:
        return _with_decimal_mark(tidy, options.decimal)
    with_point = _with_decimal_mark(tidy, ".")
    with_comma = _with_decimal_mark(tidy, ",")
    by_point = _number(with_point)
    by_comma = _number(with_comma)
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
        if table.delimiter != ";" or differs.all():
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
    last_row = (as_text(column).item() or "" for column in table.frame.tail(1))
    says_total = len(values) > 2 and any(map(_TOTAL.match, last_row))
    if says_total and math.isclose(values[-1], values[:-1].sum(), rel_tol=1e-3):
        raise table.source.error(
            "this is the total of the rows above. Delete the row.", table.rows[-1], name
        )
