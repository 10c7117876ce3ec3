"""A group's bounds by prefix, and the window of positions that they leave each of its items."""

import numpy as np

from ..boundary import (
    CAP,
    DEADLINE,
    FLOOR,
    HIGH,
    LOW,
    LOWER,
    RELEASE,
    SCALE,
    UNBOUNDED,
    UPPER,
    Array,
    QueryBounds,
)
from ..runtime.jit import entry, inline, integer, kernel


@entry
def derive_tables(tables: Array) -> None:
    """Fill in every row's envelopes and windows from its stated bounds. O(rows · n)."""
    n = tables.shape[2] - 1
    for row in range(len(tables)):
        table = tables[row]
        floor, cap = 0, UNBOUNDED
        for prefix in range(n + 1):
            floor = max(floor, table[LOWER, prefix])
            cap = min(cap, table[UPPER, n - prefix])
            table[FLOOR, prefix], table[CAP, n - prefix] = floor, cap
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
    # The difference is small, so it is right even where both products wrap around.
    rest = integer(
        np.uint64(factor) * np.uint64(numerator) - np.uint64(nearest) * np.uint64(denominator)
    )
    return nearest + (rest > 0) if round_up else nearest - (rest < 0)


@inline
def _share(bounds: QueryBounds, group: int, side: int) -> tuple[int, int]:
    """A proportional bound as a fraction of the prefix. The denominator is 0 if there is none."""
    row = bounds.row[group]
    scale = bounds.share[row, SCALE]
    if scale == 0:
        return 0, 0
    return bounds.group_size[group] * bounds.share[row, side], bounds.candidates * scale


@inline
def bound_at(bounds: QueryBounds, table: int, group: int, prefix: int) -> int:
    """A group's FLOOR or CAP at a prefix."""
    fixed = bounds.tables[bounds.row[group], table, prefix]
    from_above = table == CAP
    numerator, denominator = _share(bounds, group, HIGH if from_above else LOW)
    if denominator == 0:
        return fixed
    by_share = _scaled(prefix, numerator, denominator, from_above)
    return min(fixed, by_share) if from_above else max(fixed, by_share)


@inline
def window_edge(bounds: QueryBounds, edge: int, group: int, rank: int) -> int:
    """The RELEASE or DEADLINE of the item that has `rank` items of its group above it."""
    fixed = bounds.tables[bounds.row[group], edge, rank]
    is_deadline = edge == DEADLINE
    numerator, denominator = _share(bounds, group, LOW if is_deadline else HIGH)
    if numerator == 0:
        return fixed
    by_share = _scaled(rank + is_deadline, denominator, numerator, is_deadline)
    return min(fixed, by_share - 1) if is_deadline else max(fixed, by_share)


@kernel
def copy_bounds(
    bounds: QueryBounds, group: int, first: int, pinned: int, lower: Array, upper: Array
) -> None:
    """Write a group's stated bounds on the positions from `first`, less its pinned items."""
    lower[0], upper[0] = 0, 0
    table = bounds.tables[bounds.row[group]]
    (low, scale), (high, _) = _share(bounds, group, LOW), _share(bounds, group, HIGH)
    for prefix in range(first + 1, first + len(lower)):
        least, most = table[LOWER, prefix], table[UPPER, prefix]
        if scale:
            least = max(least, _scaled(prefix, low, scale, False))
            most = min(most, _scaled(prefix, high, scale, True))
        lower[prefix - first], upper[prefix - first] = least - pinned, most - pinned
    n = bounds.tables.shape[2] - 1
    if first + len(lower) <= n:  # a shortened list still answers to the caps beyond its end
        upper[-1] = bound_at(bounds, CAP, group, first + len(lower) - 1) - pinned


@kernel
def tighten(lower: Array, upper: Array, available: int) -> bool:
    """Add what follows from a count never falling, nor rising by more than one a step.

    Returns whether any count is left at every prefix. O(n).
    """
    n = len(lower) - 1
    for prefix in range(1, n + 1):
        lower[prefix] = max(lower[prefix], lower[prefix - 1])
        upper[prefix] = min(upper[prefix], upper[prefix - 1] + 1, available)
    for prefix in range(n, 0, -1):
        if lower[prefix] > upper[prefix]:
            return False
        lower[prefix - 1] = max(lower[prefix - 1], lower[prefix] - 1)
        upper[prefix - 1] = min(upper[prefix - 1], upper[prefix])
    return lower[0] <= upper[0]
