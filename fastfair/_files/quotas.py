"""A table of quotas: floors and caps on the whole list."""

import re
import unicodedata
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import polars as pl

from .._model.numbers import exact_fraction, read_amount
from .._wording import quoted
from .cells import trimmed_text
from .problems import Problems
from .quota_columns import QuotaColumns, find_quota_columns, names_percentages
from .table import Table

_DECIMAL_SHARE = r"0?[.,]\d*[1-9]\d*"
_ONE = r"1([.,]0*)?"


class QuotaRow(NamedTuple):
    """Where in a table of quotas a rule is written."""

    table: Table
    number: int
    columns: QuotaColumns
    has_floor: bool  # one above 0


class QuotaCell(NamedTuple):
    """One cell's rule, with its attribute and its label as the table spells them."""

    rule: str  # "at_least" or "at_most"
    attribute: str
    label: str | None
    options: dict[str, Any]
    text: str
    row: QuotaRow


def _amount(cell: str) -> int | Fraction:
    """As in a rule, and also as exports write numbers: 0,4 for 0.4, and 3.0 or 3E+00 for 3."""
    text = unicodedata.normalize("NFKC", cell).replace(",", ".")
    if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text):
        raise ValueError(f"{quoted(cell)} may have a thousands mark. Write the number without one")
    if re.fullmatch(r"\d(\.\d+)?[eE][-+]?\d\d?", text):
        text = f"{Decimal(text):f}"
    try:
        amount = read_amount(re.sub(r"\.0*$", "", text))
    except ValueError:
        raise ValueError(
            f"{quoted(cell)} is neither a count nor a share, such as 40%. A blank is no bound"
        ) from None
    if isinstance(amount, int):
        return amount
    if amount > 1:
        raise ValueError(f"{quoted(cell)} is neither a whole number nor a share of at most 100%")
    return exact_fraction("share", float(amount))  # a spreadsheet holds 1/3 as the nearest float


def _side_cells(table: Table, name: str | None) -> pl.Series:
    """The cells of the least or the most. Under a name such as "min %", 40 is 40%."""
    if name is None:
        return pl.repeat("", len(table.frame), eager=True)
    column = table.frame[name]
    cells = trimmed_text(column.fill_nan(None) if column.dtype.is_float() else column)
    cells = cells.fill_null("")
    numbers = cells.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    if names_percentages(name) and (numbers > 1).any():
        table.source.note(f"the numbers in {quoted(name)} are read as percentages.")
        return (cells + "%").zip_with(numbers.is_not_null(), cells)
    return cells


def _bounds(
    table: Table, row: int, names: list[str | None], cells: list[str], has_decimals: bool
) -> list[int | Fraction | None]:
    """A row's least and most. Where shares are written as 0.4, a 1 may have been meant as 100%."""
    amounts = list[int | Fraction | None]()
    problems = Problems()
    for name, cell in zip(names, cells, strict=True):
        try:
            amounts.append(_amount(cell) if cell else None)
        except ValueError as error:
            problems.add(table.source.error(f"{error}.", row, name))
    problems.raise_any()
    if re.fullmatch(_DECIMAL_SHARE, cells[0]) and re.fullmatch(_ONE, cells[1]):
        if cells[1] == "1":
            problem = "1 could be one row or 100%. Write the shares in this row as percentages."
            raise table.source.error(problem, row, names[1])
        amounts[1] = Fraction(1)
    least, most = amounts
    if least is not None and most is not None and type(least) is type(most) and least > most:
        problem = f"the most, {cells[1]}, is below the least, {cells[0]}. Correct one of them."
        raise table.source.error(problem, row, names[1])
    counts = [amount for amount in amounts if isinstance(amount, int)]
    if max(counts, default=0) == 1 and (has_decimals or "1" not in cells):
        table.source.note(f"in row {row}, 1 is read as one row. For all of them, write 100%.")
    return amounts


def attributes_named(table: Table) -> list[str]:
    """A first guess, which helps to find the header of the table that is to be ranked."""
    name = find_quota_columns(table.without_notes()).attribute
    return trimmed_text(table.frame[name]).drop_nulls().unique(maintain_order=True).to_list()


def read_quotas(table: Table, problems: Problems, pool: Table | None = None) -> list[QuotaCell]:
    """The rules, which stand only if nothing is added to `problems`. `pool` is to be ranked."""
    columns = find_quota_columns(table, pool)
    attributes = trimmed_text(table.frame[columns.attribute])
    labels = trimmed_text(table.frame[columns.label])
    side_names = [columns.least, columns.most]
    sides = [_side_cells(table, name) for name in side_names]
    has_decimals = any(side.str.contains(f"^{_DECIMAL_SHARE}$").any() for side in sides)
    rules = []
    first_rows: dict[str, int] = {}
    for row, attribute, label, *cells in zip(table.rows, attributes, labels, *sides, strict=True):
        amounts: list[int | Fraction | None] = [0, None]  # so a faulty row's names are checked too
        with problems.gathering():
            amounts = _bounds(table, row, side_names, cells, has_decimals)
        if attribute is None:
            if label is not None or any(cells):
                problem = "the attribute is blank. Write it in every row."
                problems.add(table.source.error(problem, row, columns.attribute))
            continue
        group = attribute if label is None else f"{attribute}={label}"
        if label is None and any(cells):
            table.source.note(f"row {row} names no label, so it holds for each {attribute}.")
        if any(cells) and (first := first_rows.setdefault(group, row)) != row:
            table.source.note(f"rows {first} and {row} both bound {group}, and both hold.")
        place = QuotaRow(table, row, columns, has_floor=bool(amounts[0]))
        for rule, cell, amount in zip(("at_least", "at_most"), cells, amounts, strict=True):
            if amount is None:
                continue
            as_share = {"share": amount, "top": "end"}
            options: dict[str, Any] = {"count": amount} if isinstance(amount, int) else as_share
            rules.append(
                QuotaCell(rule, attribute, label, options, text=f"{group}:{cell}", row=place)
            )
    if not any((side != "").any() for side in sides):
        table.source.note("every amount is blank, so it bounds nothing.")
    return rules
