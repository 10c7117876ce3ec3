"""The (Δ + 2)-approximation for caps (Theorem 3.4)."""

import numpy as np

from .arrays import Flags, Floats, Int64s, Pairs
from .boundary import Members
from .containers.heap import pop, push
from .containers.pairs import before
from .problem.query import groups_of
from .runtime.budget import stopped
from .runtime.intrinsics import view
from .runtime.jit import entry, inline

_BY_VALUE, _FILL_GAPS = range(2)  # the two phases

# A position's key is (-value of its best cell, position), and starts with no value.
_UNSEEN = complex(-np.inf, np.inf)


@inline
def _fits(members: Members, full_until: Int64s, item: int, position: int) -> bool:
    fits = True
    for group in groups_of(members, item):
        fits &= position >= full_until[group]
    return fits


@inline
def _occupy(room: Int64s, full_until: Int64s, group: int, position: int, items: int) -> None:
    """Take room from a group's caps, and note the last prefix that has none left."""
    for later in range(position, room.shape[1]):
        room[group, later] -= items
        if room[group, later] <= 0:
            full_until[group] = max(full_until[group], later + 1)


@entry(steps=lambda values, *_: 20 * len(values) + 4 * values.shape[1] ** 2)
def approximate(
    values: Floats,
    preference: Int64s,
    members: Members,
    room: Int64s,
    full_until: Int64s,
    used: Flags,
    heap_keys: Pairs,
    cursors: Int64s,
    order: Int64s,
    control: Int64s,
) -> int:
    """Fill `order`, and return -1; or return the position at which the filling stuck.

    Take cells by falling value while they break no cap. Then fill the gaps in order, holding
    the filled-in items alone to the caps. `preference` lists the items best first, in a row per
    position or one for all. `room` (2, p, n) holds the caps once per phase. O(n · m · Δ + n² · Δ).
    """
    m, n = values.shape
    members = view(members)
    cursor = cursors[0]
    heap = cursors[1]
    order[:] = -1
    used[:] = False
    for phase in range(_FILL_GAPS + 1):
        full_until[:] = 0
        for group in range(len(full_until)):
            _occupy(room[phase], full_until, group, 0, 0)  # notes the caps that are 0 already

        queued = 0
        for position in range(n):
            if order[position] < 0:
                cursor[position] = 0
                push(heap_keys, heap, queued, complex(-np.inf, position), position)
                queued += 1

        while queued and not stopped(control):
            has_value = before(_UNSEEN, heap_keys[0])
            position = pop(heap_keys, heap, queued)
            queued -= 1

            # Move the position's cursor on to the best item that it can still take.
            start = cursor[position]
            ranked = preference[position % len(preference)]
            while cursor[position] < m:
                item = ranked[cursor[position]]
                if not used[item] and _fits(members, full_until, item, position):
                    break
                cursor[position] += 1
            if cursor[position] == m:
                if phase == _FILL_GAPS:
                    return position
                continue
            item = ranked[cursor[position]]

            # Unless the key was this cell's value, another position may now have a better cell.
            is_key_current = has_value and cursor[position] == start
            if phase == _BY_VALUE and not is_key_current:
                push(heap_keys, heap, queued, complex(-values[item, position], position), position)
                queued += 1
                continue

            order[position] = item
            used[item] = True
            for group in groups_of(members, item):
                _occupy(room[phase], full_until, group, position, 1)
    return -1
