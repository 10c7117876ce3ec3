import datetime
import zoneinfo

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from dask.distributed import Client

import fastfair as ff
from tests import oracle
from tests.public_cases import make_rules

ENGINES = [pd.DataFrame, pl.DataFrame, pa.table, lambda rows: pa.table(pl.DataFrame(rows))]
ROWS = {
    "user": ["z", "a", "z", "a", "z", "a"],
    "day": [1, 1, 1, 2, 1, 2],
    "shop": ["x", "x", "x", "x", "y", "x"],
    "score": [3, 9, 2, 8, 1, 7],
}
CAP = [ff.at_most("shop", count=1)]


def as_lists(frame):
    return frame.to_dict("list") if isinstance(frame, pd.DataFrame) else pa.table(frame).to_pydict()


@pytest.mark.parametrize("engine", ENGINES)
def test_a_frame_comes_back_in_kind(engine):
    ranked = ff.rank_frame(
        engine(ROWS), CAP, score="score", query="user", n=2, on_infeasible="shorten"
    )
    assert type(ranked) is type(engine(ROWS))
    found = as_lists(ranked)
    assert (found["user"], found["score"]) == (["z", "z", "a"], [3, 1, 9])
    assert found["fair_rank"] == [1, 2, 1]
    assert found["fair_status"] == ["optimal", "optimal", "shortened"]


@pytest.mark.parametrize("engine", ENGINES)
def test_several_query_columns_ascending_and_one_warning(engine):
    options = {"score": "score", "query": ["user", "day"], "n": 2, "ascending": True}
    with pytest.warns(ff.SkippedQueriesWarning, match=r"skipped 1 of 3 .*\('a', 2\)") as caught:
        ranked = ff.rank_frame(engine(ROWS), CAP, on_infeasible="skip", **options)
    assert (len(caught), as_lists(ranked)["score"]) == (1, [1, 2, 9])
    with pytest.raises(ff.InfeasibleError) as error:
        ff.rank_frame(engine(ROWS), CAP, **options)
    assert error.value.query == ("a", 2)


def test_a_pandas_index_and_column_names_of_any_kind_survive():
    frame = pd.DataFrame({0: ROWS["shop"], 1: ROWS["score"]}, index=list("ppqqrr"))
    ranked = ff.rank_frame(frame, ff.at_most(0, count=1), score=1, n=2)
    assert (ranked.index.tolist(), ranked["fair_rank"].tolist()) == (["p", "r"], [1, 2])
    assert list(frame) == [0, 1]


@pytest.mark.parametrize("engine", ENGINES)
def test_an_empty_frame(engine):
    ranked = ff.rank_frame(engine(ROWS)[:0], CAP, score="score", query="user")
    assert as_lists(ranked) == {name: [] for name in [*ROWS, "fair_rank", "fair_status"]}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"score": [1, None, 1, 1, 1, 1]}, "column 'score', the score of row 1 is NaN or missing"),
        ({"score": list("123456")}, "column 'score'"),
        ({"user": ["a", "a", None, "a", "a", "a"]}, "'user' is missing in row 2"),
        ({"fair_rank": [1] * 6}, "already has a column 'fair_rank'"),
    ],
)
def test_a_bad_frame_says_why(engine, change, message):
    with pytest.raises(ValueError, match=message):
        ff.rank_frame(engine(ROWS | change), CAP, score="score", query="user")


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    scheduler = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with Client(n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **options) as client:
        yield client


def by_query(frame, query):
    return (
        frame.sort_values([query, "fair_rank"])[["row", "fair_rank", "fair_status"]]
        .to_numpy()
        .tolist()
    )


@pytest.mark.slow
def test_dask_is_lazy_and_ranges_over_the_whole_frame(cluster):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"row": range(400), "q": rng.integers(0, 20, 400), "score": rng.integers(0, 2, 400)}
    )
    frame["kind"] = np.where(frame["q"] == 3, "rare", rng.choice(["a", "b"], 400))
    rules, options = (
        [ff.at_least("kind", count=1)],
        {"score": "score", "query": "q", "n": 5, "on_infeasible": "relax"},
    )
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed early")):
        lazy = ff.rank_frame(dd.from_pandas(frame, 7), rules, **options)
    ranked = lazy.compute()
    assert set(ranked["fair_status"]) == {"relaxed"}
    assert by_query(lazy[lazy["fair_rank"] < 3].compute(), "q") == by_query(
        ranked.query("fair_rank < 3"), "q"
    )
    assert (ranked.index == ranked["row"]).all()
    assert by_query(ranked, "q") == by_query(ff.rank_frame(frame, rules, **options), "q")


@pytest.mark.parametrize(
    ("file", "query", "score", "rules"),
    [
        (
            "trec_robust03.csv",
            "qid",
            "score",
            [{"rule": "at_least", "attribute": "source", "share": 0.2}],
        ),
        (
            "occupations.csv",
            "query",
            "rank",
            [
                {"rule": "at_least", "attribute": "gender", "label": "female", "share": 0.5},
                {"rule": "at_least", "attribute": "skin_tone", "label": "dark", "share": 0.3},
            ],
        ),
    ],
)
def test_every_engine_gives_the_same_rows_on_public_data(
    shared, cluster, file, query, score, rules
):
    frame = pd.read_csv(shared / "data" / file).sample(frac=1, random_state=0, ignore_index=True)
    frame["row"], sign = frame.index, -1 if score == "rank" else 1

    def rank(table):
        options = {"score": score, "query": query, "ascending": sign < 0, "on_infeasible": "relax"}
        return ff.rank_frame(table, make_rules(rules), n=10, **options)

    ranked = rank(frame)
    assert set(ranked["fair_status"]) == {"optimal", "relaxed"}
    for table in (pl.from_pandas(frame), pa.table(frame)):
        assert as_lists(rank(table))["row"] == ranked["row"].tolist()
    assert by_query(rank(dd.from_pandas(frame, 5)).compute(), query) == by_query(ranked, query)
    for key in ranked.groupby("fair_status")[query].first():
        rows, order = (
            frame["row"][frame[query] == key].to_numpy(),
            ranked["row"][ranked[query] == key],
        )
        tables = oracle.tables(frame, rules, 10, rows)
        values = oracle.metric_values("dcg", sign * frame[score][rows], 10)
        least, best = oracle.plain_milp(values, *tables, relax=True)()
        assert oracle.violation(np.searchsorted(rows, order), *tables) == least
        found = oracle.value(np.searchsorted(rows, order), values)
        assert found == pytest.approx(oracle.value(best, values), abs=1e-7)


def test_two_attributes_that_never_overlap_rank_as_they_do_in_rank():
    rng = np.random.default_rng(0)
    kind, rules = rng.integers(0, 3, 30), [ff.at_least(name, True, share=0.3) for name in "ab"]
    for _ in range(20):
        frame = pd.DataFrame({"score": rng.integers(0, 2, 30), "a": kind == 1, "b": kind == 2})
        expected = ff.rank(frame["score"], frame, rules, 15).order.tolist()
        assert ff.rank_frame(frame, rules, score="score", n=15).index.tolist() == expected


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "scores",
    [
        np.array([2**60, 1, 2**60 + 1, 1]),
        np.array([5, 1, 6, 1], np.uint8),
        (np.array([5, 1, 6, 1]) + 2**60).astype("datetime64[ns]"),
        np.array([5, 1, 6, 1], "timedelta64[ms]"),
    ],
)
def test_scores_of_other_types_in_both_directions(engine, scores):
    frame = engine({"row": range(4), "q": [0, 0, 1, 1], "score": scores})
    for ascending, rows in ((False, [0, 1, 2, 3]), (True, [1, 0, 3, 2])):
        ranked = ff.rank_frame(frame, [], score="score", query="q", ascending=ascending)
        assert pa.table(ranked)["row"].to_pylist() == rows


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64])
def test_ascending_turns_the_extreme_floats_round(dtype):
    frame = pd.DataFrame({"score": np.array([2, np.finfo(dtype).min, 1], dtype)})
    with pytest.raises(ValueError, match="row 1 is -inf or the least float"):
        ff.rank_frame(frame, [], score="score", ascending=True)
    assert ff.rank_frame(frame, [], score="score").index.tolist() == [0, 2]
    assert ff.rank_frame(-frame, [], score="score", ascending=True).index.tolist() == [0, 2]


def in_parts(rows):
    return dd.from_pandas(pd.DataFrame(rows), 3)


def chosen(frame, rules, **options):
    ranked = ff.rank_frame(frame, rules, score="score", query="q", **options)
    ranked = ranked.compute() if hasattr(ranked, "compute") else ranked
    found = as_lists(ranked)
    return [
        row for *_, row in sorted(zip(found["q"], found["fair_rank"], found["row"], strict=True))
    ]


PEOPLE = {
    "row": list(range(6)),
    "q": [0, 0, 0, 1, 1, 1],
    "score": [3, 2, 1, 3, 2, 1],
    "sex": ["f", "f", "f", "m", "m", "m"],
    "race": ["a", "a", "b", "c", "c", None],
    "ad": [False] * 6,
}


@pytest.mark.parametrize("engine", [*ENGINES, in_parts])
def test_known_labels_and_lists_of_attributes(engine):
    frame, both = engine(PEOPLE), ["sex", "race"]
    assert chosen(frame, ff.at_most(both, count=1), n=2) == [0, 2, 3, 5]
    unmet = [ff.at_most("ad", True, count=0), ff.at_most(both, ("f", "c"), count=0)]
    assert chosen(frame, [*unmet, ff.at_least("ad", count=1)], n=1) == [0, 3]
    assert chosen(frame, ff.at_most("sex", "x", count=0), n=1, labels={"sex": iter("x")}) == [0, 3]
    with pytest.raises(ff.InfeasibleError):
        chosen(frame, ff.at_least("ad", count=1), labels={"ad": [True]})
    for attribute, label in (("sex", "x"), (both, ("f", "x"))):
        with pytest.raises(ValueError, match="declare it with labels="):
            chosen(frame, ff.at_most(attribute, label, count=0))


ZEROS = {"row": range(6), "q": [0.0, -0.0] * 3, "score": range(6)}


@pytest.mark.parametrize(
    "frame",
    [
        *(engine(ZEROS) for engine in [*ENGINES, in_parts]),
        pa.table(ZEROS | {"q": pa.array(ZEROS["q"]).dictionary_encode()}),
        pd.DataFrame(ZEROS).astype({"q": "float32[pyarrow]"}),
    ],
)
def test_both_zeros_are_one_query(frame):
    assert chosen(frame, [], n=1) == [5]


@pytest.mark.parametrize("hold", [list, pd.Series, pl.Series, pa.array])
def test_the_two_instants_of_a_repeated_hour_are_two_labels(hold):
    summer = datetime.datetime(2024, 11, 3, 1, tzinfo=zoneinfo.ZoneInfo("America/New_York"))
    winter = summer.replace(fold=1)
    hours = pd.Series([summer, summer, winter]).dt.tz_convert(summer.tzinfo)
    column = [summer, summer, winter] if hold is list else hold(hours)
    assert ff.rank([3, 2, 1], column, ff.at_most(count=1), 2).order.tolist() == [0, 2]
    objects = pd.Series([summer, summer, winter], dtype=object)
    assert ff.rank([3, 2, 1], objects, ff.at_most(count=1), 2).order.tolist() == [0, 2]
    for label in (winter, hours[2], winter.astimezone(datetime.UTC)):
        rule = ff.at_least("group", label, count=1)
        assert ff.rank([3, 2, 1], column, rule, 1).order.tolist() == [2]


def test_views_of_text_can_go_back_to_polars():
    frame = pl.DataFrame({"text": ["a", "b"], "list": [["a"], []], "score": [2, 1]})
    ranked = pl.from_arrow(ff.rank_frame(pa.table(frame), [], score="score"))
    assert ranked.select(frame.columns).equals(frame)


def test_dask_knows_the_categories_of_every_partition():
    frame = dd.from_pandas(
        pd.DataFrame(PEOPLE).astype({"sex": pd.CategoricalDtype(list("fmx"))}), 3
    )
    assert chosen(frame, ff.at_most("sex", "x", count=0), n=1) == [0, 3]


@pytest.mark.parametrize("engine", [*ENGINES, in_parts])
def test_spans_priorities_and_gap(engine):
    frame = engine(PEOPLE)
    assert chosen(frame, ff.at_most("race", count=1, window=2), gap=1e-6) == [0, 2, 1, 3, 5, 4]
    slot = ff.at_least("race", "b", count=1, between=(2, 2))
    assert chosen(frame, slot, on_infeasible="relax") == [0, 2, 1, 3, 4, 5]
    for priority, first in ((1, [2, 3]), (-1, [0, 3])):
        clash = [
            ff.at_least("race", "b", count=1, priority=priority),
            ff.at_most("race", "b", count=0),
        ]
        assert chosen(frame, clash, n=1, on_infeasible="relax") == first


@pytest.mark.parametrize("engine", [*ENGINES, in_parts])
def test_defer_breaks_rules_last_and_the_lower_priority_first(engine):
    rows = {"row": range(5), "q": [0] * 5, "score": [5, 4, 3, 2, 1], "shop": [*"aabbc"]}
    ranked = ff.rank_frame(engine(rows), CAP, score="score", query="q", on_infeasible="defer")
    found = as_lists(ranked.compute() if engine is in_parts else ranked)
    assert (found["row"], set(found["fair_status"])) == ([0, 2, 4, 1, 3], {"relaxed"})
    for priority, last in ((1, 3), (-1, 1)):
        caps = [
            ff.at_most("shop", "a", count=1, priority=priority),
            ff.at_most("shop", "b", count=1),
        ]
        assert chosen(engine(rows), caps, n=4, on_infeasible="defer") == [0, 2, 4, last]
