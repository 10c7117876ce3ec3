"""The flow alone, on problems posed by hand, against every arrangement of the items."""

import numpy as np
import pytest

from fastfair._kernels.boundary import (
    INFEASIBLE,
    MATRIX,
    OPTIMAL,
    STOP,
    TOO_LARGE,
    UNDECIDED,
    WEIGHTED,
)
from fastfair._kernels.disjoint import flow
from fastfair._kernels.problem.bounds import tighten
from fastfair._kernels.problem.values import Problem
from tests import oracle
from tests.drawing import draw_monge, draw_tables

NO_PINS = np.empty(0, np.int64)


def pose(values, group, lower, upper):
    """The problem for these values, whose rows are best first, and bounds from prefix 1."""
    by_type = np.argsort(group, kind="stable")
    empty_prefix = np.zeros((1, lower.shape[1]))
    return Problem(
        start=np.r_[0, np.bincount(group).cumsum()],
        entry=by_type,
        gain=by_type.astype(float),
        weight=np.arange(len(lower), dtype=float),
        kind=MATRIX,
        matrix=values,
        lower=np.r_[empty_prefix, lower].astype(np.int32),
        upper=np.r_[empty_prefix, np.minimum(upper, len(values))].astype(np.int32),
    )


def solve(problem, relax, words=10_000, stop=False):
    """The flow's status, and its ranking if it has one."""
    if not relax:
        for type_, size in enumerate(np.diff(problem.start)):
            if not tighten(problem.lower, problem.upper, type_, size):
                return INFEASIBLE, None
    sequence = np.empty(len(problem.weight), np.int32)
    control = np.zeros(4, np.int64)
    control[STOP] = stop
    status = flow.solve_flow(problem, NO_PINS, relax, sequence, np.zeros(words, np.int64), control)
    if status != OPTIMAL:
        return status, None
    items_of_type = [iter(items) for items in np.split(problem.entry, problem.start[1:-1])]
    return status, np.array([next(items_of_type[type_]) for type_ in sequence])


@pytest.mark.parametrize("relax", [False, True])
@pytest.mark.parametrize("reach", [flow._FIRST_REACH, 0.1])  # the second puts every search off
def test_the_flow_finds_the_least_violation_and_then_the_best_value(relax, reach, monkeypatch):
    monkeypatch.setattr(flow, "_FIRST_REACH", reach)
    paths = []
    augment = flow._augment
    monkeypatch.setattr(flow, "_augment", lambda *arguments: paths.append(augment(*arguments)))
    clashes = 0
    for seed in range(400):
        rng = np.random.default_rng(seed)
        m = 7
        n = int(rng.integers(2, 6))
        q = int(rng.integers(1, 5))
        group = rng.permutation(np.r_[:q, rng.integers(0, q, m - q)])
        member = group[:, None] == np.arange(q)
        lower, upper = draw_tables(rng, member, n)
        values = draw_monge(rng, m, n).astype(float)
        values = values[np.argsort(-values.sum(axis=1), kind="stable")]

        status, order = solve(pose(values, group, lower, upper), relax)

        least, best = oracle.best(values, member, lower, upper)
        clashes += least > 0
        if least and not relax:
            assert status == INFEASIBLE
            continue
        assert status == OPTIMAL
        assert oracle.violation(order, member, lower, upper) == least
        assert oracle.value(order, values) == pytest.approx(best, abs=1e-9)
    assert 20 < clashes < 380
    assert len(paths) > 10  # some of the cases needed the repairs


def test_the_searches_on_a_long_list_stay_local(monkeypatch):
    """Shares of every prefix, within a fifth. Wide searches must not make the others wide."""
    arcs = []
    arc = flow._arc
    monkeypatch.setattr(flow, "_arc", lambda *arguments: arcs.append(1) or arc(*arguments))
    n = 3000
    rng = np.random.default_rng(0)
    group = rng.integers(0, 5, n)
    scores = rng.normal(size=n) + group
    shares = np.outer(np.arange(n + 1), np.bincount(group) / n)
    by_type = np.lexsort((-scores, group))
    problem = Problem(
        start=np.r_[0, np.bincount(group).cumsum()],
        entry=by_type,
        gain=(scores[by_type] - scores.min()) / np.ptp(scores),
        weight=1 / np.log2(np.arange(n) + 2),
        kind=WEIGHTED,
        matrix=np.empty((0, 0)),
        lower=np.floor(0.8 * shares).astype(np.int32),
        upper=np.ceil(1.2 * shares).astype(np.int32),
    )
    assert solve(problem, relax=False, words=200 * n)[0] == OPTIMAL
    assert n < len(arcs) < 60 * n


def pose_a_repair():
    """Alone, the first prefix takes item 0, but the second has no room for its group."""
    values = np.outer([3.0, 2.0, 1.0], [2.0, 1.0])
    lower = np.array([[0, 0, 0], [0, 1, 1]])
    return pose(values, np.arange(3), lower, np.full((2, 3), 2))


def test_a_count_that_falls_is_repaired():
    status, order = solve(pose_a_repair(), relax=False)
    assert (status, order.tolist()) == (OPTIMAL, [1, 2])


def test_a_flow_that_is_stopped_is_undecided():
    assert solve(pose_a_repair(), relax=False, stop=True)[0] == UNDECIDED


def test_a_network_that_does_not_fit_is_refused():
    assert solve(pose_a_repair(), relax=False, words=20)[0] == TOO_LARGE
