"""Sums, distinct labels and a free length, beside every other rule, against brute force."""

import numpy as np
import pytest

import fastfair as ff
from tests import oracle
from tests.drawing import draw_scores, first_seeds
from tests.sum_oracle import Case

POLICIES = ("raise", "relax", "shorten", "defer", "skip")


def as_rule(rule):
    options = dict(rule)
    return getattr(ff, options.pop("rule"))(**options)


def draw_amounts(rng, m):
    small = rng.integers(-2 if rng.random() < 0.3 else 0, 7, m)
    kind = rng.choice(["small", "tenths", "huge"], p=[0.55, 0.25, 0.2])
    if kind == "tenths":
        return [each / 10 for each in small.tolist()]
    return (small * 10**9 + rng.integers(0, 3, m) if kind == "huge" else small).tolist()


def draw_sum(rng, groups, n):
    attribute = str(rng.choice(["shop", "tags"]))
    if rng.random() < 0.3:
        rule = {"rule": "distinct", "attribute": attribute}
        middle, step = int(rng.integers(1, 4)), 1
    else:
        rule = {"rule": "total", "column": str(rng.choice(["cost", "size"]))}
        column = groups[rule["column"]]
        some = rng.permutation(column)[: rng.integers(1, n + 1)].tolist()
        step = 0.1 if isinstance(column[0], float) else 1
        middle = round(sum(some) + step * int(rng.integers(-1, 2)), 1)
        if rng.random() < 0.3:
            rule["per"] = attribute
    sides = rng.choice(["cap", "floor", "both"], p=[0.55, 0.25, 0.2])
    if sides != "floor":
        rule["at_most"] = middle
    if sides != "cap":
        rule["at_least"] = round(middle - step * int(rng.integers(0, 2)), 1)
    if rng.random() < 0.3:
        rule["top"] = sorted(set(rng.integers(1, n + 1, 2).tolist()))
    return rule


def draw_count(rng, groups, n):
    attribute = str(rng.choice(["shop", "tags"]))
    kind = rng.choice(["at_most", "at_least", "proportional", "fa_ir"], p=[0.5, 0.3, 0.1, 0.1])
    rule = {"rule": str(kind), "attribute": attribute}
    if kind == "proportional":
        return rule | {"tolerance": 0.25}
    if kind != "at_most" or rng.random() < 0.3:
        rule["label"] = 0
    if kind == "fa_ir":
        return rule | {"share": 0.6, "alpha": 0.3, "adjust": False}
    rule |= {"share": 0.5} if rng.random() < 0.3 else {"count": int(rng.integers(1, 3))}
    first = int(rng.integers(1, n + 1))
    spans = [{}, {}, {}, {"top": first}, {"window": first}, {"between": (first, n)}]
    return rule | spans[rng.integers(len(spans))]


def draw_case(seed):
    rng = np.random.default_rng(seed)
    m = int(rng.integers(2, 7))
    most = int(rng.integers(1, min(m, 4) + 1))
    groups = {
        "shop": [0, *rng.integers(0, 3, m - 1).tolist()],
        "tags": [[0], *(np.flatnonzero(rng.random(3) < 0.4).tolist() for _ in range(m - 1))],
        "cost": draw_amounts(rng, m),
        "size": draw_amounts(rng, m),
    }
    least = int(rng.integers(0, most + 1)) if rng.random() < 0.6 else most
    rules = [draw_sum(rng, groups, most) for _ in range(rng.choice(3, p=[0.15, 0.55, 0.3]))]
    rules += [draw_count(rng, groups, most) for _ in range(rng.integers(not rules, 3))]
    if rng.random() < 0.4:
        rules = [rule | {"priority": int(rng.integers(2))} for rule in rules]
    scores = draw_scores(rng, m) + rng.integers(0, 3)
    if rng.random() < 0.1:
        scores[rng.integers(m)] += rng.choice([-1e9, 1e9])
    pinned = []
    if rng.random() < 0.25:
        pinned = [-1] * int(rng.integers(most)) + [int(rng.integers(m))]
        scores[pinned[-1]] = rng.choice([scores[pinned[-1]], -np.inf])
    weights = [np.ones(most), 1 / np.log2(np.arange(2, most + 2)), np.arange(most, 0, -1) // 2]
    choice = rng.choice(3, p=[0.45, 0.4, 0.15])
    metric = ["sum", "dcg", weights[2]][choice]
    case = Case(scores, groups, rules, weights[choice], pinned)
    options = {"n": (least, most), "metric": metric, "pinned": pinned}
    return case, (scores, groups, [as_rule(rule) for rule in rules]), options


def expected_lists(case, least, most, policy):
    """The status, the lists among which the best must be chosen, and the length that was meant."""
    least = max(least, len(case.pinned))
    valid = [order for n in range(least, most + 1) for order in case.valid(n)]
    n = max(least, 1)
    if valid:
        return ff.Status.OPTIMAL, valid, None
    if policy == "relax":
        return ff.Status.RELAXED, case.least_broken(n)[1], n
    if policy == "shorten":
        return ff.Status.SHORTENED, case.shortened(n, moves_pins=True), n
    if policy == "defer":
        return ff.Status.RELAXED, case.shortened(n, moves_pins=False), n
    return ff.Status.INFEASIBLE, [[]], n


def check_violations(case, result, n):
    order = result.order.tolist()
    for rule in case.sums:
        name = rule.get("column", rule.get("attribute"))
        for label, prefix, amount, bound in case.broken(rule, order, n):
            figures = pytest.approx(float(amount), rel=1e-15), float(bound)
            assert (name, label, prefix, *figures) in result.violations


def check(seed, policy, **more):
    case, arguments, options = draw_case(seed)
    status, lists, n = expected_lists(case, *options["n"], policy)
    if status == ff.Status.INFEASIBLE and policy == "raise":
        with pytest.raises(ff.InfeasibleError) as raised:
            ff.rank(*arguments, **options, **more)
        assert raised.value.rules
        assert set(raised.value.rules) <= set(arguments[2])
        return
    result = ff.rank(*arguments, on_infeasible=policy, **options, **more)
    order = result.order.tolist()
    assert result.status == status
    if policy == "defer" and n is not None:
        start = order[: len(lists[0])]
        assert start in case.best(lists)
        lists = case.least_broken(n, start + case.pinned[len(start) :])[1]
    assert order in case.best(lists)
    assert result.value == pytest.approx(case.value(order), rel=1e-15, abs=1e-9)
    if order:
        assert result.bound == pytest.approx(result.value, rel=1e-15, abs=1e-9)
    if status == ff.Status.OPTIMAL:
        assert result.violations == ()
        assert ff.audit(result, *arguments[1:], n=options["n"]).passed
    elif status != ff.Status.INFEASIBLE:
        check_violations(case, result, n)
    if case.weights[0] == case.weights[-1] and order and not (policy == "defer" and n):
        dcg = oracle.metric_values("dcg", [1.0], len(order))[0]
        places = [order.index(pin) for pin in case.pinned if pin in order]
        rivals = [
            each
            for each in lists
            if sorted(each) == sorted(order) and all(each[at] == order[at] for at in places)
        ]
        best = max(case.value(each, dcg) for each in rivals)
        assert case.value(order, dcg) == pytest.approx(best, rel=1e-15, abs=1e-9)


@pytest.mark.parametrize("seed", first_seeds(400))
def test_seeded_mixes(seed):
    check(seed, POLICIES[seed % 5])


@pytest.mark.interpreted
@pytest.mark.parametrize("seed", first_seeds(60))
def test_seeded_mixes_by_either_method(seed):
    check(1000 + seed, POLICIES[seed % 5], method="milp" if seed % 2 else "auto")
