"""What a call returns."""

import operator
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._kernels import boundary

METHODS = ("auto", "greedy", "flow", "dp", "approx", "milp")  # in the order of the kernels' codes


class Status(IntEnum):
    """How far a ranking can be trusted.

    OPTIMAL: every rule holds, and no ranking is better.
    FEASIBLE: every rule holds; time ran out before the proof, and `bound` limits the loss.
    RELAXED, SHORTENED, INFEASIBLE: the rules cannot all hold; see `on_infeasible`.
    APPROXIMATE: from method="approx"; caps may be exceeded up to twofold.
    UNDECIDED: time ran out with neither a ranking nor a proof that there is none.
    """

    OPTIMAL = boundary.OPTIMAL
    FEASIBLE = boundary.FEASIBLE
    RELAXED = boundary.RELAXED
    SHORTENED = boundary.SHORTENED
    INFEASIBLE = boundary.INFEASIBLE
    APPROXIMATE = boundary.APPROXIMATE
    UNDECIDED = boundary.UNDECIDED


STATUSES = tuple(Status)


class Violation(NamedTuple):
    """The top `prefix` holds `count` items of a group: under its floor or over its cap, `bound`."""

    attribute: Hashable
    label: Hashable
    prefix: int
    count: int  # type: ignore[assignment]
    bound: int


@dataclass(frozen=True, eq=False, repr=False)
class Ranking:
    """One ranked list.

    Attributes:
        order: Catalogue rows, best first; shape (n,), or shorter.
        value: The list's value under the metric.
        bound: A proven upper bound on the optimum. It is inf for a RELAXED or SHORTENED list
            that time left unproven.
        unconstrained_value: The value of the best list of this length under no rules.
        status: A `Status`.
        method: The solver that settled it.
        violations: Each broken bound, by prefix; empty when every rule holds.
    """

    order: NDArray[np.int64]
    value: float
    bound: float
    unconstrained_value: float
    status: Status
    method: str
    violations: tuple[Violation, ...] = ()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Ranking):
            return NotImplemented
        return np.array_equal(self.order, other.order) and all(
            getattr(self, part.name) == getattr(other, part.name) for part in fields(self)[1:]
        )

    def __repr__(self) -> str:
        head = ", ".join(map(str, self.order[:8])) + (", ..." if len(self.order) > 8 else "")
        bound = f", bound={self.bound:.6g}" if self.bound != self.value else ""
        broken = f", violations={len(self.violations)}" if self.violations else ""
        return (
            f"Ranking({self.status.name}, n={len(self.order)}, order=[{head}], "
            f"value={self.value:.6g}{bound}, method={self.method!r}{broken})"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Rankings:
    """A batch of ranked lists. `len()` counts them, and `rankings[i]` is a `Ranking`.

    Attributes:
        order: Catalogue rows, shape (queries, n), padded with -1.
        value, bound, unconstrained_value: As in `Ranking`, shape (queries,).
        status: `Status` codes, shape (queries,), so `status == Status.OPTIMAL` is a mask.
    """

    order: NDArray[np.int64]
    value: NDArray[np.float64]
    bound: NDArray[np.float64]
    unconstrained_value: NDArray[np.float64]
    status: NDArray[np.int8]
    _method: NDArray[np.int8] = field(repr=False)
    _violations: Mapping[int, tuple[Violation, ...]] = field(repr=False)

    def __len__(self) -> int:
        return len(self.order)

    def __getitem__(self, query: int) -> Ranking:
        if isinstance(query, slice):
            raise TypeError("take one query at a time, or slice an array such as rankings.order")
        query = operator.index(query)
        if not -len(self) <= query < len(self):
            raise IndexError(f"query {query} is out of range for a batch of {len(self)}")
        query %= len(self)
        order = self.order[query]
        return Ranking(
            order[order >= 0],
            float(self.value[query]),
            float(self.bound[query]),
            float(self.unconstrained_value[query]),
            STATUSES[self.status[query]],
            METHODS[self._method[query]],
            self._violations.get(query, ()),
        )

    def __iter__(self) -> Iterator[Ranking]:
        return map(self.__getitem__, range(len(self)))

    def __reduce__(self) -> tuple[Any, ...]:
        # Violations are worked out on demand; a pickle holds them plain, free of our internals.
        arrays = (getattr(self, part.name) for part in fields(self)[:-1])
        return Rankings, (*arrays, dict(self._violations))

    def __repr__(self) -> str:
        counts = np.bincount(self.status, minlength=len(STATUSES))
        tally = "".join(f", {status.name}={counts[status]}" for status in Status if counts[status])
        return f"Rankings(queries={len(self)}, n={self.order.shape[1]}{tally})"


@dataclass(frozen=True, eq=False)
class FractionalRanking:
    """The optimum of the linear relaxation: its `value`, and its (m, n) matrix `placement`."""

    value: float
    placement: NDArray[np.float64]
