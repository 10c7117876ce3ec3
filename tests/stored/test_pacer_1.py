"""A Pacer that was stored in mid-stream."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import fastfair as ff

SCORES = np.sin(np.arange(160).reshape(40, 4)) + np.array([3, 2, 1, 0])


def half_way():
    rules = [
        ff.exposure("seller", "b", at_least=0.3),
        ff.exposure("tags", at_most={"x": 30}, unit="weight"),
        ff.at_most("tags", count=1),
    ]
    groups = {"seller": list("aaab"), "tags": [["x"], ["x", "y"], [], ["y"]]}
    pacer = ff.Pacer(ff.Ranker(groups, rules, 2), requests=40)
    orders = [pacer.rank(scores).order for scores in SCORES[:20]]
    return {"pacer": pacer, "orders": np.array(orders)}


def test_it_opens_with_its_totals_and_ends_within_its_bounds():
    stored = pickle.loads(Path(__file__).with_name("pacer-1.pickle").read_bytes())
    pacer, given = stored["pacer"], (stored["orders"] == 3).sum(axis=0) @ [1, 1 / np.log2(3)]
    assert pacer.served == 20
    assert pacer.exposure.totals["seller"]["b"] == pytest.approx(given)
    for scores in SCORES[20:]:
        pacer.rank(scores)
    assert pacer.exposure.violations == ()


def test_a_later_format_is_refused():
    state = half_way()["pacer"].__getstate__()
    with pytest.raises(ValueError, match="later fastfair"):
        ff.Pacer.__new__(ff.Pacer).__setstate__(state | {"format": 3})
