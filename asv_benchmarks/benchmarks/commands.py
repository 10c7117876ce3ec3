"""`fastfair rank` from file to file, beside a Polars script that keeps no rules."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from .common import by_profile
from .tables import LAYOUTS, N, candidates

FORMATS = ["parquet", "csv"]
_RULES = f"--score score --query user -n {N} --at-most seller:2"
_FASTFAIR = "from fastfair._cli import main; main()"
_POLARS = """
import polars as pl
rows = pl.read_{format}("rows.{format}")
best = rows.group_by("user").agg(pl.all().top_k_by("score", {n})).explode(pl.exclude("user"))
best.write_{format}("best.{format}")
"""
# A child's own count of its peak: that of getrusage starts from its parent's.
_REPORT_PEAK = """
import atexit, pathlib
atexit.register(lambda: print(pathlib.Path("/proc/self/status").read_text()))
"""


def _run(folder, program, *arguments):
    """The seconds that a new process takes, and its peak memory in bytes (on Linux)."""
    command = [sys.executable, "-c", _REPORT_PEAK + program, *arguments]
    started = time.perf_counter()
    status = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout
    took, peak = time.perf_counter() - started, status.partition("VmHWM:")[2].split()
    return took, 1024 * int(peak[0]) if peak else np.nan


def compare(rows, format, layout, rounds=3):
    """The least time and memory of the command, and of the script. They take turns."""
    with tempfile.TemporaryDirectory() as folder:
        write = getattr(candidates(rows, layout, as_text=True), f"write_{format}")
        write(Path(folder, f"rows.{format}"))
        ours = _FASTFAIR, "rank", f"rows.{format}", "-o", f"fair.{format}", *_RULES.split()
        sides = ours, (_POLARS.format(format=format, n=N),)
        return np.min([[_run(folder, *side) for side in sides] for _ in range(rounds)], axis=0)


class Command:
    params = [by_profile([1_000_000], [1_000_000, 10_000_000]), FORMATS, LAYOUTS]
    param_names = ["rows", "format", "layout"]

    def setup_cache(self):
        rows, formats, layouts = self.params
        cases = ((a, b, c) for a in rows for b in formats for c in layouts)
        return {case: compare(*case).tolist() for case in cases}

    def track_time(self, found, *case):
        return found[case][0][0]

    def track_peak_memory(self, found, *case):
        return found[case][0][1]

    def track_time_of_polars(self, found, *case):
        return found[case][1][0]

    def track_peak_memory_of_polars(self, found, *case):
        return found[case][1][1]

    setup_cache.timeout = 1800
    track_time.unit = track_time_of_polars.unit = "seconds"
    track_peak_memory.unit = track_peak_memory_of_polars.unit = "bytes"
