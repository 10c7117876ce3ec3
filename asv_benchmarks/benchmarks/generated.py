"""Generated instances for each solver, which the asv suite and the scaling study share."""

import numpy as np

import fastfair as ff

# The bounds that each solver takes, and whether its groups overlap.
SOLVERS = {
    "greedy": ("caps", False),
    "flow": ("both", False),
    "dp": ("both", True),
    "unpruned": ("both", True),
    "approx": ("caps", True),
    "milp": ("both", True),
}
# Each size is varied in turn along its axis, with the others at their base.
BASE = {"m": 2000, "n": 20, "p": 12, "q": 8}
AXES = {
    "m": [100, 300, 1000, 3000, 10_000, 30_000, 100_000],
    "n": [4, 8, 16, 32, 64, 128, 256, 512],
    "p": [4, 8, 16, 32, 64, 128, 256, 512],
    "q": [2, 4, 8, 12, 16, 32, 64, 128, 256],
}


def most_groups(p, q):
    """Δ for overlapping groups: 3, or more if q types could not otherwise cover them twice."""
    return min(max(3, -(-2 * p // q)), p)


def generate(solver, m, n, p, q, seed=0, slack=0.1, delta=None):
    """With disjoint groups a type is a group, so q is p."""
    sides, overlaps = SOLVERS[solver]
    q, delta = (q, delta or most_groups(p, q)) if overlaps else (p, 1)
    return ff.instances.random_instance(m, n, p, q, delta, sides=sides, slack=slack, seed=seed)


def batch_of(scores, count, seed=0):
    """Different queries on one instance: its scores, each times log-normal noise."""
    noise = np.random.default_rng(seed).lognormal(0, 0.25, len(scores) + count)
    return scores * np.lib.stride_tricks.sliding_window_view(noise, len(scores))[:count]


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


class Solver:
    """One of `SOLVERS` on one instance, for batches of scores."""

    def __init__(self, name, instance, time_limit=10):
        self.scores, self.unpruned = instance.values[:, 0].copy(), None
        if name == "unpruned":
            from .unpruned import UnprunedDP

            self.unpruned = UnprunedDP(instance)
        else:
            self.ranker, _ = bind(instance, name, on_infeasible="skip", time_limit=time_limit)
            self.ranker.warm_up()

    def share_proved(self, batch):
        """Rank the batch on one thread, and return the share of it that is proved optimal."""
        if self.unpruned:
            return np.mean([self.unpruned.solve(scores)[0] > -np.inf for scores in batch])
        return np.mean(self.ranker.rank_batch(batch, threads=1).status == ff.Status.OPTIMAL)

    def first_query(self):
        """The status, value and DP states on the instance's own scores."""
        if self.unpruned:
            return "optimal", *self.unpruned.solve(self.scores)
        result = self.ranker.rank(self.scores)
        return result.status.name.lower(), result.value, result.stats.states


def approximation_quality(instance):
    """The approximation's value over the optimum, and its largest count over a cap."""
    approximate, best = ff.solve(*instance, method="approx"), ff.solve(*instance)
    excess = max((each.count / max(each.bound, 1) for each in approximate.violations), default=1.0)
    return approximate.value / best.bound, excess
