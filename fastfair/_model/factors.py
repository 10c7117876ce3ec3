"""Finding the distinct values of a column, by the library that holds it."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence, Set
from datetime import datetime, timedelta, timezone
from itertools import chain, count
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from .._kernels.arrays import Array, Int32s, Int64s, Integers
from .._kernels.containers.grouping import number_rows
from .arrays import is_array_type, library_of, to_numpy

_COLLECTIONS = (list, tuple, Set)
_LONG_COLUMN = 200_000  # cells, from which hashing them in a kernel repays loading it
_LONG_TEXT = 2000  # cells
_CACHED_CODES = 2**14


class Factors(NamedTuple):
    """A column as its distinct values. The command makes its own, which serve as columns."""

    values: Any  # a list; or on the way in, a Polars Series
    codes: Integers  # each cell's index in `values`, or -1 for missing
    items: Integers | None = None  # where cells hold several values, the item of each code
    categories: Callable[[], Iterable[Any]] = tuple  # all that the column's type allows


def _booleans() -> tuple[bool, bool]:
    return False, True


def recode(codes: Integers, table: Integers) -> Int32s:
    """`table[codes]` as int32, where the table's last entry stands for the code -1."""
    table = table.astype(np.int32, copy=False)
    if len(codes) < _LONG_COLUMN:
        return table.take(codes)
    keeps_codes = (table[:-1] == np.arange(len(table) - 1)).all()
    if keeps_codes and (table[-1] == -1 or codes.min() >= 0):
        return np.require(codes, np.int32, ["C", "W"])
    recoded = np.empty(len(codes), np.int32)
    recode_into(recoded, codes, table)
    return recoded


def recode_into(recoded: Int32s, codes: Integers, table: Integers) -> None:
    """`take` first widens the codes, so it is given as many as stay in the cache."""
    table = table.astype(np.int32, copy=False)
    for start in range(0, len(codes), _CACHED_CODES):
        block = slice(start, start + _CACHED_CODES)
        table.take(codes[block], out=recoded[block], mode="wrap")


def _number(keys: Array) -> tuple[Int64s, Int32s]:
    """For rows of 64-bit words: the first row with each key, and each row's index among those."""
    keys = np.require(keys, requirements=["C", "A"]).view(np.int64).reshape(len(keys), -1)
    keys.setflags(write=False)  # one array type, so that the kernel compiles once
    codes = np.empty(len(keys), np.int32)
    distinct = -1
    room = 2**11
    while distinct < 0:  # a small table stays in the cache, so it grows only as it must
        room = min(8 * room, 1 << len(keys).bit_length())
        known = np.empty((room, keys.shape[1]), np.int64)
        firsts = np.empty(room, np.int64)
        distinct = number_rows(keys, np.full(2 * room, -1, np.int32), known, codes, firsts)
    return firsts[:distinct], codes


def _in_order(codes: Integers, order: Integers, distinct: int) -> Int32s:
    """Codes renumbered by their place in `order`, or as -1 if they have none."""
    table = np.full(distinct + 1, -1, np.int32)
    table[order] = np.arange(len(order))
    return recode(codes, table)


def factorize_integers(values: Integers) -> tuple[Integers, Integers]:
    """The distinct values in order, and each value's index among them."""
    if len(values) and values.min() >= 0:
        most = int(values.max())
        if most < 4 * len(values) + 256:  # dense enough to mark in a table, with no sort
            values = values.astype(np.intp, copy=False)
            present = np.zeros(most + 1, bool)
            present[values] = True
            index_of = np.cumsum(present, dtype=np.int32) - 1
            return np.flatnonzero(present), index_of.take(values)
    if len(values) < _LONG_COLUMN:
        return np.unique(values, return_inverse=True)
    firsts, codes = _number(values.astype(np.int64, copy=False))
    order = values[firsts].argsort()
    return values[firsts[order]], _in_order(codes, order, len(firsts))


def _factorize_whole_numbers(column: Any, items: Integers | None = None) -> Factors:
    distinct, codes = factorize_integers(np.asarray(column))
    return Factors(distinct.tolist(), codes, items)


def ranges(starts: Integers | int, lengths: Integers) -> Integers:
    """Ranges laid end to end."""
    return np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())


def positions_within(lengths: Integers) -> Integers:
    """0, 1, ... for each of several lists laid end to end."""
    return ranges(0, lengths)


def _owners(lengths: Any) -> Integers:
    return np.repeat(np.arange(len(lengths)), np.asarray(lengths, np.int64))


def _is_wrapper(class_: type) -> bool:
    """Tensors hash by identity, and Arrow's scalars equal no built-in value."""
    return is_array_type(class_) or hasattr(class_, "as_py")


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


def unambiguous(cell: Any) -> Any:
    """Python holds the two instants of an hour that a zone repeats equal. Fixed offsets do not."""
    if isinstance(cell, datetime) and cell.tzinfo is not None:
        clock = datetime.combine(cell.date(), cell.timetz())
        if cell.fold or clock.utcoffset() != clock.replace(fold=1).utcoffset():
            return cell.astimezone(timezone(cell.utcoffset() or timedelta()))
    return cell


def _unwrapped(cells: Sequence[Any]) -> Sequence[Any]:
    return list(map(by_value, cells)) if any(map(_is_wrapper, set(map(type, cells)))) else cells


def _are_single_values(values: Iterable[Any]) -> bool:
    classes = set(map(type, values))
    return not any(issubclass(class_, _COLLECTIONS) or _is_wrapper(class_) for class_ in classes)


def _has_ambiguous(values: Collection[Any]) -> bool:
    return datetime in map(type, values) and any(unambiguous(cell) is not cell for cell in values)


def _index_cells(cells: Sequence[Any]) -> tuple[list[Any], Integers]:
    """Raises TypeError unless each cell is one plain value."""
    index: dict[Any, int] = defaultdict(count().__next__)
    codes = itemgetter(*cells)(index) if len(cells) > 1 else [index[cell] for cell in cells]
    if not _are_single_values(index):
        raise TypeError
    if _has_ambiguous(index):
        return _index_cells(list(map(unambiguous, cells)))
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
    width = (column.itemsize + 7) // 8 * 2  # two characters make a word
    firsts, codes = _number(column.astype(f"U{width}", copy=False))
    return Factors(column[firsts].tolist(), codes)


def _factorize_numpy(column: Array) -> Factors:
    is_plain = not hasattr(column, "mask") and column.nbytes > 0
    if is_plain and column.dtype.kind == "U":
        return _factorize_text(column)
    if is_plain and column.dtype.kind in "iu":
        return _factorize_whole_numbers(column)
    if is_plain and column.dtype.kind == "f" and column.itemsize <= 8:
        distinct, codes = np.unique(column, return_inverse=True)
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
    indices = [np.empty(0, np.int64)]
    size = 0
    for chunk in column.chunks:
        if not dictionaries or not chunk.dictionary.equals(dictionaries[-1]):
            dictionaries.append(chunk.dictionary)
            size += len(chunk.dictionary)
        in_chunk = np.asarray(chunk.indices.cast(pa.int64()).fill_null(-1))
        indices.append(np.where(in_chunk < 0, -1, in_chunk + size - len(chunk.dictionary)))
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
    if pa.types.is_integer(column.type) and not column.null_count:
        return _factorize_whole_numbers(column)
    if pa.types.is_floating(column.type):
        column = pc.add(column.cast(pa.float64()), 0.0)  # or -0.0 would differ from 0.0
    try:
        coded = column.dictionary_encode().combine_chunks()
    except NotImplementedError:  # as for UUIDs and other extension types
        return _factorize_objects(column.to_pylist())
    distinct = coded.dictionary
    codes = np.asarray(coded.indices.fill_null(-1) if coded.null_count else coded.indices)
    if "string" in str(distinct.type):  # Python would take far longer to sort it
        distinct = distinct.cast(pa.large_string())
        order = pc.sort_indices(distinct)
        distinct = distinct.take(order)
        codes = _in_order(codes, np.asarray(order), len(order))
    return Factors(_arrow_values(distinct), codes, None, categories)


def _polars_values(column: Any) -> list[Any]:
    import polars as pl

    if column.dtype != pl.Time and getattr(column.dtype, "time_unit", None) != "ns":
        return column.to_list()
    ticks = column.to_physical().to_numpy()
    return _with_nanoseconds(column.to_list(), ticks, column.dtype == pl.Datetime)


def polars_codes(column: Any) -> tuple[Any, Integers]:
    """The distinct values in order, and the codes."""
    import polars as pl

    if len(column) >= _LONG_COLUMN:
        firsts, codes = _number(column.hash().to_numpy())
        distinct = column.gather(firsts)
        if column.dtype == pl.String:
            distinct += ""  # a copy that lies together in memory
        if distinct.gather(codes.view(np.uint32)).equals(column):  # else two hashes collided
            order = distinct.arg_sort()[distinct.null_count() :]
            return distinct.gather(order), _in_order(codes, order.to_numpy(), len(firsts))
    distinct = column.unique().drop_nulls().sort()
    if column.dtype in (pl.String, pl.Categorical, pl.Enum):
        ranks = column.cast(pl.Enum(distinct.cast(pl.String))).to_physical()
    else:
        ranks = column.rank("dense") - 1
    return distinct, ranks.cast(pl.Int32).fill_null(-1).to_numpy()


def _factorize_polars(column: Any) -> Factors:
    import polars as pl

    items = None
    if isinstance(column.dtype, pl.List | pl.Array):
        column = column.cast(pl.List(column.dtype.inner))
        lengths = column.list.len().fill_null(0)
        items = _owners(lengths.to_numpy())
        column = column.filter(lengths > 0).explode()
    dtype = column.dtype
    if dtype == pl.Object:
        return _factorize_objects(column.to_list())
    categories: Callable[[], Iterable[Any]] = tuple
    if dtype == pl.Boolean:
        categories = _booleans
    elif dtype == pl.Enum:
        categories = dtype.categories.to_list
    if column.null_count() == len(column):
        return Factors([], np.full(len(column), -1), items, categories)
    if dtype.is_nested():
        raise TypeError
    if dtype.is_integer() and "128" not in str(dtype) and not column.null_count():
        return _factorize_whole_numbers(column.to_numpy(), items)
    distinct, codes = polars_codes(column)
    return Factors(_polars_values(distinct), codes, items, categories)


def _factorize_pandas(column: Any) -> Factors:
    import pandas as pd

    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "iu":
        return _factorize_whole_numbers(column)
    # PyArrow costs more to call than pandas does, but sorts many labels far sooner than Python.
    is_long_text = len(column) > _LONG_TEXT and getattr(dtype, "storage", "") == "pyarrow"
    if is_long_text or isinstance(dtype, pd.ArrowDtype):
        import pyarrow as pa

        return _factorize_arrow(pa.array(column))
    categories: Callable[[], Iterable[Any]] = tuple
    if isinstance(dtype, pd.CategoricalDtype):
        categories = dtype.categories.tolist
    elif dtype.kind == "b":
        categories = _booleans
    try:
        # Given a Series of objects, pandas 2 would turn its distinct times into Timestamps.
        codes, distinct = pd.factorize(np.asarray(column) if dtype == "object" else column)
        values = distinct.tolist()
        if _are_single_values(values) and not _has_ambiguous(values):
            return Factors(values, codes, None, categories)
    except (TypeError, NotImplementedError):
        pass
    return _factorize_objects(column.tolist())


_LIBRARIES = {"pandas": _factorize_pandas, "polars": _factorize_polars, "pyarrow": _factorize_arrow}


def factorize(column: Any) -> Factors:
    """Raises TypeError for a cell that is neither a value nor a flat list of values."""
    if isinstance(column, Factors):
        if hasattr(column.values, "dtype"):  # still a Polars Series
            return column._replace(values=_polars_values(column.values))
        return column
    library = library_of(column)
    if library == "narwhals":
        return factorize(column.to_native())
    if library in _LIBRARIES:
        return _LIBRARIES[library](column)
    if is_array_type(type(column)):
        return _factorize_numpy(to_numpy(column))
    return _factorize_objects(column if isinstance(column, list) else list(column))
