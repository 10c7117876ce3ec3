"""A table's rows as one ragged batch."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._engine.plan import Plan
from .._engine.run import FlatRankings, rank_flat
from .._errors import InfeasibleError, UndecidedError
from .._exposure import bind_exposure
from .._kernels.boundary import Array
from .._kernels.containers.grouping import group_rows
from .._model.catalogue import Catalogue
from .._model.factors import factorize, factorize_integers
from .._model.labels import is_null, plain
from .._model.queries import Queries
from .._ranker import read_options
from .request import Request
from .survey import Survey

_IN_A_PART = (
    " (in one part of the frame, which is held to its pro-rata part of each bound; "
    "the whole frame might keep them)"
)


def _encode_key(name: Hashable, column: Any) -> tuple[list[Any], Array]:
    nested = ValueError(f"the query column {name!r} holds lists or records; give one value per row")
    try:
        values, codes, items, _ = factorize(column)
    except TypeError:
        raise nested from None
    if items is not None:
        raise nested
    missing = np.array([*map(is_null, values), True])
    if missing[:-1].any() or codes.min(initial=0) < 0:
        row = int(missing[codes].argmax())
        raise ValueError(f"the query column {name!r} is missing in row {row}; fill or drop it")
    return values, codes


@dataclass(frozen=True)
class QueryRows:
    """Query j has the rows `rows[offsets[j] : offsets[j + 1]]`, in their order in the table."""

    rows: Array
    offsets: Array
    _keys: list[tuple[list[Any], Array]]

    @classmethod
    def read(cls, columns: Mapping[Hashable, Any], size: int) -> "QueryRows":
        keys = [_encode_key(name, column) for name, column in columns.items()]
        if not keys:
            return cls(np.arange(size), np.array([0, size] if size else [0]), keys)
        codes = keys[0][1]
        for values, more in keys[1:]:
            codes = factorize_integers(codes.astype(np.int64) * len(values) + more)[1]
        codes = np.require(codes, np.int32, ["C", "W"])
        distinct, rows = int(codes.max(initial=0)) + 1, np.empty(size, np.int64)
        offsets = np.zeros(distinct + 2, np.int64)
        count = group_rows(codes, np.zeros(distinct + 1, np.int32), offsets, rows)
        return cls(rows, offsets[: count + 1], keys)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def of(self, number: int) -> Array:
        return self.rows[self.offsets[number] : self.offsets[number + 1]]

    def key(self, number: Any) -> Hashable:
        """A query as the user knows it: its key, a tuple of keys, or 0 when there is only one."""
        if number is None:  # an error about the whole batch
            return None
        row = self.rows[self.offsets[number]]
        parts = tuple(plain(values[codes[row]]) for values, codes in self._keys)
        return parts if len(parts) > 1 else parts[0] if parts else 0


def rank_rows(
    catalogue: Catalogue,
    scores: Array,
    queries: QueryRows,
    request: Request,
    whole: Survey | None = None,
) -> FlatRankings:
    """Rank rows by checked scores, higher first. Errors name a query by its key.

    With `whole`, the rows are one part of a frame.
    """
    valuation, options = read_options(request.n, request.options)
    catalogue = whole.widen(catalogue, request.rules) if whole else catalogue
    rulebook = request.rulebook(catalogue)
    plan = Plan(rulebook, valuation, options, always_search=bool(whole and whole.overlapping))
    batch = Queries.read(scores[queries.rows], queries.rows, queries.offsets, catalogue.size)
    balancer = bind_exposure(plan, whole.counts if whole else None)
    try:
        if balancer is None:
            return rank_flat(plan, batch, request.threads, request.progress)
        ranked, found = balancer.rank_flat(plan, batch, request.threads, request.progress)
        return ranked._replace(exposure=found)
    except InfeasibleError as error:
        reason = error.reason
        if error.query is None and whole and catalogue.size < whole.counts.rows:
            reason += _IN_A_PART
        raise InfeasibleError(queries.key(error.query), error.prefix, error.rules, reason) from None
    except UndecidedError as error:
        raise UndecidedError(queries.key(error.query)) from None
