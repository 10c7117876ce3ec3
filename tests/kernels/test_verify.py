import numpy as np

from fastfair._kernels.problem.bounds import QueryBounds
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
