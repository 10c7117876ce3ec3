"""Ranking a pandas, Polars or PyArrow table."""

import warnings
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from .._engine.batches import FlatRankings
from .._errors import SkippedQueriesWarning
from .._kernels.boundary import Array
from .._model.catalogue import read_catalogue
from .._model.scores import as_scores, flat_scores
from .._results import Status
from .._wording import counted, shorten_list
from .request import RANK_COLUMN, STATUS_COLUMN, Request
from .rows import QueryRows, positions_within, rank_rows


class WholeFrame(NamedTuple):
    """What a partition must know of its frame."""

    labels: Mapping[Hashable, list[Hashable]]
    overlapping: bool


def _read_scores(column: Any, ascending: bool) -> Array:
    try:
        scores = flat_scores(as_scores(column.to_numpy()))
    except ValueError as error:
        raise ValueError(f"in column {column.name!r}, {error}") from None
    scores = -scores if ascending else scores
    if not scores.max(initial=0) < np.inf:
        row = int(np.argmin(scores < np.inf))
        best, worst = ("-inf", "+inf") if ascending else ("+inf", "-inf")
        raise ValueError(
            f"in column {column.name!r}, the score of row {row} is "
            f"{best if scores[row] == np.inf else 'NaN or missing'}; "
            f"scores must be finite, or {worst} to exclude a row"
        )
    return scores


def _chosen_rows_of_views(frame: Any, ranked: FlatRankings) -> Any:
    """PyArrow cannot take rows from the view types that Polars hands it, but Polars can."""
    import polars as pl
    import pyarrow as pa

    return pa.table(chosen_rows(pl.DataFrame(frame), ranked))


def chosen_rows(frame: Any, ranked: FlatRankings) -> Any:
    """The ranked rows of a native table, with their rank and status."""
    table = nw.from_native(frame, eager_only=True)
    if table.implementation.is_pyarrow() and "_view" in str(frame.schema.types):
        return _chosen_rows_of_views(frame, ranked)
    backend = table.implementation
    names = nw.new_series(STATUS_COLUMN, [s.name.lower() for s in Status], backend=backend)
    ranks = nw.new_series(RANK_COLUMN, positions_within(ranked.lengths) + 1, backend=backend)
    statuses = names[np.repeat(ranked.status, ranked.lengths)]
    return table[ranked.rows, :].with_columns(ranks, statuses).to_native()


def describe_skipped(ranked: FlatRankings, queries: QueryRows) -> str | None:
    """A sentence on the queries that the rules, or the time limit, left with no rows."""
    skipped = np.flatnonzero((ranked.lengths == 0) & (ranked.status >= Status.SHORTENED))
    skipped = skipped[ranked.status[skipped] != Status.APPROXIMATE]
    if len(skipped) == 0:
        return None
    undecided = np.count_nonzero(ranked.status[skipped] == Status.UNDECIDED)
    why = f"{len(skipped) - undecided:,} infeasible, {undecided:,} undecided"
    return (
        f"skipped {len(skipped):,} of {counted(len(queries), 'query', 'queries')} "
        f"({why if undecided else 'infeasible'}): "
        + shorten_list(repr(queries.key(number)) for number in skipped)
    )


def rank_table(frame: Any, request: Request, whole: WholeFrame | None = None) -> Any:
    table = nw.from_native(frame, eager_only=True, pass_through=True)
    if not isinstance(table, nw.DataFrame):
        hint = "; call .collect() on it first" if hasattr(frame, "collect") else ""
        raise TypeError(
            f"rank_frame takes a pandas, Polars, PyArrow or Dask table, "
            f"not a {type(frame).__name__}{hint}"
        )
    request.check_columns(table.columns)
    if len(table) == 0:
        none = np.empty(0, np.int64)
        return chosen_rows(frame, FlatRankings(none, none, none, none))

    def native(names: list[Any]) -> dict[Hashable, Any]:
        return {name: table.get_column(name).to_native() for name in names}

    scores = _read_scores(table.get_column(request.score), request.ascending)  # type: ignore[arg-type]
    catalogue = read_catalogue(native(request.attributes), request.attributes, len(table))
    catalogue = catalogue.over(whole.labels) if whole else catalogue
    queries = QueryRows.read(native(request.keys), len(table))
    ranked = rank_rows(catalogue, scores, queries, request, bool(whole and whole.overlapping))
    if skipped := describe_skipped(ranked, queries):
        warnings.warn(skipped, SkippedQueriesWarning, stacklevel=3)
    return chosen_rows(frame, ranked)
