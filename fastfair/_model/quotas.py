"""Reading the amount and the spans that `at_least` and `at_most` take."""

from collections.abc import Iterable, Mapping, Set
from fractions import Fraction
from typing import Any

from .._kernels.boundary import LOWER, UNBOUNDED
from .._limits import POSITIONS
from .clauses import END, AllTops, Checkpoints, Clause, EveryPrefix, Stretch
from .numbers import exact_fraction, whole_number


def _position(name: str, value: Any) -> int:
    position = whole_number(name, value, least=1)
    POSITIONS.check(position)
    return position


def read_tops(top: Any) -> tuple[tuple[int, ...], Any]:
    """The prefixes that `top` lists, none for None or "all"; and `top` in its standard form."""
    if isinstance(top, str) and top not in ("all", "end"):
        raise ValueError(f"top must be a whole number, a list of them, 'all' or 'end', not {top!r}")
    if isinstance(top, str) and top == "end":
        return (END,), top
    if top is None or isinstance(top, str):
        return (), top
    listed = list(top) if isinstance(top, Iterable) else [top]
    if not listed:
        raise ValueError("top is empty; give at least one prefix length, or leave it out")
    tops = sorted({whole_number("top", k, least=1) for k in listed})
    return tuple(tops), tops[0] if len(tops) == 1 else tops


def _on_prefixes(side: int, amount: int | Fraction, top: Any) -> tuple[Clause, Any]:
    """The clause, and `top` in its standard form."""
    tops, top = read_tops(top)
    if top == "all":
        return AllTops(side, amount), top
    if top is None and isinstance(amount, Fraction):
        return EveryPrefix(side, amount), top
    return Checkpoints(side, amount, () if top == "end" else tops), top


def _read_between(between: Any) -> tuple[int, int]:
    is_ordered = isinstance(between, Iterable) and not isinstance(between, str | Set | Mapping)
    # A range leaves out its end, and `between` does not.
    ends = list(between) if is_ordered and not isinstance(between, range) else []
    if len(ends) != 2:
        raise ValueError(f"between must be two positions, (first, last), not {between!r}")
    first, last = (_position("a position in between, counted from 1,", end) for end in ends)
    if first > last:
        raise ValueError(f"between must be (first, last), but {first} comes after {last}")
    return first, last


def read_quota(
    side: int, share: Any, count: Any, top: Any, window: Any, between: Any
) -> tuple[Clause, dict[str, Any]]:
    """The clause of `at_least` or `at_most`, and its arguments in their standard form."""
    name = "at_least" if side == LOWER else "at_most"
    if (share is None) == (count is None):
        raise ValueError(f"{name} needs either share= or count=, and not both")
    if sum(span is not None for span in (top, window, between)) > 1:
        raise ValueError(f"{name} takes one of top=, window= and between=; write a rule for each")
    amount = whole_number("count", count) if share is None else exact_fraction("share", share)
    if side == LOWER and share is None and amount >= UNBOUNDED:
        raise ValueError(f"count must be below {UNBOUNDED:,}, not {amount:,}")
    options: dict[str, Any] = {"count" if share is None else "share": amount}
    if window is not None:
        options["window"] = _position("window", window)
        return Stretch(side, amount, width=options["window"], origin=None), options
    if between is not None:
        first, last = _read_between(between)
        options["between"] = first, last
        return Stretch(side, amount, width=last - first + 1, origin=first - 1), options
    clause, options["top"] = _on_prefixes(side, amount, top)
    return clause, options
