"""A query's bounds up to one prefix, read a column at a time: groups x positions may not fit."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from ..._kernels.arrays import Bools, Int64s, Integers
from ..._kernels.boundary import CAP, LOWER, ORIGIN, UNBOUNDED, UPPER, WINDOW, Batch, Bounds
from ..._model.census import Census
from ..._model.clauses import Clause, QueryShare, span_name, span_starts
from ..._model.queries import census_of, pins_of
from ..._model.rulebook import Rulebook
from ..._model.rules import Rule
from ..._model.violations import table_classes, tables_of
from .chains import Chain, SpanChains


class Bound(NamedTuple):
    side: int
    index: int  # type: ignore[assignment]  # into the situation's groups
    last: int  # the position at which its span ends
    count: int  # type: ignore[assignment]
    stands_for_all: bool = False  # whether the group's other spans take part too


class SideTally(NamedTuple):
    """What one side of each group's bounds says of the positions from `first` to the prefix."""

    first: int
    implied: Integers  # the least or the most that they can hold
    last: Integers  # where the bound that says so ends
    stated: Integers  # and that bound
    chains: Mapping[int, Chain] = MappingProxyType({})  # by family, where several bounds say more
    is_chained: Bools = np.zeros(0, bool)  # whether `implied` comes from those; or empty

    def bound(self, side: int, index: int) -> Bound:
        return Bound(side, int(index), int(self.last[index]), int(self.stated[index]))


@dataclass(frozen=True)
class Situation:
    """A query, and the bounds that end within its top `prefix`.

    Attributes:
        labels: By group, a number for its attribute and label.
        lasts: The positions at which some fixed span has a bound, rising.
        is_shortened: Whether the list ends at `prefix`, and so must keep the later caps too.
    """

    rulebook: Rulebook
    bounds: Bounds
    census: Census
    groups: Integers
    pins: Int64s
    prefix: int
    labels: Int64s
    lasts: Int64s
    chains: SpanChains
    is_shortened: bool = False

    @classmethod
    def of_query(cls, rulebook: Rulebook, batch: Batch, number: int, length: int) -> "Situation":
        is_window = rulebook.span[:, WINDOW] > 0
        bounds = rulebook.separate_bounds(length) if is_window.any() else rulebook.bounds(length)
        census = census_of(rulebook.types, batch, number)
        groups = census.ruled_groups(bounds)
        labels = rulebook.attribute_of[groups] * 2**32 + rulebook.code_of[groups]
        is_bounded = (bounds.tables[:, LOWER] > 0) | (bounds.tables[:, UPPER] < UNBOUNDED)
        return cls(
            rulebook=rulebook,
            bounds=bounds,
            census=census,
            groups=groups,
            pins=pins_of(batch, number, length),
            prefix=length,
            labels=labels,
            lasts=np.flatnonzero(is_bounded[~is_window].any(axis=0)),
            chains=SpanChains(bounds, bounds.row[groups], labels),
        )

    def cut(self, prefix: int) -> "Situation":
        return replace(self, prefix=prefix)

    @property
    def pinned(self) -> Int64s:
        return self.pins[: self.prefix]

    @cached_property
    def available(self) -> Integers:
        return self.census.size_of(self.groups)

    @cached_property
    def rows(self) -> Integers:
        return self.bounds.row[self.groups]

    @cached_property
    def windows(self) -> Integers:
        return self.bounds.span[self.rows, WINDOW]

    @cached_property
    def origins(self) -> Integers:
        return self.bounds.span[self.rows, ORIGIN]

    @cached_property
    def stated(self) -> tuple[Integers, Integers]:
        """Each group's floor and cap on its span that ends at the prefix."""
        sides = [LOWER, CAP if self.is_shortened else UPPER]
        fixed = self.bounds.tables[:, sides, self.prefix][self.rows].astype(np.int64)
        least, most = self.census.share_bounds(self.bounds, self.groups, np.array([self.prefix]))
        return np.maximum(fixed[:, 0], least[:, 0]), np.minimum(fixed[:, 1], most[:, 0])

    def _tables_backwards(self, side: int) -> tuple[Int64s, Int64s]:
        """How far above the prefix each span ends, from 0 up; and by row, the bounds on those."""
        lasts = np.append(self.prefix, self.lasts[self.lasts < self.prefix][::-1])
        return self.prefix - lasts, self.bounds.tables[:, side][:, lasts].astype(np.int64)

    def _floors_of_top(self) -> SideTally:
        """A floor on an earlier prefix still counts in full."""
        k = self.prefix
        distances, tables = self._tables_backwards(LOWER)
        column = tables.argmax(axis=1)[self.rows]
        back = distances[column]
        earlier = tables[self.rows, column]
        is_stricter = (earlier > self.stated[LOWER]) & (self.windows == 0)
        stated = np.where(is_stricter, earlier, self.stated[LOWER])
        last = np.where(is_stricter, k - back, k)
        # The top k is some whole windows and a part of one, which holds what the rest of it cannot.
        whole, rest = np.divmod(k, np.maximum(self.windows, 1))
        in_part = (stated - self.windows + rest).clip(0, rest)
        by_windows = np.where(whole > 0, whole * stated + in_part, stated)
        implied = np.where(self.windows > 0, by_windows, stated)
        return SideTally(first=1, implied=implied, last=last, stated=stated)

    def _caps_of_top(self) -> SideTally:
        """A cap on an earlier span leaves the positions before and after that span open."""
        k = self.prefix
        distances, tables = self._tables_backwards(UPPER)
        column = (tables + distances).argmin(axis=1)[self.rows]
        back = distances[column]
        earlier = tables[self.rows, column]
        is_stricter = (earlier + back < self.stated[UPPER]) & (self.windows == 0)
        stated = np.where(is_stricter, earlier, self.stated[UPPER])
        last = np.where(is_stricter, k - back, k)
        by_span = self.origins + stated + (k - last)
        # The top k is some whole windows and a part of one.
        whole, rest = np.divmod(k, np.maximum(self.windows, 1))
        by_windows = np.where(whole > 0, whole * stated + np.minimum(stated, rest), stated)
        implied = np.where(self.windows > 0, by_windows, by_span)
        return SideTally(first=1, implied=implied, last=last, stated=stated)

    def _chained(self, tally: SideTally, side: int) -> SideTally:
        """Where the bounds on several spans of a label say more of the top, use those."""
        with_later = self.is_shortened and side == UPPER
        chains = self.chains.strictest(side, self.prefix, with_later)
        if not chains:
            return tally
        by_family = np.full(len(self.bounds.span) + 1, 0 if side == LOWER else UNBOUNDED)
        by_family[list(chains)] = [chain.implied for chain in chains.values()]
        by_chain = by_family[self.chains.family]  # the last cell serves NO_FAMILY
        implied = (np.maximum if side == LOWER else np.minimum)(tally.implied, by_chain)
        return tally._replace(implied=implied, chains=chains, is_chained=implied != tally.implied)

    def chain_of(self, tally: SideTally, index: int) -> Chain | None:
        """The spans behind what a tally says of a group, if they are several."""
        if tally.chains and tally.is_chained[index]:
            return tally.chains[int(self.chains.family[index])]
        return None

    @cached_property
    def _index_of(self) -> dict[tuple[int, int], int]:
        """Each group's index, by its label and row."""
        pairs = zip(self.labels.tolist(), self.rows.tolist(), strict=True)
        return {pair: index for index, pair in enumerate(pairs)}

    def bounds_behind(self, tally: SideTally, side: int, indices: Iterable[int]) -> Iterator[Bound]:
        """The bounds from which a tally's counts for these groups follow."""
        for index in indices:
            chain = self.chain_of(tally, index)
            if chain is None:
                yield tally.bound(side, index)
                continue
            for link in chain.links:
                member = self._index_of[int(self.labels[index]), link.row]
                yield Bound(side, member, link.last, link.amount)

    def tallies(self) -> Iterator[tuple[SideTally, SideTally]]:
        """Floors and caps on the top k, and then on each other fixed span that ends with it."""
        yield self._chained(self._floors_of_top(), LOWER), self._chained(self._caps_of_top(), UPPER)
        lower, upper = self.stated
        last = np.full(len(self.groups), self.prefix)
        ends_here = (self.origins > 0) & ((lower > 0) | (upper < UNBOUNDED))
        ends_here &= self.origins < self.prefix
        for origin in np.unique(self.origins[ends_here]).tolist():
            starts_here = self.origins == origin
            floors = np.where(starts_here, lower, 0)
            caps = np.where(starts_here, upper, UNBOUNDED)
            yield (
                SideTally(first=origin + 1, implied=floors, last=last, stated=floors),
                SideTally(first=origin + 1, implied=caps, last=last, stated=caps),
            )

    def tables(self, indices: Integers) -> tuple[Integers, Integers, Integers]:
        """Which table each of these groups has; then the distinct tables of floors, and of caps."""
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

    def _table(self, clause: Clause, share: list[int]) -> Integers:
        numerator, denominator = share
        if isinstance(clause, QueryShare) and denominator:
            clause = clause.given(Fraction(numerator, denominator))
        return clause.table(self.bounds.tables.shape[2] - 1)[: self.prefix]

    def _states(self, clause: Clause, bound: Bound, share: list[int]) -> bool:
        span = self.windows[bound.index], self.origins[bound.index]
        if clause.side != bound.side or clause.span != span:
            return False
        table = self._table(clause, share)
        if not bound.stands_for_all:
            return table[bound.last - 1] == bound.count
        _, lower, upper = self.tables(np.array([bound.index]))
        if bound.side == LOWER:
            stated = lower[0]
            binds = stated > 0
        else:
            stated = upper[0]
            binds = stated < np.arange(1, self.prefix + 1)
        return bool((table == stated)[binds].any())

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
            # Labels that no rule names, with equal bounds, have the same rules behind them.
            named_label = (label,) if label in named else ()
            likeness = attribute, named_label, rulebook.row[group], *share, bound._replace(index=0)
            if likeness in seen:
                continue
            seen.add(likeness)
            for rule in rulebook.rules:
                if rule.attribute == attribute and rule not in found:
                    clauses = rulebook.clauses_on(rule, group)
                    if any(self._states(clause, bound, share) for clause in clauses):
                        found[rule] = None
        return tuple(found)
