"""From an `Outcome` to the results that callers get."""

from collections.abc import Iterator, Mapping

import numpy as np

from .._kernels.arrays import Bools, Floats, Int64s
from .._kernels.boundary import (
    APPROXIMATE,
    AUTO,
    GREEDY,
    LENGTH,
    RELAXED,
    SHORTENED,
    SOLVER,
    STATES,
    STATUS,
    Outcome,
)
from .._model.census import Census
from .._model.rulebook import Rulebook
from .._model.violations import Breaches
from .._results import METHODS, SOLVERS, STATUSES, Exposure, Ranking, Rankings, Stats
from .plan import Plan

MAY_BREAK_RULES = 1 << RELAXED | 1 << SHORTENED | 1 << APPROXIMATE
_NO_CENSUS = Census(0, np.empty(0, np.int64), np.empty(0, np.int64))
_SOLVER_NAMES = np.array([name for name, _ in SOLVERS.values()], object)
_STATELESS = [Stats(name, 0) for name in _SOLVER_NAMES]


def _method_named(asked: int, solver: int) -> int:
    """The method that a result names. The plain order belongs to whichever was asked for."""
    method = METHODS.index(SOLVERS[solver][1])
    if method != AUTO:
        return method
    return GREEDY if asked == AUTO else asked


_METHOD_OF = [[_method_named(asked, solver) for solver in SOLVERS] for asked in range(len(METHODS))]


def may_break_rules(outcome: Outcome) -> Bools:
    status_bits = 1 << outcome.codes[:, STATUS]
    return (status_bits & MAY_BREAK_RULES) > 0


def as_ranking(plan: Plan, order: Int64s, figures: Floats, codes: Int64s) -> Ranking:
    """One query's rows of an outcome, less its violations."""
    value, bound, free = figures.tolist()
    status, solver, _, states = codes.tolist()
    method = METHODS[_METHOD_OF[plan.method][solver]]
    stats = Stats(_SOLVER_NAMES[solver], states) if states else _STATELESS[solver]
    ranking = object.__new__(Ranking)  # a frozen class's own __init__ is a tenth of a request
    vars(ranking).update(
        order=order,
        value=value,
        bound=bound,
        unconstrained_value=free,
        status=STATUSES[status],
        method=method,
        violations=(),
        stats=stats,
    )
    return ranking


class LazyViolations(Mapping[int, Breaches]):
    """Each query's violations, listed when asked for: few of a large batch ever are.

    Args:
        censuses: Those of the queries that may break rules, if any bound depends on them.
    """

    def __init__(self, rulebook: Rulebook, outcome: Outcome, censuses: dict[int, Census]) -> None:
        self._rulebook = rulebook
        self._order = outcome.order
        self._censuses = censuses
        self._broken = may_break_rules(outcome)
        self._lengths = outcome.codes[:, LENGTH].copy()

    def __getitem__(self, query: int) -> Breaches:
        if not self._broken[query]:
            raise KeyError(query)
        order = self._order[query]
        census = self._censuses.get(query, _NO_CENSUS)
        return Breaches(self._rulebook, order[order >= 0], census, int(self._lengths[query]))

    def __iter__(self) -> Iterator[int]:
        return iter(np.flatnonzero(self._broken).tolist())

    def __len__(self) -> int:
        return int(self._broken.sum())


def as_rankings(
    plan: Plan, outcome: Outcome, censuses: dict[int, Census], exposure: Exposure | None = None
) -> Rankings:
    value, bound, free = np.ascontiguousarray(outcome.figures.T)
    status = outcome.codes[:, STATUS].astype(np.int8)
    solver = outcome.codes[:, SOLVER]
    method = np.array(_METHOD_OF[plan.method], np.int8).take(solver)
    stats = Stats(_SOLVER_NAMES.take(solver), outcome.codes[:, STATES].copy())
    violations = LazyViolations(plan.rulebook, outcome, censuses)
    return Rankings(
        order=outcome.order,
        value=value,
        bound=bound,
        unconstrained_value=free,
        status=status,
        _method=method,
        _violations=violations,
        exposure=exposure,
        stats=stats,
    )
