"""Audits against each query's own shares, and the impact ratio."""

import json
import pickle
from math import inf, log, log2

import numpy as np
import pandas as pd
import pytest

import fastfair as ff

GENRES = {"genre": list("aaaaaabbcc")}
SCORES = np.arange(10.0, 0, -1)
RULE = ff.proportional("genre")


def test_a_calibrated_list_passes_its_own_audit():
    targets = {"genre": {"b": 0.5, "c": 0.5}}
    ranking = ff.Ranker(GENRES, RULE, 4).rank(SCORES, targets=targets)
    assert not ff.audit(ranking, GENRES, RULE)
    audit = ff.audit(ranking, GENRES, RULE, scores=SCORES, targets=targets)
    for each in (audit, pickle.loads(pickle.dumps(audit))):
        assert each.passed
        assert each.skew["genre"] == {"a": -inf, "b": 0, "c": 0}
        third = 2 / 3 * log(4 / 3) + 1 / 3 * log(2 / 3)
        weights = 1 + 1 / log2(3) + 1 / 2 + 1 / log2(5)
        assert each.ndkl["genre"] == pytest.approx((log(2) + third / 2) / weights)


@pytest.mark.parametrize(
    "form", [dict, pd.DataFrame, lambda shares: pd.DataFrame(shares).to_dict("records")]
)
@pytest.mark.parametrize("top", [None, [2, 5]])
def test_a_batch_has_the_violations_of_each_querys_own_rule(form, top):
    rng = np.random.default_rng(0)
    shares = {label: rng.choice([0, 0.25, 1 / 3, 0.5], 30) for label in "abz"}
    orders = np.array([rng.permutation(10)[:6] for _ in range(30)])
    labels = {"genre": ["z"]}
    rule = ff.proportional("genre", {"c": 1}, tolerance=0.1, top=top)
    audits = ff.audit(orders, GENRES, rule, targets={"genre": form(shares)}, labels=labels)
    for number, audit in enumerate(pickle.loads(pickle.dumps(audits))):
        fixed = {label: column[number] for label, column in shares.items()}
        written = ff.proportional("genre", fixed, tolerance=0.1, top=top)
        assert (
            audit.violations == ff.audit(orders[number], GENRES, written, labels=labels).violations
        )
    assert audits.summary()["failed"] > 15


def test_free_labels_and_targets_of_zero():
    def audit(order, **shares):
        return ff.audit(order, GENRES, RULE, targets={"genre": shares})

    assert audit([0], b=0.2).ndkl["genre"] == pytest.approx(-log(0.8 * 6 / 8))
    assert audit([0], b=0.2).skew["genre"]["a"] == pytest.approx(-log(0.6))
    assert audit([0, 6], b=1).ndkl["genre"] == 0  # nothing is left for a, so it is left out
    shown = audit([0], a=0, b=0, c=1)
    assert shown.skew["genre"] == {"a": inf, "b": 0, "c": -inf}
    assert shown.ndkl["genre"] == pytest.approx(log(1e6))
    json.dumps(shown.to_dict(), allow_nan=False)


def test_targets_need_their_rule():
    with pytest.raises(ValueError, match=r"proportional\('genre'\), which is not among the rules"):
        ff.audit([0], GENRES, targets={"genre": {"a": 1}})


def test_the_impact_ratio():
    audit = ff.audit([0, 1, 6, 8, 9], GENRES)
    assert audit.impact_ratio == {"genre": pytest.approx(1 / 3)}  # 2 of 6, against 2 of 2
    assert audit.to_dict()["attributes"]["genre"]["impact_ratio"] == audit.impact_ratio["genre"]
    audits = ff.audit([[0, 6], [0, 1]], GENRES, items=[[0, 1, 6], [0, 1, 6]])
    assert [each.impact_ratio["genre"] for each in audits] == [0.5, 0]
    assert audits.summary()["impact_ratio"] == {"genre": 0.25}
