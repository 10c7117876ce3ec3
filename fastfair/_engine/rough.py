"""A long list under spans is often within `gap` of the plain order's value before any search."""

import numpy as np

from .._kernels.arrays import Bools
from .._kernels.boundary import (
    AUTO,
    BAD_INPUT,
    FEASIBLE,
    OPTIMAL,
    RELAXED,
    STATES,
    STATUS,
    UNCONSTRAINED,
    UNDECIDED,
    VALUE,
)
from .._kernels.items.solve import LONGEST
from .._model.rules import COUNTS
from .calls import fill_greedily
from .incumbent import Effort, can_set_up, find_incumbent
from .job import HardQuery, Job

_LEAST_GAP = 1e-4  # a greedy list is seldom nearer than this
_SHARE_TO_MEND = 0.25  # of the time left


def may_be_rough(job: Job) -> bool:
    if job.task.gap < _LEAST_GAP or job.length <= LONGEST or job.task.relax:
        return False
    plan = job.chunk.plan
    return plan.method == AUTO and plan.rulebook.has_spans and plan.rulebook.kinds <= {COUNTS}


def settle_roughly(job: Job) -> Bools:
    """Give each query the greedy list, mended if need be. Returns for which that is near enough."""
    chunk = job.chunk
    codes = chunk.outcome.codes
    queries = job.task.queries
    if fill_greedily(job._replace(task=job.task._replace(relax=True))) & 1 << BAD_INPUT:
        return np.zeros(len(queries), bool)  # the next step names the query
    codes[queries, STATES] = 0

    for index in np.flatnonzero(codes[queries, STATUS] == RELAXED).tolist():
        query = HardQuery(job, index)
        value, free = chunk.outcome.figures[query.number, [VALUE, UNCONSTRAINED]].tolist()
        is_near = free - value <= job.task.gap * abs(value)  # mending seldom adds value
        if is_near and query.seconds_left > 0 and can_set_up(query, _SHARE_TO_MEND):
            query.best = query.best.without_list(UNDECIDED, query.best.solver)
            with chunk.charging(query.number):
                found = find_incumbent(query, _SHARE_TO_MEND, Effort.FIRST_LIST)
            found.write(chunk.outcome, query.number)

    status = codes[queries, STATUS]
    return ((status == FEASIBLE) | (status == OPTIMAL)) & ~chunk.is_open(queries)
