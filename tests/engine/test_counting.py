"""Counting over several spans of one label: what it refutes, and that it is never wrong."""

import itertools

import numpy as np
import pytest

import fastfair as ff
from fastfair._engine.explain.counting import counted_clash, first_counted_end
from fastfair._engine.explain.situation import Situation
from fastfair._model.catalogue import read_catalogue
from fastfair._model.queries import single_query
from fastfair._model.rulebook import Rulebook
from tests import span_oracle
from tests.engine.test_greedy_start import pages
from tests.public_cases import make_rules


def draw_spans(rng, n):
    rules = []
    for _ in range(rng.integers(2, 6)):
        first = int(rng.integers(1, n + 1))
        last = min(first + int(rng.integers(3)), n)
        side = "at_least" if rng.random() < 0.35 else "at_most"
        rule = {"rule": side, "attribute": "a", "between": [first, last]}
        label = {"label": int(rng.random() < 0.2)} if rng.random() < 0.8 else {}
        rules.append(rule | label | {"count": 1 if side == "at_least" else int(rng.integers(2))})
    return rules


def test_counting_refutes_only_what_brute_force_does():
    n = 6
    orders = np.array(list(itertools.permutations(range(n))))
    chained = 0
    for seed in range(300):
        rng = np.random.default_rng(seed)
        groups = {"a": [0, 1, *(rng.random(n - 2) < rng.random()).astype(int).tolist()]}
        rules = draw_spans(rng, n)
        bounds = span_oracle.limits(groups, rules, n)
        rulebook = Rulebook(read_catalogue(groups, ["a"]), make_rules(rules), n)
        situation = Situation.of_query(rulebook, single_query([1.0] * n, None, None, n, n), 0, n)

        if clash := counted_clash(situation):
            chained += " spans of " in clash.reason
            named = situation.rules_behind(list(clash.bounds))
            behind = [rule for rule in rules if make_rules([rule])[0] in named]
            assert span_oracle.violation(orders, span_oracle.limits(groups, behind, n)).all(), seed
        if end := first_counted_end(situation, passes=0):
            assert span_oracle.violation(orders[:, :end], bounds).all(), seed
    assert chained > 10


def test_caps_on_each_page_add_up():
    scores, groups, rules = pages(200)
    with pytest.raises(ff.InfeasibleError) as caught:
        ff.rank(scores, groups, make_rules(rules), time_limit=0)
    assert caught.value.reason == (
        "the top 200 allows at most 30 with seller=0 (of its 38 items, at most 30 in 10 spans of "
        "the top 200), and this query has 162 other items, so the caps on seller leave room for 192"
    )
    assert caught.value.rules == tuple(make_rules(rules))


def test_floors_on_each_page_add_up():
    rules = [ff.at_least("ad", True, count=1, between=(at, at + 9)) for at in range(1, 500, 10)]
    with pytest.raises(ff.InfeasibleError, match=r"needs 31 with ad=True .* this query has 30"):
        ff.rank(np.arange(600), {"ad": np.arange(600) < 30}, rules, 500, time_limit=0)


def test_floors_on_pages_against_a_cap_on_the_list():
    rules = [ff.at_least("ad", True, count=1, between=(at, at + 9)) for at in range(1, 500, 10)]
    rules.append(ff.at_most("ad", True, count=40))
    with pytest.raises(ff.InfeasibleError, match=r"needs 50 with ad=True .* allows at most 40"):
        ff.rank(np.arange(600), {"ad": np.arange(600) < 90}, rules, 500, time_limit=0)
