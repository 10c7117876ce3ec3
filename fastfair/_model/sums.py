"""The definition of what it means for a ranking to keep a `total` or a `distinct`.

Every solver's answer is held to `BoundSum.broken`, whatever tolerance that solver has.
"""

import math
from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._kernels.arrays import Array, Integers
from .._kernels.boundary import LOWER, UPPER, Types
from .._kernels.tolerances import SUM_TOLERANCE
from .._results import Violation
from .._wording import joined
from .catalogue import Catalogue
from .item_types import groups_of, types_by_labels
from .sum_rules import SumRule


class SumBound(NamedTuple):
    """A floor or a cap on the top `last`."""

    side: int
    last: int
    bound: float

    @property
    def sign(self) -> int:
        """The bound holds if sign · sum is at most sign · bound."""
        return 1 if self.side == UPPER else -1


def exact_sum(terms: Array) -> tuple[float, float]:
    """A sum, which is an int if its terms are whole; and by how much it may pass a bound."""
    listed = terms.tolist()
    if terms.dtype.kind != "f":
        return sum(listed), 0
    if all(map(float.is_integer, listed)):
        return sum(map(int, listed)), 0
    return math.fsum(listed), SUM_TOLERANCE * math.fsum(map(abs, listed))


class BoundSum:
    """A rule on a sum, bound to a catalogue.

    Attributes:
        amounts: By catalogue row, for a `total`. They are int64 if all are whole.
        labels: Those that the rule ranges over, by code. A plain `total` has the one label None.
    """

    def __init__(self, rule: SumRule, catalogue: Catalogue) -> None:
        self.rule = rule
        self.is_distinct = rule._is_distinct
        self.amounts = np.empty(0) if rule._is_distinct else catalogue._amounts[rule.attribute]
        self.column = None if rule._by is None else catalogue.columns[rule._by]
        self.labels: list[Hashable] = [None]
        if self.column is not None:
            self.labels = self.column.labels[: self.column.ranged]

    @cached_property
    def label_types(self) -> Types:
        """Each item's labels. The group of a label is its code."""
        assert self.column is not None
        return types_by_labels(self.column.size, [self.column])[0]

    def memberships(self, rows: Integers) -> tuple[Integers, Integers]:
        """For each label that these rows have: an index into `rows`, which rises, and its code."""
        if self.column is None:
            return np.arange(len(rows)), np.zeros(len(rows), np.int64)
        return groups_of(self.label_types, self.label_types.of_item[rows])

    def name(self, label: Hashable = None, sign: str = " = ") -> str:
        """As in "total cost", "total cost for region = north" or "distinct site"."""
        name = f"{self.rule._maker.__name__} {joined(self.rule.attribute)}"
        return name if label is None else f"{name} for {joined(self.rule._by)}{sign}{joined(label)}"

    def sides(self, end: int, length: int) -> list[SumBound]:
        """The bounds on a list of `end` items, which was meant to have `length`.

        A top past `length` means the whole list. One that the list stops short of keeps its cap,
        and loses its floor.
        """
        rule = self.rule
        tops = sorted({min(top, length) for top in rule._tops}) or [end]
        sides = []
        if rule._floor is not None:
            sides += [SumBound(LOWER, top, rule._floor) for top in tops if top <= end]
        if rule._cap is not None:
            lasts = sorted({min(top, end) for top in tops})
            sides += [SumBound(UPPER, last, rule._cap) for last in lasts]
        return sides

    def measure(self, rows: Integers, with_absent: bool) -> Iterator[tuple[Hashable, Any, float]]:
        """Each label's sum over some rows, with its tolerance; or their number of labels."""
        if self.column is None:
            yield None, *exact_sum(self.amounts[rows])
            return
        index, codes = self.memberships(rows)
        if self.is_distinct:
            yield None, len(set(codes.tolist())), 0
            return
        by_code = np.argsort(codes, kind="stable")
        present, starts = np.unique(codes[by_code], return_index=True)
        terms = np.split(self.amounts[rows[index[by_code]]], starts[1:])
        sums = dict(zip(present.tolist(), map(exact_sum, terms), strict=False))
        measured = range(len(self.labels)) if with_absent else sums.keys()
        for code in measured:
            yield self.labels[code], *sums.get(code, (0, 0))

    def broken(self, order: Integers, sides: list[SumBound]) -> list[Violation]:
        """Those of these bounds that an order breaks."""
        found = []
        for each in sides:
            sign = each.sign
            bound = each.bound
            does_zero_break = sign * bound < 0
            for label, amount, tolerance in self.measure(order[: each.last], does_zero_break):
                # Python compares an int with a float exactly, but would round their difference.
                is_past = sign * amount > sign * bound
                if is_past and (tolerance == 0 or abs(amount - bound) > tolerance):
                    found.append(Violation(self.rule.attribute, label, each.last, amount, bound))
        return found

    def miss(self, order: Integers, sides: list[SumBound]) -> float:
        """The shortfalls and excesses of an order against these bounds, summed."""
        return sum(abs(each.count - each.bound) for each in self.broken(order, sides))
