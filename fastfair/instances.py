"""Seeded synthetic instances of the paper's problem, and its hardness constructions.

>>> instance = ff.instances.random_instance(m=50, n=10, p=4, delta=2, seed=1)
>>> ff.solve(*instance).status
<Status.OPTIMAL: 0>
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._limits import VALUE_CELLS
from ._model.metrics import dcg_weights
from ._model.numbers import real_number, whole_number

__all__ = ["Instance", "clique_caps", "hypergraph_matching", "independent_set", "random_instance"]


class Instance(NamedTuple):
    """The arguments of `solve`, in order.

    Attributes:
        values: Shape (m, n).
        membership: Shape (m, p).
        lower, upper: Shape (n, p).
    """

    values: NDArray[np.float64]
    membership: NDArray[np.bool_]
    lower: NDArray[np.int64]
    upper: NDArray[np.float64]


def _draw_types(rng: np.random.Generator, p: int, q: int, delta: int) -> NDArray[np.bool_]:
    """q distinct sets of groups, the first of size delta, that cover the groups if they can."""
    shuffled = rng.permutation(p).tolist()
    types = dict.fromkeys(
        frozenset(shuffled[first : first + delta]) for first in range(0, p, delta)
    )
    possible = sum(math.comb(p, size) for size in range(1, delta + 1))
    if q > possible:
        raise ValueError(f"{p} groups, at most {delta} on an item, make only {possible} types")
    while len(types) < q:
        types[frozenset(rng.choice(p, rng.integers(1, delta + 1), replace=False).tolist())] = None
    masks = np.zeros((q, p), bool)
    for mask, groups in zip(masks, types, strict=False):
        mask[list(groups)] = True
    return masks


def random_instance(
    m: int,
    n: int,
    p: int,
    q: int | None = None,
    delta: int = 1,
    *,
    sides: Literal["both", "caps", "floors"] = "both",
    slack: float = 0.1,
    seed: int = 0,
) -> Instance:
    """A feasible instance with DCG values, where some types score lower than others.

    Args:
        m, n, p: The numbers of items, positions and groups.
        q: The number of types; by default p if the groups are disjoint, and else up to 2p.
        delta: The most groups on one item.
        sides: Which bounds to set.
        slack: How far the bounds lie from the counts of an even mix of the types, as a fraction.
        seed: Of the random draws.

    Returns:
        The instance.

    Raises:
        ValueError: n or q is above m, delta is above p, or the groups make fewer than q types.

    >>> ff.instances.random_instance(m=100, n=20, p=6, q=10, delta=3).membership.shape
    (100, 6)
    """
    m = whole_number("m", m, 1)
    n = whole_number("n", n, 1)
    p = whole_number("p", p, 1)
    delta = whole_number("delta", delta, 1)
    slack = real_number("slack", slack)
    if q is not None:
        q = whole_number("q", q, 1)
    elif delta == 1:
        q = min(p, m)
    else:
        q = min(2 * p, 2**p - 1, m)
    if max(n, q) > m or delta > p:
        raise ValueError("n and q can be at most m, and delta at most p")
    if sides not in ("both", "caps", "floors"):
        raise ValueError(f"sides must be 'both', 'caps' or 'floors', not {sides!r}")
    VALUE_CELLS.check(m * max(n, p))
    rng = np.random.default_rng(seed)
    masks = _draw_types(rng, p, q, delta)
    type_of = rng.permutation(m) % q
    scores = np.exp(0.5 * rng.standard_normal(m) - 0.75 * type_of / q)

    # The types in turn form a ranking, so bounds that hold it and the even shares are feasible.
    counts = masks[np.arange(n) % q].cumsum(axis=0)
    even = np.outer(np.arange(1, n + 1), masks.mean(axis=0))
    lower = np.minimum(counts, np.floor(even * max(1 - slack, 0))).astype(np.int64)
    upper = np.maximum(counts, np.ceil(even * (1 + slack)))
    if sides == "caps":
        lower[:] = 0
    if sides == "floors":
        upper[:] = np.inf
    return Instance(np.outer(scores, dcg_weights(n)), masks[type_of], lower, upper)


def _packing(size: int, groups: Sequence[Iterable[int]], n: int | None, fillers: bool) -> Instance:
    """Items worth 1 in groups that are each capped at 1, then n worthless items in no group."""
    n = size if n is None else whole_number("n", n, 1)
    m = size + n if fillers else size
    if n > m:
        raise ValueError(f"without fillers, n can be at most the {size} items")
    VALUE_CELLS.check(m * max(n, len(groups)))
    membership = np.zeros((m, len(groups)), bool)
    for group, items in enumerate(groups):
        membership[list(items), group] = True
    values = np.outer(np.arange(m) < size, np.ones(n))
    shape = n, len(groups)
    return Instance(values, membership, np.zeros(shape, np.int64), np.ones(shape))


def _read_graph(vertices: int, edges: Iterable[Iterable[int]]) -> list[tuple[int, ...]]:
    known = range(whole_number("vertices", vertices, 1))
    pairs = [tuple(edge) for edge in edges]
    for pair in pairs:
        if len(set(pair)) != 2 or len(pair) != 2 or not all(end in known for end in pair):
            raise ValueError(f"an edge joins two of the vertices 0 to {vertices - 1}, not {pair}")
    return sorted({tuple(sorted(pair)) for pair in pairs})


def hypergraph_matching(
    edges: Iterable[Iterable[int]], n: int | None = None, *, fillers: bool = True
) -> Instance:
    """Items are hyperedges, and groups are vertices capped at 1 (Theorems 10.1 and 10.2).

    Args:
        edges: Each hyperedge's vertices.
        n: The positions; by default, as many as the items.
        fillers: Add n worthless items in no group.

    Returns:
        An instance whose optimum is the size of the largest matching, up to n. Without fillers,
        it is feasible just if there is a matching of n edges.

    Raises:
        ValueError: Without fillers, n is above the number of items.

    >>> ff.solve(*ff.instances.hypergraph_matching([(0, 1, 2), (2, 3, 4), (4, 5, 6)])).value
    2.0
    """
    listed = list(edges)
    on_vertex = dict[int, list[int]]()
    for item, edge in enumerate(listed):
        for vertex in edge:
            on_vertex.setdefault(vertex, []).append(item)
    return _packing(len(listed), list(on_vertex.values()), n, fillers)


def independent_set(
    vertices: int, edges: Iterable[Iterable[int]], n: int | None = None, *, fillers: bool = True
) -> Instance:
    """Items are vertices, and groups are edges capped at 1.

    Args:
        vertices: How many there are.
        edges: Pairs of vertices, numbered from 0.
        n, fillers: As in `hypergraph_matching`.

    Returns:
        An instance whose optimum is the graph's independence number, up to n. Without fillers, it
        is feasible just if there is an independent set of n vertices.

    Raises:
        ValueError: An edge does not join two of the vertices.

    >>> ff.solve(*ff.instances.independent_set(4, [(0, 1), (1, 2), (2, 3), (3, 0)])).value
    2.0
    """
    return _packing(vertices, _read_graph(vertices, edges), n, fillers)


def clique_caps(
    vertices: int,
    edges: Iterable[Iterable[int]],
    c: int,
    n: int | None = None,
    *,
    fillers: bool = True,
) -> Instance:
    """Items are vertices, and each clique of c + 1 is a group capped at 1 (Theorem 10.4).

    Args:
        vertices, edges, n, fillers: As in `independent_set`.
        c: One less than the size of the cliques.

    Returns:
        An instance in which an independent set keeps every cap, and a ranking within c times the
        caps holds no such clique.

    Raises:
        ValueError: An edge does not join two of the vertices, or c is below 1.

    >>> ff.instances.clique_caps(4, [(0, 1), (1, 2), (0, 2), (2, 3)], c=2).membership.shape
    (8, 1)
    """
    cliques = _read_graph(vertices, edges)
    later = {low: {pair[1] for pair in pairs} for low, pairs in itertools.groupby(cliques, min)}
    for _ in range(whole_number("c", c, 1) - 1):
        VALUE_CELLS.check(len(cliques) * vertices)
        cliques = [
            (*clique, vertex)
            for clique in cliques
            for vertex in sorted(set.intersection(*(later.get(each, set()) for each in clique)))
        ]
    return _packing(vertices, cliques, n, fillers)
