"""Spreading a batch's chunks over threads. Kernels release the GIL, so threads run in earnest."""

import contextlib
import threading
from collections.abc import Callable, Iterator

from .workspace import POLL_SECONDS, Cancelled, Workspace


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
    waiting = iter(chunks)
    lock = threading.Lock()
    current = [chunks.start] * len(workspaces)
    errors: dict[int, BaseException] = {}

    def serve(worker: int) -> None:
        workspace = workspaces[worker]
        workspace.in_pool = True
        while True:
            with lock:
                chunk = next(waiting, chunks.stop)
                current[worker] = chunk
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
