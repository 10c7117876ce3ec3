"""Warnings and advice for rules that would hold, but do nothing."""

import warnings

import numpy as np
import polars as pl
import pytest

import fastfair as ff

CAP = ff.at_most("tags", count=1)
WAYS = {
    "rank": lambda cells, rule: ff.rank(np.arange(len(cells)), {"tags": cells}, rule, n=1),
    "ranker": lambda cells, rule: ff.Ranker(ff.Catalogue({"tags": cells}), rule),
    "audit": lambda cells, rule: ff.audit([0], {"tags": cells}, rule),
    "frame": lambda cells, rule: ff.rank_frame(
        pl.DataFrame({"tags": cells, "score": 1}), rule, score="score", n=1
    ),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("cells", "rule", "message"),
    [
        (["A|B", "A|C", "D"], CAP, r"'A\|C' is read as one label.*split\('\|'\)"),
        (["A", "B", "A, B"], CAP, r"'A, B' is read as one label"),
        ([0.9, 0.2, 0.9, 0.2, 0.9], ff.proportional("tags"), "such as 0.2, is read as a label"),
        ([31.5, 20.1, 7.0], ff.proportional("tags"), "not as a weight or a probability"),
    ],
)
def test_cells_that_seem_misread_get_a_warning(way, cells, rule, message):
    with pytest.warns(UserWarning, match=message) as caught:
        WAYS[way](cells, rule)
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.parametrize(
    ("cells", "rule"),
    [
        ([["A", "B"], ["A", "C"], ["D"]], CAP),
        (["A|B", "C|D"], CAP),
        (["A|B", "A|C"], ff.at_most("tags", "A|B", count=1)),
        (["Paris, Texas", "Paris", "Rome, Texas"], CAP),
        ([1.5, 2.5] * 4, ff.proportional("tags")),
        ([1, 2, 3], ff.proportional("tags")),
        ([0.1, 0.2, 0.3], CAP),
    ],
)
def test_ordinary_cells_get_none(cells, rule):
    with warnings.catch_warnings(action="error"):
        assert len(WAYS["rank"](cells, rule).order) == 1


def test_a_list_of_labels_is_advised_to_be_a_column():
    with pytest.raises(ValueError, match="together, add a column"):
        ff.at_most("pos", ["1B", "1C"], count=1)


@pytest.mark.parametrize("label", ["1B,1C", "1B | 1C", ("1B", "1C")])
def test_a_union_of_labels_is_not_advised_to_be_declared(label):
    with pytest.raises(ValueError, match="together, add a column") as caught:
        ff.Ranker({"pos": ["1B", "1C", "2B"]}, ff.at_most("pos", label, count=1))
    assert "labels=" not in str(caught.value)
