"""`proportional(top=)`, which bounds only some prefixes."""

import numpy as np
import pytest

import fastfair as ff
from tests.drawing import first_seeds
from tests.engine.test_spans import check, draw_case, draw_query, rows_of
from tests.public_cases import make_rules


@pytest.mark.parametrize("policy", ["skip", "relax", "shorten", "defer"])
@pytest.mark.parametrize(("method", "seeds"), [("auto", 300), ("milp", 20)])
def test_against_brute_force(policy, method, seeds):
    for seed in first_seeds(seeds):
        rng, groups, rules, n = draw_case(seed)
        attribute = "tags" if seed % 4 == 3 else "a"
        tops = rng.integers(1, n + 1, rng.integers(1, 4)).tolist()
        rule = {"rule": "proportional", "attribute": attribute, "top": tops}
        rule["tolerance"] = float(rng.choice([0, 0, 0.2]))
        others = [each for each in rules[: seed % 3] if each["rule"] != "proportional"]
        shares = {label: float(rng.choice([0, 0.25, 1 / 3, 0.5])) for label in range(2)}
        aimed = rule | {"targets": shares}
        items, scores, pins = draw_query(rng, n)
        for written, targets, meant in (
            (rule, None, rule),
            (aimed, None, aimed),
            (rule, {attribute: shares}, aimed),
        ):
            made = make_rules([*others, written])
            ranker = ff.Ranker(groups, made, n, method=method, on_infeasible=policy)
            result = ranker.rank(scores, items, pinned=rows_of(items, pins), targets=targets)
            check(result, policy, groups, [*others, meant], n, items, scores, pins)


@pytest.mark.parametrize("tops", [[30], [7, 20]])
@pytest.mark.parametrize("names", ["a", "ab"])
def test_a_batch_equals_the_same_bounds_written_out(names, tops):
    rng = np.random.default_rng(0)
    groups = {name: rng.integers(0, 4, 200) for name in names}
    scores = rng.random((6, 200)) - 0.2 * sum(groups.values())
    rules = [ff.proportional(name, top=tops) for name in names]
    rules.append(ff.proportional("a", tolerance=3))
    written = []
    for name, column in groups.items():
        for label, size in enumerate(np.bincount(column).tolist()):
            for k in tops:
                written.append(ff.at_least(name, label, count=size * k // 200, top=k))
                written.append(ff.at_most(name, label, count=-(-size * k // 200), top=k))
    for rules_used, more in ((rules[:-1], []), (rules, rules[-1:])):
        found = ff.Ranker(groups, rules_used, 30).rank_batch(scores)
        assert (found.status == ff.Status.OPTIMAL).all()
        assert found.value == pytest.approx(
            ff.Ranker(groups, written + more, 30).rank_batch(scores).value
        )


def test_a_clash_names_the_rule_and_a_top_past_n_is_refused():
    rule = ff.proportional(top=4)
    assert repr(rule) == "proportional('group', top=4)"
    with pytest.raises(ff.InfeasibleError, match="top 4") as caught:
        ff.Ranker(list("aaaab"), rule, 4).rank([5, 4, 3, 2, 1], targets={"group": {"b": 0.5}})
    assert caught.value.rules == (rule,)
    with pytest.raises(ValueError, match="top=4 is above n=3"):
        ff.Ranker(list("aaaab"), rule, 3)
