"""Real batches, with every total worked out again from the orders."""

import json

import numpy as np
import pandas as pd

import fastfair as ff
from tests.exposure import movielens
from tests.public_cases import make_rules


def test_every_case_keeps_its_bounds_within_its_gap(shared):
    for case in json.loads((shared / "exposure_cases.json").read_text()):
        (films, scores), n, wanted = (
            movielens.load(shared, case["factors"]),
            case["n"],
            case["exposure"],
        )
        weights = np.ones(n) if case["flat"] else 1 / np.log2(np.arange(n) + 2)
        rules = [*make_rules(case["rules"]), ff.exposure(**wanted)]
        ranked = ff.Ranker(films, rules, n, metric=weights, exposure_gap=case["gap"]).rank_batch(
            scores
        )

        labels = films[wanted["attribute"]]
        given = pd.Series(
            np.bincount(ranked.order.ravel(), np.tile(weights, len(scores)), len(films))
        )
        totals, unit = given.groupby(labels).sum(), 1
        if wanted["unit"] == "parity":
            unit = given.sum() * labels.value_counts(normalize=True).sort_index()
        assert (totals >= wanted.get("at_least", 0) * unit * (1 - 1e-9)).all(), case["name"]
        assert (totals <= wanted.get("at_most", np.inf) * unit * (1 + 1e-9)).all(), case["name"]
        assert all(len(set(order)) == n for order in ranked.order.tolist())
        for rule in case["rules"]:
            codes = pd.factorize(films[rule["attribute"]])[0][ranked.order]
            assert max(np.bincount(own).max() for own in codes) <= rule["count"]

        value, bound = (
            (np.take_along_axis(scores, ranked.order, 1) @ weights).sum(),
            ranked.exposure.bound,
        )
        assert abs(ranked.exposure.value - value) < 1e-8
        assert 0 <= bound - value <= case["gap"] * value, case["name"]
        assert bound >= case.get("reached", value) - 0.001
        assert value <= case.get("bound", bound) + 0.001
