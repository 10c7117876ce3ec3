"""The time that a new process takes, with and without compiled code on disk."""

import os
import subprocess
import sys
import tempfile
from functools import cache, partial
from pathlib import Path

import fastfair as ff

from .common import ROOT, Unavailable, from_tests, race, seconds, tracker

SOURCE = str(Path(ff.__file__).parents[1])
FIRST_REQUEST = """
import fastfair as ff
ff.Ranker([0, 1], ff.at_most(count=1)).warm_up().rank([2.0, 1.0])
"""
_TWO_RULES = """
import fastfair as ff
rules = [ff.at_least("sex", "f", share=0.5), ff.at_most("school", count=2)]
ff.rank([9, 8, 7, 6, 5, 4], {"sex": list("mmmfmf"), "school": list("aabacb")}, rules, n=4)
"""
_SAMPLE = "-m", "fastfair", "rank", ROOT / "examples/candidates.csv", "--score", "score", "-n", "10"
_OVERLAPPING = *_SAMPLE, "--proportional", "age", "--proportional", "sex"


def _python(*arguments, **environment):
    command = [sys.executable, "-P", *arguments]
    environment = os.environ | environment | {"PYTHONPATH": SOURCE}
    return lambda: subprocess.run(command, check=True, capture_output=True, env=environment)


def _cold(*arguments):
    """Each round has an empty cache of its own, so one that compiles cannot hide it."""

    def run():
        with tempfile.TemporaryDirectory() as empty:
            _python(*arguments, NUMBA_CACHE_DIR=empty)()

    return {"seconds": race(run, rounds=3)[0]}


def _warm(*arguments):
    ff.precompile()
    return {"seconds": race(_python(*arguments), rounds=3)[0]}


@cache
def precompile():
    """Fills a folder that all may read."""
    folder = tempfile.TemporaryDirectory()
    Path(folder.name).chmod(0o755)
    fill = _python("-c", "import fastfair; fastfair.precompile()", NUMBA_CACHE_DIR=folder.name)
    return {"seconds": seconds(fill), "folder": folder}


def other_user():
    """The first request as the user nobody, from a cache that root made."""
    as_nobody = from_tests("other_user").python_as_nobody(
        "-c", FIRST_REQUEST, NUMBA_CACHE_DIR=precompile()["folder"].name, PYTHONPATH=SOURCE
    )
    if as_nobody is None:
        raise Unavailable("only root can run a process as another user")
    return {"seconds": race(as_nobody)[0]}


ROWS = {
    "import": partial(_cold, "-c", "import fastfair"),
    "first-call": partial(_cold, "-c", _TWO_RULES),
    "first-run-greedy": partial(_cold, *_SAMPLE, "--at-least", "sex=female:40%"),
    "first-run-flow": partial(_cold, *_SAMPLE, "--proportional", "age"),
    "first-run": partial(_cold, *_OVERLAPPING),
    "warm-run": partial(_warm, *_OVERLAPPING),
    "warm-request": partial(_warm, "-c", FIRST_REQUEST),
    "precompile": precompile,
    "other-user": other_user,
}
track_start = tracker("start", ROWS, "seconds", "seconds")
