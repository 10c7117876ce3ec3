"""Items held at given positions."""

from typing import Any

import numpy as np

from .._kernels.boundary import Array
from .scores import as_rows, check_rows

NO_PINS = np.empty((0, 0), np.int64)


def read_pins(pinned: Any, queries: int | None, size: int, n: int | None) -> Array:
    """Check `pinned`, of one list if `queries` is None. Returns it as `Batch.pinned`."""
    rows = as_rows("pinned", pinned).astype(np.int64, order="C")
    if queries is None and rows.ndim != 1:
        raise ValueError(f"pinned must be a flat list of catalogue rows, not shape {rows.shape}")
    if queries is not None and (rows.ndim != 2 or len(rows) != queries) and rows.shape != (0,):
        raise ValueError(
            f"pinned must have a row for each query, shape ({queries}, k), not shape {rows.shape}; "
            "put -1 in the positions that are free"
        )
    rows = np.atleast_2d(rows)
    ordered = np.sort(rows, axis=1)
    is_wrong = (ordered < -1) | (ordered >= size)
    is_wrong[:, 1:] |= (ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] >= 0)
    if is_wrong.any():
        query = int(is_wrong.any(axis=1).argmax())
        name = "pinned" if queries is None else f"pinned of query {query}"
        check_rows(name, rows[query], size, least=-1)
    held = np.flatnonzero((rows >= 0).any(axis=0))
    last = int(held[-1]) + 1 if len(held) else 0
    if n is not None and last > n:
        what = f"{last} items are pinned" if len(held) == last else f"position {last} is pinned"
        raise ValueError(f"{what}, but n is {n}; n counts the pinned too")
    return np.ascontiguousarray(rows[:, :last]) if last else NO_PINS


def fit_pins(pins: Array, length: int) -> Array:
    """One query's pins by position in a list of this length. Those past it move up, in order."""
    held = np.flatnonzero(pins >= 0)
    fitted = np.full(min(len(pins), length), -1)
    fitted[np.minimum(held, length - len(held) + np.arange(len(held)))] = pins[held]
    return fitted
