import numpy as np
import pytest

import fastfair as ff
from tests import oracle


def draw(seed, m, n):
    """Skewed scores with ties, in a batch whose later queries exclude some items."""
    rng = np.random.default_rng(seed)
    group = rng.integers(0, rng.integers(3, 8), m)
    scores = (rng.standard_normal((6, m)) - 0.5 * group).round(rng.choice([1, 9]))
    for query in range(4, 6):
        scores[query, rng.choice(m, (m - n) // 2, replace=False)] = -np.inf
    return group, scores


def test_proportional_batches_match_brute_force():
    solvers = []
    for seed in range(30):
        (group, scores), n = draw(seed, 8, 5), 5
        rankings = ff.Ranker(group, ff.proportional(), n).rank_batch(scores)
        solvers += list(rankings.stats.solver)
        for own, ranking in zip(scores, rankings, strict=True):
            rows = np.flatnonzero(own > -np.inf)
            member = group[rows, None] == np.unique(group)
            due = np.arange(1, n + 1)[:, None] * member.sum(axis=0)
            values = oracle.metric_values("dcg", own[rows], n)
            broken, best = oracle.best(values, member, due // len(rows), -(-due // len(rows)))
            assert (broken, ranking.value) == (0, pytest.approx(best, abs=1e-12))
    assert solvers.count("band") > 10


@pytest.mark.parametrize("seed", range(12))
def test_the_short_cut_earns_what_the_flow_does(seed):
    group, scores = draw(seed, 150, 40)
    rules = [ff.proportional(), *[ff.at_least("group", 0, count=9)] * (seed % 3 == 0)]
    rankers = (
        ff.Ranker(group, rules, 40, method=method, on_infeasible="skip")
        for method in ("auto", "flow")
    )
    short, flow = (ranker.rank_batch(scores) for ranker in rankers)
    assert short.status.tolist() == flow.status.tolist()
    assert short.value == pytest.approx(flow.value, abs=1e-12)
    assert "band" not in flow.stats.solver
    assert "band" in short.stats.solver or seed % 3 == 0  # there the floor may leave the band


@pytest.mark.parametrize("seed", range(6))
def test_masks_and_tiny_weights_do_not_blur_the_order(seed):
    rng = np.random.default_rng(seed)
    group, scores = rng.integers(0, 4, 90), rng.random(90)
    masked = np.where(rng.random(90) < 0.1, rng.choice([-1e20, 1e9]), scores)
    for own, metric in (masked, "dcg"), (scores, 0.5 ** np.arange(70)):
        short, flow = (
            ff.Ranker(group, ff.proportional(), 70, method=method, metric=metric).rank(own)
            for method in ("auto", "flow")
        )
        assert own[short.order].tolist() == own[flow.order].tolist()
        assert short.stats.solver == ("band" if own is masked else "flow")
