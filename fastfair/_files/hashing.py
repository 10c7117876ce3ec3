"""The text of a row that its lot is drawn from. Draws have been announced, so it never changes."""

import numpy as np
import polars as pl

from .._errors import import_extra
from .._kernels.boundary import Array
from .._wording import listed
from .cells import as_text
from .table import Table

# Floats of a size in these ranges are written out in full, and the others with an exponent.
_IN_FULL: dict[type, tuple[float, float]] = {pl.Float32: (1e-6, 1e13), pl.Float64: (1e-5, 1e16)}
_ORDINARY = 1e-4, 1e12  # every version of Polars writes these in full


def _float_text(column: pl.Series) -> pl.Series:
    text = as_text(column)
    sizes = column.abs()
    is_unusual = sizes.is_finite() & (sizes != 0) & ~sizes.is_between(*_ORDINARY)
    rows = is_unusual.arg_true()
    values: Array = column.gather(rows).to_numpy()
    least, limit = map(values.dtype.type, _IN_FULL[column.dtype.base_type()])
    spelled = [
        np.format_float_positional(value, trim="-")
        if least <= abs(value) < limit
        else np.format_float_scientific(value, trim="-", exp_digits=1)
        for value in values
    ]
    return text.scatter(rows, spelled) if spelled else text


def hashed_lines(table: Table) -> pl.Series:
    """Each row's cells, joined by tabs."""
    if table.needs_arrow:
        import_extra("pyarrow", "parquet", f"Drawing lots from {listed(sorted(table.needs_arrow))}")
    texts = [
        _float_text(column) if column.dtype.base_type() in _IN_FULL else as_text(column)
        for column in table.frame
    ]
    cells = pl.DataFrame([text.fill_null("") for text in texts])
    return cells.select(pl.concat_str(pl.all(), separator="\t")).to_series()
