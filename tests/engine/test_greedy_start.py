"""The policies against a greedy loop, at the least time limit and at the default."""

import sys

import numpy as np
import pytest

import fastfair as ff
from fastfair._engine import dispatch
from tests import span_oracle
from tests.drawing import first_seeds
from tests.engine.test_spans import draw_case, draw_query, rows_of
from tests.public_cases import make_rules

LIMITS = [{"time_limit": 1e-4}, {}]


def greedy_loop(scores, bounds, n, pins=()):
    """Take the best item that keeps every rule so far, until there is none."""
    pins = [*pins, *[-1] * (n - len(pins))]
    left = [item for item in np.argsort(-scores, kind="stable").tolist() if item not in pins]
    order = []
    while len(order) < n:
        position = len(order) + 1
        allowed = np.ones(len(scores), bool)
        for each in bounds:
            if each.first <= position <= each.last:
                count = each.member[order[each.first - 1 :]].sum() + each.member
                allowed &= count <= each.most
                if position == each.last:
                    allowed &= count >= each.least
        choices = left if pins[len(order)] < 0 else [pins[len(order)]]
        item = next((item for item in choices if allowed[item]), None)
        if item is None:
            break
        order.append(item)
        left = [other for other in left if other != item]
    return order


def keeps(order, bounds):
    return not span_oracle.violation(np.array(order, int), bounds).any()


def dcg(scores, order):
    return np.where(scores > -np.inf, scores, 0)[order] @ (1 / np.log2(np.arange(len(order)) + 2))


def check_against_loop(order, policy, scores, bounds, n, pins=()):
    """Returns whether the loop met a dead end."""
    theirs = greedy_loop(scores, bounds, n, pins)
    assert len(set(order)) == len(order)
    if policy == "shorten":
        assert len(order) >= len(theirs)
        assert keeps(order, bounds)
    else:
        assert len(order) == n
        assert keeps(order[: len(theirs)], bounds)
    is_longer = len(order) > len(theirs) and keeps(order[: len(theirs) + 1], bounds)
    has_floors = any(each.least for each in bounds)  # on the whole list, they come before value
    if not (is_longer or len(pins) or has_floors):
        assert dcg(scores, order[: len(theirs)]) >= dcg(scores, theirs) - 1e-9
    return len(theirs) < n


@pytest.mark.interpreted
@pytest.mark.parametrize("policy", ["shorten", "defer"])
@pytest.mark.parametrize("limit", LIMITS)
def test_small_queries_under_any_rules(policy, limit):
    dead_ends = 0
    for seed in first_seeds(300):
        rng, groups, rules, n = draw_case(seed)
        rules = [rule | {"priority": 0} for rule in rules]
        items, scores, pins = draw_query(rng, n)
        ranker = ff.Ranker(groups, make_rules(rules), n, on_infeasible=policy, **limit)
        result = ranker.rank(scores, items, pinned=rows_of(items, pins))
        order = [items.tolist().index(row) for row in result.order]
        length = min(n, len(items))
        bounds = span_oracle.limits(groups, rules, length, items)
        dead_ends += check_against_loop(order, policy, scores, bounds, length, pins.tolist())
    assert dead_ends > 20


def pages(m, seed=1):
    rng = np.random.default_rng(seed)
    odds = 1 / np.arange(1, 61)
    seller = rng.choice(60, m, p=odds / odds.sum())
    cap = {"rule": "at_most", "attribute": "seller", "count": 3}
    rules = [cap | {"between": [first, first + 19]} for first in range(1, m, 20)]
    return rng.random(m) + 0.5 * (seller < 3), {"seller": seller.tolist()}, rules


def authors(m, seed=0):
    rng = np.random.default_rng(seed)
    groups = {"author": (rng.zipf(1.5, m) % 50).tolist(), "kind": rng.integers(0, 8, m).tolist()}
    rules = [
        {"rule": "at_most", "attribute": "author", "count": 1, "window": 5},
        {"rule": "at_most", "attribute": "kind", "count": 2, "window": 6},
    ]
    return rng.random(m), groups, rules


def few_videos(m, seed=0):
    scores, groups, rules = authors(m, seed)
    groups["video"] = (np.arange(m) % 12 == 0).tolist()
    floor = {"rule": "at_least", "attribute": "video", "label": True, "count": 2, "window": 9}
    return scores, groups, [rules[1], floor]


@pytest.mark.parametrize("policy", ["shorten", "defer"])
@pytest.mark.parametrize(
    ("job", "m", "limit"),
    [
        (pages, 200, LIMITS[0]),
        (authors, 80, LIMITS[0]),
        (few_videos, 140, LIMITS[0]),
        (pages, 40, LIMITS[1]),
        (authors, 30, LIMITS[1]),
        (few_videos, 40, LIMITS[1]),
    ],
)
def test_feeds_whose_rules_cannot_hold(policy, job, m, limit):
    dead_ends = 0
    for seed in range(3):
        scores, groups, rules = job(m, seed)
        result = ff.rank(scores, groups, make_rules(rules), on_infeasible=policy, **limit)
        bounds = span_oracle.limits(groups, rules, m)
        dead_ends += check_against_loop(result.order.tolist(), policy, scores, bounds, m)
    assert dead_ends


def test_counting_proves_where_pages_end():
    scores, groups, rules = pages(200)
    short = ff.rank(scores, groups, make_rules(rules), on_infeasible="shorten", gap=0.05)
    assert (short.status, len(short.order)) == (ff.Status.SHORTENED, 192)
    assert short.bound < np.inf


@pytest.fixture
def passes(monkeypatch):
    """The jobs that the policies send down the table of steps."""
    jobs = []

    def settle(job):
        jobs.append(job)
        return dispatch.settle(job)

    for name in ("relax", "shorten"):
        monkeypatch.setattr(sys.modules[f"fastfair._engine.policies.{name}"], "settle", settle)
    return jobs


@pytest.mark.parametrize("policy", ["relax", "shorten", "defer"])
def test_no_pass_starts_once_the_time_is_up(passes, policy):
    scores, groups, rules = authors(1000)
    result = ff.rank(scores, groups, make_rules(rules), on_infeasible=policy, time_limit=0)
    assert passes == []
    assert (result.stats.solver, result.bound) == ("local_search", np.inf)
    assert len(result.order) == (757 if policy == "shorten" else 1000)
    assert ff.audit(result.order[:757], groups, make_rules(rules)).passed


def test_a_relaxed_list_that_is_cut_short_breaks_no_more_than_the_greedy_one(monkeypatch):
    """The search gives up on so many groups, and leaves the plain order."""
    scores, groups, rules = pages(2000)
    ranker = ff.Ranker(groups, make_rules(rules), on_infeasible="relax", time_limit=0)
    monkeypatch.setattr(dispatch, "STEPS", dispatch.STEPS[:2])
    greedy = ranker.rank(scores)
    searched = ff.rank(scores, groups, make_rules(rules), on_infeasible="relax")
    assert searched.order.tolist() == greedy.order.tolist()
    assert searched.value < searched.unconstrained_value


def test_with_no_time_the_higher_priority_is_still_kept():
    groups = {"a": list("xxxyyy"), "b": list("uuuuuv")}
    rules = [ff.at_most("a", count=1, window=2, priority=1), ff.at_most("b", count=1, window=3)]
    result = ff.rank(-np.arange(6), groups, rules, on_infeasible="relax", time_limit=0)
    assert {each.attribute for each in result.violations} == {"b"}


@pytest.mark.parametrize("n", [None, 30_000, 20_000])
def test_deferring_caps_on_thousands_of_labels_needs_no_flow(n):
    rng = np.random.default_rng(0)
    scores = rng.random(30_000)
    label = rng.integers(0, 3000, 30_000)
    result = ff.rank(scores, label, ff.at_most(count=3), n, on_infeasible="defer")

    seen = np.zeros(3000, int)
    parts = [], []
    for item in np.argsort(-scores).tolist():
        seen[label[item]] += 1
        parts[int(seen[label[item]] > 3)].append(item)
    assert result.order.tolist() == (parts[0] + parts[1])[:n]
    assert (result.status, result.bound) == (ff.Status.RELAXED, result.value)


@pytest.mark.parametrize("policy", ["relax", "defer"])
def test_a_flow_that_is_too_large_gives_way_to_the_greedy_list(policy):
    rng = np.random.default_rng(0)
    label = rng.integers(0, 3000, 30_000)
    rule = ff.at_most(count=3, top=[15_000, 20_000])
    result = ff.rank(rng.random(30_000), label, rule, 20_000, on_infeasible=policy)
    assert (result.status, result.bound) == (ff.Status.RELAXED, np.inf)
    assert len(set(result.order)) == 20_000
    longest = np.minimum(np.bincount(label), 3).sum()
    assert np.bincount(label[result.order[:longest]]).max() == 3


@pytest.mark.parametrize(("top", "most_passes"), [(None, 25), ("all", 90)])
def test_many_pins_move_up_in_few_passes(passes, top, most_passes):
    rng = np.random.default_rng(0)
    n = 3000
    label = rng.integers(0, 5, 2 * n)
    pins = np.full(n, -1)
    pins[9::10] = rng.permutation(2 * n)[: n // 10]
    rule = ff.at_most(count=n // 10, top=top)
    result = ff.rank(rng.random(2 * n), label, rule, n, pinned=pins, on_infeasible="shorten")
    assert np.bincount(label[result.order]).tolist() == [n // 10] * 5
    assert np.isin(pins[9::10], result.order).all()
    assert len(passes) <= most_passes
    assert top or result.bound == result.value
