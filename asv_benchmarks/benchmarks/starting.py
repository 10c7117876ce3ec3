"""The time that a new process takes, with and without compiled code on disk."""

import os
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np

from .common import ROOT, Target, Unavailable, by_profile, from_tests, race, seconds
from .rivals import release_folder
from .workloads import compile_all

FIRST_CALL = "import fastfair as ff; ff.rank([2.0, 1.0], [0, 1], ff.at_most(count=1))"
FIRST_REQUEST = "import fastfair as ff; ff.Ranker([0, 1], ff.at_most(count=1)).rank([2.0, 1.0])"
_TWO_RULES = """
import fastfair as ff
rules = [ff.at_least("sex", "f", share=0.5), ff.at_most("school", count=2)]
ff.rank([9, 8, 7, 6, 5, 4], {"sex": list("mmmfmf"), "school": list("aabacb")}, rules, n=4)
"""
_SAMPLE = "-m", "fastfair", "rank", ROOT / "examples/candidates.csv", "--score", "score", "-n", "10"
_OVERLAPPING = *_SAMPLE, "--proportional", "age", "--proportional", "sex"


def _python(source, *arguments, **environment):
    command = [sys.executable, "-P", *arguments]
    environment = os.environ | environment | {"PYTHONPATH": str(source)}
    return lambda: subprocess.run(command, check=True, capture_output=True, env=environment)


def _children_seconds():
    """CPU time, for runs too long to take turns. Windows does not count it."""
    return sum(os.times()[2:4]) if os.name == "posix" else time.perf_counter()


def _compare(ours, theirs):
    return ours / theirs, f"{ours:.2f} s against {theirs:.2f} s"


def import_time():
    return _compare(
        *race(*(_python(it, "-c", "import fastfair") for it in (ROOT, release_folder())))
    )


def first_run():
    """The slowest of some small jobs with nothing compiled, or infinity if one compiles."""
    jobs = {
        "Python": ("-c", _TWO_RULES),
        "greedy": (*_SAMPLE, "--at-least", "sex=female:40%"),
        "flow": (*_SAMPLE, "--proportional", "age"),
        "overlapping": _OVERLAPPING,
    }
    ratios, notes = [], []
    with tempfile.TemporaryDirectory() as empty:
        for name, job in jobs.items():
            sides = _python(ROOT, *job, NUMBA_CACHE_DIR=empty), _python(release_folder(), *job)
            ratio, note = _compare(*race(*sides, rounds=3))
            ratios.append(np.inf if os.listdir(empty) else ratio)
            notes.append(f"{name} {note}")
    return max(ratios), ", ".join(notes)


def warm_run():
    compile_all()
    sides = (_python(source, *_OVERLAPPING) for source in (ROOT, release_folder()))
    return _compare(*race(*sides, rounds=3))


@cache
def _precompiled():
    """A folder of compiled code that all may read, and the seconds taken to fill it."""
    folder = tempfile.TemporaryDirectory()
    Path(folder.name).chmod(0o755)
    program = "import fastfair; fastfair.precompile()"
    return folder, seconds(
        _python(ROOT, "-c", program, NUMBA_CACHE_DIR=folder.name), _children_seconds
    )


def precompile():
    with tempfile.TemporaryDirectory() as empty:
        theirs = seconds(
            _python(release_folder(), *_OVERLAPPING, NUMBA_CACHE_DIR=empty), _children_seconds
        )
    return _compare(_precompiled()[1], theirs)


def other_user():
    folder = _precompiled()[0].name
    as_nobody = from_tests("other_user").python_as_nobody(
        "-c", FIRST_REQUEST, NUMBA_CACHE_DIR=folder, PYTHONPATH=str(ROOT)
    )
    if as_nobody is None:
        raise Unavailable("only root can run a process as another user")
    return _compare(*race(as_nobody, _python(ROOT, "-c", FIRST_REQUEST, NUMBA_CACHE_DIR=folder)))


TARGETS = {
    "import": Target(import_time, "time / the release's", most=1),
    "first-run": Target(first_run, "time / the release's, warm", most=1.5),
    "warm-run": Target(warm_run, "time / the release's", most=1),
    "precompile": Target(precompile, "time / the release's first overlapping run", most=2.5),
    "other-user": Target(other_user, "time / that of the cache's owner", most=1.2),
}


class Start:
    repeat, number, rounds = by_profile(1, 3), 1, 1

    def setup(self):
        exec(FIRST_REQUEST)
        self.empty_cache = tempfile.TemporaryDirectory()

    def teardown(self):
        self.empty_cache.cleanup()

    def _with_nothing_compiled(self, program):
        folder = f"tempfile.mkdtemp(dir={self.empty_cache.name!r})"
        return program, f"import os, tempfile; os.environ['NUMBA_CACHE_DIR'] = {folder}"

    def timeraw_import(self):
        return "import fastfair"

    def timeraw_warm(self):
        return FIRST_REQUEST

    def timeraw_cold(self):
        return self._with_nothing_compiled(FIRST_CALL)

    def timeraw_precompile(self):
        return self._with_nothing_compiled("import fastfair; fastfair.precompile()")
