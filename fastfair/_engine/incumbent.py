"""The local search as a step: a valid list for a hard query, early, with a simple bound."""

from enum import Enum

import numpy as np

from .._kernels.arrays import Floats, Int32s, Int64s
from .._kernels.boundary import (
    FEASIBLE,
    LEVEL,
    LOCAL_SEARCH,
    LOWER,
    OPTIMAL,
    ORIGIN,
    RELAXED,
    SCALE,
    UNBOUNDED,
    UPPER,
    WEIGHTED,
    WINDOW,
    WORK,
    Types,
)
from .._kernels.local_search.build import new_builder
from .._kernels.local_search.moves import NO_ITEM, new_search
from .._kernels.local_search.solve import FOUND, IDEAL, Candidates, new_result_lists, search_locally
from .._kernels.local_search.violation import NO_RANK, Groups
from .._kernels.overlap.dual_simplex import MOST_ROWS
from .._kernels.problem.bounds import QueryBounds
from .._kernels.tolerances import PROOF_SLACK, VALUE_ROUNDING
from .._kernels.verify import Tally
from .._model.item_types import groups_of
from .._model.tables import bounded_by_share
from .calls import STEPS_PER_SECOND
from .dense import QueryView
from .job import HardQuery, Job
from .outliers import has_outliers
from .stalling import local_patience
from .verdict import Verdict

# A brief search has a hundredth of a second, and what it takes to build and mend a long list.
_BRIEF_STEPS = 4e6
_STEPS_PER_POSITION = 10_000
# Under quotas alone it also has work for each spare, because HiGHS is slow in a large pool.
_STEPS_PER_SPARE = 10_000
_MOST_SPARES = 10_000
# Any search has this much work, however little time is left.
_LEAST_STEPS = 5e5
_LEAST_PER_POSITION = 1000
_MOST_STEPS = 2**60  # which fits in an int64
_STEPS_PER_TRY = 2000  # roughly what one try at a repair costs
_MOST_TRIES = 400_000  # without a better list
_MEMBERSHIPS_PER_SECOND = 4e6  # roughly, to set a search up and build its first list
_FEW_MEMBERSHIPS = 200_000
_UNWATCHED_STEPS = 2e7  # a longer search is also stopped by the clock


class Effort(Enum):
    FIRST_LIST = "a brief search that ends with its first valid list"
    BRIEF = "one that also improves the list"
    FULL = "one that only its share of the time limits"


def _types_and_bounds(query: HardQuery, rows: Int64s) -> tuple[Types, QueryBounds]:
    """The types of these catalogue rows, and the bounds of the groups, both numbered afresh."""
    view = query.view
    bounds = query.job.bounds
    census = view.census
    groups = census.ruled_groups(bounds)

    present_types, type_of_item = np.unique(view.types.of_item[rows], return_inverse=True)
    start, groups_by_type = view.members(present_types, groups)
    types = Types(
        of_item=type_of_item.astype(np.int32),
        start=start.astype(np.int32),
        groups=groups_by_type.astype(np.int32),
    )

    row = bounds.row[groups]
    may_have_floor = np.isin(groups, bounds.floored) | (bounds.share[row, SCALE] > 0)
    has_targets = len(bounds.target) > 0
    query_bounds = QueryBounds(
        row=row,
        tables=bounds.tables,
        share=bounds.share,
        span=bounds.span,
        target=bounds.target[groups] if has_targets else bounds.target,
        floored=np.flatnonzero(may_have_floor).astype(np.int32),
        fractions=census.targets[None].copy() if has_targets else np.empty((0, 0, 2), np.int64),
        group_size=census.size_of(groups).astype(np.int32),
        candidates=census.candidates,
    )
    return types, query_bounds


def _new_groups(types: Types, bounds: QueryBounds, n: int, control: Int64s) -> Groups:
    """The groups of an empty list of n positions."""
    floors = bounds.tables[:, LOWER, : n + 1]
    caps = bounds.tables[:, UPPER]

    # By row: which spans have a floor, and which a cap.
    is_stated = np.stack([floors > 0, caps[:, : n + 1] < UNBOUNDED], axis=1)
    if bounds.share[:, SCALE].any():
        by_share = bounded_by_share(bounds.share, caps.shape[1] - 1)
        is_stated |= by_share[:, None, : n + 1]
        is_stated[:, UPPER, n] |= by_share[:, n:].any(axis=1)
    is_stated[:, UPPER, n] |= caps[:, n:].min(axis=1) < UNBOUNDED  # a later cap holds too

    # By row: the columns of `Groups.span`.
    window = bounds.span[:, WINDOW]
    least_cap = caps.min(axis=1)
    most = np.where(least_cap < window, least_cap, NO_RANK)
    least = floors.max(axis=1).clip(0, window)
    spans = np.column_stack([np.arange(len(window)), window, bounds.span[:, ORIGIN], most, least])

    item, group = groups_of(types, types.of_item)
    p = len(bounds.row)
    memberships = len(item)
    return Groups(
        start=np.append(0, np.bincount(group, minlength=p).cumsum()),
        member=item[np.argsort(group, kind="stable")].astype(np.int32),
        position=np.zeros(memberships + 1, np.int32),
        release=np.zeros(memberships, np.int32),
        deadline=np.zeros(memberships, np.int32),
        placed=np.zeros(p, np.int32),
        span=spans[bounds.row],
        stated=is_stated.cumsum(axis=2, dtype=np.int32),
        control=control,
    )


def _first_items(view: QueryView, rows: Int64s, start: Int64s) -> Int32s:
    """By slot: a whole list to start from, or else the pins; and NO_ITEM elsewhere."""
    given = start if len(start) else view.pinned
    filled = np.flatnonzero(given >= 0)
    by_row = np.argsort(rows)
    items = np.full(len(rows), NO_ITEM, np.int32)
    items[filled] = by_row[np.searchsorted(rows, given[filled], sorter=by_row)]
    return items


def _priorities(bounds: QueryBounds, relax: bool) -> Floats:
    """By group: the cost of a unit of violation. Levels matter only if rules may be relaxed."""
    level = bounds.span[bounds.row, LEVEL] * relax
    # Each level outweighs the next by 2**16, or by less if the highest would pass 2**900.
    bits_per_level = min(16, 900 // (level.max(initial=0) + 1))
    return 2.0 ** (level * bits_per_level)


def _steps_for(query: HardQuery, seconds: float, effort: Effort) -> int:
    """How much work the search may do."""
    n = query.end
    most = float(_MOST_STEPS)
    if effort != Effort.FULL:
        most = _BRIEF_STEPS + n * _STEPS_PER_POSITION
        if query.plan.rulebook.is_only_quotas:
            most += min(len(query.view.best_of_types), _MOST_SPARES) * _STEPS_PER_SPARE
    least = _LEAST_STEPS + n * _LEAST_PER_POSITION
    return int(max(min(seconds * STEPS_PER_SECOND, most), least))


def _is_proved(query: HardQuery, terms: Floats, gap: float) -> bool:
    """Whether a list earns the same terms as the ideal one, or meets another step's bound.

    Terms are compared one by one, because a sum can round a loss away, above all beside an outlier.
    `gap` is that other bound less the list's value.
    """
    if np.array_equal(np.sort(terms[FOUND]), np.sort(terms[IDEAL])):
        return True
    metric = query.plan.valuation.metric(1)
    if metric.kind != WEIGHTED:
        return False

    rounding = float(np.abs(VALUE_ROUNDING * terms[FOUND]).sum())
    rounding += VALUE_ROUNDING * abs(query.best.bound)
    scores = query.view.scores[query.view.best_of_types]
    half_range = scores[0] / 2 - scores[-1] / 2  # halved first, so that it cannot overflow
    slack = PROOF_SLACK * half_range * metric.weight[0]
    return bool(gap + rounding <= slack < np.inf) and not has_outliers(scores)


def seconds_to_set_up(job: Job) -> float:
    """Roughly what a search spends on a list's groups before it can find anything."""
    types = job.chunk.plan.rulebook.types
    return job.length * len(types.groups) / len(types.start) / _MEMBERSHIPS_PER_SECOND


def can_set_up(query: HardQuery, share: float) -> bool:
    """Whether a share of the time left covers listing each item's groups, or that is quick."""
    types = query.plan.rulebook.types
    memberships = query.chunk.batch.width * len(types.groups) / len(types.start)  # roughly
    if memberships <= _FEW_MEMBERSHIPS:
        return True
    present = query.view.types_of(query.view.best_of_types)
    memberships = (types.start[present + 1] - types.start[present]).sum()
    in_time = query.seconds_left * share * _MEMBERSHIPS_PER_SECOND
    return bool(memberships <= max(in_time, _FEW_MEMBERSHIPS))


def outdoes_dp(query: HardQuery) -> bool:
    """Whether improving a valid list is worth the time. On prefixes the DP does that better."""
    rulebook = query.plan.rulebook
    return rulebook.has_spans or rulebook.p >= MOST_ROWS or len(query.start) > 0


def find_incumbent(query: HardQuery, share: float, effort: Effort) -> Verdict:
    """What the local search adds, in a share of the time left.

    A brief one builds its own list. A full one goes on from the set program's. Or else it retraces
    the brief one, so that more time gives no worse a list. If that failed, it takes the best one.
    """
    view = query.view
    known = query.best
    workspace = query.chunk.workspace
    n = query.end
    seconds = query.seconds_left * share
    steps = _steps_for(query, seconds, effort)

    # The search's items are the shortlist, best first, and then the pins.
    shortlist = view.best_of_types
    rows = np.append(view.rows[shortlist], view.pinned[view.pinned >= 0])
    is_free = view.pinned < 0
    types, bounds = _types_and_bounds(query, rows)
    p = len(bounds.row)
    metric = query.plan.valuation.metric(n)
    goes_on_from_best = effort == Effort.FULL and not (len(query.start) or query.was_built)
    start = known.order if goes_on_from_best else query.start

    workspace.control[WORK] = steps
    search = new_search(
        groups=_new_groups(types, bounds, n, workspace.control),
        types=types,
        metric=metric,
        is_free=is_free,
        first_items=_first_items(view, rows, start),
        priority=_priorities(bounds, query.relax),
        log_size=min(steps // _STEPS_PER_TRY, _MOST_TRIES),
    )
    candidates = Candidates(
        scores=view.scores, place=view.place, indices=shortlist, total=view.census.candidates
    )
    work_for_value = steps if outdoes_dp(query) else int(_BRIEF_STEPS / 2)
    if effort == Effort.FIRST_LIST:
        work_for_value = 0
    spell = int(min(local_patience(query) * STEPS_PER_SECOND, _MOST_STEPS))
    builder = new_builder(types, free_items=len(shortlist), p=p, n=n)
    tally = Tally(np.zeros(p, np.int32), np.zeros(p, np.int8), np.zeros(p, np.int32))
    lists = new_result_lists(is_free, p)

    arguments = (
        search,
        candidates,
        bounds,
        query.relax,
        work_for_value,
        spell,
        builder,
        tally,
        lists,
    )
    if steps > _UNWATCHED_STEPS and search_locally.prepare(*arguments):
        is_valid = workspace.watch(lambda: search_locally(*arguments), max(1.5 * seconds, 0.1))
    else:
        is_valid = search_locally(*arguments)
    query.was_built |= bool(is_valid)
    if not (is_valid or query.relax):
        return known

    with np.errstate(over="ignore", invalid="ignore"):
        value, bound = (lists.values.sum(axis=1) + view.pinned_value(metric)).tolist()
    found = known.with_list(FEASIBLE, LOCAL_SEARCH, rows[lists.order], value, bound)
    if not is_valid:
        found = found._replace(status=RELAXED, bound=np.inf)
    elif np.isfinite(value) and _is_proved(query, lists.values, known.bound - value):
        found = found._replace(status=OPTIMAL, bound=value)
    return known.merge(found, view)
