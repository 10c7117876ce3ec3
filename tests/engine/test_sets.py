"""Rules on the whole list, as the choice of a set."""

import itertools

import numpy as np
import pytest

import fastfair as ff
from asv_benchmarks.benchmarks.planted import Job
from fastfair._engine import calls, dispatch
from tests import oracle, span_oracle
from tests.engine.test_spans import SIZE, draw_groups
from tests.public_cases import make_rules


@pytest.fixture
def alone(monkeypatch):
    monkeypatch.setattr(calls, "_QUICK_STEPS", 0)
    steps = tuple(step for step in dispatch.STEPS if step.takes_all or step.name == "set program")
    monkeypatch.setattr(dispatch, "STEPS", steps)


def draw_quotas(rng, n):
    for attribute in rng.choice(["a", "b", "tags"], 4).tolist():
        rule = {"rule": ["at_least", "at_most"][rng.integers(2)], "attribute": attribute}
        count = int(rng.integers(n // 2 + 1))
        yield rule | {
            "label": int(rng.integers(3)),
            "count": count,
            "priority": int(rng.integers(2)),
        }


def sorted_sets(scores, n, pinned):
    """Every choice of a set around the pins, in its best order."""
    free = [item for item in np.argsort(-scores, kind="stable") if item not in pinned]
    sets = np.array(list(itertools.combinations(free, int((pinned < 0).sum()))))
    orders = np.tile(pinned, (len(sets), 1))
    orders[:, pinned < 0] = sets
    return orders


@pytest.mark.parametrize("metric", ["dcg", "flat", "steep", "bradley_terry", "footrule", "rho"])
def test_against_brute_force(alone, metric):
    ran = 0
    for seed in range(40):
        rng, n = np.random.default_rng(seed), 4 + seed % 5
        groups, rules = draw_groups(rng), list(draw_quotas(rng, n))
        scores = rng.integers(1, 4, SIZE) * 1.0 if seed % 3 == 0 else rng.random(SIZE) + 0.1
        pinned = np.where(np.arange(n) == seed % 11, 3, -1)
        weights = {"flat": np.ones(n), "steep": 0.5 ** np.arange(n)}.get(metric, metric)
        policy = ["relax", "skip"][seed % 2]
        result = ff.rank(
            scores,
            groups,
            make_rules(rules),
            n,
            pinned=pinned,
            metric=weights,
            on_infeasible=policy,
        )
        bounds, levels = span_oracle.limits(groups, rules, n), span_oracle.priorities(rules)
        orders = sorted_sets(scores, n, pinned)
        totals = span_oracle.violation(orders, bounds, levels)
        least = min(totals.tolist())
        ran += result.stats.solver == "set_milp"
        if any(least) and policy == "skip":
            assert result.status == ff.Status.INFEASIBLE
            continue
        values = oracle.metric_values(weights, scores, n)
        best = pytest.approx(oracle.value(orders[(totals == least).all(axis=1)], values).max())
        assert result.status == (ff.Status.RELAXED if any(least) else ff.Status.OPTIMAL)
        assert span_oracle.violation(result.order, bounds, levels).tolist() == least
        assert oracle.value(result.order, values) == best
        assert (result.value, result.bound) == (best, best)
    assert ran > 20


@pytest.mark.parametrize("seed", range(6))
def test_it_proves_what_the_dp_does_on_longer_lists(monkeypatch, request, seed):
    job = Job(seed, 150, 24, "skewed", metric=0.8 ** np.arange(24)).panel(2, 3, 4).arguments()
    if seed % 2:  # masks, which must not blur the other scores
        job["scores"][::7] = -1e12
    expected = ff.rank(**job, method="dp")
    request.getfixturevalue("alone")
    found = ff.rank(**job)
    assert (found.status, found.stats.solver) == (expected.status, "set_milp")
    assert found.order.tolist() == expected.order.tolist()


def test_beside_other_rules_the_best_set_is_only_a_bound(request):
    job = Job(0, 100, 12).panel(2, 3).share("early", 0.4).arguments()
    optimum = ff.rank(**job)
    request.getfixturevalue("alone")
    found = ff.rank(**job, on_infeasible="skip")
    assert (optimum.status, found.status) == (ff.Status.OPTIMAL, ff.Status.FEASIBLE)
    assert found.stats.solver == "local_search"  # the greedy pass, which has no bound of its own
    assert optimum.value <= found.bound < found.unconstrained_value


def test_a_best_set_that_can_be_put_in_order_is_optimal(monkeypatch):
    job = Job(0, 200, 20, metric=np.ones(20)).panel(2, 3, 4).arguments()
    best_set = ff.rank(**job)
    job["groups"]["town"] = np.arange(200) % 6
    job["rules"].append(ff.at_most("town", count=1, window=2))
    monkeypatch.setattr(calls, "_QUICK_STEPS", 0)
    steps = tuple(step for step in dispatch.STEPS if step.name != "brief local search")
    monkeypatch.setattr(dispatch, "STEPS", steps)
    found = ff.rank(**job)
    assert (found.status, found.stats.solver) == (ff.Status.OPTIMAL, "local_search")
    assert sorted(found.order) == sorted(best_set.order)
    assert ff.audit(found, job["groups"], job["rules"]).passed
