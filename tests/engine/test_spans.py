"""Windows, slots, priorities, pins and targets against brute force."""

import json
from functools import partial

import numpy as np
import pytest

import fastfair as ff
from fastfair._engine import incumbent
from tests import oracle, span_oracle
from tests.drawing import draw_scores, first_seeds
from tests.public_cases import load_case, make_rules

pytestmark = pytest.mark.interpreted
SIZE = 12


def draw_groups(rng):
    single = {name: [0, 1, 2, None, *rng.integers(0, 3, SIZE - 4).tolist()] for name in "ab"}
    tags = [[0, 1, 2], *(np.flatnonzero(row).tolist() for row in rng.random((SIZE - 1, 3)) < 0.4)]
    return single | {"tags": tags}


def draw_rule(rng, attributes, n, priorities):
    attribute, kind = attributes[rng.integers(len(attributes))], rng.random()
    rule = {"attribute": attribute, "priority": int(rng.integers(priorities)) * 3 - 1}
    if kind < 0.12:
        return rule | {"rule": "proportional", "tolerance": float(rng.choice([0, 0.3]))}
    rule["rule"] = "at_least" if kind < 0.45 else "at_most"
    if rng.random() < (0.9 if kind < 0.45 else 0.4):
        label = int(rng.integers(3))
        rule["label"] = (label, label) if isinstance(attribute, list) else label
    first, last = np.sort(rng.integers(1, n + 1, 2)).tolist()
    spans = [{"window": first}, {"window": last}, {"between": [first, last]}]
    rule |= [*spans, *spans, {"top": "all"}, {"top": last}, {}][rng.integers(9)]
    share = float(rng.choice([0.2, 1 / 3, 0.5, 0.7]))
    return rule | (
        {"share": share} if rng.random() < 0.3 else {"count": int(rng.choice([0, 1, 1, 1, 2]))}
    )


def draw_query(rng, n):
    """Catalogue rows and their scores, and pins as indices into those, of which one is unscored."""
    items = rng.permutation(SIZE)[: rng.integers(1, 8)]
    scores, length = draw_scores(rng, len(items)), min(n, len(items))
    pins = np.where(rng.random(length) < 0.3, rng.permutation(len(items))[:length], -1)
    pins = pins if rng.random() < 0.5 else pins[:0]
    if rng.random() < 0.3:
        scores[pins[pins >= 0][:1]] = -np.inf
    return items, scores, pins


def draw_case(seed):
    rng = np.random.default_rng(seed)
    groups, n = draw_groups(rng), int(rng.integers(1, 7))
    attributes = [["a"], ["a"], ["a", "b"], ["tags"], ["a", ["a", "b"]]][seed % 5]
    rules = [draw_rule(rng, attributes, n, 1 + seed % 3) for _ in range(rng.integers(1, 4))]
    return rng, groups, rules, n


def rows_of(items, pins):
    return np.where(pins >= 0, items[pins], -1)


def check(result, policy, groups, rules, n, items, scores, pins):
    m, length, by_priority = len(items), min(n, len(items)), policy != "skip"
    bounds = span_oracle.limits(groups, rules, length, items, by_priority)
    levels = span_oracle.priorities(rules) if by_priority else [0]
    least, orders = span_oracle.least_broken(m, length, bounds, levels, pins)
    order = np.array([items.tolist().index(row) for row in result.order], int)
    if any(least) and policy == "skip":
        assert (result.status, len(order)) == (ff.Status.INFEASIBLE, 0)
        return
    status = ff.Status.RELAXED if any(least) else ff.Status.OPTIMAL
    values = oracle.metric_values("dcg", np.where(scores > -np.inf, scores, 0), length)
    if any(least) and policy in ("shorten", "defer"):
        floors_at = partial(span_oracle.end_floors, groups, rules, length, items)
        orders = span_oracle.shortened(
            m, length, bounds, floors_at, levels, pins, policy == "shorten"
        )
        end = orders.shape[1]
        if policy == "shorten":
            status, length, values = ff.Status.SHORTENED, end, values[:, :end]
        else:
            assert (orders == order[:end]).all(axis=1).any()
            worth = oracle.value(orders, values[:, :end]).max()
            assert oracle.value(order[:end], values[:, :end]) == pytest.approx(worth, abs=1e-9)
            start = [*order[:end], *pins[end:]]
            orders = span_oracle.least_broken(m, length, bounds, levels, start)[1]
    best = pytest.approx(oracle.value(orders, values).max(), abs=1e-9)
    assert (result.status, len(order)) == (status, length)
    assert (orders == order).all(axis=1).any()
    assert oracle.value(order, values) == best
    assert (result.value, result.bound) == (best, best)
    if policy != "shorten":
        listed = [(*each[:2], each.first, *each[2:]) for each in result.violations]
        assert sorted(listed, key=repr_of) == sorted(span_oracle.broken(order, bounds), key=repr_of)


def repr_of(violation):
    return repr(violation[:2]), violation[2:]


@pytest.mark.parametrize("policy", ["skip", "relax", "shorten", "defer"])
@pytest.mark.parametrize(("method", "seeds"), [("auto", 700), ("milp", 70)])
def test_against_brute_force(policy, method, seeds):
    statuses = set()
    for seed in first_seeds(seeds):
        rng, groups, rules, n = draw_case(seed)
        items, scores, pins = draw_query(rng, n)
        ranker = ff.Ranker(groups, make_rules(rules), method=method, on_infeasible=policy)
        result = ranker.rank(scores, items, pinned=rows_of(items, pins), n=n)
        check(result, policy, groups, rules, n, items, scores, pins)
        statuses.add(result.status)
    assert len(statuses) == 2


@pytest.mark.parametrize("policy", ["shorten", "defer"])
def test_floors_on_a_list_that_ends_early(policy):
    for seed in first_seeds(400):
        rng, groups, rules, n = draw_case(seed)
        rules = [*rules[: seed % 2], {"rule": "at_most", "attribute": "a", "count": 1}]
        for attribute in rng.choice(["a", "b", "tags"], 2).tolist():
            floor = {"rule": "at_least", "attribute": attribute, "count": int(rng.integers(1, 3))}
            label = {"label": int(rng.integers(3))} if rng.random() < 0.8 else {}
            rules.append(floor | label | {"priority": int(rng.integers(2))})
        items, scores, pins = draw_query(rng, n)
        ranker = ff.Ranker(groups, make_rules(rules), n, on_infeasible=policy)
        result = ranker.rank(scores, items, pinned=rows_of(items, pins))
        check(result, policy, groups, rules, n, items, scores, pins)


@pytest.mark.parametrize("policy", ["skip", "relax", "shorten", "defer"])
@pytest.mark.parametrize(("method", "seeds"), [("auto", 80), ("milp", 10)])
def test_batches_with_pins_and_targets(policy, method, seeds):
    for seed in first_seeds(seeds):
        rng, groups, rules, n = draw_case(seed)
        attribute = ["a", "tags"][seed % 4 == 3]
        shared = {"rule": "proportional", "attribute": attribute, "tolerance": [0, 0.2][seed % 2]}
        rules = [rule for rule in rules[: seed % 3] if rule["rule"] != "proportional"]
        fixed = {"targets": {2: 0.9}} if seed % 5 == 0 else {}
        ranker = ff.Ranker(
            groups, make_rules([*rules, shared | fixed]), n, method=method, on_infeasible=policy
        )
        queries = [draw_query(rng, n) for _ in range(4)]
        items, scores, pins = zip(*queries, strict=True)
        shares = {label: rng.choice([0, 0.25, 1 / 3, 0.5], 4) for label in range(1 + seed % 3)}
        batch = ranker.rank_batch(
            np.concatenate(scores),
            np.concatenate(items),
            offsets=np.cumsum([0, *map(len, items)]),
            pinned=[[*rows_of(each[0], each[2]), *[-1] * (n - len(each[2]))] for each in queries],
            targets={attribute: shares},
        )
        for number, query in enumerate(queries):
            own = {label: column[number] for label, column in shares.items()}
            pinned = rows_of(items[number], pins[number])
            alone = ranker.rank(
                scores[number], items[number], pinned=pinned, targets={attribute: own}
            )
            for result in (batch[number], alone):
                check(result, policy, groups, [*rules, shared | {"targets": own}], n, *query)


@pytest.mark.parametrize(("method", "seeds"), [("auto", 600)])
def test_an_explanation_names_the_first_prefix_and_rules_that_clash(method, seeds):
    explained = 0
    for seed in first_seeds(seeds):
        rng, groups, rules, n = draw_case(seed)
        items, scores, pins = draw_query(rng, n)
        m, length, made = len(items), min(n, len(items)), make_rules(rules)
        bounds = span_oracle.limits(groups, rules, length, items, False)
        first = span_oracle.first_failing_prefix(m, length, bounds, pins)
        if first is not None:
            with pytest.raises(ff.InfeasibleError) as caught:
                ff.Ranker(groups, made, n, method=method).rank(
                    scores, items, pinned=rows_of(items, pins)
                )
            named = [
                rule for rule, own in zip(rules, made, strict=True) if own in caught.value.rules
            ]
            bounds = span_oracle.limits(groups, named, length, items, False)
            assert caught.value.prefix == first
            assert span_oracle.first_failing_prefix(m, length, bounds, pins) == first
            explained += 1
    assert explained > len(first_seeds(seeds)) // 5


def test_public_cases_reach_their_optimum(shared):
    cases = json.loads((shared / "span_cases.json").read_text())
    assert cases
    for case in cases:
        (scores, frame), n, least = load_case(shared, case), case["n"], case["least_violation"]
        options = {"on_infeasible": "relax"} if any(least) else {}
        rules, pinned = make_rules(case["rules"]), case.get("pinned", [])
        result = ff.rank(scores, frame, rules, n, pinned=pinned, **options)
        assert result.status == (ff.Status.RELAXED if options else ff.Status.OPTIMAL), case["name"]
        dcg = scores[result.order] @ (1 / np.log2(np.arange(2, n + 2)))
        assert abs(dcg - case["best_dcg"]) <= 1e-8 + 1e-9 * abs(dcg), case["name"]
        assert result.value == result.bound == pytest.approx(dcg, rel=1e-12)
        assert all(pin in (-1, row) for pin, row in zip(pinned, result.order, strict=False))
        bounds = span_oracle.limits(frame, case["rules"], n)
        totals = span_oracle.violation(result.order, bounds, span_oracle.priorities(case["rules"]))
        assert totals.tolist() == least, case["name"]
        assert sum(abs(each.count - each.bound) for each in result.violations) == sum(least)


def test_a_search_out_of_memory_at_any_step_claims_only_what_is_true(monkeypatch):
    monkeypatch.setattr(incumbent, "STEPS_PER_SECOND", 0)  # as plain Python, it would take minutes
    monkeypatch.setattr(incumbent, "_LEAST_STEPS", 0)
    rng = np.random.default_rng(3)
    groups = {"a": rng.integers(0, 5, 80), "b": rng.integers(0, 4, 80)}
    scores = rng.random(80) - 0.3 * groups["a"] - 0.2 * groups["b"]
    rules = [
        ff.at_most("a", count=1, window=4),
        ff.at_most("b", count=2, between=(5, 12)),
        ff.at_least("b", 3, share=0.2),
    ]
    best, statuses = ff.rank(scores, groups, rules, 14, method="milp"), set()
    for size in np.geomspace(500, 5e5, 60).tolist():
        options = {"method": "dp", "on_infeasible": "skip", "memory_limit": size}
        found = ff.rank(scores, groups, rules, 14, **options)
        statuses.add(found.status.name)
        assert ff.audit(found, groups, rules).passed
        assert found.value - 1e-9 <= best.value <= found.bound + 1e-9
    assert statuses == {"FEASIBLE", "OPTIMAL"}
