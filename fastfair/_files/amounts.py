"""Reading a column that is to be summed. Its cells are read as scores are."""

import shlex

import polars as pl

from .._kernels.arrays import Array
from .cells import as_text, trimmed_text
from .dates import stored_days
from .durations import read_durations
from .scores import _digits, _number, _reject_total
from .table import Table

_SECONDS_PER_DAY = 86_400


def _days(column: pl.Series, text: pl.Series) -> pl.Series | None:
    """The cells, if most are durations."""
    if column.dtype == pl.Duration:
        return stored_days(column)
    # As a score, 1:30:00 is a time of day. Summed, it can only be a duration.
    with_units = text.str.replace(r"^(\d+):([0-5]\d):([0-5]\d)$", "${1}h ${2}m ${3}s")
    durations = None if column.dtype.is_numeric() else read_durations(with_units)
    return durations[0] if durations and 2 * durations[0].count() >= len(text) else None


def _reject_doubtful_points(table: Table, text: pl.Series) -> None:
    """Cells that are all like 1.234 are in one order by either reading, but have two sums."""
    options = table.source.options
    could_be_thousands = text.str.contains(r"^\D*[1-9]\d{0,2}\.\d{3}\D*$")
    if table.delimiter == ";" and not options.decimal and could_be_thousands.all():
        flag = options.flag("decimal")
        problem = "{cell} could have a decimal mark or a thousands mark."
        advice = f"Name the decimal mark: {flag} ',' or {flag} '.'."
        table.reject(could_be_thousands, text, f"{problem} {advice}")


def read_amounts(table: Table, name: str) -> Array:
    """Whole numbers stay whole, and durations become seconds."""
    column = table.column(name)
    text = trimmed_text(column)
    drop = shlex.quote(f"{column.name}=")
    problem = f"the cell is blank. Enter a number, or leave such rows out with --drop {drop}."
    table.reject(text.is_null(), text, problem)
    days = _days(column, text)
    if days is not None:
        digits = (days * _SECONDS_PER_DAY).round(6)
        table.source.note(f"{column.name} holds durations, so they are summed in seconds.")
    elif column.dtype.is_numeric():
        digits = column
    else:
        _reject_doubtful_points(table, text)
        digits = _digits(table, column, text)
    values = _number(digits)
    wanted = "a finite number" if days is None else "a duration like the rest"
    is_wrong = ~values.is_finite().fill_null(False)
    table.reject(is_wrong, text, f"{{cell}} is not {wanted}. Correct it, or use --drop.")
    _reject_total(table, values, column.name)
    whole = as_text(digits).cast(pl.Int64, strict=False)  # which a float might round
    return values.to_numpy() if whole.has_nulls() else whole.to_numpy()
