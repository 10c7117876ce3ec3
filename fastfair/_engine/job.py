"""What the steps in `dispatch` work on: a chunk of queries, some of them, or one."""

import contextlib
import copy
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._kernels.arrays import Bools, Floats, Int64s
from .._kernels.boundary import (
    APPROX,
    BOUND,
    FEASIBLE,
    OTHER_LENGTH,
    RELAXED,
    STATUS,
    UNDECIDED,
    VALUE,
    Batch,
    Bounds,
    Outcome,
    Task,
)
from .._kernels.runtime.jit import clock
from .dense import QueryView
from .plan import Plan
from .verdict import Verdict
from .workspace import Workspace

ENDLESS = 2**62
_WHOLE_LISTS = np.empty(0, np.int64)
_NO_START = np.empty(0, np.int64)


class Chunk:
    """Queries that one thread ranks into `outcome`, and each one's account of time.

    Attributes:
        spent: By query, the seconds charged so far.
        quick_call: The last kernel call, if it was compiled and short, for `replay` to keep.
    """

    def __init__(self, plan: Plan, batch: Batch, outcome: Outcome, workspace: Workspace) -> None:
        self.plan = plan
        self.batch = batch
        self.outcome = outcome
        self.workspace = workspace
        self.quick_call: Any = None
        self.spent = np.zeros(len(outcome.order))

    def varied(self, plan: Plan | None = None, pinned: Int64s | None = None) -> "Chunk":
        """The same queries on the same account, under another plan or with other pins."""
        chunk = copy.copy(self)
        chunk.plan = plan or self.plan
        chunk.batch = self.batch if pinned is None else self.batch._replace(pinned=pinned)
        return chunk

    def seconds_left(self, queries: Int64s | int) -> float:
        """What is left of a query's time limit. For several queries, the most that one has."""
        return max(self.plan.options.time_limit - float(self.spent[queries].min()), 0.0)

    def seconds_left_to_each(self, queries: Int64s) -> Floats:
        return np.maximum(self.plan.options.time_limit - self.spent[queries], 0.0)

    @contextlib.contextmanager
    def charging(self, queries: Int64s | int) -> Iterator[None]:
        """Share out the block's time among these queries."""
        started = clock()
        yield
        self.spent[queries] += (clock() - started) / np.size(queries)

    def is_open(self, queries: Int64s) -> Bools:
        """Whether another step could add to what is known of each query."""
        status = self.outcome.codes[queries, STATUS]
        figures = self.outcome.figures[queries]
        if self.plan.method == APPROX or not self.plan.monge:  # the kernel has only read them
            return status != OTHER_LENGTH
        is_open = status == UNDECIDED
        ranked = (status == FEASIBLE) | (status == RELAXED)
        value = figures[ranked, VALUE]
        bound = figures[ranked, BOUND]
        is_open[ranked] = bound > value + self.plan.options.gap * np.abs(value)
        return is_open


class Job(NamedTuple):
    """Some of a chunk's queries, under the bounds for one length of list."""

    chunk: Chunk
    bounds: Bounds
    task: Task

    @classmethod
    def of(
        cls,
        chunk: Chunk,
        bounds: Bounds,
        queries: Int64s,
        ends: Int64s = _WHOLE_LISTS,
        relax: bool = False,
    ) -> "Job":
        """`ends` says how many positions each query fills, if not all."""
        plan = chunk.plan
        options = chunk.plan.options
        n = ENDLESS if options.n is None else min(options.n, ENDLESS)
        task = Task(
            queries=queries,
            ends=ends,
            n=n,
            method=plan.method,
            relax=relax,
            gap=options.gap,
            work_limit=0,
            words=0,
        )
        return cls(chunk, bounds, task)

    def only(self, is_kept: Bools) -> "Job":
        """The same job, for some of its queries."""
        ends = self.task.ends[is_kept] if len(self.task.ends) else self.task.ends
        return self._replace(task=self.task._replace(queries=self.task.queries[is_kept], ends=ends))

    @property
    def length(self) -> int:
        return self.bounds.tables.shape[2] - 1


class HardQuery:
    """One query that the kernel left open.

    Attributes:
        job: It alone, for the kernel.
        best: All that is known of it so far.
        start: A list that breaks some rules, but may be worth repairing; or an empty one.
        was_built: Whether the local search has reached a valid list.
        has_stalled: Whether the full search stopped early, with no proof in sight.
    """

    def __init__(self, job: Job, index: int) -> None:
        alone = slice(index, index + 1)
        task = job.task._replace(queries=job.task.queries[alone], ends=job.task.ends[alone])
        self.job = job._replace(task=task)
        self.chunk = job.chunk
        self.plan = job.chunk.plan
        self.number = int(task.queries[0])
        self.relax = task.relax
        self.end = int(task.ends[0]) if len(task.ends) else job.length
        self.best = Verdict.read(job.chunk.outcome, self.number)
        self.start = _NO_START
        self.was_built = False
        self.has_stalled = False

    @cached_property
    def view(self) -> QueryView:
        types = self.plan.rulebook.types
        return QueryView(self.chunk.batch, self.number, types, self.job.bounds, self.end)

    @property
    def seconds_left(self) -> float:
        return self.chunk.seconds_left(self.number)
