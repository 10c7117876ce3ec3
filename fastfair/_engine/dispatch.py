"""What runs for a query: the table `STEPS`, from the top, until one settles it.

The searches stop after a count of steps, not of seconds, so that a query takes the same path on any
machine and in any batch. The clock is their backstop.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._kernels.boundary import (
    APPROX,
    AUTO,
    BAD_INPUT,
    COUNTING,
    DP,
    FEASIBLE,
    INFEASIBLE,
    MILP,
    RELAXED,
    UNDECIDED,
)
from .._kernels.runtime.jit import clock
from .._results import SOLVERS, STATUSES
from .approx import approximate_query
from .calls import search_fully, search_quickly, solve_disjoint
from .explain.counting import first_counted_clash
from .incumbent import find_incumbent, outdoes_dp
from .job import HardQuery, Job
from .milp.set_step import choose_set, has_set_to_choose, is_only_a_set
from .milp.steps import ask_highs, fits_highs
from .verdict import Verdict

# The search's share of the time left. HiGHS, which gets the rest, beats it only on small programs.
_SHARE_IF_SMALL = 0.15
_SHARE_IF_LARGE = 0.6
_SMALL_PROGRAM = 5000
_SHARE_BEFORE_GIVING_WAY = 0.4
# The local search's. A valid list matters most, and gains little from more time.
_BRIEF_SHARE = 0.5
_SHARE_TO_REPAIR = 0.3
_SHARE_TO_IMPROVE = 0.15
# The set program's. No later step beats it on quotas alone; beside other rules it is only a start.
_SHARE_IF_SET = 0.85
_SHARE_IF_MIXED = 0.5
_MAYBE_OPEN = 1 << FEASIBLE | 1 << UNDECIDED | 1 << RELAXED


class Step(NamedTuple):
    """A step that `takes_all` gets a `Job`, and returns a bit for each status that it wrote.

    Any other gets a `HardQuery` that is still open, and returns all that is then known of it.
    """

    name: str
    applies: Callable[[Any], bool]
    solve: Callable[[Any], Any]
    takes_all: bool = False


def _has_stated_bounds(query: HardQuery) -> bool:
    """Counting reads the rules themselves, so it knows nothing of a policy's variations."""
    job = query.job
    is_whole = not (query.relax or len(job.task.ends) or query.plan.method == APPROX)
    return is_whole and job.bounds is query.plan.rulebook.bounds(job.length)


def _count(query: HardQuery) -> Verdict:
    if first_counted_clash(query.plan.rulebook, query.chunk.batch, query.number, query.end) is None:
        return query.best
    return query.best.without_list(INFEASIBLE, MILP if query.plan.method == MILP else COUNTING)


def _has_time_to_search(query: HardQuery) -> bool:
    return query.plan.searches and query.seconds_left > 0


def _can_move(query: HardQuery) -> bool:
    is_wanted = query.best.status != FEASIBLE or outdoes_dp(query)
    return query.plan.searches and is_wanted and query.view.positions > 0


def _may_improve(query: HardQuery) -> bool:
    return _can_move(query) and query.seconds_left > 0


def _local_share(query: HardQuery) -> float:
    return _share(query, _SHARE_TO_IMPROVE if query.best.status == FEASIBLE else _SHARE_TO_REPAIR)


def _is_for_set_program(query: HardQuery) -> bool:
    return query.plan.method == AUTO and query.plan.searches and has_set_to_choose(query)


def _set_share(query: HardQuery) -> float:
    return _SHARE_IF_SET if is_only_a_set(query) else _share(query, _SHARE_IF_MIXED)


def _goes_to_highs(query: HardQuery) -> bool:
    if query.plan.method in (APPROX, DP):
        return False
    return not query.plan.searches or (query.seconds_left > 0 and fits_highs(query))


def _share(query: HardQuery, share: float = 1.0) -> float:
    """Of the time left. While there is no list, some is kept for the policy to make one."""
    may_give_way = query.plan.options.on_infeasible not in ("raise", "skip") and not query.relax
    has_none = query.best.status == UNDECIDED and query.plan.monge
    return share * _SHARE_BEFORE_GIVING_WAY if may_give_way and has_none else share


def _search_share(query: HardQuery) -> float:
    if not _goes_to_highs(query):
        return _share(query)
    is_small = query.view.type_count * query.view.positions <= _SMALL_PROGRAM
    return _share(query, _SHARE_IF_SMALL if is_small else _SHARE_IF_LARGE)


STEPS = (
    Step("greedy or flow", lambda job: not job.chunk.plan.searches, solve_disjoint, takes_all=True),
    Step("quick search", lambda job: job.chunk.plan.searches, search_quickly, takes_all=True),
    Step("brief local search", _can_move, lambda it: find_incumbent(it, _BRIEF_SHARE, True)),
    Step("counting", lambda it: it.best.status == UNDECIDED and _has_stated_bounds(it), _count),
    Step("set program", _is_for_set_program, lambda it: choose_set(it, _set_share(it))),
    Step("local search", _may_improve, lambda it: find_incumbent(it, _local_share(it), False)),
    Step("full search", _has_time_to_search, lambda it: search_fully(it, _search_share(it))),
    Step("milp", _goes_to_highs, lambda it: ask_highs(it, _share(it))),
    Step("approximation", lambda it: it.plan.method == APPROX, approximate_query),
)


def settle(job: Job) -> int:
    """Rank those of the job's queries that have the length of its bounds.

    Returns a bit for each status that a query may have ended with.
    """
    chunk = job.chunk
    for first in STEPS:
        if first.takes_all and first.applies(job):
            break
    statuses = first.solve(job)
    is_settled = chunk.plan.in_kernel and not (chunk.plan.searches and statuses & _MAYBE_OPEN)
    if is_settled or statuses & 1 << BAD_INPUT:
        return statuses
    for index in np.flatnonzero(chunk.is_open(job.task.queries)).tolist():
        statuses |= 1 << _settle_hard(HardQuery(job, index), first)
    return statuses


def _settle_hard(query: HardQuery, first: Step) -> int:
    chunk = query.chunk
    _log(first, query, float(chunk.spent[query.number]))
    for step in STEPS:
        started = clock()
        with chunk.charging(query.number):
            if step.takes_all or not step.applies(query):
                continue
            query.best = step.solve(query)
        query.best.write(chunk.outcome, query.number)
        _log(step, query, clock() - started)
        if not chunk.is_open(query.job.task.queries)[0]:
            break
    return query.best.status


def _log(step: Step, query: HardQuery, seconds: float) -> None:
    import logging  # most programs have no hard query, and need not wait for this

    best = query.best
    logging.getLogger("fastfair").debug(
        "%s%s took %.3f s: %s by %s, value %.9g, bound %.9g, %d states",
        *(step.name, ", relaxing," * query.relax, seconds, STATUSES[best.status].name),
        *(SOLVERS[best.solver][0], best.value, best.bound, best.states),
    )
