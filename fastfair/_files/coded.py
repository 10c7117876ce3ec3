"""A column as its distinct cells, so that tidying takes time by label and not by row."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import polars as pl

from .._kernels.boundary import Array
from .._model.factors import Factors, factorize_integers, polars_codes, recode
from .cells import as_text

_PIECE_ROWS = 1 << 19
_SAMPLE_ROWS = 1 << 16


class Coded(NamedTuple):
    """Row i holds `cells[codes[i]]`. The code -1 is for a last cell that is null."""

    cells: pl.Series
    codes: Array

    def by_row(self) -> pl.Series:
        return self.cells.gather(self.codes)

    def factors(self) -> Factors:
        """As the library takes a column of single values."""
        return Factors(self.cells[:-1], self.codes)

    def counts(self, weights: Array | None = None) -> Array:
        """How many rows have each cell."""
        return np.bincount(self.codes % len(self.cells), weights, len(self.cells))


def _text_codes(text: pl.Series) -> tuple[pl.Series, Array]:
    """As `polars_codes`, but a long column with many repeats is read in parallel pieces."""
    if len(text) <= _PIECE_ROWS or 2 * text.head(_SAMPLE_ROWS).n_unique() > _SAMPLE_ROWS:
        return polars_codes(text)
    starts = range(0, len(text), _PIECE_ROWS)
    with ThreadPoolExecutor(pl.thread_pool_size()) as pool:
        found = list(pool.map(lambda start: polars_codes(text.slice(start, _PIECE_ROWS)), starts))
    cells, merged = polars_codes(pl.concat(piece_cells for piece_cells, _ in found))
    tables = np.split(merged, np.cumsum([len(piece_cells) for piece_cells, _ in found[:-1]]))
    codes = [
        recode(piece_codes, np.append(table, -1))
        for (_, piece_codes), table in zip(found, tables, strict=True)
    ]
    return cells, np.concatenate(codes)


def distinct_text(column: pl.Series) -> Coded:
    """The cells as they would be typed."""
    is_whole = column.dtype in (pl.Int8, pl.Int16, pl.Int32, pl.Int64) and not column.has_nulls()
    may_run = len(column) > _SAMPLE_ROWS and (is_whole or column.dtype == pl.String)
    if may_run and 4 * len(column.head(_SAMPLE_ROWS).rle()) < _SAMPLE_ROWS:  # as query keys do
        lengths, values = column.rle().struct.unnest()
        cells, codes = distinct_text(values.alias(column.name))
        return Coded(cells, codes.repeat(lengths))
    if is_whole:
        numbers, codes = factorize_integers(column.to_numpy())
        cells = pl.Series(column.name, numbers)
    else:  # NaN is how a column of floats stores a blank
        filled = column.fill_nan(None) if column.dtype.is_float() else column
        cells, codes = _text_codes(as_text(filled))
    return Coded(as_text(cells).extend_constant(None, 1), codes)
