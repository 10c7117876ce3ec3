import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fastfair as ff

CAP = ff.at_most(count=1)
TEXT = ["b", "b", None, "a", "a", None]
NUMBERS = [7, 7, None, 0, 0, None]
LISTS = [["b", "b"], ["a", "b"], [], ["a", None], ["a"], None]


@pytest.mark.parametrize(
    "column",
    [
        TEXT,
        tuple(NUMBERS),
        ["b", "b", np.nan, 1, 1.0, pd.NA],
        [True, True, "", False, False, ""],
        [{"b"}, ("b", "a"), frozenset(), "a", np.array(["a"]), None],
        np.array(["b", "b", "", "é", "é", ""]),
        np.array([2.0, 2, np.nan, -1, -1, np.nan]),
        np.ma.masked_equal([1, 1, 9, 2, 2, 9], 9),
        pd.Series(TEXT, index=range(6, 0, -1)),
        pd.Series(TEXT, dtype="string"),
        pd.Categorical(TEXT, categories=["unused", "b", "a"]),
        pd.array(NUMBERS, "Int64"),
        pd.Series(LISTS),
        pd.Series(LISTS, dtype=pd.ArrowDtype(pa.list_(pa.string()))),
        pd.DataFrame({"group": TEXT, "unread": [{}] * 6}),
        pl.Series(TEXT),
        pl.Series(TEXT, dtype=pl.Categorical),
        pl.Series(TEXT, dtype=pl.Enum(["unused", "b", "a"])),
        pl.Series(NUMBERS),
        pl.Series([7, 7, 1, 0, 0, 2], dtype=pl.Int128),
        np.array([1, 1, "NaT", 2, 2, "NaT"], "datetime64[ns]"),
        pl.Series([1.0, 1, np.nan, 2, 2, None]),
        pl.Series([True, True, None, False, False, None]),
        pl.Series(LISTS),
        pl.DataFrame({"group": TEXT}),
        pa.array(TEXT).dictionary_encode(),
        pa.chunked_array([NUMBERS[:3], NUMBERS[3:]]),
        pa.table({"group": LISTS}),
    ],
    ids=lambda column: type(column).__name__,
)
def test_every_kind_of_column_reads_alike(column):
    assert ff.rank([6, 5, 4, 3, 2, 1], column, CAP, 4).order.tolist() == [0, 2, 3, 5]


def test_items_without_a_label_and_excluded_items():
    ranker = ff.Ranker(["a", "a", "b", "b", None, None], ff.proportional(), 4)
    # Shares are of the five candidates, so a and b each get 2/5 and 1/5 of a prefix, rounded.
    assert ranker.rank([6, 5, 1, -np.inf, 3, 2]).order.tolist() == [0, 4, 1, 5]
    masked = np.ma.array([6, 5, 1, 9, 3, 2], mask=[0, 0, 0, 1, 0, 0])
    assert ranker.rank(masked).order.tolist() == [0, 4, 1, 5]


def test_the_score_of_padding_is_never_read():
    ranker = ff.Ranker(["a", "b"], CAP)
    assert ranker.rank([np.nan, 1, np.inf], [-1, 1, -1]).order.tolist() == [1]


def test_a_pin_without_a_score_holds_its_place():
    ranker = ff.Ranker(["a", "a", "b", "c"], CAP, 3, metric=[1, 1, 1])
    for result in (
        ranker.rank([-np.inf, 9, 2, 1], pinned=[0]),
        ranker.rank([9, 2, 1], [1, 2, 3], pinned=[0]),
    ):
        assert (result.order.tolist(), result.value) == ([0, 2, 3], 3)


RANKER = ff.Ranker(["a", "b", "c"], CAP, 2)
SEX = {"sex": ["female", "male"]}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: RANKER.rank([1, np.nan, 2]), "row 1 is NaN"),
        (lambda: RANKER.rank([1, 2, np.inf]), r"row 2 is \+inf"),
        (lambda: RANKER.rank([1, None, 2]), "row 1 is None"),
        (lambda: RANKER.rank(["1", "2", "3"]), "real numbers"),
        (lambda: RANKER.rank([1, 2]), "2 scores for a catalogue of 3"),
        (lambda: RANKER.rank([[1, 2, 3]]), "rank_batch"),
        (lambda: RANKER.rank([2**60, 2**60 + 1, 0]), "would tie"),
        (lambda: RANKER.rank([1, 2], [0]), "but items has shape"),
        (lambda: RANKER.rank([1, 2], [0, 3]), "holds 3, which is out of range"),
        (lambda: RANKER.rank([1, 2], [0, -2]), "holds -2, which is out of range"),
        (lambda: RANKER.rank([1], np.array([2**64 - 1], np.uint64)), "out of range"),
        (lambda: RANKER.rank([1, 2], [1, 1]), "holds 1 twice"),
        (lambda: RANKER.rank([1, 2], [0.0, 1.0]), "must be integers"),
        (lambda: RANKER.rank([1, 2, 3], pinned=[3]), "pinned holds 3"),
        (lambda: RANKER.rank([1, 2, 3], pinned=[0, 0]), "pinned holds 0 twice"),
        (lambda: RANKER.rank([1, 2, 3], pinned=[0, 1, 2]), "3 items are pinned, but n is 2"),
        (lambda: RANKER.rank_batch([1, 2, 3]), "must be 2-D"),
        (lambda: RANKER.rank_batch([[1, 2, 3], [1, 2]]), "differ in length"),
        (lambda: RANKER.rank_batch([[1, 2, 3], [np.nan, 2, 3]]), "row 0 of query 1 is NaN"),
        (lambda: RANKER.rank_batch([[1], [1]], [[0], [10**12]]), "items of query 1 holds"),
        (lambda: RANKER.rank_batch([1, 2, 3], offsets=[0, 4]), "from 0 to the number of scores"),
        (lambda: RANKER.rank_batch([1, 2, 3], offsets=[0, 9, 3]), "never fall"),
        (lambda: RANKER.rank_batch([1, 2, 3, 4], offsets=[0, 4]), "4 scores for a catalogue of 3"),
        (lambda: RANKER.rank_batch([[1, 2, 3]], threads=0), "threads must be at least 1"),
        (lambda: ff.rank([1, 2], SEX, ff.at_least("sex", "Femal", count=1)), "mean 'female'"),
        (lambda: ff.rank([1, 2], SEX, ff.at_least("Sex", count=1)), "mean 'sex'"),
        (lambda: ff.rank([1], {"a": [1], "b": [1, 2]}, map(ff.proportional, "ab")), "differ in"),
        (lambda: ff.rank([1], np.ones((1, 2), bool), CAP), "1-D column"),
        (lambda: ff.rank([1], [[["a"]]], CAP), "flat list of labels"),
        (lambda: ff.rank(SEX, [1, 2]), "scores come first"),
        (lambda: ff.rank(pd.Series([1, 2])[::-1], pd.DataFrame(SEX)), "different orders"),
        (lambda: ff.rank([1, 2], SEX, n=-1), "n must be at least 0"),
        (lambda: ff.rank([1, 0], SEX, metric="bradley_terry"), "row 1 is 0.*above 0"),
        (lambda: ff.rank([1, 2], SEX, metric="ndcg"), "mean 'dcg'"),
        (lambda: ff.rank([1, 2], SEX, metric=[1, 2]), "non-increasing"),
        (lambda: ff.rank([1, 2], SEX, metric=[1]), "1 position weights for a list of 2"),
        (lambda: ff.rank([1, 2], SEX, on_infeasible="relaxed"), "mean 'relax'"),
        (lambda: ff.rank([1], [["a", "b"]], CAP, method="flow"), "disjoint groups"),
        (lambda: ff.rank([1, 2, 3], [0, 1, 2], ff.proportional(), method="greedy"), "two types"),
        (lambda: ff.rank([1], ["a"], ff.proportional(), method="approx"), "caps alone"),
        (lambda: ff.rank([-1], ["a"], CAP, method="approx"), "at least 0"),
        (lambda: ff.solve([[0, 1], [1, 0]], [[1], [0]], method="dp"), "Monge"),
        (lambda: ff.solve([[np.nan]], [[1]]), r"values\[0, 0\] is nan"),
        (lambda: ff.solve([[1]], [[2]]), "boolean"),
        (lambda: ff.solve([[1]], [[1]], upper=[[1, 1]]), "upper has shape"),
    ],
)
def test_bad_input_says_why(call, message):
    with pytest.raises(ValueError, match=message):
        call()
    assert RANKER.rank([1, 2, 3]).order.tolist() == [2, 1]


def test_wrong_kinds_of_argument():
    with pytest.raises(TypeError, match="mean 'time_limit'"):
        ff.rank([1], ["a"], timelimit=1)
    with pytest.raises(TypeError, match="rules are made by"):
        ff.rank([1], ["a"], ["at_most"])


def huge(*shape):
    return np.broadcast_to(np.float32(1), shape)


@pytest.mark.parametrize(
    ("call", "limit"),
    [
        (lambda: ff.Ranker(huge(2 * 10**9), CAP), "number of items"),
        (lambda: RANKER.rank(huge(2 * 10**9), huge(2 * 10**9)), "number of items"),
        (lambda: ff.rank(huge(10**8), None), "length of a ranking"),
        (lambda: RANKER.rank_batch(huge(10**9, 3)), "queries x n"),
        (lambda: ff.solve(huge(10**5, 10**4), huge(10**5, 1)), "dense value matrix"),
        (lambda: ff.solve_lp(huge(10**4, 10**3), huge(10**4, 1)), "MILP or LP"),
        (
            lambda: ff.rank(
                np.arange(4000), np.arange(4000) // 2000, ff.proportional(), method="milp"
            ),
            "MILP",
        ),
        (
            lambda: ff.rank(huge(10**6), np.zeros(10**6, int), ff.fa_ir("group", 0, share=0.5)),
            "fa_ir",
        ),
        (
            lambda: ff.rank(
                huge(10**5),
                np.arange(10**5) % 1000,
                [ff.at_most("group", label, count=label) for label in range(1000)],
            ),
            "bounds of their own",
        ),
        (
            lambda: ff.rank(
                np.arange(10**5), np.arange(10**5) // 10, ff.proportional(), method="flow"
            ),
            "flow",
        ),
    ],
)
def test_sizes_past_a_limit_are_refused(call, limit):
    with pytest.raises(ValueError, match=f"{limit}.* past the limit of"):
        call()
