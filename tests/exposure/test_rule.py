"""Writing exposure rules, their units, and what is refused."""

import pickle
import pickletools

import numpy as np
import pytest

import fastfair as ff

SHOPS = {"shop": ["a", "a", "a", "b"], "new": [False] * 4}
SCORES = np.tile([4.0, 3, 2, 1], (4, 1))


def rank(*rules, scores=SCORES, **options):
    return ff.Ranker(SHOPS, rules, 2, **{"metric": np.ones(2)} | options).rank_batch(scores)


@pytest.mark.parametrize(
    ("rule", "shown"),
    [
        (ff.exposure("shop", "b", at_least=0.375), 3),
        (ff.exposure("shop", "a", at_most=0.8), 2),
        (ff.exposure("shop", at_least=0.5, unit="parity"), 1),
        (ff.exposure("shop", at_least=3.5, unit="weight"), 4),
        (ff.exposure("shop", at_least={"b": 2}, at_most=np.inf, unit="weight"), 2),
        (ff.exposure(["shop", "new"], ("b", False), at_least=0.25), 2),
        (ff.exposure("new", True, at_most=0.1), 0),
    ],
    ids=repr,
)
def test_each_unit_means_what_it_says(rule, shown):
    ranked = rank(rule)
    assert (ranked.order == 3).sum() == shown
    assert ranked.exposure.value == 28 - 2 * shown <= ranked.exposure.bound
    assert sorted(ranked.status) == [ff.Status.OPTIMAL] * (4 - shown) + [ff.Status.FEASIBLE] * shown
    assert ranked.bound.tolist() == [7] * 4
    assert (
        pickle.loads(pickle.dumps(rule)) == rule == eval(f"ff.{rule!r}", {"ff": ff, "inf": np.inf})
    )


def test_rules_that_already_hold_cost_nothing():
    found = rank(ff.exposure("shop", "a", at_least=0.5)).exposure
    assert (found.status, found.value, found.bound) == (ff.Status.OPTIMAL, 28, 28)
    assert (found.totals, found.prices.tolist()) == ({"shop": {"a": 8, "b": 0}}, [0] * 4)
    assert rank(ff.at_most("shop", count=1)).exposure is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs at_least=, at_most= or both"),
        ({"at_least": 20}, "from 0 to 1, not 20; for 20%, write 0.2"),
        ({"at_most": -1, "unit": "weight"}, "at_most must be at least 0"),
        ({"at_least": np.nan}, "not nan"),
        ({"at_least": np.inf, "unit": "weight"}, "must be finite"),
        ({"at_least": "half"}, "must be a number"),
        ({"at_least": 0.5, "unit": "party"}, "Did you mean 'parity'"),
        ({"at_least": {"a": 0.5}, "at_most": 0.4}, "0.5 for 'a', which is above at_most"),
        ({"at_least": {}}, "must map labels to numbers"),
        ({"label": "a", "at_least": {"a": 0.5}}, "leave the label out"),
    ],
)
def test_a_bad_rule_says_why(options, message):
    with pytest.raises(ValueError, match=message):
        ff.exposure("shop", **options)


@pytest.mark.parametrize(
    ("label", "options", "message"),
    [
        ("c", {}, "no label 'c'"),
        ("a", {"metric": "footrule"}, "metric 'footrule' has none"),
        ("a", {"method": "approx"}, "cannot take an exposure rule"),
        ("a", {"exposure_gap": -1}, "exposure_gap must be at least 0"),
    ],
)
def test_a_ranker_refuses_what_it_cannot_do(label, options, message):
    with pytest.raises(ValueError, match=message):
        ff.Ranker(SHOPS, ff.exposure("shop", label, at_least=0.1), 2, **options)


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        (
            [ff.exposure("shop", at_least=0.6)],
            "shop='a', shop='b' must .* 9.6 in all, .* at most 8",
        ),
        ([ff.exposure("shop", at_least={"a": 0.55, "b": 0.45})], "in whole positions, .* 9 in all"),
        ([ff.exposure("shop", at_most=3, unit="weight")], "at most 6 in all, .* less than 8"),
        ([ff.exposure("shop", "b", at_least=0.6)], "shop='b' must .* at least 4.8, .* at most 4"),
        ([ff.exposure("shop", "b", at_least=0.3, at_most=0.35)], "no sum of position weights"),
        ([ff.exposure("shop", at_least=0.3), ff.exposure("shop", "b", at_most=0.2)], "they cross"),
        ([ff.exposure("shop", "b", at_most=0.3), ff.at_most("shop", count=1)], "less than 4"),
    ],
)
def test_bounds_that_cannot_hold_are_named(rules, message):
    with pytest.raises(ff.InfeasibleError, match=message) as caught:
        rank(*rules)
    assert rules[0] in caught.value.rules
    for policy in ("relax", "shorten", "skip"):
        ranked = rank(*rules, on_infeasible=policy)
        assert ranked.exposure.status == ff.Status.RELAXED
        assert (
            ranked.exposure.violations
            == ff.audit(ranked, SHOPS, rules, metric=[1, 1]).exposure_violations
            != ()
        )


def test_a_declared_label_with_no_item_cannot_have_its_floor():
    rule, labels = ff.exposure("shop", at_least=1, unit="weight"), {"shop": ["c"]}
    with pytest.raises(ff.InfeasibleError, match="shop='c' must"):
        rank(rule, labels=labels)
    found = rank(rule, labels=labels, on_infeasible="relax").exposure
    assert (found.violations, found.value) == ((("shop", "c", 0, 1),), 26)


@pytest.mark.parametrize("scores", [np.empty((0, 4)), np.full((2, 4), -np.inf)])
def test_a_batch_that_shows_nothing_keeps_shares_but_not_weights(scores):
    assert (
        rank(ff.exposure("shop", at_least=0.5), scores=scores).exposure.status == ff.Status.OPTIMAL
    )
    with pytest.raises(ff.InfeasibleError):
        rank(ff.exposure("shop", at_least=1, unit="weight"), scores=scores)


def test_a_ranked_mask_hides_no_loss():
    scores = [[4, 3, 1, -1e20], [4, 3, 2, -1e20]]
    ranker = ff.Ranker(["a", "a", "b", "c"], ff.exposure("group", "b", at_least=0.1), 2)
    ranked = ranker.rank_batch(scores, pinned=[[3], [3]])
    assert sorted(ranked.status) == [ff.Status.OPTIMAL, ff.Status.FEASIBLE]
    assert ranked.exposure.status == ff.Status.FEASIBLE or ranked.order[1, 1] == 2


def test_a_single_query_is_a_batch_of_one():
    ranking = ff.rank([4, 3, 2, 1], SHOPS, ff.exposure("shop", "b", at_least=0.5), 2)
    assert (ranking.order.tolist(), ranking.status) == ([3, 0], ff.Status.FEASIBLE)
    rule = ff.exposure("shop", "b", at_least=2, unit="weight")
    ranking = ff.rank([4, 3, 2, 1], SHOPS, rule, 2, on_infeasible="relax")
    assert (ranking.status, ranking.violations) == (ff.Status.RELAXED, (("shop", "b", 2, 1, 2),))


def test_rankers_and_results_pickle_by_public_names():
    ranker = ff.Ranker(
        SHOPS, ff.exposure("shop", at_least=0.6), 2, on_infeasible="relax", exposure_gap=0.5
    )
    ranked = ranker.rank_batch(SCORES)
    stored = pickle.dumps(
        (ranker, ranked, ff.audit(ranked, SHOPS, ff.exposure("shop", at_least=0.6)))
    )
    words = {word for _, word, _ in pickletools.genops(stored) if str(word).startswith("fastfair")}
    assert words == {"fastfair"}
    again, opened, audits = pickle.loads(stored)
    assert again.rank_batch(SCORES).order.tolist() == opened.order.tolist()
    assert (
        opened.exposure.violations == ranked.exposure.violations == audits.exposure_violations != ()
    )
    assert opened.exposure.violations[0].bound == pytest.approx(2.4 * (1 + 1 / np.log2(3)))
