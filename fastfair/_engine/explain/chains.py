"""Bounds on separate spans of one label add up, as those on each page of a list do."""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from ..._kernels.arrays import Int64s, Integers
from ..._kernels.boundary import LEVEL, LOWER, ORIGIN, UNBOUNDED, UPPER, WINDOW, Bounds

NO_FAMILY = -1
_BLANK = {LOWER: 0, UPPER: UNBOUNDED}


class Link(NamedTuple):
    """A bound on the positions after `origin`, up to `last`."""

    last: int
    origin: int
    row: int
    amount: int


class Chain(NamedTuple):
    links: list[Link]  # from the top; their spans share no position
    implied: int  # the least or the most that a prefix can then hold


def _families(bounds: Bounds, rows: Integers, labels: Int64s) -> Int64s:
    """By row, the first of the rows that bound the same labels at one priority, on fixed spans."""
    level = bounds.span[rows, LEVEL]
    is_fixed = bounds.span[rows, WINDOW] == 0
    rows = rows[is_fixed]
    keys = (labels * (level.max(initial=0) + 1) + level)[is_fixed]
    distinct, owner = np.unique(keys, return_inverse=True)
    first_of_owner = np.full(len(distinct), len(bounds.span))
    np.minimum.at(first_of_owner, owner, rows)
    family = np.full(len(bounds.span), len(bounds.span))
    np.minimum.at(family, rows, first_of_owner[owner])
    return np.where(family < len(bounds.span), family, NO_FAMILY)


def _links(bounds: Bounds, rows: Int64s, side: int) -> list[Link]:
    """One side's bounds in a family's rows. Of those on prefixes, the last above each span."""
    origins = bounds.span[rows, ORIGIN]
    links = []
    for row, origin in zip(rows.tolist(), origins.tolist(), strict=True):
        table = bounds.tables[row, side]
        lasts = np.flatnonzero(table != _BLANK[side])
        if origin == 0:
            above = np.unique(lasts.searchsorted(origins, "right")) - 1
            lasts = lasts[above[above >= 0]]
        links += [Link(last, origin, row, int(table[last])) for last in lasts.tolist()]
    return sorted(links)


class SpanChains:
    """The fixed spans of a query's labels. Labels under the same rules are one *family*.

    Args:
        rows, labels: By group, its row of bounds and a number for its label.

    Attributes:
        family: By group, or NO_FAMILY.
    """

    def __init__(self, bounds: Bounds, rows: Integers, labels: Int64s) -> None:
        self.family = np.full(len(rows), NO_FAMILY)
        self._links: tuple[dict[int, list[Link]], ...] = ({}, {})  # by side and family
        if not bounds.span[:, ORIGIN].any():
            return
        family_of_row = _families(bounds, rows, labels)
        self.family = family_of_row[rows]
        is_lower_down = (bounds.span[:, ORIGIN] > 0) & (family_of_row != NO_FAMILY)
        for family in np.unique(family_of_row[is_lower_down]).tolist():
            for side in (LOWER, UPPER):
                links = _links(bounds, np.flatnonzero(family_of_row == family), side)
                if len(links) > 1:
                    self._links[side][family] = links

    def strictest(self, side: int, prefix: int, with_later: bool) -> dict[int, Chain]:
        """By family, the spans that say most of a prefix, where those are several.

        They end within the prefix. But `with_later`, a span that crosses its end counts too.
        """
        chains = {}
        for family, links in self._links[side].items():
            if with_later:
                usable = [link for link in links if link.origin < prefix]
            else:
                usable = [link for link in links if link.last <= prefix]
            chain = _strictest(usable, side, prefix)
            if len(chain.links) > 1:
                chains[family] = chain
        return chains


def _strictest(links: list[Link], side: int, prefix: int) -> Chain:
    """Weighted interval scheduling. A floor is worth its count, and a cap the positions it bars."""
    lasts = [min(link.last, prefix) for link in links]
    best = [0]  # by how many of the first links may be used
    for link, last in zip(links, lasts, strict=True):
        worth = link.amount if side == LOWER else last - link.origin - link.amount
        best.append(max(best[-1], best[bisect_right(lasts, link.origin)] + worth))

    chosen = []
    usable = len(links)
    while usable:
        if best[usable] == best[usable - 1]:
            usable -= 1
        else:
            chosen.append(links[usable - 1])
            usable = bisect_right(lasts, chosen[-1].origin)
    return Chain(links=chosen[::-1], implied=best[-1] if side == LOWER else prefix - best[-1])
