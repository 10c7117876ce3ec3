"""One query's local search, from the top."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Int32s, Int64s
from ..boundary import DEADLINE, RELEASE, UNBOUNDED, WORK
from ..problem.bounds import QueryBounds, window_edge
from ..problem.values import gain_of, weight_of
from ..runtime.intrinsics import integer, real, view
from ..runtime.jit import entry, inline
from ..verify import Tally, broken_groups
from .build import Builder, build, build_bound
from .improve import improve, repair
from .moves import BROKEN, LocalSearch, value_at
from .spacing import ration, space_out
from .violation import WINDOW, Groups, rank_count

_MOST_BUILDS = 8
_TRIAL_STEPS = 200_000
_TRIAL_PER_POSITION = 1000


class Candidates(NamedTuple):
    """What the items' gains come from."""

    scores: Floats
    place: Int32s
    indices: Int64s  # by item that is not pinned: where it stands in those two
    total: int  # in the query


class ResultLists(NamedTuple):
    """The results, and the scratch for the bound."""

    order: Int64s  # by position: the item found
    ideal: Int32s  # by position: that of a list which no valid one beats
    values: Floats  # (2, n): what each of the two earns at the free positions
    delay: Int64s
    onward: Int32s


@inline
def _tabulate_edges(groups: Groups, bounds: QueryBounds, n: int) -> None:
    """Members that are due together cannot all wait until then, so deadlines are chained."""
    for group in range(len(groups.placed)):
        latest = UNBOUNDED
        start = groups.start[group]
        ranks = 0 if groups.span[group, WINDOW] else rank_count(groups, group)
        for rank in range(ranks - 1, -1, -1):
            deadline = window_edge(bounds, DEADLINE, group, rank)
            latest = min(deadline if deadline < n else UNBOUNDED, latest - 1)
            groups.deadline[start + rank] = min(max(latest, 0), n)
            groups.release[start + rank] = min(window_edge(bounds, RELEASE, group, rank), n)


@inline
def _build_best(search: LocalSearch, greedy: Builder, kept: Int64s) -> None:
    """Build lists while each failure has something to teach, and leave the one that breaks least
    after a short repair. A list that was given whole stays."""
    control = search.groups.control
    n = len(search.is_free)
    least = np.inf
    trial = min(_TRIAL_STEPS + n * _TRIAL_PER_POSITION, control[WORK] // _MOST_BUILDS)
    is_last = True
    for item in search.item[:n]:
        is_last = is_last and item >= 0
    for number in range(_MOST_BUILDS + 1):
        build(search, greedy)
        if is_last or search.counters[BROKEN] == 0:
            return
        is_new = space_out(search, greedy)
        if number >= _MOST_BUILDS // 2 or not is_new:
            is_new |= ration(search.groups, greedy)
        if not (number or is_new):
            return
        repair(search, control[WORK] - trial)
        cost = 0.0
        for group in search.broken[: search.counters[BROKEN]]:
            cost += search.missed[group] * search.priority[group]
        if cost == 0:
            return
        is_last = not is_new or number == _MOST_BUILDS - 1 or control[WORK] < 2 * trial
        for position in range(n):
            if cost < least:
                kept[position] = search.item[position]
            if search.is_free[position]:
                search.item[position] = kept[position] if is_last else -1
        least = min(least, cost)


def _steps(search: LocalSearch, *_: Any) -> float:
    return search.groups.control[WORK] / 2 + 20 * len(search.item)


@entry(_steps)
def search_locally(
    search: LocalSearch,
    candidates: Candidates,
    bounds: QueryBounds,
    relax: bool,
    work_for_value: int,
    greedy: Builder,
    tally: Tally,
    lists: ResultLists,
) -> bool:
    """Complete `search.item`, mend it and improve it. Returns whether it keeps every rule."""
    search = view(search)
    candidates = view(candidates)
    bounds = view(bounds)
    greedy = view(greedy)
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
    _build_best(search, greedy, lists.order)
    repair(search, groups.control[WORK] // 3 if relax else 0)
    if relax or search.counters[BROKEN] == 0:
        groups.control[WORK] = min(groups.control[WORK], work_for_value)
        improve(search)

    build_bound(search, len(candidates.indices), lists.delay, lists.onward, lists.ideal)
    for position in range(n):
        item = integer(search.item[position])
        if search.is_free[position]:  # a type's items go best first
            type_ = search.types.of_item[item]
            item = integer(greedy.first[type_])
            greedy.first[type_] = greedy.after[item]
            lists.values[0, position] = value_at(values, item, position)
            lists.values[1, position] = value_at(values, integer(lists.ideal[position]), position)
        lists.order[position] = item
    return len(broken_groups(lists.order, search.types, bounds, tally)) == 0
