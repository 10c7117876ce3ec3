"""The paper's dynamic program over counts per type (Theorem 3.1), as a beam of any width.

A sweep that never fills its beam is the exact DP, less the states that the Lagrangian rules
out (mathematics.md §8, §9).
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Floats, Int32s, Int64s, Pairs
from ..boundary import STATES
from ..containers.hash_set import intern, slots_for
from ..containers.pairs import before, value_of, violation_of
from ..containers.quickselect import nth_largest
from ..problem.constraints import is_free
from ..problem.query import groups_of
from ..problem.values import value_at
from ..runtime.budget import overdrawn, spend
from ..runtime.intrinsics import integer, take
from ..runtime.jit import inline, kernel
from .lagrangian import charge
from .lookahead import demand_floors
from .states import Model, Parent, count_in, read_counts, read_spans, write_child

_NARROWEST_TAIL = 4


class Pruning(NamedTuple):
    relax: bool
    penalty: float  # the cost of a unit of violation in a bound
    distance_cost: float  # what the beam charges for each item of distance from the LP's counts
    threshold: float  # states that cannot beat it are dropped


class Beam(NamedTuple):
    """It keeps to a given sequence up to `fixed`, is `width` wide for `focus` positions, and then
    narrows, as the positions matter less."""

    fixed: int
    width: int
    focus: int


class Search(NamedTuple):
    """Two sequences of types, with -1 at pins; and the memory and work that are left."""

    best: Int32s  # the incumbent. Its first is -1 while there is none.
    trial: Int32s  # what a sweep writes
    arena: Arena
    control: Int64s


class Layer(NamedTuple):
    """The states of one prefix."""

    key: Int64s
    objective: Pairs  # so far
    bound: Floats  # on the value, less penalties, of any ranking that starts so
    priority: Floats  # in the beam: the bound, less a charge for the distance from the LP's counts
    link: Int32s  # (states, 2): the parent state, and the type placed last
    table: Int32s
    spare: Floats
    counts: Int32s  # (states, rows on prefixes): their counts, noted as each state is extended


@inline
def penalised(objective: complex, penalty: float) -> float:
    return value_of(objective) - penalty * violation_of(objective)


@inline
def _count_prefixes(
    model: Model, prefix: int, layer: Layer, state: int, earlier: Int32s, held: Int64s
) -> float:
    """A state's counts in the rows on prefixes, from its parent's. Returns what they owe."""
    counts = layer.counts[state]
    before_it = earlier[layer.link[state, 0]]
    owed = 0.0
    for row, count in enumerate(before_it):
        counts[row] = count
    if layer.link[state, 1] >= 0:
        for row in groups_of(model.constraints.members, layer.link[state, 1]):
            counts[row] += 1
    for row, count in enumerate(counts):
        held[row], owed = count, owed + count * model.duals.later[prefix + 1, row]
    return owed


@inline
def _violation_at(model: Model, prefix: int, parent: Parent) -> float:
    """The violation at a prefix if no row grew. Notes what each one's growth would undo."""
    problem = model.problem
    held = parent.held
    violation = 0.0
    for row in range(len(held)):
        short = problem.lower[prefix, row] - held[row]
        over = held[row] - problem.upper[prefix, row]
        violation += model.constraints.cost[row] * (max(short, 0) + max(over, 0))
        parent.relief[row] = model.constraints.cost[row] * (int(short > 0) - int(over >= 0))
    for family in range(len(model.families.spare)):
        violation += demand_floors(
            problem, model.constraints, model.families, family, prefix - 1, held, parent.relief
        )
    return violation


@kernel
def _halve(layer: Layer, size: int) -> tuple[float, float]:
    """Keep the better half of a full layer. Returns the best priority and bound dropped."""
    for state in range(size):
        layer.spare[state] = layer.priority[state]
    bar = nth_largest(layer.spare[:size], size // 2)
    lost = -np.inf
    kept = 0
    ties = size // 2
    for priority in layer.spare[: size // 2]:
        ties -= int(priority > bar)
    layer.table[:] = -1
    for state in range(size):
        priority = layer.priority[state]
        if priority < bar or (priority == bar and ties == 0):
            lost = max(lost, layer.bound[state])
            continue
        for word in range(layer.key.shape[1]):
            layer.key[kept, word] = layer.key[state, word]
        layer.objective[kept] = layer.objective[state]
        layer.bound[kept] = layer.bound[state]
        layer.priority[kept] = priority
        layer.link[kept, 0], layer.link[kept, 1] = layer.link[state, 0], layer.link[state, 1]
        intern(layer.table, layer.key, kept)
        kept = kept + 1
        ties = ties - int(priority == bar)
    return bar, lost


@kernel
def _extend(
    model: Model,
    pruning: Pruning,
    prefix: int,
    type_range: tuple[int, int],
    parents: Layer,
    layer: Layer,
    lost: float,
    parent: Parent,
    control: Int64s,
) -> tuple[int, float]:
    """Fill a layer from the one before, by the types in a range; type -1 is a pin.

    Returns its size, and the best bound yet lost to the width, which is inf if time ran out.
    """
    problem, constraints, duals = model[:3]
    for type_ in range(max(type_range[0], 0), type_range[1]):
        parent.owed[type_] = charge(constraints, duals.later, type_, prefix - 1, prefix + 1)
    layer.table[:] = -1
    size = 0
    bar = -np.inf
    for number, objective in enumerate(parents.objective):
        if not spend(control, 60 + 4 * (len(parent.used) + len(parent.held))):
            return 0, np.inf
        base, distance = read_counts(model, parents.key[number], prefix, parent)
        base -= _count_prefixes(model, prefix, parents, number, layer.counts, parent.held)
        base -= read_spans(model, prefix, parent)
        paid = pruning.penalty * violation_of(objective)
        base += value_of(objective) + duals.constant[prefix] - paid
        unmet = _violation_at(model, prefix, parent)
        for type_ in range(type_range[0], type_range[1]):
            bound = base
            earned = 0.0
            violation = unmet
            off_lp = distance
            if type_ >= 0:
                bound += parent.step[type_] - parent.owed[type_]
                if bound <= max(pruning.threshold, min(bar, lost)):
                    continue
                used = parent.used[type_]
                earned = value_at(problem, problem.start[type_] + used, prefix - 1)
                for row in groups_of(constraints.members, type_):
                    violation -= parent.relief[row]
                for row in groups_of(constraints.spans, type_):
                    violation -= parent.relief[row]
                ahead = used - duals.lp_count[prefix, type_]
                off_lp += abs(ahead + 1) - abs(ahead)
            bound -= pruning.penalty * violation
            if (violation and not pruning.relax) or bound <= pruning.threshold:
                continue
            priority = bound - pruning.distance_cost * off_lp
            if priority <= bar:
                lost = max(lost, bound)
                continue
            write_child(model, parent, type_, prefix, layer.key[size])
            state = intern(layer.table, layer.key, size)
            reached = objective + complex(-violation, earned)
            if state == size or before(layer.objective[state], reached):
                layer.objective[state] = reached
                layer.bound[state] = bound
                layer.priority[state] = priority
                layer.link[state, 0] = number
                layer.link[state, 1] = type_
            size += int(state == size)
            if size == len(layer.objective):
                spend(control, 20 * size)
                bar, dropped = _halve(layer, size)
                size = size // 2
                lost = max(lost, dropped)
    return size, lost


@kernel
def _sort_the_rest(model: Model, key: Int64s, next_item: Int64s, sequence: Int32s) -> float:
    """Fill the positions past the horizon with the best items left, and return their value."""
    problem = model.problem
    entry = 0
    value = 0.0
    for type_ in range(len(next_item)):
        next_item[type_] = problem.start[type_] + count_in(key, model.encoding.types[type_])
    for position in range(model.horizon, len(problem.weight)):
        sequence[position] = -1
        if is_free(model.constraints, position):
            while model.by_score[entry, 0] < next_item[model.by_score[entry, 1]]:
                entry += 1
            value += value_at(problem, model.by_score[entry, 0], position)
            sequence[position] = model.by_score[entry, 1]
            entry += 1
    return value


@inline
def _finish(
    model: Model, penalty: float, layer: Layer, best: complex, used: Int64s, search: Search
) -> tuple[complex, int]:
    """The best objective, and the last layer's state that reaches it or -1."""
    winner = -1
    rest = len(model.problem.weight) - model.horizon
    for state, objective in enumerate(layer.objective):
        if rest and (winner < 0 or layer.bound[state] > penalised(best, penalty)):
            if state and not spend(search.control, 4 * rest):
                return best, winner
            objective += complex(0, _sort_the_rest(model, layer.key[state], used, search.trial))
        elif rest:
            continue
        if before(best, objective):
            best = objective
            winner = state
    return best, winner


@kernel
def sweep(
    model: Model, pruning: Pruning, beam: Beam, best: complex, search: Search
) -> tuple[complex, float, int]:
    """Search prefix by prefix, for a sequence of types that beats the objective `best`.

    Returns the best objective; a bound on every ranking lost to the width, which is inf if time or
    room ran out; and the prefix at which no state was left, or 0. The trial gets the better
    ranking, or else the best start of one. O(n · width · (q + p)).
    """
    problem = model.problem
    width = beam.width
    (_, sequence, arena, control) = search
    mark = arena[0]
    q = len(problem.start) - 1
    p = problem.lower.shape[1]
    words = model.encoding.words
    parent = Parent(
        take(arena, q, np.int64),
        take(arena, q, np.float64),
        take(arena, p, np.int64),
        take(arena, words, np.int64),
        take(arena, p, np.float64),
        take(arena, q, np.float64),
    )
    keys = take(arena, (2, width, words), np.int64)
    table = take(arena, slots_for(width), np.int32)
    objectives = take(arena, (2, width), np.complex128)
    spare = take(arena, width, np.float64)
    bounds = take(arena, (2, width), np.float64)
    priorities = take(arena, (2, width), np.float64)
    counts = take(arena, (2, width, model.constraints.cardinality + 1), np.int32)
    layer_start = take(arena, model.horizon + 1, np.int64)
    links = take(arena, (max(len(arena) - arena[0] - 2, 1), 2), np.int32)
    fits = not overdrawn(arena)
    arena[0] = mark
    if not fits:
        return best, np.inf, 0

    keys[0, 0] = 0
    objectives[0, 0] = 0j
    bounds[0, 0] = np.inf
    priorities[0, 0] = np.inf
    links[0, 0] = 0
    links[0, 1] = -1
    counts[1, 0] = 0
    own = keys[0], objectives[0][:1], bounds[0], priorities[0]
    parents = Layer(*own, links, table, spare, counts[0])
    linked = 1
    lost = -np.inf
    prefix = 0
    while prefix < model.horizon:
        type_range = (0, q)
        side = 1 - (prefix & 1)
        if prefix < beam.fixed or not is_free(model.constraints, prefix):
            only = integer(sequence[prefix]) if prefix < beam.fixed else -1
            type_range = only, only + 1
        room = max(width * beam.focus // max(prefix - beam.fixed, beam.focus), _NARROWEST_TAIL)
        room = min(room, width, len(parents.objective) * (type_range[1] - type_range[0]) + 1)
        if linked + room > len(links):
            return best, np.inf, 0
        own = keys[side], objectives[side][:room], bounds[side], priorities[side]
        layer = Layer(*own, links[linked:], table[: slots_for(room)], spare, counts[side])
        size, lost = _extend(
            model, pruning, prefix + 1, type_range, parents, layer, lost, parent, control
        )
        if size == 0:
            break
        parents = Layer(layer.key, layer.objective[:size], *layer[2:])
        layer_start[prefix] = linked
        prefix = prefix + 1
        linked = linked + size
    control[STATES] += linked

    state = 0
    if prefix == model.horizon:
        best, state = _finish(model, pruning.penalty, parents, best, parent.used, search)
        if prefix < len(problem.weight):
            lost = lost if spend(control, 0) else np.inf
            _sort_the_rest(model, parents.key[max(state, 0)], parent.used, sequence)
    else:
        for other in range(len(parents.objective)):
            leader = complex(parents.priority[state], parents.bound[state])
            if before(leader, complex(parents.priority[other], parents.bound[other])):
                state = other
    for position in range(prefix - 1 if state >= 0 else -1, -1, -1):
        link = links[layer_start[position] + state]
        state = link[0]
        sequence[position] = link[1]
    return best, lost, prefix + 1 if prefix < model.horizon else 0
