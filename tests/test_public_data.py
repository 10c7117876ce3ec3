import numpy as np
import pandas as pd
import pytest

import fastfair as ff
from fastfair._kernels.fa_ir import shortfall_chance
from fastfair._kernels.runtime.jit import entry
from fastfair._model.fa_ir import minimum_counts
from tests import oracle
from tests.public_cases import load_case, make_rules, read_cases


@pytest.mark.interpreted
@pytest.mark.parametrize("kind", ["disjoint", "overlapping", "infeasible"])
def test_cases_reach_their_optimum(shared, kind):
    cases = read_cases(shared, kind)
    assert cases
    for case in cases:
        (scores, frame), rules, n = load_case(shared, case), make_rules(case["rules"]), case["n"]
        if kind == "infeasible":
            with pytest.raises(ff.InfeasibleError):
                ff.rank(scores, frame, rules, n)
        options = {"on_infeasible": "relax"} if kind == "infeasible" else {}
        result = ff.rank(scores, frame, rules, n, **options)
        assert result.status == (ff.Status.RELAXED if options else ff.Status.OPTIMAL), case["name"]
        dcg = scores[result.order] @ (1 / np.log2(np.arange(2, n + 2)))
        assert abs(dcg - case["best_dcg"]) <= 1e-8 + 1e-9 * abs(dcg), case["name"]
        assert result.value == result.bound == pytest.approx(dcg, rel=1e-12)
        broken = oracle.violation(result.order, *oracle.tables(frame, case["rules"], n))
        listed = sum(abs(each.count - each.bound) for each in result.violations)
        assert broken == listed == case["least_violation"], case["name"]


@pytest.mark.interpreted
def test_published_fa_ir_minimums(shared):
    for alpha, share, k, least in pd.read_csv(shared / "data/fa_ir_minimum_counts.csv").to_numpy():
        assert minimum_counts(int(k), share, alpha, False)[-1] == least


@entry(steps=lambda minimum, *_: 100 * len(minimum) ** 1.5)
def shortfall(minimum, share, alpha, scratch):
    return shortfall_chance(minimum, share, alpha, scratch)


def test_published_fa_ir_failure_probabilities(shared):
    table = pd.read_csv(shared / "data/fa_ir_failure_probability.csv").to_numpy()
    for alpha, share, k, chance in table:
        minimum = minimum_counts(int(k), share, alpha, False)
        scratch = np.empty((2, len(minimum) + 2))
        assert shortfall(minimum, share, alpha, scratch) == pytest.approx(chance, abs=1e-9)
