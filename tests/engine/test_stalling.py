"""What `time_limit` and `gap` buy on long lists. The clock stands still, so only steps count."""

from itertools import pairwise

import numpy as np
import pytest

import fastfair as ff
from fastfair._engine import calls, dispatch, incumbent, job, stalling
from fastfair._kernels.boundary import GRANTED, WORK

STEPS_PER_SECOND = 1e6  # so few that no thread is stopped by the true clock


def feed(seed, n=150, m=600):
    rng = np.random.default_rng(seed)
    groups = {
        "author": rng.zipf(1.3, m) % 100,
        "topic": rng.zipf(1.2, m) % 12,
        "video": rng.random(m) < 0.15,
    }
    rules = [
        ff.at_most("author", count=1, window=5),
        ff.at_most("topic", count=2, window=5),
        ff.at_least("video", True, count=1, window=5),
    ]
    return rng.random(m), groups, rules, n


def playlist(seed, m=160):
    rng = np.random.default_rng(seed)
    artist = rng.integers(0, m // 8, m)
    groups = {"artist": artist, "album": 2 * artist + rng.integers(0, 2, m)}
    rules = [ff.at_most("artist", count=1, window=6), ff.at_most("album", count=1, window=12)]
    return rng.random(m), groups, rules, m


CLOSING = playlist(1)  # whose gap falls sharply before its proof


@pytest.fixture
def work(monkeypatch):
    """By step, the work that it did. HiGHS, whose work cannot be counted, only notes its turn."""
    done = {}
    monkeypatch.setattr(job, "clock", lambda: 0.0)
    monkeypatch.setattr(calls, "STEPS_PER_SECOND", STEPS_PER_SECOND)
    monkeypatch.setattr(incumbent, "STEPS_PER_SECOND", STEPS_PER_SECOND)
    monkeypatch.setattr(dispatch, "_SMALL_PROGRAM", 0)

    def ask_highs(query, _):
        done["milp"] = 0
        return query.best

    def call(entry, task_job, *arguments, real=calls._call, **options):
        control = task_job.chunk.workspace.control
        if not options:  # only the full search sets this cell
            control[GRANTED] = task_job.task.work_limit
        statuses = real(entry, task_job, *arguments, **options)
        name = "full" if "seconds" in options else entry.function.__name__
        done[name] = int(control[GRANTED] - max(control[WORK], 0))
        return statuses

    def improve(search, *arguments, real=incumbent.search_locally):
        is_valid = real(search, *arguments)
        done["draws"] = done.get("draws", 0) + int(search.counters[2])
        return is_valid

    improve.prepare = lambda *_: None
    monkeypatch.setattr(dispatch, "ask_highs", ask_highs)
    monkeypatch.setattr(calls, "_call", call)
    monkeypatch.setattr(incumbent, "search_locally", improve)
    return done


def rank(problem, work, **options):
    scores, groups, rules, n = problem
    ranker = ff.Ranker(groups, rules, n, **options).warm_up()
    work.clear()
    result = ranker.rank(scores)
    assert ff.audit(result, groups, rules).passed
    assert result.value <= result.bound
    return result


@pytest.mark.parametrize("problem", [feed(1), feed(3), playlist(0), playlist(1)])
def test_a_longer_limit_gives_no_worse_a_list(work, problem):
    values = [rank(problem, work, time_limit=limit).value for limit in (2, 5, 20, 60, 200)]
    assert values == sorted(values)
    assert values[0] < values[-1]


@pytest.mark.parametrize("problem", [feed(0), feed(3), playlist(0), playlist(1)])
def test_a_larger_gap_takes_no_more_work(work, problem):
    efforts = []
    for gap in (0, 1e-4, 1e-3, 1e-2, 0.05):
        rank(problem, work, time_limit=100, gap=gap)
        efforts.append([work.get(step, 0) for step in ("rank_overlapping", "full")])
    for more, less in pairwise(efforts):
        assert np.all(np.array(less) <= more)
    assert efforts[0] > efforts[-1] == [0, 0]


def test_a_list_within_the_gap_needs_no_search(work):
    near = rank(feed(0), work, gap=0.05)
    assert list(work) == ["rank_greedily"]
    mended = rank(playlist(0), work, gap=0.05)
    assert list(work) == ["rank_greedily", "draws"]
    for result in (near, mended):
        assert result.status == ff.Status.FEASIBLE
        assert result.bound <= 1.05 * result.value


def test_a_batch_with_a_gap_gives_each_query_its_own_list():
    scores, groups, rules, n = feed(0)
    short = np.where(np.arange(len(scores)) < 8, scores, -np.inf)
    steep = scores + 100 * (groups["author"] == 1)  # no list is near the plain order
    ranker = ff.Ranker(groups, rules, n, gap=0.05, on_infeasible="relax")
    queries = np.array([scores, short, steep, np.ones_like(scores)])
    batch = ranker.rank_batch(queries)
    assert [each.order.tolist() for each in batch] == [
        ranker.rank(q).order.tolist() for q in queries
    ]
    assert batch[3].status == ff.Status.OPTIMAL  # it earns what the plain order does
    queries[2, 0] = np.nan
    with pytest.raises(ValueError, match="query 2"):
        ranker.rank_batch(queries)


def test_a_search_that_has_stalled_stops_early(work):
    result = rank(feed(0), work, time_limit=1000)
    assert result.status == ff.Status.FEASIBLE
    assert work["full"] == pytest.approx(1000 * stalling._DP_UNDER_WINDOWS * STEPS_PER_SECOND)
    assert "milp" not in work


def test_a_search_that_closes_in_goes_on_to_its_proof(work, monkeypatch):
    monkeypatch.setattr(calls, "_QUICK_STEPS", 0)
    unlimited = rank(CLOSING, work, time_limit=None)
    assert unlimited.status == ff.Status.OPTIMAL
    needed = work["full"]

    statuses = []
    for share in (0.01, 0.7):  # of what the proof needs
        limit = share * needed / STEPS_PER_SECOND / stalling._DP_UNDER_WINDOWS
        statuses.append(rank(CLOSING, work, time_limit=limit).status)
    assert statuses == [ff.Status.FEASIBLE, ff.Status.OPTIMAL]
    assert work["full"] == needed
