"""The results of Celis, Straszak and Vishnoi, one test each."""

import itertools

import numpy as np
import pytest

import fastfair as ff
from tests import oracle
from tests.drawing import draw_instance, draw_monge

pytestmark = pytest.mark.interpreted
PETERSEN = [(i, (i + 1) % 5) for i in range(5)]
PETERSEN += [(i, i + 5) for i in range(5)] + [(5 + i, 5 + (i + 2) % 5) for i in range(5)]
FANO = [(i, (i + 1) % 7, (i + 3) % 7) for i in range(7)]


def test_the_lp_equals_the_greedy_under_caps_on_disjoint_groups():
    for seed in range(80):
        rng, member, lower, upper = draw_instance(seed, False, "caps")
        values = draw_monge(rng, len(member), len(lower))
        greedy = ff.solve(values, member, None, upper, method="greedy", on_infeasible="skip")
        if greedy.status == ff.Status.INFEASIBLE:
            with pytest.raises(ff.InfeasibleError):
                ff.solve_lp(values, member, None, upper)
            continue
        relaxed = ff.solve_lp(values, member, None, upper)
        assert relaxed.value == pytest.approx(greedy.value, abs=1e-7)
        assert relaxed.placement.sum(axis=0) == pytest.approx(1)
        assert (relaxed.placement.T.cumsum(axis=0) @ member <= upper + 1e-7).all()


def test_the_polytope_has_a_fractional_vertex():
    """Fact 8.2: m = n = 4, with at most one of the first two items in the top two."""
    member, upper = np.array([[1], [1], [0], [0]], bool), np.array([[4], [1], [4], [4]])
    values = [[2, 0, 1, 0], [2, 1, 1, 1], [2, 0, 0, 1], [1, 1, 2, 1]]
    halves = np.array([[1, 0, 1, 0], [0, 1, 0, 1], [1, 0, 0, 1], [0, 1, 1, 0]])
    relaxed = ff.solve_lp(values, member, None, upper)
    assert relaxed.placement == pytest.approx(halves / 2)
    assert relaxed.value == pytest.approx(5.5)
    assert ff.solve(values, member, None, upper).value == 5


@pytest.mark.parametrize("monge", [True, False])
def test_the_approximation_keeps_both_guarantees(monge):
    abundant = 0
    for seed in range(400):
        rng = np.random.default_rng(seed)
        n, p = int(rng.integers(2, 5)), int(rng.integers(1, 5))
        member = rng.random((8, p)) < 0.3
        upper = (rng.random((n, p)) < 0.7).cumsum(axis=0)
        values = draw_monge(rng, 8, n) if monge else rng.random((8, n)) ** 3
        values -= values.min()
        if not ff.is_abundant(member, upper):
            continue
        result = ff.solve(values, member, None, upper, method="approx")
        best = oracle.best(values, member, 0 * upper, upper)[1]
        assert result.status == ff.Status.APPROXIMATE
        assert len(set(result.order)) == n
        assert result.value * (member.sum(axis=1).max() + 2) >= best - 1e-9 <= result.bound
        assert oracle.violation(result.order, member, 0 * upper, 2 * upper) == 0
        broken = oracle.violation(result.order, member, 0 * upper, upper)
        assert broken == sum(each.count - each.bound for each in result.violations)
        abundant += 1
    assert abundant > 100


def test_the_approximation_lists_the_caps_that_its_filling_passes():
    result = ff.solve([[0, 10], [1, 0]], [[1], [1]], upper=[[1], [1]], method="approx")
    assert (result.order.tolist(), result.violations) == ([1, 0], (("group", 0, 2, 2, 1),))


def test_abundance_and_a_filling_that_sticks():
    member = np.array([[1], [1], [1], [0]], bool)
    assert ff.is_abundant(member, [[1], [2], [3]])
    assert ff.is_abundant(member, np.full((3, 1), np.inf))
    assert not ff.is_abundant(member, [[1], [1], [2]])
    with pytest.raises(ValueError, match="stuck at position 2"):
        ff.solve([[2, 1]] * 4, member, upper=[[0], [0]], method="approx")
    idle, options = [[0], [0]], {"method": "approx", "on_infeasible": "skip"}
    assert ff.solve([[2, 1]] * 4, member, idle, idle, **options).status == ff.Status.UNDECIDED


@pytest.mark.parametrize(
    ("edges", "number"), [(PETERSEN, 5), (FANO, 1), (list(itertools.combinations(range(7), 3)), 2)]
)
def test_the_matching_reduction(edges, number):
    build = ff.instances.hypergraph_matching
    assert ff.solve(*build(edges, n=6)).value == number
    assert ff.solve(*build(edges, number, fillers=False)).status == ff.Status.OPTIMAL
    with pytest.raises(ff.InfeasibleError):
        ff.solve(*build(edges, number + 1, fillers=False))


@pytest.mark.parametrize(
    ("vertices", "edges", "number"),
    [
        (10, PETERSEN, 4),
        (9, [(i, (i + 1) % 9) for i in range(9)], 4),
        (13, [(i, (i + step) % 13) for i in range(13) for step in (1, 3, 4)], 3),  # Paley
    ],
)
def test_the_independent_set_reduction(vertices, edges, number):
    assert ff.solve(*ff.instances.independent_set(vertices, edges)).value == number
    assert ff.solve(*ff.instances.clique_caps(vertices, edges, c=1)).value == number


def test_the_clique_reduction_caps_each_clique():
    two_k4 = [*itertools.combinations(range(4), 2), *itertools.combinations(range(4, 8), 2)]
    instance = ff.instances.clique_caps(8, two_k4, c=2)
    assert instance.membership.sum(axis=0).tolist() == [3] * 8
    assert ff.solve(*instance).value == 2


@pytest.mark.parametrize(("p", "q", "delta"), [(5, 5, 1), (6, 12, 2), (70, 40, 3), (3, 7, 3)])
def test_generated_instances_have_the_chosen_sizes_and_are_feasible(p, q, delta):
    instance = ff.instances.random_instance(200, 15, p, q, delta, seed=3)
    assert (instance.values.shape, instance.upper.shape) == ((200, 15), (15, p))
    assert len(np.unique(instance.membership, axis=0)) == q
    assert instance.membership.sum(axis=1).max() == delta
    assert ff.solve(*instance).status == ff.Status.OPTIMAL
    assert (
        ff.instances.random_instance(200, 15, p, q, delta, seed=3).values == instance.values
    ).all()
