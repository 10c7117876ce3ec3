"""Timing a workload against NumPy at its best.

NumPy picks its instructions on import, and the newest are not always the fastest. So each set has
a process of its own. They take turns with fastfair, so that noise falls on all alike.
"""

import contextlib
import os
import subprocess
import sys

import numpy as np

from .common import ROOT, against, by_profile, seconds
from .workloads import WORKLOADS


def _start(disabled):
    return subprocess.Popen(
        [sys.executable, "-m", "benchmarks.rivals"],
        cwd=ROOT / "asv_benchmarks",
        env=os.environ | {"NPY_DISABLE_CPU_FEATURES": " ".join(disabled)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def _ask(rival, name):
    print(name, file=rival.stdin, flush=True)
    if not (line := rival.stdout.readline()):
        raise RuntimeError(f"the process that timed {name} has died")
    return float(line)


def against_numpy(names):
    """Yields each workload's best seconds a query, beside NumPy's."""
    levels = np.show_config(mode="dicts")["SIMD Extensions"].get("found", [])
    with contextlib.ExitStack() as stack:
        rivals = [stack.enter_context(_start(levels[kept:])) for kept in range(len(levels) + 1)]
        for name in names:
            job, first = WORKLOADS[name](), [_ask(rival, name) for rival in rivals]
            near = [it for it, took in zip(rivals, first, strict=True) if took <= 2 * min(first)]
            job.run()
            times = [
                (seconds(job.run, job.clock), min(_ask(rival, name) for rival in near))
                for _ in range(by_profile(3, 9))
            ]
            yield against(*np.min(times, axis=0) / job.queries)


if __name__ == "__main__":
    built = None
    for name in map(str.strip, sys.stdin):
        if name != built:
            job, built = WORKLOADS[name](), name
        print(seconds(job.unconstrained, job.clock), flush=True)
