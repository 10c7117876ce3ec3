"""The loop over a batch, with the greedy pass as its solver."""

from .batch import _rank_queries, _steps
from .boundary import Batch, Bounds, Memory, Metric, Outcome, Task, Types
from .local_search.greedy_pass import new_greedy_pass, solve_greedily
from .runtime.jit import entry


@entry(_steps, is_solver=True)
def rank_greedily(
    batch: Batch,
    types: Types,
    bounds: Bounds,
    metric: Metric,
    task: Task,
    outcome: Outcome,
    memory: Memory,
) -> int:
    call = batch, types, bounds, metric, task, outcome, memory
    return _rank_queries(new_greedy_pass, solve_greedily, call)
