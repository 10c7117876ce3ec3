"""Kernels give the same lists compiled and interpreted, and small jobs never wait for Numba."""

import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fastfair as ff
from fastfair import _precompile
from fastfair._kernels.runtime import jit
from tests.drawing import draw_instance, draw_monge
from tests.engine.test_spans import draw_case, draw_query, rows_of
from tests.public_cases import load_case, make_rules

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
needs_numba = pytest.mark.skipif(not jit.can_compile(), reason="the JIT is off")


def run_python(program, *arguments, **environment):
    inherited = {key: value for key, value in os.environ.items() if key != "NUMBA_DISABLE_JIT"}
    command = [sys.executable, "-W", "error", "-c", program, *arguments]
    done = subprocess.run(command, cwd=ROOT, env=inherited | environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


def seeded_rankings():
    for seed in range(600):
        policy = ["skip", "relax", "shorten"][seed % 3]
        rng, member, lower, upper = draw_instance(seed, seed % 2)
        values = draw_monge(rng, len(member), len(lower))
        yield ff.solve(values, member, lower, upper, on_infeasible=policy)
        rng, groups, rules, n = draw_case(seed)
        items, scores, pins = draw_query(rng, n)
        ranker = ff.Ranker(groups, make_rules(rules), n, on_infeasible=policy)
        yield ranker.rank(scores.astype("fd"[seed % 2]), items, pinned=rows_of(items, pins))


def public_rankings(folder):
    for name in ("cases.json", "span_cases.json"):
        for case in json.loads((Path(folder) / name).read_text()):
            (scores, frame), rules = load_case(Path(folder), case), make_rules(case["rules"])
            pinned = case.get("pinned")
            yield ff.rank(scores, frame, rules, case["n"], pinned=pinned, on_infeasible="relax")


def check_both_ways(rankings, *arguments):
    program = (
        f"import pickle, sys; from tests.kernels.test_both_ways import {rankings.__name__} as all;"
        "found = list(all(*sys.argv[1:])); assert 'numba' not in sys.modules;"
        "sys.stdout.buffer.write(pickle.dumps(found))"
    )
    interpreted = pickle.loads(run_python(program, *arguments, NUMBA_DISABLE_JIT="1"))
    with jit.eagerly():
        compiled = list(rankings(*arguments))
    assert len(compiled) > 30
    for ours, theirs in zip(compiled, interpreted, strict=True):
        assert (ours.order.tolist(), ours.status) == (theirs.order.tolist(), theirs.status)


@needs_numba
def test_seeded_lists_are_the_same():
    check_both_ways(seeded_rankings)


@needs_numba
def test_public_lists_are_the_same(shared):
    check_both_ways(public_rankings, str(shared))


SMALL_JOBS = """
import sys, fastfair as ff, polars as pl
groups = {"sex": list("mmmfmf"), "school": list("aabacb")}
rules = [ff.at_least("sex", "f", share=0.5), ff.at_most("school", count=2)]
ranking = ff.rank([9, 8, 7, 6, 5, 4], groups, rules, n=4)
ff.audit(ranking, groups, [*rules, ff.fa_ir("sex", "f", share=0.5)]).passed
ff.solve([[6, 3], [4, 2], [2, 1]], [[1], [1], [0]], upper=[[1], [1]], method="approx")
ff.rank_frame(pl.DataFrame(groups | {"score": range(6)}), rules[1], score="score", query="sex", n=2)
print(ranking.order, "numba" in sys.modules)
"""


def test_small_jobs_compile_nothing(tmp_path):
    assert run_python(SMALL_JOBS, NUMBA_CACHE_DIR=str(tmp_path)) == b"[0 3 2 5] False\n"
    assert list(tmp_path.iterdir()) == []


OUTGROWN = """
import numpy as np, fastfair as ff
from fastfair._kernels.batch import rank_overlapping
from fastfair._kernels.runtime import jit
jit._SECONDS_PER_STEP, jit._BEFORE_LOADING, jit._BEFORE_COMPILING = 0, 0.01, 0.01
instance = ff.instances.random_instance(300, 60, 8, 30, 3, slack=0)
print(*ff.solve(*instance).order, rank_overlapping.compiled is not None)
"""


@needs_numba
def test_a_search_that_outgrows_the_interpreter_starts_again_compiled():
    with jit.eagerly():
        expected = ff.solve(*ff.instances.random_instance(300, 60, 8, 30, 3, slack=0)).order
    assert run_python(OUTGROWN).decode().split() == [*map(str, expected), "True"]


READY = """
import gc, sys, fastfair as ff
from fastfair._kernels.runtime.jit import Entry
exec(sys.argv[1])
entries = [each for each in gc.get_objects() if type(each) is Entry]
is_ready = {each.function.__name__: each.compiled is not None for each in entries}
print(*(name for name in is_ready if str(is_ready[name]) == sys.argv[2]))
"""


@needs_numba
def test_precompile_leaves_no_entry_out():
    assert run_python(READY, "ff.precompile()", "False").split() == []


@needs_numba
def test_precompile_shares_the_work_with_a_child_that_succeeds(monkeypatch):
    children, start = [], subprocess.Popen

    def noting(*given, **named):
        children.append(start(*given, **named))
        return children[-1]

    monkeypatch.setattr(_precompile.cache, "has_code", lambda name: False)
    monkeypatch.setattr(_precompile, "usable_cores", lambda: 2)
    monkeypatch.setattr(subprocess, "Popen", noting)
    with _precompile._search_compiling():
        pass
    assert [child.returncode for child in children] == [0]


@needs_numba
@pytest.mark.parametrize(
    ("call", "solvers"),
    [
        ("rank(range(1002))", {"rank_disjoint"}),
        ("warm_up()", {"rank_disjoint", "rank_overlapping"}),
    ],
)
def test_a_large_ranker_compiles_for_its_first_query_or_when_asked(call, solvers):
    ready = run_python(READY, f"ff.Ranker([0, 1] * 501, ff.at_most(count=1), 2).{call}", "True")
    assert {name for name in ready.decode().split() if name.startswith("rank_")} == solvers


@needs_numba
def test_each_solver_is_compiled_once_for_both_dtypes():
    from fastfair._kernels.batch import rank_disjoint, rank_overlapping

    for method in ("greedy", "flow", "dp"):
        ranker = ff.Ranker([0, 0, 1], ff.at_most(count=1), 2, method=method)
        ranker.warm_up()
        for scores in (np.float32([3, 2, 1]), np.float64([3, 2, 1])):
            assert ranker.rank(scores, pinned=[1]).order.tolist() == [1, 2]
            assert ranker.rank_batch([scores], [[0, 1, 2]]).order.tolist() == [[0, 2]]
    assert len(rank_disjoint.compiled.signatures) == len(rank_overlapping.compiled.signatures) == 1


@needs_numba
def test_without_a_name_that_compiling_needs_it_still_ranks():
    program = """
import warnings, numba.core.imputils, fastfair as ff
del numba.core.imputils.iternext_impl
with warnings.catch_warnings(record=True, action="always") as caught:
    ranker = ff.Ranker([0, 0, 1], ff.at_most(count=1), 2)
    ranker.warm_up()
    print(ranker.rank([3, 2, 1]).order, caught[0].message)
"""
    assert run_python(program).startswith(b"[0 2] fastfair cannot compile with this Numba")
