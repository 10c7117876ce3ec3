"""The text of a row that its lot is drawn from."""

import polars as pl

from .cells import as_text
from .table import Table


def hashed_lines(table: Table) -> pl.Series:
    """Each row's cells, joined by tabs."""
    cells = pl.DataFrame([as_text(column).fill_null("") for column in table.frame])
    return cells.select(pl.concat_str(pl.all(), separator="\t")).to_series()
