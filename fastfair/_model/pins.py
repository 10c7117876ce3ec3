"""Items held at given positions."""

from typing import Any

import numpy as np

from .._kernels.arrays import Int64s
from .scores import as_rows, check_rows

NO_PINS = np.empty((0, 0), np.int64)


def _check_each_query(rows: Int64s, size: int) -> None:
    ordered = np.sort(rows, axis=1)
    is_wrong = (ordered < -1) | (ordered >= size)
    is_wrong[:, 1:] |= (ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] >= 0)
    if is_wrong.any():
        query = int(is_wrong.any(axis=1).argmax())
        check_rows(f"pinned of query {query}", rows[query], size)


def read_pins(pinned: Any, queries: int | None, size: int, n: int | None) -> Int64s:
    """Check `pinned`, of one list if `queries` is None. Returns it as `Batch.pinned`."""
    rows = as_rows("pinned", pinned).astype(np.int64, order="C")
    if queries is None and rows.ndim != 1:
        raise ValueError(f"pinned must be a flat list of catalogue rows, not shape {rows.shape}")
    if queries is not None and (rows.ndim != 2 or len(rows) != queries) and rows.shape != (0,):
        raise ValueError(
            f"pinned must have a row for each query, shape ({queries}, k), not shape {rows.shape}; "
            "put -1 in the positions that are free"
        )
    if queries is None:
        held = [row for row in rows.tolist() if row != -1]
        if held and (min(held) < 0 or max(held) >= size or len(set(held)) < len(held)):
            check_rows("pinned", rows, size)
        is_held = rows >= 0
        rows = rows[None]
    else:
        rows = np.atleast_2d(rows)
        _check_each_query(rows, size)
        is_held = rows.max(axis=0, initial=-1) >= 0
    positions = is_held.nonzero()[0]
    last = int(positions[-1]) + 1 if len(positions) else 0
    if n is not None and last > n:
        what = f"{last} items are" if len(positions) == last else f"position {last} is"
        raise ValueError(f"{what} pinned, but n is {n}; n counts the pinned too")
    return np.ascontiguousarray(rows[:, :last]) if last else NO_PINS


def fit_pins(pins: Int64s, length: int) -> Int64s:
    """One query's pins by position in a list of this length. Those past it move up, in order."""
    held = np.flatnonzero(pins >= 0)[:length]
    fitted = np.full(min(len(pins), length), -1)
    latest = length - len(held) + np.arange(len(held))  # which leaves room for the pins after it
    fitted[np.minimum(held, latest)] = pins[held]
    return fitted
