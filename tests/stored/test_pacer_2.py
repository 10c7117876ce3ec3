"""A Pacer that was stored after its catalogue had changed."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import fastfair as ff

RULE = ff.exposure("seller", at_least=0.9, unit="parity")
SCORES = np.sin(np.arange(160).reshape(40, 4)) + np.array([3, 2, 1, 0])


def later_ranker():
    return ff.Ranker({"seller": list("bbca")}, RULE, 1)


def half_way():
    """Ten requests while "gone" had a quarter of the items, and ten since "a" took its place."""
    pacer = ff.Pacer(ff.Ranker({"seller": ["b", "b", "c", "gone"]}, RULE, 1), requests=40)
    rankers = [None] * 10 + [later_ranker()] * 10
    rows = [pacer.rank(SCORES[at], ranker=ranker).order[0] for at, ranker in enumerate(rankers)]
    return {"pacer": pacer, "rows": np.array(rows)}


def test_it_opens_with_its_totals_and_with_what_each_seller_is_owed():
    stored = pickle.loads(Path(__file__).with_name("pacer-2.pickle").read_bytes())
    pacer, rows = stored["pacer"], stored["rows"]
    totals = pacer.exposure.totals["seller"]
    assert pacer.served == 20
    assert (totals["gone"], totals["a"]) == ((rows[:10] == 3).sum(), (rows[10:] == 3).sum())
    for scores in SCORES[20:]:
        pacer.rank(scores, ranker=later_ranker())
    assert pacer.exposure.totals["seller"]["a"] >= 0.9 * 30 / 4
    assert pacer.exposure.violations == (("seller", "gone", totals["gone"], pytest.approx(2.25)),)
