"""Finding the distinct values of a column, by the library that holds it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence, Set
from itertools import chain, count
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from .._kernels.boundary import Array
from .._kernels.containers.grouping import number_rows
from .arrays import is_array_type, library_of, to_numpy

_COLLECTIONS = (list, tuple, Set)


class Factors(NamedTuple):
    values: list[Any]
    codes: Array  # each cell's index in `values`, or -1 for missing
    items: Array | None = None  # where cells hold several values, the item of each code
    categories: Callable[[], Iterable[Any]] = tuple  # all that the column's type allows


def _booleans() -> tuple[bool, bool]:
    return False, True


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


def _is_wrapper(kind: type) -> bool:
    """Tensors hash by identity, and Arrow's scalars equal no built-in value."""
    return is_array_type(kind) or hasattr(kind, "as_py")


def _cells(array: Array) -> Any:
    # As built-in values, the finest times would turn into integers.
    if array.dtype.kind in "mM":
        return list(array) if array.ndim else array[()]
    return array.tolist()


def by_value(cell: Any) -> Any:
    """What a tensor, an array or an Arrow scalar holds; anything else as it is."""
    if hasattr(cell, "as_py"):
        return cell.as_py()
    return _cells(to_numpy(cell)) if is_array_type(type(cell)) else cell


def _unwrapped(cells: Sequence[Any]) -> Sequence[Any]:
    return list(map(by_value, cells)) if any(map(_is_wrapper, set(map(type, cells)))) else cells


def _are_single_values(values: Iterable[Any]) -> bool:
    kinds = set(map(type, values))
    return not any(issubclass(kind, _COLLECTIONS) or _is_wrapper(kind) for kind in kinds)


def _index_cells(cells: Sequence[Any]) -> tuple[list[Any], Array]:
    """Raises TypeError unless each cell is one plain value."""
    index: dict[Any, int] = defaultdict(count().__next__)
    codes = itemgetter(*cells)(index) if len(cells) > 1 else [index[cell] for cell in cells]
    if not _are_single_values(index):
        raise TypeError
    if len(index) < 256:  # by way of bytes, small codes convert several times faster
        return list(index), np.frombuffer(bytes(codes), np.uint8)
    return list(index), np.array(codes)


def _factorize_objects(cells: Sequence[Any]) -> Factors:
    try:
        return Factors(*_index_cells(cells))
    except TypeError:
        cells = _unwrapped(cells)
    if _are_single_values(cells):
        return Factors(*_index_cells(cells))
    lists = [cell if isinstance(cell, _COLLECTIONS) else (cell,) for cell in cells]
    members = _unwrapped(list(chain.from_iterable(lists)))
    return Factors(*_index_cells(members), _owners(list(map(len, lists))))


def _factorize_text(column: Array) -> Factors:
    """NumPy's fixed-width text, without making a Python string of each cell."""
    size = len(column)
    characters = np.require(column, requirements=["C", "A", "W"]).view(np.uint32).reshape(size, -1)
    table = np.full(2 << size.bit_length(), -1, np.int32)
    codes, firsts = np.empty((2, size), np.int32)
    distinct = number_rows(characters, table, codes, firsts)
    return Factors(column[firsts[:distinct]].tolist(), codes)


def _factorize_numpy(column: Array) -> Factors:
    is_plain = not hasattr(column, "mask") and column.nbytes > 0
    if is_plain and column.dtype.kind == "U":
        return _factorize_text(column)
    if is_plain and column.dtype.kind in "iu":
        distinct, codes = factorize_integers(column)
        return Factors(distinct.tolist(), codes)
    factors = _factorize_objects(_cells(column))
    return factors._replace(categories=_booleans) if column.dtype.kind == "b" else factors


def _with_nanoseconds(times: list[Any], ticks: Array, is_instant: bool) -> list[Any]:
    """Python's times stop at microseconds, so finer ones are given as NumPy's."""
    fine = ticks.view("datetime64[ns]" if is_instant else "timedelta64[ns]")
    for index in np.flatnonzero(ticks % 1000):
        times[index] = fine[index]
    return times


def _arrow_values(array: Any) -> list[Any]:
    import pyarrow as pa

    if getattr(array.type, "unit", None) != "ns":
        return array.to_pylist()
    ticks = np.asarray(array.cast(pa.int64()).fill_null(0))
    coarse = pa.array(ticks - ticks % 1000, mask=np.asarray(array.is_null())).cast(array.type)
    return _with_nanoseconds(coarse.to_pylist(), ticks, pa.types.is_timestamp(array.type))


def _factorize_arrow_dictionary(column: Any) -> Factors:
    """Each chunk has a dictionary of its own, in which a value may repeat or be null."""
    import pyarrow as pa

    dictionaries: list[Any] = []
    indices, size = [np.empty(0, np.int64)], 0
    for chunk in column.chunks:
        if not dictionaries or not chunk.dictionary.equals(dictionaries[-1]):
            dictionaries.append(chunk.dictionary)
            size += len(chunk.dictionary)
        own = np.asarray(chunk.indices.cast(pa.int64()).fill_null(-1))
        indices.append(np.where(own < 0, -1, own + size - len(chunk.dictionary)))
    entries = _factorize_arrow(pa.chunked_array(dictionaries, column.type.value_type))
    if entries.items is not None:
        return _factorize_objects(column.to_pylist())
    used, codes = factorize_integers(np.append(entries.codes, -1)[np.concatenate(indices)] + 1)
    values = [entries.values[code - 1] if code else None for code in used.tolist()]
    return Factors(values, codes, None, entries.values.copy)


def _factorize_arrow(column: Any) -> Factors:
    import pyarrow as pa
    import pyarrow.compute as pc

    column = column if isinstance(column, pa.ChunkedArray) else pa.chunked_array([column])
    if hasattr(column.type, "value_field"):
        members = _factorize_arrow(pc.list_flatten(column))
        if members.items is not None:
            raise TypeError
        return members._replace(items=_owners(pc.list_value_length(column).fill_null(0)))
    if pa.types.is_dictionary(column.type):
        return _factorize_arrow_dictionary(column)
    categories = _booleans if pa.types.is_boolean(column.type) else tuple
    if column.null_count == len(column):
        return Factors([], np.full(len(column), -1), None, categories)
    try:
        coded = column.dictionary_encode().combine_chunks()
    except NotImplementedError:  # as for UUIDs and other extension types
        return _factorize_objects(column.to_pylist())
    codes = np.asarray(coded.indices.fill_null(-1))
    return Factors(_arrow_values(coded.dictionary), codes, None, categories)


def _polars_values(column: Any) -> list[Any]:
    import polars as pl

    if column.dtype != pl.Time and getattr(column.dtype, "time_unit", None) != "ns":
        return column.to_list()
    ticks = column.to_physical().to_numpy()
    return _with_nanoseconds(column.to_list(), ticks, column.dtype == pl.Datetime)


def _factorize_polars(column: Any) -> Factors:
    import polars as pl

    items = None
    if isinstance(column.dtype, pl.List | pl.Array):
        column = column.cast(pl.List(column.dtype.inner))
        lengths = column.list.len().fill_null(0)
        items, column = _owners(lengths.to_numpy()), column.filter(lengths > 0).explode()
    dtype = column.dtype
    if dtype == pl.Object:
        return _factorize_objects(column.to_list())
    categories = _booleans if dtype == pl.Boolean else tuple
    categories = dtype.categories.to_list if dtype == pl.Enum else categories
    if column.null_count() == len(column):
        return Factors([], np.full(len(column), -1), items, categories)
    if dtype.is_nested():
        raise TypeError
    if dtype.is_integer() and "128" not in str(dtype) and not column.null_count():
        distinct, codes = factorize_integers(column.to_numpy())
        return Factors(distinct.tolist(), codes, items)
    distinct = column.unique().drop_nulls().sort()
    if dtype in (pl.String, pl.Categorical, pl.Enum):
        codes = column.cast(pl.Enum(distinct.cast(pl.String))).to_physical()
    else:
        codes = column.rank("dense") - 1
    codes = codes.cast(pl.Int32).fill_null(-1).to_numpy()
    return Factors(_polars_values(distinct), codes, items, categories)


def _factorize_pandas(column: Any) -> Factors:
    import pandas as pd

    dtype = column.dtype
    if isinstance(dtype, pd.ArrowDtype):
        import pyarrow as pa

        return _factorize_arrow(pa.array(column))
    categories = _booleans if dtype.kind == "b" else tuple
    categories = dtype.categories.tolist if isinstance(dtype, pd.CategoricalDtype) else categories
    try:
        codes, distinct = column.factorize()
        if _are_single_values(values := distinct.tolist()):
            return Factors(values, codes, None, categories)
    except (TypeError, NotImplementedError):
        pass
    return _factorize_objects(column.tolist())


_LIBRARIES = {"pandas": _factorize_pandas, "polars": _factorize_polars, "pyarrow": _factorize_arrow}


def factorize(column: Any) -> Factors:
    """Raises TypeError for a cell that is neither a value nor a flat list of values."""
    library = library_of(column)
    if library == "narwhals":
        return factorize(column.to_native())
    if library in _LIBRARIES:
        return _LIBRARIES[library](column)
    if is_array_type(type(column)):
        return _factorize_numpy(to_numpy(column))
    return _factorize_objects(column if isinstance(column, list) else list(column))
