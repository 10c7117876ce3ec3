"""One query by the item search: price the rows, dive for a list, and then search in rounds.

Each round looks only at the lists within a *slack* of the bound, so it needs only the items that
lose less than that. The slack widens until it reaches the best list found (mathematics.md §20).
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Floats, Int32s, Int64s
from ..boundary import (
    FEASIBLE,
    FLOOR,
    INFEASIBLE,
    OPTIMAL,
    UNDECIDED,
    WEIGHTED,
    WORK,
    Batch,
    Bounds,
    Memory,
    Task,
)
from ..instance import Instance
from ..problem.bounds import bound_at
from ..problem.outliers import is_above_noise, looks_even
from ..problem.query import groups_of, is_pinned, score_at, type_at, width_of
from ..runtime.budget import clear, overdrawn, spend
from ..runtime.intrinsics import by_reference, integer, real, take
from ..runtime.jit import inline, kernel
from ..select.stream import fill_pool
from ..tolerances import ITEM_ROUNDING, OPTIMALITY, OUTLYING, PROOF_SLACK
from .chains import DIVE, Chains, Layout, lay_out, new_chains, new_layout
from .descent import Descent, Goal, descend, new_descent
from .leads import Leads, new_leads, write_leads
from .pool import (
    ITEMS,
    MOST_ITEMS,
    PINS,
    Pool,
    Source,
    add_candidate,
    add_item,
    mark_helpers,
    new_pool,
)
from .prices import (
    TERMS,
    Prices,
    Pricing,
    find_prices,
    has_only_whole_rows,
    new_prices,
    new_pricing,
    pool_bound,
    take_in_contenders,
)
from .rows import (
    MOST_ROWS,
    NO_ROOM,
    ROWS,
    Rows,
    add_row,
    fill_table,
    is_whole,
    new_rows,
    start_rows,
)

LONGEST = 128  # positions
# A query with no list gets these, whatever its time limit. Leaving the kernel would cost it more.
STEPS_FOR_A_LIST = 400_000
# Outside this range, gains could overflow or lose digits.
_LEAST_UNIT = 1e-100
_MOST_UNIT = 1e100

# Tuning, on which no proof rests.
_SPARE_ITEMS = 8  # the pool starts with 1.25 n candidates and these
_DIVE_STEPS = 1500  # for each position; a dive gets them whatever the time limit
_FIRST_SLACK = 0.007  # of the range of the pool's first gains
_SHARE_OF_DIVE_GAP = 0.2  # the first slack is no more than this
_WIDENING = 2.6
_MOST_ROUNDS = 12
_ANY_DETOURS = 2**30
_SHARE_OF_GAP = 0.99  # of what the caller allows, so that rounding cannot take the result past it
# After so many steps for each position, the DP is the better bet. It prices windows, which this
# search does not, but it is slow to settle the rules on the whole list.
_WINDOW_STEPS = 1000
_ORDER_STEPS = 10_000
_SET_STEPS = 100_000
_TIED_STEPS = 3000  # the DP merges tied items into types, where this search tries each in turn


class ItemMarks(NamedTuple):
    """What the item search keeps from query to query."""

    row_of_group: Int32s  # zeroed
    leads: Leads


class Precision(NamedTuple):
    rounding: float  # by which a bound or a value may be off
    tolerance: float  # a list must win by more than this, or else ties would never close
    is_enough: bool  # for OPTIMAL. Beside outlying scores it is not, and the DP must take over.


class ItemSearch(NamedTuple):
    rows: Rows
    pool: Pool
    prices: Prices
    pricing: Pricing
    chains: Chains
    layout: Layout
    descent: Descent


@inline
def new_item_marks(batch: Batch, bounds: Bounds, memory: Memory) -> ItemMarks:
    return ItemMarks(
        row_of_group=take(memory.zeroed, len(bounds.row), np.int32),
        leads=new_leads(batch, bounds, memory),
    )


@inline
def takes_items(instance: Instance) -> bool:
    return instance.metric.kind == WEIGHTED and instance.query.end <= LONGEST


@kernel
def _cut_floors(source: Source, floored_rows: int, rows: Rows, size: Floats) -> bool:
    """Cut each floor on prefixes to its group's size, and say whether any was above that.

    No list misses such a floor by less, so one that keeps the cut floors breaks the rules least.
    """
    query = source.query
    size[: rows.used[ROWS]] = 0.0
    for candidate in range(width_of(query.scores)):
        if score_at(query.scores, candidate) > -np.inf:
            for group in groups_of(source.types, type_at(query, candidate)):
                size[rows.of_group[group]] += 1
    for position in range(query.end):
        if is_pinned(query, position):
            for group in groups_of(source.types, source.types.of_item[query.pinned[position]]):
                size[rows.of_group[group]] += 1

    is_short = False
    for row in range(1, floored_rows):
        table = integer(rows.table[row])
        if rows.tables.least_total[table, query.end] > size[row]:
            fill_table(source.bounds, integer(rows.group[row]), int(size[row]), rows.tables, table)
            is_short = True
    return is_short


@inline
def _add_floors(source: Source, relax: bool, rows: Rows) -> bool:
    """Give a row to each group with a floor, as the pool may lack it. Says whether they fit."""
    bounds = source.bounds
    for group in bounds.floored:
        is_new = rows.of_group[group] == 0
        if is_new and bound_at(bounds, FLOOR, group, source.query.end) > 0:
            row = add_row(bounds, integer(group), relax, rows)
            if row == NO_ROOM:
                return False
    return True


@inline
def _fill_pool(source: Source, best: Int32s, rows: Rows, pool: Pool) -> bool:
    """Start the pool with the pins and these candidates, and say whether they fit."""
    query = source.query
    pool.pin_at[:] = -1
    for position in range(query.end):
        if is_pinned(query, position):
            type_ = integer(source.types.of_item[query.pinned[position]])
            pool.pin_at[position] = add_item(source, type_, rows, pool)
            if pool.pin_at[position] == NO_ROOM:
                return False
            pool.used[PINS] += 1
    fits = True
    for candidate in best:
        fits = fits and add_candidate(source, integer(candidate), rows, pool)
    return fits


@kernel
def _ordinary_range(source: Source, pool: Pool, scratch: Floats) -> float:
    """The sum of the steps between the pool's gains, without the outlying ones (§12)."""
    scores = scratch[: pool.used[ITEMS] - pool.used[PINS]]
    for place in range(len(scores)):
        scores[place] = score_at(source.query.scores, pool.candidate[pool.by_gain[place]])
    if looks_even(scores):
        return (real(scores[0]) - real(scores[len(scores) - 1])) / source.unit

    # From the least step up, take in all that are not far wider than the sum so far.
    total = 0.0
    while True:
        least = np.inf
        within_reach = 0.0
        for place in range(1, len(scores)):
            if is_above_noise(scores, place):
                step = real(scores[place - 1]) - real(scores[place])
                least = min(least, step)
                within_reach += step if step <= OUTLYING * total else 0.0
        if total == 0 and least < np.inf:
            total = least
        elif within_reach > total:
            total = within_reach
        else:
            return total / source.unit


@inline
def _precision_of(source: Source, value: float, search: ItemSearch) -> Precision:
    n = len(search.pool.pin_at)
    terms = search.prices.totals[TERMS] + n + (abs(value) if value > -np.inf else 0.0)
    rounding = ITEM_ROUNDING * n * terms
    ordinary = _ordinary_range(source, search.pool, search.pricing.cost)
    tolerance = max(PROOF_SLACK * ordinary, rounding)
    return Precision(rounding, tolerance, is_enough=tolerance + rounding <= OPTIMALITY * ordinary)


@inline
def _are_all_tied(pool: Pool) -> bool:
    """If so, any list of the pool's items is worth as much as the plain order."""
    worst = pool.by_gain[pool.used[ITEMS] - pool.used[PINS] - 1]
    return real(pool.gain[pool.by_gain[0]]) == real(pool.gain[worst])


@inline
def _value_of(items: Int32s, pool: Pool, weight: Floats) -> float:
    value = 0.0
    for position, item in enumerate(items):
        value += weight[position] * pool.gain[item]
    return value


@inline
def _plain_value(pool: Pool, weight: Floats) -> float:
    value = 0.0
    place = 0
    for position, pin in enumerate(pool.pin_at):
        if pin < 0:
            value += weight[position] * pool.gain[pool.by_gain[place]]
            place += 1
    return value


@inline
def _steps_per_position(rows: Rows, pool: Pool, prices: Prices) -> int:
    """How long to search before the DP is the better bet."""
    has_windows = False
    has_whole_price = False
    for row in range(1, rows.used[ROWS]):
        has_windows |= rows.tables.window[rows.table[row]] > 0
        has_whole_price |= is_whole(rows, row) and prices.account[row] != 0
    ties = 0
    for place in range(1, pool.used[ITEMS] - pool.used[PINS]):
        ties += int(pool.gain[pool.by_gain[place]] == pool.gain[pool.by_gain[place - 1]])
    if 2 * ties > pool.used[ITEMS]:
        return _TIED_STEPS
    if has_only_whole_rows(rows):
        return _SET_STEPS
    return _WINDOW_STEPS if has_windows and not has_whole_price else _ORDER_STEPS


@kernel
def _search_round(
    slack: float, goal: Goal, search: ItemSearch, control: Int64s
) -> tuple[float, float]:
    """Search the lists that lose less than `slack`. Returns the value of a list that passes the
    threshold, or -inf, and a bound on them all."""
    rows, pool, prices, _, chains, layout, descent = search
    reached = lay_out(slack, rows, pool, prices, chains, layout, control)
    if reached <= goal.threshold:
        return -np.inf, reached
    has_found, reached = descend(goal, rows, pool, prices, chains, descent, control)
    return (_value_of(descent.best, pool, prices.weight) if has_found else -np.inf), reached


@inline
def _dive(search: ItemSearch, control: Int64s) -> float:
    """Look for any valid list in the pool. Returns its value, or -inf."""
    least_work = integer(control[WORK]) - _DIVE_STEPS * len(search.pool.pin_at)
    goal = Goal(threshold=-np.inf, margin=np.inf, detours=_ANY_DETOURS, least_work=least_work)
    return _search_round(DIVE, goal, search, control)[0]


@inline
def _probe(
    value: float, margin: float, detours: int, last_work: int, search: ItemSearch, control: Int64s
) -> float:
    """Look for a better list among those near the search's first choices. Returns the best value.

    A dive can mend only the end of its list. This tries other choices at every position.
    """
    steps = _DIVE_STEPS * len(search.pool.pin_at) * detours**2
    least_work = max(integer(control[WORK]) - steps, last_work)
    goal = Goal(threshold=value + margin, margin=margin, detours=detours, least_work=least_work)
    slack = pool_bound(search.pool, search.prices) - value
    return max(value, _search_round(slack, goal, search, control)[0])


@inline
def _search_in_rounds(
    source: Source, gap_share: float, offset: float, search: ItemSearch, control: Int64s
) -> tuple[float, float]:
    """Leave the best list found in `descent.best`. Returns its value or -inf, and a bound.

    `gap_share` of a list's value, which is `offset` more than its gains, may stay unproven.
    """
    rows, pool, prices, pricing, _, _, _ = search
    bound = _plain_value(pool, prices.weight)
    value = _dive(search, control)
    steps = len(pool.pin_at) * _steps_per_position(rows, pool, prices)
    least_work = max(integer(control[WORK]) - steps, 0)

    priced_bound = pool_bound(pool, prices)
    slack = min(_FIRST_SLACK, _SHARE_OF_DIVE_GAP * (priced_bound - value))
    precision = _precision_of(source, value, search)
    scanned = -np.inf
    wants_probes = value == -np.inf or not has_only_whole_rows(rows)
    for number in range(_MOST_ROUNDS):
        # Take in the candidates that a list within the slack could hold, or within the next two.
        all_fit = True
        if slack > scanned:
            scanned = max(min(_WIDENING**2 * slack, priced_bound - value), slack)
            priced_bound, all_fit = take_in_contenders(
                source, scanned + 2 * precision.tolerance, rows, pool, prices, pricing, control
            )
            bound = min(bound, priced_bound)
            precision = _precision_of(source, value, search)

        margin = precision.tolerance
        last_work = least_work - STEPS_FOR_A_LIST
        if value > -np.inf:
            margin = max(margin, _SHARE_OF_GAP * gap_share * abs(value + offset))
            last_work = least_work
        can_go_on = all_fit and precision.is_enough and control[WORK] >= last_work
        if bound <= value + margin or not can_go_on:
            break

        # While the slack is still far from the list, a better list is worth more than a round.
        if number % 2 == 1 and _WIDENING * slack < priced_bound - value and wants_probes:
            value = _probe(value, margin, number // 2 + 1, last_work, search, control)
        if value == -np.inf:  # a round that finds no list must leave work for the next probe
            steps = _DIVE_STEPS * len(pool.pin_at) * (number + 1)
            last_work = max(integer(control[WORK]) - steps, last_work)

        threshold = max(priced_bound - slack, value + margin)
        goal = Goal(threshold=threshold, margin=margin, detours=_ANY_DETOURS, least_work=last_work)
        most_loss = priced_bound - threshold + precision.rounding
        found, reached = _search_round(most_loss, goal, search, control)
        value = found if found > -np.inf else value
        bound = min(bound, max(reached, threshold))
        slack = min(max(slack, priced_bound - bound) * _WIDENING, priced_bound - value)
    return value, bound


@inline
def _write_weights(source: Source, weight: Floats, scaled: Floats) -> float:
    """Scale the weights to 1 at the first free position. Returns what the gains' zero is worth."""
    query = source.query
    offset = 0.0
    scaled[query.end] = 0.0
    for position in range(query.end):
        scaled[position] = min(real(weight[position]) / real(weight[query.first]), 1.0)
        if not is_pinned(query, position):
            offset += scaled[position] * source.zero / source.unit
    return offset


@kernel
def _solve(
    source: Source,
    best: Int32s,
    weight: Floats,
    task: Task,
    search: ItemSearch,
    leads: Leads,
    chosen: Int32s,
    control: Int64s,
) -> tuple[int, float]:
    """Returns a status, and the gap in gains."""
    rows, pool, prices, pricing, _, _, descent = search
    start_rows(rows)
    pool.used[:] = 0
    pool.start[0] = 0
    pool.is_in[:] = 0
    offset = _write_weights(source, weight, prices.weight)
    if not _add_floors(source, task.relax, rows):
        return UNDECIDED, np.inf
    floored_rows = integer(rows.used[ROWS])
    mark_helpers(source, rows, pricing.found, control)
    if task.relax:
        _cut_floors(source, floored_rows, rows, pricing.lower)
    if not _fill_pool(source, best, rows, pool):
        return UNDECIDED, np.inf

    spend(control, 1500 + 30 * len(best) + 12 * len(pool.pin_at) * floored_rows)
    if not find_prices(source, rows, pool, prices, pricing, control):
        is_short = not task.relax and _cut_floors(source, floored_rows, rows, pricing.lower)
        return (INFEASIBLE, 0.0) if is_short else (UNDECIDED, np.inf)

    value, bound = _search_in_rounds(source, task.gap, offset, search, control)
    if value == -np.inf:
        return UNDECIDED, np.inf
    for position, item in enumerate(descent.best):
        if pool.pin_at[position] < 0:
            chosen[position] = pool.candidate[item]

    precision = _precision_of(source, value, search)
    is_proved = precision.is_enough and bound <= value + precision.tolerance
    if is_proved or _are_all_tied(pool):
        return OPTIMAL, 0.0
    if not precision.is_enough:
        return FEASIBLE, np.inf
    gap = bound - value + precision.rounding

    # A better list holds only items that lose less than this one falls short of the prices' bound.
    if gap > task.gap * abs(value + offset) and control[WORK] > 0 and not task.relax:
        slack = pool_bound(pool, prices) - value + 2 * precision.tolerance
        bound, all_fit = take_in_contenders(source, slack, rows, pool, prices, pricing, control)
        bound += precision.tolerance
        if all_fit and bound - value < slack:
            write_leads(source, bound, value, rows, pool, prices, leads)
    return FEASIBLE, gap


@kernel
def solve_by_items(instance: Instance, marks: ItemMarks, arena: Arena) -> tuple[int, float]:
    """Choose the best list found, and return a status and a gap. UNDECIDED leaves `chosen` alone.

    This overwrites the stream's pool.
    """
    query, types, bounds, metric, task, stream, chosen = instance
    marks.leads.sizes[:] = 0
    depth = query.free + query.free // 4 + _SPARE_ITEMS
    best = fill_pool(query.scores, depth, depth + depth // 2, stream)[0][:depth]

    # Gains are 0 at the last item of the plain order, and the first items span one unit.
    zero = score_at(query.scores, best[query.free - 1])
    spread = score_at(query.scores, best[0]) - score_at(query.scores, best[len(best) - 1])
    unit = spread or abs(zero) or 1.0
    heaviest = real(metric.weight[query.first])
    if not (_LEAST_UNIT < unit < _MOST_UNIT and heaviest > 0):
        return UNDECIDED, np.inf

    arena[0] = 0
    n = query.end
    width = width_of(query.scores)
    most_rows = min(len(bounds.row), MOST_ROWS)
    most_items = min(width + n, MOST_ITEMS)
    rows = new_rows(marks.row_of_group, most_rows, n, arena)
    pool = new_pool(width, most_items, n, arena)
    search = ItemSearch(
        rows=by_reference(rows),
        pool=by_reference(pool),
        prices=by_reference(new_prices(most_rows, most_items, n, arena)),
        pricing=by_reference(new_pricing(most_rows, most_items, width, n, arena)),
        chains=by_reference(new_chains(most_rows, most_items, n, arena)),
        layout=by_reference(new_layout(most_rows, most_items, arena)),
        descent=by_reference(new_descent(most_rows, most_items, n, arena)),
    )
    if overdrawn(arena):
        return UNDECIDED, np.inf

    source = by_reference(Source(query, types, bounds, zero, unit))
    status, gap = _solve(
        source, best, metric.weight, task, search, marks.leads, chosen, stream.control
    )
    clear(rows.of_group, rows.group[1 : rows.used[ROWS]])
    return status, gap * unit * heaviest
