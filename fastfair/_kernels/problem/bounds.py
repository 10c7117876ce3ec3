"""A group's bounds by prefix, and the window of positions that they leave each of its items."""

from typing import NamedTuple

from ..arrays import Int32s, Int64s
from ..boundary import (
    CAP,
    DEADLINE,
    FLOOR,
    HIGH,
    LOW,
    LOWER,
    ORIGIN,
    RELEASE,
    SCALE,
    TOPS,
    UNBOUNDED,
    UPPER,
    WINDOW,
    Bounds,
)
from ..runtime.intrinsics import integer, product_difference, view
from ..runtime.jit import entry, inline, kernel, vectorised


class QueryBounds(NamedTuple):
    """`Bounds`, with what proportional rules need to know of one query."""

    row: Int32s
    tables: Int32s
    share: Int64s
    span: Int64s
    target: Int32s
    floored: Int32s
    fractions: Int64s  # the query's slice of `Batch.targets`
    group_size: Int32s  # empty if no bound depends on the query
    candidates: int


@entry(steps=lambda tables: tables.size)
def derive_tables(tables: Int32s) -> None:
    derive_rows(view(tables))


@kernel
def derive_rows(tables: Int32s) -> None:
    """Fill in every row's envelopes and windows from its stated bounds. O(rows · n)."""
    n = tables.shape[2] - 1
    for row in range(len(tables)):
        table = tables[row]
        floor = 0
        cap = UNBOUNDED
        for prefix in range(n + 1):
            floor = max(floor, table[LOWER, prefix])
            cap = min(cap, table[UPPER, n - prefix])
            table[FLOOR, prefix] = floor
            table[CAP, n - prefix] = cap

        # The windows come from the stated bounds too, so the final check shares nothing with them.
        rank = 0
        for prefix in range(1, n + 1):
            while rank < min(table[LOWER, prefix], n + 1):
                table[DEADLINE, rank] = prefix - 1
                rank += 1
        for later in range(rank, n + 1):
            table[DEADLINE, later] = UNBOUNDED

        rank = n
        for prefix in range(n, 0, -1):
            while rank >= table[UPPER, prefix]:
                table[RELEASE, rank] = prefix
                rank -= 1
        for earlier in range(rank + 1):
            table[RELEASE, earlier] = 0


@inline
def _scaled(factor: int, numerator: int, denominator: int, round_up: bool) -> int:
    """factor · numerator / denominator, rounded exactly though the product may overflow."""
    estimate = factor * (numerator / denominator)
    if estimate >= UNBOUNDED:
        return UNBOUNDED
    nearest = int(estimate + 0.5)
    rest = product_difference(factor, numerator, nearest, denominator)
    # The sign of `rest` says on which side of `nearest` the exact quotient lies.
    if round_up:
        return nearest + (rest > 0)
    return nearest - (rest < 0)


@inline
def _share(bounds: QueryBounds, group: int, side: int) -> tuple[int, int]:
    """A proportional bound as a fraction of the prefix. The denominator is 0 if there is none."""
    if len(bounds.group_size) == 0:  # loops that read bounds can test this once
        return 0, 0
    row = bounds.row[group]
    scale = bounds.share[row, SCALE]
    if scale == 0:
        return 0, 0

    part = integer(bounds.group_size[group])
    whole = bounds.candidates
    if len(bounds.fractions) and bounds.target[group] >= 0:
        fraction = bounds.fractions[0, bounds.target[group]]
        part = fraction[0]
        whole = fraction[1]
    return part * bounds.share[row, side], whole * scale


@inline
def _has_tops(bounds: QueryBounds, group: int) -> bool:
    """Whether a group's share bounds only some prefixes."""
    return bounds.share.shape[1] > TOPS and bounds.share[bounds.row[group], TOPS] > 0


@kernel
def _nearest_top(share: Int64s, length: int, prefix: int, is_later: bool) -> int:
    """Of the tops in a row of `share`, the first from `prefix` on, or else the last up to it.

    With none, that is UNBOUNDED or 0. A top past the list's length stands for the whole list.
    """
    earlier = 0
    later = UNBOUNDED
    for column in range(TOPS, len(share)):
        top = min(integer(share[column]), length)
        if top <= prefix:
            earlier = max(earlier, top)
        if top >= max(prefix, 1):
            later = min(later, top)
    return later if is_later else earlier


@inline
def _top_near(bounds: QueryBounds, group: int, prefix: int, is_later: bool) -> int:
    length = bounds.tables.shape[2] - 1
    return _nearest_top(bounds.share[bounds.row[group]], length, prefix, is_later)


@inline
def is_prefix(bounds: Bounds | QueryBounds, row: int) -> bool:
    """Whether a row's spans all begin at the top."""
    return bounds.span[row, WINDOW] == 0 and bounds.span[row, ORIGIN] == 0


@inline
def share_at(bounds: QueryBounds, table: int, group: int, prefix: int) -> int:
    """What a group's share alone makes its FLOOR or CAP at a prefix."""
    from_above = table == CAP
    numerator, denominator = _share(bounds, group, HIGH if from_above else LOW)
    if denominator == 0:
        return UNBOUNDED if from_above else 0
    if _has_tops(bounds, group):  # a later cap holds here too, as does an earlier floor
        prefix = _top_near(bounds, group, prefix, from_above)
        if prefix == UNBOUNDED:
            return UNBOUNDED
    return _scaled(prefix, numerator, denominator, from_above)


@inline
def bound_at(bounds: QueryBounds, table: int, group: int, prefix: int) -> int:
    """A group's FLOOR or CAP at a prefix."""
    fixed = integer(bounds.tables[bounds.row[group], table, prefix])
    by_share = share_at(bounds, table, group, prefix)
    return min(fixed, by_share) if table == CAP else max(fixed, by_share)


@inline
def window_edge(bounds: QueryBounds, edge: int, group: int, rank: int) -> int:
    """The RELEASE or DEADLINE of the item that has `rank` items of its group above it."""
    fixed = integer(bounds.tables[bounds.row[group], edge, rank])
    is_deadline = edge == DEADLINE
    numerator, denominator = _share(bounds, group, LOW if is_deadline else HIGH)
    if denominator == 0:  # the group has no share
        return fixed
    if numerator == 0:  # a floor of 0 never falls due, and a cap of 0 releases nothing
        if is_deadline:
            return fixed
        if not _has_tops(bounds, group):
            return UNBOUNDED
        return max(fixed, _top_near(bounds, group, UNBOUNDED, False))

    # The deadline is ceil((rank + 1) / share) - 1, and the release is floor(rank / share).
    by_share = _scaled(rank + is_deadline, denominator, numerator, is_deadline)
    if _has_tops(bounds, group):
        by_share = _top_near(bounds, group, by_share, is_deadline)
    return min(fixed, by_share - 1) if is_deadline else max(fixed, by_share)


@inline
def _step(count: int, rest: int, scale: int) -> tuple[int, int]:
    """Advance a rounded share by one prefix, given its remainder."""
    if rest >= 0:
        return count + 1, rest - scale
    return count, rest


@vectorised
def copy_bounds(
    bounds: QueryBounds,
    group: int,
    first: int,
    pinned: int,
    lower: Int32s,
    upper: Int32s,
    column: int,
) -> None:
    """Write a group's stated bounds on the positions from `first`, less its pinned items."""
    lower[0, column] = 0
    upper[0, column] = 0
    table = bounds.tables[bounds.row[group]]
    end = first + len(lower) - 1

    # The shares are stepped along as Bresenham draws a line, with no division: each has a
    # remainder, and its count rises by one whenever that reaches 0.
    low, scale = _share(bounds, group, LOW)
    high, _ = _share(bounds, group, HIGH)
    floor = 0
    cap = UNBOUNDED
    floor_rest = -1
    cap_rest = -1
    if scale:
        floor = _scaled(first, low, scale, False)
        floor_rest = product_difference(first, low, floor + 1, scale)
    if high < scale:
        cap = _scaled(first, high, scale, True)
        cap_rest = product_difference(first, high, cap, scale) - 1
    else:
        high = 0  # a share of 1 or more caps nothing, so the cap never steps

    has_tops = scale > 0 and _has_tops(bounds, group)
    for prefix in range(first + 1, end + 1):
        if scale:
            floor, floor_rest = _step(floor, floor_rest + low, scale)
            cap, cap_rest = _step(cap, cap_rest + high, scale)
        least = integer(table[LOWER, prefix])
        most = integer(table[UPPER, prefix])
        if not has_tops or _top_near(bounds, group, prefix, True) == prefix:
            least = max(least, floor)
            most = min(most, cap)
        lower[prefix - first, column] = least - pinned
        upper[prefix - first, column] = most - pinned

    if end < bounds.tables.shape[2] - 1:  # a shortened list still answers to the caps beyond it
        upper[end - first, column] = bound_at(bounds, CAP, group, end) - pinned


@kernel
def tighten(lower: Int32s, upper: Int32s, column: int, available: int) -> bool:
    """Add what follows from a count never falling, nor rising by more than one a step.

    Returns whether any count is left at every prefix. O(n).
    """
    n = len(lower) - 1
    least = integer(lower[0, column])
    most = integer(upper[0, column])
    for prefix in range(1, n + 1):
        least = max(integer(lower[prefix, column]), least)
        lower[prefix, column] = least
        most = min(integer(upper[prefix, column]), most + 1, available)
        upper[prefix, column] = most

    for prefix in range(n - 1, -1, -1):
        if least > most:
            return False
        least = max(integer(lower[prefix, column]), least - 1)
        lower[prefix, column] = least
        most = min(integer(upper[prefix, column]), most)
        upper[prefix, column] = most
    return least <= most
