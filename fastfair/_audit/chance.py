"""How often a random order treats a group as badly as the audited list does."""

from collections.abc import Iterator

import numpy as np

from .._kernels.arrays import Array, Floats, Integers
from .measures import Placements

_ROUNDING = 1e-10  # tails that are equal by symmetry must compare as equal


def _draw(mass: Floats, left: Integers, remaining: int) -> None:
    """Lengthen the prefix by one of `remaining` candidates, of which `left` are in the group."""
    rising = mass * (left / remaining)
    mass *= (remaining - left) / remaining
    mass[:, 1:] += rising[:, :-1]


def _start(sizes: Array, counts: int) -> tuple[Floats, Integers]:
    """By group and count: the empty prefix's distribution, and the members not yet drawn."""
    mass = np.zeros((len(sizes), counts))
    mass[:, 0] = 1
    return mass, np.maximum(sizes[:, None] - np.arange(counts), 0)


def _lower_tails(sizes: Array, counts: int, m: int, n: int) -> Iterator[Floats]:
    """For each prefix, P(count <= c) by group and c."""
    mass, left = _start(sizes, counts)
    for drawn in range(n):
        _draw(mass, left, m - drawn)
        yield mass.cumsum(axis=1)


def _worst_tails(placed: Placements, groups: Integers, counts: int) -> Floats:
    """The least lower tail that any prefix of the list gives each of these sorted groups."""
    sizes, size_of = np.unique(placed.sizes[groups], return_inverse=True)
    is_member = np.isin(placed.label, groups)
    member = np.searchsorted(groups, placed.label[is_member])
    starts = np.searchsorted(placed.position[is_member], np.arange(placed.n + 1)).tolist()
    count = np.zeros(len(groups), np.int64)
    worst = np.ones(len(groups))
    for position, tails in enumerate(_lower_tails(sizes, counts, placed.m, placed.n)):
        count[member[starts[position] : starts[position + 1]]] += 1
        np.minimum(worst, tails[size_of, count], out=worst)
    return worst


def _chance_of_reaching(sizes: Array, worst: Floats, counts: int, m: int, n: int) -> Floats:
    """Follow the random orders, and take out those whose tail falls to `worst`."""
    mass, left = _start(sizes, counts)
    reached = np.zeros(len(sizes))
    limit = worst[:, None] * (1 + _ROUNDING)
    for drawn, tails in enumerate(_lower_tails(sizes, counts, m, n)):
        _draw(mass, left, m - drawn)
        falling = mass * (tails <= limit)
        reached += falling.sum(axis=1)
        mass -= falling
    return np.minimum(reached, 1)


def chance(placed: Placements) -> Floats:
    """By label. Takes O(n · min(n, size)) for each, with groups of like size side by side."""
    found = np.ones(len(placed.sizes))
    if placed.n == 0:
        return found
    widths = np.ceil(np.log2(np.minimum(placed.sizes, placed.n) + 1))
    for width in np.unique(widths):
        groups = np.flatnonzero(widths == width)
        counts = min(int(placed.sizes[groups].max()), placed.n) + 1
        cases = np.stack([placed.sizes[groups], _worst_tails(placed, groups, counts)])
        (sizes, worst), case_of = np.unique(cases, axis=1, return_inverse=True)
        found[groups] = _chance_of_reaching(sizes, worst, counts, placed.m, placed.n)[case_of]
    return found
