"""A user's program that calls each public function. `assert_type` fails on a result typed Any."""

from collections.abc import Hashable
from pathlib import Path
from typing import assert_type

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from numpy.typing import NDArray

import fastfair as ff

GROUPS = {"shop": ["a", "a", "b"]}
SCORES = [3.0, 2.0, 1.0]
CAP = ff.at_most("shop", count=1)
ByLabel = dict[Hashable, dict[Hashable, float]]


def rules() -> None:
    assert_type(CAP, ff.Rule)
    assert_type(ff.at_least("shop", "b", share=0.5, top=[1, 2]), ff.Rule)
    assert_type(ff.proportional("shop", {"a": 0.5}, tolerance=0.1), ff.Rule)
    assert_type(ff.fa_ir("shop", "b", share=0.5), ff.Rule)
    assert_type(ff.bounds("shop", "b", lower=[0, 1]), ff.Rule)
    assert_type(ff.exposure("shop", at_least=0.1), ff.Rule)
    assert_type(ff.total("cost", at_most=10), ff.Rule)
    assert_type(ff.distinct("shop", at_least=2), ff.Rule)
    assert_type(ff.read_rules([CAP.to_dict()])[0], ff.Rule)


def one_list() -> None:
    ranking = assert_type(ff.rank(SCORES, GROUPS, CAP, 3, on_infeasible="relax"), ff.Ranking)
    assert_type(ranking.order, NDArray[np.int64])
    assert_type((ranking.value, ranking.bound, ranking.status), tuple[float, float, ff.Status])
    broken = assert_type(ranking.violations[0], ff.Violation)
    assert_type((broken.label, broken.first, broken.count), tuple[Hashable, int, float])
    if ranking.stats:
        assert_type((ranking.stats.solver, ranking.stats.states), tuple[str, int])
    try:
        ff.rank(SCORES, GROUPS, CAP)
    except ff.InfeasibleError as error:
        assert_type((error.query, error.prefix, error.reason), tuple[Hashable, int, str])


def batches() -> None:
    ranker = ff.Ranker(GROUPS, [CAP, ff.exposure("shop", "b", at_least=0.1)], n=2)
    assert_type(ranker.rank(SCORES, pinned=[1]), ff.Ranking)
    rankings = assert_type(ranker.rank_batch([SCORES], threads=1), ff.Rankings)
    assert_type((rankings[0], list(rankings)), tuple[ff.Ranking, list[ff.Ranking]])
    assert_type(rankings.value, NDArray[np.float64])
    if rankings.exposure:
        assert_type(rankings.exposure.totals, ByLabel)
        assert_type(rankings.exposure.violations, tuple[ff.Exposure.Violation, ...])
    pacer = ff.Pacer(ranker, requests=10)
    assert_type(pacer.rank(SCORES), ff.Ranking)
    assert_type((pacer.exposure, pacer.served), tuple[ff.Exposure, int])
    larger = assert_type(ff.Catalogue(GROUPS).extend({"shop": ["c"]}), ff.Catalogue)
    assert_type(ff.Ranker(larger, CAP, n=2), ff.Ranker)


def lotteries() -> None:
    lottery = assert_type(ff.lottery(GROUPS, CAP, 2, panels=10), ff.Lottery)
    assert_type(lottery.draw("seed"), NDArray[np.int64])
    assert_type((lottery.chances, lottery.bound), tuple[NDArray[np.float64], float])


def frames() -> None:
    rows = pl.DataFrame({**GROUPS, "score": SCORES})
    assert_type(ff.rank_frame(rows, CAP, score="score", n=2), pl.DataFrame)
    assert_type(ff.rank_frame(rows.lazy(), CAP, score="score", time_limit=1), pl.LazyFrame)


def audits() -> None:
    ranker = ff.Ranker(GROUPS, CAP, n=2)
    assert_type(ff.audit(ranker.rank(SCORES), GROUPS), ff.Audit)
    assert_type(ff.audit(ranker.rank_batch([SCORES]), GROUPS), ff.Audits)
    assert_type(ff.audit(ranker.rank(SCORES).order, GROUPS), ff.Audit | ff.Audits)
    one = assert_type(ff.audit([0, 1], GROUPS, CAP, scores=SCORES), ff.Audit)
    assert_type((one.passed, one.skipped, one.ndcg), tuple[bool, bool, float | None])
    assert_type((one.skew, one.exposure, one.chance), tuple[ByLabel, ByLabel, ByLabel])
    assert_type(one.counts["shop"]["a"], NDArray[np.int32])
    assert_type(one.to_dict()["attributes"]["shop"]["ndkl"], float)
    assert_type(one.plot(), Figure)
    many = assert_type(ff.audit([[0, 1], [2, 1]], GROUPS, CAP), ff.Audits)
    assert_type((many[0], many.worst()), tuple[ff.Audit, list[int]])
    assert_type((many.summary()["failed"], many.pooled()["shop"]["gini"]), tuple[int, float])


def matrices() -> None:
    path = [(0, 1), (1, 2)]
    assert_type(ff.instances.hypergraph_matching(path), ff.instances.Instance)
    assert_type(ff.instances.independent_set(3, path), ff.instances.Instance)
    assert_type(ff.instances.clique_caps(3, path, c=1), ff.instances.Instance)
    instance = assert_type(ff.instances.random_instance(6, 3, 2), ff.instances.Instance)
    assert_type(ff.solve(*instance), ff.Ranking)
    assert_type(ff.solve_lp(*instance).placement, NDArray[np.float64])
    assert_type(ff.is_abundant(instance.membership, instance.upper), bool)


def compiling() -> None:
    assert_type(ff.Ranker(GROUPS).warm_up(), ff.Ranker)
    assert_type(ff.precompile(), Path | None)


if __name__ == "__main__":  # all but what waits for the compiler
    for part in (rules, one_list, batches, lotteries, frames, audits, matrices):
        part()
