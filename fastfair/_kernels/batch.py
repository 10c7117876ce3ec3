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
from .local_search.greedy_pass import new_greedy_pass, solve_greedily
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
    # An arena's first word counts the words that are taken from it.
    memory.arena[0] = 0
    memory.zeroed[0] = 0
    return QueryScratch(
        checks=new_checks(batch, len(types.of_item), memory),
        pins=new_pins(batch, memory),
        counts=new_group_counts(types, bounds, memory),
        shares=new_shares(batch, bounds, len(task.queries), memory.arena),
        stream=new_stream(batch, types, length, memory),
        tally=new_tally(bounds, memory),
        place=take(memory.arena, batch.width, np.int32),
        chosen=take(memory.arena, length, np.int32),
    )


@inline
def _read(
    batch: Batch, types: Types, metric: Metric, task: Task, step: int, scratch: QueryScratch
) -> tuple[Query, Scores]:
    """Read a query. Also returns all of its scores, which include those of its pins.

    A query with bad input has -1 candidates.
    """
    number = task.queries[step]
    pins = scratch.pins
    rows = len(types.of_item)
    must_be_positive = metric.kind == BRADLEY_TERRY
    fills_whole_list = len(pins.row) == 0 and len(task.ends) == 0
    positions = len(scratch.chosen) if fills_whole_list else 0
    scores, items, first_row, m = read_candidates(
        batch, number, rows, must_be_positive, positions, scratch.checks, scratch.stream
    )

    unpinned_scores = scores
    has_pins = len(pins.row) > 0 and m >= 0
    if has_pins:
        unpinned_scores, unscored = set_pins_aside(
            batch.pinned[number], scores, items, first_row, pins
        )
        m += unscored

    length = min(task.n, m)
    end = task.ends[step] if len(task.ends) else length
    pinned = pins.row
    first = 0
    free = end
    if has_pins:
        pinned, first, free = fit_pins(pins, length, end)

    if m > 0 and (metric.kind == FOOTRULE or metric.kind == RHO):
        by_score = fill_pool(scores, 0, width_of(scores), scratch.stream)[0]
        for above in range(len(by_score)):
            scratch.place[by_score[above]] = above + 1

    query = Query(
        scores=unpinned_scores,
        items=items,
        first_row=first_row,
        types=types.of_item[first_row:],
        place=scratch.place,
        candidates=m,
        pinned=pinned,
        first=first,
        end=end,
        free=free,
    )
    return query, scores


@inline
def _bounds_for(
    query: Query, batch: Batch, number: int, types: Types, bounds: Bounds, scratch: QueryScratch
) -> tuple[QueryBounds, GroupCounts]:
    """A query's bounds, and the counts behind them, which the caller must forget afterwards.

    Queries that hold the whole catalogue have the same shares, so those are tabulated once.
    """
    shares = scratch.shares
    is_whole = len(shares.row) > 0 and query.candidates == len(types.of_item)
    counts = no_counts(scratch.counts, bounds)
    if bounds.by_share and not (is_whole and are_tabulated(shares)):
        counts = count_groups(query, scratch.pins.row, types, bounds, scratch.counts)

    query_bounds = QueryBounds(
        row=bounds.row,
        tables=bounds.tables,
        share=bounds.share,
        span=bounds.span,
        target=bounds.target,
        floored=counts.floored,
        fractions=batch.targets[number : number + 1],
        group_size=counts.group_size,
        candidates=query.candidates,
    )
    if is_whole:
        if not are_tabulated(shares):
            tabulate(query_bounds, shares)
        return tabulated(shares, query_bounds), counts
    return query_bounds, counts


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
        pin = scratch.pins.candidate[position]
        scratch.chosen[position] = pin
        scratch.stream.plain[position] = pin
    if task.method == AUTO and query.first == 0 and query.free > 0:
        return UNDECIDED, np.inf  # the solvers see for themselves whether the plain order will do

    open_stream(query, scratch.stream, False)
    for position in range(query.end):
        scratch.chosen[position] = scratch.stream.plain[position]
    write_rows(query, scratch.chosen, order)

    leading_pins = order[: query.first]
    if not task.relax and len(broken_groups(leading_pins, types, bounds, scratch.tally)):
        return INFEASIBLE, 0.0
    if query.free == 0 or not len(broken_groups(order[: query.end], types, bounds, scratch.tally)):
        return OPTIMAL, 0.0
    # Any list is a relaxation, and a solver outside the kernels may not find a better one.
    if task.relax and not runs_in_kernel(task.method):
        return FEASIBLE, np.inf
    return UNDECIDED, np.inf


@inline
def _weighted_sum(scores: Reals, indices: Int32s, weight: Floats) -> float:
    total = 0.0
    for position in range(len(indices)):
        if indices[position] >= 0:
            total += real(scores[indices[position]]) * real(weight[position])
    return total


@kernel
def _value(metric: Metric, scores: Scores, place: Int32s, m: int, indices: Int32s) -> float:
    """What a list of candidates is worth. An index of -1 is a pin with no score, and adds 0."""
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
    scratch: QueryScratch,
    out: Floats,
) -> None:
    """Write the list's value, a bound on any ranking's value, and the plain order's value."""
    m = query.candidates
    end = query.end
    unconstrained = _value(metric, scores, query.place, m, scratch.stream.plain[:end])
    out[VALUE] = 0.0
    out[BOUND] = unconstrained
    out[UNCONSTRAINED] = unconstrained

    has_bound_only = status == UNDECIDED and gap < np.inf
    if has_ranking(status) or has_bound_only:
        value = _value(metric, scores, query.place, m, scratch.chosen[:end])
        if not has_bound_only:
            out[VALUE] = value
        may_break_less = status == RELAXED and gap == np.inf
        if gap == 0 or may_break_less or value + gap < unconstrained:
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
    solver_scratch = new_solver(batch, types, bounds, task, memory)
    if overdrawn(memory.arena) or overdrawn(memory.zeroed):
        return 1 << NO_ROOM

    statuses = 0
    stream = scratch.stream
    chosen = scratch.chosen
    for step, number in enumerate(task.queries):
        if stopped(memory.control) or statuses & (1 << BAD_INPUT):
            break
        order = outcome.order[number]
        query, scores = _read(batch, types, metric, task, step, scratch)
        length = min(task.n, query.candidates)
        solver = SORT
        memory.control[STATES] = 0

        if length < 0:
            status = BAD_INPUT
        elif length != bounds.tables.shape[2] - 1:
            status = OTHER_LENGTH
        else:
            query_bounds, counts = _bounds_for(query, batch, number, types, bounds, scratch)
            status, gap = _try_plain_order(query, types, query_bounds, task, order, scratch)
            if status == UNDECIDED and runs_in_kernel(task.method):
                instance = Instance(query, types, query_bounds, metric, task, stream, chosen)
                status, solver, gap = solve(instance, solver_scratch)

            # The final check: every list is held to the rules, whichever solver made it.
            if status in (OPTIMAL, FEASIBLE):
                write_rows(query, chosen, order)
                if len(broken_groups(order[: query.end], types, query_bounds, scratch.tally)):
                    status = RELAXED if task.relax else FAILED_CHECK
            _write_figures(query, scores, metric, status, gap, scratch, outcome.figures[number])
            forget_counts(counts)

        filled = query.end if has_ranking(status) else 0
        order[filled:] = -1
        codes = outcome.codes[number]
        codes[STATUS] = status
        codes[SOLVER] = solver
        codes[LENGTH] = length
        codes[STATES] = memory.control[STATES]
        statuses |= 1 << status
    return statuses


def _steps(batch: Batch, _: Types, bounds: Bounds, __: Metric, task: Task, *___: Any) -> int:
    """Roughly how many lines a call runs: a few for each score, and 100 for each position."""
    queries = len(task.queries)
    length = bounds.tables.shape[2]
    ragged_queries = max(len(batch.offsets) - 1, 1)
    scores = min(width_of(batch.scores) * queries // ragged_queries, batch.width * queries)
    steps_per_score = 3 if bounds.by_share else 1
    return steps_per_score * scores + 100 * length * queries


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


@entry(_steps, is_solver=True)
def rank_greedily(
    batch: Batch,
    types: Types,
    bounds: Bounds,
    metric: Metric,
    task: Task,
    outcome: Outcome,
    memory: Memory,
) -> int:
    call = batch, types, bounds, metric, task, outcome, memory
    return _rank_queries(new_greedy_pass, solve_greedily, call)
