"""Sorting items into types: the sets of groups that they belong to."""

from collections.abc import Iterable

import numpy as np

from .._kernels.arrays import Int64s, Integers
from .._kernels.boundary import Types
from .factors import factorize_integers, ranges, recode
from .labels import Column

# An attribute, and the group of each of its labels or -1; a last -1 stands for a missing cell.
Grouping = tuple[Column, Integers]

_LABELS_IN_A_WORD = 62  # with a bit for each, any set of them is a positive int64


def _disjoint_types(group_of: Integers, codes: Integers, p: int) -> Types:
    """From each item's code, and each code's group or -1; a last -1 is for no code."""
    start = np.arange(p + 2, dtype=np.int32)
    start[-1] = p
    return Types(recode(codes, group_of % (p + 1)), start, start[:p])  # -1 becomes p


def _cell_codes(column: Column, group_of: Integers) -> Integers:
    """Non-negative codes that are equal only for cells with the same groups."""
    if column.items is None:
        return recode(column.codes, group_of + 1)
    if len(column.labels) > _LABELS_IN_A_WORD:
        return np.arange(column.size)  # kernels merge equal types anyway, query by query
    bound = group_of[column.codes] >= 0
    masks = np.zeros(column.size, np.int64)
    np.add.at(masks, column.items[bound], np.int64(1) << column.codes[bound])
    return factorize_integers(masks)[1]


def types_from_pairs(of_item: Integers, count: int, type_: Integers, group: Integers) -> Types:
    """From each item's type, out of `count`, and the type and the group of each membership."""
    by_type = np.argsort(type_, kind="stable")
    start = np.searchsorted(type_[by_type], np.arange(count + 1))
    return Types(
        of_item=of_item.astype(np.int32, copy=False),
        start=start.astype(np.int32, copy=False),
        groups=group[by_type].astype(np.int32, copy=False),
    )


def _memberships(groupings: list[Grouping], examples: Integers) -> Integers:
    """A row of types and a row of their groups, given an example item of each type."""
    pairs = []
    numbers = np.arange(len(examples))
    for column, group_of in groupings:
        if column.items is None:
            pairs.append([numbers, group_of[column.codes[examples]]])
        else:
            type_of = np.full(column.size, -1)
            type_of[examples] = numbers
            pairs.append([type_of[column.items], group_of[column.codes]])
    found = np.concatenate(pairs, axis=1)
    type_, group = found
    return found.compress((type_ >= 0) & (group >= 0), axis=1)


def build_types(size: int, groupings: list[Grouping], p: int) -> tuple[Types, bool]:
    """The items' types under p groups, and whether some item is in several."""
    if not groupings:
        return _disjoint_types(np.array([-1, -1]), np.zeros(size, np.int32), p), False
    column, group_of = groupings[0]
    if len(groupings) == 1 and column.items is None:
        return _disjoint_types(group_of, column.codes, p), False

    combined = np.zeros(size, np.int64)
    possible = 1
    for grouping in groupings:
        codes = _cell_codes(*grouping)
        choices = int(codes.max(initial=0)) + 1
        if possible > 1 and possible * choices > 4 * size:  # numbering stays cheap while dense
            distinct, dense = factorize_integers(combined)
            combined = dense.astype(np.int64)
            possible = len(distinct)
        combined = combined * choices + codes
        possible = possible * choices
    distinct, of_item = factorize_integers(combined)
    examples = np.empty(len(distinct), np.int64)
    examples[of_item] = np.arange(size)
    type_, group = _memberships(groupings, examples)
    if np.bincount(type_).max(initial=0) > 1:
        return types_from_pairs(of_item, len(examples), type_, group), True
    group_of_type = np.full(len(examples) + 1, -1)
    group_of_type[type_] = group
    return _disjoint_types(group_of_type, of_item, p), False


def types_by_labels(size: int, columns: Iterable[Column]) -> tuple[Types, bool]:
    """As `build_types`, where every label is a group, numbered from column to column."""
    groupings = []
    p = 0
    for column in columns:
        groupings.append((column, np.append(p + np.arange(len(column.labels)), -1)))
        p += len(column.labels)
    return build_types(size, groupings, p)


def groups_of(types: Types, type_numbers: Integers) -> tuple[Integers, Integers]:
    """Each membership of these types: an index into `type_numbers`, and the group."""
    first = types.start[type_numbers].astype(np.int64)
    counts = types.start[type_numbers + 1] - first
    return np.repeat(np.arange(len(type_numbers)), counts), types.groups[ranges(first, counts)]


def ranks_within(keys: Integers) -> Int64s:
    """How many earlier entries have the same key."""
    by_key = np.argsort(keys, kind="stable")
    ranks = np.empty(len(keys), np.int64)
    ranks[by_key] = np.arange(len(keys)) - np.searchsorted(keys[by_key], keys[by_key])
    return ranks
