"""Sorting items into types: the sets of groups that they belong to."""

import weakref
from collections.abc import Iterable
from itertools import groupby
from operator import itemgetter

import numpy as np

from .._kernels.arrays import Int64s, Integers
from .._kernels.boundary import Types
from .._kernels.containers.type_pairs import KEYS_PER_WORD, Side, list_pair_groups, number_pairs
from .factors import factorize_integers, ranges, recode
from .labels import Column

# An attribute, and the group of each of its labels or -1; a last -1 stands for a missing cell.
Grouping = tuple[Column, Integers]

_LABELS_IN_A_WORD = 62  # with a bit for each, any set of them is a positive int64
_LONG_CATALOGUE = 20_000  # items, from which types are worth keeping, and worth a kernel
_KEYS_PER_ITEM = 256  # with more possible pairs than this, the bitmap costs as much as a sort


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


def _number_types(size: int, groupings: list[Grouping]) -> tuple[Integers, int, Integers]:
    """Each item's type, how many types there are, and their `_memberships`."""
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
    return of_item, len(examples), _memberships(groupings, examples)


def _side_of(column: Column, tables: list[Integers]) -> Side:
    """The types of a column of single labels, found on its labels and not on its items."""
    codes = np.require(column.codes, np.int32, ["C", "W"])  # so that the kernel compiles once
    if len(tables) == 1:  # type 0 has no group, and each other type has one
        group_of = np.roll(tables[0], 1)
        is_ruled = group_of >= 0
        type_of = np.where(is_ruled, is_ruled.cumsum(dtype=np.int32), np.int32(0))
        groups = group_of[is_ruled].astype(np.int32)
        start = np.arange(-1, len(groups) + 1, dtype=np.int32)
        start[0] = 0
        return Side(codes, type_of, start, groups)
    each_code = np.arange(-1, len(column.labels), dtype=np.int32)
    labels = Column(column.labels, len(each_code), each_code)
    type_of_code, count, pairs = _number_types(labels.size, [(labels, table) for table in tables])
    return Side(codes, *types_from_pairs(type_of_code, count, *pairs))


def _pair_up(left: Side, right: Side) -> tuple[Types, bool] | None:
    """As `build_types`, from two sides; or None where the kernel does not repay its cost."""
    size = len(left.codes)
    keys = (len(left.start) - 1) * (len(right.start) - 1)
    room = sum(int(np.diff(side.start).max()) for side in (left, right))  # groups of one type
    if keys > _KEYS_PER_ITEM * size or max(keys, room * size) >= 2**31:
        return None
    words = np.zeros(keys // KEYS_PER_WORD + 1, np.int64)
    of_item = np.empty(size, np.int32)
    if not number_pairs.prepare(left, right, words, of_item):  # NumPy beats plain Python
        return None
    count = number_pairs(left, right, words, of_item)
    start = np.empty(count + 1, np.int32)
    groups = np.empty(count * room, np.int32)
    most = list_pair_groups(left, right, words, start, groups)
    return Types(of_item, start, groups[: start[-1]]), most > 1


def compile_pairs() -> None:
    """For `precompile`, which calls it eagerly."""
    column = Column(["a"], 1, np.zeros(1, np.int32))
    _paired_types([(column, np.array([0, -1]))])


def _paired_types(groupings: list[Grouping]) -> tuple[Types, bool] | None:
    """The types that `_number_types` would find, an attribute at a time; None if it must."""
    if any(column.items is not None for column, _ in groupings):
        return None
    left, *others = (
        _side_of(column, [table for _, table in of_column])
        for column, of_column in groupby(groupings, itemgetter(0))
    )
    if not others:  # a side with no groups leaves just the types that some item has
        others = [_side_of(groupings[0][0], [np.full_like(left.type_of, -1)])]
    found = _pair_up(left, others[0])
    for right in others[1:]:
        if found is None:
            break
        of_item, start, groups = found[0]
        same = np.arange(-1, len(start) - 1, dtype=np.int32)
        found = _pair_up(Side(of_item, same, start, groups), right)
    return found


def _find_types(size: int, groupings: list[Grouping], p: int) -> tuple[Types, bool]:
    column, group_of = groupings[0]
    if len(groupings) == 1 and column.items is None:
        return _disjoint_types(group_of, column.codes, p), False

    paired = _paired_types(groupings) if size >= _LONG_CATALOGUE else None
    if paired is None:
        of_item, count, (type_, group) = _number_types(size, groupings)
        if np.bincount(type_).max(initial=0) > 1:
            return types_from_pairs(of_item, count, type_, group), True
    else:
        types, is_overlapping = paired
        if is_overlapping:
            return paired
        of_item = types.of_item
        count = len(types.start) - 1
        type_, group = groups_of(types, np.arange(count))
    group_of_type = np.full(count + 1, -1)
    group_of_type[type_] = group
    return _disjoint_types(group_of_type, of_item, p), False


def build_types(size: int, groupings: list[Grouping], p: int) -> tuple[Types, bool]:
    """The items' types under p groups, and whether some item is in several.

    Types depend on which labels are groups, but not on their bounds. So they are kept with the
    columns, and Rankers on one `Catalogue` share them.
    """
    if not groupings:
        return _disjoint_types(np.array([-1, -1]), np.zeros(size, np.int32), p), False
    if size < _LONG_CATALOGUE:
        return _find_types(size, groupings, p)
    kept = groupings[0][0].kept_types
    key = tuple((weakref.ref(column), group_of.tobytes()) for column, group_of in groupings)
    return kept.get(key) or kept.keep(key, _find_types(size, groupings, p))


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
