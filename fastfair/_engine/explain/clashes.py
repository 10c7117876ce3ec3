"""Clashes between bounds that counting alone can show, put in the user's words."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._kernels.boundary import LOWER, UPPER, Array
from ..._model.clauses import Clause, QueryShare, share_of
from ..._model.rulebook import Rulebook
from ..._model.rules import Rule
from ..._model.violations import Census, span_counts
from ..._wording import shorten_list


class Bound(NamedTuple):
    side: int
    row: int  # of the situation's tables
    prefix: int
    stands_for_all: bool = False  # whether the group's other prefixes take part too


class Clash(NamedTuple):
    reason: str
    bounds: list[Bound]


@dataclass(frozen=True)
class Situation:
    """A query, and its stated bounds on the prefixes up to one."""

    rulebook: Rulebook
    census: Census
    groups: Array
    lower: Array
    upper: Array
    pinned: Array

    @property
    def prefix(self) -> int:
        return self.lower.shape[1]

    @property
    def available(self) -> Array:
        return self.census.size_of(self.groups)

    def cut(self, prefix: int) -> "Situation":
        lower, upper = self.lower[:, :prefix], self.upper[:, :prefix]
        return replace(self, lower=lower, upper=upper, pinned=self.pinned[:prefix])

    def name(self, row: int) -> str:
        return "{}={}".format(*self.rulebook.name(self.groups[row]))

    def floor(self, row: int) -> Bound:
        """A group's largest floor, where it is last stated."""
        return Bound(LOWER, row, self.prefix - int(self.lower[row, ::-1].argmax()))

    def count(self, bound: Bound) -> int:
        return int((self.lower, self.upper)[bound.side][bound.row, bound.prefix - 1])

    def describe(self, bound: Bound) -> str:
        return (
            f"at {'least' if bound.side == LOWER else 'most'} {self.count(bound)} with "
            f"{self.name(bound.row)} in the top {bound.prefix} (of {self.available[bound.row]})"
        )

    def last_bounds(self) -> list[Bound]:
        """For each side of each group that can bind, its last bound."""
        binds = self.upper < np.minimum(np.arange(1, self.prefix + 1), self.available[:, None])
        last = (self.prefix - binds[:, ::-1].argmax(axis=1)).tolist()
        floors = [self.floor(row) for row in np.flatnonzero(self.lower.any(axis=1)).tolist()]
        capped = np.flatnonzero(binds.any(axis=1)).tolist()
        return floors + [Bound(UPPER, row, last[row]) for row in capped]

    def single_label_attributes(self) -> Iterator[tuple[object, Array]]:
        """Each attribute whose groups share no item, with its rows in the tables."""
        for number, attribute in enumerate(self.rulebook.attributes):
            if self.rulebook.catalogue.columns[attribute].items is None:
                yield attribute, np.flatnonzero(self.rulebook.attribute_of[self.groups] == number)

    def _table(self, clause: Clause, row: int, length: int) -> Array:
        if not isinstance(clause, QueryShare):
            return clause.table(length)[: self.prefix]
        share = clause.factor * int(self.available[row]) / self.census.candidates
        return share_of(np.arange(1, self.prefix + 1), share, clause.side == UPPER)

    def rules_behind(self, bounds: list[Bound], length: int) -> tuple[Rule, ...]:
        """The rules that state these bounds, for a list of this length."""
        found: dict[Rule, None] = {}
        for bound in bounds:
            attribute, label = self.rulebook.name(self.groups[bound.row])
            stated = (self.lower, self.upper)[bound.side][bound.row]
            where = slice(None) if bound.stands_for_all else slice(bound.prefix - 1, bound.prefix)
            idle = stated == 0 if bound.side == LOWER else stated >= np.arange(1, self.prefix + 1)
            for rule in self.rulebook.rules:
                if rule.attribute == attribute and rule not in found:
                    for own, clause in rule._clauses:
                        if own in (None, label) and clause.side == bound.side:
                            states = self._table(clause, bound.row, length) == stated
                            if (states & ~idle)[where].any():
                                found[rule] = None
        return tuple(found)


def _pins_break_a_bound(situation: Situation) -> Clash | None:
    pins = len(situation.pinned)
    counts = span_counts(
        situation.rulebook.types, situation.rulebook.bounds(0), situation.pinned, situation.groups
    )
    for side, broken in (
        (LOWER, counts < situation.lower[:, :pins]),
        (UPPER, counts > situation.upper[:, :pins]),
    ):
        for row, position in np.argwhere(broken)[:1].tolist():
            bound = Bound(side, row, position + 1)
            return Clash(
                f"the top {bound.prefix} {'needs' if side == LOWER else 'allows'} "
                f"{situation.count(bound)} with {situation.name(row)}, but the pinned items put "
                f"{counts[row, position]} there",
                [bound],
            )
    return None


def _too_few_items(situation: Situation) -> Clash | None:
    most = np.minimum(situation.available, situation.prefix)
    for row in np.flatnonzero(situation.lower[:, -1] > most)[:1].tolist():
        bound, available = Bound(LOWER, row, situation.prefix), situation.available[row]
        fact = f"this query has {available}"
        if available >= situation.count(bound):
            fact = f"it has only {situation.prefix} positions"
        needs = f"the top {bound.prefix} needs {situation.count(bound)} with {situation.name(row)}"
        return Clash(f"{needs}, but {fact}", [bound])
    return None


def _floor_above_cap(situation: Situation) -> Clash | None:
    """A floor above the last cap, or a last floor out of reach from an earlier cap."""
    lower, upper, prefix = situation.lower, situation.upper, situation.prefix
    for row in np.flatnonzero(lower.max(axis=1) > upper[:, -1])[:1].tolist():
        pair = [situation.floor(row), Bound(UPPER, row, prefix)]
        break
    else:
        reach = upper + np.arange(prefix)[::-1]
        rows = np.flatnonzero(lower[:, -1] > reach.min(axis=1))
        if len(rows) == 0:
            return None
        row = int(rows[0])
        pair = [Bound(LOWER, row, prefix), Bound(UPPER, row, int(reach[row].argmin()) + 1)]
    floor, cap = pair
    return Clash(
        f"the top {floor.prefix} needs {situation.count(floor)} with {situation.name(row)}, "
        f"but the top {cap.prefix} allows at most {situation.count(cap)}",
        pair,
    )


def _floors_past_prefix(situation: Situation) -> Clash | None:
    floors = situation.lower.max(axis=1)
    for _, rows in situation.single_label_attributes():
        if floors[rows].sum() > situation.prefix:
            rows = rows[np.argsort(-floors[rows], kind="stable")]
            rows = rows[: np.searchsorted(floors[rows].cumsum(), situation.prefix, "right") + 1]
            needs = shorten_list(f"{floors[row]} with {situation.name(row)}" for row in rows)
            return Clash(
                f"the top {situation.prefix} needs {needs}: {floors[rows].sum()} items in all",
                [situation.floor(row) for row in rows.tolist()],
            )
    return None


def _caps_below_prefix(situation: Situation) -> Clash | None:
    caps, available = situation.upper[:, -1], situation.available
    for attribute, rows in situation.single_label_attributes():
        rows = rows[caps[rows] < available[rows]]
        others = situation.census.candidates - available[rows].sum()
        if caps[rows].sum() + others < situation.prefix:
            allows = shorten_list(f"{caps[row]} with {situation.name(row)}" for row in rows)
            return Clash(
                f"the top {situation.prefix} allows at most {allows}, and this query has "
                f"{others} other items, so the caps on {attribute} leave room for "
                f"{caps[rows].sum() + others}",
                [Bound(UPPER, row, situation.prefix) for row in rows.tolist()],
            )
    return None


_ARGUMENTS: tuple[Callable[[Situation], Clash | None], ...] = (
    _pins_break_a_bound,
    _too_few_items,
    _floor_above_cap,
    _floors_past_prefix,
    _caps_below_prefix,
)


def counted_clash(situation: Situation) -> Clash | None:
    return next(filter(None, (argument(situation) for argument in _ARGUMENTS)), None)
