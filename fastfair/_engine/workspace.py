"""One thread's scratch memory, and its way to end a kernel early."""

import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .._kernels.boundary import DEPTH, DEPTH_UNIT, STOP, Array, Outcome, Pool, Scratch
from .._kernels.runtime.intrinsics import LANES
from .._model.rulebook import Rulebook

Result = TypeVar("Result")

POLL_SECONDS = 0.05
KEPT_ARENA_BYTES = 2**25
_kept = threading.local()


class Cancelled(Exception):
    """Another thread has ended the batch."""


def arena(size: int) -> Array:
    """`size` bytes for kernels to carve up. Pages cost nothing until they are touched."""
    words = size // 8 + 1
    if size > KEPT_ARENA_BYTES:
        return np.empty(words, np.int64)
    if len(getattr(_kept, "arena", ())) < words:
        _kept.arena = np.empty(words, np.int64)
    return _kept.arena[:words]


def new_outcome(queries: int, n: int) -> Outcome:
    order = np.empty((queries, n), np.int64)
    return Outcome(order, np.empty((queries, 3)), np.empty((queries, 3), np.int32))


class Workspace:
    """Scratch for queries of up to `width` scores of one dtype. Kernels leave it ready for more."""

    def __init__(self, rulebook: Rulebook, dtype: np.dtype[Any], width: int, pins: int) -> None:
        self.dtype, self.width, self.pins = dtype, width, pins
        room, types, groups = width + pins + LANES, len(rulebook.types.start), rulebook.p + 1
        self.pool = Pool(
            np.empty((2, room + LANES), dtype), np.empty((2, room), np.int32), np.empty(room, dtype)
        )
        self.scratch = Scratch(
            live=np.empty((2, room), dtype),
            seen=np.zeros(rulebook.catalogue.size // 64 + 1, np.uint64),
            by_type=np.zeros((3, types), np.int32),
            by_group=np.zeros((3, groups), np.int32),
            lists=np.empty((4, max(types, groups) + 1), np.int32),
            by_candidate=np.empty((4, room), np.int32),
            by_position=np.empty((2, room), np.int32),
            slots=np.empty((2, room // 64 + 1), np.int64),
            control=np.zeros(4, np.int64),
        )
        self.control = self.scratch.control
        self.control[DEPTH] = 256 * DEPTH_UNIT
        self.cancelled = False
        self.in_pool = False  # a pool's threads are watched by the one that started them

    def fits(self, dtype: np.dtype[Any], width: int, pins: int) -> bool:
        return dtype == self.dtype and width <= self.width and pins <= self.pins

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
            while not done.wait(POLL_SECONDS):
                self.check()
                if time.monotonic() >= deadline:
                    self.control[STOP] = 1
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
