"""A short cut for a small problem that a batch poses often: the whole DP (mathematics.md §11).

Exact if all bounds are on prefixes, since nothing is pruned.

The graph of states depends on the types and bounds alone. Once that is listed, each query costs
one pass over the edges. A query whose best ranking is tied is left to the search, so that a list
does not depend on the queries before it.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Floats, Int16s, Int32s, Int64s, Integers
from ..containers.hash_set import intern, slots_for
from ..problem.constraints import Constraints
from ..problem.query import groups_of
from ..problem.values import Problem, value_at
from ..runtime.budget import overdrawn
from ..runtime.intrinsics import take
from ..runtime.jit import inline, kernel, vectorised
from ..tolerances import GRAPH_TIE

MOST_TYPES = 10
_BITS = 6  # a state's key has this many for each type's count
_COUNT_MASK = (1 << _BITS) - 1
_LONGEST = 40
_MOST_EDGES = 4096
_MOST_CELLS = 1024  # in a description
_HEADER = 3  # the cells of a description that come before its arrays
_MOST_MISSES = 4  # in a row, that a listed graph outlasts

# The cells of `Graph.progress`.
_CELLS = 0  # the length of the description
_HITS = 1  # how many queries have matched it
_MISSES = 2  # how many queries in a row have not
_PATIENCE = 3  # how many hits are needed before a graph is listed
_LISTED = 4  # how many states the graph has, or 0 if it is not listed
# The columns of `Graph.edge`: the state before, the state after, and the item placed.
_SOURCE, _TARGET, _ITEM = range(3)


class Graph(NamedTuple):
    description: Int32s  # the types and bounds of the problem that it belongs to
    edge: Int16s  # (edges, 3): columns _SOURCE...
    layer_start: Int64s  # by position: its first edge
    progress: Int64s  # cells _CELLS...


@inline
def new_graph(queries: int, arena: Arena) -> Graph:
    would_pay = queries > 2  # otherwise the graph gets no room, so that no problem fits
    graph = Graph(
        description=take(arena, _MOST_CELLS if would_pay else 0, np.int32),
        edge=take(arena, (_MOST_EDGES if would_pay else 0, 3), np.int16),
        layer_start=take(arena, _LONGEST + 1, np.int64),
        progress=take(arena, 5, np.int64),
    )
    if not overdrawn(arena):
        graph.progress[:] = 0
        graph.progress[_PATIENCE] = 1
    return graph


@inline
def _append(values: Integers, description: Int32s, size: int) -> int:
    """Write values after the first `size` cells of a description, and return its new size."""
    for cell, value in enumerate(values):
        description[size + cell] = value
    return size + len(values)


@vectorised
def _is_repeat(
    problem: Problem, constraints: Constraints, graph: Graph, description: Int32s
) -> bool:
    """Describe this problem, and say whether it is the graph's.

    Another problem takes the graph over: at once if no edges are listed, and else after a few.
    """
    description[0] = len(problem.weight)
    description[1] = len(problem.start)
    description[2] = constraints.cardinality
    size = _append(problem.start, description, _HEADER)
    size = _append(constraints.members.groups, description, size)
    for prefix in range(len(problem.lower)):
        size = _append(problem.lower[prefix], description, size)
        size = _append(problem.upper[prefix], description, size)

    progress = graph.progress
    differences = 0
    for cell in range(min(size, progress[_CELLS])):
        differences += int(description[cell] != graph.description[cell])
    if size == progress[_CELLS] and differences == 0:
        progress[_HITS] += 1
        progress[_MISSES] = 0
        return True

    progress[_MISSES] += 1
    if progress[_LISTED] == 0 or progress[_MISSES] > _MOST_MISSES:
        progress[_CELLS] = _append(description[:size], graph.description, 0)
        progress[_HITS] = 0
        progress[_LISTED] = 0
    return False


@inline
def _count_in(key: int, type_: int) -> int:
    """How many items of a type a state has placed."""
    return (key >> (_BITS * type_)) & _COUNT_MASK


@inline
def _fits(
    problem: Problem, constraints: Constraints, prefix: int, type_: int, held: Int64s
) -> bool:
    """Whether one more of a type, on top of the rows' counts `held`, keeps a prefix's bounds."""
    fits = True
    for row in groups_of(constraints.members, type_):
        held[row] += 1
    for row, count in enumerate(held):
        fits &= problem.lower[prefix, row] <= count <= problem.upper[prefix, row]
    for row in groups_of(constraints.members, type_):
        held[row] -= 1
    return fits


@kernel
def _list_edges(problem: Problem, constraints: Constraints, graph: Graph, arena: Arena) -> int:
    """Returns the number of states, or 0 if there are too many or no ranking keeps the bounds."""
    n = len(problem.weight)
    q = len(problem.start) - 1
    held = take(arena, problem.lower.shape[1], np.int64)
    keys = take(arena, (_MOST_EDGES + 2, 1), np.int64)
    table = take(arena, slots_for(_MOST_EDGES + 2), np.int32)
    if overdrawn(arena):
        return 0

    keys[0, 0] = 0
    table[:] = -1
    states = 1
    edges = 0
    newest_layer = 0  # its first state
    for position in range(n):
        graph.layer_start[position] = edges
        parents = range(newest_layer, states)
        newest_layer = states
        for parent in parents:
            key = keys[parent, 0]
            held[:] = 0
            for type_ in range(q):
                for row in groups_of(constraints.members, type_):
                    held[row] += _count_in(key, type_)

            for type_ in range(q):
                item = problem.start[type_] + _count_in(key, type_)
                is_left = item < problem.start[type_ + 1]
                if not (is_left and _fits(problem, constraints, position + 1, type_, held)):
                    continue
                if edges == _MOST_EDGES:
                    return 0
                keys[states, 0] = key + (1 << (_BITS * type_))
                child = intern(table, keys, states)
                if child == states:  # no earlier state has that key
                    states += 1
                graph.edge[edges, _SOURCE] = parent
                graph.edge[edges, _TARGET] = child
                graph.edge[edges, _ITEM] = item
                edges += 1

    graph.layer_start[n] = edges
    reaches_end = states > newest_layer
    return states if reaches_end else 0


@vectorised
def _longest_path(
    problem: Problem, graph: Graph, best: Floats, earned: Floats, items: Int32s
) -> bool:
    """Write the best ranking, and say whether it is clearly the only one. O(edges).

    `best` gets the value of the best path to each state, and `earned` that through each edge.
    """
    n = len(items)
    best[:] = -np.inf
    best[0] = 0.0
    for position in range(n):
        for number in range(graph.layer_start[position], graph.layer_start[position + 1]):
            edge = graph.edge[number]
            earned[number] = best[edge[_SOURCE]] + value_at(problem, edge[_ITEM], position)
            best[edge[_TARGET]] = max(best[edge[_TARGET]], earned[number])

    goal = -np.inf
    for value in earned[graph.layer_start[n - 1] : graph.layer_start[n]]:
        goal = max(goal, value)

    # Walk back, and count the edges that earn the goal. One for each position means no tie.
    state = -1  # any last state will do
    ways = 0
    for position in range(n - 1, -1, -1):
        taken = 0
        for number in range(graph.layer_start[position], graph.layer_start[position + 1]):
            # There is no `if` here, because the processor could not predict it.
            ends_at_state = (state < 0) | (graph.edge[number, _TARGET] == state)
            earns_goal = earned[number] > goal - GRAPH_TIE
            is_way = int(ends_at_state & earns_goal)
            taken = max(taken, number * is_way)
            ways += is_way
        items[position] = graph.edge[taken, _ITEM]
        state = graph.edge[taken, _SOURCE]
        goal = best[state]
    return ways == n


@kernel
def solve_by_graph(
    problem: Problem, constraints: Constraints, graph: Graph, items: Int32s, arena: Arena
) -> bool:
    """Write the best ranking, if the problem is familiar and small. It has only prefix bounds."""
    cells = _HEADER + len(problem.start) + len(constraints.members.groups) + 2 * problem.lower.size
    is_small = len(problem.start) <= MOST_TYPES + 1 and len(items) <= _LONGEST
    if not is_small or cells > len(graph.description):
        return False
    description = take(arena, cells, np.int32)
    best = take(arena, _MOST_EDGES + 1, np.float64)
    earned = take(arena, _MOST_EDGES, np.float64)
    if overdrawn(arena) or not _is_repeat(problem, constraints, graph, description):
        return False

    progress = graph.progress
    if progress[_LISTED] == 0 and progress[_HITS] >= progress[_PATIENCE]:
        progress[_LISTED] = _list_edges(problem, constraints, graph, arena)
        # Listing is dear, so the next must wait longer, and much longer if this one failed.
        progress[_PATIENCE] *= 2 if progress[_LISTED] else 16
    states = progress[_LISTED]
    return states > 0 and _longest_path(problem, graph, best[:states], earned, items)
