"""Ranking a table that is in memory: pandas, Polars or PyArrow."""

import warnings
from collections.abc import Hashable, Iterable
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._engine.run import FlatRankings
from .._errors import SkippedQueriesWarning, import_extra
from .._kernels.boundary import Array
from .._model.factors import positions_within
from .._model.scores import as_scores, flat_scores, is_candidate
from .._results import Status
from .._wording import counted, shorten_list
from .contenders import rank_contenders
from .request import RANK_COLUMN, STATUS_COLUMN, FrameRequest
from .rows import QueryRows
from .survey import Survey

_STATUS_NAMES = [status.name.lower() for status in Status]
_WITHOUT_A_FULL_LIST = [Status.SHORTENED, Status.INFEASIBLE, Status.UNDECIDED]


def as_table(frame: Any) -> Any:
    """A native table as it is, or an Arrow stream read to its end."""
    table = nw.from_native(frame, eager_only=True, pass_through=True)
    if isinstance(table, nw.DataFrame):
        return table.to_native()
    if hasattr(type(frame), "__arrow_c_stream__") and not hasattr(type(frame), "dtype"):
        return import_extra("pyarrow", "parquet", "Reading an Arrow stream").table(frame)
    raise TypeError(
        "rank_frame takes a pandas, Polars, PyArrow, Dask or PySpark frame, or an Arrow stream, "
        f"not a {type(frame).__name__}"
    )


def _higher_first(column: Any, queries: QueryRows, ascending: bool) -> Array:
    exact = as_scores(column)
    if exact.ndim != 1:
        raise ValueError("each row needs one score, not several")
    if ascending and exact.dtype.kind == "f":
        # The least float stands for -inf, and must not pass for the best score of all.
        exact = np.where(is_candidate(exact) | np.isnan(exact), -exact, np.inf)
        ascending = False
    try:
        scores = flat_scores(exact)
    except ValueError:  # scores that would tie do no harm in different queries
        scores = np.empty(len(exact))
        scores[queries.rows] = flat_scores(exact[queries.rows], offsets=queries.offsets)
    return -scores if ascending else scores


def _read_scores(table: Any, request: FrameRequest, queries: QueryRows) -> Array:
    where = f"in column {request.score!r}"
    try:
        scores = _higher_first(
            table.get_column(request.score).to_native(), queries, request.ascending
        )
    except ValueError as error:
        raise ValueError(f"{where}, {error}") from None
    if not scores.max(initial=0) < np.inf:
        row = int(np.argmin(scores < np.inf))
        best, worst = ("-inf or the least float", "+inf") if request.ascending else ("+inf", "-inf")
        found = "NaN or missing" if np.isnan(scores[row]) else best
        raise ValueError(
            f"{where}, the score of row {row} is {found}; "
            f"scores must be finite, or {worst} to exclude a row"
        )
    return scores


def _take(table: Any, rows: Array) -> Any:
    if table.implementation.is_pyarrow():
        from .arrow import take_rows

        return nw.from_native(take_rows(table.to_native(), rows))
    try:
        return table[rows, :]
    except NotImplementedError:
        if not table.implementation.is_pandas():
            raise
        from .arrow import take_pandas_rows

        return nw.from_native(take_pandas_rows(table.to_native(), rows))


def chosen_rows(frame: Any, ranked: FlatRankings) -> Any:
    """The ranked rows of a native table, with their rank and status."""
    table = nw.from_native(frame, eager_only=True)
    backend = table.implementation
    ranks = nw.new_series(RANK_COLUMN, positions_within(ranked.lengths) + 1, backend=backend)
    names = nw.new_series(STATUS_COLUMN, _STATUS_NAMES, backend=backend)
    statuses = names[np.repeat(ranked.status, ranked.lengths)]
    return _take(table, ranked.rows).with_columns(ranks, statuses).to_native()


def describe_skipped(ranked: FlatRankings, queries: QueryRows) -> str | None:
    """A sentence on the queries that the rules, or the time limit, left with no rows."""
    may_be_skipped = np.isin(ranked.status, _WITHOUT_A_FULL_LIST)
    skipped = np.flatnonzero((ranked.lengths == 0) & may_be_skipped)
    if len(skipped) == 0:
        return None
    undecided = np.count_nonzero(ranked.status[skipped] == Status.UNDECIDED)
    why = f"{len(skipped) - undecided:,} infeasible, {undecided:,} undecided"
    return (
        f"skipped {len(skipped):,} of {counted(len(queries), 'query', 'queries')} "
        f"({why if undecided else 'infeasible'}): "
        + shorten_list(repr(queries.key(number)) for number in skipped)
    )


def _native_columns(table: Any, names: Iterable[Hashable]) -> dict[Hashable, Any]:
    return {name: table.get_column(name).to_native() for name in names}


def survey_table(frame: Any, request: FrameRequest) -> Survey:
    table = nw.from_native(frame, eager_only=True)
    columns = _native_columns(table, request.label_columns(table.columns))
    return Survey.of(request.catalogue(columns, len(table)), request)


def rank_table(frame: Any, request: FrameRequest, whole: Survey | None = None) -> Any:
    """With `whole`, the table is one part of a frame, and holds its queries entire."""
    table = nw.from_native(frame, eager_only=True)
    request.check_columns(table.columns)
    if len(table) == 0:
        none = np.empty(0, np.int64)
        return chosen_rows(frame, FlatRankings(none, none, none, none))
    queries = QueryRows.read(_native_columns(table, request.keys), len(table))
    scores = _read_scores(table, request, queries)
    columns = _native_columns(table, request.label_columns(table.columns))
    ranked = rank_contenders(columns, scores, queries, request, whole)
    if skipped := describe_skipped(ranked, queries):
        warnings.warn(skipped, SkippedQueriesWarning, stacklevel=3)
    return chosen_rows(frame, ranked)
