"""The floors by count on a whole list: the one kind of bound that a shortened list can miss."""

import copy

import numpy as np

from .._kernels.arrays import Bools, Integers
from .._kernels.boundary import LEVEL, LOWER, Bounds
from .._kernels.problem.bounds import derive_tables
from .factors import ranges
from .item_types import groups_of, types_from_pairs
from .rulebook import Rulebook
from .tables import as_bounds, blank_tables


class EndFloors:
    """One entry for each label and priority: a group of that label, its level and its floor."""

    def __init__(self, rulebook: Rulebook, length: int) -> None:
        self._rulebook = rulebook
        found = []
        for rule in rulebook.rules:
            for label, clause in rulebook.clauses_of(rule):
                if floor := clause.end_floor(length):
                    groups = self._one_group_each(rule.attribute, label)
                    found.append(np.broadcast_arrays(groups, rule.priority, -floor))
        entries = np.unique(np.concatenate(found, axis=1), axis=1)
        strictest = np.diff(entries[:2], prepend=-1).any(axis=0)
        self.groups, priorities, floors = entries[:, strictest]
        self.levels = np.unique(priorities, return_inverse=True)[1]
        self.floors = -floors

    def _one_group_each(self, attribute: object, label: object) -> Integers:
        """One group of this label; or with None, one of each label that occurs."""
        rulebook = self._rulebook
        column = self._rulebook.catalogue.columns[attribute]
        groups = np.flatnonzero(rulebook.attribute_of == rulebook.attributes.index(attribute))
        codes, first = np.unique(rulebook.code_of[groups], return_index=True)
        is_wanted = codes < column.ranged if label is None else codes == column.code_of[label]
        return groups[first[is_wanted]]

    def are_missed(self, orders: Integers) -> Bools:
        """Whether each list, padded with -1, falls short of some floor."""
        types = self._rulebook.types
        query, position = np.nonzero(orders >= 0)
        owner, group = groups_of(types, types.of_item[orders[query, position]])
        needs = np.zeros(self._rulebook.p, np.int64)
        np.maximum.at(needs, self.groups, self.floors)
        pairs, counts = np.unique(query[owner] * len(needs) + group, return_counts=True)
        query, group = np.divmod(pairs, len(needs))
        met = np.bincount(query, np.minimum(counts, needs[group]), len(orders))
        return met < needs.sum()

    def softened(self, bounds: Bounds, end: int) -> tuple[Rulebook, Bounds]:
        """The rules with these floors on the top `end`, as new groups of the lowest priorities."""
        rulebook = copy.copy(self._rulebook)
        p = self._rulebook.p
        of_item = rulebook.types.of_item
        count = len(rulebook.types.start) - 1
        type_, group = groups_of(rulebook.types, np.arange(count))
        # A type that is in a group joins the new group of each of that group's entries.
        first, stop = self.groups.searchsorted([group, group + 1])
        type_ = np.append(type_, type_.repeat(stop - first))
        group = np.append(group, p + ranges(first, stop - first))
        rulebook.types = types_from_pairs(of_item, count, type_, group)
        rulebook.p = p + len(self.groups)
        rulebook.levels = int(self.levels.max()) + 2

        (levels, floors), row = np.unique([self.levels, self.floors], axis=1, return_inverse=True)
        tables = blank_tables(len(floors), bounds.tables.shape[2] - 1)
        tables[:, LOWER, end] = floors
        derive_tables(tables)
        blank_rows = (0, len(floors)), (0, 0)
        span = np.pad(bounds.span, blank_rows)
        span[:, LEVEL] = np.append(np.full(len(bounds.span), rulebook.levels - 1), levels)
        rows = np.insert(bounds.row, p, len(bounds.span) + row)
        tables = np.vstack([bounds.tables, tables])
        soft = as_bounds(rows, tables, np.pad(bounds.share, blank_rows), span)
        target = bounds.target
        if len(target):
            target = np.insert(target, p, -np.ones_like(row))
        floored = np.union1d(soft.floored, bounds.floored)
        return rulebook, soft._replace(target=target, floored=floored)
