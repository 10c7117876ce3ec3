"""The two LPs that give the DP its multipliers, against SciPy; and the bound that those give."""

import numpy as np
import pytest
from scipy.optimize import linprog

import fastfair as ff
from fastfair._kernels.boundary import MATRIX, WEIGHTED, Members
from fastfair._kernels.overlap.dual_simplex import solve_prefix_lps
from fastfair._kernels.overlap.lagrangian import Relaxation, dual_bound, new_lagrangian
from fastfair._kernels.overlap.pdhg import improve_multipliers, new_pdhg, start_pdhg, step_cost
from fastfair._kernels.problem.constraints import Constraints
from fastfair._kernels.problem.values import Problem

GROUPS = 3


def listed(member):
    return Members(np.append(0, member.sum(axis=1).cumsum()), np.nonzero(member)[1])


class Case:
    """Types of three items each. The rows are the groups, the cardinality, and any one window."""

    def __init__(self, seed, n, q, window=0):
        rng = np.random.default_rng(seed)
        rows = GROUPS + 1 + bool(window)
        by_type = rng.random((q, rows)) < 0.5
        by_type[:, GROUPS] = True
        self.member = by_type.repeat(3, axis=0)
        self.n = n
        m = 3 * q
        entry = np.sort(rng.permutation(m).reshape(q, 3)).ravel()
        gain = np.sort(rng.uniform(-1, 1, m))[::-1][entry]
        weight = 1 / np.arange(1, n + 1)
        self.values = np.outer(gain, weight)
        as_given = gain, weight, WEIGHTED
        if seed % 2:
            self.values = rng.random((m, n)).cumsum(0).cumsum(1)[::-1, ::-1][entry] / (m * n)
            as_given = np.arange(m, dtype=float), np.arange(n, dtype=float), MATRIX

        windows = np.append(np.zeros(rows - 1, int), window)
        # in_span[row, k - 1, j] says whether the span that ends at prefix k holds position j.
        back = np.arange(n)[:, None] - np.arange(n)
        self.in_span = (back >= 0) & (back < np.where(windows, windows, n)[:, None, None])
        counts = np.einsum("rkj,jr->kr", self.in_span * 1, self.member[rng.permutation(m)[:n]])
        slack = rng.integers(-(seed % 3 == 0), 2, (2, n, rows))  # at times they cannot be met
        slack[..., GROUPS] = 0
        self.lower, self.upper = (counts - slack[0]).clip(0), (counts + slack[1]).clip(0)

        tables = np.pad([self.lower, self.upper], ((0, 0), (1, 0), (0, 0))).astype(np.int32)
        self.problem = Problem(np.arange(0, m + 1, 3), entry, *as_given, self.values, *tables)
        on_prefixes = np.arange(rows) <= GROUPS
        self.constraints = Constraints(
            members=listed(by_type & on_prefixes),
            spans=listed(by_type & ~on_prefixes),
            cardinality=GROUPS,
            stated=np.arange(GROUPS + 1),
            window=windows,
            origin=np.zeros(rows, int),
            level=np.zeros(rows, int),
            cost=np.ones(rows),
            filled=np.arange(n + 1),
        )
        self.arena = np.zeros(10**5, np.int64)
        self.control = np.array([0, 10**12, 0, 0])
        self.duals = new_lagrangian(self.problem, self.arena)

    def solve_prefixes(self, penalty):
        relaxed = Relaxation(self.problem, self.constraints, self.duals, penalty)
        solve_prefix_lps(relaxed, self.arena, self.control)
        return relaxed


def best_with_penalty(gain, counts, lower, upper, penalty, exactly, at_most_one=None):
    """The most of gain @ x less the penalised misses of counts @ x, for x from 0 to 1."""
    rows, size = counts.shape
    hard = [] if at_most_one is None else [np.pad(at_most_one, ((0, 0), (0, 2 * rows)))]
    soft = np.hstack([np.vstack([-counts, counts]), -np.eye(2 * rows)])
    found = linprog(
        np.append(-gain, np.full(2 * rows, penalty)),
        np.vstack([soft, *hard]),
        np.concatenate([-lower, upper, *(np.ones(len(each)) for each in hard)]),
        np.pad(exactly[0], ((0, 0), (0, 2 * rows))),
        exactly[1],
        bounds=[(0, 1)] * size + [(0, None)] * (2 * rows),
    )
    return -found.fun


def whole_relaxation(case, penalty):
    """In placements x[item, position]."""
    m, n = case.values.shape
    soft = np.arange(case.member.shape[1]) != GROUPS
    counts = np.einsum("rkj,ir->krij", case.in_span[soft] * 1, case.member[:, soft])
    bounds = case.lower[:, soft].ravel(), case.upper[:, soft].ravel()
    filled = np.tile(np.eye(n), m), np.ones(n)
    once = np.eye(m).repeat(n, axis=1)
    counts = counts.reshape(-1, m * n)
    return best_with_penalty(case.values.ravel(), counts, *bounds, penalty, filled, once)


@pytest.mark.parametrize("seed", range(24))
def test_the_dual_simplex_solves_each_prefix(seed):
    case = Case(seed, n=8, q=6)
    penalty = 1e3
    case.solve_prefixes(penalty)
    steps = -np.diff(case.values, axis=1, append=0)
    member = case.member * 1.0
    for k in range(1, case.n + 1):
        step = steps[:, k - 1]
        lower, upper = case.lower[k - 1], case.upper[k - 1]
        soft = member.T[:GROUPS], lower[:GROUPS], upper[:GROUPS]
        size = member.T[GROUPS:], [k]
        best = pytest.approx(best_with_penalty(step, *soft, penalty, size), abs=1e-6)

        def missed(counts, lower=lower, upper=upper):
            return penalty * ((lower - counts).clip(0) + (counts - upper).clip(0))

        taken = (case.duals.lp_count[k][:, None] - np.arange(3)).clip(0, 1).ravel()
        assert taken @ step - missed(taken @ member).sum() == best
        multiplier = case.duals.multiplier[k]
        counts = np.arange(k + 1)[:, None]
        paid_back = (multiplier * counts - missed(counts)).max(axis=0)
        paid_back[GROUPS] = multiplier[GROUPS] * k
        assert (step - member @ multiplier).clip(0).sum() + paid_back.sum() == best


@pytest.mark.parametrize("seed", range(8))
def test_pdhg_reaches_the_whole_relaxation(seed):
    case = Case(seed, n=5, q=5, window=3 if seed > 3 else 0)
    penalty = 4.0
    relaxed = case.solve_prefixes(penalty)
    best = whole_relaxation(case, penalty)
    state = new_pdhg(case.problem, case.arena)
    first = dual_bound(relaxed)
    start_pdhg(*relaxed[:3], 0.1, state)
    limits = best + 1e-6, 3000 * step_cost(case.problem, 5), case.control
    bound = improve_multipliers(relaxed, state, first, *limits)
    assert first > best + 1e-4  # or PDHG has nothing to do
    assert best - 1e-9 <= bound <= best + 1e-6


@pytest.mark.parametrize("seed", range(12))
def test_any_multipliers_give_a_bound(seed):
    case = Case(seed, n=5, q=5, window=2)
    penalty = 4.0
    rng = np.random.default_rng(seed)
    relaxed = case.solve_prefixes(penalty)
    best = whole_relaxation(case, penalty)
    good = case.duals.multiplier.copy()
    for scale in 10.0 ** np.arange(-4, 3):
        case.duals.multiplier[:] = good + scale * rng.standard_normal(good.shape)
        assert dual_bound(relaxed) >= best - 1e-9


@pytest.mark.parametrize("seed", range(4))
def test_rounding_does_not_keep_a_proof_open_where_all_rankings_tie(seed):
    n = 3000
    rules = [ff.proportional("a"), ff.proportional("b")]
    groups = {"a": np.arange(n) % 2, "b": np.arange(n) // 2 % 2}
    rng = np.random.default_rng(seed)
    result = ff.rank(rng.random(n), groups, rules, metric=np.ones(n), method="dp")
    assert result.status == ff.Status.OPTIMAL
