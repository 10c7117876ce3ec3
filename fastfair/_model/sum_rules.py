"""The rules that tables of counts cannot state: on a sum, and on how many labels appear."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

from .labels import plain
from .numbers import whole_number
from .rules import SUMS, Name, Rule, read_attribute

Amount = float | Decimal
_LARGEST_WHOLE = 2**63  # a float past this stays a float


@dataclass(frozen=True, repr=False, kw_only=True)
class SumRule(Rule):
    """A `total` or a `distinct`. It has no clause on any group's count."""

    _kind = SUMS

    _is_distinct: bool
    _by: Hashable  # the attribute whose labels it reads, or None
    _floor: float | None  # an int, if it is whole
    _cap: float | None
    _tops: tuple[int, ...]  # empty for the whole list

    def _attributes(self) -> tuple[Hashable, ...]:
        return () if self._by is None else (self._by,)

    def _check_fits(self, n: int) -> None:
        if max(self._tops, default=0) > n:
            raise ValueError(f"top={max(self._tops)} is above n={n}; lower the top or raise n")

    def _summed(self) -> tuple[Hashable, ...]:
        return () if self._is_distinct else (self.attribute,)


def sum_rules(rules: Iterable[Rule]) -> list[SumRule]:
    return [rule for rule in rules if isinstance(rule, SumRule)]


def caps_the_list(rules: Iterable[Rule]) -> bool:
    """Whether some sum has a cap on the whole list, so that with no n the length is free."""
    return any(rule._cap is not None and not rule._tops for rule in sum_rules(rules))


def _read_amount(name: str, amount: Any) -> float | None:
    if amount is None:
        return None
    if isinstance(amount, bool) or not isinstance(amount, Real | Decimal):
        raise ValueError(f"{name} must be a number, not {amount!r}")
    try:
        number = float(amount)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, not {number}; leave it out for no bound")
    whole: Any = math.floor(amount)
    return int(whole) if whole == amount and abs(whole) < _LARGEST_WHOLE else number


def _read_tops(top: Any) -> tuple[int, ...]:
    if top is None:
        return ()
    if isinstance(top, str):
        raise ValueError(f"top must be a whole number or a list of them, not {top!r}")
    listed = list(top) if isinstance(top, Iterable) else [top]
    if not listed:
        raise ValueError("top is empty; give at least one prefix length, or leave it out")
    return tuple(sorted({whole_number("top", k, least=1) for k in listed}))


def _sum_rule(
    maker: Any,
    attribute: Hashable,
    by: Hashable,
    floor: float | None,
    cap: float | None,
    top: Any,
    priority: Any,
) -> SumRule:
    if floor is None and cap is None:
        raise ValueError(f"{maker.__name__} of {attribute!r} needs at_least=, at_most= or both")
    if floor is not None and cap is not None and floor > cap:
        raise ValueError(
            f"for {attribute!r}, at_least is {floor:,}, which is above at_most, {cap:,}"
        )
    tops = _read_tops(top)
    priority = whole_number("priority", priority, -(2**63))
    is_distinct = maker is distinct
    options = {
        "at_least": floor,
        "at_most": cap,
        "per": None if is_distinct else by,
        "top": tops[0] if len(tops) == 1 else list(tops) or None,
        "priority": priority or None,
    }
    return SumRule(
        attribute=attribute,
        label=None,
        _clauses=(),
        _maker=maker,
        _options={name: value for name, value in options.items() if value is not None},
        priority=priority,
        _is_distinct=is_distinct,
        _by=by,
        _floor=floor,
        _cap=cap,
        _tops=tops,
    )


def total(
    column: Hashable,
    *,
    at_least: Amount | None = None,
    at_most: Amount | None = None,
    per: Name = None,
    top: int | Iterable[int] | None = None,
    priority: int = 0,
) -> Rule:
    """Bound the sum of a numeric column over the list: a budget, or a least amount.

    Whole numbers are summed exactly. Others hold to 1e-12 of the sum of the terms' sizes. With no
    `n`, a cap on the whole list leaves the list's length free.

    Args:
        column: The column of `groups` to sum. Values may be negative, but not missing or infinite.
        at_least, at_most: The floor and the cap. Give either, or both.
        per: An attribute, or a list of them. The bounds then hold for each label's own sum.
        top: Sum the top k, for one k or each of several. By default, the whole list.
        priority: When rules cannot all hold, those of a lower priority give way first.

    Returns:
        The rule.

    Raises:
        ValueError: There is no bound, one is not a finite number, or the floor is above the cap.

    >>> items = {"cost": [900, 500, 400, 300]}
    >>> ff.rank([9, 8, 7, 1], items, ff.total("cost", at_most=1000), metric="sum").order
    array([1, 2])
    """
    if not isinstance(column, Hashable):
        raise ValueError(f"total takes the name of one column, not {column!r}")
    floor = _read_amount("at_least", at_least)
    cap = _read_amount("at_most", at_most)
    return _sum_rule(total, plain(column), read_attribute(per), floor, cap, top, priority)


def distinct(
    attribute: Name,
    *,
    at_least: int | None = None,
    at_most: int | None = None,
    top: int | Iterable[int] | None = None,
    priority: int = 0,
) -> Rule:
    """Bound how many different labels the list shows. An item with several labels shows them all.

    With no `n`, a cap on the whole list leaves the list's length free.

    Args:
        attribute: The column of `groups` that holds the labels, or a list of columns to combine.
        at_least, at_most: The floor and the cap. Give either, or both.
        top, priority: As in `total`.

    Returns:
        The rule.

    Raises:
        ValueError: There is no bound, one is not a whole number, or the floor is above the cap.

    >>> ff.rank([3, 2, 1], {"site": ["a", "a", "b"]}, ff.distinct("site", at_least=2), n=2).order
    array([0, 2])
    """
    if attribute is None:
        raise ValueError("distinct needs the name of an attribute")
    floor = None if at_least is None else whole_number("at_least", at_least)
    cap = None if at_most is None else whole_number("at_most", at_most)
    name = read_attribute(attribute)
    return _sum_rule(distinct, name, name, floor, cap, top, priority)
