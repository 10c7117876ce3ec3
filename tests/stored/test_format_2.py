"""What the second format added. tests/test_surface.py checks what every format holds."""

import pickle
from pathlib import Path

import pandas as pd

import fastfair as ff


def feed():
    groups = {"kind": pd.Categorical(list("pppv"), ["ad", "p", "v"]), "by": list("aabb")}
    rules = [
        ff.at_most("by", count=1, window=2, priority=1),
        ff.at_least("kind", "ad", count=1, between=(2, 3)),
        ff.at_most(["kind", "by"], ("p", "a"), count=1, top="all"),
        ff.at_most("by", "c", count=0),
        ff.proportional("kind", tolerance=1),
    ]
    ranker = ff.Ranker(groups, rules, 3, on_infeasible="relax", gap=0.001, labels={"by": ["c"]})
    return {"rules": rules, "ranker": ranker, "ranking": ranker.rank([4, 3, 2, 1])}


def test_spans_priorities_and_known_labels_open_whole():
    stored = pickle.loads(Path(__file__).with_name("format-2.pickle").read_bytes())["feed"]
    fresh = feed()
    assert stored["rules"] == fresh["rules"]
    assert stored["ranker"].rank([4, 3, 2, 1]) == stored["ranking"] == fresh["ranking"]
    assert [(each.label, each.first) for each in stored["ranking"].violations] == [("ad", 2)]


def batch():
    groups, scores = {"seller": list("aab")}, [[9, 8, 1], [9, 8, 7]]
    rule = ff.exposure("seller", at_least={"b": 3}, unit="weight")
    ranker = ff.Ranker(groups, rule, 2, metric=[1, 1], on_infeasible="relax", exposure_gap=0.01)
    rankings = ranker.rank_batch(scores)
    audits = ff.audit(rankings, groups, rule, metric=[1, 1])
    return {"rule": rule, "ranker": ranker, "rankings": rankings, "audits": audits}


def test_exposure_opens_whole():
    stored = pickle.loads(Path(__file__).with_name("exposure-2.pickle").read_bytes())
    exposure, missed = stored["rankings"].exposure, (("seller", "b", 2, 3),)
    assert stored["rule"] == batch()["rule"]
    assert stored["rankings"].order.tolist() == [[0, 2], [0, 2]]
    assert stored["ranker"].rank_batch([[9, 8, 1], [9, 8, 7]]).order.tolist() == [[0, 2], [0, 2]]
    assert (exposure.status, exposure.value, len(exposure.prices)) == (ff.Status.RELAXED, 26, 3)
    assert exposure.totals == {"seller": {"a": 2, "b": 2}}
    assert exposure.violations == stored["audits"].exposure_violations == missed
