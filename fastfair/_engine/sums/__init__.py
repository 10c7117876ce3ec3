"""Ranking under sums, counts of distinct labels, or a free length.

The engine's other steps rest on a type's items being used best first, and on one length of list.
Neither holds here, so these queries have steps of their own, in `search.py`.
"""

import importlib

import numpy as np

from ..._kernels.boundary import STATUS, UNDECIDED
from ..._model.queries import check_query
from ..job import Chunk
from ..plan import Plan
from ..workspace import Workspace
from .queries import RankChunk, rank_query


def rank_under_sums(chunk: Chunk, first_query: int | None, rank_chunk: RankChunk) -> None:
    """Fill the chunk's outcome. `rank_chunk` serves the queries that come down to counts alone."""
    count = len(chunk.outcome.order)
    for index in range(count):
        number = None if first_query is None else first_query + index
        check_query(chunk.batch, index, chunk.plan.rulebook.catalogue.size, number)
    chunk.outcome.codes[:, STATUS] = UNDECIDED
    for index in range(count):
        chunk.workspace.check()
        rank_query(chunk, index, (first_query or 0) + index, rank_chunk)


def warm_up_sums(plan: Plan) -> None:
    """Any query may go on to HiGHS."""
    from ..milp.process import Highs

    importlib.import_module(".highs", __package__)
    with Highs(np.inf, plan.options.memory_limit, Workspace()):
        pass  # its process now waits for a query
