"""The search by exchanges gives the optimum, and is seen to run."""

import numpy as np
import pytest

import fastfair as ff
from tests import span_oracle
from tests.drawing import draw_scores
from tests.engine.test_spans import check, draw_groups, draw_rule
from tests.public_cases import make_rules

pytestmark = pytest.mark.interpreted


def window(kind, attribute, count, width, **label):
    return {"rule": kind, "attribute": attribute, "count": count, "window": width} | label


@pytest.mark.parametrize("has_pins", [False, True])
def test_any_rules_against_brute_force(has_pins):
    ran = 0
    for seed in range(400):
        rng, n = np.random.default_rng(seed), 5 + seed % 2
        groups, items = draw_groups(rng), rng.permutation(12)[:8]
        rules = [window("at_most", "a", 1 + seed % 3 // 2, 2 + seed % 3)]
        rules += [draw_rule(rng, ["a", "b", "tags"], n, 1) for _ in range(seed % 4 // 2 + 1)]
        scores = draw_scores(rng, 8)
        pins = np.where(rng.random(n) < 0.25, rng.permutation(8)[:n], -1)[: n * has_pins]
        ranker = ff.Ranker(groups, make_rules(rules), n, on_infeasible="skip")
        result = ranker.rank(scores, items, pinned=np.where(pins >= 0, items[pins], -1))
        check(result, "skip", groups, rules, n, items, scores, pins)
        ran += result.stats.solver == "exchange"
    assert ran > 60


FEEDS = {
    "authors": [window("at_most", "author", 1, 4)],
    "categories": [window("at_most", "author", 1, 3), window("at_most", "category", 2, 5)],
    "floor": [window("at_most", "author", 1, 3), window("at_least", "video", 1, 3, label=1)],
}


@pytest.mark.parametrize("pinned", [(), (7, -1, -1, -1, 8, -1, -1, -1, -1, 9)])
@pytest.mark.parametrize("name", FEEDS)
def test_feeds_against_an_independent_milp(name, pinned):
    ran, n, rules = 0, 12, FEEDS[name]
    for seed in range(4):
        rng = np.random.default_rng(seed)
        sizes = {"author": 9, "category": 5, "video": 2}
        groups = {key: rng.integers(0, size, 40).tolist() for key, size in sizes.items()}
        scores = rng.standard_normal(40).round(1 + seed)
        result = ff.rank(scores, groups, make_rules(rules), n, pinned=pinned)
        _, best = span_oracle.dcg_milp(scores, groups, rules, n, pinned=pinned)()
        assert (result.status, result.value) == (ff.Status.OPTIMAL, pytest.approx(best, abs=1e-7))
        assert span_oracle.broken(result.order, span_oracle.limits(groups, rules, n)) == []
        ran += result.stats.solver == "exchange"
    assert ran >= 2


@pytest.mark.parametrize(("n", "solver"), [(61, "exchange"), (62, "item_search")])
def test_an_entry_past_the_last_bit_is_left_to_the_searches(n, solver):
    """The shortlist is the best n, and then the only item that may come second."""
    rows = np.arange(100)
    result = ff.rank(-rows, rows == 99, ff.at_least(label=True, count=1, between=(2, 2)), n)
    assert result.order.tolist() == [0, 99, *range(1, n - 1)]
    assert (result.status, result.stats.solver) == (ff.Status.OPTIMAL, solver)


def test_histories_too_long_for_a_word_are_left_to_the_searches():
    author = np.r_[0, 0, 1, 1, 2, 2, np.arange(3, 60)]
    result = ff.rank(-np.arange(63.0), author, ff.at_most(count=1, window=25), 30)
    assert result.order[[0, 1, 2, 25, 26, 27]].tolist() == [0, 2, 4, 1, 3, 5]
    assert (result.status, result.stats.solver) == (ff.Status.OPTIMAL, "item_search")
