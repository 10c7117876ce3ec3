"""A dense problem as a mixed-integer program in the counts x[type, prefix].

A ranking's regret is the sum over prefixes of what its items lose by being in them. Within a type
that rises from item to item, so a count's regret is convex: a slope for each run of tied items,
and no integer variable per item. With a type per item this is the paper's program, for any values.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._kernels.arrays import Floats, Int64s
from ..._kernels.boundary import LOWER
from ..._model.item_types import ranks_within
from ..dense import DenseProblem

_WIDEST_SUM = 16  # a span up to this wide is written as a sum of placements, if there are any


class _Uses(NamedTuple):
    """The variables that say how many items of a run a prefix takes. A run is tied items of a type.

    There is one for each run but a type's last, at each prefix that is long enough to reach it.
    """

    item: Int64s  # the run's first
    type: Int64s
    position: Int64s  # the prefix's last
    size: Int64s  # of the run


def _find_uses(problem: DenseProblem, n: int) -> _Uses:
    types = problem.type_of_item
    scores = problem.scores
    is_same_type = types[1:] == types[:-1]
    is_tied = (scores[1:] == scores[:-1]).all(axis=1)
    # These are of every run but the very last.
    ends = np.flatnonzero(~(is_same_type & is_tied)) + 1
    firsts = np.concatenate([[0], ends])[:-1]
    has_next = types[firsts] == types[ends]
    sizes = (ends - firsts)[has_next]
    firsts = firsts[has_next]
    better_items = firsts - problem.start[types[firsts]]
    run, position = np.nonzero(better_items[:, None] <= np.arange(n))
    return _Uses(item=firsts[run], type=types[firsts[run]], position=position, size=sizes[run])


class CountProgram:
    """The variables are, in order: counts, any placements, uses, any violations, and a fixed 1.

    A placement says whether a position has a type. Counts imply it, but HiGHS solves windows
    several times faster when it can see which placements exclude one another.
    """

    def __init__(self, problem: DenseProblem, relax: bool) -> None:
        n = problem.values.shape[1]
        q = len(problem.start) - 1
        self._n = n
        self._q = q
        self._start = problem.start
        self._uses = _find_uses(problem, n)
        self._levels = problem.limits.level if relax else np.empty(0, np.int64)  # by violation
        self._placements = q * n if problem.limits.start.any() else 0
        prefixes = np.arange(1, n + 1)
        most_counts = np.minimum(np.diff(self._start)[:, None], prefixes).ravel()
        self._most = np.concatenate(
            [
                most_counts,
                np.ones(self._placements),
                self._uses.size,
                np.full(len(self._levels), np.inf),
                [1],
            ]
        )
        self._matrices: list[Any] = []
        self._sides: list[Any] = []
        self._fill_positions()
        self._tie_uses_to_counts()
        self._bound_spans(problem)

    def _fill_positions(self) -> None:
        """Each position takes one item, and no count falls from one prefix to the next."""
        n = self._n
        q = self._q
        each = sparse.eye_array(n)
        by_position = sparse.kron(np.ones((1, q)), each)
        rises = sparse.kron(sparse.eye_array(q), each - sparse.eye_array(n, k=-1))
        if self._placements:
            self._require(sparse.hstack([0 * by_position, by_position]), 1, 1)
            self._require(sparse.hstack([rises, -sparse.eye_array(q * n)]), 0, 0)
        else:
            prefixes = np.arange(1, n + 1)
            self._require(by_position, prefixes, prefixes)
            self._require(rises, 0, np.inf)

    def _tie_uses_to_counts(self) -> None:
        """A prefix takes no more items from a type's runs than its count of that type."""
        cells = self._q * self._n
        count_of_use = self._uses.type * self._n + self._uses.position
        counted, row = np.unique(count_of_use, return_inverse=True)
        size = len(row)
        uses = sparse.coo_array((np.ones(size), (row, np.arange(size))), (len(counted), size))
        counts = sparse.eye_array(cells, cells + self._placements).tocsr()[counted]
        self._require(sparse.hstack([counts, -uses]), 0, np.inf)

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

        def summing(row: Int64s, position: Int64s) -> Any:
            cells = row, limits.group[row] * n + position
            return sparse.csr_array((sign[row], cells), (len(rows), p * n)) @ of_groups

        widths = limits.stop - limits.start
        is_summed = (widths <= _WIDEST_SUM) & (self._placements > 0)
        with_stop = rows[~is_summed & (limits.stop > 0)]
        with_start = rows[~is_summed & (limits.start > 0)]
        up_to_stop = summing(with_stop, limits.stop[with_stop] - 1)
        up_to_start = summing(with_start, limits.start[with_start] - 1)
        blocks = [up_to_stop - up_to_start]
        if self._placements:
            row = np.repeat(rows[is_summed], widths[is_summed])
            blocks.append(summing(row, limits.start[row] + ranks_within(row)))
        uses = len(self._uses.item)
        violations = sparse.eye_array(len(rows), uses + len(self._levels), k=uses)
        blocks.append(violations)
        self._require(sparse.hstack(blocks), sign * limits.bound, np.inf)

    def regret(self, regrets: Floats) -> Floats:
        """The cost that sums a table's cells, (items, positions), over a ranking."""
        steps = -np.diff(regrets, axis=1, append=0)
        last = steps[self._start[1:] - 1]
        uses = self._uses
        saving = steps[uses.item, uses.position] - last[uses.type, uses.position]
        return np.concatenate(
            [last.ravel(), np.zeros(self._placements), saving, np.zeros(len(self._levels) + 1)]
        )

    def violations(self) -> list[Floats]:
        """The cost that is the total violation, for each priority, highest first."""
        others = np.zeros(len(self._most) - len(self._levels) - 1)
        levels = np.unique(self._levels)[::-1]
        return [np.concatenate([others, self._levels == level, [0]]) for level in levels]

    def hold(self, cost: Floats, most: float) -> None:
        """Keep a cost that has been minimised from rising again."""
        self._require(cost[None], -np.inf, most)

    def model(self, cost: Floats, constant: float = 0) -> dict[str, Any]:
        least, most = np.concatenate(self._sides, axis=1)
        is_whole = np.zeros(len(cost), bool)
        # The placements are whole numbers if there are any, and else the counts.
        is_whole[self._placements : self._placements + self._q * self._n] = True
        return {
            "c": np.append(cost[:-1], constant),
            "integrality": is_whole,
            "bounds": (np.append(np.zeros(len(cost) - 1), 1), self._most),
            "constraints": (sparse.vstack(self._matrices), least, most),
        }

    def placement(self, solution: Floats) -> Floats:
        """How much of each position goes to each type, (q, n)."""
        counts = solution[: self._q * self._n].reshape(self._q, self._n)
        return np.diff(counts, axis=1, prepend=0)

    def items(self, solution: Floats) -> Int64s:
        """The items in ranked order, each type's best first."""
        sequence = self.placement(solution).argmax(axis=0)
        return self._start[sequence] + ranks_within(sequence)
