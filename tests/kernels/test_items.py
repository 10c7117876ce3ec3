"""The item search, against brute force on small queries and against the DP on larger ones."""

import numpy as np
import pytest

import fastfair as ff
from fastfair._engine import calls, dispatch
from tests import oracle
from tests.drawing import check, draw_scores, draw_tables, first_seeds


def draw_tags(rng, m, labels, most):
    """Several labels to an item, some far more common than others."""
    odds = 1 / np.arange(1, labels + 1)
    sizes = rng.integers(1, most + 1, m)
    return [rng.choice(labels, size, replace=False, p=odds / odds.sum()).tolist() for size in sizes]


def draw_catalogue(rng, m):
    groups = {
        "tags": draw_tags(rng, m, 10, 4),
        "era": rng.choice(4, m, p=[0.5, 0.3, 0.1, 0.1]).tolist(),
        "series": rng.integers(0, m // 2, m).tolist(),
        "rare": (np.arange(m) % 9 == 0).tolist(),
        "new": (np.arange(m) % 7 == 0).tolist(),
    }
    liking = np.array([(0 in tags) + (1 in tags) for tags in groups["tags"]])
    scores = rng.random(m) + 0.3 * liking - 0.6 * np.array(groups["rare"])
    return groups, scores


def draw_rules(rng, n):
    extras = [
        ff.at_most("series", count=1),
        ff.at_least("rare", True, count=2),
        ff.at_least("new", True, count=2),
        ff.at_least("rare", True, share=0.2),
        ff.at_most("era", count=1, window=2),
        ff.at_most("tags", count=3, window=4),
        ff.at_least("new", True, count=1, window=5),
        ff.at_least("era", 2, count=1, between=(3, 5)),
        ff.at_most("era", 0, count=1, between=(2, 6)),
        ff.proportional("era", tolerance=0.5),
    ]
    picked = rng.choice(len(extras), rng.integers(4), replace=False)
    return [ff.at_most("tags", count=n // 3 + 1), *(extras[each] for each in picked)]


def draw_query(seed, m=90, longest=14):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(7, longest))
    groups, scores = draw_catalogue(rng, m)
    if seed % 5 == 0:
        scores = np.round(4 * scores)
    options = {"n": n, "on_infeasible": ["skip", "relax"][seed % 4 == 0]}
    if seed % 3 == 0:
        options["pinned"] = np.where(rng.random(n) < 0.15, rng.permutation(m)[:n], -1)
    if seed % 7 == 0:
        options["metric"] = np.sort(rng.integers(0, 3, n))[::-1] + (seed % 2)
    return (scores, groups, draw_rules(rng, n)), options


@pytest.mark.interpreted
@pytest.mark.parametrize("policy", ["skip", "relax", "shorten"])
def test_against_brute_force(policy):
    solvers = []
    for seed in first_seeds(300):
        rng = np.random.default_rng(seed)
        m = 8
        n = int(rng.integers(3, 6))
        member = rng.random((m, 6)) < 0.55
        lower, upper = draw_tables(rng, member, n)
        if seed % 2:  # half of the groups have a rule on the whole list only
            lower[:-1, :3] = 0
            upper[:-1, :3] = np.inf
        cells = [np.flatnonzero(row).tolist() for row in member] + [list(range(6))]
        rules = [ff.bounds("g", g, lower=lower[:, g], upper=upper[:, g]) for g in range(6)]
        scores = draw_scores(rng, m)
        result = ff.rank([*scores, -np.inf], {"g": cells}, rules, n, on_infeasible=policy)
        check(result, policy, oracle.metric_values("dcg", scores, n), member, lower, upper)
        solvers.append(result.stats.solver)
    assert solvers.count("item_search") > len(solvers) / 4


@pytest.mark.parametrize("block", range(4))
def test_it_proves_what_the_dp_proves(block):
    solvers = []
    for seed in first_seeds(100):
        given, options = draw_query(100 * block + seed)
        found = ff.rank(*given, **options)
        best = ff.rank(*given, **options, method="dp")
        assert found.status == best.status
        assert found.value == pytest.approx(best.value, abs=1e-8)
        assert found.bound == pytest.approx(best.bound, abs=1e-8) or not len(best.order)
        solvers.append(found.stats.solver)
    assert solvers.count("item_search") > len(solvers) / 3


@pytest.mark.interpreted
def test_a_deep_item_that_meets_two_floors_at_once():
    m = 300
    groups = {
        "a": [item in (40, 299) for item in range(m)],
        "b": [item in (41, 299) for item in range(m)],
        "tags": [[0, 1, 2]] * m,
    }
    scores = np.r_[np.full(10, 100.0), np.linspace(2, 1, m - 10)]
    floors = [ff.at_least(name, True, count=1) for name in "ab"]
    result = ff.rank(scores, groups, [*floors, ff.at_most("tags", count=5)], n=5)
    assert result.order.tolist() == [0, 1, 2, 3, 299]
    assert result.status == ff.Status.OPTIMAL
    assert result.stats.solver == "item_search"


@pytest.fixture
def in_kernel(monkeypatch):
    """Fails a query that leaves the kernel."""

    def leave(query, first):
        raise AssertionError("a query left the kernel")

    monkeypatch.setattr(dispatch, "_settle_hard", leave)


def hard_batch(mix):
    rng = np.random.default_rng(mix)
    groups, scores = draw_catalogue(rng, 400)
    rules = [
        [ff.at_least("rare", True, count=2), ff.at_most("series", count=1)],
        [ff.at_most("era", count=1, window=2), ff.at_least("new", True, count=2)],
        [ff.at_most("tags", count=2, window=4)],
    ][mix]
    scores = scores + 0.2 * rng.standard_normal((30, 400))

    def rank(**options):
        ranker = ff.Ranker(groups, [ff.at_most("tags", count=6), *rules], 20, **options)
        return ranker.rank_batch(scores, threads=1)

    return rank


@pytest.mark.parametrize("mix", range(3))
def test_more_time_never_gives_a_worse_list_or_an_untrue_bound(mix, request):
    rank = hard_batch(mix)
    best = rank()
    assert (best.status == ff.Status.OPTIMAL).all()
    request.getfixturevalue("in_kernel")
    earlier = rank(time_limit=1e-6)
    assert (earlier.status == ff.Status.FEASIBLE).any()
    for limit in (1e-4, 3e-4, 1e-3, calls._NOT_WORTH_LEAVING):
        later = rank(time_limit=limit)
        assert (later.value >= earlier.value - 1e-9).all()
        assert (later.bound >= best.value - 1e-9).all()
        is_proved = later.status == ff.Status.OPTIMAL
        assert (later.order[is_proved] == best.order[is_proved]).all()
        assert (later.stats.states[is_proved] == best.stats.states[is_proved]).all()
        earlier = later
    assert is_proved.any()


@pytest.mark.parametrize("mix", range(3))
def test_a_larger_gap_takes_fewer_steps_and_is_kept(mix):
    rank = hard_batch(mix)
    best = earlier = rank()
    for gap in (1e-3, 1e-2, 1e-1):
        later = rank(gap=gap)
        assert later.stats.states.sum() <= earlier.stats.states.sum()
        assert (later.bound >= best.value - 1e-9).all()
        assert (later.bound - later.value <= gap * np.abs(later.value)).all()
        earlier = later
    assert later.stats.states.sum() < best.stats.states.sum()


@pytest.mark.parametrize("seed", [35, 66, 70, 263, 279])
def test_the_dp_soon_finishes_what_the_item_search_leaves(seed):
    """These took 36,000 states or more when PDHG started with longer steps."""
    rng = np.random.default_rng(seed)
    tags = [np.flatnonzero(rng.random(5) < 0.33).tolist() for _ in range(200)]
    groups = {"tags": tags, "side": (rng.random(200) < 0.5).tolist()}
    rules = [
        ff.at_least("tags", count=3),
        ff.at_most("tags", count=5),
        ff.at_least("side", count=7),
        ff.at_most("side", True, share=0.5),
    ]
    result = ff.rank(rng.standard_normal(200) + list(map(len, tags)), groups, rules, 14)
    assert (result.status, result.stats.solver) == (ff.Status.OPTIMAL, "dp")
    assert result.stats.states < 15_000
