"""The ways of reading long tables give what the ways for short ones do."""

import datetime
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fastfair as ff
from fastfair._frames import contenders, rows
from fastfair._model import factors
from fastfair._model.catalogue import read_catalogue
from fastfair._model.labels import encode

LIBRARIES = {
    "polars": pl.DataFrame.clone,
    "pandas": pl.DataFrame.to_pandas,
    "pandas objects": lambda frame: frame.to_pandas().astype({"seller": object, "user": object}),
    "arrow": pl.DataFrame.to_arrow,
    "arrow views": pa.table,
}


def as_if_long(patch):
    patch.setattr(factors, "_LONG_COLUMN", 1)
    patch.setattr(rows, "_LONG_TABLE", 1)
    patch.setattr(contenders, "_LEAST_ROWS", 1)
    patch.setattr(contenders, "_LEAST_SAVING", 1)
    patch.setattr(contenders, "_LABELS_PER_ROW", 0.25)


def table(seed):
    """Tied and excluded scores, missing labels, and users whose best rows have one seller."""
    rng = np.random.default_rng(seed)
    user = np.repeat(rng.permutation(12) % (7 if seed % 3 else 12), rng.integers(1, 50, 12))
    score = rng.integers(0, 9, len(user)).astype(float)
    seller = np.where((user < seed % 4) & (score > 1), 0, rng.integers(0, 12, len(user)))
    frame = pl.DataFrame(
        {
            "row": np.arange(len(user)),
            "user": user * 10**15 - 5 if seed % 2 else [f"u{each}" for each in user],
            "day": user % 2,
            "seller": [[*"abcdefghij", "", None][each] for each in seller] if seed % 6 else seller,
            "score": np.where(rng.random(len(user)) < 0.1, -np.inf, score),
        }
    )
    return frame[rng.permutation(len(user))] if seed % 7 == 0 else frame


def outcome(frame, rules, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            top = ff.rank_frame(frame, rules, score="score", query=["user", "day"], n=4, **options)
        except ValueError as error:
            return str(error)
    lists = [np.asarray(top[name]).tolist() for name in ("row", "fair_rank", "fair_status")]
    return lists, [str(warning.message) for warning in caught]


@pytest.mark.parametrize("library", LIBRARIES)
def test_long_tables_rank_as_short_ones(library, monkeypatch):
    rules = [
        [ff.at_most("seller", count=1)],
        [ff.at_most("seller", share=0.5), ff.at_most("seller", count=1, top=3, priority=1)],
        [ff.at_most("seller", count=1, window=2)],
    ]
    for seed in range(36):
        frame, policy = (
            LIBRARIES[library](table(seed)),
            ["raise", "relax", "shorten", "defer", "skip"],
        )
        job = {"rules": rules[seed // 5 % 3], "on_infeasible": policy[seed % 5]}
        expected = outcome(frame, **job)
        with monkeypatch.context() as patch:
            as_if_long(patch)
            assert outcome(frame, **job) == expected, seed


@pytest.mark.parametrize("library", LIBRARIES)
def test_rules_that_name_their_labels_read_no_others(library, monkeypatch):
    floor, read = ff.at_least("seller", "c", count=1), []

    def spy(name, column):
        read.append(encode(name, column))
        return read[-1]

    for seed, (rules, labels) in enumerate(
        [
            ([floor], "c"),
            ([floor, ff.at_most("seller", "a", count=1, window=2)], "ac"),
            ([ff.proportional("seller", {"j": 0.5, "b": 0.25})], "bj"),
            ([floor, ff.at_most("seller", count=1)], "abcdefghij"),
            ([ff.at_least("seller", "cc", count=1)], "abcdefghij"),
        ],
        start=1,
    ):
        for policy in ("raise", "relax", "shorten"):
            frame = LIBRARIES[library](table(seed))
            expected = outcome(frame, rules, on_infeasible=policy)
            with monkeypatch.context() as patch:
                as_if_long(patch)
                patch.setattr("fastfair._model.catalogue.encode", spy)
                assert outcome(frame, rules, on_infeasible=policy) == expected
            assert "".join(read[-1].labels) == labels or library == "arrow views"


def test_under_caps_only_the_labels_of_the_best_rows_are_read(monkeypatch):
    as_if_long(monkeypatch)
    read = []
    monkeypatch.setattr(
        "fastfair._model.catalogue.encode",
        lambda name, column: read.append(len(column)) or encode(name, column),
    )
    frame = pl.DataFrame({"user": np.arange(200) // 100, "score": -np.arange(200.0)})
    for sellers, sizes, chosen in (
        (np.arange(200), [16], [0, 1, 100, 101]),
        (np.maximum(np.arange(200), 50), [16, 108], [0, 51, 100, 101]),
        (np.arange(200) % 2, [200], [0, 1, 100, 101]),
    ):
        read.clear()
        rule = ff.at_most("seller", count=1)
        top = ff.rank_frame(
            frame.with_columns(seller=sellers), rule, score="score", query="user", n=2
        )
        assert (read, (-top["score"]).to_list()) == (sizes, chosen)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_n_may_be_a_narrow_integer():
    frame = pl.DataFrame({"user": np.arange(400) // 2, "score": 1.0})
    assert len(ff.rank_frame(frame, [], score="score", query="user", n=np.int8(70))) == 400


def test_a_bad_score_among_the_worst_rows_is_still_refused(monkeypatch):
    as_if_long(monkeypatch)
    for last, metric in (np.nan, "dcg"), (0.0, "bradley_terry"):
        frame = pl.DataFrame({"seller": np.arange(100), "score": [*[1.0] * 99, last]})
        with pytest.raises(ValueError, match="row 99"):
            ff.rank_frame(frame, ff.at_most("seller", count=1), score="score", n=2, metric=metric)


def test_a_bad_label_among_the_worst_rows_is_still_refused(monkeypatch):
    as_if_long(monkeypatch)
    frame = pd.DataFrame({"seller": [*map(str, range(199)), [["a"]]], "score": -np.arange(200)})
    with pytest.raises(ValueError, match="neither a label nor"):
        ff.rank_frame(frame, ff.at_most("seller", count=1), score="score", n=2)


def test_adjacent_queries_are_not_sorted(monkeypatch):
    as_if_long(monkeypatch)
    queries = rows.QueryRows.read({"user": pl.Series([*"bbbbbaaaaa"])}, 10)
    assert (queries.order, queries.offsets.tolist(), queries.key(1)) == (None, [0, 5, 10], "a")


TEXT = ["b", None, "a label too long to lie in a view", "", "b", "é", "a"]


@pytest.mark.parametrize(
    "column",
    [
        pl.Series(TEXT),
        pl.Series(TEXT, dtype=pl.Categorical),
        pl.Series(TEXT, dtype=pl.Enum([each for each in dict.fromkeys(TEXT) if each is not None])),
        pl.Series(TEXT).cast(pl.Binary),
        pl.Series([TEXT, None, ["b"]]),
        pl.Series([0.0, -0.0, None, np.nan, 2.5]),
        pl.Series([True, None, False]),
        pl.Series([3, None, -(2**62), 3]),
        pl.Series([datetime.date(2024, 1, 2), None, datetime.date(2020, 1, 2)]),
        pa.chunked_array([TEXT[:3], TEXT[3:]]),
        np.array([2**64 - 1, 0, 2**63, 0], np.uint64),
        np.arange(20_000)[::-1] * -(10**9),  # more than the first table holds
        np.array(["abc", "", "ab", "abc"]),
    ],
    ids=lambda column: type(column).__module__,
)
def test_long_columns_have_the_labels_of_short_ones(column, monkeypatch):
    expected = encode("a", column)
    as_if_long(monkeypatch)
    found = encode("a", column)
    assert (found.labels, found.codes.tolist()) == (expected.labels, expected.codes.tolist())


def test_long_text_in_pandas_has_the_labels_of_a_list():
    expected, found = (
        encode("a", TEXT * 300),
        encode("a", pd.Series(TEXT * 300, dtype="string[pyarrow]")),
    )
    assert (found.labels, found.codes.tolist()) == (expected.labels, expected.codes.tolist())


def test_labels_with_one_hash_stay_apart(monkeypatch):
    as_if_long(monkeypatch)
    monkeypatch.setattr(pl.Series, "hash", lambda column: pl.Series([7] * len(column)))
    assert encode("a", pl.Series([*"bab"])).codes.tolist() == [1, 0, 1]


def test_ready_factors_serve_as_a_column(monkeypatch):
    column = factors.Factors(pl.Series(["b", "a"]), np.repeat(np.int32([0, 1]), 5))
    assert read_catalogue({"a": column}, ["a"]).columns["a"].codes.tolist() == [1] * 5 + [0] * 5
    as_if_long(monkeypatch)
    queries = rows.QueryRows.read({"user": column}, 10)
    assert (queries.order, queries.offsets.tolist(), queries.key(1)) == (None, [0, 5, 10], "a")
