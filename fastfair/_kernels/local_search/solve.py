"""One query's local search: build, repair, improve and bound (mathematics.md §15)."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Int32s, Int64s
from ..boundary import DEADLINE, RELEASE, UNBOUNDED, WORK
from ..problem.bounds import QueryBounds, window_edge
from ..problem.values import gain_of, weight_of
from ..runtime.intrinsics import integer, real, view
from ..runtime.jit import entry, inline
from ..verify import Tally, broken_groups
from .bound import build_bound
from .build import Builder, build
from .improve import improve
from .moves import BROKEN, NO_ITEM, LocalSearch, value_at
from .repair import repair
from .spacing import ration, space_out
from .violation import WINDOW, Groups, rank_count

_MOST_BUILDS = 8
# The work for the short repair that follows each build.
_TRIAL_STEPS = 200_000
_TRIAL_PER_POSITION = 1000
FOUND, IDEAL = range(2)  # the rows of `ResultLists.values`


class Candidates(NamedTuple):
    """What the items' gains come from."""

    scores: Floats  # by candidate
    place: Int32s  # by candidate: its place by score, if the metric needs that
    indices: Int64s  # by item that is not pinned: its candidate
    total: int  # how many candidates the query has


class ResultLists(NamedTuple):
    """The list found, and an ideal list that no valid one beats."""

    order: Int64s  # by position: the item found
    ideal: Int32s  # by position: the ideal list's item
    values: Floats  # (2, n): what each of the two lists earns at the free positions
    delay: Int64s  # by group: scratch for `build_bound`
    onward: Int32s  # by position: likewise


def new_result_lists(is_free: Bools, p: int) -> ResultLists:
    n = len(is_free)
    is_pinned = np.append(~is_free, False)
    return ResultLists(
        order=np.empty(n, np.int64),
        ideal=np.zeros(n, np.int32),
        values=np.zeros((2, n)),
        delay=np.zeros(p, np.int64),
        onward=np.arange(n + 1, dtype=np.int32) + is_pinned,
    )


@inline
def _tabulate_edges(groups: Groups, bounds: QueryBounds, n: int) -> None:
    """Fill in the releases and deadlines of the groups that have no window."""
    for group in range(len(groups.placed)):
        if groups.span[group, WINDOW]:
            continue
        start = groups.start[group]
        latest = UNBOUNDED
        for rank in range(rank_count(groups, group) - 1, -1, -1):
            deadline = window_edge(bounds, DEADLINE, group, rank)
            if deadline >= n:
                deadline = UNBOUNDED
            latest = min(deadline, latest - 1)  # each member is due before the next one
            groups.deadline[start + rank] = min(max(latest, 0), n)
            groups.release[start + rank] = min(window_edge(bounds, RELEASE, group, rank), n)


@inline
def _build_best(search: LocalSearch, builder: Builder, best_items: Int64s) -> None:
    """Build lists for as long as each failure leads to a new spacing.

    Each gets a short repair, and the one that then breaks least is left in `search`. A list that
    was given whole is left as it is.
    """
    control = search.groups.control
    n = len(search.is_free)
    trial_work = min(_TRIAL_STEPS + n * _TRIAL_PER_POSITION, control[WORK] // _MOST_BUILDS)
    least_cost = np.inf

    # Once the list is settled, it has no vacancy, and `build` only notes what it breaks.
    is_settled = True
    for item in search.item[:n]:
        if item == NO_ITEM:
            is_settled = False

    for attempt in range(_MOST_BUILDS + 1):
        build(search, builder)
        if is_settled or search.counters[BROKEN] == 0:
            return

        has_new_plan = space_out(search, builder)
        if attempt >= _MOST_BUILDS // 2 or not has_new_plan:
            has_new_plan |= ration(search.groups, builder)
        if attempt == 0 and not has_new_plan:
            return

        repair(search, control[WORK] - trial_work)
        cost = 0.0
        for group in search.broken[: search.counters[BROKEN]]:
            cost += search.missed[group] * search.priority[group]
        if cost == 0:
            return
        if cost < least_cost:
            least_cost = cost
            for position in range(n):
                best_items[position] = search.item[position]

        can_build_again = attempt < _MOST_BUILDS - 1 and control[WORK] >= 2 * trial_work
        is_settled = not (has_new_plan and can_build_again)
        for position in range(n):
            if search.is_free[position]:
                search.item[position] = best_items[position] if is_settled else NO_ITEM


@inline
def _write_results(search: LocalSearch, builder: Builder, lists: ResultLists) -> None:
    """Write the order, and what both lists earn. This uses up `builder.first`."""
    values = search.values
    for position in range(len(search.is_free)):
        item = integer(search.item[position])
        if search.is_free[position]:
            # Items of one type count alike for every rule, so take the type's best that is left.
            type_ = search.types.of_item[item]
            item = integer(builder.first[type_])
            builder.first[type_] = builder.after[item]

            ideal_item = integer(lists.ideal[position])
            lists.values[FOUND, position] = value_at(values, item, position)
            lists.values[IDEAL, position] = value_at(values, ideal_item, position)
        lists.order[position] = item


def _steps(search: LocalSearch, *_: Any) -> float:
    return search.groups.control[WORK] / 2 + 20 * len(search.item)


@entry(_steps)
def search_locally(
    search: LocalSearch,
    candidates: Candidates,
    bounds: QueryBounds,
    relax: bool,
    work_for_value: int,
    spell: int,
    builder: Builder,
    tally: Tally,
    lists: ResultLists,
) -> bool:
    """Complete `search.item`, mend it and improve it. Returns whether it keeps every rule."""
    search = view(search)
    candidates = view(candidates)
    bounds = view(bounds)
    builder = view(builder)
    tally = view(tally)
    lists = view(lists)
    groups = search.groups
    values = search.values
    n = len(search.is_free)

    for item, index in enumerate(candidates.indices):
        score = real(candidates.scores[index])
        values.gain[item] = gain_of(values.metric, score, candidates.place, candidates.total, index)
    for position in range(n):
        values.weight[position] = weight_of(values.metric, candidates.total, position)
    _tabulate_edges(groups, bounds, n)

    _build_best(search, builder, lists.order)
    # A relaxed list is returned even if it stays broken, so some work is saved for its value.
    saved_work = groups.control[WORK] // 3 if relax else 0
    repair(search, saved_work)
    if relax or search.counters[BROKEN] == 0:
        groups.control[WORK] = min(groups.control[WORK], work_for_value)
        improve(search, spell)

    free_items = len(candidates.indices)
    build_bound(groups, search.types, free_items, lists.delay, lists.onward, lists.ideal)
    _write_results(search, builder, lists)
    return len(broken_groups(lists.order, search.types, bounds, tally)) == 0
