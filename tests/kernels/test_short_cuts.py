"""The two short cuts for small overlapping problems, against brute force."""

import numpy as np
import pytest

import fastfair as ff
from tests import oracle
from tests.drawing import check, draw_scores
from tests.public_cases import make_rules


def test_floors_on_categories_with_caps_on_sellers():
    statuses = set()
    for seed in range(500):
        rng, n = np.random.default_rng(seed), 5
        groups = {"kind": [0, 1, 2, *rng.integers(0, 3, 5)], "seller": rng.integers(0, 5, 8)}
        groups = {name: list(map(int, column)) for name, column in groups.items()}
        floor = [{"share": 0.3}, {"count": 1, "top": 3}, {"share": 0.5, "label": 2}][seed % 3]
        rules = [
            {"rule": "at_least", "attribute": "kind"} | floor,
            {"rule": "at_most", "attribute": "seller", "count": 1 + seed % 2},
        ]
        scores = draw_scores(rng, 8)
        result = ff.rank(scores, groups, make_rules(rules), n, on_infeasible="skip")
        check(
            result, "skip", oracle.metric_values("dcg", scores, n), *oracle.tables(groups, rules, n)
        )
        statuses.add(result.status)
    assert len(statuses) == 2


@pytest.mark.parametrize("metric", ["dcg", "footrule"])
@pytest.mark.parametrize("seed", range(6))
def test_a_batch_that_poses_one_problem_again_and_again(seed, metric):
    rng, n = np.random.default_rng(seed), 5
    groups = {"a": (rng.permutation(8) % 2).tolist(), "b": (rng.permutation(8) % 3).tolist()}
    rules = [{"rule": "proportional", "attribute": name} for name in groups]
    scores = np.array([draw_scores(rng, 8) for _ in range(30)])
    ranker = ff.Ranker(groups, make_rules(rules), n, metric=metric, on_infeasible="skip")
    for row, result in zip(scores, ranker.rank_batch(scores, threads=1), strict=True):
        check(
            result, "skip", oracle.metric_values(metric, row, n), *oracle.tables(groups, rules, n)
        )
        assert result == ranker.rank(row)


def test_a_problem_with_too_many_states_to_list_is_searched():
    rng = np.random.default_rng(0)
    groups = {"a": np.arange(450) % 3, "b": np.arange(450) // 3 % 3}
    ranker = ff.Ranker(groups, [ff.proportional("a"), ff.proportional("b")], 16)
    scores = rng.standard_normal((5, 450))
    assert list(ranker.rank_batch(scores, threads=1)) == [ranker.rank(row) for row in scores]
