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
_BITS = 6  # of a key, for each type's count
_LONGEST = 40
_MOST_EDGES = 4096
_MOST_CELLS = 1024

# The cells of `Graph.progress`: the length of the description; how many queries in a row matched
# it, or did not; how many must before a graph is listed; and the states listed, or 0.
_CELLS, _HITS, _MISSES, _PATIENCE, _LISTED = range(5)


class Graph(NamedTuple):
    description: Int32s  # of the problem that it belongs to
    edge: Int16s  # (edges, 3): the state before, the state after, and the item placed
    layer_start: Int64s  # by position: its first edge
    progress: Int64s


@inline
def new_graph(queries: int, arena: Arena) -> Graph:
    share = int(queries > 2)
    graph = Graph(
        take(arena, share * _MOST_CELLS, np.int32),
        take(arena, (share * _MOST_EDGES, 3), np.int16),
        take(arena, _LONGEST + 1, np.int64),
        take(arena, 5, np.int64),
    )
    if not overdrawn(arena):
        graph.progress[:] = 0
        graph.progress[_PATIENCE] = 1
    return graph


@inline
def _append(values: Integers, description: Int32s, size: int) -> int:
    for cell, value in enumerate(values):
        description[size + cell] = value
    return size + len(values)


@vectorised
def _is_repeat(problem: Problem, constraints: Constraints, graph: Graph, own: Int32s) -> bool:
    """Whether this is the problem described. After a few that are not, the last takes its place."""
    own[0], own[1], own[2] = len(problem.weight), len(problem.start), constraints.cardinality
    size = _append(constraints.members.groups, own, _append(problem.start, own, 3))
    for prefix in range(len(problem.lower)):
        size = _append(problem.upper[prefix], own, _append(problem.lower[prefix], own, size))
    progress = graph.progress
    differences = 0
    for cell in range(min(size, progress[_CELLS])):
        differences += int(own[cell] != graph.description[cell])
    is_same = size == progress[_CELLS] and differences == 0
    progress[_HITS] += int(is_same)
    progress[_MISSES] = 0 if is_same else progress[_MISSES] + 1
    if progress[_MISSES] > (4 if progress[_LISTED] else 0):
        progress[_CELLS] = _append(own[:size], graph.description, 0)
        progress[_HITS] = 0
        progress[_LISTED] = 0
    return is_same


@inline
def _fits(
    problem: Problem, constraints: Constraints, prefix: int, type_: int, held: Int64s
) -> bool:
    """Whether one more of a type, on top of the counts `held`, keeps a prefix's bounds."""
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
    """Returns the number of states, or 0 if there are too many."""
    q = len(problem.start) - 1
    held = take(arena, problem.lower.shape[1], np.int64)
    keys = take(arena, (_MOST_EDGES + 2, 1), np.int64)
    table = take(arena, slots_for(_MOST_EDGES + 2), np.int32)
    if overdrawn(arena):
        return 0
    keys[0, 0] = 0
    table[:] = -1
    first = 0
    states = 1
    edges = 0
    for position in range(len(problem.weight)):
        graph.layer_start[position], parents, first = edges, range(first, states), states
        for parent in parents:
            held[:] = 0
            for type_ in range(q):
                for row in groups_of(constraints.members, type_):
                    held[row] += keys[parent, 0] >> _BITS * type_ & (1 << _BITS) - 1
            for type_ in range(q):
                item = problem.start[type_] + (keys[parent, 0] >> _BITS * type_ & (1 << _BITS) - 1)
                if item < problem.start[type_ + 1] and _fits(
                    problem, constraints, position + 1, type_, held
                ):
                    if edges == _MOST_EDGES:
                        return 0
                    keys[states, 0] = keys[parent, 0] + (1 << _BITS * type_)
                    edge = graph.edge[edges]
                    edge[0], edge[1], edge[2] = parent, intern(table, keys, states), item
                    states = states + int(edge[1] == states)
                    edges = edges + 1
    graph.layer_start[len(problem.weight)] = edges
    return states if states > first else 0


@vectorised
def _longest_path(
    problem: Problem, graph: Graph, best: Floats, earned: Floats, items: Int32s
) -> bool:
    """Write the best ranking, and say whether it is clearly the only one. O(edges)."""
    best[:], best[0], n = -np.inf, 0.0, len(items)
    for position in range(n):
        for number in range(graph.layer_start[position], graph.layer_start[position + 1]):
            edge = graph.edge[number]
            earned[number] = best[edge[0]] + value_at(problem, edge[2], position)
            best[edge[1]] = max(best[edge[1]], earned[number])
    state = -1
    goal = -np.inf
    ways = 0
    for value in earned[graph.layer_start[n - 1] : graph.layer_start[n]]:
        goal = max(goal, value)
    for position in range(n - 1, -1, -1):
        taken = 0
        for number in range(graph.layer_start[position], graph.layer_start[position + 1]):
            leads = (earned[number] > goal - GRAPH_TIE) & (
                (state < 0) | (graph.edge[number, 1] == state)
            )
            taken = max(taken, number * int(leads))
            ways = ways + int(leads)
        state = graph.edge[taken, 0]
        items[position] = graph.edge[taken, 2]
        goal = best[state]
    return ways == n


@kernel
def solve_by_graph(
    problem: Problem, constraints: Constraints, graph: Graph, items: Int32s, arena: Arena
) -> bool:
    """Write the best ranking, if the problem is familiar and small. It has only prefix bounds."""
    cells = 3 + len(problem.start) + len(constraints.members.groups) + 2 * problem.lower.size
    is_small = len(problem.start) <= MOST_TYPES + 1 and len(items) <= _LONGEST
    if not is_small or cells > len(graph.description):
        return False
    own = take(arena, cells, np.int32)
    progress = graph.progress
    best = take(arena, _MOST_EDGES + 1, np.float64)
    earned = take(arena, _MOST_EDGES, np.float64)
    if overdrawn(arena) or not _is_repeat(problem, constraints, graph, own):
        return False
    if progress[_LISTED] == 0 and progress[_HITS] >= progress[_PATIENCE]:
        progress[_LISTED] = _list_edges(problem, constraints, graph, arena)
        progress[_PATIENCE] *= 2 if progress[_LISTED] else 16
    states = progress[_LISTED]
    return states > 0 and _longest_path(problem, graph, best[:states], earned, items)
