import pickle
import re

import numpy as np
import pytest

import fastfair as ff
from tests import oracle
from tests.drawing import as_rules, draw_instance

pytestmark = pytest.mark.interpreted
GROUPS = {"sex": ["female"] * 4 + ["male"] * 16, "age": ["old"] * 10 + ["young"] * 10}
HARMLESS = ff.at_most("sex", "male", count=19)


@pytest.mark.parametrize(
    ("rules", "prefix", "reason"),
    [
        (
            [ff.at_least("sex", "female", share=0.5, top=12)],
            12,
            "the top 12 needs 6 with sex=female, but this query has 4",
        ),
        (
            [ff.at_least("age", share=0.6)],
            5,
            "the top 5 needs 3 with age=old, 3 with age=young: 6 items in all",
        ),
        (
            [ff.at_most("age", count=2, top=5)],
            5,
            "the top 5 allows at most 2 with age=old, 2 with age=young, and this query has 0 other "
            "items, so the caps on age leave room for 4",
        ),
        (
            [ff.at_least("age", "old", count=3, top=4), ff.at_most("age", "old", count=2, top=9)],
            9,
            "the top 4 needs 3 with age=old, but the top 9 allows at most 2",
        ),
        (
            [
                ff.at_least("sex", "female", count=3, top=6),
                ff.at_most("age", "old", count=2, top=6),
            ],
            6,
            "no choice of this query's items fills the top 6 with at least 3 with sex=female in "
            "the top 6 (of 4); at most 2 with age=old in the top 6 (of 10)",
        ),
    ],
)
def test_each_kind_of_clash_is_named(rules, prefix, reason):
    with pytest.raises(ff.InfeasibleError) as caught:
        ff.rank(np.arange(20), GROUPS, [HARMLESS, *rules], 12, time_limit=1)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.query, error.prefix, error.reason) == (0, prefix, reason)
    assert set(error.rules) == set(rules)
    assert reason in str(error)


@pytest.mark.parametrize(
    ("rules", "prefix", "reason"),
    [
        (
            [ff.at_most("author", count=1, window=2)],
            8,
            "the top 8 allows at most 4 with author=a (of its 7 items, at most 1 in any 2 "
            "positions in a row), and this query has 3 other items, so the caps on author leave "
            "room for 7",
        ),
        (
            [ff.at_least("author", "b", count=1, window=4)],
            8,
            "the top 8 needs 2 with author=b (at least 1 in any 4 positions in a row), but this "
            "query has 1",
        ),
        (
            [ff.at_least("author", label, count=1, between=(3, 3)) for label in "bc"],
            3,
            "position 3 needs 1 with author=b, 1 with author=c: 2 items in all",
        ),
        (
            [
                ff.at_least("author", "a", count=2, between=(2, 4)),
                ff.at_most("author", count=1, top=5),
            ],
            5,
            "positions 2 to 4 need 2 with author=a, but the top 5 allows at most 1",
        ),
    ],
)
def test_clashes_on_spans_are_counted(rules, prefix, reason):
    with pytest.raises(ff.InfeasibleError) as caught:
        ff.rank(np.arange(10), {"author": list("aaaaaaabcd")}, rules)
    assert (caught.value.prefix, caught.value.reason) == (prefix, reason)
    assert set(caught.value.rules) == set(rules)


def test_counting_needs_no_time_to_search():
    authors = np.maximum(np.arange(200) - 139, 0)
    with pytest.raises(ff.InfeasibleError, match=r"of its 140 items.* 60 other items"):
        ff.rank(np.arange(200), authors, ff.at_most(count=1, window=2), time_limit=0)


@pytest.mark.parametrize("pinned", [[0, 1, 2], [0, -1, 1, 2]])
def test_pins_that_break_a_later_cap_are_named(pinned):
    with pytest.raises(ff.InfeasibleError) as caught:
        ff.rank(np.arange(20), GROUPS, ff.at_most("age", count=2), 6, pinned=pinned)
    assert caught.value.reason == (
        "the top 6 allows 2 with age=old, but the pinned items put 3 there (rows 0, 1, 2)"
    )


def test_pins_that_break_a_cap():
    with pytest.raises(
        ff.InfeasibleError, match="allows 1 with age=old, but the pinned items put 2"
    ):
        ff.rank(np.arange(20), GROUPS, ff.at_most("age", share=0.5), 6, pinned=[0, 1])


@pytest.mark.parametrize("threads", [1, 3])
def test_a_batch_names_its_first_infeasible_query(threads):
    scores = np.ones((500, 20))
    scores[[137, 138, 400], :4] = -np.inf
    with pytest.raises(ff.InfeasibleError, match=r"query 137 .* but this query has 0"):
        ff.Ranker(GROUPS, ff.at_least("sex", count=1), 5).rank_batch(scores, threads=threads)


def test_an_explanation_is_always_true():
    kinds = set()
    for seed in range(2500):
        rng, member, lower, upper = draw_instance(seed, seed % 2)
        pinned = rng.permutation(len(member))[: int(seed % 5 == 0)].tolist()
        first = oracle.first_failing_prefix(member, lower, upper, pinned)
        if first is None:
            continue
        ranker = ff.Ranker(*as_rules(member, lower, upper), len(lower))
        with pytest.raises(ff.InfeasibleError) as caught:
            ranker.rank(rng.random(len(member)), np.arange(len(member)), pinned=pinned)
        error, named = caught.value, [rule.label for rule in caught.value.rules]
        assert error.prefix == first
        assert (
            oracle.first_failing_prefix(member[:, named], lower[:, named], upper[:, named], pinned)
            == first
        )
        for prefix, count, group in re.findall(
            r"top (\d+) needs (\d+) with group=(\d+)", error.reason
        ):
            assert lower[: int(prefix), int(group)].max() >= int(count)
        for group, count in re.findall(r"group=(\d+), but this query has (\d+)", error.reason):
            assert member[:, int(group)].sum() == int(count)
        kinds.add(
            re.search("pinned items|query has|position|but the top|in all|no choice", error.reason)[
                0
            ]
        )
    assert len(kinds) == 6
