"""The minimum-cost flow for disjoint groups under any bounds (Theorem 3.2; mathematics.md §4).

Each type has a chain of nodes, one per position, fed from the last position's end by the source.
The flow into a node is the type's count in that prefix, and each node also feeds its position,
which takes one unit unless it is pinned. The r-th unit into a node earns the step value of the
type's r-th item.

Costs are (violation, value) pairs, so relaxing is the same flow with arcs that may pass their
bounds. Node (position, type) is number position · (q + 1) + type; type q is the position itself,
and the source comes last.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Int8s, Int32s, Int64s, Pairs
from ..boundary import INFEASIBLE, OPTIMAL, TOO_LARGE, UNDECIDED
from ..containers.hash_set import slots_for
from ..containers.heap import pop, push
from ..containers.pairs import before, violation_of
from ..problem.values import Problem, size_of, step_value
from ..runtime.budget import overdrawn, stopped
from ..runtime.intrinsics import integer, take
from ..runtime.jit import inline, kernel

BYTES_PER_NODE = 148  # an upper bound on what a problem and its flow take from the arena
_BLOCK = 512  # positions that are repaired together
_HOP = 317  # odd, so that hops visit every position of a block
_FIRST_REACH = 32  # a search may at first settle as many nodes as this many positions have
_WIDENING = 4  # of the reach, from one round of repairs to the next
_NO_PATH = -1
_OUT_OF_REACH = -2
_UNSEEN, _QUEUED, _SETTLED = range(3)  # a node's state in a search
_NO_GAIN = complex(-np.inf, 0)  # the gain of a count that may not rise
_NO_LOSS = complex(np.inf, 0)  # the loss of a count that may not fall, and the cost of a full arc

# The residual arcs out of a node on a type's chain. A position and the source have one per type.
_RAISE_EARLIER = 0  # the prefix before takes one more of the type
_LOWER_THIS = 1  # this prefix takes one fewer
_PLACE = 2  # the type takes this position
_CHAIN_ARCS = 3


class Network(NamedTuple):
    chain: Int32s  # by node: the flow into it along its chain
    placed: Int32s  # by node: the flow from it to its position
    excess: Int32s  # by node: inflow less outflow
    price: Pairs  # by position: the marginal gain of that prefix alone
    potential: Pairs


class Paths(NamedTuple):
    """The scratch of a search for a shortest path. The first three go by node."""

    distance: Pairs
    parent: Int32s
    state: Int8s
    settled: Int32s
    heap_keys: Pairs
    heap_nodes: Int32s


@inline
def _gain(problem: Problem, prefix: int, type_: int, count: int) -> complex:
    """Violation undone and value earned when a type's count in a prefix rises from `count`."""
    is_below_floor = count < problem.lower[prefix, type_]
    passes_cap = count >= problem.upper[prefix, type_]
    undone = int(is_below_floor) - int(passes_cap)
    return complex(undone, step_value(problem, problem.start[type_] + count, prefix))


@inline
def _next_gain(problem: Problem, relax: bool, prefix: int, type_: int, count: int) -> complex:
    """The gain of one more of a type, if it may have that."""
    most = size_of(problem, type_) if relax else problem.upper[prefix, type_]
    return _gain(problem, prefix, type_, count) if count < most else _NO_GAIN


@inline
def _last_gain(problem: Problem, relax: bool, prefix: int, type_: int, count: int) -> complex:
    """The gain of a type's last item, if it may give that up."""
    least = 0 if relax else problem.lower[prefix, type_]
    return _gain(problem, prefix, type_, count - 1) if count > least else _NO_LOSS


@kernel
def _solve_each_prefix(problem: Problem, pinned: Int64s, relax: bool, network: Network) -> bool:
    """Give each prefix the counts that are best for it alone, starting from those before it.

    That pseudo-flow is optimal, but out of balance wherever a count falls. Returns False if some
    prefix has no counts that keep its bounds.
    """
    n = len(problem.weight)
    q = len(problem.start) - 1
    stride = q + 1  # from a node to the same type's node at the next position
    count = network.chain
    free = 0
    for position in range(n):
        prefix = position + 1
        base = position * stride
        demand = int(position >= len(pinned) or pinned[position] < 0)
        free += demand

        total = 0
        for type_ in range(q):
            held = count[base - stride + type_] if position else 0
            count[base + type_] = held if relax else max(held, problem.lower[prefix, type_])
            total += count[base + type_]

        # Add the best item or drop the worst until the prefix is full, then swap while that pays.
        while True:
            best = _NO_GAIN
            worst = _NO_LOSS
            rising = -1
            falling = -1
            for type_ in range(q):
                gain = _next_gain(problem, relax, prefix, type_, count[base + type_])
                if before(best, gain):
                    best = gain
                    rising = type_
                gain = _last_gain(problem, relax, prefix, type_, count[base + type_])
                if before(gain, worst):
                    worst = gain
                    falling = type_

            if total < free:
                if rising < 0:
                    return False
                count[base + rising] += 1
                total += 1
            elif total > free:
                if falling < 0:
                    return False
                count[base + falling] -= 1
                total -= 1
            elif rising != falling and before(worst, best):
                count[base + rising] += 1
                count[base + falling] -= 1
            else:
                break

        # Any price between the best item left out and the worst item held supports these counts.
        if rising < 0:
            best = worst if falling >= 0 else 0j
        if falling < 0:
            worst = best
        network.price[position] = (best + worst) * 0.5

        # A count that rises places items at this position. One that falls leaves a deficit.
        network.excess[base + q] = -demand
        for node in range(base, base + q):
            held = count[node - stride] if position else 0
            change = count[node] - held
            network.placed[node] = max(change, 0)
            network.excess[node] = min(change, 0)
            network.excess[base + q] += network.placed[node]
    network.excess[n * stride] = 0
    return True


@inline
def _arc(
    problem: Problem, relax: bool, network: Network, position: int, type_: int, choice: int
) -> tuple[int, complex]:
    """The head and cost of one residual arc out of a node. The cost is infinite if it is full."""
    n = len(problem.weight)
    q = len(problem.start) - 1
    node = position * (q + 1) + type_
    source = n * (q + 1)
    if type_ == q:  # a position hands a unit back to the type `choice`
        head = node - q + choice
        cost = 0j if network.placed[head] > 0 else _NO_LOSS
        return head, cost

    if position == n or choice == _RAISE_EARLIER:
        if position == 0:
            return node, _NO_LOSS
        raised = choice if position == n else type_  # the source may raise any type
        head = (position - 1) * (q + 1) + raised
        gain = _next_gain(problem, relax, position, raised, network.chain[head])
        return head, network.price[position - 1] - gain

    if choice == _LOWER_THIS:
        head = min(node + q + 1, source)
        gain = _last_gain(problem, relax, position + 1, type_, network.chain[node])
        return head, gain - network.price[position]

    return node - type_ + q, 0j  # _PLACE


@inline
def _nearest_deficit(
    problem: Problem, relax: bool, network: Network, paths: Paths, origin: int, most_nodes: int
) -> int:
    """Dijkstra from a node with excess to the first node in deficit, or _NO_PATH.

    After settling `most_nodes` it gives up, changes nothing, and returns _OUT_OF_REACH.
    Arcs of no cost bypass the heap, so ties are searched breadth first and stay local.
    Updates the potentials, and resets only what it touched.
    """
    n = len(problem.weight)
    q = len(problem.start) - 1
    distance = paths.distance
    state = paths.state
    settled = paths.settled
    potential = network.potential

    # `settled` lists `done` nodes in order of distance. The first `scanned` are dealt with.
    distance[origin] = 0j
    state[origin] = _SETTLED
    settled[0] = origin
    scanned = 0
    done = 1
    queued = 0
    target = _NO_PATH
    while target == _NO_PATH and (scanned < done or queued):
        if done > most_nodes:
            target = _OUT_OF_REACH
            break
        if scanned == done:
            node = pop(paths.heap_keys, paths.heap_nodes, queued)
            queued -= 1
            if state[node] == _QUEUED:
                state[node] = _SETTLED
                settled[done] = node
                done += 1
                if network.excess[node] < 0:
                    target = node
            continue

        node = settled[scanned]
        scanned += 1
        position = integer(np.uint32(node) // np.uint32(q + 1))  # quicker than a signed division
        type_ = node - position * (q + 1)
        is_on_chain = type_ < q and position < n
        arcs = _CHAIN_ARCS if is_on_chain else q
        for choice in range(arcs):
            head, cost = _arc(problem, relax, network, position, type_, choice)
            is_full = violation_of(-cost) == np.inf
            if is_full or state[head] == _SETTLED:
                continue
            cost += potential[node] - potential[head]
            if not before(0j, cost):  # the cost is zero, or below zero by rounding only
                distance[head] = distance[node]
                paths.parent[head] = node
                state[head] = _SETTLED
                settled[done] = head
                done += 1
                if network.excess[head] < 0:
                    target = head
                    break
            elif state[head] == _UNSEEN or before(distance[node] + cost, distance[head]):
                distance[head] = distance[node] + cost
                paths.parent[head] = node
                state[head] = _QUEUED
                push(paths.heap_keys, paths.heap_nodes, queued, distance[head], head)
                queued += 1

    furthest = distance[settled[done - 1]]
    for node in settled[:done]:
        if target >= 0:
            potential[node] += distance[node] - furthest
        state[node] = _UNSEEN
    for node in paths.heap_nodes[:queued]:
        state[node] = _UNSEEN
    return target


@inline
def _augment(network: Network, parent: Int32s, q: int, origin: int, target: int) -> None:
    """Send one unit along the path that `parent` holds."""
    source = len(parent) - 1
    network.excess[origin] -= 1
    network.excess[target] += 1
    head = target
    while head != origin:
        tail = parent[head]
        along_chain = abs(head - tail) > q or max(head, tail) == source
        # A chain runs toward lower numbers, and a placement toward a higher one.
        if along_chain:
            network.chain[min(head, tail)] += 1 if head < tail else -1
        else:
            network.placed[min(head, tail)] += 1 if head > tail else -1
        head = tail


@inline
def _balance(problem: Problem, relax: bool, network: Network, paths: Paths, control: Int64s) -> int:
    """Send every excess to a deficit, and return a status.

    A search leaves arcs of no cost behind it, which each later search that meets them retraces.
    So the repairs hop about, within blocks that fit the cache. And one wide search would make all
    later ones wide, so those wait for a later round, by when few are left.
    """
    n = len(problem.weight)
    q = len(problem.start) - 1
    block = min(slots_for(n) // 2, _BLOCK)
    steps = (n + block - 1) & -block  # n, rounded up to whole blocks
    most_nodes = _FIRST_REACH * (q + 1)
    is_balanced = False
    while not is_balanced:
        is_balanced = True
        for step in range(steps):
            block_start = step & -block
            position = block_start + ((step * _HOP) & (block - 1))
            if position >= n:
                continue
            origin = position * (q + 1) + q
            while network.excess[origin] > 0:
                if stopped(control):
                    return UNDECIDED
                target = _nearest_deficit(problem, relax, network, paths, origin, most_nodes)
                if target == _NO_PATH:
                    return INFEASIBLE
                if target == _OUT_OF_REACH:
                    is_balanced = False
                    break
                _augment(network, paths.parent, q, origin, target)
        most_nodes *= _WIDENING
    return OPTIMAL


@kernel
def solve_flow(
    problem: Problem, pinned: Int64s, relax: bool, sequence: Int32s, arena: Arena, control: Int64s
) -> int:
    """Write the best sequence of types, where type t is group t, and return a status.

    The bounds must be tightened, unless relaxing. A position that has a row in `pinned` gets -1.

    O(n · q) to start, and a shortest path for each count that falls; the paths are short in
    practice, and O(n · q · log(n · q)) at worst.
    """
    n = len(problem.weight)
    q = len(problem.start) - 1
    nodes = n * (q + 1) + 1
    network = Network(
        chain=take(arena, nodes, np.int32),
        placed=take(arena, nodes, np.int32),
        excess=take(arena, nodes, np.int32),
        price=take(arena, n, np.complex128),
        potential=take(arena, nodes, np.complex128),
    )
    paths = Paths(
        distance=take(arena, nodes, np.complex128),
        parent=take(arena, nodes, np.int32),
        state=take(arena, nodes, np.int8),
        settled=take(arena, nodes, np.int32),
        heap_keys=take(arena, 4 * nodes, np.complex128),
        heap_nodes=take(arena, 4 * nodes, np.int32),
    )
    if overdrawn(arena):
        return TOO_LARGE

    network.potential[:] = 0j
    paths.state[:] = _UNSEEN
    if not _solve_each_prefix(problem, pinned, relax, network):
        return INFEASIBLE
    status = _balance(problem, relax, network, paths, control)
    if status != OPTIMAL:
        return status

    sequence[:] = -1
    for position in range(n):
        for type_ in range(q):
            if network.placed[position * (q + 1) + type_]:
                sequence[position] = type_
    return OPTIMAL
