"""The knapsack kernel, against every subset of a dozen items."""

import numpy as np
import pytest

import fastfair as ff
from fastfair._engine import sums
from tests.drawing import draw_scores, first_seeds

M = 12
SUBSETS = (np.arange(2**M)[:, None] >> np.arange(M) & 1).astype(bool)
pytestmark = pytest.mark.interpreted


@pytest.fixture
def alone(monkeypatch):
    """The kernel is compiled if it can be, and must settle every query that has a list."""
    sums.compile_knapsacks()
    rank_query = sums.rank_query

    def only_if_infeasible(chunk, index, *rest):
        assert chunk.outcome.codes[index, 0] == ff.Status.INFEASIBLE
        rank_query(chunk, index, *rest)

    monkeypatch.setattr(sums, "rank_query", only_if_infeasible)


def draw_rules(rng):
    """Columns, rules, and which subsets keep them. Tenths are summed as whole numbers here."""
    cost = rng.integers(rng.choice([-3, 1]), rng.choice([4, 30]), M)
    shop = rng.permutation(M) % 4
    tags = rng.random((M, 5)) < 0.3
    scale = rng.choice([1, 0.1, 10**9])
    spent = SUBSETS @ cost
    cap = int(np.quantile(spent, rng.uniform(0.05, 0.7)))
    floor = cap - int(rng.integers(0, 4))
    of_shops = shop[:, None] == np.arange(4)
    shown = (SUBSETS @ tags).sum(axis=1)
    per_shop = SUBSETS @ (of_shops * cost[:, None])
    choices = [
        (ff.total("cost", at_most=cap * scale), spent <= cap),
        (ff.total("cost", at_least=floor * scale), spent >= floor),
        (
            ff.total("cost", at_most=cap // 3 * scale, per="shop"),
            (per_shop <= cap // 3).all(axis=1),
        ),
        (ff.at_most("shop", count=2), (SUBSETS @ (1 * of_shops) <= 2).all(axis=1)),
        (ff.at_least("shop", 0, count=2), SUBSETS[:, shop == 0].sum(axis=1) >= 2),
        (ff.distinct("tags", at_least=4), shown >= 4),
        (ff.distinct("tags", at_most=2), shown <= 2),
    ]
    picked = {0, *np.flatnonzero(rng.random(len(choices)) < 0.3).tolist()}
    cells = [np.flatnonzero(row).tolist() for row in tags]
    columns = {"cost": cost * scale, "shop": shop, "tags": cells}
    is_valid = np.all([choices[each][1] for each in picked], axis=0)
    return columns, [choices[each][0] for each in picked], is_valid


def best_of(scores, is_valid, weights, pin):
    """The best value, and the least length that has it. Any pin is held second."""
    order = np.argsort(-scores, kind="stable")
    chosen = SUBSETS[:, order] & (order != pin)
    places = chosen.cumsum(axis=1) - 1
    values = 0
    if pin >= 0:
        places += places >= 1
        values = weights[1] * scores[pin]
        is_valid = is_valid & SUBSETS[:, pin] & (SUBSETS.sum(axis=1) >= 2)
    values = (values + (chosen * scores[order] * weights[places]).sum(axis=1))[is_valid]
    if len(values) == 0:
        return None
    return values.max(), SUBSETS[is_valid][values >= values.max() - 1e-9].sum(axis=1).min()


@pytest.mark.parametrize("seed", first_seeds(150))
def test_a_batch_gets_its_best_sets(seed, alone):
    rng = np.random.default_rng(seed)
    columns, rules, is_valid = draw_rules(rng)
    most = int(rng.integers(2, M + 1))
    least = int(rng.choice([0, 1, most // 2, most]))
    metric = str(rng.choice(["sum", "dcg"]))
    weights = np.ones(M + 1) if metric == "sum" else 1 / np.log2(np.arange(2, M + 3))
    scores = np.array(
        [draw_scores(rng, M) + shift for shift in (0, 1, 3)], rng.choice(["f4", "f8"])
    )
    items = rng.permuted(np.tile(np.arange(M), (3, 1)), axis=1)
    pins = np.array([[-1, -1], [-1, rng.integers(M)], [-1, -1]])
    ranker = ff.Ranker(columns, rules, (least, most), metric=metric, on_infeasible="skip")
    found = ranker.rank_batch(np.take_along_axis(scores, items, axis=1), items, pinned=pins)

    lengths = SUBSETS.sum(axis=1)
    is_valid &= (least <= lengths) & (lengths <= most)
    for ranking, its_scores, pin in zip(found, scores.astype(float), pins[:, 1], strict=True):
        best = best_of(its_scores, is_valid, weights, pin)
        if best is None:
            assert ranking.status == ff.Status.INFEASIBLE
            continue
        assert ranking.status == ff.Status.OPTIMAL
        assert ranking.stats.solver in ("sort", "item_search")
        assert is_valid[(1 << ranking.order).sum()]
        assert pin < 0 or ranking.order[1] == pin
        assert len(ranking.order) == best[1]
        worth = its_scores[ranking.order] @ weights[: best[1]]
        assert ranking.value == pytest.approx(worth, abs=1e-12) == pytest.approx(best[0], abs=1e-9)


def test_of_items_that_are_alike_the_earlier_come_first(alone):
    ranking = ff.rank(
        [5, 2, 2, 2, 2], {"cost": [9, 3, 3, 3, 3]}, ff.total("cost", at_most=10), metric="sum"
    )
    assert ranking.order.tolist() == [1, 2, 3]
    assert ranking.stats.solver == "item_search"


def test_padding_and_excluded_items_are_no_candidates(alone):
    ranker = ff.Ranker({"cost": [5, 4, 3, 2]}, ff.total("cost", at_most=7), metric="sum")
    scores = [[9, 8, np.nan, 1], [9, -np.inf, 8, 2]]
    assert (
        ranker.rank_batch(scores, [[0, 1, -1, 3], [0, 1, 2, 3]]).order[:, :2].tolist()
        == [[0, 3]] * 2
    )
    assert ranker.rank_batch([9, 8, 7, 1], offsets=[0, 2, 4]).order.tolist() == [[0, -1], [2, 3]]
    with pytest.raises(ValueError, match="items"):
        ranker.rank([1, 2], [0, 0])
    assert ranker.rank([1, 2], [0, 1]).order.tolist() == [1]


@pytest.mark.parametrize("metric", ["sum", "dcg"])
def test_a_gap_ends_the_search_with_a_true_bound(metric, alone):
    rng = np.random.default_rng(0)
    cost = rng.integers(10, 100, 60)
    scores = cost * rng.uniform(0.5, 1.5, 60)
    best, near = (
        ff.rank(scores, {"cost": cost}, ff.total("cost", at_most=400), metric=metric, gap=gap)
        for gap in (0, 0.1)
    )
    assert near.status == ff.Status.FEASIBLE
    assert near.value <= best.value <= near.bound <= 1.1 * near.value
    assert near.stats.states < best.stats.states


@pytest.mark.parametrize("seed", range(3))
def test_a_fund_is_spent_in_full_on_the_fewest_items(seed, alone):
    cost = np.random.default_rng(seed).integers(30, 1500, 40)
    fewest = np.append(0, np.full(4000, np.inf))  # by the sum that they come to
    for each in cost:
        fewest[each:] = np.minimum(fewest[each:], fewest[:-each] + 1)
    ranking = ff.rank(cost, {"cost": cost}, ff.total("cost", at_most=4000), metric="sum")
    assert (ranking.value, len(ranking.order)) == (4000, fewest[4000])
