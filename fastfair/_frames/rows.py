"""A table's rows as one ragged batch."""

import sys
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._engine.plan import RELAXING, Plan
from .._engine.run import FlatRankings, rank_flat
from .._errors import InfeasibleError, UndecidedError
from .._exposure import bind_exposure
from .._kernels.arrays import Array
from .._kernels.containers.grouping import group_rows
from .._model.arrays import library_of
from .._model.catalogue import Catalogue
from .._model.factors import Factors, factorize, factorize_integers, ranges
from .._model.labels import is_null, plain
from .._model.queries import Queries
from .._model.rulebook import Rulebook
from .._model.targets import aim_rulebook
from .._ranker import read_options
from .frame_targets import targets_for
from .request import FrameRequest
from .survey import Survey

_LONG_TABLE = 10_000  # rows, from which looking for runs of equal keys pays
_LEAST_MEAN_RUN = 4
_IN_A_PART = (
    " (in one part of the frame, which is held to its pro-rata part of each bound; "
    "the whole frame might keep them)"
)


def is_simple(column: Any) -> bool:
    """Whether its type is whole numbers or text, in a form that every library can take from."""
    if isinstance(column, Factors):
        return True
    dtype = nw.from_native(column, series_only=True).dtype
    native = str(column.type if library_of(column) == "pyarrow" else column.dtype)
    if native == "object":  # as pandas 2 holds text, but also anything else
        return sys.modules["pandas"].api.types.infer_dtype(column) == "string"
    return (dtype.is_integer() or dtype == nw.String) and "view" not in native


def take(column: Any, rows: Array) -> Any:
    """Some cells of a simple column."""
    if isinstance(column, Factors):
        return column._replace(codes=column.codes[rows])
    if library_of(column) == "pyarrow":
        from .arrow import take_cells

        return take_cells(column, rows)
    return nw.from_native(column, series_only=True)[rows].to_native()


def _run_starts(columns: Mapping[Hashable, Any], size: int) -> Array | None:
    """Where each run of equal keys starts, if the runs are long and the keys simple to compare."""
    if size < _LONG_TABLE or not all(map(is_simple, columns.values())):
        return None
    is_start = np.zeros(size, bool)
    is_start[0] = True
    for column in columns.values():
        if isinstance(column, Factors):
            cells: Any = column.codes
            has_nulls = cells.min() < 0
        else:
            cells = nw.from_native(column, series_only=True)
            has_nulls = cells.null_count() > 0
        if has_nulls:
            return None
        is_start[1:] |= np.asarray(cells[1:] != cells[:-1], bool)
    are_runs_long = _LEAST_MEAN_RUN * np.count_nonzero(is_start) <= size
    return np.flatnonzero(is_start) if are_runs_long else None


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


def _group(keys: list[tuple[list[Any], Array]]) -> tuple[Array, Array]:
    """The indices with equal keys together, and the offsets that divide them."""
    codes = keys[0][1]
    for values, more in keys[1:]:
        codes = factorize_integers(codes.astype(np.int64) * len(values) + more)[1]
    codes = np.require(codes, np.int32, ["C", "W"])
    distinct = int(codes.max(initial=0)) + 1
    order = np.empty(len(codes), np.int64)
    offsets = np.zeros(distinct + 2, np.int64)
    count = group_rows(codes, np.zeros(distinct + 1, np.int32), offsets, order)
    return order, offsets[: count + 1]


@dataclass(frozen=True)
class QueryRows:
    """Query j has the rows `rows[offsets[j] : offsets[j + 1]]`, in their order in the table.

    Attributes:
        order: `rows`, or None where the table is in that order already.
    """

    order: Array | None
    offsets: Array
    _keys: list[tuple[list[Any], Array]]  # by key column: its values, and each query's code

    @classmethod
    def read(cls, columns: Mapping[Hashable, Any], size: int) -> "QueryRows":
        if not columns:
            return cls(None, np.array([0, size]), [])
        if (starts := _run_starts(columns, size)) is not None:
            columns = {name: take(column, starts) for name, column in columns.items()}
        keys = [_encode_key(name, column) for name, column in columns.items()]
        order, offsets = _group(keys)
        keys = [(values, codes[order[offsets[:-1]]]) for values, codes in keys]
        if starts is None:
            return cls(order, offsets, keys)
        if len(offsets) > len(starts):  # each query is one run
            return cls(None, np.append(starts, size), keys)
        lengths = np.diff(starts, append=size)[order]
        return cls(ranges(starts[order], lengths), np.append(0, lengths.cumsum())[offsets], keys)

    @cached_property
    def rows(self) -> Array:
        return np.arange(self.offsets[-1]) if self.order is None else self.order

    def by_query(self, column: Array) -> Array:
        """A value for each row, in the order of `rows`."""
        return column if self.order is None else column.take(self.order)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def of(self, number: int) -> Array:
        return self.rows[self.offsets[number] : self.offsets[number + 1]]

    def numbers(self) -> Array:
        """Each row's query."""
        numbers = np.arange(len(self), dtype=np.int32).repeat(np.diff(self.offsets))
        if self.order is not None:
            numbers[self.order] = numbers.copy()
        return numbers

    def select(self, numbers: Array) -> "QueryRows":
        """Some of the queries, as a batch over the same table."""
        lengths = np.diff(self.offsets)[numbers]
        order = self.rows[ranges(self.offsets[numbers], lengths)]
        keys = [(values, codes[numbers]) for values, codes in self._keys]
        return QueryRows(order, np.append(0, lengths.cumsum()), keys)

    def key(self, number: Any) -> Hashable:
        """A query as the user knows it: its key, a tuple of keys, or 0 when there is only one."""
        if number is None:  # an error about the whole batch
            return None
        parts = tuple(plain(values[codes[number]]) for values, codes in self._keys)
        if not parts:
            return 0
        return parts if len(parts) > 1 else parts[0]


def pick_lists(parts: list[FlatRankings], picks: Array) -> FlatRankings:
    """Some of the lists of several batches, which are numbered on from one batch to the next."""
    rows = np.concatenate([part.rows for part in parts])
    lengths = np.concatenate([part.lengths for part in parts])
    starts = lengths.cumsum() - lengths
    return FlatRankings(
        rows=rows[ranges(starts[picks], lengths[picks])],
        lengths=lengths[picks],
        status=np.concatenate([part.status for part in parts])[picks],
        figures=np.concatenate([part.figures for part in parts])[picks],
    )


def rank_rows(
    catalogue: Catalogue,
    scores: Array,
    queries: QueryRows,
    request: FrameRequest,
    whole: Survey | None = None,
) -> FlatRankings:
    """Rank rows by checked scores, higher first. Errors name a query by its key.

    With `whole`, the rows are one part of a frame.
    """
    valuation, options = read_options(request.n, request.options)
    catalogue = whole.widen(catalogue, request) if whole else catalogue
    rulebook = Rulebook(catalogue, request.rules, options.n, options.on_infeasible in RELAXING)
    batch = Queries.read(queries.by_query(scores), queries.order, queries.offsets, catalogue.size)
    if request.targets:
        keys = list(map(queries.key, range(len(queries))))
        targets = targets_for(request.targets, keys, catalogue)
        rulebook = aim_rulebook(rulebook, targets.named)
        batch = replace(batch, targets=targets)
    plan = Plan(rulebook, valuation, options, always_search=bool(whole and whole.overlapping))
    balancer = bind_exposure(plan, whole.counts if whole else None)
    try:
        rank = balancer.rank_flat if balancer else rank_flat
        return rank(plan, batch, request.threads, request.progress)
    except InfeasibleError as error:
        reason = error.reason
        if error.query is None and whole and catalogue.size < whole.counts.rows:
            reason += _IN_A_PART
        raise InfeasibleError(queries.key(error.query), error.prefix, error.rules, reason) from None
    except UndecidedError as error:
        raise UndecidedError(queries.key(error.query)) from None
