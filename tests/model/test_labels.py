import datetime
import itertools
import uuid

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fastfair as ff
from fastfair._model.catalogue import read_catalogue


def read(column, **options):
    return read_catalogue({"a": column}, ["a"], **options).columns["a"]


def cells(column):
    found = [set() for _ in range(column.size)]
    for item, code in zip(*column.memberships(), strict=True):
        found[item].add(column.labels[code])
    return found


class Tensor:
    """Hashed by identity, as PyTorch's are."""

    def __init__(self, values):
        self.values = np.asarray(values)

    def __array__(self, dtype=None, copy=None):
        return self.values


def dictionary(indices, values):
    return pa.DictionaryArray.from_arrays(pa.array(indices, pa.int8()), values)


@pytest.mark.parametrize(
    ("column", "unused"),
    [
        (pd.Categorical(["x"], ["ad", "x"]), "ad"),
        (pd.Series(pd.Categorical([None], [7.0])), 7),
        (pl.Series(["x"], dtype=pl.Enum(["ad", "x"])), "ad"),
        (pl.Series([["x"]], dtype=pl.List(pl.Enum(["ad", "x"]))), "ad"),
        (pa.chunked_array([dictionary([0], ["x"]), dictionary([1], ["ad", "x"])]), "ad"),
        (pd.Series(pd.arrays.ArrowExtensionArray(dictionary([1], ["ad", "x"]))), "ad"),
        ([False, None], True),
        ([np.True_], False),
        (np.array([False]), True),
        (pd.array([None], "boolean"), True),
        (pl.Series([None], dtype=pl.Boolean), False),
        (pa.array([None], pa.bool_()), True),
    ],
)
def test_a_label_that_the_type_allows_is_known_but_not_ranged_over(column, unused):
    before = read(column)
    named = before.naming("a", [unused])
    assert named.labels == [*before.labels, unused]
    assert (named.ranged, cells(named)) == (len(before.labels), cells(before))
    with pytest.raises(ValueError, match=r"no label 'typo'.*labels={'a': \['typo'\]}"):
        before.naming("a", ["typo"])


def test_declared_labels_are_ranged_over():
    column = read(["x", "b"], labels={"a": np.array(["ad", "x"])})
    assert (column.labels, column.ranged, cells(column)) == (["ad", "b", "x"], 3, [{"x"}, {"b"}])
    assert not read([0, 0]).knows(1)
    assert read([]).knows("anything")


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["ad"], "must map attributes"),
        ({"A": ["ad"]}, "in labels=, there is no attribute 'A'. Did you mean 'a'"),
        ({"a": [None]}, "none missing"),
        ({("a", "b"): ["xy"]}, "tuples of 2 labels"),
    ],
)
def test_bad_declarations(labels, message):
    with pytest.raises(ValueError, match=message):
        read_catalogue({"a": ["x"], "b": ["y"]}, [("a", "b")], labels=labels)


def test_a_list_of_attributes_gives_each_combination_of_an_items_labels():
    rng = np.random.default_rng(0)
    for size in range(40):
        groups = {
            name: [rng.choice(4, rng.integers(0, most + 1)).tolist() for _ in range(size)]
            for name, most in zip("abc", rng.integers(1, 4, 3), strict=True)
        }
        column = read_catalogue(groups, [tuple("abc")]).columns[tuple("abc")]
        expected = [set(itertools.product(*own)) for own in zip(*groups.values(), strict=True)]
        assert (cells(column), column.labels) == (expected, sorted(set().union(*expected)))


def test_a_combination_of_known_parts_is_known():
    groups, both = {"sex": ["f", "m"], "race": ["b", "w"]}, ("sex", "race")
    column = read_catalogue(groups, [both], labels={"race": ["a"]}).columns[both]
    assert column.labels == [("f", "b"), ("m", "w")]
    asked = [("f", "w"), ("f", "a"), ("w", "f"), ("f",), "f"]
    assert list(map(column.knows, asked)) == [True, True, False, False, False]
    assert read_catalogue(groups | {both: [1, 2]}, [both]).columns[both].labels == [1, 2]


@pytest.mark.parametrize(
    "column",
    [
        [Tensor(1), Tensor(1), Tensor(2)],
        [Tensor([1]), [Tensor(1), 1], Tensor([2, 2])],
        [np.array(1), np.array(1.0), 2],
        pd.Series([Tensor(1), Tensor(1), Tensor(2)]),
        list(pa.array([1, 1, 2])),
        Tensor([1, 1, 2]),
    ],
)
def test_labels_are_read_by_value(column):
    assert cells(read(column)) == [{1}, {1}, {2}]


def test_a_multiindex_has_one_label_per_item_and_a_list_of_tuples_several():
    places = [("US", "Paris"), ("US", "Austin"), ("FR", None)]
    assert cells(read(pd.MultiIndex.from_tuples(places))) == [{places[0]}, {places[1]}, set()]
    assert cells(read(np.array(places[:2], "U2, U6"))) == [{places[0]}, {places[1]}]
    assert cells(read(places)) == [{"US", "Paris"}, {"US", "Austin"}, {"FR"}]


@pytest.mark.parametrize("hold", [np.asarray, pd.Series, pl.Series, pa.array])
def test_times_a_nanosecond_apart_are_different_labels(hold):
    times = np.datetime64("2024-05-01", "ns") + np.array([0, 1, 2, 1])
    column = read(hold(times))
    assert len(column.labels) == 3
    assert column.codes[1] == column.codes[3]
    declared = [datetime.datetime(2024, 5, 1), times[0], pd.Timestamp(times[1]), times[2]]
    assert read(hold(times), labels={"a": declared}).labels == column.labels
    assert len(read(hold(times - times[0])).labels) == 3


def test_arrow_labels_that_arrow_cannot_encode():
    ids = [uuid.UUID(int=1), None, uuid.UUID(int=2)]
    stored = pa.array([each and each.bytes for each in ids], pa.uuid())
    assert cells(read(stored)) == [{ids[0]}, set(), {ids[2]}]
    handed_over = pa.table(pl.DataFrame({"a": ["x", None, "y"]}, {"a": pl.Categorical}))["a"]
    assert cells(read(handed_over)) == [{"x"}, set(), {"y"}]


def test_hits_are_rows():
    hits = [{"id": 1, "tags": ["a", "b"]}, {"id": 2}, {"id": 3, "tags": "b"}]
    assert cells(read_catalogue(hits, ["tags"]).columns["tags"]) == [{"a", "b"}, set(), {"b"}]
    assert read_catalogue(hits, ["kind"], labels={"kind": ["ad"]}).columns["kind"].labels == ["ad"]
    assert read_catalogue([], ["tags", ("a", "b")]).size == 0
    with pytest.raises(ValueError, match="Did you mean 'tags'"):
        read_catalogue(hits, ["tag"])
    with pytest.raises(ValueError, match="row 3 is None"):
        read_catalogue([*hits, None], ["tags"])


def test_such_labels_rank():
    def top_two(groups, rule):
        return ff.rank([3, 2, 1], groups, rule, n=2).order.tolist()

    assert top_two({"ad": [False] * 3}, ff.at_most("ad", True, count=1)) == [0, 1]
    assert top_two([Tensor(1), Tensor(1), Tensor(2)], ff.at_most(count=1)) == [0, 2]
    places = pd.MultiIndex.from_tuples([("US", "Paris"), ("US", "Austin"), ("FR", "Lyon")])
    assert top_two(places, ff.at_most(count=1)) == [0, 1]
    assert top_two(places, ff.at_least("group", ("FR", "Lyon"), count=1)) == [0, 2]
    assert len(ff.rank([], [], ff.at_most("kind", "ad", count=1)).order) == 0
