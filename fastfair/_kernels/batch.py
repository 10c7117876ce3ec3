"""The loop over a batch: read each query, select, solve, verify, and write it out.

Each solver has an entry of its own, which compiles once and takes scores of either dtype.
"""

from typing import Any, NamedTuple

import numpy as np

from .arrays import Floats, Int32s, Int64s, Reals
from .boundary import (
    AUTO,
    BAD_INPUT,
    BOUND,
    BRADLEY_TERRY,
    FAILED_CHECK,
    FEASIBLE,
    FOOTRULE,
    INFEASIBLE,
    LENGTH,
    NO_ROOM,
    OPTIMAL,
    OTHER_LENGTH,
    RELAXED,
    RHO,
    SOLVER,
    SORT,
    STATES,
    STATUS,
    UNCONSTRAINED,
    UNDECIDED,
    VALUE,
    WEIGHTED,
    Batch,
    Bounds,
    Memory,
    Metric,
    Outcome,
    Scores,
    Task,
    Types,
    has_ranking,
    runs_in_kernel,
)
from .disjoint.solve import new_disjoint, solve_disjoint
from .instance import Instance
from .overlap.solve import new_overlap, solve_overlapping
from .problem.bounds import QueryBounds
from .problem.query import Query, score_at, width_of, write_rows
from .problem.values import combine, gain_of, weight_of
from .runtime.budget import overdrawn, stopped
from .runtime.intrinsics import real, take, view
from .runtime.jit import entry, inline, kernel
from .select.candidates import Checks, new_checks, read_candidates
from .select.group_counts import (
    GroupCounts,
    count_groups,
    forget_counts,
    new_group_counts,
    no_counts,
)
from .select.pins import Pins, fit_pins, new_pins, set_pins_aside
from .select.stream import Stream, fill_pool, new_stream, open_stream
from .short_cuts.shares import Shares, are_tabulated, new_shares, tabulate, tabulated
from .verify import Tally, broken_groups, new_tally


class QueryScratch(NamedTuple):
    """What every query needs, whichever solver takes it. Each part belongs to its own module."""

    checks: Checks
    pins: Pins
    counts: GroupCounts
    shares: Shares
    stream: Stream
    tally: Tally
    place: Int32s  # by candidate
    chosen: Int32s  # by position: the solver's answer, as candidates


@inline
def _new_scratch(
    batch: Batch, types: Types, bounds: Bounds, task: Task, memory: Memory
) -> QueryScratch:
    length = bounds.tables.shape[2] - 1
    memory.arena[0] = memory.zeroed[0] = 0
    return QueryScratch(
        new_checks(batch, len(types.of_item), memory),
        new_pins(batch, memory),
        new_group_counts(types, bounds, memory),
        new_shares(batch, bounds, len(task.queries), memory.arena),
        new_stream(batch, types, length, memory),
        new_tally(bounds, memory),
        take(memory.arena, batch.width, np.int32),
        take(memory.arena, length, np.int32),
    )


@inline
def _read(
    batch: Batch, types: Types, metric: Metric, task: Task, step: int, scratch: QueryScratch
) -> tuple[Query, Scores]:
    """A query, which has -1 candidates if it is bad; and its scores with those of its pins."""
    number = task.queries[step]
    pins = scratch.pins
    rows = len(types.of_item)
    positive = metric.kind == BRADLEY_TERRY
    positions = 0 if len(pins.row) or len(task.ends) else len(scratch.chosen)
    scores, items, first_row, m = read_candidates(
        batch, number, rows, positive, positions, scratch.checks, scratch.stream
    )
    rest = scores
    has_pins = len(pins.row) > 0 and m >= 0
    if has_pins:
        rest, unscored = set_pins_aside(batch.pinned[number], scores, items, first_row, pins)
        m += unscored
    end = task.ends[step] if len(task.ends) else min(task.n, m)
    pinned, first, free = fit_pins(pins, min(task.n, m), end) if has_pins else (pins.row, 0, end)
    if m > 0 and (metric.kind == FOOTRULE or metric.kind == RHO):
        by_score = fill_pool(scores, 0, width_of(scores), scratch.stream)[0]
        for above in range(len(by_score)):
            scratch.place[by_score[above]] = above + 1
    of_item = types.of_item[first_row:]
    return Query(
        rest, items, first_row, of_item, scratch.place, m, pinned, first, end, free
    ), scores


@inline
def _bounds_for(
    query: Query, batch: Batch, number: int, types: Types, bounds: Bounds, scratch: QueryScratch
) -> tuple[QueryBounds, GroupCounts]:
    counts = no_counts(scratch.counts, bounds)
    shares = scratch.shares
    is_whole = len(shares.row) > 0 and query.candidates == len(types.of_item)
    if bounds.by_share and not (is_whole and are_tabulated(shares)):
        counts = count_groups(query, scratch.pins.row, types, bounds, scratch.counts)
    own = counts.floored, batch.targets[number : number + 1], counts.group_size, query.candidates
    limits = QueryBounds(*bounds[:5], *own)
    if is_whole and not are_tabulated(shares):
        tabulate(limits, shares)
    return tabulated(shares, limits) if is_whole else limits, counts


@inline
def _try_plain_order(
    query: Query,
    types: Types,
    bounds: QueryBounds,
    task: Task,
    order: Int64s,
    scratch: QueryScratch,
) -> tuple[int, float]:
    """Choose the pins, and the plain order if it will do. Returns a status and the gap.

    The status is INFEASIBLE if the pins fail, and UNDECIDED if this has shown nothing.
    """
    for position in range(len(query.pinned)):
        scratch.chosen[position] = scratch.stream.plain[position] = scratch.pins.candidate[position]
    if task.method == AUTO and query.first == 0 and query.free > 0:
        return UNDECIDED, np.inf  # the solvers see for themselves whether the plain order will do
    open_stream(query, scratch.stream, False)
    for position in range(query.end):
        scratch.chosen[position] = scratch.stream.plain[position]
    write_rows(query, scratch.chosen, order)
    if not task.relax and len(broken_groups(order[: query.first], types, bounds, scratch.tally)):
        return INFEASIBLE, 0.0
    if query.free == 0 or not len(broken_groups(order[: query.end], types, bounds, scratch.tally)):
        return OPTIMAL, 0.0
    # Any list is a relaxation, and a solver outside the kernels may not find a better one.
    return FEASIBLE if task.relax and not runs_in_kernel(task.method) else UNDECIDED, np.inf


@inline
def _weighted_sum(scores: Reals, indices: Int32s, weight: Floats) -> float:
    total = 0.0
    for position in range(len(indices)):
        if indices[position] >= 0:
            total += real(scores[indices[position]]) * real(weight[position])
    return total


@kernel
def _value(metric: Metric, scores: Scores, place: Int32s, m: int, indices: Int32s) -> float:
    if metric.kind == WEIGHTED and len(scores.single):
        return _weighted_sum(scores.single, indices, metric.weight)
    if metric.kind == WEIGHTED:
        return _weighted_sum(scores.double, indices, metric.weight)
    total = 0.0
    for position in range(len(indices)):
        index = indices[position]
        if index >= 0:
            gain = gain_of(metric, score_at(scores, index), place, m, index)
            total += combine(metric.kind, metric.matrix, gain, weight_of(metric, m, position))
    return total


@inline
def _write_figures(
    query: Query,
    scores: Scores,
    metric: Metric,
    status: int,
    gap: float,
    own: QueryScratch,
    out: Floats,
) -> None:
    m = query.candidates
    end = query.end
    free = _value(metric, scores, query.place, m, own.stream.plain[:end])
    out[VALUE] = 0.0
    out[BOUND] = free
    out[UNCONSTRAINED] = free
    if has_ranking(status) or (status == UNDECIDED and gap < np.inf):
        value = _value(metric, scores, query.place, m, own.chosen[:end])
        out[VALUE] = value if has_ranking(status) else 0.0
        may_break_less = status == RELAXED and gap == np.inf
        if gap == 0 or may_break_less or value + gap < free:
            out[BOUND] = value + gap


@inline
def _rank_queries(new_solver: Any, solve: Any, call: Any) -> int:
    """Rank `task.queries`, and return a bit for each status that they ended with."""
    batch = view(call[0])
    types = view(call[1])
    bounds = view(call[2])
    metric = view(call[3])
    task = view(call[4])
    outcome = view(call[5])
    memory = view(call[6])
    scratch = _new_scratch(batch, types, bounds, task, memory)
    own = new_solver(batch, types, bounds, task, memory)
    if overdrawn(memory.arena) or overdrawn(memory.zeroed):
        return 1 << NO_ROOM
    statuses = 0
    stream = scratch.stream
    chosen = scratch.chosen
    for step, number in enumerate(task.queries):
        if stopped(memory.control) or statuses & 1 << BAD_INPUT:
            break
        order = outcome.order[number]
        codes = outcome.codes[number]
        query, scores = _read(batch, types, metric, task, step, scratch)
        codes[LENGTH] = length = min(task.n, query.candidates)
        status = BAD_INPUT if length < 0 else OTHER_LENGTH
        solver = SORT
        memory.control[STATES] = 0
        if length == bounds.tables.shape[2] - 1:
            limits, counts = _bounds_for(query, batch, number, types, bounds, scratch)
            status, gap = _try_plain_order(query, types, limits, task, order, scratch)
            if status == UNDECIDED and runs_in_kernel(task.method):
                instance = Instance(query, types, limits, metric, task, stream, chosen)
                status, solver, gap = solve(instance, own)
            if status in (OPTIMAL, FEASIBLE):  # whichever solver says so, the list is checked
                write_rows(query, chosen, order)
                if len(broken_groups(order[: query.end], types, limits, scratch.tally)):
                    status = RELAXED if task.relax else FAILED_CHECK
            _write_figures(query, scores, metric, status, gap, scratch, outcome.figures[number])
            forget_counts(counts)
        order[query.end if has_ranking(status) else 0 :] = -1
        codes[STATUS], codes[SOLVER], codes[STATES] = status, solver, memory.control[STATES]
        statuses |= 1 << status
    return statuses


def _steps(batch: Batch, _: Types, bounds: Bounds, __: Metric, task: Task, *___: Any) -> int:
    length = bounds.tables.shape[2]
    cells = width_of(batch.scores) * len(task.queries) // max(len(batch.offsets) - 1, 1)
    cells = min(cells, batch.width * len(task.queries))
    return (3 if bounds.by_share else 1) * cells + 100 * length * len(task.queries)


@entry(_steps, is_solver=True)
def rank_disjoint(
    batch: Batch,
    types: Types,
    bounds: Bounds,
    metric: Metric,
    task: Task,
    outcome: Outcome,
    memory: Memory,
) -> int:
    call = batch, types, bounds, metric, task, outcome, memory
    return _rank_queries(new_disjoint, solve_disjoint, call)


@entry(_steps, is_solver=True)
def rank_overlapping(
    batch: Batch,
    types: Types,
    bounds: Bounds,
    metric: Metric,
    task: Task,
    outcome: Outcome,
    memory: Memory,
) -> int:
    call = batch, types, bounds, metric, task, outcome, memory
    return _rank_queries(new_overlap, solve_overlapping, call)
