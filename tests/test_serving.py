import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import fastfair as ff

pytestmark = pytest.mark.slow

RNG = np.random.default_rng(0)
GROUPS = {"a": RNG.integers(0, 4, 300), "b": RNG.integers(0, 3, 300)}
SCORES = (RNG.standard_normal((90, 300)) - GROUPS["a"] / 2).round(1)
SCORES[::3, GROUPS["a"] == 3] = -np.inf
SCORES[5], SCORES[7, 6:] = -np.inf, -np.inf
RULES = {
    "caps": [ff.at_most("a", share=0.26)],
    "flow": [ff.proportional("a"), ff.at_least("a", 3, count=2)],
    "fa_ir": [ff.fa_ir("a", 3, share=0.4)],
    "dp": [ff.at_least("a", share=0.24), ff.proportional("b")],
}


@pytest.mark.parametrize("policy", ["relax", "shorten", "skip"])
@pytest.mark.parametrize("rules", RULES)
def test_one_call_each_batch_form_and_any_threads_agree(rules, policy):
    ranker = ff.Ranker(GROUPS, RULES[rules], 20, on_infeasible=policy)
    expected = [ranker.rank(scores) for scores in SCORES]
    assert len({result.status for result in expected}) == 2
    live = np.isfinite(SCORES)
    items, offsets = np.where(live, np.arange(300), -1), np.r_[0, live.sum(axis=1).cumsum()]
    for threads in (1, 2, 7):
        assert list(ranker.rank_batch(SCORES, threads=threads)) == expected
        assert list(ranker.rank_batch(np.nan_to_num(SCORES), items, threads=threads)) == expected
        ragged = ranker.rank_batch(SCORES[live], items[live], offsets=offsets, threads=threads)
        assert list(pickle.loads(pickle.dumps(ragged))) == expected

    laid_out = {name: column[items[live]] for name, column in GROUPS.items()}
    own_rows = ff.Ranker(laid_out, RULES[rules], 20, on_infeasible=policy)
    order = own_rows.rank_batch(SCORES[live], offsets=offsets, threads=2).order
    assert (np.where(order < 0, -1, items[live][order]) == ragged.order).all()


@pytest.mark.parametrize("rules", RULES)
def test_one_ranker_serves_eight_threads(rules):
    ranker = ff.Ranker(GROUPS, RULES[rules], 20, on_infeasible="relax")
    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(ranker.rank, [*SCORES] * 8))
    assert results == list(ranker.rank_batch(SCORES)) * 8


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize(
    "start", sorted({"fork", "spawn"} & {*multiprocessing.get_all_start_methods()})
)
@pytest.mark.parametrize("method", ["auto", "milp"])
def test_workers_get_the_same_answers(start, method):
    ranker = ff.Ranker(GROUPS, RULES["dp"], 8, on_infeasible="relax", method=method)
    expected = list(ranker.rank_batch(SCORES[:4], threads=2))
    with ProcessPoolExecutor(1, multiprocessing.get_context(start)) as pool:
        assert list(pool.submit(ranker.rank_batch, SCORES[:4], threads=2).result(120)) == expected


def test_a_memory_map_is_not_copied(tmp_path):
    np.save(tmp_path / "scores.npy", RNG.random((20_000, 300)))
    scores, ranker = np.load(tmp_path / "scores.npy", "r"), ff.Ranker(GROUPS, RULES["caps"], 5)
    ranker.rank_batch(scores[:1])
    tracemalloc.start()
    ranker.rank_batch(scores, threads=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < scores.nbytes / 10


def test_progress_goes_to_standard_error(capsys):
    ff.Ranker(GROUPS, n=3).rank_batch(SCORES, progress=True)
    printed = capsys.readouterr()
    assert (printed.out, "90/90" in printed.err) == ("", True)


ENDLESS = """
import sys, threading, time
import numpy as np, fastfair as ff
rng = np.random.default_rng(0)
edges = np.argwhere(np.triu(rng.random((200, 200)) < 0.08, 1))
member = ff.instances.independent_set(200, edges, 60).membership
cells, scores = [np.flatnonzero(row).tolist() for row in member], 1.0 * member.any(axis=1)
ranker = ff.Ranker(cells, ff.at_most(count=1), 60, method=sys.argv[1], time_limit=None)
ff.precompile()
threading.Timer(1, print, ["running"], {"flush": True}).start()
try:
    ranker.rank_batch([scores] * 4, threads=2) if sys.argv[2] == "batch" else ranker.rank(scores)
except KeyboardInterrupt:
    print(ranker.rank([1.0], [0]).order)
"""


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
@pytest.mark.parametrize(("method", "form"), [("dp", "one"), ("dp", "batch"), ("milp", "one")])
def test_ctrl_c_ends_an_endless_call_and_the_ranker_lives_on(method, form):
    handler = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    command = [sys.executable, "-c", handler + ENDLESS, method, form]
    with subprocess.Popen(command, stdout=-1, stderr=-1, text=True) as process:
        try:
            assert process.stdout.readline() == "running\n"
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=30) == ("[0]\n", "")
        finally:
            process.kill()
    assert process.returncode == 0


def test_a_hard_query_keeps_its_ranking_where_highs_cannot_start(monkeypatch):
    attempts = []

    def refuse(*arguments, **_):
        attempts.append(arguments)
        raise PermissionError

    monkeypatch.setattr("fastfair._engine.milp.process._idle", {})
    monkeypatch.setattr(subprocess, "Popen", refuse)
    monkeypatch.setattr("fastfair._engine.calls.STEPS_PER_SECOND", 1e6)  # the search ends early
    edges = np.argwhere(np.triu(np.random.default_rng(0).random((120, 120)) < 0.08, 1))
    member = ff.instances.independent_set(120, edges, 40).membership
    cells, scores = [np.flatnonzero(row).tolist() for row in member], 1.0 * member.any(axis=1)
    ranking = ff.Ranker(cells, ff.at_most(count=1), 40, time_limit=60).rank(scores)
    assert (ranking.status, bool(attempts)) == (ff.Status.FEASIBLE, True)
    assert member[ranking.order].sum(axis=0).max() == 1
