"""Each promise that docs/exposure.md makes of a Pacer, checked request by request.

Totals, bounds and list rules are worked out here from the lists alone.
"""

import itertools
from typing import NamedTuple

import numpy as np
import pytest

import fastfair as ff
from fastfair._exposure import stream as stream_module

CAP_SLACK = 2.5
FLOOR_SLACK = 4
ROUNDING = 1e-7


def dcg(n):
    return 1 / np.log2(np.arange(n) + 2)


LIST_RULES = {
    "none": ([], lambda seller, kind: True),
    "sellers": (
        [ff.at_most("seller", count=1)],
        lambda seller, kind: len(set(seller)) == len(seller),
    ),
    "kinds": (
        [ff.at_most("kind", count=1, window=2), ff.at_least("kind", 0, count=1)],
        lambda seller, kind: (kind[1:] != kind[:-1]).all() and 0 in kind,
    ),
}


class Traffic(NamedTuple):
    sellers: int
    requests: int
    floor: float
    cap: float
    lengths: tuple[int, int] = (10, 10)
    list_rules: str = "none"
    shift: float = 0

    def __str__(self):
        return "-".join(map(str, self)).replace(" ", "")


class Market:
    """Synthetic requests, in which every seller has four items, one of each kind."""

    def __init__(self, traffic, seed):
        self.traffic = traffic
        self.rng = np.random.default_rng(seed)
        self.seller, self.kind = np.divmod(np.arange(4 * traffic.sellers), 4)
        self.appeal = self.rng.normal(size=traffic.sellers)[self.seller] + traffic.shift
        self.totals = np.zeros(traffic.sellers)

    def pacer(self, rules, requests):
        rules = [*rules, *LIST_RULES[self.traffic.list_rules][0]]
        groups = {"seller": self.seller, "kind": self.kind}
        return ff.Pacer(ff.Ranker(groups, rules, 10).warm_up(), requests)

    def band(self):
        floor, cap = self.traffic.floor, self.traffic.cap
        return ff.exposure("seller", at_least=floor, at_most=cap, unit="parity")

    def keeps_list_rules(self, order):
        return LIST_RULES[self.traffic.list_rules][1](self.seller[order], self.kind[order])

    def serve(self, pacer):
        """Yields each list, once it has been checked and added to `totals`."""
        for _ in range(self.traffic.requests):
            scores = self.appeal + self.rng.normal(size=len(self.appeal))
            n = int(self.rng.integers(*self.traffic.lengths, endpoint=True))
            ranking = pacer.rank(scores, n=n)
            order = ranking.order
            assert len(set(order)) == n
            assert self.keeps_list_rules(order)
            assert ranking.value == pytest.approx(scores[order] @ dcg(n))
            np.add.at(self.totals, self.seller[order], dcg(n))
            yield order
        assert list(pacer.exposure.totals["seller"].values()) == pytest.approx(self.totals)

    def could_give_way(self, order, caps):
        """Whether an item that is over its cap could be replaced by one that has room."""
        weights = dcg(len(order))
        for position in np.flatnonzero((self.totals > caps + ROUNDING)[self.seller[order]]):
            has_room = (self.totals + weights[position] < caps - ROUNDING)[self.seller]
            for row in np.setdiff1d(np.flatnonzero(has_room), order):
                other = order.copy()
                other[position] = row
                if self.keeps_list_rules(other):
                    return True
        return False


TRAFFIC = [
    Traffic(100, 100, 0, 1.1),
    Traffic(100, 100, 0, 1.05, shift=-50),
    Traffic(300, 300, 0, 1.1, list_rules="kinds"),
    Traffic(300, 400, 0.8, 1.2, list_rules="sellers", shift=1e4),
    Traffic(200, 300, 0.7, 1.2, lengths=(3, 16)),
    Traffic(200, 300, 0, 1.1, lengths=(2, 20), list_rules="kinds", shift=-1e3),
    Traffic(20, 300, 0.95, 1.02, lengths=(3, 16), list_rules="sellers"),
]


@pytest.mark.parametrize("traffic", TRAFFIC, ids=str)
def test_with_requests_the_bounds_hold_after_the_last(traffic):
    market = Market(traffic, seed=0)
    pacer = market.pacer([market.band()], traffic.requests)
    for _ in market.serve(pacer):
        pass
    parity = market.totals.mean()
    assert market.totals.min() >= traffic.floor * parity - ROUNDING
    assert market.totals.max() <= traffic.cap * parity + ROUNDING
    assert pacer.exposure.violations == ()


@pytest.mark.parametrize("traffic", [*TRAFFIC, Traffic(200, 400, 1, 1, lengths=(3, 16))], ids=str)
def test_without_requests_shares_hold_at_every_moment_and_those_behind_go_first(traffic):
    market = Market(traffic._replace(requests=2 * traffic.requests), seed=1)
    for order in market.serve(market.pacer([market.band()], None)):
        parity = market.totals.mean()
        assert (market.totals <= traffic.cap * parity + CAP_SLACK + ROUNDING).all()
        assert (market.totals >= traffic.floor * parity - FLOOR_SLACK).all()

        behind = traffic.floor * parity - market.totals
        np.add.at(behind, market.seller[order], dcg(len(order)))  # but for this list
        assert behind.max() < 3 or behind[market.seller[order[0]]] > CAP_SLACK - ROUNDING


@pytest.mark.parametrize("list_rules", LIST_RULES)
@pytest.mark.parametrize("lengths", [(10, 10), (2, 16)])
def test_no_cap_is_passed_while_another_candidate_has_room_for_the_position(lengths, list_rules):
    market = Market(Traffic(100, 60, 0, 0, lengths, list_rules), seed=2)
    caps = market.rng.uniform(0.2, 4, 100)  # they run out before the requests do
    rule = ff.exposure("seller", at_most=dict(enumerate(caps)), unit="weight")
    pacer = market.pacer([rule], 60)
    for order in market.serve(pacer):
        assert not market.could_give_way(order, caps)
    over = np.flatnonzero(market.totals > caps + ROUNDING).tolist()
    assert [each.label for each in pacer.exposure.violations] == over != []


@pytest.mark.interpreted
@pytest.mark.parametrize("uses_targets", [False, True])
def test_a_fitted_list_keeps_its_proportions_and_pins(uses_targets, monkeypatch):
    rng = np.random.default_rng(3)
    groups = {"seller": np.arange(120) // 3, "kind": rng.integers(0, 2, 120)}
    rules = [ff.proportional("kind"), ff.exposure("seller", at_most=1.3, unit="weight")]
    pacer = ff.Pacer(ff.Ranker(groups, rules, 6).warm_up(), 30)
    fitted = []
    fit_list = stream_module.fit_list
    monkeypatch.setattr(stream_module, "fit_list", lambda *given: fitted.append(fit_list(*given)))
    for _ in range(30):
        items = rng.permutation(120)[:60]
        share = 0.25 if uses_targets else groups["kind"][items].mean()
        targets = {"kind": {0: 0.75, 1: 0.25}} if uses_targets else None
        order = pacer.rank(rng.random(60), items, pinned=[-1, items[0]], targets=targets).order
        assert order[1] == items[0]
        assert set(order) <= set(items)
        assert (abs(groups["kind"][order].cumsum() - share * np.arange(1, 7)) < 1).all()
    assert len(fitted) > 10
    assert fit_list.compiled is None or len(fit_list.compiled.signatures) == 1  # from `warm_up`


@pytest.mark.interpreted
def test_a_cap_wins_over_a_floor():
    groups = {
        "seller": ["new", "x", "capped", "x"],
        "author": list("aabc"),
        "kind": ["post", "video", "video", "post"],
    }
    rules = [
        ff.at_most("author", count=1),
        ff.at_least("kind", "video", count=1),
        ff.exposure("seller", "new", at_least=1, unit="weight"),
        ff.exposure("seller", "capped", at_most=0, unit="weight"),
    ]
    assert ff.Pacer(ff.Ranker(groups, rules, 2), 1).rank([1, 4, 2, 3]).order.tolist() == [1, 3]


def test_a_full_group_is_left_out_and_a_mask_is_never_lifted_whenever_the_rules_allow():
    rng = np.random.default_rng(4)
    tried = 0
    for _ in range(150):
        seller, author, kind = rng.integers(0, [[3], [4], [2]], (3, 7))
        scores = np.where(rng.random(7) < 0.15, -1e4, rng.permutation(7))
        valid = [
            list(rows)
            for rows in itertools.combinations(range(7), 3)
            if len(set(author[list(rows)])) == 3 and kind[list(rows)].sum() >= 2
        ]
        unmasked = [rows for rows in valid if scores[rows].min() >= 0]
        if not unmasked:
            continue
        rules = [
            ff.at_most("author", count=1),
            ff.at_least("kind", 1, count=2),
            ff.exposure("seller", at_least={0: 3}, at_most={1: 0}, unit="weight"),
        ]
        groups = {"seller": seller, "author": author, "kind": kind}
        ranker = ff.Ranker(groups, rules, 3, labels={"seller": [0, 1]})
        order = ff.Pacer(ranker, 1).rank(scores).order
        assert scores[order].min() >= 0
        assert (1 in seller[order]) == all(1 in seller[rows] for rows in unmasked)
        tried += 1
    assert tried > 50


@pytest.mark.parametrize("requests", [None, 150])
@pytest.mark.parametrize("mask", [-np.inf, -1e9])
def test_neither_a_scale_nor_a_shift_of_the_scores_changes_a_list(mask, requests):
    rng = np.random.default_rng(5)
    seller = np.arange(100) % 5
    scores = rng.integers(0, 2**20, (150, 100)) / 2**20 - seller  # so that shifts are exact
    scores[rng.random(scores.shape) < 0.3] = mask
    rules = [ff.exposure("seller", at_least=0.15, at_most=0.3), ff.at_most("seller", count=4)]
    ranker = ff.Ranker({"seller": seller}, rules, 10).warm_up()

    def lists(scores):
        pacer = ff.Pacer(ranker, requests)
        return [pacer.rank(each).order.tolist() for each in scores]

    plain = lists(scores)
    for same in (scores - 1, scores + 64, scores - 2**20, scores * 2**40, scores / 2**40):
        assert lists(same) == plain


SELLER = np.arange(100) % 5
NO_MASKS = {
    "a best score near 0": lambda rng: np.append(-1e-6, -(1 + rng.random(99) + SELLER[1:])),
    "confident log-probabilities": lambda rng: np.append(-1e-9, -25 - rng.random(99) - SELLER[1:]),
    "grades with a little noise": lambda rng: 1e-6 * rng.random(100) - SELLER,
    "one boost": lambda rng: rng.random(100) - SELLER + 1e9 * (np.arange(100) == 0),
    "a few boosts": lambda rng: rng.random(100) - SELLER + 1e6 * np.isin(np.arange(100), [0, 5]),
    "two values": lambda rng: 1.0 * (SELLER == 0),
}


@pytest.mark.parametrize("kind", NO_MASKS)
def test_scores_that_are_only_low_are_no_masks(kind):
    rng = np.random.default_rng(0)
    rule = ff.exposure("seller", at_least=0.15)
    pacer = ff.Pacer(ff.Ranker({"seller": SELLER}, rule, 10).warm_up(), 100)
    for _ in range(100):
        pacer.rank(NO_MASKS[kind](rng))
    assert pacer.exposure.violations == ()


MASKS = {
    "one value": lambda rng: np.where(SELLER == 4, -1e4, rng.random(100)),
    "one value, beside tiny scores": lambda rng: np.where(SELLER == 4, -1, 1e-4 * rng.random(100)),
    "added": lambda rng: rng.random(100) - 1e9 * (SELLER == 4),
    "two sizes": lambda rng: np.where(SELLER == 4, rng.choice([-1e4, -1e9], 100), rng.random(100)),
    "beside ties": lambda rng: np.where(SELLER == 4, -1e9, 0.0),
    "beside a boost": lambda rng: (
        np.where(SELLER == 4, -1e9, rng.random(100)) + 1e4 * np.eye(100)[0]
    ),
}


@pytest.mark.interpreted
@pytest.mark.parametrize("shift", [0, 1e5])
@pytest.mark.parametrize("kind", MASKS)
def test_masks_are_not_lifted_for_a_group_that_is_behind(kind, shift):
    rng = np.random.default_rng(0)
    pacer = ff.Pacer(ff.Ranker({"seller": SELLER}, ff.exposure("seller", at_least=0.15), 10))
    for _ in range(20):
        pacer.rank(MASKS[kind](rng) + shift)
    assert pacer.exposure.totals["seller"][4] == 0


def test_all_the_solves_of_a_request_share_one_time_limit(monkeypatch):
    """Each solve is made to seem to take 0.4 of the limit."""
    limits = []
    rank_one = stream_module.rank_one

    def noting(plan, batch):
        limits[-1].append(plan.options.time_limit)
        return rank_one(plan, batch)

    market = Market(Traffic(100, 1, 1, 1.2, list_rules="kinds"), seed=6)
    pacer = market.pacer([market.band()], None)
    monkeypatch.setattr(stream_module, "rank_one", noting)
    monkeypatch.setattr(stream_module, "clock", lambda: 4.0 * len(limits[-1]))
    for _ in range(500):
        limits.append([])
        next(market.serve(pacer))
        assert (market.totals <= 1.2 * market.totals.mean() + CAP_SLACK + ROUNDING).all()
    assert {tuple(each) for each in limits} == {(10,), (10, 6), (10, 6, 2)}


@pytest.mark.interpreted
@pytest.mark.parametrize("metric", [np.ones(4), np.array([2, 2, 1, 1])], ids=["flat", "steps"])
@pytest.mark.parametrize("in_batch", [False, True])
def test_positions_of_equal_weight_stand_in_their_best_order_by_dcg(in_batch, metric):
    rng = np.random.default_rng(7)
    groups = {"seller": np.arange(12) % 3, "kind": np.arange(12) // 4}
    rules = [ff.at_most("kind", count=1, window=2), ff.exposure("seller", at_least=0.3)]
    scores = rng.random((20, 12)) ** 3 - groups["seller"] / 4
    ranker = ff.Ranker(groups, rules, 4, metric=metric)
    pacer = ff.Pacer(ranker, 20)
    orders = ranker.rank_batch(scores).order if in_batch else [pacer.rank(s).order for s in scores]
    for order, score in zip(orders, scores, strict=True):
        others = [
            order[list(places)]
            for places in itertools.permutations(range(4))
            if (metric[list(places)] == metric).all()
        ]
        valid = [other for other in others if np.diff(groups["kind"][other]).all()]
        assert score[order] @ dcg(4) == pytest.approx(max(score[o] @ dcg(4) for o in valid))


@pytest.mark.interpreted
def test_under_flat_weights_and_quotas_a_list_is_in_the_order_of_its_scores():
    rules = [ff.at_least("a", "x", count=2), ff.at_least("b", "u", count=2)]
    rules.append(ff.exposure("a", "x", at_least=0.1))
    ranker = ff.Ranker({"a": list("yyxx"), "b": list("vuvu")}, rules, 3, metric=[1, 1, 1])
    assert ff.Pacer(ranker).rank([4, 3, 2, 1]).order.tolist() == [1, 2, 3]
    assert ranker.rank([4, 3, 2, 1]).order.tolist() == [1, 2, 3]
