"""What each policy gives at the edges: empty, shortened and very long lists."""

import copy
import dataclasses
import pickle
import tracemalloc

import numpy as np
import pytest

import fastfair as ff
from fastfair._model.violations import Breaches

FLOOR = ff.at_least("group", "f", count=1)


@pytest.mark.parametrize(
    "rule", [FLOOR, ff.at_least(count=1), ff.at_least("group", "f", count=1, top=2)]
)
@pytest.mark.parametrize("n", [None, 2])
def test_an_empty_query_misses_a_floor_on_a_count(rule, n):
    nothing, groups = [-np.inf] * 2, ["f", "f"]
    with pytest.raises(
        ff.InfeasibleError, match="needs 1 with group=f, but this query has no cand"
    ):
        ff.rank(nothing, groups, rule, n)
    for policy, status in (("skip", "INFEASIBLE"), ("relax", "RELAXED"), ("shorten", "SHORTENED")):
        alone = ff.rank(nothing, groups, rule, n, on_infeasible=policy)
        assert (alone.status.name, len(alone.order)) == (status, 0)
        assert alone.violations == (() if policy == "skip" else (("group", "f", 0, 0, 1),))
        batch = ff.Ranker(groups, rule, n, on_infeasible=policy).rank_batch([[1, 2], nothing])
        assert (batch[0].status, batch[1]) == (ff.Status.OPTIMAL, alone)


def test_an_empty_query_keeps_shares_caps_and_spans():
    rules = [ff.at_least(share=0.5, top=2), ff.at_most(count=0), ff.at_least(count=1, window=2)]
    assert ff.rank([-np.inf] * 2, ["f", "m"], rules).status == ff.Status.OPTIMAL


def test_a_shortened_list_shows_the_floor_on_the_whole_list_that_it_misses():
    rule, scores = ff.at_least("group", "f", count=2), [5, 4, 3, 2, 1]
    short = ff.rank(scores, list("mmmmf"), rule, 4, on_infeasible="shorten")
    assert (short.order.tolist(), short.status) == ([0, 1, 4], ff.Status.SHORTENED)
    assert short.violations == (("group", "f", 3, 1, 2),)
    assert ff.audit(short, list("mmmmf"), rule, n=4).violations == short.violations


@pytest.mark.parametrize("method", ["auto", "approx", "milp"])
def test_pins_over_a_cap_shorten_the_list_alike_under_any_method(method):
    problem = [4, 3, 2, 1], list("aabc"), ff.at_most(count=1), 4
    for pinned, order in (([0, 1], [0]), ([0, -1, 1], [0, 2])):
        short = ff.rank(*problem, pinned=pinned, method=method, on_infeasible="shorten")
        assert (short.order.tolist(), short.status) == (order, ff.Status.SHORTENED)


def hard_query(seed=96, m=150):
    rng = np.random.default_rng(seed)
    tags = [rng.choice(40, rng.integers(1, 5), replace=False).tolist() for _ in range(m)]
    return rng.random(m) * np.array([len(own) for own in tags]) ** 0.5, tags, ff.at_most(count=1)


def test_a_shortened_list_that_is_not_proved_has_no_bound():
    scores, tags, rule = hard_query()
    short = ff.rank(scores, tags, rule, 41, on_infeasible="shorten", time_limit=0, method="dp")
    assert (short.status, short.bound) == (ff.Status.SHORTENED, np.inf)
    assert len(short.order) > 0
    assert ff.audit(short, tags, rule).passed


def test_a_gap_lets_highs_stop_early_with_a_true_bound():
    near = ff.rank(*hard_query(seed=1, m=80), 14, method="milp", gap=0.5, time_limit=None)
    assert near.status == ff.Status.FEASIBLE
    assert near.value < near.bound <= 1.5 * near.value


def test_a_cap_on_each_of_many_sellers_is_explained_in_little_memory():
    sellers = np.arange(10_000) % 2_000
    tracemalloc.start()
    with pytest.raises(ff.InfeasibleError, match=r"1,994 more.*leave room for 4000"):
        ff.rank(-np.arange(10_000.0), sellers, ff.at_most(count=2))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10_000 * 2_000 * 4  # one table of sellers by positions


def test_violations_are_made_on_demand_and_then_are_a_plain_tuple(monkeypatch):
    def relaxed():
        rule = ff.at_most(count=1, top="all")
        return ff.rank([3, 2, 1], list("aaa"), rule, on_infeasible="relax")

    with monkeypatch.context() as patch:
        patch.delattr(Breaches, "listed")
        ranking = relaxed()
        assert "violations=2" in repr(ranking)
    ranking.order[:] = 0
    expected = (("group", "a", 2, 2, 1), ("group", "a", 3, 3, 1))
    assert type(ranking.violations) is tuple
    assert ranking.violations is ranking.violations
    assert ranking.violations == expected
    for twin in (
        pickle.loads(pickle.dumps(relaxed())),
        copy.copy(relaxed()),
        dataclasses.replace(relaxed()),
    ):
        assert vars(twin)["violations"] == expected


def shortened(*arguments, **options):
    return ff.rank(*arguments, on_infeasible="shorten", **options).order.tolist()


def test_a_shortened_list_keeps_the_floors_that_it_can():
    groups = {"band": list("sssl"), "g": list("xxyx")}
    rules = [ff.at_most("band", "s", count=2), ff.at_least("g", "y", count=1)]
    assert shortened([4, 3, 2, 1], groups, rules, 4) == [0, 2, 3]
    rules = [ff.at_least("group", "z", count=2), ff.at_least("group", "y", count=1)]
    assert shortened([5, 4, 3, 2, 1], list("xxxyz"), rules, 4) == [0, 3, 4]


def test_a_pin_past_the_end_of_a_shortened_list_moves_up():
    scores, cap = [5, 4, 3, 2, 1], ff.at_most(count=1)
    assert shortened(scores, list("aabbc"), cap, 5, pinned=[-1, -1, -1, -1, 4]) == [0, 2, 4]
    not_early = ff.at_most("group", "c", count=0, top=4)
    assert shortened(scores, list("aabbc"), [cap, not_early], 5, pinned=[-1] * 4 + [4]) == [0, 2]


@pytest.mark.parametrize(
    ("labels", "rule", "expected"),
    [
        ("MMMMFMF", ff.at_most(count=1, window=2), "MFMFMMM"),
        ("xxy", ff.at_most(count=1, window=7), "xyx"),
        ("aabbc", ff.at_most(count=1), "abcab"),
    ],
)
def test_deferring_breaks_rules_only_further_down(labels, rule, expected):
    ranking = ff.rank(-np.arange(len(labels)), list(labels), rule, on_infeasible="defer")
    assert "".join(labels[row] for row in ranking.order) == expected
    assert (ranking.status, ranking.bound) == (ff.Status.RELAXED, ranking.value)
    assert ranking.unconstrained_value == ff.rank(-np.arange(len(labels)), list(labels)).value
