"""Sums, distinct labels and a free length: exactness, bad input, refusals, reasons and sizes."""

import itertools
import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fastfair as ff
from fastfair._engine.sums import compile_knapsacks

SCORES = [9, 8, 7, 1]
ITEMS = {"cost": [900, 500, 400, 300], "site": ["a", "a", "b", "c"]}
BUDGET = ff.total("cost", at_most=1000)
METHODS = ("auto", "milp")


def order_of(*arguments, **options):
    return ff.rank(*arguments, **options).order.tolist()


def test_a_cap_on_the_whole_list_frees_the_length():
    assert order_of(SCORES, ITEMS, BUDGET, metric="sum") == [1, 2]
    assert order_of(SCORES, ITEMS, ff.distinct("site", at_most=1)) == [0, 1]
    assert len(order_of(SCORES, ITEMS, ff.total("cost", at_least=1))) == 4
    assert order_of(SCORES, ITEMS, ff.total("cost", at_most=500, top=1)) == [1, 0, 2, 3]


def test_of_equal_values_the_shorter_list_wins():
    costs = {"cost": [1, 1, 2, 0]}
    assert order_of([0.1, 0.2, 0.3, 0], costs, ff.total("cost", at_most=2), metric="sum") == [2]
    assert order_of([-1, 0], ["a", "b"], n=(0, 2)) == []
    assert order_of([3, -1, -2], ["a", "b", "c"], n=(2, None)) == [0, 1]


def test_a_ranker_takes_other_lengths_for_one_call():
    ranker = ff.Ranker(ITEMS, BUDGET, metric="sum")
    assert ranker.rank(SCORES, n=1).order.tolist() == [0]
    assert ranker.rank(SCORES, n=(0, 1)).order.tolist() == [0]
    assert ranker.rank(SCORES, pinned=[-1, 3]).order.tolist() == [1, 3]
    lists = ranker.rank_batch([SCORES, [20, 8, 7, 1], [-1, -1, -1, -1]], n=(0, 3))
    assert lists.order.tolist() == [[1, 2, -1], [0, -1, -1], [-1, -1, -1]]
    assert (lists.status == ff.Status.OPTIMAL).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("unit", [10**9, 10**17])
@pytest.mark.parametrize("seed", range(3))
def test_a_large_budget_is_never_passed_by_one(seed, unit, method):
    rng = np.random.default_rng(seed)
    extra = rng.integers(-2, 6, 14)
    scores = 20 + extra + rng.random(14)  # the sets that are just too dear are the best
    costs = unit + extra
    budget = ff.total("cost", at_most=10 * unit)
    found = ff.rank(scores, {"cost": costs}, budget, metric="sum", method=method)
    sets = (list(each) for size in (9, 10) for each in itertools.combinations(range(14), size))
    best = max(scores[each].sum() for each in sets if costs[each].sum() <= 10 * unit)
    assert found.status == ff.Status.OPTIMAL
    assert costs[found.order].sum() <= 10 * unit
    assert found.value == pytest.approx(best, abs=1e-9)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("metric", ["sum", "dcg"])
def test_tenths_add_up(method, metric):
    hours = {"hours": [0.3000001, 0.1, 0.2, 0.25]}
    options = {"metric": metric, "method": method}
    assert order_of([9, 3, 2, 4], hours, ff.total("hours", at_most=0.3), **options) == [1, 2]
    exactly = ff.total("hours", at_least=0.8, at_most=0.8)
    assert order_of([9, 3, 2], {"hours": [0.8000001, 0.7, 0.1]}, exactly, **options) == [1, 2]


def test_an_audit_sums_exactly_too():
    costs = {"cost": [10**10, 1, 0.5]}
    cap = ff.total("cost", at_most=10**10)
    assert ff.audit([0], costs, cap).passed
    broken = ff.audit([0, 1], costs, cap)
    assert broken.violations == (("cost", None, 2, 10**10 + 1, 10**10),)
    assert broken.total_violation == 1
    assert ff.audit([], costs, cap).passed
    assert not ff.audit([], costs, cap, n=(1, 2)).passed


@pytest.mark.parametrize(
    "column",
    [
        [Decimal(900), Decimal(500), Decimal(400), Decimal(300)],
        np.array(ITEMS["cost"], np.uint16),
        np.array(ITEMS["cost"], np.float32),
        pd.Series(ITEMS["cost"], dtype="Int64"),
        pd.Series(ITEMS["cost"], dtype="category"),
        pl.Series(ITEMS["cost"]).cast(pl.Decimal(10, 2)),
        pa.chunked_array([ITEMS["cost"]]),
    ],
)
def test_any_column_of_numbers_serves(column):
    assert order_of(SCORES, {"cost": column}, BUDGET, metric="sum") == [1, 2]
    assert order_of(SCORES, ff.Catalogue({"cost": column}), BUDGET, metric="sum") == [1, 2]


def test_hits_and_a_catalogue_that_grows_serve():
    hits = [{"cost": cost} for cost in ITEMS["cost"]]
    assert order_of(SCORES, hits, BUDGET, metric="sum") == [1, 2]
    assert order_of([], [], BUDGET) == []
    catalogue = ff.Catalogue(hits[:2])
    assert order_of(SCORES[:2], catalogue, BUDGET) == [0]
    assert order_of(SCORES, catalogue.extend(hits[2:]), BUDGET, metric="sum") == [1, 2]


@pytest.mark.parametrize(
    ("column", "problem"),
    [
        ([1, 2, "3", 4], "is '3', which is not a number"),
        ([1, 2, "", 4], "is missing"),
        ([1, 2, None, 4], "is missing"),
        ([1, 2, np.nan, 4], "is missing"),
        ([1, 2, np.inf, 4], "is inf; amounts must be finite"),
        ([1, 2, 2**70, 4], "is 1180591620717411303424, which is too large"),
        ([1, 2, [3, 4], 4], "is .*, which is not a number"),
        (pd.Series([1, 2, None, 4], dtype="Int64"), "is missing"),
        (pl.Series([1, 2, None, 4]), "is missing"),
        (np.ma.array([1, 2, 3, 4], mask=[0, 0, 1, 0]), "is missing"),
    ],
)
@pytest.mark.parametrize("holder", [dict, ff.Catalogue])
def test_a_bad_cell_is_named(column, problem, holder):
    with pytest.raises(ValueError, match=f"in column 'cost', the value of row 2 {problem}"):
        ff.rank(SCORES, holder({"cost": column}), BUDGET)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ff.total("cost"), "needs at_least=, at_most= or both"),
        (lambda: ff.total("cost", at_least=5, at_most=4), "'cost', at_least is 5, which is above"),
        (lambda: ff.total("cost", at_most="4"), "at_most must be a number"),
        (lambda: ff.total("cost", at_most=np.nan), "at_most must be finite"),
        (lambda: ff.total("cost", at_most=1, top="all"), "top must be a whole number or a list"),
        (lambda: ff.total(["a", "b"], at_most=1), "the name of one column"),
        (lambda: ff.distinct("site", at_most=1.5), "at_most must be a whole number"),
        (lambda: ff.rank(SCORES, ITEMS, ff.total("cots", at_most=1)), "Did you mean 'cost'"),
        (lambda: ff.rank(SCORES, ITEMS, ff.total("cost", at_most=1, top=3), n=(1, 2)), "top=3"),
        (lambda: ff.rank(SCORES, ITEMS, n=(3, 2)), "3 is above 2"),
        (lambda: ff.rank(SCORES, ITEMS, n=(1, 2, 3)), "or a pair"),
        (lambda: ff.rank([1, np.nan, 1, 1], ITEMS, BUDGET), "score of row 1 is NaN"),
        (lambda: ff.Ranker(ITEMS, BUDGET).rank_batch([[1], [1]], [[0], [9]]), "of query 1"),
    ],
)
def test_bad_arguments_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("asked", [{"rules": [BUDGET]}, {"rules": [], "n": (1, 2)}])
def test_what_cannot_be_kept_is_refused_with_its_cause(asked):
    with pytest.raises(ValueError, match="needs position weights, and metric 'rho' has none"):
        ff.Ranker(ITEMS, **asked, metric="rho")
    for method in ("greedy", "flow", "dp", "approx"):
        with pytest.raises(ValueError, match=f"method '{method}' ranks under counts alone"):
            ff.Ranker(ITEMS, **asked, method=method)
    with pytest.raises(ValueError, match="exposure cannot be kept beside"):
        ff.Ranker(ITEMS, **asked | {"rules": [*asked["rules"], ff.exposure("site", at_most=0.5)]})


@pytest.mark.parametrize(
    ("rules", "options", "reason"),
    [
        ([BUDGET], {"n": 3}, "the 3 cheapest cost 1,200, against a cap of 1,000"),
        ([BUDGET], {"n": 2, "pinned": [0]}, "the 1 pinned and the cheapest cost 1,200, against"),
        ([ff.total("cost", at_least=1500)], {"n": (1, 2)}, "the 2 largest bring cost to 1,400"),
        ([ff.total("cost", at_least=350, per="site")], {}, "cost for site=c is at most 300"),
        ([ff.distinct("site", at_least=4)], {}, "needs 4 labels of site, but this query has 3"),
        ([ff.distinct("site", at_most=1)], {"n": 3}, "1 label of site can fill only 2 of 3"),
        (
            [BUDGET, ff.at_least("site", "a", count=2)],
            {"n": 2},
            "at best cost comes to 1,400, against a cap of 1,000",
        ),
        ([ff.total("cost", at_least=950, at_most=1000)], {}, "no choice of 1 to 4 of this query"),
        ([ff.at_least("site", "c", count=2)], {"n": (1, 3)}, "no length up to 3 will do"),
    ],
)
def test_a_clash_is_explained_in_its_own_numbers(rules, options, reason):
    idle = ff.at_most("site", count=3)
    with pytest.raises(ff.InfeasibleError) as raised:
        ff.rank(SCORES, ITEMS, [*rules, idle], **options)
    assert reason in raised.value.reason
    assert raised.value.rules == tuple(rules)


def test_targets_hold_beside_a_sum():
    ranker = ff.Ranker(ITEMS, [BUDGET, ff.proportional("site")], n=2)
    assert ranker.rank(SCORES, targets={"site": {"c": 0.5}}).order.tolist() == [1, 3]
    with pytest.raises(ff.InfeasibleError, match="at best cost comes to 1,400"):
        ranker.rank(SCORES, targets={"site": {"a": 1}})


@pytest.mark.parametrize("method", ["auto", "dp", "milp"])
@pytest.mark.parametrize("metric", ["sum", [2, 2, 2]])
def test_under_flat_weights_a_list_is_in_its_best_order(method, metric):
    groups = {"a": list("yyxx"), "b": list("vuvu")}
    rules = [ff.at_least("a", "x", count=2), ff.at_least("b", "u", count=2)]
    ranker = ff.Ranker(groups, rules, n=3, metric=metric, method=method)
    for _ in range(3):  # a repeated request takes a shorter way
        assert ranker.rank([4, 3, 2, 1]).order.tolist() == [1, 2, 3]
    assert ranker.rank_batch([[4, 3, 2, 1], [4, 1, 2, 3]]).order.tolist() == [[1, 2, 3], [3, 2, 1]]


@pytest.mark.parametrize("policy", ["relax", "shorten", "defer"])
def test_with_no_time_there_is_still_a_list(policy):
    rng = np.random.default_rng(0)
    cost = rng.integers(10, 100, 300)
    scores = cost * rng.uniform(0.8, 1.2, 300)
    options = {"time_limit": 0, "on_infeasible": policy}
    found = ff.rank(scores, {"cost": cost}, ff.total("cost", at_most=500), n=10, **options)
    assert found.status in (ff.Status.FEASIBLE, ff.Status.OPTIMAL)
    assert cost[found.order].sum() <= 500
    found = ff.rank(scores, {"cost": cost}, ff.total("cost", at_most=55), n=10, **options)
    assert len(found.order) == (5 if policy == "shorten" else 10)


@pytest.mark.parametrize("metric", ["sum", "dcg"])
def test_a_hundred_thousand_items_get_a_list_and_a_true_bound(metric):
    rng = np.random.default_rng(0)
    cost = rng.integers(100, 10_000, 100_000)
    scores = cost * rng.uniform(0.5, 1.5, len(cost))
    budget = int(cost.sum()) // 20
    compile_knapsacks()  # tracing would slow the compiler tenfold
    tracemalloc.start()
    found = ff.rank(
        scores, {"cost": cost}, ff.total("cost", at_most=budget), metric=metric, gap=0.03
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert cost[found.order].sum() <= budget
    assert found.value <= found.bound <= 1.03 * found.value
    assert peak < 1000 * len(cost)
    for merit in (scores, scores / cost):  # two lists that a user's loop would give
        queue = np.argsort(-merit)
        taken = np.sort(scores[queue[cost[queue].cumsum() <= budget]])[::-1]
        weights = 1 if metric == "sum" else 1 / np.log2(np.arange(2, len(taken) + 2))
        assert (taken * weights).sum() <= found.bound


def test_a_larger_query_is_refused():
    ones = np.ones(1_000_001)
    with pytest.raises(ValueError, match="under a sum or a free length is 1,000,001"):
        ff.rank(ones, {"cost": ones}, BUDGET)


def test_under_a_short_limit_a_batch_stays_in_the_kernel(monkeypatch):
    monkeypatch.setattr("fastfair._engine.sums.rank_query", None)
    rng = np.random.default_rng(0)
    cost = rng.integers(10, 100, 200)
    scores = cost * rng.uniform(0.9, 1.1, (5, 200))
    ranker = ff.Ranker({"cost": cost}, BUDGET, metric="sum", time_limit=1e-4)
    hurried = ranker.rank_batch(scores)
    assert ff.Status.FEASIBLE in hurried.status
    assert (np.append(cost, 0)[hurried.order].sum(axis=1) <= 1000).all()
    assert (hurried.value <= hurried.bound).all()
