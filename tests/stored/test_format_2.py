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
