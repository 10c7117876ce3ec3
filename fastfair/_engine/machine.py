"""The cores and the memory that this process may use, which a container can hold down."""

import contextlib
import functools
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path


def _control_groups(system: Path, controller: str) -> Iterator[Path]:
    """The folders of this process's control groups and their parents, in either version."""
    mounts = system / "sys/fs/cgroup"
    with contextlib.suppress(OSError, ValueError):
        for line in (system / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                # A container may be told its path on the host, yet have its group at the mount.
                group = Path(path.lstrip("/"))
                places = {mounts / controllers, mounts / controller} if controllers else {mounts}
                for mount in places:
                    yield from (mount / folder for folder in (group, *group.parents))


def _tightest(system: Path, controller: str, *files: tuple[str, ...]) -> float:
    """The least limit that some files state, as an amount or as an amount and its period."""
    least = math.inf
    for group in _control_groups(system, controller):
        for names in files:
            with contextlib.suppress(OSError, ValueError):  # no such file, or the limit is "max"
                words = " ".join((group / name).read_text() for name in names).split()
                amount, period = map(int, [*words, "1"][:2])  # a bare amount has the period 1
                if amount > 0 and period > 0:
                    least = min(least, amount / period)
    return least


@functools.cache
def cpu_quota(system: Path = Path("/")) -> float:
    """In cores' worth of time."""
    return _tightest(system, "cpu", ("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))


@functools.cache
def memory_quota(system: Path = Path("/")) -> float:
    """In bytes."""
    return _tightest(system, "memory", ("memory.max",), ("memory.limit_in_bytes",))


def _stated_cores() -> int | None:
    """What the user told Python. Python itself takes notice of this only from 3.13."""
    stated = str(sys._xoptions.get("cpu_count") or os.environ.get("PYTHON_CPU_COUNT", ""))
    return int(stated) if stated.isdecimal() else None


def usable_cores() -> int:
    if stated := _stated_cores():
        return stated
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, cpu_quota()))
