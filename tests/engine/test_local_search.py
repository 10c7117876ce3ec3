"""The incumbent: alone against brute force, and on everyday jobs with a solution planted."""

import logging
from collections import Counter

import numpy as np
import pytest

import fastfair as ff
from asv_benchmarks.benchmarks.planted import JOBS
from fastfair._engine import calls, dispatch, incumbent
from tests import oracle, span_oracle
from tests.engine.test_spans import draw_case, draw_query, rows_of
from tests.public_cases import make_rules

FOR_THE_SET_PROGRAM = "grants-exact", "jury"


@pytest.fixture
def alone(monkeypatch):
    """No work for the quick search, and no step after the brief local search."""
    monkeypatch.setattr(calls, "_QUICK_STEPS", 0)
    last = [step.name for step in dispatch.STEPS].index("brief local search")
    monkeypatch.setattr(dispatch, "STEPS", dispatch.STEPS[: last + 1])


@pytest.mark.interpreted
@pytest.mark.parametrize("policy", ["skip", "relax"])
@pytest.mark.parametrize("metric", ["dcg", "footrule"])
def test_against_brute_force(alone, monkeypatch, policy, metric):
    for name, steps in (("_BRIEF_STEPS", 0), ("_STEPS_PER_POSITION", 0), ("_LEAST_STEPS", 5e4)):
        monkeypatch.setattr(incumbent, name, steps)
    found = Counter()
    for seed in range(150):
        rng, groups, rules, n = draw_case(seed)
        items, scores, pins = draw_query(rng, n)
        scores, length = np.where(scores > -np.inf, scores, 0), min(n, len(items))
        options = {"method": "dp", "on_infeasible": policy, "metric": metric}
        ranker = ff.Ranker(groups, make_rules(rules), n, **options)
        result = ranker.rank(scores, items, pinned=rows_of(items, pins))
        bounds, levels = (
            span_oracle.limits(groups, rules, length, items),
            span_oracle.priorities(rules),
        )
        least, orders = span_oracle.least_broken(len(items), length, bounds, levels, pins)
        assert len(result.order) or any(least), seed
        if result.stats.solver == "local_search":
            order = np.array([items.tolist().index(row) for row in result.order])
            values = oracle.metric_values(metric, scores, length)
            best, own = (
                oracle.value(orders, values).max(),
                span_oracle.violation(order, bounds, levels),
            )
            assert (span_oracle.pinned_orders(len(items), length, pins) == order).all(axis=1).any()
            assert result.value == pytest.approx(oracle.value(order, values))
            assert (result.status == ff.Status.RELAXED) == own.any() == any(least)
            assert result.bound >= best - 1e-9
            assert result.status != ff.Status.OPTIMAL or result.value == pytest.approx(best)
            found[tuple(own) == least and result.value >= best - 1e-9] += 1
    assert found[True] > max(10, 9 * found[False])


@pytest.mark.parametrize("name", [name for name in JOBS if name not in FOR_THE_SET_PROGRAM])
def test_a_planted_job_gets_a_valid_list(alone, name):
    job = JOBS[name](0).arguments()
    result = ff.rank(**job)
    assert result.status in (ff.Status.OPTIMAL, ff.Status.FEASIBLE)
    assert result.stats == ff.Stats("local_search", 0)
    assert len(set(result.order)) == job["n"]
    assert (result.order == job["pinned"])[job["pinned"] >= 0].all()
    assert ff.audit(result, job["groups"], job["rules"]).passed


def test_a_request_with_no_time_still_gets_a_list():
    result = ff.rank(**JOBS["playlist"](0).arguments(), time_limit=0)
    assert (result.status, result.stats.solver) == (ff.Status.FEASIBLE, "local_search")


def test_the_log_shows_that_counting_comes_before_any_long_search(caplog, monkeypatch):
    monkeypatch.setattr(calls, "_QUICK_STEPS", 0)
    rng = np.random.default_rng(0)
    groups = {
        "artist": np.where(np.arange(600) < 200, 0, np.arange(600) // 3),
        "mood": rng.integers(0, 9, 600),
    }
    rules = [ff.at_most("artist", count=1, window=10), ff.at_most("mood", count=1, window=2)]
    with caplog.at_level(logging.DEBUG, "fastfair"):
        result = ff.rank(rng.random(600), groups, rules, on_infeasible="skip")
    assert (result.status, result.stats.solver) == (ff.Status.INFEASIBLE, "counting")
    steps = [message.split(" took ")[0] for message in caplog.messages]
    assert steps == ["quick search", "brief local search", "counting"]
