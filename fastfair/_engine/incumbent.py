"""The local search as a step: a valid list for a hard query, early, with a simple bound."""

import numpy as np

from .._kernels.boundary import (
    FEASIBLE,
    LEVEL,
    LOCAL_SEARCH,
    LOWER,
    OPTIMAL,
    RELAXED,
    SCALE,
    UNBOUNDED,
    UPPER,
    WEIGHTED,
    WINDOW,
    WORK,
    Array,
    Types,
)
from .._kernels.local_search.build import COUNT, WORD, Builder
from .._kernels.local_search.moves import LocalSearch, Values
from .._kernels.local_search.solve import Candidates, ResultLists, search_locally
from .._kernels.local_search.violation import NO_RANK, Groups
from .._kernels.overlap.dual_simplex import MOST_ROWS
from .._kernels.problem.bounds import QueryBounds
from .._kernels.tolerances import PROOF_SLACK, VALUE_ROUNDING
from .._kernels.verify import Tally
from .._model.item_types import groups_of
from .calls import STEPS_PER_SECOND
from .dense import QueryView
from .job import HardQuery
from .outliers import has_outliers
from .verdict import Verdict

# A brief search has a hundredth of a second, and what it takes to build and mend a long list.
_BRIEF_STEPS = 4e6
_STEPS_PER_POSITION = 10_000
_STEPS_PER_SPARE, _MOST_SPARES = 10_000, 10_000  # under quotas, as HiGHS is slow in a large pool
_LEAST_STEPS, _LEAST_PER_POSITION = 5e5, 1000  # whatever the time left
_STEPS_PER_TRY = 2000  # of a repair, roughly
_MOST_TRIES = 400_000  # without a better list
_UNWATCHED_STEPS = 2e7


def _ints(size: int, value: int = 0) -> Array:
    return np.full(size, value, np.int32)


def _own_bounds(query: HardQuery, rows: Array) -> tuple[Types, QueryBounds]:
    """The types of these catalogue rows, and their bounds, with both numbered afresh."""
    view = query.view
    bounds = query.job.bounds
    census = query.view.census
    groups = census.ruled_groups(bounds)
    types, of_item = np.unique(view.types.of_item[rows], return_inverse=True)
    row = bounds.row[groups]
    floored = np.flatnonzero(np.isin(groups, bounds.floored) | (bounds.share[row, SCALE] > 0))
    own = QueryBounds(
        row,
        bounds.tables,
        bounds.share,
        bounds.span,
        bounds.target[groups] if len(bounds.target) else bounds.target,
        floored.astype(np.int32),
        census.targets[None].copy() if len(bounds.target) else np.empty((0, 0, 2), np.int64),
        census.size_of(groups).astype(np.int32),
        census.candidates,
    )
    return Types(*(part.astype(np.int32) for part in (of_item, *view.members(types, groups)))), own


def _new_groups(types: Types, bounds: QueryBounds, end: int, control: Array) -> Groups:
    lower, upper = bounds.tables[:, LOWER, : end + 1], bounds.tables[:, UPPER]
    window = bounds.span[:, WINDOW]
    by_share = bounds.share[:, SCALE, None, None] > 0
    is_stated = np.stack([lower > 0, upper[:, : end + 1] < UNBOUNDED], axis=1) | by_share
    is_stated[:, UPPER, end] |= upper[:, end:].min(axis=1) < UNBOUNDED  # a later cap holds too
    most = np.where(upper.min(axis=1) < window, upper.min(axis=1), NO_RANK)
    rows = (
        np.arange(len(window)),
        *bounds.span[:, :LEVEL].T,
        most,
        lower.max(axis=1).clip(0, window),
    )
    item, group = groups_of(types, types.of_item)
    p = len(bounds.row)
    room = len(item)
    return Groups(
        np.append(0, np.bincount(group, minlength=p).cumsum()),
        item[np.argsort(group, kind="stable")].astype(np.int32),
        _ints(room + 1),
        _ints(room),
        _ints(room),
        _ints(p),
        np.column_stack(rows)[bounds.row],
        is_stated.cumsum(axis=2, dtype=np.int32),
        control,
    )


def _new_greedy(types: Types, free_items: int, p: int, end: int) -> Builder:
    of_item = types.of_item[:free_items]
    by_type = np.argsort(of_item, kind="stable")
    after = _ints(free_items, -1)
    is_first = np.diff(of_item[by_type], prepend=-1) > 0
    after[by_type[:-1][~is_first[1:]]] = by_type[~is_first]
    first = _ints(len(types.start), -1)
    heads = np.zeros(free_items // WORD + 1, np.int64)
    first[of_item[by_type[is_first]]] = by_type[is_first]
    spacing = np.zeros((p, COUNT + 1))
    return Builder(heads, first, after, _ints(p), _ints(p), _ints(end + 1), spacing, _ints(p))


def _first_items(view: QueryView, rows: Array, start: Array) -> Array:
    """By slot: the pins, or a whole list to start from; and -1 elsewhere."""
    given = start if len(start) else view.pinned
    items = _ints(len(rows), -1)
    by_row = np.argsort(rows)
    held = np.flatnonzero(given >= 0)
    items[held] = by_row[np.searchsorted(rows, given[held], sorter=by_row)]
    return items


def _is_proved(query: HardQuery, terms: Array, gap: float) -> bool:
    """Whether a list earns the same terms as the ideal one, or meets another step's bound.

    A sum can hide a loss: in its own rounding, or beside a mask.
    """
    if np.array_equal(*np.sort(terms)):
        return True
    metric = query.plan.valuation.metric(1)
    if metric.kind != WEIGHTED:
        return False
    rounding = float(np.abs(VALUE_ROUNDING * terms[0]).sum())
    rounding += VALUE_ROUNDING * abs(query.best.bound)
    scores = query.view.scores[query.view.best_of_types]
    slack = PROOF_SLACK * (scores[0] / 2 - scores[-1] / 2) * metric.weight[0]
    return bool(gap + rounding <= slack < np.inf) and not has_outliers(scores)


def outdoes_dp(query: HardQuery) -> bool:
    """Whether improving a valid list is worth the time. On prefixes the DP does that better."""
    rulebook = query.plan.rulebook
    return rulebook.has_spans or rulebook.p >= MOST_ROWS or len(query.start) > 0


def find_incumbent(query: HardQuery, share: float, is_brief: bool) -> Verdict:
    """What the local search adds, in a share of the time left.

    A brief one builds its own list. A longer one goes on from the set program's, or the best one.
    """
    view = query.view
    known = query.best
    workspace = query.chunk.workspace
    n = query.end
    seconds = query.seconds_left * share
    shortlist = view.best_of_types
    spares = min(len(shortlist), _MOST_SPARES) * query.plan.rulebook.is_only_quotas
    brief = _BRIEF_STEPS + n * _STEPS_PER_POSITION + spares * _STEPS_PER_SPARE
    steps = min(seconds * STEPS_PER_SECOND, brief if is_brief else 2**60)
    steps = int(max(steps, _LEAST_STEPS + n * _LEAST_PER_POSITION))
    rows = np.append(view.rows[shortlist], view.pinned[view.pinned >= 0])
    is_free = view.pinned < 0
    types, bounds = _own_bounds(query, rows)
    p = len(bounds.row)
    m = len(rows)
    metric = query.plan.valuation.metric(n)
    # Each priority outweighs the next by as much as a float allows, up to 2**16.
    level = bounds.span[bounds.row, LEVEL] * query.relax
    priority = 2.0 ** (level * min(16, 900 // (level.max(initial=0) + 1)))
    start = query.start if is_brief or len(query.start) else known.order
    workspace.control[WORK] = steps
    search = LocalSearch(
        _new_groups(types, bounds, n, workspace.control),
        types,
        Values(metric, np.zeros(m), np.empty(n)),
        is_free.astype(np.int8),
        _first_items(view, rows, start),
        _ints(m),
        np.zeros(p, np.int64),
        priority,
        priority.copy(),
        _ints(p),
        _ints(p),
        np.zeros(p, np.int64),
        np.empty(p),
        np.empty((min(steps // _STEPS_PER_TRY, _MOST_TRIES), 2), np.int32),
        np.zeros(4, np.int64),
    )
    vacant = np.arange(n + 1, dtype=np.int32) + np.append(~is_free, False)
    lists = ResultLists(
        np.empty(n, np.int64), _ints(n), np.zeros((2, n)), np.zeros(p, np.int64), vacant
    )
    arguments = (
        search,
        Candidates(view.scores, view.place, shortlist, view.census.candidates),
        bounds,
        query.relax,
        steps if outdoes_dp(query) else int(_BRIEF_STEPS / 2),
        _new_greedy(types, len(shortlist), p, n),
        Tally(_ints(p), np.zeros(p, np.int8), _ints(p)),
        lists,
    )
    if steps > _UNWATCHED_STEPS and search_locally.prepare(*arguments):
        is_valid = workspace.watch(lambda: search_locally(*arguments), max(1.5 * seconds, 0.1))
    else:
        is_valid = search_locally(*arguments)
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
