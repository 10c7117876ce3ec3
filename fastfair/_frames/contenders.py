"""Ranking a long table from few of its labels, since telling them all apart is the slow part.

Under caps on the prefixes of disjoint groups, the optimum is the greedy list: at each position, the
best row that is allowed. If a query's best rows alone fill it, no other row was ever looked at.
Under rules that all name their labels, a row with another label might as well have none.
"""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._engine.run import FlatRankings
from .._kernels.arrays import Array
from .._kernels.boundary import OPTIMAL, UPPER
from .._model.clauses import PREFIXES
from .._model.factors import factorize, ranges
from .._model.rules import COUNTS
from .request import FrameRequest
from .rows import QueryRows, is_simple, rank_rows, take
from .survey import Survey

_LEAST_ROWS = 100_000  # in a shorter table, a second pass costs more than the labels do
_LEAST_SAVING = 5  # times fewer labels to read
_SAMPLE_ROWS = 10_000
# With fewer labels than this for each row that is read, the caps often pass over all those rows.
_LABELS_PER_ROW = 1


def _only_named(name: Hashable, column: Any, request: FrameRequest) -> Any:
    """A column of text with only the labels that rules name, if those are rare and suffice."""
    rules = [rule for rule in request.rules if rule.attribute == name]
    named = {label for rule in rules for label, _ in rule._clauses}
    are_all_text = all(type(label) is str and label for label in named)
    if not (named and are_all_text and is_simple(column)):
        return column
    cells = nw.from_native(column, series_only=True)
    sample = cells[:_SAMPLE_ROWS]
    if cells.dtype.is_integer() or _LEAST_SAVING * sample.is_in(named).sum() > len(sample):
        return column
    rows = np.flatnonzero(cells.is_in(named).fill_null(False).to_numpy())
    found = factorize(take(column, rows))
    codes = np.full(len(cells), -1, np.int32)
    codes[rows] = found.codes
    # A label that no row has may be misspelt, and the error offers the others.
    return found._replace(codes=codes) if len(found.values) == len(named) else column


def _is_greedy(columns: Mapping[Hashable, Any], request: FrameRequest) -> bool:
    """Whether the rules are such caps, and no fault could hide among the other rows."""
    metric = request.options.get("metric")
    return (
        len(columns) == 1
        and all(map(is_simple, columns.values()))
        and not (isinstance(metric, str) and metric == "bradley_terry")  # it checks every score
        and request.options.get("method", "auto") == "auto"
        and all(
            label is None and clause.side == UPPER and clause.span == PREFIXES
            for rule in request.rules
            for label, clause in rule._clauses
        )
    )


def _has_many_labels(column: Any, size: int, depth: int) -> bool:
    sample = factorize(take(column, np.arange(0, size, size // _SAMPLE_ROWS + 1)))
    return len(np.unique(sample.codes)) > _LABELS_PER_ROW * depth


def rank_contenders(
    columns: Mapping[Hashable, Any],
    scores: Array,
    queries: QueryRows,
    request: FrameRequest,
    whole: Survey | None,
) -> FlatRankings:
    """As `rank_rows`, given the columns that hold the labels."""
    size = len(scores)
    depth = 2 * (request.most or len(scores)) + 4  # how many of each query's best rows are tried
    are_columns_the_attributes = list(columns) == request.attributes
    # Under a sum or a free length, a row far down may be the one that fits.
    is_counts = all(rule._kind == COUNTS for rule in request.rules) and request.n == request.most
    needs_all_labels = request.targets or not is_counts
    if size < _LEAST_ROWS or not are_columns_the_attributes or needs_all_labels:
        return rank_rows(request.catalogue(columns, size), scores, queries, request, whole)
    saves = size >= _LEAST_SAVING * depth * len(queries) and _is_greedy(columns, request)
    if not (saves and _has_many_labels(columns[request.attributes[0]], size, depth)):
        columns = {name: _only_named(name, column, request) for name, column in columns.items()}
        return rank_rows(request.catalogue(columns, size), scores, queries, request, whole)

    def rank_among(rows: Array, lengths: Array, request: FrameRequest) -> FlatRankings:
        labels = {name: take(column, rows) for name, column in columns.items()}
        among = replace(queries, order=None, offsets=np.append(0, lengths.cumsum()))
        ranked = rank_rows(request.catalogue(labels, len(rows)), scores[rows], among, request)
        return ranked._replace(rows=rows[ranked.rows])

    plain = replace(request, rules=(), n=depth, options={})
    best = rank_rows(plain.catalogue({}, size), scores, queries, plain)
    trial = replace(request, progress=False, options={**request.options, "on_infeasible": "skip"})
    ranked = rank_among(best.rows, best.lengths, trial)
    is_short = ranked.status != OPTIMAL
    if not is_short.any():
        return ranked
    lengths = np.where(is_short, np.diff(queries.offsets), best.lengths)
    rows = np.empty(lengths.sum(), np.int64)
    in_short = is_short.repeat(lengths)
    rows[~in_short] = best.rows[~is_short.repeat(best.lengths)]
    places = ranges(queries.offsets[:-1][is_short], lengths[is_short])
    rows[in_short] = places if queries.order is None else queries.order[places]
    return rank_among(rows, lengths, request)
