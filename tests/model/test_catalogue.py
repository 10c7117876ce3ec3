"""A catalogue that is read once, and grows."""

import gc
import pickle
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fastfair as ff
from fastfair._kernels.runtime.jit import can_compile, eagerly
from fastfair._model import catalogue as reading
from fastfair._model import item_types

RULES = [
    [ff.at_most("seller", count=1)],
    [ff.at_most("seller", count=2), ff.at_most("tags", count=3)],
    [ff.at_most("seller", count=1, window=3), ff.proportional("size", tolerance=0.5)],
    [ff.at_most(["seller", "size"], count=1), ff.at_least("tags", "new", count=1, priority=1)],
    [ff.at_most("mixed", count=2), ff.at_least("size", count=1)],
]
DECLARED = {"tags": ["new"]}


def draw_rows(rng, count, variety):
    """Later rows draw on more labels, which sort before, between and after the earlier ones."""

    def pick(labels):
        return None if rng.random() < 0.15 else labels[rng.integers(min(variety, len(labels)))]

    most_tags = rng.integers(1, 4)
    return {
        "seller": [pick("mdxaqzbe") for _ in range(count)],
        "size": [pick([5, 2.5, 9, 1, 7.0]) for _ in range(count)],
        "mixed": [pick([3, 1, 2, "two", 0.5, "a"]) for _ in range(count)],
        "tags": [[pick(["p", "c", "t", "new"]) for _ in range(most_tags)] for _ in range(count)],
    }


def as_hits(columns):
    rows = zip(*columns.values(), strict=True)
    named = (zip(columns, row, strict=True) for row in rows)
    return [{name: cell for name, cell in row if cell is not None} for row in named]


@pytest.mark.parametrize("seed", range(30))
def test_an_extended_catalogue_ranks_as_the_joined_columns_do(seed):
    rng = np.random.default_rng(seed)
    joined = draw_rows(rng, seed % 5 * 3, 2)
    catalogue = ff.Catalogue(joined, DECLARED)
    for variety in (2, 4, 8):
        more = draw_rows(rng, rng.integers(0, 9), variety)
        form = [dict, as_hits, ff.Catalogue][rng.integers(3)]
        catalogue = catalogue.extend(form(more))
        catalogue = pickle.loads(pickle.dumps(catalogue)) if seed % 2 else catalogue
        joined = {name: joined[name] + more[name] for name in joined}
    scores = rng.integers(0, 4, (3, len(catalogue)))  # with many ties
    for rules in RULES:
        found = ff.Ranker(catalogue, rules, 5, on_infeasible="relax").rank_batch(scores)
        ranker = ff.Ranker(joined, rules, 5, on_infeasible="relax", labels=DECLARED)
        assert list(found) == list(ranker.rank_batch(scores))
    audits = ff.audit(found, catalogue), ff.audit(found, joined, labels=DECLARED)
    assert repr(audits[0].pooled()) == repr(audits[1].pooled())


@pytest.mark.parametrize("form", [pd.DataFrame, pl.DataFrame, pa.table])
def test_frames_and_bare_columns_extend(form):
    catalogue = ff.Catalogue(form({"group": ["b", "b"]})).extend(form({"group": ["a"]}))
    ranking = ff.rank([4, 3, 2, 1], catalogue.extend(["c"]), ff.at_most(count=1), n=3)
    assert ranking.order.tolist() == [0, 2, 3]
    assert (len(catalogue), repr(catalogue)) == (3, "Catalogue(items=3, attributes=['group'])")


def test_known_labels_stay_known():
    kinds = pd.Categorical(["p"], ["ad", "p"])
    catalogue = ff.Catalogue({"kind": kinds, "by": ["a"]}, {("kind", "by"): [("x", "y")]})
    catalogue = pickle.loads(pickle.dumps(catalogue.extend({"kind": ["v"], "by": ["b"]})))
    for attribute, label in [("kind", "ad"), (["kind", "by"], ("x", "y"))]:
        assert len(ff.rank([2, 1], catalogue, ff.at_most(attribute, label, count=0)).order) == 2
    absent = ff.at_most(["kind", "by"], ("v", "c"), count=0)
    assert len(ff.rank([2, 1], catalogue, absent, labels={"by": ["c"]}).order) == 2
    with pytest.raises(ValueError, match="has no label"):
        ff.rank([2, 1], catalogue, absent)


@pytest.mark.parametrize("costs", [[900, 500], [900.5, 500]])
def test_numbers_are_carried_and_extended(costs):
    rule = ff.total("cost", at_most=1000)
    catalogue = ff.Catalogue({"cost": costs})
    assert ff.rank([9, 8], catalogue, rule, metric="sum").order.tolist() == [0]
    larger = catalogue.extend({"cost": [499.75, 0.5]})
    for each in (larger, pickle.loads(pickle.dumps(larger))):
        assert ff.rank([9, 8, 7, 1], each, rule, metric="sum").order.tolist() == [1, 2]
    with pytest.raises(ValueError, match="row 4 is missing"):
        ff.Ranker(larger.extend({"cost": [None]}), rule)


@pytest.mark.parametrize("form", [list, np.array, pd.Series, pl.Series, pa.array])
def test_floats_are_labels_as_they_are_one_by_one(form):
    cells = [2.5, np.nan, -0.0, 1e300, 3.0, np.inf, 0.0, 2.5, np.nan]
    column = ff.Catalogue(form(cells)).columns["group"]
    assert repr(column.labels) == repr([0, 2.5, 3, int(1e300), np.inf])
    assert column.codes.tolist() == [1, -1, 0, 3, 2, 4, 0, 1, -1]


def test_a_pickle_of_pandas_times_opens_without_pandas():
    days = pd.to_datetime(["2024-01-01", "2024-01-02"])
    catalogue = ff.Catalogue({"day": pd.Categorical(days), "age": days - days[0]})
    rules = [ff.proportional("day"), ff.at_most(["day", "age"], count=1)]
    stored = pickle.dumps((catalogue, ff.Ranker(catalogue, rules, 1)))
    assert b"pandas" not in stored
    ranker = pickle.loads(stored)[1]
    assert ranker.rank([2, 1], targets={"day": {days[1]: 1}}).order.tolist() == [1]


def test_hits_may_bring_a_new_field():
    catalogue = ff.Catalogue([{"by": "a"}, {"by": "a"}]).extend([{"kind": "ad"}])
    rules = [ff.at_least("kind", "ad", count=1, top=1), ff.at_most("by", count=1)]
    assert ff.rank([3, 2, 1], catalogue, rules, n=2).order.tolist() == [2, 0]


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"seler": ["c"]}, "in the new rows, there is no attribute 'seller'. Did you mean"),
        ({"seller": ["c"], "kind": ["ad"]}, "in the catalogue, there is no attribute 'kind'"),
        (["c"], "A bare column is the attribute 'group'"),
        ({"seller": [{"a": 1}]}, "neither a label nor"),
        (None, "at least one column"),
    ],
)
def test_other_attributes_are_refused(more, message):
    with pytest.raises(ValueError, match=message):
        ff.Catalogue({"seller": ["a", "b"]}).extend(more)


def test_nothing_is_read_again_and_types_are_shared(monkeypatch):
    rng = np.random.default_rng(0)
    columns = {"seller": rng.integers(0, 99, 30_000), "kind": rng.integers(0, 9, 30_000)}
    catalogue = ff.Catalogue(columns)
    columns["seller"][:] = 0  # the catalogue has its own copy
    ff.Ranker(catalogue, [ff.at_most("seller", count=2), ff.at_most("kind", count=9)])
    monkeypatch.delattr(reading, "encode")
    monkeypatch.delattr(item_types, "_find_types")
    rules = [ff.at_most("seller", count=1, window=5), ff.at_least("kind", count=1)]
    assert ff.Ranker(catalogue, rules, 9).rank(rng.random(99), np.arange(99)).violations == ()


@pytest.mark.skipif(not can_compile(), reason="the kernel runs only when compiled")
def test_the_kernel_finds_the_types_that_numpy_does(monkeypatch):
    overlaps = []
    for seed in range(200):
        rng = np.random.default_rng(seed)
        size = int(rng.integers(20, 200))
        cells = {name: rng.choice([None, *range(rng.integers(1, 40))], size) for name in "abc"}
        groupings = []
        p = 0
        for column in list(ff.Catalogue(cells).columns.values())[: 1 + seed % 3]:
            for _ in range(2 if seed % 3 == 0 else rng.integers(1, 3)):
                ruled = np.flatnonzero(rng.random(len(column.labels)) < rng.choice([0.05, 0.5, 1]))
                group_of = np.full(len(column.labels) + 1, -1, np.int32)
                group_of[ruled] = p + np.arange(len(ruled))
                groupings.append((column, group_of))
                p += len(ruled)
        expected, is_overlapping = item_types.build_types(size, groupings, p)
        with monkeypatch.context() as patch, eagerly():
            patch.setattr(item_types, "_LONG_CATALOGUE", 0)
            assert item_types._paired_types(groupings) is not None
            found = item_types.build_types(size, groupings, p)
        assert all(map(np.array_equal, found[0], expected))
        assert found[1] == is_overlapping
        overlaps.append(is_overlapping)
    assert 0.5 < np.mean(overlaps) < 1


def test_threads_get_the_lists_of_their_own_ranker_while_another_extends():
    rng = np.random.default_rng(0)
    rules = [ff.at_most("seller", count=1), ff.at_most("kind", count=2)]
    joined = {"seller": rng.integers(500, 600, 25_000), "kind": rng.integers(0, 5, 25_000)}
    catalogues = [ff.Catalogue(joined)]
    done = threading.Event()

    def order_under(groups, size):
        newest = np.arange(size - 40, size)
        return ff.Ranker(groups, rules, 6).rank(newest % 7, newest).order.tolist()

    def serve():
        served = {}
        while not done.is_set() or not served:
            catalogue = catalogues[-1]
            order = order_under(catalogue, len(catalogue))
            assert served.setdefault(len(catalogue), order) == order
        return served

    with ThreadPoolExecutor(2) as pool:
        servers = [pool.submit(serve) for _ in range(2)]
        try:
            for step in range(20):
                more = {"seller": rng.integers(480 - step, 510, 10), "kind": rng.integers(0, 7, 10)}
                joined = {name: np.append(joined[name], more[name]) for name in joined}
                catalogues.append(catalogues[-1].extend(more))
                order_under(catalogues[-2], len(catalogues[-2]))
        finally:
            done.set()
    for server in servers:
        for size, order in server.result().items():
            assert order == order_under({name: joined[name][:size] for name in joined}, size)


def test_a_dropped_ranker_and_its_catalogue_are_freed_at_once():
    rng = np.random.default_rng(0)
    rules = [ff.at_most("seller", count=2), ff.at_most("kind", count=3)]
    size = 50_000
    catalogue = ff.Catalogue(
        {"seller": rng.integers(0, 99, size), "kind": rng.integers(0, 9, size)}
    )
    held = []
    ff.Ranker(catalogue, rules, 5).rank(rng.random(50), np.arange(50))
    gc.disable()  # the collector counts objects, not bytes, so it would come too late
    tracemalloc.start()
    try:
        for step in range(30):
            catalogue = catalogue.extend({"seller": [-step], "kind": [0]})
            ranker = ff.Ranker(catalogue, rules, 5)
            ranker.rank(rng.random(50), np.arange(50))
            ranker.rank(rng.random(50), np.arange(50), n=4)
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
        gc.enable()
    assert held[-1] - held[2] < 8 * size  # less than one more copy of the codes
