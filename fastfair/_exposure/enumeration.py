"""Trying every list of a batch of a few items, which takes less time than starting HiGHS does."""

import itertools
import math

import numpy as np

from .._kernels.arrays import Floats, Int64s, Integers
from .._kernels.exposure.tolerances import SLIGHT
from .._model.item_types import groups_of
from .ledger import Ledger, Quotas
from .passes import Passes

_MOST_LISTS = 1000  # of all the queries together; each is checked against its rules in Python
_MOST_TOTALS = 500_000  # batches times groups


def can_enumerate(passes: Passes, ledger: Ledger) -> bool:
    if passes.is_deferred.any():  # under other scores, such a list may break more
        return False
    counts = []
    for query in passes.free_queries():
        view = passes.view(query)
        counts.append(math.perm(len(view.free), view.positions))
    return sum(counts) <= _MOST_LISTS and math.prod(counts) * ledger.p <= _MOST_TOTALS


def _valid_lists(passes: Passes, query: int) -> tuple[Int64s, Floats]:
    """The rows and scores at the free positions, of each list that is as valid as the first."""
    view = passes.view(query)
    allowed = view.violation(passes.first.rows[passes.span(slice(query, query + 1))])
    order = view.pinned.copy()
    is_valid: dict[bytes, bool] = {}  # by the sequence of types
    lists = []
    for chosen in map(np.array, itertools.permutations(view.free, view.positions)):
        types = view.types_of(chosen).tobytes()
        if types not in is_valid:
            order[view.pinned < 0] = view.rows[chosen]
            is_valid[types] = view.violation(order) <= allowed
        if is_valid[types]:
            lists.append(chosen)
    return view.rows[np.array(lists)], view.scores[np.array(lists)]


def _totals_of(ledger: Ledger, rows: Int64s, weights: Floats) -> Floats:
    """(lists, groups): what each of these lists gives each group."""
    cell, group = groups_of(ledger.types, ledger.types.of_item[rows.ravel()])
    number, position = np.divmod(cell, len(weights))
    totals = np.zeros((len(rows), ledger.p))
    np.add.at(totals, (number, group), weights[position])
    return totals


def best_batch(passes: Passes, ledger: Ledger, quotas: Quotas) -> Integers:
    """The lists, laid end to end, that miss the bounds by least, and of those are worth most."""
    totals = ledger.totals(passes.first.rows, passes.weights * passes.is_pinned)[None]
    regrets = np.zeros(1)  # against the best scores, so that a mask blurs only lists that hold it
    choices = {}
    for query in passes.free_queries():
        weights = passes.weights[passes.free_slots(query)]
        rows, scores = _valid_lists(passes, query)
        choices[query] = rows
        totals = (totals[:, None] + _totals_of(ledger, rows, weights)).reshape(-1, ledger.p)
        regrets = (regrets[:, None] + (scores.max(axis=0) - scores) @ weights).ravel()

    missed = np.abs(quotas.shortfall(totals)).sum(axis=1)
    nearest = np.flatnonzero(missed <= missed.min() * (1 + SLIGHT))
    best = nearest[regrets[nearest].argmin()]
    best_rows = passes.first.rows.astype(np.int32)
    for query, rows in reversed(choices.items()):
        best, number = divmod(best, len(rows))
        best_rows[passes.free_slots(query)] = rows[number]
    return best_rows
