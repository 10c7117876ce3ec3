import json
from math import inf, log, log2

import numpy as np
import pandas as pd
import pytest
from FairRankTune import Metrics

import fastfair as ff

SEX = {"sex": ["m", "m", "f", "f"]}
SECOND = 1 / log2(3)


def test_measures_worked_out_by_hand():
    audit = ff.audit([1, 0, 2], SEX, [ff.at_least("sex", "f", share=0.7)], scores=[4, 3, 2, 1])
    assert audit.violations == (("sex", "f", 2, 0, 1), ("sex", "f", 3, 1, 2))
    assert (audit.passed, audit.infeasible_index, audit.total_violation) == (False, 2, 2)
    assert not audit
    assert audit.counts["sex"]["m"].tolist() == [1, 2, 2]
    assert audit.ndcg == pytest.approx((3 + 4 * SECOND + 1) / (4 + 3 * SECOND + 1))
    assert audit.skew["sex"] == pytest.approx({"m": log(4 / 3), "f": log(2 / 3)})
    assert audit.exposure["sex"] == pytest.approx({"m": (1 + SECOND) / 2, "f": 0.25})
    assert audit.exposure_ratio["sex"] == pytest.approx(0.5 / (1 + SECOND))
    third = 2 / 3 * log(4 / 3) + 1 / 3 * log(2 / 3)
    assert audit.ndkl["sex"] == pytest.approx(((1 + SECOND) * log(2) + third / 2) / (1.5 + SECOND))


def test_negative_scores_and_absent_groups():
    groups = {"kind": ["a", "a", "b", "gone", None]}
    audit = ff.audit([4, 1], groups, scores=[-1, -2, -5, -inf, -3])
    assert audit.ndcg == pytest.approx((2 + 3 * SECOND) / (4 + 3 * SECOND))
    assert audit.skew["kind"] == {"a": 0, "b": -inf}
    assert audit.exposure_ratio == {"kind": 0}
    assert audit.ndkl["kind"] == pytest.approx(SECOND * log(3 / 2) / (1 + SECOND))
    assert json.loads(json.dumps(audit.to_dict(), allow_nan=False))["passed"]


def test_cells_with_several_labels_count_for_each():
    audit = ff.audit([0], [["a", "b"], ["a"], ["a"]])
    assert audit.skew["group"] == pytest.approx({"a": 0, "b": log(3)})
    assert audit.ndkl["group"] == pytest.approx((log(2 / 3) + log(2)) / 2)


@pytest.mark.parametrize("seed", range(5))
def test_measures_agree_with_fairranktune(seed):
    rng = np.random.default_rng(seed)
    group, order = rng.permutation(40) % (2 + seed), rng.permutation(40)
    theirs = pd.DataFrame(order), dict(enumerate(group))
    audit = ff.audit(order, group)
    assert audit.ndkl["group"] == pytest.approx(Metrics.NDKL(*theirs), abs=1e-5)
    ratio, exposure = Metrics.EXP(*theirs, "MinMaxRatio")
    assert audit.exposure_ratio["group"] == pytest.approx(ratio)
    assert audit.exposure["group"] == pytest.approx(exposure)


def test_many_queries_give_a_summary_and_the_worst():
    rule, orders = ff.at_least("sex", "f", share=0.5), [[0, 2, -1], [0, 1, -1], [-1, -1, -1]]
    audits = ff.audit(orders, SEX, rule)
    assert (audits.worst(1), audits.passed, len(audits)) == ([1], False, 3)
    assert audits.summary().items() >= {"failed": 2, "empty": 1, "infeasible_index": 0.5}.items()
    ragged = ff.audit([[1], [3]], SEX, ff.proportional("sex"), offsets=[0, 2, 4])
    assert [each.skew for each in ragged] == [{"sex": {"m": 0}}, {"sex": {"f": 0}}]


@pytest.mark.parametrize(
    ("order", "options", "message"),
    [
        ([0, 0], {}, "holds 0 twice"),
        ([4], {}, "out of range"),
        ([-1, 0], {}, "padding goes at the end"),
        ([0], {"items": [1, 2]}, "not a candidate"),
        ([0], {"scores": [1, np.nan, 1, 1]}, "row 1 is NaN"),
        ([0], {"scores": [1]}, "catalogue of 4"),
        ([[0]], {"scores": np.ones((2, 4))}, "1 rankings, but there are 2"),
    ],
)
def test_a_bad_audit_says_why(order, options, message):
    with pytest.raises(ValueError, match=message):
        ff.audit(order, SEX, **options)


def test_a_plot_shows_counts_inside_their_band_under_literal_titles():
    label = r"$\bad{$"
    audit = ff.audit(
        [0, 1, 2], ["x", "x", label], ff.at_least("group", label, share=0.5), scores=[3, 1, 2]
    )
    figure = audit.plot()
    figure.draw_without_rendering()
    (axes,) = figure.axes
    band, before, after = (patch.get_data() for patch in axes.patches)
    assert axes.get_title("left") == f"group = {label}"
    assert (band.baseline.round().tolist(), band.values.round().tolist()) == ([0, 1, 1], [1, 2, 3])
    assert (before.values.tolist(), after.values.tolist()) == ([0, 1, 1], [0, 0, 1])
    assert axes.lines[0].get_xdata().tolist() == [2]


def test_a_shortened_list_is_judged_by_the_length_asked_for():
    groups, rule = list("aaab"), ff.at_most(share=0.5, top=4)
    shortened = ff.rank([3, 2, 1, 0], groups, rule, 4, on_infeasible="shorten")
    assert [ff.audit(shortened, groups, rule, n=n).passed for n in (4, None)] == [True, False]
