"""Spans, pins, lengths and targets as users pass them: the meaning, or a clear error."""

import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fastfair as ff
from fastfair._model.targets import nearest_fractions

GENRES = {"genre": list("aaaabbbbcc"), "kind": list("xyxyxyxyxy")}
SCORES = np.arange(10.0, 0, -1)
BOTH = np.tile(SCORES, (2, 1))


def ranker(*rules, n=6, **options):
    return ff.Ranker(GENRES, rules or ff.proportional("genre"), n, **options)


def mix(order):
    return "".join(sorted(GENRES["genre"][row] for row in order))


def test_a_violation_is_a_tuple_of_five_that_knows_its_first_position():
    (broken,) = ff.audit([4, 0, 1], GENRES, ff.at_most("genre", count=1, window=2)).violations
    for each in (broken, pickle.loads(pickle.dumps(broken)), broken._replace(count=2)):
        assert (tuple(each), each.first) == (("genre", "a", 3, 2, 1), 2)
    assert repr(broken).endswith("bound=1, first=2)")
    assert ff.Violation("genre", "a", 3, 2, 1).first == 1


def test_rules_on_one_span_combine_unless_their_priorities_differ():
    def listed(priority):
        window = ff.at_most("genre", count=1, window=3, priority=priority)
        rules = [window, ff.at_most("genre", count=2, top=3)]
        return sorted(each.bound for each in ff.audit([0, 1, 2], GENRES, rules).violations)

    assert (listed(0), listed(1)) == ([1], [1, 2])


@pytest.mark.parametrize("method", ["auto", "milp"])
def test_pins_past_a_short_list_move_up_in_order(method):
    short = ranker(ff.at_most("genre", count=1, window=2), method=method)
    found = short.rank([3, 2, 1], [0, 1, 5], pinned=[-1, -1, -1, -1, 8, 4])
    assert found.order.tolist() == [0, 5, 1, 8, 4]


def test_a_batch_has_room_for_pins_without_scores():
    batch = ranker(ff.at_most("genre", count=4), n=None).rank_batch(
        [[2, 1], [2, 1]], [[0, 1], [0, 1]], pinned=[[-1, 9], [-1, -1]]
    )
    assert batch.order[:, :3].tolist() == [[0, 9, 1], [0, 1, -1]]


def test_n_holds_for_one_call():
    capped = ranker(ff.at_most("genre", count=2), n=3)
    assert capped.rank(SCORES, n=5).order.tolist() == [0, 1, 4, 5, 8]
    assert capped.rank_batch(BOTH, n=2).order.tolist() == [[0, 1], [0, 1]]
    assert capped.rank(SCORES).order.tolist() == [0, 1, 4]


@pytest.mark.parametrize("table", [dict, pd.DataFrame, pl.DataFrame, pa.table])
def test_targets_come_as_a_mapping_or_any_frame(table):
    shares = table({"a": [1 / 3, 0], "b": np.float32([1 / 3, 2 / 3])})
    batch = ranker().rank_batch(BOTH, targets={"genre": shares})
    assert [mix(order) for order in batch.order] == ["aabbcc", "bbbbcc"]


def test_targets_replace_fixed_ones_for_one_call_and_leave_other_labels_free():
    fixed = ranker(ff.proportional("genre", {"c": 1 / 3}))
    assert mix(fixed.rank(SCORES, targets={"genre": pd.Series({"a": 0.5})}).order) == "aaabbb"
    assert mix(fixed.rank(SCORES, targets={"genre": {}}).order) == "aaaabb"
    assert mix(fixed.rank(SCORES).order) == "aaaacc"


def test_a_target_may_name_a_category_that_no_item_has():
    groups = {"genre": pd.Categorical(list("aab"), list("abz"))}
    rule = ff.proportional("genre")
    for each in (own := ff.Ranker(groups, rule), pickle.loads(pickle.dumps(own))):
        assert each.rank([3, 2, 1], targets={"genre": {"z": 0}}).order.tolist() == [0, 1, 2]
        with pytest.raises(ff.InfeasibleError, match="top 2 needs 1 with genre=z") as caught:
            each.rank([3, 2, 1], targets={"genre": {"z": 0.5}})
        assert caught.value.rules == (rule,)


def test_shares_become_their_nearest_fractions():
    rng = np.random.default_rng(0)
    shares = np.concatenate([rng.random(2000), rng.random(500) ** 9, [0, 1, 1 / 3, 1e-7, 1 - 1e-7]])
    nearest = [Fraction(share).limit_denominator(10**6).as_integer_ratio() for share in shares]
    assert list(map(tuple, nearest_fractions(shares, np.zeros(1)).tolist())) == nearest
    narrow = np.float32([0.29, 0.07, 2 / 3])
    found = nearest_fractions(narrow.astype(float), np.spacing(narrow).astype(float) / 2)
    assert found.tolist() == [[29, 100], [7, 100], [2, 3]]


def test_priorities_change_nothing_while_the_rules_can_hold():
    def ranked(priority):
        rules = (
            ff.at_most("genre", count=3, priority=priority),
            ff.proportional("genre", {"b": 0.5}),
        )
        own = ranker(*rules, on_infeasible="relax")
        return own.rank(SCORES // 4), own.rank(SCORES // 4, targets={"genre": {"c": 0.3}})

    assert ranked(1) == ranked(0)


def test_labels_declares_one_that_no_item_has():
    rule = ff.at_most("kind", "ad", count=0, between=(1, 1))
    assert ff.rank(SCORES, GENRES, rule, 2, labels={"kind": ["ad"]}).order.tolist() == [0, 1]


def targeted(targets):
    return ranker().rank_batch(BOTH, targets=targets)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ff.at_most("a", count=1, window=0), "window must be at least 1"),
        (lambda: ff.at_most("a", count=1, window=2.5), "window must be a whole number"),
        (lambda: ff.at_most("a", count=1, window=10**30), "past the limit"),
        (lambda: ff.at_most("a", count=1, window=2, top=3), "one of top=, window= and between="),
        (lambda: ff.at_most("a", count=1, between=3), r"two positions, \(first, last\)"),
        (lambda: ff.at_most("a", count=1, between=range(1, 3)), "two positions"),
        (lambda: ff.at_most("a", count=1, between=(0, 3)), "counted from 1, must be at least 1"),
        (lambda: ff.at_most("a", count=1, between=(4, 3)), "4 comes after 3"),
        (lambda: ff.at_most("a", count=1, top="every"), "'all' or 'end', not 'every'"),
        (lambda: ff.at_most("a", count=1, priority=0.5), "priority must be a whole number"),
        (lambda: ff.at_most([], count=1), "must name some columns"),
        (lambda: ff.at_most(["a", "b"], "x", count=1), "a tuple with a part for each"),
        (lambda: ranker(ff.at_most("genre", count=1, window=7)), "window is wider than n=6"),
        (lambda: ranker(ff.at_most("genre", count=1, between=(5, 7))), "ends past n=6"),
        (lambda: ranker(ff.at_most("genre", count=1, window=4)).rank(SCORES, n=3), "than n=3"),
        (lambda: ranker(metric=[1] * 6).rank(SCORES, n=7), "6 position weights"),
        (lambda: ranker().rank(SCORES, n=-1), "n must be at least 0"),
        (lambda: ranker().rank(SCORES, pinned=[-2]), "pinned holds -2, which is out of range"),
        (lambda: ranker().rank(SCORES, pinned=[1, -1, 1]), "pinned holds 1 twice"),
        (lambda: ranker().rank(SCORES, pinned=[-1] * 6 + [0]), "position 7 is pinned, but n is 6"),
        (lambda: ranker().rank_batch(BOTH, pinned=[0, 1]), r"shape \(2, k\), not shape \(2,\)"),
        (lambda: ranker().rank_batch(BOTH, pinned=[[0], [10]]), "pinned of query 1 holds 10"),
        (lambda: ranker().rank_batch(BOTH, pinned=[[0], [1, 2]]), "differ in length"),
        (lambda: targeted([0.5]), "targets must map attributes"),
        (lambda: targeted({"genre": 0.5}), "must map labels to shares"),
        (lambda: targeted({"kind": {"x": 0.5}}), r"proportional\('kind'\), which is not among"),
        (lambda: targeted({"genre": {"z": 0.5}}), "has no label 'z'"),
        (lambda: targeted({"genre": {"a": [0.5]}}), "one for each of 2 queries"),
        (lambda: targeted({"genre": {"a": [0.5, np.nan]}}), "is nan for query 1"),
        (lambda: targeted({"genre": {"a": 40}}), "is 40; a share is from 0 to 1"),
        (lambda: targeted({"genre": {"a": "0.5"}}), "must be shares from 0 to 1"),
        (lambda: ranker().rank(SCORES, targets={"genre": {"a": [0, 1]}}), "must be a number"),
        *[
            (
                lambda method=method: ranker(ff.at_most("genre", count=1, window=2), method=method),
                "needs rules on prefixes",
            )
            for method in ("greedy", "flow", "approx")
        ],
        (
            lambda: ranker(
                ff.at_most("genre", "a", count=1, priority=1),
                ff.at_most("genre", "b", count=1),
                method="flow",
                on_infeasible="relax",
            ),
            "needs rules of one priority",
        ),
    ],
)
def test_a_bad_argument_says_why(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    "hold", [list, tuple, np.array, pd.Series, lambda own: [*map(pd.Series, own)]]
)
def test_targets_as_a_mapping_for_each_query(hold):
    mappings = [{"b": np.float16(0.5)}, {"c": Fraction(1, 3), "a": 0}]
    batch = ranker().rank_batch(BOTH, targets={"genre": hold(mappings)})
    assert [mix(order) for order in batch.order] == ["aaabbb", "bbbbcc"]
    assert list(batch) == [ranker().rank(SCORES, targets={"genre": own}) for own in mappings]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([{"a": 1}], "1 mappings for 2 queries"),
        ([{"a": 1}, {"b": 2}], "is 2 for query 1"),
        ([{"a": 1}, {"a": None}], "none missing"),
        ([{"a": 1}, {"a": [1]}], "must be shares"),
        ([{"a": 1}, {"a": np.nan}], "is nan for query 1"),
        ([{"a": 1}, 0.5], "must map labels to shares"),
    ],
)
def test_bad_mappings_of_targets(given, message):
    with pytest.raises(ValueError, match=message):
        ranker().rank_batch(BOTH, targets={"genre": given})
