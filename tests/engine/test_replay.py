from functools import partial

import numpy as np
import pytest

import fastfair as ff
from fastfair._engine import run
from fastfair._kernels.runtime import jit
from tests.kernels.test_items import draw_catalogue

pytestmark = pytest.mark.slow

RNG = np.random.default_rng(0)
GROUPS = {"a": RNG.integers(0, 4, 90), "b": RNG.integers(0, 3, 90)}


def requests():
    """Ordinary ones, between others that must not take the same path."""
    for step in range(15):
        scores = RNG.standard_normal(90).astype(np.float32 if step % 3 else np.float64)
        yield scores, None, None
        items = RNG.permutation(90)[: RNG.choice([3, 30, 60])]
        yield scores[items], items, None
        yield np.where(GROUPS["a"] == step % 9, -np.inf, scores), None, None
        yield scores[::-1], None, items[:2] if step % 2 else None


@pytest.mark.parametrize("n", [8, None])
@pytest.mark.parametrize("policy", ["relax", "shorten", "defer", "skip"])
@pytest.mark.parametrize("rule", [ff.at_least("a", share=0.2), ff.proportional("a")], ids=str)
def test_a_request_does_not_depend_on_those_before_it(rule, policy, n):
    def new_ranker():
        return ff.Ranker(GROUPS, rule, n, on_infeasible=policy)

    server, asked = new_ranker().warm_up(), list(requests())
    served = [server.rank(scores, items, pinned=pins) for scores, items, pins in asked]
    assert served == [
        new_ranker().rank(scores, items, pinned=pins) for scores, items, pins in asked
    ]


@pytest.mark.skipif(not jit.can_compile(), reason="the JIT is off")
@pytest.mark.parametrize(
    "rule", [ff.proportional("a"), ff.at_most("a", count=1, window=2)], ids=str
)
def test_only_the_first_of_like_requests_goes_down_the_table(rule, monkeypatch):
    ranker, chunks, rank_chunk = ff.Ranker(GROUPS, rule, 8).warm_up(), [], run.rank_chunk
    monkeypatch.setattr(run, "rank_chunk", lambda *it: chunks.append(it) or rank_chunk(*it))
    for scores in RNG.random((5, 90)):
        ranker.rank(scores)
    assert len(chunks) == 1


def test_bad_and_infeasible_requests_are_still_refused():
    ranker, scores = ff.Ranker(GROUPS, ff.at_least("a", share=0.2), 8).warm_up(), RNG.random(90)
    first = ranker.rank(scores)
    for error, bad in (
        (ValueError, (np.r_[scores[1:], np.nan],)),
        (ValueError, (scores[1:],)),
        (ValueError, (scores, np.r_[0, :89])),
        (ValueError, (scores, np.r_[1:91])),
        (ff.InfeasibleError, (np.where(GROUPS["a"] == 0, -np.inf, scores),)),
    ):
        with pytest.raises(error):
            ranker.rank(*bad)
        assert ranker.rank(scores) == ranker.rank(scores) == first


def test_an_empty_query_misses_its_floor_every_time():
    floor = ff.at_least("group", "a", count=1)
    ranker = ff.Ranker(list("abb"), floor, n=2, on_infeasible="skip").warm_up()
    statuses = [ranker.rank([-np.inf] * 3).status for _ in range(3)]
    assert statuses == [ff.Status.INFEASIBLE] * 3


def draw_call(rng):
    """Calls of every form, with few or no candidates, and with bad input."""
    items = rng.permutation(90)[: rng.choice([0, 1, 3, 30, 90])] if rng.random() < 0.5 else None
    scores = rng.standard_normal(90 if items is None else len(items))
    scores[rng.random(len(scores)) < rng.choice([0, 0, 0.95, 1])] = -np.inf
    scores[: int(rng.random() < 0.1)] = np.nan
    scores = scores.astype(rng.choice([np.float32, np.float64]))
    options = [{}, {}, {}, {"n": int(rng.integers(5))}, {"pinned": [-1, 7]}, {"pinned": [5]}]
    options = options[rng.integers(6)]
    if rng.random() < 0.2:
        rows = None if items is None else [items] * 2
        return lambda ranker: list(ranker.rank_batch(np.stack([scores, scores[::-1]]), rows))
    return lambda ranker: ranker.rank(scores, items, **options)


def outcome(call, ranker):
    try:
        return call(ranker)
    except ValueError as error:
        return type(error), str(error)


@pytest.mark.parametrize("policy", ["raise", "relax", "shorten", "defer", "skip"])
def test_any_sequence_of_calls_gives_what_fresh_rankers_give(policy):
    pool = [
        ff.at_least("a", 1, count=1),
        ff.at_most("b", count=2, priority=1),
        ff.proportional("a"),
        ff.at_most("a", count=1, window=2),
    ]
    for seed in range(16):
        rng = np.random.default_rng(seed)
        rules = [rule for bit, rule in enumerate(pool) if seed >> bit & 1]
        n = [2 * (seed > 7), 2, 5, 6 if len(rules) > 1 else None][rng.integers(4)]
        new = partial(ff.Ranker, GROUPS, rules, n, on_infeasible=policy)
        server = new().warm_up()
        for call in (draw_call(rng) for _ in range(40)):
            assert outcome(call, server) == outcome(call, new())


@pytest.mark.parametrize("options", [{"time_limit": 1e-4}, {"time_limit": 0.5}, {"gap": 0.01}])
def test_a_request_under_a_limit_or_a_gap_is_replayed_with_the_batch_s_list(options, monkeypatch):
    rng = np.random.default_rng(0)
    groups, scores = draw_catalogue(rng, 400)
    scores = scores + 0.2 * rng.standard_normal((20, 400))
    rules = [ff.at_most("tags", count=8), ff.at_most("era", count=1, window=2)]
    ranker = ff.Ranker(groups, rules, 20, **options).warm_up()
    expected = ranker.rank_batch(scores)
    in_order = np.full(400, -1.0)  # its plain order is valid, and so leaves a call to repeat
    in_order[expected.order[0]] = np.arange(20, 0, -1)
    ranker.rank(in_order)
    monkeypatch.setattr(run, "rank_chunk", None)
    for row, result in zip(scores, expected, strict=True):
        assert ranker.rank(row) == result
