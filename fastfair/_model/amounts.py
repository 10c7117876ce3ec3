"""The numeric columns that `total` sums: checked, and whole numbers kept whole."""

from collections.abc import Hashable
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, NoReturn

import numpy as np

from .._kernels.arrays import Array, Bools
from .arrays import split_mask
from .labels import Column, is_null

_EXACT_FLOATS = 2**53  # float64 holds every whole number up to this
_LARGEST_WHOLE = 2**63 - 1
_LARGEST_AMOUNT = 1e290  # so that no sum overflows
_MISSING = "is missing; fill it, or drop the row"


def _refuse(name: Hashable, is_wrong: Bools | int, problem: str) -> NoReturn:
    row = is_wrong if isinstance(is_wrong, int) else int(is_wrong.argmax())
    raise ValueError(f"in column {name!r}, the value of row {row} {problem}")


def _fault_of(cell: Any) -> str | None:
    """What keeps one cell from being summed."""
    if isinstance(cell, Real | Decimal | np.bool_) and not isinstance(cell, np.timedelta64):
        if isinstance(cell, Integral) and abs(int(cell)) > _LARGEST_WHOLE:
            return f"is {cell}, which is too large to sum exactly; use a larger unit"
        return None
    is_blank = isinstance(cell, str) and not cell.strip()
    if is_blank or (np.ndim(cell) == 0 and is_null(cell)):
        return _MISSING
    return f"is {cell!r}, which is not a number"


def _from_cells(name: Hashable, cells: list[Any]) -> Array:
    if not set(map(type, cells)) <= {float, bool}:
        for row, cell in enumerate(cells):
            if fault := _fault_of(cell):
                _refuse(name, row, fault)
    floats = np.array(cells, np.float64)
    sizes = np.abs(floats)
    may_be_rounded = (sizes >= _EXACT_FLOATS).any() and (sizes <= _LARGEST_WHOLE).all()
    if may_be_rounded and all(cell == int(cell) and cell != 2**63 for cell in cells):
        return np.array([int(cell) for cell in cells], np.int64)
    return floats


def _checked(name: Hashable, amounts: Array) -> Array:
    """As int64 if all are whole numbers, and else as float64."""
    if amounts.dtype.kind != "f":
        return amounts.astype(np.int64)
    amounts = amounts.astype(np.float64)
    largest = np.abs(amounts).max(initial=0)
    if not largest <= _LARGEST_AMOUNT:
        row = int(np.argmin(np.abs(amounts) <= _LARGEST_AMOUNT))
        if np.isnan(amounts[row]):
            _refuse(name, row, _MISSING)
        _refuse(name, row, f"is {amounts[row]}; amounts must be finite, and within ±1e290")
    is_whole = largest < 2.0**63 and (amounts == np.floor(amounts)).all()
    return amounts.astype(np.int64) if is_whole else amounts


def read_amounts(name: Hashable, column: Any) -> Array:
    """A copy of a column of any library. An error names the first row that cannot be summed."""
    values: Any
    if isinstance(column, list | tuple) and set(map(type, column)) <= {int, float}:
        values = column
        mask = None
    else:
        values, mask = split_mask(column)
    if mask is not None and np.ndim(mask) == 1 and np.any(mask):
        _refuse(name, np.asarray(mask), _MISSING)
    is_numeric = isinstance(values, np.ndarray) and values.dtype.kind in "biuf"
    if is_numeric and not (values.dtype == np.uint64 and values.max(initial=0) > _LARGEST_WHOLE):
        return _checked(name, values)
    is_time = isinstance(values, np.ndarray) and values.dtype.kind in "mM"
    cells = values.tolist() if isinstance(values, np.ndarray) and not is_time else list(values)
    return _checked(name, _from_cells(name, cells))


def amounts_from_labels(name: Hashable, column: Column) -> Array:
    """The same, for a column that a `Catalogue` has read as labels."""
    if column.items is not None:
        row = int(column.items[1:][np.diff(column.items) == 0][0])
        _refuse(name, row, "is a list, which is not a number")
    if set(map(type, column.labels)) <= {int, float} and column.codes.min(initial=0) >= 0:
        numbers = np.array(column.labels)
        # Beside a float, or past 64 bits, a large whole number would not be kept exactly.
        if numbers.dtype.kind == "i" or np.abs(numbers).max(initial=0) < _EXACT_FLOATS:
            return _checked(name, numbers[column.codes])
    cells = np.fromiter([*column.labels, None], object)
    return _checked(name, _from_cells(name, cells[column.codes].tolist()))
