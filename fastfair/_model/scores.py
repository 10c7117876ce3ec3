"""Scores and catalogue rows as users pass them, checked and turned into arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._kernels.arrays import Array, Bools, Floats, Integers, Reals
from .._kernels.boundary import Scores
from .._kernels.problem.query import is_least_float
from .arrays import split_mask, to_numpy
from .times import TIME_TYPES, as_seconds, as_times

_FLOAT32 = np.dtype(np.float32)
_FLOAT64 = np.dtype(np.float64)
NO_SCORES = Scores(np.frombuffer(b"", _FLOAT32), np.frombuffer(b"", _FLOAT64))
_EXACT_INTEGERS = 2**53  # float64 holds every whole number below this


def is_candidate(scores: Array) -> Bools:
    """Which scores leave their item in the running: all but -inf, NaN and the least floats."""
    least = np.finfo(scores.dtype if scores.dtype.kind == "f" else _FLOAT64).min
    return (scores > -np.inf) & ~is_least_float(scores, least)


def is_sparse(scores: Any) -> bool:
    return type(scores).__module__.startswith("scipy.sparse")


def unpack_sparse(
    matrix: Any, items: Any, offsets: Any, size: int
) -> tuple[Array, Integers, Integers]:
    """A SciPy matrix's stored entries as a ragged batch: scores, items and offsets."""
    if items is not None or offsets is not None:
        raise ValueError("a sparse matrix holds its own items and offsets; pass neither")
    if matrix.ndim != 2 or matrix.shape[1] != size:
        raise ValueError(
            f"the sparse matrix has shape {matrix.shape}, but needs a row per query and a column "
            f"for each of the catalogue's {size} items"
        )
    rows = matrix.tocsr()
    if not rows.has_canonical_format:  # SciPy reads a repeated entry as the sum
        rows = rows.copy()
        rows.sum_duplicates()
    return rows.data[: rows.nnz], rows.indices[: rows.nnz], rows.indptr


def _scalars(values: Any) -> Any:
    """Nested lists of NumPy's own scalars, which keep their units."""
    is_nested = isinstance(values, list | tuple | np.ndarray)
    return list(map(_scalars, values)) if is_nested else values


def _as_array(name: str, values: Any) -> tuple[Array, Bools | None]:
    """The values, exact, and which of them are masked."""
    plain, mask = split_mask(values)
    try:
        array = to_numpy(np.asarray(plain))
    except OverflowError:  # NumPy from 2.5, for times that their finest unit cannot hold
        array = np.array(_scalars(plain), object)
    except ValueError:
        raise ValueError(
            f"the rows of {name} differ in length; pass them flat with offsets=, "
            "or pad items with -1"
        ) from None
    if array.dtype.kind in "mM" and isinstance(plain, list | tuple):
        array = np.array(_scalars(plain), object)  # in their finest unit, some may have overflowed
    elif array is not plain and array.dtype == _FLOAT64:
        # Beside a float in a list, NumPy rounds a large integer.
        sizes = np.abs(array)
        if ((sizes >= _EXACT_INTEGERS) & (sizes <= 2.0**64)).any():
            array = np.array(plain, object)
    return array, None if mask is None else np.asarray(mask, bool)


def _may_round(scores: Array) -> bool:
    if scores.dtype.kind in "iu" and scores.dtype.itemsize == 8:
        return max(int(scores.max(initial=0)), -int(scores.min(initial=0))) > _EXACT_INTEGERS
    return scores.dtype.kind == "O" or scores.dtype.itemsize > 8


def _to_float64(scores: Array) -> Floats:
    try:
        with np.errstate(over="ignore"):
            floats = scores.astype(_FLOAT64)
        endless = np.isinf(floats)
        if (scores[endless] == floats[endless]).all():
            return floats
    except OverflowError:
        pass
    raise ValueError("some scores are too large for float64; scale them down")


def _makes_ties(exact: Array, floats: Floats) -> bool:
    exact = exact[np.isfinite(floats)]
    floats = floats[np.isfinite(floats)]
    distinct = set(exact) if exact.dtype.kind == "O" else np.unique(exact)
    return len(np.unique(floats)) < len(distinct)


def _from_objects(cells: Array) -> Array:
    """As float64, unless that would tie two: then as they are, for `flat_scores` to judge."""
    classes = set(map(type, cells.flat))
    wrong = {
        class_
        for class_ in classes
        if issubclass(class_, str | bytes | np.complexfloating) or not hasattr(class_, "__float__")
    }
    if wrong:
        where, score = next(cell for cell in np.ndenumerate(cells) if type(cell[1]) in wrong)
        row = where[0] if len(where) == 1 else where
        raise ValueError(f"the score in row {row} is {score!r}, which is not a number")
    if np.ndarray in classes and any(map(np.ndim, cells.flat)):
        raise ValueError("each score must be one number, but some are lists")
    floats = _to_float64(cells)
    return cells if classes != {float} and _makes_ties(cells, floats) else floats


def as_scores(scores: Any) -> Array:
    """An array of real numbers, not yet copied. A masked score excludes its item."""
    if type(scores) is np.ndarray and scores.dtype.kind == "f":
        return scores
    if is_sparse(scores):
        raise ValueError("a sparse matrix holds a batch of queries; use Ranker.rank_batch")
    array, mask = _as_array("scores", scores)
    if array.ndim == 0:
        raise ValueError(f"scores come first, as an array or list, not a {type(scores).__name__}")
    classes = set(map(type, array.flat)) if array.dtype.kind == "O" else set()
    if any(issubclass(class_, TIME_TYPES) for class_ in classes):
        is_excluded = np.vectorize(lambda cell: isinstance(cell, float) and cell == -np.inf)
        mask = is_excluded(array) | (False if mask is None else mask)
        array = as_times(array, mask)
    if array.dtype.kind in "mM":
        array = as_seconds(array)
    if array.dtype.kind not in "biufO":
        raise ValueError(f"scores must be real numbers or times, not {array.dtype}")
    if mask is not None:
        is_long = array.dtype.kind in "iu" and _may_round(array)
        array = np.where(mask, -np.inf, array.astype(object) if is_long else array)
    return _from_objects(array) if array.dtype.kind == "O" else array


def check_same_order(scores: Any, groups: Any, name: str = "scores") -> None:
    """Scores pair with items by position, which pandas users may not expect."""
    if hasattr(scores, "iloc"):
        columns = groups.values() if isinstance(groups, Mapping) else [groups]
        for column in columns:
            index = column.index if hasattr(column, "iloc") else scores.index
            if not index.equals(scores.index) and set(index) == set(scores.index):
                other_way = ", or use rank_frame" if name == "scores" else ""
                raise ValueError(
                    f"{name} and groups have the same pandas index in different orders, and rows "
                    f"pair by position; reindex one{other_way}"
                )


def as_rows(name: str, rows: Any) -> Integers:
    """Integers. A masked one is -1, which is padding."""
    array, mask = (rows, None) if type(rows) is np.ndarray else _as_array(name, rows)
    if mask is not None:
        given = as_rows(name, array[~mask])
        array = np.full(array.shape, -1)
        array[~mask] = given
    if array.dtype.kind not in "iu" and array.size:
        raise ValueError(
            f"{name} must be integers, the items' positions in groups, not {array.dtype}; "
            "-1 stands for none"
        )
    if array.dtype.kind == "u" and array.dtype.itemsize == 8 and array.max(initial=0) >= 2**63:
        raise ValueError(f"{name} holds {array.max()}, which is out of range")
    return array


def check_rows(name: str, rows: Integers, size: int) -> None:
    """Refuse catalogue rows that are out of range or repeat. -1 is padding."""
    outside = rows[(rows < -1) | (rows >= size)]
    if len(outside):
        raise ValueError(
            f"{name} holds {outside[0]}, which is out of range for a catalogue of {size} rows"
        )
    ordered = np.sort(rows[rows >= 0])
    repeats = ordered[1:][ordered[1:] == ordered[:-1]]
    if len(repeats):
        raise ValueError(f"{name} holds {repeats[0]} twice; an item can appear once in a query")


def flat_view(array: Array, dtype: np.dtype[Any]) -> Array:
    """One array type for the kernels, so that they compile once. Copies only if it must."""
    flat = array.ravel()
    if flat.dtype != dtype or not flat.flags.aligned:
        flat = flat.astype(dtype)
    flat.setflags(write=False)
    return flat


def in_its_slot(flat: Reals) -> Scores:
    """Kernels take a slot for each dtype, so that they compile once for both."""
    single, double = NO_SCORES
    return Scores(flat, double) if flat.itemsize == 4 else Scores(single, flat)


def _check_no_new_ties(exact: Array, floats: Floats, query: Integers) -> None:
    by_score = np.lexsort((floats, query))
    exact = exact[by_score]
    floats = floats[by_score]
    query = query[by_score]
    tied = (floats[1:] == floats[:-1]) & (query[1:] == query[:-1]) & (query[1:] >= 0)
    newly_tied = np.flatnonzero(tied & (exact[1:] != exact[:-1]))
    if len(newly_tied):
        index = newly_tied[0]
        raise ValueError(
            f"the scores {exact[index]!s} and {exact[index + 1]!s} differ by less than float64 can "
            "hold, and would tie; subtract an offset from them, or convert them to float64 to "
            "accept the ties"
        )


def flat_scores(
    scores: Array, items: Integers | None = None, offsets: Integers | None = None
) -> Reals:
    """Scores for the kernels. Refused if rounding would tie two candidates of one query.

    A query is a row of `scores`, or with `offsets` a stretch. `items` is flat, or empty.
    """
    dtype = scores.dtype
    if dtype in (_FLOAT32, _FLOAT64):
        return flat_view(scores, dtype)
    if dtype.kind == "f":  # the least value excludes its item, but is not the least once converted
        scores = np.where(scores == np.finfo(dtype).min, -np.inf, scores)
    if not _may_round(scores):
        return flat_view(scores, _FLOAT32 if np.can_cast(dtype, _FLOAT32) else _FLOAT64)
    exact = scores.ravel()
    floats = _to_float64(scores).ravel()
    if _makes_ties(exact, floats):
        query = np.arange(len(exact)) // scores.shape[-1]
        if offsets is not None and len(offsets):
            query = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
        if items is not None and len(items):
            query[items < 0] = -1
        _check_no_new_ties(exact, floats, query)
    return flat_view(floats, _FLOAT64)
