"""One thread's scratch memory, and its way to end a kernel early."""

import contextlib
import os
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .._kernels.arrays import Arena
from .._kernels.boundary import CONTROL_CELLS, STOP, Memory, Outcome
from .machine import memory_quota

Result = TypeVar("Result")

POLL_SECONDS = 0.05
_KEPT_WORDS = 2**23  # a larger arena is not held between calls
_kept = threading.local()


class Cancelled(Exception):
    """Another thread has ended the batch."""


def affordable_words(size: int) -> int:
    """As much of `size` bytes as this process can have, in words. Untouched pages cost nothing."""
    with contextlib.suppress(AttributeError, OSError, ValueError):
        size = min(size, os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") // 2)
    size = int(min(size, memory_quota() / 2))
    while size > 8 * _KEPT_WORDS:
        with contextlib.suppress(MemoryError):
            np.empty(size + size // 4, np.uint8)  # with some to spare for everything else
            break
        size //= 2
    return size // 8


def kept_arena(words: int) -> Arena:
    if words > _KEPT_WORDS:
        return np.empty(words, np.int64)
    if len(getattr(_kept, "arena", ())) < words:
        _kept.arena = np.empty(words, np.int64)
    return _kept.arena


def new_outcome(queries: int, n: int) -> Outcome:
    return Outcome(
        order=np.empty((queries, n), np.int64),
        figures=np.empty((queries, 3)),
        codes=np.empty((queries, 4), np.int64),
    )


class Workspace:
    """Memory that learns its size from the kernels, which leave it ready for more queries."""

    def __init__(self) -> None:
        self.control = np.zeros(CONTROL_CELLS, np.int64)
        self.cancelled = False
        self.in_pool = False  # a pool's threads are watched by the one that started them
        self.call: Any = None  # one that `replay` can make again on other scores
        self._zeroed = np.zeros(2**11, np.int64)
        self._scratch_words = 2**14

    def words(self, solver_words: int) -> int:
        return self._scratch_words + solver_words

    def memory(self, solver_words: int) -> Memory:
        return Memory(kept_arena(self.words(solver_words)), self._zeroed, self.control)

    def make_room(self, memory: Memory, solver_words: int) -> None:
        """Grow to the sizes that a kernel asked for, and undo what a dropped call left behind."""
        self._scratch_words = max(self._scratch_words, int(memory.arena[0]) + 1 - solver_words)
        self.call = None
        self._zeroed = np.zeros(max(len(self._zeroed), int(memory.zeroed[0]) + 1), np.int64)

    def cancel(self) -> None:
        self.cancelled = True
        self.control[STOP] = 1

    def check(self) -> None:
        if self.cancelled:
            raise Cancelled

    def watch(self, work: Callable[[], Result], seconds: float = np.inf) -> Result:
        """Run long work on another thread, so that this one can stop it: at Ctrl-C, or on time."""
        results: list[Any] = []
        done = threading.Event()

        def run() -> None:
            try:
                results.append(work())
            except BaseException as error:
                results.append(error)
            done.set()

        deadline = time.monotonic() + seconds
        try:
            threading.Thread(target=run, daemon=True, name="fastfair-kernel").start()
            while not done.wait(min(max(deadline - time.monotonic(), 0), POLL_SECONDS)):
                self.check()
                if time.monotonic() >= deadline:
                    self.control[STOP] = 1
                    deadline = np.inf
        except BaseException:
            self.cancel()
            _kept.arena = ()  # the other thread may not have let go of it yet
            done.wait(10 * POLL_SECONDS)
            raise
        self.control[STOP] = 0
        self.check()
        if isinstance(results[0], BaseException):
            raise results[0]
        return results[0]
