"""Rules bound to a catalogue: numbered groups, item types, and tables of bounds."""

import math
from collections.abc import Hashable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from .._kernels.boundary import FLOOR, LOWER, SCALE, TABLES, UNBOUNDED, UPPER, Array, Bounds
from .._kernels.problem.bounds import derive_tables
from .._limits import POSITIONS, TABLE_CELLS
from .._wording import suggest
from .catalogue import Catalogue
from .clauses import Clause, QueryShare
from .item_types import Grouping, build_types
from .labels import Column
from .rules import Rule

_CACHED_CELLS = 20_000_000
_STORED_FORMAT = 1


def blank_tables(rows: int, length: int) -> Array:
    """Tables that bound nothing, to be filled in and passed to `finish_bounds`."""
    POSITIONS.check(length)
    TABLE_CELLS.check((rows - 1) * length)
    tables = np.zeros((rows, TABLES, length + 1), np.int32)
    tables[:, UPPER] = UNBOUNDED
    return tables


def finish_bounds(row: Array, tables: Array, share: Array) -> Bounds:
    derive_tables(tables)
    floored = np.flatnonzero(tables[:, FLOOR, -1][row]).astype(np.int32)
    return Bounds(row, tables, share, floored, bool(share[:, SCALE].any()))


def _share_row(clauses: tuple[Clause, ...]) -> tuple[int, int, int]:
    factors = [clause.factor for clause in clauses if isinstance(clause, QueryShare)]
    if not factors:
        return 0, 0, 0
    # The clauses come in pairs, lower then upper, and the narrowest pair decides.
    low, high = max(factors[0::2]), min(factors[1::2])
    scale = math.lcm(low.denominator, high.denominator)
    return int(low * Fraction(scale)), int(high * Fraction(scale)), scale


class Rulebook:
    """Only labels that some rule bounds become groups, and groups with equal rules share a row.

    Attributes:
        row: Each group's row of bounds, and row 0, which bounds nothing, for no group.
        attribute_of: Each group's attribute, as an index into `attributes`.
    """

    def __init__(self, catalogue: Catalogue, rules: Sequence[Rule], n: int | None) -> None:
        self.catalogue, self.rules = catalogue, rules
        self.attributes = list(dict.fromkeys(rule.attribute for rule in rules))
        self._row_numbers: dict[tuple[Clause, ...], int] = {(): 0}
        self._bounds: dict[int, Bounds] = {}

        groupings: list[Grouping] = []
        rows, codes, self.p = [], [], 0
        for attribute in self.attributes:
            column = catalogue.columns[attribute]
            row_of_label = self._number_rows(attribute, column, n)
            bound = np.flatnonzero(row_of_label)
            group_of = np.full(len(column.labels) + 1, -1, np.int32)
            group_of[bound] = np.arange(self.p, self.p + len(bound))
            groupings.append((column, group_of))
            rows.append(row_of_label[bound])
            codes.append(bound)
            self.p += len(bound)
        self.row = np.concatenate([*rows, [0]]).astype(np.int32)
        self.attribute_of = np.repeat(np.arange(len(codes)), [len(bound) for bound in codes])
        self._code_of = np.concatenate([*codes, [-1]])
        self.types, self.overlapping = build_types(catalogue.size, groupings, self.p)
        self.share = np.array([_share_row(clauses) for clauses in self._row_numbers], np.int64)
        self.by_share = bool(self.share[:, SCALE].any())
        sides = {clause.side for clauses in self._row_numbers for clause in clauses}
        self.has_floors, self.has_caps = LOWER in sides, UPPER in sides

    def _number_rows(self, attribute: Hashable, column: Column, n: int | None) -> Array:
        by_label: dict[Hashable, tuple[Clause, ...]] = {}
        for rule in self.rules:
            if rule.attribute == attribute:
                for label, clause in rule._clauses:
                    _check_fits(rule, clause, n)
                    binding = () if clause.is_idle else (clause,)
                    by_label[label] = by_label.get(label, ()) + binding
        common = by_label.pop(None, ())
        numbers = self._row_numbers
        row_of_label = np.full(len(column.labels), numbers.setdefault(common, len(numbers)))
        code_of = {label: code for code, label in enumerate(column.labels)} if by_label else {}
        for label, own in by_label.items():
            if label not in code_of:
                raise ValueError(
                    f"attribute {attribute!r} has no label {label!r}. "
                    + suggest(label, column.labels)
                )
            row_of_label[code_of[label]] = numbers.setdefault(common + own, len(numbers))
        return row_of_label

    def bounds(self, length: int) -> Bounds:
        """The tables for lists of this length. A short list's are not a long one's cut short."""
        bounds = self._bounds.get(length)
        if bounds is None:
            tables = blank_tables(len(self._row_numbers), length)
            for clauses, row in self._row_numbers.items():
                for clause in clauses:
                    stated = tables[row, clause.side, 1:]
                    stricter = np.maximum if clause.side == LOWER else np.minimum
                    stated[:] = stricter(stated, clause.table(length))
            if len(self._bounds) * tables.size > _CACHED_CELLS:
                self._bounds = {}
            bounds = self._bounds[length] = finish_bounds(self.row, tables, self.share)
        return bounds

    def store(self) -> dict[str, Any]:
        """Built-in types, arrays and rules only, so that a pickle outlives our internals."""
        columns = {
            name: (column.labels, column.codes, column.items)
            for name, column in self.catalogue.columns.items()
        }
        size = self.catalogue.size
        return {"format": _STORED_FORMAT, "size": size, "columns": columns, "rules": self.rules}

    @classmethod
    def restore(cls, stored: dict[str, Any], n: int | None) -> "Rulebook":
        if stored["format"] > _STORED_FORMAT:
            raise ValueError("this was stored by a later fastfair; upgrade to open it")
        columns = {
            name: Column(labels, stored["size"], codes, items)
            for name, (labels, codes, items) in stored["columns"].items()
        }
        return cls(Catalogue(stored["size"], columns), stored["rules"], n)

    def name(self, group: int) -> tuple[Hashable, Hashable]:
        """A group's attribute and label."""
        attribute = self.attributes[self.attribute_of[group]]
        return attribute, self.catalogue.columns[attribute].labels[self._code_of[group]]


def _check_fits(rule: Rule, clause: Clause, n: int | None) -> None:
    if n is not None:
        try:
            clause.check_fits(n)
        except ValueError as error:
            raise ValueError(f"in {rule!r}: {error}") from None
