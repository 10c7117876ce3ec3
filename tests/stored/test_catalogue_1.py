"""The first format of a pickled `Catalogue`."""

import pickle
from pathlib import Path

import pandas as pd

import fastfair as ff


def catalogue():
    first = {"kind": pd.Categorical(list("ppv"), ["ad", "p", "v"]), "tags": [["x", "y"], [], ["y"]]}
    labels = {"tags": ["z"], ("kind", "tags"): [("live", "w")]}
    return ff.Catalogue(first, labels).extend({"kind": [None], "tags": ["a"]})


def test_a_stored_catalogue_opens_whole_and_extends():
    stored = pickle.loads(Path(__file__).with_name("catalogue-1.pickle").read_bytes())
    rules = [
        ff.at_most("tags", count=1),
        ff.at_most("tags", "z", count=0),
        ff.at_most("kind", "ad", count=0),
        ff.at_most(["kind", "tags"], ("live", "w"), count=0),
        ff.at_most("kind", count=1),
    ]
    for each in (stored, catalogue()):
        larger = each.extend({"kind": ["b"], "tags": ["b"]})
        assert ff.rank([9, 4, 3, 2, 1], larger, rules, n=3).order.tolist() == [0, 3, 4]
