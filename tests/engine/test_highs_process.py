import os
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import fastfair as ff
from fastfair._engine.milp import process
from fastfair._kernels.boundary import FEASIBLE, OPTIMAL, UNDECIDED

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses shell scripts")

MODEL = {"c": [-1.0], "integrality": [1], "bounds": (0, 2.5)}
WORKSPACE = SimpleNamespace(check=lambda: None)
SCRIPTS = {"exits": "exit 1", "babbles": "yes", "echoes": "cat", "never answers": "sleep 1000"}


@pytest.fixture(autouse=True)
def no_idle_children(monkeypatch):
    monkeypatch.setattr(process, "_idle", {})
    yield
    process._end_idle_children()


def script(folder, line):
    path = folder / "interpreter"
    path.write_text(f"#!/bin/sh\n{line}\n")
    path.chmod(0o755)
    return str(path)


@pytest.fixture(params=[*SCRIPTS, "", None, "/no/such/python", "frozen"])
def no_python(request, tmp_path, monkeypatch):
    if request.param == "frozen":
        monkeypatch.setattr(sys, "frozen", True, raising=False)
    elif request.param in SCRIPTS:
        monkeypatch.setattr(sys, "executable", script(tmp_path, SCRIPTS[request.param]))
    else:
        monkeypatch.setattr(sys, "executable", request.param)


def test_without_a_child_the_last_resort_decides_nothing(no_python):
    with process.Highs(0.05, 2**30, WORKSPACE, required=False) as highs:
        assert highs.minimise(MODEL).status == UNDECIDED


def test_without_a_child_the_only_solver_names_the_cause(no_python, monkeypatch):
    monkeypatch.setattr(process, "_LONGEST_START_SECONDS", 0.1)
    with pytest.raises(RuntimeError, match=r"sys\.executable"):
        ff.rank([3, 2, 1], [0, 0, 1], ff.at_most(count=1), 2, method="milp", time_limit=None)


def test_a_child_too_slow_for_one_query_serves_the_next(tmp_path, monkeypatch):
    wait = f"echo started >> {tmp_path}/log; until [ -e {tmp_path}/go ]; do sleep 0.05; done"
    monkeypatch.setattr(sys, "executable", script(tmp_path, f'{wait}; exec {sys.executable} "$@"'))
    with process.Highs(0.05, 2**30, WORKSPACE, required=False) as highs:
        assert highs.minimise(MODEL).status == UNDECIDED
    (tmp_path / "go").touch()
    with process.Highs(60, 2**30, WORKSPACE, required=False) as highs:
        assert highs.minimise(MODEL)[:2] == (OPTIMAL, [2])
    assert (tmp_path / "log").read_text() == "started\n"


def test_a_stop_at_the_node_limit_keeps_the_solution_in_hand():
    rng = np.random.default_rng(0)
    weights = rng.integers(100, 1000, (5, 40))
    knapsacks = {
        "c": -weights.sum(axis=0) - rng.random(40),
        "integrality": np.ones(40),
        "bounds": (0, 1),
        "constraints": (weights, 0, weights.sum(axis=1) / 2),
        "options": {"node_limit": 1},
    }
    with process.Highs(60, 2**30, WORKSPACE) as highs:
        status, solution, least_cost = highs.minimise(knapsacks)
    assert status == FEASIBLE
    assert least_cost < knapsacks["c"] @ solution < 0
