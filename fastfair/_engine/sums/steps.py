"""What runs for a query under sums or a free length: the table `STEPS`, until one settles it."""

import logging
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._kernels.arrays import Floats, Int64s
from ..._kernels.boundary import (
    AUTO,
    COUNTING,
    GREEDY,
    INFEASIBLE,
    ITEM_SEARCH,
    LOCAL_SEARCH,
    MILP,
    OPTIMAL,
    SORT,
)
from ..._kernels.runtime.jit import clock
from ..._limits import MILP_CELLS
from ..._model.item_types import ranks_within
from .by_counts import arranged, nudges, rank_by_counts
from .greedy import greedy_sets
from .prices import SumPrices
from .problem import SumProblem
from .search import SumSearch
from .shortlist import earliest_first, undominated

# Each share is of the time that is left.
_SHARE_FOR_THE_GREEDY = 0.15
_SHARE_TO_ARRANGE = 0.1
_SHARE_FOR_LENGTHS = 0.7
_SHARE_FOR_A_LENGTH = 0.3
_SHARE_FOR_A_CORE = 0.3
_NUDGES = 24
_HALVINGS = 8  # of the nudge that gave a valid list
_FIRST_NUDGE = 1 / 16  # of the scores' range
_LONGER_NUDGE = 1.5
_CORE_CELLS = 5000  # a program of several times as many first gets a list from this many
_SECONDS_PER_CELL = 1e-5  # to build a program, and for HiGHS to read it
_LEAST_SECONDS = 0.02  # in less, HiGHS solves nothing


def _try_plain_order(search: SumSearch) -> None:
    problem = search.problem
    pinned = len(problem.pinned)
    best = problem.free[: problem.most - pinned]
    if len(best) + pinned < problem.least:
        search.prove(COUNTING)
        return
    gains = search.query.scores[best] * problem.free_weights[: len(best)]
    order = problem.around_pins(best[: max(np.count_nonzero(gains > 0), problem.least - pinned)])
    plain_value = float(search.query.terms(order).sum())
    if not problem.stages:
        search.bound = min(search.bound, plain_value)
    is_empty_best = search.order is not None and plain_value <= 0
    if is_empty_best or search.offer(order, SORT, is_best=not problem.stages):
        search.prove(SORT)


def _offer_sets(search: SumSearch, problem: SumProblem, prices: SumPrices) -> bool:
    """Try the greedy's sets, sorted; and in another order, the first that only counts spoil."""
    share = search.query.with_share(_SHARE_FOR_THE_GREEDY)
    has_valid_list = False
    is_first_failure = True
    for items in greedy_sets(problem, prices):
        if len(items) >= prices.least:
            order = problem.around_pins(items)
            is_valid = search.offer(order, GREEDY)
            if not is_valid and is_first_failure and not problem.breaks_sums(order):
                is_first_failure = False
                search.tried_length = len(order)
                if not problem.rulebook.is_only_quotas:
                    seconds = _SHARE_TO_ARRANGE * search.query.seconds_left
                    is_valid = search.offer(arranged(problem, order, seconds), LOCAL_SEARCH)
            has_valid_list |= is_valid
        is_worth_no_more = has_valid_list or not is_first_failure
        if search.is_settled or (is_worth_no_more and share.seconds_left == 0):
            break
    return has_valid_list


def _choose_greedily(search: SumSearch) -> None:
    problem = search.problem
    prices = search.prices
    if prices.least > prices.most:
        search.prove(COUNTING)
        return
    if not problem.stages:
        search.bound = min(search.bound, float(prices.ceilings.max()))
    has_valid_list = _offer_sets(search, problem, prices)
    # Bounds such as shares depend on the length, so the greedy sees them only once that is fixed.
    depends_on_length = problem.least < problem.most and not problem.rulebook.is_only_quotas
    if depends_on_length and not has_valid_list:
        fixed = problem.narrowed(search.tried_length, search.tried_length)
        prices = SumPrices(fixed)
        if prices.least <= prices.most:
            _offer_sets(search, fixed, prices)


def _suits_lengths(search: SumSearch) -> bool:
    """Quotas beside sums, or under flat weights, leave only a set to choose, which HiGHS does."""
    problem = search.problem
    rulebook = problem.rulebook
    if problem.stages or search.query.plan.options.method != AUTO:
        return False
    is_flat = search.query.weights[0] == search.query.weights[problem.most - 1]
    return not (rulebook.is_only_quotas and (rulebook.sums or is_flat))


def _try_each_length(search: SumSearch) -> None:
    """Rank by the counts alone. That bounds a length, and settles it if the sums hold too."""
    problem = search.problem
    pinned = len(problem.pinned)
    ceilings = search.prices.ceilings  # which this lowers
    share = search.query.with_share(_SHARE_FOR_LENGTHS)
    lengths = search.open_lengths().tolist()
    solver = search.solver
    for length in lengths:
        if search.order is not None and ceilings[length - pinned] < search.value:
            break
        is_last = length == lengths[-1] and not problem.rulebook.sums
        seconds = share.seconds_left * (1 if is_last else _SHARE_FOR_A_LENGTH)
        found = rank_by_counts(problem, length, seconds)
        is_valid = len(found.order) > 0 and search.offer(found.order, found.solver)
        solver = search.solver if search.order is not None else found.solver
        if found.status == INFEASIBLE or (is_valid and found.status == OPTIMAL):
            ceilings[length - pinned] = -np.inf  # it has nothing more to give
        elif is_valid:
            ceilings[length - pinned] = min(ceilings[length - pinned], found.bound)
        elif problem.rulebook.sums:
            break
        search.bound = min(search.bound, float(ceilings.max()))
        if search.is_settled or (share.seconds_left == 0 and search.order is not None):
            break
        if search.query.seconds_left == 0:
            break
    if len(search.open_lengths()) == 0:
        search.prove(solver)


def _needs_a_list(search: SumSearch) -> bool:
    return not search.is_valid or (search.order is not None and len(search.order) == 0)


def _nudge_back(search: SumSearch, length: int, valid: Floats, invalid: Floats) -> None:
    """Bisect between scores that gave a valid list and scores that did not."""
    share = search.query.with_share(_SHARE_FOR_THE_GREEDY)
    for _ in range(_HALVINGS):
        if valid is invalid or search.is_settled or share.seconds_left == 0:
            return
        scores = (valid + invalid) / 2
        order = rank_by_counts(search.problem, length, share.seconds_left, scores).order
        if search.offer(order, GREEDY):
            valid = scores
        else:
            invalid = scores


def _nudge(search: SumSearch) -> None:
    """Rank by the counts alone, with scores that lean ever further toward the broken sums."""
    problem = search.problem
    query = search.query
    halves = query.scores / 2
    for length in dict.fromkeys([search.tried_length, problem.least]):
        scores = (halves - halves.min()) / (np.ptp(halves) or 1.0)
        invalid = scores
        step = _FIRST_NUDGE
        for _ in range(_NUDGES):
            seconds = _SHARE_TO_ARRANGE * query.seconds_left
            order = rank_by_counts(problem, length, seconds, scores).order
            if len(order) == 0:
                break
            if search.offer(order, GREEDY):
                _nudge_back(search, length, scores, invalid)
                return
            if query.seconds_left == 0 and search.order is not None:
                return
            leaning = nudges(problem, order)
            if not leaning.any():
                break
            invalid = scores
            scores = scores + step * leaning
            step *= _LONGER_NUDGE


def _core(search: SumSearch, problem: SumProblem, items: Int64s, size: int) -> Int64s:
    """The likeliest of some items: the best by priced score, by score, and of each type."""
    query = search.query
    merits = query.scores[items]
    if problem.soft != "everything":
        merits = merits - search.prices.charges[np.searchsorted(problem.free, items)]
    by_merit = items[np.argsort(-merits, kind="stable")]
    types = problem.rulebook.types.of_item[query.rows[by_merit]]
    by_turns = by_merit[np.argsort(ranks_within(types), kind="stable")]
    known = [] if search.order is None else [problem.free_items(search.order)]
    parts = [by_merit[:size], by_turns[: size // 4], items[: size // 8], *known]
    return np.unique(np.concatenate(parts))


def _contenders(search: SumSearch) -> tuple[SumProblem, Int64s] | None:
    """The lengths and the items that a list as good as the one in hand might have, if any."""
    problem = search.problem
    items = problem.free
    if not problem.stages:
        lengths = search.open_lengths()
        if len(lengths) == 0:
            return None
        problem = problem.narrowed(int(lengths.min()), int(lengths.max()))
        is_kept = search.prices.rows.can_fit(problem.least - len(problem.pinned))
        if search.order is not None:
            is_kept &= search.prices.can_reach(search.value)
        items = items[is_kept]
    return problem, undominated(problem, items)


def _ask_highs(search: SumSearch, is_for_core: bool) -> None:
    from .highs import ask_highs
    from .program import slot_edges

    contenders = _contenders(search)
    if contenders is None:
        search.prove(search.solver if search.order is not None else COUNTING)
        return
    problem, items = contenders
    blocks = problem.blocks()
    if blocks is None:
        return
    slots = len(slot_edges(problem, blocks)) - 1
    seconds = search.query.seconds_left
    if is_for_core:
        size = max(_CORE_CELLS // slots, 3 * problem.most // 2)
        if len(items) < 3 * size:
            return
        items = _core(search, problem, items, size)
        seconds *= _SHARE_FOR_A_CORE
    cells = len(items) * slots
    if search.query.plan.options.method == MILP and not is_for_core:
        MILP_CELLS.check(cells)
    if cells > MILP_CELLS.most or seconds < max(cells * _SECONDS_PER_CELL, _LEAST_SECONDS):
        return
    answer = ask_highs(problem, blocks, items, seconds)
    is_best = answer.status == OPTIMAL and not is_for_core
    if answer.order is not None:
        has_least_misses = answer.gap < np.inf and not is_for_core
        search.offer(answer.order, MILP, is_best)
        if has_least_misses:
            value = float(search.query.terms(answer.order).sum())
            search.bound = min(search.bound, value + answer.gap)
    is_refuted = answer.status == INFEASIBLE and not is_for_core
    # Only what the prices have ruled out can keep a list in hand from being among the items.
    if is_best or (is_refuted and (search.order is None or not problem.stages)):
        search.prove(MILP)


class SumStep(NamedTuple):
    name: str
    applies: Callable[[SumSearch], bool]
    solve: Callable[[SumSearch], None]


def _has_time(search: SumSearch) -> bool:
    return search.query.seconds_left > 0


def _is_large(search: SumSearch) -> bool:
    return _has_time(search) and len(search.problem.free) * search.problem.most > 3 * _CORE_CELLS


STEPS = (
    SumStep("plain order", lambda search: True, _try_plain_order),
    SumStep("priced greedy", lambda search: search.problem.soft != "everything", _choose_greedily),
    SumStep("each length", _suits_lengths, _try_each_length),
    SumStep("nudged scores", _needs_a_list, _nudge),
    SumStep("milp on a core", _is_large, lambda search: _ask_highs(search, is_for_core=True)),
    SumStep("milp", _has_time, lambda search: _ask_highs(search, is_for_core=False)),
)


def _tidy(search: SumSearch) -> None:
    """Of lists that are as good, prefer the plain order of the items, and earlier candidates."""
    problem = search.problem
    if search.order is None or search.solver == SORT or len(search.order) == 0:
        return
    order = earliest_first(problem, search.order)
    in_order = problem.around_pins(np.sort(problem.free_items(order)))
    if not np.array_equal(in_order, order) and problem.misses(in_order) == search.misses:
        order = in_order
    search.order = order
    search.value = float(search.query.terms(order).sum())


def start_from(search: SumSearch, order: Int64s, is_best_set: bool) -> None:
    """Take in the sorted set that the kernel found under the rules on the whole list alone."""
    problem = search.problem
    if len(order) == 0:
        search.is_proved = is_best_set and search.order is not None
        search.solver = ITEM_SEARCH
        return
    is_valid = search.offer(order, ITEM_SEARCH, is_best_set)
    if not is_valid and not problem.breaks_sums(order):
        seconds = _SHARE_TO_ARRANGE * search.query.seconds_left
        reordered = arranged(problem, order, seconds)
        weights = search.query.weights[: len(order)]
        is_best_set &= weights[0] == weights[-1] and set(reordered.tolist()) == set(order.tolist())
        is_valid = search.offer(reordered, ITEM_SEARCH, is_best_set)
    if is_valid and is_best_set:
        search.prove(ITEM_SEARCH)


def go_on(search: SumSearch) -> None:
    """Run the steps, until one settles the search or all have had their time."""
    for step in STEPS:
        if search.is_settled:
            break
        if step.applies(search):
            started = clock()
            step.solve(search)
            logging.getLogger("fastfair").debug(
                "%s took %.3f s: misses %s, value %.9g, bound %.9g",
                step.name,
                clock() - started,
                "no list" if search.order is None else search.misses,
                search.value,
                search.bound,
            )
    _tidy(search)
    search.bound = search.value if search.is_proved else max(search.bound, search.value)


def solve(problem: SumProblem, known: Int64s | None = None) -> SumSearch:
    search = SumSearch(problem)
    if known is not None:
        search.offer(known, GREEDY)
    go_on(search)
    return search
