"""Timing a workload against the first release, and against NumPy at its best.

Each rival has a process of its own, as NumPy picks its instructions on import, and two versions of
the kernels slow each other's dispatch. The processes take turns, so noise falls on all alike.
"""

import contextlib
import io
import json
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from functools import cache
from pathlib import Path

import numpy as np

from .common import ROOT, Unavailable, by_profile, seconds
from .workloads import WORKLOADS

RELEASE = "a88a574"


@cache
def release_folder():
    """The first release's source, unpacked once, so that it keeps its compiled code."""
    folder = Path(os.environ.get("FASTFAIR_RELEASE") or ROOT / "asv_benchmarks" / ".asv" / RELEASE)
    if not folder.exists():
        command = "git", "-C", ROOT, "archive", "--format=zip", RELEASE, "fastfair"
        archive = subprocess.run(command, capture_output=True)
        if archive.returncode:
            raise Unavailable(f"git cannot find the release, commit {RELEASE}")
        folder.parent.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(dir=folder.parent))
        zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(draft)
        draft.rename(folder)
    return folder


class Rival:
    """A process that builds a workload, and times it whenever it is asked to."""

    def __init__(self, source, **environment):
        path = os.pathsep.join([str(source), str(ROOT / "asv_benchmarks")])
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "benchmarks.rivals"],
            env=os.environ | environment | {"PYTHONPATH": path},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def time(self, name, size, part="run"):
        """Seconds a query."""
        print(json.dumps([name, size, part]), file=self._process.stdin, flush=True)
        if not (line := self._process.stdout.readline()):
            raise RuntimeError(f"the process that timed {name} has died")
        if isinstance(reply := json.loads(line), str):
            raise Unavailable(reply)
        return reply

    def close(self):
        self._process.communicate()


def _serve():
    built = None
    for line in sys.stdin:
        name, size, part = request = json.loads(line)
        try:
            if request != built:
                job, built = WORKLOADS[name][0](size), request
                if work := getattr(job, part):
                    work()
            reply = seconds(work, job.clock) / job.queries if work else float("nan")
        except Unavailable as reason:
            reply = str(reason)
        print(json.dumps(reply), flush=True)


@contextlib.contextmanager
def contest():
    """Yields a function from a workload to the best times of this tree, the release and NumPy."""
    levels = np.show_config(mode="dicts")["SIMD Extensions"].get("found", [])
    disabled = [" ".join(levels[kept:]) for kept in range(len(levels) + 1)]
    sources = ROOT, release_folder()
    with contextlib.ExitStack() as stack:

        def start(source, **environment):
            return stack.enter_context(contextlib.closing(Rival(source, **environment)))

        sides = [start(source) for source in sources]
        numpys = [start(ROOT, NPY_DISABLE_CPU_FEATURES=features) for features in disabled]

        def race(name, size, with_numpy):
            times, contenders, until = [], numpys if with_numpy else [], np.inf
            while len(times) < by_profile(5, 9) or time.monotonic() < until:
                ours, release = (side.time(name, size) for side in sides)
                theirs = [numpy.time(name, size, "unconstrained") for numpy in contenders]
                times.append((ours, release, min(theirs, default=np.nan)))
                if len(times) == 1:  # levels far behind need no more turns
                    until = time.monotonic() + by_profile(1, 2)
                    near = np.less_equal(theirs, 2 * times[0][2])
                    contenders = [
                        numpy for numpy, stays in zip(contenders, near, strict=True) if stays
                    ]
            return np.min(times, axis=0)

        yield race


if __name__ == "__main__":
    _serve()
