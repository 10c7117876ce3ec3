"""One query or a batch of them, checked and laid out for the kernels."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._kernels.arrays import Array, Bools, Int64s, Integers, Reals
from .._kernels.boundary import Batch, Types
from .._limits import CANDIDATES
from .census import Census
from .pins import NO_PINS, fit_pins, read_pins
from .scores import (
    as_rows,
    as_scores,
    check_rows,
    flat_scores,
    flat_view,
    is_candidate,
    is_sparse,
    unpack_sparse,
)
from .targets import NO_SHARES, QueryTargets

_INT64 = np.dtype(np.int64)
_NO_ITEMS = flat_view(np.empty(0), _INT64)
_NO_OFFSETS = np.empty(0, _INT64)


def _check_same_shape(scores: Array, items: Array) -> None:
    if items.shape != scores.shape:
        raise ValueError(f"scores has shape {scores.shape}, but items has shape {items.shape}")


def _check_covers(count: int, size: int, what: str) -> None:
    if count != size:
        raise ValueError(
            f"there are {count} {what} for a catalogue of {size} items; the lengths must match, "
            "unless items= says which rows are scored"
        )


def single_query(scores: Any, items: Any, pinned: Any, size: int, n: int | None) -> Batch:
    scores = as_scores(scores)
    if scores.ndim != 1:
        raise ValueError(
            f"scores must be 1-D, not shape {scores.shape}; for many queries use Ranker.rank_batch"
        )
    if items is None:
        _check_covers(len(scores), size, "scores")
        items = _NO_ITEMS
    else:
        CANDIDATES.check(len(scores))
        items = as_rows("items", items)
        _check_same_shape(scores, items)
        items = flat_view(items, _INT64)
    scores = flat_scores(scores, items)
    pins = NO_PINS if pinned is None else read_pins(pinned, None, size, n)
    width = len(scores)
    first_row = 0
    # By position, as keywords would add to the time of every request.
    return Batch(scores, items, _NO_OFFSETS, width, first_row, pins, NO_SHARES)


def _check_offsets(offsets: Int64s, total: int) -> None:
    if offsets.ndim != 1 or len(offsets) == 0:
        raise ValueError("offsets must be 1-D, with one entry more than there are queries")
    if offsets[0] != 0 or offsets[-1] != total:
        raise ValueError(
            f"offsets must run from 0 to the number of scores, {total}, "
            f"not from {offsets[0]} to {offsets[-1]}"
        )
    falls = np.flatnonzero(offsets[1:] < offsets[:-1])
    if len(falls):
        raise ValueError(f"offsets must never fall, but they do after entry {falls[0]}")


@dataclass(frozen=True)
class Queries:
    """A batch in any of its three forms, converted a chunk at a time."""

    scores: Array
    items: Integers | None
    offsets: Int64s | None
    count: int
    width: int  # of the longest query
    pinned: Int64s = field(default_factory=lambda: NO_PINS)
    targets: QueryTargets | None = None

    @classmethod
    def read(cls, scores: Any, items: Any, offsets: Any, size: int) -> "Queries":
        if is_sparse(scores):
            scores, items, offsets = unpack_sparse(scores, items, offsets, size)
        scores = as_scores(scores)
        items = None if items is None else as_rows("items", items)
        if items is not None:
            _check_same_shape(scores, items)
        if offsets is None:
            if scores.shape == (0,):
                return cls(scores, items=None, offsets=None, count=0, width=0)
            if scores.ndim != 2:
                raise ValueError(
                    f"a batch of scores must be 2-D, or flat with offsets=, not shape "
                    f"{scores.shape}; for one query use Ranker.rank"
                )
            count, width = scores.shape
        else:
            if scores.ndim != 1:
                raise ValueError(f"with offsets, scores must be flat, not shape {scores.shape}")
            offsets = as_rows("offsets", offsets).astype(np.int64)
            _check_offsets(offsets, len(scores))
            count = len(offsets) - 1
            width = int(np.diff(offsets).max(initial=0))
        if items is None:
            what = "scores per query" if offsets is None else "scores"
            _check_covers(scores.shape[-1], size, what)
        CANDIDATES.check(width)
        return cls(scores, items, offsets, count, width)

    @classmethod
    def of_one(cls, query: Batch, targets: QueryTargets | None) -> "Queries":
        """What `single_query` gave, as a batch."""
        items = query.items[None] if query.items is not _NO_ITEMS else None
        return cls(
            scores=query.scores[None],
            items=items,
            offsets=None,
            count=1,
            width=query.width,
            pinned=query.pinned,
            targets=targets,
        )

    def chunk(self, start: int, stop: int) -> Batch:
        offsets = _NO_OFFSETS
        first_row = 0
        width = self.width
        pinned = self.pinned[start:stop]
        targets = NO_SHARES if self.targets is None else self.targets.chunk(start, stop)
        if self.offsets is not None:
            offsets = self.offsets[start : stop + 1] - self.offsets[start]
            start, stop = int(self.offsets[start]), int(self.offsets[stop])
            first_row = start
            width = int(np.diff(offsets).max())
        items = _NO_ITEMS if self.items is None else flat_view(self.items[start:stop], _INT64)
        scores = flat_scores(self.scores[start:stop], items, offsets)
        return Batch(scores, items, offsets, width, first_row, pinned, targets)


def one_query(batch: Batch, number: int) -> Batch:
    """One of a batch's queries, as a batch of its own."""
    start = number * batch.width
    stop = (number + 1) * batch.width
    first_row = 0
    if len(batch.offsets):
        start, stop = batch.offsets[number : number + 2].tolist()
        first_row = batch.first_row + start
    scores = batch.scores[start:stop]
    return Batch(
        scores=scores,
        items=batch.items[start:stop],
        offsets=np.array([0, len(scores)]),
        width=len(scores),
        first_row=first_row,
        pinned=batch.pinned[number : number + 1],
        targets=batch.targets[number : number + 1],
    )


def query_arrays(batch: Batch, number: int) -> tuple[Reals, Int64s]:
    """One query's scores and their catalogue rows, padding and all."""
    query = one_query(batch, number)
    rows = query.items if len(query.items) else query.first_row + np.arange(query.width)
    return query.scores, rows


def _candidate_rows(batch: Batch, number: int) -> Int64s:
    """The catalogue rows of a query's candidates, pins included."""
    scores, rows = query_arrays(batch, number)
    scored = rows[(rows >= 0) & is_candidate(scores)]
    pins = batch.pinned[number : number + 1]
    return np.concatenate([scored, pins[(pins >= 0) & ~np.isin(pins, scored)]])


def pins_of(batch: Batch, number: int, length: int) -> Int64s:
    """A query's pinned catalogue rows by position in a list this long; -1 where it is free."""
    return fit_pins(batch.pinned[number : number + 1].ravel(), length)


def census_of(types: Types, batch: Batch, number: int) -> Census:
    targets = batch.targets[number : number + 1].reshape(-1, 2)
    return Census.of_rows(types, _candidate_rows(batch, number), targets)


def check_query(
    batch: Batch, number: int, size: int, query: int | None, positive: bool = False
) -> None:
    """Name any fault in a query's ids or scores. `query` is its number in the user's batch."""
    scores, rows = query_arrays(batch, number)
    where = "" if query is None else f" of query {query}"
    check_rows(f"items{where}", rows, size)

    def refuse(is_wrong: Bools, advice: str) -> None:
        wrong = np.flatnonzero(is_wrong & (rows >= 0))
        if len(wrong):
            index = wrong[0]
            score = f"{scores[index]:g}".replace("nan", "NaN").replace("inf", "+inf")
            entry = f" (entry {index})" if len(batch.items) else ""
            raise ValueError(f"the score of row {rows[index]}{entry}{where} is {score}; {advice}")

    refuse(~(scores < np.inf), "scores must be finite, or -inf to exclude an item")
    if positive:
        refuse((scores <= 0) & is_candidate(scores), "metric 'bradley_terry' needs them above 0")
