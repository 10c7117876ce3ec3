"""Rules bound to a catalogue: numbered groups, item types, and tables of bounds."""

import copy
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from .._kernels.arrays import Int64s
from .._kernels.boundary import LOWER, SCALE, UPPER, Bounds
from .._wording import joined
from .catalogue import Catalogue
from .clauses import PREFIXES, Checkpoints, Clause
from .item_types import Grouping, build_types
from .labels import Column, plain, storable
from .rules import COUNTS, EXPOSURE, SUMS, Rule, proportional, query_shares
from .sum_rules import caps_the_list, sum_rules
from .sums import BoundSum
from .tables import RowKey, TableRows, as_bounds

_CACHED_CELLS = 20_000_000
_STORED_FORMAT = 4
_LIST_KINDS = frozenset({COUNTS, SUMS})  # the kinds of rule on one list that a rulebook can bind


def _kinds_on_one_list(rules: Sequence[Rule]) -> frozenset[str]:
    """Exposure is left out: it is a rule on many lists, which `_exposure` binds and keeps."""
    kinds = set()
    for rule in rules:
        if rule._kind in _LIST_KINDS:
            kinds.add(rule._kind)
        elif rule._kind != EXPOSURE:
            raise ValueError(f"no step takes rules of the kind {rule._kind!r}, such as {rule!r}")
    return frozenset(kinds)


class Rulebook:
    """A group is a label under the rules of one priority and one kind of span.

    So a label with no rule is no group, and a label with several kinds is several groups, which
    overlap. Groups with equal rules share a row of bounds.

    Args:
        by_priority: Whether to keep priorities apart. They matter only once a rule is broken.
        targeted: The attributes whose proportional rules take each query's own targets, with
            the labels that those name though no item has them.

    Attributes:
        kinds: The kinds of rule that each list must keep. A step must take them all to run.
        sums: The rules `total` and `distinct`, which make no groups.
        p: How many groups there are.
        row: Each group's row of bounds, and row 0, which bounds nothing, for no group.
        attribute_of: Each group's attribute, as an index into `attributes`.
        code_of: Each group's label, as an index into its column's `labels`.
        is_only_quotas: Whether every rule on counts is on the whole list.
        priorities, levels: The priorities that are kept apart, rising, and how many they are.
    """

    def __init__(
        self,
        catalogue: Catalogue,
        rules: Sequence[Rule],
        n: int | None,
        by_priority: bool = True,
        targeted: Mapping[Hashable, Sequence[Hashable]] | None = None,
    ) -> None:
        self.rules = rules
        self.kinds = _kinds_on_one_list(rules)
        self._targeted = targeted or {}
        self.check_fits(n)
        named: dict[Hashable, list[Hashable]] = {}
        on_groups = [rule for rule in rules if rule._kind != SUMS]
        for rule in on_groups:
            named.setdefault(rule.attribute, []).extend(rule._named_labels())
        self.attributes = list(named)
        self.catalogue = catalogue._naming(named) if any(named.values()) else catalogue
        self.priorities = sorted({rule.priority for rule in on_groups}) if by_priority else []
        self.sums: list[BoundSum] = []
        if SUMS in self.kinds:
            self.sums = [BoundSum(rule, self.catalogue) for rule in dict.fromkeys(sum_rules(rules))]
        self.levels = len(self.priorities) or 1
        self.rows = TableRows()
        self._bounds: dict[int, Bounds] = {}
        self._merged: Rulebook | None = None

        groupings = self._number_groups()
        self.types, self.overlapping = build_types(self.catalogue.size, groupings, self.p)
        self.share = self.rows.share_table()
        self.span = np.array(self.rows.span, np.int64)
        self.by_share = any(share[SCALE] for share in self.rows.share)
        self.has_spans = any(span[:2] != PREFIXES for span in self.rows.span)
        clauses = [clause for clauses in self.rows.clauses for clause in clauses]
        self.is_only_quotas = all(type(each) is Checkpoints and not each.tops for each in clauses)
        sides = {clause.side for clause in clauses}
        self.has_floors = LOWER in sides
        self.has_caps = UPPER in sides

    def _number_groups(self) -> list[Grouping]:
        """Number the labels that have bounds, and set `p`, `row`, `attribute_of` and `code_of`."""
        groupings: list[Grouping] = []
        rows = []
        codes = []
        owners = []
        self.p = 0
        for number, attribute in enumerate(self.attributes):
            for row_of_label in self._rows_by_label(attribute):
                bounded = row_of_label.nonzero()[0]
                group_of = np.full(len(row_of_label) + 1, -1, np.int32)
                group_of[bounded] = np.arange(self.p, self.p + len(bounded))
                groupings.append((self.catalogue.columns[attribute], group_of))
                rows.append(row_of_label[bounded])
                codes.append(bounded)
                owners.append(number)
                self.p += len(bounded)
        self.row = np.concatenate([*rows, [0]]).astype(np.int32)
        self.attribute_of = np.array(owners, np.int64).repeat([len(each) for each in codes])
        self.code_of = np.concatenate([*codes, [-1]])
        return groupings

    def check_fits(self, n: int | None) -> None:
        """Refuse an n that some rule was not written for."""
        if n is None:
            return
        for rule in self.rules:
            try:
                rule._check_fits(n)
            except ValueError as error:
                raise ValueError(f"in {rule!r}: {error}") from None

    @property
    def caps_the_list(self) -> bool:
        return caps_the_list(each.rule for each in self.sums)

    @property
    def is_only_a_set(self) -> bool:
        """Whether every rule, on counts or on sums, is on the whole list."""
        return self.is_only_quotas and not any(each.rule._tops for each in self.sums)

    @cached_property
    def allows_empty_list(self) -> bool:
        nothing = np.empty(0, np.int64)
        if any(each.broken(nothing, each.sides(0, 0)) for each in self.sums):
            return False
        return not self.rows.end_floors(0)[self.row].any()

    def with_sums(self, sums: list[BoundSum]) -> "Rulebook":
        """The same rules on counts, and so the same groups and tables, with other sums."""
        rulebook = copy.copy(self)
        rulebook.sums = sums
        counts = [rule for rule in self.rules if rule._kind != SUMS]
        rulebook.rules = (*counts, *(each.rule for each in sums))
        rulebook.kinds = _kinds_on_one_list(rulebook.rules)
        rulebook._merged = None
        vars(rulebook).pop("allows_empty_list", None)
        return rulebook

    def without_priorities(self) -> "Rulebook":
        """The same rules in fewer groups, which serves for as long as they can all hold."""
        if self._merged is None:
            self._merged = self._merge()
        return self._merged

    def _merge(self) -> "Rulebook":
        return Rulebook(
            self.catalogue, self.rules, n=None, by_priority=False, targeted=self._targeted
        )

    def level_of(self, rule: Rule) -> int:
        return self.priorities.index(rule.priority) if self.levels > 1 else 0

    def clauses_of(self, rule: Rule) -> tuple[tuple[Hashable, Clause], ...]:
        """A rule's clauses, each with its label, or with None for every label that occurs."""
        if rule._maker is not proportional or rule.attribute not in self._targeted:
            return rule._clauses
        sides = query_shares(rule._options)
        return tuple(product([None, *self._targeted[rule.attribute]], sides))

    def clauses_on(self, rule: Rule, group: int) -> list[Clause]:
        """Those of a rule's clauses that concern the label of a group of its attribute."""
        column = self.catalogue.columns[rule.attribute]
        code = self.code_of[group]
        labels = [column.labels[code], None] if code < column.ranged else [column.labels[code]]
        return [clause for label, clause in self.clauses_of(rule) if label in labels]

    def _rows_by_label(self, attribute: Hashable) -> Iterator[Int64s]:
        """For each level and kind of span on an attribute, each label's row."""
        by_level: dict[int, dict[Hashable, tuple[Clause, ...]]] = {}
        for rule in self.rules:
            if rule.attribute == attribute and rule._kind != SUMS:
                by_label = by_level.setdefault(self.level_of(rule), {})
                for label, clause in self.clauses_of(rule):
                    binding = () if clause.is_idle else (clause,)
                    by_label[label] = by_label.get(label, ()) + binding
        column = self.catalogue.columns[attribute]
        for level, by_label in by_level.items():
            common = by_label.pop(None, ())
            # A rule with no label covers the first `ranged` labels, which are those that occur.
            clauses_by_codes: list[tuple[Any, tuple[Clause, ...]]] = [
                (slice(column.ranged), common)
            ]
            for label, clauses in by_label.items():
                code = column.code_of[label]
                if code < column.ranged:
                    clauses = common + clauses
                clauses_by_codes.append((code, clauses))
            rows_by_span = dict[RowKey, Int64s]()
            for codes, clauses in clauses_by_codes:
                for span, row in self.rows.of(level, clauses).items():
                    if span not in rows_by_span:
                        rows_by_span[span] = np.zeros(len(column.labels), np.int64)
                    rows_by_span[span][codes] = row
            yield from rows_by_span.values()

    def bounds(self, length: int) -> Bounds:
        """The tables for lists of this length."""
        bounds = self._bounds.get(length)
        if bounds is None:
            tables = self.rows.tables(length)
            if len(self._bounds) * tables.size > _CACHED_CELLS:
                self._bounds = {}
            bounds = as_bounds(self.row, tables, self.share, self.span)
            self._bounds[length] = bounds
        return bounds

    def separate_bounds(self, length: int) -> Bounds:
        """The same, with each bound in its own rule's row, even where two rules share a span."""
        if not self.has_spans:
            return self.bounds(length)
        tables = self.rows.tables(length, combined=False)
        return as_bounds(self.row, tables, self.share, self.span)

    def store(self) -> dict[str, Any]:
        """Built-in types, arrays and rules only, so that a pickle outlives our internals."""
        columns = {
            name: (storable(column.labels), column.codes, column.items, column.named_only)
            for name, column in self.catalogue.columns.items()
        }
        # Later targets may name a category that no item has.
        targeted = {rule.attribute for rule in self.rules if rule._maker is proportional}
        categories = {
            name: storable(list(map(plain, self.catalogue.columns[name].categories())))
            for name in targeted
        }
        return {
            "format": _STORED_FORMAT,
            "rules": self.rules,
            "size": self.catalogue.size,
            "columns": columns,
            "categories": categories,
            "amounts": self.catalogue._amounts,
        }

    @classmethod
    def restore(cls, stored: dict[str, Any], n: int | None, by_priority: bool = True) -> "Rulebook":
        if stored["format"] > _STORED_FORMAT:
            raise ValueError("this was stored by a later fastfair; upgrade to open it")
        categories = stored.get("categories", {})
        columns = {
            name: replace(
                Column(labels, stored["size"], *cells), categories=categories.get(name, []).copy
            )
            for name, (labels, *cells) in stored["columns"].items()
        }
        catalogue = Catalogue._of(stored["size"], columns, amounts=stored.get("amounts"))
        return cls(catalogue, stored["rules"], n, by_priority)

    def name(self, group: int) -> tuple[Hashable, Hashable]:
        """A group's attribute and label."""
        attribute = self.attributes[self.attribute_of[group]]
        return attribute, self.catalogue.columns[attribute].labels[self.code_of[group]]

    def describe(self, group: int) -> str:
        """A group as the command line writes it: sex=female, or sex+race=female+Black."""
        return "=".join(map(joined, self.name(group)))
