"""An attribute's labels, and each item's as integer codes."""

import re
import sys
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from operator import lt
from typing import Any

import numpy as np

from .._kernels.arrays import Int32s, Int64s, Integers
from .._kernels.boundary import Types
from .._wording import suggest
from .factors import Factors, by_value, factorize, factorize_integers, ranges, recode, unambiguous
from .memo import Memo

BARE_ATTRIBUTE = "group"
UNION_ADVICE = (
    "To bound several labels together, add a column that marks the items with any of them, "
    "and put the rule on that column."
)
_KEPT_TYPES = 4
_PLAIN_TYPES = frozenset((str, int, bool, bytes, type(None)))


@dataclass(frozen=True, eq=False)
class Column:
    """One attribute, with labels sorted so that no result depends on the library that held it.

    `labels` starts with those that a rule without a label ranges over: the ones that occur or
    were declared. Its last `named_only` are in no cell, and are there because a rule names them.
    """

    labels: list[Hashable]
    size: int
    codes: Int32s  # by item, -1 for missing; or with `items`, by membership
    items: Integers | None = None  # sorted; only where some item has several labels
    named_only: int = 0
    categories: Callable[[], Iterable[Any]] = tuple  # may be many, so they are listed on demand
    parts: tuple["Column", ...] = ()  # of a list of attributes

    @property
    def ranged(self) -> int:
        """How many labels, from the first, a rule without a label ranges over."""
        return len(self.labels) - self.named_only

    @cached_property
    def code_of(self) -> dict[Hashable, int]:
        return {label: code for code, label in enumerate(self.labels)}

    @cached_property
    def sizes(self) -> Int64s:
        """How many items have each label."""
        return np.bincount(self.codes[self.codes >= 0], minlength=len(self.labels))

    @cached_property
    def kept_types(self) -> Memo[tuple[Types, bool]]:
        """What `build_types` found lately, for rules whose first attribute is this one."""
        return Memo(_KEPT_TYPES)

    @cached_property
    def _other_labels(self) -> dict[Hashable, None]:
        is_boolean = self.labels and all(isinstance(label, bool) for label in self.labels)
        return dict.fromkeys(map(plain, (False, True) if is_boolean else self.categories()))

    def knows(self, label: Hashable) -> bool:
        """Whether a rule may name it. A combination is known if each of its parts is."""
        if self.size == 0 or label in self.code_of or label in self._other_labels:
            return True
        if not self.parts or not isinstance(label, tuple) or len(label) != len(self.parts):
            return False
        return all(map(Column.knows, self.parts, label))

    def _is_union(self, label: Hashable) -> bool:
        """Whether an unknown label lists known ones. If it were declared, it would bound none."""
        parts: Any = label
        if isinstance(label, str):
            parts = [part.strip() for part in re.split(r"[,;|/+]|\sor\s", label)]
        elif not isinstance(label, tuple) or self.parts:
            return False
        return len(parts) > 1 and all(map(self.knows, parts))

    def naming(self, attribute: Hashable, labels: Iterable[Hashable]) -> "Column":
        """The same cells, with a code for each label that rules name. Refuses unknown ones."""
        absent = sort_labels(label for label in labels if label not in self.code_of)
        for label in absent:
            if not self.knows(label):
                if self._is_union(label):
                    raise ValueError(
                        f"attribute {attribute!r} has no label {label!r}. {UNION_ADVICE}"
                    )
                known = [*self.labels, *self._other_labels]
                raise ValueError(
                    f"attribute {attribute!r} has no label {label!r}. {suggest(label, known)} "
                    f"If no item has it, declare it with labels={{{attribute!r}: [{label!r}]}}."
                )
        if not absent:
            return self
        return replace(self, labels=self.labels + absent, named_only=self.named_only + len(absent))

    def memberships(self) -> tuple[Integers, Int32s]:
        """The item and the label's code of each membership."""
        if self.items is not None:
            return self.items, self.codes
        items = np.flatnonzero(self.codes >= 0)
        return items, self.codes[items]

    def over(self, labels: list[Hashable]) -> "Column":
        """The same cells, coded by a list that holds their labels and maybe more."""
        code_of = {label: code for code, label in enumerate(labels)}
        table = np.array([*(code_of[label] for label in self.labels), -1], np.int32)
        return replace(self, labels=labels, codes=recode(self.codes, table))

    def store(self) -> dict[str, Any]:
        """The labels, with built-in types and arrays, so that a pickle outlives our internals."""
        return {
            "labels": storable(self.labels),
            "codes": self.codes,
            "items": self.items,
            "categories": storable(list(map(plain, self.categories()))),
            "parts": [part.store() for part in self.parts],
        }

    @classmethod
    def restore(cls, size: int, stored: dict[str, Any]) -> "Column":
        return cls(
            labels=stored["labels"],
            size=size,
            codes=np.require(stored["codes"], np.int32, ["C", "W"]),
            items=stored["items"],
            categories=stored["categories"].copy,
            parts=tuple(cls.restore(size, part) for part in stored["parts"]),
        )


def plain(label: Any) -> Any:
    """A label in the one form that all its equals share, as a built-in value if there is one."""
    if type(label) in _PLAIN_TYPES:
        return label
    if isinstance(label, tuple):
        return tuple(map(plain, label))
    label = unambiguous(by_value(label))
    if getattr(label, "nanosecond", 0) or getattr(label, "nanoseconds", 0):  # pandas' times
        label = label.to_numpy() if hasattr(label, "to_numpy") else label
    if isinstance(label, np.datetime64 | np.timedelta64):
        if np.datetime_data(label.dtype)[0] == "ns" and label.astype(np.int64) % 1000 == 0:
            return label.astype(f"{label.dtype.kind}8[us]")  # which equals Python's own
        return label
    label = label.item() if isinstance(label, np.generic) else label
    # A gap turns an integer column to floats, so 1.0 is 1.
    return int(label) if isinstance(label, float) and label.is_integer() else label


def _storable(label: Any) -> Any:
    if isinstance(label, tuple):
        return tuple(map(_storable, label))
    if hasattr(label, "to_pydatetime"):
        return label.to_pydatetime()
    return label.to_pytimedelta() if hasattr(label, "to_pytimedelta") else label


def storable(labels: list[Any]) -> list[Any]:
    """Labels for a pickle. pandas' times would name its private modules, and equal Python's."""
    return labels if _PLAIN_TYPES.issuperset(map(type, labels)) else list(map(_storable, labels))


def _is_missing(label: Any) -> bool:
    return not label if isinstance(label, str | bytes) else is_null(label)


def is_null(label: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return label is None or (pandas is not None and label is pandas.NA) or label != label


def read_label(value: Any) -> Hashable:
    """A cell's label, or None if it is missing."""
    return None if _is_missing(value) else plain(value)


def sort_labels(labels: Iterable[Any]) -> list[Any]:
    distinct = set(labels)
    try:
        return sorted(distinct)
    except TypeError:
        return sorted(distinct, key=lambda label: (type(label).__name__, repr(label)))


def column_size(name: Hashable, column: Any) -> int:
    if isinstance(column, Factors):  # of single labels
        return len(column.codes)
    unordered = isinstance(column, str | bytes | Set | Mapping)
    if unordered or getattr(column, "ndim", 1) != 1 or not hasattr(column, "__len__"):
        shape = f" of shape {column.shape}" if hasattr(column, "shape") else ""
        raise ValueError(
            f"attribute {name!r} must be a 1-D column with a label, or a list of labels, per "
            f"item, not a {type(column).__name__}{shape}"
        )
    return len(column)


def _fields(column: Any) -> list[Any]:
    """The parts of a column whose every cell is one compound label; else nothing."""
    if hasattr(column, "levels") and hasattr(column, "get_level_values"):  # a MultiIndex
        return [column.get_level_values(level) for level in range(column.nlevels)]
    return [column[name] for name in getattr(getattr(column, "dtype", None), "names", None) or ()]


def _floats_as_labels(values: list[float]) -> tuple[list[Hashable], Int32s]:
    """As `_as_labels`, in NumPy, since a column of prices may have a million distinct ones."""
    numbers = np.array(values)
    is_given = ~np.isnan(numbers)
    distinct, codes = np.unique(numbers[is_given], return_inverse=True)
    table = np.full(len(values) + 1, -1, np.int32)
    table[:-1][is_given] = codes
    labels = distinct.tolist()
    for index in np.flatnonzero(distinct == np.floor(distinct)).tolist():
        labels[index] = plain(labels[index])
    return labels, table


def _as_labels(values: list[Any]) -> tuple[list[Hashable], Int32s]:
    """The sorted labels among some distinct values, and a table that recodes the values."""
    classes = set(map(type, values))
    if classes == {float}:
        return _floats_as_labels(values)
    is_one_plain_type = classes in ({str}, {int})
    if is_one_plain_type and all(map(lt, values, islice(values, 1, None))):  # already sorted
        blanks = 1 if values[0] == "" else 0  # empty text is missing, and sorts first
        table = np.arange(-blanks, len(values) + 1 - blanks, dtype=np.int32)
        table[-1] = -1
        return values[blanks:], table
    if classes == {str}:
        values = [value or None for value in values]
    else:
        values = list(map(read_label, values))
    labels = sort_labels(value for value in values if value is not None)
    code_of = {label: code for code, label in enumerate(labels)}
    return labels, np.array([*(code_of.get(value, -1) for value in values), -1], np.int32)


def encode(name: Hashable, column: Any) -> Column:
    if fields := _fields(column):
        return combine([encode(name, field) for field in fields])
    try:
        values, codes, items, categories = factorize(column)
        labels, table = _as_labels(values)
    except (TypeError, NotImplementedError) as error:
        raise ValueError(
            f"attribute {name!r} has a cell that is neither a label nor a flat list of labels"
        ) from error
    codes = recode(codes, table)
    if items is None:
        return Column(labels, len(codes), codes, categories=categories)
    listed = from_memberships(labels, len(column), items[codes >= 0], codes[codes >= 0])
    return replace(listed, categories=categories)


def from_memberships(labels: list[Hashable], size: int, items: Integers, codes: Integers) -> Column:
    pairs = np.sort(items.astype(np.int64) * len(labels) + codes)
    distinct = pairs[np.diff(pairs, prepend=-1) > 0]
    items, codes = np.divmod(distinct, max(len(labels), 1))
    if (np.diff(items) == 0).any():  # some item has several labels
        return Column(labels, size, codes.astype(np.int32), items)
    single = np.full(size, -1, np.int32)
    single[items] = codes
    return Column(labels, size, single)


def combine(parts: Sequence[Column]) -> Column:
    """Attributes as one, labelled by tuples. An item has each combination of its own labels."""
    size = parts[0].size
    labels: list[Any] = [()]
    items: Integers = np.arange(size)
    codes: Integers = np.zeros(size, np.int64)
    for part in parts:
        owners, part_codes = part.memberships()
        counts = np.bincount(owners, minlength=size)
        repeats = counts[items]
        width = max(len(part.labels), 1)
        picks = ranges((np.cumsum(counts) - counts)[items], repeats)
        pairs = np.repeat(codes.astype(np.int64), repeats) * width + part_codes[picks]
        distinct, codes = factorize_integers(pairs)
        labels = [(*labels[pair // width], part.labels[pair % width]) for pair in distinct.tolist()]
        items = owners[picks]
    combined = from_memberships(labels, size, items, codes).over(sort_labels(labels))
    return replace(combined, parts=tuple(parts))
