"""The lists that a greedy pass builds. Each policy starts from one, and never returns less."""

import numpy as np

from ..._kernels.arrays import Int64s
from ..._kernels.boundary import (
    BOUND,
    FEASIBLE,
    OPTIMAL,
    STATES,
    STATUS,
    VALUE,
    Outcome,
)
from ..._model.rules import COUNTS
from ..calls import fill_greedily
from ..job import Job
from ..plan import Plan


def can_start_greedily(plan: Plan) -> bool:
    """The pass needs candidates that have one best order, and it knows only counts."""
    return plan.monge and plan.rulebook.kinds <= {COUNTS}


def rows_of(outcome: Outcome, queries: Int64s) -> Outcome:
    """A copy of these queries' rows."""
    return Outcome(*(part[queries] for part in outcome))


def write_rows(outcome: Outcome, queries: Int64s, rows: Outcome) -> None:
    for part, written in zip(outcome, rows, strict=True):
        part[queries] = written


def greedy_lists(job: Job) -> tuple[Outcome, Int64s]:
    """A row for each of the job's queries; and for how many positions each could keep the rules.

    The chunk's outcome stays as it is. A query that meets a dead end has no list, unless the job
    is to relax. One that has no free position, or whose first pins fail, gets no count.
    """
    chunk = job.chunk
    queries = job.task.queries
    known = rows_of(chunk.outcome, queries)
    fill_greedily(job)
    found = rows_of(chunk.outcome, queries)
    write_rows(chunk.outcome, queries, known)
    kept = found.codes[:, STATES].copy()
    found.codes[:, STATES] = known.codes[:, STATES]
    return found, kept


def try_greedy_lists(job: Job) -> None:
    """Give each of these undecided queries the greedy list, if that keeps the rules."""
    outcome = job.chunk.outcome
    queries = job.task.queries
    found, _ = greedy_lists(job)
    known_bound = np.minimum(outcome.figures[queries, BOUND], found.figures[:, BOUND])
    found.figures[:, BOUND] = np.maximum(known_bound, found.figures[:, VALUE])
    status = found.codes[:, STATUS]
    is_valid = (status == FEASIBLE) | (status == OPTIMAL)
    write_rows(outcome, queries[is_valid], rows_of(found, np.flatnonzero(is_valid)))
