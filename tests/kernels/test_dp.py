"""The DP's sweep, and the proof that is built on it, against brute force."""

import numpy as np
import pytest

from fastfair._kernels.boundary import (
    FEASIBLE,
    INFEASIBLE,
    OPTIMAL,
    UNDECIDED,
    WEIGHTED,
    WORK,
    Members,
)
from fastfair._kernels.containers.pairs import NO_RANKING, value_of, violation_of
from fastfair._kernels.overlap.certificate import PATIENT, StopRule, prove
from fastfair._kernels.overlap.dp import NO_INCUMBENT, Beam, BeamSearch, Pruning, penalised, sweep
from fastfair._kernels.overlap.dual_simplex import solve_prefix_lps
from fastfair._kernels.overlap.lagrangian import Relaxation, dual_bound, new_lagrangian
from fastfair._kernels.overlap.lookahead import find_families, new_families
from fastfair._kernels.overlap.states import Model, new_encoding
from fastfair._kernels.problem.constraints import Constraints
from fastfair._kernels.problem.values import Problem
from tests import oracle

TYPES = 4
EACH = 2  # items of a type
GROUPS = 3
POSITIONS = 5
PENALTY = 20.0  # above the spread, as gains lie within ±1 and weights sum to under 3
ROUNDING = 1e-9


def listed(member):
    return Members(np.append(0, member.sum(axis=1).cumsum()), np.nonzero(member)[1])


class Case:
    """A small problem under overlapping groups, whose bounds cannot always be met."""

    def __init__(self, seed, relax):
        rng = np.random.default_rng(seed)
        m = TYPES * EACH
        rows = GROUPS + 1  # the last is the cardinality
        by_type = rng.random((TYPES, rows)) < 0.5
        by_type[:, GROUPS] = True
        entry = np.sort(rng.permutation(m).reshape(TYPES, EACH)).ravel()
        gain = np.sort(rng.uniform(-1, 1, m))[::-1][entry]
        weight = 1 / np.arange(1, POSITIONS + 1)
        self.relax = relax
        self.member = by_type.repeat(EACH, axis=0)
        self.values = np.outer(gain, weight)

        # The bounds lie near one list's counts. In every third case they may exclude that list.
        counts = self.member[rng.permutation(m)[:POSITIONS]].cumsum(axis=0)
        slack = rng.integers(0, 3, (2, POSITIONS, rows))
        if seed % 3 == 0:
            slack -= rng.random(slack.shape) < 0.2
        slack[..., GROUPS] = 0
        self.lower = (counts - slack[0]).clip(0)
        self.upper = (counts + slack[1]).clip(0)
        self.least, self.worth = oracle.best(self.values, self.member, self.lower, self.upper)

        tables = np.pad([self.lower, self.upper], ((0, 0), (1, 0), (0, 0))).astype(np.int32)
        start = np.arange(0, m + 1, EACH)
        problem = Problem(start, entry, gain, weight, WEIGHTED, self.values, *tables)
        constraints = Constraints(
            members=listed(by_type),
            spans=listed(np.zeros_like(by_type)),
            cardinality=GROUPS,
            stated=np.arange(rows),
            window=np.zeros(rows, int),
            origin=np.zeros(rows, int),
            level=np.zeros(rows, int),
            cost=np.ones(rows),
            filled=np.arange(POSITIONS + 1),
        )
        arena = np.zeros(20_000, np.int64)
        families, _ = find_families(problem, constraints, relax, new_families(problem, arena))
        best_first = np.argsort(entry)
        self.model = Model(
            problem=problem,
            constraints=constraints,
            duals=new_lagrangian(problem, arena),
            families=families,
            encoding=new_encoding(problem, constraints, arena),
            by_score=np.column_stack([best_first, best_first // EACH]),
            horizon=POSITIONS,
        )
        self.search = BeamSearch(
            best=np.full(POSITIONS, NO_INCUMBENT, np.int32),
            trial=np.zeros(POSITIONS, np.int32),
            arena=arena,
            control=np.array([0, 10**12, 0, 0, 0, 0]),
        )

    def sweep(self, width, distance_cost=0.0):
        """The objective that one sweep finds, and its bound on what it lost."""
        problem, constraints, duals = self.model[:3]
        relaxed = Relaxation(problem, constraints, duals, PENALTY)
        solve_prefix_lps(relaxed, self.search.arena, self.search.control)
        dual_bound(relaxed)
        pruning = Pruning(self.relax, PENALTY, distance_cost, threshold=-np.inf)
        beam = Beam(fixed=0, width=width, focus=POSITIONS)
        found, lost, _ = sweep(self.model, pruning, beam, NO_RANKING, self.search)
        return found, lost

    def prove(self, work=10**12):
        self.search.control[WORK] = work
        stop = StopRule(
            self.relax, PATIENT, for_value=True, resolution=1.0, gap=0.0, offset=0.0, rival=-np.inf
        )
        return prove(self.model, stop, self.search)

    def judge(self, sequence):
        """The violation and value of a sequence of types. Each uses its best item first."""
        types = sequence.tolist()
        order = np.array([EACH * t + types[:place].count(t) for place, t in enumerate(types)])
        assert (order // EACH).tolist() == types
        violation = oracle.violation(order, self.member, self.lower, self.upper)
        return violation, oracle.value(order, self.values)


@pytest.mark.parametrize("relax", [False, True])
def test_a_beam_that_never_fills_finds_the_optimum(relax):
    can_be_met = set()
    for seed in range(30):
        case = Case(seed, relax)
        found, lost = case.sweep(width=64)
        assert lost == -np.inf
        can_be_met.add(case.least == 0)
        if case.least and not relax:
            assert found == NO_RANKING
        else:
            optimum = pytest.approx((case.least, case.worth), abs=ROUNDING)
            assert (violation_of(found), value_of(found)) == optimum
            assert case.judge(case.search.trial) == optimum
    assert can_be_met == {False, True}


@pytest.mark.parametrize("distance_cost", [0.0, -1.0])
def test_a_narrow_beam_bounds_what_it_loses(distance_cost):
    """A negative distance cost steers the beam away from good states. The bound must still hold."""
    misses = 0
    for seed in range(150):
        case = Case(seed, relax=True)
        optimum = case.worth - PENALTY * case.least
        for width in (2, 4):
            found, lost = case.sweep(width, distance_cost)
            if penalised(found, PENALTY) < optimum - ROUNDING:
                misses += 1
                assert lost >= optimum - ROUNDING
    assert misses > 0


@pytest.mark.parametrize("relax", [False, True])
def test_a_proof_gives_the_optimum_or_says_that_there_is_none(relax):
    for seed in range(40):
        case = Case(seed, relax)
        status, gap = case.prove()
        assert gap == 0
        if case.least and not relax:
            assert status == INFEASIBLE
        else:
            assert status == OPTIMAL
            optimum = pytest.approx((case.least, case.worth), abs=ROUNDING)
            assert case.judge(case.search.best) == optimum


def test_a_proof_that_runs_out_of_work_gives_a_true_gap():
    stopped_with_a_gap = set()
    for seed in range(20):
        for work in range(0, 4000, 400):
            case = Case(seed, relax=False)
            status, gap = case.prove(work)
            if status == INFEASIBLE:
                assert case.least > 0
                continue
            if status == UNDECIDED:  # the gap is from the plain order
                value = oracle.value(case.model.by_score[:POSITIONS, 0], case.values)
            else:
                violation, value = case.judge(case.search.best)
                assert violation == 0
            if case.least == 0:
                assert case.worth <= value + gap + ROUNDING
            if 0 < abs(gap) < np.inf:
                stopped_with_a_gap.add(status)
    assert stopped_with_a_gap == {FEASIBLE, UNDECIDED}
