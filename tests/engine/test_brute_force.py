import numpy as np
import pytest

import fastfair as ff
from tests import oracle, span_oracle
from tests.drawing import as_rules, check, draw_instance, draw_monge, draw_scores, first_seeds
from tests.public_cases import make_rules

pytestmark = pytest.mark.interpreted
POLICIES = ["skip", "relax", "shorten"]


@pytest.mark.parametrize(
    ("method", "overlapping", "sides", "policy", "seeds"),
    [
        ("greedy", False, "caps", "skip", 500),
        ("greedy", False, "floors", "skip", 500),
        ("flow", False, "both", "skip", 1000),
        ("auto", False, "both", "skip", 1000),
        ("auto", False, "both", "relax", 500),
        ("auto", False, "caps", "relax", 300),
        ("auto", False, "floors", "relax", 300),
        ("auto", False, "both", "shorten", 400),
        ("dp", False, "both", "skip", 300),
        ("dp", True, "both", "skip", 700),
        ("auto", True, "caps", "skip", 300),
        ("auto", True, "both", "relax", 500),
        ("auto", True, "both", "shorten", 400),
        *[("milp", True, "both", policy, 80) for policy in POLICIES],
    ],
)
def test_monge_values(method, overlapping, sides, policy, seeds):
    statuses = set()
    for seed in first_seeds(seeds):
        rng, member, lower, upper = draw_instance(seed, overlapping, sides)
        values = draw_monge(rng, len(member), len(lower))
        result = ff.solve(values, member, lower, upper, method=method, on_infeasible=policy)
        check(result, policy, values, member, lower, upper)
        assert method in ("auto", result.method) or result.status != ff.Status.OPTIMAL
        statuses.add(result.status)
    assert len(statuses) == 2


def test_greedy_takes_floors_and_caps_on_two_types():
    for seed in first_seeds(1500):
        rng, member, lower, upper = draw_instance(seed, False, most_groups=2)
        if len(np.unique(member, axis=0)) <= 2:
            values = draw_monge(rng, len(member), len(lower))
            result = ff.solve(values, member, lower, upper, method="greedy", on_infeasible="skip")
            check(result, "skip", values, member, lower, upper)
            assert result.method == "greedy"


@pytest.mark.parametrize("policy", POLICIES)
def test_arbitrary_values(policy):
    for seed in first_seeds(120):
        rng, member, lower, upper = draw_instance(seed, seed % 2)
        values = rng.standard_normal((len(member), len(lower))) * 10.0 ** rng.integers(-9, 13)
        result = ff.solve(values, member, lower, upper, on_infeasible=policy)
        check(result, policy, values, member, lower, upper)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(
    ("overlapping", "method", "seeds"),
    [(False, "auto", 700), (True, "auto", 700), (True, "milp", 90)],
)
def test_metrics_pins_and_scales(policy, overlapping, method, seeds):
    for seed in first_seeds(seeds):
        rng, member, lower, upper = draw_instance(seed, overlapping)
        (m, p), n = member.shape, len(lower)
        weights = np.sort(rng.integers(0, 4, n))[::-1]
        metric = ["dcg", "bradley_terry", "footrule", "rho", weights][seed % 5]
        scores = draw_scores(rng, m)
        scores += (seed % 5 == 0) * rng.choice([0, 0, 1e7, -1e7], m)
        scores = (np.exp(scores) if seed % 5 == 1 else scores) * 10.0 ** rng.integers(-9, 13)
        pinned = rng.permutation(m)[: rng.integers(0, n + 1) * (seed % 3 > 0)].tolist()
        groups, rules = as_rules(member, lower, upper)
        ranker = ff.Ranker(groups, rules, n, metric=metric, method=method, on_infeasible=policy)
        result = ranker.rank(np.append(scores, np.full(p, -np.inf)), pinned=pinned)
        check(result, policy, oracle.metric_values(metric, scores, n), member, lower, upper, pinned)


def draw_rule(rng, attribute, n):
    rule = {
        "rule": str(rng.choice(["at_least", "at_most", "proportional"])),
        "attribute": attribute,
    }
    if rule["rule"] == "proportional":
        targets = {"targets": {0: 0.5, 1: 1 / 3}} if rng.random() < 0.3 else {}
        return rule | targets | {"tolerance": float(rng.choice([0, 0, 0.2, 1.5]))}
    rule |= {"label": int(rng.integers(3))} if rng.random() < 0.6 else {}
    rule |= {"top": rng.integers(1, n + 1, 2).tolist()} if rng.random() < 0.4 else {}
    amount = rng.choice([0, 0.2, 1 / 3, 0.5, 0.7, 1])
    return rule | ({"share": amount} if rng.random() < 0.7 else {"count": int(rng.integers(3))})


@pytest.mark.parametrize("policy", POLICIES)
def test_rules_on_candidate_lists_of_any_length(policy):
    for seed in first_seeds(900):
        rng = np.random.default_rng(seed)
        groups = {name: [0, 1, 2, None, *rng.integers(0, 3, 12).tolist()] for name in "ab"}
        n, items = int(rng.integers(1, 6)), rng.permutation(16)[: rng.integers(1, 8)]
        rules = [draw_rule(rng, "ab"[rng.integers(1 + seed % 2)], n) for _ in range(1 + seed % 3)]
        scores, length = draw_scores(rng, len(items)), min(n, len(items))
        ranker = ff.Ranker(groups, make_rules(rules), n, on_infeasible=policy)
        result = ranker.rank(scores, items)
        assert ranker.rank_batch([scores], [items])[0] == result
        result.order[:] = [items.tolist().index(row) for row in result.order]
        if policy == "shorten" and span_oracle.end_floors(groups, rules, length, items, length):
            continue  # such floors steer the list, which the tests of spans check
        values = oracle.metric_values("dcg", scores, length)
        check(result, policy, values, *oracle.tables(groups, rules, length, items))


@pytest.mark.parametrize("method", ["auto", "dp", "milp"])
def test_ties_keep_their_order_and_a_feasible_sort_stands(method):
    for seed in first_seeds(60 if method == "milp" else 600):
        rng, member, lower, upper = draw_instance(seed, seed % 2)
        scores = rng.integers(0, 3, len(member))
        groups, rules = as_rules(member, lower, upper)
        ranker = ff.Ranker(groups, rules, len(lower), method=method, on_infeasible="relax")
        order = ranker.rank(scores, np.arange(len(member))).order.tolist()
        plain = np.argsort(-scores, kind="stable")[: len(lower)]
        if oracle.violation(plain, member, lower, upper) == 0:
            assert order == plain.tolist()
        for position, item in enumerate(order):
            twins = (scores[:item] == scores[item]) & (member[:item] == member[item]).all(axis=1)
            assert set(np.flatnonzero(twins)) <= set(order[:position])
