"""The loop over a batch: check each query, solve it, check the answer, and write it out."""

import numpy as np

from .boundary import (
    AUTO,
    BAD_INPUT,
    BOUND,
    BRADLEY_TERRY,
    CHOSEN,
    COUNT,
    FAILED_CHECK,
    FEASIBLE,
    FLOORED,
    FOOTRULE,
    FUEL,
    GREEDY,
    GROUP_SIZE,
    INFEASIBLE,
    LENGTH,
    MET_GROUPS,
    MET_TYPES,
    METHOD,
    OPTIMAL,
    OTHER_LENGTH,
    PLACE,
    PLAIN,
    RELAXED,
    RHO,
    STATUS,
    TYPE_SIZE,
    UNCONSTRAINED,
    UNDECIDED,
    VALUE,
    Array,
    Batch,
    Bounds,
    Metric,
    Outcome,
    Pool,
    Query,
    QueryBounds,
    Scratch,
    Task,
    Types,
)
from .disjoint.solve import solve_disjoint
from .overlap.solve import solve_overlapping
from .problem.values import combine, gain_of, weight_of
from .runtime.budget import stopped
from .runtime.intrinsics import read_only
from .runtime.jit import entry, inline, kernel
from .select.candidates import clear, count_candidates, count_padding, take_census
from .select.stream import fill_pool, open_stream
from .verify import keeps_bounds


@inline
def _read_query(
    batch: Batch, number: int, rows: int, positive: bool, scratch: Scratch
) -> tuple[Array, Array, int, int]:
    """A query's scores, items and first catalogue row, and its candidate count or -1 if bad."""
    start, stop, first_row = number * batch.width, (number + 1) * batch.width, 0
    if len(batch.offsets):
        start, stop = batch.offsets[number], batch.offsets[number + 1]
        first_row = 0 if len(batch.items) else batch.first_row + start
    scores, items = batch.scores[start:stop], batch.items[start:stop]
    padding = count_padding(items, rows, scratch.seen) if len(items) else 0
    if padding > 0:
        for index in range(len(scores)):
            scratch.live[0, index] = scores[index] if items[index] >= 0 else -np.inf
        scores = read_only(scratch.live[0, : len(scores)])
    return scores, items, first_row, count_candidates(scores, positive) if padding >= 0 else -1


@inline
def _without_pins(scores: Array, pinned_at: Array, live: Array) -> tuple[Array, int]:
    """The scores left to rank, and how many pins have no score."""
    if len(pinned_at) == 0:
        return scores, 0
    for index in range(len(scores)):
        live[index] = scores[index]
    unscored = 0
    for index in pinned_at:
        if index >= 0:
            live[index] = -np.inf
        unscored += index < 0
    return read_only(live[: len(scores)]), unscored


@kernel
def _value(metric: Metric, scores: Array, place: Array, m: int, indices: Array) -> float:
    total = 0.0
    for position in range(len(indices)):
        if indices[position] >= 0:
            gain = gain_of(metric, scores, place, m, indices[position])
            total += combine(metric.kind, metric.matrix, gain, weight_of(metric, m, position))
    return total


@inline
def _write_rows(query: Query, first_row: int, indices: Array, order: Array) -> None:
    for position in range(query.first):
        order[position] = query.pinned[position]
    for position in range(query.first, query.end):
        index = indices[position]
        order[position] = query.items[index] if len(query.items) else first_row + index


@inline
def _try_plain_order(
    query: Query,
    types: Types,
    bounds: QueryBounds,
    relax: bool,
    pool: Pool,
    scratch: Scratch,
    first_row: int,
    order: Array,
) -> int:
    """Choose the plain order: OPTIMAL if that does, INFEASIBLE if the pins fail, or UNDECIDED."""
    by_position, count = scratch.by_position, scratch.by_group[COUNT]
    open_stream(query, pool, 0, by_position)
    for position in range(query.first, query.end):
        by_position[CHOSEN, position] = by_position[PLAIN, position]
    _write_rows(query, first_row, by_position[CHOSEN], order)
    if not relax and not keeps_bounds(order[: query.first], types, bounds, count):
        return INFEASIBLE
    keeps = query.first == query.end or keeps_bounds(order[: query.end], types, bounds, count)
    return OPTIMAL if keeps else UNDECIDED


@inline
def _note_places(scores: Array, pool: Pool, place: Array) -> None:
    for above in range(fill_pool(scores, 0, len(scores), pool)[0]):
        place[pool.candidate[0, above]] = above + 1


@entry
def rank_queries(
    batch: Batch,
    types: Types,
    bounds: Bounds,
    metric: Metric,
    task: Task,
    pool: Pool,
    scratch: Scratch,
    outcome: Outcome,
    greedy: bool | None,
    flow_arena: Array | None,
    search_arena: Array | None,
) -> int:
    """Rank `task.queries`, and return a bit for each status that they ended with.

    A None among the last three leaves that solver out of the compiled code. With all three out,
    a query whose plain order breaks a rule is UNDECIDED.
    """
    statuses = 0
    for step in range(len(task.queries)):
        if stopped(scratch.control):
            break
        number = task.queries[step]
        order, figures, codes = (
            outcome.order[number],
            outcome.figures[number],
            outcome.codes[number],
        )
        order[:] = -1
        scores, items, first_row, m = _read_query(
            batch, number, len(types.of_item), metric.kind == BRADLEY_TERRY, scratch
        )
        if m < 0:
            codes[STATUS] = BAD_INPUT
            return statuses | 1 << BAD_INPUT
        free_scores, unscored = _without_pins(scores, batch.pinned[1], scratch.live[1])
        m += unscored
        codes[LENGTH] = length = min(task.n, m)
        if length != bounds.tables.shape[2] - 1:
            codes[STATUS] = OTHER_LENGTH
            statuses |= 1 << OTHER_LENGTH
            continue

        end = task.ends[step] if len(task.ends) else length
        first = min(batch.pinned.shape[1], end)
        query = Query(free_scores, items, types.of_item[first_row:], batch.pinned[0], first, end)
        place, by_position = scratch.by_candidate[PLACE], scratch.by_position
        if metric.kind == FOOTRULE or metric.kind == RHO:
            _note_places(scores, pool, place)
        for position in range(first):
            by_position[CHOSEN, position] = by_position[PLAIN, position] = batch.pinned[1, position]

        met_types, met_groups, floored = 0, 0, bounds.floored
        if bounds.by_share or search_arena is not None:
            met_types, met_groups, count = take_census(query, types, bounds, scratch)
            floored = scratch.lists[FLOORED, :count]
        limits = QueryBounds(
            bounds.row, bounds.tables, bounds.share, floored, scratch.by_group[GROUP_SIZE], m
        )

        # The greedy finds a plain order that keeps the rules by itself; other methods may not.
        status, method, gap = UNDECIDED, max(task.method, GREEDY), 0.0
        if greedy is None or task.method != AUTO or first or not end:
            status = _try_plain_order(
                query, types, limits, task.relax, pool, scratch, first_row, order
            )
        if status == UNDECIDED:
            if greedy is not None:
                status, method = solve_disjoint(
                    query, limits, metric, task, pool, scratch, flow_arena
                )
            if search_arena is not None:
                scratch.control[FUEL] = task.fuel
                status, method, gap = solve_overlapping(
                    query, types, limits, metric, task.relax, pool, scratch, met_types,
                    met_groups, search_arena,
                )  # fmt: skip
            if task.relax and status == UNDECIDED and greedy is None:
                status, gap = FEASIBLE, np.inf  # any list is a relaxation, and CHOSEN holds one

        figures[UNCONSTRAINED] = _value(metric, scores, place, m, by_position[PLAIN, :end])
        if status in (OPTIMAL, FEASIBLE):
            _write_rows(query, first_row, by_position[CHOSEN], order)
            figures[VALUE] = _value(metric, scores, place, m, by_position[CHOSEN, :end])
            loss = max(figures[UNCONSTRAINED] - figures[VALUE], 0.0)
            figures[BOUND] = figures[VALUE] + (min(gap, loss) if gap and not task.relax else gap)
            if not keeps_bounds(order[:end], types, limits, scratch.by_group[COUNT]):
                status = RELAXED if task.relax else FAILED_CHECK
        else:
            order[:] = -1
            figures[VALUE], figures[BOUND] = 0.0, figures[UNCONSTRAINED]
        codes[STATUS], codes[METHOD] = status, method
        statuses |= 1 << status
        clear(scratch.by_type[TYPE_SIZE], scratch.lists[MET_TYPES, :met_types])
        clear(scratch.by_group[GROUP_SIZE], scratch.lists[MET_GROUPS, :met_groups])
    return statuses
