"""Keeping exposure rules one request at a time: prices around the engine."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._engine.plan import Plan
from .._engine.run import rank_one
from .._kernels.arrays import Floats
from .._kernels.boundary import Batch
from .._kernels.exposure.pacing import accounts as columns
from .._kernels.exposure.pacing.accept import accept_list
from .._kernels.exposure.pacing.accounts import Book, open_accounts
from .._kernels.exposure.pacing.price import price_request
from .._kernels.exposure.pacing.request import (
    FIGURES,
    JOURNALED,
    NOTES,
    PROGRESS,
    SIEVE,
    RequestScratch,
)
from .._kernels.runtime.jit import Entry, overload_for
from .._kernels.runtime.lanes import LANES
from .._model.scores import in_its_slot
from .._results import Exposure, Ranking, Status
from .ledger import Ledger

# Looking a member up in its enum takes a noticeable part of a request.
_OPTIMAL = Status.OPTIMAL
_FEASIBLE = Status.FEASIBLE

_NO_CAP = 2.0  # as a share
# The names under which the accounts' first columns, and the stream's cells, are stored.
_ACCOUNTS = "price", "tier", "expiry", "total", "counted", "moved_at"
_STREAM = "served", "given", "value", "bound", "spread", "samples", "clock", "tick"


def _heaviest_load(ledger: Ledger, floors: Floats) -> float:
    """The sum of these floors, on the attribute that asks most."""
    loads = []
    for name, span in ledger.spans.items():
        # One position serves all of an item's labels.
        labels_per_item = max(len(ledger.columns[name].codes) / max(ledger.size, 1), 1)
        loads.append(floors[span].sum() / labels_per_item)
    return float(max(loads))


def _open_book(ledger: Ledger, requests: int, top: float) -> Book:
    in_weights = [rule for rule in ledger.rules if rule._unit == "weight"]
    in_shares = [rule for rule in ledger.rules if rule._unit != "weight"]
    if in_weights and not requests:
        raise ValueError(
            f"{in_weights[0]!r} is in weights, so it needs to know over how many requests; "
            "pass requests=, or use unit='share' or 'parity'"
        )
    shares = ledger.quotas(1.0, in_shares)
    weights = ledger.quotas(0.0, in_weights)
    accounts = np.zeros((ledger.p, columns.COLUMNS))
    accounts[:, columns.FLOOR_SHARE] = shares.floor
    accounts[:, columns.CAP_SHARE] = shares.cap.clip(0, _NO_CAP)
    accounts[:, columns.FLOOR_WEIGHT] = weights.floor
    # A cap in weights has no slack, and a share of none means none.
    accounts[:, columns.CAP_WEIGHT] = np.where(shares.cap == 0, 0, weights.cap)

    quotes = np.zeros((ledger.p + 1, 2), np.float32)
    quotes[-1, columns.QUOTE_EXPIRY] = np.inf
    has_floor = shares.floor + weights.floor > 0
    overshoot = top / 2 * has_floor  # a floor is overshot by about half a position
    return Book(
        accounts=accounts,
        quotes=quotes,
        are_disjoint=not ledger.overlapping,
        stream=np.zeros(len(_STREAM)),
        requests=requests,
        top=top,
        load_share=_heaviest_load(ledger, shares.floor),
        load_weight=_heaviest_load(ledger, weights.floor + overshoot),
    )


def _weights(plan: Plan, longest: int) -> Floats:
    """Too few given weights are for the engine to refuse, once it has counted the candidates."""
    weights = plan.valuation.weights
    if weights is None:
        weights = plan.valuation.metric(longest).weight
    return weights[:longest]


class RequestStream:
    """The requests so far. One thread at a time may use it.

    Args:
        requests: After how many the bounds must hold, or 0 for at every moment.
    """

    def __init__(self, plan: Plan, ledger: Ledger, requests: int) -> None:
        top = float(plan.valuation.metric(0).weight[:1].sum()) or 1.0
        self._ledger = ledger
        self._book = _open_book(ledger, requests, top)
        self._kernels: dict[Entry, Callable[..., Any]] = {
            entry: partial(self._first_call, entry) for entry in (price_request, accept_list)
        }
        self._make_room(0)
        if plan.options.n:
            open_accounts(self._book, _weights(plan, min(plan.options.n, ledger.size)))

    def _make_room(self, width: int) -> None:
        """Make scratch for requests with up to this many scores and pins."""
        ledger = self._ledger
        size = width + 2 * LANES
        most_groups_of_item = int(np.diff(ledger.types.start).max(initial=0))
        groups = min(width * most_groups_of_item, ledger.p)
        self._scratch = RequestScratch(
            priced=np.empty(size),
            score=np.empty(size),
            price=np.empty(size),
            tier=np.empty(size, np.int8),
            expiry=np.empty(size),
            type_=np.empty(size, np.int32),
            best=np.zeros(size),
            keys=np.empty(size, complex),
            entries=np.empty(size, np.int32),
            journal=np.empty((groups, columns.COLUMNS)),
            journaled=np.empty(groups, np.int32),
            candidate_of=np.zeros(ledger.size, np.int32),
            sieve=np.zeros(SIEVE, np.int8),
            listed=np.zeros(ledger.p),
            notes=np.zeros(NOTES),
            progress=np.zeros(PROGRESS, np.int64),
        )
        self._width = width
        self._priced = self._scratch.priced[:]  # the engine takes scores that are read-only
        self._priced.setflags(write=False)
        self._shared = ledger.types, self._book, self._scratch
        self._figures = self._scratch.notes[:FIGURES]

    def _first_call(self, entry: Entry, *arguments: Any) -> Any:
        """Once compiled, skip Numba's look at the arrays' types, which costs more than the work."""
        if compiled := entry.prepare(*arguments):
            self._kernels[entry] = overload_for(compiled, arguments)
        return entry(*arguments)

    def rank(self, plan: Plan, query: Batch) -> Ranking:
        """Serve a batch of one query."""
        scores, items, offsets, width, first_row, pinned, targets = query
        most = width + pinned.size
        if most > self._width:
            self._make_room(2 * most)
        weights = _weights(plan, plan.longest(most))
        request = *in_its_slot(scores), items, pinned.ravel(), weights, *self._shared
        # By place, as `_replace` or keywords would take a noticeable part of a request.
        priced = Batch(self._priced[:width], items, offsets, width, first_row, pinned, targets)
        price, accept = self._kernels.values()
        try:
            price(*request)
            while True:
                ranking = rank_one(plan, priced)
                # What a policy makes of broken rules need not be the most that scores allow.
                keeps_rules = ranking.status is _OPTIMAL or ranking.status is _FEASIBLE
                gap = ranking.bound - ranking.value if keeps_rules else math.inf
                if accept(*request, ranking.order, gap, plan.rulebook.p > 0):
                    break
        except BaseException:
            self._roll_back()
            raise

        value, bound, unconstrained = self._figures.tolist()
        status = ranking.status
        if keeps_rules:
            status = _OPTIMAL if bound == value else _FEASIBLE
        if ranking.bound == math.inf:
            bound = math.inf
        return ranking._revalued(value, bound, unconstrained, status)

    def _roll_back(self) -> None:
        """Put the accounts back as they were before a request that raised."""
        scratch = self._scratch
        count = scratch.progress[JOURNALED]
        scratch.progress[JOURNALED] = 0
        groups = scratch.journaled[:count]
        self._book.accounts[groups] = scratch.journal[:count]
        self._book.quotes[groups] = 0  # expired
        scratch.listed[:] = 0
        scratch.sieve[:] = 0

    @property
    def served(self) -> int:
        return int(self._book.stream[columns.SERVED])

    def exposure(self) -> Exposure:
        ledger = self._ledger
        accounts = self._book.accounts
        stream = self._book.stream.tolist()
        value = stream[columns.VALUE]
        bound = stream[columns.BOUND]
        totals = accounts[:, columns.TOTAL]
        missed = ledger.violations(totals, ledger.quotas(stream[columns.GIVEN]))
        if missed:
            status = Status.RELAXED
        elif value < bound:
            status = Status.FEASIBLE
        else:
            status = Status.OPTIMAL
        return Exposure(
            status=status,
            value=value,
            bound=bound,
            totals=ledger.by_label(totals),
            violations=missed,
            prices=ledger.item_prices(stream[columns.SPREAD] * accounts[:, columns.PRICE]),
        )

    def store(self) -> dict[str, Any]:
        stored: dict[str, Any] = dict(zip(_STREAM, self._book.stream.tolist(), strict=True))
        for column, name in enumerate(_ACCOUNTS):
            stored[name] = self._book.accounts[:, column].copy()
        return stored

    def restore(self, stored: dict[str, Any]) -> None:
        for column, name in enumerate(_ACCOUNTS):
            self._book.accounts[:, column] = stored[name]
        self._book.quotes[:-1] = 0  # expired
        self._book.stream[:] = [stored[name] for name in _STREAM]
