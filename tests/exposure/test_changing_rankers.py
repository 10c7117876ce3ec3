"""One Pacer under many Rankers, with what each seller is owed worked out from the requests."""

import gc
import pickle
import weakref
from collections import Counter

import numpy as np
import pytest

import fastfair as ff

BAND = ff.exposure("seller", at_least=0.6, at_most=1.5, unit="parity")
LIST_RULES = [[ff.at_most("seller", count=1)], [ff.at_most("kind", count=1, window=2)]]


def dcg(n):
    return 1 / np.log2(np.arange(n) + 2)


def growing_market(rounds, seed=0):
    """Yields each request's Ranker, scores and sellers by row. Sellers arrive every 60 requests."""
    rng = np.random.default_rng(seed)

    def newcomers(count):
        names = [f"seller {number}" for number in rng.integers(10**9, size=count)]  # in any order
        sizes = rng.integers(2, 8, count)
        appeal = np.repeat(rng.normal(size=count), sizes)
        return np.repeat(names, sizes).tolist(), appeal

    sellers, appeal = newcomers(40)
    catalogue = ff.Catalogue({"seller": sellers, "kind": np.arange(len(sellers)) % 3})
    for _ in range(rounds):
        rankers = [
            ff.Ranker(catalogue, [*LIST_RULES[0], BAND], 10),
            ff.Ranker(catalogue, [BAND, *LIST_RULES[1]], 6, on_infeasible="relax"),
        ]
        for number in range(60):
            yield rankers[number % 2], appeal + rng.normal(size=len(appeal)), sellers
        more, more_appeal = newcomers(8)
        catalogue = catalogue.extend({"seller": more, "kind": np.arange(len(more)) % 3})
        sellers = sellers + more
        appeal = np.append(appeal, more_appeal - 1)


@pytest.mark.parametrize("requests", [None, 1200])
def test_sellers_that_arrive_get_what_they_are_owed_from_then_on(requests):
    pacer = None
    parity = Counter()
    totals = Counter()
    for ranker, scores, sellers in growing_market(20):
        pacer = pacer or ff.Pacer(ranker.warm_up(), requests)
        order = pacer.rank(scores, ranker=ranker).order
        weights = dcg(len(order))
        per_item = weights.sum() / len(sellers)
        for seller, size in Counter(sellers).items():
            parity[seller] += per_item * size
        for row, weight in zip(order, weights, strict=True):
            totals[sellers[row]] += weight
        if not requests:
            assert max(0.6 * owed - totals[seller] for seller, owed in parity.items()) <= 4
            assert max(totals[seller] - 1.5 * owed for seller, owed in parity.items()) <= 2.5001

    found = pacer.exposure
    assert found.totals["seller"] == pytest.approx({seller: totals[seller] for seller in parity})
    assert len(found.prices) == len(sellers)
    missed = {
        seller: bound * owed
        for seller, owed in parity.items()
        for bound, side in ((0.6, -1), (1.5, 1))
        if side * (totals[seller] - bound * owed) > 1e-7
    }
    assert {each.label: each.bound for each in found.violations} == pytest.approx(missed)
    assert not requests or not missed


@pytest.mark.parametrize("requests", [None, 300])
def test_a_pacer_that_is_pickled_between_extensions_goes_on_as_one_that_was_not(requests):
    market = list(growing_market(6))
    pacer = ff.Pacer(market[0][0], requests)
    copy = ff.Pacer(market[0][0], requests)
    for number, (ranker, scores, _) in enumerate(market):
        if number in (0, 1, 60, 61, 119, 200, 300):
            copy = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(copy))))
            assert copy.exposure.totals == pacer.exposure.totals
            assert copy.exposure.violations == pacer.exposure.violations
        assert copy.rank(scores, ranker=ranker) == pacer.rank(scores, ranker=ranker)
    assert (copy.exposure.prices == pacer.exposure.prices).all()


def test_other_rankers_on_the_same_items_and_rules_change_no_list():
    rng = np.random.default_rng(0)
    groups = {"seller": np.arange(60) // 5}
    rankers = [ff.Ranker(groups, BAND, 5).warm_up() for _ in range(3)]
    plain = ff.Pacer(rankers[0], 200)
    changing = ff.Pacer(rankers[0], 200)
    for number, scores in enumerate(rng.normal(size=(200, 60)) + np.linspace(0, 3, 60)):
        assert changing.rank(scores, ranker=rankers[number % 3]) == plain.rank(scores)


@pytest.mark.interpreted
@pytest.mark.parametrize(("unit", "owed_each"), [("share", 0.3), ("parity", 0.1)])
def test_a_seller_that_left_gathers_no_more_and_keeps_its_total(unit, owed_each):
    rule = ff.exposure("seller", at_least=0.3, unit=unit)
    before = ff.Ranker({"seller": list("abc")}, rule, 1)
    after = ff.Ranker({"seller": list("db")}, rule, 1)
    pacer = ff.Pacer(before)
    pacer.rank([-np.inf, -np.inf, 1])
    for _ in range(30):
        pacer.rank([1, 2], ranker=after)
    found = pacer.exposure
    assert (found.totals["seller"]["c"], sum(found.totals["seller"].values())) == (1, 31)
    assert found.violations[0] == ("seller", "a", 0, pytest.approx(owed_each))
    assert "c" not in [each.label for each in found.violations]

    pacer.rank([-np.inf, 1, -np.inf])  # under the Pacer's own Ranker, it is back
    assert pacer.exposure.violations[0] == ("seller", "a", 0, pytest.approx(2 * owed_each))


@pytest.mark.interpreted
def test_a_cap_in_weights_counts_across_rankers_with_other_weights():
    rules = [ff.exposure("seller", "b", at_most=5, unit="weight"), ff.exposure("kind", at_most=1)]
    one = ff.Ranker({"seller": list("ab"), "kind": [0, 1]}, rules, 1)
    other = ff.Ranker({"seller": list("bcc"), "kind": [2, 1, 1]}, rules[::-1], 2, metric=[2, 2])
    pacer = ff.Pacer(one, 12)
    for _ in range(6):
        pacer.rank([1, 9])
        pacer.rank([9, 1, 2], ranker=other)
    assert pacer.exposure.totals["seller"]["b"] == 5
    assert sum(pacer.exposure.totals["kind"].values()) == 30


@pytest.mark.interpreted
def test_a_request_that_raises_under_a_new_ranker_changes_nothing():
    small = ff.Ranker({"seller": list("aab")}, BAND, 1)
    large = ff.Ranker({"seller": list("aabcd")}, BAND, 1)
    pacer = ff.Pacer(small)
    undisturbed = ff.Pacer(small)
    for _ in range(20):
        with pytest.raises(ValueError, match="NaN"):
            pacer.rank([1, 2, 3, 4, np.nan], ranker=large)
        assert pacer.rank([3, 2, 1]) == undisturbed.rank([3, 2, 1])
    assert pacer.exposure.totals == undisturbed.exposure.totals
    assert pickle.dumps(pacer) == pickle.dumps(undisturbed)


def test_a_ranker_with_other_exposure_rules_is_refused():
    groups = {"seller": list("ab")}
    pacer = ff.Pacer(ff.Ranker(groups, BAND, 1))
    with pytest.raises(ValueError, match=r"keeps .*0\.6.* exposure rules are .*0\.1"):
        pacer.rank([1, 2], ranker=ff.Ranker(groups, ff.exposure("seller", at_least=0.1), 1))
    with pytest.raises(ValueError, match="no exposure rule"):
        pacer.rank([1, 2], ranker=ff.Ranker(groups, [], 1))
    with pytest.raises(TypeError, match="takes a Ranker"):
        pacer.rank([1, 2], ranker=groups)
    assert pacer.served == 0


def test_old_catalogues_are_not_kept_and_new_ones_are_not_counted_again(monkeypatch):
    catalogue = ff.Catalogue({"seller": np.arange(5000) % 7})
    pacer = ff.Pacer(ff.Ranker(catalogue, BAND, 2))
    counted = []
    bincount = np.bincount
    monkeypatch.setattr(np, "bincount", lambda x, **kw: counted.append(len(x)) or bincount(x, **kw))
    columns = []
    for seller in range(7, 12):
        catalogue = catalogue.extend({"seller": [seller]})
        columns.append(weakref.ref(catalogue.columns["seller"]))
        pacer.rank([3, 2, 1], [0, 1, len(catalogue) - 1], ranker=ff.Ranker(catalogue, BAND, 2))
    gc.collect()
    assert [column() is None for column in columns] == [True] * 4 + [False]
    assert 0 < max(counted) < 100
