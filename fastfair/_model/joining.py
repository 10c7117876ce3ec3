"""One column after another, coded as if they had been read as one."""

from bisect import bisect_left
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from .._kernels.arrays import Int32s
from .factors import recode_into
from .labels import Column, sort_labels

Labels = list[Any]


def missing_cells(size: int) -> Column:
    return Column([], size, np.full(size, -1, np.int32))


def _can_bisect(old: Labels, new: Labels) -> bool:
    """Whether all are text, or all numbers. Mixed labels are sorted by type, so the ends tell."""
    classes = set(map(type, [*old[:1], *old[-1:], *new]))
    return classes <= {str} or classes <= {int, float}


def _insert_labels(old: Labels, new: Labels) -> tuple[Labels, Int32s, Int32s]:
    """As `_merge_labels`, without a look at each of the old labels, which may be very many."""
    places = [bisect_left(old, label) for label in new]
    is_fresh = [old[place : place + 1] != [label] for place, label in zip(places, new, strict=True)]
    fresh = np.flatnonzero(is_fresh)
    merged = old
    if len(fresh):
        merged = []
        copied = 0
        for index in fresh.tolist():
            merged += old[copied : places[index]]
            merged.append(new[index])
            copied = places[index]
        merged += old[copied:]

    # A label moves up by the number of fresh labels that sort before it.
    new_places = np.array(places, np.int32)
    inserted_at = np.bincount(new_places[fresh], minlength=len(old) + 1)
    old_codes = np.arange(len(old)) + inserted_at[:-1].cumsum()
    new_codes = new_places + fresh.searchsorted(np.arange(len(new)))
    return merged, old_codes.astype(np.int32), new_codes.astype(np.int32)


def _merge_labels(old: Labels, new: Labels) -> tuple[Labels, Int32s, Int32s]:
    """The labels of two sorted lists, sorted, and the codes there of each list's labels."""
    if _can_bisect(old, new):
        return _insert_labels(old, new)
    merged = sort_labels(old + new)
    code_of: dict[Hashable, int] = {label: code for code, label in enumerate(merged)}
    old_codes = np.array([code_of[label] for label in old], np.int32)
    new_codes = np.array([code_of[label] for label in new], np.int32)
    return old if len(merged) == len(old) else merged, old_codes, new_codes


def join_columns(first: Column, second: Column) -> Column:
    """The cells of `first`, and then those of `second`. Neither is changed."""
    labels, first_table, second_table = _merge_labels(first.labels, second.labels)
    first_codes = first.codes
    second_codes = second.codes
    items = None
    if first.items is not None or second.items is not None:
        first_items, first_codes = first.memberships()
        second_items, second_codes = second.memberships()
        items = np.concatenate([first_items, second_items + first.size])

    codes = np.empty(len(first_codes) + len(second_codes), np.int32)
    if labels is first.labels:
        codes[: len(first_codes)] = first_codes
    else:
        recode_into(codes[: len(first_codes)], first_codes, np.append(first_table, -1))
    recode_into(codes[len(first_codes) :], second_codes, np.append(second_table, -1))

    categories = list(dict.fromkeys([*first.categories(), *second.categories()]))
    joined = Column(labels, first.size + second.size, codes, items, categories=categories.copy)
    if len(first.parts) == len(second.parts):
        joined = replace(joined, parts=tuple(map(join_columns, first.parts, second.parts)))
    if "sizes" in vars(first):  # a Pacer asked for them, and will again
        sizes = np.zeros(len(labels), np.int64)
        sizes[first_table] = first.sizes
        sizes[second_table] += second.sizes
        vars(joined)["sizes"] = sizes
    return joined
