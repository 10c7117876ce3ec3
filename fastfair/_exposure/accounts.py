"""A Pacer's accounts, kept by label while Rankers and their catalogues come and go.

The kernels work on a `Book`, whose rows are the groups of one ledger. A request under a ledger with
other labels or shares gets a new book, and the accounts are carried over by label.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from itertools import repeat
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from .._kernels.arrays import Floats, Int64s
from .._kernels.exposure.pacing import accounts as columns
from .._kernels.exposure.pacing.accounts import Book
from .._results import Exposure, Status
from .ledger import Ledger, Quotas, find_violations, totals_by_label

_NO_CAP = 2.0  # as a share
_BASES = slice(columns.FLOOR_BASE, columns.CAP_BASE + 1)
_SHARES = slice(columns.FLOOR_SHARE, columns.CAP_SHARE + 1)
_BOUNDS = slice(columns.FLOOR_SHARE, columns.COLUMNS)

# The names under which the accounts' columns, and the stream's cells, are stored.
_ACCOUNT_NAMES = (
    *("price", "tier", "expiry", "total", "counted", "moved_at"),
    *("floor_base", "cap_base", "floor_share", "cap_share", "floor_weight", "cap_weight"),
)
_STREAM_NAMES = (
    *("served", "given", "value", "bound", "spread", "samples"),
    *("clock", "tick", "lightest_list"),
)


@dataclass(frozen=True, eq=False)
class LedgerTerms:
    """What a ledger asks of each of its groups. Ledgers that ask the same can share one."""

    labels: dict[Hashable, list[Hashable]]  # by attribute, in the order of the groups
    bounds: Floats  # (groups, 4): the accounts' last columns
    top: float
    are_disjoint: bool
    load_share: float
    load_weight: float
    packs_from: float

    def _plain_parts(self) -> tuple[Any, ...]:
        loads = self.load_share, self.load_weight
        return self.top, self.are_disjoint, loads, self.packs_from, list(self.labels.items())

    def equals(self, other: "LedgerTerms") -> bool:
        has_same_bounds = np.array_equal(self.bounds, other.bounds)
        return has_same_bounds and self._plain_parts() == other._plain_parts()


def _heaviest_load(ledger: Ledger, floors: Floats) -> float:
    """The sum of these floors, on the attribute that asks most."""
    loads = []
    for name, span in ledger.spans.items():
        # One position serves all of an item's labels.
        labels_per_item = max(len(ledger.columns[name].codes) / max(ledger.size, 1), 1)
        loads.append(floors[span].sum() / labels_per_item)
    return float(max(loads))


def _packs_from(ledger: Ledger, caps: Floats, whole: float, top: float) -> float:
    """The room that may be wasted, on an attribute whose caps cannot spare that much; or else 0.

    Each group may end with room that is just too little for a top position.
    """
    packs_from = 0.0
    for span in ledger.spans.values():
        waste = top * (span.stop - span.start)
        if caps[span].sum() - whole < waste:
            packs_from = max(packs_from, waste)
    return packs_from


def terms_of(ledger: Ledger, top: float, whole: float) -> LedgerTerms:
    """`top` is the first position's weight, and `whole` the stream's expected exposure, or 0."""
    shares = ledger.quotas(1.0, [rule for rule in ledger.rules if rule._unit != "weight"])
    weights = ledger.quotas(0.0, [rule for rule in ledger.rules if rule._unit == "weight"])
    cap_share = shares.cap.clip(0, _NO_CAP)
    for name, column in ledger.columns.items():
        # A label that is only named has no items yet, and saves up no room for when it has.
        named_only = cap_share[ledger.spans[name]][column.ranged :]
        named_only[named_only == _NO_CAP] = 0
    caps = np.minimum(np.where(cap_share < _NO_CAP, cap_share * whole, np.inf), weights.cap)
    has_floor = shares.floor + weights.floor > 0
    overshoot = top / 2 * has_floor  # a floor is overshot by about half a position
    return LedgerTerms(
        labels=ledger.labels,
        bounds=np.column_stack([shares.floor, cap_share, weights.floor, weights.cap]),
        top=top,
        are_disjoint=not ledger.overlapping,
        load_share=_heaviest_load(ledger, shares.floor),
        load_weight=_heaviest_load(ledger, weights.floor + overshoot),
        packs_from=_packs_from(ledger, caps, whole, top) if whole else 0.0,
    )


class _Numbers:
    """A lasting number for each label of each attribute, in the order in which they were met."""

    def __init__(self) -> None:
        self.of_label: dict[Hashable, dict[Hashable, int]] = {}
        self.count = 0
        self._last: dict[Hashable, tuple[list[Hashable], Int64s]] = {}
        self._of_terms: WeakKeyDictionary[LedgerTerms, Int64s] = WeakKeyDictionary()

    def of_labels(self, attribute: Hashable, labels: list[Hashable]) -> Int64s:
        last_labels, numbers = self._last.get(attribute, (None, np.empty(0, np.int64)))
        if labels is not last_labels:
            known = self.of_label.setdefault(attribute, {})
            numbers = np.fromiter(map(known.get, labels, repeat(-1)), np.int64, len(labels))
            for index in np.flatnonzero(numbers < 0).tolist():
                known[labels[index]] = self.count
                numbers[index] = self.count
                self.count += 1
            self._last[attribute] = labels, numbers
        return numbers

    def of_groups(self, terms: LedgerTerms) -> Int64s:
        if terms not in self._of_terms:
            parts = [self.of_labels(name, labels) for name, labels in terms.labels.items()]
            self._of_terms[terms] = np.concatenate(parts)
        return self._of_terms[terms]


def _new_book(terms: LedgerTerms, accounts: Floats, stream: Floats, requests: int) -> Book:
    quotes = np.zeros((len(accounts) + 1, 2), np.float32)  # all expired
    quotes[-1, columns.QUOTE_EXPIRY] = np.inf
    return Book(
        accounts=accounts,
        quotes=quotes,
        are_disjoint=terms.are_disjoint,
        stream=stream,
        requests=requests,
        top=terms.top,
        load_share=terms.load_share,
        load_weight=terms.load_weight,
        packs_from=terms.packs_from,
    )


@dataclass(frozen=True)
class Accounts:
    """The accounts under one ledger's terms, and those of all other labels that were ever met.

    A change of terms makes new ones, and leaves these as they were, for a request that then raises.
    """

    terms: LedgerTerms | None  # None just after `restore`, when every account is on the shelf
    book: Book
    numbers: _Numbers
    shelf: Floats  # by lasting number, or NaN for no account. Those in the book are stale here.

    @classmethod
    def open(cls, terms: LedgerTerms, requests: int) -> "Accounts":
        stream = np.zeros(len(_STREAM_NAMES))
        stream[columns.LIGHTEST_LIST] = np.inf
        accounts = np.zeros((len(terms.bounds), columns.COLUMNS))
        accounts[:, _BOUNDS] = terms.bounds
        book = _new_book(terms, accounts, stream, requests)
        return cls(terms, book, _Numbers(), np.empty((0, columns.COLUMNS)))

    def _table(self) -> Floats:
        """A copy of every account, by lasting number."""
        in_book = (
            np.empty(0, np.int64) if self.terms is None else self.numbers.of_groups(self.terms)
        )
        table = np.full((self.numbers.count, columns.COLUMNS), np.nan)
        table[: len(self.shelf)] = self.shelf
        table[in_book] = self.book.accounts
        return table

    def under(self, terms: LedgerTerms) -> "Accounts":
        """The same totals, with what is owed from now on going by these terms."""
        if self.terms is not None:
            self.numbers.of_groups(self.terms)  # the first terms' labels are numbered only now
        in_book = self.numbers.of_groups(terms)
        table = self._table()
        given = self.book.stream[columns.GIVEN]
        newcomers = in_book[np.isnan(table[in_book, columns.TOTAL])]
        table[newcomers] = 0
        table[newcomers, columns.MOVED_AT] = given

        # A label that the catalogue lacks is owed no share. What was owed so far does not change.
        shares = np.zeros((len(table), 2))
        shares[in_book] = terms.bounds[:, :2]
        fall = table[:, _SHARES] - shares
        table[:, _BASES] += fall * given
        table[:, _SHARES] = shares
        table[in_book, _BOUNDS] = terms.bounds
        is_changed = (fall[:, 0] != 0) | (fall[:, 1] != 0) | (terms.top != self.book.top)
        table[is_changed, columns.EXPIRY] = columns.EXPIRED

        book = _new_book(
            terms, table.take(in_book, axis=0), self.book.stream.copy(), self.book.requests
        )
        return Accounts(terms, book, self.numbers, table)

    def _by_label(self) -> tuple[dict[Hashable, list[Hashable]], Floats]:
        """The labels of each attribute that have accounts, and those accounts in that order."""
        if self.terms is not None and len(self.shelf) == 0:
            return self.terms.labels, self.book.accounts
        table = self._table()
        is_open = (~np.isnan(table[:, columns.TOTAL])).tolist()
        labels = {}
        numbers = []
        for attribute, number_of in self.numbers.of_label.items():
            labels[attribute] = [label for label, number in number_of.items() if is_open[number]]
            numbers += [number_of[label] for label in labels[attribute]]
        return labels, table[numbers]

    def exposure(self, ledger: Ledger) -> Exposure:
        """Its prices are by the rows of this ledger, whose labels must all have accounts."""
        stream = self.book.stream.tolist()
        labels, accounts = self._by_label()
        totals = accounts[:, columns.TOTAL]
        owed = accounts[:, _BASES] + accounts[:, _SHARES] * stream[columns.GIVEN]
        quotas = Quotas(
            floor=np.maximum(owed[:, 0], accounts[:, columns.FLOOR_WEIGHT]),
            cap=owed[:, 1].clip(0, accounts[:, columns.CAP_WEIGHT]),
        )
        missed = find_violations(labels, totals, quotas)

        value = stream[columns.VALUE]
        bound = stream[columns.BOUND]
        if missed:
            status = Status.RELAXED
        elif value < bound:
            status = Status.FEASIBLE
        else:
            status = Status.OPTIMAL

        if self.terms is None:
            parts = [self.numbers.of_labels(name, each) for name, each in ledger.labels.items()]
            prices = self.shelf[np.concatenate(parts), columns.PRICE]
        else:
            prices = self.book.accounts[:, columns.PRICE]
        return Exposure(
            status=status,
            value=value,
            bound=bound,
            totals=totals_by_label(labels, totals),
            violations=missed,
            prices=ledger.item_prices(stream[columns.SPREAD] * prices),
        )

    def store(self) -> dict[str, Any]:
        labels, accounts = self._by_label()
        stored: dict[str, Any] = dict(zip(_STREAM_NAMES, self.book.stream.tolist(), strict=True))
        for column, name in enumerate(_ACCOUNT_NAMES):
            stored[name] = accounts[:, column].copy()
        return stored | {"labels": labels, "top": self.book.top}

    def restore(self, stored: dict[str, Any]) -> "Accounts":
        """What was stored, given the newly opened accounts of the same Pacer."""
        if stored["format"] == 1:  # it knew only its own Ranker, and not its lightest list
            mean_list = stored["given"] / stored["served"] if stored["served"] else np.inf
            stored = self.store() | {"lightest_list": mean_list} | stored
        numbers = _Numbers()
        for attribute, labels in stored["labels"].items():
            numbers.of_labels(attribute, labels)
        book = self.book._replace(
            accounts=np.empty((0, columns.COLUMNS)),
            stream=np.array([stored[name] for name in _STREAM_NAMES], np.float64),
            top=stored["top"],
        )
        shelf = np.column_stack([stored[name] for name in _ACCOUNT_NAMES])
        return Accounts(None, book, numbers, shelf)
