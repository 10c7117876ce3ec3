"""A short cut for proportional bounds: plain tables, filled once for a call (mathematics.md §11).

Exact for the queries that hold the whole catalogue, since those all have the same shares.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Int32s, Int64s
from ..boundary import CAP, FLOOR, LOWER, TABLES, UPPER, Batch, Bounds
from ..problem.bounds import QueryBounds, derive_rows, is_prefix, share_at
from ..runtime.budget import overdrawn
from ..runtime.intrinsics import take
from ..runtime.jit import inline, kernel

_MOST_GROUPS = 64
_MOST_CELLS = 2**14
_LEAST_QUERIES = 4
_UNFILLED = -1


class Shares(NamedTuple):
    """The arrays of `Bounds`, with a row for each group, or no rows where that would not pay."""

    row: Int32s
    tables: Int32s
    share: Int64s
    span: Int64s
    floored: Int32s
    floors: Int64s  # one cell: how many `floored` lists, or _UNFILLED until `tabulate` has run


@inline
def _would_pay(batch: Batch, bounds: Bounds, queries: int) -> bool:
    p = len(bounds.row)
    prefixes = bounds.tables.shape[2]
    is_dense = len(batch.items) + len(batch.offsets) + len(batch.pinned) + len(batch.targets) == 0
    is_small = p <= _MOST_GROUPS and p * prefixes <= _MOST_CELLS
    if not (bounds.by_share and is_dense and is_small and queries >= _LEAST_QUERIES):
        return False
    all_on_prefixes = True
    for row in range(len(bounds.span)):
        all_on_prefixes &= is_prefix(bounds, row)
    return all_on_prefixes


@kernel
def new_shares(batch: Batch, bounds: Bounds, queries: int, arena: Arena) -> Shares:
    p = len(bounds.row) if _would_pay(batch, bounds, queries) else 0
    shares = Shares(
        row=take(arena, p, bounds.row.dtype),
        tables=take(arena, (p, TABLES, bounds.tables.shape[2]), bounds.tables.dtype),
        share=take(arena, (p, 3), bounds.share.dtype),
        span=take(arena, (p, 3), bounds.span.dtype),
        floored=take(arena, p, np.int32),
        floors=take(arena, 1, np.int64),
    )
    if not overdrawn(arena):
        shares.floors[0] = _UNFILLED
    return shares


@inline
def are_tabulated(shares: Shares) -> bool:
    return shares.floors[0] != _UNFILLED


@kernel
def tabulate(bounds: QueryBounds, shares: Shares) -> None:
    """Give each group a row of its own, with its share worked in. O(groups · n)."""
    shares.share[:] = 0
    shares.floors[0] = len(bounds.floored)
    for entry in range(len(bounds.floored)):
        shares.floored[entry] = bounds.floored[entry]

    for group in range(len(shares.row)):
        old_row = bounds.row[group]
        shares.row[group] = group
        for column in range(3):
            shares.span[group, column] = bounds.span[old_row, column]
        table = shares.tables[group]
        for prefix in range(table.shape[1]):
            floor = bounds.tables[old_row, LOWER, prefix]
            cap = bounds.tables[old_row, UPPER, prefix]
            table[LOWER, prefix] = max(floor, share_at(bounds, FLOOR, group, prefix))
            table[UPPER, prefix] = min(cap, share_at(bounds, CAP, group, prefix))
    derive_rows(shares.tables)


@inline
def tabulated(shares: Shares, bounds: QueryBounds) -> QueryBounds:
    """The same bounds as plain tables, for a query that holds the whole catalogue."""
    return QueryBounds(
        row=shares.row,
        tables=shares.tables,
        share=shares.share,
        span=shares.span,
        target=bounds.target,
        floored=shares.floored[: shares.floors[0]],
        fractions=bounds.fractions,
        group_size=bounds.group_size[:0],  # empty, as no bound depends on the query now
        candidates=bounds.candidates,
    )
