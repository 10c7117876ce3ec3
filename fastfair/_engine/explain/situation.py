"""A query's bounds up to one prefix, read a column at a time: groups x positions may not fit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._kernels.boundary import LOWER, ORIGIN, UNBOUNDED, UPPER, WINDOW, Array, Batch, Bounds
from ..._model.census import Census
from ..._model.clauses import Clause, QueryShare, share_of, span_name, span_starts
from ..._model.queries import census_of, pins_of
from ..._model.rulebook import Rulebook
from ..._model.rules import Rule
from ..._model.violations import table_classes, tables_of


class Bound(NamedTuple):
    side: int
    index: int  # type: ignore[assignment]  # into the situation's groups
    last: int  # the position at which its span ends
    count: int  # type: ignore[assignment]
    stands_for_all: bool = False  # whether the group's other spans take part too


class Tally(NamedTuple):
    """What one side of each group's bounds says of the positions from `first` to the prefix."""

    first: int
    implied: Array  # the least or the most that they can hold
    last: Array  # where the bound that says so ends
    stated: Array  # and that bound

    def bound(self, side: int, index: int) -> Bound:
        return Bound(side, int(index), int(self.last[index]), int(self.stated[index]))


@dataclass(frozen=True)
class Situation:
    """A query, and the bounds that end within its top `prefix`."""

    rulebook: Rulebook
    bounds: Bounds
    census: Census
    groups: Array
    pins: Array
    prefix: int

    @classmethod
    def of_query(cls, rulebook: Rulebook, batch: Batch, number: int, length: int) -> "Situation":
        bounds = rulebook.separate_bounds(length)
        census = census_of(rulebook.types, batch, number)
        return cls(
            rulebook,
            bounds,
            census,
            census.ruled_groups(bounds),
            pins_of(batch, number, length),
            length,
        )

    def cut(self, prefix: int) -> "Situation":
        return replace(self, prefix=prefix)

    @property
    def pinned(self) -> Array:
        return self.pins[: self.prefix]

    @cached_property
    def available(self) -> Array:
        return self.census.size_of(self.groups)

    @cached_property
    def rows(self) -> Array:
        return self.bounds.row[self.groups]

    @cached_property
    def windows(self) -> Array:
        return self.bounds.span[self.rows, WINDOW]

    @cached_property
    def origins(self) -> Array:
        return self.bounds.span[self.rows, ORIGIN]

    @cached_property
    def stated(self) -> tuple[Array, Array]:
        """Each group's floor and cap on its span that ends at the prefix."""
        fixed = self.bounds.tables[:, [LOWER, UPPER], self.prefix][self.rows].astype(np.int64)
        least, most = self.census.share_bounds(self.bounds, self.groups, np.array([self.prefix]))
        return np.maximum(fixed[:, 0], least[:, 0]), np.minimum(fixed[:, 1], most[:, 0])

    def _tally_of_top(self, side: int) -> Tally:
        k = self.prefix
        stated = self.stated[side]
        tables = self.bounds.tables[:, side, k:0:-1].astype(np.int64)
        # An earlier floor still counts in full. An earlier cap leaves the later positions open.
        strictest = (
            tables.argmax(axis=1) if side == LOWER else (tables + np.arange(k)).argmin(axis=1)
        )
        before = strictest[self.rows]
        earlier = tables[np.arange(len(tables)), strictest][self.rows]
        is_earlier = earlier > stated if side == LOWER else earlier + before < stated
        is_earlier &= self.windows == 0
        before = before * is_earlier
        stated = np.where(is_earlier, earlier, stated)
        implied = stated if side == LOWER else stated + before + self.origins
        # The top k is some whole windows, and a part of one.
        whole, rest = np.divmod(k, np.maximum(self.windows, 1))
        part = (
            (stated - self.windows + rest).clip(0, rest)
            if side == LOWER
            else np.minimum(stated, rest)
        )
        tiled = np.where(whole > 0, whole * stated + part, stated)
        return Tally(1, np.where(self.windows > 0, tiled, implied), k - before, stated)

    def tallies(self) -> Iterator[tuple[Tally, Tally]]:
        """Floors and caps on the top k, and then on each other fixed span that ends with it."""
        yield self._tally_of_top(LOWER), self._tally_of_top(UPPER)
        (lower, upper) = self.stated
        last = np.full(len(self.groups), self.prefix)
        ends_here = (self.origins > 0) & ((lower > 0) | (upper < UNBOUNDED))
        for origin in np.unique(self.origins[ends_here]).tolist():
            own = self.origins == origin
            floors = lower * own
            caps = np.where(own, upper, UNBOUNDED)
            yield Tally(origin + 1, floors, last, floors), Tally(origin + 1, caps, last, caps)

    def tables(self, indices: Array) -> tuple[Array, Array, Array]:
        """These groups' distinct tables of floors and of caps, after each one's index in them."""
        class_of, examples = table_classes(self.bounds, self.groups[indices], self.census)
        return class_of, *tables_of(self.bounds, examples, self.census, self.prefix)

    def name(self, index: int) -> str:
        return self.rulebook.describe(self.groups[index])

    def first_of(self, index: int, last: int) -> int:
        return int(span_starts(self.windows[index], self.origins[index], last)) + 1

    def where(self, bound: Bound) -> str:
        """A bound's span in words; for a window, all of them."""
        first = self.first_of(bound.index, bound.last)
        if self.windows[bound.index] != bound.last - first + 1:
            return span_name(first, bound.last)
        width = self.windows[bound.index]
        return "any position" if width == 1 else f"any {width} positions in a row"

    def _table(self, clause: Clause, share: list[int]) -> Array:
        if not isinstance(clause, QueryShare):
            return clause.table(self.bounds.tables.shape[2] - 1)[: self.prefix]
        if share[1] == 0:
            return clause.table(self.prefix)
        prefixes = np.arange(1, self.prefix + 1)
        return share_of(prefixes, clause.factor * share[0] / share[1], clause.side == UPPER)

    def _states(self, clause: Clause, bound: Bound, share: list[int]) -> bool:
        span = self.windows[bound.index], self.origins[bound.index]
        if clause.side != bound.side or clause.span != span:
            return False
        own = self._table(clause, share)
        if not bound.stands_for_all:
            return own[bound.last - 1] == bound.count
        stated = self.tables(np.array([bound.index]))[1 + bound.side][0]
        binds = stated > 0 if bound.side == LOWER else stated < np.arange(1, self.prefix + 1)
        return bool((own == stated)[binds].any())

    def rules_behind(self, bounds: list[Bound]) -> tuple[Rule, ...]:
        """The rules that state these bounds."""
        rulebook = self.rulebook
        found = dict[Rule, None]()
        groups = self.groups[[bound.index for bound in bounds]]
        shares = self.census.shares(self.bounds, groups).tolist()
        named = {label for rule in rulebook.rules for label, _ in rulebook.clauses_of(rule)}
        seen = set()
        for bound, group, share in zip(bounds, groups.tolist(), shares, strict=True):
            attribute, label = rulebook.name(group)
            alike = attribute, label in named and (label,), rulebook.row[group], *share
            if (key := (*alike, bound.side, *bound[2:])) not in seen:
                seen.add(key)
                for rule in rulebook.rules:
                    if rule.attribute == attribute and rule not in found:
                        clauses = rulebook.clauses_on(rule, group)
                        if any(self._states(clause, bound, share) for clause in clauses):
                            found[rule] = None
        return tuple(found)
