"""The steps that call the batch kernel: with enough memory, and open to Ctrl-C."""

from functools import partial

import numpy as np

from .._kernels.batch import rank_disjoint, rank_greedily, rank_overlapping
from .._kernels.boundary import (
    AUTO,
    FAILED_CHECK,
    FEASIBLE,
    GRANTED,
    NO_ROOM,
    RELAXED,
    RESERVE,
    STATUS,
    TOO_LARGE,
    WINDOW,
    WORK,
    Batch,
)
from .._kernels.disjoint.flow import BYTES_PER_NODE
from .._kernels.items.solve import LONGEST
from .._kernels.runtime.jit import Entry, Outgrown, can_compile
from .._limits import FLOW_CELLS
from .._model.scores import in_its_slot
from .job import ENDLESS, HardQuery, Job
from .verdict import Verdict
from .workspace import affordable_words

STEPS_PER_SECOND = 4e8  # roughly
_UNWATCHED_STEPS = 1e8  # a call this short need not be open to Ctrl-C
# The quick search has a tenth of a second at most, and a share of the time left. On a long list the
# local search makes better use of the rest. A short one that needs half the limit is never cut off.
_QUICK_STEPS = 4e7
_SHARE_IF_LONG = 0.1
_SHARE_IF_SHORT = 0.55
_NOT_WORTH_LEAVING = 0.006  # seconds; the steps in Python take about half of this just to start
_QUICK_WORDS = 2**22
# Under quotas alone it gets this share of its steps, since the set program is about as quick.
_SHARE_IF_SET = 0.25
_STEPS_PER_SCORE = 20  # roughly, to read and select
_STEPS_PER_POSITION = 1000  # roughly, in a greedy pass
# How many candidates that pass may look at before it starts to cut corners. It is about a second of
# a loop in Python, and more on a long list.
_GREEDY_LOOKS = 10_000_000
_LOOKS_PER_POSITION = 200


def solve_disjoint(job: Job) -> int:
    """The greedies and the flow; for a method outside the kernels, just the plain order."""
    plan = job.chunk.plan
    width = job.chunk.batch.width
    length = job.length
    if not (plan.in_kernel and (plan.may_need_flow or job.task.relax)):
        return _call(rank_disjoint, job, steps=0)
    types = min(plan.rulebook.p + 1, width if job.task.relax else 2 * length)
    nodes = min((length + 1) * types, FLOW_CELLS.most) + length + 64
    shortlist = min(width, (length + 1) * types)
    task = job.task._replace(words=nodes * BYTES_PER_NODE // 8 + 5 * shortlist)
    statuses = _call(rank_disjoint, job._replace(task=task), steps=nodes * length)
    if statuses & 1 << TOO_LARGE:
        raise FLOW_CELLS.error()
    return statuses


def stays_in_kernel(length: int, seconds: float) -> bool:
    """Whether the quick search has all of this time, so that its list is final."""
    return length <= LONGEST and seconds <= _NOT_WORTH_LEAVING


def _quick_seconds(job: Job) -> float:
    """The quick search's part of the time left."""
    seconds = job.chunk.seconds_left(job.task.queries)
    if job.length > LONGEST:
        return _SHARE_IF_LONG * seconds
    return max(_SHARE_IF_SHORT * seconds, min(seconds, _NOT_WORTH_LEAVING))


def search_quickly(job: Job) -> int:
    chunk = job.chunk
    queries = job.task.queries
    most_steps = _QUICK_STEPS
    if chunk.plan.rulebook.is_only_quotas:
        most_steps *= _SHARE_IF_SET
    seconds = _quick_seconds(job)
    has_all_the_time = stays_in_kernel(job.length, chunk.seconds_left(queries))
    steps = int(min(most_steps, seconds * STEPS_PER_SECOND + 1))  # with any step, a query dives
    words = min(_QUICK_WORDS, chunk.plan.options.memory_limit // 8) + 1
    task = job.task._replace(work_limit=steps, words=words)
    with chunk.charging(queries):
        statuses = _call(rank_overlapping, Job(chunk, job.bounds, task), steps)
    if has_all_the_time and statuses & (1 << FEASIBLE | 1 << RELAXED):
        unproven = queries[np.isin(chunk.outcome.codes[queries, STATUS], (FEASIBLE, RELAXED))]
        chunk.spent[unproven] = chunk.plan.options.time_limit
    return statuses


def fill_greedily(job: Job) -> int:
    """The greedy pass. Each query's STATES gets the length of its start that keeps every rule."""
    words = 0
    if job.bounds.span[:, WINDOW].any():
        words = job.length * int(np.diff(job.chunk.plan.rulebook.types.start).max(initial=0))
    looks = _GREEDY_LOOKS + _LOOKS_PER_POSITION * job.length
    task = job.task._replace(method=AUTO, work_limit=looks, words=words)
    with job.chunk.charging(task.queries):
        return _call(rank_greedily, job._replace(task=task), _STEPS_PER_POSITION * job.length)


def search_fully(query: HardQuery, share: float, patience: float) -> Verdict:
    """Search with the whole memory budget. If it has all the time too, only the clock stops it.

    It has stalled if it shows no sign of a proof within `patience` seconds.
    """
    job = query.job
    known = query.best
    control = job.chunk.workspace.control
    seconds = query.seconds_left
    steps = int(min(seconds * STEPS_PER_SECOND * share if share < 1 else np.inf, ENDLESS))
    granted = int(min(steps, patience * STEPS_PER_SECOND))
    words = affordable_words(query.plan.options.memory_limit) + 1
    job = job._replace(task=job.task._replace(work_limit=granted, words=words))
    control[GRANTED] = granted
    control[RESERVE] = steps - granted
    try:
        _call(rank_overlapping, job, steps=np.inf, seconds=min(seconds, ENDLESS))
        query.has_stalled = bool(control[WORK] <= 0 < control[RESERVE])
    finally:
        control[RESERVE] = 0
    found = Verdict.read(job.chunk.outcome, query.number)
    return known.merge(found._replace(states=known.states + found.states), query.view)


def _call(entry: Entry, job: Job, steps: float, seconds: float = np.inf) -> int:
    """Call the kernel, again with more memory if it asks. Returns a bit for each status.

    `steps` is the most that one query may take, and `seconds` is when the clock stops the call.
    """
    chunk = job.chunk
    task = job.task
    plan = chunk.plan
    workspace = chunk.workspace
    batch = Batch(in_its_slot(chunk.batch.scores), *chunk.batch[1:])
    given = batch, plan.rulebook.types, job.bounds, plan.valuation.metric(job.length), task
    is_long = (steps + _STEPS_PER_SCORE * batch.width) * len(task.queries) > _UNWATCHED_STEPS
    needs_watching = seconds < np.inf or (is_long and not workspace.in_pool)
    while True:
        memory = workspace.memory(task.words)
        arguments = *given, chunk.outcome, memory
        try:
            # An interpreted call that could be compiled needs no watch: it raises `Outgrown`.
            if needs_watching and (entry.prepare(*arguments) or not can_compile()):
                statuses = workspace.watch(partial(entry, *arguments), seconds)
            else:
                statuses = entry(*arguments)
                workspace.check()
        except Outgrown:
            statuses = 1 << NO_ROOM
        if statuses & 1 << FAILED_CHECK:
            raise RuntimeError("a ranking failed its final check. This is a bug in fastfair")
        if statuses != 1 << NO_ROOM:
            is_quick = entry.compiled and not is_long
            chunk.quick_call = (entry.compiled, arguments) if is_quick else None
            return statuses
        workspace.make_room(memory, task.words)
        del memory, arguments  # or two large arenas would be held at once
