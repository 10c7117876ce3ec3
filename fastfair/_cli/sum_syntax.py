"""Sums and lengths as they are typed: COLUMN[/ATTRIBUTE]:LEAST..MOST[@TOPS], and -n 1..10."""

import re
from decimal import Decimal
from typing import Any

import typer

from .._model.numbers import Length

_NUMBER = re.compile(r"([-+]?(?:\d[\d_]*\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?)\s*(%?)", re.A | re.I)
_LENGTHS = re.compile(r"\s*(\d*)\s*\.\.\s*(\d*)\s*", re.ASCII)


def read_length(text: str) -> Length:
    """The flag -n."""
    if ends := _LENGTHS.fullmatch(text):
        least = int(ends[1] or 0)
        most = int(ends[2]) if ends[2] else None
        if most is not None and most < max(least, 1):
            raise typer.BadParameter(f"in {text}, the second end must be at least {max(least, 1)}.")
        return least, most
    try:
        length = int(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is neither a number, nor a range like 1..10.") from None
    if length < 1:
        raise typer.BadParameter(f"{length} is not in the range x>=1.")
    return length


def _read_end(flag: str, text: str) -> Decimal | int:
    if flag == "distinct":
        if not (text.isascii() and text.isdigit()):
            raise ValueError(f"{text!r} is no whole number of labels")
        return int(text)
    number = _NUMBER.fullmatch(text)
    if not number:
        raise ValueError(f"{text!r} is no plain number, with no unit and no thousands marks")
    return Decimal(number[1].replace("_", "")) / (100 if number[2] else 1)


def read_sum(flag: str, text: str) -> tuple[str, dict[str, Any], str | None]:
    """What is summed, the options for its range, and any text after @."""
    column, colon, rest = text.rpartition(":")
    amounts, at, spans = rest.partition("@")
    ends = amounts.split("..")
    if not colon or len(ends) != 2 or "..." in amounts or not "".join(ends).strip():
        raise ValueError("it takes a range after a colon, as in 2..5, 2.. or ..5")
    sides = zip(("at_least", "at_most"), map(str.strip, ends), strict=True)
    options = {side: _read_end(flag, end) for side, end in sides if end}
    if len(options) == 2 and options["at_least"] > options["at_most"]:
        raise ValueError("the lower end comes first")
    return column, options, spans if at else None
