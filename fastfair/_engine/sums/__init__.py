"""Ranking under sums, counts of distinct labels, or a free length.

The engine's other steps rest on a type's items being used best first, and on one length of list.
Neither holds here. So a chunk goes to the knapsack kernel, and each query that this leaves open
goes down the steps in `steps.py`.
"""

import importlib

import numpy as np

from ..._kernels.boundary import AUTO, BAD_INPUT, BOUND, FEASIBLE, OPTIMAL, STATUS, UNDECIDED
from ..._kernels.runtime.jit import clock, eagerly
from ..._limits import SUM_CANDIDATES
from ..._model.catalogue import read_catalogue
from ..._model.metrics import Valuation
from ..._model.queries import check_query, single_query
from ..._model.rulebook import Rulebook
from ..._model.sum_rules import total
from ..job import Chunk
from ..plan import Options, Plan
from ..workspace import Workspace, new_outcome
from .kernel import has_all_the_time, search_knapsacks, terms_of
from .queries import RankChunk, rank_query


def _check_queries(chunk: Chunk, first_query: int | None) -> None:
    for index in range(len(chunk.outcome.order)):
        number = None if first_query is None else first_query + index
        check_query(chunk.batch, index, chunk.plan.rulebook.catalogue.size, number)


def rank_under_sums(chunk: Chunk, first_query: int | None, rank_chunk: RankChunk) -> None:
    """Fill the chunk's outcome. `rank_chunk` serves the queries that come down to counts alone."""
    plan = chunk.plan
    SUM_CANDIDATES.check(chunk.batch.width)
    codes = chunk.outcome.codes
    is_settled = np.zeros(len(codes), bool)
    if plan.options.method == AUTO:
        started = clock()
        statuses = search_knapsacks(chunk)
        if statuses == 1 << OPTIMAL and plan.rulebook.is_only_a_set:
            return
        if statuses & 1 << BAD_INPUT:
            _check_queries(chunk, first_query)
            raise ValueError("the scores or items changed while they were being ranked")
        chunk.spent += (clock() - started) / len(codes)
        if plan.rulebook.is_only_a_set:
            has_list = np.isin(codes[:, STATUS], (OPTIMAL, FEASIBLE))
            is_near = ~chunk.is_open(np.arange(len(codes)))
            is_settled = has_list & (is_near | has_all_the_time(plan))
    else:
        _check_queries(chunk, first_query)
        codes[:] = 0
        codes[:, STATUS] = UNDECIDED
        chunk.outcome.order[:] = -1
        chunk.outcome.figures[:, BOUND] = np.inf
    for index in np.flatnonzero(~is_settled).tolist():
        chunk.workspace.check()
        rank_query(chunk, index, (first_query or 0) + index, rank_chunk)


def compile_knapsacks() -> None:
    with eagerly():
        catalogue = read_catalogue({"cost": [2, 1]}, [], summed=["cost"])
        rulebook = Rulebook(catalogue, [total("cost", at_most=1)], n=None)
        plan = Plan(rulebook, Valuation("sum", None), Options.read())
        query = single_query([2.0, 1.0], None, None, 2, None)
        search_knapsacks(Chunk(plan, query, new_outcome(1, 2), Workspace()))


def warm_up_sums(plan: Plan) -> None:
    """Any query may go on to HiGHS."""
    from ..milp.process import Highs

    compile_knapsacks()
    terms_of(plan.rulebook)
    importlib.import_module(".highs", __package__)
    with Highs(np.inf, plan.options.memory_limit, Workspace()):
        pass  # its process now waits for a query
