"""The bounds of the active groups, as the rows of a linear program.

A row bounds a count in the span that ends at each prefix k, by the problem's `lower[k, row]` and
`upper[k, row]`. The rows are, in order:

- for each group, its count in the prefix. If its rule is on other spans, this is what they imply;
- the cardinality: the prefix holds as many items as it has free positions;
- for each rule on windows, or on the positions after an origin, its count there.

Pins are not in the problem. Their counts come off the bounds, and their positions stay empty.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Floats, Int32s, Int64s
from ..boundary import LEVEL, ORIGIN, UNBOUNDED, WINDOW, Members, Types
from ..runtime.intrinsics import integer, take
from ..runtime.jit import inline, kernel
from .bounds import QueryBounds, copy_bounds, is_prefix, tighten
from .query import Query, groups_of, is_pinned
from .values import Problem, size_of


class Constraints(NamedTuple):
    members: Members  # by type: its rows on prefixes, the cardinality's included
    spans: Members  # by type: its other rows
    cardinality: int  # that row's number, which is also how many groups there are
    stated: Int64s  # by row on prefixes: the row that states its rule, which may be itself
    window: Int64s  # by row, or 0
    origin: Int64s  # by row
    level: Int64s  # by row
    cost: Floats  # by row: what a unit of violation counts for
    filled: Int64s  # by prefix: how many free positions it has


@inline
def count_constraints(bounds: QueryBounds, groups: Int32s) -> int:
    """One row for the cardinality, one for each group, and another if its rule is on spans."""
    count = 2 * len(groups) + 1
    for group in groups:
        count -= int(is_prefix(bounds, bounds.row[group]))
    return count


@inline
def new_constraints(
    members: Members, cardinality: int, count: int, n: int, arena: Arena
) -> Constraints:
    has_spans = count > cardinality + 1
    room = len(members.groups) if has_spans else 0
    return Constraints(
        members=members,
        spans=Members(take(arena, len(members.start), np.int64), take(arena, room, np.int64)),
        cardinality=cardinality,
        stated=take(arena, cardinality + 1, np.int64),
        window=take(arena, count, np.int64),
        origin=take(arena, count, np.int64),
        level=take(arena, count, np.int64),
        cost=take(arena, count, np.float64),
        filled=take(arena, n + 1, np.int64),
    )


@inline
def is_free(constraints: Constraints, position: int) -> bool:
    return constraints.filled[position + 1] > constraints.filled[position]


@inline
def span_start(window: int, origin: int, prefix: int) -> int:
    """The prefix after which the span that ends at this one begins."""
    return max(prefix - window, 0) if window else min(origin, prefix)


@inline
def room_in_span(constraints: Constraints, row: int, prefix: int) -> int:
    start = span_start(constraints.window[row], constraints.origin[row], prefix)
    return constraints.filled[prefix] - constraints.filled[start]


@inline
def can_bind(problem: Problem, constraints: Constraints, row: int, prefix: int) -> bool:
    room = room_in_span(constraints, row, prefix)
    return problem.lower[prefix, row] > 0 or problem.upper[prefix, row] < room


@kernel
def _take_off_pins(
    query: Query, types: Types, group: int, span: Int64s, problem: Problem, row: int, held: Int64s
) -> None:
    """Lower a row's bounds by the group's pins in each span. `held` is scratch, by prefix.

    A prefix that ends before its span begins, as a shortened list's may, loses its cap.
    """
    held[0] = 0
    for position in range(query.end):
        held[position + 1] = held[position]
        if is_pinned(query, position):
            for pin_group in groups_of(types, types.of_item[query.pinned[position]]):
                held[position + 1] += int(pin_group == group)

    for prefix in range(query.first + 1, query.end + 1):
        start = span_start(span[WINDOW], span[ORIGIN], prefix)
        posed_prefix = prefix - query.first
        problem.lower[posed_prefix, row] -= held[prefix] - held[start]
        problem.upper[posed_prefix, row] -= held[prefix] - held[start]
        if start == prefix:
            problem.upper[posed_prefix, row] = UNBOUNDED


@kernel
def _imply_prefixes(
    problem: Problem, constraints: Constraints, row: int, implied: int, size: int
) -> None:
    """Bound a group's prefix counts by chaining its spans, down from the top and up from the end.

    The way up is what starts a common group early, and saves a rare one for later windows.
    """
    lower = problem.lower
    upper = problem.upper
    filled = constraints.filled
    n = len(problem.weight)
    window = constraints.window[row]
    origin = constraints.origin[row]

    # Down: a prefix's count is the count before its span plus the count within the span.
    for prefix in range(1, n + 1):
        start = span_start(window, origin, prefix)
        step = filled[prefix] - filled[prefix - 1]
        least = integer(lower[prefix - 1, implied])
        most = min(integer(upper[prefix - 1, implied]) + step, size)
        if start < prefix:
            least = max(least, integer(lower[start, implied]) + integer(lower[prefix, row]))
            most = min(most, integer(upper[start, implied]) + integer(upper[prefix, row]))
        lower[prefix, implied] = min(least, n + 1)
        upper[prefix, implied] = max(most, -1)

    # The group must fill whatever positions the other items cannot.
    other_items = len(problem.gain) - size
    lower[n, implied] = max(lower[n, implied], filled[n] - other_items)

    # Up: the count before a span is the prefix's count less the count within the span.
    for prefix in range(n, 0, -1):
        start = span_start(window, origin, prefix)
        step = filled[prefix] - filled[prefix - 1]
        least = integer(lower[prefix, implied])
        most = integer(upper[prefix, implied])
        lower[prefix - 1, implied] = max(lower[prefix - 1, implied], least - step)
        upper[prefix - 1, implied] = min(upper[prefix - 1, implied], most)
        if start < prefix:
            least -= integer(upper[prefix, row])
            most -= integer(lower[prefix, row])
            lower[start, implied] = max(integer(lower[start, implied]), min(least, n + 1))
            upper[start, implied] = min(integer(upper[start, implied]), max(most, -1))


@inline
def _list_spans(constraints: Constraints) -> None:
    """List each type's rows on spans."""
    spans = constraints.spans
    stated = constraints.stated
    listed = 0
    spans.start[0] = 0
    for type_ in range(len(spans.start) - 1):
        for row in groups_of(constraints.members, type_):
            if stated[row] != row:
                spans.groups[listed] = stated[row]
                listed += 1
        spans.start[type_ + 1] = listed


@kernel
def fill_constraints(
    query: Query,
    types: Types,
    bounds: QueryBounds,
    groups: Int32s,
    relax: bool,
    problem: Problem,
    constraints: Constraints,
    scratch: Int64s,
) -> int:
    """Fill in `constraints` and the problem's tables, which are tightened unless relaxed. O(n · p).

    Returns the last prefix at which a bound can bind, or -1 if one group's cannot be met.
    `scratch` is (2, r), with r above both `query.end` and the number of rows.
    """
    lower = problem.lower
    upper = problem.upper
    n = len(problem.weight)
    p = len(groups)
    size = scratch[0]
    stated = constraints.stated
    held = scratch[1]

    constraints.window[:] = 0
    constraints.origin[:] = 0
    constraints.level[:] = 0

    # Row p is the cardinality.
    constraints.filled[0] = 0
    for position in range(n):
        is_open = not is_pinned(query, query.first + position)
        constraints.filled[position + 1] = constraints.filled[position] + int(is_open)
    for prefix in range(n + 1):
        lower[prefix, p] = constraints.filled[prefix]
        upper[prefix, p] = constraints.filled[prefix]

    size[: p + 1] = 0
    for type_ in range(len(problem.start) - 1):
        for row in groups_of(constraints.members, type_):
            size[row] += size_of(problem, type_)

    horizon = 0
    last_row = p
    for implied, group in enumerate(groups):
        # `implied` is the group's row on prefixes, and `row` is the one that states its rule.
        span = bounds.span[bounds.row[group]]
        row = implied
        if not is_prefix(bounds, bounds.row[group]):
            last_row += 1
            row = last_row
            constraints.window[row] = span[WINDOW]
            constraints.origin[row] = max(span[ORIGIN] - query.first, 0)
            for prefix in range(n + 1):
                lower[prefix, implied] = 0
                upper[prefix, implied] = prefix
        stated[implied] = row
        constraints.level[row] = span[LEVEL]

        copy_bounds(bounds, group, query.first, 0, lower, upper, row)
        if len(query.pinned) or span[ORIGIN]:
            _take_off_pins(query, types, group, span, problem, row, held)

        for prefix in range(n, horizon, -1):
            is_reached = lower[prefix, row] > 0 or upper[prefix, row] < size[implied]
            if is_reached and can_bind(problem, constraints, row, prefix):
                horizon = prefix
                break

        if not relax:
            if row != implied:
                _imply_prefixes(problem, constraints, row, implied, size[implied])
            if not tighten(lower, upper, implied, size[implied]):
                return -1

    stated[p] = p
    _list_spans(constraints)
    return horizon
