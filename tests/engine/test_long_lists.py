"""Lists long enough for bands of futures, retreats from dead ends, and a sorted tail."""

import numpy as np
import pytest

import fastfair as ff
from tests import oracle, span_oracle
from tests.public_cases import make_rules


def crossed(m, sizes, seed=0):
    rng = np.random.default_rng(seed)
    groups = {f"a{at}": (rng.permutation(m) % size).tolist() for at, size in enumerate(sizes)}
    return rng.standard_normal(m) + 10 - 0.5 * np.sum(list(groups.values()), axis=0), groups


@pytest.mark.parametrize("seed", range(4))
def test_banded_futures_prove_what_the_flow_finds(seed):
    scores, groups = crossed(400, [4], seed)
    rules = [ff.at_least("a0", share=0.2, top=[50, 200]), ff.at_most("a0", share=0.3)]
    flow, dp = (ff.rank(scores.round(seed), groups, rules, 300, method=m) for m in ("flow", "dp"))
    assert dp.status == ff.Status.OPTIMAL
    assert dp.value == pytest.approx(flow.value, abs=1e-7)


def test_past_the_last_rule_the_rest_is_a_sort():
    scores, groups = crossed(3000, [2, 3])
    rules = [ff.at_least("a0", 1, count=5, top=8), ff.at_least("a1", 2, count=4, top=8)]
    result = ff.rank(scores, groups, rules)
    assert (result.status, len(result.order)) == (ff.Status.OPTIMAL, 3000)
    assert (np.diff(scores[result.order[8:]]) <= 0).all()
    assert ff.audit(result, groups, rules).passed


@pytest.mark.parametrize("sizes", [(5, 20), (2, 5, 4)])
def test_all_rows_under_tight_rules_get_a_ranking_within_the_gap(sizes):
    scores, groups = crossed(600, sizes)
    rules = [{"rule": "proportional", "attribute": name} for name in groups]
    result = ff.rank(scores, groups, make_rules(rules), gap=1e-3, memory_limit=2**25)
    assert len(set(result.order)) == 600
    assert oracle.violation(result.order, *oracle.tables(groups, rules, 600)) == 0
    assert 0 <= result.bound - result.value <= 1e-3 * result.value


@pytest.mark.parametrize("sizes", [(5, 400), (3, 401)])
def test_hundreds_of_groups_with_floors_still_get_a_ranking(sizes):
    scores, groups = crossed(1200, sizes)
    rules = [ff.proportional(name) for name in groups]
    result = ff.rank(scores, groups, rules, method="dp")
    assert (result.status, len(set(result.order))) == (ff.Status.FEASIBLE, 1200)
    assert result.value <= result.bound <= result.unconstrained_value
    assert ff.audit(result, groups, rules).passed


def test_a_gap_lets_the_search_stop_but_not_lie():
    scores, groups = crossed(300, [2, 3, 4])
    rules = [ff.proportional(name) for name in groups]
    best, quick = (ff.rank(scores, groups, rules, 40, gap=gap) for gap in (0, 0.05))
    assert (best.status, quick.status) == (ff.Status.OPTIMAL, ff.Status.FEASIBLE)
    assert quick.value - 1e-9 <= best.value <= quick.bound <= 1.05 * quick.value


def test_the_commonest_author_is_started_early():
    author = np.r_[np.arange(1, 151), np.zeros(150, int)]
    order = ff.rank(-np.arange(300.0), author, ff.at_most(count=1, window=2)).order
    assert order.tolist() == np.arange(300).reshape(2, 150).T.ravel().tolist()


def test_a_window_longer_than_a_word():
    rng, n = np.random.default_rng(0), 100
    groups = {"ad": [int(row < 4) for row in range(120)]}
    rules = [{"rule": "at_most", "attribute": "ad", "label": 1, "count": 2, "window": 70}]
    scores = rng.random(120) + 2 * np.array(groups["ad"])
    result = ff.rank(scores, groups, make_rules(rules), n)
    assert result.order[[0, 1, 70, 71]].tolist() == np.argsort(-scores)[:4].tolist()
    assert span_oracle.broken(result.order, span_oracle.limits(groups, rules, n)) == []


def test_floors_on_a_thousand_groups_are_relaxed_in_one_position():
    result = ff.rank(
        np.arange(1000), np.arange(1000), ff.at_least(count=1), 1, on_infeasible="relax"
    )
    assert (result.order.tolist(), result.status) == ([999], ff.Status.RELAXED)


def test_bounds_that_no_order_of_all_the_rows_can_change_cost_nothing_to_relax():
    rng = np.random.default_rng(0)
    scores, seller = rng.random(50_000), rng.integers(0, 10_000, 50_000)
    result = ff.rank(scores, seller, ff.at_most(count=2), on_infeasible="relax")
    assert (result.status, result.bound) == (ff.Status.RELAXED, result.value)
    assert (result.order == np.argsort(-scores)).all()


def test_a_memory_limit_past_the_machine_is_no_error():
    instance = ff.instances.random_instance(200, 40, 8, 30, 3, slack=0)
    options = {"method": "dp", "time_limit": 1e-4, "on_infeasible": "skip"}
    assert ff.solve(*instance, memory_limit=2**48, **options).bound >= ff.solve(*instance).value


def test_floors_that_fall_due_together_are_started_in_time():
    rows = np.arange(1000)
    groups = {"a": rows // 5 == 20, "b": rows == 200, "c": rows == 200, "many": rows % 400}
    rules = [ff.at_least(name, True, count=1, top=6) for name in "bc"]
    rules += [ff.at_least("a", True, count=5, top=5), ff.at_least("many", count=1)]
    result = ff.rank(-rows, groups, rules, 450, method="dp")
    assert result.order[:6].tolist() == [100, 101, 102, 103, 104, 200]
    assert ff.audit(result, groups, rules).passed


@pytest.mark.parametrize(("n", "priorities"), [(20, 8), (40, 6), (100, 3), (100, 4)])
def test_many_priorities_do_not_blur_the_lowest_or_the_value(n, priorities):
    """No item can meet the floors, so every order breaks them alike."""
    rng = np.random.default_rng(0)
    scores, groups = rng.random(2 * n), {"a": rng.random(2 * n) < 0.5, "z": np.zeros(2 * n, bool)}
    cap = ff.at_most("a", True, share=0.3)
    floors = [ff.at_least("z", True, share=0.5, priority=1 + k) for k in range(priorities)]
    result = ff.rank(scores, groups, [cap, *floors], n, on_infeasible="relax")
    assert result.order.tolist() == ff.rank(scores, groups, cap, n).order.tolist()
    assert result.bound == result.value
