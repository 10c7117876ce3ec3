"""The paper's dynamic program over counts per type (Theorem 3.1), as a beam of any width.

A state is a tuple of counts, held exactly in as many words as it takes, with a radix per type
that is a power of two. A sweep that never fills its beam is the exact DP.
"""

from typing import NamedTuple

import numpy as np

from ..boundary import Array, Members
from ..containers.hash_set import intern, slots_for
from ..containers.heap import before, pop, push
from ..problem.values import Problem, worth
from ..runtime.budget import overdrawn, spend
from ..runtime.intrinsics import integer, take
from ..runtime.jit import inline, kernel
from .lookahead import Families, demand_floors
from .prices import Prices

_WORD, _SHIFT, _MASK = range(3)


class Layer(NamedTuple):
    """The states of one prefix."""

    key: Array
    merit: Array  # (-violation, value) so far
    promise: Array  # (the bound less a charge for straying from the guide, the bound)
    link: Array  # (states, 2): the parent state, and the type placed last


class Goal(NamedTuple):
    relax: bool
    penalty: float  # the cost of a unit of violation in a bound
    stray_cost: float  # what the beam charges for each item of distance from the guide
    threshold: float  # states that cannot beat it are dropped


@inline
def _lay_out_keys(problem: Problem, field: Array) -> int:
    """Give each type's count a word, shift and mask. Returns the words in a key."""
    word, shift = 0, 0
    for kind in range(field.shape[1]):
        bits = 1
        while (problem.start[kind + 1] - problem.start[kind]) >> bits:
            bits += 1
        if shift + bits > 63:
            word, shift = word + 1, 0
        field[_WORD, kind], field[_SHIFT, kind], field[_MASK, kind] = word, shift, (1 << bits) - 1
        shift += bits
    return word + 1


@inline
def _decode(
    problem: Problem,
    members: Members,
    key: Array,
    field: Array,
    future: Array,
    guide: Array,
    next_item: Array,
    count: Array,
) -> tuple[float, float]:
    """Write each type's next item and each group's count.

    Returns the types' summed futures, and the counts' distance from the guide.
    """
    count[:] = 0
    total, strayed = 0.0, 0.0
    for kind in range(len(next_item)):
        used = integer((key[field[_WORD, kind]] >> field[_SHIFT, kind]) & field[_MASK, kind])
        next_item[kind] = problem.start[kind] + used
        total += future[problem.start[kind] + used + kind]
        strayed += abs(used - guide[kind])
        if used:
            for member in range(members.start[kind], members.start[kind + 1]):
                count[members.groups[member]] += used
    return total, strayed


@inline
def _weigh_groups(problem: Problem, prefix: int, count: Array, relief: Array) -> tuple[int, int]:
    """The shortfall and excess at a prefix if no group grew, and what each one's growth undoes."""
    shortfall, excess = 0, 0
    for group in range(len(count)):
        short = problem.lower[prefix, group] - count[group]
        over = count[group] - problem.upper[prefix, group]
        shortfall += max(short, 0)
        excess += max(over, 0)
        relief[group] = int(short > 0) - int(over >= 0)
    return shortfall, excess


@kernel
def _halve(
    layer: Layer, size: int, table: Array, heap_keys: Array, heap_states: Array
) -> tuple[float, float]:
    """Keep the better half of a full layer. Returns the best promise and bound of those dropped."""
    for state in range(size):
        push(heap_keys, heap_states, state, layer.promise[state], state)
    bar, lost = -np.inf, -np.inf
    for left in range(size, size // 2, -1):
        bar, lost = heap_keys[0].real, max(lost, heap_keys[0].imag)
        layer.link[pop(heap_keys, heap_states, left), 0] = -1
    table[:] = -1
    kept = 0
    for state in range(size):
        if layer.link[state, 0] >= 0:
            for word in range(layer.key.shape[1]):
                layer.key[kept, word] = layer.key[state, word]
            layer.merit[kept], layer.promise[kept] = layer.merit[state], layer.promise[state]
            layer.link[kept, 0], layer.link[kept, 1] = layer.link[state, 0], layer.link[state, 1]
            intern(table, layer.key, kept)
            kept += 1
    return bar, lost


@kernel
def sweep(
    problem: Problem,
    members: Members,
    prices: Prices,
    families: Families,
    goal: Goal,
    width: int,
    best: complex,
    sequence: Array,
    arena: Array,
    control: Array,
) -> tuple[complex, float, int]:
    """Search prefix by prefix, holding fewer than `width` states of each.

    Writes `sequence` if it beats the merit `best`. Returns the best merit; a bound on every
    ranking lost to the width, which is inf if time or room ran out; and the states held.
    O(n · width · (q + p)).
    """
    n, q, p = len(problem.weight), len(problem.start) - 1, problem.lower.shape[1]
    field, next_item = take(arena, (3, q), np.int64), take(arena, q, np.int64)
    count, relief = take(arena, p, np.int64), take(arena, p, np.int64)
    layer_start = take(arena, n + 1, np.int64)
    if overdrawn(arena):
        return best, np.inf, 0
    keys = take(arena, (2, width, _lay_out_keys(problem, field)), np.int64)
    merits, promise = take(arena, (2, width), np.complex128), take(arena, width, np.complex128)
    heap_keys, heap_states = take(arena, width, np.complex128), take(arena, width, np.int32)
    table = take(arena, slots_for(width), np.int32)
    links = take(arena, (max(len(arena) - arena[0] - 2, 0), 2), np.int32)
    if overdrawn(arena):
        return best, np.inf, 0

    keys[0, 0], merits[0, 0] = 0, 0j
    parents, held, lost = 1, 0, -np.inf
    for prefix in range(1, n + 1):
        if held + width > len(links):
            return best, np.inf, held
        layer = Layer(keys[prefix & 1], merits[prefix & 1], promise, links[held:])
        layer_start[prefix], guide = held, prices.guide[prefix]
        future = prices.future[min(prefix, len(prices.future) - 1)]
        table[:] = -1
        size, bar = 0, -np.inf
        for parent in range(parents):
            if not spend(control, 40 + 2 * (q + p)):
                return best, np.inf, held
            key, merit = keys[1 - (prefix & 1), parent], merits[1 - (prefix & 1), parent]
            base, strayed = _decode(problem, members, key, field, future, guide, next_item, count)
            unmet, excess = _weigh_groups(problem, prefix, count, relief)
            for family in range(len(families.spare)):
                unmet += demand_floors(problem, families, family, prefix - 1, count, relief)
            base += merit.imag + prices.constant[prefix] + goal.penalty * (merit.real - excess)
            for kind in range(q):
                item = next_item[kind]
                if item == problem.start[kind + 1]:
                    continue
                earned = worth(problem, item, prefix - 1)
                bound = base + earned + future[item + kind + 1] - future[item + kind]
                if bound <= max(goal.threshold, min(bar, lost)):
                    continue
                violation = unmet
                for member in range(members.start[kind], members.start[kind + 1]):
                    violation -= relief[members.groups[member]]
                bound -= goal.penalty * violation
                if (violation and not goal.relax) or bound <= goal.threshold:
                    continue
                ahead = item - problem.start[kind] - guide[kind]
                hope = bound - goal.stray_cost * (strayed + abs(ahead + 1) - abs(ahead))
                if hope <= bar:
                    lost = max(lost, bound)
                    continue
                for word in range(len(key)):
                    layer.key[size, word] = key[word]
                layer.key[size, field[_WORD, kind]] += 1 << field[_SHIFT, kind]
                state = intern(table, layer.key, size)
                reached = merit + complex(-violation - excess, earned)
                if state == size or before(layer.merit[state], reached):
                    layer.merit[state], layer.promise[state] = reached, complex(hope, bound)
                    layer.link[state, 0], layer.link[state, 1] = parent, kind
                size += state == size
                if size == width:
                    bar, dropped = _halve(layer, size, table, heap_keys, heap_states)
                    size, lost = size // 2, max(lost, dropped)
                    spend(control, 50 * width)
        parents, held = size, held + size

    state = -1
    for last in range(parents):
        if before(best, merits[n & 1, last]):
            best, state = merits[n & 1, last], last
    for prefix in range(n if state >= 0 else 0, 0, -1):
        link = links[layer_start[prefix] + state]
        state, sequence[prefix - 1] = link[0], link[1]
    return best, lost, held
