"""Spreading a batch's chunks over threads. Kernels release the GIL, so threads run in earnest."""

import contextlib
import functools
import math
import os
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

from .workspace import POLL_SECONDS, Cancelled, Workspace


def _quota_of(group: Path) -> float:
    """The cores' worth of time that a control group allows, in version 2's files or version 1's."""
    for names in ("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"):
        with contextlib.suppress(OSError, ValueError):  # no such file, or the quota is "max"
            quota, period = map(int, " ".join((group / it).read_text() for it in names).split())
            if quota > 0 and period > 0:
                return quota / period
    return math.inf


@functools.cache
def cpu_quota(system: Path = Path("/")) -> float:
    """The tightest quota on this process's control groups and their parents, as in a container."""
    mounts, quotas = system / "sys/fs/cgroup", [math.inf]
    with contextlib.suppress(OSError, ValueError):
        for line in (system / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                # A container may be told its path on the host, yet have its group at the mount.
                own = Path(path.lstrip("/"))
                for mount in {mounts / controllers, mounts / "cpu" if controllers else mounts}:
                    quotas += [_quota_of(mount / group) for group in (own, *own.parents)]
    return min(quotas)


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, cpu_quota()))


@contextlib.contextmanager
def progress_bar(total: int, shown: bool, title: str) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with each count of queries done."""
    if not shown:
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as progress:
        task = progress.add_task(title, total=total)
        yield lambda done: progress.advance(task, done)


def run_chunks(
    chunks: range, work: Callable[[int, Workspace], None], workspaces: list[Workspace]
) -> None:
    """Do each chunk, on a thread per workspace. Of several errors, raise the earliest chunk's."""
    if len(workspaces) == 1:
        for chunk in chunks:
            work(chunk, workspaces[0])
        return
    waiting, lock = iter(chunks), threading.Lock()
    current = [chunks.start] * len(workspaces)
    errors: dict[int, BaseException] = {}

    def serve(worker: int) -> None:
        workspace = workspaces[worker]
        workspace.in_pool = True
        while True:
            with lock:
                chunk = current[worker] = next(waiting, chunks.stop)
                if errors or workspace.cancelled or chunk == chunks.stop:
                    return
            try:
                work(chunk, workspace)
            except Cancelled:
                return
            except BaseException as error:
                with lock:
                    errors[chunk] = error
                    for other, doing in zip(workspaces, current, strict=True):
                        if doing > chunk:
                            other.cancel()

    threads = [
        threading.Thread(target=serve, args=(worker,), daemon=True, name="fastfair-batch")
        for worker in range(len(workspaces))
    ]
    try:
        for thread in threads:
            thread.start()
        for thread in threads:
            while thread.is_alive():
                thread.join(POLL_SECONDS)
    except BaseException:
        for workspace in workspaces:
            workspace.cancel()
        for thread in threads:
            if thread.is_alive():
                thread.join(10 * POLL_SECONDS / len(threads))
        raise
    if errors:
        raise errors[min(errors)]
