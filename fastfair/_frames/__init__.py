"""Ranking the rows of data frames."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeVar, Unpack

from .._errors import import_extra
from .._model.arrays import library_of
from .._model.catalogue import read_declared
from .._model.numbers import Length
from .._model.rules import Rule, as_rules
from .._ranker import RankOptions, read_options
from .frame_targets import read_frame_targets
from .request import FrameRequest

Frame = TypeVar("Frame")


def rank_frame(
    frame: Frame,
    rules: Rule | Iterable[Rule],
    *,
    score: Hashable,
    query: Hashable | list[Any] = None,
    n: Length = None,
    targets: Mapping[Any, Any] | None = None,
    ascending: bool = False,
    threads: int | None = None,
    progress: bool = False,
    **options: Unpack[RankOptions],
) -> Frame:
    """Rank the rows of a pandas, Polars, PyArrow, Dask or PySpark frame, and return the same kind.

    Args:
        frame: A row for each candidate of each query, with the columns that the rules name.
        rules: The rules to keep.
        score: The column to rank by.
        query: The column, or list of columns, that says which list a row belongs to.
        n: The most rows per query, or (least, most) for the best list of any such length. By
            default all, or any number under a cap on a sum.
        targets: By attribute, shares in place of those of its `proportional` rule: a frame with
            the `query` columns and a column per label, or shares by label for every query.
        ascending: Lower scores are better, as in a column of ranks; +inf then excludes a row.
        threads: By default, the cores that the process may use.
        progress: Show a bar on standard error.
        metric: "dcg" (default), "sum", "bradley_terry", "footrule", "rho", or n position weights.
        method: "auto" (default), "greedy", "flow", "dp", "approx" or "milp".
        on_infeasible: "raise" (default), "relax", "shorten", "defer" or "skip".
        time_limit: Seconds for a query that needs a search; default 10.
        memory_limit: Bytes for one query's search; default 2**30.
        gap: A search may stop once bound - value is this share of |value|; default 0.
        exposure_gap: The same for the whole frame under `exposure` rules; default 0.001.
        labels: By attribute, labels that rules may name though no row has them.

    Returns:
        The chosen rows with all their columns, queries in order of first appearance, plus
        `fair_rank` (from 1) and `fair_status`. A lazy frame gives a lazy one, whose errors in the
        data come when it is computed; on Dask and Spark its queries come in no set order. Any
        other Arrow stream, such as a DuckDB relation, gives a PyArrow table.

    Raises:
        InfeasibleError: A query cannot keep the rules, and `on_infeasible` is "raise".
        UndecidedError: Time ran out with neither a ranking nor a proof that there is none.
        ValueError: A column, label, key or score is missing, or an option is out of range.
        TypeError: `frame` is no such frame, or there is no such option.

    Warns:
        SkippedQueriesWarning: Some queries have no rows in the result.

    >>> import polars as pl
    >>> rows = pl.DataFrame({"shop": ["a", "a", "b"], "score": [3, 2, 1]})
    >>> ff.rank_frame(rows, [ff.at_most("shop", count=1)], score="score", n=2).rows()
    [('a', 3, 1, 'optimal'), ('b', 1, 2, 'optimal')]
    """
    n = read_options(n, options)[1].lengths
    options["labels"] = read_declared(options.get("labels"))  # once, as it may hold iterators
    request = FrameRequest(
        rules=as_rules(rules),
        score=score,
        keys=_as_keys(query),
        n=n,
        ascending=ascending,
        threads=threads,
        progress=progress,
        options=options,
        targets=read_frame_targets(targets, _as_keys(query)),
    )
    library = library_of(frame)
    if library.startswith("dask"):
        from .on_dask import rank_dask

        return rank_dask(frame, request)
    if library == "pyspark":
        import_extra("pyarrow", "spark", "Ranking on Spark")
        from .on_spark import rank_spark

        return rank_spark(frame, request)
    if library == "polars" and hasattr(frame, "sink_parquet"):
        return _rank_lazily(frame, request)
    from .table import as_table, rank_table

    return rank_table(as_table(frame), request)


def _as_keys(query: Hashable | list[Any]) -> list[Any]:
    if query is None:
        return []
    return query if isinstance(query, list) else [query]


def _rank_lazily(frame: Any, request: FrameRequest) -> Any:
    import polars as pl

    from .table import rank_table

    schema = rank_table(pl.DataFrame(schema=frame.collect_schema()), request).schema
    # A later filter or slice, pushed down, would change the candidates.
    return frame.map_batches(
        lambda table: rank_table(table, request),
        schema=schema,
        predicate_pushdown=False,
        projection_pushdown=False,
        slice_pushdown=False,
    )
