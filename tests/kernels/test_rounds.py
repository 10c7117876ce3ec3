"""What the rounds of constraint generation have proved when the search stops early."""

import numpy as np
import pytest

import fastfair as ff


@pytest.mark.slow
@pytest.mark.parametrize("pinned", [(), (-1, -1, 7)])
@pytest.mark.parametrize("seed", range(3))
def test_a_search_that_stops_early_keeps_the_least_bound_of_any_round(seed, pinned):
    rng = np.random.default_rng(seed)
    groups = {"a": rng.integers(0, 5, 80), "b": rng.integers(0, 4, 80)}
    scores = rng.random(80) - 0.3 * groups["a"] - 0.2 * groups["b"]
    rules = [ff.at_most("a", count=1, window=4), ff.at_most("b", share=0.3)]
    rules.append(ff.at_least("b", 3, share=0.2))
    options = {"method": "dp", "on_infeasible": "skip", "pinned": pinned}
    best = ff.rank(scores, groups, rules, 14, **options)
    assert best.status == ff.Status.OPTIMAL

    shares_left = []
    for size in np.geomspace(5e3, 2e5, 40).tolist():
        found = ff.rank(scores, groups, rules, 14, memory_limit=size, **options)
        assert best.value - 1e-9 <= found.bound <= best.unconstrained_value
        if found.status != ff.Status.OPTIMAL:
            shares_left.append((found.bound - best.value) / (best.unconstrained_value - best.value))
    assert min(shares_left) < 0.5
