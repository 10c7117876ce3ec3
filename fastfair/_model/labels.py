"""Turning a column of labels into integer codes, by the engine that holds the column."""

import sys
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from itertools import chain, count
from operator import itemgetter
from typing import Any

import numpy as np

from .._kernels.boundary import Array
from .._kernels.containers.grouping import number_rows

BARE_ATTRIBUTE = "group"
_COLLECTIONS = (list, tuple, Set, np.ndarray)

# Distinct values, each one's index among them (-1 for missing), and for cells that hold several
# values the item of each.
_Factors = tuple[list[Any], Array, Array | None]


@dataclass(frozen=True, eq=False)
class Column:
    """One attribute, with labels sorted so that no result depends on the engine that read it."""

    labels: list[Hashable]
    size: int
    codes: Array  # by item, -1 for missing; or with `items`, by membership
    items: Array | None = None  # sorted; only where some item has several labels

    def memberships(self) -> tuple[Array, Array]:
        """The item and the label's code of each membership."""
        if self.items is not None:
            return self.items, self.codes
        items = np.flatnonzero(self.codes >= 0)
        return items, self.codes[items]

    def over(self, labels: list[Hashable]) -> "Column":
        """The same cells, coded by a list that holds their labels and maybe more."""
        code_of = {label: code for code, label in enumerate(labels)}
        recode = np.array([*(code_of[label] for label in self.labels), -1], np.int32)
        return Column(labels, self.size, recode[self.codes], self.items)


def plain(label: Any) -> Any:
    """A label as a built-in value. A gap turns an integer column to floats, so 1.0 is 1."""
    if isinstance(label, np.generic) and label.dtype.kind not in "mM":
        label = label.item()
    return int(label) if isinstance(label, float) and label.is_integer() else label


def _is_missing(label: Any) -> bool:
    return not label if isinstance(label, str | bytes) else is_null(label)


def is_null(label: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return label is None or (pandas is not None and label is pandas.NA) or label != label


def sort_labels(labels: Iterable[Any]) -> list[Any]:
    distinct = set(labels)
    try:
        return sorted(distinct)
    except TypeError:
        return sorted(distinct, key=lambda label: (type(label).__name__, repr(label)))


def factorize_integers(values: Array) -> tuple[Array, Array]:
    """The distinct values in order, and each value's index among them."""
    if len(values) and values.min() >= 0 and (most := int(values.max())) < 4 * len(values) + 256:
        values = values.astype(np.intp, copy=False)
        present = np.zeros(most + 1, bool)
        present[values] = True
        return np.flatnonzero(present), (np.cumsum(present, dtype=np.int32) - 1)[values]
    return np.unique(values, return_inverse=True)


def _owners(lengths: Any) -> Array:
    return np.repeat(np.arange(len(lengths)), np.asarray(lengths, np.int64))


def _index_cells(cells: Sequence[Any]) -> tuple[list[Any], Array]:
    """Raises TypeError if some cell is a collection."""
    index: dict[Any, int] = defaultdict(count().__next__)
    codes = itemgetter(*cells)(index) if len(cells) > 1 else [index[cell] for cell in cells]
    if any(isinstance(cell, tuple | frozenset) for cell in index):
        raise TypeError
    # By way of bytes, small codes convert several times faster.
    return list(index), np.frombuffer(bytes(codes), np.uint8) if len(index) < 256 else np.array(
        codes
    )


def _factorize_text(column: Array) -> _Factors:
    """NumPy's fixed-width text, without making a Python string of each cell."""
    size = len(column)
    characters = np.require(column, requirements=["C", "A", "W"]).view(np.uint32).reshape(size, -1)
    table, (codes, firsts) = (
        np.full(2 << size.bit_length(), -1, np.int32),
        np.empty((2, size), np.int32),
    )
    distinct = number_rows(characters, table, codes, firsts)
    return column[firsts[:distinct]].tolist(), codes, None


def _factorize_objects(cells: Sequence[Any]) -> _Factors:
    try:
        return *_index_cells(cells), None
    except TypeError:
        lists = [cell if isinstance(cell, _COLLECTIONS) else (cell,) for cell in cells]
        return *_index_cells(list(chain.from_iterable(lists))), _owners(list(map(len, lists)))


def _factorize_arrow(column: Any) -> _Factors:
    import pyarrow as pa
    import pyarrow.compute as pc

    items = None
    if hasattr(column.type, "value_field"):
        items = _owners(pc.list_value_length(column).fill_null(0))
        column = pc.list_flatten(column)
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_null(column.type) or len(column) == 0:
        return [], np.full(len(column), -1), items
    coded = column.dictionary_encode()
    coded = coded.combine_chunks() if isinstance(coded, pa.ChunkedArray) else coded
    return coded.dictionary.to_pylist(), np.asarray(coded.indices.fill_null(-1)), items


def _factorize_polars(column: Any) -> _Factors:
    import polars as pl

    items = None
    if column.dtype == pl.Object:
        return _factorize_objects(column.to_list())
    if isinstance(column.dtype, pl.List | pl.Array):
        column = column.cast(pl.List(column.dtype.inner))
        lengths = column.list.len().fill_null(0)
        items, column = _owners(lengths.to_numpy()), column.filter(lengths > 0).explode()
    if column.null_count() == len(column):
        return [], np.full(len(column), -1), items
    if column.dtype.is_integer() and "128" not in str(column.dtype) and not column.null_count():
        distinct, codes = factorize_integers(column.to_numpy())
        return distinct.tolist(), codes, items
    distinct = column.unique().drop_nulls().sort()
    if column.dtype in (pl.String, pl.Categorical, pl.Enum):
        codes = column.cast(pl.Enum(distinct.cast(pl.String))).to_physical()
    else:
        codes = column.rank("dense") - 1
    return distinct.to_list(), codes.cast(pl.Int32).fill_null(-1).to_numpy(), items


def _factorize_pandas(column: Any) -> _Factors:
    import pandas as pd

    if isinstance(column.dtype, pd.ArrowDtype):
        import pyarrow as pa

        return _factorize_arrow(pa.array(column))
    try:
        codes, distinct = column.factorize()
        values = distinct.tolist()
        if not any(isinstance(value, tuple | frozenset) for value in values):
            return values, codes, None
    except TypeError:
        pass
    return _factorize_objects(column.tolist())


def factorize(column: Any) -> _Factors:
    engine = type(column).__module__.partition(".")[0]
    if engine == "narwhals":
        return factorize(column.to_native())
    if engine in _ENGINES:
        return _ENGINES[engine](column)
    if not hasattr(column, "__array__"):
        return _factorize_objects(column if isinstance(column, list) else list(column))
    column = np.asanyarray(column)
    is_plain = not hasattr(column, "mask") and column.nbytes > 0
    if is_plain and column.dtype.kind == "U":
        return _factorize_text(column)
    if is_plain and column.dtype.kind in "iu":
        distinct, codes = factorize_integers(column)
        return distinct.tolist(), codes, None
    # As built-in values, the finest times would turn into integers.
    return _factorize_objects(list(column) if column.dtype.kind in "mM" else column.tolist())


_ENGINES = {"pandas": _factorize_pandas, "polars": _factorize_polars, "pyarrow": _factorize_arrow}


def column_size(name: Hashable, column: Any) -> int:
    unordered = isinstance(column, str | bytes | Set | Mapping)
    if unordered or getattr(column, "ndim", 1) != 1 or not hasattr(column, "__len__"):
        shape = f" of shape {column.shape}" if hasattr(column, "shape") else ""
        raise ValueError(
            f"attribute {name!r} must be a 1-D column with a label, or a list of labels, per "
            f"item, not a {type(column).__name__}{shape}"
        )
    return len(column)


def encode(name: Hashable, column: Any) -> Column:
    try:
        values, codes, items = factorize(column)
        values = [None if _is_missing(value) else plain(value) for value in values]
        labels = sort_labels(value for value in values if value is not None)
    except (TypeError, NotImplementedError) as error:
        raise ValueError(
            f"attribute {name!r} has a cell that is neither a label nor a flat list of labels"
        ) from error
    code_of = {label: code for code, label in enumerate(labels)}
    codes = np.array([*(code_of.get(value, -1) for value in values), -1], np.int32).take(codes)
    if items is None:
        return Column(labels, len(column), codes)
    return from_memberships(labels, len(column), items[codes >= 0], codes[codes >= 0])


def from_memberships(labels: list[Hashable], size: int, items: Array, codes: Array) -> Column:
    pairs = np.sort(items.astype(np.int64) * len(labels) + codes)
    items, codes = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], max(len(labels), 1))
    if (np.diff(items) == 0).any():
        return Column(labels, size, codes.astype(np.int32), items)
    single = np.full(size, -1, np.int32)
    single[items] = codes
    return Column(labels, size, single)
