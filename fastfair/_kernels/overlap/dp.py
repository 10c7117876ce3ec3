"""The paper's dynamic program over counts per type (Theorem 3.1), as a beam of any width.

A sweep that never fills its beam is the exact DP, less the states that the Lagrangian rules
out (mathematics.md §8, §9). An *objective* is the pair (violation, value) of `containers/pairs.py`,
and a *bound* is on F = value - penalty · violation.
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
from ..runtime.jit import inline, kernel, vectorised
from .lagrangian import charge
from .lookahead import demand_floors
from .states import (
    ITEM,
    PIN,
    TYPE,
    Model,
    Parent,
    count_in,
    new_parent,
    read_counts,
    read_spans,
    write_child,
)

NO_INCUMBENT = -1  # no sequence starts so, as a problem starts at a free position
_SURVIVED = 0  # in place of the prefix at which a beam died
_NO_STATE = -1
_PARENT, _PLACED = range(2)  # the columns of a link
_NARROWEST_TAIL = 4


class Pruning(NamedTuple):
    """Which states a sweep drops, and how it orders the rest."""

    relax: bool  # if False, states that break a bound are dropped
    penalty: float  # the cost of a unit of violation in a bound
    distance_cost: float  # what the beam charges for each item of distance from the LP's counts
    threshold: float  # states whose bound is not above it are dropped


class Beam(NamedTuple):
    """How many states a sweep may keep at each prefix."""

    fixed: int  # for this many positions, it follows the trial sequence
    width: int
    focus: int  # this many positions after those, it starts to narrow, as they matter less


class BeamSearch(NamedTuple):
    """Two sequences of types, with PIN at the pins; and the memory and work that are left."""

    best: Int32s  # the incumbent. It starts with NO_INCUMBENT while there is none.
    trial: Int32s  # what a sweep writes
    arena: Arena
    control: Int64s


class Layer(NamedTuple):
    """The states of one prefix."""

    key: Int64s  # (states, words)
    objective: Pairs  # so far. Its length is the layer's room, or its size once it is filled.
    bound: Floats  # on the F of any ranking that starts so
    priority: Floats  # in the beam: the bound, less a charge for the distance from the LP's counts
    link: Int32s  # (states, 2): the _PARENT state, and the type _PLACED last
    table: Int32s  # a hash set of the keys
    spare: Floats  # scratch
    counts: Int32s  # (states, rows on prefixes): their counts, noted as each state is extended


class Layers(NamedTuple):
    """A sweep's memory. Even and odd prefixes take turns in it, and only the links are all kept."""

    keys: Int64s  # (2, width, words)
    table: Int32s
    objectives: Pairs  # (2, width)
    spare: Floats
    bounds: Floats  # (2, width)
    priorities: Floats  # (2, width)
    counts: Int32s  # (2, width, rows on prefixes)
    first_link: Int64s  # by position: where the links of the layer after it start
    links: Int32s  # (all the room that is left, 2)


@inline
def has_incumbent(search: BeamSearch) -> bool:
    return search.best[0] != NO_INCUMBENT


@inline
def penalised(objective: complex, penalty: float) -> float:
    """An objective's F."""
    return value_of(objective) - penalty * violation_of(objective)


@inline
def _new_layers(model: Model, width: int, arena: Arena) -> Layers:
    return Layers(
        keys=take(arena, (2, width, model.encoding.words), np.int64),
        table=take(arena, slots_for(width), np.int32),
        objectives=take(arena, (2, width), np.complex128),
        spare=take(arena, width, np.float64),
        bounds=take(arena, (2, width), np.float64),
        priorities=take(arena, (2, width), np.float64),
        counts=take(arena, (2, width, model.constraints.cardinality + 1), np.int32),
        first_link=take(arena, model.horizon + 1, np.int64),
        links=take(arena, (max(len(arena) - arena[0] - 2, 1), 2), np.int32),
    )


@inline
def _layer_at(layers: Layers, prefix: int, size: int, first_link: int) -> Layer:
    side = prefix & 1
    return Layer(
        key=layers.keys[side],
        objective=layers.objectives[side][:size],
        bound=layers.bounds[side],
        priority=layers.priorities[side],
        link=layers.links[first_link:],
        table=layers.table[: slots_for(size)],
        spare=layers.spare,
        counts=layers.counts[side],
    )


@inline
def _start_layers(layers: Layers) -> None:
    """Write the one state of prefix 0, which is the empty list."""
    layers.keys[0, 0] = 0
    layers.objectives[0, 0] = 0j
    layers.bounds[0, 0] = np.inf
    layers.priorities[0, 0] = np.inf
    # Its counts are worked out like any state's, so it gets an empty parent and a pin.
    layers.links[0, _PARENT] = 0
    layers.links[0, _PLACED] = PIN
    layers.counts[1, 0] = 0


@inline
def _count_prefixes(
    model: Model, prefix: int, layer: Layer, state: int, earlier: Int32s, held: Int64s
) -> float:
    """Work out a state's counts in the rows on prefixes, from its parent's counts in `earlier`.

    They go into the layer and into `held`. Returns what they owe to the prefixes after `prefix`.
    """
    counts = layer.counts[state]
    for row, count in enumerate(earlier[layer.link[state, _PARENT]]):
        counts[row] = count
    placed = layer.link[state, _PLACED]
    if placed >= 0:
        for row in groups_of(model.constraints.members, placed):
            counts[row] += 1

    owed = 0.0
    for row, count in enumerate(counts):
        held[row] = count
        owed += count * model.duals.later[prefix + 1, row]
    return owed


@inline
def _violation_at(model: Model, prefix: int, parent: Parent) -> float:
    """The violation at a prefix if no row's count grew.

    `parent.relief` gets how much less it would be with one more item in each row.
    """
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
    """Keep the half of a full layer that has the higher priorities.

    Returns the priority that a new state must now beat, and the highest bound that was dropped.
    """
    for state in range(size):
        layer.spare[state] = layer.priority[state]
    cutoff = nth_largest(layer.spare[:size], size // 2)
    room_for_ties = size // 2
    for priority in layer.spare[: size // 2]:
        room_for_ties -= int(priority > cutoff)

    lost = -np.inf
    kept = 0
    layer.table[:] = -1
    for state in range(size):
        priority = layer.priority[state]
        if priority < cutoff or (priority == cutoff and room_for_ties == 0):
            lost = max(lost, layer.bound[state])
            continue
        for word in range(layer.key.shape[1]):
            layer.key[kept, word] = layer.key[state, word]
        layer.objective[kept] = layer.objective[state]
        layer.bound[kept] = layer.bound[state]
        layer.priority[kept] = priority
        layer.link[kept, _PARENT] = layer.link[state, _PARENT]
        layer.link[kept, _PLACED] = layer.link[state, _PLACED]
        intern(layer.table, layer.key, kept)
        kept += 1
        room_for_ties -= int(priority == cutoff)
    return cutoff, lost


@vectorised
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
    """Fill the layer of `prefix`, by adding an item of each type in a range to each parent.

    `lost` is the highest bound that the beam has had no room for so far. Returns the layer's size,
    and the new `lost`, which is inf if time ran out.
    """
    problem = model.problem
    constraints = model.constraints
    duals = model.duals
    first_type, end_type = type_range
    for type_ in range(max(first_type, 0), end_type):  # a PIN owes nothing
        parent.owed[type_] = charge(constraints, duals.later, type_, prefix - 1, prefix + 1)

    layer.table[:] = -1
    size = 0
    cutoff = -np.inf  # the priority that a state must beat to enter the layer
    for number, objective in enumerate(parents.objective):
        if not spend(control, 60 + 4 * (len(parent.used) + len(parent.held))):
            return 0, np.inf

        # Work out the bound of §8 as if no item were added: F so far + Σ h + Σ V - owed.
        base, parent_distance = read_counts(model, parents.key[number], prefix, parent)
        base -= _count_prefixes(model, prefix, parents, number, layer.counts, parent.held)
        base -= read_spans(model, prefix, parent)
        paid = pruning.penalty * violation_of(objective)
        base += value_of(objective) + duals.constant[prefix] - paid
        unmet = _violation_at(model, prefix, parent)

        for type_ in range(first_type, end_type):
            # Correct that for the item which is added.
            bound = base
            earned = 0.0
            violation = unmet
            distance = parent_distance
            if type_ >= 0:  # it is not a PIN
                bound += parent.step[type_] - parent.owed[type_]
                # Leave early if the state would be dropped below without raising `lost`.
                if bound <= max(pruning.threshold, min(cutoff, lost)):
                    continue
                used = parent.used[type_]
                earned = value_at(problem, problem.start[type_] + used, prefix - 1)
                for row in groups_of(constraints.members, type_):
                    violation -= parent.relief[row]
                for row in groups_of(constraints.spans, type_):
                    violation -= parent.relief[row]
                ahead = used - duals.lp_count[prefix, type_]
                distance += abs(ahead + 1) - abs(ahead)
            bound -= pruning.penalty * violation

            # Drop a state that cannot win. That costs the proof nothing.
            is_forbidden = violation != 0 and not pruning.relax
            if is_forbidden or bound <= pruning.threshold:
                continue

            # Drop a state that the beam has no room for. It might have won, so note its bound.
            priority = bound - pruning.distance_cost * distance
            if priority <= cutoff:
                lost = max(lost, bound)
                continue

            # Keep the state, unless a start that is as good has already reached it.
            write_child(model, parent, type_, prefix, layer.key[size])
            state = intern(layer.table, layer.key, size)
            is_new = state == size
            reached = objective + complex(-violation, earned)
            if is_new or before(layer.objective[state], reached):
                layer.objective[state] = reached
                layer.bound[state] = bound
                layer.priority[state] = priority
                layer.link[state, _PARENT] = number
                layer.link[state, _PLACED] = type_
            size += int(is_new)

            if size == len(layer.objective):
                spend(control, 20 * size)
                cutoff, dropped = _halve(layer, size)
                size //= 2
                lost = max(lost, dropped)
    return size, lost


@kernel
def _sort_the_rest(model: Model, key: Int64s, next_item: Int64s, sequence: Int32s) -> float:
    """Fill the positions past the horizon with the best items left, and return their value."""
    problem = model.problem
    by_score = model.by_score
    for type_ in range(len(next_item)):
        next_item[type_] = problem.start[type_] + count_in(key, model.encoding.types[type_])

    entry = 0
    value = 0.0
    for position in range(model.horizon, len(problem.weight)):
        sequence[position] = PIN
        if is_free(model.constraints, position):
            while by_score[entry, ITEM] < next_item[by_score[entry, TYPE]]:  # it is already placed
                entry += 1
            value += value_at(problem, by_score[entry, ITEM], position)
            sequence[position] = by_score[entry, TYPE]
            entry += 1
    return value


@inline
def _best_finish(
    model: Model, penalty: float, layer: Layer, best: complex, used: Int64s, search: BeamSearch
) -> tuple[complex, int]:
    """Complete the states at the horizon.

    Returns the best objective and the state that reaches it, or _NO_STATE if none beats `best`.
    """
    winner = _NO_STATE
    rest = len(model.problem.weight) - model.horizon
    for state, objective in enumerate(layer.objective):
        if rest > 0:
            may_win = winner == _NO_STATE or layer.bound[state] > penalised(best, penalty)
            if not may_win:
                continue
            # The first state is free of charge, so that a sweep that got here gives a ranking.
            if state > 0 and not spend(search.control, 4 * rest):
                return best, winner
            objective += complex(0, _sort_the_rest(model, layer.key[state], used, search.trial))
        if before(best, objective):
            best = objective
            winner = state
    return best, winner


@inline
def _most_promising(layer: Layer) -> int:
    """The state with the highest priority. Ties go to the higher bound."""
    leader = 0
    for state in range(len(layer.objective)):
        leading = complex(layer.priority[leader], layer.bound[leader])
        if before(leading, complex(layer.priority[state], layer.bound[state])):
            leader = state
    return leader


@inline
def _trace_back(layers: Layers, prefix: int, state: int, sequence: Int32s) -> None:
    """Write the types that lead to a state of this prefix."""
    for position in range(prefix - 1, -1, -1):
        link = layers.links[layers.first_link[position] + state]
        sequence[position] = link[_PLACED]
        state = link[_PARENT]


@inline
def _types_at(model: Model, beam: Beam, trial: Int32s, position: int) -> tuple[int, int]:
    """The range of types that may stand at a position."""
    if position < beam.fixed:
        only = integer(trial[position])
        return only, only + 1
    if not is_free(model.constraints, position):
        return PIN, PIN + 1
    return 0, len(model.problem.start) - 1


@inline
def _width_at(beam: Beam, position: int) -> int:
    """Past the focus, the width falls in inverse proportion to the distance."""
    narrowed = beam.width * beam.focus // max(position - beam.fixed, beam.focus)
    return min(max(narrowed, _NARROWEST_TAIL), beam.width)


@kernel
def sweep(
    model: Model, pruning: Pruning, beam: Beam, best: complex, search: BeamSearch
) -> tuple[complex, float, int]:
    """Search prefix by prefix, for a sequence of types that beats the objective `best`.

    Returns three things:

    - the best objective. If it is new, `search.trial` holds its sequence;
    - a bound on every ranking lost to the width, which is inf if time or room ran out;
    - the prefix at which no state was left, or 0. If the beam died so, `search.trial` holds the
      most promising start.

    O(n · width · (q + p)).
    """
    arena = search.arena
    control = search.control
    mark = arena[0]
    parent = new_parent(model, arena)
    layers = _new_layers(model, beam.width, arena)
    fits = not overdrawn(arena)
    arena[0] = mark  # nothing else takes from the arena during a sweep
    if not fits:
        return best, np.inf, _SURVIVED

    # Build each prefix's layer from the one before, up to the horizon or until none is left.
    _start_layers(layers)
    prefix = 0
    size = 1  # of that prefix's layer
    states = 1  # in all layers so far; each has a link
    lost = -np.inf
    while True:
        parents = _layer_at(layers, prefix, size, states - size)
        if prefix == model.horizon:
            break
        type_range = _types_at(model, beam, search.trial, prefix)
        children = size * (type_range[1] - type_range[0])
        room = min(_width_at(beam, prefix), children + 1)  # a layer is halved once it is full
        if states + room > len(layers.links):
            return best, np.inf, _SURVIVED
        layer = _layer_at(layers, prefix + 1, room, states)
        size, lost = _extend(
            model, pruning, prefix + 1, type_range, parents, layer, lost, parent, control
        )
        if size == 0:
            break
        layers.first_link[prefix] = states
        states += size
        prefix += 1
    control[STATES] += states

    if prefix < model.horizon:
        _trace_back(layers, prefix, _most_promising(parents), search.trial)
        return best, lost, prefix + 1

    best, winner = _best_finish(model, pruning.penalty, parents, best, parent.used, search)
    if model.horizon < len(model.problem.weight):
        if not spend(control, 0):  # time ran out, so some states may not have been completed
            lost = np.inf
        _sort_the_rest(model, parents.key[max(winner, 0)], parent.used, search.trial)
    if winner != _NO_STATE:
        _trace_back(layers, prefix, winner, search.trial)
    return best, lost, _SURVIVED
