"""Ranking long queries under caps from their best rows, so that few labels are read.

Under caps on the prefixes of disjoint groups, the optimum is the greedy list: at each position, the
best row that is allowed. If a query's best rows alone fill it, no other row was ever looked at.
"""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._engine.run import FlatRankings
from .._exposure import exposure_rules
from .._kernels.boundary import OPTIMAL, UPPER, Array
from .._model.clauses import PREFIXES
from .._model.factors import ranges
from .request import Request
from .rows import QueryRows, is_simple, rank_rows, take
from .survey import Survey

_LEAST_ROWS = 100_000  # in a shorter table, a second pass costs more than the labels do
_LEAST_SAVING = 5  # times fewer labels to read


def _is_greedy(columns: Mapping[Hashable, Any], request: Request) -> bool:
    """Whether the rules are such caps, and no fault could hide among the other rows."""
    metric = request.options.get("metric")
    return (
        len(columns) == 1
        and list(columns) == request.attributes
        and all(map(is_simple, columns.values()))
        and not exposure_rules(request.rules)
        and not (isinstance(metric, str) and metric == "bradley_terry")  # it checks every score
        and request.options.get("method", "auto") == "auto"
        and all(
            label is None and clause.side == UPPER and clause.span == PREFIXES
            for rule in request.rules
            for label, clause in rule._clauses
        )
    )


def rank_contenders(
    columns: Mapping[Hashable, Any],
    scores: Array,
    queries: QueryRows,
    request: Request,
    whole: Survey | None,
) -> FlatRankings:
    """As `rank_rows`, given the columns that hold the labels."""
    size, depth = len(scores), 2 * (request.n or len(scores)) + 4
    is_worth_it = size >= max(_LEAST_ROWS, _LEAST_SAVING * depth * len(queries))
    if not (is_worth_it and _is_greedy(columns, request)):
        return rank_rows(request.catalogue(columns, size), scores, queries, request, whole)

    def rank_among(rows: Array, lengths: Array, request: Request) -> FlatRankings:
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
    rows, in_short = np.empty(lengths.sum(), np.int64), is_short.repeat(lengths)
    rows[~in_short] = best.rows[~is_short.repeat(best.lengths)]
    places = ranges(queries.offsets[:-1][is_short], lengths[is_short])
    rows[in_short] = places if queries.order is None else queries.order[places]
    return rank_among(rows, lengths, request)
