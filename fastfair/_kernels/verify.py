"""The check that every ranking passes before it is returned, whichever solver made it."""

from .boundary import CAP, FLOOR, Array, QueryBounds, Types
from .problem.bounds import bound_at
from .runtime.jit import kernel


@kernel
def keeps_bounds(order: Array, types: Types, bounds: QueryBounds, count: Array) -> bool:
    """Whether catalogue rows in this order keep their prefixes' floors and every cap.

    A count changes only where its group is placed, so it is enough to look there and at the
    end. `count` is zero before and after. O(n · Δ + groups with floors).
    """
    keeps = True
    for position in range(len(order)):
        kind = types.of_item[order[position]]
        for member in range(types.start[kind], types.start[kind + 1]):
            group = types.groups[member]
            keeps &= count[group] >= bound_at(bounds, FLOOR, group, position)
            count[group] += 1
            keeps &= count[group] <= bound_at(bounds, CAP, group, position + 1)
    for group in bounds.floored:
        keeps &= count[group] >= bound_at(bounds, FLOOR, group, len(order))
    clear_counts(order, types, count)
    return keeps


@kernel
def clear_counts(order: Array, types: Types, count: Array) -> None:
    if len(count) <= len(order):
        count[:] = 0
        return
    for item in order:
        kind = types.of_item[item]
        for member in range(types.start[kind], types.start[kind + 1]):
            count[types.groups[member]] = 0
