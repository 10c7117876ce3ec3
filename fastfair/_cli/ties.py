"""Who goes first among equal scores. The solvers take the earlier row, so rows are reordered."""

import hashlib

import numpy as np
import polars as pl

from .. import _files as files
from .._frames.rows import QueryRows
from .._kernels.boundary import Array


def _lots(table: files.Table, seed: int) -> pl.Series:
    """A lot depends on the seed and the row's cells alone, so sorting the file changes nothing."""
    cells = pl.DataFrame([files.as_text(column).fill_null("") for column in table.frame])
    lines = cells.select(pl.concat_str(pl.all(), separator="\t")).to_series()
    digests = (hashlib.sha256(f"{seed}\t{line}".encode()).digest() for line in lines)
    return pl.Series(digests, dtype=pl.Binary)


def tie_order(table: files.Table, queries: QueryRows, query_of: Array, seed: int | None) -> Array:
    """Which row to put in each row's place; every one stays in its query.

    Without a seed it is a TREC run's order, by falling document id, as trec_eval reads it.
    """
    key = table.frame["docid"] if seed is None else _lots(table, seed)
    rows = pl.DataFrame({"query": query_of, "key": key}).with_row_index()
    rows = rows.sort("query", "key", "index", descending=[False, seed is None, False])
    order = np.empty(len(query_of), np.int64)
    order[queries.rows] = rows["index"].to_numpy()
    return order
