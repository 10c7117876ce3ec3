"""Exposure rules bound to a catalogue: the groups, their bounds, and what a batch gives each."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._kernels.arrays import Floats, Int64s, Integers
from .._kernels.boundary import WEIGHTED, Types
from .._kernels.exposure.tolerances import BOUND_TOLERANCE
from .._model.catalogue import Catalogue
from .._model.factors import positions_within
from .._model.item_types import groups_of, types_by_labels
from .._model.messages import Message, Option
from .._model.metrics import Valuation
from .._model.rules import Rule
from .._results import Exposure
from .rule import ExposureRule, exposure_rules

# A part of a frame must be large enough for its share of every bound to be within reach.
_LEAST_ROWS = 2_000_000
_LEAST_ROWS_OF_LABEL = 2000
_LEAST_WEIGHT = 50


def check_weighted(valuation: Valuation) -> None:
    if valuation.metric(0).kind != WEIGHTED:
        metric = Option("metric", valuation.given, " ")
        advice = "use 'dcg', or give the weights"
        raise ValueError(
            Message("exposure is a sum of position weights, and ", metric, f" has none; {advice}")
        )


def slot_weights(valuation: Valuation, lengths: Int64s) -> Floats:
    """The weight of each position of lists laid end to end."""
    return valuation.metric(int(lengths.max(initial=0))).weight[positions_within(lengths)]


def sum_by_group(types: Types, rows: Integers, amounts: Floats, p: int) -> Floats:
    """Add the amount of each of these catalogue rows to each of its groups."""
    by_type = np.bincount(types.of_item[rows], amounts, len(types.start) - 1)
    return np.bincount(types.groups, np.repeat(by_type, np.diff(types.start)), p).astype(float)


@dataclass(frozen=True)
class LabelCounts:
    """How many rows a frame has, in all and with each label. Those of its parts add up."""

    rows: int
    by_label: Mapping[Hashable, Mapping[Hashable, int]]

    @classmethod
    def of(cls, catalogue: Catalogue) -> "LabelCounts":
        by_label = {
            name: dict(zip(column.labels, column.sizes.tolist(), strict=True))
            for name, column in catalogue.columns.items()
        }
        return cls(catalogue.size, by_label)

    def __add__(self, other: "LabelCounts") -> "LabelCounts":
        by_label = {
            name: Counter(self.by_label.get(name, {})) + Counter(other.by_label.get(name, {}))
            for name in {*self.by_label, *other.by_label}
        }
        return LabelCounts(self.rows + other.rows, by_label)


def most_parts(rules: Iterable[Rule], whole: LabelCounts) -> int | None:
    """Into how many parts a frame's queries may be split; None if no rule is on exposure."""
    bounding = exposure_rules(rules)
    most = whole.rows / _LEAST_ROWS
    for rule in bounding:
        sizes = whole.by_label[rule.attribute]
        for label, _, amount in rule._limits:
            if not amount:
                continue
            bounded_sizes = sizes.values() if label is None else [sizes.get(label, 0)]
            for size in filter(None, bounded_sizes):
                most = min(most, size / _LEAST_ROWS_OF_LABEL)
            if rule._unit == "weight":
                most = min(most, amount / _LEAST_WEIGHT)
    return max(int(most), 1) if bounding else None


class Quotas(NamedTuple):
    """Each group's least and most exposure, in weights."""

    floor: Floats
    cap: Floats

    def shortfall(self, totals: Floats) -> Floats:
        """How far each group is under its floor (positive) or over its cap (negative)."""
        under = np.where(totals < self.floor * (1 - BOUND_TOLERANCE), self.floor - totals, 0)
        return np.where(totals > self.cap * (1 + BOUND_TOLERANCE), self.cap - totals, under)

    def charge(self, prices: Floats) -> float:
        """The least that totals within bounds can be worth at these prices."""
        pressed = np.where(prices < 0, self.cap, self.floor)
        return float(prices @ pressed)


Labels = Mapping[Hashable, Sequence[Hashable]]  # by attribute; groups are numbered in this order


def _name_of(labels: Labels, group: int) -> tuple[Hashable, Hashable]:
    for attribute, of_attribute in labels.items():
        if group < len(of_attribute):
            return attribute, of_attribute[group]
        group -= len(of_attribute)
    raise IndexError(group)


def totals_by_label(labels: Labels, totals: Floats) -> dict[Hashable, dict[Hashable, float]]:
    remaining = iter(totals.tolist())
    return {
        attribute: dict(zip(of_attribute, remaining, strict=False))
        for attribute, of_attribute in labels.items()
    }


def find_violations(
    labels: Labels, totals: Floats, quotas: Quotas
) -> tuple[Exposure.Violation, ...]:
    under = totals < quotas.floor * (1 - BOUND_TOLERANCE)
    over = totals > quotas.cap * (1 + BOUND_TOLERANCE)
    violations = []
    for group in np.flatnonzero(under | over).tolist():
        attribute, label = _name_of(labels, group)
        total = float(totals[group])
        for is_missed, bounds in ((under, quotas.floor), (over, quotas.cap)):
            if is_missed[group]:
                violations.append(Exposure.Violation(attribute, label, total, float(bounds[group])))
    return tuple(violations)


class Ledger:
    """Every label of each attribute with an exposure rule is a group, numbered in that order.

    The catalogue is a `Rulebook`'s, which has a code for each label that the rules name.

    Attributes:
        types: Each catalogue row's groups.
        spans: The groups of each attribute.
    """

    def __init__(
        self, catalogue: Catalogue, rules: Sequence[ExposureRule], whole: LabelCounts | None = None
    ) -> None:
        self.rules = rules
        self.size = catalogue.size
        self._whole = whole
        self.columns = {rule.attribute: catalogue.columns[rule.attribute] for rule in rules}
        self.labels = {name: column.labels for name, column in self.columns.items()}
        self.spans: dict[Hashable, slice] = {}
        self.p = 0
        for name, column in self.columns.items():
            first = self.p
            self.p += len(column.labels)
            self.spans[name] = slice(first, self.p)
        self.types, self.overlapping = types_by_labels(catalogue.size, self.columns.values())

    @cached_property
    def most_groups(self) -> int:
        """How many groups one item can be in."""
        return int(np.diff(self.types.start).max(initial=0)) if self.overlapping else 1

    def _unit_weights(self, rule: ExposureRule, total: float) -> Floats:
        """What a bound of 1 comes to for each label. A frame's part gets its pro-rata part."""
        column = self.columns[rule.attribute]
        whole = self._whole
        rows = max(self.size if whole is None else whole.rows, 1)
        if rule._unit == "share":
            return np.full(len(column.labels), total)
        if rule._unit == "weight":
            part = 1.0 if whole is None else self.size / rows
            return np.full(len(column.labels), part)
        if whole is None:
            return total * column.sizes / rows
        sizes = whole.by_label[rule.attribute]
        return total * np.array([sizes.get(label, 0) for label in column.labels]) / rows

    def quotas(self, total: float, rules: Sequence[ExposureRule] | None = None) -> Quotas:
        """The bounds on a batch whose positions weigh `total` in all."""
        quotas = Quotas(np.zeros(self.p), np.full(self.p, np.inf))
        if rules is None:
            rules = self.rules
        for rule in rules:
            column = self.columns[rule.attribute]
            unit = self._unit_weights(rule, total)
            floor = quotas.floor[self.spans[rule.attribute]]
            cap = quotas.cap[self.spans[rule.attribute]]
            for label, is_floor, amount in rule._limits:
                codes = slice(column.ranged) if label is None else column.code_of[label]
                if is_floor:
                    floor[codes] = np.maximum(floor[codes], amount * unit[codes])
                elif amount < np.inf:
                    cap[codes] = np.minimum(cap[codes], amount * unit[codes])
        return quotas

    def totals(self, rows: Integers, weights: Floats) -> Floats:
        """Each group's exposure, when these catalogue rows hold positions of these weights."""
        return sum_by_group(self.types, rows, weights, self.p)

    def item_prices(self, prices: Floats) -> Floats:
        """By catalogue row, the sum of its groups' prices."""
        count = len(self.types.start) - 1
        type_, group = groups_of(self.types, np.arange(count))
        by_type = np.bincount(type_, prices[group], count).astype(np.float64)
        return by_type[self.types.of_item]

    def name(self, group: int) -> tuple[Hashable, Hashable]:
        """A group's attribute and label."""
        return _name_of(self.labels, group)

    def by_label(self, totals: Floats) -> dict[Hashable, dict[Hashable, float]]:
        return totals_by_label(self.labels, totals)

    def violations(self, totals: Floats, quotas: Quotas) -> tuple[Exposure.Violation, ...]:
        return find_violations(self.labels, totals, quotas)
