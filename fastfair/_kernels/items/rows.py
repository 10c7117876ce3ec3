"""The rows of the item search: what each group met so far may hold at each prefix.

A row sums an amount over its items, which is 1 for a count. Row 0 counts every item. Rows under the
same rule share their tables, so meeting one more seller costs next to nothing.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Flags, Floats, Int32s, Int64s
from ..boundary import CAP, FLOOR, LOWER, ORIGIN, SCALE, WINDOW
from ..problem.bounds import QueryBounds, bound_at
from ..problem.constraints import span_start
from ..runtime.intrinsics import integer, real, take
from ..runtime.jit import inline, kernel

LENGTH_ROW = 0
NO_ROOM = -1
MOST_ROWS = 2048
MOST_TABLES = 128

# The cells of `Rows.used`.
ROWS = 0
_TABLES = 1


class Tables(NamedTuple):
    """Bounds by table and prefix. A *total* is over the prefix, and a *load* over the open span."""

    least_total: Floats
    most_total: Floats
    least_load: Floats
    most_load: Floats
    rule: Int32s  # its row of `QueryBounds.tables`, or -1 if no other group may share it
    window: Int32s
    origin: Int32s
    last_bound: Int32s  # the last prefix at which its load is bounded
    least_cap: Floats
    is_whole: Flags  # whether only the whole list's total matters, and so not the order


class Rows(NamedTuple):
    of_group: Int32s  # by group: its row, or 0 if it has none yet; zeroed
    group: Int32s  # by row
    table: Int32s  # by row
    tables: Tables
    used: Int64s


@inline
def new_rows(of_group: Int32s, most_rows: int, n: int, arena: Arena) -> Rows:
    most_tables = min(most_rows, MOST_TABLES)
    tables = Tables(
        least_total=take(arena, (most_tables, n + 1), np.float64),
        most_total=take(arena, (most_tables, n + 1), np.float64),
        least_load=take(arena, (most_tables, n + 1), np.float64),
        most_load=take(arena, (most_tables, n + 1), np.float64),
        rule=take(arena, most_tables, np.int32),
        window=take(arena, most_tables, np.int32),
        origin=take(arena, most_tables, np.int32),
        last_bound=take(arena, most_tables, np.int32),
        least_cap=take(arena, most_tables, np.float64),
        is_whole=take(arena, most_tables, np.int8),
    )
    return Rows(
        of_group=of_group,
        group=take(arena, most_rows, np.int32),
        table=take(arena, most_rows, np.int32),
        tables=tables,
        used=take(arena, 2, np.int64),
    )


@inline
def start_rows(rows: Rows) -> None:
    """Leave only the row that asks for k items in each prefix k."""
    tables = rows.tables
    for prefix in range(tables.least_total.shape[1]):
        tables.least_total[0, prefix] = prefix
        tables.most_total[0, prefix] = prefix
    tables.rule[0] = -1
    tables.is_whole[0] = False
    rows.table[LENGTH_ROW] = 0
    rows.used[:] = 1


@inline
def is_whole(rows: Rows, row: int) -> bool:
    return rows.tables.is_whole[rows.table[row]] != 0


@inline
def has_floor(rows: Rows, row: int) -> bool:
    least_total = rows.tables.least_total[rows.table[row]]
    return least_total[len(least_total) - 1] > 0


@inline
def _state_loads(
    bounds: QueryBounds, group: int, most_floor: int, tables: Tables, table: int
) -> None:
    """Copy a group's bounds, with no floor above `most_floor`."""
    rule = bounds.row[group]
    is_span = tables.window[table] > 0 or tables.origin[table] > 0
    tables.least_cap[table] = np.inf
    tables.last_bound[table] = 0
    for prefix in range(1, tables.least_load.shape[1]):
        if is_span:
            floor = integer(bounds.tables[rule, LOWER, prefix])
        else:
            floor = min(bound_at(bounds, FLOOR, group, prefix), most_floor)
        cap = bound_at(bounds, CAP, group, prefix)
        tables.least_load[table, prefix] = floor
        tables.most_load[table, prefix] = cap

        start = span_start(integer(tables.window[table]), integer(tables.origin[table]), prefix)
        if cap < prefix - start:
            tables.least_cap[table] = min(tables.least_cap[table], real(cap))
        if floor > 0 or cap < prefix - start:
            tables.last_bound[table] = prefix


@inline
def _imply_totals(tables: Tables, table: int) -> None:
    """Chain the spans down the list. Then go back up, as a count falls by at most 1 a step."""
    least = tables.least_total[table]
    most = tables.most_total[table]
    n = len(least) - 1
    least[0] = 0.0
    most[0] = 0.0
    for prefix in range(1, n + 1):
        start = span_start(integer(tables.window[table]), integer(tables.origin[table]), prefix)
        least[prefix] = least[prefix - 1]
        most[prefix] = most[prefix - 1] + 1
        if start < prefix:
            least[prefix] = max(least[prefix], least[start] + tables.least_load[table, prefix])
            most[prefix] = min(most[prefix], most[start] + tables.most_load[table, prefix])
    for prefix in range(n - 1, 0, -1):
        least[prefix] = max(least[prefix], least[prefix + 1] - 1)
        most[prefix] = min(most[prefix], most[prefix + 1])


@inline
def _settle_prefixes(tables: Tables, table: int) -> None:
    """On prefixes the load is the total, so it gets the implied floors too."""
    least = tables.least_total[table]
    most = tables.most_total[table]
    n = len(least) - 1
    follows_from_last = True
    for prefix in range(1, n + 1):
        tables.least_load[table, prefix] = least[prefix]
        follows_from_last &= least[prefix] <= max(least[n] - (n - prefix), 0.0)
        follows_from_last &= most[prefix] >= min(most[n], real(prefix))
    tables.is_whole[table] = follows_from_last
    if follows_from_last:  # items that are set aside for later positions count from the start
        tables.most_load[table] = most[n]


@kernel
def fill_table(
    bounds: QueryBounds, group: int, most_floor: int, tables: Tables, table: int
) -> None:
    rule = bounds.row[group]
    tables.window[table] = bounds.span[rule, WINDOW]
    tables.origin[table] = bounds.span[rule, ORIGIN]
    tables.is_whole[table] = False
    _state_loads(bounds, group, most_floor, tables, table)
    _imply_totals(tables, table)
    if tables.window[table] == 0 and tables.origin[table] == 0:
        _settle_prefixes(tables, table)


@kernel
def add_row(bounds: QueryBounds, group: int, needs_own_table: bool, rows: Rows) -> int:
    """Give a group a row, and return that or NO_ROOM."""
    tables = rows.tables
    rule = integer(bounds.row[group])
    if needs_own_table or bounds.share[rule, SCALE] > 0:
        rule = -1
    table = 1 if rule >= 0 else integer(rows.used[_TABLES])
    while table < rows.used[_TABLES] and tables.rule[table] != rule:
        table += 1

    row = integer(rows.used[ROWS])
    if row == len(rows.group) or table == len(tables.rule):
        return NO_ROOM
    if table == rows.used[_TABLES]:
        rows.used[_TABLES] += 1
        tables.rule[table] = rule
        fill_table(bounds, group, tables.least_load.shape[1], tables, table)
    rows.used[ROWS] += 1
    rows.group[row] = group
    rows.table[row] = table
    rows.of_group[group] = row
    return row
