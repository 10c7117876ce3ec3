"""The rows of bounds that groups share, and their tables for each length of list."""

import math
from fractions import Fraction
from itertools import combinations

import numpy as np

from .._kernels.arrays import Array, Bools, Int32s, Int64s
from .._kernels.boundary import FLOOR, LOWER, SCALE, TABLES, TOPS, UNBOUNDED, UPPER, Bounds
from .._kernels.problem.bounds import derive_tables
from .._limits import POSITIONS, TABLE_CELLS
from .clauses import PREFIXES, Checkpoints, Clause, QueryShare, Span, span_starts
from .memo import Memo

NO_TARGETS = np.empty(0, np.int32)
# Programs call `rank` with the same rules again and again, so small tables outlive a rulebook.
_SHARED_CELLS = 2000
_shared = Memo[Array](64)


def blank_tables(rows: int, length: int) -> Int32s:
    """Tables that bound nothing, to be filled in and passed to `derive_tables`."""
    POSITIONS.check(length)
    TABLE_CELLS.check((rows - 1) * length)
    tables = np.zeros((rows, TABLES, length + 1), np.int32)
    tables[:, UPPER] = UNBOUNDED
    return tables


def as_bounds(row: Int32s, tables: Int32s, share: Int64s, span: Int64s) -> Bounds:
    floored = tables[:, FLOOR, -1].take(row).nonzero()[0].astype(np.int32)
    return Bounds(
        row=row,
        tables=tables,
        share=share,
        span=span,
        target=NO_TARGETS,
        floored=floored,
        by_share=any(share[:, SCALE].tolist()),
    )


def without_last_prefix(bounds: Bounds) -> Bounds:
    """Prefix bounds that do not depend on the query, less those on the whole list."""
    tables = bounds.tables.copy()
    tables[:, LOWER, -1] = 0
    tables[:, UPPER, -1] = UNBOUNDED
    derive_tables(tables)
    return as_bounds(bounds.row, tables, bounds.share, bounds.span)


def bounded_by_share(share: Int64s, length: int) -> Bools:
    """For some rows of `Bounds.share`, which prefixes from 0 to `length` each one bounds."""
    tops = np.minimum(share[:, TOPS:], length)
    is_bounded = np.zeros((len(share), length + 1), bool)
    np.put_along_axis(is_bounded, tops, True, axis=1)
    is_bounded[(share[:, SCALE] > 0) & ~tops.any(axis=1)] = True
    is_bounded[:, 0] = False
    return is_bounded


def _share_row(clauses: list[Clause]) -> tuple[int, ...]:
    shares = [clause for clause in clauses if isinstance(clause, QueryShare)]
    factors = [clause.factor for clause in shares]
    if not factors:
        return 0, 0, 0
    # The clauses come in pairs, lower then upper, and the narrowest pair decides.
    low, high = max(factors[0::2]), min(factors[1::2])
    scale = math.lcm(low.denominator, high.denominator)
    return int(low * Fraction(scale)), int(high * Fraction(scale)), scale, *shares[0].tops


RowKey = tuple[Span, int]


def _row_keys(clauses: tuple[Clause, ...]) -> list[RowKey]:
    """Each clause's span, and which of its rows. A row holds shares on just one set of tops."""
    tops = sorted({clause.tops for clause in clauses if isinstance(clause, QueryShare)})
    return [
        (clause.span, tops.index(clause.tops) if isinstance(clause, QueryShare) else 0)
        for clause in clauses
    ]


class TableRows:
    """A label's clauses of one priority take a row for each kind of span. Row 0 bounds nothing.

    Attributes:
        clauses, span, share: By row; the last two as in `Bounds`.
    """

    def __init__(self) -> None:
        self.clauses: list[list[Clause]] = [[]]
        self.span = [(0, 0, 0)]
        self.share: list[tuple[int, ...]] = [(0, 0, 0)]
        self._by_clauses: dict[tuple[int, tuple[Clause, ...]], dict[RowKey, int]] = {}

    def of(self, level: int, clauses: tuple[Clause, ...]) -> dict[RowKey, int]:
        """The rows of a label with these clauses. Labels with equal clauses get the same rows."""
        rows = self._by_clauses.setdefault((level, clauses), {})
        if not rows:
            keys = _row_keys(clauses)
            for key in sorted(set(keys)):
                rows[key] = len(self.clauses)
                keyed = zip(clauses, keys, strict=True)
                self.clauses.append([clause for clause, its_key in keyed if its_key == key])
                self.span.append((*key[0], level))
                self.share.append(_share_row(self.clauses[-1]))
        return rows

    def share_table(self) -> Int64s:
        """`Bounds.share`."""
        width = max(map(len, self.share))
        return np.array([row + (0,) * (width - len(row)) for row in self.share], np.int64)

    def tables(self, length: int, combined: bool = True) -> Int32s:
        """The tables for lists of this length. A short list's are not a long one's cut short."""
        if length * len(self.clauses) > _SHARED_CELLS:
            return self._build(length, combined)
        key = length, combined, *self._by_clauses
        known = _shared.get(key)
        return _shared.keep(key, self._build(length, combined)) if known is None else known

    def _build(self, length: int, combined: bool) -> Int32s:
        tables = blank_tables(len(self.clauses), length)
        for row, clauses in enumerate(self.clauses):
            for clause in clauses:
                stated = tables[row, clause.side, 1:]
                _STRICTER[clause.side](stated, clause.table(length), out=stated, casting="unsafe")
        if combined:
            for rows in self._by_clauses.values():
                for ((span, _), row), ((later, _), later_row) in combinations(rows.items(), 2):
                    if later.window:
                        _combine(tables[row], span, tables[later_row], later)
        derive_tables(tables)
        return tables

    def quotas(self) -> Int64s:
        """By row, the floor and the cap on the whole list that are the same at every length."""
        quotas = np.tile([0, UNBOUNDED], (len(self.clauses), 1))
        for row, clauses in enumerate(self.clauses):
            for clause in clauses:
                if type(clause) is Checkpoints and not clause.tops:
                    stated = quotas[row, clause.side]
                    quotas[row, clause.side] = _STRICTER[clause.side](stated, clause.table(1)[0])
        return quotas

    def end_floors(self, length: int) -> Int64s:
        """By row, the floor that holds even if a list meant to be this long ends early."""
        floors = (max((each.end_floor(length) for each in row), default=0) for row in self.clauses)
        return np.fromiter(floors, np.int64)


_STRICTER = {LOWER: np.maximum, UPPER: np.minimum}


def _combine(table: Int32s, span: Span, windows: Int32s, sliding: Span) -> None:
    """Where a window is also a span of `table`, keep one bound on it, so that it counts once."""
    lasts = np.arange(table.shape[1])
    same = span_starts(*span, lasts) == span_starts(*sliding, lasts)
    for side, blank in ((LOWER, 0), (UPPER, UNBOUNDED)):
        # A prefix may have a bound by share, which its table does not show.
        moved = same & ((table[side] != blank) | (span == PREFIXES))
        table[side, moved] = _STRICTER[side](table[side, moved], windows[side, moved])
        windows[side, moved] = blank
