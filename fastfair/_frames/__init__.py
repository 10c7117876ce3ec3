"""Ranking the rows of data frames."""

from collections.abc import Hashable, Iterable
from typing import Any, TypeVar, Unpack

from .._model.rules import Rule, as_rules
from .._ranker import RankOptions, read_options
from .request import Request

Frame = TypeVar("Frame")


def rank_frame(
    frame: Frame,
    rules: Rule | Iterable[Rule],
    *,
    score: Hashable,
    query: Hashable | list[Any] = None,
    n: int | None = None,
    ascending: bool = False,
    threads: int | None = None,
    progress: bool = False,
    **options: Unpack[RankOptions],
) -> Frame:
    """Rank the rows of a pandas, Polars, PyArrow or Dask table, and return the same kind.

    The result holds the chosen rows with all their columns, queries in order of first appearance,
    plus `fair_rank` (from 1) and `fair_status`. With Dask it is lazy, and the queries are in that
    order within each partition.

    Args:
        score: The column to rank by.
        query: The column, or list of columns, that says which list a row belongs to.
        n: The most rows per query; by default, all.
        ascending: Lower scores are better, as in a column of ranks; +inf then excludes a row.
        threads, progress, options: As in `Ranker` and `Ranker.rank_batch`.

    >>> import polars as pl
    >>> rows = pl.DataFrame({"shop": ["a", "a", "b"], "score": [3, 2, 1]})
    >>> ff.rank_frame(rows, [ff.at_most("shop", count=1)], score="score", n=2).rows()
    [('a', 3, 1, 'optimal'), ('b', 1, 2, 'optimal')]
    """
    read_options(n, options)
    keys = [] if query is None else query if isinstance(query, list) else [query]
    request = Request(as_rules(rules), score, keys, n, ascending, threads, progress, options)
    if type(frame).__module__.startswith("dask"):
        from .partitions import rank_partitions

        return rank_partitions(frame, request)
    from .table import rank_table

    return rank_table(frame, request)
