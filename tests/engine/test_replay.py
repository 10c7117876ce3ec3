import numpy as np
import pytest

import fastfair as ff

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
@pytest.mark.parametrize("policy", ["relax", "shorten", "skip"])
@pytest.mark.parametrize("rule", [ff.at_least("a", share=0.2), ff.proportional("a")], ids=str)
def test_a_request_does_not_depend_on_those_before_it(rule, policy, n):
    def new_ranker():
        return ff.Ranker(GROUPS, rule, n, on_infeasible=policy)

    server, asked = new_ranker(), list(requests())
    served = [server.rank(scores, items, pinned=pins) for scores, items, pins in asked]
    assert served == [
        new_ranker().rank(scores, items, pinned=pins) for scores, items, pins in asked
    ]


def test_bad_and_infeasible_requests_are_still_refused():
    ranker, scores = ff.Ranker(GROUPS, ff.at_least("a", share=0.2), 8), RNG.random(90)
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
