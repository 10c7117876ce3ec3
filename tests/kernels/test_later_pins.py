"""The greedies and the flow, with pins below a free position."""

from collections import Counter

import numpy as np
import pytest

import fastfair as ff
from tests import oracle, span_oracle
from tests.drawing import as_rules, draw_membership, draw_scores, draw_tables

pytestmark = pytest.mark.interpreted


@pytest.mark.parametrize("policy", ["skip", "relax"])
@pytest.mark.parametrize(
    ("sides", "solver"), [("caps", "greedy"), ("floors", "floor_greedy"), ("both", "flow")]
)
def test_any_bounds_and_pins_against_brute_force(sides, solver, policy):
    solvers = Counter()
    for seed in range(400):
        rng, m, n = np.random.default_rng(seed), 7, 4 + seed % 3
        member = draw_membership(rng, m, int(rng.integers(1, 5)), False)
        lower, upper = draw_tables(rng, member, n, sides)
        scores, (cells, rules) = draw_scores(rng, m), as_rules(member, lower, upper)
        pinned = np.where(rng.random(n) < 0.4, rng.permutation(m)[:n], -1)
        ranker = ff.Ranker({"group": cells}, rules, n, on_infeasible=policy)
        result = ranker.rank(scores, np.arange(m), pinned=pinned)

        orders = span_oracle.pinned_orders(m, n, pinned)
        violations = oracle.violation(orders, member, lower, upper)
        if violations.min() and policy == "skip":
            assert result.status == ff.Status.INFEASIBLE
            continue
        orders = orders[violations == violations.min()]
        best = oracle.value(orders, oracle.metric_values("dcg", scores, n)).max()
        assert result.status == (ff.Status.RELAXED if violations.min() else ff.Status.OPTIMAL)
        assert (orders == result.order).all(axis=1).any()
        assert (result.value, result.bound) == pytest.approx((best, best), abs=1e-9)
        solvers[result.stats.solver] += 1
    assert solvers[solver] > 5
    assert set(solvers) <= {"sort", "greedy", "floor_greedy", "two_types", "band", "flow"}


@pytest.mark.parametrize(
    ("rule", "method"),
    [
        (ff.at_most(share=0.13), "greedy"),
        (ff.at_least(share=0.08), "greedy"),
        (ff.proportional(), "flow"),
    ],
)
def test_pins_from_the_optimum_change_nothing_and_others_cost_what_the_dp_says(rule, method):
    rng, n = np.random.default_rng(0), 80
    group = rng.integers(0, 10, 400)
    scores = rng.standard_normal(400) - 0.2 * group
    ranker = ff.Ranker(group, rule, n, method=method)
    best, is_pinned = ranker.rank(scores), rng.random(n) < 0.3
    again = ranker.rank(scores, pinned=np.where(is_pinned, best.order, -1))
    assert again.order.tolist() == best.order.tolist()

    worst = np.array(
        [np.flatnonzero(group == own)[np.argmin(scores[group == own])] for own in range(10)]
    )
    pinned = np.full(n, -1)
    pinned[[2, 30, 31, 79]] = worst[[9, 0, 5, 1]]
    found = ranker.rank(scores, pinned=pinned)
    searched = ff.rank(scores, group, rule, n, pinned=pinned, method="dp")
    assert (found.status, searched.status) == (ff.Status.OPTIMAL, ff.Status.OPTIMAL)
    assert found.value == pytest.approx(searched.value, abs=1e-8)
