"""Lots, and who goes first among equal scores. The solvers take the earlier row."""

import hashlib

import numpy as np
import polars as pl

from .. import _files as files
from .._frames.rows import QueryRows
from .._kernels.boundary import Array
from .job import query_numbers


def _lines(table: files.Table) -> pl.Series:
    cells = pl.DataFrame([files.as_text(column).fill_null("") for column in table.frame])
    return cells.select(line=pl.concat_str(pl.all(), separator="\t")).to_series()


def _lots(lines: pl.Series, seed: int) -> list[bytes]:
    """A lot depends on the seed and the row's cells alone, so sorting the file changes nothing."""
    return [hashlib.sha256(f"{seed}\t{line}".encode()).digest() for line in lines]


def drawn_scores(table: files.Table, seed: int) -> Array:
    """Lots as scores in (0, 1], the lowest lot best. Each repeat of a row draws for itself."""
    line = pl.col("line")
    copy = line.cum_count().over(line)
    numbered = pl.when(copy > 1).then(line + "\t" + copy.cast(pl.String)).otherwise(line)
    lots = _lots(_lines(table).to_frame().select(numbered).to_series(), seed)
    first_words = np.frombuffer(b"".join(lots), ">u8")[::4]  # a hash is four 64-bit words
    first_53_bits = first_words >> 11
    return 1 - first_53_bits / 2**53


def tie_order(table: files.Table, queries: QueryRows, seed: int | None) -> Array:
    """Which row to put in each row's place; every one stays in its query.

    Without a seed it is a TREC run's order, by falling document id, as trec_eval reads it.
    """
    key = table.frame["docid"] if seed is None else pl.Series(_lots(_lines(table), seed))
    rows = pl.DataFrame({"query": query_numbers(queries), "key": key}).with_row_index()
    rows = rows.sort("query", "key", "index", descending=[False, seed is None, False])
    order = np.empty(len(key), np.int64)
    order[queries.rows] = rows["index"].to_numpy()
    return order
