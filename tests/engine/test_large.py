"""Instances past brute force, against SciPy's assignment solver and a plain MILP."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import fastfair as ff
from tests import oracle
from tests.public_cases import make_rules

pytestmark = pytest.mark.slow


def best_assignment(values, scores, member, lower, upper):
    """Each item may stand only in its window, and one with a deadline must be placed."""
    allowed, due = np.ones(values.shape, bool), np.zeros(len(values), bool)
    for group in range(member.shape[1]):
        items = np.flatnonzero(member[:, group])
        for rank, item in enumerate(items[np.argsort(-scores[items], kind="stable")]):
            needed = np.maximum.accumulate(lower[:, group]) > rank
            allowed[item] = np.minimum.accumulate(upper[::-1, group])[::-1] > rank
            allowed[item, 1:] &= ~needed[:-1]
            due[item] = needed[-1]
    bonus = 100 * due[:, None]
    items, positions = linear_sum_assignment(
        np.where(allowed, values + bonus, -np.inf), maximize=True
    )
    return values[items, positions].sum()


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize(
    "rules",
    [
        [{"rule": "proportional"}],
        [
            {"rule": "at_least", "share": 0.15, "top": [100, 500, 1000]},
            {"rule": "at_most", "share": 0.3},
        ],
    ],
)
def test_the_flow_matches_the_assignment_solver_at_a_thousand_positions(rules, tied):
    rng, n = np.random.default_rng(0), 1000
    rules, group = [rule | {"attribute": "group"} for rule in rules], rng.integers(0, 5, 2000)
    scores = (rng.standard_normal(2000) - 0.4 * group).round(0 if tied else 9)
    tables = oracle.tables({"group": group.tolist()}, rules, n)
    result = ff.rank(scores, group, make_rules(rules), n, method="flow")
    assert oracle.violation(result.order, *tables) == 0
    best = best_assignment(oracle.metric_values("dcg", scores, n), scores, *tables)
    assert result.value == pytest.approx(best, abs=1e-8)


@pytest.mark.parametrize("seed", range(16))
def test_crossed_attributes_match_a_plain_milp(seed):
    rng, m, n = np.random.default_rng(seed), 60, 12
    groups = {
        name: (rng.permutation(m) % size).tolist()
        for name, size in zip("abc", (2, 3, 4), strict=True)
    }
    scores = (rng.standard_normal(m) - np.add(groups["a"], groups["b"]) / 2).round(seed % 2 * 6)
    rules = [
        {"rule": "proportional", "attribute": "a"},
        {
            "rule": "at_least",
            "attribute": "b",
            "share": 0.4 if seed % 4 == 3 else 0.33,
            "top": [6, 12],
        },
        {"rule": "at_most", "attribute": "c", "share": 0.25},
    ]
    result = ff.rank(scores, groups, make_rules(rules), n, on_infeasible="relax")
    least, best = oracle.dcg_milp(scores, groups, rules, n, relax=True)()
    assert result.status == (ff.Status.RELAXED if least else ff.Status.OPTIMAL)
    assert oracle.violation(result.order, *oracle.tables(groups, rules, n)) == least
    assert result.value == result.bound == pytest.approx(best, abs=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_states_and_types_of_several_words(seed):
    """70 types take more than 64 bits of counts, and their floors more than 64 bits of groups."""
    rng, m, n, p = np.random.default_rng(seed), 70, 3, 90
    member = rng.random((m, p)) < 0.5
    assert len(np.unique(member, axis=0)) == m
    counts = member[:n].cumsum(axis=0)
    lower, upper = np.zeros((n, p)), np.where(rng.random((n, p)) < 0.1, counts, np.inf)
    lower[-1] = np.minimum(counts[-1], 1)
    member[:3] &= rng.random((3, p)) < 1 - seed / 10  # past seed 0, some rule must give way
    values = oracle.metric_values("dcg", rng.random(m), n)
    result = ff.solve(values, member, lower, upper, method="dp", on_infeasible="relax")
    orders = np.array_split(oracle.arrangements(m, n), 100)
    merits = [
        (-oracle.violation(part, member, lower, upper), oracle.value(part, values))
        for part in orders
    ]
    broken, best = max(zip(*np.concatenate(merits, axis=1), strict=True))
    assert oracle.violation(result.order, member, lower, upper) == -broken
    assert result.value == result.bound == pytest.approx(best, abs=1e-9)


def test_caps_on_ten_thousand_sellers_with_floors_on_categories():
    rng, size = np.random.default_rng(0), 100_000
    popularity = 1 / np.arange(1, 10_001)
    seller = np.r_[
        np.arange(10_000), rng.choice(10_000, size - 10_000, p=popularity / popularity.sum())
    ]
    groups = {"seller": seller, "category": rng.integers(0, 5, size)}
    rules = [
        {"rule": "at_most", "attribute": "seller", "count": 2},
        {"rule": "at_least", "attribute": "category", "share": 0.15},
    ]
    items = rng.choice(size, 1000, replace=False)
    scores = rng.standard_normal(1000) - 0.3 * groups["category"][items] + (seller[items] < 3)
    result = ff.Ranker(groups, make_rules(rules), 20).rank(scores, items)
    assert result.status == ff.Status.OPTIMAL
    # An item with 40 better ones of other sellers in its category is of no use.
    top = np.concatenate(
        [
            np.flatnonzero(groups["category"][items] == c)[
                np.argsort(-scores[groups["category"][items] == c])[:40]
            ]
            for c in range(5)
        ]
    )
    met = {name: column[items[top]].tolist() for name, column in groups.items()}
    assert result.value == pytest.approx(
        oracle.dcg_milp(scores[top], met, rules, 20)()[1], abs=1e-9
    )


def hard_graph(vertices=200, density=0.08):
    rng = np.random.default_rng(0)
    return vertices, np.argwhere(np.triu(rng.random((vertices, vertices)) < density, 1)).tolist()


@pytest.mark.parametrize(
    "options", [{"time_limit": 0.3}, {"time_limit": 0}, {"memory_limit": 10**6, "method": "dp"}]
)
def test_running_out_is_never_called_infeasible(options):
    values, member, lower, upper = ff.instances.independent_set(*hard_graph(), n=60)
    result = ff.solve(values, member, lower, upper, on_infeasible="skip", **options)
    assert result.status in (ff.Status.FEASIBLE, ff.Status.UNDECIDED)
    assert oracle.violation(result.order, member, lower, upper) == 0
    independent = []
    for item in np.argsort(member[:200].sum(axis=1)):
        independent += [item] * (not (member[independent] & member[item]).any())
    assert result.bound > result.value
    assert result.bound >= len(independent)


def test_an_undecided_query_raises_or_is_marked():
    instance = ff.instances.independent_set(*hard_graph(), n=45, fillers=False)
    with pytest.raises(TimeoutError, match="neither a ranking nor a proof"):
        ff.solve(*instance, time_limit=0.05, method="dp")
    result = ff.solve(*instance, time_limit=0.05, method="dp", on_infeasible="skip")
    assert (result.status, len(result.order)) == (ff.Status.UNDECIDED, 0)
    result = ff.solve(*instance, time_limit=0.05, method="dp", on_infeasible="relax")
    assert (result.status, len(result.order), result.bound) == (ff.Status.RELAXED, 45, np.inf)


def test_the_bound_is_never_below_the_optimum_wherever_the_search_is_cut_off():
    statuses = set()
    for seed in range(40):
        instance = ff.instances.random_instance(80, 16, 8, 30, 3, slack=0, seed=seed)
        best = ff.solve(*instance)
        assert best.status == ff.Status.OPTIMAL
        for memory in np.geomspace(30_000, 300_000, 12):
            result = ff.solve(*instance, method="dp", on_infeasible="skip", memory_limit=memory)
            assert result.value - 1e-9 <= best.value <= result.bound + 1e-9
            statuses.add(result.status)
    assert statuses == {ff.Status.OPTIMAL, ff.Status.FEASIBLE}


@pytest.mark.parametrize("far", [1e6, 1e9, 3e38])
def test_finite_masks_and_boosts_do_not_blur_the_other_scores(far):
    rules = [ff.at_most("a", share=0.25), ff.at_least("b", share=0.33)]
    for seed in range(10):
        rng = np.random.default_rng(seed)
        scores, groups = (
            rng.random(400),
            {"a": rng.integers(0, 4, 400), "b": rng.integers(0, 3, 400)},
        )
        ranker = ff.Ranker(groups, rules, 20)
        masked, excluded = (
            ranker.rank(np.where(scores < 0.8, mask, scores)) for mask in (-far, -np.inf)
        )
        assert masked == excluded
        boosted = ranker.rank(np.r_[far, scores[1:]])
        assert boosted.order.tolist() == ranker.rank(scores, pinned=[0]).order.tolist()


def test_a_long_list_that_cannot_be_proved_is_still_ranked():
    rng = np.random.default_rng(0)
    groups = {"a": rng.integers(0, 2, 2000), "b": rng.integers(0, 3, 2000)}
    rules, scores = [ff.proportional("a"), ff.proportional("b")], rng.random(2000) + groups["a"]
    result = ff.rank(scores, groups, rules, method="dp", memory_limit=3 * 10**5)
    assert (result.status, len(result.order)) == (ff.Status.FEASIBLE, 2000)
    assert ff.audit(result, groups, rules).passed


@pytest.mark.parametrize("method", ["dp", "milp"])
def test_relaxing_gives_a_list_even_when_time_runs_out(method):
    groups, rules = (
        {"a": [0, 0, 1, 1], "b": [0, 1, 0, 1]},
        [ff.at_most("a", count=1), ff.at_most("b", count=1)],
    )
    result = ff.rank(
        [4, 3, 2, 1],
        groups,
        rules,
        3,
        pinned=[0, 1],
        method=method,
        on_infeasible="relax",
        time_limit=0,
    )
    assert (result.status, len(result.order), result.bound) == (ff.Status.RELAXED, 3, np.inf)


def test_floors_on_many_more_groups_than_positions():
    rules = [ff.at_least(count=1), ff.at_most(count=2)]
    assert (
        ff.rank(np.arange(500), np.arange(500), rules, 5, on_infeasible="skip").status
        == ff.Status.INFEASIBLE
    )


def test_values_that_are_monge_up_to_float32_rounding():
    instance = ff.instances.random_instance(300, 40, 4)
    rounded = ff.solve(instance.values.astype(np.float32), *instance[1:], method="flow")
    assert rounded.value == pytest.approx(ff.solve(*instance).value, rel=1e-6)


def test_values_and_scores_near_overflow():
    member, upper = [[0], [1], [1]], [[1], [1]]
    assert ff.solve(
        [[1, 0], [1e308, 1e307], [1.7e308, 1e308]], member, upper=upper
    ).order.tolist() == [2, 0]
    scores, groups = np.array([1.7, -1.7, 1.6, 0, -1]), [0, 1, 0, 2, 2]
    for method in ("flow", "dp"):
        ranker = ff.Ranker(groups, ff.proportional(), method=method)
        assert ranker.rank(scores * 1e308).order.tolist() == ranker.rank(scores).order.tolist()
