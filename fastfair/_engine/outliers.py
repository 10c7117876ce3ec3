"""The kernels' way with outlying scores (mathematics.md §12), for solvers that run from Python."""

from collections.abc import Iterator

import numpy as np

from .._kernels.arrays import Floats, Int64s
from .._kernels.boundary import WEIGHTED
from .._kernels.problem.outliers import find_tiers, gap_left, is_open, record, set_tiered_gains
from .._kernels.problem.values import Problem
from .._kernels.tolerances import OUTLYING, STEP_NOISE

MOST_NARROWED = 50_000  # values; here the kernels run as plain Python


def has_outliers(values: Floats, share: float = 1e-3) -> bool:
    """Whether scores, or the columns of a matrix, have a step that would blur the smaller ones.

    The smaller ones must be more than a `share` of all steps, since a few are tiny by chance.
    """
    halves = np.sort(values, axis=0) / 2
    steps = np.diff(halves, axis=0)
    steps = np.sort(steps[steps > STEP_NOISE * np.abs(halves[:-1])])
    steps /= steps.max(initial=0) or 1.0
    is_wide = steps[1:] > OUTLYING * steps[:-1].cumsum()
    return bool(is_wide[int(len(steps) * share) :].any())


def is_blurred(values: Floats, items: Int64s) -> bool:
    """Whether there are outliers among the cells that a better ranking than this could take."""
    n = len(items)
    values = values / 4 / n  # so that no sum overflows
    top = values.max(axis=0)
    regret = (top - values[items, np.arange(n)]).sum()
    near = np.partition(values, -min(n + 1, len(values)), axis=0)[-n - 1 :]
    return has_outliers(np.maximum(near, top - regret))


class Narrowing:
    """Yields values to solve for, each with the share of their range that must not be blurred.

    Give each answer to `record`. `scores` is one column that `weights` multiply, or a whole matrix.
    """

    def __init__(self, scores: Floats, weights: Floats) -> None:
        negated, entry = np.unique(-scores, return_inverse=True)
        entry = entry.reshape(scores.shape)
        size = len(negated)
        n = len(weights)
        self._entry = np.broadcast_to(entry, (len(entry), n))
        self._heaviest = weights.max() or 1.0
        none = np.empty(0, np.int32)
        gains = np.empty(size)
        weights = weights / self._heaviest
        # Each distinct value is an item. Tiers do not read the types, the matrix or the bounds.
        self._problem = Problem(
            start=entry[0],
            entry=np.arange(size),
            gain=gains,
            weight=weights,
            kind=WEIGHTED,
            matrix=gains,
            lower=none,
            upper=none,
        )
        self._tiers = find_tiers(self._problem, -negated, np.zeros(size + n + 32, np.int64))
        if scores.shape[1] == n:
            self._tiers.best[:] = entry.min(axis=0)
        else:
            self._tiers.best[:] = np.sort(entry[:, 0])[:n]
        self._rankings: dict[bytes, Int64s] = {}

    def __iter__(self) -> Iterator[tuple[Floats, float]]:
        while is_open(self._tiers):
            resolution = set_tiered_gains(self._problem, self._tiers)[1]
            yield self._problem.gain[self._entry] * self._problem.weight, resolution

    def record(self, items: Int64s, gap: float) -> tuple[Int64s, float]:
        """Returns the best ranking so far, and how much more than it one can be worth."""
        entries = self._entry[items, np.arange(len(items))].astype(np.int32)
        self._rankings[entries.tobytes()] = items
        record(self._problem, self._tiers, entries, gap)
        best = self._rankings[self._tiers.best.tobytes()]
        return best, gap_left(self._tiers) * float(self._heaviest)
