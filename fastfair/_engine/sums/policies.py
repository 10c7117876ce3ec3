"""What `on_infeasible` makes of a query under sums. Each remedy is for one length of list."""

from typing import NamedTuple

import numpy as np

from ..._kernels.arrays import Int64s
from ..._kernels.boundary import FEASIBLE, INFEASIBLE, RELAXED, SHORTENED, SORT, UNDECIDED
from ..._model.pins import fit_pins
from .prices import SetRows
from .problem import SumProblem
from .query import SumQuery
from .steps import solve

_TRIAL_SHARE = 0.3  # of the time left, to learn whether one length has a list
_SHARE_TO_SHORTEN = 0.6
_NO_ITEMS = np.empty(0, np.int64)


class Listed(NamedTuple):
    """How a query ended. The order has items, as in `SumQuery`."""

    status: int
    solver: int
    order: Int64s
    bound: float


def _relax_around(query: SumQuery, length: int, pins: Int64s) -> Listed:
    search = solve(SumProblem(query, length, length, pins, soft="everything"))
    assert search.order is not None  # the plain order is one
    # A list that keeps the rules after all shows that the first search had only run out of time.
    status = FEASIBLE if search.is_valid else RELAXED
    return Listed(status, search.solver, search.order, search.bound)


def relax(query: SumQuery, length: int) -> Listed:
    return _relax_around(query, length, query.pins)


class _Trials:
    """Which shorter lengths have a list that keeps the bounds of its own spans, and every cap."""

    def __init__(self, query: SumQuery, length: int) -> None:
        self._query = query
        self._length = length
        self._lists: dict[tuple[int, bytes], Int64s | None] = {}
        self.is_proved = True

    def list_of(self, end: int, pins: Int64s) -> Int64s | None:
        key = end, pins.tobytes()
        if key not in self._lists:
            query = self._query.with_share(_TRIAL_SHARE).worthless()
            search = solve(SumProblem(query, end, end, pins, meant=self._length))
            self.is_proved &= search.status != UNDECIDED
            self._lists[key] = search.order
        return self._lists[key]

    def longest_possible(self) -> int:
        """No list is longer. Unless some amount is negative, the top of a valid list is valid."""
        query = self._query
        pins = query.pins
        unpinned = SumProblem(query, 1, self._length, _NO_ITEMS, meant=self._length)
        unscored = len(query.rows) - query.scored
        has_negatives = any(
            (each.amounts[query.rows] < 0).any()
            for each in query.rulebook.sums
            if each.amounts.size
        )
        fails = self._length
        if not (has_negatives and unscored):
            fails = min(fails, SetRows(unpinned, caps_only=True).most_items() + unscored + 1)
        if has_negatives:
            return fails - 1
        passes = 0
        end = fails - 1  # counting has most often found the end
        while fails - passes > 1:
            if self.list_of(end, pins) is None:
                fails = end
            else:
                passes = end
            end = (passes + fails) // 2
        return min(passes + int(np.count_nonzero(pins[passes:] >= 0)), self._length - 1)


def shorten(query: SumQuery, length: int, moves_pins: bool = True) -> Listed:
    """The longest list; then the nearest to the floors on the whole list; then the best."""
    trials = _Trials(query, length)
    for end in range(trials.longest_possible(), 0, -1):
        moved = [fit_pins(query.pins, end)] if moves_pins else []
        for pins in [*moved, query.pins]:
            known = trials.list_of(end, pins)
            if known is None:
                continue
            search = solve(
                SumProblem(query, end, end, pins, length, soft="end floors"), known=known
            )
            assert search.order is not None
            bound = search.bound if trials.is_proved and search.is_settled else np.inf
            return Listed(SHORTENED, search.solver, search.order, bound)
        if query.seconds_left == 0 and not trials.is_proved:
            break
    if trials.is_proved:
        return Listed(SHORTENED, SORT, _NO_ITEMS, 0.0)
    return Listed(UNDECIDED, SORT, _NO_ITEMS, np.inf)


def defer(query: SumQuery, length: int) -> Listed:
    """Shorten, pin that start, and relax."""
    start = shorten(query.with_share(_SHARE_TO_SHORTEN), length, moves_pins=False)
    pins = np.concatenate([start.order, query.pins[len(start.order) :]])
    listed = _relax_around(query, length, pins)
    is_proved = start.bound < np.inf and listed.status == RELAXED
    return listed if is_proved else listed._replace(bound=np.inf)


# By policy: what gives a list all the same, and the status of one that must be empty.
REMEDIES = {"relax": (relax, RELAXED), "shorten": (shorten, SHORTENED), "defer": (defer, RELAXED)}
NO_REMEDY = None, INFEASIBLE
