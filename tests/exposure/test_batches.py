"""Batches too large for HiGHS, in every form and with every kind of list rule."""

import signal
from itertools import permutations

import numpy as np
import pytest
from scipy import optimize, sparse

import fastfair as ff
from fastfair._exposure import candidate_lists, multipliers, passes, search

M, N = 120, 5
GROUPS = {"item": np.arange(M), "seller": np.arange(M) // 10, "kind": np.arange(M) % 3}
DCG = 1 / np.log2(np.arange(N) + 2)
FLOORS = ff.exposure("seller", at_least=0.7, at_most=1.5, unit="parity")


def synthetic(queries=200, seed=0):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((queries, M)) + np.linspace(4, 2, M)


def check(ranked, rules, gap=0.001, **given):
    found = ranked.exposure
    assert ff.audit(ranked, GROUPS, rules, **given).passed
    assert (found.status, found.violations) in [(ff.Status.FEASIBLE, ()), (ff.Status.OPTIMAL, ())]
    assert found.value == pytest.approx(ranked.value.sum())
    assert found.value <= found.bound <= found.value + gap * abs(found.value)
    assert found.bound < ranked.bound.sum()


def test_every_form_of_a_batch_and_any_threads_give_the_same_lists(monkeypatch):
    monkeypatch.setattr(passes, "_CHUNK_SCORES", 2**11)
    scores = synthetic().astype(np.float32)
    scores[:, ::7] = -np.inf
    live, ranker = scores > -np.inf, ff.Ranker(GROUPS, FLOORS, N)
    items = np.where(live, np.arange(M), -1)
    dense = ranker.rank_batch(scores, threads=1)
    check(dense, FLOORS, scores=scores)
    for same in (
        ranker.rank_batch(scores, threads=3),
        ranker.rank_batch(scores.astype(np.float64)),
        ranker.rank_batch(np.where(live, scores, np.finfo(np.float32).min)),
        ranker.rank_batch(np.where(live, scores, np.nan), items),
    ):
        assert (same.order == dense.order).all()
        assert (same.exposure.prices == dense.exposure.prices).all()
    check(ranker.rank_batch(sparse.csr_array(np.where(live, scores, 0))), FLOORS, scores=scores)

    own_rows = ff.Ranker({"seller": np.tile(GROUPS["seller"], len(scores))}, FLOORS, N)
    ragged = own_rows.rank_batch(scores.ravel(), offsets=M * np.arange(len(scores) + 1))
    assert (ragged.order % M == dense.order).all()


@pytest.mark.parametrize(
    "rule",
    [
        ff.at_most("seller", count=1),
        ff.at_least("kind", 0, share=0.5),
        ff.proportional("kind"),
        ff.at_most("kind", count=1, window=2),
    ],
    ids=repr,
)
@pytest.mark.parametrize("metric", [DCG, np.ones(N)], ids=["dcg", "flat"])
def test_every_list_keeps_its_own_rules_and_pins(rule, metric):
    scores, pinned = synthetic(), np.full((200, 3), -1)
    pinned[::5, 0], pinned[1::10, 2], scores[::10, 111] = 111, 3, -np.inf
    ranked = ff.Ranker(GROUPS, [rule, FLOORS], N, metric=metric).rank_batch(scores, pinned=pinned)
    check(ranked, [rule, FLOORS], scores=scores, metric=metric)
    assert (ranked.order[:, :3] == pinned)[pinned >= 0].all()


def test_targets_and_n_apply_to_one_call():
    ranker = ff.Ranker(GROUPS, [ff.proportional("kind"), FLOORS], 10)
    ranked = ranker.rank_batch(synthetic(), n=4, targets={"kind": {0: np.arange(200) % 3 / 2}})
    check(ranked, FLOORS)
    assert (ranked.order % 3 == 0).sum(axis=1).tolist() == (np.arange(200) % 3 * 2).tolist()


@pytest.mark.parametrize("policy", ["skip", "shorten", "relax"])
def test_lists_that_cannot_keep_their_rules_end_as_they_would_alone(policy):
    scores, cap = synthetic(), ff.at_most("kind", count=2)
    scores[::4, GROUPS["kind"] > 0], scores[1::16, 3:] = -np.inf, -np.inf
    alone, ranked = (
        ff.Ranker(GROUPS, rules, N, on_infeasible=policy).rank_batch(scores)
        for rules in ([cap], [cap, FLOORS])
    )
    assert not ff.audit(ranked, GROUPS, FLOORS).exposure_violations
    assert ranked.exposure.bound <= 1.001 * ranked.exposure.value
    assert ((ranked.order < 0) == (alone.order < 0)).all()
    assert (np.maximum(ranked.status, 1) == np.maximum(alone.status, 1)).all()
    assert [each.violations for each in ranked] == [each.violations for each in alone]


@pytest.mark.parametrize(("queries", "width"), [(200, 30), (3, 7)])
def test_deferred_lists_keep_their_rules_as_long_as_they_would_alone(queries, width):
    """There are three kinds for five positions, so every list is deferred."""
    rules = [ff.at_most("kind", count=1), ff.at_most("seller", count=1, window=2)]
    floor = ff.exposure("seller", 11, at_least=0.3)
    rng = np.random.default_rng(1)
    items = np.array(
        [[*rng.choice(110, width - 2, replace=False), 110, 111] for _ in range(queries)]
    )
    scores = np.take_along_axis(synthetic(queries), items, 1)
    alone, ranked = (
        ff.Ranker(GROUPS, own, N, on_infeasible="defer").rank_batch(scores, items)
        for own in (rules, [*rules, floor])
    )
    assert ff.audit(alone, GROUPS, floor).exposure_violations
    assert not ff.audit(ranked, GROUPS, floor).exposure_violations
    assert ranked.exposure.value <= ranked.exposure.bound < ranked.unconstrained_value.sum()
    assert (ranked.status == ff.Status.RELAXED).all()
    assert (ranked.stats.solver == alone.stats.solver).all()
    for ours, own in zip(ranked, alone, strict=True):
        assert ours.violations[0].prefix == own.violations[0].prefix


def test_the_search_stops_two_rounds_after_its_progress(monkeypatch):
    gaps, one_round = [], search.PriceSearch._round

    def noting(own, *given):
        softens = one_round(own, *given)
        gaps.append(own.bound - own.best.value)
        return softens

    monkeypatch.setattr(search.PriceSearch, "_round", noting)
    ff.Ranker(GROUPS, FLOORS, N, exposure_gap=0, time_limit=None).rank_batch(synthetic())
    closed = 1 - np.divide(gaps[2:], gaps[:-2])
    assert closed[-1] <= 0.05 < closed[:-1].min(initial=1)


def test_a_price_that_climbs_in_vain_does_not_prolong_the_search(monkeypatch):
    rounds, one_round = [], search.PriceSearch._round
    monkeypatch.setattr(
        search.PriceSearch, "_round", lambda *it: rounds.append(0) or one_round(*it)
    )
    monkeypatch.setattr(multipliers.Multipliers, "has_far_to_go", True)
    ff.Ranker(GROUPS, FLOORS, N, exposure_gap=0, time_limit=None).rank_batch(synthetic())
    assert 2 < len(rounds) < search.MOST_ROUNDS // 2


@pytest.mark.parametrize("rules", [[], [ff.at_most("kind", share=0.4)], [ff.proportional("kind")]])
def test_under_flat_weights_each_list_is_in_its_best_order(rules):
    scores = synthetic(60)
    ranked = ff.Ranker(GROUPS, [*rules, FLOORS], N, metric=np.ones(N)).rank_batch(scores)
    for own, order in zip(scores[:4], ranked.order, strict=False):
        orders = np.array(list(permutations(order)))
        valid = orders[[each.passed for each in ff.audit(orders, GROUPS, rules)]]
        assert own[order] @ DCG == pytest.approx((own[valid] @ DCG).max())


SCORES = {
    "varied": synthetic(72),
    "identical users": synthetic(1)[[0] * 72],
    "heavy ties": synthetic(72).round(),
    "far apart": synthetic(72) - 1000 * (np.arange(M) > 60),
    "mostly masks": np.where((np.arange(M) + np.arange(72)[:, None]) % 6, -1e9, synthetic(72)),
    "tiny beside masks": np.where(synthetic(72, 1) > 4.5, -1e9, 1e-6 * synthetic(72)),
}


@pytest.mark.parametrize("name", SCORES)
@pytest.mark.parametrize(("floor", "cap"), [(2, 72), (0, 4), (3, 3)])
def test_bounds_on_each_item_come_near_the_transportation_problem(name, floor, cap):
    scores, rule = SCORES[name], ff.exposure("item", at_least=floor, at_most=cap, unit="weight")
    ranked = ff.Ranker(GROUPS, rule, N, metric=np.ones(N)).rank_batch(scores)
    check(ranked, rule, metric=np.ones(N))
    by_query = sparse.kron(sparse.eye_array(72), np.ones((1, M)))
    by_item = sparse.kron(np.ones((1, 72)), sparse.eye_array(M))
    cost, is_open = (
        -scores.ravel() / np.abs(np.median(scores[scores > -1e9])),
        scores.ravel() > -1e9,
    )
    constraints = [(by_query, N, N), (by_item, floor, cap)]
    best = (
        optimize.milp(cost * is_open, bounds=(0, is_open), constraints=constraints).x.round()
        @ scores.ravel()
    )
    assert (
        ranked.exposure.value - 1e-9 * abs(best) <= best <= ranked.exposure.bound + 1e-9 * abs(best)
    )


def test_a_set_of_items_that_few_users_can_see_is_proved_short_and_then_served_in_full():
    scores, rule = synthetic(72), ff.exposure("item", at_least=2, unit="weight")
    scores[10:, 90:] = -np.inf
    with pytest.raises(ff.InfeasibleError, match=r"item=90, .* at least 60 in all, .* at most 50"):
        ff.Ranker(GROUPS, rule, N, metric=np.ones(N)).rank_batch(scores)
    ranked = ff.Ranker(GROUPS, rule, N, metric=np.ones(N), on_infeasible="relax").rank_batch(scores)
    assert sum(each.bound - each.total for each in ranked.exposure.violations) == 10


def test_prices_steer_other_users_toward_the_same_totals():
    prices = ff.Ranker(GROUPS, FLOORS, N).rank_batch(synthetic(2000)).exposure.prices
    for added, least, most in ((0, 0, 0.3), (prices, 0.6, 0.8)):
        order = np.argsort(-synthetic(2000, 1) - added)[:, :N]
        totals = np.bincount(order.ravel() // 10, np.tile(DCG, 2000))
        assert least < totals.min() / totals.mean() < most


def test_a_large_batch_starts_from_the_prices_of_a_sample(monkeypatch):
    monkeypatch.setattr(passes, "_CHUNK_SCORES", 2**12)
    starts, start_from = [], multipliers.Multipliers.start_from
    monkeypatch.setattr(
        multipliers.Multipliers,
        "start_from",
        lambda own, sample: (start_from(own, sample), starts.append(sample.terms.price)),
    )
    ranked = ff.Ranker(GROUPS, FLOORS, N).rank_batch(synthetic(2000))
    check(ranked, FLOORS)
    assert starts[0] == pytest.approx(ranked.exposure.prices[::10], abs=0.3)


@pytest.mark.parametrize(("kinds", "noise"), [(1, 0), (1, 0.01), (4, 0)])
@pytest.mark.parametrize("side", [{"at_most": 5}, {"at_most": 10}, {"at_least": 2}], ids=str)
def test_users_who_are_alike_take_few_sweeps(side, kinds, noise, monkeypatch):
    rng, sweeps, sweep = np.random.default_rng(0), [], candidate_lists.CandidateLists.sweep
    scores = rng.random((kinds, 600))[np.arange(600) % kinds] + rng.normal(0, noise, (600, 600))
    ranker = ff.Ranker(
        np.arange(600), ff.exposure("group", unit="weight", **side), N, metric=[1] * N
    )
    monkeypatch.setattr(
        candidate_lists.CandidateLists,
        "sweep",
        lambda *given, **named: sweeps.append(0) or sweep(*given, **named),
    )
    ranked = ranker.rank_batch(scores)
    shown = np.bincount(ranked.order.ravel(), minlength=600)
    assert side.get("at_least", 0) <= shown.min() <= shown.max() <= side.get("at_most", 600)
    assert ranked.exposure.bound <= 1.001 * ranked.exposure.value
    assert len(sweeps) < (60 if (kinds, noise) == (1, 0) else 300)


def test_the_bar_shows_and_ctrl_c_ends_the_search(monkeypatch, capsys):
    ranker = ff.Ranker(GROUPS, FLOORS, N)
    first = ranker.rank_batch(synthetic(), progress=True)
    assert "Balancing exposure" in capsys.readouterr().err
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    with monkeypatch.context() as patch:
        patch.setattr(candidate_lists, "note_slopes", lambda _: signal.raise_signal(signal.SIGINT))
        with pytest.raises(KeyboardInterrupt):
            ranker.rank_batch(synthetic())
    assert (ranker.rank_batch(synthetic()).order == first.order).all()
