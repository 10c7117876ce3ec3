"""Scores and catalogue rows as users pass them, checked and turned into arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._kernels.boundary import Array

_FLOAT32, _FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)


def is_candidate(scores: Array) -> Array:
    """Which scores leave their item in the running."""
    return scores > -np.inf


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


def flat_view(array: Array, dtype: np.dtype[Any]) -> Array:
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
        return flat_view(scores, dtype)
    flat = flat_view(scores, kernel_dtype(dtype))
    may_round = dtype.itemsize > 8 or (dtype.kind in "iu" and np.abs(flat).max(initial=0) >= 2**53)
    if may_round and len(np.unique(flat)) < len(np.unique(scores)):
        raise ValueError(
            f"some {dtype} scores differ by less than float64 can hold, and would tie; "
            "subtract an offset from them, or convert them to float64 to accept the ties"
        )
    return flat
