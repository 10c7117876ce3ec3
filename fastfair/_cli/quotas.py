"""The table of `--quotas`: floors and caps on the whole list."""

import re
import unicodedata
from collections.abc import Iterator
from fractions import Fraction

from .. import _files as files
from .._limits import CANDIDATES
from .._model.numbers import exact_fraction
from .._wording import counted, listed, quoted
from .rule_syntax import TypedRule, read_amount

_LAYOUT = "four columns, in this order: attribute, label, least, most"
_NAMES_A_FLOOR = r"(?i)(?<![a-z])(min|least|low|lo\b|floor)"
_NAMES_A_CAP = r"(?i)(?<![a-z])(max|most|high|hi\b|upper|cap|ceil)"
_DECIMAL_SHARE = r"0?[.,]\d*[1-9]\d*"
_ONE = r"1([.,]0*)?"


def _amount(cell: str) -> int | Fraction:
    """As in a rule, and also as exports write numbers: 0,4 for 0.4, and 3.0 for 3."""
    text = unicodedata.normalize("NFKC", cell).replace(",", ".")
    if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text):
        raise ValueError(f"{quoted(cell)} may have a thousands mark. Write the number without one")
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


def _check_header(table: files.Table) -> None:
    names = table.frame.columns
    error = table.source.error
    is_number = [re.fullmatch(r"[\d.,/]+\s*%?", name) is not None for name in names]
    if any(is_number[2:]) and not is_number[0]:
        raise error(
            f"the header, {listed(names)}, looks like a quota. Add a header row above the quotas."
        )
    if len(names) != 4:
        raise error(f"it has {counted(len(names), 'column')}, {listed(names)}. Give it {_LAYOUT}.")
    sides = (names[2], _NAMES_A_FLOOR, _NAMES_A_CAP), (names[3], _NAMES_A_CAP, _NAMES_A_FLOOR)
    for name, this_side, other_side in sides:
        if re.search(other_side, name) and not re.search(this_side, name):
            raise error(f"the columns seem to be out of order. It needs {_LAYOUT}.", column=name)


def _bounds(
    table: files.Table, row: int, cells: list[str], has_decimals: bool
) -> list[int | Fraction | None]:
    """A row's least and most. Where shares are written as 0.4, a 1 may have been meant as 100%."""
    names = table.frame.columns[2:]
    amounts = list[int | Fraction | None]()
    for name, cell in zip(names, cells, strict=True):
        try:
            amounts.append(_amount(cell) if cell else None)
        except ValueError as error:
            raise table.source.error(f"{error}.", row, name) from None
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


def read_quotas(table: files.Table, n: int | None) -> Iterator[TypedRule]:
    _check_header(table)
    attributes, labels, *sides = (files.trimmed_text(column) for column in table.frame)
    table.reject(attributes.is_null(), attributes, f"the attribute is blank. Give {_LAYOUT}.")
    has_decimals = any(side.str.contains(f"^{_DECIMAL_SHARE}$").any() for side in sides)
    written = (side.fill_null("") for side in sides)
    for row, attribute, label, *cells in zip(table.rows, attributes, labels, *written, strict=True):
        group = attribute if label is None else f"{attribute}={label}"
        amounts = _bounds(table, row, cells, has_decimals)
        if label is None and any(cells):
            table.source.note(f"row {row} names no label, so it holds for each {attribute}.")
        for flag, cell, amount in zip(("at-least", "at-most"), cells, amounts, strict=True):
            rule = TypedRule(flag, f"{group}:{cell}", attribute, label, {}, (table, row))
            if isinstance(amount, int):
                yield rule._replace(options={"count": amount})
            elif amount is not None:  # a top past the end of a list is all of it
                yield rule._replace(options={"share": amount, "top": n or CANDIDATES.most})
