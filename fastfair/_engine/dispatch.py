"""What runs for a query: the table `STEPS`, from the top, until one settles it.

The searches stop after a count of steps, not of seconds, so that a query takes the same path on any
machine and in any batch. The clock is their backstop.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._kernels.arrays import Bools
from .._kernels.boundary import (
    APPROX,
    ASSIGNMENT,
    AUTO,
    BAD_INPUT,
    BAND,
    BOUND,
    BRANCH,
    COUNTING,
    DP,
    EXCHANGE,
    FEASIBLE,
    FLOOR_GREEDY,
    FLOW,
    GRAPH,
    GREEDY,
    INFEASIBLE,
    ITEM_SEARCH,
    LOCAL_SEARCH,
    MILP,
    OPTIMAL,
    RELAXED,
    SET_MILP,
    SORT,
    STATUS,
    TWO_TYPES,
    UNDECIDED,
)
from .._kernels.runtime.jit import clock
from .._model.rules import COUNTS
from .._results import SOLVERS, STATUSES
from .approx import approximate_query
from .calls import search_fully, search_quickly, solve_disjoint
from .explain.counting import has_counted_clash
from .explain.situation import Situation
from .incumbent import Effort, can_set_up, find_incumbent, outdoes_dp
from .job import HardQuery, Job
from .milp.set_step import choose_set, has_set_to_choose, is_only_a_set
from .milp.steps import ask_highs, fits_highs
from .rough import may_be_rough, settle_roughly
from .stalling import dp_patience
from .verdict import Verdict

# Each share below is of the time that a query has left.
# The full search leaves the rest to HiGHS, which beats it only on small programs.
_SHARE_IF_SMALL = 0.4
_SHARE_IF_LARGE = 0.6
_SMALL_PROGRAM = 5000  # types x positions
# While a query has no list, each share is cut by this, so that the policy has time to make one.
_SHARE_BEFORE_GIVING_WAY = 0.4
# The local search gets most when it must find a valid list. Improving one gains little from time.
_BRIEF_SHARE = 0.5
_SHARE_TO_REPAIR = 0.3
_SHARE_TO_IMPROVE = 0.15
# No later step beats the set program on quotas alone. Beside other rules it only gives a start.
_SHARE_IF_SET = 0.85
_SHARE_IF_MIXED = 0.5

_MAYBE_OPEN = 1 << FEASIBLE | 1 << UNDECIDED | 1 << RELAXED


class Step(NamedTuple):
    """One way to settle a query.

    Attributes:
        kinds: The kinds of rule that it takes. It is passed over if a query has any other.
        solvers: Those that it tries, in order. `stats.solver` names the one whose answer stands.
        applies: Whether to run it. This gets the same argument as `solve`.
        solve: Gets a `HardQuery` that is still open, and returns all that is then known of it.
        takes_all: If so, `solve` gets a whole `Job`, and returns a bit for each status it wrote.
    """

    name: str
    kinds: set[str]
    solvers: tuple[int, ...]
    applies: Callable[[Any], bool]
    solve: Callable[[Any], Any]
    takes_all: bool = False


def _has_stated_bounds(query: HardQuery) -> bool:
    """Counting reads the rules themselves, so it knows nothing of a policy's variations."""
    job = query.job
    if query.relax or query.plan.method == APPROX:
        return False
    is_shortened = len(job.task.ends) > 0
    return not is_shortened and job.bounds is query.plan.rulebook.bounds(job.length)


def _gives_way(query: HardQuery) -> bool:
    """Whether a policy will give the query a list if this pass does not."""
    return query.plan.options.on_infeasible not in ("raise", "skip") and not query.relax


def _is_worth_counting(query: HardQuery) -> bool:
    is_too_late = _gives_way(query) and query.seconds_left <= 0
    return query.best.status == UNDECIDED and _has_stated_bounds(query) and not is_too_late


def _count(query: HardQuery) -> Verdict:
    situation = Situation.of_query(query.plan.rulebook, query.chunk.batch, query.number, query.end)
    if not has_counted_clash(situation):
        return query.best
    solver = MILP if query.plan.method == MILP else COUNTING
    return query.best.without_list(INFEASIBLE, solver)


def _has_time_to_search(query: HardQuery) -> bool:
    return query.plan.searches and query.seconds_left > 0


def _can_move(query: HardQuery) -> bool:
    breaks_least = query.best.status in (FEASIBLE, RELAXED) and query.best.bound < np.inf
    is_wanted = not breaks_least or outdoes_dp(query)
    return query.plan.searches and is_wanted and query.view.positions > 0


def _is_first_pass(job: Job) -> bool:
    return not job.task.relax and len(job.task.ends) == 0


def _may_build(query: HardQuery) -> bool:
    """One list is built however little time is left. In a policy's pass, that is the greedy's."""
    needs_list = _is_first_pass(query.job) and query.best.status == UNDECIDED
    has_time = needs_list or query.seconds_left > 0
    return has_time and _can_move(query) and can_set_up(query, _BRIEF_SHARE)


def _may_improve(query: HardQuery) -> bool:
    return query.seconds_left > 0 and _can_move(query) and can_set_up(query, _local_share(query))


def _local_share(query: HardQuery) -> float:
    has_valid_list = query.best.status == FEASIBLE
    return _share(query, _SHARE_TO_IMPROVE if has_valid_list else _SHARE_TO_REPAIR)


def _is_for_set_program(query: HardQuery) -> bool:
    return query.plan.method == AUTO and query.plan.searches and has_set_to_choose(query)


def _set_share(query: HardQuery) -> float:
    return _SHARE_IF_SET if is_only_a_set(query) else _share(query, _SHARE_IF_MIXED)


def _goes_to_highs(query: HardQuery) -> bool:
    if query.plan.method in (APPROX, DP):
        return False
    if not query.plan.searches:
        return True
    return query.seconds_left > 0 and not query.has_stalled and fits_highs(query)


def _share(query: HardQuery, share: float = 1.0) -> float:
    """A step's share of the time left. While there is no list, some is kept for the policy."""
    has_none = query.best.status == UNDECIDED and query.plan.monge
    return share * _SHARE_BEFORE_GIVING_WAY if _gives_way(query) and has_none else share


def _is_small_program(query: HardQuery) -> bool:
    return query.view.type_count * query.view.positions <= _SMALL_PROGRAM


def _search_share(query: HardQuery) -> float:
    if not _goes_to_highs(query):
        return _share(query)
    return _share(query, _SHARE_IF_SMALL if _is_small_program(query) else _SHARE_IF_LARGE)


def _patience(query: HardQuery) -> float:
    """HiGHS shows no progress while it works, so a query that it may prove never stalls."""
    return np.inf if _goes_to_highs(query) and _is_small_program(query) else dp_patience(query)


# A kernel cannot read this table, so it makes these choices itself: in `disjoint/solve.py` for the
# first row, and in `overlap/` for the second. `tests/engine/test_steps.py` checks what they report.
_DISJOINT_SOLVERS = (SORT, GREEDY, FLOOR_GREEDY, TWO_TYPES, BAND, FLOW)
_SEARCH_SOLVERS = (SORT, BRANCH, GRAPH, EXCHANGE, ITEM_SEARCH, DP)

STEPS = (
    Step(
        name="greedy or flow",
        kinds={COUNTS},
        solvers=_DISJOINT_SOLVERS,
        applies=lambda job: not job.chunk.plan.searches,
        solve=solve_disjoint,
        takes_all=True,
    ),
    Step(
        name="quick search",
        kinds={COUNTS},
        solvers=_SEARCH_SOLVERS,
        applies=lambda job: job.chunk.plan.searches,
        solve=search_quickly,
        takes_all=True,
    ),
    Step(
        name="brief local search",
        kinds={COUNTS},
        solvers=(LOCAL_SEARCH,),
        applies=_may_build,
        solve=lambda query: find_incumbent(query, _BRIEF_SHARE, Effort.BRIEF),
    ),
    Step(
        name="counting",
        kinds={COUNTS},
        solvers=(COUNTING,),
        applies=_is_worth_counting,
        solve=_count,
    ),
    Step(
        name="set program",
        kinds={COUNTS},
        solvers=(SET_MILP,),
        applies=_is_for_set_program,
        solve=lambda query: choose_set(query, _set_share(query)),
    ),
    Step(
        name="local search",
        kinds={COUNTS},
        solvers=(LOCAL_SEARCH,),
        applies=_may_improve,
        solve=lambda query: find_incumbent(query, _local_share(query), Effort.FULL),
    ),
    Step(
        name="full search",
        kinds={COUNTS},
        solvers=_SEARCH_SOLVERS,
        applies=_has_time_to_search,
        solve=lambda query: search_fully(query, _search_share(query), _patience(query)),
    ),
    Step(
        name="milp",
        kinds={COUNTS},
        solvers=(ASSIGNMENT, MILP),
        applies=_goes_to_highs,
        solve=lambda query: ask_highs(query, _share(query)),
    ),
    Step(
        name="approximation",
        kinds={COUNTS},
        solvers=(APPROX,),
        applies=lambda query: query.plan.method == APPROX,
        solve=approximate_query,
    ),
)


def _first_step(job: Job) -> Step:
    """The step that reads all the job's queries. Rules that no such step takes are refused."""
    kinds = job.chunk.plan.rulebook.kinds
    for step in STEPS:
        if step.takes_all and kinds <= step.kinds and step.applies(job):
            return step
    raise ValueError(f"no step takes rules on {' and '.join(sorted(kinds))} with these options")


def _is_out_of_time(job: Job) -> Bools:
    """Whether each query has used up its time, and has a list that no other breaks less.

    In a policy's pass it needs no list, since the policy has the greedy one.
    """
    chunk = job.chunk
    queries = job.task.queries
    has_list = np.isin(chunk.outcome.codes[queries, STATUS], (FEASIBLE, RELAXED))
    has_bound = chunk.outcome.figures[queries, BOUND] < np.inf
    is_late = chunk.spent[queries] >= chunk.plan.options.time_limit
    is_served = (has_list & has_bound) | (not _is_first_pass(job))
    return is_served & is_late & chunk.plan.searches


def settle(job: Job) -> int:
    """Rank those of the job's queries that have the length of its bounds.

    Returns a bit for each status that a query may have ended with.
    """
    if not may_be_rough(job):
        return _take_steps(job)
    is_settled = settle_roughly(job)
    statuses = 1 << FEASIBLE | 1 << OPTIMAL
    return statuses if is_settled.all() else statuses | _take_steps(job.only(~is_settled))


def _take_steps(job: Job) -> int:
    chunk = job.chunk
    first = _first_step(job)
    statuses = first.solve(job)
    if statuses & 1 << BAD_INPUT:
        return statuses
    is_search_unfinished = chunk.plan.searches and statuses & _MAYBE_OPEN
    if chunk.plan.in_kernel and not is_search_unfinished:
        return statuses
    is_hard = chunk.is_open(job.task.queries) & ~_is_out_of_time(job)
    for index in np.flatnonzero(is_hard).tolist():
        statuses |= 1 << _settle_hard(HardQuery(job, index), first)
    return statuses


def _settle_hard(query: HardQuery, first: Step) -> int:
    chunk = query.chunk
    _log(first, query, float(chunk.spent[query.number]))
    kinds = query.plan.rulebook.kinds
    for step in STEPS:
        if step.takes_all or not kinds <= step.kinds:
            continue
        started = clock()
        with chunk.charging(query.number):
            if not step.applies(query):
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
        step.name,
        ", relaxing," if query.relax else "",
        seconds,
        STATUSES[best.status].name,
        SOLVERS[best.solver][0],
        best.value,
        best.bound,
        best.states,
    )
