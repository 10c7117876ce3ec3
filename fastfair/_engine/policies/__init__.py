"""What `on_infeasible` makes of the queries that got no list."""

from collections.abc import Iterator

import numpy as np

from ..._errors import UndecidedError
from ..._kernels.boundary import APPROX, INFEASIBLE, LENGTH, RELAXED, SHORTENED, STATUS, UNDECIDED
from ..job import Chunk, Job
from .defer import defer
from .relax import relax
from .shorten import shorten
from .start import can_start_greedily, try_greedy_lists

# By policy: what gives a list all the same, and that list's status.
_REMEDIES = {"relax": (relax, RELAXED), "shorten": (shorten, SHORTENED), "defer": (defer, RELAXED)}


def jobs_by_length(chunk: Chunk, *statuses: int) -> Iterator[Job]:
    """The queries that have one of these statuses, in sets of one length."""
    codes = chunk.outcome.codes
    wanted_bits = sum(1 << status for status in statuses)
    queries = np.flatnonzero((1 << codes[:, STATUS]) & wanted_bits)
    lengths = codes[queries, LENGTH]
    for length in sorted(set(lengths.tolist())):
        alike = queries[lengths == length]
        with chunk.charging(alike):
            bounds = chunk.plan.rulebook.bounds(length)
        yield Job.of(chunk, bounds, alike)


def apply_policy(chunk: Chunk, first_query: int) -> None:
    """`first_query` is the chunk's place in its batch, by which an error names a query."""
    plan = chunk.plan
    codes = chunk.outcome.codes
    remedy, status = _REMEDIES.get(plan.options.on_infeasible, (None, INFEASIBLE))
    # Any list is better than none. The approximation, though, never decides what can hold.
    failures = (INFEASIBLE,) if plan.method == APPROX else (INFEASIBLE, UNDECIDED)
    if can_start_greedily(plan) and UNDECIDED in failures and (remedy or plan.searches):
        for job in jobs_by_length(chunk, UNDECIDED):
            try_greedy_lists(job)
    if remedy:
        for job in jobs_by_length(chunk, *failures):
            remedy(job)
    # An empty list has no prefix for a solver to check, yet it misses any floor on a count.
    is_empty = codes[:, LENGTH] == 0
    if is_empty.any() and plan.rulebook.rows.end_floors(0)[plan.rulebook.row].any():
        codes[is_empty, STATUS] = status
    if plan.options.on_infeasible == "raise":
        failed = (codes[:, STATUS] == INFEASIBLE) | (codes[:, STATUS] == UNDECIDED)
        if failed.any():
            number = int(failed.argmax())
            if codes[number, STATUS] == UNDECIDED:
                raise UndecidedError(first_query + number)
            from ..explain.conflict import explain  # most programs never need it

            raise explain(chunk, number, first_query + number)
