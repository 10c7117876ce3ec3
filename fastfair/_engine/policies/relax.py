"""The list that breaks the rules least."""

import numpy as np

from ..._kernels.arrays import Bools, Int64s
from ..._kernels.boundary import BOUND, INFEASIBLE, OPTIMAL, RELAXED, STATUS, UNDECIDED
from ..._limits import FLOW_CELLS
from ..._model.queries import census_of
from ..._model.tables import without_last_prefix
from ..dispatch import settle
from ..incumbent import seconds_to_set_up
from ..job import HardQuery, Job
from ..verdict import Verdict
from .start import can_start_greedily, greedy_lists, write_rows

_FLOW_CELLS_PER_SECOND = 1e7  # roughly
_SMALL_FLOW = 100_000  # cells, which are solved whatever the time limit
_SECONDS_TO_COMPARE = 0.002  # two lists' violations; under a shorter limit the greedy list stands


def ranks_every_candidate(job: Job) -> bool:
    """Whether each list holds all of its query's candidates."""
    batch = job.chunk.batch
    n = job.chunk.plan.options.n
    if n is None or job.length < n:
        return True
    return job.length == batch.width and batch.pinned.size == 0


def keep_all_but_last(job: Job, queries: Int64s) -> Int64s:
    """Relax queries whose every list misses the bounds on the whole list by as much.

    If such a query can keep its other bounds, that is the answer, and costs far less than relaxing
    them all. Returns the queries that cannot.
    """
    chunk = job.chunk
    codes = chunk.outcome.codes
    if len(queries) == 0 or job.bounds.by_share or chunk.plan.searches:
        return queries
    settle(Job.of(chunk, without_last_prefix(job.bounds), queries))
    keeps_the_others = codes[queries, STATUS] == OPTIMAL
    codes[queries[keeps_the_others], STATUS] = RELAXED
    return queries[~keeps_the_others]


def _flow_fits(job: Job, queries: Int64s) -> Bools:
    """Whether each query's flow has room and time. Once begun, a flow has no list until it ends."""
    chunk = job.chunk
    rulebook = chunk.plan.rulebook
    timely_cells = chunk.seconds_left_to_each(queries) * _FLOW_CELLS_PER_SECOND
    most_types = np.clip(timely_cells, _SMALL_FLOW, FLOW_CELLS.most) / max(job.length, 1)
    # A type on the shortlist has an item in the greedy's list, or else a floor.
    shortlisted = job.length + 1 + len(job.bounds.floored)
    if job.bounds.by_share:
        shortlisted = chunk.batch.width
    fits = min(rulebook.p + 1, chunk.batch.width, shortlisted) <= most_types
    for index in np.flatnonzero(~fits).tolist():  # the query itself may meet far fewer groups
        census = census_of(rulebook.types, chunk.batch, int(queries[index]))
        fits[index] = len(census.groups) + 1 <= most_types[index]
    return fits


def _can_be_solved(job: Job, queries: Int64s) -> Bools:
    plan = job.chunk.plan
    if plan.in_kernel and not plan.searches:
        return _flow_fits(job, queries)
    return job.chunk.seconds_left_to_each(queries) > seconds_to_set_up(job)


def break_least(job: Job, queries: Int64s) -> None:
    """Relax these queries. Where that is not proved, the greedy list stands if it is better."""
    chunk = job.chunk
    outcome = chunk.outcome
    if len(queries) == 0:
        return
    if not can_start_greedily(chunk.plan):
        settle(Job.of(chunk, job.bounds, queries, relax=True))
        return

    is_solved = _can_be_solved(job, queries)
    if is_solved.any():
        settle(Job.of(chunk, job.bounds, queries[is_solved], relax=True))
    has_list = is_solved & (outcome.codes[queries, STATUS] != UNDECIDED)
    is_open = ~has_list | (outcome.figures[queries, BOUND] == np.inf)
    if not is_open.any():
        return

    unproved = Job.of(chunk, job.bounds, queries[is_open], relax=True)
    greedy, _ = greedy_lists(unproved)
    has_time = chunk.plan.options.time_limit > _SECONDS_TO_COMPARE
    for index in np.flatnonzero(has_list[is_open] & has_time).tolist():
        query = HardQuery(unproved, index)
        Verdict.read(greedy, index).merge(query.best, query.view).write(greedy, index)
    write_rows(outcome, unproved.task.queries, greedy)


def relax(job: Job) -> None:
    queries = job.task.queries
    if ranks_every_candidate(job):
        is_refuted = job.chunk.outcome.codes[queries, STATUS] == INFEASIBLE
        queries = np.union1d(queries[~is_refuted], keep_all_but_last(job, queries[is_refuted]))
    break_least(job, queries)
