"""The list that breaks the rules least."""

from ..._kernels.boundary import INFEASIBLE, OPTIMAL, RELAXED, STATUS
from ..._model.tables import without_last_prefix
from ..dispatch import settle
from ..job import Job


def relax(job: Job) -> None:
    """A list of all the candidates misses its last bounds by as much in any order. If it can keep
    the others, that is the answer, and costs far less than relaxing."""
    chunk = job.chunk
    bounds = job.bounds
    queries = job.task.queries
    codes = chunk.outcome.codes
    n = chunk.plan.options.n
    ranks_every_candidate = n is None or job.length < n
    if ranks_every_candidate and not bounds.by_share and not chunk.plan.searches:
        refuted = queries[codes[queries, STATUS] == INFEASIBLE]
        if len(refuted):
            settle(Job.of(chunk, without_last_prefix(bounds), refuted))
        keeps_the_others = codes[refuted, STATUS] == OPTIMAL
        codes[refuted[keeps_the_others], STATUS] = RELAXED
        queries = queries[codes[queries, STATUS] != RELAXED]
    if len(queries):
        settle(Job.of(chunk, bounds, queries, relax=True))
