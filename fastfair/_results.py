"""What a call returns."""

import operator
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from enum import IntEnum
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from ._kernels import boundary

METHODS = ("auto", "greedy", "flow", "dp", "approx", "milp")  # in the order of the kernels' codes
# By code, each solver's name, and the method that it counts as; "auto" for the one asked for.
SOLVERS = {code: (name, name) for code, name in enumerate(METHODS)} | {
    boundary.SORT: ("sort", "auto"),
    boundary.FLOOR_GREEDY: ("floor_greedy", "greedy"),
    boundary.TWO_TYPES: ("two_types", "greedy"),
    boundary.BAND: ("band", "flow"),
    boundary.BRANCH: ("branch", "dp"),
    boundary.GRAPH: ("graph", "dp"),
    boundary.EXCHANGE: ("exchange", "dp"),
    boundary.LOCAL_SEARCH: ("local_search", "dp"),
    boundary.COUNTING: ("counting", "dp"),
    boundary.SET_MILP: ("set_milp", "milp"),
    boundary.ASSIGNMENT: ("assignment", "milp"),
    boundary.ITEM_SEARCH: ("item_search", "dp"),
}
Name = TypeVar("Name")
Count = TypeVar("Count")


class Status(IntEnum):
    """How far a ranking can be trusted.

    OPTIMAL: every rule holds, and no ranking is better.
    FEASIBLE: every rule holds, and `bound` limits the loss. Either the proof was cut short, by
        time, memory or `gap`, or the list gave up some value to an exposure rule.
    RELAXED, SHORTENED, INFEASIBLE: the rules cannot all hold; see `on_infeasible`. If `bound`
        is inf, time may instead have run out before a list that keeps them was found.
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


@dataclass(frozen=True)
class Stats(Generic[Name, Count]):
    """What ran for a query. For a batch, each field is an array with one entry per query.

    Attributes:
        solver: The name of the step that settled the query, such as "greedy" or "dp". The names
            may change between releases.
        states: How many states the DP held; 0 if it did not run.
    """

    solver: Name
    states: Count


class _Breach(NamedTuple):
    attribute: Hashable
    label: Hashable
    prefix: int
    count: float  # type: ignore[assignment]
    bound: float


class Violation(_Breach):
    """Positions `first` to `prefix` hold `count` items of a group, against its `bound`.

    It is a tuple of five. `first` stands outside the tuple, and is 1 for a prefix. `count` and
    `bound` are ints, except under an exposure rule, where they are amounts of exposure. Under
    `total` and `distinct`, `count` is the sum or the number of labels, and `label` is that of `per`
    or else None.
    """

    attribute: Hashable
    label: Hashable
    prefix: int
    count: float
    bound: float

    def __new__(cls, *five: Any, first: int = 1, **named: Any) -> "Violation":
        violation = super().__new__(cls, *five, **named)
        if first != 1:
            vars(violation)["first"] = first
        return violation

    @property
    def first(self) -> int:
        return vars(self).get("first", 1)

    def _replace(self, **changes: Any) -> "Violation":
        return Violation(**self._asdict() | {"first": self.first} | changes)

    def __repr__(self) -> str:
        five = super().__repr__()
        return five if self.first == 1 else f"{five[:-1]}, first={self.first})"


class Unlisted(Protocol):
    """Violations not yet made into tuples. A long list can have millions."""

    @property
    def count(self) -> int: ...

    def listed(self) -> tuple[Violation, ...]: ...


class _OnDemand:
    """`Ranking.violations`, until the ranking has a tuple of its own by that name."""

    def __get__(self, ranking: "Ranking | None", _: type) -> tuple[Violation, ...]:
        if ranking is None:
            return ()
        return vars(ranking).setdefault("violations", vars(ranking)["_unlisted"].listed())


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
        method: The method that settled it: "greedy", "flow", "dp", "approx" or "milp".
        violations: Each broken bound, by its last position; empty when every rule holds.
        stats: What ran; None if this came from an older pickle. It takes no part in `==`.
    """

    order: NDArray[np.int64]
    value: float
    bound: float
    unconstrained_value: float
    status: Status
    method: str
    violations: tuple[Violation, ...] = _OnDemand()  # type: ignore[assignment]
    stats: Stats[str, int] | None = None

    def _deferring(self, violations: Unlisted) -> "Ranking":
        """Have a new ranking list its violations when they are first asked for."""
        del vars(self)["violations"]
        vars(self)["_unlisted"] = violations
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {part.name: getattr(self, part.name) for part in fields(self)}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Ranking):
            return NotImplemented
        compared = (part.name for part in fields(self) if part.name not in ("order", "stats"))
        return np.array_equal(self.order, other.order) and all(
            getattr(self, name) == getattr(other, name) for name in compared
        )

    def __repr__(self) -> str:
        head = ", ".join(map(str, self.order[:8])) + (", ..." if len(self.order) > 8 else "")
        bound = f", bound={self.bound:.6g}" if self.bound != self.value else ""
        is_listed = "violations" in vars(self)
        count = len(self.violations) if is_listed else vars(self)["_unlisted"].count
        broken = f", violations={count}" if count else ""
        return (
            f"Ranking({self.status.name}, n={len(self.order)}, order=[{head}], "
            f"value={self.value:.6g}{bound}, method={self.method!r}{broken})"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Exposure:
    """How a batch, or all that a `Pacer` has served, stands with its exposure rules.

    Attributes:
        status: OPTIMAL if no lists are better, FEASIBLE if every exposure bound holds and `bound`
            limits the loss, or RELAXED if some bound is missed.
        value: The lists' summed value.
        bound: A proven upper bound on that sum under all the rules.
        totals: `totals[attribute][label]` is the exposure given, in weights.
        violations: Each bound missed; empty when all hold.
        prices: By catalogue row, what was added to its scores to steer the totals; for a Pacer,
            what is being added now.
    """

    class Violation(NamedTuple):
        """A group's `total` exposure is under its floor or over its cap, `bound`, in weights."""

        attribute: Hashable
        label: Hashable
        total: float
        bound: float

    status: Status
    value: float
    bound: float
    totals: dict[Hashable, dict[Hashable, float]]
    violations: tuple[Violation, ...]
    prices: NDArray[np.float64]

    def __repr__(self) -> str:
        missed = f", violations={len(self.violations)}" if self.violations else ""
        return (
            f"Exposure({self.status.name}, value={self.value:.6g}, bound={self.bound:.6g}{missed})"
        )


Exposure.Violation.__module__ = "fastfair"  # pickles then name the public path


@dataclass(frozen=True, eq=False, repr=False)
class Rankings:
    """A batch of ranked lists. `len()` counts them, and `rankings[i]` is a `Ranking`.

    Attributes:
        order: Catalogue rows, shape (queries, n), padded with -1.
        value, bound, unconstrained_value: As in `Ranking`, shape (queries,).
        status: `Status` codes, shape (queries,), so `status == Status.OPTIMAL` is a mask.
        exposure: How the batch kept its `exposure` rules, or None if it has none.
        stats: What ran, with one entry per query; None if this came from an older pickle.
    """

    order: NDArray[np.int64]
    value: NDArray[np.float64]
    bound: NDArray[np.float64]
    unconstrained_value: NDArray[np.float64]
    status: NDArray[np.int8]
    _method: NDArray[np.int8] = field(repr=False)
    _violations: Mapping[int, tuple[Violation, ...] | Unlisted] = field(repr=False)
    exposure: Exposure | None = None
    stats: Stats[NDArray[np.object_], NDArray[np.int64]] | None = None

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
        broken = self._violations.get(query, ())
        stats = None
        if self.stats:
            stats = Stats(self.stats.solver[query], int(self.stats.states[query]))
        ranking = Ranking(
            order=order[order >= 0],
            value=float(self.value[query]),
            bound=float(self.bound[query]),
            unconstrained_value=float(self.unconstrained_value[query]),
            status=STATUSES[self.status[query]],
            method=METHODS[self._method[query]],
            violations=broken if isinstance(broken, tuple) else (),
            stats=stats,
        )
        return ranking if isinstance(broken, tuple) else ranking._deferring(broken)

    def __iter__(self) -> Iterator[Ranking]:
        return map(self.__getitem__, range(len(self)))

    def __reduce__(self) -> tuple[Any, ...]:
        # Violations are worked out on demand; a pickle holds them plain, free of our internals.
        arrays = self.order, self.value, self.bound, self.unconstrained_value, self.status
        violations = {query: self[query].violations for query in self._violations}
        return Rankings, (*arrays, self._method, violations, self.exposure, self.stats)

    def __repr__(self) -> str:
        counts = np.bincount(self.status, minlength=len(STATUSES))
        tally = "".join(f", {status.name}={counts[status]}" for status in Status if counts[status])
        if self.exposure and self.exposure.violations:
            tally += f", missed exposure bounds={len(self.exposure.violations)}"
        return f"Rankings(queries={len(self)}, n={self.order.shape[1]}{tally})"


@dataclass(frozen=True, eq=False, repr=False)
class FractionalRanking:
    """The optimum of the linear relaxation: its `value`, and its (m, n) matrix `placement`."""

    value: float
    placement: NDArray[np.float64]

    def __repr__(self) -> str:
        return f"FractionalRanking(value={self.value:.6g}, shape={self.placement.shape})"
