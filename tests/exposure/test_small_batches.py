"""Small seeded batches, against every combination of their lists and against a plain MILP."""

import numpy as np
import pytest
from scipy.optimize import milp

import fastfair as ff
from fastfair._exposure import clashes, search
from tests import oracle
from tests.public_cases import make_rules

pytestmark = pytest.mark.interpreted
LIST_RULES = [
    [],
    [],
    [{"rule": "at_most", "attribute": "shop", "count": 1}],
    [{"rule": "at_least", "attribute": "kind", "label": 0, "share": 0.5}],
    [{"rule": "proportional", "attribute": "kind"}],
    [
        {"rule": "at_most", "attribute": "tags", "count": 2},
        {"rule": "at_most", "attribute": "kind", "share": 0.5},
    ],
]


def draw_scores(rng, queries, m):
    kind = rng.choice(["normal", "ties", "identical", "skewed", "masks"])
    scores = rng.standard_normal((queries, m)) + rng.standard_normal(m) * (
        3 if kind == "skewed" else 0
    )
    scores = (
        scores.round()
        if kind == "ties"
        else scores[[0] * queries]
        if kind == "identical"
        else scores
    )
    mask = -1e9 if kind == "masks" else -np.inf
    return np.where(rng.random((queries, m)) < rng.choice([0, 0.2]), mask, scores)


def belonging(column):
    cells = [cell if isinstance(cell, list) else [cell] for cell in column]
    labels = sorted({label for cell in cells for label in cell})
    return labels, np.array([[label in cell for label in labels] for cell in cells], float)


class Case:
    """A batch, and by query every list that is as long and keeps its rules as well as any can."""

    def __init__(self, seed, queries, m, n):
        rng = np.random.default_rng(seed)
        self.groups = {
            "item": list(range(m)),
            "kind": (rng.permutation(m) % 2).tolist(),
            "shop": (rng.permutation(m) % rng.integers(2, 5)).tolist(),
            "tags": [[0], *(np.flatnonzero(rng.random(3) < 0.5).tolist() for _ in range(m - 1))],
        }
        self.n, self.scores = n, draw_scores(rng, queries, m)
        weights = [1 / np.log2(np.arange(n) + 2), np.ones(n), np.sort(rng.integers(0, 4, n))[::-1]]
        self.weights = weights[rng.choice(3, p=[0.5, 0.3, 0.2])]
        self.list_rules = LIST_RULES[rng.integers(len(LIST_RULES))]
        self.pinned = np.full((queries, 2 if n > 1 else 1), -1)
        if rng.random() < 0.3:
            self.pinned[0, rng.integers(self.pinned.shape[1])] = rng.integers(m)
        self.lists = [self.valid_lists(query) for query in range(queries)]
        total = sum(self.weights[: lists.shape[1]].sum() for lists in self.lists)
        self.rules, sides = make_rules(self.list_rules), []
        for name in rng.choice(list(self.groups), rng.choice([1, 1, 2]), replace=False).tolist():
            member = belonging(self.groups[name])[1]
            low, high = (
                rng.choice([0, 0.3, 0.6, 0.9, 1.1]),
                rng.choice([1.1, 1.4, 2, np.inf, np.inf]),
            )
            self.rules.append(ff.exposure(name, at_least=low, at_most=high, unit="parity"))
            parity = total * member.mean(axis=0)
            sides.append((member.T, low * parity, high * parity if total else parity))
        self.member, self.floor, self.cap = map(np.concatenate, zip(*sides, strict=True))

    def valid_lists(self, query):
        pins = self.pinned[query]
        rows = np.union1d(np.flatnonzero(self.scores[query] > -np.inf), pins[pins >= 0])
        n = min(self.n, len(rows))
        orders = oracle.arrangements(len(rows), n)
        orders = orders[((rows[orders][:, : len(pins)] == pins[:n]) | (pins[:n] < 0)).all(axis=1)]
        if self.list_rules and n:
            broken = oracle.violation(orders, *oracle.tables(self.groups, self.list_rules, n, rows))
            orders = orders[broken == broken.min()]
        return rows[orders]

    def worth(self, query, orders):
        """The values of some lists, and their totals."""
        weights, scores = self.weights[: orders.shape[-1]], self.scores[query, orders]
        return np.where(scores > -np.inf, scores, 0) @ weights, self.member.T[orders].swapaxes(
            -1, -2
        ) @ weights

    def missed(self, totals):
        outside = np.maximum(self.floor - totals, 0) + np.maximum(totals - self.cap, 0)
        return (outside * (outside > 1e-9 * self.floor.max(initial=1))).sum(axis=-1)

    def best_by_enumeration(self):
        """The least that is missed, and the best value that goes with it."""
        values, totals = np.zeros(1), np.zeros((1, len(self.floor)))
        for query, lists in enumerate(self.lists):
            own_values, own_totals = self.worth(query, lists)
            values = (values[:, None] + own_values).ravel()
            totals = (totals[:, None] + own_totals).reshape(len(values), -1)
        missed = self.missed(totals)
        return missed.min(), values[missed <= missed.min() * (1 + 1e-9)].max()

    def best_by_milp(self):
        """Choose one list for each query. What is missed is inf if anything must be."""
        values, totals = map(
            np.concatenate, zip(*map(self.worth, range(len(self.lists)), self.lists), strict=True)
        )
        owner = np.repeat(np.eye(len(self.lists)), list(map(len, self.lists)), axis=1)
        constraints = [(owner, 1, 1), (totals.T, self.floor, self.cap)]
        found = milp(-values, integrality=1, constraints=constraints, options={"mip_rel_gap": 0})
        return (np.inf, None) if found.x is None else (0, values @ found.x.round())

    def rank(self, policy="relax"):
        ranker = ff.Ranker(
            self.groups, self.rules, self.n, metric=self.weights, on_infeasible=policy
        )
        return ranker.rank_batch(self.scores, pinned=self.pinned)

    def check(self, ranked, least, best):
        """What must hold of any answer. Returns what it misses."""
        found, value, totals = ranked.exposure, 0, 0
        for query, ranking in enumerate(ranked):
            assert (self.lists[query] == ranking.order).all(axis=1).any()
            own, own_totals = self.worth(query, ranking.order)
            alone = self.worth(query, self.lists[query])[0].max()
            assert (ranking.value, ranking.bound) == pytest.approx(
                (own, alone), rel=1e-12, abs=1e-12
            )
            if not ranking.violations:
                is_best = own == pytest.approx(alone, rel=1e-11, abs=1e-11)
                assert ranking.status == (ff.Status.OPTIMAL if is_best else ff.Status.FEASIBLE)
            value, totals = value + own, totals + own_totals
        assert found.value == pytest.approx(value, rel=1e-12, abs=1e-12)
        assert [total for own in found.totals.values() for total in own.values()] == pytest.approx(
            totals
        )
        missed = self.missed(totals)
        assert sum(abs(each.total - each.bound) for each in found.violations) == pytest.approx(
            missed
        )
        assert (found.status == ff.Status.RELAXED) == (missed > 0)
        if least == 0:
            assert found.bound >= best - 1e-12 * (abs(best) + 1)
        if found.status == ff.Status.OPTIMAL:
            assert found.value == pytest.approx(best, rel=1e-11, abs=1e-9)
        return missed


def tiny_case(seed):
    rng = np.random.default_rng([seed, 1])
    queries, m, n = [(1, 6, 4), (2, 6, 3), (3, 5, 3), (3, 6, 2), (4, 4, 2), (6, 4, 1)][
        rng.integers(6)
    ]
    return Case(seed, queries, m, n)


def keeps_list_rules(ranked):
    return (ranked.status <= ff.Status.FEASIBLE).all()


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.parametrize("may_enumerate", [True, False])
def test_a_tiny_batch_is_solved_or_shown_to_be_infeasible(may_enumerate, seed, monkeypatch):
    if not may_enumerate:
        monkeypatch.setattr(search, "can_enumerate", lambda *_: False)
    case = tiny_case(seed)
    (least, best), ranked = case.best_by_enumeration(), case.rank()
    assert case.check(ranked, least, best) == pytest.approx(least)
    assert ranked.exposure.value >= best - 1.001e-3 * abs(best) - 1e-9
    if least and keeps_list_rules(ranked):
        with pytest.raises(ff.InfeasibleError, match="exposure"):
            case.rank("raise")


@pytest.mark.parametrize("seed", range(100, 108))
def test_prices_alone_never_claim_too_much(seed, monkeypatch):
    monkeypatch.setattr(search.PriceSearch, "_ask_highs", lambda *_: None)
    monkeypatch.setattr(search, "MOST_ROUNDS", 3)
    case = Case(seed, 8, 7, 2)
    (least, best), ranked = case.best_by_milp(), case.rank()
    if case.check(ranked, least, best) and least == 0 and keeps_list_rules(ranked):
        with pytest.raises(TimeoutError):
            case.rank("raise")


def test_the_linear_program_proves_only_true_clashes(monkeypatch):
    monkeypatch.setattr(clashes.Prover, "plain_cause", lambda *_: None)
    monkeypatch.setattr(clashes.Prover, "search", lambda *_: None)
    monkeypatch.setattr(search, "_TINY", 0)
    monkeypatch.setattr(search.PriceSearch, "_ask_highs", lambda *_: None)
    monkeypatch.setattr(search, "MOST_ROUNDS", 1)
    outcomes = []
    for seed in range(200, 240):
        case = Case(seed, 6, 5, 2)
        if not keeps_list_rules(case.rank()):
            continue
        try:
            outcomes.append(case.rank("raise").exposure.status.name)
        except ff.UndecidedError:
            outcomes.append("undecided")
        except ff.InfeasibleError:
            outcomes.append("infeasible")
            assert case.best_by_milp()[0] == np.inf
    assert outcomes.count("infeasible") >= 5
    assert outcomes.count("undecided") <= 2


@pytest.mark.parametrize("metric", ["dcg", np.ones(3)], ids=["dcg", "flat"])
def test_a_clash_with_the_list_rules_is_proved_and_named_by_the_linear_program(metric, monkeypatch):
    """Every list has an x and a y, and so holds row 0, or both of rows 1 and 2."""
    monkeypatch.setattr(clashes.Prover, "search", lambda *_: None)
    monkeypatch.setattr(search.PriceSearch, "_ask_highs", lambda *_: None)
    groups = {"id": np.arange(8), "tags": [["x", "y"], ["x"], ["y"], *[[]] * 5]}
    lightest = 0.5 if isinstance(metric, str) else 1
    caps = {0: 40 * lightest, 1: 55 * lightest, 2: 55 * lightest}
    rules = [ff.at_least("tags", count=1), ff.exposure("id", at_most=caps, unit="weight")]
    scores = np.random.default_rng(0).random((110, 8))
    with pytest.raises(ff.InfeasibleError, match=r"id=0, id=[12]"):
        ff.Ranker(groups, rules, 3, metric=metric).rank_batch(scores)
