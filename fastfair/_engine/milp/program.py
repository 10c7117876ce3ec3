"""A dense problem as a mixed-integer program in the counts x[type, prefix].

A ranking's regret is the sum over prefixes of what its items lose by being in them. Within a type
that rises from item to item, so a count's regret is convex: a slope for each run of tied items,
and no integer variable per item. With a type per item this is the paper's program, for any values.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ..._kernels.boundary import LOWER, Array
from ..._model.item_types import ranks_within
from ..dense import DenseProblem

_WIDEST_SUM = 16


class Program:
    """Variables: counts, any placements, the use of each run but a type's last, any violations,
    and a fixed 1.

    A placement says whether a position has a type. Counts imply it, but HiGHS solves windows
    several times faster when it can see which placements exclude one another.
    """

    def __init__(self, problem: DenseProblem, relax: bool) -> None:
        values = problem.values
        self._start = problem.start
        kinds = problem.kinds
        n, q = self._n, self._q = values.shape[1], len(self._start) - 1
        told_apart = problem.scores
        ends = np.flatnonzero(np.diff(kinds) | (told_apart[1:] != told_apart[:-1]).any(axis=1)) + 1
        firsts = np.concatenate([[0], ends])
        inner = np.flatnonzero(kinds[firsts[:-1]] == kinds[ends])
        firsts, sizes = firsts[inner], (ends - firsts[:-1])[inner]
        run, position = np.nonzero((firsts - self._start[kinds[firsts]])[:, None] <= np.arange(n))
        self._runs = firsts[run], kinds[firsts[run]], position
        counted, count_row = np.unique(self._runs[1] * n + position, return_inverse=True)

        self._levels = problem.limits.level if relax else problem.limits.level[:0]
        self._placements = q * n if problem.limits.start.any() else 0
        prefixes = np.arange(1, n + 1)
        most_counts = np.minimum(np.diff(self._start)[:, None], prefixes).ravel()
        self._most = np.concatenate(
            [
                most_counts,
                np.ones(self._placements),
                sizes[run],
                np.full(len(self._levels), np.inf),
                [1],
            ]
        )
        self._matrices: list[Any] = []
        self._sides: list[Any] = []

        each = sparse.eye_array(n)
        by_position = sparse.kron(np.ones((1, q)), each)
        rises = sparse.kron(sparse.eye_array(q), each - sparse.eye_array(n, k=-1))
        if self._placements:
            self._require(sparse.hstack([0 * by_position, by_position]), 1, 1)
            self._require(sparse.hstack([rises, -sparse.eye_array(q * n)]), 0, 0)
        else:
            self._require(by_position, prefixes, prefixes)
            self._require(rises, 0, np.inf)
        uses = sparse.coo_array(
            (np.ones(len(run)), (count_row, np.arange(len(run)))), (len(counted), len(run))
        )
        counts = sparse.eye_array(q * n, q * n + self._placements).tocsr()[counted]
        self._require(sparse.hstack([counts, -uses]), 0, np.inf)
        self._bound_spans(problem)

    def _require(self, matrix: Any, least: Any, most: Any) -> None:
        matrix = sparse.csr_array(matrix)
        matrix.eliminate_zeros()
        matrix.resize(matrix.shape[0], len(self._most))
        self._matrices.append(matrix)
        self._sides.append([np.broadcast_to(side, matrix.shape[0]) for side in (least, most)])

    def _bound_spans(self, problem: DenseProblem) -> None:
        """A span's count is the difference of two prefixes' counts, or a sum of placements."""
        n = self._n
        p = problem.groups
        limits = problem.limits
        members = problem.members
        sign = np.where(limits.side == LOWER, 1.0, -1.0)
        rows = np.arange(len(limits.side))
        belongs = sparse.csr_array(
            (np.ones(len(members.groups)), members.groups, members.start), (self._q, p)
        )
        of_groups = sparse.kron(belongs.T, sparse.eye_array(n), format="csr")

        def summing(row: Array, position: Array) -> Any:
            cells = row, limits.group[row] * n + position
            return sparse.csr_array((sign[row], cells), (len(rows), p * n)) @ of_groups

        widths = limits.stop - limits.start
        is_summed = (widths <= _WIDEST_SUM) & (self._placements > 0)
        last, first = (rows[~is_summed & (end > 0)] for end in (limits.stop, limits.start))
        blocks = [summing(last, limits.stop[last] - 1) - summing(first, limits.start[first] - 1)]
        if self._placements:
            row = np.repeat(rows, widths * is_summed)
            blocks.append(summing(row, limits.start[row] + ranks_within(row)))
        runs = len(self._runs[0])
        blocks.append(sparse.eye_array(len(rows), runs + len(self._levels), k=runs))
        self._require(sparse.hstack(blocks), sign * limits.bound, np.inf)

    def regret(self, regrets: Array) -> Array:
        """The cost that sums a table's cells, (items, positions), over a ranking."""
        steps = -np.diff(regrets, axis=1, append=0)
        last = steps[self._start[1:] - 1]
        (item, kind, position) = self._runs
        saving = steps[item, position] - last[kind, position]
        return np.concatenate(
            [last.ravel(), np.zeros(self._placements), saving, np.zeros(len(self._levels) + 1)]
        )

    def violations(self) -> list[Array]:
        """The cost that is the total violation, for each priority, highest first."""
        others = np.zeros(len(self._most) - len(self._levels) - 1)
        levels = np.unique(self._levels)[::-1]
        return [np.concatenate([others, self._levels == level, [0]]) for level in levels]

    def hold(self, cost: Array, most: float) -> None:
        """Keep a cost that has been minimised from rising again."""
        self._require(cost[None], -np.inf, most)

    def model(self, cost: Array, constant: float = 0) -> dict[str, Any]:
        least, most = np.concatenate(self._sides, axis=1)
        is_whole = np.zeros(len(cost), bool)
        is_whole[self._placements :][: self._q * self._n] = True
        return {
            "c": np.append(cost[:-1], constant),
            "integrality": is_whole,
            "bounds": (np.append(np.zeros(len(cost) - 1), 1), self._most),
            "constraints": (sparse.vstack(self._matrices), least, most),
        }

    def placement(self, solution: Array) -> Array:
        """How much of each position goes to each type, (q, n)."""
        counts = solution[: self._q * self._n].reshape(self._q, self._n)
        return np.diff(counts, axis=1, prepend=0)

    def items(self, solution: Array) -> Array:
        """The items in ranked order, each type's best first."""
        sequence = self.placement(solution).argmax(axis=0)
        return self._start[sequence] + ranks_within(sequence)
