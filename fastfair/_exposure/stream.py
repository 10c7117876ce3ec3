"""Keeping exposure rules one request at a time: prices around the engine."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from .._engine.plan import Plan
from .._engine.run import rank_one
from .._errors import UndecidedError
from .._kernels.arrays import Bools, Floats, Int64s
from .._kernels.boundary import Batch
from .._kernels.exposure.pacing import accounts as columns
from .._kernels.exposure.pacing.accept import FIT, ORDER, PASSED, TIERS, accept_list
from .._kernels.exposure.pacing.accounts import open_accounts
from .._kernels.exposure.pacing.fit import fit_list
from .._kernels.exposure.pacing.price import price_request
from .._kernels.exposure.pacing.request import (
    FIGURES,
    JOURNALED,
    LENGTH,
    NOTES,
    PROGRESS,
    SIEVE,
    RequestScratch,
)
from .._kernels.runtime.jit import Entry, clock, overload_for
from .._kernels.runtime.lanes import LANES
from .._model.metrics import Valuation
from .._model.queries import census_of
from .._model.scores import NO_SCORES
from .._results import Exposure, Ranking, Status
from .accounts import Accounts, LedgerTerms, terms_of
from .ledger import Ledger
from .list_rules import list_rules
from .ordering import sorting_scores

# Looking a member up in its enum takes a noticeable part of a request.
_OPTIMAL = Status.OPTIMAL
_FEASIBLE = Status.FEASIBLE

_NO_SINGLES, _NO_DOUBLES = NO_SCORES
_BY_DCG = Valuation("dcg", None)
# This share of a time limit is too little to count, and too little for one more solve.
_SLIGHT_SHARE = 0.05
# A step of `fit_list` takes a nanosecond or two. It gets about a tenth of the time limit, and at
# most a twentieth of a second. However short the limit, it gets enough to mend most passed caps.
_FITTING_STEPS_PER_SECOND = 5e7
_MOST_FITTING_STEPS = 3e7
_LEAST_CAP_STEPS_PER_SCORE = 2000


def _weights(plan: Plan, longest: int) -> Floats:
    """Too few given weights are for the engine to refuse, once it has counted the candidates."""
    weights = plan.valuation.weights
    if weights is None:
        weights = plan.valuation.metric(longest).weight
    return weights[:longest]


def _limits_of(ledger: Ledger) -> set[tuple[Any, ...]]:
    """What the exposure rules ask, in whatever order and however many rules they were written."""
    return {(rule.attribute, rule._unit, limit) for rule in ledger.rules for limit in rule._limits}


def _keeps_rules(ranking: Ranking) -> bool:
    return ranking.status is _OPTIMAL or ranking.status is _FEASIBLE


def _rank_again(
    plan: Plan, batch: Batch, held: Ranking, started: float, valuation: Valuation | None = None
) -> Ranking | None:
    """The engine's list, in what is left of the request's time.

    Returns None if time is up, or if the list is no match for the one `held`: by its length, or by
    how it keeps the rules.
    """
    limit = plan.options.time_limit
    may_search = plan.searches or not plan.in_kernel or not _keeps_rules(held)
    spent = clock() - started if may_search else 0.0
    if spent > (1 - _SLIGHT_SHARE) * limit:
        return None
    if valuation or spent > _SLIGHT_SHARE * limit:
        plan = plan.varied(time_limit=limit - spent)
        plan.valuation = valuation or plan.valuation
        plan.is_reused = False
    try:
        ranking = rank_one(plan, batch)
    except UndecidedError:
        return None
    is_alike = len(ranking.order) == len(held.order) and _keeps_rules(ranking) == _keeps_rules(held)
    is_as_sure = ranking.bound < math.inf or held.bound == math.inf
    return ranking if is_alike and is_as_sure else None


class RequestStream:
    """The requests so far. One thread at a time may use it.

    Args:
        requests: After how many the bounds must hold, or 0 for at every moment.
    """

    def __init__(self, plan: Plan, ledger: Ledger, requests: int) -> None:
        for rule in ledger.rules:
            if rule._unit == "weight" and not requests:
                raise ValueError(
                    f"{rule!r} is in weights, so it needs to know over how many requests; "
                    "pass requests=, or use unit='share' or 'parity'"
                )
        self._own_ledger = ledger
        self._limits = _limits_of(ledger)
        usual_weights = _weights(plan, min(plan.options.n or 0, ledger.size))
        self._expected = requests * float(usual_weights.sum())
        terms = self._read_terms(plan, ledger)
        self._terms_of = WeakKeyDictionary({ledger: terms})
        self._kernels: dict[Entry, Callable[..., Any]] = {
            entry: partial(self._first_call, entry) for entry in (price_request, accept_list)
        }
        self._last_weights = usual_weights
        self._last_valuation = plan.valuation
        self._width = 0
        self._by_row = np.zeros(0, np.int32)
        self._shape: tuple[int, ...] = ()
        self._use(ledger, Accounts.open(terms, requests))
        if len(usual_weights):
            open_accounts(self._accounts.book, usual_weights)

    def _read_terms(self, plan: Plan, ledger: Ledger) -> LedgerTerms:
        top = float(plan.valuation.metric(0).weight[:1].sum()) or 1.0
        return terms_of(ledger, top, self._expected)

    def _accounts_under(self, plan: Plan, ledger: Ledger) -> Accounts:
        """The accounts, as a request with this ledger needs them."""
        accounts = self._accounts
        terms = self._terms_of.get(ledger)
        if terms is None:
            if _limits_of(ledger) != self._limits:
                raise ValueError(
                    f"this Pacer keeps {list(self._own_ledger.rules)}, and the Ranker's exposure "
                    f"rules are {list(ledger.rules)}; give it the same, or make another Pacer"
                )
            terms = self._read_terms(plan, ledger)
            if accounts.terms is not None and terms.equals(accounts.terms):
                terms = accounts.terms
            self._terms_of[ledger] = terms
        return accounts if terms is accounts.terms else accounts.under(terms)

    def _use(self, ledger: Ledger, accounts: Accounts) -> None:
        self._ledger = ledger
        self._accounts = accounts
        if self._shape != (ledger.size, ledger.p, ledger.most_groups):
            self._make_room(self._width)
        self._shared = ledger.types, accounts.book, self._scratch

    def _make_room(self, width: int) -> None:
        """Make scratch for requests with up to this many scores and pins."""
        ledger = self._ledger
        size = width + 2 * LANES
        groups = min(width * ledger.most_groups, ledger.p)
        if len(self._by_row) < ledger.size:  # with room to spare, as the catalogue may grow again
            self._by_row = np.zeros(ledger.size + len(self._by_row) // 2, np.int32)
        self._scratch = RequestScratch(
            priced=np.empty(size),
            score=np.empty(size),
            price=np.empty(size),
            tier=np.empty(size, np.int8),
            type_=np.empty(size, np.int32),
            best=np.zeros(size),
            keys=np.empty(size, complex),
            entries=np.empty(size, np.int32),
            journal=np.empty((groups, columns.MOVING_COLUMNS)),
            journaled=np.empty(groups, np.int32),
            candidate_of=self._by_row[: ledger.size],
            sieve=np.zeros(SIEVE, np.int8),
            listed=np.zeros(ledger.p),
            notes=np.zeros(NOTES),
            progress=np.zeros(PROGRESS, np.int64),
        )
        self._width = width
        self._shape = ledger.size, ledger.p, ledger.most_groups
        self._priced = self._scratch.priced[:]  # the engine takes scores that are read-only
        self._priced.setflags(write=False)
        self._shared = ledger.types, self._accounts.book, self._scratch
        self._figures = self._scratch.notes[:FIGURES]

    def _first_call(self, entry: Entry, *arguments: Any) -> Any:
        """Once compiled, skip Numba's look at the arrays' types, which costs more than the work."""
        if compiled := entry.prepare(*arguments):
            self._kernels[entry] = overload_for(compiled, arguments)
        return entry(*arguments)

    def rank(self, plan: Plan, ledger: Ledger, query: Batch) -> Ranking:
        """Serve a batch of one query."""
        last_ledger = self._ledger
        last_accounts = self._accounts
        if ledger is last_ledger and last_accounts.terms is not None:
            return self._serve(plan, query)
        try:
            self._use(ledger, self._accounts_under(plan, ledger))
            return self._serve(plan, query)
        except BaseException:
            self._use(last_ledger, last_accounts)
            raise

    def _serve(self, plan: Plan, query: Batch) -> Ranking:
        started = clock()
        scores, items, offsets, width, first_row, pinned, targets = query
        most = width + pinned.size
        if most > self._width:
            self._make_room(2 * most)
        longest = plan.longest(most)
        weights = self._last_weights
        if plan.valuation is not self._last_valuation or longest != len(weights):
            weights = self._last_weights = _weights(plan, longest)
            self._last_valuation = plan.valuation
        single, double = (scores, _NO_DOUBLES) if scores.itemsize == 4 else (_NO_SINGLES, scores)
        types, book, scratch = self._shared
        request = single, double, items, pinned.ravel(), weights, types, book, scratch
        # By place, as `_replace` or keywords would take a noticeable part of a request.
        priced = Batch(self._priced[:width], items, offsets, width, first_row, pinned, targets)
        price, accept = self._kernels.values()
        rulebook = plan.rulebook
        try:
            price(*request)
            ranking = rank_one(plan, priced)
            keeps_rules = ranking.status is _OPTIMAL or ranking.status is _FEASIBLE
            may_sort = rulebook.p == 0 or (rulebook.is_only_quotas and keeps_rules)
            # What a policy makes of broken rules need not be the most that scores allow.
            gap = ranking.bound - ranking.value if keeps_rules else math.inf
            failed = accept(*request, ranking.order, gap, may_sort, TIERS)
            if failed != PASSED:
                ranking = self._amend(
                    plan, query, priced, request, ranking, failed, may_sort, started
                )
        except BaseException:
            self._roll_back()
            raise

        value, bound, unconstrained = self._figures.tolist()
        status = ranking.status
        if keeps_rules:
            status = _OPTIMAL if bound == value else _FEASIBLE
        if ranking.bound == math.inf:
            bound = math.inf
        # No one else holds the ranking yet, and a copy would take a noticeable part of a request.
        parts = vars(ranking)
        parts["value"] = value
        parts["bound"] = bound
        parts["unconstrained_value"] = unconstrained
        parts["status"] = status
        return ranking

    def _amend(
        self, plan: Plan, query: Batch, priced: Batch, request: tuple[Any, ...], ranking: Ranking,
        failed: int, may_sort: bool, started: float,
    ) -> Ranking:  # fmt: skip
        """Take a list through the check that it failed and those after it, and record it."""
        accept = self._kernels[accept_list]
        while failed == TIERS:  # tiers only fall, so this ends
            again = _rank_again(plan, priced, ranking, started)
            if again is None:
                failed = FIT
                break
            ranking = again
            gap = ranking.bound - ranking.value if _keeps_rules(ranking) else math.inf
            failed = accept(*request, ranking.order, gap, may_sort, TIERS)
        if failed == FIT:
            self._fit(plan, query, request, ranking)
            failed = accept(*request, ranking.order, math.inf, may_sort, ORDER)
        if failed == ORDER:
            ranking = self._sorted(plan, priced, self._last_weights, ranking, started)
            accept(*request, ranking.order, math.inf, may_sort, PASSED)
        return ranking

    def _fit(self, plan: Plan, query: Batch, request: tuple[Any, ...], ranking: Ranking) -> None:
        """Mend the list where it stands, so that it fits under the caps."""
        rulebook = plan.rulebook
        bounds = rulebook.bounds(int(self._scratch.progress[LENGTH]))
        census = census_of(rulebook.types, query, 0) if bounds.by_share else None
        rules = list_rules(rulebook.types, bounds, np.array([_keeps_rules(ranking)]), census)
        steps = int(min(plan.options.time_limit * _FITTING_STEPS_PER_SECOND, _MOST_FITTING_STEPS))
        cap_steps = max(steps, _LEAST_CAP_STEPS_PER_SCORE * query.width)
        room = np.empty(query.width)
        may_be_due = np.empty(query.width, bool)
        fit_list(*request, ranking.order, rules, room, may_be_due, cap_steps, steps)

    def _free_positions(self, priced: Batch, order: Int64s) -> tuple[Bools, Int64s]:
        """Which positions of the list last checked hold no pin, and where their scores are."""
        index = order
        is_free = np.ones(len(order), bool)
        if len(priced.items):
            index = self._scratch.candidate_of[order].clip(0, priced.width - 1).astype(np.int64)
            is_free = priced.items[index] == order
        is_free &= self._scratch.score[index] > -np.inf
        return is_free, index[is_free]

    def _sorted(
        self, plan: Plan, priced: Batch, weights: Floats, ranking: Ranking, started: float
    ) -> Ranking:
        """The same items at the same weights, in the best order by DCG that keeps the rules."""
        scratch = self._scratch
        order = ranking.order
        n = len(order)
        weights = weights[:n]
        is_free, index = self._free_positions(priced, order)
        halves = scratch.score[index] / 2  # so that no difference overflows
        scaled = (halves - halves.min()) / (np.ptp(halves) or 1.0)
        wanted, too_low = sorting_scores(scaled, weights[is_free], n)

        # The other candidates must stay candidates, since proportional rules count them.
        is_candidate = scratch.score[: priced.width] > -np.inf
        scratch.priced[: priced.width][is_candidate] = too_low
        scratch.priced[index] = wanted
        again = _rank_again(plan, priced, ranking, started, _BY_DCG)
        if again is None:
            return ranking
        weight_of = dict(zip(order.tolist(), weights.tolist(), strict=True))
        is_same = list(map(weight_of.get, again.order.tolist())) == weights.tolist()
        return again if is_same else ranking

    def _roll_back(self) -> None:
        """Put the accounts back as they were before a request that raised."""
        scratch = self._scratch
        count = scratch.progress[JOURNALED]
        scratch.progress[JOURNALED] = 0
        groups = scratch.journaled[:count]
        self._accounts.book.accounts[groups, : columns.MOVING_COLUMNS] = scratch.journal[:count]
        self._accounts.book.quotes[groups] = 0  # expired
        scratch.listed[:] = 0
        scratch.sieve[:] = 0

    @property
    def served(self) -> int:
        return int(self._accounts.book.stream[columns.SERVED])

    def exposure(self) -> Exposure:
        return self._accounts.exposure(self._ledger)

    def store(self) -> dict[str, Any]:
        return self._accounts.store()

    def restore(self, stored: dict[str, Any]) -> None:
        self._use(self._own_ledger, self._accounts.restore(stored))
