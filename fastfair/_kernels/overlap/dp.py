"""The paper's dynamic program over counts per type (Theorem 3.1), as a beam of any width.

A sweep that never fills its beam is the exact DP, less the states that the prices rule out.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Floats, Int32s, Int64s, Pairs
from ..boundary import STATES
from ..containers.hash_set import intern, slots_for
from ..containers.heap import before
from ..containers.quickselect import nth_largest
from ..problem.constraints import Columns, columns_of
from ..problem.values import Problem, worth
from ..runtime.budget import overdrawn, spend
from ..runtime.intrinsics import integer, take
from ..runtime.jit import inline, kernel
from .lagrangian import Prices, charge
from .lookahead import Families, demand_floors
from .states import Encoding, Parent, count_in, read_counts, read_spans, write_child

_NARROWEST_TAIL = 4


class Model(NamedTuple):
    """All that a sweep reads."""

    problem: Problem
    columns: Columns
    prices: Prices
    families: Families
    encoding: Encoding
    by_score: Int32s  # (shortlist, 2): each entry's item and type
    horizon: int  # past this prefix no bound can bind, and the rest is a sort


class Goal(NamedTuple):
    relax: bool
    penalty: float  # the cost of a unit of violation in a bound
    stray_cost: float  # what the beam charges for each item of distance from the guide
    threshold: float  # states that cannot beat it are dropped


class Beam(NamedTuple):
    """It keeps to a given sequence up to `fixed`, is `width` wide for `focus` positions, and then
    narrows, as the positions matter less."""

    fixed: int
    width: int
    focus: int


class Layer(NamedTuple):
    """The states of one prefix."""

    key: Int64s
    merit: Pairs  # (-violation, value) so far
    promise: Pairs  # (the bound less a charge for straying from the guide, the bound)
    link: Int32s  # (states, 2): the parent state, and the type placed last
    table: Int32s
    counts: Int32s  # (states, columns of prefixes): their counts, noted as each state is extended


class Scratch(NamedTuple):
    parent: Parent
    relief: Floats  # by column: the violation that one more item would undo
    debt: Floats  # by type: what an item placed now will owe
    hopes: Floats


@inline
def _count_columns(
    model: Model, prefix: int, layer: Layer, state: int, earlier: Int32s, held: Int64s
) -> float:
    """A state's counts in the columns of prefixes, from its parent's. Returns what they owe."""
    counts, before_it, owed = layer.counts[state], earlier[layer.link[state, 0]], 0.0
    for column, count in enumerate(before_it):
        counts[column] = count
    if layer.link[state, 1] >= 0:
        for column in columns_of(model.columns.members, layer.link[state, 1]):
            counts[column] += 1
    for column, count in enumerate(counts):
        held[column], owed = count, owed + count * model.prices.later[prefix + 1, column]
    return owed


@inline
def _weigh_columns(model: Model, prefix: int, scratch: Scratch) -> float:
    """The violation at a prefix if no column grew. Notes what each one's growth would undo."""
    problem, held, violation = model.problem, scratch.parent.held, 0.0
    for column in range(len(held)):
        short = problem.lower[prefix, column] - held[column]
        over = held[column] - problem.upper[prefix, column]
        violation += model.columns.cost[column] * (max(short, 0) + max(over, 0))
        scratch.relief[column] = model.columns.cost[column] * (int(short > 0) - int(over >= 0))
    for family in range(len(model.families.spare)):
        violation += demand_floors(
            problem, model.columns, model.families, family, prefix - 1, held, scratch.relief
        )
    return violation


@kernel
def _halve(layer: Layer, size: int, hopes: Floats) -> tuple[float, float]:
    """Keep the better half of a full layer. Returns the best promise and bound of those dropped."""
    for state in range(size):
        hopes[state] = layer.promise[state].real
    bar, lost, kept, ties = nth_largest(hopes[:size], size // 2), -np.inf, 0, size // 2
    for hope in hopes[: size // 2]:
        ties -= int(hope > bar)
    layer.table[:] = -1
    for state in range(size):
        hope = layer.promise[state].real
        if hope < bar or (hope == bar and ties == 0):
            lost = max(lost, layer.promise[state].imag)
            continue
        for word in range(layer.key.shape[1]):
            layer.key[kept, word] = layer.key[state, word]
        layer.merit[kept], layer.promise[kept] = layer.merit[state], layer.promise[state]
        layer.link[kept, 0], layer.link[kept, 1] = layer.link[state, 0], layer.link[state, 1]
        intern(layer.table, layer.key, kept)
        kept, ties = kept + 1, ties - int(hope == bar)
    return bar, lost


@kernel
def _extend(
    model: Model,
    goal: Goal,
    prefix: int,
    kinds: tuple[int, int],
    parents: Layer,
    layer: Layer,
    lost: float,
    scratch: Scratch,
    control: Int64s,
) -> tuple[int, float]:
    """Fill a layer from the one before, by the types in a range; type -1 is a pin.

    Returns its size, and the best bound yet lost to the width, which is inf if time ran out.
    """
    problem, columns, prices, parent = model.problem, model.columns, model.prices, scratch.parent
    for kind in range(max(kinds[0], 0), kinds[1]):
        scratch.debt[kind] = charge(columns, prices.later, kind, prefix - 1, prefix + 1)
    layer.table[:] = -1
    size, bar = 0, -np.inf
    for number, merit in enumerate(parents.merit):
        if not spend(control, 60 + 4 * (len(parent.used) + len(parent.held))):
            return 0, np.inf
        key = parents.key[number]
        base, strayed = read_counts(problem, prices, model.encoding, key, prefix, parent)
        base -= _count_columns(model, prefix, parents, number, layer.counts, parent.held)
        base -= read_spans(columns, prices, model.encoding, prefix, parent)
        base += merit.imag + prices.constant[prefix] + goal.penalty * merit.real
        unmet = _weigh_columns(model, prefix, scratch)
        for kind in range(kinds[0], kinds[1]):
            bound, earned, violation, stray = base, 0.0, unmet, strayed
            if kind >= 0:
                bound += parent.step[kind] - scratch.debt[kind]
                if bound <= max(goal.threshold, min(bar, lost)):
                    continue
                used = parent.used[kind]
                earned = worth(problem, problem.start[kind] + used, prefix - 1)
                for column in columns_of(columns.members, kind):
                    violation -= scratch.relief[column]
                for column in columns_of(columns.spans, kind):
                    violation -= scratch.relief[column]
                ahead = used - prices.guide[prefix, kind]
                stray += abs(ahead + 1) - abs(ahead)
            bound -= goal.penalty * violation
            if (violation and not goal.relax) or bound <= goal.threshold:
                continue
            hope = bound - goal.stray_cost * stray
            if hope <= bar:
                lost = max(lost, bound)
                continue
            write_child(columns, model.encoding, parent, kind, prefix, layer.key[size])
            state, reached = (
                intern(layer.table, layer.key, size),
                merit + complex(-violation, earned),
            )
            if state == size or before(layer.merit[state], reached):
                layer.merit[state], layer.promise[state] = reached, complex(hope, bound)
                layer.link[state, 0], layer.link[state, 1] = number, kind
            size += int(state == size)
            if size == len(layer.merit):
                spend(control, 20 * size)
                bar, dropped = _halve(layer, size, scratch.hopes)
                size, lost = size // 2, max(lost, dropped)
    return size, lost


@kernel
def _sort_the_rest(model: Model, key: Int64s, next_item: Int64s, sequence: Int32s) -> float:
    """Fill the positions past the horizon with the best items left, and return their value."""
    problem, filled, entry, value = model.problem, model.columns.filled, 0, 0.0
    for kind in range(len(next_item)):
        next_item[kind] = problem.start[kind] + count_in(key, model.encoding.types[kind])
    for position in range(model.horizon, len(problem.weight)):
        sequence[position] = -1
        if filled[position + 1] > filled[position]:
            while model.by_score[entry, 0] < next_item[model.by_score[entry, 1]]:
                entry += 1
            value += worth(problem, model.by_score[entry, 0], position)
            sequence[position] = model.by_score[entry, 1]
            entry += 1
    return value


@inline
def _finish(
    model: Model,
    goal: Goal,
    layer: Layer,
    best: complex,
    next_item: Int64s,
    sequence: Int32s,
    control: Int64s,
) -> tuple[complex, int]:
    """The best merit, and the last layer's state that reaches it or -1."""
    winner, rest = -1, len(model.problem.weight) - model.horizon
    for state, merit in enumerate(layer.merit):
        if rest and (
            winner < 0 or layer.promise[state].imag > best.imag + goal.penalty * best.real
        ):
            if state and not spend(control, 4 * rest):
                return best, winner
            merit += complex(0, _sort_the_rest(model, layer.key[state], next_item, sequence))
        elif rest:
            continue
        if before(best, merit):
            best, winner = merit, state
    return best, winner


@kernel
def sweep(
    model: Model,
    goal: Goal,
    beam: Beam,
    best: complex,
    sequence: Int32s,
    arena: Arena,
    control: Int64s,
) -> tuple[complex, float, int]:
    """Search prefix by prefix, for a sequence of types that beats the merit `best`.

    Returns the best merit; a bound on every ranking lost to the width, which is inf if time or
    room ran out; and the prefix at which no state was left, or 0. `sequence` gets the better
    ranking, or else the best start of one. O(n · width · (q + p)).
    """
    problem, filled, width = model.problem, model.columns.filled, beam.width
    q, p, words = len(problem.start) - 1, problem.lower.shape[1], model.encoding.words
    parent = Parent(
        take(arena, q, np.int64),
        take(arena, q, np.float64),
        take(arena, p, np.int64),
        take(arena, words, np.int64),
    )
    scratch = Scratch(
        parent,
        take(arena, p, np.float64),
        take(arena, q, np.float64),
        take(arena, width, np.float64),
    )
    keys, table = take(arena, (2, width, words), np.int64), take(arena, slots_for(width), np.int32)
    merits, promises = (
        take(arena, (2, width), np.complex128),
        take(arena, (2, width), np.complex128),
    )
    counts = take(arena, (2, width, model.columns.everyone + 1), np.int32)
    layer_start = take(arena, model.horizon + 1, np.int64)
    links = take(arena, (max(len(arena) - arena[0] - 2, 1), 2), np.int32)
    if overdrawn(arena):
        return best, np.inf, 0

    keys[0, 0], merits[0, 0], promises[0, 0] = 0, 0j, complex(np.inf, np.inf)
    links[0, 0], links[0, 1], counts[1, 0] = 0, -1, 0
    parents = Layer(keys[0], merits[0][:1], promises[0], links, table, counts[0])
    linked, lost, prefix = 1, -np.inf, 0
    while prefix < model.horizon:
        kinds, side = (0, q), 1 - (prefix & 1)
        if prefix < beam.fixed or filled[prefix + 1] == filled[prefix]:
            only = integer(sequence[prefix]) if prefix < beam.fixed else -1
            kinds = only, only + 1
        room = max(width * beam.focus // max(prefix - beam.fixed, beam.focus), _NARROWEST_TAIL)
        room = min(room, width, len(parents.merit) * (kinds[1] - kinds[0]) + 1)
        if linked + room > len(links):
            return best, np.inf, 0
        layer = Layer(
            keys[side],
            merits[side][:room],
            promises[side],
            links[linked:],
            table[: slots_for(room)],
            counts[side],
        )
        size, lost = _extend(model, goal, prefix + 1, kinds, parents, layer, lost, scratch, control)
        if size == 0:
            break
        parents = Layer(
            layer.key, layer.merit[:size], layer.promise, layer.link, table, layer.counts
        )
        layer_start[prefix] = linked
        prefix, linked = prefix + 1, linked + size
    control[STATES] += linked

    state = 0
    if prefix == model.horizon:
        best, state = _finish(model, goal, parents, best, parent.used, sequence, control)
        if prefix < len(problem.weight):
            lost = lost if spend(control, 0) else np.inf
            _sort_the_rest(model, parents.key[max(state, 0)], parent.used, sequence)
    else:
        for other in range(len(parents.merit)):
            state = other if before(parents.promise[state], parents.promise[other]) else state
    for position in range(prefix - 1 if state >= 0 else -1, -1, -1):
        link = links[layer_start[position] + state]
        state, sequence[position] = link[0], link[1]
    return best, lost, prefix + 1 if prefix < model.horizon else 0
