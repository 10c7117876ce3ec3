"""The list that keeps every rule for as long as it can, and breaks them only further down."""

import numpy as np

from ..._kernels.boundary import BOUND, FEASIBLE, OPTIMAL, STATUS, UNCONSTRAINED
from ..._model.queries import pins_of
from ..dispatch import settle
from ..job import Job
from .shorten import shorten

_SHARE_TO_SHORTEN = 0.6  # of the time left


def defer(job: Job) -> None:
    """Shorten, pin that start, and relax."""
    chunk = job.chunk
    queries = job.task.queries
    outcome = job.chunk.outcome
    unconstrained = outcome.figures[queries, UNCONSTRAINED]
    shorten(job, moves_pins=False, share=_SHARE_TO_SHORTEN)
    is_start_proved = outcome.figures[queries, BOUND] < np.inf
    pinned = np.full((len(outcome.order), job.length), -1)
    pinned[queries] = outcome.order[queries, : job.length]
    if chunk.batch.pinned.size:
        for number in queries.tolist():
            given = pins_of(chunk.batch, number, job.length)
            pinned[number, np.flatnonzero(given >= 0)] = given[given >= 0]
    width = np.flatnonzero((pinned >= 0).any(axis=0)).max(initial=0) + 1
    settle(Job.of(chunk.varied(pinned=pinned[:, :width].copy()), job.bounds, queries, relax=True))

    status = outcome.codes[queries, STATUS]
    outcome.figures[queries, UNCONSTRAINED] = unconstrained  # which the start's pins had lowered
    outcome.figures[queries[~is_start_proved], BOUND] = np.inf
    # These lists keep the rules after all: the first search had only run out of time. They are
    # not optimal, since a list with another start may be worth more.
    whole = queries[(status == OPTIMAL) | (status == FEASIBLE)]
    outcome.codes[whole, STATUS] = FEASIBLE
    outcome.figures[whole, BOUND] = outcome.figures[whole, UNCONSTRAINED]
