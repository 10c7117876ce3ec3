"""The loop over a batch of knapsacks: read each query, solve it, and write it out.

A query that this cannot take, or cannot settle, is left UNDECIDED or FEASIBLE for the steps in
Python. So is one with bad input, which they will name.
"""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Int32s, Int64s
from ..boundary import (
    BAD_INPUT,
    BOUND,
    FEASIBLE,
    ITEM_SEARCH,
    LENGTH,
    NO_ROOM,
    OPTIMAL,
    SOLVER,
    SORT,
    STATES,
    STATUS,
    UNCONSTRAINED,
    UNDECIDED,
    VALUE,
    WORK,
    Batch,
    Memory,
    Outcome,
)
from ..problem.query import LEAST_DOUBLE, is_least_float, score_at
from ..runtime.budget import clear, overdrawn, stopped
from ..runtime.intrinsics import by_reference, integer, take, view
from ..runtime.jit import entry, inline, kernel
from .descent import SetDescent, new_descent
from .prices import SetPrices, new_prices
from .problem import (
    ITEMS,
    LEAST,
    MOST,
    PINS,
    ROWS,
    Items,
    SetRows,
    Terms,
    add_item,
    keeps_rules,
    new_items,
    new_rows,
    settle_rows,
    sort_falling,
)
from .solve import BestSet, Scratch, solve_knapsack

_SEEN = -1  # the mark of a catalogue row that a query has. A pin's is its position, from 1.


class Request(NamedTuple):
    least: int
    most: int
    weight: Floats  # by position
    gap: float
    work_limit: int  # steps for each query
    most_cells: int  # of a table


class Reading(NamedTuple):
    mark: Int32s  # by catalogue row; zeroed
    row: Int64s  # by candidate
    pin_score: Floats  # by position


@kernel
def _read(batch: Batch, number: int, pins: Int64s, reading: Reading, scratch: Scratch) -> int:
    """List the free candidates in `scratch.order`. Returns how many, or -1 for bad input."""
    start = number * batch.width
    width = batch.width
    first_row = 0
    if len(batch.offsets):
        start = batch.offsets[number]
        width = batch.offsets[number + 1] - start
        first_row = batch.first_row + start
    for position, pin in enumerate(pins):
        reading.pin_score[position] = 0.0
        if pin >= 0:
            reading.mark[pin] = position + 1

    count = 0
    marked = 0
    for index in range(width):
        row = batch.items[start + index] if len(batch.items) else first_row + index
        score = score_at(batch.scores, start + index)
        if row == -1:
            continue
        if not (0 <= row < len(reading.mark) and score < np.inf) or reading.mark[row] == _SEEN:
            count = -1
            break
        position = reading.mark[row] - 1
        reading.mark[row] = _SEEN
        reading.row[marked] = row
        scratch.value[marked] = score
        if score > -np.inf and not is_least_float(score, LEAST_DOUBLE):
            if position >= 0:
                reading.pin_score[position] = score
            else:
                scratch.order[count] = marked
                count += 1
        marked += 1

    clear(reading.mark, reading.row[:marked])
    for pin in pins:
        if pin >= 0:
            reading.mark[pin] = 0
    return count


@inline
def _pose(
    count: int,
    pins: Int64s,
    request: Request,
    terms: Terms,
    items: Items,
    rows: SetRows,
    reading: Reading,
    scratch: Scratch,
) -> bool:
    """Make the knapsack, and say whether the search can take it."""
    items.sizes[:] = 0
    items.sizes[ROWS] = 1
    items.start[0] = 0
    reach = 0
    for position, pin in enumerate(pins):
        if pin >= 0:
            items.sizes[PINS] += 1
            add_item(pin, reading.pin_score[position], terms, items, rows)
            reach = position + 1
    pinned = items.sizes[PINS]
    most = min(request.most, count + pinned)
    if reach > most or most == pinned:
        return False
    items.sizes[LEAST] = max(min(request.least, most), reach) - pinned
    items.sizes[MOST] = most - pinned

    sort_falling(scratch.order[:count], scratch.value, scratch.spare)
    for candidate in scratch.order[:count]:
        add_item(reading.row[candidate], scratch.value[candidate], terms, items, rows)
    return settle_rows(scratch.everyone[: items.sizes[ITEMS]], terms, items, rows)


@kernel
def _solve(
    pins: Int64s,
    request: Request,
    terms: Terms,
    items: Items,
    rows: SetRows,
    prices: SetPrices,
    descent: SetDescent,
    scratch: Scratch,
    control: Int64s,
) -> tuple[BestSet, int]:
    """Leave a set in `descent.best`. Also returns the solver."""
    pinned = integer(items.sizes[PINS])
    free = scratch.everyone[pinned : items.sizes[ITEMS]]
    count = 0
    for position in range(pinned + items.sizes[MOST]):
        if position >= len(pins) or pins[position] < 0:
            prices.weight[count] = request.weight[position]
            count += 1
    size = integer(items.sizes[LEAST])
    while size < count and items.score[free[size]] > 0 and prices.weight[size] > 0:
        size += 1
    size += pinned
    if keeps_rules(scratch.everyone[:size], terms, items, rows):
        for item in range(size):
            descent.best[item] = item
        descent.best_size[0] = size
        return BestSet(OPTIMAL, np.inf), SORT

    heaviest = prices.weight[0]
    if heaviest == 0:
        return BestSet(UNDECIDED, np.inf), SORT
    for position in range(count):
        prices.weight[position] /= heaviest
    descent.best_loss[0] = np.inf
    control[WORK] = request.work_limit
    gap = request.gap
    found = solve_knapsack(
        free, heaviest, gap, terms, items, rows, prices, descent, scratch, control
    )
    return found, ITEM_SEARCH


@kernel
def _write(
    found: BestSet,
    pins: Int64s,
    weight: Floats,
    items: Items,
    descent: SetDescent,
    order: Int64s,
    figures: Floats,
) -> None:
    """The set goes best first around the pins."""
    size = max(integer(descent.best_size[0]), 0)
    descent.is_taken[:] = False
    for item in descent.best[:size]:
        descent.is_taken[item] = True
    pinned_value = 0.0
    pin = 0
    for position in range(len(pins)):
        if pins[position] >= 0:
            order[position] = pins[position] if size else -1
            pinned_value += weight[position] * items.score[pin]
            pin += 1

    value = pinned_value
    unconstrained = pinned_value
    item = pin
    plain = pin
    for position in range(size):
        if position >= len(pins) or pins[position] < 0:
            while not descent.is_taken[item]:
                item += 1
            order[position] = items.catalogue_row[item]
            value += weight[position] * items.score[item]
            unconstrained += weight[position] * items.score[plain]
            item += 1
            plain += 1
    figures[VALUE] = value
    figures[UNCONSTRAINED] = unconstrained
    figures[BOUND] = value if found.status == OPTIMAL else pinned_value + found.bound
    if found.status == FEASIBLE:
        figures[BOUND] = max(figures[BOUND], value)


def _steps(batch: Batch, _: Terms, __: Request, outcome: Outcome, *___: Any) -> int:
    """Roughly how many lines a call runs: a thousand for each score."""
    return 1000 * batch.width * len(outcome.order)


@entry(_steps, is_solver=True)
def rank_knapsacks(
    given_batch: Batch,
    given_terms: Terms,
    given_request: Request,
    given_outcome: Outcome,
    given_memory: Memory,
) -> int:
    """Returns a bit for each status that a query ended with."""
    batch = view(given_batch)
    terms = by_reference(view(given_terms))
    request = view(given_request)
    outcome = view(given_outcome)
    arena, zeroed, control = view(given_memory)

    arena[0] = 0
    zeroed[0] = 0
    width = batch.width + batch.pinned.shape[1] + 1
    entries = width + min(width * given_terms.most_entries, len(given_terms.key))
    most_rows = min(entries + len(given_terms.needed), len(given_terms.lower))
    cells = min((width + 1) * (min(request.most, width) + 1), request.most_cells)
    distinct = len(given_terms.most_labels)
    items = new_items(width, entries, arena)
    rows = new_rows(view(given_terms), most_rows, arena, zeroed)
    descent = new_descent(width, entries, most_rows, distinct, arena)
    prices = new_prices(width, most_rows, cells, arena)
    scratch = Scratch(
        everyone=take(arena, width, np.int32),
        order=take(arena, width, np.int32),
        spare=take(arena, width, np.int32),
        value=take(arena, width, np.float64),
    )
    reading = Reading(
        mark=take(zeroed, len(given_terms.start) - 1, np.int32),
        row=take(arena, width, np.int64),
        pin_score=take(arena, width, np.float64),
    )
    if overdrawn(arena) or overdrawn(zeroed):
        return 1 << NO_ROOM
    for item in range(width):
        scratch.everyone[item] = item
    parts = by_reference(items), by_reference(rows), by_reference(prices), by_reference(descent)
    return _rank_queries(batch, terms, request, outcome, parts, reading, scratch, control)


@kernel
def _rank_queries(
    batch: Batch,
    terms: Terms,
    request: Request,
    outcome: Outcome,
    parts: tuple[Items, SetRows, SetPrices, SetDescent],
    reading: Reading,
    scratch: Scratch,
    control: Int64s,
) -> int:
    items, rows, prices, descent = parts
    statuses = 0
    for number in range(len(outcome.order)):
        pins = batch.pinned[number] if len(batch.pinned) else reading.row[:0]
        count = _read(batch, number, pins, reading, scratch)
        outcome.codes[number, STATUS] = BAD_INPUT
        if count < 0:
            return 1 << BAD_INPUT
        found = BestSet(UNDECIDED, np.inf)
        solver = SORT
        control[STATES] = 0
        descent.best_size[0] = -1
        outcome.order[number] = -1
        outcome.figures[number, BOUND] = np.inf
        is_posed = _pose(count, pins, request, terms, items, rows, reading, scratch)
        if is_posed and not stopped(control):
            found, solver = _solve(
                pins, request, terms, items, rows, prices, descent, scratch, control
            )
            order = outcome.order[number]
            _write(found, pins, request.weight, items, descent, order, outcome.figures[number])
        clear(rows.of_key, rows.key[1 : items.sizes[ROWS]])
        codes = outcome.codes[number]
        codes[STATUS] = found.status
        codes[SOLVER] = solver
        codes[LENGTH] = descent.best_size[0]
        codes[STATES] = control[STATES]
        statuses |= 1 << found.status
    return statuses
