"""Each short cut gives the optimum, and is seen to run."""

import numpy as np
import pytest

import fastfair as ff
from fastfair._kernels import batch
from fastfair._kernels.overlap import dp
from fastfair._kernels.problem import outliers
from fastfair._kernels.runtime.jit import Entry
from fastfair._kernels.select import candidates, group_counts
from tests import oracle
from tests.drawing import check, draw_scores
from tests.public_cases import make_rules


def test_floors_on_categories_with_caps_on_sellers():
    statuses, solvers = set(), []
    for seed in range(500):
        rng, n = np.random.default_rng(seed), 5
        groups = {"kind": [0, 1, 2, *rng.integers(0, 3, 5)], "seller": rng.integers(0, 5, 8)}
        groups = {name: list(map(int, column)) for name, column in groups.items()}
        floor = [{"share": 0.3}, {"count": 1, "top": 3}, {"share": 0.5, "label": 2}][seed % 3]
        rules = [
            {"rule": "at_least", "attribute": "kind"} | floor,
            {"rule": "at_most", "attribute": "seller", "count": 1 + seed % 2},
        ]
        scores = draw_scores(rng, 8)
        result = ff.rank(scores, groups, make_rules(rules), n, on_infeasible="skip")
        check(
            result, "skip", oracle.metric_values("dcg", scores, n), *oracle.tables(groups, rules, n)
        )
        statuses.add(result.status)
        solvers.append(result.stats.solver)
    assert len(statuses) == 2
    assert solvers.count("branch") > 100


@pytest.mark.parametrize("metric", ["dcg", "footrule"])
@pytest.mark.parametrize("seed", range(6))
def test_a_batch_that_poses_one_problem_again_and_again(seed, metric):
    rng, n = np.random.default_rng(seed), 5
    groups = {"a": (rng.permutation(8) % 2).tolist(), "b": (rng.permutation(8) % 3).tolist()}
    rules = [{"rule": "proportional", "attribute": name} for name in groups]
    scores = np.array([draw_scores(rng, 8) for _ in range(30)])
    ranker = ff.Ranker(groups, make_rules(rules), n, metric=metric, on_infeasible="skip")
    results = ranker.rank_batch(scores, threads=1)
    assert "graph" in results.stats.solver
    for row, result in zip(scores, results, strict=True):
        check(
            result, "skip", oracle.metric_values(metric, row, n), *oracle.tables(groups, rules, n)
        )
        assert result == ranker.rank(row)


def test_a_problem_with_too_many_states_to_list_is_searched():
    rng = np.random.default_rng(0)
    groups = {"a": np.arange(450) % 3, "b": np.arange(450) // 3 % 3}
    ranker = ff.Ranker(groups, [ff.proportional("a"), ff.proportional("b")], 16)
    scores = rng.standard_normal((5, 450))
    results = ranker.rank_batch(scores, threads=1)
    assert list(results) == [ranker.rank(row) for row in scores]
    assert set(results.stats.solver) == {"dp"}


@pytest.mark.parametrize(
    ("labels", "rules", "order", "solver"),
    [
        ("aabc", [ff.at_most(count=1)], [0, 2, 3], "greedy"),
        ("aabc", [ff.at_least("group", "c", count=1, top=2)], [0, 3, 1], "floor_greedy"),
        (
            "aaabb",
            [ff.at_most("group", "a", count=1, top=2), ff.at_least("group", "b", count=2, top=4)],
            [0, 3, 1, 4],
            "two_types",
        ),
    ],
)
def test_the_greedies_go_before_the_flow(labels, rules, order, solver):
    result = ff.rank(-np.arange(len(labels)), list(labels), rules, len(order))
    assert (result.order.tolist(), result.stats.solver) == (order, solver)


@pytest.fixture
def calls(monkeypatch):
    """Interprets the kernels. `calls(module, name)` lists what that one goes on to return."""
    monkeypatch.setattr(Entry, "_can_compile", False)
    for entry in (batch.rank_disjoint, batch.rank_overlapping):
        monkeypatch.setattr(entry, "compiled", None)

    def watch(module, name):
        results, kernel = [], getattr(module, name)
        monkeypatch.setattr(module, name, lambda *own: results.append(kernel(*own)) or results[-1])
        return results

    return watch


def test_whole_queries_share_one_table_and_the_others_count_what_they_lack(calls):
    rng = np.random.default_rng(0)
    ranker, scores = ff.Ranker(np.arange(90) % 4, ff.proportional(), 12), rng.random((8, 90))
    scores[5:, 40:70:4] = -np.inf
    alone = [ranker.rank(row) for row in scores]
    tables, counted = calls(batch, "tabulated"), calls(group_counts, "_meet")
    assert list(ranker.rank_batch(scores)) == alone
    assert len(tables) == 5
    assert len(counted) == 90 + 3 * 4  # the first query, and then one item of each type


def test_an_ordinary_query_is_spared_the_slower_checks(calls):
    rng = np.random.default_rng(0)
    slow = [calls(candidates, name) for name in ("_has_repeat", "_keep_candidates")]
    slow.append(calls(outliers, "_survey"))
    ranker = ff.Ranker(np.arange(5000) % 4, ff.proportional(), 12, method="flow")
    assert ranker.rank(rng.random(90), rng.permutation(5000)[:90]).stats.solver == "flow"
    assert slow == [[], [], []]


@pytest.mark.slow
def test_floors_that_must_fit_spare_the_search_states(calls, monkeypatch):
    rng = np.random.default_rng(0)
    groups = {name: rng.integers(0, 4, 60) for name in "abc"}
    rules = [ff.at_least(name, count=2) for name in groups]
    ranker = ff.Ranker(groups, rules, 9, method="dp")
    scores = rng.random((2, 60)) - sum(groups.values())
    ahead = ranker.rank_batch(scores)
    monkeypatch.setattr(dp, "demand_floors", lambda *_: 0)
    blind = ranker.rank_batch(scores)
    assert ahead.value == pytest.approx(blind.value)
    assert 0 < ahead.stats.states.sum() < blind.stats.states.sum()
