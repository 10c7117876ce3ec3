"""The rule that bounds each group's exposure over a whole batch."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from .._model.labels import plain
from .._model.numbers import real_number
from .._model.rules import EXPOSURE, Name, Rule, read_attribute, read_named_label
from .._wording import suggest

Amounts = float | Mapping[Any, float]
_UNITS = ("share", "parity", "weight")


class ExposureLimit(NamedTuple):
    label: Hashable  # None for every one
    is_floor: bool
    amount: float


@dataclass(frozen=True, repr=False, kw_only=True)
class ExposureRule(Rule):
    """A rule on many lists together. It has no clause on any one of them."""

    _kind = EXPOSURE

    _limits: tuple[ExposureLimit, ...]
    _unit: str

    def _named_labels(self) -> list[Hashable]:
        return [limit.label for limit in self._limits if limit.label is not None]


def exposure_rules(rules: Iterable[Rule]) -> list[ExposureRule]:
    return [rule for rule in rules if isinstance(rule, ExposureRule)]


def _read_amount(name: str, amount: Any, unit: str, is_floor: bool) -> float:
    number = real_number(name, amount, 1 if unit == "share" else math.inf)
    if is_floor and number == math.inf:
        raise ValueError(f"{name} must be finite")
    return int(number) if number.is_integer() and number < 2**53 else number


def _read_side(name: str, given: Any, label: Hashable, unit: str) -> dict[Hashable, float]:
    is_floor = name == "at_least"
    if given is None:
        return {}
    if not hasattr(given, "items"):
        return {label: _read_amount(name, given, unit, is_floor)}
    if label is not None:
        raise ValueError(f"give {name} a number for the label {label!r}, or leave the label out")
    amounts = {}
    for key, amount in given.items():
        named = read_named_label(None, key)
        amounts[named] = _read_amount(f"{name}[{plain(key)!r}]", amount, unit, is_floor)
    if not amounts or None in amounts:
        raise ValueError(f"{name} must map labels to numbers, as {{'a': 0.1}} does")
    return amounts


def _check_order(floors: dict[Hashable, float], caps: dict[Hashable, float]) -> None:
    """Refuse a floor above its cap. The label None stands for every one."""
    for label in floors | caps:
        floor = floors.get(label, floors.get(None, 0))
        cap = caps.get(label, caps.get(None, math.inf))
        if floor > cap:
            whose = "" if label is None else f" for {label!r}"
            raise ValueError(f"at_least is {floor:g}{whose}, which is above at_most, {cap:g}")


def exposure(
    attribute: Name,
    label: Name = None,
    *,
    at_least: Amounts | None = None,
    at_most: Amounts | None = None,
    unit: Literal["share", "parity", "weight"] = "share",
) -> Rule:
    """Bound a group's exposure over all the lists of a batch, or of a `Pacer`.

    Exposure is the sum of the metric's weights at the positions that the group's items hold.
    Under `metric=np.ones(n)` it counts appearances, so "in at most half of 1,000 lists" is
    `at_most=500, unit="weight"`. A share of 0.5 would be half of all their positions.

    Args:
        attribute: The column whose labels are the groups, or a list of columns.
        label: The group to bound; by default, each one.
        at_least: The floor: a number, or a mapping by label. Labels left out of one are free.
        at_most: The cap, in the same forms.
        unit: A bound of 1 is all the exposure given ("share"); that, times the group's share of
            the catalogue ("parity"); or one unit of weight ("weight").

    Returns:
        A rule, for the same list as the others.

    Raises:
        ValueError: There is no bound, one is out of range, a floor is above its cap, or the unit
            is unknown.

    >>> ff.exposure("seller", at_least=0.8, unit="parity")
    exposure('seller', at_least=0.8, unit='parity')
    """
    if not isinstance(unit, str) or unit not in _UNITS:
        raise ValueError(f"unit cannot be {unit!r}. {suggest(unit, _UNITS)}")
    if at_least is None and at_most is None:
        raise ValueError("exposure needs at_least=, at_most= or both")
    label = read_named_label(attribute, label)
    floors = _read_side("at_least", at_least, label, unit)
    caps = _read_side("at_most", at_most, label, unit)
    _check_order(floors, caps)
    limits = [ExposureLimit(named, True, amount) for named, amount in floors.items()]
    limits += [ExposureLimit(named, False, amount) for named, amount in caps.items()]

    # The options as they would be written: a number, or a mapping by label.
    options: dict[str, Any] = {}
    if floors:
        options["at_least"] = floors.get(label, floors)
    if caps:
        options["at_most"] = caps.get(label, caps)
    if unit != "share":
        options["unit"] = unit
    attribute = read_attribute(attribute)
    return ExposureRule(attribute, label, (), exposure, options, _limits=tuple(limits), _unit=unit)
