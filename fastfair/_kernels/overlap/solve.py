"""One query under overlapping groups, spans, priorities or pins.

`solve_overlapping` tries the short cuts, then the item search, and then the DP. The first and the
last work in rounds of constraint generation.

Most caps are slack, so only the groups that have floors or that the plain order breaks are active
at first. Others join when an answer breaks them (mathematics.md §5).
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Floats, Int32s, Int64s, Integers
from ..boundary import (
    AUTO,
    CAP,
    DP,
    FEASIBLE,
    FLOOR,
    INFEASIBLE,
    ITEM_SEARCH,
    OPTIMAL,
    SORT,
    UNDECIDED,
    WORK,
    Batch,
    Bounds,
    Members,
    Memory,
    Metric,
    Scores,
    Task,
    Types,
)
from ..instance import Instance
from ..items.leads import CONTENDERS, GROUPS, Leads, narrow_leads
from ..items.solve import STEPS_FOR_A_LIST, ItemMarks, new_item_marks, solve_by_items, takes_items
from ..problem.bounds import bound_at, is_prefix
from ..problem.constraints import count_constraints, fill_constraints, new_constraints
from ..problem.outliers import find_tiers
from ..problem.query import Query, groups_of, is_pinned, score_at, type_at, write_rows
from ..problem.shortlist import (
    Shortlist,
    choose,
    heaviest_weight,
    new_shortlist,
    number_types,
    pose_problem,
)
from ..problem.values import combine, gain_of, weight_of
from ..runtime.budget import clear, overdrawn, spend
from ..runtime.intrinsics import take
from ..runtime.jit import inline, kernel
from ..select.stream import open_stream
from ..short_cuts.graph import Graph, new_graph
from ..tolerances import VALUE_ROUNDING
from ..verify import Tally, broken_groups, new_tally
from .active_set import (
    ActiveSet,
    activate,
    draw_shortlist,
    list_members,
    new_active_set,
    new_projection,
    order_types,
)
from .certificate import HASTY, PATIENT, RESUMED
from .dual_simplex import MOST_ROWS
from .search import SHORT_CUTS_ONLY, solve_problem

_LAZY_ROUNDS = 12  # after so many, a short list activates every group on its shortlist
_LONG = 256  # positions

# What the rounds may use.
_SHORT_CUTS = 0
_SHORT_CUTS_AND_DP = 1
_AFTER_ITEMS = 2  # the same, but for the exchanges, which have had their try

# Under a few shares of every prefix, types are few, and the DP's try nearly always finishes.
_FEW_FLOORS = 12
_TRY_STEPS = 20_000  # for each position
_LEAST_TRY_STEPS = 100_000


class Overlap(NamedTuple):
    """The scratch that all the queries of a batch use in turn."""

    active: ActiveSet
    shortlist: Shortlist
    tally: Tally
    order: Int64s  # by position: the incumbent, as catalogue rows
    kept: Int32s  # by position: the best answer so far that broke no group left out
    first_list: Int32s  # by position: the item search's answer
    rival: Floats  # by position from the first free one: that answer's scores
    marks: ItemMarks
    has_only_shares: bool
    graph: Graph
    arena: Arena  # for one round


class Round(NamedTuple):
    """The active groups, and the shortlist drawn under them."""

    groups: Int32s
    size: int  # of the shortlist
    members: Members


@inline
def _has_only_shares(bounds: Bounds) -> bool:
    """Whether no rule is on spans, or on the whole list alone."""
    n = bounds.tables.shape[2] - 1
    if n < 2:
        return False
    only_shares = True
    for row in range(len(bounds.span)):
        table = bounds.tables[row]
        has_whole_cap = table[CAP, 1] == table[CAP, n] < n
        has_whole_floor = table[FLOOR, n - 1] == 0 < table[FLOOR, n]
        only_shares &= is_prefix(bounds, row) and not (has_whole_cap or has_whole_floor)
    return only_shares


@inline
def new_overlap(batch: Batch, types: Types, bounds: Bounds, task: Task, memory: Memory) -> Overlap:
    return Overlap(
        active=new_active_set(batch, types, bounds, task, memory),
        shortlist=new_shortlist(batch, types, memory),
        tally=new_tally(bounds, memory),
        order=take(memory.arena, bounds.tables.shape[2], np.int64),
        kept=take(memory.arena, bounds.tables.shape[2], np.int32),
        first_list=take(memory.arena, bounds.tables.shape[2], np.int32),
        rival=take(memory.arena, bounds.tables.shape[2], np.float64),
        marks=new_item_marks(batch, bounds, memory),
        has_only_shares=_has_only_shares(bounds),
        graph=new_graph(len(task.queries), memory.arena),
        arena=take(memory.arena, task.words, np.int64),
    )


@inline
def _copy_free(query: Query, source: Int32s, target: Int32s) -> None:
    for position in range(query.first, query.end):
        if not is_pinned(query, position):
            target[position] = source[position]


@inline
def _write_rival(query: Query, chosen: Int32s, rival: Floats) -> None:
    """Note a list's scores, by position from the first free one."""
    for position in range(len(rival)):
        if not is_pinned(query, query.first + position):
            rival[position] = score_at(query.scores, chosen[query.first + position])


@inline
def _broken_groups(instance: Instance, scratch: Overlap) -> Int32s:
    write_rows(instance.query, instance.chosen, scratch.order)
    order = scratch.order[: instance.query.end]
    return broken_groups(order, instance.types, instance.bounds, scratch.tally)


@kernel
def _free_value(query: Query, metric: Metric, chosen: Int32s) -> float:
    """What a list earns at the free positions."""
    total = 0.0
    m = query.candidates
    for position in range(query.first, query.end):
        if not is_pinned(query, position):
            index = chosen[position]
            gain = gain_of(metric, score_at(query.scores, index), query.place, m, index)
            total += combine(metric.kind, metric.matrix, gain, weight_of(metric, m, position))
    return total


@inline
def _activate_all(groups: Integers, active: ActiveSet, p: int) -> int:
    for group in groups:
        p = activate(group, active, p)
    return p


@inline
def _draw_round(
    instance: Instance, pool: Int32s, drained: bool, scratch: Overlap, p: int
) -> tuple[Round, int]:
    """Draw the shortlist under the p active groups. Also returns how many pools that read.

    Check `overdrawn(scratch.arena)` before using the round.
    """
    arena = scratch.arena
    shortlist = scratch.shortlist
    size = 0
    pools = 1
    arena[0] = 0
    projection = new_projection(instance.query, instance.types, p, arena)
    rows = take(arena, len(projection.mask), np.int64)
    if not overdrawn(arena):
        size, pools = draw_shortlist(instance, pool, drained, scratch.active, projection, shortlist)

    rows = rows[: number_types(shortlist, size, rows)]
    order_types(projection, shortlist.type_of[:size], rows, arena)
    members = list_members(projection, rows, arena)
    return Round(groups=scratch.active.groups[:p], size=size, members=members), pools


@inline
def _solve_round(
    instance: Instance, drawn: Round, patience: int, is_easy: bool, rival: Floats, scratch: Overlap
) -> tuple[int, int, float]:
    """Solve under the active groups' bounds alone. Returns a status, the solver and a gap."""
    query, types, bounds, metric, task, stream, chosen = instance
    arena = scratch.arena
    n = query.end - query.first
    q = len(drawn.members.start) - 1
    p = len(drawn.groups)
    count = count_constraints(bounds, drawn.groups)
    control = stream.control
    if not overdrawn(arena) and drawn.size < query.free:
        return INFEASIBLE, DP, 0.0
    if p >= MOST_ROWS and query.end > _LONG:  # with no multipliers, the search would get nowhere
        return UNDECIDED, DP, np.inf

    tallies = take(arena, (2, query.end + count), np.int64)
    constraints = new_constraints(drawn.members, p, count, n, arena)
    problem, gains = pose_problem(query, metric, scratch.shortlist, drawn.size, q, count, arena)
    tiers = find_tiers(problem, gains, arena)
    if overdrawn(arena) or not spend(control, 10 * n * count + 20 * len(gains)):
        return UNDECIDED, DP, np.inf
    horizon = fill_constraints(
        query, types, bounds, drawn.groups, task.relax, problem, constraints, tallies
    )
    if horizon < 0:
        return INFEASIBLE, DP, 0.0

    status, solver, gap = solve_problem(
        problem,
        constraints,
        horizon,
        tiers,
        task,
        scratch.graph,
        is_easy,
        patience,
        rival,
        arena,
        control,
    )
    has_ranking = status in (OPTIMAL, FEASIBLE)
    has_plain_order = status == UNDECIDED and gap < np.inf
    if has_ranking or has_plain_order:
        choose(query, scratch.shortlist, tiers.best, chosen)
    if gap < np.inf:
        gap *= heaviest_weight(query, metric)
    return status, solver, gap


@inline
def _activate_floors(instance: Instance, active: ActiveSet) -> int:
    """Start the active set with the groups that have floors, and return how many those are."""
    p = 0
    for group in instance.bounds.floored:
        if bound_at(instance.bounds, FLOOR, group, instance.query.end) > 0:
            p = activate(group, active, p)
    return p


@inline
def _patience_for(stage: int, is_complete: bool, are_all_active: bool) -> int:
    """A proof is worth its cost only once the answer breaks no group that is left out."""
    if stage == _SHORT_CUTS:
        return SHORT_CUTS_ONLY
    if is_complete:
        return RESUMED
    return PATIENT if are_all_active else HASTY


@inline
def _gap_to(bound: float, instance: Instance) -> float:
    """How far a bound on the free positions lies above what `chosen` earns there, rounded up."""
    query = instance.query
    value = _free_value(query, instance.metric, instance.chosen)
    return bound - value + VALUE_ROUNDING * query.end * (abs(bound) + abs(value))


@inline
def _narrower(gap: float, derived: float) -> float:
    """A gap that comes from another list's bound counts only if overflow has not spoilt it."""
    return derived if 0 < derived < gap else gap


@kernel
def _solve_in_rounds(
    instance: Instance, broken: Int32s, stage: int, rival: Floats, scratch: Overlap
) -> tuple[int, int, float]:
    """Constraint generation, from the groups that have floors or that the plain order breaks."""
    query, types, bounds, metric, task, stream, chosen = instance
    active = scratch.active
    all_groups = len(bounds.row) - 1
    pool, drained = open_stream(query, stream, True)
    p = _activate_floors(instance, active)
    p = _activate_all(broken, active, p)
    leads = scratch.marks.leads
    if len(rival):
        p = _activate_all(leads.groups[: leads.sizes[GROUPS]], active, p)

    status = UNDECIDED
    bound = np.inf  # the least of any round, at the free positions
    rounds = 0
    is_easy = (
        stage != _AFTER_ITEMS
    )  # until a round needs the DP, as more groups only make it harder
    is_complete = False  # whether the last answer broke no group that was left out
    has_kept = False  # whether `scratch.kept` holds such an answer
    kept_solver = DP
    kept_gap = np.inf
    while spend(stream.control, 4 * query.end):
        # Solve under the active groups.
        patience = _patience_for(stage, is_complete, p == all_groups)
        drawn, pools = _draw_round(instance, pool, drained, scratch, p)
        found, solver, gap = _solve_round(instance, drawn, patience, is_easy, rival, scratch)
        rounds += 1
        is_easy = solver != DP
        if not task.relax:  # or else breaking a group left out may cost more than value
            bound = min(bound, _free_value(query, metric, chosen) + gap)
        if found == INFEASIBLE and has_kept:  # none beats the rival, which is the kept answer
            kept_gap = 0.0
        if found in (INFEASIBLE, UNDECIDED):
            status = found
            break

        # Activate the groups that the answer breaks. If there are none, it is an answer under all.
        if p < all_groups:
            p = _activate_all(_broken_groups(instance, scratch), active, p)
        is_complete = p == len(drawn.groups)
        if is_complete:
            if not has_kept or gap <= kept_gap:
                _copy_free(query, chosen, scratch.kept)
                has_kept = True
                kept_solver = solver
                kept_gap = gap
                if len(rival):
                    _write_rival(query, chosen, rival)
                    narrow_leads(query, rival, metric.weight, leads)
                    pools += 1  # so that the pool is drawn again
            if gap == 0 or patience != HASTY:
                break

        if rounds >= _LAZY_ROUNDS and query.end <= _LONG:
            for index in scratch.shortlist.candidate[: drawn.size]:
                p = _activate_all(groups_of(types, type_at(query, index)), active, p)
        if pools > 1:  # the first pool has been overwritten
            pool, drained = open_stream(query, stream, True)
    clear(active.constraint, active.groups[:p])

    if has_kept:
        _copy_free(query, scratch.kept, chosen)
        if kept_gap == 0:
            return OPTIMAL, kept_solver, 0.0
    gap = _gap_to(bound, instance)
    if has_kept:
        return FEASIBLE, kept_solver, _narrower(kept_gap, gap)
    if task.relax:  # any list will then do, and `chosen` holds one
        status = FEASIBLE
    return status, DP, (gap if gap < np.inf else np.inf)  # it is NaN if the values overflowed


@inline
def _suits_short_cuts(instance: Instance) -> bool:
    """They seldom finish if the plain order's items are in more than two groups each."""
    query = instance.query
    memberships = 0
    for position in range(query.first, query.end):
        if not is_pinned(query, position):
            type_ = type_at(query, instance.chosen[position])
            memberships += len(groups_of(instance.types, type_))
    return memberships <= 2 * query.free


@inline
def _is_good_enough(instance: Instance, gap: float) -> bool:
    value = _free_value(instance.query, instance.metric, instance.chosen)
    return gap < np.inf and gap <= instance.task.gap * abs(value)


@inline
def _with_contenders_only(instance: Instance, leads: Leads) -> Instance:
    query = instance.query
    scores = query.scores
    if leads.sizes[CONTENDERS] > 0:
        single = leads.scores.single[: len(scores.single)]
        scores = Scores(single, leads.scores.double[: len(scores.double)])
    return Instance(Query(scores, *query[1:]), *instance[1:])


@inline
def _go_on_by_dp(instance: Instance, gap: float, scratch: Overlap) -> tuple[int, int, float]:
    """Search on from the item search's list in `chosen`. The better list and bound stand."""
    query, _, _, metric, task, stream, chosen = instance
    value = _free_value(query, metric, chosen)
    _copy_free(query, chosen, scratch.first_list)
    rival = scratch.rival[: query.end - query.first]
    if task.relax or gap == np.inf:  # its value then says too little to rule out other lists
        rival = rival[:0]
    _write_rival(query, chosen, rival)
    _copy_free(query, stream.plain, chosen)

    narrowed = _with_contenders_only(instance, scratch.marks.leads)
    broken = _broken_groups(instance, scratch)
    status, solver, dp_gap = _solve_in_rounds(narrowed, broken, _AFTER_ITEMS, rival, scratch)
    if status == INFEASIBLE:  # no list beats the rival
        _copy_free(query, scratch.first_list, chosen)
        return OPTIMAL, DP, 0.0
    if status == OPTIMAL:
        return status, solver, dp_gap

    if not task.relax:  # or else the DP's list may break more
        dp_value = _free_value(query, metric, chosen)
        if status == FEASIBLE and dp_value >= value:
            return FEASIBLE, solver, _narrower(dp_gap, _gap_to(value + gap, instance))
        _copy_free(query, scratch.first_list, chosen)
        gap = _narrower(gap, _gap_to(dp_value + dp_gap, instance))
    _copy_free(query, scratch.first_list, chosen)
    return FEASIBLE, ITEM_SEARCH, gap


@kernel
def solve_overlapping(instance: Instance, scratch: Overlap) -> tuple[int, int, float]:
    """Choose the best ranking found, or else some list that breaks rules.

    Returns a status, the solver and a gap.
    """
    query, _, _, _, task, stream, chosen = instance
    stream.control[WORK] = task.work_limit
    open_stream(query, stream, True)
    _copy_free(query, stream.plain, chosen)
    broken = _broken_groups(instance, scratch)
    if len(broken) == 0:
        return OPTIMAL, SORT, 0.0
    no_rival = scratch.rival[:0]
    if not (task.method == AUTO and task.work_limit > 0 and takes_items(instance)):
        return _solve_in_rounds(instance, broken, _SHORT_CUTS_AND_DP, no_rival, scratch)

    # Easy queries are quicker without the item search, so they get a try with some of the work.
    suits_dp = scratch.has_only_shares and len(instance.bounds.floored) <= _FEW_FLOORS
    if not task.relax and (suits_dp or _suits_short_cuts(instance)):
        stage = _SHORT_CUTS_AND_DP if suits_dp else _SHORT_CUTS
        work_to_try = min(task.work_limit // 2, _TRY_STEPS * query.end + _LEAST_TRY_STEPS)
        stream.control[WORK] = work_to_try
        status, solver, gap = _solve_in_rounds(instance, broken, stage, no_rival, scratch)
        if status in (OPTIMAL, INFEASIBLE):
            return status, solver, gap
        if status == FEASIBLE and _is_good_enough(instance, gap):
            return status, solver, gap
        stream.control[WORK] += task.work_limit - work_to_try
        _copy_free(query, stream.plain, chosen)

    status, gap = solve_by_items(instance, scratch.marks, scratch.arena)
    if status == UNDECIDED:
        if not task.relax:  # when relaxing, any list will do
            stream.control[WORK] = max(stream.control[WORK], STEPS_FOR_A_LIST)
        broken = _broken_groups(instance, scratch)
        return _solve_in_rounds(instance, broken, _AFTER_ITEMS, no_rival, scratch)
    if status == FEASIBLE and stream.control[WORK] > 0 and not _is_good_enough(instance, gap):
        return _go_on_by_dp(instance, gap, scratch)
    return status, ITEM_SEARCH, gap
