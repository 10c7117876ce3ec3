"""Exposure one request at a time, with every total worked out again from the lists."""

import pickle
import pickletools
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest

import fastfair as ff

M, N = 120, 5
GROUPS = {
    "item": np.arange(M),
    "seller": np.arange(M) // 10,
    "kind": np.arange(M) % 3,
    "tags": [[tag for tag in (2, 5, 7) if item % tag == 0] for item in range(M)],
}
DCG = 1 / np.log2(np.arange(N) + 2)
BAND = ff.exposure("seller", at_least=0.7, at_most=1.5, unit="parity")


def synthetic(requests, seed=0):
    return np.random.default_rng(seed).standard_normal((requests, M)) + np.linspace(4, 2, M)


def pacer_of(rules, requests=None, n=N, **options):
    return ff.Pacer(ff.Ranker(GROUPS, rules, n, **options).warm_up(), requests)


def serve(pacer, scores):
    return np.array([pacer.rank(own).order for own in scores])


def running_totals(orders, attribute, weights=DCG):
    labels = GROUPS[attribute]
    given = np.zeros((len(orders), labels.max() + 1))
    np.add.at(given, (np.arange(len(orders))[:, None], labels[orders]), weights)
    return given.cumsum(axis=0)


SCORES = {
    "steady": synthetic(1000),
    "drifting": synthetic(1000) + np.linspace(-1, 1, 1000)[:, None] * np.linspace(-2, 2, M),
    "identical": synthetic(1)[[0] * 1000],
    "all tied": np.zeros((1000, M)),
    "far apart": synthetic(1000) - 100 * (np.arange(M) > 60),
    "heavy tails": np.exp(2 * synthetic(1000)),
}
RULES = {
    "parity": [BAND],
    "narrow": [ff.exposure("kind", at_least=0.33, at_most=0.335)],
    "each item": [ff.exposure("item", at_least=16, at_most=33, unit="weight")],
    "overlapping": [
        BAND,
        ff.exposure("kind", at_least={0: 0.4}, at_most={1: 0.25}),
        ff.exposure("tags", at_least=1.1, unit="parity"),
    ],
    "list rules": [BAND, ff.at_most("seller", count=2), ff.at_most("kind", count=1, window=2)],
}


@pytest.mark.slow
@pytest.mark.parametrize("scores", SCORES)
@pytest.mark.parametrize("rules", RULES)
def test_every_bound_holds_after_the_last_request(rules, scores):
    rules, scores = RULES[rules], SCORES[scores]
    pacer = pacer_of(rules, len(scores))
    orders, found = serve(pacer, scores), pacer.exposure
    assert ff.audit(orders, GROUPS, rules).passed
    assert (found.violations, pacer.served) == ((), len(scores))
    assert found.value == pytest.approx((np.take_along_axis(scores, orders, 1) @ DCG).sum())


@pytest.mark.parametrize("scores", SCORES)
@pytest.mark.parametrize(("n", "is_flat"), [(1, False), (N, False), (40, False), (25, True)])
@pytest.mark.parametrize(("attribute", "low", "high"), [("seller", 0.7, 1.5), ("kind", 1, 1)])
def test_shares_hold_at_every_moment(attribute, low, high, n, is_flat, scores):
    weights = np.ones(n) if is_flat else 1 / np.log2(np.arange(n) + 2)
    rule = ff.exposure(attribute, at_least=low, at_most=high, unit="parity")
    orders = serve(pacer_of(rule, n=n, metric=weights), SCORES[scores][:400])
    totals = running_totals(orders, attribute, weights)
    parity = totals.mean(axis=1, keepdims=True)
    assert max((low * parity - totals).max(), (totals - high * parity).max()) <= 5


@pytest.mark.parametrize("requests", [None, 3000])
def test_little_is_given_up_against_hindsight(requests):
    scores, pacer = synthetic(3000), pacer_of(BAND, requests)
    serve(pacer, scores)
    best, found = ff.Ranker(GROUPS, BAND, N).rank_batch(scores).exposure, pacer.exposure
    assert 0.997 * best.bound <= found.value
    assert best.value <= found.bound
    assert requests or np.corrcoef(found.prices, best.prices)[0, 1] > 0.9


@pytest.mark.parametrize("times", [2, 3])
def test_counts_that_fill_every_position_are_met_exactly(times):
    rule = ff.exposure("item", at_least=times, at_most=times, unit="weight")
    scores = synthetic(M * times // N)
    orders = serve(pacer_of(rule, len(scores), metric=np.ones(N)), scores)
    assert (np.bincount(orders.ravel()) == times).all()
    assert (np.diff(np.take_along_axis(scores, orders, 1)) < 0).all()


def test_under_flat_weights_and_list_rules_lists_are_in_the_order_of_their_scores():
    scores, rules = synthetic(200), [BAND, ff.at_most("kind", count=2)]
    orders = serve(pacer_of(rules, 200, metric=np.ones(N)), scores)
    assert ff.audit(orders, GROUPS, rules, metric=np.ones(N)).passed
    assert (np.diff(np.take_along_axis(scores, orders, 1)) < 0).all()


@pytest.mark.parametrize("requests", [None, 500])
@pytest.mark.parametrize("rules", ["parity", "overlapping", "list rules"])
def test_scale_masks_and_the_form_of_a_request_change_no_list(rules, requests):
    scores = synthetic(500).astype(np.float32)
    is_out = np.random.default_rng(1).random(scores.shape) < np.linspace(0, 0.75, 500)[:, None]
    plain = np.where(is_out, -np.inf, scores)
    orders = serve(pacer_of(RULES[rules], requests), plain)
    for same in (
        plain * 1024,
        plain.astype(float) / 1024,
        np.where(is_out, -1e9, scores),
        np.where(is_out, -1e9, 1024 * scores),
        np.where(is_out, np.finfo(np.float32).min, scores),
    ):
        assert (serve(pacer_of(RULES[rules], requests), same) == orders).all()
    pacer, items = pacer_of(RULES[rules], requests), np.where(is_out, -1, np.arange(M))
    for own, rows, order in zip(np.where(is_out, np.nan, scores), items, orders, strict=True):
        assert (pacer.rank(own, rows).order == order).all()


@pytest.mark.parametrize("requests", [None, 2000])
@pytest.mark.parametrize("absent", [-np.inf, -1e9])
def test_a_group_that_comes_late_catches_up_and_gets_no_more(absent, requests):
    scores = synthetic(2000)
    scores[:1000, GROUPS["seller"] == 11] = absent
    orders = serve(pacer_of(ff.exposure("seller", at_least=0.7, unit="parity"), requests), scores)
    totals = running_totals(orders, "seller")
    over = totals - 0.7 * totals.mean(axis=1, keepdims=True)
    assert totals[999, 11] == 0
    assert over[:, 11].max() < 0.06 * totals[-1, 11]
    if requests:
        assert over[-1].min() >= 0
    else:
        assert min(over[:, :11].min(), over[1200:].min()) >= -5


@pytest.mark.parametrize("requests", [None, 1000])
def test_a_group_that_never_comes_is_reported_and_costs_the_others_nothing(requests):
    scores, floors = synthetic(1000), dict.fromkeys(range(12), 0.05)
    scores[:, GROUPS["seller"] == 11] = -np.inf
    asking, free = (
        pacer_of(ff.exposure("seller", at_least=floors | {11: last}), requests) for last in (0.2, 0)
    )
    serve(asking, scores), serve(free, scores)
    assert asking.exposure.status == ff.Status.RELAXED
    assert asking.exposure.violations == (("seller", 11, 0, pytest.approx(200 * DCG.sum())),)
    assert asking.exposure.value == pytest.approx(free.exposure.value, rel=1e-3)


def test_after_the_last_request_shares_go_on_and_caps_in_weights_stay():
    cap, floor = (
        ff.exposure("seller", 0, at_most=40, unit="weight"),
        ff.exposure("seller", 11, at_least=0.1),
    )
    pacer = pacer_of([cap, floor], 200)
    totals = running_totals(serve(pacer, synthetic(1000)), "seller")
    assert 38 < totals[199, 0] <= totals[-1, 0] <= 40
    assert (totals[199:, 11] >= 0.1 * totals[199:].sum(axis=1) - 5).all()


def test_a_cap_of_nothing_gives_way_only_to_the_lists_own_rules():
    never = ff.exposure("seller", 0, at_most=0)
    assert (serve(pacer_of(never), synthetic(50)) >= 10).all()
    orders = serve(pacer_of([never, ff.at_least("seller", 0, count=1)]), synthetic(50))
    assert (orders < 10).sum(axis=0).tolist() == [0, 0, 0, 0, 50]


def draw_request(rng):
    width = int(rng.choice([0, 3, 8, 30, 100]))
    items, n = rng.permutation(M)[:width], int(rng.integers(7))
    scores = np.where(rng.random(width) < 0.1, -np.inf, rng.integers(-3, 30, width) / 4)
    items[rng.random(width) < 0.1] = -1
    pinned = np.where(rng.random(n) < rng.choice([0, 0.4]), rng.permutation(M)[:n], -1)
    targets = {"kind": {0: rng.random()}} if rng.random() < 0.2 else None
    return {"scores": scores, "items": items, "n": n, "pinned": pinned, "targets": targets}


@pytest.mark.interpreted
@pytest.mark.parametrize("metric", ["dcg", np.array([2, 2, 1, 1, 1, 0])], ids=["dcg", "steps"])
@pytest.mark.parametrize("policy", ["skip", "shorten", "relax", "defer"])
def test_each_list_ends_as_it_would_alone_and_its_figures_are_true(policy, metric):
    rules = [ff.at_most("seller", count=1), ff.proportional("kind", tolerance=0.5)]
    options, rng = {"on_infeasible": policy, "metric": metric}, np.random.default_rng(0)
    alone, pacer = (
        ff.Ranker(GROUPS, rules, 6, **options),
        pacer_of([*rules, BAND], 60, 6, **options),
    )
    weights = 1 / np.log2(np.arange(6) + 2) if isinstance(metric, str) else metric
    totals, statuses = np.zeros(12), set()
    for request in (draw_request(rng) for _ in range(120)):
        ranking, best = pacer.rank(**request), alone.rank(**request)
        score = np.zeros(M + 1)
        score[request["items"]] = np.nan_to_num(request["scores"], neginf=0)
        own = weights[: len(ranking.order)]
        np.add.at(totals, GROUPS["seller"][ranking.order], own)
        statuses.add(ranking.status)
        assert (len(ranking.order), max(ranking.status, 1)) == (
            len(best.order),
            max(best.status, 1),
        )
        assert ranking.value == pytest.approx(score[ranking.order] @ own)
        assert policy == "defer" or ranking.unconstrained_value == pytest.approx(
            best.unconstrained_value
        )
        assert ranking.bound >= best.value - 1e-9
        assert ranking.status != ff.Status.OPTIMAL or ranking.value == pytest.approx(best.value)
        assert bool(ranking.violations) == bool(best.violations)
        assert ranking.stats.solver
    assert len(statuses) == 3
    assert list(pacer.exposure.totals["seller"].values()) == pytest.approx(totals)


@pytest.mark.interpreted
@pytest.mark.parametrize("requests", [None, 50])
def test_a_request_that_raises_changes_nothing(requests):
    rules = [*RULES["overlapping"], ff.at_most("seller", count=2)]
    pacer, undisturbed, row = pacer_of(rules, requests), pacer_of(rules, requests), np.arange(M)
    failures = [
        (ValueError, "NaN", np.where(row == 7, np.nan, 1e6 * row), None),
        (ValueError, r"\+inf", np.where(row == 7, np.inf, row), None),
        (ValueError, "10000000000", row, np.where(row == 7, 10**10, row)),
        (ValueError, "twice|repeat|once", row, row // 2),
        (ff.InfeasibleError, "seller", row[:10], row[:10]),
    ]
    for number, scores in enumerate(synthetic(60)):
        error, message, *request = failures[number % len(failures)]
        with pytest.raises(error, match=message):
            pacer.rank(*request)
        assert pacer.rank(scores) == undisturbed.rank(scores)
    assert pickle.dumps(pacer) == pickle.dumps(undisturbed)


@pytest.mark.parametrize("requests", [None, 300])
def test_a_pickled_pacer_goes_on_as_one_that_was_not(requests):
    scores, pacer = synthetic(400), pacer_of(RULES["overlapping"], requests)
    copy = pacer_of(RULES["overlapping"], requests)
    for start, stop in pairwise([0, 1, 150, 299, 300, 400]):
        stored = pickle.dumps(copy)
        copy = pickle.loads(stored)
        assert (serve(copy, scores[start:stop]) == serve(pacer, scores[start:stop])).all()
    assert (copy.served, copy.exposure.totals) == (400, pacer.exposure.totals)
    words = {str(word) for _, word, _ in pickletools.genops(stored)}
    assert {word for word in words if word.startswith("fastfair")} == {"fastfair"}


def test_four_threads_lose_no_exposure():
    pacer = pacer_of(BAND, 4000)
    with ThreadPoolExecutor(4) as pool:
        orders = np.vstack(list(pool.map(serve, [pacer] * 4, np.split(synthetic(4000), 4))))
    found = pacer.exposure
    assert (pacer.served, found.violations) == (4000, ())
    totals = running_totals(orders, "seller")[-1]
    assert list(found.totals["seller"].values()) == pytest.approx(totals, rel=1e-12)


def test_nothing_is_kept_of_a_request():
    pacer, scores = pacer_of(BAND), synthetic(3000)
    serve(pacer, scores[:10])
    tracemalloc.start()
    try:
        for own in scores:
            pacer.rank(own)
        assert tracemalloc.get_traced_memory()[0] < 8 * len(scores)
    finally:
        tracemalloc.stop()


@pytest.mark.interpreted
@pytest.mark.parametrize("n", [None, 0, 3])
@pytest.mark.parametrize("scale", [0, 1e-300, 1e300])
def test_extremes(scale, n):
    pacer = ff.Pacer(ff.Ranker(list("aaab"), ff.exposure("group", "b", at_least=0.3), n))
    for _ in range(40):
        assert len(pacer.rank(scale * np.array([3.0, 2, 1, -1])).order) == (4 if n is None else n)
    assert all(bound - total < 5 for _, _, total, bound in pacer.exposure.violations)


@pytest.mark.parametrize(
    ("rule", "requests", "advice"),
    [
        (ff.at_most("seller", count=1), None, "no exposure rule .* add one"),
        (ff.exposure("item", at_most=3, unit="weight"), None, "pass requests="),
        (BAND, 0, "requests must be at least 1"),
        (BAND, 2.5, "requests must be a whole number"),
    ],
)
def test_what_cannot_be_paced_says_what_to_do(rule, requests, advice):
    with pytest.raises(ValueError, match=advice):
        ff.Pacer(ff.Ranker(GROUPS, rule, N), requests)
    with pytest.raises(TypeError, match="takes a Ranker"):
        ff.Pacer(rule)


@pytest.mark.parametrize(("boost", "mask"), [(1e9, -1e9), (20, -1e4)])
def test_a_wide_first_request_does_not_hide_later_masks(boost, mask):
    pacer = ff.Pacer(ff.Ranker(["a", "a", "b"], ff.exposure("group", "b", at_least=0.4), n=1))
    pacer.rank([boost, 2, 1])
    assert {pacer.rank([2, 1, mask]).order[0] for _ in range(50)} == {0}


def test_the_bound_of_a_shortened_list_leaves_out_a_dropped_pin():
    groups = {"kind": ["post", "post", "ad"], "seller": ["big", "small", "big"]}
    rules = [ff.at_most("kind", "ad", count=0), ff.exposure("seller", "small", at_least=0.9)]
    pacer = ff.Pacer(ff.Ranker(groups, rules, n=2, on_infeasible="shorten"), requests=1)
    ranking = pacer.rank([9, 5, 1], pinned=[-1, 2])
    assert (ranking.order.tolist(), ranking.bound, ranking.unconstrained_value) == ([1], 9, 9)
