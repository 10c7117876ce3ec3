"""The list that keeps every rule for as long as it can, and breaks them only further down."""

import numpy as np

from ..._kernels.arrays import Bools
from ..._kernels.boundary import BOUND, FEASIBLE, INFEASIBLE, OPTIMAL, STATUS, UNCONSTRAINED
from ..._model.queries import pins_of
from ..job import Job
from .relax import break_least, keep_all_but_last, ranks_every_candidate
from .shorten import shorten

_SHARE_TO_SHORTEN = 0.6  # of the time left


def _with_starts_pinned(job: Job) -> Job:
    """The job, with each query's shortened list pinned above its own later pins."""
    chunk = job.chunk
    queries = job.task.queries
    pinned = np.full((len(chunk.outcome.order), job.length), -1)
    pinned[queries] = chunk.outcome.order[queries, : job.length]
    if chunk.batch.pinned.size:
        for number in queries.tolist():
            given = pins_of(chunk.batch, number, job.length)
            pinned[number, np.flatnonzero(given >= 0)] = given[given >= 0]
    width = np.flatnonzero((pinned >= 0).any(axis=0)).max(initial=0) + 1
    return job._replace(chunk=chunk.varied(pinned=pinned[:, :width].copy()))


def _has_filled_every_cap(job: Job, is_start_proved: Bools) -> Bools:
    """Under caps on the whole list alone, a longest start leaves only items whose groups are full.

    With disjoint groups, each of those then breaks one cap by one. A pin may end a start sooner.
    """
    chunk = job.chunk
    rulebook = chunk.plan.rulebook
    has_only_caps = rulebook.is_only_quotas and not rulebook.has_floors
    if not has_only_caps or rulebook.overlapping:
        return np.zeros_like(is_start_proved)
    if chunk.batch.pinned.size == 0:
        return is_start_proved
    queries = job.task.queries
    pinned = chunk.batch.pinned[queries]
    start_length = np.count_nonzero(chunk.outcome.order[queries] >= 0, axis=1)
    is_later = np.arange(pinned.shape[1]) >= start_length[:, None]
    return is_start_proved & ~(is_later & (pinned >= 0)).any(axis=1)


def defer(job: Job) -> None:
    """Shorten, pin that start, and relax."""
    queries = job.task.queries
    outcome = job.chunk.outcome
    unconstrained = outcome.figures[queries, UNCONSTRAINED]
    is_refuted = outcome.codes[queries, STATUS] == INFEASIBLE
    shorten(job, moves_pins=False, share=_SHARE_TO_SHORTEN)
    is_start_proved = outcome.figures[queries, BOUND] < np.inf

    misses_alike = is_refuted
    if not ranks_every_candidate(job):
        misses_alike = is_refuted & _has_filled_every_cap(job, is_start_proved)
    rest = _with_starts_pinned(job)
    unsolved = keep_all_but_last(rest, queries[misses_alike])
    break_least(rest, np.union1d(queries[~misses_alike], unsolved))

    status = outcome.codes[queries, STATUS]
    outcome.figures[queries, UNCONSTRAINED] = unconstrained  # which the start's pins had lowered
    outcome.figures[queries[~is_start_proved], BOUND] = np.inf
    # These lists keep the rules after all: the first search had only run out of time. They are
    # not optimal, since a list with another start may be worth more.
    whole = queries[(status == OPTIMAL) | (status == FEASIBLE)]
    outcome.codes[whole, STATUS] = FEASIBLE
    outcome.figures[whole, BOUND] = outcome.figures[whole, UNCONSTRAINED]
