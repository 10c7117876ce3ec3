"""Scores, ids and offsets as users pass them: checked, and laid out for the kernels."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._kernels.boundary import Array, Batch
from .._limits import CANDIDATES


def _constant(shape: Any) -> Array:
    array = np.empty(shape, np.int64)
    array.setflags(write=False)
    return array


_NO_ITEMS, _NO_OFFSETS, _NO_PINS = _constant(0), np.empty(0, np.int64), np.empty((2, 0), np.int64)
_FLOAT32, _FLOAT64, _INT64 = np.dtype(np.float32), np.dtype(np.float64), np.dtype(np.int64)


def _as_array(name: str, values: Any) -> Array:
    try:
        return np.asarray(values)
    except ValueError:
        raise ValueError(
            f"the rows of {name} differ in length; pass them flat with offsets=, "
            "or pad items with -1"
        ) from None


def as_scores(scores: Any) -> Array:
    """An array of real numbers, not yet copied. A masked score excludes its item."""
    if type(scores) is np.ndarray and scores.dtype.kind == "f":
        return scores
    array = _as_array("scores", scores)
    if array.ndim == 0:
        raise ValueError(f"scores come first, as an array or list, not a {type(scores).__name__}")
    if array.dtype.kind == "O":
        numbers = np.empty(array.shape)
        for where, score in np.ndenumerate(array):
            if isinstance(score, str | bytes) or not hasattr(score, "__float__"):
                row = where[0] if len(where) == 1 else where
                raise ValueError(f"the score in row {row} is {score!r}, which is not a number")
            numbers[where] = float(score)
        array = numbers
    if array.dtype.kind not in "biuf":
        raise ValueError(f"scores must be real numbers, not {array.dtype}")
    is_masked = isinstance(scores, np.ndarray) and hasattr(scores, "mask")
    return np.where(scores.mask, -np.inf, array) if is_masked else array


def check_same_order(scores: Any, groups: Any) -> None:
    """Scores pair with items by position, which pandas users may not expect."""
    if hasattr(scores, "iloc"):
        for column in groups.values() if isinstance(groups, Mapping) else [groups]:
            index = column.index if hasattr(column, "iloc") else scores.index
            if not index.equals(scores.index) and set(index) == set(scores.index):
                raise ValueError(
                    "scores and groups have the same pandas index in different orders, and rows "
                    "pair by position; reindex one, or use rank_frame"
                )


def as_rows(name: str, rows: Any) -> Array:
    array = _as_array(name, rows)
    if array.dtype.kind not in "iu" and array.size:
        raise ValueError(
            f"{name} must be integers, the items' positions in groups, not {array.dtype}"
        )
    if array.dtype.kind == "u" and array.dtype.itemsize == 8 and array.max(initial=0) >= 2**63:
        raise ValueError(f"{name} holds {array.max()}, which is out of range")
    return array


def check_rows(name: str, rows: Array, size: int, least: int = 0) -> None:
    """Refuse catalogue rows that are out of range or repeat. `least` is -1 to allow padding."""
    outside = rows[(rows < least) | (rows >= size)]
    if len(outside):
        raise ValueError(
            f"{name} holds {outside[0]}, which is out of range for a catalogue of {size} rows"
        )
    ordered = np.sort(rows[rows >= 0])
    repeats = ordered[1:][ordered[1:] == ordered[:-1]]
    if len(repeats):
        raise ValueError(f"{name} holds {repeats[0]} twice; an item can appear once in a query")


def _flat(array: Array, dtype: np.dtype[Any]) -> Array:
    """One array type for the kernels, so that they compile once. Copies only if it must."""
    flat = array.ravel()
    if flat.dtype != dtype or not flat.flags.aligned:
        flat = flat.astype(dtype)
    flat.setflags(write=False)
    return flat


def kernel_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return _FLOAT32 if np.can_cast(dtype, _FLOAT32) else _FLOAT64


def flat_scores(scores: Array) -> Array:
    dtype = scores.dtype
    if dtype in (_FLOAT32, _FLOAT64):
        return _flat(scores, dtype)
    flat = _flat(scores, kernel_dtype(dtype))
    may_round = dtype.itemsize > 8 or (dtype.kind in "iu" and np.abs(flat).max(initial=0) >= 2**53)
    if may_round and len(np.unique(flat)) < len(np.unique(scores)):
        raise ValueError(
            f"some {dtype} scores differ by less than float64 can hold, and would tie; "
            "subtract an offset from them, or convert them to float64 to accept the ties"
        )
    return flat


def _check_same_shape(scores: Array, items: Array) -> None:
    if items.shape != scores.shape:
        raise ValueError(f"scores has shape {scores.shape}, but items has shape {items.shape}")


def _check_covers(count: int, size: int, what: str) -> None:
    if count != size:
        raise ValueError(
            f"there are {count} {what} for a catalogue of {size} items; the lengths must match, "
            "unless items= says which rows are scored"
        )


def _find_pins(pinned: Any, scores: Array, items: Array, size: int, n: int | None) -> Array:
    rows = as_rows("pinned", pinned).astype(np.int64)
    if rows.ndim != 1:
        raise ValueError(f"pinned must be a flat list of catalogue rows, not shape {rows.shape}")
    check_rows("pinned", rows, size)
    if n is not None and len(rows) > n:
        raise ValueError(f"{len(rows)} items are pinned, but n is {n}; n counts the pinned too")
    index = rows.copy()
    if items is not _NO_ITEMS:
        index[:] = -1
        found, by_row = np.flatnonzero(np.isin(items, rows)), np.argsort(rows)
        index[by_row[np.searchsorted(rows[by_row], items[found])]] = found
    scored = np.flatnonzero(index >= 0)
    index[scored[scores[index[scored]] == -np.inf]] = -1
    return np.stack([rows, index])


def single_query(scores: Any, items: Any, pinned: Any, size: int, n: int | None) -> Batch:
    scores = as_scores(scores)
    if scores.ndim != 1:
        raise ValueError(
            f"scores must be 1-D, not shape {scores.shape}; for many queries use Ranker.rank_batch"
        )
    if items is None:
        _check_covers(len(scores), size, "scores")
        items = _NO_ITEMS
    else:
        CANDIDATES.check(len(scores))
        items = as_rows("items", items)
        _check_same_shape(scores, items)
        items = _flat(items, _INT64)
    scores = flat_scores(scores)
    pins = _NO_PINS if pinned is None else _find_pins(pinned, scores, items, size, n)
    return Batch(scores, items, _NO_OFFSETS, len(scores), 0, pins)


def _check_offsets(offsets: Array, total: int) -> None:
    if offsets.ndim != 1 or len(offsets) == 0:
        raise ValueError("offsets must be 1-D, with one entry more than there are queries")
    if offsets[0] != 0 or offsets[-1] != total:
        raise ValueError(
            f"offsets must run from 0 to the number of scores, {total}, "
            f"not from {offsets[0]} to {offsets[-1]}"
        )
    falls = np.flatnonzero(offsets[1:] < offsets[:-1])
    if len(falls):
        raise ValueError(f"offsets must never fall, but they do after entry {falls[0]}")


@dataclass(frozen=True)
class Queries:
    """A batch in any of its three forms, converted a chunk at a time."""

    scores: Array
    items: Array | None
    offsets: Array | None
    count: int
    width: int  # of the longest query

    @classmethod
    def read(cls, scores: Any, items: Any, offsets: Any, size: int) -> "Queries":
        scores = as_scores(scores)
        items = None if items is None else as_rows("items", items)
        if items is not None:
            _check_same_shape(scores, items)
        if offsets is None:
            if scores.shape == (0,):
                return cls(scores, None, None, 0, 0)
            if scores.ndim != 2:
                raise ValueError(
                    f"a batch of scores must be 2-D, or flat with offsets=, not shape "
                    f"{scores.shape}; for one query use Ranker.rank"
                )
            count, width = scores.shape
        else:
            if scores.ndim != 1:
                raise ValueError(f"with offsets, scores must be flat, not shape {scores.shape}")
            offsets = as_rows("offsets", offsets).astype(np.int64)
            _check_offsets(offsets, len(scores))
            count, width = len(offsets) - 1, int(np.diff(offsets).max(initial=0))
        if items is None:
            _check_covers(scores.shape[-1], size, "scores" + " per query" * (offsets is None))
        CANDIDATES.check(width)
        return cls(scores, items, offsets, count, width)

    def chunk(self, start: int, stop: int) -> Batch:
        offsets, first_row, width = _NO_OFFSETS, 0, self.width
        if self.offsets is not None:
            offsets = self.offsets[start : stop + 1] - self.offsets[start]
            start, stop = int(self.offsets[start]), int(self.offsets[stop])
            first_row, width = start, int(np.diff(offsets).max())
        items = _NO_ITEMS if self.items is None else _flat(self.items[start:stop], _INT64)
        scores = flat_scores(self.scores[start:stop])
        return Batch(scores, items, offsets, width, first_row, _NO_PINS)


def one_query(batch: Batch, number: int) -> Batch:
    """One of a batch's queries, as a batch of its own."""
    start, stop, first_row = number * batch.width, (number + 1) * batch.width, 0
    if len(batch.offsets):
        start, stop = batch.offsets[number : number + 2].tolist()
        first_row = batch.first_row + start
    scores, items = batch.scores[start:stop], batch.items[start:stop]
    return Batch(scores, items, np.array([0, len(scores)]), len(scores), first_row, batch.pinned)


def query_arrays(batch: Batch, number: int) -> tuple[Array, Array]:
    """One query's scores and their catalogue rows, padding and all."""
    query = one_query(batch, number)
    return query.scores, query.items if len(query.items) else query.first_row + np.arange(
        query.width
    )


def candidate_rows(batch: Batch, number: int) -> Array:
    """The catalogue rows of a query's candidates, pins included."""
    scores, rows = query_arrays(batch, number)
    pins, pinned_at = batch.pinned
    return np.concatenate([rows[(rows >= 0) & (scores > -np.inf)], pins[pinned_at < 0]])


def check_query(
    batch: Batch, number: int, size: int, query: int | None, positive: bool = False
) -> None:
    """Name any fault in a query's ids or scores. `query` is its number in the user's batch."""
    scores, rows = query_arrays(batch, number)
    where = "" if query is None else f" of query {query}"
    check_rows(f"items{where}", rows, size, least=-1)
    for wrong, advice in (
        (~(scores < np.inf), "scores must be finite, or -inf to exclude an item"),
        (
            positive & (scores <= 0) & (scores > -np.inf),
            "metric 'bradley_terry' needs them above 0",
        ),
    ):
        for index in np.flatnonzero(wrong & (rows >= 0))[:1]:
            score = f"{scores[index]:g}".replace("nan", "NaN").replace("inf", "+inf")
            entry = f" (entry {index})" if len(batch.items) else ""
            raise ValueError(f"the score of row {rows[index]}{entry}{where} is {score}; {advice}")
