import numpy as np
import pytest

import fastfair as ff

SHAPES = {
    "random": lambda rng, m: rng.standard_normal(m),
    "rising": lambda rng, m: np.arange(m),
    "falling": lambda rng, m: -np.arange(m),
    "equal": lambda rng, m: np.zeros(m),
    "tied": lambda rng, m: rng.integers(0, 4, m),
    "rising steps": lambda rng, m: np.arange(m) // 7,
    "striped": lambda rng, m: np.arange(m) % 64 + rng.random(m),
    "mostly excluded": lambda rng, m: np.where(rng.random(m) < 0.9, -np.inf, rng.random(m)),
    "extreme": lambda rng, m: rng.choice([3.4028234e38, -3.4028233e38, 0.0, -0.0, 1e-45], m),
    "near ties": lambda rng, m: rng.choice([-1, 1], m) + rng.integers(0, 99, m) * 2.0**-23,
    "cluster and outlier": lambda rng, m: np.r_[1e30, 1 + rng.random(m - 1) * 1e-4],
}


def capped_by_hand(scores, group, cap, n):
    order, counts = [], {}
    for item in np.argsort(-scores, kind="stable"):
        counts[group[item]] = counts.get(group[item], 0) + 1
        if counts[group[item]] <= cap and scores[item] > -np.inf:
            order.append(item)
    return order[:n]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_stream_is_a_stable_sort(shape, dtype):
    rng = np.random.default_rng(0)
    for m in (1, 63, 64, 65, 128, 257, 1000, 5003):
        scores = SHAPES[shape](rng, m).astype(dtype)
        group = np.minimum(rng.geometric(0.5, m), 9)
        for n, cap in ((1, 1), (10, 2), (40, 6), (300, 100), (m, m)):
            ranker = ff.Ranker(group, ff.at_most(count=cap), n, on_infeasible="shorten")
            expected = capped_by_hand(scores, group, cap, n)
            assert ranker.rank(scores).order.tolist() == expected
            # The pools adapt to earlier queries, and the answer must not.
            assert (
                ranker.rank_batch(np.tile(scores, (40, 1)), threads=1)[-1].order.tolist()
                == expected
            )


@pytest.mark.parametrize("m", [63, 64, 100, 129])
def test_a_nan_is_found_in_any_lane(m):
    ranker = ff.Ranker(np.zeros(m, int), n=1)
    for row in range(m):
        with pytest.raises(ValueError, match=f"row {row} is NaN"):
            ranker.rank(np.where(np.arange(m) == row, np.nan, 0))


@pytest.mark.parametrize(("m", "stride"), [(200, 1), (1000, 997), (60, 2**14), (3000, 331)])
def test_a_repeated_id_is_found_however_the_ids_collide(m, stride):
    ranker = ff.Ranker(np.zeros(10**6, np.int8), n=1)
    items, scores = np.arange(m) * stride, np.arange(m, 0, -1.0)
    padded = np.where(np.arange(m) % 3 == 0, -1, items)
    for first, second in (0, 1), (0, m - 1), (m - 2, m - 1), (m // 2, 31):
        with pytest.raises(ValueError, match=f"{items[first]} twice"):
            ranker.rank(scores, np.where(np.arange(m) == second, items[first], items))
        assert [ranker.rank(scores, ids).order[0] for ids in (items, padded)] == [0, stride]
