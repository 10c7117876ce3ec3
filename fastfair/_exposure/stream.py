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
from .._kernels.exposure.pacing.request import JOURNALED, NOTES, SIEVE, Scratch
from .._kernels.runtime.jit import Entry, overload_for
from .._kernels.runtime.lanes import LANES
from .._model.scores import in_its_slot
from .._results import Exposure, Ranking, Status
from .ledger import Ledger

_OPTIMAL = Status.OPTIMAL
_FEASIBLE = Status.FEASIBLE
_NO_CAP = 2.0  # as a share
_ACCOUNTS = "price", "tier", "expiry", "total", "counted", "moved_at"  # as stored, by column
_STREAM = "served", "given", "value", "bound", "spread", "samples", "clock", "tick"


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
    cap_weight = np.where(shares.cap == 0, 0, weights.cap)  # none means none, with no slack
    accounts = np.zeros((ledger.p, columns.COLUMNS))
    bounds = shares.floor, shares.cap.clip(0, _NO_CAP), weights.floor, cap_weight
    accounts[:, columns.FLOOR_SHARE :] = np.column_stack(bounds)
    # A floor is overshot by about half a position. One position serves all of an item's labels.
    overshoot = top / 2 * (shares.floor + weights.floor > 0)
    loads = [
        np.array([shares.floor[span].sum(), (weights.floor + overshoot)[span].sum()])
        / max(len(ledger.columns[name].codes) / max(ledger.size, 1), 1)
        for name, span in ledger.spans.items()
    ]
    quotes = np.zeros((ledger.p + 1, 2), np.float32)
    stream = np.zeros(len(_STREAM))
    quotes[-1, 1] = np.inf
    load = np.max(loads, axis=0).tolist()
    return Book(accounts, quotes, not ledger.overlapping, stream, requests, top, *load)


def _weights(plan: Plan, longest: int) -> Floats:
    """Too few given weights are for the engine to refuse, once it has counted the candidates."""
    given = plan.valuation.weights
    return (plan.valuation.metric(longest).weight if given is None else given)[:longest]


class Stream:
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
        ledger = self._ledger
        size = width + 2 * LANES
        groups = min(width * int(np.diff(ledger.types.start).max(initial=0)), ledger.p)
        self._scratch = Scratch(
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
        )
        self._width, self._priced = width, self._scratch.priced[:]
        self._priced.setflags(write=False)
        self._shared = ledger.types, self._book, self._scratch
        self._figures = self._scratch.notes[:JOURNALED]

    def _first_call(self, entry: Entry, *arguments: Any) -> Any:
        """Once compiled, skip Numba's look at the arrays' types, which costs more than the work."""
        if compiled := entry.prepare(*arguments):
            self._kernels[entry] = overload_for(compiled, arguments)
        return entry(*arguments)

    def rank(self, plan: Plan, query: Batch) -> Ranking:
        """Serve a batch of one query."""
        scores, items, offsets, width, _, pinned, targets = query
        most = width + pinned.size
        if most > self._width:
            self._make_room(2 * most)
        weights = _weights(plan, plan.longest(most))
        request = *in_its_slot(scores), items, pinned.ravel(), weights, *self._shared
        priced = Batch(self._priced[:width], items, offsets, width, 0, pinned, targets)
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
            scratch = self._scratch
            count = int(scratch.notes[JOURNALED])
            scratch.notes[JOURNALED] = 0
            self._book.accounts[scratch.journaled[:count]] = scratch.journal[:count]
            self._book.quotes[scratch.journaled[:count]] = 0  # expired
            scratch.listed[:] = scratch.sieve[:] = 0
            raise
        (value, bound, free) = self._figures.tolist()
        status = ranking.status
        if keeps_rules:
            status = _OPTIMAL if bound == value else _FEASIBLE
        return ranking._revalued(
            value, math.inf if ranking.bound == math.inf else bound, free, status
        )

    @property
    def served(self) -> int:
        return int(self._book.stream[columns.SERVED])

    def exposure(self) -> Exposure:
        ledger = self._ledger
        accounts = self._book.accounts
        _, given, value, bound, spread, *_ = self._book.stream.tolist()
        totals = accounts[:, columns.TOTAL]
        missed = ledger.violations(totals, ledger.quotas(given))
        status = Status.RELAXED if missed else Status.FEASIBLE if value < bound else Status.OPTIMAL
        prices = ledger.item_prices(spread * accounts[:, columns.PRICE])
        return Exposure(status, value, bound, ledger.by_label(totals), missed, prices)

    def store(self) -> dict[str, Any]:
        accounts = zip(_ACCOUNTS, self._book.accounts[:, : len(_ACCOUNTS)].T.copy(), strict=True)
        return dict(zip(_STREAM, self._book.stream.tolist(), strict=True)) | dict(accounts)

    def restore(self, stored: dict[str, Any]) -> None:
        for column, name in enumerate(_ACCOUNTS):
            self._book.accounts[:, column] = stored[name]
        self._book.quotes[:-1] = 0
        self._book.stream[:] = [stored[name] for name in _STREAM]
