"""Making the solvers ready before any query needs them."""

import importlib

import numpy as np

from .._kernels.boundary import APPROX, AUTO, DP, FLOW, GREEDY, MILP, Batch
from .._kernels.runtime.jit import eagerly
from .._model.catalogue import read_catalogue
from .._model.fa_ir import minimum_counts
from .._model.metrics import Valuation
from .._model.queries import single_query
from .._model.rulebook import Rulebook
from .._model.rules import at_most
from .._results import METHODS
from .job import Chunk, Job
from .plan import Options, Plan
from .policies.start import greedy_lists
from .run import rank_one
from .workspace import Workspace, new_outcome


def _tiny_query() -> tuple[Rulebook, Batch]:
    rulebook = Rulebook(read_catalogue([0, 0, 1], ["group"]), [at_most(count=1)], 2)
    return rulebook, single_query([3.0, 2.0, 1.0], None, None, 3, 2)


def compile_greedy_pass() -> None:
    with eagerly():
        rulebook, query = _tiny_query()
        plan = Plan(rulebook, Valuation("dcg", 2), Options.read(2))
        chunk = Chunk(plan, query, new_outcome(1, 2), Workspace())
        greedy_lists(Job.of(chunk, rulebook.bounds(2), np.arange(1)))


def compile_methods(methods: list[int]) -> None:
    """Compile or load these methods' kernels, by ranking a tiny query with each."""
    with eagerly():
        minimum_counts.__wrapped__(1, 0.5, 0.1, True)
        rulebook, query = _tiny_query()
        for method in methods:  # this metric takes a matrix of values, which DCG would not fill
            plan = Plan(rulebook, Valuation("footrule", 2), Options.read(2, METHODS[method]))
            rank_one(plan, query)
        if DP in methods:  # with no time, the search leaves the query to the local search
            plan = Plan(rulebook, Valuation("dcg", 2), Options.read(2, "dp", time_limit=0))
            rank_one(plan, query)


def warm_up(plan: Plan) -> None:
    """Under "auto" any query may search, since a policy may add priorities."""
    method = plan.options.method
    # HiGHS gets its values from the approximation's kernel, so it needs APPROX compiled.
    if method == AUTO:
        needed = [GREEDY, DP, APPROX]
    elif method in (GREEDY, FLOW, DP):
        needed = [method]
    elif plan.rulebook.overlapping:
        needed = [APPROX, DP]  # the search explains a clash
    else:
        needed = [APPROX]
    compile_methods(needed)
    if plan.searches or plan.options.on_infeasible not in ("raise", "skip"):
        compile_greedy_pass()
    for module in ("logging", ".explain.conflict", ".milp.sets"):
        importlib.import_module(module, __package__)
    if plan.options.n is not None:
        plan.rulebook.bounds(min(plan.options.n, plan.rulebook.catalogue.size))
    if method == MILP or (method == AUTO and plan.searches):
        from .milp.process import Highs

        with Highs(np.inf, plan.options.memory_limit, Workspace()):
            pass  # its process now waits for a query
