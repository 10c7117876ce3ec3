"""Each lazy or foreign frame gives the lists that pandas gives, also when it is piped on."""

import datetime
import importlib
import sys

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyterrier as pt
import pytest
from scipy import sparse

import fastfair as ff
from fastfair.pyterrier import FairRanker
from tests.model.test_scores import OnlyDLPack

RULES = [ff.at_least("source", share=0.2)]
OPTIONS = {"score": "score", "query": "qid", "n": 10, "on_infeasible": "relax"}


@pytest.fixture(scope="module")
def run(shared):
    rows = pd.read_csv(shared / "data" / "trec_robust03.csv")
    # Coarse scores tie, and shuffled rows interleave the queries.
    return rows.assign(score=rows["score"] // 4).sample(frac=1, random_state=0, ignore_index=True)


def lists(ranked, most=10):
    ranked = ranked[ranked["fair_rank"] <= most].sort_values(["qid", "fair_rank"])
    return ranked[["qid", "docid", "fair_rank", "fair_status"]].to_numpy().tolist()


@pytest.fixture(scope="module")
def expected(run):
    ranked = ff.rank_frame(run, RULES, **OPTIONS)
    assert set(ranked["fair_status"]) == {"optimal", "relaxed"}
    return ranked


@pytest.mark.parametrize("engine", ["in-memory", "streaming"])
def test_a_lazyframe(run, expected, engine, tmp_path):
    run.to_parquet(tmp_path / "run.parquet", row_group_size=500)
    lazy = ff.rank_frame(pl.scan_parquet(tmp_path / "run.parquet"), RULES, **OPTIONS)
    assert isinstance(lazy, pl.LazyFrame)
    assert lists(lazy.collect(engine=engine).to_pandas()) == lists(expected)
    piped = lazy.filter(pl.col("source") == "LA").select("docid").head(40).collect(engine=engine)
    assert piped["docid"].to_list() == expected.query("source == 'LA'")["docid"][:40].tolist()


def test_a_lazyframe_checks_its_columns_at_once_and_its_rows_later():
    rows = pl.LazyFrame({"shop": ["a", "a"], "score": [2, 1]})
    with pytest.raises(ValueError, match="Did you mean 'shop'"):
        ff.rank_frame(rows, ff.at_most("shops", count=1), score="score")
    lazy = ff.rank_frame(rows, ff.at_most("shop", count=1), score="score")
    with pytest.raises(ff.InfeasibleError):
        lazy.collect()


def test_arrow_streams(run, expected):
    table, database = pa.table(run), duckdb.connect()
    for stream in (database.from_arrow(table), table.to_reader(700), pa.record_batch(run[:])):
        ranked = ff.rank_frame(stream, RULES, **OPTIONS)
        assert isinstance(ranked, pa.Table)
        top = database.from_arrow(ranked).filter("fair_rank <= 3").df()
        assert lists(top) == lists(expected, 3)


def test_sparse_matrices_hits_dates_and_tensors(run, expected):
    query, qids = pd.factorize(run["qid"])
    matrix = sparse.csr_array((run["score"], (query, run.index)))
    pages = ff.Ranker(run.to_dict("records"), RULES, 10, on_infeasible="relax").rank_batch(matrix)
    assert pages.order.ravel().tolist() == expected.index.tolist()

    dated = run.assign(score=pd.Timestamp("2024", tz="UTC") + pd.to_timedelta(run["score"], "s"))
    assert lists(ff.rank_frame(dated, RULES, **OPTIONS)) == lists(expected)

    ranker = ff.Ranker(run, RULES, 10, on_infeasible="relax")
    items = np.argsort(query, kind="stable").reshape(len(qids), -1)
    tensors = (OnlyDLPack(array) for array in (run["score"].to_numpy()[items], items))
    assert ranker.rank_batch(*tensors).order.tolist() == pages.order.tolist()


@pytest.mark.parametrize("frame", [{"score": [1]}, pd.Series([1]), pl.Series([1]), np.ones(2)])
def test_what_is_no_frame_is_refused(frame):
    with pytest.raises(TypeError, match="rank_frame takes a pandas"):
        ff.rank_frame(frame, [], score="score")


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_dask_from_files(run, expected, kind, tmp_path):
    getattr(dd.from_pandas(run, 4), f"to_{kind}")(tmp_path / "run")
    ranked = ff.rank_frame(getattr(dd, f"read_{kind}")(tmp_path / "run" / "*"), RULES, **OPTIONS)
    for scheduler in ("sync", "threads"):
        top = ranked[ranked.fair_rank <= 3].compute(scheduler=scheduler)
        assert lists(top) == lists(expected, 3)
        doubled = ranked.assign(twice=ranked.fair_rank * 2).compute(scheduler=scheduler)
        assert lists(doubled.assign(fair_rank=doubled["twice"] // 2)) == lists(expected)


def test_pyterrier(run, expected):
    results = run.rename(columns={"docid": "docno"}).astype({"qid": str})
    fair = FairRanker(RULES, 10, on_infeasible="relax", labels={"source": set(run["source"])})
    rescored = pt.apply.generic(lambda rows: pt.model.add_ranks(rows[::-1].copy()))
    for pipeline, most in ((fair, 10), ((fair >> rescored) % 3, 3), (fair >> FairRanker([], 5), 5)):
        ranked = pipeline.compile()(results).rename(columns={"docno": "docid"})
        ranked = ranked.assign(qid=ranked["qid"].astype(int), fair_rank=ranked["rank"] + 1)
        found, wanted = lists(ranked), lists(expected, most)
        assert [row[:3] for row in found] == [row[:3] for row in wanted]
    assert fair(results)["fair_status"].tolist() == expected["fair_status"].tolist()
    assert len(fair(results[:0])) == len(fair([])) == 0
    assert "fair_status" in pt.inspect.transformer_outputs(fair, list(results))
    assert pt.inspect.transformer_apply_attributes(fair, n=3).options == fair.options


RESULTS = pd.DataFrame(
    {"qid": [*"111222"], "docno": [*"uvwxyz"], "score": [3, 2, 1] * 2, "g": [*"bbaaaa"]}
)


@pytest.mark.parametrize(
    ("rule", "labels", "chosen"),
    [
        (ff.at_most("g", "b", count=1), None, "uwxy"),
        (ff.proportional("g", {"a": 0.5, "b": 0.5}), None, "uwxy"),
        (ff.at_most(["g", "qid"], ("b", "1"), count=1), None, "uwxy"),
        (ff.at_least("g", count=1), {"g": ["a", "b"]}, "uwxy"),
    ],
)
def test_pyterrier_gives_the_same_lists_in_batches_of_any_size(rule, labels, chosen):
    fair = FairRanker(rule, 2, on_infeasible="relax", labels=labels)
    whole, one_by_one = fair(RESULTS), pd.concat(fair.transform_gen(RESULTS), ignore_index=True)
    assert "".join(whole["docno"]) == chosen
    pd.testing.assert_frame_equal(one_by_one, whole)


def test_pyterrier_warns_of_a_floor_over_labels_that_it_does_not_know(recwarn):
    FairRanker([ff.proportional("g"), ff.at_most("g", count=1), ff.at_least("g", "a", count=1)])
    assert not recwarn
    with pytest.warns(UserWarning, match=r"labels=\{'g'"):
        FairRanker(ff.at_least("g", count=1))


def test_pyterrier_knows_the_columns_that_go_in_and_come_out():
    fair = FairRanker(ff.at_most(["g", "qid"], count=3))
    assert pt.inspect.transformer_inputs(fair) == [["qid", "docno", "score", "g"]]
    assert pt.inspect.transformer_outputs(fair, list(RESULTS)) == list(fair(RESULTS))
    with pytest.raises(pt.validate.InputValidationError):
        pt.inspect.transformer_outputs(fair, ["qid", "docno", "score"])


def test_a_missing_extra_is_named(monkeypatch):
    stream = pa.record_batch({"score": [1]})
    monkeypatch.delitem(sys.modules, "fastfair.pyterrier", raising=False)
    monkeypatch.setitem(sys.modules, "pyterrier", None)
    with pytest.raises(ImportError, match="'pyterrier' extra"):
        importlib.import_module("fastfair.pyterrier")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ImportError, match="'parquet' extra"):
        ff.rank_frame(stream, [], score="score")


def test_spark(spark, run, expected):
    ranked = ff.rank_frame(spark.createDataFrame(pa.table(run)), RULES, **OPTIONS)
    assert ranked.columns == list(expected)
    assert lists(ranked.toArrow().to_pandas()) == lists(expected)
    piped = ranked.filter("fair_rank <= 3 and source = 'LA'").drop("score")
    assert lists(piped.toArrow().to_pandas()) == lists(expected.query("source == 'LA'"), 3)


def test_spark_keeps_odd_names_and_types(spark):
    schema = "`a.b` array<string>, S timestamp not null, m map<string, decimal(9, 2)>"
    schema += ", v struct<x: timestamp>"
    times = [datetime.datetime(2024, 5, day) for day in (3, 2, 1)]
    tags = [["x"], ["x", "y"], None]
    frame = spark.createDataFrame(list(zip(tags, times, [{}] * 3, zip(times), strict=True)), schema)
    ranked = ff.rank_frame(frame, ff.at_most("a.b", count=1), score="S", n=2)
    assert ranked.schema[:4] == frame.schema
    assert [row[:4] for row in ranked.collect()] == [tuple(row) for row in frame.collect()[::2]]
    assert ff.rank_frame(frame.limit(0), ff.at_most("a.b", count=1), score="S").count() == 0
    with pytest.raises(ValueError, match="no column 's'"):
        ff.rank_frame(frame, [], score="s")


def test_spark_carries_null_records_and_refuses_repeated_names(spark):
    from pyspark.ml.linalg import Vectors
    from pyspark.sql.functions import lit, struct

    left = spark.createDataFrame([(1, 2.0), (2, 1.0)], "id long, score double")
    right = spark.createDataFrame([(1, Vectors.dense([1.0, 2.0]))], ["id", "vector"])
    when = lit(datetime.datetime(2024, 5, 1)).alias("when")
    right = right.withColumns({"plain": struct(lit(1)), "timed": struct(lit(1), when)})
    frame = left.join(right, "id", "left")
    ranked = ff.rank_frame(frame, [], score="score")
    assert [row[:-2] for row in ranked.collect()] == list(map(tuple, frame.sort("id").collect()))
    with pytest.raises(ValueError, match="2 columns are named 'id'"):
        ff.rank_frame(left.crossJoin(right), [], score="score")


def test_dask_fills_each_partition():
    frame = dd.from_pandas(pd.DataFrame({"q": range(400), "score": 1.0}), 5)
    ranked = ff.rank_frame(frame, [], score="score", query="q")
    assert [50 < size < 110 for size in ranked.map_partitions(len).compute()] == [True] * 5


def test_spark_fills_each_partition(spark):
    frame = spark.range(400).selectExpr("id as q", "1.0d as score")
    ranked = ff.rank_frame(frame, [], score="score", query="q")
    sizes = ranked.selectExpr("spark_partition_id() as part").groupBy("part").count().collect()
    assert len(sizes) == 5
    assert all(50 < row["count"] < 110 for row in sizes)


def test_spark_groups_keys_and_labels_as_spark_does(spark):
    hours = [datetime.datetime(2024, 11, 3, hour, tzinfo=datetime.UTC) for hour in (5, 6, 5)]
    rows = zip([3, 2, 1], [0.0, -0.0, 0.0], "aAb", hours, strict=True)
    schema = "score long, zero double, text string collate UTF8_LCASE, hour timestamp"
    frame = spark.createDataFrame(list(rows), schema)

    def chosen(rules, **options):
        ranked = ff.rank_frame(frame, rules, score="score", **options).toArrow()
        return "".join(ranked.sort_by([("score", "descending")])["text"].to_pylist())

    assert chosen([], query="zero", n=1) == "a"
    assert chosen([], query="text", n=1) == "ab"
    assert chosen(ff.at_most("text", count=1), n=2) == "ab"
    assert chosen(ff.at_most("text", "a", count=0), n=1) == "b"
    assert chosen(ff.at_least("text", count=1), n=2, labels={"text": ["a", "B"]}) == "ab"
    zone = spark.conf.get("spark.sql.session.timeZone")
    spark.conf.set("spark.sql.session.timeZone", "America/New_York")
    try:
        assert chosen(ff.at_most("hour", count=1), n=2) == "aA"
    finally:
        spark.conf.set("spark.sql.session.timeZone", zone)


def test_recommendations_with_masked_items_go_in_as_they_are():
    """Libraries such as implicit give int32 ids, and the least float32 for a liked item."""
    rng = np.random.default_rng(0)
    liked = rng.random((20, 12)) < 0.5
    scores = np.where(liked, np.finfo(np.float32).min, rng.random(liked.shape, np.float32))
    ids = np.argsort(-scores).astype(np.int32)
    pages = ff.Ranker(range(12)).rank_batch(np.take_along_axis(scores, ids, 1), ids)
    assert [set(page.order) for page in pages] == [set(np.flatnonzero(~row)) for row in liked]
