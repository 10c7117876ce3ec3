"""Masks and boosts beside ordinary scores, held to exact arithmetic on the scores that matter."""

import itertools
from fractions import Fraction

import numpy as np
import pytest

import fastfair as ff
from tests import oracle
from tests.drawing import as_rules, draw_instance, draw_monge, first_seeds

pytestmark = pytest.mark.interpreted
LEAST = np.finfo(float).min
OUTLIERS = [[-1e9], [-1e20], [1e9], [-1e20, 1e9], [LEAST], [LEAST, -1e9]]
SOLVERS = [
    ("greedy", False, "caps", "skip", 60),
    ("greedy", False, "floors", "skip", 60),
    ("flow", False, "both", "skip", 100),
    ("flow", False, "both", "relax", 60),
    ("dp", True, "both", "skip", 100),
    ("auto", True, "both", "relax", 60),
    ("milp", True, "both", "skip", 60),
    ("milp", True, "both", "relax", 40),
]


def with_outliers(rng, real, outliers):
    """Ordinary values, with some replaced by a mask or raised by a boost."""
    for outlier in outliers:
        hit = rng.random(real.shape) < rng.choice([0.2, 0.5])
        real = np.where(hit, real + outlier if outlier > 0 else outlier, real)
    return real


def check_exactly(result, policy, cells, scale, member, lower, upper):
    """`cells` are Fractions. OPTIMAL must hold to 1e-9 of `scale`, whatever the outliers cost."""
    orders = oracle.arrangements(*cells.shape)
    broken = oracle.violation(orders, member, lower, upper)
    if broken.min() and policy == "skip":
        assert result.status == ff.Status.INFEASIBLE
        return
    orders = orders[broken == broken.min()]
    rough = oracle.value(orders, cells.astype(float) / 16)
    near = orders[rough >= rough.max() - 1e-13 * np.abs(rough.max()) - 1e-13 * np.ptp(rough)]
    best = oracle.value(near, cells).max()
    assert result.status == (ff.Status.RELAXED if broken.min() else ff.Status.OPTIMAL)
    assert oracle.violation(result.order, member, lower, upper) == broken.min()
    assert best - oracle.value(result.order, cells) <= 1e-9 * scale
    rounding = 1e-15 * float(np.abs(cells[result.order, np.arange(len(result.order))]).sum() / 16)
    assert result.bound / 16 >= float(best / 16) - 1e-9 * scale - rounding


def exact(values):
    return np.vectorize(Fraction, otypes=[object])(values)


@pytest.mark.parametrize(("method", "overlapping", "sides", "policy", "seeds"), SOLVERS)
def test_scores(method, overlapping, sides, policy, seeds):
    for seed in first_seeds(seeds):
        rng, member, lower, upper = draw_instance(seed, overlapping, sides)
        scale, (m, p) = [1e-4, 1, 1e3][seed // 6 % 3], member.shape
        scores = with_outliers(rng, rng.random(m) * scale, OUTLIERS[seed % 6])
        live = np.flatnonzero(scores > LEAST)
        n, weights = len(lower), 1 / np.log2(np.arange(2, len(lower) + 2))
        if len(live) >= n:
            options = {"method": method, "on_infeasible": policy}
            padded = np.append(scores, np.full(p, LEAST))
            result = ff.rank(padded, *as_rules(member, lower, upper), n, **options)
            assert set(result.order) <= set(live)
            result.order[:] = np.searchsorted(live, result.order)
            cells = np.outer(exact(scores[live]), exact(weights))
            check_exactly(result, policy, cells, scale, member[live], lower, upper)


@pytest.mark.parametrize("kind", ["product", "monge", "any"])
@pytest.mark.parametrize("policy", ["skip", "relax"])
def test_matrices(kind, policy):
    for seed in first_seeds(48):
        rng, member, lower, upper = draw_instance(seed, seed % 3)
        shape, outliers = (len(member), len(lower)), OUTLIERS[seed % 4]
        weights = 0.5 ** np.arange(shape[1])  # so that products are exact
        if kind == "any":
            values = with_outliers(rng, rng.random(shape), outliers)
        elif kind == "product":
            values = np.outer(with_outliers(rng, rng.random(shape[0]), outliers), weights)
        else:
            values = draw_monge(rng, *shape)
            values[values[:, 0] < np.median(values[:, 0])] = -abs(outliers[0]) * weights
        result = ff.solve(values, member, lower, upper, on_infeasible=policy)
        check_exactly(result, policy, exact(values), 1, member, lower, upper)


def test_masks_do_not_blur_a_query_that_needs_highs():
    rng = np.random.default_rng(96)
    m, k, n = (int(rng.choice(sizes)) for sizes in ([100, 150, 200], [20, 40, 60], [10, 15, 20]))
    tags = [rng.choice(k, rng.integers(1, 5), replace=False).tolist() for _ in range(m)]
    scores = rng.random(m) * np.array([len(own) for own in tags]) ** 0.5 * 1e-4
    scores = np.where(rng.random(m) < 0.1, -1e9, scores)
    rules = [ff.at_most("tag", count=1)]
    result = ff.rank(scores, {"tag": tags}, rules, n=n, method="milp", time_limit=60)
    assert result.status == ff.Status.OPTIMAL
    assert result.value == result.bound == pytest.approx(0.00102493, abs=5e-9)


@pytest.mark.parametrize("method", ["auto", "milp"])
def test_scores_that_fall_away_without_a_break(method):
    scores = np.append([3e-6, 2.9e-6, 2e-6, 1.5e-6, 1e-6], -(10.0 ** np.arange(-5, 15)))
    tags = [["a", "b"], ["a"], ["b"], ["c"], ["c", "a"], *[[] for _ in range(20)]]
    result = ff.rank(scores, tags, ff.at_most(count=1), 3, method=method)
    assert (result.order.tolist(), result.status) == ([1, 2, 3], ff.Status.OPTIMAL)


@pytest.mark.parametrize("least", [LEAST, np.finfo(np.float32).min])
def test_in_a_matrix_the_least_float_is_a_value_like_any_other(least):
    values = np.array([[least, 5, 0], [1, 0, 3], [2, 0, 1]], float)
    result = ff.solve(values, [[1], [0], [1]], upper=[[0], [1], [2]])
    assert (result.order.tolist(), result.status) == ([1, 0, 2], ff.Status.OPTIMAL)


def test_the_relaxation_is_not_blurred_by_a_mask():
    values = np.outer([0.6, 0.4, 0.2, 0.1, -1e20], [1, 0.5])
    member = np.array([[1], [1], [0], [0], [0]], bool)
    assert ff.solve_lp(values, member, upper=[[1], [1]]).value == pytest.approx(0.7)


@pytest.mark.parametrize(
    ("base", "scale", "masks", "status"),
    [
        (1e9, 1e-3, [0.0], ff.Status.OPTIMAL),
        (0, 1, [-1e12, -1e18, -1e24], ff.Status.OPTIMAL),
        (0, 1, [-1e12, -1e18, -1e24, -1e30], ff.Status.FEASIBLE),
    ],
)
def test_fine_steps_on_a_large_base_and_masks_of_many_sizes(base, scale, masks, status):
    rules = [ff.at_most("a", count=1, window=2), ff.at_least("b", 1, count=1, window=4)]
    weights, statuses = 1 / np.log2(np.arange(2, 6)), set()
    for seed in range(30):
        rng, extra = np.random.default_rng(seed), list(range(3, 3 + len(masks)))
        scores = np.r_[base + scale * rng.random(6), masks]
        a, b = [0, 1, 2, *rng.integers(3, size=3), *extra], [1, *(rng.random(5) < 0.2) * 1]
        groups = {"a": a, "b": b + [1] * len(masks)}
        result, unmasked = (
            ff.rank(own, groups, rules, 4, method="dp")
            for own in (scores, np.r_[scores[:6] - base, [-np.inf] * len(masks)])
        )
        loss = (scores[unmasked.order] - scores[result.order]) @ weights
        assert loss <= 1e-9 * scale + (result.bound - result.value)
        statuses.add(result.status)
    assert max(statuses) == status


@pytest.mark.parametrize("method", ["auto", "dp", "milp"])
def test_a_boost_and_a_mask_that_cancel(method):
    groups, rules = {"a": list("xyxy"), "b": list("pqqp")}, [ff.at_most(x, count=1) for x in "ab"]
    result = ff.rank([0.5, 0.3, -1e12, 1e12], groups, rules, 2, metric=np.ones(2), method=method)
    assert (set(result.order), result.value, result.status) == ({0, 1}, 0.8, ff.Status.OPTIMAL)


@pytest.mark.parametrize(("method", "seeds"), [("dp", 200), ("milp", 40)])
def test_outliers_that_trade_evenly_are_never_wrongly_optimal(method, seeds):
    """A matching, in which two pairs can be exchanged for two whose outliers sum to the same."""
    statuses, rules = set(), [ff.at_most(name, count=1) for name in "ab"]
    a, b = np.divmod(np.arange(9), 3)
    matchings = [list(3 * np.arange(3) + own) for own in itertools.permutations(range(3))]
    for seed in first_seeds(seeds):
        rng = np.random.default_rng(seed)
        levels = np.array([[0, 1, -1], [0, 1, -2], [0, 3, 1]][seed % 3])[a]
        levels += np.array([[0, 0, 0], [0, -1, 1], [0, 0, 2]][seed // 3 % 3])[b]
        levels[rng.integers(9)] = levels[0]
        scores = rng.choice([1e7, 1e12, 2.0**40 / 3]) * levels + rng.random(9)
        result = ff.rank(scores, {"a": a, "b": b}, rules, 3, metric=np.ones(3), method=method)
        loss = (
            max(exact(scores)[own].sum() for own in matchings) - exact(scores)[result.order].sum()
        )
        assert loss <= result.bound - result.value + 1e-9
        statuses.add(result.status)
    assert statuses == {ff.Status.OPTIMAL, ff.Status.FEASIBLE}


ROUNDED_MONGE = [
    [0.5256119526696714, 0.40727897032009874, 0.4065712777929213, 0.3411035171116654],
    [0.5166904510228205, 0.398525964253937, 0.39781827172675954, 0.3410974118858684],
    [0.4336936814532215, 0.36671331915561295, 0.3660056266284355, 0.3410974118858684],
    [0.02561590726974459, 0.02561590726974459, 0.02490821474256712, 0.0],
    [0.00070769252717747, 0.00070769252717747, 0.0, 0.0],
]


def sparse_monge(seed, m, n):
    """A double cumulative sum with many zero steps, summed either way, and at times shifted."""
    rng = np.random.default_rng(seed)
    steps = rng.random((m, n)) ** rng.choice([1, 4]) * (rng.random((m, n)) < 0.4)
    values = steps.cumsum(seed % 2).cumsum(1 - seed % 2)[::-1, ::-1]
    return values - rng.random(n) * (seed % 3 == 0)


def test_rounding_is_not_taken_for_a_break_in_monge_values():
    for seed in first_seeds(400):
        _, member, lower, upper = draw_instance(seed, False)
        values = sparse_monge(seed, len(member), len(lower))
        result = ff.solve(values, member, lower, upper, method="flow", on_infeasible="skip")
        check_exactly(result, "skip", exact(values), np.ptp(values), member, lower, upper)
    member, upper = np.c_[[1, 1, 0, 0, 0]] == 1, np.c_[[1, 1, 1, 2]]
    result = ff.solve(ROUNDED_MONGE, member, upper=upper, method="flow")
    check_exactly(result, "skip", exact(ROUNDED_MONGE), 1, member, 0 * upper, upper)
