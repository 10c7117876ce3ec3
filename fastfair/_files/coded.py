"""A column as its distinct cells, so that tidying takes time by label and not by row."""

from typing import NamedTuple

import numpy as np
import polars as pl

from .._kernels.boundary import Array
from .._model.factors import Factors, factorize_integers, polars_codes
from .cells import as_text


class Coded(NamedTuple):
    """Row i holds `cells[codes[i]]`. The last cell is null, and has the code -1."""

    cells: pl.Series
    codes: Array

    def by_row(self) -> pl.Series:
        return self.cells.gather(self.codes)

    def factors(self) -> Factors:
        """As the library takes a column of single values."""
        return Factors(self.cells[:-1], self.codes)

    def counts(self, weights: Array | None = None) -> Array:
        """How many rows have each cell."""
        return np.roll(np.bincount(self.codes + 1, weights, len(self.cells)), -1)


def distinct_text(column: pl.Series) -> Coded:
    """The cells as they would be typed."""
    if column.dtype.is_float():
        column = column.fill_nan(None)  # which is how a column of floats stores a blank
    if column.dtype.is_signed_integer() and column.dtype != pl.Int128 and not column.has_nulls():
        numbers, codes = factorize_integers(column.to_numpy())
        cells = pl.Series(column.name, numbers)
    else:
        cells, codes = polars_codes(as_text(column))
    return Coded(as_text(cells).extend_constant(None, 1), codes)
