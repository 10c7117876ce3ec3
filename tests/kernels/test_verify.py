import numpy as np

from fastfair._kernels.boundary import QueryBounds
from fastfair._kernels.runtime.jit import entry
from fastfair._kernels.verify import keeps_bounds
from fastfair._model.catalogue import read_catalogue
from fastfair._model.rulebook import Rulebook
from tests import oracle
from tests.drawing import as_rules, draw_instance


@entry
def check(order, types, bounds, count):
    return keeps_bounds(order, types, bounds, count)


def test_the_final_check_passes_just_the_rankings_that_keep_the_tables():
    verdicts = []
    for seed in range(300):
        rng, member, lower, upper = draw_instance(seed, seed % 2)
        groups, rules = as_rules(member, lower, upper)
        rulebook = Rulebook(read_catalogue(groups, ["group"]), rules, len(lower))
        count = np.zeros(rulebook.p + 1, np.int32)
        bounds = QueryBounds(*rulebook.bounds(len(lower))[:4], count.copy(), len(member))
        for _ in range(10):
            order = rng.permutation(len(member))[: len(lower)]
            verdicts.append(check(order, rulebook.types, bounds, count))
            assert verdicts[-1] == (oracle.violation(order, member, lower, upper) == 0)
    assert 0.1 < np.mean(verdicts) < 0.9
