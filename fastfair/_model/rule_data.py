"""A rule's arguments as JSON and TOML can hold them, and back again."""

import datetime
import math
from collections.abc import Hashable, Mapping
from fractions import Fraction
from typing import Any

from .numbers import exact_fraction, read_amount

_NAMES = ("attribute", "column", "per")
_AMOUNTS = ("share", "tolerance", "targets", "at_least", "at_most", "lower", "upper")
_BY_LABEL = ("targets", "at_least", "at_most")  # these may map labels to amounts
_TIMES: dict[str, Any] = {"datetime": datetime.datetime, "date": datetime.date}
_INFINITY = "inf"  # JSON has no such number


def _write_label(label: Hashable) -> Any:
    if isinstance(label, tuple):
        return list(map(_write_label, label))
    is_finite_float = isinstance(label, float) and math.isfinite(label)
    if is_finite_float or isinstance(label, str | int | None):
        return label
    for tag, class_ in _TIMES.items():
        if isinstance(label, class_):
            return {tag: label.isoformat()}
    raise ValueError(
        f"{label!r} cannot be written as data, which holds text, numbers, booleans and dates; "
        "use such labels, or pickle the rule"
    )


def _read_label(given: Any) -> Any:
    if isinstance(given, list):
        return tuple(map(_read_label, given))
    if isinstance(given, Mapping) and len(given) == 1:
        ((tag, text),) = given.items()
        if tag in _TIMES and isinstance(text, str):
            return _TIMES[tag].fromisoformat(text)
    return given


def _write_value(value: Any) -> Any:
    if isinstance(value, dict):
        pairs = [(label, _write_value(amount)) for label, amount in value.items()]
        if all(isinstance(label, str) for label in value):
            return dict(pairs)
        return [[_write_label(label), amount] for label, amount in pairs]  # keys must be text
    if isinstance(value, list | tuple):
        return list(map(_write_value, value))
    if isinstance(value, Fraction):
        comes_back = exact_fraction("share", float(value), math.inf) == value
        return float(value) if comes_back else f"{value.numerator}/{value.denominator}"
    return _INFINITY if value == math.inf else value


def _read_number(given: Any) -> Any:
    """Text may stand for a number, as "1/3", "40%" and "inf" do."""
    if not isinstance(given, str):
        return given
    return math.inf if given == _INFINITY else read_amount(given)


def _read_by_label(name: str, given: Mapping[Any, Any] | list[Any]) -> dict[Hashable, Any]:
    pairs = list(given.items()) if isinstance(given, Mapping) else given
    if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
        raise ValueError(f"{name} must map labels to numbers, or list [label, number] pairs")
    amounts = {_read_label(label): _read_number(amount) for label, amount in pairs}
    if len(amounts) < len(pairs):
        raise ValueError(f"{name} names a label twice")
    return amounts


def write_argument(name: str, value: Any) -> Any:
    return _write_label(value) if name in (*_NAMES, "label") else _write_value(value)


def read_argument(name: str, given: Any) -> Any:
    """Only the form is undone here. The function that makes the rule checks the value."""
    if name in _NAMES and name != "column" and isinstance(given, list):
        return list(map(_read_label, given))  # a list of attributes
    if name in (*_NAMES, "label"):
        return _read_label(given)
    if name in _BY_LABEL and isinstance(given, Mapping | list):
        return _read_by_label(name, given)
    if name in _AMOUNTS:
        return list(map(_read_number, given)) if isinstance(given, list) else _read_number(given)
    if name == "adjust" and not isinstance(given, bool):  # any text would pass for true
        raise ValueError(f"adjust must be true or false, not {given!r}")
    return given
