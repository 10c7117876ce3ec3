"""An instance as a mixed-integer program in the counts x[type, prefix].

A ranking's value is the sum over prefixes of its items' step worths. Within a type those fall
from item to item, so a count's worth is concave: a slope for each run of tied items, and no
integer variable per item. With a type per item this is the paper's program, for any values.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ..._kernels.boundary import FEASIBLE, OPTIMAL, Array
from ..._model.item_types import ranks_within
from ..dense import DenseProblem
from .process import Answer, Highs

# HiGHS's tolerances are absolute, 1e-6 at the widest, so one position's choice is scaled to this.
_SPAN = 1e6


class Program:
    """Variables: counts, then the use of each run but a type's last, then any violations."""

    def __init__(self, instance: DenseProblem, relax: bool) -> None:
        values, start = instance.values, instance.start
        self.n, self.q, p = values.shape[1], len(start) - 1, len(instance.lower)
        n, q = self.n, self.q
        lowest = values.min(axis=0)
        half_span = float((values.max(axis=0) / 2 - lowest / 2).max()) or 1.0
        self._unit, self._offset = half_span / _SPAN * 2, instance.pinned_value + lowest.sum()
        steps = -np.diff((values / 2 - lowest / 2) / half_span * _SPAN, axis=1, append=0)

        kinds = instance.kinds
        ends = np.flatnonzero(np.diff(kinds) | (values[1:] != values[:-1]).any(axis=1)) + 1
        firsts = np.concatenate([[0], ends])
        inner = np.flatnonzero(kinds[firsts[:-1]] == kinds[ends])
        firsts, sizes = firsts[inner], (ends - firsts[:-1])[inner]
        last_steps = steps[start[1:] - 1]
        run, position = np.nonzero((firsts - start[kinds[firsts]])[:, None] <= np.arange(n))
        kind = kinds[firsts[run]]
        bonus = steps[firsts[run], position] - last_steps[kind, position]
        counted, count_row = np.unique(kind * n + position, return_inverse=True)

        self.slacks = 2 * p * n if relax else 0
        self.cost = -np.concatenate([last_steps.ravel(), bonus, np.zeros(self.slacks)])
        prefixes = np.arange(1, n + 1)
        most_counts = np.minimum(np.diff(start)[:, None], prefixes).ravel()
        self._most = np.concatenate([most_counts, sizes[run], np.full(self.slacks, np.inf)])
        self._matrices: list[Any] = []
        self._sides: list[Any] = []

        each = sparse.eye_array(n)
        rises = sparse.eye_array(n - 1, n, k=1) - sparse.eye_array(n - 1, n)
        self._require(sparse.kron(np.ones((1, q)), each), prefixes, prefixes)
        self._require(sparse.kron(sparse.eye_array(q), rises), 0, np.inf)
        uses = sparse.coo_array(
            (np.ones(len(run)), (count_row, np.arange(len(run)))), (len(counted), len(run))
        )
        self._require(sparse.hstack([sparse.eye_array(q * n).tocsr()[counted], -uses]), 0, np.inf)
        members = instance.members
        belongs = sparse.csr_array(
            (np.ones(len(members.groups)), members.groups, members.start), (q, p)
        )
        self._bound_groups(sparse.kron(belongs.T, each, format="csr"), instance, len(run))

    def _require(self, matrix: Any, least: Any, most: Any) -> None:
        matrix = sparse.csr_array(matrix)
        matrix.eliminate_zeros()
        matrix.resize(matrix.shape[0], len(self.cost))
        self._matrices.append(matrix)
        self._sides.append([np.broadcast_to(side, matrix.shape[0]) for side in (least, most)])

    def _bound_groups(self, counts: Any, instance: DenseProblem, runs: int) -> None:
        cells = counts.shape[0]
        binding = instance.lower > 0, instance.upper < np.arange(1, self.n + 1)
        for side, (sign, table) in enumerate([(1, instance.lower), (-1, instance.upper)]):
            matrix, rows = sign * counts, np.flatnonzero(binding[side])
            if self.slacks:
                slack = sparse.eye_array(cells, runs + 2 * cells, k=runs + side * cells)
                matrix = sparse.hstack([matrix, slack], format="csr")
            self._require(matrix[rows], sign * table.ravel()[rows], np.inf)

    def violation(self) -> Array:
        return (np.arange(len(self.cost)) >= len(self.cost) - self.slacks).astype(np.float64)

    def allow_violation(self, most: float) -> None:
        self._require(self.violation()[None], -np.inf, most)

    def model(self, cost: Array, integral: bool = True) -> dict[str, Any]:
        least, most = np.concatenate(self._sides, axis=1)
        return {
            "c": cost,
            "integrality": (np.arange(len(cost)) < self.q * self.n) & integral,
            "bounds": (0, self._most),
            "constraints": (sparse.vstack(self._matrices), least, most),
        }

    def placement(self, solution: Array) -> Array:
        """How much of each position goes to each type, (q, n)."""
        return np.diff(solution[: self.q * self.n].reshape(self.q, self.n), axis=1, prepend=0)

    def value(self, cost: float) -> float:
        return float(self._offset - cost * self._unit)


def _least_violation_then_value(program: Program, highs: Highs) -> Answer:
    least = highs.minimise(program.model(program.violation()))
    if least.solution is None or least.status != OPTIMAL:
        return Answer(least.status, least.solution)
    program.allow_violation(round(float(least.solution @ program.violation())))
    best = highs.minimise(program.model(program.cost))
    return Answer(FEASIBLE, least.solution) if best.solution is None else best


def solve_milp(
    instance: DenseProblem, relax: bool, highs: Highs
) -> tuple[int, Array | None, float]:
    """The status, the items in ranked order if there is a ranking, and a bound on its value."""
    program = Program(instance, relax)
    if relax:
        answer = _least_violation_then_value(program, highs)
    else:
        answer = highs.minimise(program.model(program.cost))
    if answer.solution is None:
        return answer.status, None, np.inf
    sequence = program.placement(answer.solution).argmax(axis=0)
    items = instance.start[sequence] + ranks_within(sequence)
    return answer.status, items, program.value(answer.least_cost)
