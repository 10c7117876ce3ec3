"""Generated instances for each solver, which the asv suite and the scaling study share."""

import numpy as np

import fastfair as ff
from fastfair._kernels.boundary import STATES

# The bounds that each solver takes, and the most groups on an item.
SOLVERS = {
    "greedy": ("caps", 1),
    "flow": ("both", 1),
    "dp": ("both", 2),
    "approx": ("caps", 2),
    "milp": ("both", 2),
}


def generate(solver, m, n, p, q, seed=0, slack=0.1):
    """With disjoint groups a type is a group, so q is p."""
    sides, delta = SOLVERS[solver]
    q = p if delta == 1 else q
    return ff.instances.random_instance(m, n, p, q, delta, sides=sides, slack=slack, seed=seed)


def bind(instance, method, **options):
    """A Ranker and scores for the instance, since `solve` would spend O(m · n) on reading W."""
    values, member, lower, upper = instance
    rules = [
        ff.bounds("group", group, lower=floor if floor.any() else None, upper=upper[:, group])
        for group, floor in enumerate(lower.T)
        if member[:, group].any()
    ]
    cells = [np.flatnonzero(row).tolist() for row in member]
    return ff.Ranker(cells, rules, values.shape[1], method=method, **options), values[:, 0].copy()


def dp_states(ranker):
    """How many states the DP has held in this Ranker's single calls."""
    return int(ranker._plan.idle_workspaces[0].control[STATES])


def approximation_quality(instance):
    """The approximation's value over the optimum, and its largest count over a cap."""
    approximate, best = ff.solve(*instance, method="approx"), ff.solve(*instance)
    excess = max((each.count / max(each.bound, 1) for each in approximate.violations), default=1.0)
    return approximate.value / best.bound, excess
