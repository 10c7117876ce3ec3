"""The paper's dynamic program (Theorem 3.1) with no pruning, as a yardstick for ours.

It is compiled, as ours is, and visits only the states that some valid prefix reaches.
"""

import numba
import numpy as np

MOST_STATES = 3_000_000


class TooLarge(ValueError):
    pass


@numba.njit
def _sweep(best_first, sizes, groups, weights, lower, upper):
    """A state is the count of each type, as the digits of a number in base n + 1."""
    (q, p), base = groups.shape, len(weights) + 1
    layer, states = {0: 0.0}, 1
    used, counts = np.empty(q, np.int64), np.empty(p, np.int64)
    for k in range(len(weights)):
        following = {0: 0.0}
        following.clear()
        for state, value in layer.items():
            counts[:], digits = 0, state
            for kind in range(q):
                digits, used[kind] = divmod(digits, base)
                for group in range(p):
                    counts[group] += used[kind] * groups[kind, group]
            for kind in range(q):
                fits = used[kind] < sizes[kind]
                for group in range(p):
                    count = counts[group] + groups[kind, group]
                    fits &= lower[k, group] <= count <= upper[k, group]
                if fits:
                    after = state + base**kind
                    reached = value + weights[k] * best_first[kind, used[kind]]
                    following[after] = max(reached, following.get(after, -np.inf))
            if states + len(following) > MOST_STATES:
                return np.nan, states
        layer, states = following, states + len(following)
    best = -np.inf
    for value in layer.values():
        best = max(best, value)
    return best, states


class UnprunedDP:
    """An instance's groups and bounds, for any scores under DCG."""

    def __init__(self, instance):
        _, member, self.lower, self.upper = instance
        types, kinds = np.unique(member, axis=0, return_inverse=True)
        n, self.groups = len(self.lower), types.astype(np.int64)
        if (n + 1) ** len(types) >= 2**63:
            raise TooLarge("a state does not fit in 64 bits")
        self.items = [np.flatnonzero(kinds == kind) for kind in range(len(types))]
        self.sizes = np.array([len(own) for own in self.items])
        self.weights = 1 / np.log2(np.arange(2, n + 2))

    def solve(self, scores):
        """The best value, or -inf if no ranking keeps the bounds, and the number of states."""
        n = len(self.weights)
        best_first = np.zeros((len(self.items), n))
        for row, own in zip(best_first, self.items, strict=True):
            row[: len(own)] = np.sort(scores[own])[: -n - 1 : -1]
        bounds = self.lower, self.upper
        value, states = _sweep(best_first, self.sizes, self.groups, self.weights, *bounds)
        if np.isnan(value):
            raise TooLarge(f"more than {MOST_STATES:,} states")
        return value, states
