import numpy as np
import pytest

import fastfair as ff
from fastfair._kernels import batch
from fastfair._kernels.boundary import GREEDY, OPTIMAL
from fastfair._kernels.problem.bounds import QueryBounds
from fastfair._kernels.runtime import jit
from fastfair._kernels.verify import Tally, broken_groups
from fastfair._model.catalogue import read_catalogue
from fastfair._model.rulebook import Rulebook
from tests import oracle
from tests.drawing import as_rules, draw_instance


def test_the_final_check_passes_just_the_rankings_that_keep_the_tables():
    verdicts = []
    for seed in range(300):
        rng, member, lower, upper = draw_instance(seed, seed % 2)
        groups, rules = as_rules(member, lower, upper)
        rulebook = Rulebook(read_catalogue(groups, ["group"]), rules, len(lower))
        tally, stated = Tally(*np.zeros((3, rulebook.p + 1), np.int32)), rulebook.bounds(len(lower))
        bounds = QueryBounds(
            *stated[:6], np.empty((0, 0, 2)), np.zeros(rulebook.p + 1), len(member)
        )
        for _ in range(10):
            order = rng.permutation(len(member))[: len(lower)]
            verdicts.append(len(broken_groups(order, rulebook.types, bounds, tally)) == 0)
            assert verdicts[-1] == (oracle.violation(order, member, lower, upper) == 0)
    assert 0.1 < np.mean(verdicts) < 0.9


def test_a_solver_that_breaks_a_rule_is_caught_by_the_final_check(monkeypatch):
    def claim_the_plain_order(instance, scratch):
        instance.chosen[:] = range(len(instance.chosen))
        instance.stream.plain[:] = instance.chosen
        return OPTIMAL, GREEDY, 0.0

    # Only a kernel that runs as plain Python sees the false solver.
    monkeypatch.setattr(jit.Entry, "_can_compile", False)
    monkeypatch.setattr(batch.rank_disjoint, "compiled", None)
    monkeypatch.setattr(batch, "solve_disjoint", claim_the_plain_order)
    scores = [4.0, 3.0, 2.0, 1.0]
    cap = ff.at_most(count=1)

    assert ff.rank(scores, list("abab"), cap, 2).order.tolist() == [0, 1]
    with pytest.raises(RuntimeError, match="failed its final check"):
        ff.rank(scores, list("aabb"), cap, 2)
