"""The table of steps: the kinds of rule that each takes, and the solvers that each names."""

from pathlib import Path

import numpy as np
import pytest

import fastfair as ff
from fastfair._engine import calls, dispatch
from fastfair._kernels.boundary import SOLVER
from fastfair._model import rulebook
from fastfair._results import SOLVERS

SCORES = [4.0, 3.0, 2.0, 1.0]
GROUPS = {"shop": ["a", "a", "b", "b"], "size": ["s", "l", "s", "l"]}
CAPS = [ff.at_most("shop", count=1), ff.at_most("size", count=1)]


class Rhyme(ff.Rule):
    """A made-up kind of rule. It does not even say that it is not a count."""


def rhyme(attribute):
    return Rhyme(attribute, None, (), rhyme, {})


@pytest.fixture
def bound(monkeypatch):
    """Rulebooks accept the made-up kind, so that only the steps can refuse it."""
    monkeypatch.setattr(rulebook, "_LIST_KINDS", rulebook._LIST_KINDS | {"Rhyme"})


@pytest.mark.parametrize("others", [[], CAPS, [ff.exposure("shop", at_most=0.9)]])
def test_an_unknown_kind_is_refused(others):
    rules = [*others, rhyme("shop")]
    message = r"no step takes rules of the kind 'Rhyme', such as rhyme\('shop'\)"
    with pytest.raises(ValueError, match=message):
        ff.rank(SCORES, GROUPS, rules, n=2)
    with pytest.raises(ValueError, match=message):
        ff.Ranker(GROUPS, rules, n=2)
    with pytest.raises(ValueError, match=message):
        ff.audit([0, 3], GROUPS, rules)


@pytest.mark.parametrize("method", ["auto", "dp", "milp", "approx"])
@pytest.mark.parametrize("policy", ["raise", "skip", "shorten"])
def test_a_kind_that_no_step_takes_is_refused(bound, method, policy):
    with pytest.raises(ValueError, match="no step takes rules on Rhyme and counts"):
        ff.rank(SCORES, GROUPS, [*CAPS, rhyme("shop")], n=2, method=method, on_infeasible=policy)


def test_only_the_steps_that_take_a_kind_run(bound, monkeypatch):
    ran = []

    def altered(step):
        def solve(work):
            ran.append(step.name)
            return step.solve(work)

        if step.name in ("quick search", "full search"):
            return step._replace(solve=solve, kinds=step.kinds | {"Rhyme"})
        return step._replace(solve=solve)

    monkeypatch.setattr(dispatch, "STEPS", tuple(map(altered, dispatch.STEPS)))
    monkeypatch.setattr(calls, "_QUICK_STEPS", 0)
    rules = [ff.at_most("shop", count=1, window=2), CAPS[1]]
    ff.rank(SCORES, GROUPS, [*rules, rhyme("shop")], n=2)
    assert ran == ["quick search", "full search"]
    ran.clear()
    ff.rank(SCORES, GROUPS, rules, n=2)
    assert ran[:2] == ["quick search", "brief local search"]


def test_the_kernels_report_only_the_solvers_that_their_steps_name(monkeypatch):
    reported = {}

    def watched(step):
        def solve(job):
            statuses = step.solve(job)
            solvers = job.chunk.outcome.codes[job.task.queries, SOLVER].tolist()
            reported.setdefault(step.solvers, set()).update(solvers)
            return statuses

        return step._replace(solve=solve) if step.takes_all else step

    monkeypatch.setattr(dispatch, "STEPS", tuple(map(watched, dispatch.STEPS)))
    for seed in range(60):
        rng = np.random.default_rng(seed)
        groups = {name: rng.permutation(18) % (2 + seed % 3) for name in "ab"}
        choices = [
            [ff.at_most("a", share=0.5)],
            [ff.at_least("a", 0, share=0.5)],
            [ff.proportional("a")],
            [ff.proportional("a"), ff.proportional("b")],
            [ff.at_most("a", count=3), ff.at_most("b", count=3)],
        ]
        ff.rank(rng.random(18), groups, choices[seed % 5], n=6, on_infeasible="skip")
    assert len(reported) == 2
    for named, solvers in reported.items():
        assert len(solvers) > 1
        assert solvers <= set(named)


def test_the_manual_has_the_same_table():
    manual = (Path(__file__).parents[2] / "docs/architecture.md").read_text(encoding="utf-8")
    table = manual[manual.index("| Step |") :].split("\n\n")[0]
    rows = [line.strip("| ").split(" | ") for line in table.splitlines()[2:]]
    expected = [
        (step.name, ", ".join(f"`{SOLVERS[solver][0]}`" for solver in step.solvers))
        for step in dispatch.STEPS
    ]
    assert [(name, solvers) for name, _, solvers in rows] == expected
