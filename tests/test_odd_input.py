"""The public API under odd input: a right answer or a clear error, and the input unchanged."""

import copy
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import fastfair as ff
from tests import oracle
from tests.drawing import check
from tests.public_cases import make_rules

pytestmark = pytest.mark.slow

seeded = settings(
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=250,
    suppress_health_check=list(HealthCheck),
)
LABELS = [[0, 1, 2], ["x", "y", "z"], [7, "y", (2.5)], [True, False, True]]
COLUMNS = [
    list,
    lambda cells: np.array(cells, object),
    pd.Categorical,
    lambda cells: pd.Series(cells).convert_dtypes(),
]
POLICIES = st.sampled_from(["relax", "shorten", "skip"])


def read_only(array):
    array.setflags(write=False)
    return array


LAYOUTS = [np.array, np.asfortranarray, read_only, lambda a: np.repeat(a, 2, axis=-1)[..., ::2]]


@st.composite
def problems(draw):
    m, queries = draw(st.integers(0, 6)), draw(st.integers(0, 3))
    codes = {
        name: draw(st.lists(st.sampled_from([0, 0, 1, 2, None]), min_size=m, max_size=m))
        for name in "ab"
    }
    labels, groups, plain = draw(st.sampled_from(LABELS)), {}, {}
    for name, column in codes.items():
        cells = [None if code is None else labels[code] for code in column]
        groups[name] = draw(st.sampled_from(COLUMNS))(cells)
        plain[name] = [None if cell is None else str(cell) for cell in cells]
    rule = st.fixed_dictionaries({"attribute": st.sampled_from("ab")})
    quota = {"rule": st.sampled_from(["at_least", "at_most"])}
    kinds = st.one_of(
        st.just({"rule": "proportional"}),
        st.fixed_dictionaries(quota | {"share": st.sampled_from([0, 0.3, 0.5, 1])}),
        st.fixed_dictionaries(quota | {"count": st.integers(0, 2)}),
    )
    rules = draw(st.lists(st.builds(dict.__or__, rule, kinds), max_size=2))
    dtype = np.dtype(draw(st.sampled_from(["f2", "f4", "f8", ">f8", "i1", "u2", "i8", "?", "g"])))
    numbers = (
        [0, 1, 2, 100] + [-1] * (dtype.kind in "if") + [-np.inf, -np.inf, 0.5] * (dtype.kind == "f")
    )
    cells = draw(st.lists(st.sampled_from(numbers), min_size=m * queries, max_size=m * queries))
    scores = draw(st.sampled_from(LAYOUTS))(np.array(cells, dtype).reshape(queries, m))
    return scores, groups, plain, rules, draw(st.none() | st.integers(0, 8))


def check_query(result, policy, scores, plain, rules, n):
    rows = np.flatnonzero(scores > -np.inf)
    length = len(rows) if n is None else min(n, len(rows))
    if length == 0:
        floors = [rule for rule in rules if rule["rule"] == "at_least" and rule.get("count")]
        missed = any(any(plain[rule["attribute"]]) for rule in floors)
        assert (result.status != ff.Status.OPTIMAL, len(result.order), result.value) == (
            missed,
            0,
            0,
        )
        return
    # The oracle needs one group, so add one that bounds nothing.
    groups, rules = (
        plain | {"all": [0] * len(scores)},
        [*rules, {"rule": "at_least", "attribute": "all", "count": 0}],
    )
    local = copy.deepcopy(result)
    local.order[:] = np.searchsorted(rows, result.order)
    assert (rows[local.order] == result.order).all()
    values = oracle.metric_values("dcg", scores[rows], length)
    check(local, policy, values, *oracle.tables(groups, rules, length, rows))


@seeded
@given(problems(), POLICIES)
def test_rank_and_batches(problem, policy):
    scores, groups, plain, rules, n = problem
    before = repr((scores.tolist(), groups))
    batch = ff.Ranker(groups, make_rules(rules), n, on_infeasible=policy).rank_batch(scores)
    assert batch.order.shape == (len(scores), scores.shape[1] if n is None else n)
    for row, result in zip(scores, batch, strict=True):
        check_query(result, policy, row, plain, rules, n)
        assert ff.rank(row, groups, make_rules(rules), n, on_infeasible=policy) == result
        if result.status == ff.Status.OPTIMAL:
            assert ff.rank(
                row, groups, make_rules(rules), n, pinned=result.order[:2]
            ).value == pytest.approx(result.value)
        else:
            with pytest.raises(ff.InfeasibleError):
                ff.rank(row, groups, make_rules(rules), n)
    assert repr((scores.tolist(), groups)) == before


@seeded
@given(problems())
def test_frames_and_audits(problem):
    scores, groups, _, rules, n = problem
    rules, scores = make_rules(rules), scores.astype(np.float32)
    batch = ff.Ranker(groups, rules, n, on_infeasible="relax").rank_batch(scores)
    audits = ff.audit(batch, groups, rules, scores=scores)
    assert [each.violations for each in audits] == [result.violations for result in batch]
    assert audits.summary()["failed"] == (batch.status == ff.Status.RELAXED).sum()
    for row, result, audit in zip(scores, batch, audits, strict=True):
        assert 0 <= audit.to_dict()["ndcg"] <= 1 + 1e-12
        frame = pd.DataFrame(groups | {"score": row})
        ranked = ff.rank_frame(frame, rules, score="score", n=n, on_infeasible="relax")
        assert ranked["score"].to_numpy() @ (1 / np.log2(ranked["fair_rank"] + 1)) == pytest.approx(
            result.value
        )
        assert list(frame) == ["a", "b", "score"]


@seeded
@given(st.data(), st.integers(0, 5), st.integers(0, 6), st.integers(0, 2), POLICIES)
def test_solve(data, m, n, p, policy):
    def table(shape, values):
        cells = st.lists(
            st.sampled_from(values), min_size=math.prod(shape), max_size=math.prod(shape)
        )
        return data.draw(st.sampled_from(LAYOUTS))(np.array(data.draw(cells)).reshape(shape))

    values, member = table((m, n), [-1, 0, 3]), table((m, p), [False, True]).astype(bool)
    lower, upper = table((n, p), [0, 0, 1, 9]), table((n, p), [0, 1, np.inf])
    result = ff.solve(values, member, lower, upper, on_infeasible=policy)
    if min(m, n) == 0:
        assert (len(result.order), result.value) == (0, 0)
    else:
        check(result, policy, values[:, :m], member, lower[:m], upper[:m])
    if result.status == ff.Status.OPTIMAL:
        assert ff.solve_lp(values, member, lower, upper).value >= result.value - 1e-7
    if ff.is_abundant(member, upper) and (upper[1:] >= upper[:-1]).all():
        assert ff.solve(values, member, None, upper).status == ff.Status.OPTIMAL
