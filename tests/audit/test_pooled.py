"""Skipped queries, pins, pooled measures, chance and exposure rules in audits."""

import pickle
from fractions import Fraction
from itertools import combinations
from math import comb, inf, log2

import numpy as np
import pytest

import fastfair as ff
from fastfair._audit.exposure_plot import draw_exposure

SHOPS = {"shop": ["a", "a", "b", "c"]}
SECOND = 1 / log2(3)


@pytest.mark.parametrize("rule", [ff.at_most("shop", count=1), ff.at_least("shop", "b", count=1)])
def test_a_skipped_query_fails(rule):
    scores = [[4, 3, 2, 1], [4, 3, -inf, -inf]]
    ranked = ff.Ranker(SHOPS, rule, 2, on_infeasible="skip").rank_batch(scores)
    for order in (ranked, ranked.order):
        for options in ({}, {"scores": scores}, {"n": 2}):
            audits = ff.audit(order, SHOPS, rule, **options)
            assert [(each.passed, each.skipped) for each in audits] == [(1, 0), (0, 1)]
            assert (audits.passed, audits.summary()["failed"], audits.worst(1)) == (False, 1, [1])
    assert not pickle.loads(pickle.dumps(ff.audit(ranked[1], SHOPS, rule)))


def test_a_list_with_nothing_to_show_is_not_skipped():
    rule = ff.at_most("shop", count=1)
    assert ff.audit([[-1]], SHOPS, rule, scores=[[-inf] * 4]).passed
    assert ff.audit([], SHOPS, rule, n=0).passed
    assert ff.audit(ff.rank([4, 3, 2, 1], SHOPS, rule, n=0), SHOPS, rule).passed


@pytest.mark.parametrize(
    "given", [{"scores": [4, 3, -inf, 1]}, {"scores": [4, 3, 1], "items": [0, 1, 3]}]
)
def test_an_unscored_pin_counts_and_gains_nothing(given):
    rule = ff.at_least("shop", "b", count=1)
    ranked = ff.Ranker(SHOPS, rule, 2).rank(**given, pinned=[2])
    for audit in (
        ff.audit(ranked, SHOPS, rule, **given),
        ff.audit(ranked.order, SHOPS, rule, **given, pinned=[2]),
    ):
        assert audit.passed
        assert audit.ndcg == pytest.approx(4 * SECOND / (4 + 3 * SECOND))
        assert audit.exposure["shop"]["b"] == 1
    with pytest.raises(ValueError, match=r"holds 2, which is not a candidate.*pinned="):
        ff.audit(ranked.order, SHOPS, rule, **given)


def test_pooled_measures_worked_out_by_hand():
    audits = ff.audit([[0, 1], [2, -1]], SHOPS, labels={"shop": ["d"]})
    pooled = audits.pooled()["shop"]
    assert pooled["exposure"] == pytest.approx({"a": 1 + SECOND, "b": 1, "c": 0, "d": 0})
    assert pooled["coverage"] == 0.5
    assert pooled["gini"] == pytest.approx((1 + 3 * (1 + SECOND)) / (4 * (2 + SECOND)))
    tags = ff.audit([[0, 1]], [["x", "y"], ["y", "z"]], metric=[2, 0]).pooled()["group"]
    assert (tags["exposure"], tags["coverage"]) == ({"x": 2, "y": 2, "z": 0}, 1)
    assert ff.audit([[-1]], SHOPS).pooled()["shop"]["gini"] == 0


def test_exposure_rules_judge_the_batch_and_not_its_lists():
    rules = [
        ff.exposure("shop", at_least=0.5, unit="parity"),
        ff.exposure("shop", "a", at_most=0.5),
    ]
    audits = ff.audit([[0, 1], [0, 2]], SHOPS, rules, metric=np.ones(2))
    assert audits.exposure_violations == (("shop", "a", 3, 2), ("shop", "c", 0, 0.5))
    assert not audits.passed
    assert all(audits)
    assert audits.summary()["exposure_violations"][1]["label"] == "c"
    assert ff.audit([[0, 3], [0, 2]], SHOPS, rules, metric=np.ones(2)).passed
    assert not ff.audit([[0, 3], [0, 2]], SHOPS, rules).passed
    alone = ff.audit([0, 2], SHOPS, rules, metric=[1, 1])
    assert (alone.passed, alone.exposure_violations) == (False, (("shop", "c", 0, 0.25),))
    with pytest.raises(ValueError, match="metric 'rho' has none"):
        ff.audit([0], SHOPS, rules, metric="rho")


def worst_tail(members, m, size):
    return min(
        Fraction(sum(comb(size, c) * comb(m - size, k - c) for c in range(count + 1)), comb(m, k))
        for k, count in enumerate(np.cumsum(members).tolist(), 1)
    )


@pytest.mark.parametrize("seed", range(30))
def test_chance_is_the_share_of_all_orders_that_are_as_bad(seed):
    rng = np.random.default_rng(seed)
    m = int(rng.integers(2, 11))
    n, belongs = int(rng.integers(1, m + 1)), rng.random((m, 3)) < rng.random(3)
    order = rng.permutation(m)[:n]
    chance = ff.audit(order, [np.flatnonzero(own).tolist() for own in belongs]).chance["group"]
    assert set(chance) == set(np.flatnonzero(belongs.any(axis=0)))
    for label, found in chance.items():
        size = int(belongs[:, label].sum())
        worst = worst_tail(belongs[order, label], m, size)
        tails = [
            worst_tail([position in places for position in range(n)], m, size)
            for places in combinations(range(m), size)
        ]
        assert found == pytest.approx(np.mean([tail <= worst for tail in tails]), rel=1e-12)


def test_a_tiny_chance_keeps_its_digits():
    chance = ff.audit(np.arange(100), np.arange(200) // 100).chance["group"]
    assert chance == pytest.approx({0: 1, 1: 1 / comb(200, 100)}, rel=1e-9, abs=0)


def test_the_exposure_plot_has_bars_for_few_groups_and_curves_for_many():
    groups = {"shop": [r"$\a{$", "b"] * 10, "item": range(20)}
    rules = [ff.exposure("shop", at_least=0.4), ff.exposure("item", at_most=0.5)]
    after, before = (ff.audit(order, groups, rules) for order in ([[0], [1]], [[0], [0]]))
    figure = draw_exposure(after, before)
    figure.draw_without_rendering()
    bars, curves = figure.axes
    assert [bar.get_width() for bar in bars.patches[2:]] == [0.5, 0.5, 1, 0]
    assert [line.get_ydata()[-2] for line in curves.lines[1:]] == [0.5, 0]
