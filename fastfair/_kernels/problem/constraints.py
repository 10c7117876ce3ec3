"""The bounds of the groups taken in, as columns of a problem's tables.

A column bounds a count in the span that ends at each prefix. The columns are, in order:

- for each group, its count in the prefix. If its rule is on other spans, this is what they imply;
- everyone: the prefix holds as many items as it has free positions;
- for each rule on windows, or on the positions after an origin, its count there.

Pins are not in the problem. Their counts come off the bounds, and their positions stay empty.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Floats, Int32s, Int64s, Integers
from ..boundary import LEVEL, ORIGIN, UNBOUNDED, WINDOW, Members, Types
from ..runtime.budget import overdrawn
from ..runtime.intrinsics import integer, take
from ..runtime.jit import inline, kernel
from .bounds import QueryBounds, copy_bounds, is_prefix, tighten
from .query import Query, is_pinned
from .values import Problem


class Columns(NamedTuple):
    members: Members  # by type: its columns of prefixes, everyone's included
    spans: Members  # by type: its other columns
    everyone: int
    window: Int64s  # by column, or 0
    origin: Int64s  # by column
    level: Int64s  # by column
    cost: Floats  # by column: what a unit of violation counts for
    filled: Int64s  # by prefix: how many free positions it has


@inline
def count_columns(bounds: QueryBounds, groups: Int32s) -> int:
    count = 2 * len(groups) + 1
    for group in groups:
        count -= int(is_prefix(bounds, bounds.row[group]))
    return count


@inline
def new_columns(members: Members, everyone: int, count: int, n: int, arena: Arena) -> Columns:
    room = len(members.groups) if count > everyone + 1 else 0
    return Columns(
        members,
        Members(take(arena, len(members.start), np.int64), take(arena, room, np.int64)),
        everyone,
        take(arena, count, np.int64),
        take(arena, count, np.int64),
        take(arena, count, np.int64),
        take(arena, count, np.float64),
        take(arena, n + 1, np.int64),
    )


@inline
def columns_of(members: Members | Types, kind: int) -> Integers:
    return members.groups[members.start[kind] : members.start[kind + 1]]


@inline
def span_start(window: int, origin: int, prefix: int) -> int:
    """The prefix after which the span that ends at this one begins."""
    return max(prefix - window, 0) if window else min(origin, prefix)


@inline
def room_in_span(columns: Columns, column: int, prefix: int) -> int:
    start = span_start(columns.window[column], columns.origin[column], prefix)
    return columns.filled[prefix] - columns.filled[start]


@inline
def can_bind(problem: Problem, columns: Columns, column: int, prefix: int) -> bool:
    room = room_in_span(columns, column, prefix)
    return problem.lower[prefix, column] > 0 or problem.upper[prefix, column] < room


@kernel
def _take_off_pins(
    query: Query,
    types: Types,
    group: int,
    span: Int64s,
    problem: Problem,
    column: int,
    held: Int64s,
) -> None:
    """Also frees the prefixes that end before the span begins, as a shortened list's may."""
    held[0] = 0
    for position in range(query.end):
        held[position + 1] = held[position]
        if is_pinned(query, position):
            for own in columns_of(types, types.of_item[query.pinned[position]]):
                held[position + 1] += int(own == group)
    for prefix in range(query.first + 1, query.end + 1):
        start, own = span_start(span[WINDOW], span[ORIGIN], prefix), prefix - query.first
        problem.lower[own, column] -= held[prefix] - held[start]
        problem.upper[own, column] -= held[prefix] - held[start]
        if start == prefix:
            problem.upper[own, column] = UNBOUNDED


@kernel
def _imply_prefixes(
    problem: Problem, columns: Columns, column: int, implied: int, size: int
) -> None:
    """Bound a group's prefix counts by chaining its spans, down from the top and up from the end.

    The way up is what starts a common group early, and saves a rare one for later windows.
    """
    lower, upper, filled, n = problem.lower, problem.upper, columns.filled, len(problem.weight)
    window, origin = columns.window[column], columns.origin[column]
    for prefix in range(1, n + 1):
        start = span_start(window, origin, prefix)
        least, most = integer(lower[prefix - 1, implied]), integer(upper[prefix - 1, implied])
        most = min(most + filled[prefix] - filled[prefix - 1], size)
        if start < prefix:
            least = max(least, integer(lower[start, implied]) + integer(lower[prefix, column]))
            most = min(most, integer(upper[start, implied]) + integer(upper[prefix, column]))
        lower[prefix, implied], upper[prefix, implied] = min(least, n + 1), max(most, -1)
    lower[n, implied] = max(lower[n, implied], filled[n] - (len(problem.gain) - size))
    for prefix in range(n, 0, -1):
        start = span_start(window, origin, prefix)
        least, most = integer(lower[prefix, implied]), integer(upper[prefix, implied])
        step = filled[prefix] - filled[prefix - 1]
        lower[prefix - 1, implied] = max(lower[prefix - 1, implied], least - step)
        upper[prefix - 1, implied] = min(upper[prefix - 1, implied], most)
        if start < prefix:
            least, most = (
                least - integer(upper[prefix, column]),
                most - integer(lower[prefix, column]),
            )
            lower[start, implied] = max(integer(lower[start, implied]), min(least, n + 1))
            upper[start, implied] = min(integer(upper[start, implied]), max(most, -1))


@inline
def _list_spans(columns: Columns, own_column: Int64s) -> None:
    spans, listed = columns.spans, 0
    spans.start[0] = 0
    for kind in range(len(spans.start) - 1):
        for column in columns_of(columns.members, kind):
            if own_column[column] != column:
                spans.groups[listed], listed = own_column[column], listed + 1
        spans.start[kind + 1] = listed


@inline
def _number_busy(
    problem: Problem, columns: Columns, kinds: Int32s, own_column: Int64s, number: Int64s
) -> int:
    """Number the columns from 0, with -1 for each implied one that the plain order keeps."""
    n, number[:], busy = len(problem.weight), 0, 0
    for position, kind in enumerate(kinds[:n]):
        for column in columns_of(columns.members, kind):
            number[column] += n + 1 if number[column] >= problem.upper[position + 1, column] else 1
    for column in range(len(number)):
        is_implied = column < columns.everyone and own_column[column] != column
        is_idle = is_implied and number[column] <= n and problem.lower[n, column] <= 0
        number[column], busy = -1 if is_idle else busy, busy + int(not is_idle)
    return busy


@kernel
def _renumber(members: Members, number: Int64s) -> None:
    first, kept = 0, 0
    for kind in range(len(members.start) - 1):
        for column in members.groups[first : members.start[kind + 1]]:
            members.groups[kept] = number[column]
            kept += int(number[column] >= 0)
        first, members.start[kind + 1] = members.start[kind + 1], kept


@kernel
def without_idle_columns(
    problem: Problem, columns: Columns, kinds: Int32s, scratch: Int64s, arena: Arena
) -> tuple[Problem, Columns]:
    """Implied bounds only help to price and prune, so drop those that would seldom bind.

    It follows `fill_columns`, on the same scratch. `kinds` has the shortlist's types.
    """
    mark, number = arena[0], scratch[0][: len(columns.cost)]
    count = _number_busy(problem, columns, kinds, scratch[1], number)
    lower = take(arena, (len(problem.lower), count), np.int32)
    upper = take(arena, (len(problem.lower), count), np.int32)
    if overdrawn(arena):
        arena[0] = mark
        return problem, columns
    for old, new in enumerate(number):
        if new >= 0:
            columns.window[new], columns.origin[new] = columns.window[old], columns.origin[old]
            columns.level[new] = columns.level[old]
            for prefix in range(len(lower)):
                lower[prefix, new], upper[prefix, new] = (
                    problem.lower[prefix, old],
                    problem.upper[prefix, old],
                )
    _renumber(columns.members, number)
    _renumber(columns.spans, number)
    own = columns.window[:count], columns.origin[:count], columns.level[:count]
    everyone, cost = number[columns.everyone], columns.cost[:count]
    fewer = Columns(*columns[:2], everyone, *own, cost, columns.filled)
    return Problem(*problem[:6], lower, upper), fewer


@kernel
def fill_columns(
    query: Query,
    types: Types,
    bounds: QueryBounds,
    groups: Int32s,
    relax: bool,
    problem: Problem,
    columns: Columns,
    scratch: Int64s,
) -> int:
    """Fill in `columns` and the problem's tables, which are tightened unless relaxed. O(n · p).

    Returns the last prefix at which a bound can bind, or -1 if one group's cannot be met.
    `scratch` is (3, r), with r above both `query.end` and the number of columns.
    """
    lower, upper, n, p = problem.lower, problem.upper, len(problem.weight), len(groups)
    size, own_column, held = scratch[0], scratch[1], scratch[2]
    columns.window[:], columns.origin[:], columns.level[:], size[: p + 1] = 0, 0, 0, 0
    columns.filled[0] = 0
    for position in range(n):
        is_free = not is_pinned(query, query.first + position)
        columns.filled[position + 1] = columns.filled[position] + int(is_free)
    for prefix in range(n + 1):
        lower[prefix, p] = upper[prefix, p] = columns.filled[prefix]
    for kind in range(len(problem.start) - 1):
        for column in columns_of(columns.members, kind):
            size[column] += problem.start[kind + 1] - problem.start[kind]

    horizon, last = 0, p
    for implied, group in enumerate(groups):
        span, column = bounds.span[bounds.row[group]], implied
        if not is_prefix(bounds, bounds.row[group]):
            column = last = last + 1
            columns.window[column] = span[WINDOW]
            columns.origin[column] = max(span[ORIGIN] - query.first, 0)
            for prefix in range(n + 1):
                lower[prefix, implied], upper[prefix, implied] = 0, prefix
        own_column[implied], columns.level[column] = column, span[LEVEL]
        copy_bounds(bounds, group, query.first, 0, lower, upper, column)
        if len(query.pinned) or span[ORIGIN]:
            _take_off_pins(query, types, group, span, problem, column, held)
        for prefix in range(n, horizon, -1):
            is_reached = lower[prefix, column] > 0 or upper[prefix, column] < size[implied]
            if is_reached and can_bind(problem, columns, column, prefix):
                horizon = prefix
                break
        if not relax:
            if column != implied:
                _imply_prefixes(problem, columns, column, implied, size[implied])
            if not tighten(lower, upper, implied, size[implied]):
                return -1
    own_column[p] = p
    _list_spans(columns, own_column)
    return horizon
